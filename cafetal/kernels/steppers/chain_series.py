"""A delay chain under Taylor's method, as short loops along its stages.

The stages obey x[i]' = a x[i-1] - b x[i]. With 1/a as the unit of time, a stage's next derivative is the
last one of the stage before it, less b/a times its own: one multiplication and addition. So a loop carries
one stage's derivatives in registers, and none is ever stored. The rest of the kernel sees only two states,
the chain's storage and its outflow.
"""

import math
from collections.abc import Callable, Sequence

from cafetal.kernels.codegen.simd.vectors import ONE_BITS, Vector, largest, rough_log
from cafetal.kernels.series import Coefficient
from cafetal.kernels.steppers.base import Block
from cafetal.kernels.system import ChainRows

#: The storage and the outflow are set from the stages once rounding has parted them by this fraction.
_DRIFT = 2.0**-44

#: Is given a stage's place, its derivatives from order 0, and the members whose chains are that long.
_Visit = Callable[[Vector, Sequence[Vector], Vector], None]


class ChainSeries:
    """Places count back from the last stage, so the outflow's series needs the same ones whatever k is."""

    def __init__(self, block: Block, chain: ChainRows, index: int) -> None:
        self._block, self.chain, self._order = block, chain, block.system.order
        code, task = block.code, block.task
        self._k, self._first = code.lanes(task.constant(chain.k)), task.integer("most_stages") * index
        self._most = largest(self._k.lane(lane) for lane in range(code.width)).as_integer()
        self._speed = self._k / task.constant(chain.delay)
        lost = task.constant(chain.attrition) if chain.attrition else 0.0
        self._leaving = (self._speed + lost) / self._speed
        with code.count(self._most) as place:
            self._store(place, code.lanes(0.0))

    def _load(self, place: Vector) -> Vector:
        width = self._block.code.width
        return self._block.task.array("stages").load((self._first + place) * width, width)

    def _store(self, place: Vector, value: Vector) -> None:
        self._block.task.array("stages").store((self._first + place) * value.width, value)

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
            total.add(self._load(place))
        return total.get()

    def outflow(self) -> Vector:
        return self._load(self._block.code.integer(0)) * self._speed

    def begin_step(self, pace: Vector | None) -> None:
        #: a, and its powers.
        self.rate = self._speed * pace if pace else self._speed
        self._powers, self._inverse_powers = [self.rate], [(1.0 / self.rate).where(self.rate != 0.0, 0.0)]
        for powers in (self._powers, self._inverse_powers):
            for _ in range(self._order - 1):
                powers.append(powers[-1] * powers[0])
        self._entering: list[Vector] = []
        last = self._most - 1
        places = range(self.chain.stages or self._order + 1)
        self._last_stages = [self._load(last.at_most(place)) for place in places]

    def next_outflow(self, inflow: Coefficient) -> Vector:
        """The outflow's next Taylor coefficient, from the inflow's newest. Each order draws on one more of
        the last stages."""
        power, own = len(self._entering), self._last_stages
        entering = self.rate.lift(0.0)
        if inflow:
            entering = inflow * (self._inverse_powers[power] * float(math.factorial(power)))
        self._entering.append(entering)
        upstream = [*own[1:], entering][: self._order - power]
        if not self.chain.stages:
            upstream = [each.where(self._k > place + 1.0, entering) for place, each in enumerate(upstream)]
        self._last_stages = [
            (-self._leaving).fma(x, before) for x, before in zip(own, upstream, strict=False)
        ]
        return self._last_stages[0] * (self._powers[power] * (self._speed * (1 / math.factorial(power + 1))))

    def _each_stage(self, visit: _Visit) -> None:
        code = self._block.code
        upstream = [code.variable(code.lanes(each)) for each in self._entering]
        with code.count(self._most) as index:
            place = self._most - 1 - index
            within = code.truth(True) if self.chain.stages else self._k > place.as_float()
            derivatives = [self._load(place)]
            for before in upstream:
                derivatives.append((-self._leaving).fma(derivatives[-1], before.get()))
                before.set(derivatives[-2], where=within)
            visit(place, derivatives, within)

    def excess(self, error_floor: Vector) -> Vector:
        """The largest logarithm of a stage's last Taylor coefficient over the error that it is allowed."""
        code, task = self._block.code, self._block.task
        floor, worst = error_floor / self._k, code.variable(code.lanes(code.integer(-ONE_BITS // 2)))

        def see(_: Vector, derivatives: Sequence[Vector], within: Vector) -> None:
            ratio = rough_log(abs(derivatives[-1])) - rough_log(abs(derivatives[0]) + floor)
            worst.set(worst.get().at_least(ratio), where=within)

        self._each_stage(see)
        factor = self._powers[-1] * (1 / math.factorial(self._order))
        return worst.get().at_most(ONE_BITS // 2) + (rough_log(factor) - rough_log(task.number("tolerance")))

    def move_on(self, length: Vector, moved: Vector, storage: Vector, outflow: Vector) -> list[Vector]:
        """Take the step in every stage. Gives the storage and the outflow that their own series gave, unless
        the stages say otherwise."""
        code, weights = self._block.code, [self.rate * length]
        for power in range(2, self._order + 1):
            weights.append(weights[-1] * (weights[0] * (1 / power)))
        total = code.variable(code.lanes(0.0))

        def move(place: Vector, derivatives: Sequence[Vector], within: Vector) -> None:
            after = derivatives[0]
            for derivative, weight in zip(derivatives[1:], weights, strict=True):
                after = derivative.fma(weight, after)
            after = after.where(moved & within, derivatives[0])
            self._store(place, after)
            total.add(after)

        self._each_stage(move)
        pairs = ((storage, total.get()), (outflow, self.outflow()))
        return [own.where(abs(own - true) <= _DRIFT * abs(true), true) for own, true in pairs]
