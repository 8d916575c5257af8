"""Compartments, parameters and species become parameters, states and terms."""

import ast
from typing import NamedTuple

import libsbml

from cafetal.errors import InputError
from cafetal.io.sbml.descriptions import Description, describe, label, notes_of, per
from cafetal.io.sbml.draft import Draft, Quantity
from cafetal.io.sbml.expressions import Expression, formula, is_finite, number, product
from cafetal.io.sbml.source import Source


class Species(NamedTuple):
    """One of its measures is stored. The others are terms that follow from that one."""

    name: str  # what its id means: its amount or its concentration
    stored: str
    size: ast.Name  # of its compartment
    stores_amount: bool


class Quantities:
    def __init__(self, source: Source, draft: Draft) -> None:
        self._source, self._draft = source, draft
        self.species: dict[str, Species] = {}
        #: The names to which the source gives no value, each with its element's label.
        self.unset: dict[str, str] = {}
        #: The terms that only restate a species in another measure.
        self.measures: list[str] = []
        model, units = source.model, source.units
        for each in model.getListOfCompartments():
            self._add_variable(each, each.getSize() if each.isSetSize() else None, units.of_size(each))
        for each in model.getListOfParameters():
            self._add_variable(
                each, each.getValue() if each.isSetValue() else None, units.named(each.getUnits())
            )
        for each in model.getListOfSpecies():
            self._add_species(each)
        for each in source.stoichiometries:
            self._add_stoichiometry(each)

    def _add_variable(self, element: libsbml.SBase, value: float | None, units: str) -> None:
        start = self._assigned_start(element) or (None if value is None else number(value))
        self._add(element, self._source.names.of_id[element.getId()], start, describe(element, units))

    def _assigned_start(self, element: libsbml.SBase) -> Expression | None:
        assignment = self._source.initial_assignments.get(element.getId())
        return assignment and self._source.math.read(assignment, label(assignment))

    def _add(self, element: libsbml.SBase, name: str, start: Expression | None, about: Description) -> None:
        source, draft, key = self._source, self._draft, element.getId()
        rule = source.rules.get(key)
        ruled = rule and source.math.read(rule, label(rule))
        about = about._replace(notes=notes_of(element, rule, source.initial_assignments.get(key)))
        if rule and ruled and rule.isAssignment():
            draft.terms[name] = Quantity(ruled, about)
        elif start is None and source.may_change(key):
            raise InputError(f"{label(element)}: it has no initial value. Give it one.")
        elif start is None:
            self.unset[name] = label(element)
        elif source.may_change(key):
            draft.states[name] = Quantity(start, about, rate=ruled)
        elif not is_finite(start):  # as a parameter must be
            draft.terms[name] = Quantity(start, about)
        else:
            draft.parameters[name] = Quantity(start, about)

    def _add_stoichiometry(self, reference: libsbml.SpeciesReference) -> None:
        source, key = self._source, reference.getId()
        value = written_stoichiometry(reference, source)
        if source.may_change(key) or key in source.initial_assignments or value is None:
            self._add(
                reference, source.names.of_id[key], self._assigned_start(reference) or value, Description()
            )
        else:  # not a parameter, since its flow would not follow a change in it
            self._draft.terms[source.names.of_id[key]] = Quantity(value, describe(reference))

    def _add_species(self, species: libsbml.Species) -> None:
        source, key = self._source, species.getId()
        compartment = source.model.getCompartment(species.getCompartment())
        if compartment is None:
            raise InputError(
                f'{label(species)}: there is no compartment "{species.getCompartment()}". Add it.'
            )
        name, size = source.names.of_id[key], source.symbols[compartment.getId()]
        amount, concentration = (source.names.public(f"{key}_{each}") for each in ("amount", "concentration"))
        is_amount = {amount: True, concentration: False}
        is_amount[name] = (
            species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
        )
        # Reactions move amounts, and it is the amount that stays when a compartment changes its size.
        by_amount = key in source.reacting or (
            source.may_change(compartment.getId()) and key not in source.rules
        )
        stored = amount if by_amount and not is_amount[name] else name
        self.species[key] = Species(name, stored, size, is_amount[stored])

        def converted(value: Expression, given_as: str, wanted: str) -> Expression:
            if is_amount[given_as] == is_amount[wanted]:
                return value
            return product(value, size) if is_amount[wanted] else formula("x / y", x=value, y=size)

        def about(measure: str) -> Description:
            units = source.units.of_amount(species)
            units = units if is_amount[measure] else per(units, source.units.of_size(compartment))
            doc = describe(species).doc
            kind = "amount" if is_amount[measure] else "concentration"
            return Description(f"{kind} of {doc}" if doc and measure != name else doc, units)

        start, given_as = self._assigned_start(species), name
        if start is None and species.isSetInitialAmount():
            start, given_as = number(species.getInitialAmount()), amount
        elif start is None and species.isSetInitialConcentration():
            start, given_as = number(species.getInitialConcentration()), concentration
        self._add(species, stored, start and converted(start, given_as, stored), about(stored))
        for measure in (each for each in (name, amount, concentration) if each != stored):
            origin = name if measure != name and is_amount[measure] == is_amount[name] else stored
            self._draft.terms[measure] = Quantity(
                converted(ast.Name(origin), origin, measure), about(measure)
            )
            self.measures.append(measure)
        if start and stored != name and stored not in self._draft.terms:
            self._draft.given_starts[name] = converted(start, given_as, name)


def written_stoichiometry(reference: libsbml.SpeciesReference, source: Source) -> Expression | None:
    """As the reference itself gives it. Level 2 has a default, and level 3 has none."""
    if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
        return source.math.read(reference.getStoichiometryMath(), label(reference))
    if reference.getLevel() == 2 or reference.isSetStoichiometry():
        return number(reference.getStoichiometry())
    return None
