"""From a study to a plan. All that can be wrong with the input is found here, before any long work."""

import importlib
import secrets

from cafetal.ensembles import files
from cafetal.ensembles.drivers import Drivers
from cafetal.ensembles.plan import Plan, Recipe
from cafetal.ensembles.population import Population, Values
from cafetal.ensembles.sources import Source, find_model, from_recipe
from cafetal.ensembles.study import Study, TableFile
from cafetal.errors import InputError, blaming, suggest
from cafetal.models.declaration import Model
from cafetal.models.equations import Equations

_ANALYSES = {
    "simulate": ("simulation.simulation", "Simulation"),
    "stability": ("stability.scan", "Stability"),
    "sensitivity": ("sensitivity", "Sensitivity"),
}
#: The modules that a model may name as `analyses.readings.reader`.
_READERS = {"rust": "rust.periods"}


def new_seed() -> int:
    return secrets.randbelow(2**31)


def make_plan(source: Source) -> Plan:
    with blaming(source.name):
        study = source.study
        model = find_model(study.model)
        data = files.read_files(study, source.data)
        study, driven, data, series = _with_readings(study, model, data)
        drivers = Drivers(study, driven, data | series)
        equations = Equations(drivers.model)
        if study.table and "lines.table" not in data:
            data |= files.read_members(study.table, equations)
        study = _storable(study).but(
            model=model.to_dict(), seed=new_seed() if study.seed is None else study.seed
        )
        population = Population(study, equations, data, drivers.settings)
        probe = population.probe()
        population.require_valid(probe, data)
        module, name = _ANALYSES[study.analysis]
        analysis = getattr(importlib.import_module(f"{__package__}.{module}"), name)(
            population, drivers, probe
        )
        return Plan(population, analysis, data)


def rebuild(recipe: Recipe) -> Plan:
    return make_plan(from_recipe(recipe))


def _with_readings(study: Study, model: Model, data: Values) -> tuple[Study, Model, Values, Values]:
    """Let the model's reader, if it has one, set the run up. The last item holds the inputs that it made."""
    reader = model.analyses.get("readings", {}).get("reader")
    if reader is None:
        if study.readings:
            raise InputError(f'readings: model "{model.name}" takes none. Remove them, or use `cafetal fit`.')
        return study, model, data, {}
    if reader not in _READERS:
        raise InputError(
            f'model: analyses.readings.reader "{reader}" is unknown. {suggest(reader, _READERS)}'
        )
    return importlib.import_module(f"{__package__}.{_READERS[reader]}").prepare(study, model, data)


def _storable(study: Study) -> Study:
    """Tables given in memory have been read by now, and only a name for them is kept."""

    def named(table: TableFile) -> TableFile:
        is_path = table.path is None or isinstance(table.path, str)
        return table if is_path else table.model_copy(update={"path": f"<{type(table.path).__name__}>"})

    return study.but(
        inputs={name: named(source) for name, source in study.inputs.items()},
        fit={key: each if isinstance(each, str | int) else "<Dataset>" for key, each in study.fit.items()}
        if isinstance(study.fit, dict)
        else study.fit
        if study.fit is None or isinstance(study.fit, str)
        else "<Dataset>",
        **{key: named(value) for key, value in study if isinstance(value, TableFile)},
    )
