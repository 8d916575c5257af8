"""The history ring: the last steps' cubics of the states that are read with a delay.

A slot has a row for when its step began, one for 1 / its length, and four for each state's cubic.
Slots are known by the index of their first element.
"""

import numpy as np

from cafetal.kernels.lanes import anywhere, filled, fma, item, load, pick, set_item, stack, store, where
from cafetal.kernels.slots import RECALLED, SAME_LAG, SIDE, SLOT, STORED, WIDTH, Curve, Lanes, Run, template


@template
def following(run: Run, slot: int) -> int:
    return slot + SLOT if slot + SLOT < len(run.task.ring) else 0


@template
def clear_ring(run: Run) -> None:
    task = run.task
    for slot in range(0, len(task.ring), SLOT):
        for lane in range(WIDTH):
            set_item(task.ring, slot + lane, np.inf if slot else 0.0)
    for cursor in range(task.ring_cursors.size):
        set_item(task.ring_cursors, cursor, 0)


@template
def remember(run: Run, slot: int, t0: Lanes, h: Lanes, c: Curve) -> None:
    """Keep a step. Its two ends are its own, so jumps between steps stay sharp."""
    powers = pick(c[0], STORED), pick(c[1], STORED), pick(c[2], STORED), pick(c[3], STORED)
    store(run.task.ring, slot, stack(t0, (t0, where(h > 0.0, 1.0 / h, 0.0), stack(t0, powers))))
    store(run.task.ring, following(run, slot), filled(t0, np.inf))


@template
def has_instant_lag(run: Run) -> bool:
    """Whether a lag is as good as 0, so that it reads the stage's own states."""
    return item(run.task.lag_range, 2 * run.block) <= 2 * SIDE * run.task.slack


@template
def _locate(run: Run, read: int, lane: int, t: float, side: float) -> tuple[int, float]:
    """The slot that one lane's read falls in, and how far through its step."""
    task, cursor = run.task, read * WIDTH + lane
    ring = task.ring
    moment = t - item(task.lags, run.block * len(RECALLED) * WIDTH + cursor)
    sought, slot = moment + side, item(task.ring_cursors, cursor)
    if not sought > 0.0:
        return 0, 0.0
    while item(ring, slot + lane) > sought:
        slot = (slot if slot else len(ring)) - SLOT
    after = following(run, slot)
    while item(ring, after + lane) <= sought:
        slot, after = after, following(run, after)
    set_item(task.ring_cursors, cursor, slot)
    return slot, (moment - item(ring, slot + lane)) * item(ring, slot + WIDTH + lane)


@template
def recall(run: Run, first: int, count: int, t: Lanes, side: float) -> bool:
    """Put the states that these reads ask for in `Task.reads`. True if some need `amend` as well."""
    task = run.task
    ring, power = task.ring, len(STORED) * WIDTH
    store(task.now, 0, t)
    slot, gone = 0, 0.0
    if item(task.shared, run.block):
        for read in range(first, first + count):
            if read == first or not item(SAME_LAG, read):
                slot, gone = _locate(run, read, 0, item(task.now, 0), side)
            at = slot + (2 + item(RECALLED, read)) * WIDTH
            rows = fma(load(ring, at + 3 * power, t), gone, load(ring, at + 2 * power, t))
            rows = fma(fma(rows, gone, load(ring, at + power, t)), gone, load(ring, at, t))
            store(task.reads, (read - first) * WIDTH, rows)
    else:
        for lane in range(WIDTH):
            for read in range(first, first + count):
                if read == first or not item(SAME_LAG, read):
                    slot, gone = _locate(run, read, lane, item(task.now, lane), side)
                at = slot + (2 + item(RECALLED, read)) * WIDTH + lane
                value = fma(item(ring, at + 3 * power), gone, item(ring, at + 2 * power))
                value = fma(fma(value, gone, item(ring, at + power)), gone, item(ring, at))
                set_item(task.reads, (read - first) * WIDTH + lane, value)
    return anywhere(t + side <= item(task.lag_range, 2 * run.block + 1) + task.slack) | has_instant_lag(run)


@template
def amend(run: Run, first: int, t: Lanes, side: float, history: Lanes, present: Lanes) -> None:
    """Mend the reads from before time 0, and those with no lag."""
    task = run.task
    lags = load(task.lags, (run.block * len(RECALLED) + first) * WIDTH, history)
    values = where(t - lags + side <= 0.0, history, load(task.reads, 0, history))
    store(task.reads, 0, where(lags <= 2 * SIDE * task.slack, present, values))
