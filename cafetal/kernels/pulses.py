"""Apply the pulses that fall due at a break, and those whose conditions come true, in the model's order."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from cafetal.kernels.clock import Clock
from cafetal.kernels.simd.flow import Code, Variable
from cafetal.kernels.simd.vectors import Vector
from cafetal.kernels.steppers.base import Block, States, Stepper
from cafetal.kernels.system import Expression, Pulse, size
from cafetal.kernels.task import Task

#: A pulse that fires again within this share of the run would do so without end.
AT_ONCE = 1e-6
#: A pulse that takes all of a state may take this share too much.
_ROUNDING = 1e-9


class _Watched(NamedTuple):
    """A pulse whose condition is always watched."""

    pulse: Pulse
    held: Variable  # whether the condition held at the last look
    last_time: Variable
    hasty: Variable  # how many times running it has fired again at once


class PulseTimes:
    """The spans between breaks join up without overlap, so each time of a pulse is met exactly once.

    A pulse with a condition sees the day's own inputs. Any other sees those from just before its time.
    """

    def __init__(
        self, code: Code, task: Task, clock: Clock, all_pulses: Sequence[Pulse], at_once: float
    ) -> None:
        self._code, self._task, self._clock, self._at_once = code, task, clock, at_once
        pulses = list(enumerate(all_pulses))
        self._timed = [(index, pulse) for index, pulse in pulses if pulse.time]
        self._since = {late: code.cell(code.lanes(-math.inf)) for late in (False, True)}
        self._turns = {
            index: code.cell(code.lanes(0.0)) for index, pulse in self._timed if pulse.repeats != 1
        }
        self._fired, self._overdrawn = (code.cell(code.lanes(first)) for first in (0.0, -1.0))
        self._rows = [self._fired, self._overdrawn] if pulses else []
        no = code.truth(False).spread(code.width)
        self.watched = [
            _Watched(pulse, code.cell(no), code.cell(code.lanes(-math.inf)), code.cell(code.lanes(0.0)))
            for _, pulse in pulses
            if not pulse.time
        ]

    def results(self) -> list[Vector]:
        """The rows "fired" and "overdrawn"."""
        return [cell.get() for cell in self._rows]

    def apply(self, arrived: Vector, conditional: bool) -> None:
        code, task, clock = self._code, self._task, self._clock
        until, since = clock.now + clock.slack(clock.now), self._since[conditional]
        for index, pulse in self._timed:
            if bool(pulse.condition) != conditional or not pulse.time:
                continue
            first = task.constant(pulse.time)
            if index not in self._turns:
                due = arrived & (since.get() < first) & (first <= until)
                with code.when(due):
                    self._give(pulse, due & self._holds(pulse.condition))
                continue
            turn = self._turns[index]
            with code.loop() as go_on:
                time = first + turn.get() * task.constant(pulse.every)
                due = arrived & (turn.get() < (pulse.repeats or math.inf)) & (time <= until)
                go_on(due)
                self._give(pulse, due & self._holds(pulse.condition))
                turn.add(1.0, where=due)
        since.set(until, where=arrived)

    def trigger(self) -> tuple[Vector, Vector]:
        """Fire the watched pulses whose conditions have become true. Gives the members for which any did, and
        those for which that has no end."""
        code, task, clock = self._code, self._task, self._clock
        no = code.truth(False).spread(code.width)
        ever, lately, endless = (code.variable(no) for _ in range(3))
        with code.loop() as go_on:
            lately.set(False)
            for pulse, held, last_time, hasty in self.watched:
                holds = self._holds(pulse.condition)
                due = holds & ~held.get() & ~endless.get()
                held.set(holds)
                with code.when(due):
                    self._give(pulse, due)
                    held.set(self._holds(pulse.condition))
                    at_once = clock.now - last_time.get() < self._at_once * task.number("end")
                    hasty.set((hasty.get() + 1.0).where(at_once, 0.0), where=due)
                    # Each plot that it treats may set it off at nearly one time. One change is its count.
                    treated = sum(size(change) for _, change in pulse.changes) - 1
                    endless.set(endless.get() | (due & (hasty.get() >= max(treated, 1))))
                    last_time.set(clock.now, where=due)
                    lately.set(lately.get() | due)
            ever.set(ever.get() | lately.get())
            go_on(lately.get())
        return ever.get(), endless.get()

    def _give(self, pulse: Pulse, due: Vector) -> None:
        if not pulse.condition:
            self._fire(pulse, due)
            return
        with self._code.when(due):
            self._see_cause(due)
            self._fired.set(1.0, where=due)
            self._fire(pulse, due)

    def _see_change(self, row: int, before: Vector, after: Vector) -> None:
        """Of a state that has no minimum."""
        overdrawn = (before >= 0.0) & (after < -_ROUNDING * before)
        self._overdrawn.set(float(row), where=overdrawn & (self._overdrawn.get() < 0.0))

    def _see_cause(self, due: Vector) -> None:
        """The values that set a pulse off count in peaks and first times, however briefly they last."""
        raise NotImplementedError

    def _holds(self, condition: Expression | None) -> Vector:
        raise NotImplementedError

    def _fire(self, pulse: Pulse, due: Vector) -> None:
        raise NotImplementedError


class Pulses(PulseTimes):
    """For states that are variables of the kernel."""

    def __init__(
        self,
        block: Block,
        stepper: Stepper,
        states: Sequence[Variable],
        see_cause: Callable[[Vector], None],
        see_jump: Callable[[States, States, Vector], None],
    ) -> None:
        super().__init__(block.code, block.task, block.clock, block.system.pulses, AT_ONCE)
        self._on_cause, self._see_jump = see_cause, see_jump
        self._block, self._stepper, self._states = block, stepper, states

    def _values(self, roots: Sequence[Expression], late: bool) -> list[Vector]:
        clock, states = self._block.clock, [state.get() for state in self._states]
        side = clock.side(clock.now)
        return self._block.field.outputs(roots, clock.now, side if late else -side, states.__getitem__)

    def _see_cause(self, due: Vector) -> None:
        self._on_cause(due)

    def _holds(self, condition: Expression | None) -> Vector:
        return self._values([condition], late=True)[0] != 0.0 if condition else self._block.code.truth(True)

    def _fire(self, pulse: Pulse, due: Vector) -> None:
        rows, sizes = zip(*pulse.changes, strict=True)
        changes = dict(zip(rows, self._values(sizes, late=bool(pulse.condition)), strict=True))
        before = [state.get() for state in self._states]
        after = self._stepper.jump(before, changes, due)
        for state, old, new in zip(self._states, before, after, strict=True):
            if new is not old:
                state.set(new)
        for row in (row for row in rows if self._block.system.states[row].floor is None):
            self._see_change(row, before[row], after[row])
        self._see_jump(before, after, due)
