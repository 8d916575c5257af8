"""What the steppers declare decides the refusals, and the manual's table."""

from pathlib import Path
from typing import get_args

import pytest

import cafetal
from cafetal.models.declaration import STOCHASTIC_METHODS, Method
from cafetal.simulation.methods import METHODS, Abilities, abilities

MANUAL = Path(__file__).parents[2] / "docs" / "solvers.md"


def test_every_method_that_a_study_can_name_has_a_stepper():
    assert set(get_args(Method)) == set(METHODS)
    assert {name for name, (first, *_) in METHODS.items() if first.stochastic} == set(STOCHASTIC_METHODS)


def test_the_manuals_table_is_what_the_steppers_declare():
    rows = [["`method`", *(each.replace("_", " ").capitalize() for each in Abilities._fields)]]
    rows += [
        [f'`"{method}"`', *("yes" if able else "no" for able in abilities(method))] for method in METHODS
    ]
    lines = [f"| {' | '.join(row)} |" for row in rows]
    lines.insert(1, "|---" * len(rows[0]) + "|")
    assert "\n".join(lines) + "\n\n" in MANUAL.read_text("utf-8")


def test_a_refusal_names_the_methods_that_can():
    model = {
        "chains": {"egg": {"k": 3, "delay": 10, "cohort": 1}},
        "states": {"u": {"initial": 0, "rate": "egg_outflow(t - 2)"}},
    }
    with pytest.raises(
        cafetal.InputError, match='"euler" cannot solve a model with lags in its .* Use "adaptive" or'
    ):
        cafetal.run({"model": model, "solver": {"method": "euler"}})
