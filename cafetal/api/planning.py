"""From a study to a plan. All that can be wrong with the input is found here, before any long work."""

import dataclasses
import functools
import operator
import secrets
from collections.abc import Callable

import numpy as np

from cafetal.analysis.optimisation.choices import refuse_stray_goal
from cafetal.analysis.registration import Groundwork, MakeAnalysis, Setup
from cafetal.api import catalogue
from cafetal.api.sources import Source, find_model, from_recipe
from cafetal.ensembles.plan import Plan, Recipe
from cafetal.ensembles.stores.searches import Answers
from cafetal.errors import InputError, blaming
from cafetal.models.declaration import Model
from cafetal.models.equations import Equations
from cafetal.studies import arrays, dates, files, paths
from cafetal.studies.data import StudyData
from cafetal.studies.drivers import Drivers
from cafetal.studies.members import read_members
from cafetal.studies.population import Population
from cafetal.studies.starts import with_remarks_on_start
from cafetal.studies.study import Study, plain


def new_seed() -> int:
    return secrets.randbelow(2**31)


def make_plan(source: Source) -> Plan:
    with blaming(source.name):
        study, equations, data, drivers, setup = ground = lay_groundwork(source)
        if study.analysis == "optimise":
            from cafetal.analysis.optimisation.best_plan import BestPlan

            best = BestPlan(ground)
            return Plan(best.population, best, data)
        population = Population(study, equations, data, drivers.settings)
        probe = population.probe()
        population.require_valid(probe)

        make_analysis = _analysis_for(setup, equations.model)
        return Plan(population, make_analysis(population, drivers, probe), data)


def lay_groundwork(source: Source) -> Groundwork:
    model = find_model(source.study.model)
    source = source._replace(study=arrays.study_with_files_read(source.study, model))
    data = files.read_files(source.study, model, source.data, catalogue.former_models(model))
    setup = _set_up(_from_the_fits_date(source.study, model, data), model, data)
    study, data = setup.study, setup.data

    all_series = {**data.series, **setup.series}
    drivers = Drivers(study, setup.model, dataclasses.replace(data, series=all_series))
    refuse_stray_goal(study, drivers.settings)
    equations = Equations(drivers.model)
    if study.table and not data.table:
        data = dataclasses.replace(data, table=read_members(study.table, equations))
    data = with_remarks_on_start(data, drivers)

    seed = new_seed() if study.seed is None else study.seed
    data = paths.shareable_data(study, data)
    study = paths.with_paths(study, paths.shareable).but(model=model.to_dict(), seed=seed)
    return Groundwork(study, equations, data, drivers, setup)


def with_best_plan(plan: Plan, workers: int, say: Callable[[str], None], answers: Answers | None) -> Plan:
    """Do an optimisation's search, and plan the run of what it finds."""
    from cafetal.analysis.optimisation.best_plan import BestPlan
    from cafetal.analysis.optimisation.wording import remarks

    assert isinstance(plan.analysis, BestPlan) and plan.study.goal
    problem, data = plan.analysis.problem, plan.data
    answer = problem.solve(plan.study, workers, say, answers.recall if answers else operator.call)
    for attribute, text in remarks(problem, plan.study, answer).items():
        data = data.with_remark(attribute, text)
    goal = plan.study.goal.model_copy(update={"found": answer.plan})
    return make_plan(Source(plan.study.but(goal=goal), "", data))


def rebuild(recipe: Recipe) -> Plan:
    return make_plan(from_recipe(recipe))


def _analysis_for(setup: Setup, model: Model) -> MakeAnalysis:
    if setup.study.analysis == "stability":
        from cafetal.analysis.stability.scan import Scan

        return catalogue.stability_for(model) or Scan

    if setup.study.analysis == "likelihood":
        from cafetal.analysis.filtering.likelihood import Likelihood

        assert setup.data.readings
        return functools.partial(Likelihood, setup.data.readings)

    from cafetal.simulation.simulation import Simulation

    simulation = setup.simulation or Simulation
    if setup.study.analysis == "sensitivity":
        from cafetal.analysis.sensitivity import Sensitivity

        return functools.partial(Sensitivity, simulation)
    return simulation


def _from_the_fits_date(study: Study, model: Model, data: StudyData) -> Study:
    """A forecast from a fit to dates is on dates too."""
    origin = data.fit.columns.get(dates.START) if data.fit else None
    if origin is None or study.time.start or dates.START in study.parameters:
        return study
    if model.time.own_units != "day" and not study.weather:
        return study
    start = plain(np.datetime64(round(origin[0] * 86400), "s"))
    return study.but(time=study.time.model_copy(update={"start": start}))


def _set_up(study: Study, model: Model, data: StudyData) -> Setup:
    """Let the model's reader, if it has one, set the run up."""
    if study.analysis == "likelihood":
        from cafetal.analysis.filtering import readings

        return readings.set_up(study, model, data)
    if study.particles:
        raise InputError(
            'particles: only analysis = "likelihood" has a use for them. Add that, or remove them.'
        )
    if reader := catalogue.reader_for(model):
        return reader(study, model, data)
    if study.readings:
        raise InputError(
            f'readings: model "{model.name}" takes none. Remove them, use analysis = "likelihood", or use '
            "`cafetal fit`."
        )
    return Setup(study, model, data, {})
