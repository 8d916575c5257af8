"""Each member's equilibrium: the one near its guess, or else the one that its run leads to."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cafetal.analysis.stability import conditioning, newton
from cafetal.analysis.stability.compiled.elimination import reduce
from cafetal.analysis.stability.expressions import added_up, table, take
from cafetal.analysis.stability.newton import NewtonProblem
from cafetal.analysis.stability.settling import Run, Runner
from cafetal.ir.nodes import Node
from cafetal.kernels.status import Status

_ROUNDING = 1e-12
#: A run that fails in a trough is tried again for these shares of its length.
_SHORTER = (1 / 4, 1 / 8, 1 / 16, 1 / 32)


class Found(NamedTuple):
    point: np.ndarray  # for a member that failed: where the search began
    status: np.ndarray


def start_from(problem: NewtonProblem, amounts: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    """The initial values, but for these amounts of the model's states and chains."""
    start = problem.field.initial(problem.values, count)
    for name, amount in amounts.items():
        places = problem.field.parts[name]
        start[:, places] = amount[:, None] / len(places)
    return start


def guessed(problem: NewtonProblem, guesses: Mapping[str, Node], count: int) -> np.ndarray:
    kept = {name: guess for name, guess in guesses.items() if name in problem.field.parts}
    amounts = table(list(kept.values()), problem.values, count).T
    return start_from(problem, dict(zip(kept, amounts, strict=True)), count)


def near_guess(problem: NewtonProblem, start: np.ndarray, guesses: Mapping[str, Node]) -> Found:
    """One at which the states have their guesses' signs, if there is one. Extinction must be asked for."""
    field = problem.field
    given = np.zeros(field.size, bool)
    given[[place for name in guesses for place in field.parts.get(name, ())]] = True
    found = Found(start.copy(), np.full(len(start), Status.NO_EQUILIBRIUM, np.int8))
    start = newton.completed(problem, start, given)
    for keep_signs in (True, False):
        members = np.flatnonzero(found.status)
        whole = len(members) == len(start)
        point, converged = newton.solve(problem if whole else problem.of(members), start[members], keep_signs)
        converged &= _is_allowed(problem, point)
        if not (keep_signs or field.is_linear):
            converged &= ((point != 0) | (start[members] == 0))[:, given].all(axis=1)
        found.point[members[converged]], found.status[members[converged]] = point[converged], Status.OK
        if converged.all():
            break
    return found


def after_run(problem: NewtonProblem, runner: Runner, lags: np.ndarray) -> Found:
    """A member whose run shows no equilibrium yet is run again, for longer.

    A cycle's trough can outlast any run. What the run swung about before that is kept in reserve.
    """
    field, count = problem.field, len(lags)
    found = Found(field.initial(problem.values, count), np.full(count, Status.UNSETTLED, np.int8))
    waiting, reserve = np.ones(count, bool), np.full(found.point.shape, np.nan)
    for lengths, loosely in runner.lengths(lags.max(axis=1)):
        for end in np.unique(lengths[waiting]):
            members = np.flatnonzero(waiting & (lengths == end))
            run = runner.run(take(problem.values, members), len(members), float(end))
            waiting[members] = ok = run.status == Status.OK
            reserve[members[run.status == Status.BLEW_UP]] = np.nan
            for share in _SHORTER:
                if (deep := members[(run.status == Status.UNDERFLOW) & np.isnan(reserve[members, 0])]).size:
                    shorter = runner.run(take(problem.values, deep), len(deep), share * float(end))
                    reserve[deep] = _swung_about(problem.of(deep), shorter)
            members, run = members[ok], run.of(ok)
            found.point[members] = _start_at(problem.of(members), run.mean)
            for keep_signs in (True, False):
                own = problem.of(members)
                point, converged = newton.solve(own, found.point[members], keep_signs)
                meant = converged & _is_allowed(own, point) & _leads_to(own, run, point, loosely)
                settled = members[meant]
                found.point[settled], found.status[settled], waiting[settled] = point[meant], Status.OK, False
                members, run = members[~meant], run.of(~meant)
            lacking = np.isnan(reserve[members, 0])
            reserve[members[lacking]] = _swung_about(problem.of(members[lacking]), run.of(lacking))
    reserved = (found.status != Status.OK) & ~np.isnan(reserve[:, 0])
    found.point[reserved], found.status[reserved] = reserve[reserved], Status.OK
    return found


