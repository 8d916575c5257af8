"""Stages of fixed duration, as delay equations in integral form (Gurney, Nisbet & Lawton 1983).

To step X' = in - out - mu X would let errors outlive the insects, and leave negative or ghost ones. So a
stage is kept as these hidden states:

- Its *ledger* counts all that ever entered and would still be alive had nobody left. The stage holds the
  ledger, less the survivors of those that were in it one delay ago.
- Its *gate* rises while anything enters, and otherwise stands exactly still. That tells an empty stage from
  one that holds only rounding errors.
- Its *exposure* is the integral of the attrition, where that varies or a pulse removes some.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from cafetal.errors import InputError
from cafetal.ir.delays import delayed, reads_of, substituted
from cafetal.ir.nodes import (
    ONE,
    TIME,
    ZERO,
    Node,
    broadcast,
    either,
    minus,
    node,
    number,
    over,
    plus,
    times,
    walk,
)
from cafetal.ir.shapes import ArrayName, Dims
from cafetal.models.states import StateEquation, Window

#: The label of a comparison or a kink at which no step need end, since the stage is all but empty there.
UNSEARCHED = "unsearched"
#: A stage that is below 0 by less than this fraction of its ledger is so by an error.
_NOISE = 1e-3
#: One that is not empty holds at least this fraction, so that rounding cannot stop what it feeds.
_TRACE = number(1e-40)
#: A ledger's errors are judged against no less than this fraction of it.
_LEAST_FRACTION = number(1e-6)
#: The exposure of those that a pulse removes altogether. Their survival rounds to 0.
_CERTAIN_DEATH = number(800)
#: A pulse that takes all of a stage may take this fraction too much.
_ROUNDING = 1e-9


class FixedStage(NamedTuple):
    """As it was declared. In its equations, stages and their outflows stand as states."""

    delay: Node
    cohort: Node
    inflow: Node
    attrition: Node
    dims: Dims  # which any of the last three may lack, if it is the same for all elements


def state(name: str, dims: Dims = ()) -> Node:
    return node("state", label=ArrayName.of(name, dims))


def hidden_state(initial: Node, rate: Node, dims: Dims) -> StateEquation:
    initial, rate, history = (broadcast(each, dims) for each in (initial, rate, ZERO))
    return StateEquation(initial, rate, history, hidden=True, dims=dims)


def in_order_of_outflows(stages: Mapping[str, FixedStage]) -> list[str]:
    """Each stage after those whose outflows enter it."""
    feeders = {
        name: [other for other in stages if f"{other}_outflow" in reads_of([stage.inflow])]
        for name, stage in stages.items()
    }
    try:
        return list(TopologicalSorter(feeders).static_order())
    except CycleError as error:
        loop = error.args[1]
        raise InputError(
            f"chains.{loop[0]}.inflow: outflows lead back to it ({' -> '.join(loop)}) through stages of "
            "fixed duration alone. Give one a `k`, or let one breed from its number, not from its outflow."
        ) from None


def may_remove(size: Node) -> bool:
    """Whether a pulse of this size is written so that it can be negative."""
    parts = walk([size])
    negative = any(each.op in ("-", "neg") or (each.op == "number" and each.label < 0) for each in parts)
    return negative or not size.constant


class Ledgers:
    """`pulsed` has the stages that cohorts can enter, and `culled` those from which pulses can remove."""

    def __init__(
        self, stages: Mapping[str, FixedStage], pulsed: Collection[str], culled: Collection[str]
    ) -> None:
        self._stages, self._pulsed, self._culled = stages, pulsed, culled
        #: The hidden states, in whose rates stages still stand as states.
        self.states: dict[str, StateEquation] = {}
        #: For each stage, the fraction that survived it of those that entered one delay ago.
        self.survivals = {name: self._survival(name) for name in stages}
        self._stand_ins = {name: broadcast(self._contents(name), each.dims) for name, each in stages.items()}
        for name in in_order_of_outflows(stages):
            self._stand_ins[f"{name}_outflow"] = broadcast(self._outflow(name), stages[name].dims)

    def resolved(self, roots: Iterable[Node]) -> list[Node]:
        """The same terms in the hidden states."""
        return substituted(roots, self._stand_ins)

    def _has_exposure(self, name: str) -> bool:
        return name in self._culled or not self._stages[name].attrition.constant

    def _survival(self, name: str) -> Node:
        stage = self._stages[name]
        steady, varying = _steady_and_varying(stage.attrition)
        lost = times(steady, stage.delay)
        if self._has_exposure(name):
            exposure = state(f"{name}.exposure", stage.dims)
            self.states[f"{name}.exposure"] = replace(hidden_state(ZERO, varying, stage.dims), exponent=True)
            lost = plus(lost, minus(exposure, delayed(exposure, stage.delay)))
        return ONE if lost is ZERO else node("exp", node("neg", lost))

    def _contents(self, name: str) -> Node:
        stage = self._stages[name]
        factor, feeder = self._costly_feeder(name)
        if feeder is None:
            return self._held(name, name, stage.cohort, stage.inflow)
        early = self._held(name, f"{name}.early", ZERO, self._stages[feeder].inflow)
        reared = times(times(factor, self.survivals[feeder]), delayed(early, self._stages[feeder].delay))
        return plus(reared, self._held(name, name, stage.cohort, ZERO) if name in self._pulsed else ZERO)

    def _costly_feeder(self, name: str) -> tuple[Node, str | None]:
        """The stage whose outflow is this one's inflow, with a constant factor, if its own inflow would take
        many reads of the past, as attacks on a host do. Its entrants can as well enter this stage's ledger at
        once, which is then read one delay later."""
        factor, core = _constant_multiple(self._stages[name].inflow)
        feeder = core.label.removesuffix("_outflow") if core.op == "state" else ""
        if feeder not in self._stages or core.label == feeder or feeder in self._pulsed:
            return ONE, None
        costly = len(self._stages.keys() & reads_of([self._stages[feeder].inflow])) > 1
        costly &= self._stages[feeder].dims == self._stages[name].dims
        return factor, feeder if costly and not any(map(self._has_exposure, (name, feeder))) else None

    def _held(self, name: str, prefix: str, cohort: Node, inflow: Node) -> Node:
        """Declare a ledger and its gate. Gives what they hold."""
        delay, _, _, attrition, dims = self._stages[name]
        ledger, gate = state(f"{prefix}.ledger", dims), state(f"{prefix}.gate", dims)
        fraction = node("max", times(_steady_and_varying(attrition)[0], delay), _LEAST_FRACTION)
        rate, window = minus(inflow, times(attrition, ledger)), Window(delay, fraction)
        self.states[f"{prefix}.ledger"] = replace(hidden_state(cohort, rate, dims), window=window)
        entering = ZERO if inflow is ZERO else node("!=", inflow, ZERO, label=UNSEARCHED)
        self.states[f"{prefix}.gate"] = replace(
            hidden_state(_is_some(cohort), entering, dims), exponent=True, gate=True
        )
        held = minus(ledger, times(self.survivals[name], delayed(ledger, delay)))
        negative = node("<", held, times(number(-_NOISE), ledger), label=UNSEARCHED)
        clamped = either(negative, held, node("max", held, times(_TRACE, ledger), label=UNSEARCHED))
        return either(node("!=", gate, delayed(gate, delay), label=UNSEARCHED), clamped, ZERO)

    def _outflow(self, name: str) -> Node:
        """Nothing entered before time 0."""
        stage = self._stages[name]
        entered = delayed(self.resolved([stage.inflow])[0], stage.delay)
        core = _constant_multiple(stage.inflow)[1]
        if not (core.op == "state" and core.label.removesuffix("_outflow") in self._stages):
            entered = either(node(">", TIME, stage.delay), entered, ZERO)
        return times(entered, self.survivals[name])

    def arrival_and_removal(self, name: str, size: Node) -> tuple[Node, Node]:
        """Of a pulse: the cohort that it adds, and the fraction that it takes of every age."""
        if name not in self._culled or not may_remove(size):
            return size, ZERO
        removing = node("<", size, ZERO)
        fraction = over(node("neg", size), state(name, self._stages[name].dims))
        whole = node("<", node("abs", minus(fraction, ONE)), number(_ROUNDING))
        return either(removing, ZERO, size), either(removing, either(whole, ONE, fraction), ZERO)

    def changes(self, name: str, size: Node) -> dict[str, Node]:
        """What a pulse to a stage adds to its hidden states. To take more than it holds is undefined."""
        arrival, removal = self.arrival_and_removal(name, size)
        ledger = state(f"{name}.ledger", self._stages[name].dims)
        changes = {
            f"{name}.ledger": minus(arrival, times(removal, ledger)),
            f"{name}.gate": _is_some(arrival),
        }
        if removal is not ZERO:
            exposure = node("neg", node("log1p", node("neg", removal)))
            changes[f"{name}.exposure"] = either(node("==", removal, ONE), _CERTAIN_DEATH, exposure)
        return changes


def _is_some(size: Node) -> Node:
    return ZERO if size is ZERO else node("!=", size, ZERO)


def _steady_and_varying(rate: Node) -> tuple[Node, Node]:
    if rate.constant:
        return rate, ZERO
    if rate.op != "+":
        return ZERO, rate
    first, second = map(_steady_and_varying, rate.operands)
    return plus(first[0], second[0]), plus(first[1], second[1])


def _constant_multiple(value: Node) -> tuple[Node, Node]:
    """The constant factor, and the rest."""
    if value.op in ("*", "/") and value.operands[1].constant:
        factor, core = _constant_multiple(value.operands[0])
        return (times if value.op == "*" else over)(factor, value.operands[1]), core
    if value.op == "*" and value.operands[0].constant:
        factor, core = _constant_multiple(value.operands[1])
        return times(value.operands[0], factor), core
    return ONE, value
