"""Compiled code on disk. Nothing that happens to these files can fail a run: at worst it compiles again.

This takes the place of Numba's own cache, which runs a damaged file's machine code unchecked, and
raises an error when it cannot write. Each signature has one file, which starts with its own checksum.
To load a file is to run it, so one that another user could have written is never loaded.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import os
import pickle
import stat
import sys
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching, serialize
from numba.core.compiler import CompileResult

from cafetal.kernels.codegen import pruning

_LOG = logging.getLogger(__name__)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class CheckedCache(caching.NullCache):
    def __init__(self, folder: Path, function: Callable[..., Any], prune: Callable[[], None]) -> None:
        """`prune` is called whenever the cache has grown."""
        self._folder, self._function, self._prune = folder / str(function.__module__), function, prune

    @property
    def cache_path(self) -> str:
        return str(self._folder)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        path = self._path(sig, target_context.codegen())
        try:
            with path.open("rb") as file:
                status, content = os.fstat(file.fileno()), file.read()
        except OSError:
            return None
        if not _is_private(status):
            _warn_once(self._folder.parent.parent, "other users can change its files")
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if _checksum(path, payload) != checksum:
            return None
        if time.time() - status.st_mtime > pruning.DAY:  # pruning takes this for its last use
            with contextlib.suppress(OSError):
                os.utime(path)
        signature, compiled = pickle.loads(payload)
        return CompileResult._rebuild(target_context, *compiled) if signature == sig else None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # it holds addresses, which mean nothing to another process
            _LOG.warning("%s cannot be cached, so each run compiles it.", self._function.__name__)
            return
        payload = serialize.dumps((sig, cres._reduce()))
        path = self._path(sig, cres.codegen)
        draft = path.with_name(f"{uuid.uuid4().hex}.draft")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with open(draft, "xb", opener=functools.partial(os.open, mode=0o600)) as file:
                file.write(_checksum(path, payload) + payload)
            draft.replace(path)
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            _warn_once(self._folder.parent.parent, error.strerror)
        self._prune()

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._function
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        described = (function.__qualname__, signature, codegen.magic_tuple(), sys.implementation.cache_tag)
        digest = hashlib.sha256(repr(described).encode())
        digest.update(function.__code__.co_code + serialize.dumps(closure))
        with contextlib.suppress(OSError):  # generated code has no file, and is told apart by its folder
            digest.update(Path(inspect.getfile(function)).read_bytes())
        return self._folder / f"{function.__name__}-{digest.hexdigest()[:24]}.nbc"


def _checksum(path: Path, payload: bytes) -> bytes:
    """It covers the name, so that one kernel's file cannot stand in for another's."""
    return hashlib.sha256(path.name.encode() + payload).digest()


def _is_private(status: os.stat_result) -> bool:
    is_open = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return os.name != "posix" or (status.st_uid == pruning.user() and not is_open)


@functools.cache
def _warn_once(folder: Path, reason: str) -> None:
    _LOG.warning(
        "Compiled code cannot be kept in the cache %s (%s), so the next run will compile it again. "
        "Mend that, or name another folder in CAFETAL_CACHE.",
        folder,
        reason,
    )
