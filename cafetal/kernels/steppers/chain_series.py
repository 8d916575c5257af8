"""A delay chain under Taylor's method, as short loops along its stages.

The stages obey x[i]' = a x[i-1] - b x[i]. With 1/a as the unit of time, a stage's next derivative is the
last one of the stage before it, less b/a times its own. So a step of order p is a convolution: each stage
becomes a weighted sum of itself and the p stages before it, with the same weights all along the chain. Before
the first stage lie p *ghost stages*, whose contents give just the inflow's series.

The rest of the kernel sees only two states, the chain's storage and its outflow.
"""

import itertools
import math
import operator
from collections.abc import Sequence

from cafetal.kernels.codegen.simd.vectors import ONE_BITS, Vector, largest, rough_log, weighted_sum
from cafetal.kernels.series import Coefficient
from cafetal.kernels.steppers.base import Block
from cafetal.kernels.system import ChainRows

#: The storage and the outflow are set from the stages once rounding has parted them by this fraction.
_DRIFT = 2.0**-44
#: The error is estimated at one stage in so many. Each estimate draws on p more.
_STRIDE = 4
#: A convolution is summed in this many parts, which need not wait for each other.
_PARTS = 3


def _powers(base: Vector, count: int) -> list[Vector]:
    """From the power 0."""
    return list(itertools.accumulate([base] * count, operator.mul, initial=base.lift(1.0)))


