"""A chain's stages as ordinary states (the linear chain trick; MacDonald 1978), for all but Euler steps."""

from collections.abc import Collection

import numpy as np

from cafetal.ir.nodes import ONE, ZERO, Node, broadcast, either, minus, node, number, over, plus, times
from cafetal.ir.shapes import ArrayName, Dimension, Dims, SparseArray
from cafetal.models.arrays import summed
from cafetal.models.equations import ChainEquation, StateEquation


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
        sign, arriving, fraction = self._without_counts(gain), gain, ZERO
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

    def _without_counts(self, gain: Node) -> Node:
        """Of the same sign, without the factors that count what is in a chain. Those are never negative, but
        rounding would flip their sign again and again while they are all but 0."""
        if gain.op in ("*", "/"):
            return (times if gain.op == "*" else over)(*map(self._without_counts, gain.operands))
        counts = gain.op in ("state", "past") and gain.label.removesuffix("_outflow") in self._chains
        return ONE if counts else gain


def _table(dims: Dims, places: np.ndarray, numbers: np.ndarray) -> Node:
    return node("table", label=SparseArray(dims, places, numbers, np.empty(0, int)))


def _balanced_sum(parts: list[Node]) -> Node:
    half = len(parts) // 2
    return plus(_balanced_sum(parts[:half]), _balanced_sum(parts[half:])) if half else parts[0]
