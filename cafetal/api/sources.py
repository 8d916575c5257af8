"""Find a study and its model, wherever the user has them."""

import json
import logging
import math
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from cafetal.api import catalogue
from cafetal.ensembles.plan import Recipe
from cafetal.ensembles.stores.workspace import load_recipe
from cafetal.errors import InputError, blaming, suggest
from cafetal.io import checksums, netcdf, sbml
from cafetal.io.edits import minding_edits
from cafetal.io.text import read_bytes, read_toml
from cafetal.models.declaration import Model
from cafetal.models.equations import Equations
from cafetal.studies import arrays, paths
from cafetal.studies.data import StudyData
from cafetal.studies.places import require_weather_held
from cafetal.studies.stored import from_stored
from cafetal.studies.study import Study

EXAMPLES = Path(__file__).parents[1] / "examples"
_LOG = logging.getLogger(__name__)
_HDF5 = b"\x89HDF"
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".wth", ".dat")
StudyLike = Study | Mapping[str, object] | str | os.PathLike[str]
ModelLike = Model | Mapping[str, object] | str | os.PathLike[str]


class Source(NamedTuple):
    study: Study
    name: str  # for messages; empty for a study given in Python
    data: StudyData  # what a stored study has already read
    is_stored: bool = False  # whether it came from a result or from shards


def example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def example_path(name: str) -> Path:
    if name not in example_names():
        raise InputError(
            f"{name}: there is no such file, and no such shipped study. {suggest(name, example_names())}"
        )
    return EXAMPLES / f"{name}.toml"


def find_study(given: StudyLike, settings: Mapping[str, object] | None = None) -> Source:
    """From a Study, a dict, a study file, a shipped study's name, or a result."""
    source, settings = _found(given), settings or {}
    with blaming(source.name):
        study = source.study.with_settings(settings) if settings else source.study
        data = source.data
        for key in settings:
            data = data.outdated_by(key)
        if source.is_stored:
            _require_held(study, data, settings)
            require_weather_held(data)
    return source._replace(study=study, data=data)


def files_named(study: Study) -> list[str]:
    """Every path that a study reads."""
    return [each for each in (study.model, *paths.every_path(study)) if isinstance(each, str)]


def from_recipe(recipe: Recipe, name: str = "") -> Source:
    """A stored study may come from anyone, so it starts no job and opens no file."""
    with blaming(name), minding_edits():
        study = Study.of(json.loads(recipe.study))
        if not isinstance(study.model, dict) and study.model not in catalogue.builtin_names():
            raise InputError("its study names a model file, which a result may not open. Run the study file.")
        declared = Model.of(study.model).parameters.values() if isinstance(study.model, dict) else ()
        if any(arrays.is_file(each.default) for each in declared):
            raise InputError(
                "its model names an array's file, which a result may not open. Run the study file."
            )
        _require_held(study, recipe.data, settings=())
    if study.cluster:
        _LOG.warning("%s: its [cluster] is ignored, since a result never starts jobs.", name)
    return Source(study.but(cluster=None), name, recipe.data, is_stored=True)


def _require_held(study: Study, data: StudyData, settings: Collection[str]) -> None:
    """A stored study reads only what it holds, and the files that the user's own `settings` name."""
    held = [key for key in ("fit", "weather", "readings", "table") if getattr(data, key)]
    held += [f"inputs.{name}" for name in data.series]
    for key, path in paths.data_files(study).items():
        if key not in held and not {key, f"{key}.path", key.partition(".")[0]} & {*settings}:
            raise InputError(
                f"{key}: {str(path)[:200]!r} would have to be read again, and a result opens no file by "
                f"itself. Name the file too, with --set {key}.path=FILE."
            )


def _found(given: StudyLike) -> Source:
    if isinstance(given, Study | Mapping):
        return Source(Study.of(given), "", StudyData())
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"a study is a path, a shipped study's name, a dict or a Study, not a {type(given).__name__}."
        )
    name, path = str(given), Path(given)
    if not os.path.isfile(name) and not path.suffix and len(path.parts) == 1:  # noqa: PTH113 (never raises)
        path = example_path(name)
    if read_bytes(path, len(_HDF5)) == _HDF5:
        return from_recipe(_recipe_in_result(path), name)
    if path.suffix == ".npz" and (recipe := load_recipe(path)):
        return from_recipe(recipe, name)
    fields = _study_fields(path)
    with blaming(name):
        if "model" not in fields and fields.keys() & {"states", "chains", "terms"}:
            raise InputError(f'this is a model, not a study. Write a study with model = "{path.name}".')
        return Source(_anchored(Study.of(fields), path.parent), name, StudyData())


def _study_fields(path: Path) -> dict[str, object]:
    if sbml.is_sbml(path):
        raise InputError(f'{path}: this is a model, not a study. Write a study with model = "{path.name}".')
    try:
        return read_toml(path)
    except InputError:
        if path.suffix.lower() not in _TABLE_SUFFIXES or not os.path.isfile(path):  # noqa: PTH113
            raise
    raise InputError(
        f"{path}: this is a table, not a study. Write a study, such as study.toml, with the lines "
        f'model = "NAME" and weather = "{path.name}", or table = "{path.name}" if its rows are members. '
        "`cafetal models` lists the names."
    )


def _recipe_in_result(path: Path) -> Recipe:
    checksums.require_whole(path, math.inf, within=netcdf.INPUTS)  # the other values are made anew
    with blaming(path), netcdf.open_result(path) as file, minding_edits():
        if getattr(file, "analysis", "") == "fit":
            raise InputError(f'this is a fit, not a study. Name it in one, as fit = "{path.name}".')
        return Recipe(file.study, from_stored(netcdf.read_inputs(file)))


def _anchored(study: Study, folder: Path) -> Study:
    """Paths in a study file are relative to it."""

    def path(given: object) -> object:
        if not isinstance(given, str):
            return given
        windows = "\\" in given and not (folder / given).exists()
        return str(folder / os.path.expanduser(given.replace("\\", "/") if windows else given))  # noqa: PTH111

    is_builtin = (
        isinstance(study.model, str) and _is_name(study.model) and not (folder / study.model).is_file()
    )
    if isinstance(study.model, dict):
        with blaming("model"):
            declared = Model.of(study.model)
            if (read := arrays.model_with_files_read(declared, folder)) is not declared:
                study = study.but(model=read.to_dict())
    return paths.with_paths(study, path).but(
        model=study.model if is_builtin or study.model in catalogue.builtin_names() else path(study.model),
        cluster=study.cluster and study.cluster.model_copy(update={"logs": path(study.cluster.logs)}),
    )


def _is_name(text: str) -> bool:
    return bool(re.fullmatch(r"[\w -]*", text))


def find_model(given: object) -> Model:
    """From a Model, a dict, a model file, an SBML file or a built-in's name."""
    if isinstance(given, Model | Mapping):
        with blaming("model"):
            return Equations(arrays.model_with_files_read(Model.of(given), Path())).declared
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"model: give a built-in's name or a file's path, not {given!r}.")
    name = os.fspath(given)
    if name in catalogue.builtin_names() or (_is_name(name) and not Path(name).is_file()):
        with blaming("model"):
            return catalogue.builtin(name)
    if sbml.is_sbml(name):
        return sbml.import_sbml(name).model
    fields = read_toml(name)
    with blaming(name):
        model = Model.of({"name": Path(name).stem, **fields})
        return Equations(arrays.model_with_files_read(model, Path(name).parent)).declared
