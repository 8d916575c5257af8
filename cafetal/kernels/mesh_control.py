"""Error control on an even mesh. No step is shortened: a member that errs too much needs a finer mesh."""

from cafetal.kernels.codegen.simd.vectors import ONE_BITS, Vector, largest, rough_log, rough_power
from cafetal.kernels.control import LONG_STRETCH, Control, End
from cafetal.kernels.steppers.base import Block, States, Step
from cafetal.kernels.task import Ending

#: Few steps of a mesh are hard, so errors are judged by their sum, in units of the tolerance. Each step adds
#: its part of the whole run's budget, up to a limit. With lags, steps of a member's own length err more too.
_BUDGET, _BUDGET_WITH_LAGS, _MOST_FOR_A_STEP = 5.0, 120.0, 0.5
#: A stretch of hard steps may overspend by this fraction of the budget.
_OVERDRAFT = 0.25
#: A step on the mesh is cheaper than one of a member's own length, but not by more than this.
_WORTHWHILE = 3.0
#: That is judged once this fraction of the run has gone by, since a run may start quietly.
_JUDGED_FROM = 0.125


class MeshControl(Control):
    def __init__(self, block: Block, states: States, end: End) -> None:
        super().__init__(block, block.system.order, states, end)
        code, history = block.code, block.field.history
        #: For a member that needs a finer mesh: at least how many times finer.
        self.refinement = code.cell(code.lanes(0.0))
        #: About how many steps of its own length each member would have taken.
        self._own_steps = code.cell(code.lanes(0.0))
        budget = _BUDGET_WITH_LAGS if history else _BUDGET
        self._allowance = code.cell(
            (block.clock.step * budget / block.task.number("end")).at_most(_MOST_FOR_A_STEP)
        )
        self._owed, self._most_owed = code.cell(code.lanes(0.0)), _OVERDRAFT * budget
        self._of_a_lag = code.cell(block.clock.step / history.shortest_lag if history else code.number(0.0))

    def aim(self) -> Vector:
        return self._block.clock.next_on_grid()

    def judge(self, step: Step, defect: Vector | None, aimed_short: Vector | bool = False) -> Vector:
        code, clock = self._block.code, self._block.clock
        excess = self.excess(step, defect).at_most(ONE_BITS // 2)
        self._own_steps.add(rough_power(excess, 1 / (self._order + 1)).at_least(self._of_a_lag.get()))
        owed = (self._owed.get() + ((excess + ONE_BITS).from_bits() - self._allowance.get())).at_least(0.0)
        self._owed.set(owed)
        with code.when(failed := clock.running & (owed > self._most_owed), rare=True):
            self.refine(
                rough_power(rough_log(owed * (1 / self._most_owed)) - ONE_BITS, 1 / self._order), failed
            )
        return code.truth(True)

    def refine(self, factor: Vector, mask: Vector) -> None:
        self.refinement.set(factor, where=mask & (self.refinement.get() == 0.0))
        self._end(mask, Ending.NEEDS_FINER_MESH)

    def review(self, states: States, attempts: Vector) -> None:
        code, task, clock = self._block.code, self._block.task, self._block.clock
        self._end(largest([code.lanes(0.0), *map(abs, states)]) > 1e300, Ending.NONFINITE)
        judged = clock.running & (clock.now > _JUDGED_FROM * task.number("end"))
        at_knots = clock.now / task.number("spacing")
        own_steps = self._own_steps.get().at_least(at_knots).at_least(float(LONG_STRETCH))
        self._end(judged & (clock.grid_steps > _WORTHWHILE * own_steps), Ending.NEEDS_OWN_CLOCK)
