"""Conserved totals, such as S + I + R. They fix the equilibrium, and each gives a root at 0 to leave out.

With lags, a total counts what is on its way too. If a rate has the summand g(t - lag), then the state plus
the integral of g over the last lag has g(t) in its rate instead. That sum is the state's *holding*. A total
is a sum of holdings, with weights, whose rates cancel whatever the states are.
"""

from typing import NamedTuple

import numpy as np

from cafetal.analysis.stability.compiled.elimination import reduce
from cafetal.analysis.stability.field import SteadyField, reads_in, repeated, steady, table, take
from cafetal.analysis.stability.summands import Factors, Shifted, product, shifted, summands
from cafetal.ir.delays import delayed
from cafetal.ir.derivatives import derivatives
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import ONE, TIME, ZERO, Node, node, times, total, transformed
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
        for name, rate in zip(field.names, field.rates, strict=True):
            state, parts = node("state", label=name), summands(rate)
            if per_head := _is_a_survival(state, parts):
                parts = [_without(state, each) for each in parts]
            self._coordinates.append(node("log", state) if per_head else state)
            self._summands.append([shifted(product(each)) for each in parts])
        holdings = [
            total([coordinate, *(times(each.lag, each.advanced) for each in row)])
            for coordinate, row in zip(self._coordinates, self._summands, strict=True)
        ]
        slopes = []
        for row, holding in enumerate(holdings):
            reads = reads_in([holding])
            for name in dict.fromkeys(read.label for read in reads):
                seeds = {read: ONE for read in reads if read.label == name}
                slopes.append((row, field.place[name], derivatives([holding], seeds)[0]))
        self._places = [slope[:2] for slope in slopes]
        self._holdings = steady([*holdings, *(slope[2] for slope in slopes)])
        advanced = [each.advanced for row in self._summands for each in row]
        self._reads = reads_in(advanced)
        self._trials = transformed(
            advanced, lambda old, each: node("parameter", label=f"@{old.key}") if old in self._reads else each
        )

    def holdings(self, values: Values, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The holdings of states that stand still, and their slopes."""
        size, found = self._field.size, self._field.at(self._holdings, values, point)
        slopes = np.zeros((len(point), size, size))
        for entry, (row, column) in enumerate(self._places):
            slopes[:, row, column] = found[:, size + entry]
        return found[:, :size], slopes

    def laws(self, values: Values, scale: np.ndarray) -> Laws:
        at_once = max(_NUMBERS_AT_ONCE // (self._field.operations * self._field.size), 1)
        slices = [slice(first, first + at_once) for first in range(0, len(scale), at_once)]
        parts = [self._laws(take(values, each), scale[each]) for each in slices]
        return Laws(*map(np.concatenate, zip(*parts, strict=True)))

    def _laws(self, values: Values, scale: np.ndarray) -> Laws:
        """Finds which rates cancel at many unrelated values of the states.

        Half of them are about `scale`. The rest are about 1, where no state's terms drown another's.
        """
        (count, size), place = scale.shape, self._field.place
        trials = 2 * (size + _SPARE_TRIALS)
        shares = np.exp(np.random.default_rng(0).uniform(-2, 1, (len(self._reads), trials)))
        scale = np.where((scale != 0) & np.isfinite(scale), scale, 1.0)
        tried = repeated(values, trials)
        for read, share in zip(self._reads, shares, strict=True):
            about = np.where(np.arange(trials) % 2, scale[:, place[read.label], None], 1.0)
            tried[f"@{read.key}"] = (about * share).ravel()
        matrices, sizes = np.zeros((2, count, size, trials + size))
        found = iter(evaluate(self._trials, tried))
        for row, parts in enumerate(self._summands):
            for _ in parts:
                summand = np.broadcast_to(next(found), count * trials).reshape(count, trials)
                matrices[:, row, :trials] += summand
                sizes[:, row, :trials] += np.abs(summand)
        undefined = ~np.isfinite(sizes).all(axis=1, keepdims=True)
        matrices, sizes = (np.where(undefined, 0.0, each) for each in (matrices, sizes))
        matrices[:, :, trials:] = np.eye(size)
        replaces = reduce(matrices, sizes, trials, _ROUNDING) < 0
        replaces &= undefined.sum(axis=2) < trials - size
        weights = np.where(replaces[:, :, None], matrices[:, :, trials:], 0.0)
        return Laws(
            replaces, weights, self._start(values, count) if replaces.any() else np.zeros(scale.shape)
        )

    def _start(self, values: Values, count: int) -> np.ndarray:
        """The holdings at time 0. NaN where a history is too rough to integrate."""
        field = self._field
        start = field.at(steady(self._coordinates), values, field.initial(values, count))
        for row, parts in enumerate(self._summands):
            for each in parts:
                if each.lag is not ZERO:
                    start[:, row] += self._on_its_way(each, values, count)
        return start

    def _on_its_way(self, summand: Shifted, values: Values, count: int) -> np.ndarray:
        field, moment = self._field, node("parameter", label="@t")

        def from_history(_: Node, each: Node) -> Node:
            if each.op not in ("state", "past"):
                return each
            return delayed(field.states[field.place[each.label]].history, total(each.operands))

        before = transformed([summand.advanced], from_history)[0]
        lag = table([summand.lag], values, count)
        if before.constant:
            return (lag * table([before], values, count))[:, 0]
        timed = transformed([before], lambda _, each: moment if each is TIME else each)

        def integral(order: int) -> np.ndarray:
            points, weights = np.polynomial.legendre.leggauss(order)
            moments = {"@t": (lag * (points - 1) / 2).ravel()}
            heights = evaluate(timed, repeated(values, order) | moments)[0].reshape(count, order)
            return (heights * weights * lag / 2).sum(axis=1)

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
