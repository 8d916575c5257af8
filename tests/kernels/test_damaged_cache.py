"""A cache that is damaged or full costs a compile, and nothing else."""

import logging
import os
import resource
import time

import pytest
from numba.core.cpu import CPUTargetOptions

from cafetal.errors import RunError
from cafetal.kernels.codegen import jit, pruning


def square(x):
    return x * x


def compiles(folder):
    """How many compiles it takes a fresh dispatcher to give the right answers."""
    compiled = jit.cached_in(folder, square)
    assert (compiled(3), compiled(1.5)) == (9, 2.25)
    return sum(compiled.stats.cache_misses.values())


def zeroed(content):
    middle = len(content) // 4
    return content[:middle] + bytes(512) + content[middle + 512 :]


@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:500], zeroed])
def test_a_damaged_file_is_compiled_again_and_replaced(damage, tmp_path):
    assert (compiles(tmp_path), compiles(tmp_path)) == (2, 0)
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(damage(path.read_bytes()))
    assert (compiles(tmp_path), compiles(tmp_path)) == (2, 0)


def test_a_cache_over_quota_is_named_once_and_stops_nothing(tmp_path, caplog):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    with caplog.at_level(logging.WARNING):
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, usual[1]))
        try:
            count = compiles(tmp_path / "model")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert (count, caplog.text.count(f"the cache {tmp_path} (File too large)")) == (2, 1)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_cache_that_cannot_be_made_stops_nothing(tmp_path):
    (tmp_path / "file").touch()
    assert compiles(tmp_path / "file" / "model") == 2


@pytest.mark.parametrize("change", ["mode", "owner", "name"])
def test_a_file_that_another_user_could_have_put_there_is_not_loaded(change, tmp_path, monkeypatch):
    usual = os.umask(0)
    try:
        assert (compiles(tmp_path), compiles(tmp_path)) == (2, 0)
    finally:
        os.umask(usual)
    first, second = tmp_path.rglob("*.nbc")
    if change == "mode":
        first.chmod(0o664)
        second.chmod(0o646)
    elif change == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: first.stat().st_uid + 1)
    else:
        first.rename(tmp_path / "spare")
        second.rename(first)
        (tmp_path / "spare").rename(second)
    monkeypatch.setattr("pickle.loads", lambda _: pytest.fail("it was unpickled"))
    assert compiles(tmp_path) == 2


def aged(path, days, size=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        file.truncate(size or path.stat().st_size)
    os.utime(path, (time.time() - days * pruning.DAY,) * 2)
    return path


def test_compiling_prunes_what_is_idle_or_too_much_and_nothing_else(tmp_path, monkeypatch):
    def code(digit, days, size=1):
        return aged(tmp_path / (digit * 16) / "kernel" / f"advance-{digit * 24}.nbc", days, size)

    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)
    half = pruning.MAX_BYTES // 2
    kept = [code("a", 1, half), aged(tmp_path / ("b" * 16) / "notes.txt", 400)]
    kept += [
        aged(tmp_path / "mine" / f"advance-{'a' * 24}.nbc", 400),
        aged(kept[0].with_name(f"{'a' * 32}.draft"), 0),
    ]
    gone = [code("b", 2, half), aged(kept[0].with_name(f"{'b' * 32}.draft"), 2)]
    compiles(tmp_path / ("d" * 16))
    assert [path for path in kept + gone if path.exists()] == kept

    for path in (tmp_path / ("d" * 16)).rglob("*.nbc"):
        aged(path, 100)
    assert compiles(tmp_path / ("d" * 16)) == 0  # which counts as a use
    code("c", 100)
    pruning.prune(tmp_path)
    assert (compiles(tmp_path / ("d" * 16)), (tmp_path / ("c" * 16)).exists()) == (0, False)


def test_a_numba_without_a_name_that_we_use_is_refused(monkeypatch):
    owner = next(each for each in CPUTargetOptions.__mro__ if "_nrt" in vars(each))
    monkeypatch.delattr(owner, "_nrt")
    with pytest.raises(RunError, match="lacks _nrt"):
        jit.require_known_numba()
