"""From a model's equations, and the outputs asked for, to the system that a kernel is compiled from."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from cafetal.compiler import delayed_arguments, digits, guards, jacobians, jump_processes, products
from cafetal.compiler.dynamics import Dynamics
from cafetal.compiler.lowering import Lowering, find_gates, followed, is_switch, switches_in
from cafetal.compiler.sliding.plan import Sliding
from cafetal.compiler.stages import with_chain_series
from cafetal.errors import InputError
from cafetal.ir.delays import delayed
from cafetal.ir.nodes import (
    DELAYED_READS,
    ONE,
    TIME,
    ZERO,
    Node,
    names,
    node,
    number,
    times,
    total,
    transformed,
    walk,
)
from cafetal.kernels.steppers import taylor
from cafetal.kernels.steppers.base import Stepper
from cafetal.kernels.steppers.dormand_prince import DormandPrince
from cafetal.kernels.system import ChainRows, Guard, InputRead, PulseRows, StateRow, System, in_order
from cafetal.models.equations import OWN_TIME, Equations

MAX_READS = 200
#: Each member's step on an even mesh. No model can have this name.
MESH = node("parameter", label="mesh step")
#: A Taylor step of more instructions than this takes too long to compile, for too little gain.
_MOST_TAYLOR_OPERATIONS = 6000
#: Beyond this its coefficients crowd the cache, and a lower order is quicker. So it is for chains,
#: whose steps are limited by stability.
_CACHED_TAYLOR_OPERATIONS, _LOWEST_ORDER = 1500, 10
#: By how much the order is lower where stop times cut most steps short, and else on an even mesh.
_LOWER, _LOWER_ON_A_MESH = 4, 2


@dataclass(frozen=True)
class Request:
    """The expressions that a kernel must follow. Nothing else is compiled."""

    saved: list[Node] = field(default_factory=list)  # at each saved time
    finals: list[Node] = field(default_factory=list)
    peaks: list[Node] = field(default_factory=list)  # the largest value, and its time
    means: list[Node] = field(default_factory=list)
    levels: list[Node] = field(default_factory=list)  # the time spent above 0, and when 0 is first reached

    @property
    def groups(self) -> dict[str, list[Node]]:
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}


@dataclass(frozen=True)
class Variant:
    """Which of a model's kernels. Members that the first cannot finish go on to others."""

    stepper: type[Stepper]
    order: int = 0
    low_order: bool = False
    shared_clock: bool = False
    located: bool = True  # whether steps end at the switches that are not stop times
    sliding: bool = False
    arc_steps: bool = False
    pauses: bool = False
    filters: bool = False
    instant: frozenset[Node] = frozenset()  # the lags that are as good as 0
    unreached: frozenset[Node] = frozenset()  # those so long that they only ever see the history
    short_lags: bool = False
    even_mesh: bool = False
    close_lags: bool = False
    few_steps: bool = False
    #: If the stepper moves the chains itself: for each, its k if that is to be compiled in.
    stages: tuple[int | None, ...] = ()
    counts: tuple[int, ...] = ()  # if it does not: each chain's stages, where they are not the probe's
    lossless: frozenset[Node] = frozenset()  # the attritions that are 0
    #: If what follows from inputs is to be done once for all lanes: the parameters in it that members share.
    shared: frozenset[str] | None = None
    differing: frozenset[str] = frozenset()  # with arrays: the parameters that differ between members


#: Equations by their job: "rates", those of the "flows", and the states' "noises"; the "changes" of pulses,
#: and their conditions, which are "triggers" if watched all the time and else "scouted"; the groups of a
#: Request; the "delayed_reads" at varying lags that only outputs and pulses make; and "archived" inputs.
_Groups = dict[str, list[Node]]
_WATCHED = ("peaks", "means", "levels")
_STEPPED = ("rates", "flows", "triggers", *_WATCHED, "delayed_reads")
_UNSTEPPED = ("saved", "finals", "changes", "scouted")


