"""Read a weather record into one value a day for each variable."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from cafetal.errors import InputError
from cafetal.io.tables.dates import DAY
from cafetal.io.tables.table import read_table
from cafetal.io.weather.days import HOUR, Days, in_order, on_whole_days, to_days
from cafetal.io.weather.dew import air_temperatures, dew_note, humidity_series
from cafetal.io.weather.gaps import fill_days, leap_day_note, name_days
from cafetal.io.weather.gathering import Gathered, gather
from cafetal.io.weather.names import DEW_POINT, VARIABLES
from cafetal.io.weather.networks import refuse_network
from cafetal.io.weather.options import Options
from cafetal.io.weather.origins import FileOrigin, Origin, find_origins, opener_of
from cafetal.io.weather.report import describe_weather
from cafetal.io.weather.sense import refuse_crossed_extremes, stray_mean_note, wetness_fault
from cafetal.io.weather.series import WeatherSeries, table_series
from cafetal.io.weather.totals import as_amounts, split_answer
from cafetal.io.weather.units import convert, doubt_of_celsius, find_units, kept_code_note, refuse_impossible


def read_weather(
    path: str | Path | pd.DataFrame | xr.Dataset,
    *,
    columns: dict[str, str] | None = None,
    units: dict[str, str] | None = None,
    max_gap: int = 0,
    wet_humidity: float = 90,
    utc_offset: float | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    missing: Sequence[str | float] = (),
    header: int | Sequence[int] | Sequence[str] | None = None,
) -> xr.Dataset:
    """Read daily or hourly weather, and give it by the day. The options are for what a file leaves unclear.

    Args:
        path: A text file, a workbook, a NetCDF file, a GeoTIFF, a DataFrame or a Dataset.
        columns: The header of tmin, tmax, tmean, rain, humidity, dew_point, date, hour, ... or of a name
            of your own. "" leaves one out.
        units: The unit in the file for the same names, or for "temperature" as a whole. Rain's may end
            in "running total" or "per reading".
        max_gap: Gaps of up to this many days are interpolated, and listed in the attribute `filled`.
        wet_humidity: An hour is wet at this many percent or more.
        utc_offset: Hours that move UTC stamps to local time.
        dates: "day-first" or "month-first".
        decimal: The decimal mark, "." or ",".
        encoding: Of a text file, such as "cp1252".
        sheet: Of a workbook.
        missing: Further codes for no value.
        header: The line of the column names (from 1), their lines, or a name for every column.

    Returns:
        The weather on a complete `time` axis, with NaN on missing and partial days. The attribute
        `report` says what was taken from where.

    Raises:
        InputError: If the file cannot be read, or could be read in more than one way.

    Example:
        >>> import cafetal, pandas
        >>> synthetic = {"date": ["2024-03-01", "2024-03-02"], "tmin": [59, 68], "tmax": [77, 86]}
        >>> weather = cafetal.read_weather(pandas.DataFrame(synthetic), units={"temperature": "F"})
        >>> weather["tmax"].values.round().tolist()
        [25.0, 30.0]
    """
    columns = dict(columns or {})
    options = Options(columns, dict(units or {}), max_gap, wet_humidity, utc_offset, missing).checked()
    if isinstance(path, xr.Dataset) or isinstance(path, str | Path) and opener_of(str(path)):
        origins = find_origins(path if isinstance(path, xr.Dataset) else str(path))
        gathered = gather(origins, options, origins[0].name)
        gathered.require_one_place()
        return one_place(gathered, origins, options, origins[0].name)
    table = read_table(
        path, dates=dates, decimal=decimal, encoding=encoding, sheet=sheet, missing=missing, header=header
    )
    series, notes = table_series(table, columns)
    refuse_network(table, series)
    return by_day(series, options, table.source, [*table.notes, *notes])


def one_place(gathered: Gathered, origins: Sequence[Origin], options: Options, source: str) -> xr.Dataset:
    """Weather that `read_weather` itself gave keeps its list of filled days and, in memory, its source."""
    first = origins[0]
    earlier = first.dataset.attrs if len(origins) == 1 and "report" in first.dataset.attrs else {}
    if not isinstance(first, FileOrigin):
        source = earlier.get("source", source)
    series, notes = gathered.series(options)
    if earlier and DEW_POINT in series:
        options = options._replace(columns={DEW_POINT: DEW_POINT} | options.columns)
    return by_day(series, options, source, notes, earlier.get("filled", ""))


def by_day(
    series: dict[str, WeatherSeries], options: Options, source: str, notes: list[str], filled: str = ""
) -> xr.Dataset:
    """One place's readings as `read_weather` gives them. `filled` lists what an earlier reading filled."""
    columns, _, max_gap, wet_humidity, utc_offset, _ = options
    options.require_units_of(series)
    series, stated, steps = _in_our_units(series, options, source, notes)
    if "wet_hours" in series and (fault := wetness_fault(series["wet_hours"], steps["wet_hours"])):
        if "wet_hours" in columns:
            raise InputError(f"{source}: {fault} Set its units, or leave it out.")
        notes.append(f"{fault} It was not read.")
        del series["wet_hours"]
    if not series:
        raise InputError(f"{source}: the weather columns are empty. {' '.join(filter(None, notes))}")
    refuse_crossed_extremes(series, source)
    notes.append(doubt_of_celsius(series, stated, source))
    notes.append(dew_note(steps))
    if air := air_temperatures(steps):
        series["humidity"] = humidity_series(series, air)
        stated["humidity"], steps["humidity"] = stated[DEW_POINT] or "degC", steps[DEW_POINT]

    days = to_days(series, steps, wet_humidity, fill=max_gap > 0)
    days.values = {name: values for name, values in days.values.items() if options.gives(name)}
    notes.append(stray_mean_note(days.values))
    empty = np.logical_and.reduce([np.isnan(values) for values in days.values.values()])
    notes.append(leap_day_note(days.dates, empty))
    filled = "; ".join(filter(None, [filled, fill_gaps(days, max_gap)]))
    weather = _dataset(days, series, stated).assign_attrs(source=source, filled=filled)
    if hourly := [name for name in series if steps[name] < DAY]:
        weather.attrs["from_hours"] = " ".join(hourly)
        notes.append(_hourly_note(series[hourly[0]], steps[hourly[0]], utc_offset))
        if days.made_from.get("wet_hours") == "humidity":
            notes.append(f"An hour is wet at {wet_humidity:g}% humidity or more.")
    weather.attrs["comment"] = "\n".join(filter(None, notes))
    weather.attrs["report"] = describe_weather(weather)
    return weather


