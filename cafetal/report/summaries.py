"""Each summary's median and range, scenario by scenario, and the members that hold its extremes.

A scenario is a grid point or, in a small study without draws, each member.
"""

import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cafetal.ensembles.measures import quantiles
from cafetal.io import edits
from cafetal.io.layout import Role, may_never_come
from cafetal.report import reading
from cafetal.report.reading import PIECE, Place
from cafetal.studies import dates

if TYPE_CHECKING:
    from netCDF4 import Dataset, Variable


class _Extreme(NamedTuple):
    value: float
    place: Place


class _Spread(NamedTuple):
    median: float  # of more members than fit in one piece, that of an even sample
    extremes: list[_Extreme]  # the least and the greatest, if any member has a value
    count: int  # type: ignore[assignment]
    size: int
    never: int  # members for which it is a time that never came


class Summaries:
    def __init__(self, file: "Dataset") -> None:
        self._file = file
        self._members = reading.sizes(file["status"]) if "status" in file.variables else {"member": 0}
        self._pooled = self._pooled_dims()
        # Of many start dates the median date would fall between seasons. The times since the start tell more.
        many_starts = dates.START in file.variables and {*file[dates.START].dimensions} & self._pooled
        roles = [Role.SUMMARY] if many_starts and file[dates.START].size > 1 else [Role.SUMMARY, Role.DATE]
        summaries = file.get_variables_by_attributes(role=lambda role: role in roles)
        self._empty = [each for each in summaries if _is_empty(each)]
        self._variables = [each for each in summaries if each not in self._empty]
        self._outcomes = functools.cache(self._count_outcomes)
        self._spreads = {
            each.name: [
                (place, _spread(each, place, self._awaiting(each, place)))
                for place in reading.some_places(self._scenarios(each))
            ]
            for each in self._variables
        }

    def _pooled_dims(self) -> set[str]:
        """The dimensions that a median runs across."""
        file, members = self._file, self._members
        labelled = any(
            edits.dimensions(each) == ("member",)
            for each in file.get_variables_by_attributes(role=Role.LABEL)
        )
        are_draws = members.get("member", 1) != 1 and not labelled and "member" not in file.variables
        if not are_draws and math.prod(members.values()) <= reading.MOST_SCENARIOS:
            return set()
        return {"member"} if members.get("member", 1) != 1 else set(members)

    def _scenarios(self, variable: "Variable") -> dict[str, int]:
        """The elements of an array are never pooled either."""
        return {dim: length for dim, length in reading.sizes(variable).items() if dim not in self._pooled}

    def _count_outcomes(self, *held: tuple[str, int]) -> tuple[int, int]:
        """How many of a scenario's members did not fail, and how many did."""
        good = failed = 0
        for _, piece in reading.pieces(self._file["status"], dict(held)):
            codes = edits.status_codes(piece)
            good, failed = good + int(np.sum(codes == 0)), failed + int(np.sum(codes > 0))
        return good, failed

    def _outcomes_of(self, variable: "Variable", place: Place) -> tuple[int, int] | None:
        """None for a summary, such as k_critical, that has one value for a whole line of members."""
        if "status" not in self._file.variables or not {*self._members} <= {*variable.dimensions}:
            return None
        return self._outcomes(*(each for each in place.items() if each[0] in self._members))

    def _awaiting(self, variable: "Variable", place: Place) -> int:
        """How many members either have this time, or never reached it. 0 for any other summary."""
        outcomes = may_never_come(variable.name, vars(self._file)) and self._outcomes_of(variable, place)
        return outcomes[0] if outcomes else 0

    def table(self) -> list[str]:
        rows = [
            ["", "", *(["median", "least", "greatest"] if self._pooled else ["value", "", ""]), "units", ""]
        ]
        for variable in self._variables:
            for index, (place, spread) in enumerate(self._spreads[variable.name]):
                shown = [spread.median, *(each.value for each in spread.extremes if self._pooled)]
                if spread.never and self._pooled:
                    shown = [*[*shown, math.inf][:2], math.inf]
                texts = (reading.text(each, edits.units(variable), spread.never > 0) for each in shown)
                values = [*texts, "", ""][:3]
                values[0] = "~" * (spread.size > PIECE and spread.count > 0) + values[0]
                names = [variable.name * (index == 0), reading.place_text(self._file, place)]
                rows.append(
                    [*names, *values, reading.shown_units(variable), self._lacking(variable, place, spread)]
                )
        return [*self._heading(), *reading.table(rows), *self._empty_lines()]

    def _heading(self) -> list[str]:
        if self._pooled - {"member"}:
            return [f"Across all {math.prod(self._members.values()):,} grid points:"] * bool(self._variables)
        most = max(
            map(self._scenarios, self._variables), key=lambda each: math.prod(each.values()), default={}
        )
        if math.prod(most.values()) <= reading.MOST_SCENARIOS:
            return []
        scenarios = math.prod(length for dim, length in most.items() if dim in self._members)
        parts = [f"{length:,} elements of {dim}" for dim, length in most.items() if dim not in self._members]
        parts += [f"{scenarios:,} scenarios"] * (scenarios > 1)
        return [f"An even choice of the {' in '.join(parts)}:"]

    def _empty_lines(self) -> list[str]:
        """If every member failed, that has been said, and explains it."""
        names = ", ".join(each.name for each in self._empty if each.role == Role.SUMMARY)
        if not names or ("status" in self._file.variables and not self._outcomes()[0]):
            return []
        cause = ", as when a level is not reached before the run ends" * (self._file.analysis != "stability")
        return [f"No member has a value of {names}{cause}."]

    def _lacking(self, variable: "Variable", place: Place, spread: _Spread) -> str:
        good, failed = self._outcomes_of(variable, place) or (spread.size, 0)
        notes = [f"{failed:,} failed" if self._pooled else "failed"] * bool(failed and place)
        if spread.never:
            notes += [f"{spread.never:,} never came"] * bool(self._pooled)
        elif spread.count and good > spread.count:
            notes.append(f"leaves out {good - spread.count:,} with no value")
        return "; ".join(notes)

    def extremes(self, most: int | None) -> list[list[str]]:
        """For the first few summaries that vary: rows of name, end, value and member."""
        rows: list[list[str]] = []
        for variable in self._variables if self._pooled else ():
            if variable.role != Role.SUMMARY or (most is not None and len(rows) >= 2 * most):
                continue
            spreads = [spread for _, spread in self._spreads[variable.name]]
            some_never = any(spread.never for spread in spreads)
            if len(spreads) < math.prod(self._scenarios(variable).values()):
                spreads = [_spread(variable, {})]
            ends = _ends([each for spread in spreads for each in spread.extremes])
            if ends and ends[0].value < ends[1].value:
                for word, (value, place) in zip(("least", "greatest"), ends, strict=True):
                    rows.append(
                        [
                            variable.name,
                            reading.extreme_word(word, some_never),
                            reading.text(value),
                            self._member_text(place),
                        ]
                    )
        return rows

    def _member_text(self, place: Place) -> str:
        parameters = {
            each.name: reading.text_at(each, place)
            for each in self._file.get_variables_by_attributes(role=Role.PARAMETER)
            if each.name not in place and {*edits.dimensions(each)} <= {*place}
        }
        return reading.with_parameters(reading.place_text(self._file, place), parameters)


