"""Standard errors at the top of a likelihood, and the parameters that have none."""

from typing import NamedTuple

import numpy as np

from cafetal.analysis.fitting import open_ended
from cafetal.analysis.fitting.likelihood.scoring import REFIT, Climb, Scoring

#: Information below this fraction of a group's largest is rounding.
_ROUNDING = 1e-11
#: A parameter is undecided if the others inflate its variance more than this.
_MOST_INFLATION = 1e9
#: With a standard error above this, in coordinates, a parameter may be open-ended.
_VAGUE = 5.0


class Errors(NamedTuple):
    """Each is (group, parameter), in coordinates."""

    errors: np.ndarray  # infinite where the data do not decide
    sides: np.ndarray  # of an open-ended parameter, 1 if it is open above and -1 if below; else 0
    limits: np.ndarray  # on its closed side


def standard_errors(scoring: Scoring, best: Climb, level: float) -> Errors:
    shape = best.u.shape[1:]
    information = scoring.slopes(best.u, np.ones(shape[1], bool), at_top=True)[1][0]
    sides, limits = np.zeros(shape, int), np.full(shape, np.nan)
    is_vague = _from_information(information, scoring.shared) > _VAGUE
    for index in np.flatnonzero(is_vague.any(axis=0)).tolist():
        groups = np.flatnonzero(is_vague[:, index])
        own = Climb(best.u[:, groups], best.log_likelihood[:, groups], best.converged)
        sides[groups, index], limits[groups, index] = _open_ends(scoring.of(groups), own, index, level)
    closed = sides == 0
    errors = _from_information(information * closed[:, None] * closed[..., None], scoring.shared)
    return Errors(errors, sides, limits)


def _from_information(information: np.ndarray, is_shared: np.ndarray) -> np.ndarray:
    """The roots of the inverse's diagonal, through the Schur complement of the groups' own parameters."""
    shared, own, diagonal = (
        np.flatnonzero(is_shared),
        np.flatnonzero(~is_shared),
        np.einsum("gii->gi", information),
    )
    noise = _ROUNDING * diagonal.max(axis=1, keepdims=True)
    diagonal, noise = (np.where(is_shared, each.sum(axis=0), each) for each in (diagonal, noise))
    scale = np.where(diagonal > np.maximum(noise, 0), 1 / np.sqrt(np.abs(diagonal)), 0)
    matrix = information * scale[:, None] * scale[..., None]
    coupling = matrix[:, own[:, None], shared]
    inverse = np.linalg.inv(matrix[:, own[:, None], own] + _ROUNDING * np.eye(own.size))
    response = inverse @ coupling
    reduced = (matrix[:, shared[:, None], shared] - coupling.swapaxes(1, 2) @ response).sum(axis=0)
    covariance = np.linalg.inv(reduced + _ROUNDING * np.eye(shared.size))
    inflation = np.empty(diagonal.shape)
    inflation[:, shared] = np.diag(covariance)
    inflation[:, own] = np.einsum("gii->gi", inverse + response @ covariance @ response.swapaxes(1, 2))
    return np.where((inflation > 0) & (inflation < _MOST_INFLATION), np.sqrt(inflation) * scale, np.inf)


def _open_ends(scoring: Scoring, best: Climb, index: int, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Each group's side and limit. For a group's own parameter, the shared ones are held."""
    along, is_shared = np.arange(best.u.shape[2]) == index, scoring.shared[index]

    def rises(heights: np.ndarray) -> np.ndarray:
        each = 2 * (best.log_likelihood - heights)
        return np.broadcast_to(each.sum(axis=1, keepdims=True), each.shape) if is_shared else each

    far = scoring.clipped(best.u + open_ended.FAR * np.outer([-1, 1], along)[:, None])
    below, above = rises(scoring.height(far))
    sides = open_ended.open_sides(below, above, best.u[0, :, index] > scoring.space.middle[index])
    if not sides.any():
        return sides, np.full(len(sides), np.nan)
    back = best.u - np.outer(open_ended.RETREAT, sides)[..., None] * along
    found = scoring.climb(back, REFIT, ~along & (is_shared | ~scoring.shared))
    walks = zip(found.u[..., index].T, rises(found.log_likelihood).T, strict=True)
    limits = np.array([open_ended.crossing(places, rise, level) for places, rise in walks])
    return sides * np.isfinite(limits), limits
