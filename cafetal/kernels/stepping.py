"""One turn for differential equations: try a step, judge it, cut it short at an event, and record it."""

import dataclasses
import math

from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.control import Control
from cafetal.kernels.events.singularities import SHORTEST_STEP, Singularities
from cafetal.kernels.events.switches import Switches
from cafetal.kernels.events.troughs import Troughs
from cafetal.kernels.formulas import weight
from cafetal.kernels.history.approach import Approach
from cafetal.kernels.history.lag_bounds import lags_out_of_bounds
from cafetal.kernels.history.overlaps import attempt, draft
from cafetal.kernels.mesh_control import MeshControl
from cafetal.kernels.output.traces import Traces, follow
from cafetal.kernels.polynomials import value_at
from cafetal.kernels.run_state import RunState
from cafetal.kernels.steppers.base import Block, Step, Stepper
from cafetal.kernels.system import System, in_order
from cafetal.kernels.task import Ending

#: A model whose rates take no more instructions than this is worth a second copy of its step.
_LIGHT = 60
#: Two thresholds cross within this fraction of the time so far.
_CROSSING = 1e-7


def _can_cruise(system: System) -> bool:
    light = weight(in_order([*system.rates, *(term.value for term in system.followed)])) <= _LIGHT
    return system.shared_clock and light and not (system.lags or system.guards or system.mesh)


