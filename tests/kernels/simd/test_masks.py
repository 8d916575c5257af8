"""A mask has its values only at run time, so Python must not branch on one."""

import pytest
from llvmlite import ir

from cafetal.kernels.codegen.simd.vectors import TRUTH, Vector


def test_a_mask_has_no_truth_value():
    with pytest.raises(TypeError, match="code.when"):
        bool(Vector(ir.IRBuilder(), TRUTH(False)))
