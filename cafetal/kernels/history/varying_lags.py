"""Reads of the past at delayed arguments that the equations work out as they go.

This serves lags that vary, lags in a model's own time, and lags beside pulses whose times are not known
before the run. Within a step a read is *held* to one piece of the past. Outputs are read freely.
"""

import math
from collections.abc import Callable, Mapping, Sequence

from cafetal.ir.nodes import Node
from cafetal.kernels.clock import Clock
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import Vector, largest
from cafetal.kernels.history.archive import Archive, Curves, Spot
from cafetal.kernels.history.pieces import BreakingPoints, Piece
from cafetal.kernels.history.rings import Ring
from cafetal.kernels.inputs import InputReader, Knots
from cafetal.kernels.polynomials import Polynomial
from cafetal.kernels.system import DelayedArgument, System
from cafetal.kernels.task import Task

#: A hair, as a fraction of the clock's slack.
_HAIR = 1 / 8
#: The past is kept for this fraction of the time longer than any lag needs, for one that errs a little.
_SPARE = 1e-5


class VaryingHistory:
    def __init__(
        self, code: Code, task: Task, system: System, clock: Clock, inputs: Mapping[Node, InputReader]
    ) -> None:
        assert system.delays
        self._code, self._task, self._system, self._clock = code, task, system, clock
        self._delays = delays = system.delays
        self._inputs = {read.label: inputs[read] for read in delays.archived_inputs}
        self.archive = Archive(code, task, system, {name: self._before(name) for name in system.archived})
        self._breaking_points = BreakingPoints(
            code, Ring(code, task, system, len(system.archived) + 1, 2, code.width)
        )
        self._propagations = code.cell(
            code.lanes(float(delays.propagations))
        )  # to come from the present time
        filed = dict.fromkeys(read.operands[0] for read in delays.reads if read not in delays.delayed_inputs)
        self._cursors = {time: self.archive.cursor() for time in filed}
        self._knots = {
            read: Knots(code, task, index, each, code.width)
            for index, (read, each) in enumerate(delays.delayed_inputs.items(), len(system.inputs))
        }
        self._free = {read: self._piece_of(knots) for read, knots in self._knots.items()}
        held = [argument.time for argument in delays.arguments]
        #: For each delayed argument its piece of the archive, and for each read of a series its piece of
        #: that.
        self._held = {time: self._breaking_points.piece() for time in held if time in filed}
        self._of_archive = list(self._held.values())
        self._held |= {
            read: self._piece_of(knots) for read, knots in self._knots.items() if read.operands[0] in held
        }

    def _before(self, name: object) -> Vector:
        """Before time 0, an input that is read by own time keeps its first value."""
        if name not in self._inputs:
            return self._task.constant(self._system.states[self._system.rows[name]].history)
        return self._inputs[name].first_value(self._clock.slack(self._clock.zero))

    def _piece_of(self, knots: Knots) -> Piece:
        def edge(knot: Vector) -> list[Vector]:
            return [knots.time(knot) - knots.shift, self._code.lanes(float(self._delays.knot_propagations))]

        return Piece(self._code, edge, knots.before_start(), lambda: knots.first)

    def _pieces(self, argument: DelayedArgument) -> list[Piece]:
        keys = [argument.time, *(read for read in self._knots if read.operands[0] is argument.time)]
        return [self._held[key] for key in keys if key in self._held]

    def limits(self, argument: DelayedArgument, time: Vector) -> tuple[Vector, Vector]:
        """Between which this delayed argument, now at `time`, may move in one step."""
        lows, highs = zip(*(piece.limits(self._hair(time)) for piece in self._pieces(argument)), strict=True)
        return largest(lows), -largest(-high for high in highs)

    def _hair(self, argument: Vector) -> Vector:
        return self._clock.slack(self.archive.now + abs(argument)) * _HAIR

    def locate(self, time: Node, argument: Vector, side: Vector | None) -> Spot:
        """Without a `side` to look to, it is held."""
        cursor = self._cursors[time]
        if side is None and (piece := self._held.get(time)):
            return self.archive.locate(cursor, argument, argument.at_least(piece.low.get()), piece.high.get())
        return self.archive.locate(cursor, argument, self._beside(argument, side), argument.lift(math.inf))

    def _beside(self, argument: Vector, side: Vector | None) -> Vector:
        """Own time may run far ahead of the clock, and then needs a larger step aside."""
        return argument if side is None else argument + (abs(side) + self._hair(argument)).with_sign_of(side)

    def delayed_input(self, read: Node, argument: Vector, side: Vector | None) -> tuple[Vector, Vector]:
        """An input's value and slope, from its own series."""
        knots, piece = self._knots[read], self._held.get(read) if side is None else None
        if not piece:
            piece = self._free[read]
            piece.move_to(self._beside(argument, side), argument.lift(0.0), self._code.truth(True))
        value = knots.value(piece.index.get())
        if not self._delays.delayed_inputs[read].linear:
            return value.where(argument == argument, math.nan), value.lift(0.0)
        slope = knots.slope(piece.index.get())
        return slope.fma(argument - piece.low.get(), value).where(
            slope != 0.0, argument.fma(0.0, value)
        ), slope

    def see_roughness(self, propagations: int, mask: Vector) -> None:
        """Something is not smooth at the present time. The next `settle` leaves a breaking point."""
        self._propagations.set(self._propagations.get().at_least(float(propagations)), where=mask)

    def settle(
        self, where_is: Callable[[Node], Vector], settle_switches: Callable[[], Vector], mask: Vector
    ) -> Vector:
        """Put each argument on its piece, and then the switches on their branches. Says where any changed."""
        code, places, moved = self._code, [], self._code.truth(False)
        for argument in self._delays.arguments:
            time = code.lanes(where_is(argument.time))
            for piece in self._pieces(argument):
                passed = piece.move_to(time, self._hair(time), mask)
                self._propagations.set(self._propagations.get().at_least(passed - 1.0))
                moved |= passed > 0.0
                places += [(piece, time)] * (piece in self._of_archive)
        switched = settle_switches()
        self.see_roughness(self._delays.propagations - 1, switched)
        propagations = self._propagations.get().where(mask, 0.0)
        with code.when(propagations > 0.0):
            self._breaking_points.add(self.archive.now, propagations)
            self._propagations.set(0.0, where=mask)
            for piece, time in places:  # one that has no lag is past the new breaking point already
                piece.look_again()
                piece.move_to(time, self._hair(time), mask)
        return moved | switched

    def curves(self, time: Vector, of_state: Callable[[int], Polynomial]) -> Curves:
        """The polynomials of all that is archived, in a step that starts at `time`."""

        def curve(name: object) -> Polynomial:
            if reader := self._inputs.get(name):
                return [reader.value(time), reader.slope]
            return of_state(self._system.rows[name])

        return curve

    def open(self, time: Vector, states: Sequence[Vector]) -> None:
        self.archive.open(self.curves(time, lambda row: [states[row]]))

    def own_time(self, time: Vector, states: Sequence[Vector]) -> Vector:
        return time if self._system.pace is None else states[self._system.pace]

    def is_full(self) -> Vector:
        return self.archive.is_full(self.archive.now.fma(_SPARE, self._task.constant(self._delays.reach)))
