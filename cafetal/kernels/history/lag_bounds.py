"""Find the members whose lags have left their bounds. Such a lag is never clipped: the member ends."""

from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.output.traces import Trace, Traces
from cafetal.kernels.polynomials import most_fall, most_rise, summit, value_at
from cafetal.kernels.steppers.base import Block, Step
from cafetal.kernels.system import Followed

#: A lag that touches a bound may pass it by ten times the tolerance, but within these fractions of the time.
_LEAST_ERROR, _MOST_ERROR = 1e-10, 1e-6


def lags_out_of_bounds(
    block: Block, step: Step, traces: Traces, length: Vector, moved: Vector
) -> tuple[Vector, Vector]:
    """Those with a lag that is too long in the first `length` of a step, and those with one below 0."""
    code, task, system, field = block.code, block.task, block.system, block.field
    assert system.delays
    assert field.varying_history
    fraction = (10.0 * task.number("tolerance")).at_least(_LEAST_ERROR).at_most(_MOST_ERROR)
    margin = fraction * abs(field.varying_history.own_time(step.stop, step.after))
    longest = task.constant(system.delays.longest_lag)
    too_long, negative = code.truth(False), code.truth(False)
    for lag in system.delays.varying_lags:
        worst = _worst_value(block, step, lag, traces[lag], length, longest, moved)
        too_long |= worst > longest.fma(_LEAST_ERROR, longest) + margin
        negative |= worst < -margin
    if system.pace is not None:
        gain = value_at(step.curve(system.pace), length) - step.before[system.pace]
        least = -_LEAST_ERROR * (abs(step.before[system.pace]) + length)
        negative |= gain.at_most(step.first_slopes[system.pace] * length) < least
    return too_long & moved, negative & moved


def _worst_value(
    block: Block, step: Step, lag: Followed, trace: Trace, length: Vector, longest: Vector, moved: Vector
) -> Vector:
    """The lag where its polynomial is furthest out of bounds. That may err, so the lag is worked out anew."""
    code, clock, field = block.code, block.clock, block.field
    curve, worst = trace.curve(), code.variable(code.lanes(trace.first))
    near = (trace.first < most_fall(curve, length)) | (trace.first + most_rise(curve, length) > longest)
    with code.when(moved & near, rare=True):
        (peak_place, peak), (dip_place, dip) = (
            summit(code, [*each, length.lift(0.0)], length) for each in (curve, [-part for part in curve])
        )
        gone = peak_place.where(peak - longest > dip, dip_place)
        time = step.start + gone
        values = field.evaluate(
            [lag.value], time, clock.side(time), lambda row: value_at(step.curve(row), gone)
        )
        worst.set(values[0], where=near)
    return worst.get()
