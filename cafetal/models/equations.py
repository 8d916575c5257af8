"""A model's states, flows, chains and pulses, with every equation parsed and checked."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

from cafetal.errors import InputError, suggest
from cafetal.ir.nodes import ZERO, Node, node, number, walk
from cafetal.ir.shapes import Dims, size_of
from cafetal.models import arrays, flows
from cafetal.models.cohorts import Cohorts
from cafetal.models.declaration import MAX_ELEMENTS, Chain, Described, Model, Pulse, Solver, State
from cafetal.models.fixed_stages import FixedStage, may_remove
from cafetal.models.pulses import TO_THE_END, PulseEquation, counter_of, parse_pulse, sizes_of, terms_of
from cafetal.models.ranges import Check, finite, whole
from cafetal.models.scope import MAX_OPERATIONS, OWN_TIME, Scope
from cafetal.models.states import StateEquation

#: Of states as they are named. With their elements counted, the limit is MAX_ELEMENTS.
MAX_STATES = 100
MAX_STAGES = 2000
MAX_PULSES = 1000


class Quantity(NamedTuple):
    value: Node
    units: str
    doc: str


class ChainEquation(NamedTuple):
    """A chain shows as three states: what it stores, its outflow, and what has left it."""

    k: Node
    delay: Node
    attrition: Node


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
        shapes = {name: self._meanings[name].dims for name in model.states}
        self.flows = {
            name: flows.parse_flow(name, flow, shapes, self.parse) for name, flow in model.flows.items()
        }
        self.states = {name: self._state(name, state) for name, state in model.states.items()}
        #: Those with sub-stages. The others become hidden states and pulses.
        self.chains = {name: self._chain(name, each) for name, each in model.chains.items() if each.k}
        fixed_stages = {name: self._stage(name, each) for name, each in model.chains.items() if not each.k}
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
            if len(self._meanings[name].dims) < 2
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
        """The number of states, with each element of an array counted."""
        return sum(size_of(state.dims) for state in self.states.values())

    @property
    def pulse_terms(self) -> list[Node]:
        return terms_of(self.pulses)

    def is_random(self, solver: Solver) -> bool:
        """Whether runs with the same parameters differ, by a study's method or by the model's draws."""
        roots = [*(state.rate for state in self.states.values()), *self._meanings.values(), *self.pulse_terms]
        method = solver.method or self.model.solver.method
        return method == "gillespie" or any("draw" in each.uses for each in roots)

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
        return StateEquation(initial, self._change(name, state, dims), history, state.min, state.hidden, dims)

    def _change(self, name: str, state: State, dims: Dims) -> Node:
        """A state's rate with its flows or, in discrete time, its next value."""
        field, model = f"states.{name}", self.model
        if self.discrete:
            if state.next is None or state.rate is not None or model.flows or model.chains or self.pace:
                raise InputError(
                    f"{field}: in discrete time every state has a `next`, and the model has no rates, flows, "
                    "chains or degree-day time. Write it in one way."
                )
            return self.parse(f"{field}.next", state.next, dims=dims)
        if state.rate is None and not any(name in flow[:2] for flow in self.flows.values()):
            raise InputError(f"{field}.rate: this is required. Add it, or a flow that changes {name}.")
        own = ZERO if state.rate is None else self.parse(f"{field}.rate", state.rate, dims=dims)
        return flows.with_flows(own, name, dims, self.flows)

    def _guesses(self) -> Iterator[tuple[str, Node]]:
        entries: dict[str, State | Chain] = {**self.model.states, **self.model.chains}
        for name, entry in entries.items():
            field = f"{'chains' if name in self.model.chains else 'states'}.{name}.guess"
            dims = self.states[name].dims
            if isinstance(entry.guess, str):
                yield name, self.parse(field, entry.guess, frozenset(), dims)
            elif entry.guess is not None:
                yield name, self._value(field, entry.guess, dims, frozenset())

    def _chain(self, name: str, chain: Chain) -> ChainEquation:
        if not self.parse(f"chains.{name}.attrition", chain.attrition).constant:
            raise InputError(
                f'chains.{name}.attrition = "{chain.attrition[:100]}": it may use only parameters. '
                "Only a stage of fixed duration, a chain with no `k`, can have deaths that vary."
            )
        k, delay, cohort, attrition = (
            self._single(f"chains.{name}.{key}", getattr(chain, key))
            for key in ("k", "delay", "cohort", "attrition")
        )
        in_range = node("and", node(">=", k, number(1)), node("<=", k, number(MAX_STAGES)))
        self.checks += [
            Check(
                node("and", whole(k), in_range), f"{chain.k} must be a whole number from 1 to {MAX_STAGES}"
            ),
            Check(node(">", delay, ZERO), f"the delay {chain.delay} must be above 0"),
            Check(finite(delay), f"the delay {chain.delay} must be finite"),
            Check(
                finite(node("+", node("/", k, delay), attrition)),
                f"the rates of chain {name} must be finite",
            ),
            Check(node(">=", cohort, ZERO), f"the cohort {chain.cohort} must be 0 or more"),
            Check(node(">=", attrition, ZERO), f"the attrition {chain.attrition} must be 0 or more"),
        ]
        # The chain's stepper reads the first rate as the inflow, and sets storage and outflow itself.
        self.states[name] = StateEquation(
            cohort, self.parse(f"chains.{name}.inflow", chain.inflow, dims=()), ZERO, 0.0
        )
        self.states[f"{name}_outflow"] = StateEquation(ZERO, ZERO, ZERO, 0.0)
        self.states[f"{name}_left"] = StateEquation(
            ZERO, self._meanings[f"{name}_outflow"], ZERO, hidden=True
        )
        return ChainEquation(k, delay, attrition)

    def _stage(self, name: str, chain: Chain) -> FixedStage:
        field = f"chains.{name}"
        delay, cohort = (self._single(f"{field}.{key}", getattr(chain, key)) for key in ("delay", "cohort"))
        inflow, attrition = (
            self.parse(f"{field}.{key}", getattr(chain, key), dims=()) for key in ("inflow", "attrition")
        )
        for key, value in (("delay", delay), ("cohort", cohort), ("attrition", attrition)):
            if value.constant:
                sound = node("and", node(">=", value, ZERO), finite(value))
                self.checks.append(
                    Check(sound, f"the {key} {getattr(chain, key)} must be finite, and 0 or more")
                )
        self.states[name] = StateEquation(cohort, inflow, ZERO)  # until it is written out
        self.states[f"{name}_left"] = StateEquation(
            ZERO, self._meanings[f"{name}_outflow"], ZERO, hidden=True
        )
        return FixedStage(delay, cohort, inflow, attrition)

    def _write_out(self, stages: dict[str, FixedStage]) -> None:
        """Put hidden states in the place of the stages of fixed duration."""
        for name, pulse in zip(self.model.pulses, self.pulses, strict=True):
            self.checks += [
                Check(
                    node(">=", size, ZERO),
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
            name: dataclasses.replace(state, rate=rate)
            for (name, state), rate in zip(states.items(), rates, strict=True)
        }
        self.pulses = [
            pulse._replace(
                changes=dict(zip(pulse.changes, resolved(pulse.changes.values()), strict=True)),
                condition=pulse.condition and resolved([pulse.condition])[0],
            )
            for pulse in cohorts.pulses
        ]
        self._meanings = dict(zip(self._meanings, resolved(self._meanings.values()), strict=True))
        self.pace = self.pace and resolved([self.pace])[0]

    def _pulse(self, name: str, pulse: Pulse) -> PulseEquation:
        def parse(field: str, text: str, state: str | None) -> Node:
            return self.parse(field, text, dims=self.states[state].dims if state else ())

        parsed = parse_pulse(name, pulse, self._receivers, parse, self._single)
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

    def _require_few_states(self) -> None:
        if len(self.states) > MAX_STATES:
            raise InputError(
                f"states: there are {len(self.states)}, and the limit is {MAX_STATES}. Merge some."
            )

    def _check_size(self) -> None:
        if not self.quantities:
            raise InputError("states: the model has nothing that changes in time. Add a [states] table.")
        if self.size > MAX_ELEMENTS:
            raise InputError(
                f"states: with their elements there are {self.size:,}, and the limit is {MAX_ELEMENTS:,}. "
                "Use smaller dimensions."
            )
        roots = [state.rate for state in self.states.values()] + [
            each.value for each in self.quantities.values()
        ]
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
