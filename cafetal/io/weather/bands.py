"""Read one variable of a grid, a few places at a time, without unpacking any of its chunks twice.

A NetCDF file keeps its values in *chunks*, and each must be unpacked whole. A *band* is some rows of the grid
that share no chunk with other rows. It is read once, and kept for the batches that lie in it. If a chunk is
one day's map, the band is the whole grid, so a large band is kept in a temporary file.
"""

import itertools
import math
import tempfile
import weakref
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from cafetal.errors import RunError
from cafetal.io.weather.cf import Validity
from cafetal.io.weather.origins import Origin, chunk_along
from cafetal.kernels.signals import STOP, Stopped

#: In values: a band is made about this large, and a larger one than the second goes to disk.
_USUAL_BAND, _LARGEST_HELD = 2**20, 2**22
#: The most values that are read at once, unless a chunk holds more.
_TILE = 2**21
#: Two, since batches that run side by side may lie in neighbouring bands.
_KEPT_BANDS = 2
#: To open more files than this for every band would take longer than to read them.
_MANY_PARTS = 64
#: So few places, if they lie in several bands, are read one by one.
_FEW_PLACES = 16


class Part(NamedTuple):
    """The share of a variable that one file holds."""

    origin: Origin
    array: xr.Variable  # not yet read
    time: str  # the dimension, which the array of a file of one day may lack
    slots: np.ndarray  # for each of its times, the reading's number in the whole record
    validity: Validity

    def chunk(self, dim: str) -> int:
        return chunk_along(self.array, dim) if dim in self.array.dims else 1

    def read(self, box: Mapping[str, slice]) -> np.ndarray:
        """With its dimensions in the order of `box`."""
        piece = self.array.isel(box, missing_dims="ignore").compute(scheduler="synchronous")
        values = piece.transpose(*box, missing_dims="ignore").to_numpy()
        return self.validity.masked(values if self.time in piece.dims else values[None])


class _HeldBand:
    def __init__(self, slots: range, places: int, dtype: np.dtype) -> None:
        self.slots, self._values = slots, np.full((len(slots), places), np.nan, dtype)

    def write(self, slot: int, first: int, values: np.ndarray) -> None:
        self._values[slot - self.slots.start, first : first + len(values)] = values

    def read(self, slots: range, first: int, stop: int) -> np.ndarray:
        return self._values[slots.start - self.slots.start : slots.stop - self.slots.start, first:stop]


class _BandOnDisk:
    """Its file has no name, so it goes with the process, however that ends."""

    def __init__(self, slots: range, places: int, dtype: np.dtype) -> None:
        self.slots, self._places, self._dtype = slots, places, dtype
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._written: set[int] = set()
        weakref.finalize(self, self._file.close)

    def _go_to(self, slot: int, place: int) -> None:
        self._file.seek(((slot - self.slots.start) * self._places + place) * self._dtype.itemsize)

    def write(self, slot: int, first: int, values: np.ndarray) -> None:
        self._go_to(slot, first)
        left = np.ascontiguousarray(values, self._dtype).data.cast("B")
        try:
            while left:
                left = left[self._file.write(left) :]
        except OSError as error:
            size = len(self.slots) * self._places * self._dtype.itemsize
            raise RunError(
                f"weather: {tempfile.gettempdir()} cannot take {size / 1e6:,.0f} MB of the record "
                f"({error.strerror}). Set TMPDIR to a folder with more room."
            ) from None
        self._written.add(slot)

    def read(self, slots: range, first: int, stop: int) -> np.ndarray:
        values = np.full((len(slots), stop - first), np.nan, self._dtype)
        for slot, row in zip(slots, values, strict=True):
            if slot in self._written:
                self._go_to(slot, first)
                self._file.readinto(row.data)
        return values


