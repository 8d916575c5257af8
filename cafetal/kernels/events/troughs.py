"""Notice a state that has lost its digits in a trough, and whose digits then turn out to matter.

They do if it grows again from its own remains, or if a term that is as small is compared or divided by. Such
a member is run again with a far lower error floor. A state that is filled again from outside, as a residue is
by the next spray, owes nothing to its remains.
"""

import math

from cafetal.kernels.codegen.simd.variables import KernelVariable
from cafetal.kernels.codegen.simd.vectors import Vector, any_of
from cafetal.kernels.sizes import STRICT_ERROR_FLOOR, USUAL_ERROR_FLOOR
from cafetal.kernels.steppers.base import Block, States, Step
from cafetal.kernels.system import in_order

#: As fractions of the error floor: a state has lost digits below the first, and is back above the second.
_SUNK, _BACK = 1e-2, 1e-1
#: It is back too when it has grown by this factor in the trough, since its error may have grown as much.
_REGROWTH = 100.0
#: A state is filled from outside if this fraction of its rate, or all but this fraction of a pulse, is not
#: its own.
_OUTSIDE_RATE, _OWN_SIZE = 0.1, 1e-6


def is_deep(size: Vector, largest: Vector) -> Vector:
    """Whether a term has fallen so far that the errors of states which have lost digits would show in it."""
    return (size > 0.0) & (size < (_SUNK * USUAL_ERROR_FLOOR) * largest)


class Troughs:
    def __init__(self, block: Block) -> None:
        self._block, code, system = block, block.code, block.system
        rows = [row for row, state in enumerate(system.states) if state.feeds_back and not state.strict]
        self._sunk = {
            row: code.cell(code.no_lanes(system.states[row].length)) for row in rows if system.adaptive
        }
        #: Its least size in the present trough.
        self._lowest = {row: code.cell(code.lanes(math.inf, system.states[row].length)) for row in self._sunk}
        self._any_sunk = code.cell(code.no_lanes())

    def see_jump(self, before: States, after: States) -> None:
        for row, sunk in self._sunk.items():
            sunk.set(sunk.get() & ~(abs(before[row]) < _OWN_SIZE * abs(after[row])))

    def see_step(self, step: Step, moved: Vector) -> Vector:
        """Says which members need a lower error floor."""
        code, sizes = self._block.code, self._block.sizes
        if not self._sunk:
            return code.truth(False)
        regrown = code.variable(code.no_lanes())
        doubtful = [self._any_sunk.get()] if self._block.system.magnified else []
        for row, sunk in self._sunk.items():
            size, lowest = abs(step.after[row]), self._lowest[row]
            lowest.set(lowest.get().at_most(abs(step.before[row])).where(sunk.get(), math.inf))
            doubtful.append(self._is_back(row, size).where(sunk.get(), size < _SUNK * sizes.error_floor(row)))
        with code.when(any_of(doubtful)):
            self._look_closely(step, moved, regrown)
        return regrown.get()

    def _is_back(self, row: int, size: Vector) -> Vector:
        error_floor = self._block.sizes.error_floor(row)
        lowest = self._lowest[row].get().at_least(error_floor * self._block.task.number("tolerance"))
        return size > (_BACK * error_floor).at_most(_REGROWTH * lowest)

    def _look_closely(self, step: Step, moved: Vector, regrown: KernelVariable) -> None:
        code, sizes, back = self._block.code, self._block.sizes, {}
        for row, sunk in self._sunk.items():
            # A state that only passes through 0 is large at one end of the step at least.
            size, error_floor = abs(step.after[row]), sizes.error_floor(row)
            larger = size.at_least(abs(step.before[row]))
            sunk.set(
                sunk.get() | (moved & (larger < _SUNK * error_floor) & (larger > 0.0) & sizes.has_begun(row))
            )
            back[row] = moved & sunk.get() & self._is_back(row, size)
        with code.when(any_of(back.values()), rare=True):
            outside = self._rates_without_remains(step)
            for row, mask in back.items():
                typical = abs(step.last_slopes[row]).at_least(
                    abs(step.after[row] - step.before[row]) / step.length
                )
                regrown.set(regrown.get() | any_of([mask & ~(abs(outside[row]) > _OUTSIDE_RATE * typical)]))
                self._sunk[row].set(self._sunk[row].get() & ~mask)
        self._any_sunk.set(any_of([each.get() for each in self._sunk.values()]))
        if self._block.system.magnified:
            regrown.set(regrown.get() | (moved & self._any_sunk.get() & self._magnifies(step)))

    def _magnifies(self, step: Step) -> Vector:
        block = self._block
        task, system, clock, field, sizes = block.task, block.system, block.clock, block.field, block.sizes
        now, largest = (
            field.outputs(system.magnified, step.stop, -clock.side(step.stop), states)
            for states in (step.after.__getitem__, sizes.scale)
        )
        deep = any_of(map(is_deep, now, largest))
        return deep & (task.number("error_floor") > STRICT_ERROR_FLOOR)

    def _rates_without_remains(self, step: Step) -> States:
        system, clock, field = self._block.system, self._block.clock, self._block.field
        side = -clock.side(step.stop)

        def emptied(row: int, value: Vector) -> Vector:
            return value.where(~self._sunk[row].get(), 0.0) if row in self._sunk else value

        reads = [*system.lags, *(each for each in in_order(system.rates) if each.op == "delayed_state")]
        past = zip(reads, field.evaluate(reads, step.stop, side, step.after.__getitem__), strict=True)
        known = {read: emptied(system.rows[read.label], value) for read, value in past}
        states = [emptied(row, value) for row, value in enumerate(step.after)]
        return [
            each.as_float()
            for each in field.evaluate(system.rates, step.stop, side, states.__getitem__, known=known)
        ]
