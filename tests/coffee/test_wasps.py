"""Duarte & Bañol (2005). The files in reference/ were computed from the integral form by another method."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cafetal
from cafetal.api import catalogue
from cafetal.api.planning import make_plan
from cafetal.api.sources import find_study

WASPS = ["stephanoderis", "nasuta", "coffea"]


def worst_error(wasp, **solver):
    reference = pd.read_csv(Path(__file__).with_name("reference") / f"borer_{wasp}.csv", index_col="day")
    ds = cafetal.run({"model": f"borer_{wasp}", "time": {"end": int(reference.index[-1])}, "solver": solver})
    found = ds[list(reference)].to_dataframe().to_numpy()
    return (np.abs(found - reference) / (reference.abs() + 1)).max(axis=None, skipna=False)


@pytest.mark.parametrize(
    ("wasp", "usual", "fine"), list(zip(WASPS, [1.2e-5, 3.1e-5, 2.4e-4], [1e-6, 1e-6, 1e-4], strict=True))
)
def test_the_reference_runs(wasp, usual, fine):
    assert worst_error(wasp) < usual
    assert worst_error(wasp, step=0.05) < fine


@pytest.mark.parametrize(("wasp", "unit"), list(zip(WASPS, [17, 11, 150], strict=True)))
def test_the_reports_runs_finish_at_the_equilibrium(wasp, unit):
    ds = cafetal.run(f"{wasp}_releases")
    assert ds.time[-1] == 100 * unit
    assert (ds.status == 0).all()
    assert min(ds.borers.min(), ds.wasps.min()) >= 0
    level = cafetal.run({"model": f"borer_{wasp}", "analysis": "stability"}).borers_eq
    np.testing.assert_allclose(ds.borers_final, level.item(), rtol=0.03)


@pytest.mark.parametrize("solver", [{}, {"step": 0.125}, {"step": 0.13}])
def test_no_ghost_wasps_between_generations(solver):
    ds = cafetal.run({"model": "borer_coffea", "time": {"end": 400}, "solver": solver})
    generation, day = np.divmod(ds.time, 44)
    assert (ds.wasps[day > 3 * (generation + 1)] == 0).all()
    assert (ds.wasps[(day > 0) & (day < 3)] > 0).all()


def test_no_ghost_borers_between_generations():
    ds = cafetal.run(
        {"model": "borer_nasuta", "parameters": {"tau_adult": 20.3, "wasps0": 0}, "time": {"end": 60}}
    )
    assert (ds.borers.sel(time=slice(21, 36)) == 0).all()
    assert (ds.pupae.sel(time=slice(57, 60)) == 0).all()
    assert (ds.borers.sel(time=slice(37, 60)) > 0).all()


def test_a_release_is_a_cohort_that_dies_at_its_own_age():
    pulses = {"release": {"to": "wasps", "time": [10, 33.3], "size": 200}}
    ds = cafetal.run(
        {"model": "borer_nasuta", "parameters": {"borers0": 0}, "pulses": pulses, "time": {"end": 70}}
    )

    def cohort(size, age):
        return size * np.exp(-0.1 / 11 * age) * (age >= 0) * (age < 26)

    np.testing.assert_allclose(
        ds.wasps, (cohort(500, ds.time) + cohort(200, ds.time - ds.release_time)).T, rtol=1e-9
    )


def test_every_stage_follows_its_closed_form_before_the_second_generation():
    stages = ["eggs", "larvae", "pupae", "young_wasps"]
    study = {"model": "borer_nasuta", "parameters": {"wasps0": 0}, "time": {"end": 36}}
    ds, mu = cafetal.run({**study, "output": {"trajectories": stages}}), 0.5 / 11
    laid, t = 1000 * 40 / 150, ds.time  # eggs, larvae and their mothers all die at the rate mu
    np.testing.assert_allclose(ds.eggs, laid * np.exp(-mu * t) * np.minimum(t, 8), rtol=1e-6)
    np.testing.assert_allclose(
        ds.larvae, laid * np.exp(-mu * t) * np.clip(t - 8, 0, 17), rtol=1e-6, atol=1e-9
    )
    np.testing.assert_allclose(ds.pupae[-1], laid * (np.exp(-25 * mu) - np.exp(-36 * mu)) / mu, rtol=1e-6)
    assert (ds.young_wasps == 0).all()


def test_k_critical_along_any_axis_order():
    for wasp, critical in zip(WASPS, [1.970391, 1.777117, 15.60469], strict=True):
        assert cafetal.run(f"{wasp}_k_scan").k_critical == pytest.approx(critical, rel=1e-6)
    parameters = {"a": [0.1, 0.2], "k": [3, 0.001, 1], "fecundity": [40 / 150, 0.01]}
    ds = cafetal.run({"model": "borer_stephanoderis", "analysis": "stability", "parameters": parameters})
    np.testing.assert_allclose(ds.k_critical, [[1.970391, np.nan]] * 2, rtol=1e-6)
    assert ds.status[0].values.tolist() == [[0, 6], [7, 6], [0, 6]]
    np.testing.assert_array_equal(ds.stable[0, :, 0], [0, np.nan, 1])


def test_the_map_holds_unstable_cases_below_k_1():
    ds = cafetal.run("stability_map")
    assert ds.growth_rate.sel(k=0.8, fecundity=1.75, method="nearest") == pytest.approx(0.00226630, abs=1e-8)


def test_every_axis_of_the_map_has_its_critical_value():
    critical = cafetal.run("stability_map").fecundity_critical.dropna("k")[0]
    edge = {"parameters.k": float(critical.k), "parameters.fecundity": float(critical)}
    assert cafetal.run("stability_map", settings=edge).growth_rate == pytest.approx(0, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("wasp", WASPS)
def test_the_roots_verdict_agrees_with_long_simulations(wasp):
    ranges = {
        "k": [0.7, 5] if wasp != "coffea" else [4, 30],
        "fecundity": [0.3, 1],
        "tau_egg": [5, 12],
        "tau_pupa": [8, 30],
        "tau_adult": [25, 150],
        "tau_wasp_young": [20, 45],
    }
    parameters = {name: {"uniform": bounds} for name, bounds in ranges.items()}
    if wasp == "nasuta":
        parameters["tau_wasp_adult"] = 35  # or the first wasps may all die before there are any pupae
    study = {"model": f"borer_{wasp}", "members": 32, "seed": 5, "parameters": parameters}
    roots = cafetal.run({**study, "analysis": "stability"})
    borers = cafetal.run(
        {**study, "time": {"end": 16_000, "save_every": 4}, "solver": {"tolerance": 1e-6, "check": False}}
    ).borers
    away = abs(borers / roots.borers_eq - 1).sel(time=slice(15_000, None)).max("time")
    clear = (abs(roots.growth_rate) > 5e-4).values
    assert clear.sum() >= 20
    assert 0 < roots.stable[clear].sum() < clear.sum()
    np.testing.assert_array_equal(away[clear] < 0.02, roots.stable[clear] == 1)


def test_coffea_passes_its_spot_check_after_a_dozen_generations():
    ds = cafetal.run({"model": "borer_coffea", "time": {"end": 600}})
    assert ds.attrs["checked_error"] < 1e-3
    # RK4 on a mesh that divides every lag creeps towards it: 2.0582e10 at 1/64, and 2.0561e10 at 1/256.
    assert ds.wasps_final == pytest.approx(2.0556e10, rel=2e-4)


@pytest.mark.parametrize("wasp", WASPS)
def test_the_equations_that_earlier_releases_stored_are_still_known(wasp):
    (former,) = catalogue.former_models(catalogue.builtin(f"borer_{wasp}"))
    studies = [{"model": model, "analysis": "stability"} for model in (former, f"borer_{wasp}")]
    assert cafetal.run(studies[0]).growth_rate == cafetal.run(studies[1]).growth_rate


def test_a_fit_of_those_equations_gives_members_to_the_built_in_model():
    (former,) = catalogue.former_models(catalogue.builtin("borer_nasuta"))
    study = {"time": {"end": 120, "save_every": 20}, "output": {"trajectories": ["borers"]}}
    counts = cafetal.run(study | {"model": "borer_nasuta"}).borers
    table = pd.DataFrame({"time": counts.time, "borers": counts * (1 + 0.01 * np.resize([1, -1], 7))})
    fit = cafetal.fit(former, table, free=["fecundity"], seed=1)
    forecast = cafetal.run(study | {"model": "borer_nasuta", "fit": fit, "members": 8, "seed": 1})
    np.testing.assert_allclose(forecast.borers.median("member"), counts, rtol=0.05)


def test_a_slow_sweep_is_shared_among_the_cores():
    assert make_plan(find_study("wasp_sweep", {})).batches >= 4
