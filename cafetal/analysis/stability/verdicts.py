"""From members' parameters to their equilibria, rightmost roots and statuses."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cafetal.analysis.stability import equilibrium, spectrum
from cafetal.analysis.stability.corners import Corners
from cafetal.analysis.stability.expressions import count_of, steady, table, take
from cafetal.analysis.stability.field import SteadyField
from cafetal.analysis.stability.newton import NewtonProblem
from cafetal.analysis.stability.settling import Runner
from cafetal.analysis.stability.stages import Stages
from cafetal.analysis.stability.totals import Totals
from cafetal.ir.nodes import Node, walk
from cafetal.kernels.status import Status
from cafetal.models.arrays import constant_element, element_name
from cafetal.models.equations import Equations
from cafetal.studies.data import Values

#: Members are taken in chunks whose matrices hold about this many numbers.
_NUMBERS_AT_ONCE, _MEMBERS_AT_ONCE = 2**21, 2**13
#: A failed search is blamed on a corner that is this near its start.
_NEARBY = 1e-6
_ROUNDING = 1e-13


class Verdicts(NamedTuple):
    amounts: np.ndarray  # at equilibrium, a column for each of the field's `parts`
    root: np.ndarray
    status: np.ndarray
    point: np.ndarray  # the equilibrium in the field's states, or where the search for it began


class StabilityJudge:
    """For members whose chains have these numbers of stages. `probe` stands for them all."""

    def __init__(self, equations: Equations, stages: Mapping[str, int], probe: Values) -> None:
        self.field = field = SteadyField(equations, stages)
        self.corners = Corners(field)
        self._totals, self._stages = Totals(field), Stages(field)
        self._guesses = {
            element_name(name, guess.dims, place): constant_element(guess, place)
            for name, guess in equations.guesses.items()
            for place in range(guess.size)
        }
        self._chunk = min(max(_NUMBERS_AT_ONCE // (field.size**2 + field.operations), 1), _MEMBERS_AT_ONCE)
        self._conserves = field.has_arrays or self._has_totals(probe)

    def _has_totals(self, probe: Values) -> bool:
        """Most models have none, and are spared the search for each member."""
        count = min(count_of(probe), self._chunk)
        values = take(probe, np.linspace(0, count_of(probe) - 1, count).astype(int))
        start = equilibrium.guessed(
            NewtonProblem(self.field, self._totals, values, None), self._guesses, count
        )
        with np.errstate(all="ignore"):
            return bool(self._totals.laws(values, start).replaces.any())

    @property
    def needs_a_run(self) -> bool:
        """A linear model has only one equilibrium for its totals."""
        return not self._guesses and not (self.field.is_linear and not self.corners.nodes)

    @property
    def may_be_rough(self) -> bool:
        steep = ("sqrt", "asin", "acos", "**")
        powers = [each for each in walk(self.field.rates) if not each.constant and each.op in steep]
        is_whole = [each.operands[-1].op == "number" and each.operands[-1].label % 1 == 0 for each in powers]
        return bool(self.corners.nodes) or not all(is_whole)

    def judge(self, values: Values, count: int, runner: Runner | None) -> Iterator[tuple[slice, Verdicts]]:
        for first in range(0, count, self._chunk):
            members = slice(first, min(first + self._chunk, count))
            with np.errstate(all="ignore"):
                verdicts = self._judge(take(values, members), members.stop - members.start, runner)
            yield members, verdicts

    def _judge(self, values: Values, count: int, runner: Runner | None) -> Verdicts:
        field, problem = self.field, NewtonProblem(self.field, self._totals, values, None)
        start = equilibrium.guessed(problem, self._guesses, count)
        if self._conserves and (laws := self._totals.laws(values, start)).replaces.any():
            problem = problem._replace(laws=laws)
        lags = table(field.lags, values, count)
        if runner:
            point, status = equilibrium.after_run(problem, runner, lags)
        else:
            point, status = equilibrium.near_guess(problem, start, self._guesses)
        slopes = field.linearised(values, point)[1]
        if self.corners.nodes:
            status[self.corners.met(values, point).any(axis=1)] = Status.NOT_SMOOTH
            failed = np.flatnonzero(status)
            nearby = self.corners.met(take(values, failed), point[failed], _NEARBY).any(axis=1)
            status[failed[nearby]] = Status.NOT_SMOOTH
        if not np.isfinite(slopes).all():
            defined = np.isfinite(field.rates_at(values, point)).all(axis=1)
            status[defined & ~np.isfinite(slopes).all(axis=1)] = Status.NOT_SMOOTH
            status[~defined & (status == Status.OK)] = Status.NO_EQUILIBRIUM

        root = np.full(count, complex(np.nan, np.nan))
        if not status.any():
            root, status = self._roots(problem, point, slopes, lags)
        elif (good := np.flatnonzero(status == Status.OK)).size:
            root[good], status[good] = self._roots(problem.of(good), point[good], slopes[good], lags[good])
        ends = point
        if field.first_tally < field.size:
            drifts = equilibrium.drifts(problem, point)
            ends = np.where(drifts == 0, point, drifts * np.inf)
            status[drifts.all(axis=1)] = Status.NO_EQUILIBRIUM
        amounts = field.amounts(ends)
        return Verdicts(amounts, root, status, point)

    def _roots(
        self, problem: NewtonProblem, point: np.ndarray, slopes: np.ndarray, lags: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        idle = equilibrium.idle_roots(problem, point, slopes)
        suspects = self._stages.suspects(problem.values, point, slopes, lags)
        field, gross = self.field, self.field.gross_slopes(problem.values, point)
        root, blur = spectrum.rightmost(field, spectrum.Linearisation(slopes, gross, lags, idle, suspects))
        status = np.where(np.isnan(root.real), Status.ROOT_NOT_FOUND, Status.OK).astype(np.int8)
        # On the boundary, rounding must not decide the verdict.
        neutral = np.isfinite(root.real) & (np.abs(root.real) <= blur + _ROUNDING * np.abs(root))
        if (real := np.flatnonzero(root.imag == 0)).size:
            cancelled = (gross[real] - np.abs(slopes[real]))[:, field.rows == field.columns]
            neutral[real] |= np.abs(root.real[real]) <= _ROUNDING * cancelled.max(axis=1, initial=0)
        root.real[neutral] = 0.0
        status[(neutral & (root.imag == 0)) | (root.real == -np.inf)] = Status.NEUTRAL
        return root, status

    def cause_of_roughness(self, values: Values, point: np.ndarray) -> Node:
        """For one member that is NOT_SMOOTH: the operation to blame, in its `steady` form."""
        with np.errstate(all="ignore"):
            met = self.corners.met(values, point, _NEARBY)[0]
            if met.any():
                return self.corners.nodes[met.argmax()]
            for each in walk(self.field.rates):
                if not np.isfinite(self.field.slopes_at(self.field.slopes_of([each]), values, point)).all():
                    break
        return steady([each])[0]
