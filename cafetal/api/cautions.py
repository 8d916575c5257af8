"""What a reader of a result must be told, as `cafetal.run` warns of it in Python."""

import json
import math
from collections.abc import Container, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from cafetal.kernels.status import ADVICE, Status

if TYPE_CHECKING:
    import xarray

_MEMBERS_AT_ONCE = 2**24
#: A result's attributes that end so are the model's own cautions.
ENDINGS = ("_caution", "_findings")


def cautions(result: "xarray.Dataset") -> list[str]:
    said = [str(text) for key, text in result.attrs.items() if key.endswith(ENDINGS)]
    poor = result.attrs.get("checked_error", 0) > result.attrs.get("checked_limit", 0)
    checked = spot_check_lines(result.attrs) if poor else []
    return [*_failures(result), *_left_out(result), *checked, *said]


def spot_check_lines(attributes: Mapping[str, object]) -> list[str]:
    error, members, limit = (
        float(str(attributes.get(f"checked_{key}", 0))) for key in ("error", "members", "limit")
    )
    if not members:
        return []
    if attributes.get("checked_by") == "means":
        found = f"Spot check: the means of {members:.0f} runs, beside as many at half the step,"
        if error <= limit:
            return [f"{found} show no error above {limit:g}."]
        return [
            f"{found} show an error of at least {error:.2g} of a value's size. "
            "That is poor. Shorten solver.step."
        ]
    found = f"Spot check: {members:.0f} member{'s' * (members > 1)}, solved again more finely,"
    if error <= limit:
        return [f"{found} agreed to {error:.1g}."]
    return [
        f"{found} differed by up to {error:.2g} of a value's size. That is poor: do not trust single "
        "members. Lower solver.tolerance or solver.step. If that does not help, the model may be chaotic."
    ]


def gap_lines(attributes: Mapping[str, object], statuses: Container[int]) -> list[str]:
    is_told = Status.NO_WEATHER in statuses and "weather_gaps" in attributes
    return [str(attributes["weather_gaps"])] if is_told else []


def pulse_lines(attributes: Mapping[str, object], statuses: Container[int]) -> list[str]:
    """A state that a pulse overdraws is negative at once or, if it has no `min`, may blow up later."""
    if Status.BLEW_UP not in statuses and Status.NEGATIVE not in statuses:
        return []
    pulses = json.loads(str(attributes.get("equations", "{}"))).get("pulses")
    if not pulses:
        return []
    name, first = next(iter(pulses.items()))
    state = first.get("to") or next(iter(first["sizes"]))
    which = f"The pulse {name}" if len(pulses) == 1 else f"A pulse ({', '.join(pulses)})"
    return [f'{which} may have taken away more than there was. To remove 80%, write size = "-0.8 * {state}".']


def _outcomes(result: "xarray.Dataset") -> np.ndarray:
    """How many members have each status. A result in a file is read in pieces, whatever its size."""
    counts = np.zeros(max(Status) + 1, np.int64)
    if "status" not in result.variables:
        for piece in _pieces(result["status_count"].variable):
            counts[sorted(Status)] += piece.reshape(-1, len(Status)).sum(axis=0)
        return counts
    for piece in _pieces(result["status"].variable):
        if piece.any():
            counts += np.bincount(piece.ravel().astype(np.intp), minlength=len(counts))
        else:
            counts[Status.OK] += piece.size
    return counts


def _failures(result: "xarray.Dataset") -> list[str]:
    counts = _outcomes(result)
    causes = [
        f"{count:,} {Status(code).name.lower()}: {ADVICE[Status(code)]}."
        for code, count in enumerate(counts)
        if code and count
    ]
    causes += gap_lines(result.attrs, np.flatnonzero(counts))
    causes += pulse_lines(result.attrs, np.flatnonzero(counts))
    fate = "are left out of the statistics" if "status_count" in result.variables else "hold NaN"
    lost = f"{counts[1:].sum():,} of {counts.sum():,} members failed, and {fate}."
    return [f"{lost} {' '.join(causes)}"] if causes else []


def _left_out(result: "xarray.Dataset") -> Iterator[str]:
    counted = [each for each in result.variables.values() if each.attrs.get("measure") == "count"]
    good = _outcomes(result)[Status.OK] if counted else 0
    for each in counted:
        if lacking := good - sum(int(piece.sum()) for piece in _pieces(each)):
            yield (
                f"The mean of the statistic {each.attrs['statistic']} leaves out {lacking:,} members for "
                "which it has no finite value. In its quantiles, a time that never came is the latest."
            )


def _pieces(variable: "xarray.Variable") -> Iterator[np.ndarray]:
    if variable.size <= _MEMBERS_AT_ONCE:
        yield variable.values
        return
    rows = _MEMBERS_AT_ONCE // math.prod(variable.shape[1:])
    for first in range(0, variable.shape[0], max(rows, 1)):
        yield from _pieces(variable[first : first + rows] if rows else variable[first])
