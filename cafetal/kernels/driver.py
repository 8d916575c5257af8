"""The one loop of every kernel. It owns the mesh, acceptance, switches, pulses and recording.

A member's result depends on that member alone: each tries one step at each turn of the loop until it is
done, and a lane changes only under its own mask.
"""

import dataclasses
import math

from cafetal.kernels.approach import Approach
from cafetal.kernels.clock import Clock
from cafetal.kernels.control import Control, all_finite
from cafetal.kernels.field import Field
from cafetal.kernels.formulas import weight
from cafetal.kernels.lag_bounds import lags_out_of_bounds
from cafetal.kernels.overlaps import attempt, draft
from cafetal.kernels.polynomials import value_at
from cafetal.kernels.pulses import Pulses
from cafetal.kernels.saves import Saves
from cafetal.kernels.simd.flow import Code
from cafetal.kernels.simd.vectors import Vector
from cafetal.kernels.singularities import SHORTEST_STEP, Singularities
from cafetal.kernels.sizes import Sizes, shown
from cafetal.kernels.steppers.base import Block, States, Step, Stepper
from cafetal.kernels.steppers.dormand_prince import DormandPrince
from cafetal.kernels.steppers.euler import Euler
from cafetal.kernels.steppers.rk4 import Rk4
from cafetal.kernels.steppers.rosenbrock import Rosenbrock
from cafetal.kernels.steppers.taylor import Taylor
from cafetal.kernels.summaries import Summaries
from cafetal.kernels.switches import Switches
from cafetal.kernels.system import StepperName, System, in_order
from cafetal.kernels.task import Ending, Task, result_rows, stop_is_asked, whole
from cafetal.kernels.traces import Traces, follow
from cafetal.kernels.troughs import Troughs

#: A model whose rates take no more instructions than this is worth a second copy of its step.
_LIGHT = 60
_STEPPERS: dict[StepperName, type[Stepper]] = {
    "taylor": Taylor,
    "dormand_prince": DormandPrince,
    "rosenbrock": Rosenbrock,
    "rk4": Rk4,
    "euler": Euler,
}


def write_kernel(code: Code, system: System) -> None:
    with code.count(whole(code, "lanes"), stride=code.width) as first, code.when(~stop_is_asked(code)):
        _Driver(code, system, first).run()


def _can_cruise(system: System) -> bool:
    light = weight(in_order([*system.rates, *(term.value for term in system.followed)])) <= _LIGHT
    return system.shared_clock and light and not (system.lags or system.guards)


