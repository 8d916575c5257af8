"""Simulated readings in a study, and the checks of [observe]."""

import numpy as np
import pytest

import cafetal

CAUGHT = {"mean": "rho * new(x)", "errors": "negative_binomial", "dispersion": "k"}


def model(**observe):
    return {
        "parameters": {"r": 0.3, "rho": 0.5, "k": 4},
        "states": {"x": {"initial": 50, "rate": "r * x"}},
        "observe": observe or {"caught": CAUGHT},
    }


def run(model, members=4000, **more):
    return cafetal.run(
        {"model": model, "members": members, "seed": 1, "time": {"end": 6, "save_every": 2}, **more}
    )


def test_new_counts_have_the_declared_mean_and_variance():
    result = run(model())
    caught, mean = result["caught"].values, 0.5 * np.diff(50 * np.exp(0.3 * np.arange(0, 7, 2)))
    assert not caught[:, 0].any() and (caught == caught.round()).all()
    np.testing.assert_allclose(caught[:, 1:].mean(axis=0), mean, rtol=0.03)
    np.testing.assert_allclose(caught[:, 1:].var(axis=0), mean + mean**2 / 4, rtol=0.1)
    assert abs(np.corrcoef(caught[:, 1], caught[:, 2])[0, 1]) < 0.05
    np.testing.assert_allclose(result["caught_ensemble_mean"], caught.mean(axis=0))


def test_readings_follow_from_the_seed_and_the_member_alone():
    whole, few = (
        run(model())["caught"],
        run(model(other={"mean": "x", "sd": 1}, caught=CAUGHT), only=[7, 3001]),
    )
    np.testing.assert_array_equal(few["caught"], whole[[7, 3001]])
    assert not np.array_equal(run(model(), seed=2)["caught"], whole)


def test_new_works_inside_any_equation():
    seen = {"mean": "sqrt(new(x * x)) + x(t - 1) * (t > 3)", "sd": "1e-9 * x"}
    x = 50 * np.exp(0.3 * np.arange(0, 7, 2))
    exact = np.sqrt(np.diff(x**2)) + x[1:] * np.exp(-0.3) * [0, 1, 1]
    np.testing.assert_allclose(run(model(seen=seen), 2)["seen"][0, 1:], exact, rtol=1e-6)


def test_a_member_whose_readings_cannot_be_drawn_has_failed():
    with pytest.warns(cafetal.ResultWarning):
        result = run(model(), 20, parameters={"r": {"uniform": [-0.3, 0.3]}})
    np.testing.assert_array_equal(result["status"] != 0, result["r"] < 0)
    np.testing.assert_array_equal(result["x_final"].isnull(), result["r"] < 0)


def test_each_call_of_a_prepared_study_draws_from_its_own_values():
    study = {"model": model(seen={"mean": "rho * x", "sd": 1e-9}), "time": {"end": 1, "save_every": 1}}
    solve = cafetal.prepare(study | {"output": {"trajectories": ["seen"]}}, vary=["rho"])
    for rho in (0.1, 0.2, 0.3):
        assert solve(rho=np.array([rho]))["seen"][0, 0] == pytest.approx(50 * rho)


@pytest.mark.parametrize(
    ("observe", "message"),
    [
        ({"x": {"mean": "x", "sd": 1}}, 'already used.*column = "x"'),
        ({"y": {"mean": "x"}}, "observe.y.sd: normal errors need it"),
        ({"y": {"mean": "x", "sd": -1}}, "observe.y.sd: it must be above 0"),
        ({"y": {"mean": "x", "errors": "poison"}}, 'Did you mean "poisson"'),
        ({"y": {"mean": "x", "errors": "poisson", "sd": 1}}, "observe.y.sd: poisson errors have none"),
        ({"y": {"mean": "new(z)", "sd": 1}}, 'observe.y.mean.*nothing is named "z"'),
        ({"y": {"mean": "new(r)", "sd": 1}}, "r does not change"),
        ({"y": {"mean": "new(new(x))", "sd": 1}}, "new takes one quantity"),
        ({"y": {"mean": "x(new(x))", "sd": 1}}, "cannot take new"),
    ],
)
def test_a_wrong_entry_is_refused(observe, message):
    with pytest.raises(cafetal.InputError, match=message):
        run(model(**observe))


def test_a_model_in_python_checks_its_observations_at_once():
    with pytest.raises(cafetal.InputError, match=r"observe\.seen\.mean"):
        cafetal.Model(states={"u": {"initial": 1, "rate": "-u"}}, observe={"seen": {"mean": "v", "sd": 1}})
