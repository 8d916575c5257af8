"""Events become pulses: at a time if the trigger is only a time, and otherwise on a condition."""

import ast
from collections.abc import Callable, Mapping

import libsbml

from cafetal.io.sbml.descriptions import Description, describe, label
from cafetal.io.sbml.draft import Draft, Pulse, Quantity
from cafetal.io.sbml.event_order import Event, in_order
from cafetal.io.sbml.expressions import TIME, Expression, as_number, formula, number, product
from cafetal.io.sbml.quantities import Species
from cafetal.io.sbml.refusals import require_once, unsupported
from cafetal.io.sbml.source import Source, assignments_of

_SUMMARIES = ("_count", "_first")


def add_events(
    source: Source, draft: Draft, species: Mapping[str, Species], resolved: Callable[[Expression], Expression]
) -> None:
    """`resolved` writes out the rates and delays in a formula."""
    events = []
    for place, element in enumerate(source.model.getListOfEvents(), 1):
        if not (assignments := assignments_of(element)):
            draft.remarks.append(f"The {label(element)} changes nothing, and is left out.")
            continue
        where = label(element)
        require_once([each.getVariable() for each in assignments], f"is set twice by the {where}")
        trigger = resolved(source.math.read(element.getTrigger(), where))
        values = {each.getVariable(): resolved(source.math.read(each, where)) for each in assignments}
        name = element.getId() or f"event_{place}"
        values = _stored_values(where, values, source, draft, species)
        events.append(Event(name, element, trigger, values, _time_of(trigger, draft)))
    for event, watched in in_order(events, draft):
        _add_pulse(event, watched, draft)


def _stored_values(
    where: str, values: dict[str, Expression], source: Source, draft: Draft, species: Mapping[str, Species]
) -> dict[str, Expression]:
    """The new value of each state, from the new value of each id."""
    stored = {}
    for key, value in values.items():
        if key in species and species[key].stored != species[key].name:
            stored[species[key].stored] = product(value, species[key].size)
        else:
            stored[source.names.of_id[key]] = value
    changed = set(stored)
    for key, each in species.items():
        if not changed & draft.reads(each.size) or (each.stores_amount and each.stored == each.name):
            continue
        has_rate_rule = not each.stores_amount and each.stored in draft.states
        if key in values or (has_rate_rule and each.size.id not in changed):
            raise unsupported(
                f'{where}, species "{key}"',
                "a concentration that is set as its compartment is resized",
                'Give the species as an amount, with hasOnlySubstanceUnits="true".',
            )
        if has_rate_rule:  # its amount stays
            parts = {"c": ast.Name(each.name), "old": each.size, "new": stored[each.size.id]}
            stored[each.name] = formula("c * old / new", **parts)
    return stored


def _time_of(trigger: Expression, draft: Draft) -> Expression | None:
    """The T of t >= T and the like, if it is a number or a plain parameter, and above 0."""
    match trigger:
        case (
            ast.Compare(left=ast.Name(id=TIME.id), ops=[ast.Gt() | ast.GtE() | ast.Eq()], comparators=[time])
            | ast.Compare(
                left=time, ops=[ast.Lt() | ast.LtE() | ast.Eq()], comparators=[ast.Name(id=TIME.id)]
            )
        ):
            is_parameter = isinstance(time, ast.Name) and time.id in draft.parameters
            value = as_number(draft.parameters[ast.unparse(time)].value if is_parameter else time)
            return time if value is not None and value > 0 else None
    return None


def _add_pulse(event: Event, watched: bool, draft: Draft) -> None:
    name = draft.names.public(event.name, _SUMMARIES)
    sizes = {state: _difference(value, state) for state, value in event.values.items()}
    pulse = Pulse(sizes, describe(event.element))
    if isinstance(event.time, ast.Name):
        draft.checks[f"{event.time.id} > 0"] = f"{event.time.id} is the time of an event, and must be above 0"
    if not watched:
        pulse.time = event.time
    elif event.time:
        pulse.when = formula("t >= x", x=event.time)
    elif _fires_at_start(event.element):
        pulse.when = event.trigger
    else:
        pulse.when = formula("x and armed", x=event.trigger, armed=_add_latch(name, event.trigger, draft))
    draft.pulses[name] = pulse


def _fires_at_start(event: libsbml.Event) -> bool:
    return event.getLevel() > 2 and not event.getTrigger().getInitialValue()


def _add_latch(name: str, trigger: Expression, draft: Draft) -> ast.Name:
    """A state that is 1 once the trigger has been false. A pulse alone would fire if it held at time 0."""
    armed = ast.Name(draft.names.new(f"{name}_armed"))
    about = Description(notes=f"{name} fires only after its trigger has been false.")
    draft.states[armed.id] = Quantity(formula("not x", x=trigger), about, hidden=True)
    when = formula("not armed and not x", x=trigger, armed=armed)
    draft.pulses[draft.names.new(f"{name}_arming", _SUMMARIES)] = Pulse(
        {armed.id: number(1)}, about, when=when
    )
    return armed


def _difference(value: Expression, state: str) -> Expression:
    """What a pulse must add to give a state that value."""
    match value:
        case ast.BinOp(left=ast.Name(id=name), op=ast.Add()) if name == state:
            return value.right
        case ast.Constant(value=0):
            return formula("-x", x=ast.Name(state))
    return formula("new - old", new=value, old=ast.Name(state))
