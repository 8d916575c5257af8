"""The inputs' series as a kernel plays them, for members that may each have the weather of their own place.

All places share the times of the knots. Their values follow the knots in the same array, a row for each
place, and each member is told where its row starts.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cafetal.io.weather.gaps import gaps_in
from cafetal.ir.nodes import node
from cafetal.kernels.launch import KnotTable
from cafetal.studies.data import Values
from cafetal.studies.input_series import InputSeries
from cafetal.studies.places import PLACE

ROW = node("parameter", label="weather.row")
#: For each read of an input: its name, and the first and last of its own times that each member reads.
Spans = Sequence[tuple[str, np.ndarray, np.ndarray]]


class LoadedInputs(NamedTuple):
    values: Values  # the members', with all that a kernel needs to find their series
    series: KnotTable
    lacking: np.ndarray  # the members whose place has a gap in the days that they need; or False for all


def shared_series(input_series: Mapping[str, InputSeries]) -> KnotTable:
    parts, spans = [np.empty((0, 3))], dict[object, tuple[int, int]]()
    for name, source in input_series.items():
        first = sum(map(len, parts))
        spans[name] = first, first + len(source.times) + 1
        slopes = np.append(np.diff(source.values) / np.diff(source.times) * source.linear, 0.0)
        knots = np.column_stack([source.times, source.values, slopes])
        parts.append(np.vstack([[-np.inf, source.values[0], 0], knots, [np.inf, 0, 0]]))
    return KnotTable(np.concatenate(parts), spans)


def days_read(input_series: Mapping[str, InputSeries], spans: Spans) -> range:
    """The days of the places' record that these reads touch, and one more on each side."""
    times = next(source.times for source in input_series.values() if source.region)
    ends = np.concatenate(
        [[], *(np.ravel(end) for name, *both in spans if input_series[name].region for end in both)]
    )
    ends = np.clip(ends[~np.isnan(ends)] - times[0], 0, len(times) - 1)
    return range(max(int(ends.min()) - 1, 0), min(int(ends.max()) + 2, len(times))) if ends.size else range(1)


def at_places(
    input_series: Mapping[str, InputSeries], values: Values, spans: Spans, expected: range
) -> LoadedInputs:
    """Read the weather of these members' places, and of no others. `expected` are the whole study's days."""
    placed = {name: source for name, source in input_series.items() if source.region}
    some = next(iter(placed.values()))
    assert some.region
    places, rows = np.unique(values[PLACE], return_inverse=True)
    days = days_read(input_series, spans)
    times = some.times[days.start : days.stop]
    read = {name: str(placed[name].column) for name, *_ in spans if name in placed}
    columns = some.region.read(places, read.values(), days, expected)

    # The places' input series come first, so that a knot's number is also its place in a row.
    clocks = {name: InputSeries(times, np.zeros(len(times)), False, True) for name in placed}
    knots, knot_spans = shared_series(
        clocks | {name: source for name, source in input_series.items() if not source.region}
    )
    everything = np.zeros(knots.size + len(places) * len(placed) * (len(times) + 2))
    everything[: knots.size] = knots.ravel()
    table = everything[knots.size :].reshape(len(places), len(placed), len(times) + 2)
    for index, name in enumerate(placed):
        if (
            name in read
        ):  # a gap that is read fails the member, so these zeros are for days that were never wet
            np.copyto(table[:, index, 1:-1], columns[read[name]], where=~np.isnan(columns[read[name]]))
    table[:, :, 0] = table[:, :, 1]

    lacking = np.zeros(rows.shape, bool)
    for name, first, last in spans:
        if name in placed:
            lacking |= _meets_a_gap(gaps_in(columns, read[name]), rows, first - times[0], last - times[0])
    starts = knots.size + rows * float(table[0].size)
    return LoadedInputs({**values, ROW.label: starts}, KnotTable(everything, knot_spans), lacking)


def _meets_a_gap(gaps: np.ndarray, rows: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """`gaps` is (place, day), and the others are for each member."""
    if not gaps.any():
        return np.zeros(rows.shape, bool)
    before = np.zeros((len(gaps), gaps.shape[1] + 1), np.int32)
    np.cumsum(gaps, axis=1, out=before[:, 1:])
    start, stop = (
        np.clip(np.nan_to_num(day), 0, gaps.shape[1]).astype(int) for day in (first, np.ceil(last))
    )
    return before[rows, stop] > before[rows, start]
