"""A model's rates and their slopes, for states that have stood still for ever.

Arrays here, as in the rest of this package, have a row for each member.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cafetal.ir.delays import delayed
from cafetal.ir.derivatives import derivatives
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import ZERO, Node, minus, node, number, over, plus, times, total, transformed, walk
from cafetal.models.equations import Equations, StateEquation
from cafetal.studies.data import Values

_READS = ("state", "past")


class Slope(NamedTuple):
    """How the rate of state `row` changes with state `column`, a lag ago."""

    row: int
    column: int
    lag: int  # its place among the field's lags
    value: Node


def take(values: Values, members: np.ndarray | slice) -> Values:
    return {name: each[members] if each.ndim else each for name, each in values.items()}


def repeated(values: Values, times: int) -> Values:
    """Each member so many times in a row."""
    return {name: np.repeat(each, times) if each.ndim else each for name, each in values.items()}


def count_of(values: Values) -> int:
    return max((each.size for each in values.values()), default=1)


def table(nodes: Sequence[Node], values: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    """A column for each of these constant expressions."""
    columns = np.empty((count, len(nodes)))
    for place, column in enumerate(evaluate(nodes, values)):
        columns[:, place] = column
    return columns


def reads_in(roots: Iterable[Node]) -> list[Node]:
    """The states, present or past, that these expressions use."""
    return [each for each in walk(roots, lambda part: not part.constant) if each.op in _READS]


def steady(roots: Iterable[Node]) -> list[Node]:
    """The same expressions with each state, at any lag, as a parameter named @state."""
    return transformed(
        roots, lambda _, each: node("parameter", label=f"@{each.label}") if each.op in _READS else each
    )


def gross(roots: Sequence[Node]) -> list[Node]:
    """The sizes that these expressions would have if none of their sums cancelled."""
    sizes: dict[Node, Node] = {}
    for each in walk(roots, lambda part: part.op in ("+", "-", "*", "/", "if", "neg")):
        parts = [sizes.get(operand, ZERO) for operand in each.operands]
        if each.op in ("+", "-", "*"):
            sizes[each] = node("*" if each.op == "*" else "+", *parts)
        elif each.op == "/":
            sizes[each] = node("/", parts[0], node("abs", each.operands[1]))
        elif each.op == "if":
            sizes[each] = node("if", each.operands[0], *parts[1:])
        else:
            sizes[each] = parts[0] if each.op == "neg" else node("abs", each)
    return [sizes[root] for root in roots]


class SteadyField:
    """`stages` gives each chain's k. Its stages become states."""

    def __init__(self, equations: Equations, stages: Mapping[str, int]) -> None:
        states, parts = _with_stages(equations, stages)
        read = {each.label for each in reads_in(state.rate for state in states.values())}
        # A tally is a state that no rate reads, such as the cases so far. Tallies come last.
        self.names = [name for name in states if name in read]
        self.first_tally = len(self.names)
        self.names += [name for name, state in states.items() if name not in read and not state.hidden]
        self.size = len(self.names)
        self.place = {name: place for place, name in enumerate(self.names)}
        self.states = [states[name] for name in self.names]
        #: For each state or chain of the model, the places of the states that it is the sum of.
        self.parts = {
            name: [self.place[label] for label in labels]
            for name, labels in parts.items()
            if labels[0] in self.place
        }
        self.floors = np.array([-np.inf if each.floor is None else each.floor for each in self.states])
        self.rates = [times(equations.pace or number(1), state.rate) for state in self.states]
        past = reads_in(self.rates)
        self.lags = list(dict.fromkeys([ZERO, *(total(each.operands) for each in past)]))
        slopes = [slope for row, rate in enumerate(self.rates) for slope in self.slopes_of(row, rate)]
        self.rows, self.columns, self.lag_of = (
            np.array([slope[part] for slope in slopes], np.int64) for part in range(3)
        )
        self._steady_rates = steady(self.rates)
        self._slopes = [slope.value for slope in slopes]
        #: How many arrays an evaluation holds at once.
        self.operations = len(walk([*self._steady_rates, *self._slopes]))
        self._gross_slopes = gross(self._slopes)
        self.is_linear = not any(
            each.op == "parameter" and each.label.startswith("@") for each in walk(self._slopes)
        ) and all(slope.op not in ("if", "floor") for slope in walk(self.rates) if not slope.constant)

    def slopes_of(self, row: int, rate: Node) -> list[Slope]:
        reads = reads_in([rate])
        values = steady(derivatives([rate], {read: number(1)})[0] for read in reads)
        return [
            Slope(row, self.place[read.label], self.lags.index(total(read.operands)), value)
            for read, value in zip(reads, values, strict=True)
            if value is not ZERO
        ]

    def at(self, nodes: Sequence[Node], values: Values, point: np.ndarray) -> np.ndarray:
        """A column for each of these `steady` expressions."""
        states = {f"@{name}": point[:, place] for place, name in enumerate(self.names)}
        return table(nodes, values | states, len(point))

    def rates_at(self, values: Values, point: np.ndarray) -> np.ndarray:
        return self.at(self._steady_rates, values, point)

    def linearised(self, values: Values, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates, and the slopes that `rows`, `columns` and `lag_of` place."""
        both = self.at([*self._steady_rates, *self._slopes], values, point)
        return both[:, : self.size], both[:, self.size :]

    def gross_slopes(self, values: Values, point: np.ndarray) -> np.ndarray:
        """What each slope's rounding error is a share of."""
        return self.at(self._gross_slopes, values, point)

    def initial(self, values: Values, count: int) -> np.ndarray:
        return table([state.initial for state in self.states], values, count)

    def amounts(self, point: np.ndarray) -> np.ndarray:
        """A column for each of the `parts`."""
        return np.column_stack([point[:, places].sum(axis=1) for places in self.parts.values()])

    def matrices(self, entries: np.ndarray) -> np.ndarray:
        """Square matrices from a value for each slope. Those that differ only in their lag add up."""
        matrices = np.zeros((len(entries), self.size, self.size))
        for entry, (row, column) in enumerate(zip(self.rows, self.columns, strict=True)):
            matrices[:, row, column] += entries[:, entry]
        return matrices

    def turnover(self, slopes: np.ndarray, point: np.ndarray) -> np.ndarray:
        """For each rate, about the size of the gains and losses that it is the balance of."""
        sizes = np.zeros(point.shape)
        for entry, (row, column) in enumerate(zip(self.rows, self.columns, strict=True)):
            sizes[:, row] += np.abs(slopes[:, entry] * point[:, column])
        return sizes


def _with_stages(
    equations: Equations, stages: Mapping[str, int]
) -> tuple[dict[str, StateEquation], dict[str, list[str]]]:
    states, stand_ins = dict(equations.states), dict[str, Node]()
    parts = {name: [name] for name in states}
    for name, chain in equations.chains.items():
        whole, speed = states.pop(name), over(chain.k, chain.delay)
        del states[f"{name}_outflow"], parts[f"{name}_outflow"]
        parts[name] = [f"{name}.{stage}" for stage in range(stages[name])]
        inflow, initial = whole.rate, whole.initial
        for label in parts[name]:
            held = node("state", label=label)
            rate = minus(inflow, times(plus(speed, chain.attrition), held))
            states[label] = StateEquation(initial, rate, ZERO, 0.0)
            inflow, initial = times(speed, held), ZERO
        stand_ins[name] = total(node("state", label=label) for label in parts[name])
        stand_ins[f"{name}_outflow"] = inflow

    def stand_in(_: Node, each: Node) -> Node:
        is_chain = each.op in _READS and each.label in stand_ins
        return delayed(stand_ins[each.label], total(each.operands)) if is_chain else each

    rates = transformed((state.rate for state in states.values()), stand_in)
    return {
        name: StateEquation(state.initial, rate, state.history, state.floor, state.hidden)
        for (name, state), rate in zip(states.items(), rates, strict=True)
    }, parts
