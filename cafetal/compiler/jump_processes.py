"""Complete the system of a model whose states change only by jumps: by random events, or in discrete time."""

import dataclasses
import functools
from collections.abc import Collection, Sequence

from cafetal.errors import InputError
from cafetal.ir.bounds import Bounds
from cafetal.ir.delays import delayed
from cafetal.ir.evaluation import hold
from cafetal.ir.nodes import LINEAR_MAPS, TIME, ZERO, Node, either, names, node, total, walk
from cafetal.kernels.system import Reaction, System
from cafetal.models.arrays import everywhere, summed
from cafetal.models.equations import OWN_TIME, Equations
from cafetal.models.ranges import whole
from cafetal.studies.population import RANDOM_SEED, Values

_SEED = node("parameter", label=RANDOM_SEED)


def require_individuals(equations: Equations, probe: Values) -> None:
    """Refuse what is wrong for every member alike. Others get a status."""
    for name in dict.fromkeys(name for flow in equations.flows.values() for name in flow[:2] if name):
        initial = equations.states[name].initial
        if not hold([everywhere(node("and", whole(initial), node(">=", initial, ZERO)))], probe)[0].any():
            raise InputError(
                f'states.{name}.initial = "{str(equations.model.states[name].initial)[:100]}": with '
                '"gillespie" it must be a whole number of individuals. Give one, or draw it with `integers`.'
            )


def with_reactions(
    system: System, equations: Equations, rates: Sequence[Node], linear_inputs: Collection[str]
) -> System:
    """`rates` has those of the flows."""
    bounds, rows = Bounds(linear_inputs), system.rows
    reactions = [
        Reaction(
            rows.get(flow.source),
            rows.get(flow.target),
            rate,
            bounds.of(rate)[1] if bounds.moves(rate) else None,
        )
        for flow, rate in zip(equations.flows.values(), rates, strict=True)
    ]
    counts = {row for each in reactions for row in (each.source, each.target)}
    states = [
        state._replace(floor=state.floor or 0.0) if row in counts else state
        for row, state in enumerate(system.states)
    ]
    system = dataclasses.replace(system, states=states, reactions=reactions, seed=_SEED, switches=())
    if OWN_TIME in names(system.roots(), "state"):
        raise InputError(
            'solver.method: with "gillespie", a model with a pace or in degree-days cannot use t.'
        )
    watched = [term.value for term in system.followed]
    watched += [pulse.condition for pulse in system.pulses if pulse.condition and not pulse.time]
    if any(map(bounds.moves, watched)):
        raise InputError(
            'solver.method: with "gillespie", a peak, a mean, a threshold or a `when` is looked at only '
            "at events, but one here also changes with t or an input. Save that term's curve instead, "
            "or give the pulse days to look on."
        )
    return system


def with_draws(system: System) -> System:
    if not any("draw" in each.uses for each in system.roots()):
        return system
    used = [*system.rates, *system.sized, *(term.value for term in system.levels)]
    return dataclasses.replace(system, seed=_SEED, spoilt=_spoilt(used))


def discrete_read(read: Node, history: Node) -> Node:
    """A delayed state: now for a lag of 0, from its history before time 0, and otherwise as it was stored."""
    lag = total(read.operands)
    recalled = node("if", node(">=", TIME, lag), read, delayed(history, lag))
    if lag.op == "number":
        return recalled
    return either(node("==", lag, ZERO), node("state", label=read.label), recalled)


def _spoilt(roots: list[Node]) -> Node:
    """Whether a draw that the values depend on gave NaN. A comparison would otherwise hide that."""
    faults: dict[Node, Node] = {}

    def any_of(parts: Collection[Node]) -> Node:
        found = [each for each in dict.fromkeys(parts) if each is not ZERO]
        return functools.reduce(functools.partial(node, "or"), found) if found else ZERO

    for each in walk(roots, lambda part: "draw" in part.uses):
        below = [faults[part] for part in each.operands] if "draw" in each.uses else []
        if below and each.op == "if":
            below = [below[0], either(each.operands[0], *below[1:])]
        fault = any_of([*below, node("!=", each, each) if each.op == "draw" else ZERO])
        faults[each] = summed(fault) if each.op in LINEAR_MAPS else fault
    return any_of([summed(faults[root]) for root in roots])
