"""What a looping kernel keeps of each member: its summaries, element by element."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

from cafetal.kernels.loops.block import Block
from cafetal.kernels.loops.instant import Instant
from cafetal.kernels.loops.memory import Columns, Row
from cafetal.kernels.simd.flow import Variable
from cafetal.kernels.simd.vectors import INT64, Vector
from cafetal.kernels.summaries import Level, Peak
from cafetal.kernels.system import Followed, size
from cafetal.kernels.task import Ending


class Watch(NamedTuple):
    """A term, and the summaries of it that are asked for."""

    columns: Columns
    peak: Peak | None
    integral: Variable | None
    level: Level | None


class Record:
    def __init__(self, block: Block) -> None:
        self._block, code, system = block, block.code, block.system
        self.watches = {term: self._watch(term) for term in (*system.peaks, *system.means, *system.levels)}
        self._zero = code.variable(code.lanes(0.0))  # or NaN, once a value has not been finite
        self._sizes = [block.workspace.row(size(each), 0.0) for each in system.sized]

    def _watch(self, term: Followed) -> Watch:
        code, system = self._block.code, self._block.system
        columns = Columns(code, self._block.workspace, size(term.value))
        return Watch(
            columns,
            Peak(code, not system.adaptive, columns) if term in system.peaks else None,
            columns.cell(code.lanes(0.0)) if term in system.means else None,
            Level(code, columns) if term in system.levels else None,
        )

    def see(self, here: Instant, mask: Vector, lasting: Vector | None = None) -> None:
        """The present values, which may stay as they are for a time."""
        now = self._block.clock.now

        def take(watch: Watch, index: Vector, values: list[Vector]) -> None:
            watch.columns.index.set(index)
            if watch.peak:
                watch.peak.see_before_jump(now, values[0], mask)
            if watch.level:
                watch.level.see(now, values[0], mask)
            if lasting and watch.integral:
                watch.integral.add(values[0] * lasting, where=mask)
            if lasting and watch.level:
                watch.level.above.add(lasting, where=mask & (values[0] > 0.0))

        for term, watch in self.watches.items():
            here.each([term.value], functools.partial(take, watch))

    def note_sizes(self) -> None:
        """For a spot check: how large each term that is asked for gets."""

        def note(row: Row, index: Vector, values: list[Vector]) -> None:
            row.set(index, row.get(index).at_least(abs(values[0])))

        with self._block.code.when(self._block.task.whole("wants_sizes") != 0, rare=True):
            here = Instant.now(self._block)
            for term, row in zip(self._block.system.sized, self._sizes, strict=True):
                here.each([term], functools.partial(note, row))

    def _finite(self, value: Vector) -> Vector:
        self._zero.set(value.fma(0.0, self._zero.get()))
        return value

    def _write(self, row: Vector, values: Vector) -> None:
        code, task = self._block.code, self._block.task
        members, buffer = code.scratch(code.width, INT64), code.scratch(code.width)
        members.store(0, task.members)
        buffer.store(0, code.lanes(values))
        with code.count(code.width) as lane:
            task.array("results").store(
                members.load(lane) + row * task.whole("member_count"), buffer.load(lane)
            )

    def finish(self, deficit: Vector, of_pulses: list[Vector]) -> None:
        block, everyone = self._block, self._block.code.truth(True)
        code, task, system = block.code, block.task, block.system
        here = Instant.now(block)
        self.see(here, everyone)
        row = code.variable(code.whole(3))  # after the ending, the error and the deficit

        def put(value: Vector) -> None:
            self._write(row.get(), value)
            row.add(1)

        for final in system.finals:
            here.each([final], lambda _, values: put(self._finite(values[0])))
        for value in self._summaries():
            put(value)
        for value in of_pulses:
            put(value)
        for sizes in self._sizes:
            with code.count(sizes.size * task.whole("wants_sizes")) as index:
                put(sizes.get(index))
        block.end(self._zero.get() != 0.0, Ending.LOST)
        for place, value in enumerate((block.ending.get(), code.lanes(0.0), deficit)):
            self._write(code.whole(place), value)

    def _summaries(self) -> Iterator[Vector]:
        """In the order of the results. Each is given inside the loop over its elements."""
        system, everyone = self._block.system, self._block.code.truth(True)

        def height(watch: Watch) -> Vector:
            assert watch.peak
            watch.peak.search(everyone)
            return self._finite(watch.peak.value.get())

        for terms, read in (
            (system.peaks, height),
            (system.peaks, lambda watch: watch.peak.time.get()),
            (system.means, lambda watch: self._finite(watch.integral.get())),
            (system.levels, lambda watch: watch.level.above.get()),
            (system.levels, lambda watch: watch.level.reached.get()),
        ):
            for term in terms:
                with self.watches[term].columns.each():
                    yield read(self.watches[term])
