"""Error control for the adaptive steppers: which steps stand, how long the next is, and when to give up."""

import functools
from collections.abc import Callable

from cafetal.kernels.codegen.simd.vectors import (
    ONE_BITS,
    Vector,
    all_of,
    any_of,
    largest,
    rough_log,
    rough_power,
)
from cafetal.kernels.history.constant_lags import SHORT_LAG
from cafetal.kernels.sizes import WINDOW_LENIENCE
from cafetal.kernels.steppers.base import Block, States, Step
from cafetal.kernels.task import Ending, Task

#: The steps between two reviews of a member's progress, and the last of them that are watched for stiffness.
LONG_STRETCH, _WATCHED = 32, 8
_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.9, 4.0, 0.1
#: A member moves to the implicit stepper if stability limited this many of those,
_STIFF_STEPS = 5
#: and it would take this many more.
_MANY_STEPS = 3000
#: A series that gains less than this fraction of the time in a long stretch is closing in on a singularity.
_CRAWL = 1e-5
#: A series of low order pays while it takes fewer steps than this from one stop time to the next.
_STEPS_A_SPAN = 1.5

End = Callable[[Vector, Ending], None]


def least_cut(task: Task, time: Vector) -> Vector:
    """No step is made shorter than this for a term's sake, since the term may be singular."""
    return time.fma(1e-8, 1e-15 * task.number("end"))


def all_finite(values: States, like: Vector) -> Vector:
    singles = (each for each in values if not each.length)
    finite = functools.reduce(lambda zero, each: each.fma(0.0, zero), singles, like.lift(0.0)) == 0.0
    return all_of([finite, *(each.is_finite() for each in values if each.length)])


class Control:
    def __init__(self, block: Block, error_order: int, states: States, end: End) -> None:
        self._block, self._order, self._end = block, error_order, end
        code, longest = block.code, block.code.lanes(block.task.number("step"))
        # What starts from 0 may begin with a power of time that is higher than any that a step looks at.
        unborn = any_of([code.truth(False), *(each == 0.0 for each in states)])
        blind = unborn | code.truth(bool(block.field.forcing_terms or error_order))
        self._proposal = code.variable((longest * (1 / 64)).where(blind, longest))
        self._stiff_steps, self._last_time = code.cell(code.lanes(0.0)), code.cell(code.lanes(0.0))

    def aim(self) -> Vector:
        task, clock, field = self._block.task, self._block.clock, self._block.field
        length = self._proposal.get()
        if field.history:  # a step that outruns a lag has to be taken several times
            lag = field.history.shortest_lag
            length = length.at_most(lag).where(lag >= SHORT_LAG * task.number("end"), length)
        return clock.now + length

    def is_cramped(self, shortest: float) -> Vector:
        """Whether the next step is to be under this fraction of the time."""
        return self._block.clock.running & (self._proposal.get() <= shortest * self._block.clock.now)

    def speed_up(self, length: Vector, mask: Vector) -> None:
        self._proposal.set(self._proposal.get().at_least(length), where=mask)

    def judge(self, step: Step, defect: Vector | None, aimed_short: Vector | bool = False) -> Vector:
        """Which members' steps stand."""
        code, task, clock = self._block.code, self._block.task, self._block.clock
        worst = self.excess(step, defect)
        sound, length = worst <= 0, step.length
        if self._order:
            factor = (
                (_SAFETY * rough_power(worst, -1 / self._order))
                .at_least(_MOST_SHRINKING)
                .at_most(_MOST_GROWTH)
            )
        else:
            factor = code.number(_MOST_GROWTH).where(sound, 0.25)
        # A step that a stop time or its aim cut short says nothing against a longer one.
        kept = self._proposal.get().where(
            (clock.is_stop_time(step.stop) | aimed_short) & (factor >= 1.0), 0.0
        )
        self._proposal.set((length * factor).at_least(kept).at_most(task.number("step")))
        return sound

    def excess(self, step: Step, defect: Vector | None) -> Vector:
        """The logarithm of the worst error over that allowed. `defect` is the same for the terms."""
        block = self._block
        code, task, system, clock, sizes = block.code, block.task, block.system, block.clock, block.sizes
        logs = [code.integer(-ONE_BITS // 2).broadcast(code.width)]
        for row, error in enumerate(step.errors):
            if system.states[row].checked:
                size = abs(step.before[row]).at_least(abs(step.after[row]).at_most(1e300))
                allowed = sizes.allowed(row, size)
                if system.magnified:
                    allowed = sizes.allowed_with_clock_error(
                        row, size, step.first_slopes[row] * clock.slack(step.start)
                    )
                if system.states[row].window:
                    allowed = self._in_window(step, row, size, allowed)
                if system.states[row].window or system.states[row].exponent:
                    # Such a state has no error floor, and a jump in its rate cannot be placed any closer.
                    fastest = abs(step.first_slopes[row]).at_least(abs(step.last_slopes[row]))
                    allowed = fastest.fma(clock.side(step.start), allowed)
                logs.append(rough_log(abs(error)) - rough_log(allowed))
        if defect:
            logs.append(defect.where(step.length > least_cut(task, step.start), logs[0]))
        return largest(logs)

    def _in_window(self, step: Step, row: int, size: Vector, allowed: Vector) -> Vector:
        """A running total may err only as much as its difference over a lag may, but for rounding."""
        system = self._block.system
        lag, least = map(self._block.task.constant, system.states[row].window)
        passed = step.length if system.pace is None else step.after[system.pace] - step.before[system.pace]
        fraction = abs(step.after[row] - step.before[row]) * lag / (passed * size) + least
        return allowed.at_most((allowed * fraction * WINDOW_LENIENCE).at_least(size * 2.0**-53))

    def slow_down(self, length: Vector, mask: Vector) -> None:
        self._proposal.set(self._proposal.get().at_most(2.0 * length), where=mask)

    def watch_stiffness(self, step: Step, attempts: Vector) -> None:
        if step.stiffness:
            with self._block.code.when((attempts & (LONG_STRETCH - 1)) >= LONG_STRETCH - _WATCHED, rare=True):
                self._stiff_steps.add(1.0, where=step.stiffness())

    def review(self, states: States, attempts: Vector) -> None:
        block = self._block
        code, task, clock, sizes = block.code, block.task, block.clock, block.sizes
        now, end = clock.now, task.number("end")
        self._end(largest([code.lanes(0.0), *map(abs, states)]) > 1e300, Ending.NONFINITE)
        stuck = clock.running & ~(self._proposal.get() > now.fma(2.0**-50, 1e-200))
        with code.when((attempts & (LONG_STRETCH - 1)) == 0):
            gained, running = now - self._last_time.get(), clock.running & (attempts > 0)
            slow = (end - now) * LONG_STRETCH > gained * _MANY_STEPS
            self._end(running & slow & (self._stiff_steps.get() >= _STIFF_STEPS), Ending.STIFF)
            if not self._order:
                self._end(running & (gained <= now.fma(_CRAWL, 1e-13 * end)) & slow, Ending.STUCK)
            if block.system.low_order:
                spans = now / task.number("spacing")
                behind = (spans > 0.0) & (attempts.as_float() > spans.fma(_STEPS_A_SPAN, 2 * LONG_STRETCH))
                self._end(running & behind, Ending.NEEDS_HIGHER_ORDER)
            self._stiff_steps.set(0.0)
            self._last_time.set(now)
        self._end(stuck & sizes.has_exploded(states), Ending.NONFINITE)
        self._end(stuck, Ending.STUCK)
