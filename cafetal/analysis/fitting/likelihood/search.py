"""Find the highest likelihood with no starting values: on a few groups first, and then on all."""

import numpy as np

from cafetal.analysis.fitting.likelihood.scoring import FINE, ROUGH, Climb, Effort, Scoring
from cafetal.analysis.fitting.predictor import NoFit

_PILOT_GROUPS = 6
#: The best of the starts take a few steps. That lets the errors' size adapt, so that curves can be compared.
_STARTS_PER_TRIAL, _TRIAL = 8, Effort(3, 1e-3)
_TRIALS_PER_CLIMB, _FINALISTS = 6, 4
#: For one group's own parameters, with the shared ones held.
_STARTS_PER_OWN_START, _OWN_CLIMBS, _MOST_TURNS = 8, 4, 4
_REAL_GAIN = 1e-2


def search(scoring: Scoring, count: int, random: np.random.Generator) -> Climb:
    """The one best problem."""
    starts = scoring.space.starts(count, random)
    pilot = scoring.of(np.unique(np.linspace(0, scoring.groups - 1, _PILOT_GROUPS).round().astype(int)))
    u = np.repeat(starts[:, None], pilot.groups, axis=1)
    found = Climb(u, pilot.height(u), np.zeros(count, bool))
    if not np.isfinite(found.total).any():
        raise _no_start(f"all {count:,} starts")
    trials = max(_FINALISTS, count // _STARTS_PER_TRIAL)
    for kept, effort in (
        (trials, _TRIAL),
        (max(_FINALISTS, trials // _TRIALS_PER_CLIMB), ROUGH),
        (_FINALISTS, FINE),
    ):
        found = pilot.climb(_best(found, kept).u, effort)
    found = _best(found, 1)
    if scoring.groups == 1:
        return found
    own_starts = np.concatenate([found.u[0], starts[: max(_OWN_CLIMBS, count // _STARTS_PER_OWN_START)]])
    if pilot.groups < scoring.groups:
        u = np.repeat(found.u[:, :1], scoring.groups, axis=1)
        found = Climb(u, np.full(u.shape[:2], -np.inf), found.converged)
    for _ in range(_MOST_TURNS):
        other = _best_own(scoring, found.u[0, 0], own_starts)
        better = other.log_likelihood > found.log_likelihood + _REAL_GAIN
        if not better.any():
            break
        found = scoring.climb(np.where(better[..., None], other.u, found.u), FINE)
    return found


def _best(found: Climb, count: int) -> Climb:
    order = np.argsort(-found.total, kind="stable")[:count]
    return Climb(*(each[order] for each in found))


def _best_own(scoring: Scoring, shared: np.ndarray, starts: np.ndarray) -> Climb:
    """Each group's best own parameters, with the shared ones as in `shared`."""
    starts = np.unique(np.where(scoring.shared, shared, starts), axis=0)
    heights = scoring.height(np.broadcast_to(starts[:, None], (len(starts), scoring.groups, len(shared))))
    for group in np.flatnonzero(~np.isfinite(heights).any(axis=0)).tolist():
        raise _no_start(f'every start in "{scoring.likelihood.samples[group].label}"')
    order = np.argsort(-heights, axis=0, kind="stable")[:_OWN_CLIMBS]
    found = scoring.climb(starts[order], ROUGH, ~scoring.shared)
    best = found.log_likelihood.argmax(axis=0), np.arange(scoring.groups)
    return Climb(found.u[best][None], found.log_likelihood[best][None], found.converged[:1])


def _no_start(where: str) -> NoFit:
    return NoFit(
        f"the model fails, or rules out a reading, at {where}. Check the fixed values and --start, "
        "or say where the parameters lie with --bound."
    )
