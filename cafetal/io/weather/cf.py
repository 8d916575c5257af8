"""What a variable's attributes say of it under the CF conventions, or as GRIB's converters write them."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from cafetal.io.weather.names import DEW_POINT, classify

#: Our variable and its rank, by standard name. Beside precipitation, rainfall leaves out the snow.
_STANDARD_NAMES = {
    "air_temperature": ("tmean", 0),
    "dew_point_temperature": (DEW_POINT, 0),
    "relative_humidity": ("humidity", 0),
    "precipitation_amount": ("rain", 0),
    "precipitation_flux": ("rain", 0),
    "precipitation_rate": ("rain", 0),  # not in CF's table, but common
    "lwe_precipitation_rate": ("rain", 0),
    "lwe_thickness_of_precipitation_amount": ("rain", 0),
    "rainfall_amount": ("rain", 1),
    "rainfall_flux": ("rain", 1),
    "rainfall_rate": ("rain", 1),
    "thickness_of_rainfall_amount": ("rain", 1),
}
#: Files also put "unknown" or a phrase here, which says no more than a long name does.
_STANDARD_FORM = re.compile(r"[a-z]+(_[a-z0-9]+)+( +[a-z_]+)?")
_CELL_METHOD = re.compile(r"((?:\w+: *)+)(\w+)")
_SPELLINGS = {"max": "maximum", "min": "minimum", "avg": "mean", "instant": "point", "accum": "sum"}
_EXTREMES = {"minimum": "tmin", "maximum": "tmax"}
_USUAL_METHODS = ("", "point", "mean", "sum", "median", "mid_range")
_AIR = ("tmin", "tmax", "tmean")


def time_method(array: xr.DataArray, time_names: Collection[str]) -> str:
    """The first of its `cell_methods` along time, such as "maximum", or ""."""
    text = re.sub(r"\(.*?\)", " ", str(array.attrs.get("cell_methods", "")))
    for names, method in _CELL_METHOD.findall(text):
        if {"time", *time_names} & set(re.findall(r"\w+", names)):
            return _SPELLINGS.get(method.lower(), method.lower())
    return ""


def grib_method(array: xr.DataArray) -> str:
    """Its GRIB step type in CF's words, or "". Older downloads of ERA5 keep only a name and a unit."""
    is_era5_rain = (array.name, array.attrs.get("units")) == ("tp", "m")
    step_type = str(array.attrs.get("GRIB_stepType", "accum" if is_era5_rain else ""))
    return _SPELLINGS.get(step_type, "")


def kind_of(array: xr.DataArray, method: str) -> tuple[str, int] | None:
    """As `classify`, for a variable with this method along time. Its metadata outranks its name."""
    standard = str(array.attrs.get("standard_name", "")).strip()
    by_name, by_long_name = classify(str(array.name)), classify(str(array.attrs.get("long_name", "")))
    by_standard = _STANDARD_NAMES.get(standard)
    if not by_standard and _STANDARD_FORM.fullmatch(standard):
        by_standard = classify(standard)  # one that its makers made up, such as "air_temperature_max"
        if not by_standard or by_standard[1] > 1:
            return None
    described = by_long_name or classify(standard)
    if not (kind := by_standard or by_name or described and (described[0], described[1] + 5)):
        return None
    name, rank = kind
    if name not in _AIR:
        return kind if method in _USUAL_METHODS else None
    if method in _EXTREMES:
        return _EXTREMES[method], rank
    if method not in _USUAL_METHODS:
        return None
    # The mean of a maximum is still a maximum, if the file says that it is one.
    hints = (by_standard, by_long_name) if method == "mean" else (by_standard, by_name, by_long_name)
    return next((hint[0] for hint in hints if hint and hint[0] in _EXTREMES.values()), "tmean"), rank


def grid_mapping(array: xr.DataArray) -> str | None:
    """The name of its map projection. Of several, as in "crs: x y wgs: lat lon", the one of its own axes."""
    text = str(array.attrs.get("grid_mapping", array.encoding.get("grid_mapping", "")))
    listed = re.findall(r"([^\s:]+):((?:\s*[^\s:]++(?!:))*)", text)
    own = [name for name, axes in listed if {*axes.split()} & {*array.dims}]
    return next(iter(own or [name for name, _ in listed] or text.split()), None)


class Validity(NamedTuple):
    """The values that are no readings, though xarray leaves them in. All are unpacked."""

    low: float = -np.inf
    high: float = np.inf
    codes: tuple[tuple[float, float], ...] = ()  # each with its tolerance

    @classmethod
    def of(cls, array: xr.DataArray, missing: Iterable[float]) -> Self:
        """From `valid_range`, `valid_min`, `valid_max`, netCDF's default fill value and the user's codes."""
        from netCDF4 import default_fillvals

        said = {**array.attrs, **array.encoding}
        stored = np.dtype(said.get("dtype", array.dtype))
        scale, offset = float(said.get("scale_factor", 1)), float(said.get("add_offset", 0))
        is_whole = stored.kind in "iu"
        slack = abs(scale) / 2 if is_whole else 0

        def limit(value: object, outward: int) -> float:
            number = np.asarray(value)
            if number.size != 1 or number.dtype.kind not in "iuf":
                return outward * np.inf
            if is_whole and number.dtype.kind == "f":  # then it is not packed, as in NCEP's files
                return float(number.item()) + outward * slack
            if number.dtype.kind == "i" and str(said.get("_Unsigned")).lower() == "true":
                number = number.astype(f"u{stored.itemsize}")
            unpacked = float(number.item()) * scale + offset
            return unpacked + outward * (np.copysign(slack, scale) or 1e-7 * abs(unpacked))

        ends = np.ravel(said.get("valid_range", ()))
        first, last = ends if len(ends) == 2 else (said.get("valid_min"), said.get("valid_max"))
        limits = [limit(first, -1), limit(last, 1)]
        if scale < 0:
            limits = sorted(-each if np.isinf(each) else each for each in limits)
        codes = [(code, slack or 1e-7 * abs(code)) for code in missing]
        if said.get("_FillValue") is None and stored.itemsize > 1 and stored.str[1:] in default_fillvals:
            fill = float(default_fillvals[stored.str[1:]]) * scale + offset
            codes.append((fill, slack or 1e-7 * abs(fill)))
        return cls(limits[0], limits[1], tuple(codes))

    def masked(self, values: np.ndarray) -> np.ndarray:
        """With NaN for those values. The array itself is not changed."""
        if self == Validity() or not values.size:
            return values
        least, most = float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))
        codes = [(code, slack) for code, slack in self.codes if least - slack <= code <= most + slack]
        if not codes and not (least < self.low or most > self.high):
            return values
        wide = values.astype(np.float64)
        invalid = (wide < self.low) | (wide > self.high)
        for code, slack in codes:
            invalid |= np.abs(wide - code) <= slack
        return np.where(invalid, np.nan, values)
