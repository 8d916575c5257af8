"""Stop members at a stop time, and let a later call go on from there with no bit changed.

A *snapshot* has a column for each lane. Its rows are the member's count of turns, then its states, then all
else that the driver carries from turn to turn: step control, summaries, random streams and the history.
In a filter, the member's ending and finals come before the history.
"""

from collections.abc import Iterator, Sequence

from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.variables import KernelVariable
from cafetal.kernels.codegen.simd.vectors import INT64, TRUTH, Vector
from cafetal.kernels.control import LONG_STRETCH
from cafetal.kernels.history.rings import has_whole_vectors, lane_length
from cafetal.kernels.run_state import RunState
from cafetal.kernels.sizes import shown
from cafetal.kernels.steppers.base import Block

FIRST_STATE_ROW = 1


class Snapshots:
    """A lane is stored when it reaches the time `until`, and then idles.

    Reviews come at fixed turns of the loop, and lanes reach a time at different turns. So in the next call
    each waits for the turn that is as far from a review as its own next one was.
    """

    def __init__(self, block: Block, run: RunState, first: Vector, fixed: Sequence[KernelVariable]) -> None:
        """The `fixed` cells never change, and each call sets them anew."""
        code, task, self._fixed = block.code, block.task, fixed
        self._block, self._run, self._first = block, run, first
        self._variables, resumes = list(code.variables), task.integer("resumes") != 0
        self._period = LONG_STRETCH if block.system.adaptive else block.system.stepper.stretch
        self._waiting, self._blank = code.variable(code.lanes(resumes)), code.variable(resumes)
        self._stored = code.variable(code.no_lanes())
        #: How many turns each member has had in earlier calls, beyond those that the loop has counted.
        self.lead = code.variable(code.lanes(code.integer(0)))
        run.turns.set(self._load(0).bits().lane(0) + self._period, where=resumes)

    @property
    def waiting(self) -> Vector:
        return self._waiting.get()

    def wake(self) -> None:
        """Load the lanes whose turn has come."""
        code, clock, run = self._block.code, self._block.clock, self._run
        turns = self._load(0).bits()
        waking = self.waiting & (((turns - run.turns.get()) & (self._period - 1)) == 0)
        # Even an idle lane writes to the place of its next saved value, so all are loaded at the first turn.
        self._loading = waking | self._blank.get()
        with code.when(self._loading):
            self._write_loading = code.deferred()
            self.lead.set(turns - run.turns.get(), where=waking)
            self._waiting.set(self.waiting & ~waking)
            self._blank.set(False)
            if not clock.shared:
                self._idle(self.waiting)

    def leave(self) -> None:
        """Store the lanes that have come far enough."""
        code, clock, run = self._block.code, self._block.clock, self._run
        until = self._block.task.number("until")
        self._leaving = ~(self.waiting | self._stored.get()) & (clock.now + clock.slack(clock.now) >= until)
        with code.when(self._leaving):
            self._store(0, (self.lead.get() + run.turns.get()).from_bits())
            self._write_storing = code.deferred()
            self._stored.set(self._stored.get() | self._leaving)
            self._idle(self._leaving.anywhere() if clock.shared else self._leaving)

    def finish(self) -> tuple[int, int]:
        """Only the finished loop shows all that it carries. Gives the rows before those of the memory, and
        how many hold single numbers that a block shares."""
        code, system, states = self._block.code, self._block.system, self._run.states
        others = [each for each in (*self._variables, *code.cells) if each not in (*states, *self._fixed)]
        # On their own clocks, lanes have nothing in common but the count of turns.
        shared = [each for each in others if not each.get().width and self._block.clock.shared]
        carried = [*states, *(each for each in others if each.get().width), *shared]
        first_report = FIRST_STATE_ROW + sum(max(each.get().length, 1) for each in carried)
        rows = first_report + (1 + sum(each.size for each in system.finals)) * system.filters
        with self._write_storing():
            if system.filters:
                self._report(first_report)
            for variable, row in _elements(code, carried):
                self._store(row, _as_bits(code.lanes(variable.get())))
            self._copy_memory(rows, self._leaving, storing=True)
        with self._write_loading():
            for variable, row in _elements(code, carried):
                old = variable.get()
                new = _from_bits(self._load(row), old)
                variable.set(new.where(self._loading, old) if old.width else new.lane(0))
            self._copy_memory(rows, self._loading, storing=False)
        return rows, len(shared)

    def _report(self, first_row: int) -> None:
        code, _, system, clock, field, sizes = self._block
        states = [shown(state, sizes.resolution(row)) for row, state in enumerate(self._run.present())]
        if field.samples:
            field.samples.take_before(
                clock.now + clock.slack(clock.now),
                self._leaving.anywhere() if clock.shared else self._leaving,
                lambda row, _: states[row],
            )
        finals = field.outputs(system.finals, clock.now, clock.side(clock.now), states.__getitem__)
        buffer, count = code.workspace.joined([self._run.ending.get(), *finals])
        with code.count(count) as index:
            self._store(index + first_row, buffer.load(index * code.width, code.width))

    def _idle(self, mask: Vector) -> None:
        self._block.clock.halt(mask)
        self._run.arrived.set(False, where=mask)

    def _place(self, row: Vector | int) -> Vector:
        return self._block.task.integer("lanes") * row + self._first

    def _load(self, row: Vector | int) -> Vector:
        return self._block.task.array("snapshot").load(self._place(row), self._block.code.width)

    def _store(self, row: Vector | int, value: Vector) -> None:
        self._block.task.array("snapshot").store(
            self._place(row), value.where(self._leaving, self._load(row))
        )

    def _copy_memory(self, first_row: int, mask: Vector, storing: bool) -> None:
        """The chains' stages and the rings. In both, lanes take turns with a run of numbers each."""
        code, task, system = self._block.code, self._block.task, self._block.system
        one, stages = code.integer(1), task.integer("most_stages") * len(system.chains)
        has_own_rings = (system.lags or system.delays) and not (
            system.shared_clock or has_whole_vectors(system)
        )
        ring_run = lane_length(task, system) if has_own_rings else one
        for name, row, rows, run in (
            ("stages", one * first_row, stages, one),
            ("ring", stages + first_row, task.integer("ring_rows"), ring_run),
        ):
            with code.lanes_of(mask) as lane, code.count(rows / run) as part, code.count(run) as index:
                in_memory = task.array(name), (part * code.width + lane) * run + index
                in_snapshot = task.array("snapshot"), self._place(row + part * run + index) + lane
                (source, start), (target, place) = (
                    (in_memory, in_snapshot) if storing else (in_snapshot, in_memory)
                )
                target.store(place, source.load(start))


def _elements(code: Code, variables: Sequence[KernelVariable]) -> Iterator[tuple[KernelVariable, Vector]]:
    """Each variable with its row. For a list, what follows is repeated for each element."""
    row = FIRST_STATE_ROW
    for variable in variables:
        length = variable.get().length
        with code.each_element(length) as index:
            yield variable, index + row
        row += max(length, 1)


def _as_bits(value: Vector) -> Vector:
    return value.from_bits() if value.element == INT64 else value.as_float()


def _from_bits(stored: Vector, like: Vector) -> Vector:
    return stored.bits() if like.element == INT64 else stored != 0.0 if like.element == TRUTH else stored
