"""The part of a result that a picture shows, read a bounded piece at a time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from cafetal.ensembles import measures
from cafetal.errors import InputError, suggest
from cafetal.io import edits
from cafetal.io.layout import Role, may_never_come
from cafetal.io.netcdf import slabs
from cafetal.io.text import composed
from cafetal.io.weather.places import geography
from cafetal.kernels.status import ADVICE, Status
from cafetal.plots import words
from cafetal.plots.variables import has_names, is_date, numbers, positions, value_text
from cafetal.studies import dates

#: The most values of one variable that are read at once.
PIECE = 2**20
OPEN_BANDS = "a band that never ends stops at the latest time that came"


def evenly(size: int, most: int) -> np.ndarray:
    """At most `most` indices below `size`, with the first and the last."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


@dataclass
class View:
    """A result, the user's wishes, and notes on what the picture leaves out."""

    data: xr.Dataset
    show: Sequence[str] = ()
    against: Sequence[str] = ()
    log: bool | None = None
    held: list[str] = field(default_factory=list)  # as in "recovery rate = 0.3 per day"
    notes: list[str] = field(default_factory=list)

    def named(self, *roles: Role) -> list[str]:
        return [str(name) for name, each in self.data.variables.items() if each.attrs.get("role") in roles]

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(map(str, self.data["status"].dims))

    @property
    def size(self) -> int:
        return self.data["status"].size

    @property
    def is_fit(self) -> bool:
        return self.data.attrs.get("analysis") == "fit"

    @property
    def is_stability(self) -> bool:
        return self.data.attrs.get("analysis") == "stability"

    @property
    def noun(self) -> str:
        return "groups" if self.is_fit else "members"

    @property
    def axes(self) -> list[str]:
        """The grid's axes, longest first."""
        return sorted((dim for dim in self.dims if dim != "member"), key=lambda dim: -self.data.sizes[dim])

    @property
    def drawn(self) -> list[str]:
        """The parameters that differ between the members of one grid point."""
        return [name for name in self.named(Role.PARAMETER) if "member" in self.data[name].dims]

    def chosen(self, available: Sequence[str], what: str, most: int) -> list[str]:
        """The quantities that the user asked for, or else the first few."""
        if not available:
            raise InputError(
                f"kind: this picture needs {what}, and the result has none. Choose another kind."
            )
        for name in self.show:
            if name not in available:
                raise InputError(f'show: "{name}" is not among the {what}. {suggest(name, available)}')
        if not self.show and len(available) > most:
            self.notes.append(f"not shown: {self.listed(available[most:])}")
        return list(self.show or available[:most])

    def listed(self, names: Sequence[str]) -> str:
        """A few variables in words, and a count of the rest."""
        said = [words.brief(self.data[name]) if name in self.data else words.spaced(name) for name in names]
        return ", ".join(said[:2]) + (f" and {len(said) - 2} more" if said[2:] else "")

    def hold(self, dim: str, index: int) -> None:
        self.data = self.data.isel({dim: index})
        self.__dict__.pop("outcomes", None)
        self.held.append(words.setting(self.data[dim]) if dim in self.data.coords else f"{dim} = {index}")

    def hold_all_but(self, kept: Sequence[str]) -> None:
        """Hold every other grid axis at its middle."""
        for dim in self.axes:
            if dim not in kept:
                self.hold(dim, (self.data.sizes[dim] - 1) // 2)

    def go_to(self, point: Mapping[str, object]) -> None:
        """Hold axes at the values nearest to the user's, and `member` by its number or a label."""
        for name, value in point.items():
            labels = [each for each in self.named(Role.LABEL) if {*self.data[each].dims} & {*self.dims}]
            choices = [*self.dims, *labels]
            if name not in choices:
                raise InputError(f'at: the result has no axis or label "{name}". {suggest(name, choices)}')
            dim = name if name in self.dims else str(self.data[name].dims[0])
            self.hold(dim, self._index(name, value))
            if dim != name:
                self.held[-1] = f"{name} = {value}"
        for dim in self.dims:
            if self.data.sizes[dim] == 1:
                self.hold(dim, 0)

    def _index(self, name: str, value: object) -> int:
        if name not in self.data.variables:
            if not str(value).isdecimal() or int(str(value)) >= self.data.sizes[name]:
                raise InputError(f"at: {name} counts from 0 to {self.data.sizes[name] - 1}, not {value}.")
            return int(str(value))
        array = self.data[name]
        if name not in self.dims or name == "member" or has_names(array):
            labels = [
                f"{each:.15g}" if isinstance(each, float) else composed(str(each)) for each in array.values
            ]
            if composed(str(value)) not in labels:
                raise InputError(f'at: there is no {name} "{value}". {suggest(str(value), labels)}')
            return labels.index(composed(str(value)))
        try:
            wanted = dates.day_number(f"at: {name}", str(value)) if is_date(array) else float(str(value))
        except (TypeError, ValueError):
            wanted = math.nan
        if not math.isfinite(wanted):
            raise InputError(f"at: give {name} a value such as {value_text(array[0])}, not {value!r}.")
        apart = numbers(array) - wanted
        if geography(name, array.attrs) == "longitude":  # -75.6 is 284.4
            apart = (apart + 180) % 360 - 180
        return int(np.argmin(np.nan_to_num(np.abs(apart), nan=np.inf)))

    def pieces(self, *names: str) -> Iterator[list[np.ndarray]]:
        """Each variable's value for every member, flat and in step."""
        shape = self.data["status"].shape
        for start in range(0, self.size, PIECE):
            for box, sizes in slabs(shape, start, min(start + PIECE, self.size)):
                place, extent = (dict(zip(self.dims, each, strict=True)) for each in (box, sizes))
                parts = (self.data[name].variable.isel(place, missing_dims="ignore") for name in names)
                yield [numbers(part.set_dims(extent)).ravel() for part in parts]

    def may_never(self, name: str) -> bool:
        return name in self.named(Role.SUMMARY, Role.DATE) and may_never_come(name, self.data.attrs)

    def ranked(self, name: str, box: Mapping[str, int | slice], *first: str) -> np.ndarray:
        """A part of a variable, with these dimensions first. A time that never came is infinite."""
        array = self.data[name].variable.isel(box, missing_dims="ignore").compute().transpose(*first, ...)
        values = numbers(array)
        if not self.may_never(name):
            return values
        status = self.data["status"].variable.isel(box, missing_dims="ignore").set_dims(array.sizes)
        return np.where(np.isnan(values) & (status.values == Status.OK), np.inf, values)

    def quantiles(self, name: str, ranked: np.ndarray, levels: Sequence[float]) -> np.ndarray:
        """Across the last axis, ready to draw. A quantile that never came is NaN.

        But a band that begins is drawn, so a level above the median stops at the latest time that came.
        """
        found = measures.quantiles(ranked, levels)
        if not (never := np.isposinf(found)).any():
            return found
        self.notes.append(f"{self.listed([name])}: members that never reach it count as the latest")
        ends_band = never & ~never[0] & (np.reshape(levels, (-1, *[1] * (found.ndim - 1))) > 0.5)
        if ends_band.any():
            self.notes.append(OPEN_BANDS)
        latest = ranked.max(where=np.isfinite(ranked), initial=-np.inf)
        return np.where(ends_band, latest, np.where(never, np.nan, found))

    def has_values(self, name: str) -> bool:
        return any(not np.isnan(values).all() for (values,) in self.pieces(name))

    def sample(self, name: str) -> np.ndarray:
        """A few thousand of a variable's values, with its extremes: enough to choose an axis by."""
        kept, stride, finite = [], -(-self.size // 4000), 0
        for (values,) in self.pieces(name):
            values = values[~np.isnan(values)]
            finite += len(values)
            kept += [values[::stride], [values.min(), values.max()] if stride > 1 and values.size else []]
        if (lost := self.outcomes[Status.OK] - finite) > 0:
            fate = "never reach it" if self.may_never(name) else "left out, as missing, infinite or too large"
            self.notes.append(f"{self.listed([name])}: {lost:,} {fate}")
        return np.concatenate(kept)

    @cached_property
    def outcomes(self) -> np.ndarray:
        """How many members have each status."""
        counts = np.zeros(128, int)
        for (values,) in self.pieces("status"):
            codes = edits.status_codes(values)
            counts += np.bincount(codes[codes != edits.MASKED], minlength=len(counts))
        return counts

    def require_survivors(self) -> None:
        if self.outcomes[Status.OK]:
            return
        if not self.outcomes.any():
            raise InputError("result: every member is masked or dropped, so there is nothing to draw.")
        if self.is_fit:
            raise InputError("at: that group could not be fitted. Choose another.")
        cause = Status(int(np.argmax(self.outcomes)))
        where = f" at {', '.join(self.held)} (choose another point with --at)" if self.held else ""
        raise InputError(
            f"every member failed{where}, so there is nothing to draw. {cause.name.lower()}: {ADVICE[cause]}."
        )

    def good_members(self, most: int) -> list[dict[str, int]]:
        """The places of an even choice among the members that did not fail."""
        found = list(self.places_of_good(most))
        if len(found) < self.outcomes[0]:
            self.notes.append(f"{len(found)} of {self.size:,} {self.noun} drawn")
        return found

    def places_of_good(self, most: int) -> Iterator[dict[str, int]]:
        self.require_survivors()
        ranks, shape, start = evenly(int(self.outcomes[0]), most), self.data["status"].shape, 0
        for (codes,) in self.pieces("status"):
            good = start + np.flatnonzero(codes == 0)
            for index in good[ranks[(ranks >= 0) & (ranks < len(good))]]:
                yield dict(zip(self.dims, map(int, np.unravel_index(index, shape)), strict=True))
            ranks, start = ranks - len(good), start + len(codes)

    def one(self, name: str, place: Mapping[str, int]) -> xr.DataArray:
        return self.data[name].isel(place, missing_dims="ignore")

    def scenario_name(self, place: Mapping[str, int]) -> str:
        """A grid point by its values. A row of a table goes by its first label."""
        labels = {self.data[name].dims: name for name in reversed(self.named(Role.LABEL))}
        names = [labels.get((dim,), dim) for dim in place]
        return ", ".join(words.setting(self.one(name, place)) for name in names)

    def member_name(self, place: Mapping[str, int]) -> str:
        """A member by its place on the grid, and its label or else what was drawn for it."""
        on_grid = (self.one(dim, place) for dim in place if dim != "member")
        parts = [value_text(each) if has_names(each) else words.setting(each) for each in on_grid]
        if "member" in place:
            labels = [value_text(self.one(name, place)) for name in self.named(Role.LABEL)[:2]]
            draws = [words.setting(self.one(name, place), 4) for name in self.drawn[:2]]
            parts += labels or draws or [f"member {place['member']}"]
        return ", ".join(parts)

    def cells(self, name: str, axes: Sequence[str], most: int) -> tuple[list[np.ndarray], np.ndarray]:
        """The sorted values of some grid axes, and a variable on them, `ranked`, with the draws last."""
        strides = {dim: slice(None, None, -(-self.data.sizes[dim] // most)) for dim in axes}
        array = self.data[name].isel(strides)
        if any(array.sizes[dim] < self.data.sizes[dim] for dim in axes):
            self.notes.append("the grid is thinned")
        draws = max(1, 4 * PIECE // math.prod(array.sizes[dim] for dim in axes))
        if array.sizes.get("member", 0) > draws:
            self.notes.append(f"from the first {draws:,} members at each point")
        ticks = [np.unique(positions(self.data[dim])[strides[dim]], return_index=True) for dim in axes]
        ticks = [(values[~np.isnan(values)], order[~np.isnan(values)]) for values, order in ticks]
        values = self.ranked(name, {**strides, "member": slice(draws)}, *axes).reshape(
            *(array.sizes[dim] for dim in axes), -1
        )
        return [each for each, _ in ticks], values[np.ix_(*(order for _, order in ticks))]
