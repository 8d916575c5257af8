"""Where time 0 lies, when the table counts days from long before its first reading.

A curve that starts from a free value is the same curve from whichever day it is drawn. But its value on a
distant day 0 may be too small for any number, or outside its bounds, and that would bend the whole fit.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from cafetal.analysis.fitting.observations import Sample
from cafetal.analysis.fitting.scatter import Normal
from cafetal.analysis.fitting.uncertainty import Estimate
from cafetal.ir.nodes import Node, names
from cafetal.models.declaration import Parameter
from cafetal.models.equations import Equations

#: Two fits are the same if their curves differ by less than this share of the data's size,
_SAME_CURVE = 1e-5
#: and their standard errors and the ends of their intervals by less than this share of a standard error.
_SAME_DOUBT = 0.05


class Attempt(NamedTuple):
    """One sample's estimate, or why there is none."""

    sample: Sample
    fixed: dict[str, float]
    scatter: Normal
    estimate: Estimate | None = None
    failure: str = ""

    def fitted(self) -> np.ndarray:
        """The curve at the observations, on the scatter's scale."""
        assert self.estimate is not None
        return self.scatter.points(self.estimate.best_curves(self.sample.times))


def from_first_reading(sample: Sample) -> Sample:
    return sample.starting_at(sample.times[0])


def from_one_interval_earlier(sample: Sample) -> Sample:
    """For a first reading of what is new, whose interval is taken to be as long as the next."""
    return sample.starting_at(sample.visits[0] - np.diff(sample.visits)[:1].sum())


def starting_values(
    equations: Equations, quantities: Collection[str], free: Collection[str]
) -> dict[str, Parameter]:
    """The `free` parameters that say where the states start, if nothing else ties the model to time 0."""
    moving = [state.rate for state in equations.states.values()]
    moving += [equations.quantities[name].value for name in quantities]
    if equations.chains or equations.pulses or any(each.uses - {"state"} for each in moving):
        return {}
    initials = [_parameters([state.initial], equations) for state in equations.states.values()]
    starters = set(free) - _parameters(moving, equations)
    own = [used & starters for used in initials]
    each_its_own = all(len(used) == 1 for used in own) and len(set().union(*own)) == len(own)
    return {name: equations.model.parameters[name] for (name,) in own} if each_its_own else {}


def _parameters(roots: list[Node], equations: Equations) -> set[str]:
    """Those that the equations use, directly or through another's default."""
    used = set(names(roots, "parameter"))
    return used | _parameters([equations.defaults[name] for name in used], equations) if used else used


def is_bent(at_zero: Attempt, at_first: Attempt, starters: Mapping[str, Parameter]) -> bool:
    """Does the fit from time 0 fall short of the one from the first reading?"""
    plain, moved = at_zero.estimate, at_first.estimate
    if plain is None or moved is None:
        return moved is not None
    target, curve, better = at_zero.scatter.target, at_zero.fitted(), at_first.fitted()
    if not np.abs(curve - better).max() <= _SAME_CURVE * np.abs(target).max():
        return not at_zero.scatter.log_likelihood(curve) > at_first.scatter.log_likelihood(better)
    if any((plain.draws[name] == declared.above).any() for name, declared in starters.items()):
        return True  # too small for any number
    # A replicate that stops at the model's own least value is the model's word, and no fault.
    held = any((plain.draws[name] == declared.min).any() for name, declared in starters.items())
    for name in moved.errors.keys() - starters.keys():
        allowed = _SAME_DOUBT * moved.errors[name] + _SAME_CURVE * abs(moved.best[name])
        apart = np.abs(_doubts(plain, name, not held) - _doubts(moved, name, not held))
        if np.isfinite(allowed) and not (apart <= allowed).all():
            return True
    return False


def _doubts(estimate: Estimate, name: str, with_interval: bool) -> np.ndarray:
    draws = estimate.draws[name]
    interval = np.quantile(draws, [0.025, 0.975]) if with_interval and len(draws) else np.empty(0)
    return np.append(estimate.errors[name], interval)


def far_origin_note(samples: list[Sample]) -> list[str]:
    """For a model that is tied to its time 0, which only the user can move."""
    far = [each.times[0] for each in samples if each.times[0] > 2 * np.ptp(each.times) > 0]
    if not far:
        return []
    return [
        f"The model runs from time 0, but the readings only start at {far[0]:g}. "
        "If it should start later, give --start."
    ]
