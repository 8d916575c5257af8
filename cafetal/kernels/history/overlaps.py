"""A lag that is shorter than the step reads the step itself. Such a step is taken in several *passes*, each
of which reads a draft from the pass before."""

import dataclasses
from collections.abc import Callable

from cafetal.kernels.clock import Span
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.steppers.base import Block, States, Step, Stepper


def attempt(
    block: Block, stepper: Stepper, span: Span, before: States, saves_by: Callable[[Vector], Vector]
) -> Step:
    """What the last pass still changed counts as error."""
    code, system, clock, field = block.code, block.system, block.clock, block.field
    history, varying_history = field.stage_history if system.short_lags else None, field.varying_history
    if history:
        short = span.length > history.shortest_lag + clock.slack(span.stop)
        with code.when(short, rare=True):
            history.draft(span.start, lambda row: [before[row]], short)
    elif varying_history:
        varying_history.archive.overlap.set(False)
    else:
        return stepper.attempt(span, before, saves_by)
    passes, drafts = code.variable(code.integer(1)), [code.variable(each) for each in before]
    with code.loop() as go_on:
        step = stepper.attempt(span, before, saves_by)
        if varying_history:
            short = varying_history.archive.overlap.get() & clock.running
        go_on(short & (passes.get() < stepper.passes))
        if history:
            history.draft(span.start, step.curve, short)
        else:
            draft(block, step)
        passes.add(1)
        for state, value in zip(drafts, step.after, strict=True):
            state.set(value)
    unsettled = [
        abs(value - state.get()).where(short, 0.0) for state, value in zip(drafts, step.after, strict=True)
    ]
    errors = [abs(error) + more for error, more in zip(step.errors, unsettled, strict=False)]
    return dataclasses.replace(step, errors=errors)


def draft(block: Block, step: Step) -> None:
    """Let reads at delayed arguments see this step."""
    varying_history = block.field.varying_history
    assert varying_history
    stop = varying_history.own_time(step.stop, step.after)
    varying_history.archive.draft(step.length, stop, varying_history.curves(step.start, step.curve))
