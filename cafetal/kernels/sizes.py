"""How large each state is and has been: what its errors and its dips below 0 are judged against.

To follow a dying population to all its digits takes many steps, and matters only if it grows again or is
compared with something as small. So a state keeps its digits down to an *error floor*: a fraction of its
largest size.
"""

import math
from collections.abc import Sequence

from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import Vector, largest, smallest
from cafetal.kernels.system import Followed, System
from cafetal.kernels.task import Task

USUAL_ERROR_FLOOR, STRICT_ERROR_FLOOR = 1e-3, 1e-280
#: What starts from 0 has no size yet. It borrows this fraction of the smallest state that has one.
SEED = 1e-12
#: With any less, the error allowed would be too small for a float to hold.
LEAST_ERROR_FLOOR = 1e-290
#: An error in a stage's running total drops out after one lag, so it may be this much larger than another.
WINDOW_LENIENCE = 5.0
_TINY = 1e-300


def shown(value: Vector, resolution: Vector | None) -> Vector:
    """A state that may have no right digit is given as 0."""
    return value.where(~(abs(value) < resolution), 0.0) if resolution else value


class Sizes:
    def __init__(self, code: Code, task: Task, system: System, states: Sequence[Vector]) -> None:
        self._code, self._task, self._system = code, task, system
        sizes = [abs(each) for each in states]
        least = smallest([code.lanes(math.inf), *(size.where(size > 0.0, math.inf) for size in sizes)])
        self._seed = code.cell(least.where(least.is_finite(), 1.0) * SEED)
        self._first_size = code.cell(largest([code.lanes(1.0), *sizes]))
        self._scales = [code.cell(size) for size in sizes]
        self._term_scales = {term: code.cell(code.lanes(0.0, term.value.length)) for term in system.followed}
        self._error_floors = [code.cell(self._error_floor(row)) for row in range(len(states))]
        bounded = [row for row, state in enumerate(system.states) if state.floor is not None]
        self._lowest = {row: code.cell(states[row], pinned=not system.stepper.first_order) for row in bounded}
        self._deficit = code.cell(code.lanes(0.0))

    def scale(self, row: int) -> Vector:
        """The largest size so far."""
        return self._scales[row].get()

    def error_floor(self, row: int) -> Vector:
        """The size below which this state's error is no longer relative to itself."""
        return self._error_floors[row].get()

    def has_begun(self, row: int) -> Vector:
        return self.error_floor(row) != self._seed.get()

    def _error_floor(self, row: int) -> Vector:
        state, task, scale = self._system.states[row], self._task, self.scale(row)
        fraction = (
            STRICT_ERROR_FLOOR
            if state.strict
            else task.number("error_floor")
            if state.feeds_back
            else USUAL_ERROR_FLOOR
        )
        asked = task.number("absolute_tolerance") / task.number("tolerance")
        error_floor = asked.where(asked > 0.0, scale * fraction)
        return error_floor.where(scale > self._seed.get(), self._seed.get().at_least(asked)).at_least(
            LEAST_ERROR_FLOOR
        )

    def allowed(self, row: int, size: Vector) -> Vector:
        """The error that one step may make in a state."""
        if self._system.states[row].exponent:
            return size.fma(2.0**-52, WINDOW_LENIENCE * self._task.number("tolerance"))
        return (size + self._error_floors[row].get()) * self._task.number("tolerance")

    def allowed_with_clock_error(self, row: int, size: Vector, travel: Vector) -> Vector:
        """The same, for a state that moves by `travel` in the least time that the clock can tell. One that
        runs out in a finite time cannot keep its digits to the end, however low the error floor."""
        usual = self.scale(row) * (USUAL_ERROR_FLOOR * self._task.number("tolerance"))
        return self.allowed(row, size) + abs(travel).at_most(usual)

    def resolution(self, row: int) -> Vector | None:
        """The size under which the state is smaller than its error may be, if that can happen."""
        state = self._system.states[row]
        for chain in self._system.chains:
            if row == chain.outflow and (stored := self.resolution(chain.storage)):
                return stored / self._task.constant(chain.delay)
        if not (self._system.adaptive and state.feeds_back) or state.strict:
            return None
        return (self.error_floor(row) * self._task.number("tolerance")).where(self.has_begun(row), 0.0)

    def floored(self, term: Followed, size: Vector) -> Vector:
        """A term's size, with its own error floor."""
        return size + self._term_scales[term].get().fma(USUAL_ERROR_FLOOR, self._seed.get())

    def allowed_in_term(self, term: Followed, size: Vector) -> Vector:
        return self.floored(term, size) * self._task.number("tolerance")

    def see_term(self, term: Followed, size: Vector) -> None:
        scale = self._term_scales[term]
        scale.set(scale.get().at_least(size), where=size.is_finite())

    def see(self, states: Sequence[Vector], closely: bool, mask: Vector | None = None) -> None:
        """Fixed steps are short, so only some of them need be seen `closely`."""
        if self._system.jumps:
            return
        for row, lowest in self._lowest.items():
            lowest.set(lowest.get().at_most(states[row]))
        if closely:
            for scale, state in zip(self._scales, states, strict=True):
                scale.set(scale.get().at_least(abs(state)), where=mask)

    def has_exploded(self, states: Sequence[Vector]) -> Vector:
        return largest([self._code.lanes(0.0), *map(abs, states)]) > 1e6 * self._first_size.get()

    def review(self) -> None:
        """Close a stretch of steps."""
        if self._system.adaptive:
            for row, cell in enumerate(self._error_floors):
                cell.set(self._error_floor(row))
        if self._lowest:
            with self._code.when(largest(map(self._shortfall, self._lowest)) > 0.0, rare=True):
                self._judge_dips()

    def _judge_dips(self) -> None:
        """A later runaway must not excuse a dip. A state that has only just begun borrows a size."""
        borrowed = USUAL_ERROR_FLOOR * largest(
            [self._code.lanes(_TINY), *(each.get() for each in self._scales)]
        )
        fractions = [self._shortfall(row) / self.scale(row).at_least(borrowed) for row in self._lowest]
        self._deficit.set(largest([self._deficit.get(), *fractions]))

    def _shortfall(self, row: int) -> Vector:
        return (self._system.states[row].floor or 0.0) - self._lowest[row].get()

    def deficit(self) -> Vector:
        """How far any state has been below its minimum, as a fraction of its size."""
        least = self._seed.get() if self._system.adaptive else 0.0  # below which no error is judged
        fractions = [self._shortfall(row) / (self.scale(row).at_least(least) + _TINY) for row in self._lowest]
        return largest([self._deficit.get(), *fractions]).at_most(1.0)
