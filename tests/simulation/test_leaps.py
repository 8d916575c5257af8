"""Tau-leaping, stochastic differential equations and draws in pulses, against their exact distributions."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import expm

import cafetal
from tests.helpers import one_state

pytestmark = pytest.mark.filterwarnings("error::cafetal.ResultWarning")

MEMBERS = 20_000
LEAP = {"method": "tau_leap", "step": 0.25, "check": False}
AS_INDIVIDUALS = [{"method": "gillespie"}, LEAP]


def run(model, solver, end, *summaries, **study):
    usual = {"members": MEMBERS, "seed": 1, "output": {"summaries": list(summaries)}, "time": {"end": end}}
    return cafetal.run(usual | {"model": model, "solver": solver} | study)


def assert_mean(values, right):
    assert (abs(values.mean("member") - right) <= 4 * values.std("member") / math.sqrt(len(values))).all()


def assert_counts(values, chances):
    """Pearson's test, of the counts that are not rare."""
    seen = np.bincount(values.values.astype(int), minlength=len(chances))[: len(chances)]
    expected = np.asarray(chances) * len(values)
    common = expected > 5
    assert seen[common].sum() > 0.99 * len(values)
    assert stats.chi2.sf(((seen - expected)[common] ** 2 / expected[common]).sum(), common.sum()) > 1e-4


RISKS = {
    "parameters": {"n0": 40},
    "states": {"n": {"initial": "n0"}, "eaten": {"initial": 0}, "new": {"initial": 0}},
    "flows": {
        "eating": {"from": "n", "to": "eaten", "rate": "0.3 * n"},
        "dying": {"from": "n", "rate": "0.1 * n"},
        "arriving": {"to": "new", "rate": 2},
    },
}


def test_competing_risks_are_exact_at_any_step():
    ds = run(RISKS, LEAP | {"step": 1.3}, 3, "n_final", "eaten_final", "new_final", "dying_total_final")
    gone, counts = -math.expm1(-1.2), np.arange(41)
    assert_counts(ds.n_final, stats.binom.pmf(counts, 40, 1 - gone))
    assert_counts(ds.eaten_final, stats.binom.pmf(counts, 40, 0.75 * gone))
    assert_counts(ds.new_final, stats.poisson.pmf(counts, 6))
    assert_array_equal(ds.n_final + ds.eaten_final + ds.dying_total_final, 40)


def test_a_billion_individuals():
    ds = run(
        RISKS, LEAP, 3, "n_final", "eaten_final", "new_final", "dying_total_final", parameters={"n0": 1e9}
    )
    chance = math.exp(-1.2)
    assert_mean(ds.n_final, 1e9 * chance)
    assert ds.n_final.var() == pytest.approx(1e9 * chance * (1 - chance), rel=0.05)


@pytest.mark.parametrize("solver", [{"method": "gillespie"}, LEAP | {"step": 0.002}])
def test_pairing_matches_its_master_equation(solver):
    model = {
        "states": {"single": {"initial": 9}, "pair": {"initial": 0}},
        "flows": {
            "pairing": {"changes": {"single": -2, "pair": 1}, "rate": "0.1 * single * (single - 1) / 2"},
            "parting": {"changes": {"single": 2, "pair": -1}, "rate": "0.3 * pair"},
        },
    }
    ds = run(model, solver, 2, "single_final", "pair_final")
    pairs = np.arange(5)
    moves = np.diag((0.05 * (9 - 2 * pairs) * (8 - 2 * pairs))[:-1], -1) + np.diag(0.3 * pairs[1:], 1)
    assert_counts(ds.pair_final, expm(2 * (moves - np.diag(moves.sum(0))))[:, 0])
    assert_array_equal(ds.single_final + 2 * ds.pair_final, 9)


def test_changes_as_equations():
    flows = {"pairing": {"changes": {"u": -2, "pair": 1}, "rate": "0.1 * u * u"}}
    ds = cafetal.run({"model": {"states": {"u": {"initial": 9}, "pair": {"initial": 0}}, "flows": flows}})
    assert_allclose(ds.u, 9 / (1 + 1.8 * ds.time), rtol=1e-6)
    assert_allclose(ds.u + 2 * ds.pair, 9)
    assert "pairing_total" not in ds


def test_long_leaps_overdraw_nothing():
    flows = {
        "meeting": {"changes": {"a": -1, "b": -3}, "rate": "5 * a * b"},
        "dying": {"from": "b", "rate": "0.5 * b"},
    }
    model = {"states": {"a": {"initial": 30}, "b": {"initial": 100}}, "flows": flows}
    ds = run(model, LEAP | {"step": 1}, 5, "a_min", "b_min", members=500)
    assert not ds.status.any()
    assert min(ds.a_min.min(), ds.b_min.min()) >= 0


