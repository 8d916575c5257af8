"""The simulation of a study's members, as the ensemble engine sees it."""

from collections.abc import Iterable

import numpy as np

from cafetal.compiler.lowering import instant_caution
from cafetal.ensembles.envelopes import MAX_HISTOGRAMS, Envelopes
from cafetal.ensembles.notable import Notable, first_of
from cafetal.ensembles.plan import Solution
from cafetal.errors import InputError
from cafetal.io.layout import Attribute, Role, Variable
from cafetal.io.netcdf import Arrays
from cafetal.ir.shapes import parts_of, size_of
from cafetal.kernels.status import Status
from cafetal.models.declaration import Output
from cafetal.models.equations import Quantity
from cafetal.simulation import settings
from cafetal.simulation.integrator import Integration, Integrator
from cafetal.simulation.lists import Lists
from cafetal.simulation.methods import stepper_of
from cafetal.simulation.outputs import Outputs, rows_of, usual_output
from cafetal.simulation.readings import Readings
from cafetal.simulation.spot_check import SpotCheck, spot_check, worth_checking
from cafetal.simulation.storage import make_integrator
from cafetal.studies import dates
from cafetal.studies.drivers import Drivers
from cafetal.studies.lacking import lacking_dates
from cafetal.studies.population import Population, Values
from cafetal.studies.study import StudyTime

#: Without an [output] table, trajectories are kept while they hold no more values than this.
SMALL = 10**7
#: One member's saved values must fit in a kernel's arrays for a whole block of members.
MAX_SAVED_VALUES = 4 * 10**6
_OVERDRAWN = "overdrawn "


