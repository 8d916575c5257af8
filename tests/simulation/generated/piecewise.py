"""Solve one model with SciPy, in pieces within which everything is smooth.

A piece ends where a switch changes its mode, at a pulse's time or an input's point, and one, two and three
lags after any of those. No step is longer than a lag, so the past is always known: the method of steps.
"""

import bisect
import heapq
import itertools
import math

import numpy as np
from scipy.optimize import brentq

from tests.simulation.generated.branches import HeldEquations
from tests.simulation.generated.curves import FINE, NODES, Curves, on_fine_grid
from tests.simulation.generated.filippov import Mode, Unsolved
from tests.simulation.generated.firing import Pulses
from tests.simulation.generated.scalars import answer_names, written_out

MOST_STEPS = 60_000
MOST_PIECES = 5000
INSTANT = 1e-13  # times within this fraction of the run differ by rounding alone


class Solution:
    def __init__(self, structure, parameters, method, tolerance):
        self.names, self.structure = answer_names(structure), written_out(structure)
        self.equations = equations = HeldEquations(self.structure, parameters, self._past, self._series)
        self.curves, self.pulses = Curves(), Pulses(self.structure, equations)
        self._instant = INSTANT * structure.end
        self._stops = [structure.end, math.inf]
        for time in itertools.chain(*self.pulses.times.values()):
            heapq.heappush(self._stops, time)
        for time in itertools.chain([0.0], *(series["times"] for series in structure.inputs.values())):
            heapq.heappush(self._stops, time)
            self._propagate(time)
        self.t, self.y = 0.0, equations.initial + [0.0] * len(equations.quantities)
        self.mode = Mode(equations, [-1] * equations.switch_count, [0] * equations.floor_count)
        options = self._options(tolerance)
        for _ in range(MOST_PIECES):
            self._begin_piece()
            if self.t >= structure.end:
                return
            self._piece(method, options)
        raise Unsolved("too many switches")

    def answers(self):
        """Each state at the saved times, and each summary, by Cafetal's names."""
        structure, equations, found = self.structure, self.equations, {}
        for index, name in enumerate(equations.quantities):
            curve = self.curves.of(index)
            found[name] = [self.curves.value(index, t, t + self._instant) for t in structure.times]
            found[f"{name}_final"] = found[name][-1]
            found[f"{name}_max"], found[f"{name}_min"] = curve.extreme(1), curve.extreme(-1)
            found[f"{name}_mean"] = self.y[len(equations.states) + index] / structure.end
            if name in structure.thresholds:
                level = equations.value(structure.thresholds[name])
                found[f"{name}_time_above"] = curve.time_above(level)
                found[f"{name}_time_reached"] = curve.time_reached(level)
        for name, times in self.pulses.fired.items():
            found[f"{name}_count"], found[f"{name}_first"] = len(times), min(times, default=math.nan)
        return {name: found[name] for name in self.names}

    def _options(self, tolerance):
        structure, equations = self.structure, self.equations
        durations = [equations.value(text) / 2 for text in structure.durations]
        # A state that starts above 0 keeps its digits however low it falls.
        floors = [1e-250 if initial > 0 else tolerance * 1e-3 for initial in equations.initial]
        return {
            "rtol": tolerance,
            "atol": floors + [tolerance * 1e-3 * structure.end] * len(equations.quantities),
            "max_step": min([structure.end / (20 if structure.mixed else 100), *durations, *equations.lags]),
        }

    def _begin_piece(self):
        """Settle the switches, and fire the pulses that are due."""
        while self._stops[0] <= self.t + self._instant:
            heapq.heappop(self._stops)
        before, changed = self.mode, False
        values = self._settle()
        for pulse in self.pulses.due(self.t + self._instant, lambda: self.mode):
            if "when" in pulse:  # the values that set a pulse off count in peaks and first times
                self.curves.add_instant(self.t, values)
            known = dict(zip(self.equations.quantities, values, strict=True))
            for name, size in pulse["sizes"].items():
                self.y[self.equations.states.index(name)] += self.equations.value(size, known)
            values, changed = self._settle(), True
        if self.t >= self.structure.end:
            self.curves.add_instant(self.t, values)
        if changed or not self.mode.same_as(before):
            self._propagate(self.t)

    def _settle(self):
        self.mode = self.mode.settled(self.t, self.y)
        return self.mode.look(self.t, self.y)[0]

    def _piece(self, method, options):
        """Go to the next stop or event."""
        mode, stop = self.mode, self._stops[0]
        first = min(stop - self.t, (2e-3 if self.structure.mixed else 1e-9) * self.structure.end)
        solver = method(
            lambda t, y: mode.rates(float(t), y.tolist())[0],
            self.t,
            self.y,
            stop,
            first_step=first,
            **options,
        )
        while solver.status == "running":
            if solver.step() or not np.isfinite(solver.y).all():
                raise Unsolved(f"{method.__name__} failed")
            if len(self.curves.starts) > MOST_STEPS:
                raise Unsolved(f"{method.__name__} ran out of steps")
            start, curve = float(solver.t_old), solver.dense_output()
            values, margins = self._sampled(curve, start, solver.t)
            if (event := self._first_event(curve, start, solver.t, margins)) is not None:
                self.curves.add(start, event, self._sampled(curve, start, event)[0])
                self.t, self.y = event, curve(event).tolist()
                return
            self.curves.add(start, float(solver.t), values)
        self.t, self.y = stop, solver.y.tolist()

    def _sampled(self, curve, start, stop):
        times = start + (stop - start) * (NODES + 1) / 2
        return tuple(zip(*map(self.mode.look, times.tolist(), curve(times).T.tolist()), strict=True))

    def _first_event(self, curve, start, stop, margins):
        """A time just past the first zero of a margin in a step, if there is one."""

        def margin(t):
            found = self.mode.look(t, curve(t).tolist())[1]
            return -1.0 if math.isnan(sum(found)) else min(found)

        suspects = np.flatnonzero(~(on_fine_grid(np.array(margins))[1:].min(axis=1) >= 0))
        times = (start + (stop - start) * (FINE + 1) / 2).tolist()
        for place in suspects:
            if margin(after := times[place + 1]) < 0:
                before = next((t for t in (times[place], start) if margin(t) >= 0), None)
                if before is None:
                    return start + self._instant
                event, push = brentq(margin, before, after, xtol=self._instant / 100), self._instant / 100
                while margin(event) >= 0:
                    event, push = min(event + push, after), 2 * push
                return event
        return None

    def _propagate(self, t):
        for count in (1, 2, 3):
            for lags in itertools.combinations_with_replacement(self.equations.lags, count):
                heapq.heappush(self._stops, t + sum(lags))

    def _inside(self, t):
        """A time near `t` and inside this piece. A whole piece keeps to one side of each jump."""
        return max(min(t.real, self._stops[0] - 2 * self._instant), self.t + 2 * self._instant)

    def _past(self, state, t, lag):
        within = self._inside(t) - lag
        return self.equations.history[state] if within < 0 else self.curves.value(state, t - lag, within)

    def _series(self, name, t, lag):
        series = self.structure.inputs[name]
        times, values = series["times"], series["values"]
        index = bisect.bisect_right(times, self._inside(t) - lag) - 1
        if series.get("interpolate") == "step":
            return values[index]
        slope = (values[index + 1] - values[index]) / (times[index + 1] - times[index])
        return values[index] + slope * (t - lag - times[index])
