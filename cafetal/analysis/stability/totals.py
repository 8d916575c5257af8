"""Conserved totals, such as S + I + R. They fix the equilibrium, and each gives a root at 0 to leave out.

With lags, a total counts what is on its way too. If a rate has the summand g(t - lag), then the state plus
the integral of g over the last lag has g(t) in its rate instead. That sum is the state's *holding*. A total
is a sum of holdings, with weights, whose rates cancel whatever the states are.
"""

from typing import NamedTuple

import numpy as np

from cafetal.analysis.stability.compiled.elimination import reduce
from cafetal.analysis.stability.dependence import dependent_rows
from cafetal.analysis.stability.expressions import reads_in, repeated, square, stand_in, steady, table, take
from cafetal.analysis.stability.field import SteadyField
from cafetal.analysis.stability.slopes import Slopes
from cafetal.analysis.stability.summands import Factors, Shifted, product, shifted, summands
from cafetal.ir.delays import delayed
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import TIME, ZERO, Node, broadcast, node, times, total, transformed
from cafetal.ir.shapes import ArrayName
from cafetal.studies.data import Values

_ROUNDING = 1e-12
_SPARE_TRIALS = 3
_NUMBERS_AT_ONCE = 2**21
#: A history is integrated with both these numbers of points, which must agree.
_POINTS, _AGREEMENT = (48, 96), 1e-9


class Laws(NamedTuple):
    """A total takes the place of one state's rate, which follows from the other rates."""

    replaces: np.ndarray  # member, state
    weights: np.ndarray  # member, state replaced, holding
    start: np.ndarray  # member, holding

    def of(self, members: np.ndarray) -> "Laws":
        return Laws(*(each[members] for each in self))