class ChainSeries:
    """Places count back from the last stage, so the outflow's series needs the same ones whatever k is."""

    def __init__(self, block: Block, chain: ChainRows, index: int) -> None:
        self._block, self.chain, self._order = block, chain, block.system.order
        code, task, order = block.code, block.task, block.system.order
        self._k, self._first = code.lanes(task.constant(chain.k)), task.integer("most_stages") * index
        self._most = largest(self._k.lane(lane) for lane in range(code.width)).as_integer()
        self._speed = self._k / task.constant(chain.delay)
        lost = task.constant(chain.attrition) if chain.attrition else 0.0
        self._leaving = (self._speed + lost) / self._speed
        #: The weights that give a stage's last derivative.
        self._binomials = [
            each * float(math.comb(order, place))
            for place, each in enumerate(reversed(_powers(-self._leaving, order)))
        ]
        with code.count(self._most + order) as place:
            self._store(place, code.lanes(0.0))

    def _load(self, place: Vector) -> Vector:
        width = self._block.code.width
        return self._block.task.array("stages").load((self._first + place) * width, width)

    def _store(self, place: Vector, value: Vector) -> None:
        self._block.task.array("stages").store((self._first + place) * value.width, value)

    def _is_stage(self, place: Vector) -> Vector:
        """The members whose chains are that long."""
        return self._block.code.truth(True) if self.chain.stages else self._k > place.as_float()

    def add(self, gain: Vector) -> None:
        """Arrivals enter the first stage. A removal takes the same fraction of every stage."""
        stored = self.storage()
        shared = (gain < 0.0) & (stored > 0.0)
        kept = (1.0 + gain / stored).where(shared, 1.0)
        with self._block.code.count(self._most) as place:
            entering = gain.where(~shared & (self._k == (place + 1).as_float()), 0.0)
            self._store(place, self._load(place).fma(kept, entering))

    def storage(self) -> Vector:
        code = self._block.code
        total = code.variable(code.lanes(0.0))
        with code.count(self._most) as place:
            total.add(self._load(place), where=self._is_stage(place))
        return total.get()

    def outflow(self) -> Vector:
        return self._load(self._block.code.integer(0)) * self._speed

    def begin_step(self, pace: Vector | None) -> None:
        #: a, in the clock's time.
        self.rate = self._speed * pace if pace else self._speed
        self._powers = _powers(self.rate, self._order)
        self._inverse_powers = _powers((1.0 / self.rate).where(self.rate != 0.0, 0.0), self._order)
        self._entering: list[Vector] = []
        places = range(self.chain.stages or self._order + 1)
        self._last_stages = [self._load(self._block.code.integer(place)) for place in places]
        #: Of the last stage, from order 0.
        self._derivatives = self._last_stages[:1]

    def next_outflow(self, inflow: Coefficient) -> Vector:
        """The outflow's next Taylor coefficient, from the inflow's newest. Each order draws on one more of
        the last stages."""
        power, own = len(self._entering) + 1, self._last_stages
        entering = self.rate.lift(0.0)
        if inflow:
            entering = inflow * (self._inverse_powers[power] * float(math.factorial(power - 1)))
        self._entering.append(entering)
        upstream = [*own[1:], entering][: self._order + 1 - power]
        if not self.chain.stages:
            upstream = [each.where(self._k > place + 1.0, entering) for place, each in enumerate(upstream)]
        self._last_stages = [
            (-self._leaving).fma(x, before) for x, before in zip(own, upstream, strict=False)
        ]
        self._derivatives.append(self._last_stages[0])
        return self._last_stages[0] * (self._powers[power] * (self._speed * (1 / math.factorial(power))))

    def end_series(self) -> None:
        """Fill the ghost stages. Each one's derivatives follow from those of the one that it feeds."""
        code, derivatives, ghosts = self._block.code, self._entering, []
        while derivatives:
            ghosts.append(derivatives[0])
            derivatives = [self._leaving.fma(low, high) for low, high in itertools.pairwise(derivatives)]
        if self.chain.stages:
            for offset, ghost in enumerate(ghosts):
                self._store(self._most + offset, ghost)
            return
        with code.each_value(self._k) as (k, members):
            for offset, ghost in enumerate(ghosts):
                place = k.as_integer() + offset
                self._store(place, ghost.where(members, self._load(place)))

    def _convolved(self, weights: Sequence[Vector], place: Vector) -> Vector:
        values = [self._load(place + offset) for offset in range(len(weights))]
        parts = [weighted_sum(weights[part::_PARTS], values[part::_PARTS]) for part in range(_PARTS)]
        return sum(parts[1:], parts[0])

    def excess(self, error_floor: Vector) -> list[Vector]:
        """For the last two powers, the logarithm of a stage's coefficient over the error that it is allowed:
        that of the last stage, and the largest of all."""
        code, task = self._block.code, self._block.task
        floor, worst = error_floor / self._k, code.variable(code.lanes(code.integer(-ONE_BITS // 2)))

        def ratio(derivative: Vector, size: Vector) -> Vector:
            return rough_log(abs(derivative)) - rough_log(abs(size) + floor)

        def scaled(logarithm: Vector, power: int) -> Vector:
            factor = rough_log(self._powers[power] * (1 / math.factorial(power)))
            within = logarithm.at_least(-ONE_BITS // 2).at_most(ONE_BITS // 2)
            return within + (factor - rough_log(task.number("tolerance")))

        with code.count(self._most, _STRIDE) as place:
            here = ratio(self._convolved(self._binomials, place), self._load(place))
            worst.set(worst.get().at_least(here), where=self._is_stage(place))
        before_last = ratio(self._derivatives[-2], self._derivatives[0])
        return [scaled(before_last, self._order - 1), scaled(worst.get(), self._order)]

    def _weights(self, length: Vector) -> list[Vector]:
        """The chances of moving on by 0, 1, 2 ... stages, which are Poisson's, to the order of the series."""
        onward = self.rate * length
        staying = -self._leaving * onward
        terms, sums, powers = onward.lift(1.0), [onward.lift(1.0)], [onward.lift(1.0)]
        for power in range(1, self._order + 1):
            terms = terms * staying
            sums.append(terms.fma(1 / math.factorial(power), sums[-1]))
            powers.append(powers[-1] * (onward * (1 / power)))
        return [each * exponential for each, exponential in zip(powers, reversed(sums), strict=True)]

    def move_on(self, length: Vector, moved: Vector, storage: Vector, outflow: Vector) -> list[Vector]:
        """Take the step in every stage. Gives the storage and the outflow that their own series gave, unless
        the stages say otherwise."""
        code, weights = self._block.code, self._weights(length)
        total = code.variable(code.lanes(0.0))
        with code.count(self._most) as place:
            after = self._convolved(weights, place).where(moved & self._is_stage(place), self._load(place))
            self._store(place, after)
            total.add(after, where=self._is_stage(place))
        pairs = ((storage, total.get()), (outflow, self.outflow()))
        return [own.where(abs(own - true) <= _DRIFT * abs(true), true) for own, true in pairs]
