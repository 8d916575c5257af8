"""Flows: what moves from one state to another. As equations they add to the states' rates."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from cafetal.errors import InputError, suggest
from cafetal.ir.nodes import Node, broadcast, minus, plus
from cafetal.ir.shapes import Dims, described
from cafetal.models.arrays import summed
from cafetal.models.declaration import Flow


class FlowEquation(NamedTuple):
    source: str | None
    target: str | None
    rate: Node  # a list if either end is one. An end that is a single value takes part in every element


def parse_flow(
    name: str, flow: Flow, states: Mapping[str, Dims], parse: Callable[[str, str], Node]
) -> FlowEquation:
    field = f"flows.{name}"
    ends = {key: state for key, state in (("from", flow.source), ("to", flow.to)) if state is not None}
    if not ends or flow.source == flow.to:
        raise InputError(f"{field}: give the state that it comes `from`, another that it goes `to`, or both.")
    for key, state in ends.items():
        if state not in states:
            raise InputError(f'{field}.{key}: there is no state "{state}". {suggest(state, states)}')
    rate = parse(f"{field}.rate", flow.rate)
    shapes = {"its rate": rate.dims} | {state: states[state] for state in ends.values()}
    dims = max(shapes.values(), key=len)
    if len(dims) > 1 or set(shapes.values()) - {(), dims}:
        found = ", ".join(f"{part} is {described(shape)}" for part, shape in shapes.items())
        raise InputError(f'{field}.rate = "{flow.rate[:100]}": {found}. Give them one dimension.')
    return FlowEquation(flow.source, flow.to, broadcast(rate, dims))


def with_flows(rate: Node, state: str, dims: Dims, flows: Mapping[str, FlowEquation]) -> Node:
    """A state's own rate, with what flows in and out."""
    for flow in flows.values():
        moved = flow.rate if dims else summed(flow.rate)
        if state in (flow.source, flow.target):
            rate = plus(rate, moved) if flow.target == state else minus(rate, moved)
    return rate
