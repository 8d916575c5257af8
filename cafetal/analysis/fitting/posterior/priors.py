"""Priors as maps from standard normal numbers, so that a sampler sees one prior whatever was declared.

A prior's numbers may name other priors. Those that are no parameter of the model are *hyperparameters*.
"""

import graphlib
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from scipy import special, stats

from cafetal.errors import InputError, suggest
from cafetal.models.declaration import Parameter
from cafetal.studies import dates, distributions, scipy_draws
from cafetal.studies.population import Values

#: SciPy's distribution for each kind, and its arguments from a study's numbers.
_LAWS: dict[str, tuple[Any, Callable[..., tuple[Any, ...]]]] = {
    "uniform": (stats.uniform, lambda low, high: (low, high - low)),
    "loguniform": (stats.loguniform, lambda low, high: (low, high)),
    "normal": (stats.norm, lambda mean, sd: (mean, sd)),
    "lognormal": (stats.lognorm, lambda mean, sd: (sd, 0, np.exp(mean))),
    "beta": (stats.beta, lambda a, b: (a, b)),
    "gamma": (stats.gamma, lambda shape, scale: (shape, 0, scale)),
    "weibull": (stats.weibull_min, lambda shape, scale: (shape, 0, scale)),
    "triangular": (stats.triang, lambda low, mode, high: ((mode - low) / (high - low), low, high - low)),
    "integers": (stats.randint, lambda low, high: (low, high + 1)),
}
_LEAST_MASS = 1e-6
#: A value further out than this cannot be mapped back accurately.
_FARTHEST = 7.0


def names_in(given: object) -> list[str]:
    """The priors that this one's numbers name."""
    lists = [each for each in given.values() if isinstance(each, list)] if isinstance(given, dict) else []
    return [each for listed in lists for each in listed if isinstance(each, str) and each.isidentifier()]


