"""Pulses to states that are in memory, and all else that happens at a break."""

from collections.abc import Callable

from cafetal.kernels.loops.block import Block
from cafetal.kernels.loops.instant import Instant
from cafetal.kernels.loops.memory import elements
from cafetal.kernels.pulses import AT_ONCE, PulseTimes
from cafetal.kernels.simd.vectors import Vector
from cafetal.kernels.system import Expression, Pulse, size
from cafetal.kernels.task import Ending


class Pulses(PulseTimes):
    def __init__(self, block: Block, see_cause: Callable[[Vector], None]) -> None:
        smooth = block.system.stepper == "dormand_prince"
        # Two events can come as close together as chance has it.
        super().__init__(
            block.code, block.task, block.clock, block.system.pulses, AT_ONCE if smooth else 1e-300
        )
        self._block, self._on_cause = block, see_cause

    def cross_break(self, arrived: Vector) -> None:
        clock, pulses = self._clock, self._block.system.pulses
        slack = clock.slack(clock.now)
        if any(pulse.time for pulse in pulses):
            self._move_inputs(clock.now - slack, arrived)
            self.apply(arrived, conditional=False)
        self._move_inputs(clock.now + slack, arrived)
        if any(pulse.time and pulse.condition for pulse in pulses):
            self.apply(arrived, conditional=True)
        clock.pass_breaks(arrived)

    def fire_watched(self) -> Vector:
        """Gives the members that got a pulse."""
        fired, endless = self.trigger()
        self._block.end(endless, Ending.CHATTER)
        return fired

    def _move_inputs(self, time: Vector, arrived: Vector) -> None:
        for reader in self._block.inputs.values():
            reader.move_to(time, arrived)

    def _see_cause(self, due: Vector) -> None:
        self._on_cause(due)

    def _holds(self, condition: Expression | None) -> Vector:
        return Instant.now(self._block).holds(condition) if condition else self._code.truth(True)

    def _fire(self, pulse: Pulse, due: Vector) -> None:
        block = self._block
        changes = {row: block.workspace.row(size(change)) for row, change in pulse.changes}
        before = Instant.now(block, late=bool(pulse.condition))
        before.store((change for _, change in pulse.changes), changes.values())
        for row, change in changes.items():
            state = block.state(row)
            with elements(block.code, state.size) as index:
                old = state.get(index)
                state.set(index, old + change.get(index), where=due)
                if block.system.states[row].floor is None:
                    self._see_change(row, old, state.get(index))
