"""A model's rates and their slopes, for states that have stood still for ever."""

from collections.abc import Mapping, Sequence

import numpy as np

from cafetal.analysis.stability.chains import with_stages
from cafetal.analysis.stability.expressions import added_up, reads_in, square, steady, table
from cafetal.analysis.stability.slopes import Slopes
from cafetal.ir.nodes import ZERO, Node, broadcast, number, times, total, walk
from cafetal.ir.shapes import size_of
from cafetal.models.arrays import element_name
from cafetal.models.equations import Equations
from cafetal.studies.data import Values


class SteadyField:
    """`stages` gives each chain's k. Its stages become states."""

    def __init__(self, equations: Equations, stages: Mapping[str, int]) -> None:
        states, parts = with_stages(equations, stages)
        read = {each.label for each in reads_in(state.rate for state in states.values())}
        # A tally is a state that no rate reads, such as the cases so far. Tallies come last.
        names = [name for name in states if name in read]
        self.first_tally = sum(size_of(states[name].dims) for name in names)
        names += [name for name, state in states.items() if name not in read and not state.hidden]
        self.states = {name: states[name] for name in names}
        #: Whether the model is too large to be written out element by element.
        self.has_arrays = any(state.dims for state in self.states.values())
        #: For each state, the places of its elements in a point.
        self.places: dict[str, np.ndarray] = {}
        self.size = 0
        for name, state in self.states.items():
            self.places[name] = self.size + np.arange(size_of(state.dims))
            self.size += size_of(state.dims)
        #: For each element or chain of the model, the places that it is the sum of.
        self.parts: dict[str, list[int]] = {}
        for name, labels in parts.items():
            if labels[0] in self.places:
                places = [int(place) for label in labels for place in self.places[label]]
                dims = equations.states[name].dims
                for element, own in enumerate([[place] for place in places] if dims else [places]):
                    self.parts[element_name(name, dims, element)] = own
        floors = [-np.inf if each.floor is None else each.floor for each in self.states.values()]
        self.floors = np.repeat(floors, [len(each) for each in self.places.values()])
        pace = equations.pace or number(1)
        self.rates = [broadcast(times(pace, each.rate), each.dims) for each in self.states.values()]
        self.lags = list(dict.fromkeys([ZERO, *(total(each.operands) for each in reads_in(self.rates))]))
        self._slopes = slopes = self.slopes_of(self.rates)
        self.rows, self.columns, self.lag_of = slopes.rows, slopes.columns, slopes.lag_of
        self._steady_rates = steady(self.rates)
        #: About how many numbers an evaluation holds at once, for each member.
        self.operations = sum(each.size for each in walk([*self._steady_rates, *slopes.nodes]))
        self.is_linear = not any(
            each.op == "parameter" and each.label.startswith("@") for each in walk(slopes.nodes)
        ) and all(slope.op not in ("if", "floor") for slope in walk(self.rates) if not slope.constant)

    def slopes_of(self, roots: Sequence[Node]) -> Slopes:
        return Slopes(roots, self.places, self.lags)

    def inputs(self, values: Values, point: np.ndarray) -> Values:
        """The parameters of `steady` expressions."""
        return values | {
            f"@{name}": point.T[places if self.states[name].dims else places[0]]
            for name, places in self.places.items()
        }

    def at(self, nodes: Sequence[Node], values: Values, point: np.ndarray) -> np.ndarray:
        """A column for each element of these `steady` expressions."""
        return table(nodes, self.inputs(values, point), len(point))

    def slopes_at(self, slopes: Slopes, values: Values, point: np.ndarray) -> np.ndarray:
        return slopes.at(self.inputs(values, point), len(point))

    def rates_at(self, values: Values, point: np.ndarray) -> np.ndarray:
        return self.at(self._steady_rates, values, point)

    def linearised(self, values: Values, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates, and the slopes that `rows`, `columns` and `lag_of` place."""
        return self.rates_at(values, point), self.slopes_at(self._slopes, values, point)

    def gross_slopes(self, values: Values, point: np.ndarray) -> np.ndarray:
        """What each slope's rounding error is a share of."""
        return self._slopes.gross_at(self.inputs(values, point), len(point))

    def initial(self, values: Values, count: int) -> np.ndarray:
        return table([broadcast(each.initial, each.dims) for each in self.states.values()], values, count)

    def amounts(self, point: np.ndarray) -> np.ndarray:
        """A column for each of the `parts`."""
        return np.column_stack([point[:, places].sum(axis=1) for places in self.parts.values()])

    def matrices(self, entries: np.ndarray) -> np.ndarray:
        """Square matrices from a value for each slope. Those that differ only in their lag add up."""
        return square(entries, self.rows, self.columns, self.size)

    def turnover(self, slopes: np.ndarray, point: np.ndarray) -> np.ndarray:
        """For each rate, about the size of the gains and losses that it is the balance of."""
        return added_up(np.abs(slopes * point[:, self.columns]), self.rows, self.size)
