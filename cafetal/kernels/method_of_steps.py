"""Runge-Kutta for equations with lags, pulses or inputs. Each lane steps on its own mesh.

Steps land on every jump and on its echoes (see `models.echoes`), and the two ends of a step look at
its own side of them. So each step sees smooth equations, and the method keeps its fourth order.
"""

from cafetal.kernels.clock import before_start, cross, next_on_grid
from cafetal.kernels.curves import hermite, straight
from cafetal.kernels.lanes import anywhere, filled, fma, larger, where
from cafetal.kernels.recorder import all_lost, begin, finish, needs_recording, record_step, turning
from cafetal.kernels.reference import by_reference
from cafetal.kernels.ring import clear_ring, following, has_instant_lag, remember
from cafetal.kernels.slots import (
    DELAYED,
    SIDE,
    Lanes,
    Run,
    Task,
    forcing,
    initial,
    no_forcing,
    one_row,
    rates,
    shortfall,
    template,
)

#: A lag shorter than the step reads the step itself. Starting from a straight line, each pass over
#: the step gains one order.
_PASSES = 4
#: Simpson's rule errs by about bend^2 / (180 travel). The ring's cubics add several times that.
_BEND_WEIGHT = 1 / 30


@template
def advance(arrays: Task) -> None:
    task = by_reference(arrays)
    side = SIDE * task.slack
    for block in range(task.constants.shape[0]):
        run = Run(task, block)
        p = begin(run)
        if DELAYED:
            clear_ring(run)
        passes = _PASSES if DELAYED and task.lag_range[block, 0] < task.step - task.slack else 1
        t = done = one_row()
        previous, y = before_start(), initial(p)
        k1 = error = bend = travel = filled(y, 0.0)
        scale, deficit = abs(y), shortfall(y, p)
        slot = count = 0
        while True:
            y, arrived = cross(run, previous, t, y, p)
            scale, deficit = larger(scale, abs(y)), larger(shortfall(y, p), deficit)
            count += 1
            if not anywhere(t < task.end) or (count % 32 == 0 and all_lost(y)):
                break
            if anywhere(arrived):
                k1 = where(arrived, rates(y, forcing(run, t, side, y, p), p), k1)
            t1, done = next_on_grid(run, done)
            h = t1 - t
            curve = straight(y, h * k1)
            if passes > 1:
                remember(run, slot, t, h, curve)
            y1 = middle = k4 = k5 = y
            for _ in range(passes):
                y1, middle, k4, k5 = _stages(run, t, t1, y, k1, p)
                curve = hermite(h, y, k1, y1, k5)
                if DELAYED:
                    remember(run, slot, t, h, curve)
            # k4 - k5 is blind to what comes from outside the present states; the rates' bend is not.
            error = fma(h / 6, abs(k4 - k5), error)
            bend, travel = fma(h, abs(k1 + k4 - middle), bend), fma(h, abs(k1) + abs(middle), travel)
            turned = turning(k1, k5, p)
            if needs_recording(run, t1, turned):
                record_step(run, t, t1, curve, turned, p)
            slot = following(slot, task.ring_times.shape[0])
            previous, t, y, k1 = t, t1, y1, k5
        error += where(travel > 0.0, (3 * _BEND_WEIGHT) * bend * (bend / larger(travel, bend)), 0.0)
        finish(run, y, p, error, deficit, scale)


@template
def _stages(
    run: Run, t: Lanes, t1: Lanes, y: Lanes, k1: Lanes, p: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """One step: the new states, k2 + k3, k4, and the rates at the end."""
    h = t1 - t
    instant = DELAYED and has_instant_lag(run)
    g = no_forcing()
    k = middle = k4 = k1
    stage = y
    # As a loop, the model's code is compiled once and not four times.
    for number in range(2, 6):
        if number == 5:
            k4 = k
            stage = where(h > 0.0, fma(h / 6, fma(2.0, middle, k1) + k4, y), y)
        else:
            stage = fma(h if number == 4 else 0.5 * h, k, y)
        if number % 2 == 0 or instant:  # stages at the same time share their forcing
            g = forcing(run, t1 if number >= 4 else fma(0.5, h, t), -SIDE * run.task.slack, stage, p)
        before, k = k, rates(stage, g, p)
        if number == 3:
            middle = before + k
    return stage, middle, k4, k
