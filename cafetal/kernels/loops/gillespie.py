"""Whole individuals and random events, by Gillespie's (1977) direct method.

Rates that change between events are *thinned* (Lewis & Shedler 1979), which is exact too: events are proposed
at a bound on the rates over a short window, and each is kept with the share of the bound that the rates
reach at its time.
"""

from cafetal.kernels import chance
from cafetal.kernels.loops.block import Block
from cafetal.kernels.loops.driver import Driver
from cafetal.kernels.loops.instant import Instant
from cafetal.kernels.loops.memory import elements
from cafetal.kernels.simd.functions import log
from cafetal.kernels.simd.vectors import Vector
from cafetal.kernels.system import in_order, size
from cafetal.kernels.task import Ending

#: As shares of the run. In the shortest window, rates that have no bound are taken as they are at its start.
_FIRST_WINDOW, _SHORTEST_WINDOW = 1e-3, 1e-11


class Gillespie(Driver):
    def __init__(self, block: Block) -> None:
        super().__init__(block)
        code, task, system = block.code, block.task, block.system
        assert system.chance
        # A member takes two numbers at each turn for as long as it runs, whatever its neighbours do.
        self._stream = chance.Stream(code, chance.mixed(task.constant(system.chance).bits()))
        self._rates = [block.workspace.row(size(event.rate)) for event in system.events]
        self._thinned = any(event.most for event in system.events)
        linear = [read for read, source in system.inputs.items() if source.linear]
        #: Whether the saved terms change only at events and breaks.
        self._still = not any(
            each in linear or (each.op == "t" and not each.label) for each in in_order(system.saved)
        )
        self._window = code.variable(code.lanes(task.number("end") * _FIRST_WINDOW))

    def see_jump(self, mask: Vector) -> None:
        ends = frozenset(row for event in self.block.system.events for row in event[:2] if row is not None)
        self.require_in_range(ends)

    def advance(self) -> Vector:
        block = self.block
        clock, here = block.clock, Instant.now(block)
        start, running = clock.now, clock.running
        total, faulty = self._total(here)
        until, bound = self._bounded(total) if self._thinned else (None, total)
        proposed = start - log(self._stream.uniform()) / bound
        stop = clock.landing(until.at_most(proposed) if until else proposed)
        arrived = running & clock.is_break(stop)
        due = running & ~arrived & (stop == proposed)
        self.record.see(here, running, lasting=stop - start)
        self.saves.save_before(
            stop, running, lambda time: Instant(block, block.states, time, clock.side(time)), self._still
        )
        if self._thinned:
            total, faulty_then = self._total(Instant(block, block.states, stop, start.lift(0.0)))
            faulty |= due & faulty_then
        point = (self._stream.uniform() * bound).where(due, -1.0)
        if self._thinned:  # a rejection hints at a loose bound, and an empty window at a needlessly short one
            window = self._window.get()
            self._window.set((0.5 * window).where(point >= total, window.where(due | arrived, 2.0 * window)))
        emptied = self._apply(point)
        clock.move(stop, running)
        block.end(running & faulty, Ending.BAD_RATE)
        block.end(emptied, Ending.NEGATIVE)
        return arrived

    def _total(self, here: Instant) -> tuple[Vector, Vector]:
        """Store the rates. Gives their sum, and the members with one that is negative or not finite."""
        code = self.block.code
        here.store((event.rate for event in self.block.system.events), self._rates)
        total, least = code.variable(code.lanes(0.0)), code.variable(code.lanes(0.0))
        for rates in self._rates:
            with elements(code, rates.size) as index:
                total.add(rates.get(index))
                least.set(least.get().at_most(rates.get(index)))
        # A rate that rounding has left below 0 is never chosen.
        sound = total.get().at_least(0.0)
        return sound, (least.get() < -chance.ROUNDING * sound.at_least(1.0)) | ~total.get().is_finite()

    def _bounded(self, total_now: Vector) -> tuple[Vector, Vector]:
        """The end of a window, and a bound on the sum of the rates within it."""
        block = self.block
        code, clock = block.code, block.clock
        shortest, bound = block.task.number("end") * _SHORTEST_WINDOW, code.variable(code.lanes(0.0))
        with code.loop() as go_on:
            window = self._window.get().at_least(shortest).at_most(block.task.number("end"))
            until = clock.landing(clock.now + window)
            over = Instant(block, block.states, clock.now, clock.side(clock.now), until)
            bound.set(0.0)
            for event in block.system.events:
                over.each([event.most or event.rate], lambda _, values: bound.add(values[0].at_least(0.0)))
            unbounded = clock.running & ~bound.get().is_finite()
            self._window.set((0.25 * window).where(unbounded & (window > shortest), window))
            go_on(unbounded & (window > shortest))
        return until, total_now.where(unbounded, bound.get())

    def _apply(self, point: Vector) -> Vector:
        """Carry out the event whose rate holds `point`, when the rates are laid end to end. Gives the members
        for which that took an individual from a state that had none."""
        block, code = self.block, self.block.code
        passed, emptied = code.variable(code.lanes(0.0)), code.variable(code.truth(False).spread(code.width))
        for event, rates in zip(block.system.events, self._rates, strict=True):
            with elements(code, rates.size) as index:
                chosen = passed.get() <= point
                passed.add(rates.get(index))
                chosen &= point < passed.get()
                for row, change in ((event.source, -1.0), (event.target, 1.0)):
                    if row is None:
                        continue
                    state = block.state(row)
                    place = index if state.size > 1 else 0
                    state.set(place, state.get(place) + change, where=chosen)
                    if change < 0:
                        emptied.set(
                            emptied.get() | (state.get(place) < (block.system.states[row].floor or 0.0))
                        )
        return emptied.get()