def _start_at(problem: NewtonProblem, amounts: np.ndarray) -> np.ndarray:
    return start_from(problem, dict(zip(problem.field.parts, amounts.T, strict=True)), len(amounts))


def _swung_about(problem: NewtonProblem, run: Run) -> np.ndarray:
    """The equilibrium that every quantity has crossed both ways, or NaN."""
    point, converged = newton.solve(problem, _start_at(problem, run.curves.mean(axis=2)), keep_signs=True)
    drifting = problem.field.amounts(np.abs(drifts(problem, point))) > 0
    swung = (run.has_swung_past(problem.field.amounts(point)) | drifting).all(axis=1)
    return np.where((converged & swung & _is_allowed(problem, point))[:, None], point, np.nan)


def _is_allowed(problem: NewtonProblem, point: np.ndarray) -> np.ndarray:
    field = problem.field
    slack = _ROUNDING * np.abs(np.where(np.isfinite(field.floors), field.floors, 0))
    return (point >= field.floors - slack)[:, : field.first_tally].all(axis=1)


def _leads_to(problem: NewtonProblem, run: Run, point: np.ndarray, loosely: bool) -> np.ndarray:
    """Whether each quantity cycles about its value at `point`, or closes in on it."""
    field = problem.field
    firsts = [places[0] for places in field.parts.values()]
    amounts = field.amounts(point)
    fits = run.surrounds(amounts, loosely) | run.nears(amounts, loosely)
    # Only the run says where a free state comes to rest, so it must have done so.
    free = free_states(problem, point)
    unfixed = free & ~problem.laws.replaces if problem.laws else free
    fits &= run.is_still() | ~unfixed[:, firsts]
    fits |= (drifts(problem, point) != 0)[:, firsts]

    # A population in a trough looks like one that is dying out, but it can grow again.
    dying = np.zeros(point.shape, bool)
    for quantity, places in enumerate(field.parts.values()):
        faded = (amounts[:, quantity] == 0) & (run.peak[:, quantity] > 0) & run.one_sided[:, quantity]
        dying[:, places] = faded[:, None]
    leads = fits.all(axis=1)
    if (members := np.flatnonzero(leads & dying.any(axis=1))).size:
        slopes = field.matrices(field.linearised(take(problem.values, members), point[members])[1])
        slopes = np.where(dying[members, :, None] & dying[members, None, :] & np.isfinite(slopes), slopes, 0)
        if field.has_arrays:
            slopes = np.array([conditioning.balanced_matrix(each) for each in slopes])
        growth = np.linalg.eigvals(slopes)
        leads[members] = growth.real.max(axis=1) <= _ROUNDING * np.abs(growth).max(axis=1)
    return leads


def drifts(problem: NewtonProblem, point: np.ndarray) -> np.ndarray:
    """For each tally that grows or falls without end, 1 or -1. For other states, 0."""
    field, signs = problem.field, np.zeros(point.shape)
    if field.first_tally < field.size:
        rates, slopes = field.linearised(problem.values, point)
        moving = np.abs(rates) > 1e-10 * field.turnover(slopes, point)
        signs[:, field.first_tally :] = np.where(moving, np.sign(rates), 0)[:, field.first_tally :]
    return signs


def free_states(problem: NewtonProblem, point: np.ndarray, slopes: np.ndarray | None = None) -> np.ndarray:
    """Those that could rest at other values just as well: tallies, or susceptibles after an epidemic."""
    field = problem.field
    if slopes is None:
        slopes = field.linearised(problem.values, point)[1]
    free = added_up(slopes != 0, field.columns, field.size) == 0
    for state in range(field.first_tally):
        if (members := np.flatnonzero(free[:, state])).size:
            values, moved = take(problem.values, members), point[members]
            before = field.rates_at(values, moved)
            moved[:, state] = np.where(moved[:, state] == 0, 0.37, moved[:, state] * 0.93)
            free[members, state] = (field.rates_at(values, moved) == before).all(axis=1)
    return free


def idle_roots(problem: NewtonProblem, point: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """In how many ways the equilibrium could move and still be one. Each gives a root at 0."""
    free = free_states(problem, point, slopes)
    if not problem.laws:
        return free.sum(axis=1)
    # A free state that changes a total is one of the ways that the totals already count.
    shared = problem.laws.weights * free[:, None, :]
    twice = (reduce(shared, np.abs(shared), point.shape[1], _ROUNDING) >= 0).sum(axis=1)
    return free.sum(axis=1) + problem.laws.replaces.sum(axis=1) - twice
