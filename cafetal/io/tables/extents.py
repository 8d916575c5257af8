"""How far a sheet's values reach, found before its reader makes room for every cell up to there."""

import io
import itertools
import posixpath
import re
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from xml.etree import ElementTree

from cafetal.errors import InputError
from cafetal.io.tables import old_excel

#: The reader takes up to 64 bytes for each cell from A1 to the last value, however many are empty.
MAX_SPAN = 10**7
#: A larger sheet is read too, if one of so many cells has a value.
_SPARSEST = 10
_LAST_COLUMN = 16_384
_CHUNK_BYTES = 2**22
_PLACE = rb"""r=["']([A-Z]{1,7}+)(\d{1,10}+)["']"""
_FILLED_CELL = re.compile(_PLACE + rb"[^<>]*+(?<!/)>\s*+<(?!/)")
_EMPTY_CELL = re.compile(rb"<(?:\w+:)?c\s[^<>]*?" + _PLACE + rb"[^<>]*(?:/>|>\s*</(?:\w+:)?c>)")
_STATED_SIZE = re.compile(rb"<(?:\w+:)?dimension\s[^<>]*/>")


@dataclass
class _Extent:
    sheet: str  # its name in quotes, or its number
    values: int = 0
    #: The row and the column, from 1, of the lowest value and of the one furthest right.
    lowest: tuple[int, int] = (0, 0)
    rightmost: tuple[int, int] = (0, 0)

    def reach(self, row: int, column: int) -> None:
        self.lowest = max(self.lowest, (row, column))
        self.rightmost = max(self.rightmost, (row, column), key=lambda cell: cell[::-1])

    def require_compact(self, source: str) -> None:
        rows, columns = self.lowest[0], self.rightmost[1]
        if rows * columns > max(MAX_SPAN, _SPARSEST * self.values) or columns > _LAST_COLUMN:
            cells = dict.fromkeys(f"{_letters(column)}{row}" for row, column in (self.lowest, self.rightmost))
            raise InputError(
                f"{source}: the values of sheet {self.sheet} reach as far as {' and '.join(cells)}, and "
                "nearly all cells before that are empty. Delete the stray value, or save the table as CSV."
            )


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(ord("A") + (column - 1) % 26) if column else ""


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _local(name: str) -> str:
    """An XML name without its namespace."""
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.items()}


def require_compact_excel(archive: zipfile.ZipFile, sheets: Collection[str], source: str) -> None:
    for sheet, part in _excel_parts(archive):
        if sheet not in sheets:
            continue
        extent = _Extent(f'"{sheet}"')
        for chunk in _whole_rows(archive, part):
            cells = _FILLED_CELL.findall(chunk)
            extent.values += len(cells)
            for letters, row in dict(cells).items():  # rows are in order, so this is each column's last
                extent.reach(int(row), _column(letters))
        extent.require_compact(source)


def _excel_parts(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """Each sheet's name, and the file that holds its cells."""
    names = {name.lower(): name for name in archive.namelist()}
    for book in (name for name in names if posixpath.basename(name) == "workbook.xml"):
        folder = posixpath.dirname(book)
        if not (relations := names.get(posixpath.join(folder, "_rels", "workbook.xml.rels"))):
            continue
        links = ElementTree.fromstring(archive.read(relations))
        targets = {link.get("Id"): posixpath.join(folder, link.get("Target", "")) for link in links}
        for element in ElementTree.fromstring(archive.read(names[book])).iterfind(".//{*}sheet"):
            about = _attributes(element)
            if part := names.get(posixpath.normpath(targets.get(about.get("id"), "")).lstrip("/").lower()):
                yield about.get("name", ""), part


def _whole_rows(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    rest = b""
    with archive.open(part) as file:
        while chunk := file.read(_CHUNK_BYTES):
            rows, end, rest = (rest + chunk).rpartition(b"row>")
            yield rows + end
    yield rest


def without_impossible_cells(archive: zipfile.ZipFile) -> bytes:
    """The workbook without empty cells beyond Excel's last column, which some programs format."""

    def if_possible(cell: re.Match[bytes]) -> bytes:
        return cell[0] if _column(cell[1]) <= _LAST_COLUMN else b""

    sheets, content = {part for _, part in _excel_parts(archive)}, io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in archive.namelist():
            data = archive.read(name)
            if name in sheets:
                data = _EMPTY_CELL.sub(if_possible, _STATED_SIZE.sub(b"", data, 1))
            copy.writestr(name, data)
    return content.getvalue()


def require_compact_old_excel(data: bytes, source: str) -> None:
    """All sheets count, since the reader loads them all."""
    for sheet, runs in itertools.groupby(old_excel.value_runs(data), lambda run: run[0]):
        extent, last_rows = _Extent(str(sheet)), {}
        for _, row, column, length in runs:
            extent.values, last_rows[column] = extent.values + length, row
        for column, row in last_rows.items():
            extent.reach(row, column)
        extent.require_compact(source)


def require_compact_opendocument(archive: zipfile.ZipFile, source: str) -> None:
    """All sheets count, since the reader loads them all."""
    if "content.xml" not in archive.namelist():
        return
    extent, row, column, filled = _Extent(""), 0, 0, 0
    with archive.open("content.xml") as file:
        for _, element in ElementTree.iterparse(file):
            kind = _local(element.tag)
            if kind in ("table-cell", "covered-table-cell"):
                about = _attributes(element)
                column += int(about.get("number-columns-repeated", 1))
                if "value-type" in about or "formula" in about:
                    extent.values, filled = extent.values + 1, column
            elif kind == "table-row":
                row += int(_attributes(element).get("number-rows-repeated", 1))
                if filled:
                    extent.reach(row, filled)
                column = filled = 0
                element.clear()
            elif kind == "table":
                extent.sheet = f'"{_attributes(element).get("name", "")}"'
                extent.require_compact(source)
                extent, row = _Extent(""), 0
