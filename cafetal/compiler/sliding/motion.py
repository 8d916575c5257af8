"""Rewrite the equations so that a state slides along its thresholds.

With a threshold's switch off the state moves up to it, and with it on the state moves back. On the surface
the switch is on for the fraction of the time that keeps the state there, and every term is its average.
"""

import math
from typing import NamedTuple

from cafetal.compiler.guards import Limit
from cafetal.compiler.lowering import JUMP
from cafetal.compiler.sliding.algebra import all_of, any_of, exceeds_at_start, negated
from cafetal.compiler.sliding.averaging import Averager, TooManySwitches, Weight, is_pooled
from cafetal.compiler.sliding.coincidence import END, HALF, Coincidence, size_of_sides
from cafetal.compiler.sliding.coupling import Component, are_exclusive, newton_step
from cafetal.compiler.sliding.surfaces import (
    INSTANTS,
    Groups,
    Surfaces,
    as_switch,
    event_function,
    state_and_level,
)
from cafetal.ir.nodes import (
    ONE,
    ZERO,
    Node,
    broadcast,
    either,
    minus,
    node,
    number,
    over,
    plus,
    times,
    total,
    walk,
)

_MOST_NODES = 8000
#: A fraction this far beyond 0 or 1 is still within them.
_ROUNDING = 1e-14
#: In one step a held state may drift by this fraction of the event function's size, and by this many bands.
_DRIFT, _DRIFT_BANDS = number(1e-6), number(1e3)
#: A projection stands for a brief run on one side of the surface, of at most this fraction of the whole.
_LONGEST_PROJECTION = times(number(1e-5), END)


class Mode(NamedTuple):
    """What the state does at a switch's surface. If none of these holds, it is elsewhere or is repelled."""

    held: Node
    rises: Node  # it leaves to where the switch is on
    falls: Node
    rests: Node  # it is held with the switch always off

    def opposed(self) -> "Mode":
        return Mode(self.held, self.falls, self.rises, ZERO)


_ELSEWHERE = Mode(ZERO, ZERO, ZERO, ZERO)


