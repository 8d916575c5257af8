"""Convert readings to °C, mm, percent and hours. Ask where a unit is in doubt, and refuse the impossible."""

from dataclasses import replace

import numpy as np

from cafetal.errors import InputError
from cafetal.io.tables.cells import first_few, plain
from cafetal.io.weather.names import VARIABLES
from cafetal.io.weather.series import WeatherSeries
from cafetal.io.weather.spellings import SCALED, UNITS, in_brackets, parse_unit, spellings_in

_NO_READING = (-99, -99.9, -999, -9999)
_OFF_SCALE = (999, 999.9, 9999, 9999.9, 99999)
_CODES = np.array([*_NO_READING, *_OFF_SCALE])
#: In mm. More has fallen in a day, but a gauge that shows 999 has not measured it.
_MOST_PLAUSIBLE_RAIN = 900
#: In °C, the usual day of the hottest deserts stays below these. A cool day in °F does not.
_HOTTEST = {"tmin": 38, "tmean": 43, "tmax": 50}
_HOTTEST_READING = 55
#: Between this much less and those, a record could be either, and the report says so.
_DOUBTFUL = 10


def find_units(series: dict[str, WeatherSeries], given: dict[str, str], source: str) -> dict[str, str]:
    """Each series' unit as the user or the source states it, or "" if neither does."""
    units = {name: _stated(name, one, given, source) for name, one in series.items()}
    labels = {name: _label(name, unit) for name, unit in units.items() if name in VARIABLES}
    for name in (name for name, label in labels.items() if not label):
        if VARIABLES[name].units == "degC" and "degF" in labels.values():
            units[name] = "degF"
            continue
        for other, label in labels.items():
            if likely := _likely_beside(label, name, _readings(series[name])):
                ours = VARIABLES[name].units
                raise InputError(
                    f'{source}: "{series[other].header}" is in {label}, so "{series[name].header}" may be in '
                    f'{likely[0]}. Add {name} = "{likely[1]}" or {name} = "{ours}" to units, whichever it is.'
                )
    return units


def _stated(name: str, series: WeatherSeries, given: dict[str, str], source: str) -> str:
    if name not in VARIABLES:
        return given.get(name) or next(iter(in_brackets(f"{series.unit} {series.header}")), series.unit)
    ours = VARIABLES[name].units
    choices = ", ".join(UNITS[ours])
    if stated := given.get(name) or (given.get("temperature") if ours == "degC" else None):
        if not parse_unit(stated, ours):
            raise InputError(f'units.{name}: "{stated}" is not a unit of {name}. Use {choices}.')
        return stated
    headers = [series.header, series.replaced]
    spellings = [
        series.unit,
        *in_brackets(series.unit),
        *(text for each in headers for text in spellings_in(each)),
    ]
    unit = next((text for text in spellings if parse_unit(text, ours)), "")
    scaled = next((text for text in (series.unit, *headers) if SCALED.search(plain(text))), "")
    if series.unit.strip("-") and not unit or scaled and not _label(name, unit).startswith("0."):
        raise InputError(
            f'{source}: "{series.header}" is in "{scaled or series.unit}", which is not a known unit of '
            f'{name}. Set units = {{ {name} = "..." }} to one of {choices}.'
        )
    return unit


def _label(name: str, unit: str) -> str:
    found = parse_unit(unit, VARIABLES[name].units)
    return found.label if found else ""


def _readings(series: WeatherSeries) -> np.ndarray:
    return series.values[~np.isnan(series.values) & ~_is_among(series.values, _CODES)]


def _likely_beside(label: str, name: str, values: np.ndarray) -> tuple[str, str] | None:
    """The unit, in words and as an option, that an unmarked column may have beside one in `label`."""
    if not values.any():
        return None
    whole = (values == values.round()).all()
    if name == "rain":
        if label == "0.1 degF" and whole:
            return "hundredths of an inch", "0.01 in"
        if label in ("degF", "0.1 degF"):
            return "inches", "in"
        if label == "0.1 degC" and whole:
            return "tenths of a millimetre", "0.1 mm"
        return ("metres", "m") if label == "K" and values.max() < 0.5 else None
    if VARIABLES[name].units != "degC":
        return None
    if label in ("0.1 degC", "0.1 mm", "0.1 degF") and whole:
        return "tenths of a degree", "0.1 degF" if label == "0.1 degF" else "0.1 degC"
    is_warm = np.median(values) > _HOTTEST.get(name, _HOTTEST["tmean"]) - 1.5 * _DOUBTFUL
    return ("°F", "degF") if label in ("in", "0.01 in") and is_warm else None


