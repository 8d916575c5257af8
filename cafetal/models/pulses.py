"""A model's pulses, checked and parsed."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from cafetal.errors import InputError
from cafetal.ir.delays import is_instant
from cafetal.ir.nodes import ONE, ZERO, Node, node, number, total, walk
from cafetal.models.declaration import Pulse

#: The repeats of a pulse that is looked at to the end of the run.
TO_THE_END = 0


class PulseEquation(NamedTuple):
    time: Node | None  # the first. Without one, the condition is watched all the time
    every: Node  # 0 or more
    repeats: int
    changes: dict[str, Node]  # what it adds to each state
    condition: Node | None
    own: bool = True  # whether the model declares it. The others move cohorts on


def terms_of(pulses: Iterable[PulseEquation]) -> list[Node]:
    """All their sizes and conditions."""
    return [term for pulse in pulses for term in (*pulse.changes.values(), pulse.condition) if term]


def counter_of(name: str) -> str:
    """The hidden state that counts a triggered pulse's firings. No model can have such a name."""
    return f"{name}.fired"


def parse_pulse(
    name: str,
    pulse: Pulse,
    receivers: Callable[[str, str], list[str]],
    parse: Callable[[str, str, str | None], Node],
    constant: Callable[[str, str], Node],
) -> PulseEquation:
    """`receivers(field, quantity)` gives the states that a pulse to a quantity adds to. `parse` gives an
    equation the shape of a state, or without one that of a single value."""
    field, changes = f"pulses.{name}", dict[str, Node]()
    for target, size in sizes_of(name, pulse).items():
        to_field, size_field = (
            (f"{field}.sizes.{target}",) * 2 if pulse.sizes else (f"{field}.to", f"{field}.size")
        )
        for state in receivers(to_field, target):
            changes[state] = total([changes.get(state, ZERO), parse(size_field, size, state)])
    time = None if pulse.time is None else constant(f"{field}.time", pulse.time)
    every = ZERO if pulse.every is None else constant(f"{field}.every", pulse.every)
    if pulse.when is None:
        return _scheduled(field, pulse, time, every, changes)
    if time is None and pulse.every is not None:
        raise InputError(f"{field}.time: with `every`, say when to look first, as in time = 0.")
    condition, counter = parse(f"{field}.when", pulse.when, None), counter_of(name)
    if any(map(is_instant, walk([condition]))):
        raise InputError(f"{field}.when: it compares t with ==. Give that day as `time` instead.")
    if pulse.count:
        condition = node("and", condition, node("<", node("state", label=counter), number(pulse.count)))
    return PulseEquation(
        time, every, 1 if pulse.every is None else TO_THE_END, changes | {counter: ONE}, condition
    )


def sizes_of(name: str, pulse: Pulse) -> Mapping[str, str]:
    if pulse.sizes and pulse.to is None and pulse.size is None:
        return pulse.sizes
    if pulse.sizes or pulse.to is None or pulse.size is None:
        raise InputError(f"pulses.{name}: give `to` and `size`, or else `sizes`, as in sizes = {{ I = 10 }}.")
    return {pulse.to: pulse.size}


def _scheduled(
    field: str, pulse: Pulse, time: Node | None, every: Node, changes: dict[str, Node]
) -> PulseEquation:
    count = pulse.count or 1
    if time is None:
        raise InputError(f"{field}.time: it is missing. Give the pulse a `time`, or a condition in `when`.")
    if (count > 1) != (pulse.every is not None):
        raise InputError(f"{field}: a repeated pulse needs both `every` and a `count` above 1.")
    if count > 1:  # a series that is given backwards starts from its last time
        time, every = (
            node("min", time, node("+", time, node("*", number(count - 1), every))),
            node("abs", every),
        )
    return PulseEquation(time, every, count, changes, None)
