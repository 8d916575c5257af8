"""Cells to dates and times of day.

Cells are grouped by shape ("00/00/0000"), so a pattern is matched once a shape rather than once a row.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cafetal.errors import InputError
from cafetal.io.tables.cells import Column, StoredNumber, first_few, plain

DAY = 86400
#: Two-digit years stand for the century that starts here: in most tables, and in DSSAT's.
CENTURY_STARTS = _USUAL_CENTURY, _DSSAT_CENTURY = 1950, 1936
_MONTH_NAMES = (
    "january enero janeiro",
    "february febrero fevereiro",
    "march marzo marco",
    "april abril",
    "may mayo maio",
    "june junio junho",
    "july julio julho",
    "august agosto",
    "september septiembre setiembre setembro",
    "october octubre outubro",
    "november noviembre novembro",
    "december diciembre dezembro",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
}
_ZONE = r"\s*(?P<zone>z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zh>00?):?(?P<zm>00)?)?"
_CLOCK = r"(?P<h>00?)[:h](?P<min>00)?(?::(?P<s>00)(?:[.,]0+)?)?\s*(?:(?P<half>[ap])\.?(?:\s?m\.?)?)?"
_WEEKDAY = r"(?:[a-z-]{3,13}\.?,?\s+)??"
_NAME, _GAP = r"(?P<name>[a-z]{3,10})\.?", r"(?:\s+del?\s+|[-/.,\s]*)"
_DATES = [
    re.compile(rf"'?{_WEEKDAY}{date}(?:(?:t|,?\s+|_){_CLOCK})?{_ZONE}")
    for date in (
        r"(?P<y>0000)[-/. ](?P<m>00?)[-/. ](?P<d>00?)",
        r"(?P<a>00?)[-/. ](?P<b>00?)[-/. ](?P<y>0000|00)",
        rf"(?P<d>00?)(?:st|nd|rd|th|o)?{_GAP}{_NAME}{_GAP}(?P<y>0000|00)",
        rf"{_NAME}{_GAP}(?P<d>00?)(?:st|nd|rd|th)?[-/,\s]+(?P<y>0000|00)",
        rf"(?P<y>0000){_GAP}{_NAME}{_GAP}(?P<d>00?)",
        r"(?P<y>0000)(?P<m>00)(?P<d>00)(?:[t :]?(?P<H>00)(?P<M>00)?(?P<S>00)?)?",
        r"(?P<y>0000)-?(?P<doy>000)",
        r"(?P<y>0000)[-/](?P<m>00?)",
        r"(?P<m>00?)[-/](?P<y>0000)",
        rf"{_NAME}{_GAP}(?P<y>0000)",
    )
]
_TIMES = [
    re.compile(time + _ZONE)
    for time in (_CLOCK, r"(?P<h>00?)(?:\.0)?\s*(?:(?P<half>[ap])\.?\s?m\.?)?", r"(?P<h>00?)(?P<min>00)")
]
_FIELDS = ("y", "m", "d", "a", "b", "doy", "h", "min", "s", "zh", "zm")
_COMPACT = {"H": "h", "M": "min", "S": "s"}
_LONGEST = 60
_NOT_A_DATE = "is not a date. Write dates as year-month-day: 2024-03-31."


@dataclass(frozen=True)
class TimeOfDay:
    """Times as written, and what the file says of their zone."""

    times: np.ndarray  # datetime64[s]
    offsets: np.ndarray  # seconds ahead of UTC; NaN where not stated
    ends_at_24: bool = False  # each day's last record is stamped 24:00


def parse_dates(column: Column, order: str | None) -> TimeOfDay:
    unknown = np.full(len(column.cells), np.nan)
    if column.cells.dtype.kind == "M":
        return TimeOfDay((column.cells + np.timedelta64(500, "ms")).astype("datetime64[s]"), unknown)
    if (serials := _serial_dates(column)) is not None:
        return TimeOfDay(serials, unknown)
    # In a workbook, cells that lost their date format may sit among those that kept it.
    stored = np.array([type(cell) is StoredNumber for cell in column.cells])
    if stored.any() and (serials := _serial_dates(column.take(stored))) is not None:
        column = replace(column, cells=column.cells.copy())
        column.cells[stored] = np.datetime_as_string(serials)
    fields, given = _read_fields(column, _DATES, _NOT_A_DATE)
    short_year = fields["y"] < 100
    year = np.where(short_year, full_year(fields["y"]), fields["y"])
    month, day = fields["m"], np.where(fields["d"] < 0, 1, fields["d"])
    if (unordered := fields["a"] >= 0).any():
        day_first = _is_day_first(column, fields, unordered, order)
        a, b = fields["a"], fields["b"]
        day, month = np.where(unordered, (a, b) if day_first else (b, a), (day, month))
    days = np.where(fields["doy"] >= 0, from_day_of_year(year, fields["doy"]), from_parts(year, month, day))
    if (bad := given & np.isnat(days)).any():
        reading = f" when read {order}" if order and unordered[bad.argmax()] else ""
        raise column.error(int(bad.argmax()), f"is not a day of the calendar{reading}. Correct it.")
    if not order and (unordered & short_year)[given].all() and given.any():
        _refuse_year_first(column, days[given], {key: value[given] for key, value in fields.items()})
    seconds = _seconds(column, fields)
    times = days.astype("datetime64[s]") + seconds.astype("timedelta64[s]")
    return TimeOfDay(np.where(given, times, np.datetime64("NaT", "s")), fields["offset"], ends_at_24(seconds))


def parse_times(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Seconds since midnight (NaN if missing) and offsets from UTC, from 13, 13:00, 1 pm or 1300 UTC."""
    fields, given = _read_fields(column, _TIMES, "is not a time of day. Write times as 13:00.")
    if (fields["min"] >= 0).any():  # among 100 and 2300, 30 is half past midnight
        bare = np.array([str(cell).strip().isdigit() for cell in column.cells]) & (fields["min"] < 0)
        if any(re.fullmatch(r"\s*\d{3,4}\s*", str(cell)) for cell in pd.unique(column.cells)):
            fields["min"], fields["h"] = np.where(bare, (fields["h"], 0 * bare), (fields["min"], fields["h"]))
    return np.where(given, _seconds(column, fields), np.nan), fields["offset"]


