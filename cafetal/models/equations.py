"""A model's states, flows, chains and pulses, with every equation parsed and checked."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

from cafetal.errors import InputError, suggest
from cafetal.ir.nodes import MOVING, WITH_DRAWS, ZERO, Node, broadcast, node, number, walk
from cafetal.ir.shapes import Dims, size_of
from cafetal.models import arrays, flows
from cafetal.models.chains import ChainEquation, parse_chain
from cafetal.models.cohorts import Cohorts
from cafetal.models.declaration import (
    MAX_ELEMENTS,
    STOCHASTIC_METHODS,
    Chain,
    Described,
    Flow,
    Model,
    Pulse,
    Solver,
    State,
)
from cafetal.models.fixed_stages import FixedStage, may_remove
from cafetal.models.pulses import TO_THE_END, PulseEquation, counter_of, parse_pulse, sizes_of, terms_of
from cafetal.models.ranges import Check, finite, whole
from cafetal.models.scope import MAX_OPERATIONS, OWN_TIME, Scope
from cafetal.models.states import StateEquation

#: Of states as they are named. With their elements counted, the limit is MAX_ELEMENTS.
MAX_STATES = 100
MAX_PULSES = 1000


class Quantity(NamedTuple):
    value: Node
    units: str
    doc: str


class Equations(Scope):
    """Raises InputError, quoting the equation at fault, if the model is not sound."""

    def __init__(self, model: Model) -> None:
        self.declared, model = model, _with_cohort_totals(model)
        super().__init__(model)
        self.pace = self._pace()
        #: The bound of the lags that vary.
        self.longest_lag = self._single("time.longest_lag", model.time.longest_lag or "0")
        if model.time.longest_lag:
            sound = node("and", node(">", self.longest_lag, ZERO), finite(self.longest_lag))
            self.checks.append(Check(sound, "time.longest_lag must be finite, and above 0"))
        self.flows = {name: self._flow(name, flow) for name, flow in model.flows.items()}
        self.states = {name: self._state(name, state) for name, state in model.states.items()}
        #: For each chain with sub-stages: what enters it other than by flows.
        self.inflows: dict[str, Node] = {}
        #: Those with sub-stages. The others become hidden states and pulses.
        self.chains = {name: self._chain(name, each) for name, each in model.chains.items() if each.k}
        fixed_stages = {name: self._stage(name, each) for name, each in model.chains.items() if not each.k}
        for name, dims in self.totals.items():
            self.states[name] = self._running_total(self._with_flows(ZERO, name), dims)
        #: For the states and chains that have one: a value near the equilibrium that is meant.
        self.guesses = dict(self._guesses())
        if self.pace:
            self.states[OWN_TIME] = StateEquation(ZERO, number(1), ZERO)
        if len(model.pulses) > MAX_PULSES:
            raise InputError(
                f"pulses: there are {len(model.pulses):,}, and the limit is {MAX_PULSES:,}. "
                "Write like ones as one, with `count` and `every`."
            )
        self.pulses = [self._pulse(name, pulse) for name, pulse in model.pulses.items()]
        self._require_few_states()
        if fixed_stages:
            self._write_out(fixed_stages)
        self.checks += [
            Check(arrays.everywhere(self.constant("checks", text)), say) for text, say in model.checks.items()
        ]
        shown = {
            name: Quantity(self._meanings[name], about.units, about.doc or name)
            for name, about in self._shown()
            if len(self._meanings[name].dims) < 2 and (self.discrete or self._meanings[name].uses <= MOVING)
        }
        fixed = {name: each for name, each in shown.items() if each.value.constant}
        #: The terms that depend on parameters alone: single values, and lists.
        self.derived = {name: each for name, each in fixed.items() if not each.value.dims}
        self.derived_lists = {name: each for name, each in fixed.items() if each.value.dims}
        #: What changes in time and can be asked for.
        self.quantities = {name: each for name, each in shown.items() if name not in fixed}
        self._check_size()

    @property
    def size(self) -> int:
        """The number of states, with each element of an array counted. Flows' totals are left out."""
        return sum(size_of(state.dims) for name, state in self.states.items() if name not in self.totals)

    @property
    def pulse_terms(self) -> list[Node]:
        return terms_of(self.pulses)

    def is_random(self, solver: Solver) -> bool:
        """Whether runs with the same parameters differ, by a study's method or by the model's draws."""
        roots = [*(state.rate for state in self.states.values()), *self._meanings.values(), *self.pulse_terms]
        stochastic = (solver.method or self.model.solver.method) in STOCHASTIC_METHODS
        return stochastic or bool(self.noises) or any("draw" in each.uses for each in roots)

    @property
    def noises(self) -> dict[str, Node]:
        """By the field that gives each."""
        found = {f"states.{name}.noise": state.noise for name, state in self.states.items()}
        found |= {f"flows.{name}.noise": flow.noise for name, flow in self.flows.items()}
        return {field: noise for field, noise in found.items() if noise}

    def _pace(self) -> Node | None:
        text = self.model.time.pace
        return None if text is None else self.parse("time.pace", text, dims=())

    def _state(self, name: str, state: State) -> StateEquation:
        field, dims = f"states.{name}", self._meanings[name].dims
        if isinstance(state.initial, str):
            initial = self.parse(f"{field}.initial", state.initial, frozenset(), dims)
        else:
            initial = self._value(f"{field}.initial", state.initial, dims, frozenset())
        history = (
            self.parse(f"{field}.history", state.history, frozenset("t"), dims) if state.history else initial
        )
        said = f"the initial {name} = {str(state.initial)[:100]}"
        self.checks.append(Check(arrays.everywhere(finite(initial)), f"{said} is not a finite number"))
        if state.min is not None:
            at_least = arrays.everywhere(node(">=", initial, number(state.min)))
            self.checks.append(Check(at_least, f"{said} must be at least {state.min:g}"))
        noise = None if state.noise is None else self.parse(f"{field}.noise", state.noise, dims=dims)
        rate = self._change(name, state, dims)
        return StateEquation(initial, rate, history, state.min, state.hidden, dims, noise)

    def _change(self, name: str, state: State, dims: Dims) -> Node:
        """A state's rate with its flows or, in discrete time, its next value."""
        field, model = f"states.{name}", self.model
        if self.discrete:
            if state.next is None or state.rate or state.noise or model.flows or model.chains or self.pace:
                raise InputError(
                    f"{field}: in discrete time every state has a `next`, and the model has no rates, noise, "
                    "flows, chains or degree-day time. Write it in one way."
                )
            return self.parse(f"{field}.next", state.next, dims=dims)
        if not (
            state.rate is not None or state.noise or any(name in flow.shapes for flow in self.flows.values())
        ):
            raise InputError(f"{field}.rate: this is required. Add it, or a flow that changes {name}.")
        own = ZERO if state.rate is None else self.parse(f"{field}.rate", state.rate, dims=dims)
        return broadcast(self._with_flows(own, name), dims)

    def _guesses(self) -> Iterator[tuple[str, Node]]:
        entries: dict[str, State | Chain] = {**self.model.states, **self.model.chains}
        for name, entry in entries.items():
            field = f"{'chains' if name in self.model.chains else 'states'}.{name}.guess"
            dims = self.states[name].dims
            if isinstance(entry.guess, str):
                yield name, self.parse(field, entry.guess, frozenset(), dims)
            elif entry.guess is not None:
                yield name, self._value(field, entry.guess, dims, frozenset())

    def _flow(self, name: str, flow: Flow) -> flows.FlowEquation:
        total = self.totals.get(flows.total_of(name))
        parsed = flows.parse_flow(name, flow, self.shapes, self.parse, self.checks, total)
        for chain in (
            key for key, amount in parsed.changes.items() if key in self.model.chains and amount < 0
        ):
            raise InputError(
                f"flows.{name}: a flow can enter a chain, but not leave one. "
                f"Use the `attrition` of {chain}, or {chain}_outflow."
            )
        return parsed

    def _with_flows(self, rate: Node, name: str) -> Node:
        for flow in self.flows.values():
            rate = flow.added_to(rate, name)
        return rate

    def _running_total(self, rate: Node, dims: Dims) -> StateEquation:
        zero = broadcast(ZERO, dims)
        return StateEquation(zero, rate, zero, hidden=True, dims=dims)

    def _chain(self, name: str, chain: Chain) -> ChainEquation:
        parsed, dims = parse_chain(name, chain, self), self.shapes[name]
        cohort, zero = (
            self.parse(f"chains.{name}.cohort", chain.cohort, frozenset(), dims),
            broadcast(ZERO, dims),
        )
        self.checks.append(
            Check(arrays.everywhere(node(">=", cohort, ZERO)), f"the cohort {chain.cohort} must be 0 or more")
        )
        self.inflows[name] = self.parse(f"chains.{name}.inflow", chain.inflow, dims=dims)
        # The stages give the storage and the outflow. Their rates stand for all that the stages depend on.
        varying = ZERO if parsed.is_plain else node("+", parsed.delay, parsed.attrition)
        self.states[name] = StateEquation(
            cohort, self._with_flows(self.inflows[name], name), zero, 0.0, dims=dims
        )
        self.states[f"{name}_outflow"] = StateEquation(zero, varying, zero, 0.0, dims=dims)
        self.states[f"{name}_left"] = self._running_total(self._meanings[f"{name}_outflow"], dims)
        return parsed

    def _stage(self, name: str, chain: Chain) -> FixedStage:
        field, dims = f"chains.{name}", self.shapes[name]
        delay = self._single(f"{field}.delay", chain.delay)
        cohort, inflow, attrition = (
            self.parse(f"{field}.{key}", getattr(chain, key), may_use, dims)
            for key, may_use in (("cohort", frozenset[str]()), ("inflow", None), ("attrition", None))
        )
        for key, value in (("delay", delay), ("cohort", cohort), ("attrition", attrition)):
            if value.constant:
                sound = arrays.everywhere(node("and", node(">=", value, ZERO), finite(value)))
                self.checks.append(
                    Check(sound, f"the {key} {getattr(chain, key)} must be finite, and 0 or more")
                )
        cohort, inflow, attrition = map(arrays.single_if_alike, (cohort, inflow, attrition))
        self.states[name] = StateEquation(cohort, inflow, ZERO, dims=dims)  # until it is written out
        self.states[f"{name}_left"] = self._running_total(self._meanings[f"{name}_outflow"], dims)
        return FixedStage(delay, cohort, self._with_flows(inflow, name), attrition, dims)

    def _write_out(self, stages: dict[str, FixedStage]) -> None:
        """Put hidden states in the place of the stages of fixed duration."""
        for name, pulse in zip(self.model.pulses, self.pulses, strict=True):
            self.checks += [
                Check(
                    arrays.everywhere(node(">=", size, ZERO)),
                    f"pulses.{name}: to remove from {key}, write its size with a minus",
                )
                for key, size in pulse.changes.items()
                if key in stages and not may_remove(size)
            ]
        others = {name: state for name, state in self.states.items() if name not in stages}
        cohorts = Cohorts(
            stages, {name: each.rate for name, each in others.items()}, self.pulses, bool(self.pace)
        )
        resolved, states = cohorts.ledgers.resolved, others | cohorts.states
        rates = resolved(state.rate for state in states.values())
        self.states = {
            name: dataclasses.replace(state, rate=broadcast(rate, state.dims))
            for (name, state), rate in zip(states.items(), rates, strict=True)
        }
        self.pulses = [
            pulse._replace(
                changes={
                    key: broadcast(resolved([size])[0], states[key].dims)
                    for key, size in pulse.changes.items()
                },
                condition=pulse.condition and resolved([pulse.condition])[0],
            )
            for pulse in cohorts.pulses
        ]
        self._meanings = dict(zip(self._meanings, resolved(self._meanings.values()), strict=True))
        self.chains = {name: ChainEquation(*resolved(chain)) for name, chain in self.chains.items()}
        self.pace = self.pace and resolved([self.pace])[0]

    def _pulse(self, name: str, pulse: Pulse) -> PulseEquation:
        def parse(field: str, text: str, state: str | None) -> Node:
            return self.parse(field, text, WITH_DRAWS, self.states[state].dims if state else ())

        parsed = parse_pulse(name, pulse, self._receivers, parse, self._single)
        if parsed.condition and "draw" in parsed.condition.uses and not (parsed.time or self.discrete):
            raise InputError(
                f"pulses.{name}.when: it draws, so it cannot be watched all the time. "
                "Give the days to look on, with `time` and `every`."
            )
        if parsed.time and self.discrete:
            message = f"pulses.{name}: in discrete time its `time` and `every` must be whole numbers"
            self.checks.append(Check(node("and", whole(parsed.time), whole(parsed.every)), message))
        if parsed.time:
            self.checks.append(
                Check(node(">=", parsed.time, ZERO), f"pulses.{name}: the time must be 0 or later")
            )
        if parsed.repeats == TO_THE_END:
            self.checks.append(
                Check(node(">", parsed.every, ZERO), f"pulses.{name}: `every` must be above 0")
            )
        if parsed.condition:
            unchanged = node("state", label=counter_of(name)) if self.discrete else ZERO
            self.states[counter_of(name)] = StateEquation(ZERO, unchanged, ZERO, hidden=True)
        return parsed

    def _receivers(self, field: str, quantity: str) -> list[str]:
        model = self.model
        targets = {key: [key] for key in (*model.states, *model.chains)}
        targets |= {key: term.receives for key, term in model.terms.items() if term.receives}
        if quantity not in targets:
            shown = [key for key, _ in self._shown() if key in targets]
            raise InputError(f'{field}: "{quantity}" cannot take a pulse. {suggest(quantity, shown)}')
        for state in targets[quantity]:
            if state not in self.states:
                raise InputError(
                    f"terms.{quantity}.receives: {state} is no state. {suggest(state, self.states)}"
                )
        return targets[quantity]

    def _shown(self) -> Iterator[tuple[str, Described]]:
        yield from ((name, state) for name, state in self.model.states.items() if not state.hidden)
        for name, chain in self.model.chains.items():
            yield name, Described(doc=chain.doc or f"number in {name}")
            yield (
                f"{name}_outflow",
                Described(units=f"({self.model.time.own_units})-1", doc=f"flow out of {name}"),
            )
            yield f"{name}_left", Described(doc=f"number that has left {name}")
        yield from ((name, term) for name, term in self.model.terms.items() if not term.hidden)
        for name, flow in self.model.flows.items():
            if flows.total_of(name) in self.totals:
                yield flows.total_of(name), Described(doc=f"{flow.doc or name}, in all so far")

    def _require_few_states(self) -> None:
        if (count := len(self.states) - len(self.totals)) > MAX_STATES:
            raise InputError(f"states: there are {count}, and the limit is {MAX_STATES}. Merge some.")

    def _check_size(self) -> None:
        if not self.quantities:
            raise InputError("states: the model has nothing that changes in time. Add a [states] table.")
        if self.size > MAX_ELEMENTS:
            raise InputError(
                f"states: with their elements there are {self.size:,}, and the limit is {MAX_ELEMENTS:,}. "
                "Use smaller dimensions."
            )
        roots = [state.rate for state in self.states.values()]
        roots += [each.value for name, each in self.quantities.items() if name not in self.totals]
        if len(walk(roots, lambda each: each.op != "table")) > MAX_OPERATIONS:
            raise InputError(
                f"terms: the equations take over {MAX_OPERATIONS} operations, the limit. Simplify them."
            )


def _with_cohort_totals(model: Model) -> Model:
    """Give each chain the term `<chain>_cohorts`: its first cohort and all those that pulses add."""
    if not model.chains:
        return model
    mentioned, totals = str(model.to_dict()), {}
    for name, chain in model.chains.items():
        term, sizes = f"{name}_cohorts", [chain.cohort]
        if term not in mentioned or term in model.terms:
            continue
        for pulse_name, pulse in model.pulses.items():
            if not (size := sizes_of(pulse_name, pulse).get(name)):
                continue
            if pulse.when:
                raise InputError(
                    f"pulses.{pulse_name}.when: the model uses {term}, which must be known before the run. "
                    "Give the pulse fixed times."
                )
            sizes.append(f"{pulse.count} * ({size})" if pulse.every else size)
        totals[term] = {"value": " + ".join(f"({size})" for size in sizes), "hidden": True}
    return model.extended(terms=totals)
