"""Run a model's kernels for members, judge each one, and send on those that need another attempt."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cafetal.compiler import jump_processes
from cafetal.compiler.jacobians import TooDense
from cafetal.compiler.program import Request, Variant, beside_inputs
from cafetal.compiler.sliding.coincidence import END
from cafetal.errors import InputError
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import Node, names
from cafetal.kernels import sizes
from cafetal.kernels.clock import SIDE, SLACK
from cafetal.kernels.constant_arrays import entries_in
from cafetal.kernels.history.constant_lags import SHORT_LAG
from cafetal.kernels.launch import Job, KnotTable, Members, Outcome, Pauses, are_close, ring_slots
from cafetal.kernels.status import Status
from cafetal.kernels.steppers.rosenbrock import Rosenbrock
from cafetal.kernels.task import Ending, Numbers
from cafetal.models.declaration import Solver
from cafetal.models.equations import Equations
from cafetal.simulation import costs, retries, settings
from cafetal.simulation.kernels import Kernels
from cafetal.simulation.methods import stepper_of
from cafetal.simulation.retries import Flaw, RetryOptions, SolverAttempt
from cafetal.simulation.schedule import Schedule
from cafetal.studies.input_series import InputSeries
from cafetal.studies.population import RANDOM_SEED, Values

MAX_HALVINGS = 6
#: Steps in the longest lag, times the states that are read with a lag.
MAX_RING = 2**20
#: A state is below its minimum when it is so by more than this fraction of its largest size.
_ROUNDING = 1e-9
#: With fixed steps, a study of this many members gets kernels of its own for close lags and shared inputs.
_MANY_MEMBERS = 4096
#: No error control backs the guards of a fixed step, so they are tighter, and shrink as the step is halved.
_FIXED_LEEWAY = 0.25
#: How many more steps than its grid has a member may take, for stop times, switches and guards.
_MOST_CUTS = 2 * 10**6
#: In so few steps, RK4's usual measure of its error can be small by chance.
_FEW_STEPS = 32
#: With more knots than this in a run, it is they that end most steps.
_MANY_KNOTS = 50
#: Members are run in groups whose own arrays hold about this many values.
_VALUES_AT_ONCE = 2**22


class Integration(NamedTuple):
    outcome: Outcome  # NaN for members that failed
    status: np.ndarray
    halvings: np.ndarray
    paths: Mapping[str, np.ndarray]  # for each unusual way of being solved, whether a member took it


class Finer(NamedTuple):
    solver: Solver
    halvings: np.ndarray  # of each member's step, no more and no fewer
    shift: float = 0.0  # of the saved times, but for the first and the last

    def shifted(self, times: np.ndarray) -> np.ndarray:
        return np.concatenate([times[:1], np.clip(times[1:-1] + self.shift, 0, times[-1:]), times[1:][-1:]])


class Integrator:
    """`probe` has members that stand for all those to come, of which there are `size`."""

    def __init__(
        self,
        equations: Equations,
        request: Request,
        solver: Solver,
        end: float,
        save_times: np.ndarray,
        input_series: Mapping[str, InputSeries],
        probe: Values,
        size: int = 1,
    ) -> None:
        self._equations, self._solver, self._input_series = equations, solver, input_series
        self._end, self._save_times = end, save_times
        self._stepper = stepper = stepper_of(solver.method)
        self._adaptive, self._jumps = stepper.adaptive, stepper.jumps
        self._specialises = not (self._adaptive or self._jumps) and size >= _MANY_MEMBERS
        self._schedule = schedule = Schedule(equations, input_series, end, probe, request.levels)
        self._kernels = Kernels(equations, request, schedule.inputs, stepper, probe)
        self._program = self._kernels.program
        self._first = self._kernels.first_variant(solver, size, end > _MANY_KNOTS * schedule.knot_spacing)
        if stepper.jumps or stepper.implicit:  # which refuses what the method cannot do
            self._kernels.of(self._first)
        if stepper.reactions:
            jump_processes.require_individuals(equations, probe)

    @property
    def is_plain(self) -> bool:
        """Whether it integrates single states, so that a launch depends on nothing but its `shaping`."""
        return not (self._jumps or self._kernels.of(self._first).system.has_lists)

    @property
    def slides_incompletely(self) -> bool:
        return self._kernels.program_with_stages.sliding(
            dataclasses.replace(self._first, stages=())
        ).is_incomplete

    @property
    def state_names(self) -> list[str]:
        return list(self._program.dynamics.states)

    def input_spans(self, values: Values) -> list[tuple[str, np.ndarray, np.ndarray]]:
        return self._schedule.spans(self._program.input_reads, values)

    def shaping(self) -> list[Node]:
        """All that decides how a launch is set out, and who may join it. Other values are only constants."""
        chains = [part for chain in self._equations.chains.values() for part in chain]
        return [*self._program.reaches, *self._program.input_reads, *chains, *self._schedule.shaping()]

    def require_ring_fits(self, probe: Values) -> None:
        if self._equations.discrete and (needed := self._ring_size(probe).max()) > MAX_RING:
            raise InputError(
                f"model: its lags need {needed:.3g} past values, and the limit is {MAX_RING:,}. Shorten them."
            )
        if self._ring_size(probe).max() > MAX_RING:
            raise InputError(
                f"solver.step = {self._solver.step:g} is too short for the lags: the history would hold "
                f"{self._ring_size(probe).max():.3g} steps of states, and the limit is {MAX_RING:,}. "
                "Lengthen the step."
            )

    def _ring_size(self, values: Values) -> np.ndarray:
        in_days = [] if self._equations.pace else self._program.reaches  # for own time, the run will tell
        longest = np.max(np.broadcast_arrays(0.0, *evaluate(in_days, values)), axis=0)
        return np.minimum(longest, self._end) / (self._solver.step or 1.0) * self._program.stored

    def seconds(self, probe: Values) -> float:
        """A rough cost of one member, to size batches by."""
        return costs.seconds(
            self._kernels.of(self._first).system,
            self._solver,
            self._end,
            self._schedule.size,
            len(self._save_times),
            probe,
        )

    def integrate(
        self, values: Values, valid: np.ndarray, finer: Finer | None = None, pauses: Pauses | None = None
    ) -> Integration:
        """With `finer` settings the same kernels run, and give the sizes that a spot check needs too. A
        member that needs another attempt comes to each of the `pauses` again."""
        solver, count = finer.solver if finer else self._solver, len(valid)
        values = {**values, END.label: np.asarray(self._end)}
        status, halvings, most_halvings = self._before_running(values, valid, solver)
        values, series, lacking = self._schedule.load_inputs(self._program.input_reads, values)
        if lacking.any():
            status[lacking] = Status.NO_WEATHER
        if finer:
            halvings, most_halvings = finer.halvings.copy(), finer.halvings
        first = dataclasses.replace(self._first, pauses=True) if pauses else self._first
        if self._program.has_lists or self._equations.chains:
            first = dataclasses.replace(
                first, differing=frozenset(name for name in values if values[name].ndim)
            )
        outcome = Outcome.blank(self._kernels.of(self._first).system, count, len(self._save_times))
        waiting = self._first_attempts(first, values, np.flatnonzero(status == Status.OK), halvings)
        paths = defaultdict[str, np.ndarray](lambda: np.zeros(count, bool))
        while waiting:
            attempt = next(iter(waiting))
            for chosen in self._groups(np.concatenate(waiting.pop(attempt)), attempt):
                taken = self._run(attempt, values, series, chosen, outcome, solver, finer, pauses)
                for members, verdict in self._verdicts(taken, chosen, outcome, solver, most_halvings):
                    if isinstance(verdict, Status):
                        status[members] = verdict
                    else:
                        waiting[verdict].append(members)
                        halvings[members] = verdict.halvings
                        paths[retries.path_between(taken, verdict)][members] = True
        if (failed := np.flatnonzero(status)).size:
            outcome.curves[:, failed], outcome.rows[:, failed] = np.nan, np.nan
        return Integration(outcome, status, halvings, paths)

    def _before_running(self, values: Values, valid: np.ndarray, solver: Solver) -> list[np.ndarray]:
        """Each member's status so far, and the least and most halvings of its step.

        Only an unbounded draw can fail here: all else was refused when the study was planned.
        """
        for name, first, last in self.input_spans(values):
            valid = valid & self._input_series[name].covers(first, last)
        valid = valid & self._schedule.allows(values)
        speeds = settings.chain_speeds(self._equations, values) if self._stepper.first_order else []
        with np.errstate(all="ignore"):
            most = np.clip(np.nan_to_num(np.log2(MAX_RING / self._ring_size(values))), -1, MAX_HALVINGS) // 1
            fraction = (solver.step or 0) * np.max(np.broadcast_arrays(0.0, *speeds), axis=0)
            least = np.clip(np.nan_to_num(np.ceil(np.log2(fraction) - 1e-12)), 0, MAX_HALVINGS + 1)
        status = np.zeros(len(valid), np.int8)
        if (least > most).any():
            status[np.broadcast_to(least > most, valid.shape)] = Status.STEP_TOO_LONG
        status[~valid] = Status.BAD_PARAMETERS
        return [
            status,
            np.broadcast_to(least.astype(np.int8), valid.shape).copy(),
            np.broadcast_to(most, valid.shape),
        ]

    def _first_attempts(
        self, first: Variant, values: Values, members: np.ndarray, halvings: np.ndarray
    ) -> dict[SolverAttempt, list[np.ndarray]]:
        waiting, lags = (
            defaultdict[SolverAttempt, list[np.ndarray]](list),
            [] if self._jumps else self._program.lags,
        )
        shortest = 2 * SIDE * SLACK * (self._end + self._schedule.reach)
        lengths = evaluate(lags, values)
        # A series takes no short lags, and no member's stepper may depend on its neighbours.
        short = [(lag > shortest) & (lag < SHORT_LAG * self._end) for lag in lengths if self._stepper.series]
        # For each lag, -1 if it is as good as 0, and 1 if it is well beyond the run.
        traits = [
            halvings,
            self._kernels.most_stages(values),
            np.any(np.broadcast_arrays(False, *short), axis=0),
            *((lag > 1.5 * self._end) * 1 - (lag <= shortest) for lag in lengths),
        ]
        if len(members) and not any(each.any() for each in traits):
            waiting[SolverAttempt(first)].append(members)
        elif len(members):
            table = np.array(np.broadcast_arrays(*traits))[:, members]
            kinds, which = np.unique(table, axis=1, return_inverse=True)
            for index, (halved, most, has_short, *signs) in enumerate(kinds.T):
                instant, unreached = (
                    frozenset(lag for lag, sign in zip(lags, signs, strict=True) if sign == kind)
                    for kind in (-1, 1)
                )
                attempt = SolverAttempt(first, int(halved)).but(
                    instant=instant, unreached=unreached, most_stages=int(most), short_lags=bool(has_short)
                )
                waiting[attempt].append(members[which.ravel() == index])
        return waiting

    def _groups(self, members: np.ndarray, attempt: SolverAttempt) -> list[np.ndarray]:
        """Few enough at a time that their stop times and their own arrays take little memory."""
        own = self._kernels.of(attempt.variant).system.varying if attempt.variant.differing else ()
        most = max(32, _VALUES_AT_ONCE // sum(map(entries_in, own), 1) // 32 * 32)
        groups = self._schedule.groups(members)
        return [part for group in groups for part in np.split(group, range(most, len(group), most))]

    def _can_be_implicit(self, attempt: SolverAttempt) -> bool:
        try:
            return bool(self._kernels.of(attempt.but(stepper=Rosenbrock, order=0, stages=()).variant))
        except TooDense:
            return False

    def _run(
        self,
        attempt: SolverAttempt,
        values: Values,
        series: KnotTable,
        chosen: np.ndarray,
        outcome: Outcome,
        solver: Solver,
        finer: Finer | None,
        pauses: Pauses | None,
    ) -> SolverAttempt:
        """Gives the attempt with the stepper that it took."""
        own, variant = values, attempt.variant
        if len(chosen) < len(outcome.ending) or (chosen[:-1] > chosen[1:]).any():
            own = {name: each[chosen] if each.ndim else each for name, each in values.items()}
        read = [lag for lag in self._program.lags if lag not in variant.instant | variant.unreached]
        stop_times, lags = self._schedule.stop_times(own, pauses.times if pauses else ()), evaluate(read, own)
        step = (solver.step or self._end) / 2**attempt.halvings
        short = SHORT_LAG * self._end if self._adaptive else step
        alike = len(stop_times) == 1 and all(lag.min() == lag.max() for lag in lags)
        drawn = [own[name] for name in names(read, "parameter")] if self._specialises else []
        ks = [chain.k for chain in self._equations.chains.values() if variant.stages]
        compiled = zip(variant.stages, evaluate(ks, own), strict=True)
        kernel = self._kernels.of(
            dataclasses.replace(
                variant,
                stages=tuple(count if np.all(k == count) else None for count, k in compiled),
                shared_clock=variant.shared_clock and alike,
                short_lags=not self._jumps and any(lag.min() < short for lag in lags),
                even_mesh=variant.stepper.suits_even_mesh and alike and _is_even(lags, stop_times, step),
                close_lags=self._specialises and are_close(lags, drawn, len(chosen), step),
                shared=self._shared(own),
                few_steps=variant.stepper.suits_even_mesh and self._end < _FEW_STEPS * step,
            )
        )
        needed: list[Node] = [*kernel.system.constants, *ks, *read]
        sort_keys = [*evaluate(ks, own), *drawn]
        if self._adaptive or self._jumps:
            sort_keys = [each for name, each in own.items() if each.ndim and name != RANDOM_SEED]
        members = Members(
            chosen, dict(zip(needed, evaluate(needed, values), strict=True)), own, stop_times, sort_keys
        )
        job = self._job(attempt, solver, series, step, stop_times, lags, finer)
        kernel.run(members, job._replace(pauses=pauses), outcome)
        taken = attempt if kernel.system.chains else attempt.but(stages=())
        return (
            taken
            if kernel.system.stepper == variant.stepper
            else taken.but(stepper=kernel.system.stepper, order=0)
        )

    def _shared(self, values: Values) -> frozenset[str] | None:
        if not (self._specialises and self._input_series):
            return None
        beside = names(beside_inputs(self._kernels.of(self._first).system), "parameter")
        return frozenset(name for name in beside if not values[name].ndim)

    def _job(
        self,
        attempt: SolverAttempt,
        solver: Solver,
        series: KnotTable,
        step: float,
        stop_times: np.ndarray,
        lags: list[np.ndarray],
        finer: Finer | None,
    ) -> Job:
        slots, most_steps, leeway = retries.FIRST_RING, solver.max_steps or 0, 1.0
        if self._jumps:
            slots = 1 << int(min(max((lag.max() for lag in lags), default=0), self._end)).bit_length()
            most_steps = most_steps or 2**62
        elif not self._adaptive:
            slots = ring_slots(max(float(lag.max()) for lag in lags), stop_times, step) if lags else slots
            most_steps = 2**62 if self._stepper.first_order else 4 * math.ceil(self._end / step) + _MOST_CUTS
            leeway = _FIXED_LEEWAY * step / (self._solver.step or step)
        numbers = Numbers(
            end=self._end,
            step=step,
            reach=self._schedule.reach,
            tolerance=solver.tolerance or 1.0,
            absolute_tolerance=0.0 if attempt.strict else solver.absolute_tolerance or 0.0,
            error_floor=sizes.STRICT_ERROR_FLOOR if attempt.strict else sizes.USUAL_ERROR_FLOOR,
            leeway=leeway,
            spacing=self._schedule.knot_spacing if attempt.variant.low_order and not finer else 0.0,
        )
        slots *= retries.RING_GROWTH**attempt.ring_growths
        save_times = finer.shifted(self._save_times) if finer else self._save_times
        return Job(numbers, save_times, series, most_steps, slots, finer is not None)

    def health_limits(self, solver: Solver) -> tuple[float, float, float]:
        """The largest ending, error and deficit of a member that has no trouble."""
        tolerance = settings.EULER_TOLERANCE if self._stepper.first_order else solver.tolerance or 0.0
        return 0.0, tolerance, max(_ROUNDING, 10 * tolerance if self._adaptive else 0)

    def _verdicts(
        self,
        attempt: SolverAttempt,
        chosen: np.ndarray,
        outcome: Outcome,
        solver: Solver,
        most_halvings: np.ndarray,
    ) -> Iterator[tuple[np.ndarray, SolverAttempt | Status]]:
        """What is next for each group of the members that have some trouble."""
        _, tolerance, rounding = self.health_limits(solver)
        limit = (
            settings.EULER_LIMIT
            if self._stepper.first_order
            else max(tolerance, settings.CHOSEN_STEP_TOLERANCE)
        )
        health = outcome.rows[:3] if len(chosen) == len(outcome.ending) else outcome.rows[:3, chosen]
        if not health[0].any() and health[1].max() <= tolerance and health[2].max() <= rounding:
            return
        ending, error, deficit = outcome.rows[:3, chosen]
        explained = 1e-2 if self._adaptive else np.where(error > tolerance, np.inf, 10 * error)
        # A step that is too long may be all that took a lag out of its bounds.
        doubtful = np.isin(ending, (Ending.LAG_TOO_LONG, Ending.LAG_NEGATIVE)) & (error > limit)
        troubles = np.select(
            [
                (ending > 0) & ~doubtful,
                ~(error <= limit),
                deficit > np.maximum(rounding, explained),
                deficit > rounding,
                error > tolerance,
            ],
            [ending, Flaw.WRONG, Flaw.NEGATIVE, Flaw.BARELY_NEGATIVE, Flaw.INEXACT],
        )
        system = self._kernels.of(attempt.variant).system
        mendable = not self._stepper.first_order or any(state.checked for state in system.states)
        may_halve = mendable & (most_halvings[chosen] > attempt.halvings)
        program = self._kernels.program_with_stages
        ring = retries.FIRST_RING * retries.RING_GROWTH**attempt.ring_growths * program.stored
        # A pulse must not fire late, so its condition is always searched for. So is all that moves a moment.
        has_switches = system.located and not system.delays and all(each.time for each in system.pulses)
        for trouble in np.unique(troubles[troubles > 0]):
            for halving in (False, True):
                if (members := chosen[(troubles == trouble) & (may_halve == halving)]).size:
                    options = RetryOptions(
                        halving,
                        ring * retries.RING_GROWTH <= MAX_RING,
                        has_switches,
                        lambda: bool(program.sliding(attempt.but(stages=()).variant).motion),
                        lambda: self._can_be_implicit(attempt),
                    )
                    yield members, retries.next_attempt(attempt, int(trouble), options)


def _is_even(lags: list[np.ndarray], stop_times: np.ndarray, step: float) -> bool:
    """Whether all are whole numbers of a step whose multiples are exact. Only then do the values that an even
    mesh stores equal, to the bit, those that any other read would give."""
    exact = (step * 2**20).is_integer() and stop_times.max() < 2**24
    return bool(lags) and exact and not any((each % step).any() for each in (*lags, stop_times))
