"""The papers' own ways to estimate their models' parameters."""

import functools
from collections.abc import Callable

import numpy as np

from cafetal.analysis.fitting.least_squares import least_squares
from cafetal.analysis.fitting.methods import Method
from cafetal.analysis.fitting.predictor import NoFit
from cafetal.analysis.fitting.uncertainty import Estimate, Extra, Linearisation, Refit
from cafetal.studies.population import Values

Transform = Callable[[np.ndarray], np.ndarray]
#: What makes each progress curve a straight line of slope r, and the way back.
_LINES: dict[str, tuple[Transform, Transform]] = {
    "logistic": (lambda y: np.log(y / (1 - y)), lambda z: 1 / (1 + np.exp(-z))),
    "gompertz": (lambda y: -np.log(-np.log(y)), lambda z: np.exp(-np.exp(-z))),
    "monomolecular": (lambda y: -np.log1p(-y), lambda z: -np.expm1(-z)),
}
_MOST_BOUNDARIES = 30


def final_size(job: Refit) -> Estimate:
    """Eq. 9 of Mesa, Molina & Pulgarín (2017), from the last count of trees that were never infested."""
    if job.quantities != ["S"]:
        raise NoFit("observe: the final size is the last count of S. Give --observe S=COLUMN alone.")
    sample = job.sample
    escaped, initial = sample.values[0, sample.times == sample.times[-1]].mean(), job.predictor.defaults["S0"]
    if not 0 < escaped < initial:
        raise NoFit(
            f"line {sample.lines[-1]}: the last S is {escaped:g}, and must lie between 0 and "
            f"S0 = {initial:g}. Mend it, or give --fix S0=NUMBER."
        )
    best = {"S_inf": np.array([escaped])}
    job.predictor.settle(best, sample.times)
    beta = Extra(job.predictor.completed(best)["beta"][0], "day-1", "infestation rate, from the final size")
    note = "This takes the infestation to be over at the last count, and alpha to be known."
    return Estimate({"S_inf": escaped}, job.predictor.curves, notes=[note], extras={"beta": beta})


def linearised(job: Refit) -> Estimate:
    """A straight line through the transformed proportions, for each of the three curves."""
    own, observed = job.predictor.equations.model.name, job.sample.values[0]
    inside = (observed > 0) & (observed < 1)
    times, observed = job.sample.times[inside], observed[inside]
    if len(times) < 3 or not np.ptp(times) or not np.ptp(observed):
        raise NoFit("a line needs three differing values strictly between 0 and 1. Use least squares.")
    design = np.column_stack([np.ones_like(times), times])
    regress, rows = np.linalg.pinv(design), []
    for forth, back in _LINES.values():
        line = regress @ forth(observed)
        fitted = design @ line
        rows.append(
            [back(line[0]), line[1], _explained(forth(observed), fitted), _explained(observed, back(fitted))]
        )
    forth, back = _LINES[own]
    line = regress @ forth(observed)
    local = Linearisation(design, forth(observed) - design @ line)
    lines = line + local.replicates(job.bootstrap, job.random) @ regress.T

    def curves(values: Values, at: np.ndarray) -> np.ndarray:
        return back(forth(values["y0"])[:, None] + values["r"][:, None] * at)[:, None]

    slope = np.diff(back(line[0] + np.array([-1e-6, 1e-6])))[0] / 2e-6
    estimate = Estimate(
        {"y0": float(back(line[0])), "r": line[1]},
        curves,
        {"y0": local.errors[0] * slope, "r": local.errors[1]},
        {"y0": back(lines[:, 0]), "r": lines[:, 1]},
    )
    _rank(estimate, np.array(rows))
    if not inside.all():
        estimate.notes.append(f"Values of 0 or 1 have no transform, and were left out: {(~inside).sum()}.")
    return estimate


def _explained(observed: np.ndarray, fitted: np.ndarray) -> float:
    return float(1 - np.mean((observed - fitted) ** 2) / np.var(observed))


def _rank(estimate: Estimate, rows: np.ndarray) -> None:
    """Each line has its own scale, so the curves are ranked on the proportions themselves."""
    names, order = tuple(_LINES), np.argsort(-rows[:, 3])
    for (key, units, doc), values in zip(
        (
            ("y0", "1", "infection at the start"),
            ("r", "day-1", "infection rate"),
            ("line_r_squared", "1", "R squared of the straight line"),
            ("r_squared", "1", "R squared of the proportions"),
            ("rank", "1", "rank by R squared of the proportions"),
        ),
        (*rows.T, np.argsort(order) + 1.0),
        strict=True,
    ):
        estimate.extras[f"curve_{key}"] = Extra(values, units, f"each curve's {doc}", "curve", names)
    estimate.notes += [
        f"{place}. {names[i]}: r {rows[i, 1]:.7g}, R2 {rows[i, 3]:.4f} (of its line, {rows[i, 2]:.4f})"
        for place, i in enumerate(order, 1)
    ]


def phase_lines(job: Refit) -> Estimate:
    """Montoya & Sierra (1993): K is the slope of the linear phase, and the curve starts at the first reading.

    They place the phases by eye. Here every pair of observation times is tried, and the closest curve wins.
    """
    times, observed = job.sample.times, job.sample.values[0]
    marks = np.unique(np.quantile(times, np.linspace(0, 1, _MOST_BOUNDARIES), method="nearest"))
    marks = marks if len(set(times)) > _MOST_BOUNDARIES else np.unique(times)
    first, last = (marks[each] for each in np.triu_indices(len(marks), 2))
    within = (times >= first[:, None]) & (times <= last[:, None])
    centred = within * (times - (within @ times / within.sum(axis=1))[:, None])
    slopes = centred / (centred**2).sum(axis=1, keepdims=True)

    def closest(values: np.ndarray) -> dict[str, float]:
        rate = np.maximum(slopes @ values, 0)
        initial = np.clip(values[times == times[0]].mean(), 0, 1) * np.exp(-rate * times[0])
        trials = {"y0": initial, "K": rate, "t1": first, "t2": last}
        best = job.scatter.costs(job.predictor.curves(trials, times)[:, 0], values).argmin()
        return {name: each[best] for name, each in trials.items()}

    if not first.size or not (best := closest(observed))["K"] > 0:
        raise NoFit("no three observation times show a rise. Choose a season's rise with --start and --end.")
    fitted = job.predictor.curves({name: np.array([value]) for name, value in best.items()}, times)[0, 0]
    local = Linearisation(np.column_stack([np.ones_like(times), times]), observed - fitted)
    draws = [closest(fitted + errors) for errors in local.replicates(job.bootstrap, job.random)]
    return Estimate(
        best,
        job.predictor.curves,
        errors={"y0": np.nan},
        notes=["y0 is the first reading, taken as exact."],
        draws={name: np.array([each[name] for each in draws]) for name in best},
    )


METHODS = {
    "final_size": Method(final_size, free=("S_inf",), spare_points=0),
    "erlang": Method(
        functools.partial(least_squares, rounded="k"), free=("k", "DEL", "A"), last_time="B", any_errors=True
    ),
    "linearised": Method(linearised, free=("y0", "r")),
    "phases": Method(phase_lines, free=("y0", "K", "t1", "t2")),
}
