import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cafetal
from cafetal.errors import InputError
from cafetal.ir.evaluation import evaluate
from cafetal.models.declaration import Model
from cafetal.models.equations import Equations

UNRESERVED = {
    "tanh": math.tanh, "sinh": math.sinh, "cosh": math.cosh, "tan": math.tan, "atan": math.atan,
    "acos": math.acos, "log10": math.log10, "expm1": math.expm1, "erf": math.erf,
    "sign": lambda x: (x > 0) - (x < 0), "ceil": math.ceil, "round": round,
}  # fmt: skip
CLOCK = {"u": {"initial": 0, "rate": 1}}


def value_of(text, **parameters):
    equations = Equations(Model(parameters=parameters, terms={"answer": text}, states=CLOCK))
    return float(evaluate([equations.derived["answer"].value], parameters)[0])


@pytest.mark.parametrize("name", UNRESERVED)
def test_a_function_of_parameters_agrees_with_python(name):
    for x in (0.3, 0.5, 0.8):
        assert value_of(f"{name}(x)", x=x) == pytest.approx(UNRESERVED[name](x), rel=1e-14)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.integers(-(2**51), 2**51), st.integers(-(2**51), 2**51).filter(bool))
def test_quotient_and_remainder_are_exact_for_whole_numbers(a, b):
    assert (value_of("a // b", a=a, b=b), value_of("a % b", a=a, b=b)) == divmod(a, b)


def test_functions_of_a_state_agree_with_python_in_a_run():
    python = {f"{name}(u)": function for name, function in UNRESERVED.items()}
    python |= {"(9 * u) // 2": lambda u: 9 * u // 2, "(9 * u) % -2": lambda u: 9 * u % -2}
    terms = {f"term{index}": text for index, text in enumerate(python)}
    model = {"states": {"u": {"initial": 0.1, "rate": 0.13}}, "terms": terms}
    result = cafetal.run(
        {"model": model, "time": {"end": 6, "save_every": 1}, "output": {"trajectories": list(terms)}}
    )
    for name, text in terms.items():
        expected = [python[text](0.1 + 0.13 * day) for day in range(7)]
        np.testing.assert_allclose(result[name].squeeze(), expected, rtol=1e-10, err_msg=text)


def rate_with(name, table):
    """The rate of a model that gives `name` a meaning in `table`."""
    entry = {
        "parameters": 2,
        "inputs": "rain",
        "terms": "3 * u",
        "states": {"initial": 1, "rate": 0},
        "chains": {"k": 2, "delay": 5},
    }[table]
    rate = name if table in ("parameters", "chains") else f"{name} + {name}(t - 1)"
    tables = {"states": {"u": {"initial": 0, "rate": rate}}}
    tables[table] = {**tables.get(table, {}), name: entry}
    return Equations(Model(**tables)).states["u"].rate


def described(expression, name):
    label = "own" if expression.label == name else expression.label
    return expression.op, label, [described(each, name) for each in expression.operands]


@pytest.mark.parametrize("table", ["parameters", "inputs", "terms", "states", "chains"])
def test_a_models_own_name_wins_over_a_function(table):
    for name in UNRESERVED:
        assert described(rate_with(name, table), name) == described(rate_with("plain", table), "plain")


def test_a_summary_does_not_hide_a_function():
    summaries = {"sign": {"of": "u", "statistic": "final"}}
    model = Model(states={"u": {"initial": 1, "rate": "sign(u)"}}, summaries=summaries)
    assert Equations(model).states["u"].rate.op == "sign"


def test_a_column_of_labels_may_keep_the_name_of_an_unreserved_function():
    assert not Equations(Model(states=CLOCK)).names & UNRESERVED.keys()


@pytest.mark.parametrize(
    ("text", "parameters", "message"),
    [
        ("tanh + 1", {}, "tanh is a function"),
        ("round(1.25, 1)", {}, "round takes one value"),
        ("sign(2)", {"sign": 1}, "sign is a parameter"),
        ("exp", {"exp": 1}, "that name is reserved"),
    ],
)
def test_a_misused_function_is_named(text, parameters, message):
    with pytest.raises(InputError, match=message):
        value_of(text, **parameters)
