"""Keep every model's states in memory, as a large model's are, so that any test tries that storage too."""

import contextlib
import copy
import dataclasses

import pytest

from cafetal.compiler import dynamics
from cafetal.compiler.program import Request
from cafetal.ir.nodes import broadcast, node, transformed
from cafetal.ir.shapes import ArrayName, Dimension
from cafetal.simulation import simulation, storage
from cafetal.simulation.integrator import Integrator

DIMS = (Dimension("only", 1),)


@contextlib.contextmanager
def states_in_memory():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(storage, "_FEW_OPERATIONS", 0)
        patch.setattr(dynamics, "_MOST_SINGLE_STAGES", 0)
        patch.setattr(dynamics, "_MOST_LAGGED_STAGES", 0)
        patch.setattr(simulation, "make_integrator", _make_integrator)
        yield


def _make_integrator(equations, request, *settings):
    """As with any array, thresholds that cannot slide as lists go back to registers."""
    if not (equations.dimensions or equations.is_random(settings[0])):
        integrator = Integrator(*_as_lists(equations, request), *settings)
        if equations.discrete or not integrator.slides_incompletely:
            return integrator
    return storage.make_integrator(equations, request, *settings)


def _single(value):
    return node("element", value, label=0) if value.dims else value


def _as_lists(equations, request):
    """Each of the model's states as a list of one element. Results have the same rows either way."""
    listed = equations.model.states.keys()

    def change(_, each):
        if each.op not in ("state", "past", "delayed_state", "delayed_input"):
            return each
        label = ArrayName.of(each.label, DIMS) if each.label in listed else each.label
        return node(each.op, *map(_single, each.operands), label=label)

    def shaped(value, name=None):
        value = transformed([value], change)[0]
        return broadcast(value, DIMS) if name in listed else _single(value)

    lists = copy.copy(equations)
    lists.dimensions = {"only": DIMS[0]}
    lists.pace = equations.pace and shaped(equations.pace)
    lists.states = {
        name: dataclasses.replace(
            state,
            **{part: shaped(getattr(state, part), name) for part in ("initial", "rate", "history")},
            dims=DIMS if name in listed else (),
        )
        for name, state in equations.states.items()
    }
    lists.chains = {name: chain._make(map(shaped, chain)) for name, chain in equations.chains.items()}
    lists.pulses = [
        pulse._replace(
            changes={name: shaped(size, name) for name, size in pulse.changes.items()},
            condition=pulse.condition and shaped(pulse.condition),
        )
        for pulse in equations.pulses
    ]
    return lists, Request(**{key: transformed(roots, change) for key, roots in request.groups.items()})
