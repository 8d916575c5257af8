"""Compile a system's kernel with Numba, and keep it on disk."""

import contextlib
import hashlib
import threading
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

from cafetal import ir
from cafetal.kernels.codegen import jit
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.signals import COMPILE_LISTENERS
from cafetal.kernels.system import System

Compiled = Callable[[np.ndarray, np.ndarray], None]
#: Writes the code for a system.
Writer = Callable[[Code, Any], None]

_LOCK = threading.Lock()
_KERNELS: dict[str, Compiled] = {}
_LOCK_SECONDS = 30
_ARGUMENTS = (numba.int64[::1], numba.float64[::1])


def kernel(system: System, width: int, write_kernel: Writer) -> Compiled:
    name = hashlib.sha256(repr((system, width)).encode()).hexdigest()[:24]
    if name in _KERNELS:
        return _KERNELS[name]
    with _LOCK:
        if name not in _KERNELS:
            folder = (
                jit.cache_folder()
                / jit.fingerprint(Path(__file__).parents[1], Path(ir.__file__).parent)
                / name
            )
            with _only_process(folder):
                _KERNELS[name] = _build(folder, system, width, write_kernel)
        return _KERNELS[name]


@contextlib.contextmanager
def _only_process(folder: Path) -> Iterator[None]:
    """Let one of many cold processes compile while the rest wait. The cache's writes are atomic, so
    where files cannot be locked, all that is lost is time."""
    with contextlib.ExitStack() as stack:
        if not any(folder.glob("*/*.nbc")):
            from filelock import FileLock

            for listener in list(COMPILE_LISTENERS):
                listener(True)
                stack.callback(listener, False)
            with contextlib.suppress(OSError, NotImplementedError):
                stack.enter_context(FileLock(folder.with_suffix(".lock"), timeout=_LOCK_SECONDS))
        yield


def _entry(integers: np.ndarray, numbers: np.ndarray) -> None:
    _written(integers, numbers)  # type: ignore[name-defined]  # noqa: F821 (each copy gets its own)


def _build(folder: Path, system: System, width: int, write_kernel: Writer) -> Compiled:
    """The whole kernel is one intrinsic, so Numba has no Python to analyse, which would take far longer."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = zip(signature.args, arguments, strict=True)
        starts = [context.make_array(kind)(context, builder, value).data for kind, value in arrays]
        code = Code(builder, width, f"kernel_{folder.name}", starts)
        code.write(lambda: write_kernel(code, system))
        return context.get_dummy_value()

    written = jit.intrinsic(lambda _, integers, numbers: (numba.void(*_ARGUMENTS), write))
    entry = types.FunctionType(_entry.__code__, {"_written": written, "__name__": __name__}, "advance")
    # Symbols are named after this, and those of kernels loaded side by side must differ.
    entry.__qualname__ = f"advance_{folder.name}"
    compiled = jit.cached_in(folder, entry, _nrt=False)
    compiled.compile(_ARGUMENTS)
    return compiled
