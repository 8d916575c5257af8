"""Discrete time: each turn works out every state's next value from the present ones."""

from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.run_state import RunState
from cafetal.kernels.steppers.jumping import JumpStepper
from cafetal.kernels.task import Ending


class Discrete(JumpStepper):
    """Every time is a stop time. For summaries, a value lasts until the next time."""

    coefficients = 1

    def advance(self, run: RunState) -> Vector:
        block = self.block
        code, system, clock, field = block.code, block.system, block.clock, block.field
        everyone, later, states = code.truth(True), clock.now + 1.0, run.present()
        if field.discrete_history:
            field.discrete_history.remember(clock.now, states)
        here = field.at(clock.now, clock.side(clock.now), states.__getitem__)
        following = code.workspace.stored([here.number(rate) for rate in system.rates])
        run.summaries.see_constant(here, code.number(1.0), everyone)
        spoilt = here.mask(system.spoilt) if system.spoilt else code.truth(False)
        run.saves.save_before(
            later, everyone, lambda _: [code.lanes(here.number(each), each.length) for each in system.saved]
        )
        run.set_states(following)
        clock.move(later, everyone)
        run.end(spoilt, Ending.BAD_DRAW)
        return everyone
