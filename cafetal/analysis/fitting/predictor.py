"""The model's observed quantities at a sample's times, for whole ensembles of trial parameters."""

import dataclasses

import numpy as np

from cafetal.analysis.fitting.observations import Sample
from cafetal.compiler.program import Request
from cafetal.errors import InputError
from cafetal.ir.nodes import Node
from cafetal.models.declaration import Model, Solver
from cafetal.models.equations import Equations
from cafetal.simulation import settings
from cafetal.simulation.integrator import Integrator
from cafetal.simulation.methods import stepper_of
from cafetal.simulation.storage import make_integrator
from cafetal.studies.data import Columns, StudyData
from cafetal.studies.drivers import Drivers
from cafetal.studies.population import Population, Values
from cafetal.studies.study import Study

#: A search takes between these numbers of steps, whatever the unit of time.
_SEARCH_STEPS = (200, 4000)
#: The step is short enough once halving it moves the curves by less than this share of their size.
_SETTLED = 1e-7
_MOST_REFINEMENTS = 4
#: Adaptive steps differ between members, so their errors must be far below any difference that counts.
_TOLERANCE = 1e-11
#: A wild trial may fail, but must not hold up the search.
_MOST_ADAPTIVE_STEPS = 100_000
_VALUES_AT_ONCE = 2**22


class Predictor:
    """With fixed steps all members take one size, so that their differences are smooth in the parameters.

    The engine halves a member's own step only at a gross error, and `settle` keeps the best fit far from one.
    """

    def __init__(
        self,
        study: Study,
        model: Model,
        data: StudyData,
        curves: list[Node],
        free: list[str],
        smooth: bool = True,
    ) -> None:
        """If the curves need not be `smooth` in the parameters, they are solved as a study's would be."""
        self._drivers = drivers = Drivers(study, model, data)
        self.equations = equations = Equations(drivers.model)
        self.free, self.end, self._asked = free, drivers.end, study.solver
        self._request = Request(saved=list(dict.fromkeys(curves)))
        self._rows = [self._request.saved.index(each) for each in curves]
        #: The study's fixed values, and the model's defaults for the rest.
        self.defaults = Population(study, equations, data, drivers.settings).completed({})
        # As draws, the free parameters take part in the checks and override those that they replace.
        trial = dataclasses.replace(
            data, fit=Columns({name: np.full(2, self.defaults[name]) for name in free})
        )
        settled = {name: each for name, each in drivers.settings.items() if name not in free}
        self._population = Population(study.but(members=1), equations, trial, settled)
        self._population.require_valid(self._population.probe(), ignoring=free)
        self._integrators: dict[tuple[bytes, str], Integrator] = {}
        self._solver = self._search_solver(smooth)
        integrator = self._integrator(np.array([0.0, self.end]))
        integrator.require_ring_fits(self.defaults)
        for span in integrator.input_spans(self.defaults):
            drivers.require_coverage(*span)

    def _search_solver(self, smooth: bool) -> Solver:
        equations, asked = self.equations, self._asked
        usual = settings.choose_solver(asked, equations, self.defaults, self.end)
        if usual.method == "discrete":
            return usual
        if stepper_of(usual.method).adaptive:
            steps = asked.max_steps or _MOST_ADAPTIVE_STEPS
            tolerance = asked.tolerance or (_TOLERANCE if smooth else usual.tolerance)
            return usual.model_copy(update={"tolerance": tolerance, "max_steps": steps})
        if not smooth:
            return usual
        if asked.step or (usual.method == "euler" and not equations.chains):
            step = usual.step
        elif not equations.states:
            step = self.end
        elif equations.chains:
            step = usual.step if equations.pace else self.end / _SEARCH_STEPS[0] / 4
        else:
            longest, shortest = (self.end / count for count in _SEARCH_STEPS)
            step = min(
                longest,
                max(equations.model.solver.rk4_step or equations.model.solver.step or longest, shortest),
            )
        tolerance = settings.CHOSEN_STEP_TOLERANCE if usual.method == "rk4" else None
        return Solver(method=usual.method, step=step, tolerance=tolerance)

    def settle(self, best: Values, times: np.ndarray) -> None:
        """Leave the search's rough step for one that is accurate near `best`, a single member."""
        if self._solver.method == "euler":  # the step is part of such a model: take the one a study would
            self._solver = settings.choose_solver(self._asked, self.equations, self.completed(best), self.end)
        elif self._solver.method == "rk4" and self.equations.states and not self._asked.step:
            curves = self.curves(best, times)
            for _ in range(_MOST_REFINEMENTS):
                rough = self._solver
                self._solver = rough.model_copy(update={"step": (rough.step or self.end) / 2})
                before, curves = curves, self.curves(best, times)
                if (np.abs(curves - before) <= _SETTLED * np.abs(curves).max(axis=2, keepdims=True)).all():
                    self._solver = rough
                    break

    def completed(self, values: Values) -> Values:
        return self._population.completed(values)

    def curves(self, values: Values, times: np.ndarray) -> np.ndarray:
        """(member, quantity, time), with NaN for members that are invalid or fail."""
        saved = np.unique([0.0, *times, self.end])
        integrator, places = self._integrator(saved), np.searchsorted(saved, times)
        rows, count = self._rows, max(map(np.size, values.values()))
        size = max(64, _VALUES_AT_ONCE // (len(saved) * len(rows)))
        curves = np.empty((count, len(rows), len(times)))
        for first in range(0, count, size):
            part = self.completed({name: each[first : first + size] for name, each in values.items()})
            outcome = integrator.integrate(
                part, self._population.valid(part, min(size, count - first))
            ).outcome
            curves[first : first + size] = outcome.curves[rows][:, :, places].swapaxes(0, 1)
        return curves

    def _integrator(self, saved: np.ndarray) -> Integrator:
        if self.equations.discrete and (saved % 1).any():
            raise InputError("the model is in discrete time, so the data's times must be whole. Round them.")
        key = saved.tobytes(), repr(self._solver)
        if key not in self._integrators:
            self._integrators[key] = make_integrator(
                self.equations,
                self._request,
                self._solver,
                self.end,
                saved,
                self._drivers.input_series,
                self.defaults,
            )
        return self._integrators[key]


def require_fittable(equations: Equations, solver: Solver, quantities: list[str]) -> None:
    if equations.is_random(solver):
        raise InputError(
            'model: a fit needs the same curve from the same parameters. Leave out "gillespie" or any '
            "other stochastic method and `noise`, or put the means of the draws in their place."
        )
    for name in quantities:
        if equations.quantities[name].value.dims:
            raise InputError(
                f"model: {name} is an array. Add a term for each element that was observed, or for their "
                f'sum, as in first = "{name}[0]", and fit that.'
            )


class NoFit(InputError):
    """One sample cannot be fitted, though other groups of the same table may be."""


class ZeroAtStart(NoFit):
    """Something was counted at time 0, where the model can give nothing."""


def require_some_at_start(sample: Sample, at_start: np.ndarray) -> None:
    """`at_start` has the curves of some trials at time 0, as (member, quantity, 1)."""
    always_zero = (at_start == 0).any(axis=0) & ~(np.abs(at_start) > 0).any(axis=0)
    if (rows := (always_zero & (sample.values > 0) & (sample.times == 0)).any(axis=0)).any():
        raise ZeroAtStart(
            f"line {sample.lines[rows][0]}: at time 0 the model always gives 0 where something was counted. "
            "Give an earlier time 0 with --start, or delete the row."
        )
