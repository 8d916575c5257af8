"""Every Numba option, and where compiled code is kept."""

import atexit
import functools
import hashlib
import inspect
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numba.extending
from numba.core.compiler import CompileResult
from numba.core.cpu import CPUTargetOptions

from cafetal.errors import RunError
from cafetal.kernels.codegen import pruning
from cafetal.kernels.codegen.cache import CheckedCache
from cafetal.kernels.codegen.simd.compatibility import require_known_llvmlite
from cafetal.kernels.codegen.target import processor, processor_features

# No fastmath: it would let the compiler drop the checks for NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# Numba's type hints know neither its private options, nor that an intrinsic's first argument is its own.
_njit: Any = numba.njit
intrinsic: Any = numba.extending.intrinsic


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls."""
    return _njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def piece(function: Callable[..., Any], inline: bool = True) -> Any:
    """Compile a small function into its callers. It allocates nothing, so it counts no references."""
    return _njit(no_cpython_wrapper=True, forceinline=inline, _nrt=False, **_OPTIONS)(function)


def piece_for(stand_in: Callable[..., Any]) -> Any:
    """Decorates a function that is given the types in a call of `stand_in`, and gives the piece to call."""
    options: Any = {"forceinline": True, "_nrt": False, "error_model": "numpy"}
    return numba.extending.overload(stand_in, jit_options=options)


def cached(function: Callable[..., Any]) -> Any:
    """Compile an entry point, and keep it on disk for as long as the sources beside it are unchanged."""
    return cached_in(cache_folder() / fingerprint(Path(inspect.getfile(function)).parent), function)


def cached_in(folder: Path, function: Callable[..., Any], **options: Any) -> Any:
    """Compile an entry point, and keep it in `folder`, whose name must stand for all that it calls."""
    compiled = _njit(**_OPTIONS, **options)(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        compiled._cache = CheckedCache(folder, function, lambda: pruning.prune_if_due(cache_folder()))
    return compiled


def require_known_numba() -> None:
    """Refuse a release that has dropped one of the private names that kernels are built on."""
    needed = {
        CPUTargetOptions: ("_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper"),
        CompileResult: ("_reduce", "_rebuild"),
        _njit(lambda: None): () if numba.config.DISABLE_JIT else ("_cache",),  # type: ignore[attr-defined]
    }
    if lacking := [name for owner, names in needed.items() for name in names if not hasattr(owner, name)]:
        raise RunError(
            f"Numba {numba.__version__} lacks {', '.join(lacking)}, which this cafetal needs. "
            "Upgrade cafetal, or install an earlier Numba."
        )


require_known_numba()
require_known_llvmlite()


@functools.cache
def fingerprint(*packages: Path) -> str:
    """A hash of all that compiled code depends on: some packages' sources, Numba and the processor.

    Numba's own cache sees no edit outside a function's file, and can mix up the code of unlike
    processors that share a folder. The user counts too, since nobody loads another's code.
    """
    described = (numba.__version__, llvmlite.__version__, processor(), processor_features(), pruning.user())
    digest = hashlib.sha256(repr(described).encode())
    for source in sorted(path for package in packages for path in package.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def cache_folder() -> Path:
    """The first writable one of $CAFETAL_CACHE, the user's cache and a private temporary folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    for choice in (os.environ.get("CAFETAL_CACHE"), Path(home, "cafetal")):
        if choice and _writable(Path(choice)):
            return Path(choice).resolve()
    temporary = tempfile.mkdtemp(prefix="cafetal-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return Path(temporary)


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
