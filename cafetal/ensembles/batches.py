"""One batch: from a range of member indices to its piece of the result."""

import functools
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cafetal.ensembles import provenance
from cafetal.ensembles.cells import PartialAggregate, Solved
from cafetal.ensembles.notable import Notable, merged
from cafetal.ensembles.plan import Plan
from cafetal.ir.evaluation import evaluate
from cafetal.studies.population import Values


class BatchResult(NamedTuple):
    batch: int
    members: Values  # the "member" variables
    cells: Values  # the "cell" variables, if the batch holds whole cells
    tally: PartialAggregate | None  # if it holds part of one
    computed_with: str  # the software and the processor
    notable: Notable


Deliver = Callable[[BatchResult], None]
#: Computes these batches of a plan, and hands each piece over, one at a time, in any order.
Executor = Callable[[Plan, Sequence[int], Deliver], None]


@functools.cache
def _keep_freed_memory() -> None:
    """The GNU allocator gives freed memory back to the system beyond twice the largest block that it has
    freed. Each batch would then pay for fresh pages, which costs a fast model a sixth of its time."""
    np.empty(30 * 2**20, np.uint8)


def compute(plan: Plan, batch: int) -> BatchResult:
    _keep_freed_memory()
    start, stop = plan.span(batch)
    reduction = plan.reduction
    if not plan.tallied:
        members, solved, notable = _solve(plan, start, stop, {})
        cells = reduction.of_whole_cells(solved)
        return BatchResult(batch, members, cells, None, provenance.computed_with(), notable)
    share, parts, notable = PartialAggregate.empty(reduction, np.int32), [], {}
    size = plan.batching.slice_size
    for first in range(start, stop, size):
        members, solved, notable = _solve(plan, first, min(first + size, stop), notable)
        share.add(first % plan.cell_size, solved)
        if members:
            parts.append(members)
    members = {name: _joined([part[name] for part in parts]) for name in plan.names("member")}
    return BatchResult(batch, members, {}, share, provenance.computed_with(), notable)


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return np.concatenate(parts) if len(parts) > 1 else parts[0]


def _solve(plan: Plan, start: int, stop: int, notable: Notable) -> tuple[Values, Solved, Notable]:
    """What is kept of each member, what is reduced across them, and the notable members so far."""
    values = plan.population.values(start, stop)
    arrays, curves, more = plan.analysis.solve(values, plan.population.valid(values, stop - start))
    statistics = plan.statistics.values(values, arrays) if plan.statistics else []
    if plan.statistics and not plan.reduction.statistics:
        arrays = dict(zip(plan.statistics.names, statistics, strict=True)) | arrays
    arrays.update(zip(plan.reported, evaluate(plan.reported.values(), values), strict=True))
    kept = {name: arrays[name] for name in plan.names("member")}
    return kept, Solved(arrays["status"], curves, statistics), merged(notable, more, start)


def checksum(arrays: Iterable[np.ndarray]) -> int:
    total = 0
    for array in arrays:
        total = zlib.crc32(np.ascontiguousarray(array).data, total)
    return total
