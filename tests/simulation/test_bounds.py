"""Bounds over a span of time hold every value in it, and close in as it shortens."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cafetal.ir.bounds import UNTIL, Bounds
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import TIME, node, rewrite
from cafetal.ir.operations import FUNCTIONS
from cafetal.models.declaration import Model
from cafetal.models.equations import Equations

SCOPE = Equations(
    Model(
        dimensions={"i": 2},
        parameters={
            "M": {"dims": ["i", "i"], "default": [[1, -2], [0, "-pi"]]},
            "v": {"dims": ["i"], "default": [1, 3]},
        },
        states={"u": {"initial": 0, "rate": 0}},
    )
)
EQUATIONS = [
    *(f"{name}(t / 3 - 1)" for name in FUNCTIONS.keys() - {"min", "max"}),
    "cos(3 * t) * sin(t) - min(t, 2) * max(1 - t, -1)",
    "1 / (t - 2) + t / -3",
    "(t - 3) ** 2 + (t - 3) ** 3 + 2 ** -t + t ** 0.5",
    "(t - 4) ** -2",
    "t if 1 < t % 3 <= 2 or not t > 0.5 else -t",
    "(floor(t) == 2) + (floor(t) != 4 and t >= 1)",
    "sum(M @ sin(v * t)) + (cos(v * t) @ M)[1]",
]


def at(value, **times):
    stand_ins = {
        TIME: node("parameter", label="start"),
        UNTIL: node("parameter", label="stop"),
    }
    return evaluate([rewrite(value, stand_ins.get)], times)[0]


@pytest.mark.parametrize("text", sorted(EQUATIONS))
@given(st.floats(0, 6), st.floats(0, 4))
def test_bounds_hold_the_values(text, start, length):
    value = SCOPE.parse("term", text)
    least, most = (at(each, start=start, stop=start + length) for each in Bounds(()).of(value))
    values = at(value, start=np.linspace(start, start + length, 200))
    values = values[np.isfinite(values)]
    assert (
        (values >= least - 1e-9 * abs(values) - 1e-12) & (values <= most + 1e-9 * abs(values) + 1e-12)
    ).all()
    close = [at(each, start=4.77, stop=4.77 + 1e-9) for each in Bounds(()).of(value)]
    assert close == pytest.approx([float(at(value, start=4.77))] * 2, abs=1e-7)
