"""Profile likelihoods: the best that the other parameters can do, at each value of one."""

from typing import NamedTuple

import numpy as np

from cafetal.analysis.fitting import open_ended
from cafetal.analysis.fitting.likelihood.scoring import Climb, Effort, Scoring
from cafetal.analysis.fitting.uncertainty import PROFILE_POINTS, Profile

#: The walk aims to pass the interval's end at this step.
_STEPS_TO_THE_END = 8
_LONGEST_STEP, _REFINEMENTS = 3.0, 5
_EFFORT = Effort(100, 1e-6)


class Point(NamedTuple):
    u: np.ndarray  # (group, parameter)
    height: float


def profile(scoring: Scoring, best: Climb, index: int, error: float, level: float) -> Profile:
    """Walk both ways from the top, each refit starting from those before. `error` is in coordinates."""
    space, top = scoring.space, Point(best.u[0], float(best.total[0]))
    walker = _Walker(scoring, index, top, level)
    below, above = walker.walk(-1, error), walker.walk(1, error)
    points = [*below[:0:-1], *above]
    values = np.array([space.numbers(each.u[0])[index] for each in points])
    ends = walker.end(below, space.limits[index][0]), walker.end(above, space.limits[index][1])
    return Profile(values, np.array([each.height for each in points]), ends)


class _Walker:
    def __init__(self, scoring: Scoring, index: int, top: Point, level: float) -> None:
        self._scoring, self._index, self._top = scoring, index, top
        self._along = np.arange(top.u.shape[1]) == index
        self._wanted = np.sqrt(open_ended.threshold(level))

    def _root(self, point: Point) -> float:
        """Of the rise in the deviance. It is nearly linear in the parameter."""
        return float(np.sqrt(np.clip(2 * (self._top.height - point.height), 0, 100)))

    def _refit(self, place: float, *guesses: np.ndarray) -> Point:
        found = self._scoring.climb(np.where(self._along, place, guesses), _EFFORT, ~self._along)
        return Point(found.u[found.total.argmax()], float(found.total.max()))

    def walk(self, side: int, error: float) -> list[Point]:
        space, index, stride = self._scoring.space, self._index, self._wanted / _STEPS_TO_THE_END
        points, step, trend = [self._top], min(stride * error, 1.0), np.zeros_like(self._top.u)
        while len(points) <= PROFILE_POINTS // 2 and self._root(points[-1]) < 2 * self._wanted:
            last = points[-1]
            place = np.clip(last.u[0, index] + side * step, space.low[index], space.high[index])
            if not (moved := abs(place - last.u[0, index])):
                break
            points.append(self._refit(place, last.u, last.u + trend * moved))
            trend, gained = (points[-1].u - last.u) / moved, self._root(points[-1]) - self._root(last)
            step = min(step * np.clip(stride / max(gained, 1e-9), 0.5, 4), _LONGEST_STEP)
        return points

    def end(self, points: list[Point], limit: float) -> float:
        """The end of the interval, by regula falsi. If the walk never left the interval, it is `limit`."""
        after = next((at for at, each in enumerate(points) if self._root(each) > self._wanted), None)
        if after is None:
            return limit
        inside, outside = points[after - 1], points[after]
        for _ in range(_REFINEMENTS):
            fraction = (self._wanted - self._root(inside)) / (self._root(outside) - self._root(inside))
            guess = inside.u + fraction * (outside.u - inside.u)
            point = self._refit(guess[0, self._index], guess, inside.u)
            inside, outside = (inside, point) if self._root(point) > self._wanted else (point, outside)
        return float(self._scoring.space.numbers(guess[0])[self._index])
