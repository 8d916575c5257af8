"""Whole individuals and random events, by Gillespie's (1977) direct method.

Rates that change between events are *thinned* (Lewis & Shedler 1979), which is exact too: events are proposed
at a bound on the rates over a short window, and each is kept with the fraction of the bound that the rates
reach at its time.
"""

from cafetal.ir.bounds import AHEAD, UNTIL
from cafetal.kernels import random_numbers
from cafetal.kernels.codegen.simd.functions import log
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.run_state import RunState
from cafetal.kernels.steppers.base import Block, States
from cafetal.kernels.steppers.jumping import JumpStepper
from cafetal.kernels.steppers.reactions import changed_place, reaction_rates
from cafetal.kernels.system import in_order
from cafetal.kernels.task import Ending

#: As fractions of the run. In the shortest window, rates that have no bound are taken as they are at its
#: start.
_FIRST_WINDOW, _SHORTEST_WINDOW = 1e-3, 1e-11


class Gillespie(JumpStepper):
    reactions = stochastic = True
    takes_lags = False

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        code, task, system = block.code, block.task, block.system
        assert system.seed
        # A member takes two numbers at each turn for as long as it runs, whatever its neighbours do.
        self._stream = random_numbers.Stream(code, random_numbers.mixed(task.constant(system.seed).bits()))
        self._thinned = any(each.most for each in system.reactions)
        #: Whether the saved terms change only at events and stop times.
        self._still = not any(
            each.op in ("t", "past") or (each.op == "input" and system.inputs[each].linear)
            for each in in_order(system.saved, lambda part: part.op == "after")
        )
        self._window = code.variable(code.lanes(task.number("end") * _FIRST_WINDOW))

    def advance(self, run: RunState) -> Vector:
        code, task, system, clock, field, _ = self.block
        start, running, states = clock.now, clock.running, run.present()
        if system.filters and system.seed:  # a copy of a particle must not have its random numbers
            with code.when(run.arrived.get()):
                own = task.constant(system.seed).bits() + random_numbers.mixed(start.bits())
                self._stream.move_to(random_numbers.mixed(own), run.arrived.get())
        here = field.at(start, clock.side(start), states.__getitem__, held=set())
        rates, total, faulty = reaction_rates(code, system, here)
        until, bound = self._bounded(states, total) if self._thinned else (None, total)
        proposed = start - log(self._stream.uniform()) / bound
        stop = clock.landing(until.at_most(proposed) if until else proposed)
        arrived = running & clock.is_stop_time(stop)
        due = running & ~arrived & (stop == proposed)
        run.summaries.see_constant(here, stop - start, running)
        run.saves.save_held(stop, running, states, self._still)
        if self._thinned:
            rates, total, faulty_then = reaction_rates(
                code, system, field.at(stop, start.lift(0.0), states.__getitem__, set())
            )
            faulty |= due & faulty_then
        point = (self._stream.uniform() * bound).where(due, -1.0)
        if self._thinned:  # a rejection hints at a loose bound, and an empty window at a needlessly short one
            window = self._window.get()
            self._window.set((0.5 * window).where(point >= total, window.where(due | arrived, 2.0 * window)))
        emptied = self._apply(run, rates, point)
        clock.move(stop, running)
        run.end(running & faulty, Ending.BAD_RATE)
        run.end(emptied, Ending.NEGATIVE)
        return arrived

    def _bounded(self, states: States, total_now: Vector) -> tuple[Vector, Vector]:
        """The end of a window, and a bound on the sum of the rates within it."""
        block = self.block
        code, task, system, clock, field = block.code, block.task, block.system, block.clock, block.field
        shortest, bound = task.number("end") * _SHORTEST_WINDOW, code.variable(code.lanes(0.0))
        bounds = [each.most or each.rate for each in system.reactions]
        with code.loop() as go_on:
            window = self._window.get().at_least(shortest).at_most(task.number("end"))
            until = clock.landing(clock.now + window)
            ahead = {
                each: field.inputs[each.operands[0]].value(until)
                for each in in_order(bounds)
                if each.op == AHEAD
            }
            over = field.at(
                clock.now, clock.side(clock.now), states.__getitem__, set(), {UNTIL: until, **ahead}
            )
            bound.set(0.0)
            for each, values in zip(bounds, map(over.number, bounds), strict=True):
                with code.each_element(each.length) as index:
                    bound.add(values.at(index).at_least(0.0))
            unbounded = clock.running & ~bound.get().is_finite()
            self._window.set((0.25 * window).where(unbounded & (window > shortest), window))
            go_on(unbounded & (window > shortest))
        return until, total_now.where(unbounded, bound.get())

    def _apply(self, run: RunState, rates: list[Vector], point: Vector) -> Vector:
        """Carry out the event whose rate holds `point`, when the rates are laid end to end. Gives the members
        for which that took an individual from a state that had none."""
        code, system = self.block.code, self.block.system
        passed, emptied = code.variable(code.lanes(0.0)), code.variable(code.no_lanes())
        for reaction, rate in zip(system.reactions, rates, strict=True):
            with code.each_element(reaction.rate.length) as index:
                chosen = passed.get() <= point
                passed.add(rate.at(index))
                chosen &= point < passed.get()
                for change in reaction.changes:
                    count = run.states[change.row].element(changed_place(self.block.task, change, index))
                    count.add(float(change.amount), where=chosen)
                    if change.amount < 0:
                        emptied.set(emptied.get() | (count.get() < (system.states[change.row].floor or 0.0)))
        return emptied.get()
