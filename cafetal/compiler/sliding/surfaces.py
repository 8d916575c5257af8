"""Find the switches on which a state may slide, and those that may lie on the same surface as one of them.

A switch `a > b` has the *event function* a - b, and the event function has a *speed*. A switch that changes
its own speed is a *threshold*. Any other whose speed it changes may be the same surface, written in another
way. Only a run can tell, since that may depend on parameters and inputs. Such a switch is a *follower*, and
has *leaders*.
"""

from collections.abc import Callable, Collection, Iterable, Sequence

from cafetal.compiler.dynamics import reachable
from cafetal.compiler.lowering import JUMP, KINK
from cafetal.compiler.sliding.averaging import Averager, is_pooled
from cafetal.ir.derivatives import derivatives
from cafetal.ir.nodes import ONE, TIME, Node, either, names, node, number, transformed, walk

#: Equations by their job. The "rates" are in the order of the states.
Groups = dict[str, list[Node]]
#: These see a held state as exactly on its surface, so neither above nor below. The others see averages.
INSTANTS = ("triggers", "scouted", "changes", "delayed_reads")


def event_function(switch: Node) -> Node:
    return node("-", *switch.operands)


def mirror(switch: Node) -> Node:
    return node(">", *switch.operands[::-1], label=JUMP)


def as_switch(level: Node) -> Node:
    """A summary's distance to its level, as the switch of which that is the event function."""
    return node(">", *level.operands, label=JUMP)


def state_and_level(switch: Node) -> tuple[Node, Node] | None:
    """Its two sides, if one is a state and the other reads no present state."""
    for state, level in (switch.operands, switch.operands[::-1]):
        if state.op == "state" and state.dims == switch.dims and "state" not in level.uses:
            return state, level
    return None


def jumps_in(roots: Iterable[Node]) -> list[Node]:
    return [each for each in walk(roots, lambda part: not part.constant) if each.label == JUMP]