def _apply(groups: _Groups, keys: Iterable[str], change: Callable[[list[Node]], list[Node]]) -> None:
    chosen = list(keys)
    changed = iter(change([each for key in chosen for each in groups[key]]))
    for key in chosen:
        groups[key] = [next(changed) for _ in groups[key]]


def _all(groups: _Groups, keys: Iterable[str]) -> list[Node]:
    return [each for key in keys for each in groups[key]]


def beside_inputs(system: System) -> list[Node]:
    """The single constants that place inputs in time, or meet them in terms that hold no state."""
    terms = [each for each in in_order(system.rates) if "input" in each.uses and each.uses <= {"input", "t"}]
    parts = {part for each in terms for part in each.operands} | {
        each.shift for each in system.inputs.values()
    }
    return [each for each in system.constants if each in parts]


def _on_its_clock(system: System, variant: Variant, shared: bool) -> System:
    beside = beside_inputs(system) if shared and variant.shared is not None else []
    uniform = [each for each in beside if {*names([each], "parameter")} <= {*(variant.shared or ())}]
    return dataclasses.replace(system, shared_clock=shared, uniform=uniform)


class Program:
    """`inputs` has each input's own time at the start, and whether it is straight between its knots."""

    def __init__(
        self,
        equations: Equations,
        request: Request,
        inputs: Mapping[str, InputRead],
        stages: Mapping[str, int],
        stepper: type[Stepper],
    ) -> None:
        self._equations, self._inputs = equations, inputs
        outputs = _all(request.groups, request.groups)
        #: Whether the past is only noted for the saved times.
        self._samples, individuals = not stepper.takes_lags, stepper.reactions
        keeps_history = not (equations.discrete or self._samples)
        follows_delays = keeps_history and delayed_arguments.are_followed(equations, request.levels)
        flows = [flow.rate for flow in equations.flows.values()] if individuals else []
        self.dynamics = dynamics = Dynamics(
            equations, [*outputs, *flows], stages, follows_delays, individuals
        )
        self._events = dynamics.individuals.events if dynamics.individuals else []
        self._groups = {key: dynamics.meaning(roots) for key, roots in request.groups.items()}
        self._groups["rates"] = [ZERO if individuals else state.rate for state in dynamics.states.values()]
        rates = dynamics.meaning(each.rate for each in self._events)
        self._groups["flows"] = [times(dynamics.pace or ONE, rate) for rate in rates]
        self._groups["noises"] = [state.noise or ZERO for state in dynamics.states.values()]
        self._groups["changes"] = [change for jump in dynamics.jumps for change in jump.changes.values()]
        self._groups["triggers"] = [
            jump.condition for jump in dynamics.jumps if jump.condition and not jump.time
        ]
        self._groups["scouted"] = [jump.condition for jump in dynamics.jumps if jump.condition and jump.time]
        #: The reads at delayed arguments.
        self.delays = [each for each in walk(_all(self._groups, self._groups)) if each.op in DELAYED_READS]
        self._groups["delayed_reads"] = delayed_arguments.varying_reads(_all(self._groups, _UNSTEPPED))
        self._groups["archived"] = delayed_arguments.present_inputs(self.delays) if equations.pace else []
        self._magnified = dynamics.magnified_sizes(outputs, request.peaks, request.levels)
        self.has_lists = bool(equations.dimensions) or any(state.dims for state in dynamics.states.values())
        self._slidings: dict[object, Sliding] = {}
        roots = _all(self._groups, self._groups)
        reads = [each for each in walk(roots) if each.op in ("past", "input", *DELAYED_READS)]
        if sum(each.op != "input" for each in reads) > MAX_READS:
            raise InputError(
                f"the equations read the past in over {MAX_READS} ways, the limit. Use fewer lags."
            )
        if self._samples and any("past" in each.uses for each in _all(self._groups, _WATCHED)):
            raise InputError(
                "output.summaries: with this method a term with a lag has a curve and a final value, but "
                "no peak, mean or threshold. Ask for its trajectory or its envelope."
            )
        self.lags = list(dict.fromkeys(total(read.operands) for read in reads if read.op == "past"))
        self.stored = sum(
            {read.label: read.size for read in reads if read.op != "input" and not self._samples}.values()
        )
        #: All the lags that the stored past must cover.
        self.reaches = (
            [delayed_arguments.reach(self.delays, equations.longest_lag)] if self.delays else self.lags
        )
        self.input_reads = [read for read in reads if read.op == "input"]
        delayed_inputs = [] if equations.pace else names(self.delays, "delayed_input")
        self.input_reads += [
            node("delayed_input", equations.longest_lag, label=name) for name in delayed_inputs
        ]
        self._hidden = {name for name, state in dynamics.states.items() if state.hidden}
        in_days = not equations.pace and all(map(delayed_arguments.fixed_lag, self.delays))
        self._gates = find_gates(self._hidden if in_days or not self.delays else (), roots)
        self._gates |= {name for name, state in dynamics.states.items() if state.gate}
        self._linear_inputs = [name for name, each in inputs.items() if each.linear]
        self._lowering = Lowering(self._linear_inputs, self._gates)

    def system(self, variant: Variant) -> System:
        """A model that a series does not suit gets the Runge-Kutta pair."""
        if variant.stepper.series:
            if series := self.series_system(variant):
                return series
            variant = dataclasses.replace(variant, stepper=DormandPrince, order=0)
        system = self._system(variant)
        assert system
        return system

    def series_system(self, variant: Variant) -> System | None:
        unsuited = variant.short_lags or self._gates or self.delays or self.has_lists
        if unsuited or not (system := self._system(variant)) or (system.lags and variant.sliding):
            return None
        if system.mesh and (system.located or system.chains or not all(each.time for each in system.pulses)):
            return None
        is_large = system.chains or taylor.operations(system) > _CACHED_TAYLOR_OPERATIONS
        if is_large and not (system.low_order or system.mesh):
            system = dataclasses.replace(system, order=max(system.order - 2, _LOWEST_ORDER))
        if taylor.operations(system) > _MOST_TAYLOR_OPERATIONS:
            return None
        return with_chain_series(system, self._equations.chains.keys()) if system.chains else system

    def sliding(self, variant: Variant) -> Sliding:
        """How the members of this variant would slide."""
        key = variant.instant, variant.unreached, variant.stepper.locates_events
        if key not in self._slidings:
            groups = self._lowered(dataclasses.replace(variant, located=True), (*_STEPPED, *_UNSTEPPED))
            self._slidings[key] = Sliding(self.dynamics.reads, groups, self._linear_inputs)
        return self._slidings[key]

    def _lowered(self, variant: Variant, located: Iterable[str]) -> _Groups:
        groups, lowering, states = dict(self._groups), self._lowering, self.dynamics.states
        _apply(groups, groups, lambda roots: transformed(roots, lambda _, each: self._read(each, variant)))
        if variant.located and variant.stepper.locates_events:
            gate_rates = [
                rate for name, rate in zip(states, groups["rates"], strict=True) if name in self._gates
            ]
            _apply(groups, located, lambda roots: lowering.located(roots, gate_rates))
        if not self._equations.discrete:
            _apply(groups, groups, lowering.scheduled)
        return groups

    def _read(self, each: Node, variant: Variant) -> Node:
        if each.op == "delayed_state" and not (history := self.dynamics.states[each.label].history).constant:
            return delayed_arguments.with_history(each, history)
        if each.op != "past":
            return each
        lag, history = total(each.operands), self.dynamics.states[each.label].history
        if self._equations.discrete or self._samples:
            return jump_processes.discrete_read(each, history)
        if lag in variant.instant:
            return node("state", label=each.label)
        if lag in variant.unreached:
            return delayed(history, lag)
        return each if history.constant else node("if", node(">", TIME, lag), each, delayed(history, lag))

    def _lifted(self, roots: list[Node]) -> list[Node]:
        """Rounding may leave a state a hair under its minimum. A member that goes further fails."""

        def change(_: Node, each: Node) -> Node:
            floor = self.dynamics.states[each.label].floor if each.op == "state" else None
            return each if floor is None else node("max", each, number(floor))

        return transformed(roots, change, lambda each: not is_switch(each))

    def _system(self, variant: Variant) -> System | None:
        groups, still = self._lowered(variant, _STEPPED), self._lowering.stands_still
        strict, edges = digits.needing_digits(_all(groups, _STEPPED)), digits.edges_of_roots(groups["rates"])
        limits, projection = [], {}
        groups["restless"] = self.sliding(variant).ambiguous_at_rest if variant.located else []
        if variant.sliding and (motion := self.sliding(variant).motion):
            groups = {**motion.groups, "restless": motion.unaveraged}
            limits, projection = list(motion.limits), motion.projection
        if variant.located and variant.stepper.locates_events:
            limits += guards.find_limits(
                _all(groups, _STEPPED), still, self._hidden, not variant.stepper.adaptive
            )
        if not variant.stepper.jumps:
            _apply(groups, ("saved", "finals"), self._lifted)
        groups["limits"] = [part for limit in limits for part in limit]
        groups["projection"] = list(projection.values())
        groups["magnified"] = self._magnified if variant.stepper.adaptive else []
        keys = (*_STEPPED, "limits", "restless")
        if variant.stepper.adaptive:
            _apply(groups, keys, guards.with_capped_sigmoids)
            if variant.stepper.series:
                _apply(groups, keys, lambda roots: products.with_plain_powers(roots, still))
            _apply(groups, keys, lambda roots: products.with_constants_outside(roots, still))
        parts, rows = groups["limits"], {name: row for row, name in enumerate(self.dynamics.states)}
        reads = walk(_all(groups, groups))
        lags = {each: total(each.operands) for each in reads if each.op == "past"}
        low_order = variant.low_order and variant.stepper.series
        lower = _LOWER if low_order else _LOWER_ON_A_MESH * (variant.even_mesh and variant.stepper.series)
        system = System(
            stepper=variant.stepper,
            order=variant.order - lower,
            low_order=low_order,
            short_lags=variant.short_lags,
            few_steps=variant.few_steps,
            states=self._states(groups, strict, edges, variant),
            arc_steps=variant.arc_steps,
            pauses=variant.pauses,
            filters=variant.filters,
            switches=switches_in(_all(groups, keys[:-1]), _all(groups, groups), groups["restless"]),
            projection=projection,
            magnified=groups["magnified"],
            guards=[Guard(followed(parts[at]), *parts[at + 1 : at + 3]) for at in range(0, len(parts), 3)],
            pulses=self._pulses(groups, rows),
            chains=self._chains(rows, groups["rates"], variant),
            pace=rows.get(OWN_TIME),
            lags={} if self._samples else lags,
            sampled=lags if self._samples else {},
            inputs={each: self._input(each) for each in reads if each.op == "input"},
            delays=delayed_arguments.find_delays(
                self._equations,
                _all(groups, _STEPPED),
                _all(groups, groups),
                self._inputs,
                variant.stepper.adaptive,
            ),
            saved=groups["saved"],
            finals=groups["finals"],
            peaks=list(map(followed, groups["peaks"])),
            means=list(map(followed, groups["means"])),
            levels=list(map(followed, groups["levels"])),
        )
        if not (fitted := self._for_its_stepper(system, groups, variant)) or not variant.differing:
            return fitted
        varying = [
            each for each in fitted.arrays if variant.differing.intersection(names([each], "parameter"))
        ]
        return dataclasses.replace(fitted, varying=varying)

    def _for_its_stepper(self, system: System, groups: _Groups, variant: Variant) -> System | None:
        if variant.stepper.series:
            terms: list[Node] = [term.value for term in system.followed]
            slopes = products.outer_slopes([*groups["rates"], *terms], self._lowering.stands_still)
            if slopes is None:
                return None
            system = dataclasses.replace(system, derivatives=slopes)
            if not variant.even_mesh:
                return system
            return _on_its_clock(dataclasses.replace(system, mesh=MESH), variant, variant.shared_clock)
        if variant.stepper.implicit:
            rates = dict(zip(self.dynamics.reads, groups["rates"], strict=True))
            if system.has_lists:
                return dataclasses.replace(system, elimination=jacobians.elimination(rates))
            return dataclasses.replace(system, jacobian=jacobians.jacobian(rates))
        if variant.stepper.leaps:
            system = dataclasses.replace(system, shared_clock=variant.shared_clock)
        if variant.stepper.reactions:
            return jump_processes.with_reactions(system, self._events, groups["flows"], self._linear_inputs)
        if variant.stepper.leaps:
            return jump_processes.with_wiener_steps(system, groups["noises"], self.dynamics.pace)
        if variant.stepper.jumps:
            return jump_processes.with_draws(dataclasses.replace(system, shared_clock=True))
        paced_steps = system.pace is not None and variant.stepper.first_order
        own_steps = system.adaptive or paced_steps or bool(groups["triggers"])
        shared = variant.shared_clock and not (own_steps or system.located)
        # Steps that are cut or taken again put members out of step with their neighbours.
        close = variant.close_lags and not (shared or system.located or system.guards)
        close &= not (system.has_lists or system.pauses)
        system = dataclasses.replace(system, even_mesh=shared and variant.even_mesh, close_lags=close)
        return _on_its_clock(system, variant, shared)

    def _states(
        self, groups: _Groups, strict: set[str], edges: Mapping[str, list[Node]], variant: Variant
    ) -> list[StateRow]:
        dynamics = self.dynamics
        feeding_back = dynamics.feeding_back()
        if variant.sliding:
            feeding_back -= self.sliding(variant).held_near_zero
        return [
            StateRow(
                name,
                state.initial,
                rate,
                state.history if state.history.constant else state.initial if self.delays else ZERO,
                state.floor,
                checked=self._is_checked(name, rate, variant),
                feeds_back=name in feeding_back and name not in self._gates,
                strict=name in strict,
                edges=edges.get(name, ()),
                window=state.window or (),
                exponent=state.exponent,
            )
            for (name, state), rate in zip(dynamics.states.items(), groups["rates"], strict=True)
        ]

    def _is_checked(self, name: str, rate: Node, variant: Variant) -> bool:
        model = self._equations.model
        if self.dynamics.states[name].gate:  # so that steps close in on the time when it starts or stops
            return variant.stepper.adaptive and not rate.constant
        if not variant.stepper.first_order:
            return name not in self._gates and not rate.constant
        # A chain's own steps are safe by construction, and a difference equation has no error.
        return (
            bool(model.chains) and name in model.states and bool(model.states.keys() & names([rate], "state"))
        )

    def _pulses(self, groups: _Groups, rows: Mapping[str, int]) -> list[PulseRows]:
        sizes, triggers, scouted = (iter(groups[key]) for key in ("changes", "triggers", "scouted"))
        return [
            PulseRows(
                jump.time,
                jump.every,
                jump.repeats,
                tuple((rows[name], next(sizes)) for name in jump.changes),
                jump.condition and next(scouted if jump.time else triggers),
                jump.own,
            )
            for jump in self.dynamics.jumps
        ]

    def _chains(self, rows: Mapping[str, int], rates: list[Node], variant: Variant) -> list[ChainRows]:
        return [
            ChainRows(
                rows[name],
                rows[f"{name}_outflow"],
                rates[rows[name]],
                k,
                delay,
                None if lost in variant.lossless else lost,
                stages,
            )
            for (name, (k, delay, lost)), stages in zip(
                self.dynamics.chains.items(), variant.stages, strict=True
            )
        ]

    def _input(self, read: Node) -> InputRead:
        source = self._inputs[read.label]
        return source._replace(shift=node("-", source.shift, total(read.operands)))
