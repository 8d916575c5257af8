"""Coordinates in which every free parameter has a like scale, and starting points spread over them."""

from collections.abc import Mapping

import numpy as np

from cafetal.analysis.fitting.predictor import Predictor
from cafetal.errors import InputError
from cafetal.ir.evaluation import evaluate
from cafetal.studies import dates
from cafetal.studies.population import Values

Range = tuple[float, float]
#: No parameter strays further than this factor from where its starts lie.
_REACH = 1e30


def straightened(u: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Moves that set out alike, but run straight in the parameters, as the valley a - b = 1 does."""
    return np.where(moves == 0, 0, np.arcsinh(np.sinh(u) + np.cosh(u) * moves) - u)


class Space:
    """A parameter is `origin + scale * sinh(u)`: logarithmic far from its bound, yet able to land on it."""

    def __init__(self, predictor: Predictor, bounds: Mapping[str, Range], size: float, first: float) -> None:
        """`size` is that of the largest observation, and `first` the time of the earliest."""
        self._first = first
        self._predictor, self.names = predictor, predictor.free
        self.whole = np.array([predictor.equations.model.parameters[name].integer for name in self.names])
        #: The bounds of each parameter, which may be infinite.
        self.limits: list[Range] = []
        self._ranges, axes = [], []
        for name in self.names:
            low, high, is_open = self._limits(name, bounds.get(name, (-np.inf, np.inf)))
            self.limits.append((low, high))
            ranges = [(max(a, low), min(b, high)) for a, b in self._likely(name, size)]
            ranges = [(a, b) for a, b in ranges if a < b]
            if np.isfinite(high - low) and (name in bounds or not ranges):
                ranges.append((low, high))
            origin = next((limit for limit in (low, high) if np.isfinite(limit)), 0.0)
            width = max(abs(origin), 1.0) * 100
            ranges = ranges or [(max(origin - width, low), min(origin + width, high))]
            gaps = np.abs(np.array(ranges) - origin)
            scale = gaps[gaps > 0].min() / 10 if gaps.all() else min(gaps[gaps > 0].min(), gaps.max() / 1000)
            if is_open and origin == 0:  # it can never be 0, so it is logarithmic all the way
                scale, low = scale / _REACH, scale / _REACH
            reach = gaps.max() * _REACH
            axes.append((origin, scale, max(low, origin - reach), min(high, origin + reach)))
            self._ranges.append(
                np.clip(ranges, max(low, origin + gaps.max() * 1e-9) if is_open else low, high)
            )
        self._origin, self._scale, self._least, self._most = np.array(axes).T
        self.low, self.high = self.coordinates(self._least), self.coordinates(self._most)
        self.default = self.coordinates(np.array([predictor.defaults[name] for name in self.names]))
        #: The middle of where the starts lie.
        self.middle = self.coordinates(np.array([[each.min(), each.max()] for each in self._ranges]).T).mean(
            0
        )

    def _limits(self, name: str, asked: Range) -> tuple[float, float, bool]:
        """The bounds, and whether the lower one is itself forbidden."""
        declared = self._predictor.equations.model.parameters[name]
        low = max(each for each in (declared.min, declared.above, asked[0]) if each is not None)
        high = min(each for each in (declared.max, declared.below, asked[1]) if each is not None)
        if declared.integer:
            low, high = np.ceil(low) + (low == declared.above), np.floor(high) - (high == declared.below)
        if not low < high:
            raise InputError(f"bounds.{name}: that leaves no room within the model's own range. Widen them.")
        return low, high, low == declared.above

    def _likely(self, name: str, size: float) -> list[Range]:
        """Where a parameter may lie: as the model says, and as the data's times and sizes suggest."""
        predictor = self._predictor
        equations, end, default = predictor.equations, predictor.end, float(predictor.defaults[name])
        declared, time = equations.model.parameters[name], equations.model.time
        if declared.units == dates.UNITS:
            return [(default - end, default + end)]
        if declared.search:
            ends = [equations.constant(f"parameters.{name}.search", text) for text in declared.search]
            low, high = sorted(map(float, evaluate(ends, predictor.defaults)))
        else:
            low, high = sorted((default / 30, default * 30)) if default else (1e-3, 1e3)
        if declared.integer:
            return [(low, high)]
        stretch = end / (time.end or 100)
        # Where readings start late, the curve's turns lie among them, and its pace is that of their span.
        span = end - self._first
        is_late = 0 < span < end / 2
        moments, paces = ([(self._first, end)] * 3, [(0.1 / span, 100 / span)]) if is_late else ([], [])
        if declared.units == time.own_units:
            return [(low, high), (low * stretch, high * stretch), (end / 30, end * 2), *moments]
        if declared.units.endswith("day-1"):
            return [(low, high), (low / stretch, high / stretch), (0.1 / end, 100 / end), *paces]
        ranges = [(low, high), (low, high), (size / 30, size * 30)]
        if not declared.search:  # nothing says what it is, so it may be a rate, a time or negative too
            ranges += [(0.1 / end, 100 / end), (end / 100, end), (low / 1000, high * 1000), *moments, *paces]
            ranges += [(-high, -low)] if declared.min is None and declared.above is None else []
        return ranges

    def coordinates(self, numbers: np.ndarray) -> np.ndarray:
        return np.arcsinh((numbers - self._origin) / self._scale)

    def numbers(self, u: np.ndarray) -> np.ndarray:
        numbers = np.clip(self._origin + self._scale * np.sinh(u), self._least, self._most)
        return np.where(self.whole, np.round(numbers), numbers)

    def values(self, u: np.ndarray) -> Values:
        return dict(zip(self.names, np.ascontiguousarray(self.numbers(u).T), strict=True))

    def slopes(self, u: np.ndarray) -> np.ndarray:
        """How fast each parameter changes with its coordinate."""
        return self._scale * np.cosh(u)

    def starts(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Each start takes every parameter from one of its likely ranges. The first is the defaults."""
        ends = np.stack([each[random.integers(len(each), size=count)].T for each in self._ranges], axis=-1)
        low, high = self.coordinates(ends)
        u = low + (high - low) * random.random(low.shape)
        u[0] = self.default
        return np.clip(u, self.low, self.high)
