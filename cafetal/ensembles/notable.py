"""The members of a run that stand out, each in some named way, such as by the highest peak."""

import json
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class Candidate(NamedTuple):
    score: float
    member: int


#: The highest score wins, and of equal ones the first member. So batches may be cut and merged in any way.
Notable = Mapping[str, Candidate]


def first_of(name: str, chosen: np.ndarray) -> Notable:
    return {name: Candidate(0.0, int(chosen.argmax()))} if chosen.any() else {}


def extremes(name: str, values: np.ndarray) -> Notable:
    """The members with the highest and the lowest value that is not NaN."""
    high, low = values.argmax(), values.argmin()
    if np.isnan(values[high]):
        if np.isnan(values).all():
            return {}
        high, low = np.nanargmax(values), np.nanargmin(values)
    return {
        f"highest {name}": Candidate(float(values[high]), int(high)),
        f"lowest {name}": Candidate(-float(values[low]), int(low)),
    }


def merged(earlier: Notable, more: Notable, first_member: int = 0) -> Notable:
    """The members in `more` are counted from `first_member`."""
    joined = dict(earlier)
    for name, (score, place) in more.items():
        new = Candidate(score, first_member + place)
        joined[name] = max(joined.get(name, new), new, key=lambda each: (each.score, -each.member))
    return joined


def to_text(notable: Notable) -> str:
    return json.dumps(notable, separators=(",", ":"))


def from_text(text: str) -> Notable:
    """Work that an earlier release stored has none, and nor has a line that was cut short."""
    try:
        return {
            name: Candidate(float(score), int(member)) for name, (score, member) in json.loads(text).items()
        }
    except (ValueError, TypeError, AttributeError):
        return {}
