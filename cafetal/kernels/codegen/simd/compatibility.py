"""Refuse a release of llvmlite in which `flow` and `arrays` would write other code than they mean to.

They set attributes of its objects that it does not promise to keep, and to which it would not object.
"""

import re

import llvmlite
import llvmlite.binding
from llvmlite import ir

from cafetal.errors import RunError
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import DOUBLE, INT64

#: What LLVM must find in the sample kernel.
_EXPECTED = {
    "volatile loads": r"load volatile <8 x double>",
    "volatile stores": r"store volatile <8 x double>",
    "aligned variables": r"alloca \[\d+ x i8\], align 64",
    "aligned stacks": r"alignstack\W64",
    "results of subroutines": r"call \{ <8 x double> \}",
    "hints on loops": r"!(\d+) = distinct !\{!\1, !\d+\}",
}


def _sample_kernel() -> str:
    module = ir.Module()
    kind = ir.FunctionType(ir.VoidType(), [INT64.as_pointer(), DOUBLE.as_pointer()])
    function = ir.Function(module, kind, "sample")
    code = Code(ir.IRBuilder(function.append_basic_block()), 8, "sample", function.args)

    def body() -> None:
        total = code.cell(code.lanes(0.0))
        with code.count(code.integers.load_shared(0)) as index:
            total.add(code.call("double", lambda x: [x + x], code.numbers.load(index, 8))[0])
        code.numbers.store(0, total.get())

    code.write(body)
    code.builder.ret_void()
    with llvmlite.binding.parse_assembly(str(module)) as parsed:
        parsed.verify()
        return str(parsed)


def require_known_llvmlite() -> None:
    try:
        text = _sample_kernel()
        faults = [f"it drops {name}" for name, pattern in _EXPECTED.items() if not re.search(pattern, text)]
    except (AttributeError, TypeError, ValueError, LookupError, RuntimeError, AssertionError) as error:
        faults = [" ".join(str(error).split())[:200]]
    if faults:
        raise RunError(
            f"llvmlite {llvmlite.__version__} cannot write this cafetal's kernels ({'; '.join(faults)}). "
            "Upgrade cafetal, or install an earlier Numba, which brings an earlier llvmlite."
        )
