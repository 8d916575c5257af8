"""Run a model's kernel for members, judge each one, and redo with shorter steps those that need it."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cafetal.analysis.simulation.settings import CHOSEN_STEP_TOLERANCE, chain_speeds
from cafetal.ensembles import dates
from cafetal.ensembles.drivers import Tape
from cafetal.ensembles.population import Values
from cafetal.errors import InputError
from cafetal.kernels.launch import Kernel, Members, Outcome, Series, Settings
from cafetal.kernels.status import Status
from cafetal.models.declaration import Solver
from cafetal.models.echoes import find_breaks
from cafetal.models.equations import Equations
from cafetal.models.expressions import ZERO, Node, evaluate, names, node, total, walk
from cafetal.models.program import Request, write_program

MAX_HALVINGS = 6
#: Steps in the longest lag, times the states that are read with a lag.
MAX_RING = 2**20
#: A state is below its minimum when it is so by more than this share of its largest size.
_ROUNDING = 1e-9
_MOST_BREAKS_AT_ONCE = 2**20


class Integration(NamedTuple):
    outcome: Outcome  # NaN for members that failed
    status: np.ndarray
    halvings: np.ndarray


class Integrator:
    def __init__(
        self,
        equations: Equations,
        request: Request,
        solver: Solver,
        end: float,
        save_times: np.ndarray,
        tapes: Mapping[str, Tape],
    ) -> None:
        self._equations, self._solver, self._tapes = equations, solver, tapes
        self._origins = {
            name: node("parameter", label=dates.START) if tape.dated else ZERO for name, tape in tapes.items()
        }
        self._program = program = write_program(
            equations, request, self._origins, stepwise=not any(tape.linear for tape in tapes.values())
        )
        self._breaks = find_breaks(equations)
        self._timing = names([*self._breaks.times, *program.lags], "parameter")
        smooth = not (
            self._breaks.times or program.lags or tapes or equations.pulses or program.layout["FORCINGS"]
        )
        stepper = {"euler": "chain", "adaptive": "adaptive"}.get(
            solver.method or "", "rk4" if smooth else "method_of_steps"
        )
        self._kernel = Kernel(stepper, program.source, program.layout)
        self._series = _series(tapes, program.samples)
        self._settings = Settings(
            end,
            solver.step or end,
            save_times,
            solver.tolerance or 0,
            solver.absolute_tolerance or 0,
            solver.max_steps or 0,
        )

    def input_spans(self, values: Values) -> list[tuple[str, np.ndarray, np.ndarray]]:
        """For each read of an input, the first and last of its own times that members read."""
        reads = dict.fromkeys(self._program.samples)
        shifts = evaluate(
            [node("-", self._origins[read.label], total(read.operands)) for read in reads], values
        )
        return [
            (read.label, shift, shift + self._settings.end) for read, shift in zip(reads, shifts, strict=True)
        ]

    def require_ring_fits(self, probe: Values) -> None:
        if self._ring_size(probe).max() > MAX_RING:
            raise InputError(
                f"solver.step = {self._settings.step:g} is too short for the lags: the history would hold "
                f"{self._ring_size(probe).max():.3g} steps of states, and the limit is {MAX_RING:,}. "
                "Lengthen the step."
            )

    def _ring_size(self, values: Values) -> np.ndarray:
        longest = np.max(np.broadcast_arrays(0.0, *evaluate(self._program.lags, values)), axis=0)
        return (
            np.minimum(longest, self._settings.end)
            / self._settings.step
            * len(self._program.layout["STORED"])
        )

    def seconds(self, probe: Values) -> float:
        """A rough cost of one member, to size batches by."""
        equations, settings, layout = self._equations, self._settings, self._program.layout
        work = [each for each in walk(state.rate for state in equations.states.values()) if each.uses]
        operations = 8 + sum(1 if each.op in ("+", "-", "*", "neg", "state") else 8 for each in work)
        steps = (
            300
            if self._solver.method == "adaptive"
            else settings.end / settings.step * (10 if equations.pace else 1)
        )
        stages = sum(float(evaluate([chain.k], probe)[0].max()) for chain in equations.chains.values())
        saves = len(settings.save_times) * layout["SAVED"]
        return 1e-7 + steps * (operations + 2 * stages) * 8e-11 + saves * 3e-9

    def integrate(self, values: Values, valid: np.ndarray) -> Integration:
        count = len(valid)
        status = np.where(valid, Status.OK, Status.BAD_PARAMETERS).astype(np.int8)
        halvings = np.zeros(count, np.int8)
        for name, first, last in self.input_spans(values):  # only an unbounded draw can get this far
            times = self._tapes[name].times
            status[
                np.broadcast_to((first < times[0]) | (last > 2 * times[-1] - times[-2:][0] + 1), count)
                & (len(times) > 1)
            ] = Status.BAD_PARAMETERS
        with np.errstate(all="ignore"):
            most = np.clip(np.nan_to_num(np.log2(MAX_RING / self._ring_size(values))), -1, MAX_HALVINGS) // 1
            for speed in chain_speeds(self._equations, values):
                needed = np.ceil(np.log2(self._settings.step * speed) - 1e-12)
                halvings = np.maximum(
                    halvings, np.clip(np.nan_to_num(needed), 0, MAX_HALVINGS + 1).astype(np.int8)
                )
        status[(halvings > most) & (status == Status.OK)] = Status.STEP_TOO_LONG
        pending = status == Status.OK
        whole: Outcome | None = None
        for level in range(MAX_HALVINGS + 1):
            for chosen in self._groups(np.flatnonzero(pending & (halvings == level))):
                everyone = len(chosen) == count
                outcome = self._run(values if everyone else _of(values, chosen), len(chosen), level)
                verdict, again = self._judge(outcome, (most[chosen] if most.ndim else most) == level)
                status[chosen], pending[chosen] = verdict, again
                halvings[chosen[again]] += 1
                if everyone:
                    whole = outcome
                    continue
                whole = whole or self._kernel.blank(count, self._settings)
                for target, part in zip(whole, outcome, strict=True):
                    _members_last(target)[..., chosen] = _members_last(part)
            if not pending.any():
                break
        whole = whole or self._kernel.blank(count, self._settings)
        if (failed := np.flatnonzero(status)).size:
            for target in whole:
                _members_last(target)[..., failed] = np.nan
        return Integration(whole, status, halvings)

    def _groups(self, members: np.ndarray) -> list[np.ndarray]:
        """Members in groups whose break points fit in a modest array."""
        knots = sum(
            self._knots_in_run(name) * len(delays) for name, delays in self._breaks.after_knots.items()
        )
        size = max(64, _MOST_BREAKS_AT_ONCE // (1 + len(self._breaks.times) + knots) // 64 * 64)
        return [members[first : first + size] for first in range(0, len(members), size)]

    def _knots_in_run(self, name: str) -> int:
        times = self._tapes[name].times
        return int((np.searchsorted(times, times + self._settings.end) - np.arange(len(times))).max()) + 1

    def _run(self, values: Values, count: int, level: int) -> Outcome:
        # Timing that happens to be alike across the group, as along a grid, is worked out once.
        timing = values | {name: values[name].flat[0] for name in self._timing if np.ptp(values[name]) == 0}
        chains = self._equations.chains.values()
        members = Members(
            count,
            evaluate(self._program.constants, values),
            self._break_times(timing),
            evaluate(self._program.lags, timing),
            evaluate([chain.k for chain in chains], values),
        )
        settings = dataclasses.replace(self._settings, step=self._settings.step / 2**level)
        return self._kernel.run(members, self._series, settings)

    def _break_times(self, values: Values) -> np.ndarray:
        """(member, time), or one row if all members have the same."""
        parts = [np.reshape(time, (-1, 1)) for time in evaluate(self._breaks.times, values)]
        for name, delays in self._breaks.after_knots.items():
            times, reach = self._tapes[name].times, np.arange(self._knots_in_run(name))
            for shift in evaluate([node("-", self._origins[name], delay) for delay in delays], values):
                distinct, which = np.unique(shift, return_inverse=True)
                ahead = np.searchsorted(times, distinct, "right")[:, None] + reach
                knots = np.where(
                    ahead < len(times), times[np.minimum(ahead, len(times) - 1)] - distinct[:, None], np.inf
                )
                knots = np.minimum(knots, self._settings.end)
                parts.append(knots[:1] if (knots == knots[0]).all() else knots[np.ravel(which)])
        rows = max((len(part) for part in parts), default=1)
        if rows > 1:
            parts = [np.broadcast_to(part, (rows, part.shape[1])) for part in parts]
        return np.concatenate([np.empty((rows, 0)), *parts], axis=1)

    def _judge(self, outcome: Outcome, last_try: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each member's status, and whether a shorter step might change it."""
        tolerance, error = self._settings.tolerance, outcome.error
        with np.errstate(all="ignore"):
            outputs = (outcome.curves.sum(axis=2), outcome.finals, outcome.peaks, outcome.integrals)
            finite = np.isfinite(error + sum(rows.sum(axis=0) for rows in outputs))
        adaptive = self._solver.method == "adaptive"
        negative = outcome.deficit > max(_ROUNDING, 10 * tolerance if adaptive else 0)
        verdict = np.zeros(len(error), np.int8)
        verdict[negative] = Status.NEGATIVE
        verdict[error > max(tolerance, CHOSEN_STEP_TOLERANCE)] = Status.STEP_TOO_LONG
        verdict[~finite] = Status.BLEW_UP
        verdict[outcome.stuck > 0] = Status.STIFF
        if self._solver.method != "rk4":
            return verdict, np.zeros(len(error), bool)
        return verdict, ~last_try & (~(error <= tolerance) | (negative & (outcome.deficit < 10 * error)))


def _of(values: Values, members: np.ndarray) -> Values:
    return {name: each[members] if each.ndim else each for name, each in values.items()}


def _members_last(array: np.ndarray) -> np.ndarray:
    return array.swapaxes(1, 2) if array.ndim == 3 else array


def _series(tapes: Mapping[str, Tape], reads: list[Node]) -> Series:
    parts, starts = [np.empty((0, 3))], {}
    for name, tape in tapes.items():
        starts[name] = sum(map(len, parts))
        slopes = np.append(np.diff(tape.values) / np.diff(tape.times) * tape.linear, 0.0)
        parts += [
            np.array([[-np.inf, tape.values[0], 0]]),
            np.column_stack([tape.times, tape.values, slopes]),
            np.array([[np.inf, 0, 0]]),
        ]
    reach = max((float(np.abs(tape.times).max()) for tape in tapes.values()), default=0.0)
    return Series(np.concatenate(parts), [starts[read.label] for read in reads], reach)