def _is_empty(variable: "Variable") -> bool:
    return all(np.isnan(piece).all() for _, piece in reading.pieces(variable))


def _ends(found: list[_Extreme]) -> list[_Extreme]:
    return [pick(found, key=lambda each: each.value) for pick in (min, max)] if found else []


def _spread(variable: "Variable", held: Place, awaiting: int = 0) -> _Spread:
    """Those of the `awaiting` members that have no value are later than all the others."""
    free = reading.sizes(variable, held)
    size = math.prod(free.values())
    stride, samples, found, count = -(-size // PIECE), [], [], 0
    for start, piece in reading.pieces(variable, held):
        known = piece[~np.isnan(piece)]
        if known.size:
            count += known.size
            for index in (np.nanargmin(piece), np.nanargmax(piece)):
                place = {**held, **reading.place_of(start + int(index), free)}
                found.append(_Extreme(piece[index], {dim: place[dim] for dim in variable.dimensions}))
            chosen = np.random.default_rng(0).integers(known.size, size=-(-known.size // stride))
            samples.append(known[chosen] if stride > 1 else known)
    never = max(awaiting - count, 0)
    ranked = np.concatenate([*samples, np.full(-(-never // stride), np.inf)])
    median = float(quantiles(ranked, [0.5])[0]) if ranked.size else np.nan
    return _Spread(median, _ends(found), count, size, never)
