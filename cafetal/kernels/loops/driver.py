"""What the looping kernels have in common."""

from cafetal.kernels.loops.block import Block
from cafetal.kernels.loops.instant import Instant
from cafetal.kernels.loops.memory import elements
from cafetal.kernels.loops.pulses import Pulses
from cafetal.kernels.loops.record import Record
from cafetal.kernels.loops.saves import Saves
from cafetal.kernels.simd.vectors import Vector
from cafetal.kernels.task import Ending, stop_is_asked


class Driver:
    """Writes the code for one block of members. A lane changes only under its own mask."""

    #: The turns of the loop between two looks at its limits.
    stretch = 16

    def __init__(self, block: Block) -> None:
        self.block, code, states = block, block.code, block.system.states
        Instant.now(block).store((state.initial for state in states), map(block.state, range(len(states))))
        self.record, self.saves = Record(block), Saves(block)
        self.pulses = Pulses(block, lambda due: self.record.see(Instant.now(block), due))
        self.turns = code.variable(code.whole(0))
        #: How far a state has been below its minimum, as a share of its size.
        self.deficit = code.variable(code.lanes(0.0))

    def run(self) -> None:
        block = self.block
        code, clock = block.code, block.clock
        arrived = code.variable(code.truth(True).spread(clock.zero.width))
        with code.loop() as go_on:
            with code.when(arrived.get(), rare=not (block.inputs or clock.shared)):
                self.pulses.cross_break(arrived.get())
                self.see_jump(arrived.get())
            if self.pulses.watched:
                with code.when(fired := self.pulses.fire_watched()):
                    self.see_jump(fired)
            with code.when((self.turns.get() & (self.stretch - 1)) == 0, rare=True):
                too_many = self.turns.get() >= block.task.whole("max_steps")
                block.end(clock.running & too_many, Ending.TOO_MANY_STEPS)
                clock.halt(stop_is_asked(code))
            go_on(clock.running)
            arrived.set(self.advance())
            self.turns.add(1)
        self.before_results()
        self.saves.finish()
        self.record.finish(self.deficit.get(), self.pulses.results())

    def advance(self) -> Vector:
        """Move the running members on, and give those that have come to a break."""
        raise NotImplementedError

    def see_jump(self, mask: Vector) -> None:
        """These members are at their start or at a break, or have had a pulse."""
        raise NotImplementedError

    def before_results(self) -> None:
        """The states are those at the end."""

    def require_in_range(self, counts: frozenset[int] = frozenset()) -> None:
        """End the members with a state that is not finite or is under its minimum, or with a count that is
        not a whole number."""
        block, code = self.block, self.block.code
        no = code.truth(False).spread(code.width)
        faults = {each: code.variable(no) for each in (Ending.LOST, Ending.NEGATIVE, Ending.FRACTION)}
        for row, state in enumerate(block.system.states):
            with elements(code, block.state(row).size) as index:
                value = block.state(row).get(index)
                found = {Ending.LOST: ~value.is_finite()}
                if state.floor is not None:
                    found[Ending.NEGATIVE] = value < state.floor
                if row in counts:
                    found[Ending.FRACTION] = value.llvm("floor") != value
                for reason, mask in found.items():
                    faults[reason].set(faults[reason].get() | mask)
        for reason, fault in faults.items():
            block.end(fault.get(), reason)
