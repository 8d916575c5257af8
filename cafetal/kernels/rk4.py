"""Classical Runge-Kutta for equations with no lag, pulse or input: all lanes keep one clock."""

import math

from cafetal.kernels.curves import hermite
from cafetal.kernels.lanes import anywhere, filled, fma, larger
from cafetal.kernels.recorder import all_lost, begin, finish, needs_recording, record_point, record_step
from cafetal.kernels.slots import SIDE, Run, Task, forcing, initial, one_row, rates, shortfall, template

#: The states' sizes are only a yardstick for the error, so they are not taken at every step.
_STEPS_PER_SIZING = 8


@template
def advance(task: Task) -> None:
    steps = max(1, math.ceil((task.end - task.slack) / task.step))
    for block in range(task.constants.shape[0]):
        run = Run(task, block)
        p = begin(run)
        y = initial(p)
        start = one_row()
        record_point(run, start, SIDE * task.slack, y, p, start == 0.0)
        g = forcing(run, start, 0.0, y, p)
        k1 = rates(y, g, p)
        error, scale, deficit = filled(y, 0.0), abs(y), shortfall(y, p)
        for n in range(steps):
            t1 = (n + 1) * task.step if n + 1 < steps else task.end
            h = task.step if n + 1 < steps else task.end - n * task.step
            k2 = rates(fma(0.5 * h, k1, y), g, p)
            k3 = rates(fma(0.5 * h, k2, y), g, p)
            k4 = rates(fma(h, k3, y), g, p)
            y1 = fma(h / 6, fma(2.0, k2 + k3, k1) + k4, y)
            k5 = rates(y1, g, p)
            # With k5 in place of k4 the method has third order, so their difference measures the error.
            error += abs(k4 - k5)
            if anywhere(shortfall(y1, p) > 0.0):
                deficit = larger(shortfall(y1, p), deficit)
            if needs_recording(run, filled(start, t1), k1, k5, p):
                curve = hermite(filled(start, h), y, k1, y1, k5)
                record_step(run, filled(start, n * task.step), filled(start, t1), curve, k1, k5, p)
            y, k1 = y1, k5
            if n % _STEPS_PER_SIZING == 0:
                scale = larger(scale, abs(y))
                if all_lost(y):
                    break
        finish(run, y, p, error * (min(task.step, task.end) / 6), deficit, scale)
