"""A chain's stages as ordinary states (the linear chain trick; MacDonald 1978), where a stepper does not move
them itself."""

import dataclasses
from collections.abc import Collection

import numpy as np

from cafetal.ir.nodes import ONE, ZERO, Node, broadcast, either, minus, node, number, over, plus, times
from cafetal.ir.shapes import ArrayName, Dimension, Dims, SparseArray
from cafetal.kernels.system import System
from cafetal.models.arrays import summed
from cafetal.models.equations import ChainEquation
from cafetal.models.states import StateEquation


class ChainStages:
    """There are `count` stages, each a state or all in one list. A member with a smaller k leaves the last
    ones empty. `chains` has the names of all the model's chains."""

    def __init__(
        self, name: str, chain: ChainEquation, count: int, as_list: bool, chains: Collection[str]
    ) -> None:
        self._chain, self._chains, self._speed = chain, chains, over(chain.k, chain.delay)
        if as_list:
            dims, places = (Dimension(f"{name}.stage", count),), np.arange(count)
            self._held = [node("state", label=ArrayName.of(f"{name}.stages", dims))]
            shift = _table(dims * 2, places[1:] * count + places[:-1], np.ones(count - 1))
            self._before, self._first = (
                [node("@", shift, *self._held)],
                [_table(dims, places[:1], np.ones(1))],
            )
            self._numbers = [_table(dims, places, places + 1.0)]
        else:
            self._held = [node("state", label=f"{name}.{stage}") for stage in range(count)]
            self._before, self._first = [ZERO, *self._held[:-1]], [ONE, *[ZERO] * (count - 1)]
            self._numbers = [number(stage + 1) for stage in range(count)]
        self.storage = _balanced_sum([summed(each) for each in self._held])
        pairs = zip(self._numbers, self._held, strict=True)
        last = [summed(either(node("==", chain.k, stage), each, ZERO)) for stage, each in pairs]
        self.outflow = times(self._speed, _balanced_sum(last))

    def states(self, whole: StateEquation) -> dict[str, StateEquation]:
        """From the chain as one state, whose rate is its inflow."""
        states, leaving = {}, plus(self._speed, self._chain.attrition)
        gains = self.shared_out(whole.rate).values()
        for held, before, first, stage, gain in zip(
            self._held, self._before, self._first, self._numbers, gains, strict=True
        ):
            entering = times(either(node(">=", self._chain.k, stage), self._speed, ZERO), before)
            initial, rate = times(first, whole.initial), minus(plus(gain, entering), times(leaving, held))
            dims = held.dims
            states[str(held.label)] = StateEquation(
                broadcast(initial, dims), rate, broadcast(ZERO, dims), 0.0, dims=dims
            )
        return states

    def shared_out(self, gain: Node) -> dict[str, Node]:
        """Arrivals enter the first stage. A removal takes the same fraction of every stage."""
        sign, arriving, fraction = sign_of(gain, self._chains), gain, ZERO
        if sign is not ONE and gain is not ZERO:
            removing = node("and", node("<", sign, ZERO), node(">", self.storage, ZERO))
            if sign.constant:  # so that only the members that do remove have a switch to follow
                removing = node(">", node("*", node("<", sign, ZERO), self.storage), ZERO)
            arriving, fraction = (
                either(removing, ZERO, gain),
                either(removing, over(gain, self.storage), ZERO),
            )
        return {
            str(held.label): broadcast(plus(times(first, arriving), times(fraction, held)), held.dims)
            for held, first in zip(self._held, self._first, strict=True)
        }


def sign_of(gain: Node, chains: Collection[str]) -> Node:
    """A term of the same sign, without the factors that count what is in a chain. Those are never negative,
    but rounding would flip their sign again and again while they are all but 0."""
    if gain.op in ("*", "/", "+"):
        first, second = (sign_of(each, chains) for each in gain.operands)
        if gain.op == "+":
            return ONE if first is ONE and second is ONE else gain
        return (times if gain.op == "*" else over)(first, second)
    counts = gain.op in ("state", "past") and gain.label.removesuffix("_outflow") in chains
    return ONE if counts else gain


def with_chain_series(system: System, names: Collection[str]) -> System | None:
    """For Taylor's method to move the chains itself, each storage gets its whole rate. None if the pace moves
    within a step, a state slides, or a chain's digits count however few it holds."""
    rows = [row for chain in system.chains for row in (chain.storage, chain.outflow)]
    if not system.steady_pace or system.projection or any(system.states[row].strict for row in rows):
        return None
    states, chains = list(system.states), []
    pace = ONE if system.pace is None else system.rates[system.pace]
    for chain in system.chains:
        storage, outflow = (node("state", label=states[row].name) for row in (chain.storage, chain.outflow))
        leaving = plus(outflow, times(chain.attrition or ZERO, storage))
        states[chain.storage] = states[chain.storage]._replace(rate=minus(chain.inflow, times(pace, leaving)))
        sign = sign_of(chain.inflow, names)
        counted = chain.stages and min(chain.stages, system.order + 1)
        chains.append(chain._replace(stages=counted, sign=None if sign in (ZERO, ONE) else sign))
    return dataclasses.replace(system, states=states, chains=chains)


def _table(dims: Dims, places: np.ndarray, numbers: np.ndarray) -> Node:
    return node("table", label=SparseArray(dims, places, numbers, np.empty(0, int)))


def _balanced_sum(parts: list[Node]) -> Node:
    half = len(parts) // 2
    return plus(_balanced_sum(parts[:half]), _balanced_sum(parts[half:])) if half else parts[0]
