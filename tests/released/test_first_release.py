"""Programs written for the first release keep working: all that they could name is still there.

`0.1.0.json` was listed once from that release. Never change it: add a list for each new release.
"""

import json
from pathlib import Path

import pytest

import cafetal
from cafetal.api import catalogue
from cafetal.api.planning import make_plan
from cafetal.api.sources import find_study
from cafetal.models.equations import Equations
from cafetal.plots.choice import KINDS
from tests.released import surface

RELEASED = json.loads(Path(__file__).with_name("0.1.0.json").read_text("utf-8"))


def lost(released, present):
    return sorted(set(released) - set(present))


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_arguments_keep_their_names_places_and_defaults(name):
    released, present = RELEASED["signatures"][name], surface.signatures()[name]
    by_place = [each for each in released if each.startswith("positional")]
    assert present[: len(by_place)] == by_place
    assert not lost(released, present)
    assert all("=" in added for added in lost(present, released))


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_commands_keep_their_flags(command):
    assert not lost(RELEASED["flags"][command], surface.flags()[command])


@pytest.mark.parametrize("document", [cafetal.Study, cafetal.Model])
def test_files_keep_their_keys(document):
    assert not lost(RELEASED["keys"][document.__name__], surface.keys(document))


def test_errors_and_pictures_keep_their_kinds():
    assert issubclass(cafetal.InputError, ValueError)
    assert issubclass(cafetal.RunError, RuntimeError)
    assert not lost(RELEASED["pictures"], KINDS)


@pytest.mark.parametrize("method", RELEASED["estimators"])
def test_models_keep_their_estimators(method):
    for name in RELEASED["estimators"][method]:
        assert callable(catalogue.fitting_method(method, catalogue.builtin(name)).estimate)


@pytest.mark.parametrize("name", RELEASED["models"])
def test_built_in_models_keep_their_names(name):
    model = catalogue.builtin(name)
    equations = Equations(model)
    present = [*model.parameters, *model.inputs, *model.summaries, *equations.quantities, *equations.derived]
    assert not lost(RELEASED["models"][name], present)


@pytest.mark.parametrize("study", RELEASED["variables"])
def test_shipped_studies_keep_their_variables_and_attributes(study):
    layout = make_plan(find_study(study, {"seed": 1})).layout
    present = [surface.described(each.name, each.dims, each.attrs) for each in layout.variables]
    assert not lost(RELEASED["variables"][study], present)
    assert not lost(RELEASED["attributes"][study], layout.attrs)
