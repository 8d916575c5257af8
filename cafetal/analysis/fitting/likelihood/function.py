"""The log-likelihood of each group's readings, for whole ensembles of trial parameters.

Groups that were read at much the same times form a *block*, whose members are solved in one ensemble.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cafetal.analysis.fitting.observations import Sample
from cafetal.analysis.fitting.predictor import Predictor
from cafetal.analysis.fitting.workers import Workers
from cafetal.ir.nodes import Node
from cafetal.models.observations import ObservationEquation, curves_of
from cafetal.models.reading_errors import Family
from cafetal.studies.population import Values

#: A block saves at most this many times more than twice those of any of its groups.
_SPARE_TIMES = 64
_GROUPS_IN_A_BLOCK = 64
#: The size of one task. It does not follow the number of workers, and so neither does any bit of a result.
_RUNS_AT_ONCE, _VALUES_AT_ONCE = 2048, 2**19


class Moments(NamedTuple):
    """Of one series: the family's two arguments, which broadcast to (member, row)."""

    family: Family
    mean: np.ndarray
    parameter: np.ndarray
    repeats: np.ndarray  # how many like counts each row stands for, or else 1; 0 if it has no reading

    def log_densities(self, readings: np.ndarray) -> np.ndarray:
        densities = self.family.log_density(readings, self.mean, self.parameter)
        return np.where(self.repeats > 0, densities * self.repeats, 0.0)


