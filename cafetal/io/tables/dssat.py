"""DSSAT's weather files: sections whose names start with @, and values that end under their names."""

import re
from collections.abc import Iterator

from cafetal.errors import InputError
from cafetal.io.tables.cells import Row
from cafetal.io.tables.header import Header
from cafetal.io.tables.spaced import SpacedRows, spaced_cells

_DAILY = re.compile(r"\s*@\s*(DATE|YRDAY)(\s+\w+)+\s*(!.*)?", re.I)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_VALUE = re.compile(rf"{_NUMBER}[A-Za-z]?")
#: After a mark, or from the first word. A lone letter is a value's flag, and NA a missing value.
_COMMENT = re.compile(r"\s*[!#].*|\s+(?!(?:NA|NaN|nan|NULL)\b)[(\[]?[^\W\d]{2}.*")


def daily_header(lines: list[str]) -> Header | None:
    """The names of the daily values, if this is such a file."""
    row = next((index for index, line in enumerate(lines[:300]) if _DAILY.fullmatch(line)), None)
    return None if row is None else Header(row, row + 1)


class DailyRows(SpacedRows):
    """The rows of the daily sections, without their comments, and with values that touch set apart."""

    def __init__(self, lines: list[str], header: Header, source: str) -> None:
        lines = list(lines)
        lines[header.row] = lines[header.row].split("!")[0].rstrip()
        super().__init__(lines, header, source)
        self._ends = [found.end() for found in re.finditer(r"\w+", lines[header.row])]

    def __iter__(self) -> Iterator[Row]:
        is_daily, before = True, [""] * self._width
        for index, line in enumerate(self._lines):
            start, cells = line.lstrip()[:1], [""]
            if index < self._header.first:
                cells = self._names if index == self._header.row else [line]
            elif start == "@":
                is_daily = bool(_DAILY.fullmatch(line))
                if is_daily and spaced_cells(line.split("!")[0]) != self._names:
                    raise InputError(
                        f"{self._source}: line {index + 1} names other columns than line "
                        f"{self._header.row + 1}. Give all days the same columns."
                    )
            elif is_daily and start.isdigit():
                cells = before = self._values(_COMMENT.sub("", line).rstrip(), index + 1, before)
            elif is_daily and start not in ("", "*", "$", "!"):
                cells = spaced_cells(line)
            yield index + 1, cells

    def _values(self, line: str, number: int, before: list[str]) -> list[str]:
        cells = line.split()
        if "\t" not in line and len(cells) < self._width:
            fields = [line[a:b].strip() for a, b in zip([0, *self._ends], self._ends, strict=False)]
            touch = not all(map(_VALUE.fullmatch, cells)) or len(cells[0]) > 7
            if touch and len(line) <= self._ends[-1] and all(map(_VALUE.fullmatch, filter(None, fields))):
                return fields
        # A flag or a minus sign may take the place of the space between two values.
        apart = re.sub(r"(?<=[\d.])(?:(?=-)|([A-DF-Za-df-z]|[Ee](?=-?\d+\.))(?=[-\d]))", r"\1 ", line).split()
        if len(apart) >= self._width:
            return apart
        if "\t" in line and len(apart) == sum(map(bool, before)):  # a tab leaves no telling where a value is
            values = iter(apart)
            return [next(values) if cell else "" for cell in before]
        return self._place_values(line.expandtabs(), number, len(cells))
