"""Imported models against closed forms. Each test joins several features, to compile few kernels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cafetal
from cafetal.errors import InputError
from cafetal.ir.evaluation import hold
from cafetal.models.equations import Equations
from tests.io.sbml.documents import (
    LEVEL_2,
    compartment,
    document,
    event,
    function,
    imported,
    math,
    package,
    parameter,
    reaction,
    rule,
    saved,
    species,
    start,
)

T = np.arange(9) / 2


def run(folder, text, **study):
    result = cafetal.run({"model": str(saved(folder, text)), "time": {"end": 4, "save_every": 0.5}, **study})
    assert not result.status.any()
    return result


def test_reactions_rules_and_a_growing_compartment(tmp_path):
    text = document(
        FunctionDefinitions=[function("first_order", "lambda(k, A, k * A)")],
        Compartments=[compartment("V", 2)],
        Species=[
            species("A", "V", 'initialConcentration="5"'),
            species("B", "V", 'initialAmount="0"', as_amount=True),
            species("C", "V", 'initialAmount="1"').replace("/>", ' conversionFactor="scale"/>'),
            species("food", "V", 'initialConcentration="3"', boundary=True),
            species("dye", "V", ""),
        ],
        Parameters=[parameter("k", 99), parameter("scale", 4), parameter("slope"), parameter("twice")],
        InitialAssignments=[start("dye", "twice + B")],
        Rules=[
            rule("rate", "V", "1"),
            rule("rate", "dye", "-1"),
            rule("assignment", "slope", "rateOf(A)"),
            rule("assignment", "twice", "2 * A"),
        ],
        Reactions=[
            reaction("split", {"A": 1, "food": 1}, {"B": 2}, "V * first_order(A, k)", local={"k": 0.5}),
            reaction("feed", {}, {"C": 0.25}, "split"),
        ],
    )
    result, amount, size = run(tmp_path, text), 10 * np.exp(-T / 2), 2 + T
    expected = {
        "A_amount": amount,
        "A": amount / size,
        "A_concentration": amount / size,
        "B": 2 * (10 - amount),
        "B_concentration": 2 * (10 - amount) / size,
        "C_amount": 11 - amount,
        "food": 6 / size,
        "dye_amount": (10 - T) * size,
        "split": amount / 2,
        "slope": -amount / size * (0.5 + 1 / size),
    }
    for name, values in expected.items():
        assert_allclose(result[name], values, rtol=1e-6, err_msg=name)


def test_delays(tmp_path):
    text = document(
        Parameters=[parameter("x", 1), parameter("clock", 0), parameter("half"), parameter("square")],
        Rules=[
            rule("rate", "x", "-delay(x, 2)"),
            rule("rate", "clock", "1"),
            rule("assignment", "half", "delay(clock, time / 2)"),
            rule("assignment", "square", "delay(clock^2 + time, 1)"),
        ],
    )
    result = run(tmp_path, text)
    assert_allclose(result.x, 1 - T + np.maximum(T - 2, 0) ** 2 / 2, atol=1e-6)
    assert_allclose(result.half, T / 2, atol=1e-6)
    assert_allclose(result.square, np.maximum(T - 1, 0) ** 2 + T - 1, atol=1e-6)


def test_events(tmp_path):
    counts = ("early", "late", "seen", "dose", "after_dose", "a")
    text = document(
        Compartments=[compartment("V", 1)],
        Species=[
            species("S", "V", 'initialConcentration="6"'),
            species("R", "V", 'initialConcentration="8"'),
        ],
        Parameters=[parameter("x", 0), parameter("b", 7), parameter("day", 1.25)]
        + [parameter(name, 0) for name in counts],
        Rules=[rule("rate", "x", "1"), rule("rate", "R", "0")],
        Events=[
            event("reset", "x > 1.7", x="0"),
            event("look", "x > 1.7", seen="x"),  # must act first, though it is written second
            event("at_start", "x < 1", held_before=False, early="early + 1"),
            event("not_at_start", "x < 1", late="late + 1"),
            event("first", "time >= day", dose="dose + 1"),
            event("second", "time >= 2.25", dose="3 * dose"),
            event("follow", "dose > 2", after_dose="time"),
            event("swap", "time > 0.75", a="b", b="a"),
            event("dilute", "time > 2.75", V="2"),
        ],
    )
    result, resets = run(tmp_path, text), T // 1.7
    expected = {
        "x": T % 1.7,
        "seen": 1.7 * (T > 1.7),
        "early": 1 + resets,
        "late": resets,
        "dose": (T > 1.25) + 2 * (T > 2.25),
        "after_dose": 2.25 * (T > 2.25),
        "a": 7 * (T > 0.75),
        "b": 7 * (T < 0.75),
        "S": np.where(T > 2.75, 3, 6),
        "R": np.where(T > 2.75, 4, 8),
    }
    for name, values in expected.items():
        assert_allclose(result[name], values, atol=1e-6, err_msg=name)
    for day, message in ((2.25, "cannot share a time"), (0, "must be above 0")):
        with pytest.raises(InputError, match=message):
            run(tmp_path, text, parameters={"day": day})


def test_individuals_move_both_ways_and_in_batches(tmp_path):
    text = document(
        Compartments=[compartment("plot")],
        Species=[
            species(name, "plot", f'initialAmount="{count}"', as_amount=True)
            for name, count in (("here", 20), ("there", 20), ("eggs", 0))
        ],
        Reactions=[
            reaction("flight", {"here": 1}, {"there": 1}, "5 * (here - there)", reversible=True),
            reaction("laying", {}, {"eggs": 3}, "2"),
        ],
        Events=[event("wash", "time >= 1", eggs="0")],
    )
    output = {"summaries": ["here_final", "eggs_final"]}
    result = run(tmp_path, text, members=4000, seed=1, solver={"method": "gillespie"}, output=output)
    # Binomial(40, 1/2), and three times Poisson(6). The bounds are over four standard errors.
    for found, mean, variance in ((result.here_final, 20, 10), (result.eggs_final, 18, 54)):
        assert float(found.mean()) == pytest.approx(mean, abs=4.5 * np.sqrt(variance / 4000))
        assert float(found.var()) == pytest.approx(variance, rel=0.1)


def test_a_pairing_is_not_taken_for_two_directions(tmp_path):
    text = document(
        Compartments=[compartment("plot")],
        Species=[species(name, "plot", 'initialAmount="9"', as_amount=True) for name in ("single", "pair")],
        Reactions=[reaction("J", {"single": 2}, {"pair": 1}, "single * (single - 1) / 2", reversible=True)],
    )
    flows = imported(tmp_path, text).model.flows
    assert {name: each.changes for name, each in flows.items()} == {"J": {"single": -2, "pair": 1}}


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("(-2)^2 - -2^2", 8),
        ("(2^3)^2 / 4 / 2 + 2^(3^2)", 520),
        ("10 - (4 - 1)", 7),
        ("log(2, 8) + log10(100) + ln(exponentiale)", 6),
        ("root(3, 27) + sqrt(16)", 7),
        ("quotient(-7, 2) * 10 + rem(-7, 2)", -31),
        ("factorial(5) == 120", 1),
        ("piecewise(1, 2 < 1, 2, lt(1, 2, 3), 3)", 2),
        ("xor(true, true, true) + implies(false, false) + and(5) + or()", 3),
        ("max(1, 5, 2) + min(4) + plus() + times()", 10),
        ("arcsinh(-1e8) + arccsch(2)", np.arcsinh(-1e8) + np.arcsinh(0.5)),
        ("arccosh(2) + 3 * arcsech(0.25)", np.arccosh(2) + 3 * np.arccosh(4)),
        ("arctanh(0.3) + 3 * arccoth(2)", np.arctanh(0.3) + 3 * np.arctanh(0.5)),
        ("sec(1) + 2 * csch(1) + 3 * arccot(2)", 1 / np.cos(1) + 2 / np.sinh(1) + 3 * np.arctan(0.5)),
        ("avogadro / 1e23", 6.02214179),
    ],
)
def test_mathml(tmp_path, formula, value):
    text = document(Parameters=[parameter("x")], Rules=[rule("assignment", "x", formula)])
    equations = Equations(imported(tmp_path, text).model)
    assert hold([equations.constant("test", f"abs(x - {float(value)}) < 1e-12")], {})[0].all()


def test_level_2_has_default_units_and_stoichiometry(tmp_path):
    text = document(
        LEVEL_2,
        Compartments=['<compartment id="V" size="2"/>'],
        Species=[f'<species id="{name}" compartment="V" initialAmount="1"/>' for name in "AB"],
        Reactions=[
            '<reaction id="J"><listOfReactants><speciesReference species="A"/></listOfReactants>'
            f'<listOfProducts><speciesReference species="B"><stoichiometryMath>{math("time")}'
            f"</stoichiometryMath></speciesReference></listOfProducts><kineticLaw>{math('k * A')}"
            '<listOfParameters><parameter id="k" value="3"/></listOfParameters></kineticLaw></reaction>'
        ],
    )
    model = imported(tmp_path, text).model
    assert {name: each.rate for name, each in model.states.items()} == {"A_amount": "-J", "B_amount": "t * J"}
    assert (model.terms["J"].value, model.parameters["J_k"].default) == ("J_k * A", "3")
    assert (model.terms["A"].units, model.time.units) == ("mole litre-1", "second")


def test_submodels_are_merged(tmp_path):
    parts = "".join(f'<comp:submodel comp:id="{name}" comp:modelRef="plot"/>' for name in ("north", "south"))
    text = document(
        package("comp"),
        inside=f"<comp:listOfSubmodels>{parts}</comp:listOfSubmodels>",
        after='<comp:listOfModelDefinitions><comp:modelDefinition id="plot">'
        f"<listOfParameters>{parameter('n', 1)}</listOfParameters><listOfRules>{rule('rate', 'n', '-n')}"
        "</listOfRules></comp:modelDefinition></comp:listOfModelDefinitions>",
    )
    states = imported(tmp_path, text).model.states
    assert {name: each.rate for name, each in states.items()} == {
        "north__n": "-north__n",
        "south__n": "-south__n",
    }
