"""Reads of the past at moments that the equations work out as they go.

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
from cafetal.kernels.history.pieces import Marks, Piece
from cafetal.kernels.history.rings import Ring
from cafetal.kernels.inputs import InputReader, Knots
from cafetal.kernels.polynomials import Polynomial
from cafetal.kernels.system import Moment, System
from cafetal.kernels.task import Task

#: A hair, as a share of the clock's slack.
_HAIR = 1 / 8
#: The past is kept for this share of the time longer than any lag needs, for one that errs a little.
_SPARE = 1e-5


class Recall:
    def __init__(
        self, code: Code, task: Task, system: System, clock: Clock, inputs: Mapping[Node, InputReader]
    ) -> None:
        assert system.recalls
        self._code, self._task, self._system, self._clock = code, task, system, clock
        self._recalls = recalls = system.recalls
        self._inputs = {read.label: inputs[read] for read in recalls.archived_inputs}
        self.archive = Archive(code, task, system, {name: self._before(name) for name in system.archived})
        self._marks = Marks(code, Ring(code, task, system, len(system.archived) + 1, 2, code.width))
        self._echoes = code.cell(code.lanes(float(recalls.echoes)))  # to come from the present time
        filed = dict.fromkeys(read.operands[0] for read in recalls.reads if read not in recalls.replays)
        self._cursors = {time: self.archive.cursor() for time in filed}
        self._knots = {
            read: Knots(code, task, index, each)
            for index, (read, each) in enumerate(recalls.replays.items(), len(system.inputs))
        }
        self._free = {read: self._piece_of(knots) for read, knots in self._knots.items()}
        held = [moment.time for moment in recalls.moments]
        #: For each moment its piece of the archive, and for each read of a series its piece of that.
        self._held = {time: self._marks.piece() for time in held if time in filed}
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
            return [knots.time(knot) - knots.shift, self._code.lanes(float(self._recalls.knot_echoes))]

        return Piece(self._code, edge, knots.before_start(), lambda: knots.first)

    def _pieces(self, moment: Moment) -> list[Piece]:
        keys = [moment.time, *(read for read in self._knots if read.operands[0] is moment.time)]
        return [self._held[key] for key in keys if key in self._held]

    def limits(self, moment: Moment, time: Vector) -> tuple[Vector, Vector]:
        """Between which this moment, now at `time`, may move in one step."""
        lows, highs = zip(*(piece.limits(self._hair(time)) for piece in self._pieces(moment)), strict=True)
        return largest(lows), -largest(-high for high in highs)

    def _hair(self, moment: Vector) -> Vector:
        return self._clock.slack(self.archive.now + abs(moment)) * _HAIR

    def locate(self, time: Node, moment: Vector, side: Vector | None) -> Spot:
        """Without a `side` to look to, it is held."""
        cursor = self._cursors[time]
        if side is None and (piece := self._held.get(time)):
            return self.archive.locate(cursor, moment, moment.at_least(piece.low.get()), piece.high.get())
        return self.archive.locate(cursor, moment, self._beside(moment, side), moment.lift(math.inf))

    def _beside(self, moment: Vector, side: Vector | None) -> Vector:
        """Own time may run far ahead of the clock, and then needs a larger step aside."""
        return moment if side is None else moment + (abs(side) + self._hair(moment)).with_sign_of(side)

    def replay(self, read: Node, moment: Vector, side: Vector | None) -> tuple[Vector, Vector]:
        """An input's value and slope, from its own series."""
        knots, piece = self._knots[read], self._held.get(read) if side is None else None
        if not piece:
            piece = self._free[read]
            piece.move_to(self._beside(moment, side), moment.lift(0.0), self._code.truth(True))
        value = knots.value(piece.index.get())
        if not self._recalls.replays[read].linear:
            return value.where(moment == moment, math.nan), value.lift(0.0)
        slope = knots.slope(piece.index.get())
        return slope.fma(moment - piece.low.get(), value).where(slope != 0.0, moment.fma(0.0, value)), slope

    def see_roughness(self, echoes: int, mask: Vector) -> None:
        """Something is not smooth at the present time. It is marked when the moments are next settled."""
        self._echoes.set(self._echoes.get().at_least(float(echoes)), where=mask)

    def settle(
        self, where_is: Callable[[Node], Vector], settle_switches: Callable[[], Vector], mask: Vector
    ) -> Vector:
        """Put each moment on its piece, and then the switches on their branches. Says where any changed."""
        code, places, moved = self._code, [], self._code.truth(False)
        for moment in self._recalls.moments:
            time = code.lanes(where_is(moment.time))
            for piece in self._pieces(moment):
                passed = piece.move_to(time, self._hair(time), mask)
                self._echoes.set(self._echoes.get().at_least(passed - 1.0))
                moved |= passed > 0.0
                places += [(piece, time)] * (piece in self._of_archive)
        switched = settle_switches()
        self.see_roughness(self._recalls.echoes - 1, switched)
        echoes = self._echoes.get().where(mask, 0.0)
        with code.when(echoes > 0.0):
            self._marks.add(self.archive.now, echoes)
            self._echoes.set(0.0, where=mask)
            for piece, time in places:  # one that has no lag is past the new mark already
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
        return self.archive.is_full(self.archive.now.fma(_SPARE, self._task.constant(self._recalls.reach)))