class Motion:
    """Raises TooManySwitches."""

    def __init__(self, surfaces: Surfaces, states: list[Node]) -> None:
        self._surfaces, self._states = surfaces, states
        self._averager = Averager(surfaces.switches)
        self._coincidence = Coincidence(surfaces, self._averager)
        self._own_modes: dict[Node, Mode] = {}
        self._modes: dict[Node, Mode] = {}
        self._weights: dict[Node, Weight] = {}
        for component in surfaces.components:
            self._add(component)
        values = self._values()
        self.groups: Groups = {
            key: [
                broadcast(new, old.dims) for new, old in zip(self._rewritten(key, values), roots, strict=True)
            ]
            for key, roots in surfaces.groups.items()
        }
        #: For some states, by their rows: the value that takes away the drift from the surfaces.
        self.projection = self._projection(values)
        self._hold_exactly()
        #: Steps end before a held state drifts far, whatever is amiss with its fractions.
        self.limits = [limit for each in surfaces.switches if (limit := self._limit(each))]
        #: The switches that would need an average if they rested on their surfaces, and get none.
        self.unaveraged = [
            each for each in (*surfaces.delayed_switches, *surfaces.pooling_switches) if each not in values
        ]
        roots = [*(each for group in self.groups.values() for each in group), *self.projection.values()]
        if len(walk(roots, lambda each: not each.constant)) > _MOST_NODES:
            raise TooManySwitches

    def _add(self, thresholds: list[Node]) -> None:
        coincidence, values = self._coincidence, self._values()
        speeds = {
            each: self._averager.substituted(self._surfaces.speeds[each], values) for each in thresholds
        }
        near = {each: all_of(coincidence.near[each], negated(self._follows(each))) for each in thresholds}
        if any(is_pooled(each, speed) for each in thresholds for speed in speeds.values()):
            raise TooManySwitches
        component = Component(self._averager, speeds, dict(self._weights))
        others = component.weights(near, coincidence.sides)
        for each in thresholds:
            off, on = component.branch_speeds(each, others)
            attracts = all_of(near[each], exceeds_at_start(off, on))
            fraction = either(attracts, over(off, minus(off, on)), HALF)
            rises = _above(fraction, 1 + _ROUNDING)
            falls, rests = (_above(minus(ONE, fraction), 1 + sign * _ROUNDING) for sign in (1, -1))
            held = all_of(attracts, negated(rises), negated(falls))
            self._own_modes[each] = Mode(held, rises, falls, rests)
            self._weights[each] = Weight(held, fraction, self._side(each))

    def _follows(self, switch: Node) -> Node:
        matches = (self._coincidence.matches[switch, leader] for leader in self._surfaces.leaders[switch])
        return any_of(*(flag for match in matches for flag in match))

    def _mode(self, switch: Node) -> Mode:
        """Only for a switch whose leaders have been added."""
        if switch in self._modes:
            return self._modes[switch]
        mode = self._own_modes.get(switch, _ELSEWHERE)
        for leader in reversed(self._surfaces.leaders[switch]):
            (aligned, opposed), led = self._coincidence.matches[switch, leader], self._mode(leader)
            choices = zip(led, led.opposed(), mode, strict=True)
            mode = Mode(*(either(aligned, a, either(opposed, b, c)) for a, b, c in choices))
        return self._modes.setdefault(switch, mode)

    def _side(self, switch: Node) -> Node:
        """The switch, but off while the state is held on its surface or leaves it downwards."""
        mode = self._mode(switch)
        off = any_of(mode.held, mode.falls)
        return node(">", *(either(off, ZERO, each) for each in switch.operands), label=JUMP)

    def _values(self) -> dict[Node, Node]:
        """Each switch in terms of the thresholds. It follows a leader that has no mode yet wherever the two
        match, since that leader's mode depends on it."""
        values: dict[Node, Node] = {}
        for switch, leaders in self._surfaces.leaders.items():
            value = switch
            if switch not in self._surfaces.thresholds:
                known = all(each in self._weights for each in leaders)
                value = self._side(switch) if known else self._coincidence.sides[switch]
            for leader in reversed(leaders):
                aligned, opposed = self._coincidence.matches[switch, leader]
                mode = self._mode(leader) if leader in self._weights else _ELSEWHERE._replace(held=ONE)
                opposite = all_of(negated(mode.rests), negated(values[leader]))
                value = either(all_of(opposed, mode.held), opposite, value)
                value = either(all_of(aligned, mode.held), values[leader], value)
            values[switch] = value
        return values

    def _rewritten(self, key: str, values: dict[Node, Node]) -> list[Node]:
        averager, roots = self._averager, self._surfaces.groups[key]
        if key in INSTANTS:
            sides = {each: self._side(each) for each in values}
            return [averager.substituted(root, sides) for root in roots]
        means = averager.means((averager.substituted(root, values) for root in roots), self._weights)
        if key != "levels":
            return means
        switches = [as_switch(root) if root.op == "-" else None for root in roots]
        return [
            either(self._mode(switch).held, ZERO, mean) if switch and switch in values else mean
            for switch, mean in zip(switches, means, strict=True)
        ]

    def _projection(self, values: dict[Node, Node]) -> dict[int, Node]:
        """The states as they would be if each switch had been on for a little more or less of the time."""
        averager, surfaces, weights = self._averager, self._surfaces, self._weights
        speeds = {each: averager.substituted(surfaces.speeds[each], values) for each in weights}
        durations = newton_step(averager, speeds, list(map(event_function, speeds)), weights)
        projection = {}
        for row, (state, rate) in enumerate(zip(self._states, surfaces.groups["rates"], strict=True)):
            rate, changes = averager.substituted(rate, values), []
            for switch, duration in zip(speeds, durations, strict=True):
                if switch in averager.switches_in(rate) and not is_pooled(switch, rate):
                    off, on = averager.means(averager.branches(rate, switch), weights)
                    brief = node("<", node("abs", duration), _LONGEST_PROJECTION)
                    change = times(duration, minus(off, on))
                    changes.append(either(all_of(weights[switch].sliding, brief), change, ZERO))
            if changes:
                projection[row] = plus(state, total(changes))
        return projection

    def _is_exact(self, threshold: Node) -> bool:
        """Whether it is a state's level, and its fraction needs no iteration."""
        component = next(each for each in self._surfaces.components if threshold in each)
        alone = all(are_exclusive(threshold, other) for other in component if other is not threshold)
        return alone and bool(state_and_level(threshold))

    def _hold_exactly(self) -> None:
        """Spare a state that is held on its level all rounding, which at a level of 0 would be all of it."""
        rates = self.groups["rates"]
        for switch in filter(self._is_exact, self._weights):
            state, level = state_and_level(switch) or switch.operands
            row, held = self._states.index(state), self._weights[switch].sliding
            rates[row] = either(held, self._surfaces.speed_of([level])[0], rates[row])
            self.projection[row] = either(held, level, self.projection.get(row, state))

    def _limit(self, switch: Node) -> Limit | None:
        band, leaders = self._coincidence.bands[switch], self._surfaces.leaders[switch]
        if band is ZERO or (not leaders and self._is_exact(switch)):
            return None
        drift = plus(times(_DRIFT, size_of_sides(switch)), times(_DRIFT_BANDS, band))
        margin = either(self._mode(switch).held, drift, number(math.inf))
        return Limit(event_function(switch), margin, margin)


def _above(value: Node, level: float) -> Node:
    return node(">", value, number(level), label=JUMP)
