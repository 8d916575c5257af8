"""A result's members, or its grid points with their statistics, as CSV, for spreadsheets and R."""

import csv
import io
import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from cafetal.errors import InputError, blaming
from cafetal.io import edits, netcdf
from cafetal.io.layout import DATE_UNITS, Role
from cafetal.kernels.status import Status

if TYPE_CHECKING:
    from netCDF4 import Dataset, Variable

_ROWS_AT_ONCE = 2**16
#: What may have a value for each element of an array.
_LISTS = (Role.SUMMARY, Role.DATE, Role.DERIVED)


def has_members_and_statistics(result: Path) -> bool:
    with blaming(result), netcdf.open_result(result) as file:
        return {"status", "first_failed"} <= file.variables.keys()


def write_csv(result: Path, target: IO[bytes], statistics: bool = False) -> None:
    """One row for each member: its place on each axis, then all that has one value for it.

    With `statistics`, or if no members are kept, there is a row for each grid point instead.
    """
    text = io.TextIOWrapper(target, "utf-8", newline="")
    with blaming(result), netcdf.open_result(result) as file, edits.minding_edits():
        csv.writer(text).writerows(_rows(file, statistics))
    text.detach()


def _rows(file: "Dataset", statistics: bool) -> Iterator[Sequence[object]]:
    anchors = ("first_failed",) if statistics else ("status", "first_failed")
    anchor = next((name for name in anchors if name in file.variables), None)
    if not anchor:
        raise InputError("it has no status, which tells the members apart. Keep status when you subset it.")
    dims, shape = file[anchor].dimensions, file[anchor].shape
    variables = {name: each for name, each in file.variables.items() if {*edits.dimensions(each)} <= {*dims}}
    chosen = getattr(file, "chosen", "").split()  # by an optimisation
    unwanted = (Role.FIXED, Role.STATISTIC, Role.COUNT) if anchor == "status" else (Role.FIXED,)
    wanted = [
        name
        for name, each in variables.items()
        if name not in dims and (getattr(each, "role", "") not in unwanted or name in chosen)
    ]
    spread = _spread_out(file, dims, _LISTS if anchor == "status" else (Role.STATISTIC, Role.COUNT))
    yield [_as_text(name) for name in (*dims, *wanted, *itertools.chain(*spread.values()))]
    #: Those that are not laid out as the members are, such as the grid's axes.
    whole = {
        name: edits.decoded(each, each[...])
        for name, each in variables.items()
        if edits.dimensions(each) != dims or each.dtype == "S1"
    }
    at_once = _ROWS_AT_ONCE // (1 + sum(map(len, spread.values())) // 16)
    for start in range(0, math.prod(shape), at_once):
        stop = min(start + at_once, math.prod(shape))
        places = dict(zip(dims, np.unravel_index(np.arange(start, stop), shape) if dims else (), strict=True))
        columns = []
        for name in (*dims, *wanted):
            if name not in variables:
                columns.append(places[name].tolist())
                continue
            variable = variables[name]
            if name in whole:
                at = tuple(places[dim] for dim in edits.dimensions(variable))
                values = np.broadcast_to(whole[name][at], stop - start)
            else:
                values = edits.decoded(variable, netcdf.read_range(variable, len(dims), start, stop))
            columns.append(_cells(variable, values))
        for name in spread:
            values = edits.decoded(file[name], netcdf.read_range(file[name], len(dims), start, stop))
            columns += [_cells(file[name], column) for column in values.reshape(stop - start, -1).T]
        yield from zip(*columns, strict=True)


def _spread_out(file: "Dataset", grid: tuple[str, ...], roles: Sequence[Role]) -> dict[str, list[str]]:
    """The variables that take a column for each element, quantile or status, and those columns' names."""
    headers = {}
    for each in file.get_variables_by_attributes(role=lambda role: role in roles):
        if each.dimensions[: len(grid)] == grid and (own := each.dimensions[len(grid) :]):
            if len(own) > 1 and any(
                getattr(file.variables.get(dim), "role", "") != Role.DIMENSION for dim in own
            ):
                continue
            labels = [edits.decoded(file[dim], file[dim][...]) for dim in own]
            headers[each.name] = ["_".join(map(str, (each.name, *key))) for key in itertools.product(*labels)]
    return headers


def _as_text(cell: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def _cells(variable: "Variable", values: np.ndarray) -> Sequence[object]:
    if values.dtype.kind == "U":
        return [_as_text(cell) for cell in values.tolist()]
    if variable.name == "status":
        meanings = getattr(variable, "flag_meanings", "").split() or [each.name.lower() for each in Status]
        return np.array([*map(_as_text, meanings), ""])[edits.status_codes(values)].tolist()  # MASKED is last
    absent = values != values
    if edits.units(variable).startswith(DATE_UNITS):
        values = np.floor(np.where(absent, 0, values)).astype(np.int64).astype("datetime64[D]").astype(str)
    elif np.issubdtype(variable.dtype, np.integer) and not hasattr(variable, "scale_factor"):
        values = np.where(absent, 0, values).astype(variable.dtype)
    return np.where(absent, None, values.astype(object)).tolist()  # type: ignore[call-overload]
