"""One group's estimate as arrays: its intervals, scores, curves and bands."""

from dataclasses import dataclass, field

import numpy as np

from cafetal.analysis.fitting.bands import MOST_CURVES, band, quantiles, repeats_for
from cafetal.analysis.fitting.observations import Sample
from cafetal.analysis.fitting.options import FitOptions
from cafetal.analysis.fitting.scatter import Normal
from cafetal.analysis.fitting.uncertainty import Estimate, weights


@dataclass
class GroupFit:
    sample: Sample
    fixed: dict[str, float]
    estimate: Estimate | None = None
    failure: str = ""
    #: All but the estimates, by name or, for the observed quantities, by suffix with the quantity first.
    arrays: dict[str, np.ndarray | float] = field(default_factory=dict)


def add_scatter(estimate: Estimate, sample: Sample, scatter: Normal, options: FitOptions) -> None:
    """Give an estimate the scores, and the band for new readings, that follow from its scatter."""
    free, random = len(estimate.best), np.random.default_rng([options.seed, 1])
    fitted = scatter.points(estimate.best_curves(sample.times))
    likelihood = scatter.log_likelihood(fitted)
    estimate.scores = {"aic": 2 * (free + scatter.parameters - likelihood), "log_likelihood": likelihood}
    if not any(map(len, estimate.draws.values())):
        return
    curves = estimate.curves(
        {name: each[:MOST_CURVES] for name, each in estimate.draws.items()}, sample.times
    )
    if len(curves := curves[np.isfinite(scatter.points(curves)).all(axis=1)]):
        readings = [
            scatter.new_readings(curves, fitted, free, random) for _ in range(repeats_for(len(curves)))
        ]
        estimate.predicted = np.full((2, *sample.values.shape), np.nan)
        estimate.predicted[:, sample.seen] = band(np.concatenate(readings), options.level)


def evaluated(
    sample: Sample, fixed: dict[str, float], estimate: Estimate, times: np.ndarray, level: float, errors: str
) -> GroupFit:
    """The curves stop at the sample's last time."""
    arrays = _of_parameters(estimate, level) | estimate.scores
    covered, beyond = np.minimum(times, sample.times[-1]), np.where(times > sample.times[-1], np.nan, 0)
    if estimate.mixing:  # the parameters' medians may lie off a ridge, so these are the curves' own
        fitted = quantiles(estimate.curves(estimate.thinned(MOST_CURVES), sample.times), [0.5])[0]
    else:
        fitted, arrays["_curve"] = estimate.best_curves(sample.times), estimate.best_curves(covered) + beyond
    if any(map(len, estimate.draws.values())):
        curves = estimate.curves(
            estimate.thinned(MOST_CURVES) if estimate.mixing else estimate.draws, covered
        )
        arrays["_low"], median, arrays["_high"] = (
            quantiles(curves, [(1 - level) / 2, 0.5, (1 + level) / 2]) + beyond
        )
        arrays.setdefault("_curve", median)
    if estimate.predicted is not None:
        arrays["_predicted_low"], arrays["_predicted_high"] = estimate.predicted
    arrays |= {"_fitted": fitted, **_closeness(sample, fitted, errors == "lognormal")}
    if arrays["r_squared"] < 0.5 and errors in ("normal", "lognormal"):  # counts may rightly scatter so
        estimate.notes.append(
            "The fit explains less than half of the variance: the model may not suit these data."
        )
    arrays |= {name: extra.value for name, extra in estimate.extras.items()}
    return GroupFit(sample, fixed, estimate, arrays=arrays)


def _of_parameters(estimate: Estimate, level: float) -> dict[str, np.ndarray | float]:
    arrays: dict[str, np.ndarray | float] = {}
    for name in estimate.best:
        draws = estimate.draws.get(name, np.empty(0))
        error = arrays[f"{name}_se"] = float(
            estimate.errors.get(name, np.std(draws) if len(draws) else np.nan)
        )
        if len(draws):
            arrays[f"{name}_draws"] = draws
        if name in estimate.intervals:
            arrays[f"{name}_low"], arrays[f"{name}_high"] = estimate.intervals[name]
        elif len(draws) and np.isfinite(error):
            arrays[f"{name}_low"], arrays[f"{name}_high"] = np.quantile(
                draws, [(1 - level) / 2, (1 + level) / 2]
            )
        if estimate.mixing:
            arrays[f"{name}_ess"], arrays[f"{name}_rhat"] = estimate.mixing[name]
            arrays[f"{name}_prior"] = estimate.prior_draws[name]
    return arrays


def _closeness(sample: Sample, fitted: np.ndarray, of_logarithms: bool) -> dict[str, float]:
    seen, values, weight = sample.seen, sample.values, weights(sample)
    if of_logarithms:
        values, fitted = (np.log(np.where(seen, each, np.nan)) for each in (values, fitted))
        weight = np.sqrt(sample.weights[seen])
    counted = np.where(seen, sample.weights, 0)
    means = np.nansum(values * counted, axis=1) / np.maximum(counted.sum(axis=1), 1e-300)
    left, whole = (np.mean(((values - about)[seen] * weight) ** 2) for about in (fitted, means[:, None]))
    return {
        "r_squared": 1 - left / whole if whole else np.nan,
        "rmse": np.sqrt(left / sample.weights[seen].mean()),
    }
