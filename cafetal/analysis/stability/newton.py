"""Newton's method for the point where all rates are 0 and all conserved totals have their first values."""

from typing import NamedTuple

import numpy as np

from cafetal.analysis.stability.compiled.elimination import reduce
from cafetal.analysis.stability.expressions import take
from cafetal.analysis.stability.field import SteadyField
from cafetal.analysis.stability.totals import Laws, Totals
from cafetal.studies.data import Values

_STEPS, _STEPS_KEEPING_SIGNS, _STEPS_HOLDING = 80, 50, 30
#: A rate is 0 when it is this share of its turnover. A step of this share of a state is the last.
_BALANCED, _LAST_STEP = 2e-15, 1e-12
_ROUNDING = 1e-14
_LONGEST_REACH = 2.0


class Reached(NamedTuple):
    point: np.ndarray
    converged: np.ndarray


class NewtonProblem(NamedTuple):
    field: SteadyField
    totals: Totals
    values: Values
    laws: Laws | None

    def of(self, members: np.ndarray) -> "NewtonProblem":
        return self._replace(values=take(self.values, members), laws=self.laws and self.laws.of(members))


class _Path(NamedTuple):
    point: np.ndarray
    before: np.ndarray  # the last point at which the rates were defined
    largest: np.ndarray  # of each state so far
    signed: np.ndarray  # the states that keep their signs
    reach: np.ndarray  # how far a step may change the logarithm of one of those
    last_step: np.ndarray

    @property
    def units(self) -> np.ndarray:
        return np.where(self.signed, np.abs(self.point), np.where(self.largest > 0, self.largest, 1.0))


def completed(problem: NewtonProblem, start: np.ndarray, given: np.ndarray) -> np.ndarray:
    """A better start: the states that are not `given` move towards their balance with those that are."""
    if given[: problem.field.first_tally].all():
        return start
    point = _iterate(problem, start, True, _STEPS_HOLDING, given).point
    return np.where(np.isfinite(point), point, start)


def solve(problem: NewtonProblem, start: np.ndarray, keep_signs: bool) -> Reached:
    """Keeping signs, it solves for rates per head, which an empty population does not satisfy."""
    steps = _STEPS_KEEPING_SIGNS if keep_signs else _STEPS
    return _iterate(problem, start, keep_signs, steps, np.zeros(start.shape[1], bool))


def _iterate(
    problem: NewtonProblem, start: np.ndarray, keep_signs: bool, steps: int, held: np.ndarray
) -> Reached:
    reached = Reached(start.copy(), np.zeros(len(start), bool))
    members: np.ndarray = np.arange(len(start))
    path = _Path(start, start, np.abs(start), (start != 0) & keep_signs, np.ones(len(start)), 0 * start)
    for _ in range(steps):
        residuals, turnover, slopes, sizes = _equations(problem, path.point, held)
        done = (np.abs(residuals) <= _BALANCED * turnover).all(axis=1) & np.isfinite(turnover).all(axis=1)
        done |= (residuals == 0).all(axis=1)
        if done.all():
            reached.converged[members] = True
            break
        per_head = path.signed & ~problem.laws.replaces if problem.laws else path.signed
        diagonal = np.einsum("mii->mi", slopes)
        diagonal -= np.where(per_head, residuals / path.point, 0.0)
        step, solvable = _step(residuals, turnover, slopes, sizes, path.units)
        step[done] = 0.0
        done |= solvable & (np.abs(step) * path.units <= _LAST_STEP * np.abs(path.point)).all(axis=1)

        moved = _moved(path, step, keep_signs)
        reached.point[members], reached.converged[members] = moved.point, done
        going = np.flatnonzero(~done & (moved.point != path.point).any(axis=1))
        if not len(going):
            break
        members, path, problem = members[going], _Path(*(each[going] for each in moved)), problem.of(going)
    return reached


