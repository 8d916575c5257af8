"""An array model with each element as a state of its own, such as `S[child]`.

Written out like this, a small model can use every method and analysis.
"""

import copy
import dataclasses
from collections.abc import Iterable

from cafetal.errors import InputError
from cafetal.ir.delays import STATE_READS
from cafetal.ir.nodes import ZERO, Node, node, plus, times
from cafetal.ir.shapes import size_of
from cafetal.models.arrays import constant_element, element_name
from cafetal.models.chains import ChainEquation
from cafetal.models.equations import MAX_OPERATIONS, MAX_STATES, Equations


class TooLarge(InputError):
    """A model that cannot be written out element by element."""


def unrolled(equations: Equations, most_operations: int = MAX_OPERATIONS) -> Equations:
    """Its states, quantities and pulses are single values. `model` stays as it was declared."""
    if not equations.dimensions:
        return equations
    if equations.size > MAX_STATES:
        raise TooLarge(f"it has {equations.size:,} states, and the limit for that is {MAX_STATES}")
    if any(chain.delay.dims for chain in equations.chains.values()):
        raise TooLarge("a chain has dimensions")
    totals = sum(map(size_of, equations.totals.values()))
    unroller, plain = Unroller(most_operations + totals), copy.copy(equations)
    plain.dimensions = {}
    plain.states = {
        element_name(name, state.dims, place): dataclasses.replace(
            state,
            initial=unroller.element(state.initial, place),
            rate=unroller.element(state.rate, place),
            history=unroller.element(state.history, place),
            dims=(),
        )
        for name, state in equations.states.items()
        for place in range(size_of(state.dims))
    }
    plain.quantities = {
        element_name(name, quantity.value.dims, place): quantity._replace(value=value)
        for name, quantity in equations.quantities.items()
        for place, value in enumerate(unroller.elements([quantity.value]))
    }
    plain.pulses = [
        pulse._replace(
            changes={
                element_name(name, change.dims, place): value
                for name, change in pulse.changes.items()
                for place, value in enumerate(unroller.elements([change]))
            },
            condition=pulse.condition and unroller.element(pulse.condition, 0),
        )
        for pulse in equations.pulses
    ]
    plain.guesses = {
        element_name(name, guess.dims, place): value
        for name, guess in equations.guesses.items()
        for place, value in enumerate(unroller.elements([guess]))
    }
    plain.chains = {
        name: ChainEquation(*unroller.elements(chain)) for name, chain in equations.chains.items()
    }
    plain.totals = {
        element_name(name, dims, place): ()
        for name, dims in equations.totals.items()
        for place in range(size_of(dims))
    }
    plain.pace = equations.pace and unroller.element(equations.pace, 0)
    return plain


class Unroller:
    def __init__(self, most_operations: int = MAX_OPERATIONS) -> None:
        self._most = most_operations
        self._made: dict[tuple[Node, int], Node] = {}
        self._moving: set[Node] = set()

    def elements(self, roots: Iterable[Node]) -> list[Node]:
        """Of one root after another."""
        return [self.element(root, place) for root in roots for place in range(size_of(root.dims))]

    def element(self, value: Node, place: int) -> Node:
        """A single value is the same at every place."""
        key = (value, place if value.dims else 0)
        if key not in self._made:
            self._made[key] = self._counted(constant_element(*key) if value.constant else self._moved(*key))
        return self._made[key]

    def _counted(self, value: Node) -> Node:
        if not value.constant:
            self._moving.add(value)
        if len(self._moving) > self._most:
            raise TooLarge(f"written out it takes over {self._most:,} operations, the limit for that")
        return value

    def _moved(self, value: Node, place: int) -> Node:
        op, operands = value.op, value.operands
        if op in ("broadcast", "element"):
            return self.element(operands[0], value.label if op == "element" else 0)
        if op == "sum":
            return self._sum(self.elements(operands))
        if op == "@":
            entries = _row(operands[0], place).items()
            return self._sum(
                [self._counted(times(each, self.element(operands[1], at))) for at, each in entries]
            )
        if op == "if" and (choice := self.element(operands[0], place)).op == "number":
            return self.element(operands[1 if choice.label else 2], place)
        label = element_name(value.label, value.dims, place) if op in STATE_READS else value.label
        return node(op, *(self.element(each, place) for each in operands), label=label)

    def _sum(self, parts: list[Node]) -> Node:
        half = len(parts) // 2
        if not half:
            return parts[0] if parts else ZERO
        return self._counted(plus(self._sum(parts[:half]), self._sum(parts[half:])))


def _row(matrix: Node, row: int) -> dict[int, Node]:
    """By column."""
    columns = matrix.dims[1].size
    return {at: constant_element(matrix, row * columns + at) for at in range(columns)}
