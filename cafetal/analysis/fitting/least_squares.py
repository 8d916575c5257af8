"""The most likely fit of any model: screen many starts, descend from the best, then refit replicates."""

import itertools

import numpy as np

from cafetal.analysis.fitting import open_ended
from cafetal.analysis.fitting.descent import Descent, LocalSolver
from cafetal.analysis.fitting.predictor import NoFit, require_some_at_start
from cafetal.analysis.fitting.space import Space
from cafetal.analysis.fitting.uncertainty import Estimate, Extra, Linearisation, Refit
from cafetal.ir import nodes

#: One start in this many is descended from, and a few of those to the very bottom.
_SCREENED_PER_DESCENT, _FINALISTS = 32, 4
#: Iterations, and the relative fall in cost that ends them.
_ROUGH, _FINE, _REPLICATE = (25, 1e-4), (400, 1e-11), (40, 1e-5)
_TANGLED = 0.999
#: Of fits whose costs differ by less than this fraction, the one nearest to the model's defaults is taken.
#: All distances above `_NEAR` count alike, so that an open-ended parameter does not decide.
_TIE, _NEAR = 1e-9, 5.0
#: An equally good fit is worth a note if it is this many standard errors away.
_APART = 5
#: The scatter's own parameter and the curve hardly bear on each other, so a few turns settle both.
_MOST_TURNS = 30
UNSETTLED = (
    "The fit had not converged, so these are only the best values that it reached. Other values may fit as "
    "well or better: fix a parameter with --fix, or limit it with --bound."
)


def least_squares(job: Refit, rounded: str | None = None) -> Estimate:
    """The parameter `rounded` is fitted as a real number, then made whole while the rest are refitted."""
    problem = _Problem(job)
    space, target, scatter = problem.space, problem.target, job.scatter
    u = problem.search()
    job.predictor.settle(space.values(u[:1]), job.sample.times)
    found = problem.improve(u, target, _FINE)
    for _ in range(_MOST_TURNS):
        if not scatter.learn(problem.predict(found.u[[found.cost.argmin()]])[0]):
            break
        found = problem.improve(found.u, target, _FINE)
    ties = np.flatnonzero(found.cost <= found.cost.min() * (1 + _TIE))
    chosen = ties[np.abs(found.u[ties] - space.default).clip(max=_NEAR).sum(axis=1).round(1).argmin()]
    best = found.u[[chosen]]
    fitted = problem.predict(best)
    jacobian = problem.solver.jacobian(best, fitted, problem.real)[0]
    local = scatter.linearised(jacobian, fitted[0])
    open_ends, restart = problem.open_ends(best[0], local)
    names = list(itertools.compress(space.names, problem.real))
    closed = np.array([name not in open_ends for name in names], bool)
    if open_ends:
        local = scatter.linearised(jacobian * closed, fitted[0])
        local.hidden &= closed
    errors = local.errors * space.slopes(best[0])[problem.real]
    estimate = Estimate({}, job.predictor.curves, dict(zip(names, errors, strict=True)))
    if not found.converged[chosen]:
        estimate.cautions.append(UNSETTLED)
    for name, (limit, side) in open_ends.items():
        estimate.intervals[name] = open_ended.one_sided(limit, side, *space.limits[space.names.index(name)])
        estimate.notes.append(open_ended.open_ended_note(name, limit, side))
    apart = np.abs(found.u[ties] - best)[:, problem.real] > _APART * local.errors + 0.01
    for other in found.u[ties][apart.any(axis=1)][:1]:
        listed = ", ".join(f"{name} = {value[0]:.4g}" for name, value in space.values(other[None]).items())
        estimate.notes.append(f"Other values fit as well: {listed}. To rule them out, use --bound.")
    estimate.extras, notes = scatter.findings(fitted[0], len(space.names))
    estimate.notes += [*_doubts(names, local), *notes]
    targets = np.vstack([target, scatter.replicates(fitted[0], local, job.bootstrap, job.random)])
    u = np.resize([best[0], restart], (len(targets), len(restart)))
    if job.bootstrap:
        u[1:], _, converged = problem.improve(u[1:], targets[1:], _REPLICATE)
        if (stalled := np.count_nonzero(~converged)) > 0.05 * job.bootstrap:
            estimate.notes.append(
                f"{stalled} replicates did not converge, so the intervals may be too narrow."
            )
    if rounded:
        meaning = f"{rounded} before rounding"
        estimate.extras[f"{rounded}_real"] = Extra(space.values(best)[rounded][0], "1", meaning)
        space.whole = space.whole | (np.array(space.names) == rounded)
        u = problem.solver.descend(u, targets, ~space.whole, _REPLICATE[0], _FINE[1]).u
    for name, values in space.values(u).items():
        estimate.best[name], estimate.draws[name] = values[0], values[1:]
    for name in itertools.compress(space.names, (u[0] <= space.low) | (u[0] >= space.high)):
        estimate.notes.append(_bound_note(name, job))
    return estimate


def _bound_note(name: str, job: Refit) -> str:
    note, first = f"{name} is at its bound, so its standard error is only a guide.", job.sample.times[0]
    initials = [state.initial for state in job.predictor.equations.states.values()]
    if first and name in nodes.names(initials, "parameter"):
        note += (
            f" It is the value at time 0, {first:g} before the first reading, and its bound may bias the "
            "other estimates: try a later --start."
        )
    return note


