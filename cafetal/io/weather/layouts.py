"""What a table's layout says of its dates, beyond what its cells do."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from cafetal.errors import InputError
from cafetal.io.tables.cells import first_few, words
from cafetal.io.tables.dates import MONTHS, TimeOfDay
from cafetal.io.tables.table import Table
from cafetal.io.tables.timestamps import role_of

_RESHAPE = "Weather needs a row for each day: stack those columns into one, as with pandas.melt."


def refuse_calendar_across(
    table: Table, time_headers: list[str], clock: TimeOfDay, asked: Collection[str]
) -> None:
    """Refuse a column for each month, or for each day of the month: no row of those has one date."""
    others = [header for header in table.names if header not in time_headers]
    days = clock.times[~np.isnat(clock.times)].astype("datetime64[D]")
    has_month = len(time_headers) != 2 or any(role_of(header) == "month" for header in time_headers)
    in_january = (days - days.astype("datetime64[Y]")).astype(np.int64) < 31
    if not time_headers or not has_month and in_january.all():
        months = [header for header in others if MONTHS.keys() & words(header)]
        if len(months) > 1 or time_headers and any(table.find(header) in months for header in asked):
            raise InputError(
                f"{table.source}: it has a column for each month ({first_few(months, 3)}). {_RESHAPE}"
            )
    numbered = [header for header in others if re.fullmatch(r"\D{0,12}([012]?\d|3[01])", header)]
    if len(numbered) >= 28 and (days == days.astype("datetime64[M]")).all():
        raise InputError(
            f"{table.source}: it has a column for each day of the month ({first_few(numbered, 3)}). "
            + _RESHAPE
        )


def logger_days(table: Table, time_headers: list[str], clock: TimeOfDay) -> tuple[TimeOfDay, str]:
    """A Campbell logger stamps its summary of a day with the midnight that ends it."""
    stamp = time_headers[0]
    summaries = any(re.search(r"_(Tot|Avg|Max|Min)$", header) for header in table.names)
    numbered = stamp == "TIMESTAMP" and "RECORD" in table.names
    is_campbell = table.units.get(stamp) == "TS" or numbered and summaries
    times = clock.times[~np.isnat(clock.times)]
    if not is_campbell or (times != times.astype("datetime64[D]")).any():
        return clock, ""
    note = "A Campbell logger stamps each day with the midnight that ends it: dates were moved back one day."
    return replace(clock, times=clock.times - np.timedelta64(1, "D")), note
