"""Set out the launch of a kernel for one attempt of some members."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from cafetal.compiler.program import MESH, Variant, beside_inputs
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import Node, names
from cafetal.kernels import sizes
from cafetal.kernels.constant_arrays import entries_in
from cafetal.kernels.history.constant_lags import SHORT_LAG
from cafetal.kernels.launch import Job, KnotTable, Members, Outcome, Pauses, are_close, ring_slots
from cafetal.kernels.task import Numbers
from cafetal.models.declaration import Solver
from cafetal.models.equations import Equations
from cafetal.simulation import retries
from cafetal.simulation.kernels import Kernels
from cafetal.simulation.mesh import UNIT
from cafetal.simulation.retries import SolverAttempt
from cafetal.simulation.schedule import Schedule
from cafetal.studies.population import RANDOM_SEED, Values, of_members

#: With fixed steps, a study of this many members gets kernels of its own for close lags and shared inputs.
_MANY_MEMBERS = 4096
#: No error control backs the guards of a fixed step, so they are tighter, and shrink as the step is halved.
_FIXED_LEEWAY = 0.25
#: How many more steps than its grid has a member may take, for stop times, switches and guards.
_MOST_CUTS = 2 * 10**6
#: In so few steps, RK4's usual measure of its error can be small by chance.
_FEW_STEPS = 32
#: Members are run in groups whose own arrays hold about this many values.
_VALUES_AT_ONCE = 2**22


class Finer(NamedTuple):
    solver: Solver
    halvings: np.ndarray  # of each member's step, no more and no fewer
    shift: float = 0.0  # of the saved times, but for the first and the last

    def shifted(self, times: np.ndarray) -> np.ndarray:
        return np.concatenate([times[:1], np.clip(times[1:-1] + self.shift, 0, times[-1:]), times[1:][-1:]])


class Launcher:
    """`first` is the variant that members start on, and the study has `size` of them."""

    def __init__(
        self,
        equations: Equations,
        kernels: Kernels,
        first: Variant,
        schedule: Schedule,
        solver: Solver,
        save_times: np.ndarray,
        size: int,
    ) -> None:
        self._equations, self._kernels, self._first, self._schedule = equations, kernels, first, schedule
        self._solver, self._save_times, self._end = solver, save_times, schedule.end
        self._program, self._stepper, self._is_large = kernels.program, first.stepper, size >= _MANY_MEMBERS
        self._adaptive, self._jumps = first.stepper.adaptive, first.stepper.jumps

    def groups(self, members: np.ndarray, attempt: SolverAttempt, together: int) -> list[np.ndarray]:
        """Few enough at a time that their stop times and their own arrays take little memory. Runs of so many
        members stay `together`."""
        own = self._kernels.of(attempt.variant).system.varying if attempt.variant.differing else ()
        most = min(
            max(32, _VALUES_AT_ONCE // sum(map(entries_in, own), 1) // 32 * 32), self._schedule.group_size
        )
        size = max(most // together, 1) * together
        return [members[first : first + size] for first in range(0, len(members), size)]

    def run(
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
        if attempt.parts:
            values = {**values, MESH.label: np.asarray(values[UNIT] / attempt.parts)}
        own, variant = of_members(values, chosen, len(outcome.ending)), attempt.variant
        fixed_steps = not (self._adaptive or self._jumps)
        read = [lag for lag in self._program.lags if lag not in variant.instant | variant.unreached]
        stop_times, lags = self._schedule.stop_times(own, pauses.times if pauses else ()), evaluate(read, own)
        step = (solver.step or self._end) / 2**attempt.halvings
        short = SHORT_LAG * self._end if self._adaptive else step
        alike = len(stop_times) == 1 and all(
            each.min() == each.max() for each in (*lags, own.get(UNIT, stop_times[0, 0]))
        )
        even = variant.stepper.suits_even_mesh and alike and _is_even(lags, stop_times, step)
        specialises = self._is_large and (fixed_steps or attempt.parts > 0)
        drawn = [own[name] for name in names(read, "parameter")] if specialises else []
        ks = [chain.k for chain in self._equations.chains.values() if variant.stages]
        compiled = zip(variant.stages, evaluate(ks, own), strict=True)
        kernel = self._kernels.of(
            dataclasses.replace(
                variant,
                stages=tuple(count if np.all(k == count) else None for count, k in compiled),
                shared_clock=variant.shared_clock and alike,
                short_lags=self._stepper.takes_lags
                and not self._jumps
                and any(lag.min() < short for lag in lags),
                even_mesh=even or attempt.parts > 0,
                close_lags=specialises and fixed_steps and are_close(lags, drawn, len(chosen), step),
                shared=self._shared(own) if specialises and self._schedule.inputs else None,
                few_steps=variant.stepper.suits_even_mesh and self._end < _FEW_STEPS * step,
            )
        )
        needed: list[Node] = [*kernel.system.constants, *ks, *read]
        sort_keys = [*evaluate(ks, own), *drawn]
        if not fixed_steps:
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

    def _shared(self, values: Values) -> frozenset[str]:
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
            spacing=self._schedule.knot_spacing if attempt.parts or not finer else math.inf,
        )
        slots *= retries.RING_GROWTH**attempt.ring_growths
        save_times = finer.shifted(self._save_times) if finer else self._save_times
        return Job(numbers, save_times, series, most_steps, slots, finer is not None)


def _is_even(lags: list[np.ndarray], stop_times: np.ndarray, step: float) -> bool:
    """Whether all are whole numbers of a step whose multiples are exact. Only then do the values that an even
    mesh stores equal, to the bit, those that any other read would give."""
    exact = (step * 2**20).is_integer() and stop_times.max() < 2**24
    return bool(lags) and exact and not any((each % step).any() for each in (*lags, stop_times))
