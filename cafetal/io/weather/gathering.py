"""Pick the weather out of the variables of NetCDF files, GeoTIFFs or a Dataset."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from cafetal.errors import InputError, suggest
from cafetal.io.tables.timestamps import role_of
from cafetal.io.weather import calendars, cf
from cafetal.io.weather.alignment import HeldReadings
from cafetal.io.weather.dated_names import DATE_FORMS, split_date
from cafetal.io.weather.names import DEW_POINT, VARIABLES, choose, classify, unread_note
from cafetal.io.weather.options import Options
from cafetal.io.weather.origins import FileOrigin, Origin
from cafetal.io.weather.periods import Timing, find_timing
from cafetal.io.weather.series import TIME_ROLES, WeatherSeries, no_weather

_Kind = tuple[str, int] | None


class Gathered(NamedTuple):
    """The weather among some files' variables, by our name for each."""

    held: dict[str, list[HeldReadings]]
    timings: dict[str, Timing]
    notes: list[str]

    @property
    def has_places(self) -> bool:
        return any(each.array.size != each.time.size for parts in self.held.values() for each in parts)

    def series(self, options: Options) -> tuple[dict[str, WeatherSeries], list[str]]:
        """The readings of a single place, and all notes."""
        series, notes = {}, list(self.notes)
        for name, parts in self.held.items():
            written = [each.values().ravel() for each in parts]
            valid = [each.validity(options).masked(own) for each, own in zip(parts, written, strict=True)]
            values, first = np.concatenate(valid).astype(np.float64), parts[0]
            if invalid := np.isnan(values).sum() - np.isnan(np.concatenate(written)).sum():
                notes.append(f'"{first.header}" is a fill value, or not valid, in {invalid} of its readings.')
            clock, period, _ = self.timings[name]
            whole = WeatherSeries(
                first.header, first.unit, values, clock, np.arange(len(values)) + 1, period=period
            )
            series[name] = whole.take(np.flatnonzero(~np.isnat(clock.times)))
        return series, notes

    def require_one_place(self) -> None:
        for each in (each for parts in self.held.values() for each in parts):
            if places := [dim for dim, size in each.dims.items() if size != 1]:
                raise InputError(
                    f'{each.origin.name}: "{each.header}" also varies along {", ".join(places)}. Select one '
                    f'place first, as in xarray.open_dataset(path).sel({places[0]}=..., method="nearest"), '
                    "or give it whole to a study as its weather."
                )


def gather(origins: Sequence[Origin], options: Options, source: str) -> Gathered:
    by_header, kinds = _along_time(origins, options.columns)
    named = {name: header for name, header in options.columns.items() if name not in TIME_ROLES}
    if len(origins) == 1 and "report" in origins[0].dataset.attrs:  # read once before, with further columns
        named = {name: name for name in by_header if name not in VARIABLES or name == DEW_POINT} | named
    present = {*by_header, *(str(name) for each in origins for name in each.dataset.variables)}
    _require_variables(present, named.values(), source)
    numeric = [header for header, parts in by_header.items() if parts[0].array.dtype.kind in "iuf"]
    chosen = choose(kinds, named, source)
    if not chosen:
        raise no_weather(source, list(by_header))
    notes = []
    for name, header in chosen.items():
        if header not in numeric:
            raise InputError(
                f'{source}: "{header}" is not one series of numbers in time. {suggest(header, numeric)}'
            )
        _require_one_record(by_header[header])
        if name not in named and (by_name := classify(header)) and by_name[0] not in (name, "tmean"):
            notes.append(f'"{header}" was read as {name}, which its attributes say that it is.')
    held = {name: by_header[header] for name, header in chosen.items()}
    timings = {name: find_timing(name, parts, options) for name, parts in held.items()}
    notes += [note for each in timings.values() for note in each.notes]
    notes.append(unread_note({*chosen, *named}, [each for each in numeric if each not in chosen.values()]))
    return Gathered(held, timings, list(dict.fromkeys(notes)))


