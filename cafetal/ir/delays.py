"""Expressions at earlier times, and the times at which comparisons of t change."""

from collections.abc import Iterable, Mapping

from cafetal.ir.nodes import DELAYED_READS, MOVING, TIME, ZERO, Node, node, rewrite, total, transformed, walk

STATE_READS = ("state", "past", "delayed_state")


def delayed(root: Node, lag: Node) -> Node:
    """The same expression at `t - lag`. Only states and inputs are ever read from the past."""
    summands = _summands(lag)

    def replace(each: Node) -> Node | None:
        if each.op == "t":
            return node("-", TIME, lag)
        if each.op in MOVING:
            ordered = sorted((*each.operands, *summands), key=lambda part: part.key)
            return node("input" if each.op == "input" else "past", *ordered, label=each.label)
        return None

    return rewrite(root, replace) if summands else root


def at_time(root: Node, argument: Node) -> Node:
    """The same expression at a time whose lag behind t varies."""

    def replace(each: Node) -> Node | None:
        if each.op not in MOVING:
            return None
        then = node("-", argument, total(each.operands)) if each.operands else argument
        return then if each is TIME else node(DELAYED_READS[each.op == "input"], then, label=each.label)

    return rewrite(root, replace)


def reads_of(roots: Iterable[Node]) -> set[str]:
    """The states that are read, now or earlier."""
    return {each.label for each in walk(roots) if each.op in STATE_READS}


def substituted(roots: Iterable[Node], stand_ins: Mapping[str, Node]) -> list[Node]:
    """With an expression in the place of each of these states, at whatever time it is read."""

    def stand_in(_: Node, each: Node) -> Node:
        if each.op not in STATE_READS or each.label not in stand_ins:
            return each
        if each.op == "delayed_state":
            return at_time(stand_ins[each.label], *each.operands)
        return delayed(stand_ins[each.label], total(each.operands))

    return transformed(roots, stand_in) if stand_ins else list(roots)


def _summands(lag: Node) -> list[Node]:
    if lag.op == "+":
        return [part for operand in lag.operands for part in _summands(operand)]
    return [] if lag is ZERO else [lag]


def lag_behind(argument: Node) -> Node | None:
    """The lag, if `argument` is t plus or minus things that depend on parameters alone."""
    if argument is TIME:
        return ZERO
    if argument.op not in ("+", "-"):
        return None
    first, second = argument.operands
    if argument.op == "+" and first.constant:
        first, second = second, first
    lag = lag_behind(first) if second.constant else None
    return lag and total([lag, second if argument.op == "-" else node("neg", second)])


def switch_time(comparison: Node) -> Node | None:
    """When a comparison of t with parameters changes its answer, if it is one."""
    if comparison.op in ("<", "<=", ">", ">="):
        for moving, fixed in (comparison.operands, comparison.operands[::-1]):
            if fixed.constant and (lag := lag_behind(moving)):
                return total([fixed, lag])
    return None


def is_instant(each: Node) -> bool:
    """Whether it is t == day, which holds for no length of time."""
    return each.op == "==" and bool(switch_time(node(">", *each.operands)))
