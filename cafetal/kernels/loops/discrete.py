"""Discrete time: each turn works out every state's next value from the present ones."""

from cafetal.kernels.loops import past
from cafetal.kernels.loops.block import Block
from cafetal.kernels.loops.driver import Driver
from cafetal.kernels.loops.instant import Instant
from cafetal.kernels.loops.memory import elements
from cafetal.kernels.simd.vectors import Vector
from cafetal.kernels.task import Ending


class Discrete(Driver):
    """Every time is a break. For summaries, a value lasts until the next time."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self._next = block.row_of_states()

    def see_jump(self, mask: Vector) -> None:
        self.require_in_range()

    def advance(self) -> Vector:
        block = self.block
        code, clock, system = block.code, block.clock, block.system
        everyone, later, here = code.truth(True), clock.now + 1.0, Instant.now(block)
        past.remember(block)
        here.store(system.rates, [block.state(row, self._next) for row in range(len(system.states))])
        self.record.see(here, everyone, lasting=code.number(1.0))
        spoilt = here.holds(system.spoilt) if system.spoilt else code.truth(False)
        self.saves.save_before(later, everyone, lambda _: here, still=True)
        with elements(code, self._next.size) as index:
            block.states.set(index, self._next.get(index))
        clock.move(later, everyone)
        block.end(spoilt, Ending.BAD_DRAW)
        return everyone
