"""From each group's parameters and their draws to its curves, and to its band for new readings."""

import functools

import numpy as np

from cafetal.analysis.fitting.bands import MOST_CURVES, band, repeats_for
from cafetal.analysis.fitting.likelihood.function import Block, Likelihood, Moments
from cafetal.analysis.fitting.options import FitOptions
from cafetal.analysis.fitting.uncertainty import Estimate
from cafetal.analysis.fitting.workers import Workers
from cafetal.studies.population import Values

#: The power of a factor on the variance that multiplies each family's parameter.
_POWERS = {"sd": 0.5, "log_sd": 0.5, "dispersion": -1.0}


def drawn(moments: list[Moments], widening: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Readings (draw, series, row), with each variance multiplied by `widening` (draw, series).

    A row that stands for several counts gets their mean.
    """
    readings = []
    for (family, mean, parameter, repeats), factor in zip(moments, widening.T, strict=True):
        parameter = parameter * factor[:, None] ** _POWERS.get(family.key or "", 0.0)
        repeats = np.where(repeats > 0, repeats, 1.0)
        if family.key == "size":
            size = np.maximum(np.round(parameter * repeats), 1)
            readings.append(family.draw(random, mean, size) * parameter / size)
        else:
            readings.append(family.draw(random, mean * repeats, parameter * repeats) / repeats)
    return np.stack(readings, axis=1)


def estimates(
    likelihood: Likelihood,
    best: np.ndarray,
    draws: np.ndarray,
    options: FitOptions,
    workers: Workers,
    widening: np.ndarray | None = None,
) -> list[Estimate]:
    """From parameters (group, parameter) and (draw, group, parameter).

    With the `widening` of a bootstrap, new readings have the best fit's errors, widened as a replicate's are.
    """
    blocks = [
        Block([sample], each.series, each.predictor) for each in likelihood.blocks for sample in each.samples
    ]

    def estimate(group: int) -> Estimate:
        block, own = blocks[group], draws[:, group]
        found = Estimate(
            dict(zip(likelihood.names, best[group].tolist(), strict=True)),
            functools.partial(_curves, block),
            draws=likelihood.named(own),
        )
        if len(own):
            chosen = np.arange(0, len(own), -(-len(own) // MOST_CURVES))
            moments = block.moments(likelihood.named(own[chosen, None]))
            factors = np.ones((len(chosen), len(moments))) if widening is None else widening[chosen]
            if widening is not None:
                at_best = block.moments(likelihood.named(best[None, group, None]))
                moments = [
                    each._replace(parameter=top.parameter) for each, top in zip(moments, at_best, strict=True)
                ]
            random = np.random.default_rng([options.seed, group])
            readings = np.concatenate(
                [drawn(moments, factors, random) for _ in range(repeats_for(len(chosen)))]
            )
            found.predicted = band(readings / block.wholes, options.level)
        return found

    return workers.for_groups(estimate, range(len(blocks)))


def _curves(block: Block, values: Values, times: np.ndarray) -> np.ndarray:
    """(member, series, time) on the readings' scale. What is new has no curve before the first reading."""
    sample, columns = block.samples[0], {name: each[:, None] for name, each in values.items()}
    before = sample.before(times).round() if block.predictor.equations.discrete else sample.before(times)
    found, curves = block.evaluate(columns, np.zeros(len(times), int), times, before), []
    for series, (mean, parameter) in zip(block.series, found, strict=True):
        curve = mean * parameter if series.family.key == "size" else mean
        curves.append(np.where(series.has_changes & (times < sample.visits[0]), np.nan, curve))
    return np.stack(curves, axis=1)
