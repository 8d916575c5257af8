"""A study set up once, as a function of some of its parameters: for optimisers and samplers."""

import math
import threading
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cafetal.analysis.registration import Groundwork
from cafetal.analysis.rows import Rows, elements_of
from cafetal.analysis.trials import Trials
from cafetal.api.planning import lay_groundwork
from cafetal.api.sources import Source, StudyLike, find_study
from cafetal.errors import InputError, blaming, suggest
from cafetal.io.layout import Role
from cafetal.ir.evaluation import evaluate
from cafetal.ir.shapes import Dims, size_of
from cafetal.models.declaration import Output
from cafetal.simulation.pacing import Pacing
from cafetal.simulation.shortcut import Shortcuts
from cafetal.studies import sampling
from cafetal.studies.population import RANDOM_SEED, Population, Values

MAX_VARIED = 2000
_RETURNED = (Role.SUMMARY, Role.DATE, Role.TRAJECTORY)


def prepare(
    study: StudyLike, vary: Sequence[str], *, settings: Mapping[str, object] | None = None
) -> "Prepared":
    """Set a study up once, to be solved many times with other values of some parameters.

    Args:
        study: As for `run`. Each parameter that does not vary must have one value.
        vary: The parameters that every call gives.
        settings: Dotted keys that override the study's, as in {"time.end": 60}.

    Returns:
        A function. Call it with a number or an array for each name in `vary`: the arrays are paired row by
        row. It gives a dict of NumPy arrays: the study's summaries and trajectories, and "status", which is 0
        for a good row. A bad row has NaN, and leaves the others alone. Its `times` are the saved times.

    Raises:
        InputError: If the study is wrong, or a name in `vary` is not a parameter.

    Example:
        >>> import cafetal
        >>> model = cafetal.prepare({"model": "sir"}, vary=["alpha", "beta"])
        >>> out = model(alpha=[0.1, 0.2, -1], beta=0.0005)
        >>> out["status"].tolist(), out["I"].shape
        ([0, 0, 4], (3, 181))
    """
    source = find_study(study, settings)
    if not isinstance(vary, str | Sequence | np.ndarray) or not len(vary):
        raise InputError('vary: name the parameters that each call gives, as in vary=["alpha"].')
    with blaming(source.name):
        return Prepared(source, [vary] if isinstance(vary, str) else list(dict.fromkeys(map(str, vary))))


class Prepared:
    """See `cafetal.prepare`. Several threads may call it at once, and it can be sent to other processes."""

    def __init__(self, source: Source, vary: list[str]) -> None:
        ground = lay_groundwork(_one_member(source))
        self._seed = ground.study.seed or 0
        self._source = source._replace(data=ground.data)
        #: The parameters that every call gives.
        self.vary = tuple(vary)
        shapes = _shapes(ground, vary)
        if any(shapes.values()):
            ground = lay_groundwork(_with_elements(self._source, ground, shapes))
        vary = [element for name, dims in shapes.items() for element in elements_of(name, dims)]
        self._rows, self._expected = Rows(shapes, ground.equations), _expected_values(ground, vary)
        self._trials = Trials(ground, self._expected)
        self._lock, self._rows_drawn, self._copies = threading.Lock(), 0, 0
        simulation = self._trials.simulation(output=_curves_for_envelopes(ground.study.output))
        self._simulation = simulation
        self._pacing = None
        if simulation.study.solver.method == "euler" and not ground.study.solver.step:
            output, trials = simulation.study.output, self._trials
            self._pacing = Pacing(
                simulation, ground.equations, lambda solver: trials.simulation(output=output, solver=solver)
            )
        self._shortcuts = Shortcuts(simulation, self._trials.population, vary)
        self._returned = [each.name for each in simulation.variables if each.role in _RETURNED] + ["status"]
        asked, derived = (ground.study.output or Output()).summaries, ground.equations.derived
        self._derived = {name: derived[name].value for name in asked if name in derived}
        saved = next((each.values for each in simulation.variables if each.name == "time"), None)
        #: The times along the last axis of each trajectory, counted from the start.
        self.times = np.empty(0) if saved is None else saved.copy()

    def __call__(self, /, **given: ArrayLike) -> dict[str, np.ndarray]:
        rows, shape = self._rows.paired(given)
        count, ready = math.prod(shape), self._shortcuts.ready
        found = None
        if shortcut := ready.pop(count, None):
            if arrays := shortcut.solve(rows):
                found = {name: arrays[name].copy() for name in self._returned}
            ready[count] = shortcut
        if found is None:
            found = self._solved(rows, count)
        if self._derived:
            found |= self._derived_terms(rows, found["status"])
        if len(shape) == 1:
            return found
        return {name: each.reshape(shape + each.shape[1:]) for name, each in found.items()}

    def __reduce__(self) -> tuple[object, ...]:
        """A copy has its own seed, or the processes of a pool would all repeat the same random runs."""
        with self._lock:
            self._copies += 1
            seed = int(
                np.random.SeedSequence([self._seed, self._copies]).generate_state(1, np.uint64)[0] >> 1
            )
        return Prepared, (self._source._replace(study=self._source.study.but(seed=seed)), list(self.vary))

    def _chances(self, count: int) -> np.ndarray:
        """Each row of a random model is a new run: the study's next member."""
        with self._lock:
            first, self._rows_drawn = self._rows_drawn, self._rows_drawn + count
        return sampling.uniforms("random", self._seed, RANDOM_SEED, 0, np.arange(first, first + count), 0)

    def __repr__(self) -> str:
        returned = ", ".join([*self._derived, *self._returned])
        return f"<prepared study: from {', '.join(self.vary)} to {returned}>"

    def _values(self, rows: Values, count: int) -> Values:
        return self._trials.population.completed({name: np.full(count, rows[name], float) for name in rows})

    def _solved(self, rows: Values, count: int) -> Values:
        if not count:  # any one row shows the shapes
            one = self._solved({name: each[0] for name, each in self._expected.items()}, 1)
            return {name: each[:0] for name, each in one.items()}
        values = self._values(rows, count)
        if self._trials.population.random:
            values[RANDOM_SEED] = self._chances(count)
        valid = self._trials.valid(self._simulation, values, count)
        if self._pacing and (halvings := self._pacing.halvings(values, valid)).any():
            arrays = self._pacing.solve(values, valid, halvings)
        else:
            arrays = self._shortcuts.solve(values, valid)
        return {name: arrays[name] for name in self._returned}

    def _derived_terms(self, rows: Values, status: np.ndarray) -> Values:
        terms = evaluate(self._derived.values(), self._values(rows, len(status)))
        return {name: np.where(status, np.nan, each) for name, each in zip(self._derived, terms, strict=True)}


