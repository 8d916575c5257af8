"""What the driver asks of a stepper whose states change only by jumps."""

from cafetal.kernels.codegen.simd.vectors import Vector, any_of
from cafetal.kernels.run_state import RunState
from cafetal.kernels.steppers.base import Stepper
from cafetal.kernels.task import Ending


class JumpStepper(Stepper):
    jumps = True
    locates_events = False
    stretch = 16

    def advance(self, run: RunState) -> Vector:
        """Move the running members on and record them. Gives those that have come to a stop time."""
        raise NotImplementedError

    def require_in_range(self, run: RunState) -> None:
        """End the members with a state that is not finite or is under its minimum, or with a count of
        individuals that is not a whole number."""
        system, states, no = self.block.system, run.present(), self.block.code.no_lanes()
        floors = [(value, state.floor) for value, state in zip(states, system.states, strict=True)]
        counts = {change.row for each in system.reactions for change in each.changes}
        faults = {
            Ending.NONFINITE: [~value.is_finite() for value in states],
            Ending.NEGATIVE: [value < floor for value, floor in floors if floor is not None],
            Ending.FRACTION: [states[row].llvm("floor") != states[row] for row in sorted(counts)],
        }
        for reason, masks in faults.items():
            run.end(any_of([no, *masks]), reason)
