"""Classical Runge-Kutta for equations with no lag, pulse or input: all lanes keep one clock.

A small model's step is one long chain of dependent operations. So a convoy of narrow blocks takes each
half of a step in turn: the processor then always has independent work within reach, and few enough
values in hand for its registers. Checks would cost as much as the step itself, so the convoy sprints
STRIDE steps, and then each block looks back over the trail that it left.
"""

import math

from cafetal.kernels.curves import hermite
from cafetal.kernels.lanes import filled, fma, larger, load, stack, store
from cafetal.kernels.recorder import (
    all_lost,
    begin,
    constants_of,
    finish,
    needs_recording,
    record_point,
    record_step,
    turning,
)
from cafetal.kernels.reference import by_reference
from cafetal.kernels.slots import (
    SIDE,
    STATES,
    STRIDE,
    WIDTH,
    Run,
    Task,
    initial,
    no_forcing,
    one_row,
    rates,
    shortfall,
    state_rows,
    template,
)

LONGEST_STRIDE = 4
#: What each block keeps in `Task.convoy`. The trail holds the states before and after each step.
_K, _SUM, _SLOPE, _ERROR, _SCALE, _DEFICIT, _TRAIL = range(7)
KEPT = _TRAIL + LONGEST_STRIDE + 1


@template
def _at(place: int, what: int) -> int:
    return (place * KEPT + what) * STATES * WIDTH


@template
def advance(arrays: Task) -> None:
    task = by_reference(arrays)
    kept, rows, g = task.convoy, state_rows(), no_forcing()
    steps = max(1, math.ceil((task.end - task.slack) / task.step))
    for first in range(0, task.constants.shape[0], len(kept)):
        blocks = min(len(kept), task.constants.shape[0] - first)
        for place in range(blocks):
            run = Run(task, first + place)
            p, start = begin(run), one_row()
            y = initial(p)
            record_point(run, start, SIDE * task.slack, y, p, start == 0.0)
            store(kept, _at(place, _SLOPE), stack(p, (rates(y, g, p), rows, abs(y), rows, y)))
        for done in range(0, steps, STRIDE):
            stride = min(STRIDE, steps - done)
            for n in range(stride):
                h = task.step if done + n + 1 < steps else task.end - (steps - 1) * task.step
                for place in range(blocks):
                    p, y = constants_of(Run(task, first + place)), load(kept, _at(place, _TRAIL + n), rows)
                    k1 = rates(y, g, p)
                    k2 = rates(fma(0.5 * h, k1, y), g, p)
                    store(kept, _at(place, _K), stack(p, (fma(0.5 * h, k2, y), fma(2.0, k2, k1))))
                for place in range(blocks):
                    p, y = constants_of(Run(task, first + place)), load(kept, _at(place, _TRAIL + n), rows)
                    k3 = rates(load(kept, _at(place, _K), rows), g, p)
                    k4 = rates(fma(h, k3, y), g, p)
                    total = fma(2.0, k3, load(kept, _at(place, _SUM), rows)) + k4
                    store(kept, _at(place, _TRAIL + n + 1), fma(h / 6, total, y))
                    if n + 1 == stride:
                        store(kept, _at(place, _K), k4)
            for place in range(blocks):
                _look_back(Run(task, first + place), place, done, stride, steps)
            if done % 256 == 0 and _all_lost(task, blocks):
                break
        for place in range(blocks):
            run = Run(task, first + place)
            p, y = constants_of(run), load(kept, _at(place, _TRAIL), rows)
            error = load(kept, _at(place, _ERROR), rows) * (min(STRIDE * task.step, task.end) / 6)
            deficit = load(kept, _at(place, _DEFICIT), shortfall(y, p))
            finish(run, y, p, error, deficit, load(kept, _at(place, _SCALE), rows))


@template
def _look_back(run: Run, place: int, done: int, stride: int, steps: int) -> None:
    """Check and record the steps of a sprint, and make its end the start of the next."""
    task = run.task
    kept, p, g = task.convoy, constants_of(run), no_forcing()
    end = load(kept, _at(place, _TRAIL + stride), state_rows())
    slope, f0 = rates(end, g, p), load(kept, _at(place, _SLOPE), end)
    # With this slope in place of k4 the method has third order, so their difference measures the error.
    error = load(kept, _at(place, _ERROR), end) + abs(load(kept, _at(place, _K), end) - slope)
    store(
        kept,
        _at(place, _SLOPE),
        stack(p, (slope, error, larger(load(kept, _at(place, _SCALE), end), abs(end)))),
    )
    deficit = larger(shortfall(end, p), load(kept, _at(place, _DEFICIT), shortfall(end, p)))
    for n in range(1, STRIDE):
        deficit = larger(shortfall(load(kept, _at(place, _TRAIL + min(n, stride)), end), p), deficit)
    store(kept, _at(place, _DEFICIT), deficit)

    turned = turning(f0, slope, p)
    if needs_recording(run, filled(one_row(), (done + stride) * task.step), turned):
        for n in range(stride):
            t0 = filled(one_row(), (done + n) * task.step)
            t1 = filled(t0, (done + n + 1) * task.step if done + n + 1 < steps else task.end)
            if needs_recording(run, t1, turned):
                y0, y1 = load(kept, _at(place, _TRAIL + n), end), load(kept, _at(place, _TRAIL + n + 1), end)
                f0, f1 = rates(y0, g, p), rates(y1, g, p)
                record_step(run, t0, t1, hermite(t1 - t0, y0, f0, y1, f1), turned & turning(f0, f1, p), p)
    store(kept, _at(place, _TRAIL), end)


@template
def _all_lost(task: Task, blocks: int) -> bool:
    lost = True
    for place in range(blocks):
        lost &= all_lost(load(task.convoy, _at(place, _TRAIL), state_rows()))
    return lost
