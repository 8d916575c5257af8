"""What a model's own dimensions add to a result: their labels, and the parameters that are lists."""

from collections.abc import Sequence

import numpy as np

from cafetal.io.layout import Role, Variable
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import Node
from cafetal.ir.shapes import parts_of, shape_of
from cafetal.studies.population import Population, Values


class Lists:
    """`others` are the result's other variables. Matrices are kept only in the result's study."""

    def __init__(self, population: Population, others: Sequence[Variable]) -> None:
        equations = population.equations
        self.variables: list[Variable] = []
        self._varying: dict[str, Node] = {}
        for name, (value, units, doc) in equations.derived_lists.items():
            own = tuple(each.name for each in parts_of(value.dims))
            if population.varies(value):
                self._varying[name] = value
                self.variables.append(
                    Variable(name, (*population.shape, *own), units, doc, role=Role.DERIVED)
                )
            else:
                fixed = evaluate([value], population.values(0, 1))[0][:, 0].reshape(shape_of(value.dims))
                self.variables.append(Variable.fixed(name, own, units, doc, fixed, Role.FIXED))
        used = {dim for each in (*others, *self.variables) for dim in each.dims}
        self.dims = {name: each.size for name, each in equations.dimensions.items() if name in used}
        for name, size in self.dims.items():
            labels = equations.dimensions[name].labels or np.arange(size, dtype=np.int32)
            self.variables.append(Variable.fixed(name, (name,), "1", name, labels, Role.DIMENSION))

    def values(self, values: Values) -> Values:
        """Of the lists that differ between members, with the member first."""
        lists = evaluate(self._varying.values(), values) if self._varying else ()
        return {
            name: each.T.reshape(-1, *shape_of(value.dims))
            for (name, value), each in zip(self._varying.items(), lists, strict=True)
        }
