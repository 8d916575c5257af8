"""Run a looping kernel for members, and judge each one."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cafetal.errors import InputError
from cafetal.kernels import sizes
from cafetal.kernels.launch import Job, Members, Outcome, Series
from cafetal.kernels.loops.launch import LoopKernel, Matrix
from cafetal.kernels.loops.past import slot_starts
from cafetal.kernels.status import Status
from cafetal.kernels.system import Expression, StepperName, size
from cafetal.kernels.task import Ending, Numbers
from cafetal.models.arrays import everywhere
from cafetal.models.declaration import Solver
from cafetal.models.equations import Equations
from cafetal.models.expressions import ZERO, Node, computed, evaluate, hold, names, node, walk
from cafetal.models.ranges import whole
from cafetal.models.shapes import Entries, size_of
from cafetal.simulation.integrator import MAX_RING, Finer, Integration
from cafetal.simulation.loops.program import LoopProgram
from cafetal.simulation.program import Request
from cafetal.simulation.schedule import Schedule
from cafetal.studies.population import CHANCE, Values
from cafetal.studies.tapes import Tape

#: Members are run in parts, whose own arrays hold about this many values.
_VALUES_AT_ONCE = 2**22
_ROUNDING = 1e-9
_STEPPERS: dict[object, StepperName] = {
    "adaptive": "dormand_prince",
    "gillespie": "gillespie",
    "discrete": "discrete",
}
_STATUSES = {
    Ending.LOST: Status.BLEW_UP,
    Ending.TOO_MANY_STEPS: Status.TOO_MANY_STEPS,
    Ending.CHATTER: Status.CHATTERING,
    Ending.REGROWN: Status.UNDERFLOW,
    Ending.NEGATIVE: Status.NEGATIVE,
    Ending.BAD_RATE: Status.BAD_RATE,
    Ending.FRACTION: Status.FRACTIONAL,
    Ending.BAD_DRAW: Status.BAD_DRAW,
}


class LoopIntegrator:
    """`probe` has members that stand for all those to come."""

    def __init__(
        self,
        equations: Equations,
        request: Request,
        solver: Solver,
        end: float,
        save_times: np.ndarray,
        tapes: Mapping[str, Tape],
        probe: Values,
    ) -> None:
        self._solver, self._end, self._save_times, self._tapes = solver, end, save_times, tapes
        self._schedule = schedule = Schedule(equations, tapes, end, probe, request.levels)
        self._program = LoopProgram(equations, request, schedule.inputs, _STEPPERS[solver.method])
        self._system = self._program.system
        self._arrays: list[Node] = self._system.arrays  # type: ignore[assignment]
        self._lags: list[Node] = list(self._system.lags.values())  # type: ignore[arg-type]
        self._parameters = {each: names([each], "parameter") for each in (*self._arrays, *self._lags)}
        self._kernels: dict[tuple[Node, ...], LoopKernel] = {}
        if solver.method == "gillespie":
            _require_individuals(equations, probe)

    @property
    def state_names(self) -> list[str]:
        return [state.name for state in self._system.states]

    def input_spans(self, values: Values) -> list[tuple[str, np.ndarray, np.ndarray]]:
        return self._schedule.spans(self._program.input_reads, values)

    def require_ring_fits(self, probe: Values) -> None:
        if (needed := self._ring_size(probe).max()) > MAX_RING:
            raise InputError(
                f"model: its lags need {needed:.3g} past values, and the limit is {MAX_RING:,}. Shorten them."
            )

    def _longest_lag(self, values: Values) -> np.ndarray:
        return np.minimum(np.max(np.broadcast_arrays(0.0, *evaluate(self._lags, values)), axis=0), self._end)

    def _ring_size(self, values: Values) -> np.ndarray:
        return self._longest_lag(values) * slot_starts(self._system)[-1]

    def seconds(self, probe: Values) -> float:
        """A rough cost of one member, to size batches by."""
        system = self._system
        roots = [event.rate for event in system.events] or system.rates
        parts = walk(roots, lambda each: not each.constant)  # type: ignore[arg-type]
        operations = sum(_entries(each) * (100 if each.op == "draw" else 1) for each in parts)
        events = 1000 * max(3, system.starts[-1])
        turns = {"discrete": self._end, "gillespie": events}.get(system.stepper, 2000)
        turns += 10 * self._schedule.size
        saves = len(self._save_times) * sum(map(size, system.saved))
        return 1e-7 + turns * (30 + operations) * 1e-10 + saves * 3e-9

    def integrate(self, values: Values, valid: np.ndarray, finer: Finer | None = None) -> Integration:
        solver, count = finer.solver if finer else self._solver, len(valid)
        for name, first, last in self.input_spans(values):
            valid = valid & self._tapes[name].covers(first, last)
        valid = valid & self._schedule.allows(values) & (self._ring_size(values) <= MAX_RING)
        outcome = Outcome.blank(self._system, count, len(self._save_times))
        values, series, lacking = self._schedule.playback(self._program.input_reads, values)
        job = self._job(solver, series, finer)
        self._run(values, np.flatnonzero(valid & ~lacking), job, outcome)
        rounding = max(_ROUNDING, 10 * (solver.tolerance or 0))
        dipped = (outcome.deficit > rounding) & (outcome.deficit <= 1e-2) & (outcome.ending == 0)
        again = np.flatnonzero((outcome.ending == Ending.REGROWN) | dipped)
        strict = job.numbers._replace(absolute_tolerance=0.0, depth=sizes.GREATEST_DEPTH)
        self._run(values, again, job._replace(numbers=strict), outcome)

        status = np.where(outcome.deficit > rounding, Status.NEGATIVE, Status.OK).astype(np.int8)
        for ending in np.unique(outcome.ending[outcome.ending > 0]):
            events = ending == Ending.TOO_MANY_STEPS and solver.method == "gillespie"
            status[outcome.ending == ending] = Status.TOO_MANY_EVENTS if events else _STATUSES[Ending(ending)]
        status[~valid] = Status.BAD_PARAMETERS
        status[np.broadcast_to(lacking, count)] = Status.NO_WEATHER
        if (failed := np.flatnonzero(status)).size:
            outcome.curves[:, failed], outcome.rows[:, failed] = np.nan, np.nan
        paths = {"deep trough": np.isin(np.arange(count), again)} if len(again) else {}
        return Integration(outcome, status, np.zeros(count, np.int8), paths)

    def _job(self, solver: Solver, series: Series, finer: Finer | None) -> Job:
        numbers = Numbers(
            end=self._end,
            step=solver.step or 1.0,
            reach=self._schedule.reach,
            tolerance=solver.tolerance or 1.0,
            absolute_tolerance=solver.absolute_tolerance or 0.0,
            depth=sizes.USUAL_DEPTH,
            leeway=1.0,
        )
        save_times = finer.shifted(self._save_times) if finer else self._save_times
        return Job(numbers, save_times, series, solver.max_steps or 2**62, 1, finer is not None)

    def _run(self, values: Values, members: np.ndarray, job: Job, outcome: Outcome) -> None:
        if not len(members):
            return
        differing = {name for name, each in values.items() if each.ndim}
        varying = tuple(each for each, used in self._parameters.items() if differing.intersection(used))
        if varying not in self._kernels:
            self._kernels[varying] = LoopKernel(dataclasses.replace(self._system, varying=varying))
        singles: list[Node] = self._system.constants  # type: ignore[assignment]
        shared = [*singles, *(each for each in self._arrays if each not in varying)]
        constants, own_arrays = _constants(shared, values), [each for each in varying if each.dims]
        most = max(32, _VALUES_AT_ONCE // sum(map(_entries, own_arrays), 1) // 32 * 32)
        for group in self._schedule.groups(members):
            for chosen in np.split(group, range(most, len(group), most)):
                own = {name: each[chosen] if each.ndim else each for name, each in values.items()}
                slots = 1 << int(self._longest_lag(own).max()).bit_length()
                telling = [each for name, each in own.items() if name != CHANCE]
                breaks = self._schedule.break_times(own)
                part = Members(chosen, constants | _constants(own_arrays, own), breaks, telling)
                self._kernels[varying].run(part, job._replace(ring_slots=slots), outcome)


def _entries(value: Node) -> int:
    if value.op == "transposed":
        return _entries(value.operands[0])
    return len(value.label.places) if value.op == "table" and len(value.dims) == 2 else size_of(value.dims)


def _constants(roots: Iterable[Node], values: Values) -> dict[Expression, Any]:
    def laid_out(root: Node, value: np.ndarray | Entries) -> np.ndarray | Matrix:
        if len(root.dims) < 2:
            return np.asarray(value, float)
        entries = Entries.of(value, root.dims)
        rows, columns = entries.rows_and_columns()
        return Matrix(np.searchsorted(rows, np.arange(root.dims[0].size + 1)), columns, entries.values)

    wanted = list(roots)
    return {root: laid_out(root, value) for root, value in zip(wanted, computed(wanted, values), strict=True)}


def _require_individuals(equations: Equations, probe: Values) -> None:
    """Refuse what is wrong for every member alike. Others get a status."""
    for name in dict.fromkeys(name for flow in equations.flows.values() for name in flow[:2] if name):
        initial = equations.states[name].initial
        if not hold([everywhere(node("and", whole(initial), node(">=", initial, ZERO)))], probe)[0].any():
            raise InputError(
                f'states.{name}.initial = "{str(equations.model.states[name].initial)[:100]}": with '
                '"gillespie" it must be a whole number of individuals. Give one, or draw it with `integers`.'
            )
