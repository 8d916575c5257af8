"""The history ring: the last steps' cubics of the states that are read with a delay."""

import numpy as np

from cafetal.kernels.jit import inlined
from cafetal.kernels.lanes import anywhere, filled, fma, load, pick, stack, store, where
from cafetal.kernels.slots import RECALLED, SAME_LAG, SIDE, STORED, WIDTH, Curve, Lanes, Run, template


@inlined
def following(slot: int, slots: int) -> int:
    return slot + 1 if slot + 1 < slots else 0


@template
def clear_ring(run: Run) -> None:
    run.task.ring_times[:] = np.inf
    run.task.ring_times[0, :] = 0.0
    run.task.ring_cursors[:] = 0


@template
def remember(run: Run, slot: int, t0: Lanes, h: Lanes, curve: Curve) -> None:
    """Keep a step, as a cubic in the time since it began. Its ends are its own, so jumps stay sharp."""
    task = run.task
    store(task.ring_times, slot * WIDTH, t0)
    store(task.ring_times, following(slot, task.ring_times.shape[0]) * WIDTH, filled(t0, np.inf))
    inverse = where(h > 0.0, 1.0 / h, 0.0)
    c0, c1 = pick(curve[0], STORED), pick(curve[1], STORED) * inverse
    c2 = pick(curve[2], STORED) * (inverse * inverse)
    c3 = pick(curve[3], STORED) * (inverse * inverse * inverse)
    store(task.ring, slot * 4 * len(STORED) * WIDTH, stack(t0, (c0, c1, c2, c3)))


@template
def has_instant_lag(run: Run) -> bool:
    """Whether a lag is as good as 0, so that it reads the stage's own states."""
    return run.task.lag_range[run.block, 0] <= 2 * SIDE * run.task.slack


@inlined
def _seek(times: np.ndarray, lane: int, slot: int, moment: float) -> int:
    """The slot whose step holds `moment`, from a slot near it."""
    slots = times.shape[0]
    if not moment > 0.0:
        return 0
    while times[slot, lane] > moment:
        slot = slot - 1 if slot > 0 else slots - 1
    while True:
        after = following(slot, slots)
        if times[after, lane] > moment:
            return slot
        slot = after


@template
def recall(run: Run, first: int, t: Lanes, side: float, lags: Lanes, history: Lanes, present: Lanes) -> Lanes:
    """States at `t - lags`, for the reads numbered from `first`."""
    task = run.task
    times, ring, moments = task.ring_times, task.ring, task.moments
    store(moments, 0, t - lags)
    stride = len(STORED) * WIDTH
    if task.shared[run.block]:
        slot, gone = 0, 0.0
        for read in range(len(lags)):
            if read == 0 or not SAME_LAG[first + read]:
                slot = _seek(times, 0, task.ring_cursors[first + read, 0], moments[read, 0] + side)
                task.ring_cursors[first + read, 0] = slot
                gone = moments[read, 0] - times[slot, 0]
            at = 4 * slot * stride + RECALLED[first + read] * WIDTH
            value = fma(load(ring, at + 3 * stride, t), gone, load(ring, at + 2 * stride, t))
            value = fma(fma(value, gone, load(ring, at + stride, t)), gone, load(ring, at, t))
            store(moments, read * WIDTH, value)
    else:
        for lane in range(WIDTH):
            slot, gone = 0, 0.0
            for read in range(len(lags)):
                if read == 0 or not SAME_LAG[first + read]:
                    slot = _seek(
                        times, lane, task.ring_cursors[first + read, lane], moments[read, lane] + side
                    )
                    task.ring_cursors[first + read, lane] = slot
                    gone = moments[read, lane] - times[slot, lane]
                state = RECALLED[first + read]
                part = fma(ring[slot, 3, state, lane], gone, ring[slot, 2, state, lane])
                moments[read, lane] = fma(
                    fma(part, gone, ring[slot, 1, state, lane]), gone, ring[slot, 0, state, lane]
                )
    values = load(moments, 0, lags)
    if anywhere(t + side <= task.lag_range[run.block, 1] + task.slack):
        values = where(t - lags + side <= 0.0, history, values)
    if has_instant_lag(run):
        values = where(lags <= 2 * SIDE * task.slack, present, values)
    return values
