"""Find where the equations need a state's digits even when it is very small."""

from collections.abc import Collection, Iterable

from cafetal.ir.derivatives import derivatives
from cafetal.ir.nodes import ONE, ZERO, Node, broadcast, node, over, rewrite, total, walk
from cafetal.ir.operations import COMPARISONS

_INVERTING = ("log", "log10", "/")
_ELEMENTWISE = ("+", "-", "*", "/", "neg", "state")


def _moving_parts(roots: Iterable[Node]) -> list[Node]:
    return [each for each in walk(roots, lambda each: not each.constant) if not each.constant]


def _is_root(each: Node) -> bool:
    if each.op != "**":
        return each.op == "sqrt"
    exponent = each.operands[1]
    return not (exponent.op == "number" and exponent.label.is_integer())


def needing_digits(roots: Collection[Node]) -> set[str]:
    """The states whose logarithm is taken, or that are divided by. However small, their digits count."""
    inverted = [each.operands[-1] for each in _moving_parts(roots) if each.op in _INVERTING]
    factors = walk(inverted, lambda each: each.op in ("*", "/", "**", "neg", "sqrt"))
    return {each.label for each in factors if each.op == "state"}


def magnified_sizes(
    rates: Collection[Node], outputs: Collection[Node], compared: Iterable[Node]
) -> list[Node]:
    """The sizes of the terms whose relative error shows in a result, however small they are: what is
    compared, divided by, or under a logarithm or an output's root. `compared` has minima and levels."""
    terms = [each.operands if each.op == "-" else (each,) for each in compared]
    for each in _moving_parts([*rates, *outputs]):
        if each.op in (*COMPARISONS, "sign", "ceil", "floor"):
            terms.append(each.operands)
        elif each.op in _INVERTING:
            terms.append(each.operands[-1:])
        elif each.op == "if" and each.operands[0].op not in (*COMPARISONS, "and", "or", "not"):
            terms.append(each.operands[:1])
    terms += [each.operands[:1] for each in _moving_parts(outputs) if _is_root(each)]
    sizes = [total(node("abs", part) for part in parts) for parts in terms]
    return [each for each in dict.fromkeys(sizes) if each.uses & {"state", "past"}]


def in_the_present(term: Node) -> Node:
    """With each delayed state read now."""

    def replace(each: Node) -> Node | None:
        if each.op in ("past", "delayed_state"):
            return node("state", label=each.label)
        return ZERO if each.op == "delayed_input" else None

    return rewrite(term, replace)


def edges_of_roots(rates: Iterable[Node]) -> dict[str, list[Node]]:
    """For each state under a root, as in sqrt(K - x), the values at which the root is 0."""
    edges: dict[str, list[Node]] = {}
    for argument in dict.fromkeys(each.operands[0] for each in _moving_parts(rates) if _is_root(each)):
        parts = _moving_parts([argument])
        states = [each for each in parts if each.op == "state"]
        if len(states) != 1 or any(each.op not in _ELEMENTWISE for each in parts):
            continue
        (slope,) = derivatives([argument], {states[0]: ONE})
        if slope.constant and argument.dims == states[0].dims:
            at_zero = rewrite(argument, lambda each: ZERO if each.op == "state" else None)
            edge = node("-", ZERO, over(at_zero, slope))
            edges.setdefault(states[0].label, []).append(broadcast(edge, argument.dims))
    return edges
