"""An SBML model, indexed by what sets each of its ids."""

import ast
from collections.abc import Iterator

import libsbml

from cafetal.errors import InputError
from cafetal.io.sbml.descriptions import Units, label
from cafetal.io.sbml.expressions import Expression
from cafetal.io.sbml.mathml import MathReader
from cafetal.io.sbml.names import Names
from cafetal.io.sbml.refusals import require_once
from cafetal.models.scope import MAX_OPERATIONS


class Source:
    """In level 3 version 2, a rule or an assignment may have no formula. It then does nothing."""

    def __init__(self, model: libsbml.Model) -> None:
        self.model, self.units = model, Units(model)
        references = [each for reaction in model.getListOfReactions() for _, each in participants(reaction)]
        #: The species references whose stoichiometry has an id of its own.
        self.stoichiometries = [each for each in references if each.isSetId()]
        variables = [
            *model.getListOfCompartments(),
            *model.getListOfSpecies(),
            *model.getListOfParameters(),
            *self.stoichiometries,
        ]
        ids = [each.getId() for each in (*variables, *model.getListOfReactions())]
        if len(ids) > MAX_OPERATIONS:
            raise InputError(
                f"it has {len(ids):,} quantities, and the limit is {MAX_OPERATIONS:,}. Simplify it."
            )
        require_once(ids, "is the id of two elements")
        self.names = Names(ids)
        self.symbols = {key: ast.Name(name) for key, name in self.names.of_id.items()}
        self.math = MathReader(model, self.symbols)
        self._variables = {each.getId() for each in variables}

        rules = with_math(model.getListOfRules())
        starts = with_math(model.getListOfInitialAssignments())
        changes = [each for event in model.getListOfEvents() for each in assignments_of(event)]
        self._require_targets([*rules, *starts, *changes])
        require_once([each.getId() for each in rules], "has two rules")
        require_once([each.getId() for each in starts], "has two initial assignments")
        self.rules = {each.getId(): each for each in rules}
        self.initial_assignments = {each.getId(): each for each in starts}
        self.set_by_events = {each.getId() for each in changes}
        for other in (*starts, *changes):
            if other.getId() in self.rules and self.rules[other.getId()].isAssignment():
                raise InputError(f"{label(other)}: an assignment rule sets that already. Keep one.")
        self._require_species(references)
        #: The species that reactions change.
        self.reacting = {each.getSpecies() for each in references if not self._is_boundary(each)}
        for name in sorted(self.reacting & self.rules.keys()):
            raise InputError(
                f'species "{name}": both a rule and a reaction change it. Set boundaryCondition="true".'
            )

    def may_change(self, key: str) -> bool:
        return key in self.rules or key in self.set_by_events or key in self.reacting

    def symbol(self, key: str, where: str) -> Expression:
        if key not in self.symbols:
            raise InputError(f'{where}: it names "{key}", which is not defined. Define it.')
        return self.symbols[key]

    def _is_boundary(self, reference: libsbml.SpeciesReference) -> bool:
        species = self.model.getSpecies(reference.getSpecies())
        if species.getConstant() and not species.getBoundaryCondition():
            raise InputError(
                f'{label(species)}: it is constant, but a reaction changes it. Set boundaryCondition="true".'
            )
        return species.getBoundaryCondition()

    def _require_targets(self, setters: list[libsbml.SBase]) -> None:
        """libsbml gives the id of what a rule or an assignment sets as its own."""
        for setter in setters:
            if setter.getId() not in self._variables:
                raise InputError(
                    f"{label(setter)}: no species, parameter or compartment has that id. Add it."
                )

    def _require_species(self, references: list[libsbml.SpeciesReference]) -> None:
        for reference in references:
            if self.model.getSpecies(reference.getSpecies()) is None:
                raise InputError(
                    f'{label(reference)}: there is no species "{reference.getSpecies()}". Add it.'
                )


def with_math(elements: libsbml.ListOf) -> list[libsbml.SBase]:
    return [each for each in elements if each.isSetMath()]


def assignments_of(event: libsbml.Event) -> list[libsbml.EventAssignment]:
    """None if it has no trigger, since it then never fires."""
    can_fire = event.isSetTrigger() and event.getTrigger().isSetMath()
    return with_math(event.getListOfEventAssignments()) if can_fire else []


def participants(reaction: libsbml.Reaction) -> Iterator[tuple[int, libsbml.SpeciesReference]]:
    """Its reactants, each after -1, and its products, each after 1."""
    yield from ((-1, each) for each in reaction.getListOfReactants())
    yield from ((1, each) for each in reaction.getListOfProducts())