def _moved(path: _Path, step: np.ndarray, keep_signs: bool) -> _Path:
    """A long step is cut to a reach that is halved each time the method turns back, as in a bisection."""
    point, reach = path.point, path.reach[:, None]
    in_proportion = np.where(step * point < 0, -np.expm1(-reach), np.expm1(reach))
    otherwise = np.inf if keep_signs else np.where(path.largest > 0, 4 * reach, np.inf)
    excess = np.maximum((np.abs(step) / np.where(path.signed, in_proportion, otherwise)).max(axis=1), 1.0)
    is_cut = excess > 1
    turned = is_cut & ((step * path.last_step).sum(axis=1) < 0)
    new = point + step * path.units / np.where(turned, 2 * excess, excess)[:, None]
    if not keep_signs:
        # An empty state must be exactly 0. If it is not empty, the next step brings it back.
        vanishing = (np.abs(new) < 0.7 * np.abs(point)) & (np.abs(new) < 1e-13 * path.largest)
        new[vanishing | (np.abs(new) < 1e-10 * np.abs(point))] = 0.0
    undefined = ~np.isfinite(new.sum(axis=1, keepdims=True))
    new = np.where(undefined, (point + path.before) / 2, new)
    return path._replace(
        point=new,
        before=np.where(undefined, path.before, point),
        largest=np.maximum(path.largest, np.abs(new)),
        reach=np.minimum(path.reach * np.where(turned, 0.5, np.where(is_cut, 1.25, 1.0)), _LONGEST_REACH),
        last_step=step,
    )


def _equations(problem: NewtonProblem, point: np.ndarray, held: np.ndarray) -> list[np.ndarray]:
    """What should be 0 and the size of its terms; then its slopes, and the size of theirs."""
    field, totals, values, laws = problem
    residuals, entries = field.linearised(values, point)
    parts = [
        residuals,
        field.turnover(entries, point),
        field.matrices(entries),
        field.matrices(np.abs(entries)),
    ]
    for part in parts:
        part[:, field.first_tally :] = 0.0
    if laws:
        counted = np.abs(laws.weights).max(axis=1) > 0
        holdings, slopes = totals.holdings(values, point)
        holdings, start = (np.where(counted, each, 0.0)[:, :, None] for each in (holdings, laws.start))
        slopes = np.where(counted[:, :, None], slopes, 0.0)
        sizes = np.abs(holdings) + np.abs(start) + np.abs(slopes * point[:, None, :]).sum(axis=2)[:, :, None]
        conserved = [
            (laws.weights @ (holdings - start))[:, :, 0],
            (np.abs(laws.weights) @ sizes)[:, :, 0],
            laws.weights @ slopes,
            np.abs(laws.weights) @ np.abs(slopes),
        ]
        for part, law in zip(parts, conserved, strict=True):
            part[laws.replaces] = law[laws.replaces]
    if held.any():
        parts[0][:, held] = parts[2][:, held] = parts[2][:, :, held] = 0.0
    return parts


def _step(
    residuals: np.ndarray, turnover: np.ndarray, slopes: np.ndarray, sizes: np.ndarray, units: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In these units, and whether it meets every equation. A state that no equation fixes stays put."""
    count, size = residuals.shape
    matrices = np.concatenate([slopes * units[:, None, :], -residuals[:, :, None]], axis=2)
    defined = np.isfinite(matrices).all(axis=(1, 2))
    sizes = np.concatenate([sizes * units[:, None, :], np.abs(residuals)[:, :, None]], axis=2)
    pivots = reduce(matrices, sizes, size, _ROUNDING)
    members, rows = np.nonzero(pivots >= 0)
    columns, step = pivots[members, rows], np.zeros((count, size))
    step[members, columns] = matrices[members, rows, size] / matrices[members, rows, columns]
    step[~defined] = np.nan
    unmet = (pivots < 0) & (np.abs(matrices[:, :, size]) > _LAST_STEP * turnover)
    return step, ~unmet.any(axis=1)
