"""The model's equations at any time and state, with all that they read: constants, inputs and the past."""

from collections.abc import Callable, Mapping, Sequence

from cafetal.ir.nodes import DELAYED_READS, Node
from cafetal.kernels.clock import SIDE, Clock
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.draws import Draws
from cafetal.kernels.formulas import Formulas, weight
from cafetal.kernels.history.archive import Spot
from cafetal.kernels.history.constant_lags import DiscreteHistory, StageHistory
from cafetal.kernels.history.mesh import MeshHistory
from cafetal.kernels.history.places import RingPlace
from cafetal.kernels.history.samples import Samples
from cafetal.kernels.history.series import SeriesHistory
from cafetal.kernels.history.varying_lags import VaryingHistory
from cafetal.kernels.inputs import InputReader
from cafetal.kernels.system import SOURCES, System, in_order
from cafetal.kernels.task import Task

#: A formula of more instructions than this is compiled once and called, not written out at each use.
_HEAVY = 150
#: The label of a switch that is never searched for, and that outputs see as the step did.
HELD = "held"

#: A "slope" is that of an input, or of a read of the past, as the time that is read moves.
_GIVEN = (*SOURCES, *DELAYED_READS, "slope", "after", "draw")

StateValues = Callable[[int], Vector]


class Field:
    """`side` is a small time, positive to look just after a jump and negative to look just before."""

    def __init__(self, code: Code, task: Task, system: System, clock: Clock) -> None:
        self._code, self._task, self._system = code, task, system
        lagged, series = system.lags and not system.jumps, system.stepper.series
        stored_series = MeshHistory if system.mesh else SeriesHistory
        self.series_history = stored_series(code, task, system, clock) if lagged and series else None
        self.stage_history = StageHistory(code, task, system, clock) if lagged and not series else None
        self.history = self.series_history or self.stage_history
        self.discrete_history = DiscreteHistory(code, task, system) if system.lags and system.jumps else None
        self.samples = Samples(code, task, system, clock) if system.sampled else None
        self.inputs = {
            read: InputReader(code, task, index, each, clock.shared)
            for index, (read, each) in enumerate(system.inputs.items())
        }
        self.varying_history = (
            VaryingHistory(code, task, system, clock, self.inputs) if system.delays else None
        )
        self.switches = {
            held: code.cell(
                code.lanes(0.0, held.length) if held.op == "floor" else code.no_lanes(held.length)
            )
            for held in (switch.held for switch in system.switches)
        }
        self._always_held = {each for each in system.held if each.label == HELD}
        parts = in_order(system.rates, lambda each: "state" not in each.uses or each in system.held)
        #: The largest parts of the rates that move but hold no present state. Stages at one time share them.
        self.forcing_terms = [
            each for each in parts if each.uses and "state" not in each.uses and each not in system.held
        ]

    def at(
        self,
        time: Vector,
        side: Vector,
        states: StateValues,
        held: set[Node] | None = None,
        known: Mapping[Node, Vector] | None = None,
        reads: Sequence[Node] = (),
    ) -> Formulas:
        """By default all switches keep the values that they had at the start of the step."""
        system, places = self._system, dict[Node, RingPlace]()
        fixed, ready = system.held if held is None else held, known or {}
        spots, past = dict[Node, Spot](), dict[Node, Vector]()

        def is_given(each: Node) -> bool:
            return each.constant or each.op in _GIVEN or each in fixed or each in ready

        def place_of(read: Node) -> RingPlace:
            if system.lags[read] not in places and self.history:
                lags = dict.fromkeys(system.lags[each] for each in (read, *reads))
                places.update(self.history.locate(list(lags), time, side))
            return places[system.lags[read]]

        def past_value(read: Node) -> Vector:
            if read not in past and self.history:
                alike = [
                    each for each in reads if system.close_lags and system.lags[each] is system.lags[read]
                ]
                alike = list(dict.fromkeys([read, *alike]))
                past.update(zip(alike, self.history.values(alike, place_of(read)), strict=True))
            return past[read]

        if reads:  # all are located first, so that what follows has no branch
            place_of(reads[0])

        def given(each: Node) -> Vector:
            if each in ready:
                return ready[each]
            if each.constant:
                return self._task.constant(each)
            if each in fixed:
                return self.switches[each].get()
            if each.op == "after":
                return side.fma(1 / SIDE, time) >= given(each.operands[1])
            if each.op == "input":
                return self.inputs[each].value(time)
            if each.op == "past" and self.samples:
                return self.samples.value(each, time)
            if each.op == "past":
                return self.discrete_history.value(each, time) if self.discrete_history else past_value(each)
            if each.op == "draw":
                arguments = [formulas.number(operand) for operand in each.operands]
                return Draws(self._code, self._task, system, time).of(each, arguments)
            if each.op == "slope" and (read := each.operands[0]).op not in DELAYED_READS:
                if read.op == "input":
                    return self.inputs[read].slope
                assert self.history
                return self.history.values([read], place_of(read), sloped=True)[0]
            if each.op in (*DELAYED_READS, "slope"):
                return self._delayed(each, formulas, spots, side if held is self._always_held else None)
            return time if each.op == "t" else states(system.rows[each.label])

        formulas = Formulas(self._code, self._task, is_given, given)
        return formulas

    def _delayed(
        self, each: Node, formulas: Formulas, spots: dict[Node, Spot], side: Vector | None
    ) -> Vector:
        assert self.varying_history
        assert self._system.delays
        sloped = each.op == "slope"
        read = each.operands[0] if sloped else each
        time, archive = read.operands[0], self.varying_history.archive
        argument = self._code.lanes(formulas.number(time))
        if read in self._system.delays.delayed_inputs:
            return self.varying_history.delayed_input(read, argument, side)[sloped]
        if time not in spots:
            spots[time] = self.varying_history.locate(time, argument, side)
        return (archive.slope if sloped else archive.value)(read.label, spots[time])

    def evaluate(
        self,
        roots: Sequence[Node],
        time: Vector,
        side: Vector,
        states: StateValues,
        held: set[Node] | None = None,
        known: Mapping[Node, Vector] | None = None,
    ) -> list[Vector]:
        """As `at`, for whole vectors of these expressions. Conditions come as masks."""
        fixed, ready = self._system.held if held is None else held, known or {}
        parts = in_order(roots, lambda each: each in fixed or each in ready)
        rows = [self._system.rows[each.label] for each in parts if each.op == "state"]

        reads = [each for each in parts if each.op == "past" and each not in ready and self.history]

        def compute(time: Vector, side: Vector, *values: Vector) -> list[Vector]:
            by_row = dict(zip(rows, values, strict=False))
            passed = dict(zip(ready, values[len(rows) :], strict=True))
            results = self.at(time, side, by_row.__getitem__, fixed, passed, reads).compute(roots)
            return [each.broadcast(self._code.width) for each in results]

        arguments = (time, side, *map(states, rows), *ready.values())
        if weight(each for each in parts if each not in ready and not each.constant) <= _HEAVY:
            return self._code.workspace.stored(compute(*arguments))
        free = bool(self.varying_history) and held is self._always_held
        call = self._code.workspace.call if self._system.has_lists else self._code.call
        return call((tuple(roots), len(fixed), len(ready), free), compute, *arguments)

    def outputs(self, roots: Sequence[Node], time: Vector, side: Vector, states: StateValues) -> list[Vector]:
        """With each switch, and each read of the past, as it is at this very time."""
        return self._as_floats(roots, self.evaluate(roots, time, side, states, self._always_held))

    def forcing(self, time: Vector, side: Vector) -> list[Vector]:
        return self.evaluate(self.forcing_terms, time, side, [].__getitem__)

    def stage_forcing(self, fraction: float, time: Vector, side: Vector) -> list[Vector]:
        """The forcing this far through a fixed step."""
        if not (self.stage_history and self._system.even_mesh):
            return self.forcing(time, side)
        known = self.stage_history.at_stage(fraction)
        return self.evaluate(self.forcing_terms, time, side, [].__getitem__, known=known)

    def rates(self, forcing: Sequence[Vector], states: Sequence[Vector]) -> list[Vector]:
        return self.given_forcing(self._system.rates, forcing, states)

    def given_forcing(
        self, roots: Sequence[Node], forcing: Sequence[Vector], states: Sequence[Vector]
    ) -> list[Vector]:
        unused, known = self._code.number(0.0), dict(zip(self.forcing_terms, forcing, strict=True))
        values = self.evaluate(roots, unused, unused, states.__getitem__, known=known)
        return self._as_floats(roots, values)

    def _as_floats(self, roots: Sequence[Node], values: Sequence[Vector]) -> list[Vector]:
        return [
            self._code.lanes(each.as_float(), root.length) for root, each in zip(roots, values, strict=True)
        ]
