"""The one reader of tables: weather, members and observations."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from cafetal.errors import InputError, suggest
from cafetal.io.tables import numerals
from cafetal.io.tables.body import Body, cut_body, unique_name
from cafetal.io.tables.cells import MISSING_WORDS, Column, fold
from cafetal.io.tables.dates import AmbiguousDates, TimeOfDay, parse_dates
from cafetal.io.tables.grid import SPACES, split_text
from cafetal.io.tables.header import TEXT, Given, kind_of
from cafetal.io.tables.timestamps import find_clock, names_a_date
from cafetal.io.tables.workbook import SIGNATURES, cell_text, split_workbook
from cafetal.io.text import composed, decode, read_bytes

MISSING_CODES = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)


class Table:
    """Named columns, each parsed when asked for. Make one with `read_table`."""

    def __init__(
        self,
        source: str,
        body: Body,
        *,
        dates: str | None = None,
        decimal: str | None = None,
        missing: Sequence[str | float] = (),
        usual_decimal: str | None = ".",
    ) -> None:
        self.source = source
        self.names = list(body.columns)
        self.lines = body.lines
        self.units = body.units  # from a row of units under the header
        self.replaced = body.replaced  # the file's own names, where the user gave others
        self.unclear = body.unclear  # columns that cannot be read, with the line at fault
        self._short = body.short
        self.preamble = body.preamble
        self.notes = body.notes
        self._order, self._decimal, self._usual_decimal = dates, decimal, usual_decimal
        codes = [composed(str(code)).strip().lower() for code in missing]
        self._codes = [*MISSING_CODES, *pd.to_numeric([c.replace(",", ".") for c in codes], errors="coerce")]
        absent = MISSING_WORDS.union(codes)
        self._columns = {n: Column(source, n, cells, body.lines, absent) for n, cells in body.columns.items()}

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> str | None:
        """The column of this exact name, or else the one that differs only in case, accents or spacing.

        A name that is written over several rows also answers to its last part.
        """
        name = composed(name)
        if name in self._columns:
            return name
        alike = [known for known in self.names if fold(known) == fold(name)]
        alike = alike or [known for known, short in self._short.items() if short and short == name]
        if len(alike) > 1:
            raise InputError(
                f'{self.source}: "{name}" could be column {" or ".join(alike)}. Spell it exactly.'
            )
        return alike[0] if alike else None

    def column(self, name: str) -> Column:
        found = self.find(name)
        if found is None:
            raise InputError(f'{self.source}: no column "{name}". {suggest(name, self.names)}')
        if f"{found}#2" in self._columns:
            raise InputError(f'{self.source}: two columns are named "{found}". Rename or remove one.')
        self._require_clear(found)
        return self._columns[found]

    def _require_clear(self, name: str) -> None:
        if name in self.unclear:
            raise InputError(
                f"{self.source}: line {self.unclear[name]} has fewer values than columns, and they do not "
                f'line up with the names, so "{name}" cannot be told. Write NA where a value is missing.'
            )

    def is_numeric(self, name: str) -> bool:
        """Is every cell a number or missing, and some not missing?"""
        return numerals.is_numeric(self.column(name))

    def is_dates(self, name: str) -> bool:
        """Is every cell a date or missing? Bare numbers count only under a header such as "date"."""
        column = self._columns.get(name) or self.column(name)
        head = column.take(slice(50))
        if numerals.is_numeric(head) and not names_a_date(name):
            return False
        try:
            if len(self) > 50:  # labels are ruled out by their first rows
                self._parses_as_dates(head)
            return self._parses_as_dates(column)
        except InputError:
            return False

    def _parses_as_dates(self, column: Column) -> bool:
        try:
            return not np.isnat(parse_dates(column, self._order).times).all()
        except AmbiguousDates:
            return True

    def numbers(self, name: str) -> np.ndarray:
        """The column as float64, with NaN where a value is missing. "12.5%" gives 12.5."""
        column = self.column(name)
        if self._starts_with_words and not column.is_missing(column.cells[0]):
            # Listing a unit as a missing value would get past this line, and lose the unit.
            raise column.error(
                0,
                "is not a number, nor is anything on its line. If that line belongs to the header, give all "
                "the header's lines, as in header = [1, 2]. If not, correct it.",
            )
        values = numerals.parse_numbers(column, self._decimal, lambda: self._shown_decimal)
        values[np.isin(values, self._codes)] = np.nan
        return values

    def first_cells(self, name: str) -> list[str]:
        """The distinct cells among the first rows of the column of this exact name, as text."""
        return list(dict.fromkeys(map(str, self._columns[name].cells[:2000])))[:20]

    def has_percent_signs(self, name: str) -> bool:
        cells = self.column(name).cells
        return cells.dtype == object and "%" in "".join(cells)

    def dates(self, name: str) -> np.ndarray:
        """The column as datetime64[s] on the clock it was written in, with NaT where a date is missing."""
        return parse_dates(self.column(name), self._order).times

    def text(self, name: str) -> np.ndarray:
        """The column as `str` objects: in an array of fixed width, one long note would widen every row."""
        cells = self.column(name).cells
        if cells.dtype.kind == "M":
            return np.datetime_as_string(cells, unit="auto").astype(object)
        return np.array([str(cell).strip().replace("\xa0", " ") for cell in cells], dtype=object)

    def timestamps(self) -> np.ndarray | None:
        """Each row's time, from a date (and hour), a year, month (and day), or a year and day of year."""
        found = self.clock()
        return found[0].times if found else None

    def clock(self, chosen: dict[str, str] | None = None) -> tuple[TimeOfDay, list[str]] | None:
        """The timestamps, their zone and their columns. `chosen` names a part's column, as "date"."""
        named = {role: self.column(name).name for role, name in (chosen or {}).items()}
        found = find_clock(self._columns, self._order, self.numbers, self.is_dates, named)
        for name in found[1] if found else ():
            self._require_clear(name)
        return found

    @cached_property
    def _starts_with_words(self) -> bool:
        first = [column.cells[0] for column in self._columns.values()]
        if not all(isinstance(cell, str) for cell in first):
            return False
        return max(map(kind_of, first)) == TEXT and not any(
            numerals.marks_allowed(numerals.tidy(cell)) for cell in first
        )

    @cached_property
    def _shown_decimal(self) -> str | None:
        """The decimal mark that the table as a whole shows, for a column such as 1.234 that does not."""
        texts = [column.cells for column in self._columns.values() if column.cells.dtype == object]
        shown = set().union(*(numerals.marks_shown(pd.unique(cells[:20_000])) for cells in texts))
        if shown:
            return shown.pop() if len(shown) == 1 else None
        commas = any(
            "," in cell and numerals.marks_allowed(cell.strip()) for c in texts for cell in c[:20_000]
        )
        return None if commas else self._usual_decimal