class Simulation:
    def __init__(self, population: Population, drivers: Drivers, probe: Values) -> None:
        study, equations = population.study, population.equations
        self._population, self._dated, self._end = population, drivers.dated, drivers.end
        self._input_series = drivers.input_series
        time = settings.choose_time(study.time, equations, drivers.end)
        output = self._choose_output(time)
        self._readings = Readings(population, output)
        self._outputs = Outputs(self._readings.left_out_of(output), equations)
        self._readings.add_to(self._outputs.request)
        #: All that can be saved at every time. A series of readings is shaped like its mean.
        self._quantities = equations.quantities | {
            name: Quantity(
                each.mean, each.declared.units, each.declared.doc or f"simulated readings of {name}"
            )
            for name, each in self._readings.series.items()
        }
        solver = settings.choose_solver(study.solver, equations, probe, drivers.end)
        #: The statistic behind each summary, such as "final" or "max".
        self.statistics = {name: row.statistic for name, row in self._outputs.summaries.items()}
        self.study = study.but(time=time, solver=solver, output=output)
        self.times = settings.saved_times(time) if output.trajectories or output.envelopes else np.empty(0)
        if len(self.times) * self._elements(self._outputs.curves) > MAX_SAVED_VALUES:
            raise InputError(
                f"time.save_every: a member would save over {MAX_SAVED_VALUES:,} values, the limit. Raise it."
            )
        self._integrator = make_integrator(
            equations,
            self._outputs.request,
            solver,
            drivers.end,
            self.times,
            drivers.input_series,
            probe,
            population.size,
        )
        self._integrator.require_ring_fits(probe)
        for span in self._integrator.input_spans(probe):
            drivers.require_coverage(*span)
        self.seconds = self._integrator.seconds(probe)
        # The first release had this variable unless a study asked for "adaptive".
        self._halves = (
            not (solver.method == "adaptive" or stepper_of(solver.method).jumps) or solver.check is not None
        )
        self.attributes = (
            SpotCheck.unmade(solver).attributes() if settings.is_checked(solver, equations) else {}
        )
        if solver.method not in ("euler", "discrete") and (caution := instant_caution(equations)):
            self.attributes["model_caution"] = caution
        self._trajectories = output.trajectories
        self._enveloped = {name: parts_of(self._quantities[name].value.dims) for name in output.envelopes}
        self.envelopes = (
            Envelopes(
                {name: tuple(each.size for each in dims) for name, dims in self._enveloped.items()},
                len(self.times),
                np.array(output.quantiles),
            )
            if output.envelopes
            else None
        )
        self.dims = {"quantile": len(output.quantiles)} if self.envelopes else {}
        self.dims |= {"time": len(self.times)} if len(self.times) else {}
        self.variables = [*self._axis_variables(), *self._summary_variables(), *self._curve_variables()]
        self._lists = Lists(population, self.variables)
        self.dims |= self._lists.dims
        self.variables += self._lists.variables

    def _elements(self, names: Iterable[str]) -> int:
        quantities = self._population.equations.quantities
        return sum(size_of(quantities[name].value.dims) if name in quantities else 1 for name in names)

    def _usual_output(self) -> Output:
        population, model = self._population, self._population.equations.model
        usual, unread = usual_output(population.equations), model.observe.keys() - population.readings.keys()
        more = [] if model.output else list(population.readings)
        return usual.model_copy(
            update={
                key: [name for name in (*getattr(usual, key), *more) if name not in unread]
                for key in ("trajectories", "envelopes")
            }
        )

    def _choose_output(self, time: StudyTime) -> Output:
        population = self._population
        asked, usual = population.study.output or Output.model_construct(), self._usual_output()
        chosen = {
            key: list(dict.fromkeys(getattr(asked, key)))
            for key in ("summaries", "trajectories", "envelopes")
        }
        if not any(chosen.values()) and (asked.keep_members or not asked.statistics):
            times = self._end / time.save_every + 1 if time.save_every else len(time.save_at or ()) + 2
            small = (
                times * self._elements(usual.trajectories) <= MAX_SAVED_VALUES
                or not population.equations.dimensions
            )
            small &= population.size * times * self._elements(usual.trajectories) <= SMALL
            spread = population.shape.get("member", 1) > 1 or not small
            chosen = {
                "summaries": [*usual.summaries, *(f"{name}_time_above" for name in asked.thresholds)],
                "trajectories": usual.trajectories if small and asked.keep_members else [],
                "envelopes": usual.envelopes
                if spread and times * self._elements(usual.envelopes) < MAX_HISTOGRAMS
                else [],
            }
        if population.study.only:
            whole = [*chosen["trajectories"], *chosen["envelopes"], *usual.trajectories]
            chosen |= {"trajectories": list(dict.fromkeys(whole)), "envelopes": []}
        levels = asked.quantiles if "quantiles" in asked.model_fields_set else usual.quantiles
        settled = {"quantiles": sorted(set(levels)), "thresholds": usual.thresholds | asked.thresholds}
        return asked.model_copy(update=chosen | settled)

    @property
    def integrator(self) -> Integrator:
        return self._integrator

    @property
    def _time_units(self) -> str:
        equations = self._population.equations
        return "day" if equations.pace else equations.model.time.own_units

    def _axis_variables(self) -> list[Variable]:
        population, variables = self._population, []
        if self.envelopes:
            variables.append(
                Variable.fixed(
                    "quantile", ("quantile",), "1", "share of members below", self.envelopes.levels
                )
            )
        if not len(self.times):
            return variables
        if self._dated and dates.START not in population.varying:
            start = np.datetime64(round(float(population.values(0, 1)[dates.START]) * 86400), "s")
            since = f"days since {str(start).replace('T', ' ')}"
            return [
                *variables,
                Variable.fixed("time", ("time",), since, "date", self.times, more={"standard_name": "time"}),
            ]
        variables.append(
            Variable.fixed("time", ("time",), self._time_units, "time since the start", self.times)
        )
        if self._dated and dates.START in population.axes:
            calendar = population.axes[dates.START][:, None] + self.times
            variables.append(Variable.fixed("date", (dates.START, "time"), dates.UNITS, "date", calendar))
        return variables

    def _summary_variables(self) -> list[Variable]:
        dims, variables = tuple(self._population.shape), []
        for name, row in self._outputs.summaries.items():
            own = (*dims, *(each.name for each in row.dims))
            units, never = row.units or self._time_units, row.statistic == "time_reached"
            variables.append(Variable(name, own, units, row.long_name, role=Role.SUMMARY, may_never=never))
            if self._dated and row.is_moment:
                meaning = row.long_name.replace("time", "date", 1)
                unreached = {"_FillValue": np.nan}
                variables.append(
                    Variable(f"{name}_date", own, dates.UNITS, meaning, role=Role.DATE, more=unreached)
                )
        if self._halves:
            variables.append(
                Variable("step_halvings", dims, "1", "times that the member's step was halved", dtype="i1")
            )
        return variables

    def _curve_variables(self) -> list[Variable]:
        shape, quantities = self._population.shape, self._quantities
        cells = tuple(shape)[:-1] if "member" in shape else ()
        variables = [
            Variable(
                name,
                (*shape, *(each.name for each in parts_of(quantities[name].value.dims)), "time"),
                quantities[name].units,
                quantities[name].doc,
                role=Role.TRAJECTORY,
            )
            for name in self._trajectories
        ]
        for name, dims in self._enveloped.items():
            _, units, doc = quantities[name]
            own = (*(each.name for each in dims), "time")
            variables += [
                Variable(
                    f"{name}_quantile",
                    (*cells, "quantile", *own),
                    units,
                    f"quantiles of {doc}",
                    "cell",
                    role=Role.ENVELOPE,
                ),
                Variable(
                    f"{name}_ensemble_mean",
                    (*cells, *own),
                    units,
                    f"ensemble mean of {doc}",
                    "cell",
                    role=Role.ENVELOPE,
                ),
            ]
        return variables

    def solve(self, values: Values, valid: np.ndarray) -> Solution:
        integration = self._integrator.integrate(values, valid)
        notable = dict(worth_checking(integration)) if "checked_error" in self.attributes else {}
        for rows in integration.outcome.overdrawn:
            for row in np.unique(rows[rows >= 0]):
                notable |= first_of(_OVERDRAWN + self._integrator.state_names[int(row)], rows == row)
        return self.read(integration, values)._replace(notable=notable)

    def read(self, integration: Integration, values: Values) -> Solution:
        outcome, status, halvings = integration.outcome, integration.status, integration.halvings
        quantities, rows = self._quantities, self._outputs.curves
        readings = self._readings.draw(outcome.curves, values)
        for drawn in readings.values():  # such as counts with a mean below 0
            status[(status == Status.OK) & np.isnan(drawn).any(axis=1)] = Status.BAD_PARAMETERS
        if readings:
            for array in (outcome.curves, outcome.rows, *(each[None] for each in readings.values())):
                array[:, status != Status.OK] = np.nan
        curves = {
            name: rows_of(outcome.curves, row, quantities[name].value.dims) for name, row in rows.items()
        }
        arrays = {
            "status": status,
            "step_halvings": halvings,
            **curves,
            **readings,
            **self._lists.values(values),
        }
        for name, row in self._outputs.summaries.items():
            arrays[name] = row.read(outcome, self._end)
            if self._dated and row.is_moment:
                arrays[f"{name}_date"] = np.floor(values[dates.START] + arrays[name].T).T
        enveloped = [
            readings[name] if name in readings else outcome.curves[rows[name] + place]
            for name, dims in self._enveloped.items()
            for place in range(size_of(dims))
        ]
        return Solution(arrays, enveloped)

    def finish(self, result: Arrays, notable: Notable) -> dict[str, Attribute]:
        """A simulation has no late variables, only its gaps of weather, its spot check and any overdraft."""
        found = lacking_dates(result, self._population, self._input_series, self._integrator.input_spans)
        if "checked_error" in self.attributes:
            members = [each.member for each in notable.values()]
            found |= spot_check(
                self._integrator, self._population, self.study.solver, self._end, members
            ).attributes()
        if overdrawn := [
            (each.member, name) for name, each in notable.items() if name.startswith(_OVERDRAWN)
        ]:
            found["pulse_caution"] = _overdraft_caution(min(overdrawn)[1].removeprefix(_OVERDRAWN))
        return found


def _overdraft_caution(element: str) -> str:
    state = element.partition("[")[0]
    return (
        f"In at least one member a pulse took more from {element} than there was, and left it below 0. "
        f'To remove 80%, write size = "-0.8 * {state}", and for at most 10, size = "-min(10, {state})". '
        f"If {state} may be negative, give it a `min` below 0."
    )
