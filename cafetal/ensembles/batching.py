"""How a study's members are cut into batches. That depends on the study alone, and never on the workers."""

import math

from cafetal.ensembles.cells import MOST_HELD, Reduction
from cafetal.ensembles.envelopes import MAX_HISTOGRAMS
from cafetal.ensembles.measures import Measures
from cafetal.errors import InputError
from cafetal.kernels.histogram import GROUP
from cafetal.kernels.status import Status
from cafetal.studies.population import Population

MAX_BATCHES = 10**7
_BATCH_BYTES = 2**25
_BATCH_MEMBERS = 2**18
#: A batch's histograms count in 32 bits.
_MOST_COUNTED = 2**30
#: A batch lasts long enough to dwarf its overhead, and not so long that losing it hurts.
_BATCH_SECONDS = (0.05, 2.0)
_BATCHES, _FEW_BATCHES = 64, 8
#: A batch has to clear and merge each of its histograms. It lasts long enough for that to cost it about 3%,
#: or up to 25% if there would otherwise be too few batches to share among the cores.
_SECONDS_FOR_A_HISTOGRAM = (1.2e-4, 1e-3)
#: Members whose every saved value costs this much are shared among batches, however few they are.
_SECONDS_TO_REPAY_HOLDING = 4e-8
#: A kernel steps this many members at once, or a power of two times as many. Fewer take just as long.
_LANES = 8
#: Curves that are only tallied are made this many values at a time, so that they stay in the cache.
_SLICE_VALUES = 2**21
#: Members that are not kept are made at most this many at a time.
_SLICE_MEMBERS = 2**16


class Batching:
    """A batch holds either whole cells or a part of one."""

    def __init__(
        self,
        population: Population,
        reduction: Reduction,
        *,
        seconds: float,
        member_bytes: int,
        weather_bytes: int,
        keeps_members: bool,
    ) -> None:
        """The costs are those of one member."""
        self._population, self._reduction, self._seconds = population, reduction, seconds
        self._own_bytes, self._keeps_members = member_bytes + weather_bytes, keeps_members
        envelopes, cell = reduction.envelopes, reduction.size
        # A batch cannot hold the weather of a whole large map, as reducing across it in one go would need.
        is_large_map = (
            "member" not in population.shape and cell > GROUP and cell * weather_bytes > _BATCH_BYTES
        )
        #: Whether a cell is put together from the shares of several batches.
        self.tallied = False  # for now: `_largest_whole_cell` reads it, through `is_sketched`
        if envelopes and reduction.bins_curves and envelopes.series > MAX_HISTOGRAMS:
            raise InputError(
                f"output.envelopes: with this many members, quantities times saved times may be at most "
                f"{MAX_HISTOGRAMS:,}, but it is {envelopes.series:,}. Raise time.save_every, "
                "or drop an envelope."
            )
        if envelopes or reduction.statistics:
            self.tallied = is_large_map or reduction.bins_curves or cell > self._largest_whole_cell()
        whole_cells = bool(envelopes or reduction.statistics) and not self.tallied
        self.size = self._rounded(self._wanted_size(), whole_cells)
        self._stretch = population.size if whole_cells else cell  # batches never cross these
        self._per_stretch = -(-self._stretch // self.size)
        self.count = population.size // self._stretch * self._per_stretch

    @property
    def is_sketched(self) -> bool:
        """Whether the quantiles of statistics come from histograms."""
        return self.tallied and self._reduction.size > MOST_HELD

    @property
    def slice_size(self) -> int:
        """How many members of a tallied batch are made at a time."""
        size = self.size if self._keeps_members else min(_SLICE_MEMBERS, _BATCH_BYTES // self._row_bytes())
        if envelopes := self._reduction.envelopes:
            size = max(min(size, max(_SLICE_VALUES // envelopes.series, 16 * GROUP)) // GROUP, 1) * GROUP
        return max(size, 1)

    def span(self, batch: int) -> tuple[int, int]:
        stretch, place = divmod(batch, self._per_stretch)
        start = stretch * self._stretch + place * self.size
        return start, min(start + self.size, (stretch + 1) * self._stretch)

    def of_cell(self, cell: int) -> range:
        return range(cell * self._per_stretch, (cell + 1) * self._per_stretch)

    def require_few(self) -> None:
        if self.count > MAX_BATCHES:
            raise InputError(
                f"batch_size: that makes {self.count:,} batches, and the limit is {MAX_BATCHES:,}. Raise it."
            )

    def _largest_whole_cell(self) -> float:
        most = MOST_HELD if self._reduction.statistics else math.inf
        envelopes = self._reduction.envelopes
        if not envelopes or self._seconds > envelopes.series * _SECONDS_TO_REPAY_HOLDING:
            return min(most, self._wanted_size())
        # To hold curves from batch to batch has a cost, which only slow members or a slow cell repay.
        return min(most, self._population.study.batch_size or _BATCH_SECONDS[1] / self._seconds)

    def _row_bytes(self) -> int:
        """What a batch holds for each member."""
        row_bytes, cell = self._own_bytes, self._reduction.size
        if (envelopes := self._reduction.envelopes) and not self._reduction.bins_curves:
            row_bytes += 8 * envelopes.series * (1 + (len(envelopes.levels) + 1) // cell)
        if statistics := self._reduction.statistics:
            measures = len(statistics.names) * (len(statistics.levels) + len(Measures._fields))
            row_bytes += 8 * (len(statistics.names) + (measures + len(Status)) // cell)
        return row_bytes

    def _wanted_size(self) -> float:
        envelopes, given = self._reduction.envelopes, self._population.study.batch_size
        histograms = envelopes.series if envelopes and self._reduction.bins_curves else 0
        shortest, longest = (histograms * each for each in _SECONDS_FOR_A_HISTOGRAM)
        overhead = min(max(self._population.size * self._seconds / _FEW_BATCHES, shortest), longest)
        least, most = (max(seconds, overhead) / self._seconds for seconds in _BATCH_SECONDS)
        usual = min(max(self._population.size / _BATCHES, least), most)
        if usual < GROUP:
            usual = max(_LANES, 2 ** math.ceil(math.log2(usual)))
        if not self._keeps_members and self.is_sketched:
            return min(given or usual, _MOST_COUNTED)  # it takes the same room however long it is
        return min(given or min(usual, _BATCH_MEMBERS), _BATCH_BYTES // self._row_bytes())

    def _rounded(self, size: float, whole_cells: bool) -> int:
        unit = 1 if self._population.study.batch_size or size < GROUP else GROUP
        if whole_cells:
            unit = self._reduction.size
        elif self._reduction.bins_curves:
            unit = GROUP
        return max(1, int(size) // unit) * unit
