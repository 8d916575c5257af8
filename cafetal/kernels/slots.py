"""The blanks that a model fills in, and the arrays that every stepper works on.

A stepper is ordinary source that names these slots. `compiler` copies it with each slot replaced by
one model's function or constant, so Numba drops the branches that this model does not need.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

#: Rows of SIMD lanes (see `lanes`), or a mask of them.
Lanes = Any
#: A polynomial in the fraction of a step gone: five Lanes, lowest power first.
Curve = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]


class Slot:
    pass


class Template:
    """A function that names slots, and so is compiled anew for each model."""

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        self.function, self.inline = function, inline


def template(function: Callable[..., Any]) -> Any:
    return Template(function, inline=True)


def subroutine(function: Callable[..., Any]) -> Any:
    """A template that is called from many places, and too large to copy into each."""
    return Template(function, inline=False)


def _slot() -> Any:
    return Slot()


# The model's functions. `y` holds the states, `p` the constants; `side` is a tiny shift of `t` that
# says which side of a jump is meant.
initial = _slot()  # (p)
forcing = _slot()  # (run, t, side, y, p): all of the rates that needs no present state
rates = _slot()  # (y, forcing, p)
pulsed = _slot()  # (run, t, side, y, p, since, until): the states after the pulses that fall due
shortfall = _slot()  # (y, p): how far the BOUNDED states are below their minimum
saved = _slot()  # (run, t, side, y, p): what is written at saved times
finals = _slot()  # (run, t, side, y, p): what is written at the end
watched = _slot()  # (run, t, side, y, p): what is followed between steps
watched_slope = _slot()  # (rates, p): the slopes of those, if DIRECT
chain_constants = _slot()  # (p): k, delay and attrition of each chain in turn
with_storages = _slot()  # (y, rows, p): y with a row for each chain put in its place
with_outflows = _slot()

# Zeroed Lanes of one row, of a row for each constant or state, and shaped as the forcing.
one_row = _slot()
constant_rows = _slot()
state_rows = _slot()
no_forcing = _slot()

WIDTH = _slot()
STATES = _slot()
CONSTANTS = _slot()
FORCINGS = _slot()
HELD = _slot()  # whether the forcing changes only at break points
PULSED = _slot()
DELAYED = _slot()  # whether anything reads the past
BOUNDED = _slot()  # the states that have a minimum
CURVED = _slot()  # the states whose steps can err: the others have constant rates, or are gates
SPREAD = _slot()  # for each state, its place among the CURVED, or their number
SLOT = _slot()  # the size of a slot of the history ring
STORED = _slot()  # the states that the history ring keeps
RECALLED = _slot()  # for each read of the past, its place among the STORED
SHARING = _slot()  # for each read of the past, how many in a row have its lag
CHAINS = _slot()  # each chain's storage among the states
READS_STORAGE = _slot()  # whether the rates, or what is watched, need that
STRAIGHT = _slot()  # whether the states are straight lines within a step
PACE = _slot()  # the state that holds the equations' own time, if they have one
SAVED = _slot()  # how many rows `saved` has

# The rows of `watched` that are followed for their peak, their mean, and their crossings of 0.
PEAKS = _slot()
MEANS = _slot()
LEVELS = _slot()
DIRECT = _slot()  # whether all that is watched is a state, so that the stepper's own curve serves
ALWAYS_RECORDS = _slot()  # whether a summary needs every step, and not just those that hold a peak
FIT = _slot()  # otherwise: the matrix from evenly spaced samples of a step to their polynomial

# Where each group of rows begins in `Task.results`.
ERROR_ROW, DEFICIT_ROW, STUCK_ROW, FINAL_ROW = range(4)
PEAK_ROW = _slot()
PEAK_TIME_ROW = _slot()
INTEGRAL_ROW = _slot()
ABOVE_ROW = _slot()
REACHED_ROW = _slot()

# The rows of `Task.ahead` and `Task.cursors`.
NEXT_SAVE, NEXT_BREAK = range(2)

#: The most blocks that are under way at once: a power of two.
CONVOY = 16

#: `side`, in units of `Task.slack`. It must outreach the slack that merging break points adds up to.
SIDE = 8.0


class Task(NamedTuple):
    """One call's arrays. Members come in blocks of WIDTH; kernels allocate nothing themselves."""

    constants: np.ndarray  # block, row, lane
    results: np.ndarray  # block, row, lane
    curves: np.ndarray  # saved row, member, time
    curve_rows: np.ndarray  # block, lane: each member's place in `curves`
    save_times: np.ndarray  # ends with inf
    end: float
    step: float
    slack: float  # times closer than this are the same time
    tolerance: float
    absolute_tolerance: float
    max_steps: int
    breaks: np.ndarray  # member (or one row for all), sorted times; each row ends with `end`
    shared: np.ndarray  # block: whether its lanes have the same mesh and lags
    lag_range: np.ndarray  # block, (shortest, longest)
    series: np.ndarray  # knot, (time, value, slope): one input after another
    series_cursors: np.ndarray  # read, lane
    lags: np.ndarray  # block, read, lane
    ring: np.ndarray  # see `ring`
    ring_cursors: np.ndarray  # read, lane
    stages: np.ndarray  # chain, stage, lane
    stage_counts: np.ndarray  # block, chain, (each lane's k, the least, the greatest)
    convoy: np.ndarray  # what the blocks that are stepped together keep between passes
    ahead: np.ndarray  # block of the convoy, (next save, next break), lane
    cursors: np.ndarray  # the same, as indices
    scratch: np.ndarray  # row, lane: for moving between lanes and single members
    now: np.ndarray  # lane: the time that the past is read from
    reads: np.ndarray  # row, lane: what was read from the past or from inputs
    present: np.ndarray  # state, lane: for the forcing
    forced: np.ndarray  # row, lane: from the forcing
    tops: np.ndarray  # row, lane: watched terms at their peaks


class Run(NamedTuple):
    """A block of members on its way."""

    task: Task  # by reference
    block: int