class _Problem:
    def __init__(self, job: Refit) -> None:
        self._job, sample = job, job.sample
        self.target = job.scatter.target
        size = float(np.nanmax(np.abs(sample.values))) or 1.0
        self.space = Space(job.predictor, job.bounds, size, float(sample.times[0]))
        self.real = ~self.space.whole
        self.solver = LocalSolver(self.predict, job.scatter, self.space.low, self.space.high)

    def predict(self, u: np.ndarray) -> np.ndarray:
        job = self._job
        return job.scatter.points(job.predictor.curves(self.space.values(u), job.sample.times))

    def search(self) -> np.ndarray:
        """The few best points that rough descents reach, best first."""
        job = self._job
        u = self.space.starts(job.starts, job.random)
        parts = np.array_split(u, -(-len(u) * len(self.target) // 2**22))
        cost, unlike = np.concatenate([self._screen(part) for part in parts], axis=1)
        if not np.isfinite(cost).any():
            require_some_at_start(job.sample, job.predictor.curves(self.space.values(u[:64]), np.zeros(1)))
            raise NoFit(
                f"the model fails or is invalid at all {job.starts:,} starts{job.scatter.impossible}. "
                "Check the fixed values, or say where the parameters lie with --bound."
            )
        count = max(_FINALISTS, job.starts // _SCREENED_PER_DESCENT // 2)
        chosen = np.unique([0, *np.argsort(cost)[:count], *np.argsort(unlike)[:count]])
        found = self.solver.descend(u[chosen], self.target, self.real, *_ROUGH)
        return found.u[np.argsort(found.cost)[:_FINALISTS]]

    def _screen(self, u: np.ndarray) -> np.ndarray:
        """Each start's cost, and its cost at the best overall size: a right shape is a good start too."""
        predicted = self.predict(u)
        with np.errstate(all="ignore"):
            both = predicted, self._job.scatter.resized(predicted)
            return np.array([self._job.scatter.costs(each, self.target) for each in both])

    def open_ends(
        self, best: np.ndarray, local: Linearisation
    ) -> tuple[dict[str, tuple[float, int]], np.ndarray]:
        """The limit and the open side of each open-ended parameter, and where half the replicates start.

        That is at such a limit, since far out on the open side there is no slope to follow back.
        """
        space, scatter, found, restart = self.space, self._job.scatter, {}, best
        least = scatter.costs(self.predict(best[None]), self.target)
        for index in np.flatnonzero(self.real)[local.hidden]:
            along = np.arange(len(best)) == index
            far = np.clip(best + open_ended.FAR * np.outer([-1, 1], along), space.low, space.high)
            below, above = (scatter.costs(self.predict(far), self.target) - least) / local.deviation**2
            side = int(open_ended.open_sides(below, above, best[index] > space.middle[index]))
            if not side:
                continue
            back = np.clip(best - side * np.outer(open_ended.RETREAT, along), space.low, space.high)
            u, cost, _ = self.solver.descend(back, self.target, self.real & ~along, *_REPLICATE)
            limit = open_ended.crossing(u[:, index], (cost - least) / local.deviation**2, self._job.level)
            if np.isfinite(limit):
                found[space.names[index]] = space.numbers(np.where(along, limit, best))[index], side
                restart = np.where(along, limit, restart)
        return found, restart

    def improve(self, u: np.ndarray, targets: np.ndarray, effort: tuple[int, float]) -> Descent:
        """Descend in the real parameters, and walk the whole ones for as long as a neighbour is better."""
        space, targets = self.space, np.broadcast_to(targets, (len(u), len(self.target)))
        found = self.solver.descend(u, targets, self.real, *effort)
        strides = (1, -1, 3, -3, 10, -10) if effort is _FINE else (1, -1)
        moves = np.concatenate([stride * np.eye(u.shape[1])[space.whole] for stride in strides])
        rows = np.arange(len(u) if len(moves) else 0)
        for _ in range(effort[0]):
            if not rows.size:
                break
            near = space.coordinates(space.numbers(found.u[rows])[:, None] + moves).reshape(-1, u.shape[1])
            near = np.clip(near, space.low, space.high)
            tried = self.solver.descend(
                near, np.repeat(targets[rows], len(moves), axis=0), self.real, *effort
            )
            best = tried.cost.reshape(len(rows), -1).argmin(axis=1) + len(moves) * np.arange(len(rows))
            better = tried.cost[best] < found.cost[rows] * (1 - 1e-6)
            rows = rows[better]
            for kept, new in zip(found, tried, strict=True):
                kept[rows] = new[best[better]]
        found.converged[rows] = False
        return found


def _doubts(names: list[str], local: Linearisation) -> list[str]:
    hidden, notes = list(itertools.compress(names, local.hidden)), []
    if len(hidden) == 1:
        notes.append(f"The data say nothing of {hidden[0]}. Fix it.")
    elif hidden:
        notes.append(f"The data cannot tell {' and '.join(hidden)} apart: other values fit as well. Fix one.")
    for (i, first), (j, second) in itertools.combinations(enumerate(names), 2):
        if abs(local.correlation[i, j]) > _TANGLED:
            notes.append(
                f"The data can hardly tell {first} from {second} (correlation {local.correlation[i, j]:.4f})."
            )
    return notes