class Stepping:
    def __init__(
        self, block: Block, stepper: Stepper, run: RunState, switches: Switches, troughs: Troughs
    ) -> None:
        code, system = block.code, block.system
        self._block, self._stepper, self._run = block, stepper, run
        self._switches, self._troughs = switches, troughs
        self._mesh = MeshControl(block, run.present(), run.end) if system.mesh else None
        self._control: Control | None = self._mesh
        if system.adaptive and not system.mesh:
            self._control = Control(block, stepper.error_order, run.present(), run.end)
        self._singularities = (
            Singularities(block, run.end) if stepper.error_order and system.adaptive else None
        )
        #: The longest that a fixed step may be, once a guard has stopped one.
        capped = system.guards and not system.adaptive and not block.clock.shared
        self._cap = code.variable(code.lanes(math.inf)) if capped else None
        self._approach = Approach(block, switches) if system.delays else None

    def review(self) -> None:
        if not self._control:
            return
        self._control.review(self._run.present(), self._run.turns.get())
        if history := self._block.field.history:
            self._run.end(
                self._block.clock.running & history.is_full(self._stepper.stretch + 1), Ending.RING_FULL
            )

    def run_error(self) -> Vector:
        return self._mesh.refinement.get() if self._mesh else self._stepper.run_error()

    def advance(self) -> None:
        code = self._block.code
        cruised = self._cruise() if _can_cruise(self._block.system) else code.truth(False)
        with code.when(~cruised):
            self._take_step()
            self._run.turns.add(1)

    def _cruise(self) -> Vector:
        """Take the fixed steps up to the next review in which nothing falls due. Says if there were any.

        A small model's step is so short that looking at the clock would cost as much again.
        """
        block = self._block
        code, task, clock, sizes = block.code, block.task, block.clock, block.sizes
        stepper, yes, no = self._stepper, code.truth(True), code.truth(False)
        until_review = stepper.stretch - (self._run.turns.get() & (stepper.stretch - 1))
        count = clock.whole_steps_before(self._run.saves.next_time).at_most(until_review)
        count = count.at_least(0).where(~self._run.fresh.get() & stepper.may_cruise(), 0)
        length = task.number("step")

        def take(step: Step) -> None:
            self._run.summaries.take_step(step, follow(self._block, step, stepper.samples)[0], yes, no, no)
            stepper.accept(step, yes)
            self._run.set_states(step.after)
            stepper.go_on(step, yes)
            sizes.see(self._run.present(), closely=False)

        stepper.cruise(count, lambda: clock.take_whole_step(length), self._run.present, take)
        self._run.turns.add(count)
        return count > 0

    def _take_step(self) -> None:
        block = self._block
        code, system, clock, field, sizes = block.code, block.system, block.clock, block.field, block.sizes
        start, before, fresh = clock.now, self._run.present(), self._run.fresh.get()
        if system.located:
            fresh |= self._switches.settle(start, before, code.truth(True))
        if system.projection:
            with code.when(fresh):
                self._run.set_states(
                    self._switches.projected(start, clock.side(start), before), fresh & clock.running
                )
            before = self._run.present()
        self._stepper.restart(start, before, fresh)
        aim = self._control.aim() if self._control else clock.next_on_grid()
        aim, aimed_short = aim.at_most(start + self._cap.get()) if self._cap else aim, code.truth(False)
        if self._approach:
            length = clock.landing(aim) - start
            longest = self._approach.longest_step(length, before, self._stepper.known_slopes())
            aim, aimed_short = aim.at_most(start + longest), longest < length
        stop = clock.landing(aim)
        span = clock.span_to(stop) if system.adaptive and not system.mesh else clock.fixed_span_to(stop)
        step = attempt(self._block, self._stepper, span, before, self._run.saves.due_by)
        restarts = code.truth(False)
        if self._control and self._singularities:
            step, restarts = self._singularities.crossed(step, self._control.is_cramped(SHORTEST_STEP))
        if field.varying_history:
            draft(self._block, step)
        traces, defect = follow(self._block, step, self._stepper.samples)
        moved = code.truth(True) if clock.shared else clock.running
        if self._control:
            moved &= self._control.judge(step, defect, aimed_short)
            if system.arc_steps:
                self._control.speed_up(0.25 * SHORTEST_STEP * start, restarts)
            self._control.watch_stiffness(step, self._run.turns.get())
        elif system.guards:
            moved &= self._within_guards(step, traces)
        if self._approach:
            moved = self._approach.stands(step, traces, moved)
        self._stepper.accept(step, moved)
        if self._mesh and system.guards:
            with code.when(self._switches.is_near_guards(step, traces), rare=True):
                allowed = self._switches.guarded_length(step, traces)
                self._mesh.refine(step.length / allowed, clock.running & (allowed < step.length))
        elif system.located or (system.guards and self._control):
            step, traces, cut = self._cut_short(step, traces, moved)
            restarts |= cut
        if system.projection:
            step = dataclasses.replace(
                step, after=self._switches.projected(step.stop, -clock.side(step.stop), step.after)
            )
        arrived = moved & clock.is_stop_time(step.stop) & clock.running
        lasted = moved & ~(restarts & self._is_instant(step, fresh)) if system.located else moved
        self._run.summaries.take_step(step, traces, lasted, fresh, arrived | (lasted & restarts))
        self._run.saves.take_step(step, moved)
        regrown = self._troughs.see_step(step, moved)
        if field.history:
            field.history.remember(start, step.stop, step.curve, moved, sizes.allowed)
        self._run.set_states(self._stepper.move_chains(step, moved), moved)
        self._stepper.go_on(step, moved)
        clock.move(step.stop, moved & clock.running)
        sizes.see(self._run.present(), closely=system.adaptive)
        if step.removes is not None:
            self._run.end(moved & step.removes, Ending.NEEDS_STAGES)
        self._run.end(regrown, Ending.REGROWN)
        self._run.arrived.set(arrived)
        self._run.fresh.set((arrived | restarts).where(moved, fresh))
        if field.history and not (clock.shared or self._control):
            self._run.end(clock.running & field.history.is_full(1), Ending.RING_FULL)
        if field.varying_history:
            field.varying_history.archive.keep(
                step.length, field.varying_history.own_time(step.stop, step.after), moved
            )
            field.varying_history.open(clock.now, self._run.present())
            self._run.end(clock.running & field.varying_history.is_full(), Ending.RING_FULL)

    def _is_instant(self, step: Step, fresh: Vector) -> Vector:
        """Whether a step only leaves a threshold on which it began, or passes the point where two thresholds
        of a held state cross. The terms that switch there have values that last for no time."""
        leaves = fresh & (step.length <= self._block.clock.slack(step.stop))  # as saved values see it
        return leaves | (step.length < _CROSSING * step.start) if self._block.system.projection else leaves

    def _within_guards(self, step: Step, traces: Traces) -> Vector:
        """Nothing has judged a fixed step's polynomial, so one that is too long is taken again, not cut."""
        code, allowed = self._block.code, self._switches.guarded_length(step, traces)
        too_long = allowed < step.length
        if not self._cap:
            self._run.end(too_long, Ending.NEEDS_OWN_CLOCK)
            return code.truth(True)
        self._cap.set(0.9 * allowed, where=too_long | self._cap.get().is_finite())
        return ~too_long

    def _cut_short(self, step: Step, traces: Traces, moved: Vector) -> tuple[Step, Traces, Vector]:
        """The step as far as the first guard or switch allows, and the members for which that is less."""
        code, system, clock = self._block.code, self._block.system, self._block.clock
        length = step.length
        if self._control and system.guards:
            length = length.at_most(self._switches.guarded_length(step, traces))
            self._control.slow_down(length, moved & (length < step.length))
        if system.located:
            change, chatter = self._switches.first_change(step, traces, length, moved)
            length = length.at_most(change)
            if system.delays:
                too_long, negative = lags_out_of_bounds(self._block, step, traces, length, moved)
                self._run.end(too_long, Ending.LAG_TOO_LONG)
                self._run.end(negative, Ending.LAG_NEGATIVE)
            self._run.end(chatter, Ending.CHATTER)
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
