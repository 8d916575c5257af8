"""A model's states, with its chains' stages among them."""

import dataclasses
from collections.abc import Mapping

from cafetal.compiler.stages import ChainStages
from cafetal.ir.delays import substituted
from cafetal.ir.nodes import Node, number
from cafetal.models.equations import Equations
from cafetal.models.states import StateEquation

#: In a model with more states and stages than this, or with arrays, a chain's stages are one array.
_MOST_WRITTEN_OUT = 200


def with_stages(
    equations: Equations, stages: Mapping[str, int]
) -> tuple[dict[str, StateEquation], dict[str, list[str]]]:
    """All the states, and for each state or chain of the model, the names of those that it consists of."""
    states, stand_ins = dict(equations.states), dict[str, Node]()
    parts = {name: [name] for name in states}
    size = equations.size - 3 * len(stages) + sum(stages.values())
    has_arrays = any(state.dims for state in states.values())
    outflows = dict[str, Node]()
    for name, chain in equations.chains.items():
        as_list, exact = has_arrays or size > _MOST_WRITTEN_OUT, chain._replace(k=number(stages[name]))
        written = ChainStages(name, exact, stages[name], as_list, equations.chains)
        own = written.states(states.pop(name), removals=False)
        del states[f"{name}_outflow"], parts[f"{name}_outflow"]
        states, parts[name] = states | own, list(own)
        stand_ins[name], outflows[f"{name}_outflow"] = written.storage, written.outflow
    rates = substituted(substituted((state.rate for state in states.values()), outflows), stand_ins)
    return {
        name: dataclasses.replace(state, rate=rate)
        for (name, state), rate in zip(states.items(), rates, strict=True)
    }, parts
