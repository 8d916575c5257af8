"""Tell, at the start of each step, whether a state is on a surface, and whether two surfaces are one."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from cafetal.compiler.sliding.algebra import all_of, exceeds_at_start
from cafetal.compiler.sliding.averaging import Averager, Weight
from cafetal.compiler.sliding.surfaces import Surfaces, event_function, mirror
from cafetal.ir.nodes import ONE, TIME, ZERO, Node, either, node, number, plus, times, total

#: The length of the run, as a parameter that no model can name.
END = node("parameter", label="time.end")
#: A step ends just past a surface. A state that would reach it within this time is on it.
_INSTANT = plus(times(number(1e-9), TIME), times(number(1e-12), END))
_ROUNDING = number(1e-12)
#: The square of the cosine above which two vectors are parallel.
_PARALLEL = number(1 - 1e-12)
HALF = number(0.5)


class Match(NamedTuple):
    """Whether a follower's surface is its leader's."""

    aligned: Node  # and both switches are on at the same side
    opposed: Node


class Coincidence:
    def __init__(self, surfaces: Surfaces, averager: Averager) -> None:
        self._surfaces, self._averager = surfaces, averager
        #: Each switch as it is at the start of the step. On its surface, that is decided by rounding.
        self.sides = {each: exceeds_at_start(*each.operands) for each in surfaces.switches}
        #: For each switch, how large its event function may be while the state counts as on its surface.
        self.bands = dict.fromkeys(surfaces.switches, ZERO)
        self.near: dict[Node, Node] = {}
        for each in surfaces.thresholds:
            branches = averager.branches(surfaces.speeds[each], each)
            self.bands[each] = _band(each, [averager.substituted(speed, self.sides) for speed in branches])
            self.near[each] = _within(each, self.bands[each])
        self.matches = {
            (follower, leader): self._match(follower, leader)
            for follower, leaders in surfaces.leaders.items()
            for leader in leaders
        }

    def _match(self, follower: Node, leader: Node) -> Match:
        """The surfaces are one if the state is on both, and if their speeds keep one ratio however the two
        switches are set."""
        if follower is mirror(leader):
            return Match(ZERO, ONE)
        own, led = (self._speeds(each, (follower, leader)) for each in (follower, leader))
        pairs = list(dict.fromkeys(zip(own, led, strict=True)))
        own_square, product, led_square = (
            total(times(pair[a], pair[b]) for pair in pairs) for a, b in ((0, 0), (0, 1), (1, 1))
        )
        parallel = exceeds_at_start(times(product, product), times(_PARALLEL, times(own_square, led_square)))
        band = _band(follower, list(dict.fromkeys(own)))
        same = all_of(self.near[leader], _within(follower, band), parallel)
        self.bands[follower] = either(same, band, self.bands[follower])
        return Match(
            *(all_of(same, exceeds_at_start(*order)) for order in ((product, ZERO), (ZERO, product)))
        )

    def _speeds(self, switch: Node, pair: Sequence[Node]) -> list[Node]:
        """For the four settings of the pair. Other thresholds that the state is on are taken as half on."""
        speed, averager = self._surfaces.speeds[switch], self._averager
        settings = [dict(zip(pair, each, strict=True)) for each in itertools.product((ZERO, ONE), repeat=2)]
        weights = {each: Weight(self.near.get(each, ZERO), HALF, side) for each, side in self.sides.items()}
        return averager.means((averager.substituted(speed, setting) for setting in settings), weights)


def size_of_sides(switch: Node) -> Node:
    return total(node("abs", each) for each in switch.operands)


def _band(switch: Node, speeds: Sequence[Node]) -> Node:
    travel = times(_INSTANT, total(node("abs", each) for each in speeds))
    return total([travel, times(_ROUNDING, size_of_sides(switch)), number(1e-300)])


def _within(switch: Node, band: Node) -> Node:
    return exceeds_at_start(band, node("abs", event_function(switch)))
