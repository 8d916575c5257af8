"""Convert readings to °C, mm, percent and hours, and refuse those that cannot be weather."""

import re
from dataclasses import replace

import numpy as np

from cafetal.errors import InputError
from cafetal.io.tables.cells import first_few, plain, words
from cafetal.io.tables.dates import DAY
from cafetal.io.weather.names import VARIABLES
from cafetal.io.weather.series import Series

# For each of our units, the others: their spellings, then the zero and the size of one of them.
_UNITS: dict[str, dict[str, tuple[str, float, float]]] = {
    "degC": {
        "degC": ("c oc celsius centigrados centigrade", 0, 1),
        "degF": ("f of fahrenheit", 32, 5 / 9),
        "K": ("k kelvin", 273.15, 1),
        "0.1 degC": ("0.1c", 0, 0.1),
    },
    "mm": {
        "mm": ("mm millimeters millimetres milimetros kgm-2 kg/m2 l/m2", 0, 1),
        "in": ("in inch inches pulgadas pulg polegadas", 0, 25.4),
        "cm": ("cm", 0, 10),
        "m": ("m", 0, 1000),
        "0.1 mm": ("0.1mm", 0, 0.1),
    },
    "percent": {"percent": ("% percent pct", 0, 1), "fraction": ("1 fraction 0-1", 0, 100)},
    "hour": {
        "hour": ("h hr hrs hour hours horas", 0, 1),
        "minute": ("min minute minutes minutos", 0, 1 / 60),
    },
}
_PERIODS = {"s": 1, "h": 3600, "hr": 3600, "hour": 3600, "hora": 3600, "d": DAY, "day": DAY, "dia": DAY}
_RATE = re.compile(r"(.+?)(?:/(s|hr?|hour|hora|d|day|dia)|(s|hr?|hour|d|day)-1)")
_NO_READING = (-99, -99.9, -999, -9999)
_OFF_SCALE = (999, 999.9, 9999, 9999.9, 99999)


def find_units(series: dict[str, Series], given: dict[str, str], source: str) -> dict[str, str]:
    """Each series' unit as the user or the source states it, or "" if neither does."""
    units = {}
    for name, one in series.items():
        brackets = re.findall(r"[(\[]([^()\[\]]+)[)\]]", f"{one.unit} {one.header}")
        if name not in VARIABLES:
            units[name] = given.get(name) or next(iter(brackets), one.unit)
            continue
        ours = VARIABLES[name].units
        stated = given.get(name) or (given.get("temperature") if ours == "degC" else None)
        if stated and not _parse(stated, ours):
            raise InputError(
                f'units.{name}: "{stated}" is not a unit of {name}. Use {", ".join(_UNITS[ours])}.'
            )
        # A last "m" is a height (rain_2_m), and a last "1" a sensor's number.
        last = [word for word in words(one.header)[1:][-1:] if word not in ("m", "1", "of")]
        spellings = [one.unit, *(text for text in brackets if text != "1"), *last]
        units[name] = stated or next((text for text in spellings if _parse(text, ours)), "")
        if one.unit.strip("-") and not units[name]:
            raise InputError(
                f'{source}: "{one.header}" is in "{one.unit}", which is not a known unit of {name}. '
                f'Set units = {{ {name} = "..." }} to one of {", ".join(_UNITS[ours])}.'
            )
    fahrenheit = [name for name in units if name in VARIABLES and _parse(units[name], "degC") == ("degF", 0)]
    for name in (name for name in units if fahrenheit and name in VARIABLES and not units[name]):
        if name == "rain":
            raise InputError(
                f'{source}: temperatures are in °F, so "{series[name].header}" may be in inches. '
                'Set units = { rain = "in" } or units = { rain = "mm" }.'
            )
        if VARIABLES[name].units == "degC":
            units[name] = "degF"
    return units


def convert(name: str, series: Series, unit: str, step: int, source: str) -> tuple[Series, str]:
    """The series in our units, and the unit that it had. `step` is the seconds between readings."""
    values = np.where(np.isin(series.values, _NO_READING), np.nan, series.values)
    if name not in VARIABLES:
        return replace(series, values=values), unit
    variable = VARIABLES[name]
    values[np.isin(values, _OFF_SCALE)] = np.nan
    known = values[~np.isnan(values)]
    if not unit and variable.units == "degC" and known.size and known.min() > 200 and known.max() < 335:
        raise InputError(
            f'{source}: "{series.header}" runs from {known.min():g} to {known.max():g}: '
            'kelvins, or tenths of a degree? Set units = { temperature = "K" }, or "0.1 degC".'
        )
    if not unit and name == "humidity" and known.size and 0 < known.max() <= 1:
        unit = "fraction"
    label, period = _parse(unit, variable.units) or (variable.units, 0)
    _, zero, size = _UNITS[variable.units][label]
    if period:
        size *= step / period
    if (zero, size) != (0, 1):
        values = ((values - zero) * size).round(10)  # so that 50 °F is 10 °C, not a hair under
    if name == "rain":
        values[(values < 0) & (values > -0.01)] = 0  # packing error in reanalyses
    if (bad := (values < variable.low) | (values > variable.high)).any():
        hot = not unit and variable.units == "degC" and known.max() < 135 and np.median(known) > 40
        mend = (
            'If these are °F, set units = { temperature = "degF" }.'
            if hot
            else "Correct it, set units or, if it means no value, list it in missing."
        )
        raise InputError(
            f'{source}: "{series.header}" is {series.values[bad][0]:g} on line {series.lines[bad][0]}, '
            f"outside {variable.low:g} to {variable.high:g} {variable.units} "
            f"(lines {first_few(series.lines[bad])}). {mend}"
        )
    return replace(series, values=values), unit.strip("()[] ") if period else label if unit else ""


def _parse(text: str, ours: str) -> tuple[str, int] | None:
    """A unit's name and, for a rate such as mm/day, its period in seconds."""
    key = re.sub(r"deg(rees?)?|grados|graus|[\s_°^*()\[\]]", "", plain(text))
    period = 0
    if ours == "mm" and (rate := _RATE.fullmatch(key)):
        key, period = rate[1], _PERIODS[rate[2] or rate[3]]
    return next(((name, period) for name, unit in _UNITS[ours].items() if key in unit[0].split()), None)
