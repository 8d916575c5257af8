"""Find a table's header among the titles, station notes and units above its data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Integral

from cafetal.errors import InputError
from cafetal.io.tables.cells import MISSING_WORDS, Row

BLANK, TEXT, NUMBER, DATE = range(4)
_SAMPLE_ROWS = 300

_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'\xa0\u202f]*(?:[eE][-+]?\d+|[A-Za-z]|\s?%|\s?[°º][CF])?")
_DATE = re.compile(
    r"(?:\w+\.?,? )?(?:\d{1,4}(?:[-/.]\d\d?[-/.]|[-/ ](?:de )?[^\W\d]{3,10}\.?[-/ ](?:de )?)\d{1,4}"
    r"|[^\W\d]{3,10}\.? \d\d?,? \d{4}|\d{4}-\d\d|\d\d?:\d\d)(?:[T :][\d:.+\-−Z ]*[aApPmM. UTC]*|[aApP][mM]?)?"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[°º] ?[cf]?|deg(?:rees?)?[ _]?[cfk]?|[cfk%]|mm|cm|m|in|inch(?:es)?|[hk]pa|mb"
    r"|hours?|h|days?|celsius|fahrenheit|kelvin|ts|rn|\w{1,4}/[\w/^²]{1,8}|[ymda]{2,4}[-/][ymda/-]+|hh:mm",
    re.I,
)


#: How a Campbell logger made each column. It writes these in a row under the units.
_PROCESSING = re.compile(r"|Smp|Avg|Tot|Max|Min|TMx|TMn|Std|SMM|Med|Cov|Hst|WVc|ETsz|Rso|ETXs")


@dataclass(frozen=True)
class Given:
    """What the user says of the header: the lines that it is on, or the columns' names."""

    lines: tuple[int, ...] = ()
    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, header: int | Sequence[int] | Sequence[str] | None) -> "Given":
        if header is None:
            return cls()
        items = list(header) if isinstance(header, list | tuple | range) else [header]
        names = tuple(item.strip() for item in items if isinstance(item, str))
        lines = [int(item) for item in items if isinstance(item, Integral) and not isinstance(item, bool)]
        if any(names) and len(names) == len(items) and not isinstance(header, str):
            return cls(names=names)
        if lines and len(lines) == len(items) and min(lines) > 0:
            return cls(lines=tuple(sorted(set(lines))))
        raise InputError(
            f"header = {header!r} is neither a line nor a list of names. Give the line of the names, counted "
            'from 1 (3, or [3, 4] for two lines), or every column\'s name: ["date", "rain"].'
        )


@dataclass(frozen=True)
class Header:
    row: int  # of the names, or -1 if the file has none
    first: int  # the first row that may hold values
    units_row: int | None = None
    kinds: tuple[int, ...] = ()  # what each column mostly holds
    support: int = 0  # how many rows below agree with it
    above: tuple[int, ...] = ()  # rows that may hold the first words of the names
    surely_split: bool = False  # those above do hold them
    names: tuple[str, ...] = ()  # the user's own


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> int:
    cell = cell.strip()
    if cell.lower() in MISSING_WORDS or not cell.strip("-=_"):
        return BLANK
    if len(cell) > 50:
        return TEXT
    if _DATE.fullmatch(cell):
        return DATE
    return NUMBER if _NUMBER.fullmatch(cell) else TEXT


def is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].lstrip().startswith(("#", "!", "//")) and kind_of(row[0]) != BLANK


def sample_size(given: Given) -> int:
    """How many of a file's first rows `locate_header` needs."""
    return max(given.lines, default=0) + _SAMPLE_ROWS


def locate_header(sample: list[Row], least: int, given: Given) -> Header | None:
    """The header, if the rows as they are split here have one of at least `least` names."""
    rows = [cells for _, cells in sample]
    if given.names:
        return _header_for_names(rows, given.names) if len(given.names) >= least else None
    if not given.lines:
        return _find_header(rows, least)
    chosen = [i for i, (line, cells) in enumerate(sample) if line in given.lines and any(cells)]
    if len(chosen) < len(given.lines) or max(len(rows[i]) for i in chosen) < least:
        return None
    return _header_on_rows(rows, chosen, least)


def _header_on_rows(rows: list[list[str]], chosen: list[int], least: int) -> Header:
    last = chosen[-1]
    units = next((i for i in chosen[1:] if _is_units(rows[i])), None)
    if units is None and last + 1 < len(rows) and _is_units(rows[last + 1]):
        units = last + 1
    *above, row = (i for i in chosen if units is None or i < units)
    first = max(last + 1, _first_below(rows, row, units))
    below = ([kind_of(cell) for cell in cells] for cells in rows[first:])
    data = [kinds for kinds in below if len(kinds) >= least and max(kinds) >= NUMBER]
    usual = _usual_kinds(data) if data else ()
    return Header(row, first, units, usual, len(data), tuple(above), surely_split=True)


