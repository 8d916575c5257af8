import re

import pandas as pd
import pytest

import cafetal
from tests.helpers import one_state

NAN = float("nan")


def drawn(**parameters):
    return {"members": 10, "parameters": parameters}


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"modle": 1}, 'modle: there is no such key. Did you mean "model"?'),
        ({"model": "sirr"}, 'Did you mean "sir"?'),
        ({"model": "missing.toml"}, "missing.toml"),
        ({"model": 3}, "model: give"),
        (
            {"parameters": {"aplha": 1}},
            'parameters.aplha: model "sir" has no such parameter. Did you mean "alpha"?',
        ),
        ({"parameters": {"alpha": -1}}, "parameters.alpha: alpha must be at least 0, but alpha = -1"),
        ({"parameters": {"alpha": NAN}}, "parameters.alpha: nan is not a finite number"),
        ({"parameters": {"alpha": "0.1"}}, "parameters.alpha: '0.1' is not a number"),
        ({"parameters": {"alpha": True}}, "parameters.alpha: 'True' is not a number"),
        ({"parameters": {"alpha": []}}, "parameters.alpha: the list is empty"),
        ({"parameters": {"alpha": [1, 2, 1]}}, "1 is on the axis twice"),
        ({"parameters": {"alpha": {"logspace": [-2, 0, 3]}}}, "not their exponents"),
        ({"parameters": {"alpha": {"linspace": [0, 1, 1e12]}}}, "count must be a whole number"),
        ({"parameters": {"S_inf": 999}}, "S_inf must be below S0"),
        ({"parameters": {"S_inf": 0}}, "S_inf must be above 0"),
        ({"parameters": {"beta": 1e-4, "S_inf": 5}}, "give beta or S_inf, not both"),
        ({"parameters": {"alpha": {"uniform": [0, 1]}}}, "members: alpha is drawn"),
        ({"members": 5}, "no parameter is drawn"),
        (drawn(alpha={"uniform": [1, 0]}), "parameters.alpha.uniform: the bounds are reversed"),
        (drawn(alpha={"unifrom": [0, 1]}), 'Did you mean "uniform"?'),
        (drawn(alpha={"uniform": [0]}), "write uniform = [low, high]"),
        (drawn(alpha={"normal": [1, 0]}), "the sd must be above 0"),
        (drawn(alpha={"uniform": [-0.001, 1]}), "alpha can be -0.000999"),
        (drawn(S_inf={"uniform": [0, 1000]}), "S_inf must be below S0"),
        ({**drawn(alpha={"uniform": [0, 1]}), "members": 10**12}, "members: should be less than or equal to"),
        (
            {**drawn(alpha={"uniform": [0, 1]}), "members": 10**11, "output": {"trajectories": ["S"]}},
            "the limit is 17.6 TB",
        ),
        ({**drawn(alpha={"uniform": [0, 1]}), "members": 10**11}, "of memory"),
        ({**drawn(alpha={"uniform": [0, 1]}), "only": [10]}, "only: there is no member 10"),
        ({"members": 0}, "members: should be greater"),
        ({"seed": -1}, "seed: should be greater"),
        ({"sampler": "lhs"}, "sampler: should be 'random', 'latin' or 'sobol'"),
        ({"time": {"end": 0}}, "time.end"),
        ({"time": {"end": NAN}}, "time.end"),
        ({"time": {"save_evry": 1}}, 'time.save_evry: there is no such key. Did you mean "save_every"?'),
        ({"time": {"save_every": 1e-9}, "output": {"trajectories": ["I"]}}, "time.save_every"),
        ({"time": {"save_every": 5e-324}, "output": {"trajectories": ["I"]}}, "time.save_every"),
        (
            {"table": pd.DataFrame({"S0": [900], "alpha (1/week)": [1]})},
            'mean "alpha", with values in day-1?',
        ),
        ({"table": pd.DataFrame({"S0": [900], "alfa": [1]})}, 'Did you mean "alpha"'),
        ({"table": pd.DataFrame({"S0": [900], "IO": [1]})}, 'Did you mean "I0"'),
        ({"time": {"save_at": [500]}}, "time.save_at"),
        ({"time": {"start": "15/03/2001"}}, "time.start: '15/03/2001' is not a date"),
        ({"time": 5}, "time: should be a table"),
        ({"solver": {"step": 1e-9}}, "the limit is 100,000,000"),
        ({"solver": {"step": 1e-320}}, "the limit is 100,000,000"),
        ({"solver": {"step": -1}}, "solver.step: should be greater than 0"),
        ({"solver": {"method": "euler"}}, "solver.method"),
        ({"model": "borer_nasuta", "solver": {"step": 1e-4}}, "too short for the lags"),
        ({"output": {"summaries": ["I_maxx"]}}, 'Did you mean "I_max"?'),
        ({"output": {"summaries": ["I_time_above"]}}, "needs a level"),
        ({"output": {"trajectories": ["X"]}}, 'output.trajectories: model "sir" has no quantity "X"'),
        ({"pulses": {"p": {"to": "X", "time": 1, "size": 1}}}, "pulses.p.to"),
        ({"pulses": {"p": {"to": "I", "time": -1, "size": 1}}}, "the time must be 0 or later"),
        ({"cluster": {"queue": "a\n#SBATCH --x"}}, "cluster.queue"),
    ],
)
def test_bad_studies(study, message):
    with pytest.raises(cafetal.InputError, match=re.escape(message)):
        cafetal.run({"model": "sir", **study})


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("__import__('os').getcwd()", "is not allowed"),
        ("u.real", "is not allowed"),
        ("[u][0]", "is not allowed"),
        ("(lambda: 1)()", "is not allowed"),
        ("'text'", "is not allowed"),
        ("u << 2", "is not allowed"),
        ("open(t)", 'nothing is named "open"'),
        ("u ^ 2", "Write x ** y"),
        ("r (1 - u)", "For a product write r * (...)"),
        ("2 u", "cannot be read"),
        ("", "cannot be read"),
        ("exp(u, u)", "exp takes one value"),
        ("uu", 'Did you mean "u"?'),
        ("1e999", "too large"),
        ("u(2 * t)", "varies, so it needs a bound"),
        ("-" * 5000 + "u", "nests more than"),
        ("(" * 500 + "u" + ")" * 500, "nests more than"),
        ("u" + " + u" * 5000, "longer than"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_equations_are_quoted(rate, message):
    with pytest.raises(cafetal.InputError, match=f'states.u.rate = ".*{re.escape(message)}'):
        cafetal.run({"model": one_state(rate, parameters={"r": 1})})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({}, "nothing that changes in time"),
        ({"states": {"u": {"initial": 1}}}, "states.u.rate: this is required"),
        ({"states": {"u": {"initial": 1, "rat": "u"}}}, 'Did you mean "rate"?'),
        (one_state("u", 10**400), "neither a finite number"),
        ({"chains": {"egg": {"k": 2, "delay": "1 / 0"}}}, "must be finite"),
        ({"chains": {"egg": {"k": 2, "delay": 1, "attrition": "inf"}}}, "must be finite"),
        (one_state("u", "u"), "may use only parameters"),
        (one_state("u", parameters={"u": 1}), "already used"),
        (one_state("u", parameters={"time": 1}), "reserved"),
        (one_state("u", parameters={"a b": 1}), "a name is a letter"),
        ({**one_state("a"), "terms": {"a": "b", "b": "a(t - 1)"}}, "defined by itself"),
        (
            {**one_state("a0"), "terms": {f"a{n}": f"a{n + 1} + u" for n in range(999)} | {"a999": "u"}},
            "limit",
        ),
    ],
)
def test_bad_models(model, message):
    with pytest.raises(cafetal.InputError, match=re.escape(message)):
        cafetal.run({"model": model})


def test_users_names_and_text_never_reach_generated_code():
    names = ["stack", "where", "y", "p", "run", "side", "fma"]
    model = one_state(
        " + ".join(names) + " - 7 * u", 0, {name: {"default": 1, "doc": '"""\nraise'} for name in names}
    )
    assert cafetal.run({"model": {**model, "name": "'\n"}, "time": {"end": 10}}).u_final == pytest.approx(1)
