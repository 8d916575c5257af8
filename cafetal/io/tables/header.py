"""Find a table's header among the titles, station notes and units above its data."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from cafetal.io.tables.cells import MISSING_WORDS

BLANK, TEXT, NUMBER, DATE = range(4)

_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'\xa0\u202f]*(?:[eE][-+]?\d+|[A-Za-z]|\s?%|\s?[°º][CF])?")
_DATE = re.compile(
    r"(?:\w+\.?,? )?(?:\d{1,4}(?:[-/.]\d\d?[-/.]|[-/ ](?:de )?[^\W\d]{3,10}\.?[-/ ](?:de )?)\d{1,4}"
    r"|[^\W\d]{3,10}\.? \d\d?,? \d{4}|\d{4}-\d\d|\d\d?:\d\d)(?:[T :][\d:.+\-−Z ]*[aApPmM. UTC]*)?"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[°º] ?[cf]?|deg(?:rees?)?[ _]?[cfk]?|[cfk%]|mm|cm|m|in|inch(?:es)?|[hk]pa|mb"
    r"|hours?|h|days?|celsius|fahrenheit|kelvin|ts|rn|\w{1,4}/[\w/^²]{1,8}|[ymda]{2,4}[-/][ymda/-]+|hh:mm",
    re.I,
)


@dataclass(frozen=True)
class Header:
    row: int
    units_row: int | None
    kinds: tuple[int, ...]  # what each column mostly holds
    support: int  # how many rows below agree with it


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


def find_header(rows: list[list[str]], least: int) -> Header | None:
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
        return Header(row, units, usual, sum(i > row for i in alike))
    # Plots or years may be the names: "day,1,2,3".
    numbered = next((i for i in worded if names(i) >= width and not is_comment(rows[i])), None)
    if numbered is None or numbered >= data[-1] or DATE in kinds[numbered]:
        return None
    return Header(numbered, None, usual, sum(i > numbered for i in alike))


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
    units = [cell for cell in cells if _UNIT.fullmatch(cell)]
    # Lone letters are more often parameters (k, h, m) than units.
    telling = any(len(unit) > 1 and not unit.lower().startswith("day") or unit == "%" for unit in units)
    return telling and len(units) > len(cells) / 2 and all(kind_of(cell) == TEXT for cell in cells)
