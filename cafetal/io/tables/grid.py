"""Split a text file or a workbook into rows of cells."""

import csv
import datetime
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, repeat

import numpy as np

from cafetal.errors import InputError, suggest
from cafetal.io.tables.cells import StoredNumber
from cafetal.io.tables.header import Header, find_header

SAMPLE_ROWS = 300
SPACES, ONE_COLUMN, WORKBOOK = " ", "\x1f", ""
# In order of preference: a file with semicolons or tabs may hold commas too, but seldom the reverse.
_SEPARATORS = ("\t", ";", "|", ",", SPACES, ONE_COLUMN)
_SPACED_CELL = re.compile(r'"[^"]*"|\S+[-/]\d+ \d\d?:\d\d\S*|\S+')

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Grid:
    """Ragged rows in one flat array, since a million small lists would be slow."""

    cells: np.ndarray
    widths: np.ndarray
    lines: np.ndarray
    separator: str
    header: Header


def split_text(text: str, source: str) -> Grid:
    lines = text.split("\n")
    separators: tuple[str, ...] = _SEPARATORS
    if declared := re.fullmatch(r'"?sep=(.)"?[,;]*', lines[0], re.I):  # Excel's hint
        separators, lines[0] = (declared[1],), ""
    separator, header = _find_layout(lines, separators, source)
    if separator == ONE_COLUMN and lines[header.row].endswith((",", ";")):  # beside empty columns
        lines = [line.rstrip(",;") for line in lines]
    if separator == SPACES:
        rows = _align(lines, header.row, source)
    elif '"' in text:
        rows = _quoted_rows(lines, separator, source)
    else:
        cells = np.array(separator.join(lines).split(separator), dtype=object)
        widths = np.fromiter(map(str.count, lines, repeat(separator)), np.int64, len(lines)) + 1
        return Grid(cells, widths, np.arange(1, len(lines) + 1), separator, header)
    return _gather(rows, separator, header)


def split_workbook(data: bytes, source: str, sheet: str | int | None) -> Grid:
    """The named sheet (or numbered, from 1), or else the only visible one that holds a table."""
    sheets = _load_sheets(data, source, sheet)
    headers = {name: _sheet_header(rows) for name, rows in sheets.items()}
    tables = {name: header for name, header in headers.items() if header}
    if len(tables) > 1:  # a sheet of notes may have a number or two
        tables = {name: found for name, found in tables.items() if found.support > 1} or tables
    if not tables:
        raise _no_table(source)
    if len(tables) > 1:
        raise InputError(
            f"{source}: several sheets hold tables ({', '.join(tables)}). "
            f'Set sheet = "{next(iter(tables))}", or another.'
        )
    name, header = tables.popitem()
    return _gather(enumerate(sheets[name], 1), WORKBOOK, header)


def cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return StoredNumber(value)
    if isinstance(value, datetime.datetime):
        value += datetime.timedelta(milliseconds=500)  # Excel keeps 01:00 as 00:59:59.999
        return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return str(value)


def _sheet_header(rows: list[list[str]]) -> Header | None:
    return find_header(rows[:SAMPLE_ROWS], 2) or find_header(rows[:SAMPLE_ROWS], 1)


def _load_sheets(data: bytes, source: str, sheet: str | int | None) -> dict[str, list[list[str]]]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for number, page in enumerate(book.worksheets, 1):
                if sheet in (page.title, number) or sheet is None and page.sheet_state == "visible":
                    page.reset_dimensions()  # some writers record the wrong size
                    rows = page.iter_rows(values_only=True)
                    sheets[page.title] = [[cell_text(value) for value in row] or [""] for row in rows]
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(f"{source}: not a readable workbook ({error}). Save it as .xlsx or CSV.") from None
    if not sheets and sheet is not None:
        raise InputError(f'{source}: no sheet "{sheet}". {suggest(str(sheet), book.sheetnames)}')
    for cells in sheets.values():
        width = max(map(len, cells), default=0)
        for row in cells:
            row += [""] * (width - len(row))
    return sheets


def _no_table(source: str) -> InputError:
    return InputError(f"{source}: no table found. It needs a row of column names, then rows of values.")


def _find_layout(lines: list[str], separators: tuple[str, ...], source: str) -> tuple[str, Header]:
    if not any(map(str.strip, lines)):
        raise InputError(f"{source}: the file is empty.")
    found, samples = {}, {}
    for separator in separators:
        if separator == SPACES:
            sample = [_spaced_cells(line) for line in lines[:SAMPLE_ROWS]]
        else:
            rows = _quoted_rows(lines[:SAMPLE_ROWS], separator, source, strict=False)
            sample = [row for _, row in islice(rows, SAMPLE_ROWS)]
        samples[separator] = sample
        if header := find_header(sample, 1 if separator == ONE_COLUMN else 2):
            found[separator] = header
    if found:
        best = max(header.support for header in found.values())
        return next((key, header) for key, header in found.items() if 2 * header.support >= best)
    for separator, sample in samples.items():  # a table with no numbers at all
        filled = [(i, row) for i, row in enumerate(sample) if any(row)]
        even = len({len(row) for _, row in filled}) == 1 and len(filled[0][1]) > 1
        if (
            len(filled) > 1
            and (even or separator == ONE_COLUMN)
            and not re.search(r"\d", lines[filled[0][0]])
        ):
            return separator, Header(filled[0][0], None, (), 0)
    raise _no_table(source)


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


def _spaced_cells(line: str) -> list[str]:
    cells = (
        [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
        if ":" in line or '"' in line
        else line.split()
    )
    if len(cells) > 1 and cells[0] in ("#", "@"):
        cells[:2] = [cells[0] + cells[1]]
    return cells or [""]


def _align(lines: list[str], header_row: int, source: str) -> Iterator[Row]:
    """Rows split at spaces. A short row's values go under the names that they line up with."""
    width = len(_spaced_cells(lines[header_row]))
    spans = [found.span() for found in _SPACED_CELL.finditer(lines[header_row])][-width:]
    for number, line in enumerate(lines, 1):
        cells = _spaced_cells(line)
        if number > header_row + 1 and len(cells) < width and re.match(r"\s*[-\d]*\d", line):
            placed = [""] * width
            for cell in _SPACED_CELL.finditer(line):
                under = [
                    j for j, (start, end) in enumerate(spans) if cell.start() < end and cell.end() > start
                ]
                if len(under) != 1 or placed[under[0]]:
                    raise InputError(
                        f"{source}: line {number} has {len(cells)} values for {width} columns. "
                        "Write NA where a value is missing."
                    )
                placed[under[0]] = cell[0]
            cells = placed
        yield number, cells


def _gather(rows: Iterable[Row], separator: str, header: Header) -> Grid:
    cells, widths, lines = [], [], []
    for line, row in rows:
        cells += row
        widths.append(len(row))
        lines.append(line)
    return Grid(np.array(cells, dtype=object), np.array(widths), np.array(lines), separator, header)
