"""What is reduced across the members of a cell: envelopes, statistics, and the count of each status.

A cell is a grid point's draws or, in a study without draws, the whole grid.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from cafetal.ensembles import measures
from cafetal.ensembles.envelopes import MOST_SORTED, Envelopes, HeldCurves, Tally
from cafetal.ensembles.statistics import Statistics
from cafetal.io.layout import STATUS_NAME, Role, Variable
from cafetal.kernels.status import Status
from cafetal.studies.data import Values

#: With at most this many members in a cell, a statistic's values are held, and its quantiles are exact.
MOST_HELD = 2**17
_CODES = np.array(sorted(Status))


class Solved(NamedTuple):
    """Members that follow one another."""

    status: np.ndarray
    curves: list[np.ndarray]  # for each envelope: member, time
    statistics: list[np.ndarray]


@dataclass(frozen=True)
class Reduction:
    size: int  # of a cell
    envelopes: Envelopes | None
    statistics: Statistics | None  # there may be none in it, if only the counts of each status are wanted

    def variables(self, grid: tuple[str, ...]) -> list[Variable]:
        """Those of envelopes are the analysis's to declare."""
        if not self.statistics:
            return []
        outcomes = [each.name.lower() for each in sorted(Status)]
        counted, failed = "members with each status", "first member that failed, or -1"
        return [
            *self.statistics.cell_variables(grid),
            Variable.fixed(STATUS_NAME, (STATUS_NAME,), "1", "what became of a member", outcomes),
            Variable("status_count", (*grid, STATUS_NAME), "1", counted, "cell", "i8", role=Role.COUNT),
            Variable("first_failed", grid, "1", failed, "cell", "i8", role=Role.COUNT),
        ]

    def of_whole_cells(self, solved: Solved) -> Values:
        cells = len(solved.status) // self.size
        arrays = self.envelopes.exact(solved.curves, cells) if self.envelopes else {}
        if statistics := self.statistics:
            by_cell = [values.reshape(cells, -1) for values in solved.statistics]
            arrays |= statistics.named([measures.exact(values, statistics.levels) for values in by_cell])
            counts, first_failed = _outcomes(solved.status.reshape(cells, -1))
            arrays |= {"status_count": counts, "first_failed": first_failed}
        return arrays

    @property
    def bins_curves(self) -> bool:
        """Whether the envelopes come from histograms."""
        return self.envelopes is not None and self.size * self.envelopes.series > MOST_SORTED

    @property
    def kind(self) -> type[measures.Held] | type[measures.Sketch]:
        """What keeps a statistic's values while a cell is under way."""
        return measures.Held if self.size <= MOST_HELD else measures.Sketch


def with_later_statuses(counts: np.ndarray) -> np.ndarray:
    """Counts from the shards of an earlier release, which knew fewer."""
    return np.pad(counts, [*[(0, 0)] * (counts.ndim - 1), (0, len(_CODES) - counts.shape[-1])])


def _outcomes(status: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From status[cell, member]: counts[cell, status], and each cell's first member that failed."""
    counts, first = np.zeros((len(status), len(_CODES)), np.int64), np.full(len(status), -1)
    counts[:, 0] = status.shape[1]
    if status.any():
        cells, members = np.nonzero(status)
        np.add.at(counts, (cells, np.searchsorted(_CODES, status[cells, members])), 1)
        counts[:, 0] -= counts[:, 1:].sum(axis=1)
        first = np.where(status.any(axis=1), np.argmax(status != 0, axis=1), -1)
    return counts, first


@dataclass
class PartialAggregate:
    """What some of a cell's members add to it. Shares merge to the same bits in any order."""

    curves: Any  # a `Tally` or `HeldCurves`, if there are envelopes
    statistics: list  # of the reduction's `kind`
    counts: np.ndarray  # of each status
    first_failed: int

    @classmethod
    def empty(cls, reduction: Reduction, dtype: type = np.int64) -> Self:
        """`dtype` is that of the envelopes' counts."""
        envelopes = reduction.envelopes
        curves = envelopes and (Tally.empty(envelopes, dtype) if reduction.bins_curves else HeldCurves([]))
        statistics = [reduction.kind() for _ in reduction.statistics.names] if reduction.statistics else []
        return cls(curves, statistics, np.zeros(len(_CODES), np.int64), -1)

    def add(self, first: int, solved: Solved) -> None:
        """`first` is the index, within the cell, of the first of these members."""
        if self.curves:
            self.curves.add(solved.curves, solved.status == 0)
        for kept, values in zip(self.statistics, solved.statistics, strict=True):
            kept.add(first, values)
        (counts,), (failed,) = _outcomes(solved.status[None])
        self._count(counts, first + int(failed) if failed >= 0 else -1)

    def merge(self, other: Self) -> None:
        if self.curves and other.curves:
            self.curves.merge(other.curves)
        for ours, theirs in zip(self.statistics, other.statistics, strict=True):
            ours.merge(theirs)
        self._count(other.counts, other.first_failed)

    def _count(self, counts: np.ndarray, first_failed: int) -> None:
        self.counts += counts
        self.first_failed = min((each for each in (self.first_failed, first_failed) if each >= 0), default=-1)

    def finished(self, reduction: Reduction) -> Values:
        arrays: dict[str, np.ndarray] = self.curves.finished(reduction.envelopes) if self.curves else {}
        if statistics := reduction.statistics:
            arrays |= statistics.named([each.finished(statistics.levels) for each in self.statistics])
            arrays |= {"status_count": self.counts[None], "first_failed": np.array([self.first_failed])}
        return arrays

    def packed(self) -> Values:
        """As arrays to store."""
        arrays = self.curves.packed() if self.curves else {}
        for index, kept in enumerate(self.statistics):
            arrays |= {f"statistic.{index}.{key}": values for key, values in kept.packed().items()}
        return arrays | {"status.counts": self.counts, "status.first_failed": np.array(self.first_failed)}

    @classmethod
    def unpacked(cls, reduction: Reduction, arrays: Mapping[str, np.ndarray]) -> Self:
        def under(prefix: str) -> Values:
            return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}

        curves = reduction.envelopes and (Tally if reduction.bins_curves else HeldCurves).unpacked(arrays)
        if not reduction.statistics:  # as in the first release, which counted no statuses
            return cls(curves, [], np.zeros(len(_CODES), np.int64), -1)
        count = len(reduction.statistics.names)
        statistics = [reduction.kind.unpacked(under(f"statistic.{index}.")) for index in range(count)]
        return cls(
            curves,
            statistics,
            with_later_statuses(arrays["status.counts"]),
            int(arrays["status.first_failed"]),
        )
