"""Later releases of llvmlite, as far as they can be foreseen."""

import llvmlite.binding
import pytest
from llvmlite import ir

from cafetal.errors import RunError
from cafetal.kernels.codegen.simd.compatibility import require_known_llvmlite


def ignoring_writes(method):
    return property(lambda self: method(self), lambda self, value: None)


@pytest.mark.parametrize(
    ("owner", "name", "replacement", "message"),
    [
        (ir.LoadInstr, "descr", ignoring_writes(ir.LoadInstr.descr.__get__), "drops volatile loads"),
        (ir.values.FunctionAttributes, "alignstack", ignoring_writes(lambda _: 0), "drops aligned stacks"),
        (ir.Type, "as_pointer", None, "not callable"),
    ],
)
def test_one_that_would_write_other_code_is_refused(owner, name, replacement, message, monkeypatch):
    monkeypatch.setattr(owner, name, replacement)
    with pytest.raises(RunError, match=rf"llvmlite .* cannot write .*{message}"):
        require_known_llvmlite()


@pytest.mark.skipif(llvmlite.binding.llvm_version_info < (17,), reason="this LLVM has typed pointers")
def test_opaque_pointers_will_do(monkeypatch):
    typed = ir.Type.as_pointer

    def opaque(kind, addrspace=0):
        """llvmlite itself still reads a function's type from its pointer."""
        return typed(kind) if isinstance(kind, ir.FunctionType) else ir.PointerType()

    monkeypatch.setattr(ir.Type, "as_pointer", opaque)
    require_known_llvmlite()