class _Driver:
    """Writes the code for one block of members."""

    def __init__(self, code: Code, system: System, first: Vector) -> None:
        task = Task(code, system, first)
        clock = Clock(code, task, system.shared_clock, first)
        initial = [code.lanes(task.constant(state.initial)) for state in system.states]
        field, sizes = Field(code, task, system, clock), Sizes(code, task, system, initial)
        self._block = block = Block(code, task, system, clock, field, sizes)
        self._stepper = stepper = _STEPPERS[system.stepper](block)
        self._states = [code.variable(each) for each in stepper.begin(initial)]
        self._control = Control(block, stepper.error_order, initial, self._end) if system.adaptive else None
        self._singularities = (
            Singularities(block, self._end) if stepper.error_order and system.adaptive else None
        )
        self._troughs, self._switches = Troughs(block), Switches(block)
        self._pulses = Pulses(block, stepper, self._states, self._see_cause, self._see_jump)
        self._summaries, self._saves = Summaries(block), Saves(block)
        everyone = code.truth(True).spread(clock.zero.width)
        self._arrived = code.variable(everyone)  # at a break
        self._fresh = code.variable(everyone)  # something has jumped since the last step
        self._ending = code.cell(code.lanes(float(Ending.DONE)))
        self._attempts = code.variable(code.whole(0))
        #: The longest that a fixed step may be, once a guard has stopped one.
        capped = system.guards and not system.adaptive and not clock.shared
        self._cap = code.variable(code.lanes(math.inf)) if capped else None
        self._approach = Approach(block, self._switches) if system.recalls else None
        if field.recall:
            field.recall.open(clock.now, self._present())

    def run(self) -> None:
        code, task, system, clock, _, sizes = self._block
        stretch = self._stepper.stretch
        with code.loop() as go_on:
            with code.when(self._arrived.get(), rare=not system.inputs):
                self._cross_break(self._arrived.get())
            if self._pulses.watched:
                self._trigger()
            with code.when(
                ((self._attempts.get() & (stretch - 1)) == 0) | ~clock.running.anywhere(), rare=True
            ):
                self._review()
            go_on(clock.running)
            cruised = self._cruise() if _can_cruise(system) else code.truth(False)
            with code.when(~cruised):
                self._take_step()
                self._attempts.add(1)
        states = [shown(state, sizes.resolution(row)) for row, state in enumerate(self._present())]
        saved_well = self._saves.finish(states)
        summaries, counts = self._summaries.finish(states), result_rows(system)
        always_defined = sum(counts[group] for group in ("finals", "peaks", "peak_times", "integrals"))
        self._end(~(saved_well & all_finite(summaries[:always_defined], code.lanes(0.0))), Ending.LOST)
        rows = [self._ending.get(), self._stepper.run_error(), sizes.deficit(), *summaries]
        rows += [*self._pulses.results(), *self._summaries.sizes]
        unasked = (1 - task.whole("wants_sizes")) * counts["sizes"]
        task.write_results(rows, len(rows) - unasked)

    def _present(self) -> list[Vector]:
        return [state.get() for state in self._states]

    def _set_states(self, values: States, mask: Vector | None = None) -> None:
        for state, value in zip(self._states, values, strict=True):
            state.set(value, where=mask)

    def _end(self, mask: Vector, reason: Ending) -> None:
        """Stop these members. The first reason stands. On a shared clock they are only marked."""
        clock, done = self._block.clock, float(Ending.DONE)
        with self._block.code.when(mask, rare=True):
            self._ending.set(float(reason), where=mask & (self._ending.get() == done))
            clock.halt(~(self._ending.get() == done).anywhere() if clock.shared else mask)

    def _cross_break(self, arrived: Vector) -> None:
        _, _, system, clock, field, sizes = self._block
        now, slack = clock.now, clock.slack(clock.now)
        self._set_states(self._stepper.complete(self._present()), arrived)
        if system.pulses:
            sizes.see(self._present(), closely=True, mask=arrived)
            for read in in_order(
                change for pulse in system.pulses for _, change in pulse.changes if not pulse.condition
            ):
                if read in field.inputs:
                    field.inputs[read].move_to(now - slack, arrived)
            self._pulses.apply(arrived, conditional=False)
        for reader in field.inputs.values():
            reader.move_to(now + slack, arrived)
        if field.recall and system.recalls:
            field.recall.see_roughness(system.recalls.break_echoes, arrived)
            field.recall.open(now, self._present())
        if any(pulse.time and pulse.condition for pulse in system.pulses):
            self._renew_sliding(arrived)
            self._pulses.apply(arrived, conditional=True)
        sizes.see(self._present(), closely=True, mask=arrived)
        clock.pass_breaks(arrived)
        self._switches.settle(now, self._present(), arrived)

    def _renew_sliding(self, mask: Vector) -> None:
        """A pulse asks whether a state is held on a threshold now, not whether it was in the last step."""
        if self._block.system.projection:
            changed = self._switches.settle(self._block.clock.now, self._present(), mask)
            self._fresh.set(self._fresh.get() | changed)

    def _see_cause(self, due: Vector) -> None:
        self._block.sizes.see(self._present(), closely=True, mask=due)
        self._summaries.see_instant(self._present(), due)

    def _see_jump(self, before: States, after: States, due: Vector) -> None:
        _, _, system, clock, field, _ = self._block
        self._troughs.see_jump(before, after)
        if field.recall and system.recalls:
            for state, old, new in zip(system.states, before, after, strict=True):
                if new is not old:  # a jump in a state that is not read later can still kink one that is
                    field.recall.see_roughness(
                        system.recalls.echoes - (state.name not in system.archived), new != old
                    )
            field.recall.open(clock.now, after)
        self._renew_sliding(due)

    def _trigger(self) -> None:
        code, _, _, clock, _, sizes = self._block
        self._set_states(self._stepper.complete(self._present()))
        self._renew_sliding(code.truth(True))
        fired, endless = self._pulses.trigger()
        self._end(endless, Ending.CHATTER)
        with code.when(fired):
            sizes.see(self._present(), closely=True, mask=fired)
            self._switches.settle(clock.now, self._present(), fired)
            self._fresh.set(self._fresh.get() | fired)

    def _review(self) -> None:
        code, task, _, clock, _, sizes = self._block
        states, attempts = self._present(), self._attempts.get()
        sizes.see(states, closely=True)
        self._stepper.review(states)
        self._summaries.review(lambda: self._stepper.complete(states))
        sizes.review()
        self._end(~all_finite(states, code.lanes(0.0)), Ending.LOST)
        if self._control:
            self._control.review(states, attempts)
        self._end(clock.running & (attempts >= task.whole("max_steps")), Ending.TOO_MANY_STEPS)
        clock.halt(stop_is_asked(code))

    def _cruise(self) -> Vector:
        """Take the fixed steps up to the next review in which nothing falls due. Says if there were any.

        A small model's step is so short that looking at the clock would cost as much again.
        """
        code, task, _, clock, _, sizes = self._block
        stepper, yes, no = self._stepper, code.truth(True), code.truth(False)
        until_review = stepper.stretch - (self._attempts.get() & (stepper.stretch - 1))
        count = clock.whole_steps_before(self._saves.next_time).at_most(until_review)
        count = count.at_least(0).where(~self._fresh.get() & stepper.may_cruise(), 0)
        length = task.number("step")

        def take(step: Step) -> None:
            stepper.accept(step, yes)
            self._summaries.take_step(step, follow(self._block, step, stepper.samples)[0], yes, no, no)
            self._set_states(step.after)
            sizes.see(step.after, closely=False)

        stepper.cruise(count, lambda: clock.take_whole_step(length), self._present, take)
        self._attempts.add(count)
        return count > 0

    def _take_step(self) -> None:
        code, _, system, clock, field, sizes = self._block
        start, before, fresh = clock.now, self._present(), self._fresh.get()
        if system.located:
            fresh |= self._switches.settle(start, before, code.truth(True))
        if system.projection:
            with code.when(fresh):
                self._set_states(
                    self._switches.projected(start, clock.side(start), before), fresh & clock.running
                )
            before = self._present()
        self._stepper.restart(start, before, fresh)
        aim = self._control.aim() if self._control else clock.next_on_grid()
        aim, aimed_short = aim.at_most(start + self._cap.get()) if self._cap else aim, code.truth(False)
        if self._approach:
            length = clock.landing(aim) - start
            longest = self._approach.longest_step(length, before, self._stepper.known_slopes())
            aim, aimed_short = aim.at_most(start + longest), longest < length
        stop = clock.landing(aim)
        span = clock.span_to(stop) if self._control else clock.fixed_span_to(stop)
        step = attempt(self._block, self._stepper, span, before, self._saves.due_by)
        restarts = code.truth(False)
        if self._control and self._singularities:
            step, restarts = self._singularities.crossed(step, self._control.is_cramped(SHORTEST_STEP))
        if field.recall:
            draft(self._block, step)
        traces, misfit = follow(self._block, step, self._stepper.samples)
        moved = code.truth(True) if clock.shared else clock.running
        if self._control:
            moved &= self._control.judge(step, misfit, aimed_short)
            if system.arc_steps:
                self._control.speed_up(0.25 * SHORTEST_STEP * start, restarts)
            self._control.watch_stiffness(step, self._attempts.get())
        elif system.guards:
            moved &= self._within_guards(step, traces)
        if self._approach:
            moved = self._approach.stands(step, traces, moved)
        self._stepper.accept(step, moved)
        if system.located or (system.guards and self._control):
            step, traces, cut = self._cut_short(step, traces, moved)
            restarts |= cut
        if system.projection:
            step = dataclasses.replace(
                step, after=self._switches.projected(step.stop, -clock.side(step.stop), step.after)
            )
        arrived = moved & clock.is_break(step.stop) & clock.running
        self._summaries.take_step(step, traces, moved, fresh, arrived | (moved & restarts))
        self._saves.take_step(step, moved)
        regrown = self._troughs.see_step(step, moved)
        if field.history:
            field.history.remember(start, step.stop, step.curve, moved)
        self._set_states(step.after, moved)
        clock.move(step.stop, moved & clock.running)
        sizes.see(self._present(), closely=system.adaptive)
        self._end(regrown, Ending.REGROWN)
        self._arrived.set(arrived)
        self._fresh.set((arrived | restarts).where(moved, fresh))
        if field.history and not clock.shared:
            self._end(clock.running & field.history.is_full(), Ending.RING_FULL)
        if field.recall:
            field.recall.archive.keep(step.length, field.recall.own_time(step.stop, step.after), moved)
            field.recall.open(clock.now, self._present())
            self._end(clock.running & field.recall.is_full(), Ending.RING_FULL)

    def _within_guards(self, step: Step, traces: Traces) -> Vector:
        """Nothing has judged a fixed step's polynomial, so one that is too long is taken again, not cut."""
        code, allowed = self._block.code, self._switches.guarded_length(step, traces)
        too_long = allowed < step.length
        if not self._cap:
            self._end(too_long, Ending.NEEDS_OWN_CLOCK)
            return code.truth(True)
        self._cap.set(0.9 * allowed, where=too_long | self._cap.get().is_finite())
        return ~too_long

    def _cut_short(self, step: Step, traces: Traces, moved: Vector) -> tuple[Step, Traces, Vector]:
        """The step as far as the first guard or switch allows, and the members for which that is less."""
        code, _, system, clock, _, _ = self._block
        length = step.length
        if self._control and system.guards:
            length = length.at_most(self._switches.guarded_length(step, traces))
            self._control.slow_down(length, moved & (length < step.length))
        if system.located:
            change, chatter = self._switches.first_change(step, traces, length, moved)
            length = length.at_most(change)
            if system.recalls:
                too_long, negative = lags_out_of_bounds(self._block, step, traces, length, moved)
                self._end(too_long, Ending.LAG_TOO_LONG)
                self._end(negative, Ending.LAG_NEGATIVE)
            self._end(chatter, Ending.CHATTER)
        stop = clock.landing((step.start + length) * (1 + 2.0**-51)).at_most(step.stop)
        stop = stop.where(length < step.length, step.stop)
        # A switch that changes as the step ends restarts the stepper too, when it is next settled.
        cut, length = moved & (stop < step.stop), stop - step.start
        after = [code.variable(each) for each in step.after]
        with code.when(cut):
            reached = [value_at(step.curve(row), length) for row in range(len(after))]
            for state, value in zip(after, self._switches.on_their_levels(step, reached), strict=True):
                state.set(value, where=cut)
        watched = {
            term: traces[term].cut(length, cut) for term in (*system.peaks, *system.means, *system.levels)
        }
        return (
            dataclasses.replace(
                step, stop=stop, length=length.where(cut, step.length), after=[each.get() for each in after]
            ),
            watched,
            cut,
        )
