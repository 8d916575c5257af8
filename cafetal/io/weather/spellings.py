"""Units of weather, and the ways in which headers spell them."""

import functools
import re
from fractions import Fraction
from typing import NamedTuple

from cafetal.io.tables.cells import plain, with_accents, words
from cafetal.io.tables.dates import DAY
from cafetal.io.weather.udunits import water_depth


class Unit(NamedTuple):
    spellings: str
    zero: float  # its reading when ours reads 0
    size: float  # in ours


#: For each of our units, those that can be converted to it.
UNITS = {
    "degC": {
        "degC": Unit("c oc celsius centigrados centigrade", 0, 1),
        "degF": Unit("f of fahrenheit", 32, 5 / 9),
        "K": Unit("k kelvin kelvins", 273.15, 1),
        "0.1 degC": Unit("0.1c 0.1celsius", 0, 0.1),
        "0.1 degF": Unit("0.1f 0.1fahrenheit", 320, 0.5 / 9),
    },
    "mm": {  # these are spelt as `udunits` reads them
        "mm": Unit("", 0, 1),
        "in": Unit("", 0, 25.4),
        "cm": Unit("", 0, 10),
        "m": Unit("", 0, 1000),
        "0.1 mm": Unit("", 0, 0.1),
        "0.01 in": Unit("", 0, 0.254),
    },
    "percent": {"percent": Unit("% percent pct 0.01 1e-2", 0, 1), "fraction": Unit("1 fraction 0-1", 0, 100)},
    "hour": {
        "hour": Unit("h hr hrs hour hours horas", 0, 1),
        "minute": Unit("min minute minutes minutos", 0, 1 / 60),
    },
}
#: Signs that a header's values are multiples of its unit.
SCALED = re.compile(
    r"tenth|hundredth|decim[ao]s\b|centesim|(?<![\d.,])0[.,]0?1(?!\d)|(?:(?<![a-z])x|[*×/]) ?100?(?!\d| ?min)"
)
#: One that is no exponent.
_NUMBER = re.compile(r"(?<![^\W\d])(?<![\^*-])\d")
_BRACKET = re.compile(r"[(\[]([^()\[\]]+)[)\]]")
_DEGREES = re.compile(
    r"(?:[°º˚]|deg(?:rees?)?|grados|graus)[ _]?([cf])(?![a-z])|(fahrenheit|celsius)|℉", re.I
)
_GLUED = re.compile(r"(?:temp|tmp|\bair t)([cf])\b|(?:rain|precip|prcp)(in|mm)\b")
_STATISTICS = ("tot", "avg", "max", "min", "smp")


class Conversion(NamedTuple):
    name: str  # for the user
    label: str  # in `UNITS`: its own or, for a rate, that of its amount
    zero: float
    size: float | Fraction  # in ours; for a rate, in ours a second
    is_rate: bool = False


@functools.lru_cache(maxsize=256)
def parse_unit(text: str, ours: str) -> Conversion | None:
    key = re.sub(r"(?:tenths|decim[ao]s)(?: of| de)?(?: a\b)?|1/10\b|0,1", "0.1", plain(with_accents(text)))
    key = re.sub(r"hundredths(?: of)?(?: an\b)?|1/100\b", "0.01", key)
    if ours == "mm":
        return _depth(re.sub(r"[][]| of water(?: equivalent)?", " ", key.replace("−", "-")), text)
    key = re.sub(r"deg(rees?|s)?|grados|graus|[\s_°^*()\[\]]", "", key)
    found = ((name, unit) for name, unit in UNITS[ours].items() if key in unit.spellings.split())
    return next((Conversion(name, name, unit.zero, unit.size) for name, unit in found), None)


def _depth(key: str, text: str) -> Conversion | None:
    if not (found := water_depth(key)):
        return None
    size, is_rate = found
    amounts = [float(size * period) for period in ((1, 3600, DAY) if is_rate else (1,))]
    label = next((name for name, unit in UNITS["mm"].items() if unit.size in amounts), "mm")
    is_listed = not is_rate and UNITS["mm"][label].size in amounts
    return Conversion(label if is_listed else text.strip("()[] "), label, 0, size, is_rate)


def in_brackets(text: str) -> list[str]:
    return _BRACKET.findall(text)


def spellings_in(header: str) -> list[str]:
    """The parts of a header that may be its unit, the likeliest first."""
    header = with_accents(header)
    found = in_brackets(header)
    found += [each[1] or each[2] or "f" for each in _DEGREES.finditer(header)]
    found += [each[1] or each[2] for each in _GLUED.finditer(" ".join(words(header)))]
    found += [word for word in words(header) if word in ("inch", "inches", "pulgadas", "polegadas")]
    if header == "TA_F":  # FLUXNET's F is for filled
        return _without_numbers(found)
    bare = words(_BRACKET.sub(" ", header))[1:]
    while bare and bare[-1] in _STATISTICS:  # Rain_in_Tot
        bare.pop()
    last = (*words(header)[1:][-1:], *bare[-1:])
    return _without_numbers(found + [word for word in last if word not in ("m", "of")])  # as in rain_2_m


def _without_numbers(spellings: list[str]) -> list[str]:
    """In a header, a number is more often a height or a sensor's number than a part of the unit."""
    return [text for text in spellings if not _NUMBER.search(text) or SCALED.search(text) or text == "0-1"]
