"""Open a study's weather, which may be of one place or of many."""

import os
from collections.abc import Callable

import xarray as xr

from cafetal.io.tables.table import Table
from cafetal.io.weather.gathering import gather
from cafetal.io.weather.grids import survey_grid
from cafetal.io.weather.options import Options
from cafetal.io.weather.origins import Origin, find_origins
from cafetal.io.weather.places import Survey
from cafetal.io.weather.reader import by_day, one_place
from cafetal.io.weather.series import table_series
from cafetal.io.weather.stations import survey_stations


def open_record(given: object, options: Options, read_table: Callable[[], Table]) -> xr.Dataset | Survey:
    """One place's weather, as `read_weather` gives it, or else a survey of many."""
    origins = find_origins(given)
    if not origins:
        table = read_table()
        if stations := survey_stations(table, options):
            return stations
        series, notes = table_series(table, options.columns)
        return by_day(series, options, table.source, [*table.notes, *notes])
    source = _name(given, origins)
    gathered = gather(origins, options, source)
    if gathered.has_places:
        return survey_grid(gathered, options, source)
    return one_place(gathered, origins, options, source)


def _name(given: object, origins: list[Origin]) -> str:
    if isinstance(given, str):
        return given
    if len(origins) == 1:
        return origins[0].name
    others = len(origins) - 1
    return f"{os.path.basename(origins[0].name)} and {others} more file{'s' * (others > 1)}"  # noqa: PTH119