class Prior:
    """It is cut to the parameter's range and to `bounds`."""

    def __init__(
        self, name: str, given: object, declared: Parameter, bounds: tuple[float, float], medians: Values
    ) -> None:
        """`medians` has those of the priors that it names, at which it is checked."""
        field, self.parents = f"priors.{name}", names_in(given)
        if not isinstance(given, dict):
            raise InputError(
                f"{field}: give a distribution, as in {{ uniform = [0, 1] }}. To hold it, use --fix."
            )
        typical = {
            key: [float(medians[each]) if each in self.parents else each for each in listed]
            for key, listed in given.items()
            if isinstance(listed, list)
        }
        parsed = distributions.parse(field, given | typical, declared.units == dates.UNITS)
        if not isinstance(parsed, distributions.Distribution):
            raise InputError(f"{field}: that is a grid. Give a distribution, as in {{ uniform = [0, 1] }}.")
        self._parsed = parsed
        written = () if parsed.frozen else given[parsed.kind]
        self._numbers = [
            old if old in self.parents else new for old, new in zip(written, parsed.numbers, strict=True)
        ]
        self._law = parsed.frozen or _LAWS[parsed.kind][0]
        self.is_discrete = scipy_draws.is_discrete(parsed.frozen.dist if parsed.frozen else self._law)
        if declared.integer and not self.is_discrete:
            raise InputError(
                f"{field}: {name} is a whole number. Give it a prior such as integers = [1, 20]."
            )
        above = None if declared.above is None else np.nextafter(declared.above, np.inf)
        below = None if declared.below is None else np.nextafter(declared.below, -np.inf)
        self._low = max(each for each in (parsed.low, bounds[0], declared.min, above) if each is not None)
        self._high = min(each for each in (parsed.high, bounds[1], declared.max, below) if each is not None)
        self._typical_tails = self._tails(self._arguments(medians))
        if not 1 - sum(self._typical_tails) >= _LEAST_MASS:
            raise InputError(
                f"{field}: it has no width within the range that {name} may take. Move or widen it."
            )
        self._is_cut = bool(
            np.isfinite(self._high) or self._low > (1e-300 if parsed.kind == "lognormal" else -np.inf)
        )

    def _given(self, values: Values) -> list[Any]:
        return [values[each] if isinstance(each, str) else np.float64(each) for each in self._numbers]

    def _arguments(self, values: Values) -> tuple[Any, ...]:
        with np.errstate(all="ignore"):
            return () if self._parsed.frozen else _LAWS[self._parsed.kind][1](*self._given(values))

    def _tails(self, arguments: tuple[Any, ...]) -> tuple[Any, Any]:
        """The probabilities that are cut off below and above."""
        low = math.ceil(self._low) - 1 if self.is_discrete and np.isfinite(self._low) else self._low
        with np.errstate(all="ignore"):
            return self._law.cdf(low, *arguments), self._law.sf(self._high, *arguments)

    def value(self, z: np.ndarray, values: Values) -> np.ndarray:
        """NaN where the priors that it names make no distribution."""
        if self._parsed.kind in ("normal", "lognormal") and not self._is_cut:
            mean, sd = self._given(values)
            normal = mean + np.where(sd > 0, sd, np.nan) * z
            return normal if self._parsed.kind == "normal" else np.exp(normal)
        arguments = self._arguments(values)
        below, above = self._tails(arguments) if self.parents else self._typical_tails
        # Each half is taken from its own end, which keeps the digits of both tails.
        lower = z < 0
        tail = np.where(lower, below, above) + (1 - below - above) * np.maximum(
            special.ndtr(-np.abs(z)), 1e-300
        )
        found = np.empty(tail.shape)
        for half, quantile in ((lower, self._law.ppf), (~lower, self._law.isf)):
            own = [np.broadcast_to(each, z.shape)[half] if np.ndim(each) else each for each in arguments]
            found[half] = quantile(tail[half], *own)
        return np.clip(found, self._low, self._high)

    def inverse(self, value: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The normal number that gives `value`, and the log-density there. For a continuous prior."""
        arguments = self._arguments(values)
        below, above = self._tails(arguments)
        mass = 1 - below - above
        z = special.ndtri((self._law.cdf(value, *arguments) - below) / mass)
        return z, np.where(np.abs(z) < _FARTHEST, self._law.logpdf(value, *arguments) - np.log(mass), np.nan)


def hyperparameters(priors: Mapping[str, object], parameters: Collection[str]) -> list[str]:
    named = {parent: name for name, given in priors.items() for parent in names_in(given)}
    for parent in named.keys() - priors.keys():
        raise InputError(f'priors.{named[parent]}: "{parent}" has no prior. Give it one, or write a number.')
    for name in priors.keys() - named.keys() - set(parameters):
        raise InputError(f"priors.{name}: the model has no such parameter. {suggest(name, parameters)}")
    return [name for name in priors if name not in parameters]


class Priors:
    """Of all the free parameters. Normal numbers are `shared` (member, s) and `own` (member, group, o)."""

    def __init__(
        self,
        given: Mapping[str, object],
        declared: Mapping[str, Parameter],
        bounds: Mapping[str, tuple[float, float]],
        shared: Collection[str],
        hyper: Collection[str],
    ) -> None:
        self.names = list(given)
        self.shared, self.own = (
            [name for name in given if (name in shared) is kind] for kind in (True, False)
        )
        try:
            order = list(
                graphlib.TopologicalSorter({name: names_in(given[name]) for name in given}).static_order()
            )
        except graphlib.CycleError as error:
            raise InputError(
                f"priors: they name each other in a circle: {', '.join(error.args[1])}."
            ) from None
        self._priors, medians = dict[str, Prior](), dict[str, np.ndarray]()
        for name in order:
            prior = Prior(name, given[name], declared[name], bounds.get(name, (-np.inf, np.inf)), medians)
            for parent in (each for each in prior.parents if name in shared and each not in shared):
                raise InputError(
                    f"priors.{name}: it is shared, but names {parent}, which is not. Share both."
                )
            self._priors[name], medians[name] = prior, prior.value(np.zeros(1), medians)[0]
        self._children = [name for name in order if self._priors[name].parents and name not in hyper]
        can_recentre = not any(self._priors[name].is_discrete for name in self._children)
        #: The shared columns that can move while every parameter of the model keeps its value.
        self.recentring = [at for at, name in enumerate(self.shared) if name in hyper and can_recentre]

    def _column(self, name: str, shared: np.ndarray, own: np.ndarray) -> np.ndarray:
        """A view, as (member, group or 1)."""
        return (
            shared[:, self.shared.index(name), None]
            if name in self.shared
            else own[..., self.own.index(name)]
        )

    def _values(self, shared: np.ndarray, own: np.ndarray, held: Values) -> Values:
        values: Values = {}
        for name, prior in self._priors.items():
            values[name] = (
                held[name] if name in held else prior.value(self._column(name, shared, own), values)
            )
        return values

    def numbers(self, shared: np.ndarray, own: np.ndarray) -> np.ndarray:
        """The parameters, as (member, group, parameter)."""
        values = self._values(shared, own, {})
        return np.stack([np.broadcast_to(values[name], own.shape[:2]) for name in self.names], axis=-1)

    def recentred(
        self, shared: np.ndarray, own: np.ndarray, moved: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With the hyperparameters as in `moved`: the normal numbers that keep the model's parameters as they
        are, and the change in their log prior density."""
        old = self._values(shared, own, {})
        hyper = {self.shared[at] for at in self.recentring}
        new = self._values(moved, own, {name: each for name, each in old.items() if name not in hyper})
        moved, own, change = moved.copy(), own.copy(), np.zeros(len(shared))
        for name in self._children:
            prior = self._priors[name]
            self._column(name, moved, own)[...], density = prior.inverse(old[name], new)
            change += (density - prior.inverse(old[name], old)[1]).sum(axis=1)
        return moved, own, change
