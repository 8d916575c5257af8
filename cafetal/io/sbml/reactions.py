"""A reaction's rate becomes a term with its id. Its changes become a flow, if they are whole numbers."""

import ast
from collections import defaultdict
from collections.abc import Mapping

import libsbml

from cafetal.errors import InputError
from cafetal.io.sbml.descriptions import describe, label, notes_of
from cafetal.io.sbml.draft import Draft, Flow, Quantity
from cafetal.io.sbml.expressions import Expression, as_number, is_finite, number, product, signed_sum
from cafetal.io.sbml.quantities import Species, written_stoichiometry
from cafetal.io.sbml.source import Source, participants

#: For each state, what one unit of a reaction adds to it: numbers, each times some factors.
Changes = dict[str, list[tuple[float, list[Expression]]]]
_LARGEST_CHANGE = 1_000_000


def add_reactions(source: Source, draft: Draft, species: Mapping[str, Species]) -> None:
    own_rates: dict[str, list[tuple[float, Expression]]] = defaultdict(list)
    for reaction in source.model.getListOfReactions():
        name, law = source.names.of_id[reaction.getId()], reaction.getKineticLaw()
        rate = source.math.read(law, label(reaction), _local_parameters(reaction, source, draft))
        about = describe(reaction, source.units.rate)._replace(notes=notes_of(reaction, law))
        draft.terms[name] = Quantity(rate, about)
        changes = _changes(reaction, source, draft, species)
        whole = _whole_changes(changes)
        if whole is None:
            for state, parts in changes.items():
                own_rates[state] += [(count, product(*factors, ast.Name(name))) for count, factors in parts]
        elif whole and reaction.getReversible() and (directions := _directions(rate, whole, draft)):
            for way, sign, one_way in zip(("forward", "reverse"), (1, -1), directions, strict=True):
                moved = {state: sign * count for state, count in whole.items()}
                draft.flows[draft.names.new(f"{name}_{way}")] = Flow(moved, one_way)
        elif whole:
            draft.flows[name] = Flow(whole, ast.Name(name))
    for state, gains in own_rates.items():
        draft.states[state].rate = signed_sum(gains)


def _local_parameters(reaction: libsbml.Reaction, source: Source, draft: Draft) -> dict[str, Expression]:
    law, local = reaction.getKineticLaw(), dict[str, Expression]()
    for each in law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters():
        if not each.isSetValue() or each.getId() in local:
            raise InputError(f"{label(reaction)}: give its {label(each)} exactly one value.")
        name = source.names.public(f"{reaction.getId()}_{each.getId()}")
        about = describe(each, source.units.named(each.getUnits()))
        value = number(each.getValue())
        (draft.parameters if is_finite(value) else draft.terms)[name] = Quantity(value, about)
        local[each.getId()] = ast.Name(name)
    return local


def _changes(
    reaction: libsbml.Reaction, source: Source, draft: Draft, species: Mapping[str, Species]
) -> Changes:
    changes: Changes = defaultdict(list)
    for sign, reference in participants(reaction):
        key = reference.getSpecies()
        if key not in source.reacting:
            continue
        if reference.isSetId():
            symbol = source.symbols[reference.getId()]
            stoichiometry: Expression | None = symbol
            count = as_number(draft.terms[symbol.id].value) if symbol.id in draft.terms else None
        else:
            stoichiometry = written_stoichiometry(reference, source)
            count = as_number(stoichiometry)
        if stoichiometry is None:
            raise InputError(f'{label(reaction)}: "{key}" has no stoichiometry in it. Give it one.')
        factors = [stoichiometry] if count is None else []
        conversion = source.model.getSpecies(key).getConversionFactor() or source.model.getConversionFactor()
        if conversion:
            factors.append(source.symbol(conversion, f'the conversion factor of "{key}"'))
        changes[species[key].stored].append((sign * (1 if count is None else count), factors))
    return changes


def _whole_changes(changes: Changes) -> dict[str, int] | None:
    """The net changes, if all are plain whole numbers."""
    if any(factors for parts in changes.values() for _, factors in parts):
        return None
    net = {state: sum(count for count, _ in parts) for state, parts in changes.items()}
    if any(abs(count) > _LARGEST_CHANGE or count != int(count) for count in net.values()):
        return None
    return {state: int(count) for state, count in net.items() if count}


def _directions(
    rate: Expression, changes: Mapping[str, int], draft: Draft
) -> tuple[Expression, Expression] | None:
    """The two sides of a rate such as V * (a - b) / c. As individuals, each is an event of its own.

    b must depend on a product, or the n - 1 of a pairing would be taken for a reverse reaction.
    """
    match rate:
        case ast.BinOp(op=ast.Sub()) if any(changes.get(name, 0) > 0 for name in draft.reads(rate.right)):
            return rate.left, rate.right
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            left = _directions(rate.left, changes, draft)
            right = _directions(rate.right, changes, draft) if isinstance(rate.op, ast.Mult) else None
            if left and not right:
                return ast.BinOp(left[0], rate.op, rate.right), ast.BinOp(left[1], rate.op, rate.right)
            if right and not left:
                return ast.BinOp(rate.left, rate.op, right[0]), ast.BinOp(rate.left, rate.op, right[1])
    return None
