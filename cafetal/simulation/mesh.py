"""Choose each member's even mesh for Taylor's method: a step that divides its lags and its stop times.

The longest such step is its *unit*. A member that errs too much there is run again with the unit in more
parts. All this follows from the member's own values, so its result does not depend on its neighbours.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cafetal.compiler.program import Program
from cafetal.ir.evaluation import evaluate
from cafetal.kernels.clock import SLACK
from cafetal.simulation.retries import SolverAttempt
from cafetal.simulation.schedule import Schedule
from cafetal.studies.population import Values, of_members

#: The name of a member's unit among its values.
UNIT = "mesh unit"
#: The parts that a unit may have. They are few, so that many members share each.
_PARTS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40, 50, 64])
#: A member that needs more has sharp turns, which steps of its own length pass sooner.
_MOST_PARTS = 25
#: A mesh is refined by this much more than its first failure asks for, since worse may follow.
_MARGIN = 1.1
#: A unit is at least this fraction of the shortest lag, or without lags of the time between knots.
_MOST_IN_A_LAG, _MOST_BETWEEN_KNOTS = 32, 2
#: Steps in the longest lag, times the states that are read with a lag.
_MOST_RECORDS = 2**15


class Meshes:
    """For a spot check they may be `finer`, so that it seldom needs another kernel."""

    def __init__(self, program: Program, schedule: Schedule, finer: bool) -> None:
        self._program, self._schedule = program, schedule
        self._most_parts = _PARTS[-1] if finer else _MOST_PARTS

    def units(self, values: Values, valid: np.ndarray, pauses: Sequence[float]) -> np.ndarray:
        schedule, units = self._schedule, np.zeros(len(valid))
        members = np.flatnonzero(valid)
        for first in range(0, len(members), schedule.group_size):
            chosen = members[first : first + schedule.group_size]
            own = of_members(values, chosen, len(valid))
            units[chosen] = _common_units(
                self._read_lags(own), schedule.stop_times(own, pauses), schedule.knot_interval, schedule.reach
            )
        return np.asarray(units[0]) if units.min() == units.max() else units

    def parts(self, wanted: np.ndarray, values: Values) -> np.ndarray:
        """No fewer than are wanted, or 0 for a member that must take steps of its own length."""
        longest = np.max(np.broadcast_arrays(0.0, *self._read_lags(values)), axis=0)
        parts = np.append(_PARTS, 0)[_place_among_parts(wanted)]
        fits = parts * longest * self._program.stored < _MOST_RECORDS * values[UNIT]
        return np.where(fits & (parts <= self._most_parts), parts, 0)

    def refined(
        self, attempt: SolverAttempt, values: Values, members: np.ndarray, factors: np.ndarray
    ) -> list[tuple[np.ndarray, SolverAttempt]]:
        """The next attempts of these members."""
        wanted = _wanted_parts(attempt.parts, factors[members])
        parts = self.parts(wanted, of_members(values, members, len(factors)))
        return [
            (members[parts == each], attempt.on_mesh(int(each)))
            for each in np.flatnonzero(np.bincount(parts))
        ]

    def choices(self, first: int, values: Values) -> "MeshChoices":
        """For members that have the same lags and stop times."""
        one = {name: each[:1] if each.ndim else each for name, each in values.items()}
        return MeshChoices(first, np.append(self.parts(_PARTS, one), 0))

    def _read_lags(self, values: Values) -> list[np.ndarray]:
        """With 0 for those that the rings do not serve."""
        schedule, lags = self._schedule, evaluate(self._program.lags, values)
        return [np.where((lag > schedule.instant) & (lag <= 1.5 * schedule.end), lag, 0.0) for lag in lags]


class MeshChoices(NamedTuple):
    """What `Meshes` would choose, worked out once for many calls."""

    first: int
    taken: np.ndarray  # in place of each of the usual numbers of parts, and of any more

    def refined(self, parts: int, factors: np.ndarray) -> np.ndarray:
        return self.taken[_place_among_parts(_wanted_parts(parts, factors))]


def _wanted_parts(parts: int, factors: np.ndarray) -> np.ndarray:
    """A mesh that is far too coarse overstates the factor by which it must be refined."""
    return np.maximum(parts * np.fmin(_MARGIN * factors, 4), parts + 1)


def _place_among_parts(wanted: np.ndarray) -> np.ndarray:
    return _PARTS.searchsorted(wanted * (1 - SLACK))


def _common_units(
    lags: Sequence[np.ndarray], stop_times: np.ndarray, knot_interval: float, reach: float
) -> np.ndarray:
    """For each member, or one for all. It is 0 where there is none. A lag that is not read must be 0."""
    count = max([len(stop_times), *map(np.size, lags)])
    lengths = np.array([np.broadcast_to(lag, count) for lag in lags]).reshape(len(lags), count).T
    shortest = np.where(lengths > 0, lengths, np.inf).min(axis=1, initial=np.inf)
    spans = np.where(shortest < np.inf, shortest, knot_interval)
    most = np.where(shortest < np.inf, _MOST_IN_A_LAG, _MOST_BETWEEN_KNOTS) * (spans < np.inf)
    early = np.where(stop_times < stop_times[:, -1:], stop_times, 0.0)  # the end need not lie on the mesh
    units = np.zeros(count)
    for parts in range(1, most.max() + 1):
        if not (members := np.flatnonzero((units == 0) & (parts <= most))).size:
            break
        members = members[_divides(spans[members] / parts, lengths[members], 0.0)]
        distinct, which = np.unique(spans[members] / parts, return_inverse=True)
        if len(early) == 1:
            members = members[_divides(distinct, early, reach)[which]]
        else:
            members = members[_divides(distinct[which], early[members], reach)]
        units[members] = spans[members] / parts
    return units


def _divides(units: np.ndarray, times: np.ndarray, reach: float) -> np.ndarray:
    nearest = np.round(times / units[:, None]) * units[:, None]
    return (np.abs(times - nearest) <= (times + reach) * (SLACK / 64)).all(axis=1)