def _along_time(
    origins: Sequence[Origin], columns: dict[str, str]
) -> tuple[dict[str, list[HeldReadings]], dict[str, _Kind]]:
    """Each variable's parts, and what it is. Files may use one name for a minimum and for a maximum."""
    found: dict[str, dict[str, list[tuple[HeldReadings, _Kind]]]] = {}
    for origin in origins:
        with origin.opened():
            time = _find_time(origin, columns).compute()
        for header, array in origin.dataset.data_vars.items():
            if time.dims[0] in array.dims or time.dims[0] not in origin.dataset.dims:
                part = HeldReadings(origin, str(header), array, time)
                kind = cf.kind_of(array, part.method or cf.grib_method(array))
                found.setdefault(part.header, {}).setdefault(kind[0] if kind else "other", []).append(
                    (part, kind)
                )
    by_header, kinds = {}, {}
    for header, groups in found.items():
        if columns.keys() & groups.keys() and header in columns.values():  # the user knows them to be one
            groups = {"": [each for group in groups.values() for each in group]}
        for name, group in groups.items():
            label = header if len(groups) == 1 else f"{header} ({name})"
            by_header[label], kinds[label] = [part._replace(header=label) for part, _ in group], group[0][1]
    return by_header, kinds


def _require_variables(present: Collection[str], headers: Collection[str], source: str) -> None:
    for header in filter(None, headers):
        if header not in present:
            raise InputError(f'{source}: no variable "{header}". {suggest(header, sorted(present))}')


def _find_time(origin: Origin, columns: dict[str, str]) -> xr.DataArray:
    """Its axis of dates. A file of one day may give only a lone date, or have the date in its name."""
    dataset, source = origin.dataset, origin.name
    if "date" in columns:
        _require_variables(list(map(str, dataset.variables)), [columns["date"]], source)
        time = dataset[columns["date"]]
        if time.ndim > 1 or not calendars.holds_dates(time):
            raise InputError(f'{source}: "{time.name}" is not an axis of dates. Choose another.')
        return time if time.ndim else _one_day(time.to_numpy(), time.attrs)
    names = (*dataset.indexes, *dataset.variables)
    for name in names:
        if dataset[name].ndim == 1 and calendars.holds_dates(dataset[name]):
            return dataset[name]
    undated = 'no time axis with dates. It needs units such as "days since 2000-01-01"'
    if any(size != 1 and (dim == "t" or role_of(str(dim))) for dim, size in dataset.sizes.items()):
        raise InputError(f"{source}: {undated}.")
    lone = [name for name in names if not dataset[name].ndim and calendars.holds_dates(dataset[name])]
    if lone:
        time = dataset["valid_time" if "valid_time" in lone else lone[0]]
        return _one_day(time.to_numpy(), {"bounds": time.attrs["bounds"]} if "bounds" in time.attrs else {})
    if not isinstance(origin, FileOrigin):
        raise InputError(f"{source}: {undated}.")
    if (date := split_date(Path(source).name)[0]) is None:
        raise InputError(f"{source}: {undated} or, if it is of one day, one date in its name: {DATE_FORMS}.")
    return _one_day(np.array(date, "datetime64[s]"), {})


def _one_day(date: np.ndarray, attrs: dict[str, object]) -> xr.DataArray:
    """An axis of time along a dimension that no variable has."""
    return xr.DataArray(date.reshape(1), dims="its day", attrs=attrs)


def _require_one_record(parts: list[HeldReadings]) -> None:
    first = parts[0]
    for other in (each for each in parts if each.unit != first.unit):
        raise InputError(
            f'{other.origin.name}: "{other.header}" is in "{other.unit}", but in "{first.unit}" in '
            f"{first.origin.name}. Convert the files to one unit."
        )
    stamps = np.concatenate([calendars.real_dates(each.time, each.origin.name) for each in parts])
    order = np.argsort(stamps, kind="stable")
    if (repeats := np.flatnonzero(stamps[order][1:] == stamps[order][:-1])).size:
        owners = np.repeat(np.arange(len(parts)), [each.time.size for each in parts])[order]
        files = dict.fromkeys(parts[owner].origin.name for owner in owners[repeats[0] : repeats[0] + 2])
        raise InputError(
            f'{" and ".join(files)}: "{first.header}" is given twice for {stamps[order][repeats[0]]}. '
            "Keep one. Files may differ in their times and variables, but not in their areas."
        )