def doubt_of_celsius(series: dict[str, WeatherSeries], units: dict[str, str], source: str) -> str:
    """Ask about unmarked temperatures that are too hot for °C, and give a note on those that nearly are."""
    note = ""
    for name in (name for name in _HOTTEST if name in series and not units[name]):
        values = series[name].values[~np.isnan(series[name].values)]
        usual = np.median(values)
        if usual > _HOTTEST[name] or usual > _HOTTEST[name] - _DOUBTFUL and values.max() > _HOTTEST_READING:
            raise InputError(
                f'{source}: "{series[name].header}" has no unit and runs from {values.min():g} to '
                f'{values.max():g}, which is very hot for °C. Set units = {{ temperature = "degF" }}, '
                '"0.1 degC" or "degC", whichever it is.'
            )
        if usual > _HOTTEST[name] - _DOUBTFUL:
            note = (
                f'"{series[name].header}" is usually {usual:g}, which is hot for °C. If it is °F, set units.'
            )
    return note


def convert(name: str, series: WeatherSeries, unit: str, step: int, source: str) -> tuple[WeatherSeries, str]:
    """The series in our units, and the unit that it had. `step` is the seconds between readings."""
    if name not in VARIABLES:
        return replace(series, values=in_our_units(name, series.values, unit, step)), unit
    variable, known = VARIABLES[name], _readings(series)
    if not unit and variable.units == "degC" and known.size and known.min() > 200 and known.max() < 335:
        raise InputError(
            f'{source}: "{series.header}" runs from {known.min():g} to {known.max():g}: '
            'kelvins, or tenths of a degree? Set units = { temperature = "K" }, or "0.1 degC".'
        )
    if name == "humidity" and known.size and 0 < known.max() <= 1:  # a workbook keeps 80% as 0.8
        unit = "fraction"
    found = parse_unit(unit, variable.units)
    converted = replace(series, values=in_our_units(name, series.values, unit, step))
    return converted, found.name if found else ""


def in_our_units(name: str, written: np.ndarray, unit: str, step: int) -> np.ndarray:
    """With NaN for the codes that mean no reading. A code that is plausible in its unit is a reading."""
    values, codes = written.astype(np.float64), np.array(_NO_READING)
    zero, size = 0.0, 1.0
    if variable := VARIABLES.get(name):
        if found := parse_unit(unit, variable.units):
            zero, size = found.zero, float(found.size * (step if found.is_rate else 1))
        meant, high = (_CODES - zero) * size, _MOST_PLAUSIBLE_RAIN if name == "rain" else variable.high
        codes = _CODES[(meant < variable.low) | (meant > high)]
    if (far := (values <= max(_NO_READING)) | (values >= min(_OFF_SCALE))).any():
        values[far] = np.where(_is_among(values[far], codes), np.nan, values[far])
    if (zero, size) != (0, 1):
        values = ((values - zero) * size).round(10)  # so that 50 °F is 10 °C, not a hair under
    if name == "rain":
        values[(values < 0) & (values > -0.01)] = 0  # packing error in reanalyses
    return values


def _is_among(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Also where a code was stored in single precision."""
    return np.isin(values, [*codes, *codes.astype(np.float32)])


def kept_code_note(name: str, series: WeatherSeries, written: WeatherSeries) -> str:
    """Mention a reading that, in another unit, would have been a code for no reading."""
    kept = _is_among(written.values, _CODES) & ~np.isnan(series.values)
    if name not in VARIABLES or not kept.any():
        return ""
    return (
        f'"{series.header}" is {written.values[kept][0]:g} on lines {first_few(written.lines[kept])}, which '
        f"was read as {series.values[kept][0]:g} {VARIABLES[name].units}. If it means no value, list it in "
        "missing."
    )


def refuse_impossible(
    name: str, series: WeatherSeries, written: WeatherSeries, unit: str, source: str
) -> None:
    """`series` is in our units. It was converted from `written`, which is in `unit`."""
    variable, values = VARIABLES[name], series.values
    bad = (values < variable.low) | (values > variable.high)
    if not bad.any():
        return
    mend = "Correct it, set units or, if it means no value, list it in missing."
    if not unit and variable.units == "degC" and np.nanmedian(values) > 40:
        fahrenheit = 'If these are °F, set units = { temperature = "degF" }. ' * bool(np.nanmax(values) < 135)
        mend = fahrenheit + 'If they are tenths of °C, set units = { temperature = "0.1 degC" }.'
    elif bad.sum() > 2 and len(np.unique(values[bad])) > 2:  # so they are no code for a missing value
        mend = "Check that this is the right column, and set its units."
    line = series.lines[bad][0]
    raise InputError(
        f'{source}: "{series.header}" is {written.values[written.lines == line][0]:g} on line {line}, '
        f"outside {variable.low:g} to {variable.high:g} {variable.units} "
        f"(lines {first_few(series.lines[bad])}). {mend}"
    )
