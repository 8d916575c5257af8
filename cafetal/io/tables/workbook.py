"""Split an Excel or OpenDocument workbook into rows of cells."""

import datetime
import io
import struct
import zipfile
import zlib
from collections.abc import Iterator
from xml.etree.ElementTree import ParseError

import numpy as np
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from cafetal.errors import InputError, suggest
from cafetal.io.tables import extents
from cafetal.io.tables.cells import Row, StoredNumber
from cafetal.io.tables.grid import WORKBOOK, Grid, gather, no_table
from cafetal.io.tables.header import Given, Header, locate_header, sample_size
from cafetal.io.text import composed

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
SIGNATURES = (_ZIP, _OLD_EXCEL)
MAX_UNPACKED_BYTES = 2**30
#: What the readers of archives, of XML and of workbooks raise.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    RuntimeError,
    OSError,
    ParseError,
    struct.error,
    ValueError,
    CalamineError,
)


def split_workbook(data: bytes, source: str, sheet: str | int | None, given: Given) -> Grid:
    """The named sheet (or numbered, from 1), or else the only visible one that holds a table."""
    sheets = _load_sheets(data, source, sheet)
    headers = {name: _sheet_header(rows, given) for name, rows in sheets.items()}
    tables = {name: header for name, header in headers.items() if header}
    if len(tables) > 1:  # a sheet of notes may have a number or two
        tables = {name: found for name, found in tables.items() if found.support > 1} or tables
    if not tables:
        raise no_table(source, given)
    if len(tables) > 1:
        raise InputError(
            f"{source}: several sheets hold tables ({', '.join(tables)}). "
            f'Set sheet = "{next(iter(tables))}", or another.'
        )
    name, header = tables.popitem()
    return gather(sheets[name], WORKBOOK, header)


def cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return StoredNumber(value)
    if isinstance(value, datetime.datetime):
        value += datetime.timedelta(milliseconds=500)  # Excel keeps 01:00 as 00:59:59.999
        return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return composed(str(value))


def _sheet_cell(value: object) -> str:
    """A workbook keeps whole numbers as floats, and 24:00 as a length of time."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return StoredNumber(int(value))
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return cell_text(value)


def _sheet_header(rows: list[Row], given: Given) -> Header | None:
    sample = rows[: sample_size(given)]
    width = max((len(cells) for _, cells in sample), default=0)
    sample = [(line, cells + [""] * (width - len(cells))) for line, cells in sample]
    return locate_header(sample, 2, given) or locate_header(sample, 1, given)


def _load_sheets(data: bytes, source: str, sheet: str | int | None) -> dict[str, list[Row]]:
    try:
        if not data.startswith(_ZIP):
            extents.require_compact_old_excel(data, source)
            return _read_sheets(data, None, source, sheet)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"{source}: the workbook unpacks to over 1 GB. Save the table as CSV.")
            extents.require_compact_opendocument(archive, source)
            try:
                return _read_sheets(data, archive, source, sheet)
            except CalamineError as error:
                if "column number overflow" not in str(error):
                    raise
            return _read_sheets(extents.without_impossible_cells(archive), archive, source, sheet)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{source}: not a readable workbook ({error}). Save it again, with no password, as .xlsx or CSV."
        ) from None


def _read_sheets(
    data: bytes, archive: zipfile.ZipFile | None, source: str, sheet: str | int | None
) -> dict[str, list[Row]]:
    wanted = composed(sheet) if isinstance(sheet, str) else sheet
    with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
        pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
        names = [
            page.name
            for number, page in enumerate(pages, 1)
            if wanted in (composed(page.name), number)
            or (sheet is None and page.visible == SheetVisibleEnum.Visible)
        ]
        if not names and sheet is not None:
            raise InputError(f'{source}: no sheet "{sheet}". {suggest(str(sheet), [p.name for p in pages])}')
        if archive:
            extents.require_compact_excel(archive, names, source)
        return {name: list(_filled_rows(book.get_sheet_by_name(name))) for name in names}


def _filled_rows(page: CalamineSheet) -> Iterator[Row]:
    """The rows that hold something, each as far as its last value."""
    if page.start is None:
        return
    margin = [""] * page.start[1]
    for line, values in enumerate(page.iter_rows(), 1):
        left = len(values) - values.count("")
        if not left:
            continue
        cells = margin.copy()
        for value in values:
            cells.append(_sheet_cell(value))
            left -= value != ""
            if not left:
                break
        yield line, cells
