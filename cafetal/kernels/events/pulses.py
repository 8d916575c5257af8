"""Apply the pulses that fall due, and those whose conditions come true, in the model's order."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from cafetal.ir.nodes import Node
from cafetal.kernels.codegen.simd.variables import KernelVariable
from cafetal.kernels.codegen.simd.vectors import Vector, any_of
from cafetal.kernels.steppers.base import Block, States, Stepper
from cafetal.kernels.system import PulseRows

#: A pulse that fires again within this fraction of the run would do so without end.
_AT_ONCE = 1e-6
#: A pulse that takes all of a state may take this fraction too much.
_ROUNDING = 1e-9


class Listener(Protocol):
    def see_cause(self, due: Vector) -> None:
        """The present values are about to set a pulse off."""

    def see_jump(self, before: States, after: States) -> None:
        """The states are about to jump."""

    def see_effect(self, due: Vector) -> None:
        """They have."""

    def see_bad_draw(self, mask: Vector) -> None:
        """A draw of a pulse had arguments that are out of range."""


class _Watched(NamedTuple):
    """A pulse whose condition is always watched."""

    pulse: PulseRows
    held: KernelVariable  # whether the condition held at the last look
    last_time: KernelVariable
    hasty: KernelVariable  # how many times running it has fired again at once


class Pulses:
    """The spans between stop times join up without overlap, so each time of a pulse is met exactly once.

    A pulse with a condition sees the day's own inputs. Any other sees those from just before its time.
    """

    def __init__(
        self, block: Block, stepper: Stepper, states: Sequence[KernelVariable], listener: Listener
    ) -> None:
        self._block, self._stepper, self._states, self._listener = block, stepper, states, listener
        code, pulses = block.code, list(enumerate(block.system.pulses))
        self._timed = [(index, pulse) for index, pulse in pulses if pulse.time]
        self._since = {late: code.cell(code.lanes(-math.inf)) for late in (False, True)}
        self._turns = {
            index: code.cell(code.lanes(0.0)) for index, pulse in self._timed if pulse.repeats != 1
        }
        self._fired, self._overdrawn = (code.cell(code.lanes(first)) for first in (0.0, -1.0))
        self.watched = [
            _Watched(
                pulse,
                code.cell(code.no_lanes()),
                code.cell(code.lanes(-math.inf)),
                code.cell(code.lanes(0.0)),
            )
            for _, pulse in pulses
            if not pulse.time
        ]

    def results(self) -> list[Vector]:
        """The rows "fired" and "overdrawn"."""
        return [self._fired.get(), self._overdrawn.get()] if self._block.system.pulses else []

    def apply(self, arrived: Vector, conditional: bool) -> None:
        code, task, clock = self._block.code, self._block.task, self._block.clock
        until, since = clock.now + clock.slack(clock.now), self._since[conditional]
        for index, pulse in self._timed:
            if bool(pulse.condition) != conditional or not pulse.time:
                continue
            first = task.constant(pulse.time)
            if index not in self._turns:
                due = arrived & (since.get() < first) & (first <= until)
                with code.when(due):
                    self._fire_if_it_holds(pulse, due)
                continue
            turn = self._turns[index]
            with code.loop() as go_on:
                time = first + turn.get() * task.constant(pulse.every)
                due = arrived & (turn.get() < (pulse.repeats or math.inf)) & (time <= until)
                go_on(due)
                self._fire_if_it_holds(pulse, due)
                turn.add(1.0, where=due)
        since.set(until, where=arrived)

    def trigger(self) -> tuple[Vector, Vector]:
        """Fire the watched pulses whose conditions have become true. Gives the members for which any did, and
        those for which that has no end."""
        code, task, clock = self._block.code, self._block.task, self._block.clock
        # Two random events can come as close together as chance has it.
        instant = (1e-300 if self._block.system.jumps else _AT_ONCE) * task.number("end")
        ever, lately, endless = (code.variable(code.no_lanes()) for _ in range(3))
        with code.loop() as go_on:
            lately.set(False)
            for pulse, held, last_time, hasty in self.watched:
                holds = self._holds(pulse)
                due = holds & ~held.get() & ~endless.get()
                held.set(holds)
                with code.when(due):
                    self._fire(pulse, due)
                    held.set(self._holds(pulse))
                    hasty.set(
                        (hasty.get() + 1.0).where(clock.now - last_time.get() < instant, 0.0), where=due
                    )
                    # Each plot that it treats may set it off at nearly one time. One change is its count.
                    treated = sum(change.size for _, change in pulse.changes) - 1
                    endless.set(endless.get() | (due & (hasty.get() >= max(treated, 1))))
                    last_time.set(clock.now, where=due)
                    lately.set(lately.get() | due)
            ever.set(ever.get() | lately.get())
            go_on(lately.get())
        return ever.get(), endless.get()

    def _values(self, roots: Sequence[Node], late: bool) -> list[Vector]:
        clock, states = self._block.clock, [state.get() for state in self._states]
        side = clock.side(clock.now)
        return self._block.field.outputs(roots, clock.now, side if late else -side, states.__getitem__)

    def _holds(self, pulse: PulseRows) -> Vector:
        assert pulse.condition
        return self._values([pulse.condition], late=True)[0] != 0.0

    def _fire_if_it_holds(self, pulse: PulseRows, due: Vector) -> None:
        if pulse.spoilt:
            self._listener.see_bad_draw(due & (self._values([pulse.spoilt], bool(pulse.condition))[0] != 0.0))
        if not pulse.condition:
            self._fire(pulse, due)
            return
        with self._block.code.when(due := due & self._holds(pulse)):
            self._fire(pulse, due)

    def _fire(self, pulse: PulseRows, due: Vector) -> None:
        if pulse.condition and pulse.own:
            self._listener.see_cause(due)
            self._fired.set(1.0, where=due)
        rows, sizes = zip(*pulse.changes, strict=True)
        changes = dict(zip(rows, self._values(sizes, late=bool(pulse.condition)), strict=True))
        before = [state.get() for state in self._states]
        after = self._stepper.jump(before, changes, due)
        for row in (row for row in rows if self._block.system.states[row].floor is None):
            overdrawn = any_of([(before[row] >= 0.0) & (after[row] < -_ROUNDING * before[row])])
            self._overdrawn.set(float(row), where=overdrawn & (self._overdrawn.get() < 0.0))
        self._listener.see_jump(before, after)
        for state, old, new in zip(self._states, before, after, strict=True):
            if new is not old:
                state.set(new)
        self._listener.see_effect(due)
