"""Amounts and rates of water, as UDUNITS writes them: kg m-2 s-1, kg.m-2.s-1, kg/(m^2 s) or mm per day."""

import re
from fractions import Fraction
from typing import NamedTuple


class _Quantity(NamedTuple):
    size: Fraction  # in kilograms, millimetres and seconds
    powers: tuple[int, ...] = (0, 0, 0)  # of those

    def times(self, other: "_Quantity", power: int) -> "_Quantity":
        powers = tuple(a + b * power for a, b in zip(self.powers, other.powers, strict=True))
        return _Quantity(self.size * other.size**power, powers)


def _named(powers: tuple[int, ...], sizes: dict[str, str]) -> dict[str, _Quantity]:
    return {
        name: _Quantity(Fraction(size), powers) for size, names in sizes.items() for name in names.split()
    }


_UNITS = (
    _named((1, 0, 0), {"1": "kg kilogram", "1e-3": "g gram"})
    | _named(
        (0, 1, 0),
        {
            "1": "mm millimeter millimetre milimetro",
            "10": "cm centimeter centimetre",
            "1000": "m meter metre",
            "25.4": 'in inch inche pulg pulgada polegada "',
        },
    )
    | _named((0, 3, 0), {"1e6": "l liter litre"})
    | _named(
        (0, 0, 1), {"1": "s sec second", "60": "min minute", "3600": "h hr hour hora", "86400": "d day dia"}
    )
)
_NAME = "|".join(
    f"{name}{'s?' * (len(name) > 2 or name == 'hr')}" for name in sorted(_UNITS, key=len, reverse=True)
)
_FACTOR = re.compile(
    rf"[\s.*·_]*(?P<divides>/|per[\s_])?\s*(?:(?P<number>\d{{1,9}}(?:\.\d{{1,9}})?(?:e[-+]?\d\d?)?)"
    rf"|(?:-?(?P<name>{_NAME})|\((?P<group>[^()]+)\))(?:(?:\^|\*\*)?(?P<power>[-+]?\d))?)"
)
#: A kilogram of water is a million cubic millimetres.
_WATER = _Quantity(Fraction(10**6), (-1, 3, 0))


def water_depth(text: str) -> tuple[Fraction, bool] | None:
    """From a unit in lower case: its size in mm or, for a rate, in mm a second, and whether it is a rate."""
    if not (found := _product(text.strip())):
        return None
    size, powers = found.times(_WATER, found.powers[0] == 1)
    return (size, powers[2] == -1) if size and powers in ((0, 1, 0), (0, 1, -1)) else None


def _product(text: str) -> _Quantity | None:
    product, place = _Quantity(Fraction(1)), 0
    while place < len(text):
        if not (found := _FACTOR.match(text, place)):
            return None
        if found["number"]:
            factor: _Quantity | None = _Quantity(Fraction(found["number"]))
        elif name := found["name"]:
            factor = _UNITS.get(name) or _UNITS[name[:-1]]
        else:
            factor = _product(found["group"].strip())
        if not factor or not factor.size:
            return None
        power = int(found["power"] or 1) * (-1 if found["divides"] else 1)
        product, place = product.times(factor, power), found.end()
    return product
