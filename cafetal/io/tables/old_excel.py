"""Where an .xls workbook has values. It is a stream of records (MS-XLS) in a compound file (MS-CFB)."""

import struct
from collections.abc import Iterator

import numpy as np

_LAST_SECTOR = 0xFFFFFFFA
_SMALL_STREAM, _SMALL_SECTOR, _ENTRY = 4096, 64, 128  # bytes
_BEGIN, _PASSWORD, _SEVERAL_NUMBERS = 0x0809, 0x002F, 0x00BD
#: What a record that begins a chart has where others have a column. A chart may lie within a sheet.
_CHART = 0x0020
#: A formula, shared text, rich text, a number, text, a truth value, and a short number.
_ONE_VALUE = {0x0006, 0x00FD, 0x00D6, 0x0203, 0x0204, 0x0205, 0x027E}


def value_runs(data: bytes) -> Iterator[tuple[int, int, int, int]]:
    """For each run of values in a row: its sheet, row and last column, all from 1, and its length."""
    stream, place, sheet = _workbook_stream(data), 0, -1  # the first part is no sheet
    while place + 8 <= len(stream):
        kind, size, row, column = struct.unpack_from("<4H", stream, place)
        if kind == _BEGIN and column != _CHART:
            sheet += 1
        elif kind in _ONE_VALUE or kind == _SEVERAL_NUMBERS:
            length = (size - 6) // 6 if kind == _SEVERAL_NUMBERS else 1
            yield sheet, row + 1, column + length, length
        elif kind == _PASSWORD:  # the rest is encrypted
            return
        place += 4 + size


def _workbook_stream(data: bytes) -> bytes:
    size = 1 << struct.unpack_from("<H", data, 30)[0]
    directory, _, _, small_table, _, more, count = struct.unpack_from("<7I", data, 48)
    sectors, listed = data[size:], data[76:512]
    for _ in range(min(count, len(sectors) // size)):
        sector = sectors[more * size : (more + 1) * size]
        listed, more = listed + sector[:-4], int.from_bytes(sector[-4:], "little")
    numbers = np.frombuffer(listed, "<u4")[: len(sectors) // size].tolist()
    table = b"".join(sectors[number * size : (number + 1) * size] for number in numbers)
    entries = _chain(sectors, size, table, directory)
    for entry in (entries[start : start + _ENTRY] for start in range(0, len(entries), _ENTRY)):
        if entry[:64].decode("utf-16-le", "replace").partition("\0")[0] not in ("Workbook", "Book"):
            continue
        first, length = struct.unpack_from("<2I", entry, 116)
        if length >= _SMALL_STREAM:
            return _chain(sectors, size, table, first)[:length]
        small_sectors = _chain(sectors, size, table, struct.unpack_from("<I", entries, 116)[0])
        return _chain(small_sectors, _SMALL_SECTOR, _chain(sectors, size, table, small_table), first)[:length]
    return b""


def _chain(sectors: bytes, size: int, table: bytes, number: int) -> bytes:
    """The sectors from this one on. The table gives the next of each."""
    parts: list[bytes] = []
    while number < _LAST_SECTOR and len(parts) <= len(sectors) // size:
        parts.append(sectors[number * size : (number + 1) * size])
        (number,) = struct.unpack_from("<I", table, 4 * number)
    return b"".join(parts)
