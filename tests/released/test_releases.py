"""Programs written for a release keep working: all that they could name is still there.

Each JSON file was listed once from its release. Never change one: add a list for each new release.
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

RELEASES = {
    path.stem: json.loads(path.read_text("utf-8")) for path in sorted(Path(__file__).parent.glob("*.json"))
}


def each_released(part):
    """Runs a test for each name in this part of each release, with what was listed under it."""
    cases = [
        pytest.param(name, listed, id=f"{version}-{name}")
        for version, release in RELEASES.items()
        for name, listed in release[part].items()
    ]
    return pytest.mark.parametrize(("name", "released"), cases)


def lost(released, present):
    return sorted(set(released) - set(present))


@each_released("signatures")
def test_arguments_keep_their_names_places_and_defaults(name, released):
    present = surface.signatures()[name]
    by_place = [each for each in released if each.startswith("positional")]
    assert present[: len(by_place)] == by_place
    assert not lost(released, present)
    assert all("=" in added for added in lost(present, released))


@each_released("flags")
def test_commands_keep_their_flags(name, released):
    assert not lost(released, surface.flags()[name])


@each_released("keys")
def test_files_keep_their_keys(name, released):
    assert not lost(released, surface.keys(getattr(cafetal, name)))


def test_errors_and_pictures_keep_their_kinds():
    assert issubclass(cafetal.InputError, ValueError)
    assert issubclass(cafetal.RunError, RuntimeError)
    assert not lost([kind for release in RELEASES.values() for kind in release["pictures"]], KINDS)


@each_released("estimators")
def test_models_keep_their_estimators(name, released):
    for model in released:
        assert callable(catalogue.fitting_method(name, catalogue.builtin(model)).estimate)


@each_released("models")
def test_built_in_models_keep_their_names(name, released):
    model = catalogue.builtin(name)
    equations = Equations(model)
    present = [*model.parameters, *model.inputs, *model.summaries, *equations.quantities, *equations.derived]
    assert not lost(released, present)


@pytest.mark.parametrize(
    "study", {name: None for release in RELEASES.values() for name in release["variables"]}
)
def test_shipped_studies_keep_their_variables_and_attributes(study):
    layout = make_plan(find_study(study, {"seed": 1})).layout
    present = [surface.described(each.name, each.dims, each.attrs) for each in layout.variables]
    for release in RELEASES.values():
        assert not lost(release["variables"].get(study, []), present)
        assert not lost(release["attributes"].get(study, []), layout.attrs)
