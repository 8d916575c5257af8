"""Duarte & Bañol (2005): three parasitoid wasps against the borer."""

from collections.abc import Mapping
from typing import SupportsFloat

import numpy as np
import xarray as xr

import cafetal
from cafetal.reproduce.findings import Comparison, Paper, labelled

#: Each wasp's name, the stage that it attacks, and the first of its three figures.
_WASPS = {
    "stephanoderis": ("C. stephanoderis", "larvae", 5),
    "nasuta": ("P. nasuta", "pupae", 8),
    "coffea": ("P. coffea", "borers", 11),
}
_MORTALITIES = ("mu_egg", "mu_larva", "mu_pupa", "mu_adult")


def compute() -> Paper:
    paper = Paper(
        "Duarte & Bañol (2005)",
        "Wasps against the borer",
        "Its text has no computed numbers, so we test its conclusions. The equations cannot be run as "
        "printed: terms are fused or lost, one wasp has no equation, and no history is given. We "
        "run the stage "
        "balance that they come from, with the report's parameters, from newly emerged adults. Our curves "
        "therefore need not match its own.",
        {
            "Tables 1 to 3": "These life tables are measurements by others. They are the models' defaults.",
            "Figures 1 to 4": "These show the insects, with nothing to compute.",
        },
    )
    runs = {wasp: cafetal.run(f"{wasp}_releases") for wasp in _WASPS}
    _figures(paper, runs)
    _stability(paper)
    _releases(paper, runs)
    _ranking(paper, runs)
    return paper


def _equilibrium(wasp: str, **parameters: object) -> xr.Dataset:
    return cafetal.run({"model": f"borer_{wasp}", "analysis": "stability", "parameters": parameters})


def _listed(values: Mapping[str, SupportsFloat], form: str = ".4g") -> str:
    return ", ".join(f"{_WASPS[wasp][0]} {float(value):{form}}" for wasp, value in values.items())


def _figures(paper: Paper, runs: Mapping[str, xr.Dataset]) -> None:
    for wasp, (name, _, first) in _WASPS.items():
        for number, release in enumerate(runs[wasp]["wasps0"].values, first):
            figure = cafetal.plot(
                runs[wasp], at={"wasps0": release}, log=True, title=f"The borer against {name}"
            )
            paper.picture(
                f"figura_{number}",
                f"Figura {number}. {name}: {float(runs[wasp].borers0):g} borers and {release:g} "
                "wasps at the start.",
                labelled(figure, "Number of insects"),
            )


def _stability(paper: Paper) -> None:
    scans = {wasp: cafetal.run(f"{wasp}_k_scan") for wasp in _WASPS}
    for wasp, scan in scans.items():
        caption = f"Beyond the report: where stability ends for {_WASPS[wasp][0]}."
        title = f"For {_WASPS[wasp][0]}, stability ends at k = {float(scan['k_critical']):.3g}"
        paper.picture(f"k_scan_{wasp}", caption, cafetal.plot(scan, title=title))
    paper.claim(
        "The three systems are stable when k is below 1.",
        all((scan["growth_rate"].where(scan["k"] < 1, drop=True) < 0).all() for scan in scans.values()),
        "With the report's parameters, stability ends at these k: "
        f"{_listed({wasp: scan['k_critical'] for wasp, scan in scans.items()}, '.6f')}.",
    )
    grid = cafetal.run("stability_map")
    paper.picture(
        "stability_map", "Beyond the report: a life table for which the rule fails.", cafetal.plot(grid)
    )
    point = grid.sel(k=0.8, fecundity=1.75, method="nearest")
    paper.claim(
        "That is a general result: any k below 1 gives stability.",
        not (grid["growth_rate"].where(grid["k"] < 1) > 0).any(),
        f"In the stability map, k = {float(point.k):g} with fecundity {float(point.fecundity):g} "
        "has a growth "
        f"rate of {float(point.growth_rate):+.8f} a day, and cycles for ever.",
    )


def _releases(paper: Paper, runs: Mapping[str, xr.Dataset]) -> None:
    settled = {
        wasp: _equilibrium(wasp, wasps0=run["wasps0"].values)["borers_eq"] for wasp, run in runs.items()
    }
    paper.tables.append(
        Comparison(
            "Figuras 5 to 13 in numbers: adult borers",
            ["wasp", "released", "highest", "mean over the run", "at the end", "at equilibrium"],
            [
                [_WASPS[wasp][0], *map(float, row)]
                for wasp, run in runs.items()
                for row in zip(
                    run.wasps0, run.borers_max, run.borers_mean, run.borers_final, settled[wasp], strict=True
                )
            ],
        )
    )
    spreads = {
        wasp: np.ptp(run["borers_final"].values) / run["borers_final"].mean() for wasp, run in runs.items()
    }
    paper.claim(
        "The level at which the borer settles rises as fewer wasps are released.",
        all((levels.diff("wasps0") < 0).all() for levels in settled.values()),
        "Only the way to the equilibrium depends on the release. At the end, the three releases differ by: "
        f"{_listed(spreads, '.4%')}.",
    )
    best = {wasp: run["borers_mean"].idxmin() for wasp, run in runs.items()}
    paper.claim(
        "Releasing half as many wasps as there are borers works best.",
        all(best[wasp] == run["borers0"] / 2 for wasp, run in runs.items()),
        f"The release with the fewest borers on average is: {_listed(best, 'g')}.",
    )
    levels = {wasp: each[0] for wasp, each in settled.items()}
    paper.claim(
        "All three wasps hold the borer at a low level.",
        all(levels[wasp] < run["borers0"] for wasp, run in runs.items()),
        f"Adult borers at equilibrium: {_listed(levels)}.",
    )


def _ranking(paper: Paper, runs: Mapping[str, xr.Dataset]) -> None:
    own = {wasp: _equilibrium(wasp) for wasp in _WASPS}
    borer = {name: float(own["stephanoderis"][name]) for name in _MORTALITIES}
    shared = {wasp: _equilibrium(wasp, **borer) for wasp in _WASPS}
    attacked = {wasp: float(runs[wasp][stage][0, -1]) for wasp, (_, stage, _) in _WASPS.items()}
    adults, fair = ({wasp: float(each[wasp]["borers_eq"]) for wasp in _WASPS} for each in (own, shared))
    for says, levels, remark in (
        (
            "P. nasuta leaves the fewest borers, counting the stage that each wasp attacks.",
            attacked,
            " These are the levels at the end of the runs.",
        ),
        ("The same claim, counting adults.", adults, " These are the equilibria."),
        (
            "The same claim, with all three facing one borer.",
            fair,
            " The report's mortalities are per its time unit, which differs by wasp, so each faces "
            "a borer with "
            f"its own R0: {_listed({wasp: each['R0'] for wasp, each in own.items()})}. Here all "
            "face the first.",
        ),
    ):
        paper.claim(says, levels["nasuta"] == min(levels.values()), f"{_listed(levels)}.{remark}")
