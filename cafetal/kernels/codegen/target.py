"""The processor that code is compiled for."""

import functools

import llvmlite.binding
import numba


def processor() -> str:
    """The processor that code is compiled for, as LLVM names it."""
    return numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()  # type: ignore[attr-defined]


@functools.cache
def processor_features() -> str:
    """The instruction sets that code is compiled for, as LLVM lists them."""
    chosen = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    return llvmlite.binding.get_host_cpu_features().flatten() if chosen is None else chosen


@functools.cache
def register_width() -> int:
    """The doubles in a vector register. LLVM splits vectors of 4 where registers are narrower."""
    return 8 if "+avx512f" in processor_features() else 4
