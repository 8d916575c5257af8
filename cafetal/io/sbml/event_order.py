"""Order the events so that pulses, which act one after another, do what simultaneous events do.

SBML looks at every trigger, and works out the new values, before any event of that instant acts. It leaves
open the order in which they then act. So each event must come before those that change what it reads.
"""

import ast
import itertools
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import libsbml

from cafetal.errors import InputError
from cafetal.io.sbml.draft import Draft
from cafetal.io.sbml.expressions import Expression, as_number
from cafetal.io.sbml.refusals import unsupported
from cafetal.models.equations import MAX_PULSES


class Event(NamedTuple):
    name: str
    element: libsbml.Event
    trigger: Expression
    values: dict[str, Expression]  # the new values of states
    time: Expression | None  # if the trigger is only a time


def in_order(events: list[Event], draft: Draft) -> list[tuple[Event, bool]]:
    """Each event, and whether its trigger must be watched. Pulses at a time act before all watched ones."""
    if len(events) > MAX_PULSES:
        raise InputError(f"there are {len(events):,} events, and the limit is {MAX_PULSES:,}. Merge some.")
    order = TopologicalSorter[int](dict.fromkeys(range(len(events)), ()))
    followers = [list[int]() for _ in events]
    for index, event in enumerate(events):
        reads = draft.reads(event.trigger, *event.values.values())
        writers = [
            place for place, each in enumerate(events) if each is not event and reads & each.values.keys()
        ]
        _require_one_cause(event, [events[place] for place in writers], draft)
        followers[index] = [place for place in writers if not _kept_apart(event, events[place], draft)]
        for place in followers[index]:
            order.add(place, index)
    try:
        indices = list(order.static_order())
    except CycleError as error:
        raise _entangled([events[index] for index in error.args[1][:-1]]) from None
    watched = {index for index, event in enumerate(events) if event.time is None}
    for index in indices:
        if index in watched:
            watched.update(followers[index])
    return [(events[index], index in watched) for index in indices]


def _require_one_cause(event: Event, writers: list[Event], draft: Draft) -> None:
    """SBML looks at a trigger after each event, and pulses only after all have had their turn."""
    read_by_trigger = draft.reads(event.trigger)
    causes = [each for each in writers if read_by_trigger & each.values.keys()]
    for cause, other in itertools.product(causes, writers):
        if cause is not other and not _kept_apart(cause, other, draft):
            raise _entangled([event, cause, other])


def _kept_apart(first: Event, second: Event, draft: Draft) -> bool:
    """Whether they have different times. If a study could make those equal, a check stops it."""
    if first.time is None or second.time is None:
        return False
    times = [first.time, second.time]
    values = [draft.parameters[each.id].value if isinstance(each, ast.Name) else each for each in times]
    if as_number(values[0]) == as_number(values[1]):
        return False
    if any(isinstance(each, ast.Name) for each in times):
        a, b = sorted(map(ast.unparse, times))
        draft.checks[f"{a} != {b}"] = (
            f"the events at {a} and {b} depend on each other, and cannot share a time"
        )
    return True


def _entangled(events: list[Event]) -> InputError:
    return unsupported(
        "events " + ", ".join(f'"{each.name}"' for each in events[:10]),
        "a set of events that may fire together and change what each other reads",
        "Merge them into one event, or give them different fixed times.",
    )
