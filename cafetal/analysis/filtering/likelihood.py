"""Each member's log-likelihood, as the ensemble engine sees it."""

import numpy as np

from cafetal.analysis.filtering.particle_filter import run_filter
from cafetal.analysis.filtering.readings import Readings
from cafetal.compiler.program import Request
from cafetal.ensembles.envelopes import Envelopes
from cafetal.ensembles.notable import Candidate, Notable, first_of
from cafetal.ensembles.plan import Solution
from cafetal.errors import InputError
from cafetal.io.layout import Attribute, Role, Variable
from cafetal.io.netcdf import Arrays
from cafetal.models.observations import ObservationEquation, curves_of, parse_observations
from cafetal.simulation import settings
from cafetal.simulation.storage import make_integrator
from cafetal.studies.data import Columns
from cafetal.studies.drivers import Drivers
from cafetal.studies.population import Population, Values

_USUAL_PARTICLES = 1000
#: The values of the states of one member's particles.
_MOST_VALUES = 5 * 10**7
#: With fewer effective particles than this at a reading, the filter has collapsed.
_FEW = 2.0
_COLLAPSED = "collapsed "
_ACROSS_MEMBERS = {"statistics", "quantiles", "keep_members"}
_SECONDS_TO_WEIGH = 1e-7


class Likelihood:
    envelopes: Envelopes | None = None

    def __init__(self, columns: Columns, population: Population, drivers: Drivers, probe: Values) -> None:
        study, equations = population.study, population.equations
        for key in sorted(study.output.to_dict().keys() - _ACROSS_MEMBERS) if study.output else ():
            raise InputError(f"output.{key}: a likelihood study gives only the likelihood. Remove it.")
        if study.particles and not population.random:
            raise InputError(
                "particles: this model has no chance in it, so its likelihood is exact. Remove it."
            )
        self._particles = study.particles or (_USUAL_PARTICLES if population.random else 1)
        if self._particles * equations.size > _MOST_VALUES:
            raise InputError(f"particles: times the states, they may be at most {_MOST_VALUES:,}. Use fewer.")
        self._readings, offered = Readings(study, columns), parse_observations(equations)
        self._series = {name: offered[name] for name in self._readings.names}
        for name, series in self._series.items():
            self._require_readable(name, series)
        solver = settings.choose_solver(study.solver, equations, probe, drivers.end)
        visits, request = self._readings.visits, Request(finals=curves_of(self._series.values()))
        if equations.discrete and (visits % 1).any():
            raise InputError("readings: in discrete time their times must be whole numbers.")
        self._integrator = make_integrator(
            equations, request, solver, drivers.end, visits, drivers.input_series, probe
        )
        self._integrator.require_ring_fits(probe)
        for span in self._integrator.input_spans(probe):
            drivers.require_coverage(*span)
        self.seconds = self._particles * (self._integrator.seconds(probe) + _SECONDS_TO_WEIGH * len(visits))
        self.study = study.but(solver=solver, particles=self._particles if population.random else None)
        self.dims: dict[str, int] = {}
        self.attributes: dict[str, Attribute] = {}
        meanings = {"log_likelihood": "log-likelihood of the readings"}
        if population.random:
            meanings["effective_particles"] = "fewest effective particles at any reading"
        self.variables = [
            Variable(name, tuple(population.shape), "1", doc, role=Role.SUMMARY)
            for name, doc in meanings.items()
        ]

    def _require_readable(self, name: str, series: ObservationEquation) -> None:
        if any("draw" in read.curve.uses for read in series.reads.values()):
            raise InputError(
                f"observe.{name}: it uses a draw, which a particle would make anew after it is copied. "
                "Keep the draw in a state, by its `next`, and read that."
            )
        if series.has_changes and self._readings.at(name, 0):
            raise InputError(
                f"readings: {name} has one at {self._readings.described(0)}, when nothing can be new yet. "
                "Start earlier, or delete the row."
            )

    def solve(self, values: Values, valid: np.ndarray) -> Solution:
        found = run_filter(self._integrator, self._series, self._readings, self._particles, values, valid)
        notable, collapsed = dict[str, Candidate](), (found.fewest < _FEW) & (self._particles > 1)
        for visit in np.unique(found.hardest[collapsed]):
            notable |= first_of(f"{_COLLAPSED}{visit}", collapsed & (found.hardest == visit))
        arrays = {
            "status": found.status,
            "log_likelihood": found.log_likelihood,
            "effective_particles": found.fewest,
        }
        return Solution(arrays, [], notable)

    def finish(self, result: Arrays, notable: Notable) -> dict[str, Attribute]:
        if not notable:
            return {}
        visit = min((each.member, int(name.removeprefix(_COLLAPSED))) for name, each in notable.items())[1]
        return {
            "filter_caution": "In at least one member the particle filter collapsed: hardly any particle "
            f"could give the reading of {self._readings.described(visit)}. Where effective_particles is "
            f"under {_FEW:g}, log_likelihood is rough and mostly too low. Use more particles, or check that "
            "reading and the parameters."
        }
