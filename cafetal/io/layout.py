"""What a result holds: its dimensions, its variables and the role of each."""

import functools
import json
import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

DATE_UNITS = "days since 1970-01-01"
#: The dimension along which members are counted by their status.
STATUS_NAME = "status_name"
#: The dimension of a table's rows, where each of them has its own draws.
ROW = "row"
#: The word for a time that never came.
NEVER = "never"
Attribute = str | float | np.generic | np.ndarray
#: Who fills a variable. A batch fills "member" variables for its members and "cell" variables for its
#: grid points. The analysis fills "late" ones at the end. "fixed" ones bring their values.
Scope = Literal["member", "cell", "late", "fixed"]


class Role(StrEnum):
    """What a variable is for. Reports and plots go by it. The words are stored, so they never change."""

    PARAMETER = "parameter"  # given by the study, and differing between members
    DERIVED = "derived"  # worked out from such parameters
    FIXED = "fixed"  # the same for every member
    LABEL = "label"  # text from a table of members
    DIMENSION = "dimension"  # the labels or numbers of a model's own dimension, such as age groups
    SUMMARY = "summary"  # one number for each member
    DATE = "date"  # a summary that is a moment, on the calendar
    TRAJECTORY = "trajectory"
    ENVELOPE = "envelope"  # quantiles or the mean, across members
    STATISTIC = "statistic"  # a measure, across members, of an equation of their summaries
    COUNT = "count"  # of the members with each status
    INDEX = "index"  # of sensitivity
    LEFT_OUT = "left_out"  # the base points that an index lacks
    GOAL = "goal"  # an optimisation's objective
    COMPARED = "compared"  # a curve's mean under the best plan, or without it
    # The rest belong to a fit.
    ESTIMATE = "estimate"
    DRAWS = "draws"
    HELD = "held"
    SCORE = "score"
    OBSERVED = "observed"
    FITTED = "fitted"
    RESIDUAL = "residual"
    CURVE = "curve"
    LOW = "low"
    HIGH = "high"


@functools.cache
def openable(units: str) -> str:
    """Readers of NetCDF take units with "since" for dates, and fail on "days since planting"."""
    if "since" not in units or _are_dates(units):
        return units
    return units.replace("since", "after")


def _are_dates(units: str) -> bool:
    if re.fullmatch(r"days since (1970-01-01|\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)", units):
        return True  # as Cafetal writes them, which needs no slow import
    import xarray

    trial = xarray.Dataset({"x": ((), 0.0, {"units": units, "calendar": "proleptic_gregorian"})})
    with warnings.catch_warnings(action="ignore"):
        try:
            xarray.decode_cf(trial).load()
        except (ValueError, OverflowError):
            return False
    return True


def may_never_come(name: str, attributes: Mapping[Any, Any]) -> bool:
    """Whether a stored summary, or its date, is NaN for a time that never came.

    The model in a result's `attributes` tells, so this holds for the results of every release.
    """
    model = json.loads(attributes.get("equations", "{}"))
    own = model.get("summaries", {})
    summary = name if name in own else name.removesuffix("_date")
    if summary in own:
        return bool(own[summary].get("statistic") == "time_reached")
    firsts = [f"{pulse}_first" for pulse in model.get("pulses", {})]
    return summary.endswith("_time_reached") or summary in firsts


@dataclass(frozen=True)
class Variable:
    name: str
    dims: tuple[str, ...]
    units: str
    long_name: str
    scope: Scope = "member"
    dtype: str = "f8"
    values: np.ndarray | None = None
    role: Role | None = None
    more: Mapping[str, Attribute] = field(default_factory=dict)  # further attributes
    may_never: bool = False  # whether it is a moment, with NaN for one that never came

    @classmethod
    def fixed(
        cls,
        name: str,
        dims: tuple[str, ...],
        units: str,
        long_name: str,
        values: ArrayLike,
        role: Role | None = None,
        more: Mapping[str, Attribute] | None = None,
    ) -> "Variable":
        array = np.asarray(values)
        return cls(name, dims, units, long_name, "fixed", array.dtype.str, array, role, more or {})

    def comparable(self, values: np.ndarray) -> np.ndarray:
        """Members' values for equations to read, in which a time that never came is later than any other."""
        return np.where(np.isnan(values), np.inf, values) if self.may_never else values

    @property
    def attrs(self) -> dict[str, Attribute]:
        attrs: dict[str, Attribute] = {"units": openable(self.units), "long_name": self.long_name}
        if self.role:
            attrs["role"] = self.role.value
        attrs |= self.more
        if " since " in openable(self.units):
            attrs |= {"calendar": "proleptic_gregorian", "units_metadata": "leap_seconds: none"}
        return attrs


@dataclass(frozen=True)
class Layout:
    dims: dict[str, int]
    variables: list[Variable]
    attrs: dict[str, Attribute]
    inputs: Mapping[str, np.ndarray] = field(default_factory=dict)  # what the study read, by stored name
    posterior: "Layout | None" = None  # a Bayesian fit's draws, for a group of that name

    def shape(self, variable: Variable) -> tuple[int, ...]:
        return tuple(self.dims[dim] for dim in variable.dims)

    @property
    def nbytes(self) -> int:
        arrays = sum(math.prod(self.shape(each)) * np.dtype(each.dtype).itemsize for each in self.variables)
        return arrays + sum(each.nbytes for each in self.inputs.values())