class Surfaces:
    """`groups` have their jumps as switches. At most `most` thresholds are taken, where that is given."""

    def __init__(
        self, states: Sequence[Node], groups: Groups, linear_inputs: Collection[str], most: int | None = None
    ) -> None:
        self._states, self._linear_inputs, self._most = states, linear_inputs, most
        self.groups = groups
        self.leaders: dict[Node, list[Node]] = {}
        self._analyse()
        floors = {each for each in self.speeds if each.op == "floor" and self._acting[each]}
        if floors:
            self._rewrite(groups, lambda old, each: _as_comparison(each) if old in floors else each)
        averaged = [key for key in groups if key not in INSTANTS]
        while any(map(self._inner, jumps_in(each for key in averaged for each in self.groups[key]))):
            self._rewrite(averaged, lambda _, each: self._unnested(each) if each.label == JUMP else each)
        # What still reads a sliding switch is a pulse's condition or a level, and has no surface of its own.
        self.leaders = {each: leaders for each, leaders in self.leaders.items() if not self._inner(each)}

    @property
    def switches(self) -> list[Node]:
        """The thresholds, each after its leaders, and then the other followers."""
        return list(self.leaders)

    @property
    def level_switches(self) -> list[Node]:
        return [as_switch(each) for each in self.groups["levels"] if each.op == "-"]

    @property
    def delayed_switches(self) -> list[Node]:
        """Those that read the past of a state that can be held."""
        held = set(names(self.thresholds, "state"))
        return [each for each in self._jumps if held & looked_back_at(each)]

    @property
    def pooling_switches(self) -> list[Node]:
        """Those whose speeds depend on a sum or one element of a list of thresholds."""
        moving = [each for each in self.speeds if not self._inner(each)]
        return [each for each in moving if any(self._is_pooled(part, each) for part in self.thresholds)]

    def speed_of(self, roots: Sequence[Node]) -> list[Node]:
        """How fast these change along the solution."""
        seeds = {TIME: ONE, **dict(zip(self._states, self.groups["rates"], strict=True))}
        for read in walk(roots, lambda part: not part.constant):
            if read.op == "past" or (read.op == "input" and read.label in self._linear_inputs):
                seeds[read] = node("slope", read)
        return derivatives(roots, seeds)

    def _rewrite(self, keys: Iterable[str], change: Callable[[Node, Node], Node]) -> None:
        self.groups = self.groups | {key: transformed(self.groups[key], change) for key in keys}
        self._analyse()

    def _inner(self, switch: Node) -> frozenset[Node]:
        return frozenset().union(*map(self._averager.switches_in, switch.operands))

    def _unnested(self, switch: Node) -> Node:
        """A switch that reads a sliding one, as a choice between switches that do not."""
        if not (inner := self._inner(switch)):
            return switch
        first = min(inner, key=lambda each: each.key)
        off, on = Averager([first]).branches(switch, first)
        return either(first, *(self._unnested(each) if each.label == JUMP else each for each in (on, off)))

    def _analyse(self) -> None:
        self._jumps = jumps_in(each for roots in self.groups.values() for each in roots)
        levels = self.level_switches
        moving = [each for each in dict.fromkeys([*self._jumps, *levels]) if "state" in each.uses]
        event_functions = [
            each.operands[0] if each.op == "floor" else event_function(each) for each in moving
        ]
        self.speeds = dict(zip(moving, self.speed_of(event_functions), strict=True))
        self._acting = {each: set(jumps_in([self.speeds[each]])) for each in moving}
        self._find_leaders([each for each in moving if each.op == ">"], self._find_thresholds())
        self._averager = Averager([each for each in self.leaders if each in self._jumps])

    def _find_thresholds(self) -> list[Node]:
        found: list[Node] = []
        for each, acting in self._acting.items():
            if each.op == ">" and each in acting and mirror(each) not in found and self._may_slide(each):
                found.append(each)
        return found[: self._most]

    def _may_slide(self, switch: Node) -> bool:
        """Not if a switch compares the state with its own past, since rounding would decide that one."""
        present = set(names([switch], "state"))
        return not any(present & looked_back_at(each) & set(names([each], "state")) for each in self._jumps)

    def _is_pooled(self, threshold: Node, switch: Node) -> bool:
        return is_pooled(threshold, self.speeds[switch])

    def _find_leaders(self, switches: list[Node], thresholds: list[Node]) -> None:
        def leaders_among(candidates: Iterable[Node], switch: Node) -> list[Node]:
            if mirror(switch) in thresholds:
                return [mirror(switch)]
            return [
                each
                for each in candidates
                if each in self._acting[switch]
                and _may_coincide(each, switch)
                and not self._is_pooled(each, switch)
            ]

        others = {each: leaders_among(thresholds, each) for each in switches if each not in thresholds}

        def reads(switch: Node) -> set[Node]:
            acting = self._acting[switch]
            return acting.intersection(thresholds).union(*(others.get(each, ()) for each in acting))

        upstream = {each: frozenset(reachable(each, reads)) for each in thresholds}
        ordered = sorted(thresholds, key=lambda each: len(upstream[each]))
        #: Thresholds that change each other's speeds, each set after those on which it depends.
        self.components = [
            [each for each in ordered if upstream[each] == reach]
            for reach in dict.fromkeys(map(upstream.get, ordered))
        ]
        self.thresholds = [each for component in self.components for each in component]
        self.leaders = {
            each: leaders_among(self.thresholds[:at], each) for at, each in enumerate(self.thresholds)
        }
        self.leaders |= {each: leaders for each, leaders in others.items() if leaders}


def looked_back_at(switch: Node) -> set[str]:
    return {*names([switch], "past"), *names([switch], "delayed_state")}


def _may_coincide(a: Node, b: Node) -> bool:
    """Not if one term is compared with two different numbers."""
    shared = set(a.operands) & set(b.operands)
    rest = [each for each in (*a.operands, *b.operands) if each not in shared]
    return not (len(rest) == 2 and all(each.op == "number" for each in rest))


def _as_comparison(floor: Node) -> Node:
    """floor(x) is the nearest whole number, less 1 if that is above x. Only the comparison makes it jump."""
    (x,) = floor.operands
    nearest = node("floor", node("+", x, number(0.5)), label=KINK)
    return node("-", nearest, node(">", nearest, x, label=JUMP))
