"""What an SBML element says of itself: its name, notes and units, as plain text."""

from collections.abc import Iterator
from typing import NamedTuple

import libsbml

#: Level 2 has these units without their being defined.
_PREDEFINED = {"substance": "mole", "volume": "litre", "area": "metre2", "length": "metre", "time": "second"}
_EXTENTS = {1: "length", 2: "area", 3: "volume"}
_SECONDS = {60.0: "minute", 3600.0: "hour", 86400.0: "day", 604800.0: "week"}
_INLINE_TAGS = {"a", "b", "em", "i", "span", "strong", "sub", "sup"}


class Description(NamedTuple):
    doc: str = ""
    units: str = ""  # empty if the source does not say
    notes: str = ""  # a paragraph to a line


def label(element: libsbml.SBase) -> str:
    """How a message names an element."""
    if element.getId():
        return f'{element.getElementName()} "{element.getId()[:100]}"'
    return f"{element.getElementName()} on line {element.getLine()}"


def describe(element: libsbml.SBase, units: str = "") -> Description:
    name = element.getName()
    return Description("" if name == element.getId() else name, units, notes_of(element))


def notes_of(*elements: libsbml.SBase | None) -> str:
    return "\n".join("".join(_words(each.getNotes())) for each in elements if each and each.isSetNotes())


def _words(node: libsbml.XMLNode) -> Iterator[str]:
    yield node.getCharacters().replace("\n", " ")
    for index in range(node.getNumChildren()):
        yield from _words(node.getChild(index))
    if not node.isText() and node.getName() not in _INLINE_TAGS:
        yield "\n"


def per(numerator: str, denominator: str) -> str:
    if not (numerator and denominator):
        return ""
    return f"{numerator} {denominator}-1" if denominator.isalpha() else f"{numerator} ({denominator})-1"


class Units:
    """Spells units as results do, such as "mole litre-1". They are labels: SBML converts no value."""

    def __init__(self, model: libsbml.Model) -> None:
        self._model = model
        self.time = self._default("time")
        self.rate = per(self._default("extent" if model.getLevel() > 2 else "substance"), self.time)

    def named(self, name: str) -> str:
        if definition := self._model.getUnitDefinition(name):
            return " ".join(filter(None, map(_spelt, definition.getListOfUnits()))) or "1"
        return "1" if name == "dimensionless" else _PREDEFINED.get(name, name)

    def of_amount(self, species: libsbml.Species) -> str:
        return self.named(species.getSubstanceUnits()) or self._default("substance")

    def of_size(self, compartment: libsbml.Compartment) -> str:
        extent = _EXTENTS.get(compartment.getSpatialDimensionsAsDouble())
        return self.named(compartment.getUnits()) or (self._default(extent) if extent else "")

    def _default(self, kind: str) -> str:
        if self._model.getLevel() == 2:
            return self.named(kind)
        return self.named(getattr(self._model, f"get{kind.title()}Units")())


def _spelt(unit: libsbml.Unit) -> str:
    kind, exponent = libsbml.UnitKind_toString(unit.getKind()), unit.getExponentAsDouble()
    factor = unit.getMultiplier() * float(f"1e{unit.getScale()}")
    if kind == "second" and factor in _SECONDS:
        kind, factor = _SECONDS[factor], 1
    if kind == "dimensionless" and factor == 1:
        return ""
    base = kind if factor == 1 else f"({factor:.12g} {kind})"
    return base if exponent == 1 else f"{base}{exponent:g}"
