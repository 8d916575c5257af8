"""Give each member its first attempt, and run attempts until every member is done or has failed."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cafetal.compiler import jump_processes
from cafetal.compiler.program import Request, Variant
from cafetal.compiler.sliding.coincidence import END
from cafetal.errors import InputError
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import Node
from cafetal.kernels.history.constant_lags import SHORT_LAG
from cafetal.kernels.launch import KEPT_LAUNCHES, Outcome, Pauses
from cafetal.kernels.status import Status
from cafetal.kernels.task import Ending
from cafetal.models.declaration import Solver
from cafetal.models.equations import Equations
from cafetal.simulation import costs, retries, settings
from cafetal.simulation.kernels import Kernels
from cafetal.simulation.launcher import Finer, Launcher
from cafetal.simulation.mesh import UNIT, MeshChoices, Meshes
from cafetal.simulation.methods import stepper_of
from cafetal.simulation.retries import SolverAttempt
from cafetal.simulation.schedule import Schedule
from cafetal.simulation.verdicts import MAX_RING, Verdicts
from cafetal.studies.input_series import InputSeries
from cafetal.studies.population import Values

MAX_HALVINGS = 6


class Integration(NamedTuple):
    outcome: Outcome  # NaN for members that failed
    status: np.ndarray
    halvings: np.ndarray
    paths: Mapping[str, np.ndarray]  # for each unusual way of being solved, whether a member took it
    meshes: MeshChoices | None = None  # if its launches are kept, and all began on one mesh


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
        self._jumps = stepper.jumps
        self._schedule = schedule = Schedule(equations, input_series, end, probe, request.levels)
        self._kernels = Kernels(equations, request, schedule.inputs, stepper, probe)
        self._program = self._kernels.program
        self._first = self._kernels.first_variant(solver, size, schedule.has_close_knots)
        self._launcher = Launcher(equations, self._kernels, self._first, schedule, solver, save_times, size)
        if stepper.jumps or stepper.implicit:  # which refuses what the method cannot do
            self._kernels.of(self._first)
        if individuals := self._program.dynamics.individuals:
            jump_processes.require_individuals(equations, individuals, probe)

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
        self,
        values: Values,
        valid: np.ndarray,
        finer: Finer | None = None,
        pauses: Pauses | None = None,
        first_parts: int | None = None,
    ) -> Integration:
        """With `finer` settings the same kernels run, and give the sizes that a spot check needs too. A
        member that needs another attempt comes to each of the `pauses` again. `first_parts` sets the first
        even mesh."""
        solver, count = finer.solver if finer else self._solver, len(valid)
        values = {**values, END.label: np.asarray(self._end)}
        status, halvings, most_halvings = self._before_running(values, valid, solver)
        values, series, lacking = self._schedule.load_inputs(self._program.input_reads, values)
        if lacking.any():
            status[lacking] = Status.NO_WEATHER
        if finer:
            halvings, most_halvings = finer.halvings.copy(), finer.halvings
        first = (
            dataclasses.replace(self._first, pauses=True, filters=pauses.particles > 0)
            if pauses
            else self._first
        )
        if self._program.has_lists or self._equations.chains:
            first = dataclasses.replace(
                first, differing=frozenset(name for name in values if values[name].ndim)
            )
        outcome = Outcome.blank(self._kernels.of(self._first).system, count, len(self._save_times))
        meshes, parts = Meshes(self._program, self._schedule, finer is not None), np.zeros((), int)
        if first.even_mesh:
            values = {
                **values,
                UNIT: meshes.units(values, status == Status.OK, pauses.times if pauses else ()),
            }
            wanted = values[UNIT] / (solver.step or 1)
            parts = meshes.parts(wanted, values) if first_parts is None else np.asarray(first_parts)
        waiting = self._first_attempts(first, values, np.flatnonzero(status == Status.OK), halvings, parts)
        begun, choices = [each.parts for each in waiting], None
        if len(begun) == 1 and begun[0] and KEPT_LAUNCHES.get(None) is not None:
            choices = meshes.choices(begun[0], values)
        verdicts = Verdicts(self._kernels, solver, most_halvings)
        paths = defaultdict[str, np.ndarray](lambda: np.zeros(count, bool))
        while waiting:
            attempt = min(waiting, key=lambda each: each.parts or math.inf)
            for chosen in self._launcher.groups(
                np.concatenate(waiting.pop(attempt)), attempt, max(pauses.particles, 1) if pauses else 1
            ):
                taken = self._launcher.run(attempt, values, series, chosen, outcome, solver, finer, pauses)
                coarse = outcome.ending[chosen] == Ending.NEEDS_FINER_MESH if taken.parts else np.False_
                refined = meshes.refined(taken, values, chosen[coarse], outcome.error) if coarse.any() else []
                rest = chosen[~coarse] if refined else chosen
                for members, verdict in (*refined, *verdicts.of(taken, rest, outcome)):
                    if isinstance(verdict, Status):
                        status[members] = verdict
                    else:
                        waiting[verdict].append(members)
                        halvings[members] = verdict.halvings
                        paths[retries.path_between(taken, verdict)][members] = True
        if (failed := np.flatnonzero(status)).size:
            outcome.curves[:, failed], outcome.rows[:, failed] = np.nan, np.nan
        return Integration(outcome, status, halvings, paths, choices)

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
        self, first: Variant, values: Values, members: np.ndarray, halvings: np.ndarray, parts: np.ndarray
    ) -> dict[SolverAttempt, list[np.ndarray]]:
        waiting, lags = (
            defaultdict[SolverAttempt, list[np.ndarray]](list),
            self._program.lags if self._stepper.takes_lags and not self._jumps else [],
        )
        shortest, lengths = self._schedule.instant, evaluate(lags, values)
        # A series takes no short lags, and no member's stepper may depend on its neighbours.
        short = [(lag > shortest) & (lag < SHORT_LAG * self._end) for lag in lengths if self._stepper.series]
        has_short = np.any(np.broadcast_arrays(False, *short), axis=0)
        counts = self._kernels.stage_counts(values)
        # For each lag, -1 if it is as good as 0, and 1 if it is well beyond the run.
        traits = [
            halvings,
            has_short,
            parts * ~has_short,
            *counts,
            *((lag > 1.5 * self._end) * 1 - (lag <= shortest) for lag in lengths),
        ]
        if not len(members):
            return waiting
        if all(each.min() == each.max() for each in traits):
            kinds, which = np.array([[each.flat[0]] for each in traits]), None
        else:
            table = np.array(np.broadcast_arrays(*traits))[:, members]
            kinds, which = np.unique(table, axis=1, return_inverse=True)
        for index, (halved, has_short, count, *rest) in enumerate(kinds.T.tolist()):
            own, signs = rest[: len(counts)], rest[len(counts) :]
            instant, unreached = (
                frozenset(lag for lag, sign in zip(lags, signs, strict=True) if sign == kind)
                for kind in (-1, 1)
            )
            attempt = SolverAttempt(first, int(halved)).but(
                instant=instant, unreached=unreached, counts=tuple(own) * any(own), short_lags=bool(has_short)
            )
            attempt = attempt.on_mesh(int(count)) if first.even_mesh else attempt
            waiting[attempt].append(members if which is None else members[which.ravel() == index])
        return waiting