class Bands:
    """One variable, as its files hold it. Only one thread at a time may read it."""

    def __init__(self, parts: Sequence[Part], dims: Mapping[str, int]) -> None:
        self._parts, self._dims = parts, dims
        self._dtype = np.result_type(np.float32, *(part.array.dtype for part in parts))
        self._row = math.prod(list(dims.values())[1:])  # the places in one
        self._kept: dict[range, _HeldBand | _BandOnDisk] = {}  # by their rows, the latest last

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Bands, (self._parts, self._dims)

    def read(self, places: np.ndarray, slots: range, expected: range | None) -> np.ndarray:
        """(place, slot), with NaN where there is no reading. `expected` is None if no more reads follow."""
        is_last, expected = expected is None, expected or slots
        height, all_rows = self._height(expected), next(iter(self._dims.values()))
        numbers, starts = np.unique(places // (height * self._row), return_index=True)
        scattered = (is_last or len(numbers) > _KEPT_BANDS) and len(places) <= _FEW_PLACES
        values = np.empty((len(places), len(slots)), self._dtype)
        for number, start, stop in zip(numbers.tolist(), starts, [*starts[1:], len(places)], strict=True):
            rows = range(number * height, min((number + 1) * height, all_rows))
            if scattered and rows not in self._kept:
                values[start:stop] = [self._at(place, slots) for place in places[start:stop]]
                continue
            band, within = self._band(rows, slots, expected), places[start:stop] - rows.start * self._row
            for run in np.split(np.arange(stop - start), np.flatnonzero(np.diff(within) > 1) + 1):
                low, high = run[0], run[-1] + 1
                values[start + low : start + high] = band.read(slots, within[low], within[high - 1] + 1).T
        return values

    def sample(self, slots: np.ndarray, most: int) -> np.ndarray:
        """(slot, place), at about `most` places that are spread over the grid."""
        side = math.ceil(most ** (1 / len(self._dims)))
        strides = [-(-size // side) for size in self._dims.values()]
        rows = []
        for part in self._parts:
            if (wanted := np.flatnonzero(np.isin(part.slots, slots))).size:
                with part.origin.opened():
                    rows += [
                        (part.slots[index], self._thinned(part, index, strides)) for index in wanted.tolist()
                    ]
        return np.array([values for _, values in sorted(rows, key=lambda row: row[0])], np.float64)

    def _thinned(self, part: Part, index: int, strides: list[int]) -> np.ndarray:
        """Thinned once it is read, since the netCDF library is slow to take strides."""
        (first, all_rows), *others = self._dims.items()
        height = max(1, _TILE * 4 // self._row // strides[0]) * strides[0]
        every = tuple(slice(None, None, stride) for stride in strides)
        box = {part.time: slice(index, index + 1), first: slice(None)} | {d: slice(None) for d, _ in others}
        pieces = [
            part.read(box | {first: slice(row, row + height)})[0][every] for row in range(0, all_rows, height)
        ]
        return np.concatenate(pieces).ravel()

    def _height(self, expected: range) -> int:
        (dim, all_rows), *_ = self._dims.items()
        if len(self._parts) > _MANY_PARTS:
            return all_rows
        chunk = max(part.chunk(dim) for part in self._parts)
        return max(1, _USUAL_BAND // (chunk * self._row * max(1, len(expected)))) * chunk

    def _at(self, place: int, slots: range) -> np.ndarray:
        corner = np.unravel_index(place, tuple(self._dims.values()))
        box = {dim: slice(index, index + 1) for dim, index in zip(self._dims, corner, strict=True)}
        band = _HeldBand(slots, 1, self._dtype)
        for part, times in self._within(slots):
            with part.origin.opened():
                values = part.read({part.time: slice(times.start, times.stop), **box})
            for slot, value in zip(part.slots[times].tolist(), values.reshape(-1, 1), strict=True):
                if slot in slots:
                    band.write(slot, 0, value)
        return band.read(slots, 0, 1).ravel()

    def _within(self, slots: range) -> Iterator[tuple[Part, range]]:
        """The parts that hold any of these readings, and a range of their own times that takes those in."""
        for part in self._parts:
            if (times := np.flatnonzero((part.slots >= slots.start) & (part.slots < slots.stop))).size:
                yield part, range(times[0], times[-1] + 1)

    def _band(self, rows: range, slots: range, expected: range) -> _HeldBand | _BandOnDisk:
        band = self._kept.pop(rows, None)
        if band is None or slots.start < band.slots.start or slots.stop > band.slots.stop:
            spans = [slots, expected, *([band.slots] if band else [])]
            for old in list(self._kept)[: 1 - _KEPT_BANDS]:
                del self._kept[old]
            band = self._load(rows, range(min(s.start for s in spans), max(s.stop for s in spans)))
        self._kept[rows] = band
        return band

    def _load(self, rows: range, slots: range) -> _HeldBand | _BandOnDisk:
        places = len(rows) * self._row
        band = (_HeldBand if places * len(slots) <= _LARGEST_HELD else _BandOnDisk)(
            slots, places, self._dtype
        )
        for part, times in self._within(slots):
            with part.origin.opened():
                for box, first in self._tiles(part, times, rows):
                    if STOP.get(np.zeros(1))[0]:
                        raise Stopped
                    self._copy(part.slots[box[part.time]], part.read(box), first, band)
        return band

    def _tiles(self, part: Part, times: range, rows: range) -> Iterator[tuple[dict[str, slice], int]]:
        """Boxes of whole chunks that make up a band, each with its first place in a row."""
        first, *others = self._dims
        box = {part.time: slice(None), first: slice(rows.start, rows.stop)} | {d: slice(None) for d in others}
        depth = part.chunk(part.time)
        fitting = _TILE / (depth * len(rows) * self._row)  # the chunks of time that fit in a tile
        depth *= max(1, int(fitting))
        columns = self._dims[others[0]] if others else 1
        width = columns
        if others and fitting < 1:
            width = max(1, int(fitting * columns) // part.chunk(others[0])) * part.chunk(others[0])
        starts = range(times.start // depth * depth, times.stop, depth)
        for start, column in itertools.product(starts, range(0, columns, width)):
            box[part.time] = slice(max(start, times.start), min(start + depth, times.stop))
            yield box | {d: slice(column, column + width) for d in others[:1]}, column * self._row // columns

    def _copy(self, slots: np.ndarray, tile: np.ndarray, first: int, band: _HeldBand | _BandOnDisk) -> None:
        whole_rows = math.prod(tile.shape[2:]) == self._row
        for slot, values in zip(slots.tolist(), tile, strict=True):
            if slot in band.slots:
                for row, piece in enumerate(values.reshape(1 if whole_rows else len(values), -1)):
                    band.write(slot, row * self._row + first, piece)
