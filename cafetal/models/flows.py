"""Flows: what moves between states, or between their elements.

As equations a flow adds to the states' rates. As individuals each of its elements is a kind of *event*.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from cafetal.errors import InputError, suggest
from cafetal.ir.evaluation import filled_places
from cafetal.ir.nodes import ONE, ZERO, Node, broadcast, minus, node, number, plus, times
from cafetal.ir.shapes import Dimension, Dims, ShapeError, described, flat, parts_of
from cafetal.models import alignment, arrays
from cafetal.models.alignment import contains, gathered, indices_of, places_in, shaped, summed_onto
from cafetal.models.declaration import Flow
from cafetal.models.ranges import Check, finite

#: A column of `across` may add up to this much over 1, as shares that were rounded do.
_ROUNDING = 1e-9


class Change(NamedTuple):
    state: str
    amount: int
    places: np.ndarray | None = None  # the element that each event changes, if not its own or the only one


class Events(NamedTuple):
    rate: Node  # with an element for each kind
    changes: list[Change]


class FlowEquation(NamedTuple):
    rate: Node  # with the dimensions of all the states that it changes
    changes: Mapping[str, int]  # element by element. A state that lacks a dimension takes part all along it
    shapes: Mapping[str, Dims]  # of those states, and of the `receiver`
    #: With a matrix: of what leaves element j, the share matrix[i, j] reaches element i of this state.
    receiver: str | None = None
    matrix: Node | None = None
    noise: Node | None = None

    def added_to(self, rate: Node, state: str) -> Node:
        """A state's rate with this flow, as equations."""
        if amount := self.changes.get(state):
            moved = times(number(abs(amount)), summed_onto(self.rate, self.shapes[state]))
            rate = plus(rate, moved) if amount > 0 else minus(rate, moved)
        if self.matrix and state == self.receiver:
            rate = plus(rate, summed_onto(arrays.product(self.matrix, self.rate), self.shapes[state]))
        return rate

    def events(self, rate: Node) -> list[Events]:
        """As individuals, at this rate."""
        own = [self._change(state, amount, indices_of(rate.dims)) for state, amount in self.changes.items()]
        if not (self.matrix and self.receiver):
            return [Events(rate, own)]
        onto, along = self.matrix.dims
        entries, leaving, reached = arrays.spread_over(self.matrix, rate.dims)
        lost = node("max", minus(ONE, arrays.product(broadcast(ONE, (onto,)), self.matrix)), ZERO)
        losses = [Events(alignment.combined("*", rate, lost), own)]
        if not entries.size:
            return losses
        kinds = (Dimension(f"{along.name}.moves", len(entries)),)
        shares = alignment.rearranged(self.matrix, kinds, np.arange(len(entries)), entries)
        moves = times(shares, gathered(rate, places_in(rate.dims, leaving), kinds))
        changes = [
            Change(key, amount, places_in(self.shapes[key], leaving)) for key, amount in self.changes.items()
        ]
        arrival = Change(self.receiver, 1, places_in(self.shapes[self.receiver], reached))
        return [Events(moves, [*changes, arrival]), *losses]

    def _change(self, state: str, amount: int, indices: dict[str, np.ndarray]) -> Change:
        dims = self.shapes[state]
        return Change(state, amount, None if dims in ((), self.rate.dims) else places_in(dims, indices))


def total_of(name: str) -> str:
    return f"{name}_total"


def counted_dims(flow: Flow, states: Mapping[str, Dims]) -> Dims:
    """Those of its running total: of the largest state that it changes, or else leaves for others."""
    ends = [flow.source] if flow.across or flow.along else [flow.source, flow.to, *flow.changes]
    return max((states.get(each or "", ()) for each in ends), key=lambda dims: len(parts_of(dims)))


