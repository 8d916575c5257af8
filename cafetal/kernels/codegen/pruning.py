"""Keep the compile cache bounded. Only files with the names that the cache gives are ever deleted."""

import contextlib
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path

MAX_BYTES = 500 * 10**6
DAY = 86400
MAX_IDLE_SECONDS = 90 * DAY
#: To list a large cache is slow on a shared disk, so it is pruned at most this often.
_INTERVAL_SECONDS = 3600
_FINGERPRINT = re.compile(r"[0-9a-f]{16}")
_CODE = re.compile(r".+-[0-9a-f]{24}\.nbc|.+\.py\d+\.(\d+\.nbc|nbi)")  # the second is Numba's own form
_LEFTOVER = re.compile(r"[0-9a-f]{32}\.draft|[0-9a-f]{24}\.lock")


def user() -> int:
    """Windows has no such number, and gives every file the owner 0."""
    return os.geteuid() if hasattr(os, "geteuid") else 0


def prune_if_due(cache: Path) -> None:
    stamp = cache / f"pruned-{user()}"
    with contextlib.suppress(OSError):
        if not stamp.exists() or time.time() - stamp.stat().st_mtime > _INTERVAL_SECONDS:
            stamp.touch()
            prune(cache)


def prune(cache: Path) -> None:
    """Delete this user's code that has long been idle, then the least recently used beyond the limit."""
    now, total = time.time(), 0
    for path, status in sorted(_own_files(cache), key=lambda found: -found[1].st_mtime):
        idle = now - status.st_mtime
        if _CODE.fullmatch(path.name):
            total += status.st_size
            if total > MAX_BYTES or idle > MAX_IDLE_SECONDS:
                _delete(path, cache)
        elif _LEFTOVER.fullmatch(path.name) and idle > DAY:
            _delete(path, cache)


def _own_files(cache: Path) -> Iterator[tuple[Path, os.stat_result]]:
    for top in cache.iterdir():
        if not _FINGERPRINT.fullmatch(top.name) or top.is_symlink():
            continue
        for folder, _, names in os.walk(top):
            for path in (Path(folder, name) for name in names):
                with contextlib.suppress(OSError):  # another process has deleted it
                    if (status := path.lstat()).st_uid == user():
                        yield path, status


def _delete(path: Path, cache: Path) -> None:
    """With the folders that it leaves empty."""
    with contextlib.suppress(OSError):
        path.unlink()
        for folder in path.relative_to(cache).parents[:-1]:
            (cache / folder).rmdir()
