"""The bootstrap particle filter (Gordon, Salmond & Smith 1993), for many members at once.

Each member has its own run for each *particle*. The kernel stops at a reading, the particles are weighted by
its density, and each lane goes on as a copy of a particle that is drawn by those weights. A lane keeps its
own random numbers, so copies part at once.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cafetal.analysis.filtering.readings import Readings
from cafetal.kernels.launch import Pauses
from cafetal.kernels.status import Status
from cafetal.models.observations import ObservationEquation, curves_of
from cafetal.simulation.integrator import Integrator
from cafetal.studies import sampling
from cafetal.studies.population import RANDOM_SEED, Values

#: So many particles stay in the processor's cache from one reading to the next.
_AT_ONCE = 2**14


class Filtered(NamedTuple):
    """For each member."""

    log_likelihood: np.ndarray
    fewest: np.ndarray  # the least effective number of particles at any visit
    hardest: np.ndarray  # the first visit that had that
    status: np.ndarray


def run_filter(
    integrator: Integrator,
    series: Mapping[str, ObservationEquation],
    readings: Readings,
    particles: int,
    values: Values,
    valid: np.ndarray,
) -> Filtered:
    parts, at_once = [], max(1, _AT_ONCE // particles)
    for first in range(0, len(valid), at_once):
        chosen = slice(first, first + at_once)
        own = {name: each[chosen] if each.ndim else each for name, each in values.items()}
        parts.append(
            _Filter(series, readings, particles, own, len(valid[chosen])).run(integrator, valid[chosen])
        )
    return Filtered(*map(np.concatenate, zip(*parts, strict=True)))


class _Filter:
    def __init__(
        self,
        series: Mapping[str, ObservationEquation],
        readings: Readings,
        particles: int,
        values: Values,
        count: int,
    ) -> None:
        self._series, self._readings, self._particles, self._values = series, readings, particles, values
        self._rows = {curve: row for row, curve in enumerate(curves_of(series.values()))}
        self._keys = (np.broadcast_to(values.get(RANDOM_SEED, 0.0), count) * 2.0**52).astype(np.uint64)
        self._total, self._fewest, self._hardest = np.zeros(count), np.zeros(count), np.zeros(count, int)
        self._undefined = np.zeros(count, bool)

    def run(self, integrator: Integrator, valid: np.ndarray) -> Filtered:
        size = self._particles
        values = {name: np.repeat(each, size) if each.ndim else each for name, each in self._values.items()}
        keys = np.ravel(self._keys[:, None] + np.arange(size, dtype=np.uint64))
        values[RANDOM_SEED] = sampling.uniforms("random", 0, "particles", 0, keys, 0)
        pauses = Pauses(self._readings.visits.tolist(), self._visit, size)
        statuses = integrator.integrate(values, np.repeat(valid, size), pauses=pauses).status
        status = statuses.reshape(-1, size).max(axis=1)
        status[self._undefined & (status == Status.OK)] = Status.BLEW_UP
        total, fewest = (np.where(status, np.nan, each) for each in (self._total, self._fewest))
        return Filtered(total, fewest, self._hardest, status)

    def _visit(self, time: float, lanes: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """`rows` has each lane's ending, and then its curves. Gives each lane's ancestor."""
        size, visit = self._particles, int(np.searchsorted(self._readings.visits, time))
        members, now = lanes[::size] // size, rows[1:].reshape(-1, len(lanes) // size, size)
        if not visit:  # a member that needs another attempt starts again
            self._total[members], self._fewest[members], self._undefined[members] = 0.0, size, False
            self._before = now
        logs = self._log_weights(visit, members, now)
        self._undefined[members] |= np.isnan(logs).any(axis=1)
        highest = logs.max(axis=1, keepdims=True)
        # A member with a particle that has failed keeps them all, so that it ends with that status.
        going_on = np.isfinite(highest) & ~rows[0].reshape(-1, size).any(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            weights = np.exp(np.where(going_on, logs - highest, 0.0))
        totals = np.cumsum(weights, axis=1)
        self._total[members] += highest[:, 0] + np.log(totals[:, -1] / size)
        effective = np.where(going_on[:, 0], totals[:, -1] ** 2 / np.cumsum(weights**2, axis=1)[:, -1], 0.0)
        self._hardest[members[effective < self._fewest[members]]] = visit
        self._fewest[members] = np.minimum(self._fewest[members], effective)
        offsets = sampling.uniforms("random", visit, "resampling", 0, self._keys[members], 0)
        ancestors = systematic(totals, offsets)
        self._before = rows[1:].take(ancestors, axis=1).reshape(now.shape)
        return ancestors

    def _log_weights(self, visit: int, members: np.ndarray, now: np.ndarray) -> np.ndarray:
        logs = np.zeros((len(members), self._particles))
        for name, series in self._series.items():
            own = {key: self._values[key] for key in series.parameter_names}
            mean, parameter = series.evaluate(
                {key: each[members, None] if each.ndim else each for key, each in own.items()},
                lambda curve: now[self._rows[curve]],
                lambda curve: self._before[self._rows[curve]],
            )
            for reading, whole in self._readings.at(name, visit):
                if series.lacks_size:
                    logs += series.family.log_density(reading, mean, whole)
                else:
                    logs += series.family.log_density(reading, mean * whole, parameter)
        return logs


def systematic(totals: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Systematic resampling (Kitagawa 1996) within each row of running totals of weights. Gives the
    ancestors' places among all the particles."""
    size = totals.shape[1]
    drawn = np.minimum((totals / totals[:, -1:] * size + offsets[:, None]).astype(np.int64), size)
    return np.repeat(np.arange(totals.size), np.diff(drawn, axis=1, prepend=0).ravel())