def read_table(
    source: str | Path | pd.DataFrame,
    *,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    missing: Sequence[str | float] = (),
    header: int | Sequence[int] | Sequence[str] | None = None,
) -> Table:
    """Read delimited text, a workbook (xlsx, xls or ods) or a DataFrame.

    `dates` ("day-first" or "month-first"), `decimal` ("." or ","), `encoding` and `sheet` are needed only
    where the file is ambiguous. `missing` adds to the usual codes for no value. `header` is the line of the
    names (from 1), their lines if they take several, or a name for every column.
    """
    if dates not in (None, "day-first", "month-first"):
        raise InputError(f'dates = "{dates}" is not an order of dates. Use "day-first" or "month-first".')
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal = "{decimal}" is not a decimal mark. Use "." or ",".')
    if isinstance(missing, str | int | float):
        missing = [missing]
    given = Given.of(header)
    if isinstance(source, pd.DataFrame):
        if header is not None:
            raise InputError("header: a DataFrame has its own names. Rename its columns instead.")
        return Table("the DataFrame", frame_body(source), dates=dates, decimal=decimal, missing=missing)
    if not isinstance(source, str | Path):
        raise InputError(f"A table must be a file's path or a DataFrame, not {type(source).__name__}.")
    name, data = str(source), read_bytes(source)
    if data.startswith(SIGNATURES):
        grid = split_workbook(data, name, sheet, given)
    else:
        grid = split_text(decode(data, name, encoding), name, given)
    # Where commas or spaces separate the cells, nobody means 1.234 as a thousand and more.
    usual = "." if grid.separator in (",", SPACES) else None
    return Table(
        name, cut_body(grid, name), dates=dates, decimal=decimal, missing=missing, usual_decimal=usual
    )


def frame_body(frame: pd.DataFrame) -> Body:
    """A DataFrame's columns, and its index if that has a name or dates. Rows are numbered from 1."""
    if frame.empty:
        raise InputError("the DataFrame: it has no rows of values.")
    series = list(frame.items())
    for level, label in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if label is None and isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            label = "date"
        if label is not None and label not in frame.columns:
            series.insert(level, (label, index.to_series()))
    columns: dict[str, np.ndarray] = {}
    for label, values in series:
        if isinstance(values.dtype, pd.PeriodDtype):
            values = values.dt.to_timestamp()
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iufM":
            cells = values.to_numpy()
        else:
            objects = values.astype(object).where(values.notna(), None)
            cells = np.array([cell_text(value) for value in objects], dtype=object)
        columns[unique_name(composed(str(label)).strip(), columns)] = cells
    return Body(columns, np.arange(1, len(frame) + 1))
