"""Runs from the initial values, which say which equilibrium is meant when no state has a `guess`."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cafetal.analysis.stability.expressions import take
from cafetal.compiler.program import Request
from cafetal.errors import InputError
from cafetal.ir.shapes import size_of
from cafetal.kernels.status import Status
from cafetal.models.arrays import element_name
from cafetal.models.declaration import Solver
from cafetal.models.equations import MAX_STATES, Equations
from cafetal.simulation import settings
from cafetal.simulation.integrator import Integrator
from cafetal.simulation.methods import has_lags
from cafetal.simulation.storage import make_integrator
from cafetal.studies.data import Values

#: Each run is this many times as long as the one before. The first covers some lags, and time.end.
_LONGER, _RUNS, _LEAST_LAGS = 4.0, 7, 20
#: From this run on, it is enough that a run heads for an equilibrium, or cycles near it.
_FIRST_LOOSE = 4
_SAVES = 256
_MOST_STEPS = 200_000
#: The tolerance of a second try, for a large model whose steps within one lag are too many to be stored.
_ROUGH = 1e-4
#: A run has closed in on a value when it is this near, as a share of the highest that it has been.
_NEAR = 1e-3
_NOISE = 1e-6


class Run(NamedTuple):
    """Each array has a row for each member and a column for each quantity. "Late" is the last quarter."""

    status: np.ndarray  # only a row
    curves: np.ndarray  # and the time
    peak: np.ndarray
    one_sided: np.ndarray  # whether it kept its sign
    mean: np.ndarray  # late, like the next two
    low: np.ndarray
    high: np.ndarray
    earlier_low: np.ndarray  # in the quarter before
    earlier_high: np.ndarray

    def of(self, members: np.ndarray) -> "Run":
        return Run(*(each[members] for each in self))

    def surrounds(self, point: np.ndarray, loosely: bool) -> np.ndarray:
        slack = _NOISE * np.abs(point) + (0.5 * (self.high - self.low) * (point != 0) if loosely else 0)
        return (self.low - slack <= point) & (point <= self.high + slack)

    def nears(self, point: np.ndarray, loosely: bool) -> np.ndarray:
        distance = np.maximum(self.high - point, point - self.low)
        earlier = np.maximum(self.earlier_high - point, point - self.earlier_low)
        closing = (distance < earlier) & ((distance <= _NEAR * self.peak) | loosely)
        return closing | ((point == 0) & (distance <= _NOISE * self.peak))

    def has_swung_past(self, point: np.ndarray) -> np.ndarray:
        """Whether it has crossed that value and come back."""
        above = self.curves > point[:, :, None]
        return (above[:, :, 1:] != above[:, :, :-1]).sum(axis=2) >= 2

    def is_still(self) -> np.ndarray:
        return self.high - self.low <= 1e-9 * self.peak


class Runner:
    """`equations` are as declared, and `quantities` are named as when they are unrolled."""

    def __init__(
        self, equations: Equations, quantities: Sequence[str], asked: Solver, end: float, probe: Values
    ) -> None:
        self._equations, self._asked, self._end, self._probe = equations, asked, end, probe
        elements = {
            name: [element_name(name, state.dims, place) for place in range(size_of(state.dims))]
            for name, state in equations.states.items()
        }
        saved = [name for name, labels in elements.items() if set(labels) & set(quantities)]
        self._request = Request(saved=[equations.parse(name, name) for name in saved])
        rows = [label for name in saved for label in elements[name]]
        self._rows = [rows.index(label) for label in quantities]
        self._integrators: dict[tuple[float, bool], Integrator] = {}
        is_large = bool(equations.chains) or equations.size > MAX_STATES
        self._may_be_rough = is_large and has_lags(equations) and not asked.tolerance
        try:
            self._integrator(end)
        except InputError as error:
            raise InputError(f"{error} Or give a state a `guess`, which spares the run.") from None

    def lengths(self, longest_lag: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
        """For each run in turn: every member's length of it, and whether to judge it loosely."""
        first = np.ceil(np.log(np.maximum(_LEAST_LAGS * longest_lag / self._end, 1)) / np.log(_LONGER))
        for turn in range(_RUNS):
            yield self._end * _LONGER ** (first + turn), turn >= _FIRST_LOOSE

    def run(self, values: Values, count: int, end: float) -> Run:
        outcome, status, *_ = self._integrator(end).integrate(values, np.ones(count, bool))
        curves = np.moveaxis(outcome.curves[self._rows], 0, 1)
        if self._may_be_rough and (again := np.flatnonzero(status == Status.TOO_MANY_STEPS)).size:
            rough = self._integrator(end, rough=True)
            outcome, status[again], *_ = rough.integrate(take(values, again), np.ones(len(again), bool))
            curves[again] = np.moveaxis(outcome.curves[self._rows], 0, 1)
        late, earlier = curves[:, :, -_SAVES // 4 :], curves[:, :, _SAVES // 2 : -_SAVES // 4]
        lowest, highest = curves.min(axis=2), curves.max(axis=2)
        peak = np.maximum(highest, -lowest)
        one_sided = np.minimum(highest, -lowest) <= _NOISE * peak
        extremes = (pick(part, axis=2) for part in (late, earlier) for pick in (np.min, np.max))
        return Run(status, curves, peak, one_sided, late.mean(axis=2), *extremes)

    def _integrator(self, end: float, rough: bool = False) -> Integrator:
        if (end, rough) not in self._integrators:
            solver = settings.choose_solver(self._asked, self._equations, self._probe, end)
            if solver.max_steps and not self._asked.max_steps:
                solver = solver.model_copy(update={"max_steps": _MOST_STEPS})
            if rough:
                solver = solver.model_copy(update={"tolerance": _ROUGH})
            # Uneven times cannot keep in step with a cycle. A kernel expects the first and the last.
            places = np.arange(_SAVES) + np.r_[0, np.random.default_rng(0).random(_SAVES - 2), 1]
            self._integrators[end, rough] = make_integrator(
                self._equations, self._request, solver, end, places * end / _SAVES, {}, self._probe
            )
        return self._integrators[end, rough]
