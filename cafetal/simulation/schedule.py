"""When things happen to each member: its stop times, and the times at which it reads its inputs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from cafetal.errors import InputError
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import ZERO, Node, names, node, total
from cafetal.kernels.clock import SIDE, SLACK
from cafetal.kernels.system import InputRead
from cafetal.models.equations import Equations
from cafetal.models.pulses import TO_THE_END, PulseEquation
from cafetal.simulation.discontinuities import MAX_STOP_TIMES, find_stop_times
from cafetal.simulation.input_rows import ROW, LoadedInputs, at_places, days_read, shared_series
from cafetal.studies import dates
from cafetal.studies.input_series import InputSeries
from cafetal.studies.population import Values

_MOST_STOP_TIMES_AT_ONCE = 2**20
_MANY_KNOTS = 50


class Schedule:
    def __init__(
        self,
        equations: Equations,
        input_series: Mapping[str, InputSeries],
        end: float,
        probe: Values,
        levels: Sequence[Node] = (),
    ) -> None:
        self._input_series, self.end, self._probe = input_series, end, probe
        #: Each input's own time when the model's is 0.
        self.origins = {
            name: node("parameter", label=dates.START) if series.dated else ZERO
            for name, series in input_series.items()
        }
        #: How a kernel finds each input.
        self.inputs = {
            name: InputRead(self.origins[name], series.linear, ROW if series.region else None)
            for name, series in input_series.items()
        }
        self._shared = (
            None if any(series.region for series in input_series.values()) else shared_series(input_series)
        )
        self._times, self._after_turns, self._after_knots = find_stop_times(equations, levels)
        turns = [
            part for pulse, delays in self._after_turns for part in (pulse.time or ZERO, pulse.every, *delays)
        ]
        self._parameters = names([*self._times, *turns], "parameter")
        #: The largest time of an input.
        self.reach = max((float(np.abs(series.times).max()) for series in input_series.values()), default=0.0)
        self._knots = {name: _most_within(series.times, end) for name, series in input_series.items()}
        #: The most stop times that a member can have.
        self.size = len(self._times) + sum(
            self._knots[name] * len(each) for name, each in self._after_knots.items()
        )
        self.size += sum(self._turns(pulse, probe) * len(delays) for pulse, delays in self._after_turns)
        if self.size > MAX_STOP_TIMES and any(pulse.repeats == TO_THE_END for pulse in equations.pulses):
            raise InputError(
                f"pulses: looking that often makes {self.size:,} break points, and the limit is "
                f"{MAX_STOP_TIMES:,}. Raise `every`."
            )

    @property
    def knot_spacing(self) -> float:
        """The usual time between the knots of the closest input that the equations read, or inf."""
        counts = [self._knots[name] for name, delays in self._after_knots.items() if delays]
        return self.end / max(counts) if counts else math.inf

    @property
    def knot_interval(self) -> float:
        """The mean time between all the knots of that input, or inf if they are not close."""
        if not self.has_close_knots:
            return math.inf
        name = max(
            (name for name, delays in self._after_knots.items() if delays), key=self._knots.__getitem__
        )
        times = self._input_series[name].times
        return float(times[-1] - times[0]) / (len(times) - 1)

    @property
    def has_close_knots(self) -> bool:
        """Whether it is they that end most steps."""
        return self.end > _MANY_KNOTS * self.knot_spacing

    @property
    def instant(self) -> float:
        """A lag up to this long is as good as 0."""
        return 2 * SIDE * SLACK * (self.end + self.reach)

    def _turns(self, pulse: PulseEquation, values: Values) -> int:
        if pulse.repeats != TO_THE_END:
            return pulse.repeats
        return int(min(np.max(self.end / evaluate([pulse.every], values)[0]), 1e15)) + 2

    def allows(self, values: Values) -> np.ndarray:
        """The members that look at their conditions seldom enough. Only an unbounded draw can fail this."""
        open_ended = [pulse.every for pulse, _ in self._after_turns if pulse.repeats == TO_THE_END]
        shortest = np.min(np.broadcast_arrays(np.inf, *evaluate(open_ended, values)), axis=0)
        return shortest * MAX_STOP_TIMES >= self.end

    def shaping(self) -> list[Node]:
        """What the stop times and the inputs' spans are worked out from."""
        delays = [delay for each in self._after_knots.values() for delay in each]
        return [
            *(node("parameter", label=name) for name in self._parameters),
            *self.origins.values(),
            *delays,
        ]

    @property
    def group_size(self) -> int:
        """How many members' stop times fit in a modest array."""
        return max(32, _MOST_STOP_TIMES_AT_ONCE // (1 + self.size) // 32 * 32)

    def stop_times(self, values: Values, pauses: Sequence[float] = ()) -> np.ndarray:
        """(member, time), or one row if all members have the same, as they often do along a grid. Each row
        is in order, and closed by the end of the run."""
        alike = {name: values[name].flat[0] for name in self._parameters if np.ptp(values[name]) == 0}
        parts = [np.reshape(time, (-1, 1)) for time in evaluate(self._times, values | alike)]
        parts.append(np.array([pauses], float))
        for pulse, delays in self._after_turns:
            first, every, *later = (
                np.reshape(each, (-1, 1))
                for each in evaluate([pulse.time or ZERO, pulse.every, *delays], values | alike)
            )
            parts += [first + np.arange(self._turns(pulse, values)) * every + delay for delay in later]
        for name, delays in self._after_knots.items():
            times = np.append(self._input_series[name].times, np.inf)
            for shift in evaluate([node("-", self.origins[name], delay) for delay in delays], values):
                distinct, which = np.unique(shift, return_inverse=True)
                ahead = np.searchsorted(times, distinct, "right")[:, None] + np.arange(self._knots[name])
                knots = np.minimum(times.take(ahead, mode="clip") - distinct[:, None], self.end)
                parts.append(knots[:1] if (knots == knots[0]).all() else knots[np.ravel(which)])
        rows = max((len(part) for part in parts), default=1)
        if rows > 1:
            parts = [np.broadcast_to(part, (rows, part.shape[1])) for part in parts]
        stop_times = np.concatenate([*parts, np.full((rows, 1), self.end)], axis=1)
        stop_times = np.where(stop_times < self.end - SLACK * (self.end + self.reach), stop_times, self.end)
        return np.sort(np.maximum(stop_times, 0.0), axis=1)

    def spans(self, reads: list[Node], values: Values) -> list[tuple[str, np.ndarray, np.ndarray]]:
        """For each read of an input: its name, and the first and last of its own times that members read.

        A "delayed_input" stands for reads at any lag up to its operand.
        """
        shifts = evaluate(
            [node("-", self.origins[read.label], total(read.operands)) for read in reads], values
        )
        lasts = [
            np.broadcast_to(evaluate([self.origins[read.label]], values)[0], shift.shape) + self.end
            if read.op == "delayed_input"
            else shift + self.end
            for read, shift in zip(reads, shifts, strict=True)
        ]
        return list(zip([read.label for read in reads], shifts, lasts, strict=True))

    def load_inputs(self, reads: list[Node], values: Values) -> LoadedInputs:
        """What a kernel needs to make these reads for these members, such as their places' weather."""
        if self._shared is not None:
            return LoadedInputs(values, self._shared, np.zeros((), bool))
        expected = days_read(self._input_series, self.spans(reads, self._probe))
        return at_places(self._input_series, values, self.spans(reads, values), expected)


def _most_within(times: np.ndarray, span: float) -> int:
    return int((np.searchsorted(times, times + span) - np.arange(len(times))).max()) + 1
