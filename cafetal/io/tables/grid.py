"""Split a text file into rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import repeat

import numpy as np

from cafetal.errors import InputError
from cafetal.io.tables.cells import Row
from cafetal.io.tables.dssat import DailyRows, daily_header
from cafetal.io.tables.header import Given, Header, locate_header, sample_size
from cafetal.io.tables.spaced import SpacedRows, spaced_cells
from cafetal.io.text import composed

SPACES, ONE_COLUMN, WORKBOOK = " ", "\x1f", ""
# In order of preference: a file with semicolons or tabs may hold commas too, but seldom the reverse.
_SEPARATORS = ("\t", ";", "|", ",", SPACES, ONE_COLUMN)


@dataclass(frozen=True)
class Grid:
    """Ragged rows in one flat array, since a million small lists would be slow."""

    cells: np.ndarray
    starts: np.ndarray
    widths: np.ndarray
    lines: np.ndarray
    separator: str
    header: Header
    quoted_as_r: bool = False  # names and each row's first cell are in quotes, but numbers are not
    unclear: dict[int, int] = field(default_factory=dict)  # column to a line whose values fit no name

    def row(self, i: int) -> list[str]:
        return [cell.strip() for cell in self.cells[self.starts[i] : self.starts[i] + self.widths[i]]]

    def column(self, j: int, rows: np.ndarray) -> np.ndarray:
        present = self.widths[rows] > j
        cells = self.cells[self.starts[rows] + j * present]
        cells[~present] = ""
        return cells

    def filled(self, j: int, rows: np.ndarray) -> bool:
        """Has any of these rows something in column `j`?"""
        return any(map(str.strip, self.column(j, rows[self.widths[rows] > j])))


def split_text(text: str, source: str, given: Given) -> Grid:
    lines = composed(text).split("\n")
    if given == Given() and (names := daily_header(lines)):
        daily = DailyRows(lines, names, source)
        return replace(gather(daily, SPACES, names), unclear=daily.unclear)
    separators: tuple[str, ...] = _SEPARATORS
    if declared := re.fullmatch(r'"?sep=(.)"?[,;]*', lines[0], re.I):  # Excel's hint
        separators, lines[0] = (declared[1],), ""
    if given.lines:  # a stray quote in a title must not swallow the header
        titles = slice(given.lines[0] - 1)
        lines[titles] = [line.replace('"', "") for line in lines[titles]]
    if csv.field_size_limit() < len(text):  # or a long note would pass for a quote left open
        csv.field_size_limit(min(len(text), 2**31 - 1))
    separator, header = _find_layout(lines, separators, source, given)
    if separator == ONE_COLUMN and lines[max(header.row, 0)].endswith((",", ";")):  # beside empty columns
        lines = [line.rstrip(",;") for line in lines]
    if separator == SPACES:
        spaced = SpacedRows(lines, header, source)
        grid = replace(gather(spaced, separator, header), unclear=spaced.unclear)
    elif '"' in text:
        grid = gather(_quoted_rows(lines, separator, source), separator, header)
    else:
        cells = np.array(separator.join(lines).split(separator), dtype=object)
        widths = np.fromiter(map(str.count, lines, repeat(separator)), np.int64, len(lines)) + 1
        numbers = np.arange(1, len(lines) + 1)
        return Grid(cells, np.cumsum(widths) - widths, widths, numbers, separator, header)
    return replace(grid, quoted_as_r=_quoted_as_r(lines, grid))


def gather(rows: Iterable[Row], separator: str, header: Header) -> Grid:
    cells, counts, lines = [], [], []
    for line, row in rows:
        cells += row
        counts.append(len(row))
        lines.append(line)
    widths = np.array(counts)
    starts = np.cumsum(widths) - widths
    return Grid(np.array(cells, dtype=object), starts, widths, np.array(lines), separator, header)


def no_table(source: str, given: Given) -> InputError:
    if given.names:
        return InputError(
            f"{source}: header has {len(given.names)} names, but the rows do not have as many values. "
            "Name every column, in order."
        )
    if given.lines:
        return InputError(
            f"{source}: header: line {given.lines[-1]} is not a row of names with values below it. "
            "Count the file's lines from 1."
        )
    return InputError(
        f"{source}: no table found. It needs a row of column names, then rows of values. If it has that row, "
        'give its line, as in header = 5. If not, name every column in order: header = ["...", "..."].'
    )


def _find_layout(
    lines: list[str], separators: tuple[str, ...], source: str, given: Given
) -> tuple[str, Header]:
    if not any(map(str.strip, lines)):
        raise InputError(f"{source}: the file is empty.")
    found, samples, top = {}, {}, lines[: sample_size(given)]
    for separator in separators:
        if separator == SPACES:
            sample = [(number, spaced_cells(line, len(given.names))) for number, line in enumerate(top, 1)]
        else:
            sample = list(_quoted_rows(top, separator, source, strict=False))
        samples[separator] = sample
        if header := locate_header(sample, 1 if separator == ONE_COLUMN else 2, given):
            found[separator] = header
    if found:
        best = max(header.support for header in found.values())
        return next((key, header) for key, header in found.items() if 2 * header.support >= best)
    for separator, sample in samples.items() if given == Given() else ():  # a table with no numbers at all
        filled = [(i, row) for i, (_, row) in enumerate(sample) if any(row)]
        even = len({len(row) for _, row in filled}) == 1 and len(filled[0][1]) > 1
        if (
            len(filled) > 1
            and (even or separator == ONE_COLUMN)
            and not re.search(r"\d", lines[filled[0][0]])
        ):
            return separator, Header(filled[0][0], filled[0][0] + 1)
    raise no_table(source, given)


def _quoted_rows(lines: list[str], separator: str, source: str, strict: bool = True) -> Iterator[Row]:
    # A stray quote in a comment must not swallow the lines after it.
    ended = ((line.replace('"', "") if line[:1] == "#" else line) + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    line = 1
    unclosed = False
    try:
        for row in reader:
            unclosed = reader.line_num == len(lines) and bool(row) and row[-1].endswith("\n")
            if unclosed:
                break
            yield line, row or [""]
            line = reader.line_num + 1
    except csv.Error:
        unclosed = True
    if unclosed and strict:
        raise InputError(f'{source}: line {line} opens a quote (") that is never closed. Close or remove it.')


def _quoted_as_r(lines: list[str], grid: Grid) -> bool:
    if grid.header.row < 0 or grid.header.first >= len(grid.lines):
        return False
    names, values = (lines[grid.lines[i] - 1] for i in (grid.header.row, grid.header.first))
    all_names = names.count('"') == 2 * grid.widths[grid.header.row]
    return all_names and values.startswith('"') and values.count('"') < 2 * grid.widths[grid.header.first]