@pytest.mark.parametrize("solver", AS_INDIVIDUALS)
def test_insects_that_only_move_are_never_lost(solver):
    model = {
        "dimensions": {"patch": 2},
        "parameters": {"K": {"dims": ["patch", "patch"], "default": [[0, 1], [1, 0]]}},
        "states": {"n": {"dims": ["patch"], "initial": 3}},
        "flows": {"flying": {"from": "n", "to": "n", "rate": "0.5 * n", "across": "K"}},
    }
    ds = run(model, solver, 20, "n_final")
    assert_array_equal(ds.n_final.sum("patch"), 6)
    assert_counts(ds.n_final.isel(patch=0), stats.binom.pmf(np.arange(7), 6, 0.5))


@pytest.mark.parametrize("step", [0.1, 0.7])
def test_gamma_noise_gives_the_moments_of_its_laplace_transform(step):
    """An individual survives a random time T with the chance exp(-r T), and T is gamma."""
    flows = {"dying": {"from": "n", "rate": "0.5 * n", "noise": "sigma"}}
    model = {"parameters": {"sigma": 0}, "states": {"n": {"initial": 1000}}, "flows": flows}
    ds = run(model, {"step": step}, 2, "n_final", parameters={"sigma": [0, 0.6]})
    one, two = ((1 + rate * 0.36) ** (-2 / 0.36) for rate in (0.5, 1))
    noisy = ds.n_final.sel(sigma=0.6)
    assert_mean(noisy, 1000 * one)
    assert_mean(noisy * (noisy - 1), 1000 * 999 * two)
    assert_mean(ds.n_final.sel(sigma=0), 1000 / math.e)


def test_geometric_brownian_motion_has_itos_moments():
    ds = run(one_state("0.1 * u", noise="0.3 * u"), {"step": 0.01}, 2, "u_final")
    assert stats.kstest(np.log(ds.u_final), stats.norm((0.1 - 0.045) * 2, 0.3 * 2**0.5).cdf).pvalue > 1e-3
    assert_mean(ds.u_final, math.exp(0.2))


def test_each_element_has_its_own_noise_and_a_pulse_off_the_grid_takes_none_away():
    model = one_state("-0.5 * u", 0, noise=2, dims="plot") | {"dimensions": {"plot": 2}}
    pulses = {"more": {"to": "u", "time": 0.123, "size": 0}}
    final = run(model, {"step": 0.01}, 3, "u_final", pulses=pulses).u_final
    assert_mean(final**2, 4 * -math.expm1(-3))
    assert_mean(final.prod("plot"), 0)


def test_noise_counts_in_a_models_own_time():
    model = one_state(0, 0, noise=1) | {"time": {"pace": "4"}}
    assert_mean(run(model, {"step": 0.5}, 3, "u_final").u_final ** 2, 12)


def test_a_state_that_noise_takes_below_its_minimum_fails():
    with pytest.warns(cafetal.ResultWarning):
        ds = run(one_state(0, noise=1, min=0), {"step": 0.001, "check": False}, 1, "u_final")
    assert_mean((ds.status > 0) * 1.0, 2 * stats.norm.sf(1 + 0.5826 * 0.001**0.5))


DYING = {"states": {"n": {"initial": 10}}, "flows": {"die": {"from": "n", "rate": "0.1 * n"}}}


@pytest.mark.parametrize("solver", AS_INDIVIDUALS)
def test_a_pulse_may_draw(solver):
    pulses = {"spray": {"time": 3, "every": 2.1, "count": 2, "to": "n", "size": "-binomial(n, 0.3)"}}
    ds = run(DYING, solver, 10, "n_final", pulses=pulses)
    assert_counts(ds.n_final, stats.binom.pmf(np.arange(11), 10, 0.49 / math.e))


def test_a_survey_that_may_miss_uses_one_draw_for_its_condition_and_its_size():
    model = DYING | {"terms": {"found": "binomial(n, 0.1)"}}
    pulses = {"survey": {"time": 0, "when": "found > 0", "to": "n", "size": "-found"}}
    ds = run(model, {"method": "gillespie"}, 1e-8, "n_final", "survey_count", pulses=pulses)
    assert_array_equal(ds.survey_count, ds.n_final < 10)
    assert_mean(ds.survey_count, 1 - 0.9**10)


def test_a_bad_draw_in_a_condition_fails_the_member():
    pulses = {"survey": {"time": 1, "when": "binomial(n, 1.5) > 0", "to": "n", "size": 0}}
    with pytest.warns(cafetal.ResultWarning):
        ds = run(DYING, {"method": "gillespie"}, 2, "n_final", pulses=pulses, members=8)
    assert (ds.status == 20).all()


def test_the_negative_binomial():
    model = {"states": {"u": {"initial": 0, "next": "negative_binomial(6, 1.5)"}}}
    ds = run(model, {}, 1, "u_final")
    assert_counts(ds.u_final, stats.nbinom.pmf(np.arange(80), 1.5, 0.2))
    assert run(model, {}, 1, "u_final", only=[77]).u_final.item() == ds.u_final[77]


