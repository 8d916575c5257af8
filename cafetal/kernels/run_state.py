"""What a block of members carries from one turn of the loop to the next."""

from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.output.saves import Saves
from cafetal.kernels.output.summaries import RunningSummaries
from cafetal.kernels.steppers.base import Block, States
from cafetal.kernels.task import Ending


class RunState:
    def __init__(self, block: Block, first: States) -> None:
        code, self._block = block.code, block
        self.states = [code.variable(each) for each in first]
        self.summaries, self.saves = RunningSummaries(block), Saves(block)
        everyone = code.truth(True).broadcast(block.clock.zero.width)
        #: The members that are at a stop time, and those in which something has jumped since the last step.
        self.arrived, self.fresh = code.variable(everyone), code.variable(everyone)
        self.ending = code.cell(code.lanes(float(Ending.DONE)))
        self.turns = code.variable(code.integer(0))

    def present(self) -> list[Vector]:
        return [state.get() for state in self.states]

    def set_states(self, values: States, mask: Vector | None = None) -> None:
        for state, value in zip(self.states, values, strict=True):
            state.set(value, where=mask)

    def see_change(self, mask: Vector) -> None:
        """The states or the equations of these members have jumped."""
        self.fresh.set(self.fresh.get() | (mask.anywhere() if self._block.clock.shared else mask))

    def end(self, mask: Vector, reason: Ending) -> None:
        """Stop these members. The first reason stands. On a shared clock they are only marked."""
        clock, done = self._block.clock, float(Ending.DONE)
        with self._block.code.when(mask, rare=True):
            self.ending.set(float(reason), where=mask & (self.ending.get() == done))
            clock.halt(~(self.ending.get() == done).anywhere() if clock.shared else mask)