class Block:
    """The rows of its groups lie one after the other."""

    def __init__(
        self, samples: Sequence[Sample], series: Sequence[ObservationEquation], predictor: Predictor
    ) -> None:
        self.samples, self.series, self.predictor = samples, series, predictor
        lengths = [len(each.times) for each in samples]
        self.first_rows, self.owners = (
            np.cumsum([0, *lengths[:-1]]),
            np.repeat(np.arange(len(samples)), lengths),
        )
        self._times = np.concatenate([each.times for each in samples])
        self._before = np.concatenate([each.before(each.times) for each in samples])
        self.wholes, weights, values = (
            np.hstack([getattr(each, key) for each in samples]) for key in ("wholes", "weights", "values")
        )
        self._weights = np.where(np.isnan(values), 0.0, weights)
        counts = values * self.wholes
        #: (series, row). A proportion that was rounded before it was written down is taken as it is.
        self.readings = np.where(
            (self.wholes != 1) & (np.abs(counts - counts.round()) < 1e-6), counts.round(), counts
        )

    def evaluate(
        self, values: Values, owners: np.ndarray, times: np.ndarray, before: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each series' mean (member, row) and parameter, from values that broadcast to (member, group)."""
        shape, curves = np.broadcast_shapes(*(each.shape for each in values.values())), curves_of(self.series)
        flat = {name: np.broadcast_to(each, shape).ravel() for name, each in values.items()}
        saved = np.union1d(times, before if any(each.has_changes for each in self.series) else ())
        solved = self.predictor.curves(flat, saved).reshape(*shape, -1, len(saved))
        owners = owners if shape[1] > 1 else np.zeros(1, int)

        def read(when: np.ndarray, curve: Node) -> np.ndarray:
            return solved[:, owners, curves.index(curve), np.searchsorted(saved, when)]

        whole, found = self.predictor.completed(flat), []
        failed = np.where(np.isnan(solved[:, owners, 0, 0]), np.nan, 0.0) + np.zeros(len(times))
        for each in self.series:
            own = {
                name: whole[name].reshape(shape)[:, owners] if whole[name].ndim else whole[name]
                for name in each.parameter_names
            }
            mean, parameter = each.evaluate(
                own, functools.partial(read, times), functools.partial(read, before)
            )
            found.append((mean + failed, parameter))
        return found

    def moments(self, values: Values) -> list[Moments]:
        """At the rows, with their efforts and weights."""
        found, evaluated = [], self.evaluate(values, self.owners, self._times, self._before)
        for series, (mean, parameter), wholes, weights in zip(
            self.series, evaluated, self.wholes, self._weights, strict=True
        ):
            if series.lacks_size:
                parameter = wholes
            elif series.family.counts:
                mean = mean * wholes
            elif (weights[weights > 0] != 1).any():
                parameter = parameter / np.sqrt(weights)
            found.append(
                Moments(series.family, mean, parameter, weights if series.family.counts else weights > 0)
            )
        return found

    def by_group(self, rows: np.ndarray, axis: int = -1) -> np.ndarray:
        return np.add.reduceat(rows, self.first_rows, axis=axis)

    def log_likelihood(self, values: Values, readings: np.ndarray) -> np.ndarray:
        """(member, group), for readings (member or 1, series, row). NaN where the model fails."""
        densities = [
            each.log_densities(readings[:, index]) for index, each in enumerate(self.moments(values))
        ]
        return self.by_group(np.sum(densities, axis=0))


#: From a block, some members' values (member, group, ...) and their readings, to arrays (member, group, ...).
Task = Callable[[Block, np.ndarray, np.ndarray], Sequence[np.ndarray]]


class Likelihood:
    def __init__(
        self,
        samples: Sequence[Sample],
        series: Mapping[str, ObservationEquation],
        predictor_for: Callable[[Sequence[Sample]], Predictor],
        own_calendars: bool,
        workers: Workers,
    ) -> None:
        """With `own_calendars`, groups that begin on different dates cannot be solved together."""
        self.samples, self.series, self._workers = samples, series, workers
        self._predictor_for, self._own_calendars = predictor_for, own_calendars
        self.blocks = [Block(part, list(series.values()), predictor_for(part)) for part in self._parts()]
        self.names = self.blocks[0].predictor.free
        #: (1, series, row), with the rows of all the groups.
        self.readings = np.hstack([block.readings for block in self.blocks])[None]

    def _parts(self) -> Iterator[list[Sample]]:
        part, times, fewest = list[Sample](), set[float](), np.inf
        for sample in self.samples:
            own = set(sample.visits)
            is_full = (
                len(part) == _GROUPS_IN_A_BLOCK or len(times | own) > 2 * min(fewest, len(own)) + _SPARE_TIMES
            )
            if part and (is_full or (self._own_calendars and sample.origin != part[0].origin)):
                yield part
                part, times, fewest = [], set(), np.inf
            part, times, fewest = [*part, sample], times | own, min(fewest, len(own))
        yield part

    def of(self, groups: Sequence[int] | np.ndarray) -> "Likelihood":
        if len(groups) == len(self.samples):
            return self
        chosen = [self.samples[index] for index in groups]
        return Likelihood(chosen, self.series, self._predictor_for, self._own_calendars, self._workers)

    def spans(self) -> Iterator[tuple[Block, slice, slice]]:
        """Each block, with its groups and its rows."""
        group = row = 0
        for block in self.blocks:
            groups, rows = slice(group, group + len(block.samples)), slice(row, row + len(block.owners))
            yield block, groups, rows
            group, row = groups.stop, rows.stop

    def map(
        self, task: Task, points: np.ndarray, readings: np.ndarray | None, runs: int = 1
    ) -> list[np.ndarray]:
        """The task's arrays for all of `points` (member, group, ...). It solves each point `runs` times."""
        readings = self.readings if readings is None else readings
        places = []
        for block, groups, rows in self.spans():
            size = max(
                1, min(_RUNS_AT_ONCE // len(block.samples), _VALUES_AT_ONCE // block.readings.size) // runs
            )
            places += [(block, slice(at, at + size), groups, rows) for at in range(0, len(points), size)]

        def work(place: tuple[Block, slice, slice, slice]) -> Sequence[np.ndarray]:
            block, members, groups, rows = place
            return task(
                block, points[members, groups], readings[members if len(readings) > 1 else slice(1), :, rows]
            )

        results: list[np.ndarray] = []
        for (_, members, groups, _), parts in zip(places, self._workers.map(work, places), strict=True):
            results = results or [np.empty((*points.shape[:2], *part.shape[2:])) for part in parts]
            for result, part in zip(results, parts, strict=True):
                result[members, groups] = part
        return results

    def named(self, numbers: np.ndarray) -> Values:
        return dict(zip(self.names, np.moveaxis(numbers, -1, 0), strict=True))

    def __call__(self, numbers: np.ndarray) -> np.ndarray:
        """(member, group), from the free parameters (member, group, parameter). NaN where the model fails."""
        return self.map(
            lambda block, own, seen: [block.log_likelihood(self.named(own), seen)], numbers, None
        )[0]