@pytest.mark.parametrize("noise", ["states", "flows"])
def test_a_run_depends_on_its_seed_and_member_alone(noise):
    model = DYING | {noise: {name: each | {"noise": 0.2} for name, each in DYING[noise].items()}}
    pulses = {"more": {"to": "n", "time": {"uniform": [1, 2]}, "size": "poisson(50)"}}
    study = {"pulses": pulses, "members": 100}
    many = run(model, {"step": 0.3, "check": False}, 4, "n_final", **study, batch_size=7)
    one = run(model, {"step": 0.3, "check": False}, 4, "n_final", **study, only=[41])
    assert one.n_final.item() == many.n_final[41]
    assert len(np.unique(many.n_final)) > 10


def test_the_check_at_half_the_step_warns_only_of_a_step_that_is_too_long():
    model = {"states": {"n": {"initial": 1000}}, "flows": {"birth": {"to": "n", "rate": "0.5 * n"}}}
    assert run(model, {"method": "tau_leap", "step": 0.005}, 4, "n_final", members=600).checked_error < 0.01
    with pytest.warns(cafetal.ResultWarning, match="half the step"):
        ds = run(model, {"method": "tau_leap", "step": 0.5}, 4, "n_final", members=3)
    assert ds.checked_error == pytest.approx(1 - 1.25**8 / math.e**2, rel=0.25)


WEEKLY = {
    "parameters": {"week": 7},
    "states": {"S": {"initial": 100}},
    "flows": {"infection": {"from": "S", "rate": "0.05 * S"}},
    "terms": {"weekly": "infection_total - infection_total(t - week)"},
    "output": {"trajectories": ["weekly", "S"], "summaries": ["weekly_final"]},
    "time": {"end": 28, "save_every": 1},
}


@pytest.mark.parametrize("solver", [*AS_INDIVIDUALS, {"method": "euler_maruyama", "step": 0.25}])
def test_a_lag_that_feeds_no_rate_reads_the_members_own_past(solver):
    parameters = {"week": {"integers": [0, 9]}}
    pulses = {"none": {"to": "S", "when": "S < 50", "size": 0}}
    study = {"members": 50, "seed": 1, "parameters": parameters, "pulses": pulses}
    ds = cafetal.run(study | {"model": WEEKLY, "solver": solver})
    earlier = np.take_along_axis(
        ds.S.values, np.maximum(np.arange(29) - ds.week.values[:, None], 0).astype(int), 1
    )
    assert_allclose(ds.weekly, earlier - ds.S, atol=1e-10)
    assert_array_equal(ds.weekly_final, ds.weekly[:, -1])


@pytest.mark.parametrize(
    "solver", [{}, {"step": 0.1}, {"method": "stiff"}, {"method": "euler", "step": 0.0005}]
)
def test_weekly_cases_as_equations(solver):
    model = WEEKLY | {"chains": {"ill": {"k": 2, "delay": 3, "inflow": "0.05 * S"}}}
    ds = cafetal.run({"model": model, "solver": solver, "parameters": {"week": 6.5}})
    right = 100 * (np.exp(-0.05 * np.maximum(ds.time - 6.5, 0)) - np.exp(-0.05 * ds.time))
    assert_allclose(ds.weekly, right, rtol=2e-5)
    assert ds.weekly_final == pytest.approx(right[-1].item(), rel=2e-5)


def test_a_models_own_name_wins_over_a_running_total():
    ds = cafetal.run({"model": DYING | {"terms": {"die_total": "2 * n"}}})
    assert_array_equal(ds.die_total, 2 * ds.n)


@pytest.mark.parametrize(
    ("model", "study", "message"),
    [
        (one_state(0, noise=1), {"solver": {"method": "rk4"}}, r'\(states.u.noise\). Use "euler_maruyama"'),
        (one_state("u(t - 1)", noise=1), {}, "No method takes lags in its rates or pulses and that noise"),
        (one_state(0, noise=1), {"analysis": "stability"}, "depends on chance"),
        (one_state("normal(0, 1)"), {}, "give a state or a flow `noise`"),
        (
            DYING,
            {"pulses": {"p": {"to": "n", "time": 1, "size": "poisson(1)"}}},
            'Use "gillespie" or "tau_leap"',
        ),
        (
            DYING,
            {"pulses": {"p": {"to": "n", "when": "poisson(1) > 0", "size": 1}}},
            "Give the days to look on",
        ),
        (DYING, {"solver": {"method": "tau_leap", "tolerance": 0.1}}, "no use for it"),
        (WEEKLY, {"solver": LEAP, "output": {"summaries": ["weekly_max"]}}, "Ask for its trajectory"),
        (
            DYING | {"flows": {"die": {"from": "n", "rate": "n", "noise": 1}}},
            {"solver": {"method": "gillespie"}},
            r'\(flows.die.noise\). Use "tau_leap"',
        ),
    ],
)
def test_what_has_no_meaning_is_refused(model, study, message):
    with pytest.raises(cafetal.InputError, match=message):
        cafetal.run({"model": model} | study)
