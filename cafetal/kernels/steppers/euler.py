"""Euler's method for k-stage delay chains (Rodríguez, Cotes & Cure 2012), and any states beside them."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import NamedTuple

from cafetal.kernels.clock import Span
from cafetal.kernels.codegen.simd.arrays import Array
from cafetal.kernels.codegen.simd.functions import log
from cafetal.kernels.codegen.simd.variables import KernelVariable
from cafetal.kernels.codegen.simd.vectors import Vector, largest
from cafetal.kernels.polynomials import Polynomial, in_time
from cafetal.kernels.steppers.base import Block, Present, States, Step, Stepper, Take
from cafetal.kernels.system import ChainRows, in_order

#: Stages are scaled only where the logarithm of the last one's scale is above this, far from underflowing.
_LEAST_LOG_SCALE = -300.0
#: The steps that one pass over the stages can take.
_AHEAD = 8


class _StoredStage(NamedTuple):
    array: Array
    place: Vector
    width: int

    def get(self) -> Vector:
        return self.array.load(self.place, self.width)

    def set(self, value: Vector) -> None:
        self.array.store(self.place, value.broadcast(self.width))


_Stage = KernelVariable | _StoredStage
#: Moves the chains on by a time, with these gains by row, and gives their outflows by row.
Flow = Callable[[Vector, Mapping[int, Vector]], Mapping[int, Vector]]


class _Stages:
    """One chain. As in the paper, each stage holds the flow out of it. If k is known while compiling, the
    stages stay in registers.

    Stage i is kept divided by `unit` to the power i. With the fraction that passes on in a whole step as the
    unit, such a step takes one multiplication and addition for each stage, and not two.
    """

    def __init__(self, block: Block, chain: ChainRows, index: int) -> None:
        code, task = self._code, self._task = block.code, block.task
        self.chain, self._k = chain, code.lanes(task.constant(chain.k))
        self._speed = self._k / task.constant(chain.delay)
        passing = self._passing(task.number("step"))
        self._unit = passing.where(self._k * log(passing) > _LEAST_LOG_SCALE, 1.0)
        self._registers = [code.variable(code.lanes(0.0)) for _ in range(chain.stages or 0)]
        self._first = task.integer("most_stages") * (index * code.width)
        counts = [self._k.lane(lane) for lane in range(code.width)]
        self._most, self._fewest = largest(counts).as_integer(), (-largest(-k for k in counts)).as_integer()
        self._each(lambda stage, _: stage.set(code.lanes(0.0)))
        last_unit = code.variable(code.lanes(1.0))
        with code.count(self._most - 1) as power:
            last_unit.set(last_unit.get() * self._unit, where=self._k > (power + 1).as_float())
        self._last_unit = last_unit.get()
        self.alike = self._fewest == self._most
        #: Whether a whole step passes on just one unit, for all the members.
        self.in_units = ~(passing != self._unit).anywhere()

    def _stage(self, index: Vector | int) -> _Stage:
        if self._registers and isinstance(index, int):
            return self._registers[index]
        return _StoredStage(
            self._task.array("stages"), self._first + index * self._code.width, self._code.width
        )

    def _each(self, visit: Callable[[_Stage, Vector], None], first: int = 0) -> None:
        """Visit each stage, with the mask of the members whose chains are that long."""
        if self._registers:
            for stage in self._registers[first:]:
                visit(stage, self._code.truth(True))
            return
        with self._code.count(self._most - first) as index:
            visit(self._stage(index + first), self._k > (index + first).as_float())

    def _lost(self, time: Vector) -> Vector:
        attrition = self.chain.attrition
        return time * self._task.constant(attrition) if attrition else time.lift(0.0)

    def _passing(self, time: Vector) -> Vector:
        return (time * self._speed).at_most(1.0 - self._lost(time))

    def flow(self, time: Vector, in_units: bool) -> None:
        """Move every stage on (eq. 24)."""
        passing = self._passing(time)
        staying, units = (1.0 - self._lost(time)) - passing, passing / self._unit
        upstream = self._code.variable(self._code.lanes(0.0))

        def move(stage: _Stage, _: Vector) -> None:
            old = stage.get()
            stage.set(old.fma(staying, upstream.get()))
            upstream.set(old if in_units else old * units)

        self._each(move)

    def flow_ahead(self, gain: Vector) -> Array:
        """Take whole steps, with this `gain` in each, in one pass over the stages. Each stage is then loaded
        and stored once for them all. Gives the outflow after each step."""
        code, step = self._code, self._task.number("step")
        staying = (1.0 - self._lost(step)) - self._passing(step)
        upstream = [code.variable(code.lanes(0.0)) for _ in range(_AHEAD)]

        def move(stage: _Stage, _: Vector, entering: Vector | None = None) -> None:
            held = stage.get()
            for arriving in upstream:
                held, old = held.fma(staying, arriving.get()), held
                held = entering.fma(self._speed, held) if entering else held
                arriving.set(old)
            stage.set(held)

        move(self._stage(0), code.truth(True), gain)
        self._each(move, first=1)
        outflows = code.scratch(_AHEAD * code.width)
        for index, outflow in enumerate(
            [*(each.get() * self._last_unit for each in upstream[1:]), self.outflow()]
        ):
            outflows.store(index * code.width, outflow)
        return outflows

    def add(self, gain: Vector) -> None:
        """Arrivals enter the first stage. A removal takes the same fraction of every stage."""
        entering = self._code.variable(gain)
        with self._code.when(gain < 0.0, rare=True):
            stored = self.storage()
            shared = (gain < 0.0) & (stored > 0.0)
            kept = (1.0 + gain / stored).where(shared, 1.0)
            self._each(lambda stage, _: stage.set(stage.get() * kept))
            entering.set(0.0, where=shared)
        self._stage(0).set(entering.get().fma(self._speed, self._stage(0).get()))

    def storage(self) -> Vector:
        """What the chain holds (eq. 21)."""
        total, unit = self._code.variable(self._code.lanes(0.0)), self._code.variable(self._code.lanes(1.0))

        def count(stage: _Stage, within: Vector) -> None:
            total.set(stage.get().fma(unit.get(), total.get()), where=within)
            unit.set(unit.get() * self._unit)

        self._each(count)
        return total.get() * (self._task.constant(self.chain.delay) / self._k)

    def outflow(self) -> Vector:
        if self._registers:
            return self._registers[-1].get() * self._last_unit
        code = self._code
        last = code.variable(self._stage(self._most - 1).get())
        with code.when(self._fewest < self._most, rare=True):
            places = self._first + (self._k.as_integer() - 1) * code.width + code.lane_numbers()
            last.set(self._task.array("stages").gather(places))
        return last.get() * self._last_unit


class Euler(Stepper):
    steps_chains = first_order = True
    locates_events = takes_lags = False
    stretch = 64

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        system = block.system
        self._chains = [_Stages(block, chain, index) for index, chain in enumerate(system.chains)]
        self._errors = {
            row: block.code.variable(block.code.lanes(0.0, each.length))
            for row, each in enumerate(system.states)
            if each.checked
        }
        parts = in_order([*system.rates, *(term.value for term in system.followed)])
        read = {system.rows[each.label] for each in parts if each.op == "state"}
        # Storage is a sum over every stage, so it is worked out only when it is wanted.
        self._always_counted = [each for each in self._chains if each.chain.storage in read]
        self._seldom_counted = [each for each in self._chains if each.chain.storage not in read]

    def _counted(self, states: States, chains: list[_Stages]) -> list[Vector]:
        counts = {each.chain.storage: each.storage() for each in chains}
        return [counts.get(row, state) for row, state in enumerate(states)]

    def _counted_if(self, wanted: Vector, states: States) -> States:
        code = self.block.code
        counts = {
            each.chain.storage: code.variable(states[each.chain.storage]) for each in self._seldom_counted
        }
        with code.when(wanted):
            for each in self._seldom_counted:
                counts[each.chain.storage].set(each.storage(), where=wanted)
        return [counts[row].get() if row in counts else state for row, state in enumerate(states)]

    def _with_gains(self, states: States, gains: Mapping[int, Vector]) -> list[Vector]:
        changed = list(states)
        for each in self._chains:
            if each.chain.storage in gains:
                each.add(gains[each.chain.storage])
                changed[each.chain.outflow] = each.outflow()
        return changed

    def may_cruise(self) -> Vector:
        return functools.reduce(operator.and_, [each.in_units for each in self._chains], super().may_cruise())

    def complete(self, states: States) -> States:
        return self._counted(states, self._seldom_counted)

    def begin(self, states: States) -> States:
        return self._counted(self._with_gains(states, dict(enumerate(states))), self._chains)

    def jump(self, states: States, changes: Mapping[int, Vector], due: Vector) -> States:
        gains = {row: change.where(due, 0.0) for row, change in changes.items()}
        reached = [each for each in self._chains if each.chain.storage in gains]
        return self._counted(self._with_gains(super().jump(states, changes, due), gains), reached)

    def cruise(self, count: Vector, whole_step: Callable[[], Span], present: Present, take: Take) -> None:
        code, task, system = self.block[:3]

        def step(flow: Flow) -> None:
            take(self._step(whole_step(), present(), lambda _: code.truth(False), flow))

        inflows = [each.chain.inflow for each in self._chains]
        if inflows and all(rate.constant for rate in inflows) and not self._always_counted:
            gains = [code.lanes(task.number("step") * task.constant(rate)) for rate in inflows]
            plain = [
                each.alike & ~(gain < 0.0).anywhere() for each, gain in zip(self._chains, gains, strict=True)
            ]
            ahead = (count & -_AHEAD).where(functools.reduce(operator.and_, plain), 0)
            with code.count(ahead, stride=_AHEAD):
                outflows = {
                    each.chain.outflow: each.flow_ahead(gain)
                    for each, gain in zip(self._chains, gains, strict=True)
                }
                with code.count(_AHEAD * code.width, stride=code.width) as at:
                    step(lambda *_: {row: each.load(at, code.width) for row, each in outflows.items()})
            count -= ahead
        with code.count(count):
            step(functools.partial(self._flow, in_units=True))

    def attempt(self, span: Span, states: States, saves_by: Callable[[Vector], Vector]) -> Step:
        return self._step(span, states, saves_by, self._flow)

    def _flow(self, time: Vector, gains: Mapping[int, Vector], in_units: bool = False) -> dict[int, Vector]:
        for each in self._chains:
            each.flow(time, in_units)
            each.add(gains[each.chain.storage])
        return {each.chain.outflow: each.outflow() for each in self._chains}

    def _step(self, span: Span, states: States, saves_by: Callable[[Vector], Vector], flow: Flow) -> Step:
        start, stop, length = span
        block = self.block
        task, system, clock, field = block.task, block.system, block.clock, block.field
        forcing = field.forcing(start, clock.side(start))
        rates, own_time = field.rates(forcing, states), length
        if system.pace is not None:
            aim = start + task.number("step") / rates[system.pace].at_least(0.0)
            span = _, stop, length = clock.span_to(clock.landing(aim))
            own_time = length * rates[system.pace]
        saving, running = saves_by(stop), self.block.code.truth(True) if clock.shared else clock.running
        before = self._counted_if(saving, states)
        gains = {row: (length * rate).where(running, 0.0) for row, rate in enumerate(rates)}
        storages = {each.chain.storage for each in self._chains}
        after = [y if row in storages else y + gains[row] for row, y in enumerate(before)]
        outflows = flow(own_time.where(running, 0.0), gains)
        after = [outflows.get(row, y) for row, y in enumerate(after)]
        counted = self._counted_if(saving, self._counted(after, self._always_counted))
        if self._errors:  # Heun's method would differ by this much
            later = field.rates(forcing, counted)
            for row, error in self._errors.items():
                error.set(abs(later[row] - rates[row]).fma(0.5 * length, error.get()), where=running)

        def curve(row: int) -> Polynomial:
            return in_time([before[row], counted[row] - before[row]], length)

        return Step(*span, before, counted, rates, rates, curve)

    def run_error(self) -> Vector:
        fractions = [
            error.get() / (self.block.sizes.scale(row) + 1e-300) for row, error in self._errors.items()
        ]
        return largest([self.block.code.lanes(0.0), *fractions])
