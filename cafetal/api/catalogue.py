"""The built-in models and their own code, looked up for the engine. This is its only way into `coffee`."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING

from cafetal.analysis.registration import MakeAnalysis, Reader, Registration
from cafetal.errors import InputError, suggest
from cafetal.models.declaration import Described, Model

if TYPE_CHECKING:
    from cafetal.analysis.fitting.methods import Method


@functools.cache
def _registered() -> dict[str, Registration]:
    try:
        from cafetal.coffee.library import REGISTRATIONS
    except ModuleNotFoundError as error:
        if error.name not in ("cafetal.coffee", "cafetal.coffee.library"):
            raise
        return {}  # users' own models need none of it
    return {each.name: each for each in REGISTRATIONS}


def builtin_names() -> list[str]:
    return sorted(_registered())


@functools.cache
def builtin(name: str) -> Model:
    if name not in _registered():
        raise InputError(f'"{name}" is neither a built-in model nor a file. {suggest(name, builtin_names())}')
    return _registered()[name].model()


def reader_for(model: Model) -> Reader | None:
    name = model.analyses.get("readings", {}).get("reader")
    readers = {each.name: each.reader for each in _registered().values() if each.reader}
    if name is not None and name not in readers:
        raise InputError(f'model: analyses.readings.reader "{name}" is unknown. {suggest(name, readers)}')
    return readers[name] if name else None


def stability_for(model: Model) -> MakeAnalysis | None:
    """The closed form, if the model has the equations of a built-in one that has it."""
    for name, each in _registered().items():
        if each.stability and _is_like(model, name):
            return each.stability
    return None


def landmarks_for(model: Model) -> dict[str, float]:
    for name, each in _registered().items():
        if each.landmarks and (model.name == name or _is_like(model, name)):
            return dict(each.landmarks)
    return {}


def former_models(model: Model) -> list[Model]:
    """If it is a built-in model that earlier releases wrote in another way: that way."""
    known = _registered().get(model.name)
    return [known.former()] if known and known.former and model == builtin(model.name) else []


def _is_like(model: Model, name: str) -> bool:
    return any(_has_equations_of(model, known) for known in (builtin(name), *former_models(builtin(name))))


def _has_equations_of(model: Model, known: Model) -> bool:
    def has_all(own: Mapping[str, Described], wanted: Mapping[str, Described]) -> bool:
        return all(
            key in own and own[key].model_copy(update={"doc": each.doc}) == each
            for key, each in wanted.items()
        )

    same = model.states == known.states and model.chains.keys() == known.chains.keys()
    same = same and has_all(model.terms, known.terms) and has_all(model.chains, known.chains)
    return same and known.parameters.keys() <= model.parameters.keys()


def fitting_method(name: str, model: Model) -> "Method":
    from cafetal.analysis.fitting.methods import GENERAL_METHODS

    if name in GENERAL_METHODS:
        return GENERAL_METHODS[name]
    estimators = {each.name: each.estimators() for each in _registered().values()}
    suited = [owner for owner, methods in estimators.items() if name in methods]
    if model.name in suited:
        return estimators[model.name][name]
    if suited:
        raise InputError(f'method: "{name}" is for {", ".join(suited)}. Use that model, or least squares.')
    known = [*GENERAL_METHODS, *(method for methods in estimators.values() for method in methods)]
    raise InputError(f'method: there is no "{name}". {suggest(name, dict.fromkeys(known))}')
