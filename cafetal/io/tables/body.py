"""Cut a grid down to named columns: no titles, empty rows, comments, repeated headers or footers."""

import re
from dataclasses import dataclass, field

import numpy as np

from cafetal.errors import InputError
from cafetal.io.tables.cells import plain
from cafetal.io.tables.grid import SPACES, WORKBOOK, Grid
from cafetal.io.tables.header import BLANK, NUMBER, TEXT, is_comment, kind_of
from cafetal.io.tables.naming import NAME_THEM, STATISTIC, read_headings
from cafetal.io.text import composed

MAX_EMPTY_CELLS = 50_000_000
_FLAG = re.compile(r"(?<=[\d.])[A-Za-z]$")
_TOTAL = re.compile(r"(grand )?(total(es|s)?|totais|suma?|soma)( general| geral)?:?")


@dataclass(frozen=True)
class Body:
    columns: dict[str, np.ndarray]
    lines: np.ndarray
    units: dict[str, str] = field(default_factory=dict)
    preamble: str = ""
    notes: tuple[str, ...] = ()
    replaced: dict[str, str] = field(default_factory=dict)  # the file's own names, by the user's
    unclear: dict[str, int] = field(default_factory=dict)  # a line whose values line up with no name
    short: dict[str, str] = field(default_factory=dict)  # the last part of a name that takes several rows


def cut_body(grid: Grid, source: str) -> Body:
    rows, notes = _value_rows(grid)
    if not len(rows):
        raise InputError(f"{source}: there are column names but no rows of values.")
    headings, matching = read_headings(grid, rows, source)
    if grid.separator != WORKBOOK or grid.header.names:
        _refuse_ragged(grid, rows, len(headings), source)

    columns: dict[str, np.ndarray] = {}
    units, replaced, unclear, short = {}, {}, {}, {}
    used = [j for j, heading in enumerate(headings) if heading.name or grid.filled(j, rows)]
    if len(used) * len(rows) > max(MAX_EMPTY_CELLS, 4 * len(grid.cells)):
        raise InputError(
            f"{source}: {len(used):,} columns by {len(rows):,} rows is over {MAX_EMPTY_CELLS:,} cells, "
            "nearly all empty. Remove the columns that are not needed."
        )
    for j in used:
        name, values = headings[j].name, grid.column(j, rows)
        if headings[0].name.startswith("@"):  # DSSAT glues a letter to a value to flag it as estimated
            values = np.array([_FLAG.sub("", cell) for cell in values], dtype=object)
        name = " ".join((name.lstrip("#") if j == 0 and len(name) > 1 else name).split()) or f"column_{j + 1}"
        name = composed(name)  # it may be the user's
        if name in columns and np.array_equal(columns[name], values):
            continue
        name = unique_name(name, columns)
        columns[name], units[name], replaced[name] = values, headings[j].unit, headings[j].replaced
        short[name] = headings[j].short
        if j in grid.unclear:
            unclear[name] = grid.unclear[j]
    preamble = "\n".join(" ".join(grid.row(i)) for i in range(grid.header.row))
    return Body(columns, grid.lines[rows], units, preamble, (*matching, *notes), replaced, unclear, short)


def _value_rows(grid: Grid) -> tuple[np.ndarray, list[str]]:
    """The rows that are records, and a note on each footer."""
    header = grid.header
    names = grid.row(header.row) if header.row >= 0 else list(header.names)
    repeats = [names, *(grid.row(i) for i in (*header.above, *range(header.row + 1, header.first)))]
    rows = np.arange(header.first, len(grid.starts))
    keep = np.ones(len(rows), bool)
    # Only a row that does not start with a digit can be anything but data.
    initials = grid.column(0, rows).astype("U1")
    suspect = ~np.char.isdigit(initials)
    for j in (j for j, kind in enumerate(header.kinds) if j and kind >= NUMBER):
        suspect[suspect] = ~np.char.isdigit(grid.column(j, rows[suspect]).astype("U1"))
    suspect |= np.isin(initials, ["#", "!"])
    for k in np.flatnonzero(suspect):
        cells = grid.row(rows[k])
        whole = len(cells) == len(names) or grid.separator == WORKBOOK
        values = whole and grid.separator != SPACES and max(map(kind_of, cells)) >= NUMBER
        empty = not any(cells) or all(re.fullmatch(r"[-=_]{4,}|", cell) for cell in cells)
        keep[k] = not (empty or cells in repeats or is_comment(cells) and not values)
    rows = rows[keep]
    if len(rows) > 1 and len(names) > 1 and set(grid.row(rows[0])) <= {"", "-"}:  # a row of units, all "-"
        rows = rows[1:]
    notes = []
    while len(rows) > 1 and _is_footer(grid.row(rows[-1]), header.kinds, grid.separator):
        notes.append(f'Line {grid.lines[rows[-1]]} ("{grid.row(rows[-1])[0][:30]}") was skipped as a footer.')
        rows = rows[:-1]
    return rows, notes


def _refuse_ragged(grid: Grid, rows: np.ndarray, names: int, source: str) -> None:
    wide, header = rows, grid.header
    for j in range(names, grid.widths[rows].max()):
        wide = wide[grid.widths[wide] > j]
        if extra := [i for i, cell in zip(wide, grid.column(j, wide), strict=True) if cell.strip()]:
            namer = "header" if header.names else f"line {grid.lines[header.row]}"
            comma = "Is a comma used as a decimal mark, or inside a name? Put such values in quotes. If not,"
            raise InputError(
                f"{source}: line {grid.lines[extra[0]]} has {grid.widths[extra[0]]} values, but {namer} "
                f"names {names} columns. {comma if grid.separator == ',' else 'Remove the extra value, or'} "
                + NAME_THEM
            )
    last, widths = rows[-1], grid.widths[rows]
    ends_file = last == len(grid.starts) - 1 and grid.separator != WORKBOOK
    if ends_file and len(rows) > 1 and widths[-1] < min(widths[:-1].min(), names):
        raise InputError(
            f"{source}: line {grid.lines[last]} stops after {widths[-1]} of {names} values. "
            "The file seems to be cut short: export it again, or remove that line."
        )


def unique_name(name: str, taken: dict[str, np.ndarray]) -> str:
    """A repeated name becomes "name#2". Asking for the plain name is then refused."""
    count = 1
    while (label := name if count == 1 else f"{name}#{count}") in taken:
        count += 1
    return label


def _is_footer(cells: list[str], kinds: tuple[int, ...], separator: str) -> bool:
    """Is this last row a total or a note, rather than a record?"""
    if len(kinds) < 2 or kind_of(cells[0]) != TEXT:
        return False
    if _TOTAL.fullmatch(plain(cells[0])):
        return True
    has_values = any(kind_of(cell) >= NUMBER for cell in cells[1:])
    if kinds[0] in (TEXT, BLANK):
        return not has_values and (len(cells) == 1 and separator != WORKBOOK or ":" in cells[0])
    return bool(STATISTIC.fullmatch(plain(cells[0]))) if has_values else not cells[0][0].isdigit()
