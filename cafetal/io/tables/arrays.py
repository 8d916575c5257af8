"""Read a list or a matrix: bare numbers, numbers with labels, or one row for each entry."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cafetal.errors import InputError
from cafetal.io.tables.body import Body
from cafetal.io.tables.cells import Row, fold
from cafetal.io.tables.grid import SPACES, Grid, split_text
from cafetal.io.tables.header import NUMBER, Given, is_comment, kind_of
from cafetal.io.tables.table import Table
from cafetal.io.tables.workbook import SIGNATURES, split_workbook
from cafetal.io.text import decode, read_bytes
from cafetal.ir.shapes import Dimension, Dims, described

_ENTRY_HEADER = ["row", "column", "value"]


class ArrayFile:
    """Labels in the file, if it has any, decide where each number belongs."""

    def __init__(
        self,
        path: str | Path,
        dims: Dims,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> None:
        self._source, self._dims, self._decimal = str(path), dims, decimal
        grid = self._grid(read_bytes(path), encoding, sheet)
        self._usual_decimal = "." if grid.separator in (",", SPACES) else None
        rows = [(int(line), grid.row(index)) for index, line in enumerate(grid.lines)]
        self._rows = [(line, _trimmed(cells)) for line, cells in rows if any(cells) and not is_comment(cells)]

    def _grid(self, data: bytes, encoding: str | None, sheet: str | None) -> Grid:
        """The cells are split by whatever separator gives rows of a width that could be right."""
        text = None if data.startswith(SIGNATURES) else decode(data, self._source, encoding)
        size = self._dims[-1].size
        for width in (size + 1, size, *((3,) if len(self._dims) == 2 else (2, 1))):
            given = Given(names=tuple(map(str, range(width))))
            try:
                grid = (
                    split_workbook(data, self._source, sheet, given)
                    if text is None
                    else split_text(text, self._source, given)
                )
            except InputError:
                continue
            if text is None or ";" not in text or grid.separator == ";":
                return grid
        raise self._misfit()

    def _misfit(self) -> InputError:
        shape = " by ".join(str(each.size) for each in self._dims)
        entries = ", or the columns row, column and value" * (len(self._dims) == 2)
        return InputError(
            f"{self._source}: {described(self._dims)} needs {shape} numbers, with or without their labels"
            f"{entries}. Remove all else from the file."
        )

    def read(self) -> list[object] | dict[str, object]:
        """As a model file would write it."""
        rows, first = self._rows, self._dims[0]
        header = list(map(fold, rows[0][1]))
        if len(self._dims) == 2 and sorted(header) == sorted(_ENTRY_HEADER):
            return {"entries": self._entries(rows[1:], [header.index(name) for name in _ENTRY_HEADER])}
        if len(self._dims) == 2:
            return self._block(rows, first, self._dims[1]).tolist()
        upright = len(rows) >= first.size and max(len(cells) for _, cells in rows) <= 2 < first.size + len(
            rows
        )
        return (
            (self._block(rows, first, None) if upright else self._block(rows, None, first)).ravel().tolist()
        )

    def _block(self, rows: list[Row], down: Dimension | None, across: Dimension | None) -> np.ndarray:
        height, width = (each.size if each else 1 for each in (down, across))
        header, body = rows[: len(rows) - height], rows[-height:]
        widths = {len(cells) for _, cells in body}
        if len(rows) - height not in (0, 1) or widths not in ({width}, {width + 1}):
            raise self._misfit()
        # A spare row or column of numbers is no set of labels, but a file of the wrong size.
        spare = [
            header[0][1][-1] if header and not across else "",
            body[0][1][0] if widths != {width} and not down else "",
        ]
        if any(kind_of(cell) == NUMBER and cell != "0" for cell in spare):
            raise self._misfit()
        values = self._numbers([(line, cells[-width:]) for line, cells in body])
        if header and across:
            values = values[:, np.argsort(self._order(header[0][1][-width:], across))]
        if widths != {width} and down:
            values = values[np.argsort(self._order([cells[0] for _, cells in body], down))]
        return values

    def _order(self, labels: Sequence[str], dimension: Dimension) -> list[int]:
        """Which element each label stands for."""
        own = list(range(dimension.size))
        counted = any(labels == [str(each + start) for each in own] for start in (0, 1))
        if sorted(labels) == sorted(dimension.labels):
            return [dimension.labels.index(label) for label in labels]
        if counted or (
            not dimension.labels and len(labels) == len(own) and NUMBER not in map(kind_of, labels)
        ):
            return own
        wanted = ", ".join(dimension.labels[:12]) or f"0 to {dimension.size - 1}"
        raise InputError(
            f"{self._source}: {', '.join(labels[:12])} should be the labels of {dimension.name}: {wanted}. "
            "Correct them, or remove them."
        )

    def _entries(self, rows: list[Row], order: list[int]) -> list[list[object]]:
        if short := next((line for line, cells in rows if len(cells) != len(_ENTRY_HEADER)), None):
            raise InputError(f"{self._source}: line {short} needs a row, a column and a value. Mend it.")
        rows = [(line, [cells[place] for place in order]) for line, cells in rows]
        values = self._numbers([(line, cells[-1:]) for line, cells in rows])[:, 0].tolist() if rows else []
        return [
            [*map(_key, cells, self._dims), value] for (_, cells), value in zip(rows, values, strict=True)
        ]

    def _numbers(self, rows: list[Row]) -> np.ndarray:
        cells, lines = np.array([each for _, each in rows], object), np.array([line for line, _ in rows])
        body = Body({f"number {place + 1}": column for place, column in enumerate(cells.T)}, lines)
        table = Table(self._source, body, decimal=self._decimal, usual_decimal=self._usual_decimal)
        values = np.column_stack([table.numbers(name) for name in table.names])
        if np.isnan(values).any():
            line = lines[np.isnan(values).any(axis=1)][0]
            raise InputError(f"{self._source}: line {line} lacks a number. Write 0 where there is nothing.")
        return values


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(place for place, cell in enumerate(cells) if cell) + 1]


def _key(cell: str, dimension: Dimension) -> str | int:
    return int(cell) if cell.isdecimal() and cell not in dimension.labels else cell
