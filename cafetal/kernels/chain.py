"""Euler's method for k-stage delay chains (Rodríguez, Cotes & Cure 2012), and any states beside them."""

from cafetal.kernels.clock import before_start, cross, landing, next_on_grid
from cafetal.kernels.curves import straight
from cafetal.kernels.lanes import anywhere, filled, fma, larger, load, pick, stack, store, where
from cafetal.kernels.recorder import all_lost, begin, finish, record_step, turning
from cafetal.kernels.reference import by_reference
from cafetal.kernels.slots import (
    CHAINS,
    PACE,
    SIDE,
    WIDTH,
    Lanes,
    Run,
    Task,
    chain_constants,
    forcing,
    initial,
    one_row,
    rates,
    shortfall,
    template,
)


@template
def advance(arrays: Task) -> None:
    task = by_reference(arrays)
    for block in range(task.constants.shape[0]):
        run = Run(task, block)
        p = begin(run)
        task.stages[:] = 0.0
        t = done = one_row()
        previous, y = before_start(), initial(p)
        y = _flow(run, y, y, t, p)
        scale, deficit = abs(y), shortfall(y, p)
        count = 0
        while True:
            after, arrived = cross(run, previous, t, y, p)
            if anywhere(arrived):
                y = where(arrived, _flow(run, after, after - y, one_row(), p), y)
            scale, deficit = larger(scale, abs(y)), larger(shortfall(y, p), deficit)
            count += 1
            if not anywhere(t < task.end) or (count % 32 == 0 and all_lost(y)):
                break
            f = rates(y, forcing(run, t, SIDE * task.slack, y, p), p)
            if PACE:
                pace = stack(t, (pick(f, PACE), t))[0]
                t1 = landing(run, t + task.step / larger(pace, 0.0))
                dt = (t1 - t) * pace
            else:
                t1, done = next_on_grid(run, done)
                dt = t1 - t
            gain = where(t1 > t, (t1 - t) * f, 0.0)
            y1 = _flow(run, y + gain, gain, dt, p)
            record_step(run, t, t1, straight(y, y1 - y), turning(f, f, p), p)
            previous, t, y = t, t1, y1
        finish(run, y, p, filled(y, 0.0), deficit, scale)


@template
def _flow(run: Run, y: Lanes, gain: Lanes, dt: Lanes, p: Lanes) -> Lanes:
    """Move every chain on by dt (eq. 24) and put `gain` in its first stage. Gives `y` brought up to date."""
    task = run.task
    store(task.scratch, 0, y)
    for chain in range(len(CHAINS)):
        row = CHAINS[chain]
        constants = chain_constants(p)
        k, delay = pick(constants, (3 * chain,)), pick(constants, (3 * chain + 1,))
        passing = dt * (k / delay)
        staying = larger(1.0 - fma(dt, pick(constants, (3 * chain + 2,)), passing), 0.0)
        first = chain * task.stages.shape[1] * WIDTH
        arriving, stored, outflow = pick(gain, (row,)) * (k / delay), one_row(), one_row()
        for stage in range(task.stages.shape[1]):
            old = load(task.stages, first + stage * WIDTH, dt)
            new = fma(staying, old, arriving)
            store(task.stages, first + stage * WIDTH, new)
            arriving = passing * old
            inside = k > stage
            stored, outflow = stored + where(inside, new, 0.0), where(inside, new, outflow)
        store(task.scratch, row * WIDTH, stack(dt, (stored * (delay / k), outflow)))  # eq. 21
    return load(task.scratch, 0, y)