def parse_flow(
    name: str,
    flow: Flow,
    states: Mapping[str, Dims],
    parse: Callable[[str, str], Node],
    checks: list[Check],
    total: Dims | None,
) -> FlowEquation:
    """`states` has the shapes of all that flows may change, and `total` that of its running total."""
    field, changes = f"flows.{name}", _changes(f"flows.{name}", flow, states)
    rate = alignment.as_list(parse(f"{field}.rate", flow.rate))
    shapes = {"its rate": rate.dims} | {state: states[state] for state in changes}
    dims = max([*shapes.values()][::-1], key=lambda each: len(parts_of(each)))
    ends = [states[state] for state in changes if states[state]]
    if not all(contains(dims, each) for each in shapes.values()) or (ends and dims not in ends):
        found = ", ".join(f"{part} is {described(shape)}" for part, shape in shapes.items())
        raise InputError(
            f'{field}.rate = "{flow.rate[:100]}": {found}. One state must have all those dimensions.'
        )
    parsed = FlowEquation(shaped(rate, dims), changes, {state: states[state] for state in changes})
    if total is not None:
        counter = total_of(name)
        parsed = parsed._replace(changes={**changes, counter: 1}, shapes={**parsed.shapes, counter: total})
    if flow.noise is not None:
        parsed = parsed._replace(noise=_noise(f"{field}.noise", flow.noise, parse, dims, checks))
    if not (flow.across or flow.along):
        return parsed
    assert flow.to
    key, text = ("across", flow.across) if flow.across else ("along", flow.along or "")
    try:
        matrix = parse(f"{field}.across", text) if flow.across else _to_the_next(text, dims)
        _require_joins(matrix, dims, flow.to, states[flow.to])
    except ShapeError as error:
        raise InputError(f'{field}.{key} = "{text[:100]}": {error}') from None
    checks += _checks_of_shares(f"{field}.across", matrix) if flow.across else []
    shapes = {**parsed.shapes, flow.to: states[flow.to]}
    return parsed._replace(receiver=flow.to, matrix=matrix, shapes=shapes)


def _changes(field: str, flow: Flow, states: Mapping[str, Dims]) -> dict[str, int]:
    """But for what arrives from other elements."""
    ends = {key: state for key, state in (("from", flow.source), ("to", flow.to)) if state is not None}
    for key, state in (*ends.items(), *(("changes", each) for each in flow.changes)):
        if state not in states:
            raise InputError(f'{field}.{key}: there is no state "{state}". {suggest(state, states)}')
    if flow.across or flow.along:
        if len(ends) < 2 or flow.changes or (flow.across and flow.along):
            raise InputError(
                f"{field}: a flow between elements needs `from`, `to`, and `across` or `along`, alone."
            )
        return {ends["from"]: -1}
    if flow.changes and ends:
        raise InputError(f"{field}.changes: give these, or `from` and `to`, but not both.")
    if flow.changes and not all(flow.changes.values()):
        raise InputError(f"{field}.changes: one is 0. Leave that state out.")
    if not flow.changes and (not ends or flow.source == flow.to):
        between = " To move between its elements, add `across` or `along`." if ends else ""
        raise InputError(
            f"{field}: give the state that it comes `from`, another that it goes `to`, or both.{between}"
        )
    return dict(flow.changes) or {state: -1 if key == "from" else 1 for key, state in ends.items()}


def _noise(field: str, text: str, parse: Callable[[str, str], Node], dims: Dims, checks: list[Check]) -> Node:
    noise = parse(field, text)
    if not contains(dims, noise.dims):
        raise InputError(
            f'{field} = "{text[:100]}": it is {described(noise.dims)}, but the flow is {described(dims)}.'
        )
    if noise.constant:
        sound = arrays.everywhere(node("and", node(">=", noise, ZERO), finite(noise)))
        checks.append(Check(sound, f"{field} must be finite, and 0 or more"))
    return shaped(noise, dims)


def _to_the_next(name: str, dims: Dims) -> Node:
    dimension = arrays.part_named(name, dims)
    places = np.arange(dimension.size)
    return alignment.table_of((dimension, dimension), places[1:] * dimension.size + places[:-1])


def _require_joins(matrix: Node, dims: Dims, receiver: str, shape: Dims) -> None:
    if len(matrix.dims) != 2 or not matrix.constant:
        raise ShapeError("it must be a matrix of parameters. Put what changes in time into the flow's rate.")
    onto, along = matrix.dims
    if along not in parts_of(dims):
        raise ShapeError(f"its columns are over {along.name}, but the flow is {described(dims)}. Change one.")
    reached = flat(tuple(onto if each == along else each for each in parts_of(dims)))
    if onto not in parts_of(shape) or not contains(reached, shape):
        raise ShapeError(
            f"it leads to {described(reached)}, but {receiver} is {described(shape)}. Change one."
        )


def _checks_of_shares(field: str, matrix: Node) -> list[Check]:
    places = filled_places(matrix)
    if not places.size:
        return []
    shares = alignment.rearranged(matrix, (Dimension(field, len(places)),), np.arange(len(places)), places)
    totals = arrays.product(broadcast(ONE, matrix.dims[:1]), matrix)
    return [
        Check(arrays.everywhere(node(">=", shares, ZERO)), f"{field}: every share must be 0 or more"),
        Check(
            arrays.everywhere(node("<=", totals, number(1 + _ROUNDING))),
            f"{field}: column j says where those that leave j go, so each column must add up to 1 at most",
        ),
    ]