def ends_at_24(seconds: np.ndarray) -> bool:
    return bool((seconds == DAY).any() and not (seconds == 0).any())


def full_year(year: np.ndarray, start: int = _USUAL_CENTURY) -> np.ndarray:
    return year + np.where(year < start % 100, 2000, 1900)


def from_parts(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Dates, with NaT for those that the calendar lacks."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    return np.where(real, days, np.datetime64("NaT", "D"))


def from_day_of_year(year: np.ndarray, day: np.ndarray) -> np.ndarray:
    years = (year - 1970).astype("datetime64[Y]")
    days = years.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    return np.where(days.astype("datetime64[Y]") == years, days, np.datetime64("NaT", "D"))


def _shapes(cells: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each shape, in order of appearance, with its rows and their digits."""
    width = min(max(map(len, map(str, cells)), default=1), _LONGEST) or 1
    points = cells.astype(f"U{width}").view(np.uint32).reshape(len(cells), width)
    digits = (points - 48).astype(np.uint8)
    points[(points >= 48) & (points <= 57)] = 48
    codes, shapes = pd.factorize(points.view(f"U{width}").ravel().astype(object))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for shape, rows in zip(shapes, groups, strict=True):
        yield shape, rows, digits[rows]


def _read_fields(
    column: Column, patterns: list[re.Pattern[str]], problem: str
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each row's year, month and so on (-1 where absent), and which rows are not missing."""
    size = len(column.cells)
    fields: dict[str, np.ndarray] = {key: np.full(size, -1) for key in _FIELDS}
    fields["offset"] = np.full(size, np.nan)
    given = np.ones(size, bool)
    for shape, rows, digits in _shapes(column.cells):
        if all(column.is_missing(str(cell)) for cell in column.cells[rows]):
            given[rows] = False
            continue
        text = "".join((plain(char) or " ")[0] for char in shape.rstrip()).replace("−", "-")
        start = len(text) - len(text.lstrip())
        matches = (pattern.fullmatch(text, start) for pattern in patterns)
        match = next((m for m in matches if m and m.groupdict().get("name", "may") in MONTHS), None)
        if not match:
            raise column.error(rows[0], problem)
        found = {key: value for key, value in match.groupdict().items() if value}
        for key, value in found.items():
            if value[0] == "0":
                place_values = 10 ** np.arange(len(value))[::-1]
                fields[_COMPACT.get(key, key)][rows] = digits[:, slice(*match.span(key))] @ place_values
        if "name" in found:
            fields["m"][rows] = MONTHS[found["name"]]
        if "half" in found:
            fields["h"][rows] = fields["h"][rows] % 12 + 12 * (found["half"] == "p")
        if "zone" in found or "sign" in found:
            ahead = 3600 * fields["zh"][rows].clip(0) + 60 * fields["zm"][rows].clip(0)
            fields["offset"][rows] = -ahead if found.get("sign") == "-" else ahead
    return fields, given


def _seconds(column: Column, fields: dict[str, np.ndarray]) -> np.ndarray:
    hour, minute, second = (fields[key].clip(0) for key in ("h", "min", "s"))
    seconds = 3600 * hour + 60 * minute + second
    if (bad := (seconds > DAY) | (minute > 59) | (second > 60)).any():
        raise column.error(int(bad.argmax()), "is not a time between 00:00 and 24:00. Correct it.")
    return seconds


def _is_day_first(column: Column, fields: dict[str, np.ndarray], rows: np.ndarray, order: str | None) -> bool:
    if order:
        return order == "day-first"
    day_first, month_first = fields["a"] > 12, fields["b"] > 12
    if day_first.any() and (month_first & ~day_first).any():
        other = (month_first & ~day_first).argmax()
        raise column.error(
            int(day_first.argmax()),
            f'has the day first, but "{column.cells[other]}" on line {column.lines[other]} has the month '
            "first. Write all dates one way, best as year-month-day.",
        )
    unclear = rows & (fields["a"] != fields["b"])
    if not day_first.any() and not month_first.any() and unclear.any():
        raise AmbiguousDates(
            f'{column.source}: column "{column.name}": dates such as "{column.cells[unclear.argmax()]}" '
            f"could be day-first or month-first (lines {first_few(column.lines[unclear])}). "
            'Set dates = "day-first" or dates = "month-first".'
        )
    return bool(day_first.any())


class AmbiguousDates(InputError):
    """The cells are dates, but which ones is for the user to say."""


def _refuse_year_first(column: Column, days: np.ndarray, fields: dict[str, np.ndarray]) -> None:
    """24-03-01, 24-03-02, ... are more likely days in 2024 than 24 March of successive years."""
    other = from_parts(full_year(fields["a"]), fields["b"], fields["y"])
    if not np.isnat(other).any() and np.ptp(other) < np.ptp(days):
        raise AmbiguousDates(
            f'{column.source}: column "{column.name}": dates such as "{column.cells[0]}" (line '
            f"{column.lines[0]}) may start with the year. Write years in four digits or, if the year comes "
            'last, set dates = "day-first" or dates = "month-first".'
        )


def _serial_dates(column: Column) -> np.ndarray | None:
    """Five-digit dates: Excel's count of days, or DSSAT's two-digit year and day of year."""
    texts = []
    for cell in map(str, column.cells):
        if not (found := re.fullmatch(r"\s*(\d{5}(?:[.,]\d+)?)\s*", cell)) and not column.is_missing(cell):
            return None
        texts.append(found[1].replace(",", ".") if found else "nan")
    numbers = np.array(texts, dtype=object).astype(np.float64)
    given = ~np.isnan(numbers)
    whole = np.where(given, numbers, 1).astype(np.int64)
    century = _DSSAT_CENTURY if column.name.startswith("@") else _USUAL_CENTURY
    yyddd = from_day_of_year(full_year(whole // 1000, century), whole % 1000)
    marked = column.name.startswith("@") or "ddd" in column.name.lower()
    if marked and np.isnat(yyddd).any():
        raise column.error(int(np.isnat(yyddd).argmax()), "is not a year and a day of that year (YYDDD).")
    fits = given.any() and not np.isnat(yyddd).any() and (whole == numbers)[given].all()
    if marked or fits and ((numbers < 10000) | (numbers > 73050)).any():  # Excel's 1927 and 2100
        times = yyddd.astype("datetime64[s]")
    elif fits and not ((whole > 32000) & (whole < 55000))[given].all():  # as YYDDD, years with no records
        raise column.error(
            int(given.argmax()),
            'could be an Excel date or a year and day of year. Name the column "YYDDD" if it is the '
            "second; otherwise format it as dates.",
        )
    else:
        seconds = np.rint(np.where(given, numbers, 0) * 1440) * 60
        times = np.datetime64("1899-12-30", "s") + seconds.astype("timedelta64[s]")
    return np.where(given, times, np.datetime64("NaT", "s"))
