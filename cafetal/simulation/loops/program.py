"""From a model's equations, and the outputs asked for, to the system of a looping kernel."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping

from cafetal.errors import InputError
from cafetal.kernels.loops.system import SIDED, Event, Forcing, LoopSystem
from cafetal.kernels.system import Guard, Input, Pulse, State, StepperName
from cafetal.models.arrays import spread, summed
from cafetal.models.derivatives import either, times
from cafetal.models.equations import OWN_TIME, Equations
from cafetal.models.expressions import (
    ONE,
    TIME,
    ZERO,
    Node,
    delayed,
    names,
    node,
    number,
    total,
    transformed,
    walk,
)
from cafetal.simulation.digits import edges_of_roots, needing_digits
from cafetal.simulation.dynamics import Dynamics
from cafetal.simulation.guards import find_limits
from cafetal.simulation.loops.bounds import Bounds
from cafetal.simulation.lowering import Lowering, followed, is_switch
from cafetal.simulation.program import Request
from cafetal.studies.population import CHANCE

#: These hide nothing that their operands do not.
_PLAIN = ("t", "input", "+", "-", "neg", "spread", "sum", "element", "@")


class LoopProgram:
    def __init__(
        self, equations: Equations, request: Request, inputs: Mapping[str, Input], stepper: StepperName
    ) -> None:
        self._equations, self._stepper = equations, stepper
        asked = [each for roots in request.groups.values() for each in roots]
        flow_rates = [flow.rate for flow in equations.flows.values()] * (stepper == "gillespie")
        self._dynamics = dynamics = Dynamics(equations, [*asked, *flow_rates], {})
        self._rows = {name: row for row, name in enumerate(dynamics.states)}
        linear = [name for name, each in inputs.items() if each.linear]
        self._bounds, self._lowering = Bounds(linear), Lowering(linear, ())
        groups = {key: self._lowered(dynamics.meaning(roots)) for key, roots in request.groups.items()}
        magnified = dynamics.magnified_sizes(asked, request.peaks, request.levels)
        system = LoopSystem(
            stepper=stepper,
            shared_clock=stepper == "discrete",
            states=self._states(),
            pulses=self._pulses(),
            magnified=self._lowered(magnified) if stepper == "dormand_prince" else (),
            saved=self._lifted(groups["saved"]),
            finals=self._lifted(groups["finals"]),
            **{key: list(map(followed, groups[key])) for key in ("peaks", "means", "levels")},  # type: ignore[arg-type]
        )
        system = {"gillespie": self._with_events, "discrete": self._with_draws}.get(
            stepper, self._with_watches
        )(system)
        reads = walk(_nodes([*system.roots(), *(event.rate for event in system.events)]))
        self.input_reads = [each for each in reads if each.op == "input"]
        self.system = dataclasses.replace(
            system,
            lags={each: total(each.operands) for each in reads if each.op == "past"},
            inputs={read: _shifted(inputs[read.label], read) for read in self.input_reads},
        )

    def _lowered(self, roots: Iterable[Node]) -> list[Node]:
        if self._stepper == "discrete":
            return transformed(roots, lambda _, each: self._read(each) if each.op == "past" else each)
        return _sided(self._lowering.scheduled(roots))

    def _located(self, roots: Iterable[Node]) -> list[Node]:
        """With each jump and kink as a switch, which adaptive steps hold."""
        return _sided(self._lowering.located(roots))

    def _read(self, read: Node) -> Node:
        lag, history = total(read.operands), self._dynamics.states[read.label].history
        recalled = node("if", node(">=", TIME, lag), read, delayed(history, lag))
        if lag.op == "number":
            return recalled
        return either(node("==", lag, ZERO), node("state", label=read.label), recalled)

    def _lifted(self, roots: list[Node]) -> list[Node]:
        """Rounding may leave a state a hair under its minimum. A member that goes further fails."""

        def change(_: Node, each: Node) -> Node:
            floor = self._dynamics.states[each.label].floor if each.op == "state" else None
            return each if floor is None else node("max", each, number(floor))

        return transformed(roots, change) if self._stepper == "dormand_prince" else roots

    def _states(self) -> list[State]:
        states, flows = self._dynamics.states, self._equations.flows.values()
        lower = self._located if self._stepper == "dormand_prince" else self._lowered
        rates = lower(state.rate for state in states.values())
        feeding_back, strict = self._dynamics.feeding_back(), needing_digits(rates)
        edges = edges_of_roots(rates) if self._stepper == "dormand_prince" else {}
        counts = {name for flow in flows for name in flow[:2]} if self._stepper == "gillespie" else ()
        return [
            State(
                name,
                state.initial,
                ZERO if self._stepper == "gillespie" else rate,
                ZERO,
                (state.floor or 0.0) if name in counts else state.floor,
                checked=True,
                feeds_back=name in feeding_back,
                strict=name in strict,
                edges=edges.get(name, ()),
            )
            for (name, state), rate in zip(states.items(), rates, strict=True)
        ]

    def _pulses(self) -> list[Pulse]:
        return [
            Pulse(
                jump.time,
                jump.every,
                jump.repeats,
                tuple(
                    zip(
                        map(self._rows.__getitem__, jump.changes),
                        self._lowered(jump.changes.values()),
                        strict=True,
                    )
                ),
                jump.condition and self._lowered([jump.condition])[0],
            )
            for jump in self._dynamics.jumps
        ]

    def _with_watches(self, system: LoopSystem) -> LoopSystem:
        """For adaptive steps: what they must not step over."""
        triggers = _nodes(pulse.condition for pulse in system.pulses if pulse.condition and not pulse.time)
        watched = [term.value for term in (*system.peaks, *system.means, *system.levels)]
        stepped = _nodes([*system.rates, *watched, *triggers])
        located = [*_nodes(system.rates), *self._lowering.located(_nodes([*watched, *triggers]))]
        switches = [each for each in walk(located) if is_switch(each)]
        guards = [
            Guard(followed(argument), spread(rise, argument.dims), spread(fall, argument.dims))
            for argument, rise, fall in find_limits(
                stepped, self._lowering.stands_still, (), fixed_steps=False
            )
            if "state" in argument.uses
        ]
        # Each is watched by itself, since a brief change would be lost in a sum with a larger one.
        parts = walk(stepped, lambda each: not each.constant)
        timed = [each for each in parts if "state" not in each.uses and each.op not in _PLAIN]
        forcings = [
            Forcing(followed(each), *self._bounds.of(each)) for each in timed if self._bounds.moves(each)
        ]
        return dataclasses.replace(
            system,
            renewals={each: node(each.op, *each.operands) for each in switches},
            gaps=list(dict.fromkeys(followed(gap) for each in switches for gap in _gaps(each))),
            guards=guards,
            forcings=forcings,
        )

    def _with_events(self, system: LoopSystem) -> LoopSystem:
        equations, events = self._equations, []
        for flow in equations.flows.values():
            (rate,) = self._lowered([times(equations.pace or ONE, self._dynamics.meaning([flow.rate])[0])])
            source, target = (self._rows.get(name or "") for name in (flow.source, flow.target))
            most = self._bounds.of(rate)[1] if self._bounds.moves(rate) else None
            events.append(Event(source, target, rate, most))
        system = dataclasses.replace(system, events=events, chance=node("parameter", label=CHANCE))
        if OWN_TIME in names(_nodes([*system.roots(), *(event.rate for event in events)]), "state"):
            raise InputError(
                'solver.method: with "gillespie", a model with a pace or in degree-days cannot use t.'
            )
        watched = [term.value for term in (*system.peaks, *system.means, *system.levels)]
        watched += [pulse.condition for pulse in system.pulses if pulse.condition and not pulse.time]
        if any(map(self._bounds.moves, _nodes(watched))):
            raise InputError(
                'solver.method: with "gillespie", a peak, a mean, a threshold or a `when` is looked at only '
                "at events, but one here also changes with t or an input. Save that term's curve instead, "
                "or give the pulse days to look on."
            )
        return system

    def _with_draws(self, system: LoopSystem) -> LoopSystem:
        used = _nodes([*system.rates, *system.sized, *(term.value for term in system.levels)])
        if not any("draw" in each.uses for each in _nodes(system.roots())):
            return system
        return dataclasses.replace(system, chance=node("parameter", label=CHANCE), spoilt=_spoilt(used))


def _sided(roots: list[Node]) -> list[Node]:
    """A switch at a break needs no holding: it looks to the side of the break that the step is on."""
    sided = node("t", label=SIDED)
    return transformed(
        roots,
        lambda _, each: node(">=", sided, each.operands[1], label=SIDED) if each.op == "after" else each,
    )


def _gaps(switch: Node) -> list[Node]:
    """What passes 0 where it changes."""
    if switch.op == "floor":
        return [node("-", switch.operands[0], whole) for whole in (switch, node("+", switch, ONE))]
    return [node("-", *switch.operands)]


def _shifted(source: Input, read: Node) -> Input:
    return source._replace(shift=node("-", *_nodes([source.shift]), total(read.operands)))


def _nodes(expressions: Iterable[object]) -> list[Node]:
    """A system's expressions are nodes, though the kernels do not know it."""
    return [each for each in expressions if isinstance(each, Node)]


def _spoilt(roots: list[Node]) -> Node:
    """Whether a draw that the values depend on gave NaN. A comparison would otherwise hide that."""
    faults: dict[Node, Node] = {}

    def any_of(parts: Iterable[Node]) -> Node:
        found = [each for each in dict.fromkeys(parts) if each is not ZERO]
        return functools.reduce(functools.partial(node, "or"), found) if found else ZERO

    for each in walk(roots, lambda part: "draw" in part.uses):
        below = [faults[part] for part in each.operands] if "draw" in each.uses else []
        if below and each.op == "if":
            below = [below[0], either(each.operands[0], *below[1:])]
        fault = any_of([*below, node("!=", each, each) if each.op == "draw" else ZERO])
        faults[each] = summed(fault) if each.op in ("sum", "element", "@") else fault
    return any_of(summed(faults[root]) for root in roots)
