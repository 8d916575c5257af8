"""Whether a model still has the equations that were fitted in another."""

from collections.abc import Collection

from cafetal.errors import InputError
from cafetal.ir.nodes import Node, rewrite
from cafetal.models.declaration import Model
from cafetal.models.equations import Equations
from cafetal.models.observations import parse_observations

_ROUNDINGS = ("round", "floor", "ceil")


def extends(model: Model, fitted: Model, observed: Collection[str]) -> bool:
    """It may add terms, states and pulses, round initial values and pulses, and drop [observe] entries."""
    if not fitted.pulses.keys() <= model.pulses.keys():
        return False
    try:
        new = Equations(
            model.model_copy(update={"pulses": {name: model.pulses[name] for name in fitted.pulses}})
        )
    except InputError:
        Equations(model)  # a fault of the model's own is told as that
        return False
    observed = [name for name in observed if name in model.observe or name not in fitted.observe]
    old, kept = Equations(fitted), _parts(new, observed)
    unneeded = {("state", name) for name in old.totals.keys() - new.states.keys()}  # if flows became rates
    return all(kept.get(key) == part for key, part in _parts(old, observed).items() if key not in unneeded)


def _parts(equations: Equations, observed: Collection[str]) -> dict[tuple[str, str], object]:
    """What decides the observed curves, without descriptions. Flows are part of the states' rates."""
    parts: dict[tuple[str, str], object] = {
        ("state", name): (_unrounded(each.initial), each.rate, _unrounded(each.history), each.floor)
        for name, each in equations.states.items()
    }
    parts |= {("chain", name): each for name, each in equations.chains.items()}
    parts |= {
        ("quantity", name): each.value for name, each in equations.quantities.items() if name in observed
    }
    parts |= {
        ("readings", name): (each.declared.errors, each.mean, each.parameter, each.reads)
        for name, each in parse_observations(equations).items()
        if name in observed
    }
    parts["pulses", ""] = [
        each._replace(changes={state: _unrounded(size) for state, size in each.changes.items()})
        for each in equations.pulses
    ]
    return parts


def _unrounded(value: Node) -> Node:
    return rewrite(value, lambda each: _unrounded(each.operands[0]) if each.op in _ROUNDINGS else None)