class Totals:
    def __init__(self, field: SteadyField) -> None:
        self._field = field
        self._coordinates: list[Node] = []
        self._summands: list[list[Shifted]] = []
        for name, rate in zip(field.states, field.rates, strict=True):
            state, parts = node("state", label=ArrayName.of(name, rate.dims)), summands(rate)
            if per_head := _is_a_survival(state, parts):
                parts = [_without(state, each) for each in parts]
            self._coordinates.append(node("log", state) if per_head else state)
            self._summands.append([shifted(broadcast(product(each), rate.dims)) for each in parts])
        holdings = [
            total([coordinate, *(times(each.lag, each.advanced) for each in row)])
            for coordinate, row in zip(self._coordinates, self._summands, strict=True)
        ]
        self._holdings, self._slopes = steady(holdings), Slopes(holdings, field.places, lags=None)
        advanced = [each.advanced for row in self._summands for each in row]
        self._reads = reads_in(advanced)
        self._trials = transformed(
            advanced, lambda old, each: stand_in(old.key, old.dims) if old in self._reads else each
        )

    def holdings(self, values: Values, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The holdings of states that stand still, and their slopes."""
        field, slopes = self._field, self._slopes
        matrices = square(field.slopes_at(slopes, values, point), slopes.rows, slopes.columns, field.size)
        return field.at(self._holdings, values, point), matrices

    def laws(self, values: Values, scale: np.ndarray) -> Laws:
        field = self._field
        at_once = 1 if field.has_arrays else max(_NUMBERS_AT_ONCE // (field.operations * field.size), 1)
        slices = [slice(first, first + at_once) for first in range(0, len(scale), at_once)]
        parts = [self._laws(take(values, each), scale[each]) for each in slices]
        return Laws(*map(np.concatenate, zip(*parts, strict=True)))

    def _laws(self, values: Values, scale: np.ndarray) -> Laws:
        """Finds which rates cancel at many unrelated values of the states.

        Half of them are about `scale`. The rest are about 1, where no state's terms drown another's.
        """
        count, size = scale.shape
        trials = 2 * (size + _SPARE_TRIALS)
        scale = np.where((scale != 0) & np.isfinite(scale), scale, 1.0)
        about = np.where(np.arange(trials) % 2, scale[:, :, None], 1.0)
        matrices, sizes, enough = self._tried(values, about, (-2, 1))
        if self._field.has_arrays:
            if not enough.all():  # among many elements, some are always outside a function's domain
                near = np.broadcast_to(scale[:, :, None], about.shape)
                matrices, sizes, enough = self._tried(values, near, (-0.1, 0))
            found = dependent_rows(matrices[0], sizes[0])
            replaces, weights = (each[None] for each in found)
        else:
            matrices = np.concatenate([matrices, np.broadcast_to(np.eye(size), (count, size, size))], axis=2)
            sizes = np.concatenate([sizes, np.zeros((count, size, size))], axis=2)
            replaces, weights = reduce(matrices, sizes, trials, _ROUNDING) < 0, matrices[:, :, trials:]
        replaces &= enough
        weights = np.where(replaces[:, :, None], weights, 0.0)
        return Laws(
            replaces, weights, self._start(values, count) if replaces.any() else np.zeros(scale.shape)
        )

    def _tried(
        self, values: Values, about: np.ndarray, spread: tuple[float, float]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The holdings' rates and the sizes of their terms, by member, state and trial, with 0 for a trial
        that is undefined. Also whether enough are defined. `spread` is that of the states' logarithms."""
        (count, size, trials), places = about.shape, self._field.places
        tried, random = repeated(values, trials), np.random.default_rng(0)
        for read in self._reads:
            states = about[:, places[read.label]] * np.exp(random.uniform(*spread, (read.size, trials)))
            states = np.moveaxis(states, 1, 0).reshape(read.size, -1)
            tried[f"@{read.key}"] = states if read.dims else states[0]
        matrices, sizes = np.zeros((2, *about.shape))
        found = iter(evaluate(self._trials, tried))
        for rows, parts in zip(places.values(), self._summands, strict=True):
            for _ in parts:
                summand = np.broadcast_to(next(found), (len(rows), count * trials))
                summand = np.moveaxis(summand.reshape(len(rows), count, trials), 0, 1)
                matrices[:, rows] += summand
                sizes[:, rows] += np.abs(summand)
        undefined = ~np.isfinite(sizes).all(axis=1, keepdims=True)
        matrices, sizes = (np.where(undefined, 0.0, each) for each in (matrices, sizes))
        return matrices, sizes, undefined.sum(axis=2) < trials - size

    def _start(self, values: Values, count: int) -> np.ndarray:
        """The holdings at time 0. NaN where a history is too rough to integrate."""
        field = self._field
        start = field.at(steady(self._coordinates), values, field.initial(values, count))
        for rows, parts in zip(field.places.values(), self._summands, strict=True):
            for each in parts:
                if each.lag is not ZERO:
                    start[:, rows] += self._on_its_way(each, values, count)
        return start

    def _on_its_way(self, summand: Shifted, values: Values, count: int) -> np.ndarray:
        field, moment = self._field, node("parameter", label="@t")

        def from_history(_: Node, each: Node) -> Node:
            if each.op not in ("state", "past"):
                return each
            return delayed(field.states[each.label].history, total(each.operands))

        before = broadcast(transformed([summand.advanced], from_history)[0], summand.advanced.dims)
        lag = table([summand.lag], values, count)
        if before.constant:
            return lag * table([before], values, count)
        timed = transformed([before], lambda _, each: moment if each is TIME else each)

        def integral(order: int) -> np.ndarray:
            points, weights = np.polynomial.legendre.leggauss(order)
            moments = {"@t": (lag * (points - 1) / 2).ravel()}
            heights = table(timed, repeated(values, order) | moments, count * order)
            heights = np.ascontiguousarray(heights.T).reshape(-1, count, order)
            return np.asarray((heights * weights * lag / 2).sum(axis=2).T)

        rough, fine = map(integral, _POINTS)
        return np.where(np.abs(rough - fine) <= _AGREEMENT * np.abs(fine), fine, np.nan)


def _is_a_survival(state: Node, parts: list[Factors]) -> bool:
    """Whether the rate is as in P' = P (risk(t - lag) - risk), which is a balance for the logarithm of P."""
    if not all(state in each for each in parts):
        return False
    rest = [shifted(product(_without(state, each))) for each in parts]
    present, past = (
        {read for each in rest if (each.lag is ZERO) == now for read in reads_in([each.advanced])}
        for now in (True, False)
    )
    return bool(past) and past == present


def _without(factor: Node, factors: Factors) -> Factors:
    place = factors.index(factor)
    return factors[:place] + factors[place + 1 :]
