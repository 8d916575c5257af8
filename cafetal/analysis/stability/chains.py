"""A chain's stages as ordinary states (the linear chain trick; MacDonald 1978)."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from cafetal.ir.delays import substituted
from cafetal.ir.nodes import ZERO, Node, broadcast, minus, node, over, plus, times, total
from cafetal.ir.shapes import ArrayName, Dimension, Dims, SparseArray
from cafetal.models.equations import Equations
from cafetal.models.states import StateEquation

#: In a model with more states and stages than this, or with arrays, a chain's stages are one array.
_MOST_WRITTEN_OUT = 200

#: A chain's states, what it stores, and its outflow.
_Stages = tuple[dict[str, StateEquation], Node, Node]


def with_stages(
    equations: Equations, stages: Mapping[str, int]
) -> tuple[dict[str, StateEquation], dict[str, list[str]]]:
    """All the states, and for each state or chain of the model, the names of those that it consists of."""
    states, stand_ins = dict(equations.states), dict[str, Node]()
    parts = {name: [name] for name in states}
    size = equations.size - 3 * len(stages) + sum(stages.values())
    has_arrays = any(state.dims for state in states.values())
    build = _as_array if has_arrays or size > _MOST_WRITTEN_OUT else _written_out
    for name, chain in equations.chains.items():
        whole, speed = states.pop(name), over(chain.k, chain.delay)
        del states[f"{name}_outflow"], parts[f"{name}_outflow"]
        own, stored, outflow = build(name, whole, stages[name], speed, plus(speed, chain.attrition))
        states, parts[name] = states | own, list(own)
        stand_ins |= {name: stored, f"{name}_outflow": outflow}

    rates = substituted((state.rate for state in states.values()), stand_ins)
    return {
        name: dataclasses.replace(state, rate=rate)
        for (name, state), rate in zip(states.items(), rates, strict=True)
    }, parts


def _written_out(name: str, whole: StateEquation, count: int, speed: Node, leaving: Node) -> _Stages:
    states, inflow, initial = {}, whole.rate, whole.initial
    for stage in range(count):
        held = node("state", label=f"{name}.{stage}")
        states[held.label] = StateEquation(initial, minus(inflow, times(leaving, held)), ZERO, 0.0)
        inflow, initial = times(speed, held), ZERO
    return states, total(node("state", label=label) for label in states), inflow


def _as_array(name: str, whole: StateEquation, count: int, speed: Node, leaving: Node) -> _Stages:
    dims, places = (Dimension(f"{name}.stage", count),), np.arange(count)
    held = node("state", label=ArrayName.of(f"{name}.stages", dims))
    first, shift = _ones(dims, places[:1]), _ones(dims * 2, places[1:] * count + places[:-1])
    inflow = plus(times(first, whole.rate), times(speed, node("@", shift, held)))
    initial, rate = broadcast(times(first, whole.initial), dims), minus(inflow, times(leaving, held))
    state = StateEquation(initial, rate, broadcast(ZERO, dims), 0.0, dims=dims)
    return {str(held.label): state}, node("sum", held), times(speed, node("element", held, label=count - 1))


def _ones(dims: Dims, places: np.ndarray) -> Node:
    return node("table", label=SparseArray(dims, places, np.ones(len(places)), np.empty(0, int)))
