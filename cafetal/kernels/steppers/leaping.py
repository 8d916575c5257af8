"""Random steps of one length, over which the rates stay as they were at the start."""

from cafetal.ir.nodes import LEAP
from cafetal.kernels.clock import Span
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.formulas import Formulas
from cafetal.kernels.run_state import RunState
from cafetal.kernels.steppers.jumping import JumpStepper


class Leaping(JumpStepper):
    """For saved values and summaries, a value lasts until the end of its step."""

    leaps = stochastic = True
    takes_lags = False

    def advance(self, run: RunState) -> Vector:
        code, _, system, clock, field, _ = self.block
        running, states = code.truth(True) if clock.shared else clock.running, run.present()
        span = clock.fixed_span_to(clock.landing(clock.next_on_grid()))
        here = field.at(span.start, clock.side(span.start), states.__getitem__, set(), {LEAP: span.length})
        arrived = running & clock.is_stop_time(span.stop)
        run.summaries.see_constant(here, span.length, running)
        run.saves.save_held(span.stop, running, states)
        self.leap(run, here, span, running)
        clock.move(span.stop, running & clock.running)
        return arrived

    def leap(self, run: RunState, here: Formulas, span: Span, running: Vector) -> None:
        raise NotImplementedError


class EulerMaruyama(Leaping):
    """For stochastic differential equations in Itô's sense (Maruyama 1955). Each state's `rate` has been
    rewritten as its value after the step."""

    state_noise = True

    def leap(self, run: RunState, here: Formulas, span: Span, running: Vector) -> None:
        code, system = self.block.code, self.block.system
        run.set_states(code.workspace.stored([here.number(rate) for rate in system.rates]), running)
        self.require_in_range(run)
