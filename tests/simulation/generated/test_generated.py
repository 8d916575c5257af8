import math
import tomllib

import pytest

from tests.simulation.generated.generator import generate
from tests.simulation.generated.references import reference, references, worst_error
from tests.simulation.generated.structure import Structure
from tests.simulation.generated.study_files import study_text
from tests.simulation.generated.verdicts import Outcome, judge


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_the_default_solver_is_right(seed):
    """Ten models each of mass action, saturation, a trough, a lag and stiffness."""
    structure = generate(seed)
    verdicts = judge(structure, references(structure))
    unsolved = [each for each in verdicts if each.outcome is not Outcome.SOLVED]
    assert not unsolved, f"{unsolved}\n{study_text(structure.study(unsolved[0].member))}"


def written(end, terms=None, durations=(), **states):
    structure = Structure(0, end=end, terms=terms or {}, durations=list(durations))
    for name, arguments in states.items():
        structure.state(name, *arguments)
    return structure


def answers(structure):
    return reference(structure, 0)["answers"]


@pytest.mark.parametrize(
    ("window", "days"),
    [
        ("(500 < D < 500.05)", 0.01),
        ("(t % 30 >= 7) * (t % 30 < 7.01)", 0.03),
        ("(abs(t - 30 * floor(t / 30) - 7) < 0.005)", 0.03),
        ("max(0, min(1, 1 - abs(t - 50) / 0.02))", 0.02),
    ],
)
def test_the_reference_finds_narrow_windows(window, days):
    found = answers(written(90, {"on": window}, D=(100, "5"), u=(1, "-50 * u * on")))
    assert found["u_final"] == pytest.approx(math.exp(-50 * days), rel=1e-8)
    assert (found["on_mean"], found["on_max"]) == pytest.approx((days / 90, 1), rel=1e-8)


def test_the_reference_finds_the_peak_and_mean_of_a_bell():
    found = answers(written(365, {"bell": "exp(-((D - 1000) / 7) ** 2)"}, ["1"], D=(0, "7")))
    assert (found["bell_max"], found["bell_mean"]) == pytest.approx((1, math.sqrt(math.pi) / 365), rel=1e-8)


def test_the_reference_comes_back_from_a_deep_trough():
    found = answers(written(2 * math.pi, u=(1, "-100 * sin(t) * u")))
    assert (found["u"][20], found["u_final"]) == pytest.approx((math.exp(-200), 1), rel=1e-7, abs=0)


def test_the_reference_follows_a_lag_from_a_jump_in_the_history():
    structure = written(4.5)
    structure.state("u", 1, "u(t - 1)", history=0)
    exact = sum((4.5 - n) ** n / math.factorial(n) for n in range(5))
    assert answers(structure)["u_final"] == pytest.approx(exact, rel=1e-9)


def test_the_reference_agrees_with_the_published_answer_for_robertson():
    rates = ["1e4 * b * c - 0.04 * a", "0.04 * a - 1e4 * b * c - 3e7 * b * b", "3e7 * b * b"]
    structure = written(40, a=(1, rates[0]), b=(0, rates[1]), c=(0, rates[2]))
    structure.stiff = True
    assert answers(structure)["b_final"] == pytest.approx(9.185534765e-6, rel=1e-8, abs=0)


def test_chaos_is_dropped():
    lorenz = written(60, x=(0, "10 * (y - x) + 1"), y=(0, "x * (28 - z) - y"), z=(0, "x * y - 8 / 3 * z"))
    assert "differ" in reference(lorenz, 0)["dropped"]


def test_a_late_runaway_excuses_no_early_error():
    assert worst_error({"u": [1.1, 1e9]}, {"u": [1, 1e9]}) == (pytest.approx(0.1), "u")
    assert worst_error({"u": [1, 2e-9]}, {"u": [1, 1e-9]})[0] == pytest.approx(1e-6)
    assert worst_error({"u_max": math.nan}, {"u_max": 1})[0] == math.inf


def test_a_wrong_answer_is_called_wrong():
    structure = written(10, u=(1, "-r * u"))
    structure.ranges["r"] = (0.1, 0.2)
    right = [
        {"answers": {"u_final": math.exp(-10 * structure.parameters(n)["r"]), "u_max": 1}} for n in range(3)
    ]
    right[0] = {"dropped": "chaos"}
    right[2]["answers"]["u_final"] *= 1.002
    outcomes = [each.outcome for each in judge(structure, right)]
    assert outcomes == [Outcome.DROPPED, Outcome.SOLVED, Outcome.WRONG]


def test_the_text_of_a_model_is_its_study():
    for structure in map(generate, range(100)):
        assert tomllib.loads(study_text(structure.study(3))) == structure.study(3)
