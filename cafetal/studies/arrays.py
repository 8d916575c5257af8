"""A model's array parameters: read from their files, and as a study gives them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cafetal.errors import InputError, blaming, suggest
from cafetal.ir.shapes import Dims, ShapeError, parts_of
from cafetal.models import arrays
from cafetal.models.declaration import Model, plain_array
from cafetal.studies.study import Study

_FILE_KEYS = ("path", "decimal", "encoding", "sheet")


def is_file(given: object) -> bool:
    return isinstance(given, Mapping) and "path" in given


def is_array(given: object) -> bool:
    """Of what a study says of a parameter. A plain list is a grid axis."""
    return isinstance(given, dict) and bool(given.keys() & {"value", "entries", "path"})


def model_with_files_read(model: Model, folder: Path) -> Model:
    """A result holds its model, and must run again without the files."""
    read = {}
    for name, parameter in model.parameters.items():
        if isinstance(source := parameter.default, dict) and is_file(source):
            path = str(folder / os.path.expanduser(str(source["path"]).replace("\\", "/")))  # noqa: PTH111
            values = _read(f"parameters.{name}", {**source, "path": path}, _dims(name, model))
            read[name] = {**parameter.to_dict(), "default": values}
    return model.extended(parameters=read) if read else model


def study_with_files_read(study: Study, model: Model) -> Study:
    """Each array that the study gives is then written out under `value`."""
    read = {}
    for name, given in study.parameters.items():
        if not (isinstance(given, dict) and is_array(given) and name in model.parameters):
            continue
        field, dims = f"parameters.{name}", _dims(name, model)
        if not dims:
            raise InputError(f"{field}: it is no array in this model. Give it as in {name} = 0.5.")
        if "value" in given and (len(given) > 1 or is_file(given["value"])):
            raise InputError(f'{field}: write {{ value = [...] }} or {{ path = "file.csv" }}, with no more.')
        value = _read(field, given, dims) if is_file(given) else given.get("value", given)
        read[name] = {"value": plain_array(value) if hasattr(value, "tocoo") else value}
    return study.but(parameters=study.parameters | read) if read else study


def _dims(name: str, model: Model) -> Dims:
    return arrays.dims_named(f"parameters.{name}", model.parameters[name].dims, arrays.dimensions_of(model))


def _read(field: str, source: Mapping[str, Any], dims: Dims) -> object:
    from cafetal.io.tables.arrays import ArrayFile

    for key in source:
        if key not in _FILE_KEYS:
            raise InputError(f"{field}.{key}: there is no such key. {suggest(key, _FILE_KEYS)}")
    if not dims or not isinstance(source["path"], str):
        raise InputError(f'{field}: give the parameter its `dims`, and its file as in path = "contacts.csv".')
    if len(parts_of(dims)) > 2:
        raise InputError(f"{field}: a file holds two dimensions at most. Give this array by its `entries`.")
    with blaming(field):
        return ArrayFile(dims=dims, **source).read()


def default_from(name: str, given: object, model: Model) -> tuple[object, dict[str, object]]:
    """An array's new default, and what the study says of each element that is more than a number. Such an
    element becomes a parameter of its own, so that it can be drawn or swept."""
    dims, elements = _dims(name, model), dict[str, object]()
    try:
        cells = arrays.entries_of(given, dims)
    except ShapeError as error:
        raise InputError(f"parameters.{name}.value: {error}") from None
    entries = []
    for place, cell in cells.items():
        if isinstance(cell, list | dict):
            elements[arrays.parameter_name(name, dims, place)] = cell
            cell = arrays.parameter_name(name, dims, place)
        entries.append([*map(int, np.unravel_index(place, [each.size for each in parts_of(dims)])), cell])
    return {"entries": entries}, elements
