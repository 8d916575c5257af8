"""Average expressions over switches that are each on for a fraction of the time, independently."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import (
    LINEAR_MAPS,
    ONE,
    ZERO,
    Node,
    either,
    minus,
    node,
    number,
    over,
    plus,
    times,
    walk,
    with_operands,
)

#: A term that is not linear in its switches doubles with each of them. This bounds the work.
_MOST_NODES_BUILT = 60_000


class TooManySwitches(Exception):
    """The averaged equations would be too large to compile."""


def is_pooled(switch: Node, root: Node) -> bool:
    """Whether it is a list of switches, of which an element of `root` may read more than its own."""
    if not switch.dims:
        return False
    parts = walk([root], lambda each: not each.constant)
    return switch in walk((each for each in parts if each.op in LINEAR_MAPS), lambda each: not each.constant)


class Weight(NamedTuple):
    """How a switch enters an average."""

    sliding: Node  # whether it is on for only a fraction of the time
    fraction: Node
    side: Node  # its value if it is not


class Averager:
    """For expressions in which `switches` are to be replaced. None of these may contain another."""

    def __init__(self, switches: Collection[Node]) -> None:
        self._under: dict[Node, frozenset[Node]] = {each: frozenset([each]) for each in switches}
        self._built = 0

    def switches_in(self, root: Node) -> frozenset[Node]:
        if root not in self._under:
            operands = () if root.constant else root.operands
            self._under[root] = frozenset().union(*map(self.switches_in, operands))
        return self._under[root]

    def substituted(self, root: Node, values: Mapping[Node, Node]) -> Node:
        done = dict(values)

        def visit(each: Node) -> Node:
            if each not in done:
                untouched = self.switches_in(each).isdisjoint(values)
                done[each] = each if untouched else self._rebuilt(each, list(map(visit, each.operands)))
            return done[each]

        return visit(root)

    def branches(self, root: Node, switch: Node) -> list[Node]:
        """With the switch off, and with it on."""
        if is_pooled(switch, root):
            raise TooManySwitches
        return [self.substituted(root, {switch: value}) for value in (ZERO, ONE)]

    def means(self, roots: Iterable[Node], weights: Mapping[Node, Weight]) -> list[Node]:
        """Every switch in `roots` must have a weight."""
        done: dict[Node, Node] = {}

        def visit(each: Node) -> Node:
            if not self.switches_in(each):
                return each
            if each not in done:
                done[each] = mean(each)
            return done[each]

        def mean(each: Node) -> Node:
            if each in weights:
                return either(*weights[each])
            if not (entangled := self._entangled(each)):
                return self._rebuilt(each, list(map(visit, each.operands)))
            switch = min(entangled, key=lambda part: part.key)
            off, on = map(visit, self.branches(each, switch))
            sliding, fraction, side = weights[switch]
            # A branch that is not taken may be undefined, so it is never multiplied by 0.
            mixed = off if off is on else plus(off, times(fraction, minus(on, off)))
            return either(sliding, mixed, either(side, on, off))

        return list(map(visit, roots))

    def is_additive(self, root: Node, switches: Collection[Node]) -> bool:
        """Whether it is a sum of terms that each hold at most one of these switches."""
        if len(self.switches_in(root).intersection(switches)) < 2:
            return True
        holding = [each for each in root.operands if self.switches_in(each).intersection(switches)]
        if self._entangled(root).intersection(switches) or (root.op == "*" and len(holding) > 1):
            return False
        return all(self.is_additive(each, switches) for each in holding)

    def _entangled(self, each: Node) -> frozenset[Node]:
        """The switches because of which its mean is not the same operation on its operands' means."""
        under = [self.switches_in(operand) for operand in each.operands]
        match each.op:
            case "+" | "-" | "neg" | "broadcast" | "sum" | "element" | "@":
                return frozenset()
            case "*":
                return under[0] & under[1]
            case "/":
                return under[1]
            case "if":
                return under[0]
        return self.switches_in(each)

    def _rebuilt(self, old: Node, operands: list[Node]) -> Node:
        self._built += 1
        if self._built > _MOST_NODES_BUILT:
            raise TooManySwitches
        if old.op in (*LINEAR_MAPS, "broadcast"):
            return with_operands(old, operands)
        if all(each.constant for each in operands) and old.op not in ("delayed_state", "delayed_input"):
            plain = node(old.op, *operands)
            known = all(each.op == "number" for each in operands)
            return number(float(evaluate([plain], {})[0])) if known else plain
        if old.op in _ARITHMETIC:
            return _ARITHMETIC[old.op](*operands)
        if old.op == "if" and (operands[0] in (ZERO, ONE) or operands[1] is operands[2]):
            return either(*operands)
        decided = {"and": ZERO, "or": ONE}.get(old.op)
        return decided if decided and decided in operands else node(old.op, *operands, label=old.label)


_ARITHMETIC = {"+": plus, "-": minus, "*": times, "/": over}
