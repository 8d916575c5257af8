"""Cut a grid down to named columns: no titles, empty rows, comments, repeated headers or footers."""

import re
from dataclasses import dataclass, field

import numpy as np

from cafetal.errors import InputError
from cafetal.io.tables.cells import plain
from cafetal.io.tables.grid import SPACES, Grid
from cafetal.io.tables.header import BLANK, NUMBER, TEXT, is_comment, kind_of

_FLAG = re.compile(r"(?<=[\d.])[A-Za-z]$")
_STATISTIC = re.compile(r"(mean|average|avg|promedio|media|m(in|ax)(imum|im[oa])?)s?[.:]?")
_TOTAL = re.compile(r"(grand )?(total(es|s)?|totais|suma?|soma)( general| geral)?:?")


@dataclass(frozen=True)
class Body:
    columns: dict[str, np.ndarray]
    lines: np.ndarray
    units: dict[str, str] = field(default_factory=dict)
    preamble: str = ""
    notes: tuple[str, ...] = ()


def cut_body(grid: Grid, source: str) -> Body:
    starts = np.cumsum(grid.widths) - grid.widths
    header = grid.header

    def row(i: int) -> list[str]:
        return [cell.strip() for cell in grid.cells[starts[i] : starts[i] + grid.widths[i]]]

    def column(j: int, rows: np.ndarray) -> np.ndarray:
        present = grid.widths[rows] > j
        cells = grid.cells[starts[rows] + j * present]
        cells[~present] = ""
        return cells

    names = row(header.row)
    rows = np.arange(max(header.row, header.units_row or 0) + 1, len(starts))
    keep = np.ones(len(rows), bool)
    # Only a row that does not start with a digit can be anything but data.
    suspect = ~np.char.isdigit(column(0, rows).astype("U1"))
    for j in (j for j, kind in enumerate(header.kinds) if j and kind >= NUMBER):
        suspect[suspect] = ~np.char.isdigit(column(j, rows[suspect]).astype("U1"))
    suspect |= np.isin(column(0, rows).astype("U1"), ["#", "!"])
    for k in np.flatnonzero(suspect):
        cells = row(rows[k])
        values = len(cells) == len(names) and grid.separator != SPACES and max(map(kind_of, cells)) >= NUMBER
        empty = not any(cells) or all(re.fullmatch(r"[-=_]{4,}|", cell) for cell in cells)
        keep[k] = not (empty or cells == names or is_comment(cells) and not values)
    rows = rows[keep]
    if len(rows) > 1 and len(names) > 1 and set(row(rows[0])) <= {"", "-"}:  # a row of units, all "-"
        rows = rows[1:]

    notes = []
    while len(rows) > 1 and _is_footer(row(rows[-1]), header.kinds):
        notes.append(f'Line {grid.lines[rows[-1]]} ("{row(rows[-1])[0][:30]}") was skipped as a footer.')
        rows = rows[:-1]
    if not len(rows):
        raise InputError(f"{source}: there are column names but no rows of values.")

    for j in range(len(names), grid.widths[rows].max()):
        wide = rows[grid.widths[rows] > j]
        if extra := [i for i, cell in zip(wide, column(j, wide), strict=True) if cell.strip()]:
            hint = " Is a comma used as a decimal mark, or inside a name? Put such values in quotes."
            raise InputError(
                f"{source}: line {grid.lines[extra[0]]} has {grid.widths[extra[0]]} values, but line "
                f"{grid.lines[header.row]} names {len(names)} columns."
                + (hint if grid.separator == "," else " Name every column, or remove the extra value.")
            )
    last, widths = rows[-1], grid.widths[rows]
    if last == len(starts) - 1 and len(rows) > 1 and widths[-1] < min(widths[:-1].min(), len(names)):
        raise InputError(
            f"{source}: line {grid.lines[last]} stops after {widths[-1]} of {len(names)} values. "
            "The file seems to be cut short: export it again, or remove that line."
        )

    columns: dict[str, np.ndarray] = {}
    units: dict[str, str] = {}
    unit_cells = row(header.units_row) if header.units_row else []
    for j, name in enumerate(names):
        values_below = column(j, rows)
        if names[0].startswith("@"):  # DSSAT glues a letter to a value to flag it as estimated
            values_below = np.array([_FLAG.sub("", cell) for cell in values_below], dtype=object)
        if not name and not any(map(str.strip, values_below)):
            continue
        name = " ".join((name.lstrip("#") if j == 0 and len(name) > 1 else name).split()) or f"column_{j + 1}"
        if name in columns and np.array_equal(columns[name], values_below):
            continue
        name = unique_name(name, columns)
        columns[name] = values_below
        if j < len(unit_cells):
            units[name] = unit_cells[j]
    preamble = "\n".join(" ".join(row(i)) for i in range(header.row))
    return Body(columns, grid.lines[rows], units, preamble, tuple(notes))


def unique_name(name: str, taken: dict[str, np.ndarray]) -> str:
    """A repeated name becomes "name#2". Asking for the plain name is then refused."""
    count = 1
    while (label := name if count == 1 else f"{name}#{count}") in taken:
        count += 1
    return label


def _is_footer(cells: list[str], kinds: tuple[int, ...]) -> bool:
    """Is this last row a total or a note, rather than a record?"""
    if len(kinds) < 2 or kind_of(cells[0]) != TEXT:
        return False
    if _TOTAL.fullmatch(plain(cells[0])):
        return True
    has_values = any(kind_of(cell) >= NUMBER for cell in cells[1:])
    if kinds[0] in (TEXT, BLANK):
        return not has_values and (len(cells) == 1 or ":" in cells[0])
    return bool(_STATISTIC.fullmatch(plain(cells[0]))) if has_values else not cells[0][0].isdigit()
