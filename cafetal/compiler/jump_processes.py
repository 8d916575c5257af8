"""Complete the system of a model whose states change only by jumps: at random, or in discrete time."""

import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from cafetal.compiler.individuals import Individuals
from cafetal.errors import InputError
from cafetal.ir.bounds import Bounds
from cafetal.ir.delays import delayed
from cafetal.ir.evaluation import hold
from cafetal.ir.nodes import (
    LEAP,
    LINEAR_MAPS,
    ONE,
    TIME,
    ZERO,
    Node,
    broadcast,
    either,
    names,
    node,
    number,
    plus,
    times,
    total,
    walk,
)
from cafetal.ir.shapes import ArrayName
from cafetal.kernels.system import Reaction, RowChange, System
from cafetal.models.alignment import table_of
from cafetal.models.arrays import everywhere, summed
from cafetal.models.equations import OWN_TIME, Equations
from cafetal.models.flows import Change, Events
from cafetal.models.ranges import whole
from cafetal.studies.population import RANDOM_SEED, Values

_SEED = node("parameter", label=RANDOM_SEED)
_ROUNDING = number(-1e-12)


def require_individuals(equations: Equations, individuals: Individuals, probe: Values) -> None:
    """Refuse what is wrong for every member alike. Others get a status."""
    for name in dict.fromkeys(
        [*(name for flow in equations.flows.values() for name in flow.shapes), *equations.chains]
    ):
        initial = equations.states[name].initial
        if not hold([everywhere(node("and", whole(initial), node(">=", initial, ZERO)))], probe)[0].any():
            chain, state = equations.model.chains.get(name), equations.model.states.get(name)
            field, text = (
                (f"chains.{name}.cohort", chain.cohort)
                if chain
                else (f"states.{name}.initial", state and state.initial)
            )
            raise InputError(
                f'{field} = "{str(text)[:100]}": with this method it must be a whole number of individuals. '
                "Give one, draw it with `integers`, or put it in round()."
            )
    for name, fraction in individuals.unclaimed.items():
        if fraction.constant and not hold([everywhere(node(">", fraction, _ROUNDING))], probe)[0].any():
            raise InputError(
                f"chains.{name}: as individuals, each that leaves it goes to one place, so the shares of "
                f"{name}_outflow must add up to 1 at most. Let offspring come from its numbers instead."
            )


def with_reactions(
    system: System, events: Sequence[Events], rates: Sequence[Node], linear_inputs: Collection[str]
) -> System:
    """`rates` has those of the events."""
    bounds, rows, thinned = Bounds(linear_inputs), system.rows, not system.stepper.leaps
    reactions = [
        Reaction(
            tuple(_row_change(each, rows, rate) for each in event.changes if each.state in rows),
            rate,
            bounds.of(rate)[1] if thinned and bounds.moves(rate) else None,
        )
        for event, rate in zip(events, rates, strict=True)
    ]
    counts = {change.row for each in reactions for change in each.changes}
    states = [
        state._replace(floor=state.floor or 0.0) if row in counts else state
        for row, state in enumerate(system.states)
    ]
    system = _stochastic(dataclasses.replace(system, states=states, reactions=reactions))
    if OWN_TIME in names(system.roots(), "state"):
        raise InputError("solver.method: as individuals, a model with a pace or in degree-days cannot use t.")
    watched = [term.value for term in system.followed]
    watched += [pulse.condition for pulse in system.pulses if pulse.condition and not pulse.time]
    if thinned and any(map(bounds.moves, watched)):
        raise InputError(
            'solver.method: with "gillespie", a peak, a mean, a threshold or a `when` is looked at only '
            "at events, but one here also changes with t or an input. Save that term's curve instead, "
            "or give the pulse days to look on."
        )
    return system


def _row_change(change: Change, rows: Mapping[object, int], rate: Node) -> RowChange:
    places = None
    if change.places is not None:
        places = (
            table_of(rate.dims, np.arange(rate.size), change.places)
            if rate.dims
            else number(change.places[0])
        )
    return RowChange(rows[change.state], change.amount, places)


def _stochastic(system: System) -> System:
    pulses = []
    for pulse in system.pulses:
        sizes = [either(pulse.condition or ONE, size, ZERO) for _, size in pulse.changes]
        pulses.append(pulse if (spoilt := _spoilt(sizes)) is ZERO else pulse._replace(spoilt=spoilt))
    return dataclasses.replace(system, pulses=pulses, seed=_SEED, switches=())


def with_wiener_steps(system: System, noises: Sequence[Node], pace: Node | None) -> System:
    """Each state's rate becomes its value after a step of Euler and Maruyama's method."""
    states, root = [], node("sqrt", times(pace or ONE, LEAP))
    for state, noise in zip(system.states, noises, strict=True):
        dims, label = state.initial.dims, f"normal states.{state.name}.noise"
        after = plus(node("state", label=ArrayName.of(state.name, dims)), times(state.rate, LEAP))
        wiener = node("draw", broadcast(ZERO, dims), root, label=label)
        states.append(state._replace(rate=plus(after, times(noise, wiener))))
    return _stochastic(dataclasses.replace(system, states=states))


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
