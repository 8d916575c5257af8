"""Which columns of a table say when each row was recorded."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cafetal.errors import InputError
from cafetal.io.tables import dates
from cafetal.io.tables.cells import Column, plain, words
from cafetal.io.tables.dates import TimeOfDay

_DATE_WORDS = {
    "date",
    "dates",
    "fecha",
    "data",
    "datetime",
    "timestamp",
    "yrday",
    "yyddd",
    "yyyyddd",
    "yyyymmdd",
}
_ROLES = {
    "date": _DATE_WORDS | {"fechahora", "datahora", "datamedicao", "fechaobservacion", "validtime"},
    "year": {"year", "yr", "yyyy", "ano", "anio", "agno"},
    "month": {"month", "mo", "mon", "mm", "mes"},
    "day": {"day", "dy", "dd", "dia"},
    "doy": {"doy", "yday", "jday", "dayofyear", "julian", "julianday", "diajuliano", "diadelano", "diadoano"},
    "hour": {"hour", "hr", "hh", "hora", "horario", "time", "hhmm", "horamedicao"},
    "minute": {"minute", "minuto"},
}
_FILLER = {"utc", "gmt", "local", "lst", "de", "da", "iso8601"}


def role_of(name: str) -> str | None:
    """The part of a timestamp that a header names, if any."""
    key = "".join(word for word in words(name.split("(")[0]) if word not in _FILLER)
    return next((role for role, names in _ROLES.items() if key in names), None)


def names_a_date(name: str) -> bool:
    return role_of(name) == "date" or bool(_DATE_WORDS.intersection(words(name)))


def find_clock(
    columns: dict[str, Column],
    order: str | None,
    numbers: Callable[[str], np.ndarray],
    is_dates: Callable[[str], bool],
    chosen: dict[str, str],
) -> tuple[TimeOfDay, list[str]] | None:
    """The rows' times and the columns that they came from. `chosen` gives the user's column for a role."""
    roles = {
        role: name for name in reversed(columns) if (role := role_of(name)) and name not in chosen.values()
    }
    if "year" in chosen:
        roles.pop("date", None)
    roles |= chosen
    has_parts = "year" in roles and bool({"day", "doy"} & roles.keys())
    date = roles.get("date")
    if date and "date" not in chosen and not is_dates(date):
        # "data" is also English, and "Date" beside "Year" and "Month" is the day of the month.
        if {"year", "month"} <= roles.keys():
            roles.setdefault("day", date)
            date, has_parts = None, True
        elif has_parts or plain(date) == "data" and any(map(is_dates, columns)):
            date = None
    if not date and not has_parts:
        date = _date_column(columns, is_dates)
    if date:
        clock, used = dates.parse_dates(columns[date], order), [date]
    elif "year" in roles and (has_parts or "month" in roles):
        clock, used = _from_parts(columns, roles, numbers)
    else:
        return None
    hour = roles.get("hour")
    midnight = (clock.times == clock.times.astype("datetime64[D]")) | np.isnat(clock.times)
    if hour and hour != date and midnight.all() and ("hour" in chosen or _holds_hours(columns[hour], clock)):
        seconds, offsets = dates.parse_times(columns[hour])
        used.append(hour)
        if "minute" in roles:
            seconds = seconds + 60 * numbers(roles["minute"])
            used.append(roles["minute"])
        if not np.isnan(seconds).all():
            clock = TimeOfDay(
                clock.times + seconds.astype("timedelta64[s]"), offsets, dates.ends_at_24(seconds)
            )
    if any({"utc", "gmt"} & set(words(name)) and not set("+-") & set(name.split("(")[0]) for name in used):
        clock = replace(clock, offsets=np.nan_to_num(clock.offsets))
    return clock, used


def _holds_hours(column: Column, clock: TimeOfDay) -> bool:
    """A column "HR" may be relative humidity, and "time" a count of days or the whole date."""
    if plain(column.name).split()[0] not in ("hr", "time"):
        return True
    cells = [str(cell) for cell in column.cells[:200]]
    if any(re.search(r"\d[-/]\d+[-/]\d", cell) for cell in cells):
        return False
    if any(":" in cell for cell in cells):
        return True
    dates_repeat = len(np.unique(clock.times[:200])) <= len(cells) / 2
    return dates_repeat and all(re.fullmatch(r"\s*([01]?\d|2[0-4]|\d{1,2}[0-5]0)(\.0)?\s*", c) for c in cells)


def _date_column(columns: dict[str, Column], is_dates: Callable[[str], bool]) -> str | None:
    found = [name for name in columns if is_dates(name)]
    if len(found) > 1:  # such as the date that the station was installed
        found = [name for name in found if (columns[name].cells != columns[name].cells[0]).any()] or found
    if len(found) > 1:
        raise InputError(
            f"{columns[found[0]].source}: several columns hold dates ({', '.join(found)}). "
            'Rename the one to use "date".'
        )
    if found:
        return found[0]
    # Dates with a bad cell among them: reading the column will name it.
    return next((name for name, column in columns.items() if _starts_with_date(column)), None)


def _starts_with_date(column: Column) -> bool:
    first = column.take(slice(1))
    if str(first.cells[0]).strip().isdigit() and not role_of(column.name):
        return False
    try:
        return not np.isnat(dates.parse_dates(first, None).times[0]) and len(str(first.cells[0])) > 7
    except InputError as error:
        return isinstance(error, dates.AmbiguousDates)


def _from_parts(
    columns: dict[str, Column], roles: dict[str, str], numbers: Callable[[str], np.ndarray]
) -> tuple[TimeOfDay, list[str]]:
    if "month" in roles and ("day" in roles or "doy" not in roles):
        used = [roles[role] for role in ("year", "month", "day") if role in roles]
    else:
        used = [roles["year"], roles.get("doy") or roles["day"]]
    parts = []
    for name in used:
        column = columns[name]
        if name == roles.get("month") and str(column.cells[0]).strip()[:1].isalpha():
            parts.append(
                np.array([dates.MONTHS.get(plain(str(c)).strip(" ."), 0) for c in column.cells], float)
            )
        else:
            parts.append(numbers(name))
    given = ~np.isnan(parts).any(axis=0)
    whole = np.where(given, parts, 1).clip(-1, 10_000).astype(np.int64)
    year = np.where(whole[0] < 100, dates.full_year(whole[0]), whole[0])
    if used[1] == roles.get("month"):
        days = dates.from_parts(year, whole[1], whole[2] if len(used) == 3 else np.ones_like(year))
    else:
        days = dates.from_day_of_year(year, whole[1])
    if (bad := given & (np.isnat(days) | (whole != parts).any(axis=0) | (whole[0] < 0))).any():
        row, first = bad.argmax(), columns[used[0]]
        cells = ", ".join(f"{name} {columns[name].cells[row]}" for name in used)
        raise InputError(f"{first.source}: line {first.lines[row]}: {cells} is not a date. Correct it.")
    times = np.where(given, days, np.datetime64("NaT", "D")).astype("datetime64[s]")
    return TimeOfDay(times, np.full(len(times), np.nan)), used
