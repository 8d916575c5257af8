"""Disks that cannot lock files, such as NFS without lockd, Lustre with `noflock`, and Cray's DVS."""

import contextlib
import ctypes
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from cafetal.errors import InputError

_SETTING = "HDF5_USE_FILE_LOCKING"


def has_locks(path: Path) -> bool:
    """Whether a file, or a new file in a folder, can be locked. One that is locked already can."""
    if os.name != "posix":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=path) if path.is_dir() else path.open("rb") as trial:
        try:
            fcntl.flock(trial, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:  # each such disk has its own error number
            return isinstance(error, BlockingIOError | PermissionError)
    return True


@contextlib.contextmanager
def hdf5_without_locks(path: Path) -> Iterator[None]:
    """Files that netCDF4 opens in the block are not locked. Hold the lock on the library.

    netCDF4 has no option for this. HDF5 has a setting, which it reads once when it is loaded, and again
    only if a private function is called.
    """
    from netCDF4 import _netCDF4

    try:
        read_setting = ctypes.CDLL(_netCDF4.__file__)["H5F__reparse_file_lock_variable_test"]
    except (OSError, AttributeError):
        raise InputError(
            f"{path}: its disk cannot lock files, as the NetCDF library asks. Set {_SETTING}=FALSE in the "
            "environment before Python starts, or use another disk."
        ) from None
    usual, os.environ[_SETTING] = os.environ.get(_SETTING), "FALSE"
    try:
        read_setting()
        yield
    finally:
        if usual is None:
            del os.environ[_SETTING]
        else:
            os.environ[_SETTING] = usual
        read_setting()
