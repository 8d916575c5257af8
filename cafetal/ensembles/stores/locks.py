"""Keep two runs from writing the same thing, in a way that a killed run cannot block for ever."""

import contextlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path

from cafetal.errors import InputError
from cafetal.io.disk_locks import has_locks


@contextlib.contextmanager
def locked(path: Path, subject: str, force: bool) -> Iterator[None]:
    """Hold a lock, in a folder made if need be. The system frees it if the process dies."""
    from filelock import FileLock, Timeout

    with contextlib.ExitStack() as stack:
        try:
            path.parent.mkdir(exist_ok=True)
            can_lock = has_locks(path.parent)
            stack.enter_context(FileLock(path, timeout=0) if can_lock else _marked(path, subject, force))
        except Timeout:
            raise _busy(subject) from None
        except (OSError, NotImplementedError) as error:
            raise InputError(
                f"{subject}: it cannot be written or locked there ({error}). Choose another folder."
            ) from None
        yield


def _busy(subject: str) -> InputError:
    return InputError(f"{subject}: another run is writing it. Wait for that one, or choose another name.")


@contextlib.contextmanager
def _marked(path: Path, subject: str, force: bool) -> Iterator[None]:
    """Where the disk has no locks, as on some Lustre mounts, a file names the process that is writing."""
    host = socket.gethostname()
    with contextlib.suppress(FileNotFoundError):
        match path.read_text("utf-8", "replace").split():
            case [where, process, began] if where == host and process.isdecimal():
                if _began(int(process)) == began:
                    raise _busy(subject)
            case [where, process, _] if not force:
                raise InputError(
                    f"{subject}: process {process} on {where} began writing it, and this disk has no locks "
                    "to tell whether it still is. If it has ended, add --force: finished batches are kept."
                )
        path.unlink()
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(f"{host} {os.getpid()} {_began(os.getpid())}")
    except FileExistsError:
        raise _busy(subject) from None
    try:
        yield
    finally:
        path.unlink(missing_ok=True)


def _began(process: int) -> str | None:
    """When a living process began, in seconds from the machine's start. Its number alone may be reused."""
    import psutil

    try:
        found = psutil.Process(process)
        is_dead = found.status() == psutil.STATUS_ZOMBIE
        return None if is_dead else f"{found.create_time() - psutil.boot_time():.2f}"
    except psutil.Error:
        return None
