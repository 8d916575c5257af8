"""A chain's stages as ordinary states (the linear chain trick; MacDonald 1978), where a stepper does not move
them itself."""

import dataclasses
from collections.abc import Collection

import numpy as np

from cafetal.ir.nodes import ONE, ZERO, Node, broadcast, either, minus, node, number, over, plus, times
from cafetal.ir.shapes import ArrayName, Dimension, flat, size_of
from cafetal.kernels.system import System
from cafetal.models.alignment import gathered, shaped, summed_onto, table_of
from cafetal.models.arrays import single_if_alike
from cafetal.models.chains import ChainEquation
from cafetal.models.flows import Change, Events
from cafetal.models.states import StateEquation


class ChainStages:
    """There are `count` stages, each a state or all in one list, in which they count fastest. A member with
    a smaller k leaves the last ones empty. `chains` has the names of all the model's chains."""

    def __init__(
        self, name: str, chain: ChainEquation, count: int, as_list: bool, chains: Collection[str]
    ) -> None:
        self._chain, self._chains, self._count, self.dims = chain, chains, count, chain.delay.dims
        self.list_name = f"{name}.stages"
        if as_list or self.dims:
            dims = flat((*self.dims, Dimension(f"{name}.stage", count)))
            places = np.arange(size_of(dims))
            later = places[places % count > 0]
            self._held = [node("state", label=ArrayName.of(self.list_name, dims))]
            self._before = [node("@", table_of(dims * 2, later * len(places) + later - 1), *self._held)]
            self._first = [table_of(dims, self.places_of(0))]
            self._numbers = [table_of(dims, places, places % count + 1.0)]
            last = gathered(self._held[0], self.places_of(-1), self.dims)
        else:
            self._held = [node("state", label=f"{name}.{stage}") for stage in range(count)]
            self._before, self._first = [ZERO, *self._held[:-1]], [ONE, *[ZERO] * (count - 1)]
            self._numbers = [number(stage + 1) for stage in range(count)]
            last = self._held[-1]
        self.storage = _balanced_sum([summed_onto(each, self.dims) for each in self._held])
        if chain.k is not number(count):
            pairs = zip(self._numbers, self._held, strict=True)
            ends = [either(node("==", chain.k, stage), each, ZERO) for stage, each in pairs]
            last = _balanced_sum([summed_onto(each, self.dims) for each in ends])
        self.outflow = times(chain.speed, last)

    def places_of(self, stage: int) -> np.ndarray:
        """In the list, for each of the chain's elements."""
        return np.arange(size_of(self.dims)) * self._count + stage % self._count

    def _for_each_stage(self, value: Node) -> Node:
        value = single_if_alike(value)
        return shaped(value, self._held[0].dims) if value.dims else value

    def states(self, whole: StateEquation, removals: bool = True) -> dict[str, StateEquation]:
        """From the chain as one state, whose rate is its inflow."""
        states, chain = {}, self._chain
        speed, leaving = map(
            self._for_each_stage, (chain.speed, plus(chain.speed, single_if_alike(chain.attrition)))
        )
        gains = self.shared_out(whole.rate, removals).values()
        for held, before, first, stage, gain in zip(
            self._held, self._before, self._first, self._numbers, gains, strict=True
        ):
            onward = (
                speed if chain.k is number(self._count) else either(node(">=", chain.k, stage), speed, ZERO)
            )
            initial = times(first, self._for_each_stage(whole.initial))
            rate, dims = minus(plus(gain, times(onward, before)), times(leaving, held)), held.dims
            states[str(held.label)] = StateEquation(
                broadcast(initial, dims), rate, broadcast(ZERO, dims), 0.0, dims=dims
            )
        return states

    def shared_out(self, gain: Node, removals: bool = True) -> dict[str, Node]:
        """Arrivals enter the first stage. A removal takes the same fraction of every stage."""
        gain = single_if_alike(gain)
        sign, arriving, fraction = sign_of(gain, self._chains), gain, ZERO
        if removals and sign is not ONE and gain is not ZERO:
            removing = node("and", node("<", sign, ZERO), node(">", self.storage, ZERO))
            if sign.constant:  # so that only the members that do remove have a switch to follow
                removing = node(">", node("*", node("<", sign, ZERO), self.storage), ZERO)
            arriving, fraction = (
                either(removing, ZERO, gain),
                either(removing, over(gain, self.storage), ZERO),
            )
        arriving, fraction = map(self._for_each_stage, (arriving, fraction))
        return {
            str(held.label): broadcast(plus(times(first, arriving), times(fraction, held)), held.dims)
            for held, first in zip(self._held, self._first, strict=True)
        }

    def events(self) -> list[Events]:
        """Of individuals in the list: to die, and to move on to the next stage."""
        (held,), name, chain = self._held, self.list_name, self._chain
        deaths = Events(times(self._for_each_stage(chain.attrition), held), [Change(name, -1)])
        early = np.setdiff1d(np.arange(held.size), self.places_of(-1))
        if not early.size:
            return [deaths]
        rate = gathered(times(self._for_each_stage(chain.speed), held), early, (Dimension(name, len(early)),))
        return [deaths, Events(rate, [Change(name, -1, early), Change(name, 1, early + 1)])]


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


def _balanced_sum(parts: list[Node]) -> Node:
    half = len(parts) // 2
    return plus(_balanced_sum(parts[:half]), _balanced_sum(parts[half:])) if half else parts[0]