def _in_our_units(
    series: dict[str, WeatherSeries], options: Options, source: str, notes: list[str]
) -> tuple[dict[str, WeatherSeries], dict[str, str], dict[str, int]]:
    """The series that have values, in order, with their former units and their steps. Adds to `notes`."""
    units, running = split_answer(options.units)
    converted, stated, steps = {}, find_units(series, units, source), {}
    for name, one in series.items():
        written, steps[name] = in_order(one, options.utc_offset, source)
        one, stated[name] = convert(name, written, stated[name], steps[name], source)
        if np.isnan(one.values).all() and not name.startswith("wet_temperature"):
            notes.append(f'"{one.header}" has no values.')
            del steps[name]
            continue
        notes.append(kept_code_note(name, one, written))
        if name == "rain" and not (one.values < 0).any():
            one, note = as_amounts(one, steps[name], running, source)
            notes.append(note)
        if name == DEW_POINT and name not in options.columns:  # unasked for, it must not stop the rest
            one.values[(one.values < VARIABLES[name].low) | (one.values > VARIABLES[name].high)] = np.nan
        elif name in VARIABLES:
            refuse_impossible(name, one, written, stated[name], source)
        converted[name] = on_whole_days(one, steps[name])
    return converted, stated, steps


def fill_gaps(days: Days, max_gap: int) -> str:
    """Interpolate short gaps, and list every day that rests on a filled value."""
    if not max_gap:
        return ""
    filled = fill_days(days.values, max_gap)
    if days.partial_rain is not None:  # rain that was measured did fall
        rain = days.values["rain"]
        days.values["rain"] = np.where(filled["rain"], np.maximum(rain, days.partial_rain), rain)
    alike: dict[str, list[str]] = {}
    for name in ordered(filled):
        if (mask := filled[name] | days.filled.get(name, False)).any():
            alike.setdefault(name_days(days.dates, mask, limit=len(mask)), []).append(name)
    return "; ".join(f"{', '.join(names)}: {dates}" for dates, names in alike.items())


def ordered(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: [*VARIABLES, name].index(name))


def _dataset(days: Days, series: dict[str, WeatherSeries], stated: dict[str, str]) -> xr.Dataset:
    variables = {}
    for name in ordered(days.values):
        origin, known = days.made_from[name], VARIABLES.get(name)
        attrs = {
            "units": known.units if known else stated[name] or "1",
            "long_name": known.long_name if known else series[name].header,
            "source_column": series[origin].header,
            "source_units": stated[origin] or "not stated",
        }
        variables[name] = ("time", days.values[name], attrs)
    time = ("time", days.dates.astype("datetime64[s]"), {"standard_name": "time", "long_name": "date"})
    return xr.Dataset(variables, coords={"time": time})


def _hourly_note(series: WeatherSeries, step: int, utc_offset: float | None) -> str:
    if utc_offset is not None:
        clock = f"at UTC{utc_offset:+g}"
    elif (series.clock.offsets == 0).all():
        clock = "in UTC; set utc_offset for local days"
    else:
        clock = "on the file's clock"
    every = f"{step // 60} min" if step < HOUR else f"{step // HOUR} h"
    return f"From {len(series.values)} readings, one every {every}. Days run from midnight {clock}."