def _header_for_names(rows: list[list[str]], names: tuple[str, ...]) -> Header | None:
    """The values start below the file's own header or else at the first row that is like the rest."""
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    data = [
        i
        for i, row in enumerate(kinds)
        if len(row) >= len(names) and max(row) >= NUMBER and not any(row[len(names) :])
    ]
    if not data:
        return None
    usual = _usual_kinds([kinds[i] for i in data])
    records = [rows[i] for i in data]
    own = _find_header(rows, min(2, len(names)))
    if own and max(kinds[own.row]) == TEXT and own.row < data[len(data) // 2]:
        start = next(i for i in data if i > own.row)
        if not any(i < own.row and _agrees(kinds[i], usual) for i in data) or start == own.first:
            first = start if start - 1 >= own.first and _is_site_line(rows[start - 1], records) else own.first
            return replace(own, first=first, kinds=usual, support=len(data), names=names)
    first = data[0]
    while first and max(kinds[first - 1]) >= NUMBER and _agrees(kinds[first - 1], usual):
        if _is_site_line(rows[first - 1], records):
            break
        first -= 1  # a short row is a record too
    return Header(-1, first, None, usual, len(data), names=names)


def _is_site_line(row: list[str], records: list[list[str]]) -> bool:
    """CABO's line of a site's position starts with a longitude, where its records have a whole number."""
    return kind_of(row[0]) == NUMBER and "." in row[0] and all(each[0].strip().isdigit() for each in records)


def _first_below(rows: list[list[str]], row: int, units: int | None) -> int:
    if units is None:
        return row + 1
    processing = units + 1 < len(rows) and all(
        _PROCESSING.fullmatch(cell.strip()) for cell in rows[units + 1]
    )
    return units + 1 + processing


def _find_header(rows: list[list[str]], least: int) -> Header | None:
    """The header, of at least `least` names, among a file's first rows.

    The last rows show what data look like. The header is the row of words above the first such row.
    """
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    data = [
        i
        for i, row in enumerate(kinds)
        if len(row) >= least and max(row) >= NUMBER and not (is_comment(rows[i]) and len(row) != len(rows[0]))
    ]
    if not data:
        return None
    usual = _usual_kinds([kinds[i] for i in data])
    width = sum(kind != BLANK for kind in usual)
    alike = [i for i in data if _agrees(kinds[i], usual)]
    needed = max(least, (width + 1) // 2)

    def names(i: int) -> int:
        return min(sum(bool(cell.strip()) for cell in rows[i]), width if width > least else least)

    worded = [i for i, row in enumerate(kinds) if TEXT in row and names(i) >= needed]
    pure = [i for i in worded if max(kinds[i]) == TEXT]
    plain = [i for i in pure if not is_comment(rows[i])]
    for candidates in (plain, pure):  # numpy.savetxt writes its header as a comment
        first = next((i for i in alike if candidates and i > candidates[0]), None)
        if first is None or sum(i < candidates[0] for i in alike) > len(alike) / 2:
            continue
        above = [i for i in candidates if i < first]
        near = [i for i in above[-4:] if not any(i < j < above[-1] for j in data)]
        row = max([i for i in near if not _is_units(rows[i])] or near[:1], key=lambda i: (names(i), i))
        units = next((i for i in range(row + 1, first) if _is_units(rows[i])), None)
        split = units is None and row + 1 in pure and row + 1 < first and _has_halves(rows[row + 1], usual)
        row += split
        upper = (row - 1,) if row and max(kinds[row - 1]) == TEXT and not is_comment(rows[row - 1]) else ()
        support = sum(i > row for i in alike)
        return Header(row, _first_below(rows, row, units), units, usual, support, upper, split)
    # Plots or years may be the names: "day,1,2,3".
    numbered = next((i for i in worded if names(i) >= width and not is_comment(rows[i])), None)
    if numbered is None or numbered >= data[-1] or DATE in kinds[numbered]:
        return None
    return Header(numbered, numbered + 1, None, usual, sum(i > numbered for i in alike))


def _has_halves(row: list[str], usual: tuple[int, ...]) -> bool:
    """Is this the lower half of a header: nothing over the first column, and words over numbers?"""
    over_numbers = [cell for cell, kind in zip(row, usual, strict=False) if kind == NUMBER and cell.strip()]
    return not row[0].strip() and len(over_numbers) > 1


def _usual_kinds(data: list[list[int]]) -> tuple[int, ...]:
    """Each column's commonest kind in the later rows. Of two rows the last may be a total, so ties go up."""
    later = data[len(data) // 2 :] if len(data) > 5 else data[-3:]
    width = Counter(len(row) for row in reversed(later)).most_common(1)[0][0]
    later = [row for row in later if len(row) == width]
    counts = [Counter(kind for kind in column if kind != BLANK) for column in zip(*later, strict=True)]
    return tuple(max(count, key=lambda kind: (count[kind], kind), default=BLANK) for count in counts)


def _agrees(row: list[int], usual: tuple[int, ...]) -> bool:
    pairs = [(a, b) for a, b in zip(row, usual, strict=False) if a != BLANK and b != BLANK]
    return any(a >= NUMBER for a, _ in pairs) and all(a == b or b == TEXT for a, b in pairs)


def _is_units(row: list[str]) -> bool:
    cells = [cell.strip() for cell in row if kind_of(cell) != BLANK]
    if cells[:2] == ["TS", "RN"]:  # a Campbell logger's, whatever follows
        return True
    units = [cell for cell in cells if _UNIT.fullmatch(cell)]
    # Lone letters are more often parameters (k, h, m) than units.
    telling = any(len(unit) > 1 and not unit.lower().startswith("day") or unit == "%" for unit in units)
    return telling and len(units) > len(cells) / 2 and all(kind_of(cell) == TEXT for cell in cells)