def _one_member(source: Source) -> Source:
    study = source.study
    if study.analysis != "simulate":
        raise InputError(f'analysis: a prepared study simulates. Remove analysis = "{study.analysis}".')
    for key in ("table", "fit", "only"):
        if getattr(study, key) is not None:
            raise InputError(f"{key}: the members of a prepared study are the rows of each call. Remove it.")
    return source._replace(study=study.but(members=None, correlations={}))


def _shapes(ground: Groundwork, vary: list[str]) -> dict[str, Dims]:
    equations = ground.equations
    declared = equations.declared.parameters
    for name in vary:
        if name not in declared:
            raise InputError(
                f'vary: model "{equations.model.name}" has no parameter "{name}". {suggest(name, declared)}'
            )
    shapes = {name: tuple(equations.dimensions[dim] for dim in declared[name].dims) for name in vary}
    if (count := sum(map(size_of, shapes.values()))) > MAX_VARIED:
        raise InputError(
            f"vary: that is {count:,} numbers a row, and the limit is {MAX_VARIED:,}. Vary a factor instead."
        )
    return shapes


def _all_members(ground: Groundwork) -> Population:
    return Population(ground.study.but(members=1), ground.equations, ground.data, ground.drivers.settings)


def _with_elements(source: Source, ground: Groundwork, shapes: Mapping[str, Dims]) -> Source:
    """An element that a study gives as a list becomes a parameter of its own."""
    first, parameters = _all_members(ground).values(0, 1), dict(source.study.parameters)
    for name, dims in shapes.items():
        if dims:
            values = evaluate([ground.equations.constant("vary", name)], first)[0]
            parameters[name] = {"value": values.reshape(*(each.size for each in dims), 1).tolist()}
    return _one_member(source._replace(study=source.study.but(parameters=parameters)))


def _expected_values(ground: Groundwork, vary: list[str]) -> Values:
    """What the study says of each varied parameter, or else its default. Steps are chosen for these."""
    whole, settings = _all_members(ground), ground.drivers.settings
    for name in whole.varying & settings.keys() - set(vary):
        raise InputError(f"{settings[name].field}: it has several values. Give it one, or add it to `vary`.")
    probe = whole.probe()
    return {name: np.unique(probe[name]) for name in vary}


def _curves_for_envelopes(output: Output | None) -> Output | None:
    """Rows have nothing to do with each other, so there is no spread to sum up."""
    if output is None:
        return None
    curves = [*output.trajectories, *output.envelopes]
    return output.model_copy(update={"trajectories": curves, "envelopes": [], "keep_members": True})
