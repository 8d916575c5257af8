"""Rewrite every jump and kink in the equations as a *switch*: a comparison or a floor that a step can hold.

A comparison of t with parameters becomes `after`, whose time is a stop time. Any other is labelled, and the
kernel searches each step for it. What cannot change within a step, such as a day's weather, needs neither.
"""

from collections.abc import Collection, Iterable

from cafetal.ir.delays import STATE_READS, is_instant, switch_time
from cafetal.ir.nodes import ONE, TIME, ZERO, Node, node, number, transformed, walk
from cafetal.ir.operations import COMPARISONS, CONDITIONS
from cafetal.kernels.field import HELD
from cafetal.kernels.system import Followed, Switch
from cafetal.models.curves import KNOT
from cafetal.models.equations import Equations

#: The labels of switches that are searched for. Across a kink the rates stay continuous.
JUMP, KINK = "jump", "kink"


def is_switch(each: Node) -> bool:
    return each.op == "after" or (each.op in (">", "floor") and each.label in (JUMP, KINK, HELD))


class Lowering:
    """`gates` are hidden states that are only ever compared with their own past. All that matters of one is
    whether it has moved, and that is settled by other switches and their propagated discontinuities."""

    def __init__(self, linear_inputs: Collection[str], gates: Collection[str]) -> None:
        self._linear_inputs, self._gates = linear_inputs, gates
        self._still: dict[Node, bool] = {}

    def stands_still(self, value: Node) -> bool:
        """Whether it keeps one value through a step."""
        for each in walk([value], lambda part: part not in self._still and not part.constant):
            if each.constant or is_switch(each):
                self._still[each] = True
            elif each.op in ("t", *STATE_READS):
                self._still[each] = False
            elif each.op == "slope" and each.operands[0].op == "input":
                self._still[each] = True
            elif each.op in ("input", "delayed_input"):
                self._still[each] = each.label not in self._linear_inputs
            elif each not in self._still:
                self._still[each] = all(self._still[operand] for operand in each.operands)
        return self._still[value]

    def scheduled(self, roots: Iterable[Node]) -> list[Node]:
        """With only the comparisons of t rewritten."""
        return transformed(roots, lambda _, each: _scheduled(each) or each)

    def located(self, roots: Iterable[Node], gate_rates: Collection[Node] = ()) -> list[Node]:
        wanted = list(roots)
        gated = [each for each in walk(wanted) if each.op == "if" and self._reads_gate(each.operands[0])]
        # Behind a gate, max(0, x) only keeps rounding from taking a count below 0.
        plain = {*gate_rates, *(each.operands[1] for each in gated if each.operands[1].op == "max")}

        def change(old: Node, each: Node) -> Node:
            if scheduled := _scheduled(each):
                return scheduled
            if each.label == KNOT and not self.stands_still(each):
                return node(">", *each.operands, label=KINK)
            if old in plain or each.label or self._reads_gate(each) or self.stands_still(each):
                return each
            return self._as_switches(each)

        return transformed(wanted, change)

    def _reads_gate(self, each: Node) -> bool:
        return (
            each.op in COMPARISONS
            and each.operands[0].op in STATE_READS
            and (each.operands[0].label in self._gates)
        )

    def _as_switches(self, each: Node) -> Node:
        op, operands = each.op, each.operands
        if op in ("==", "!="):
            # An instant of t takes no time. As two switches, it could be caught between them.
            different = ONE if is_instant(node("==", *operands)) else self._differ(*operands)
            return different if op == "!=" else node("not", different)
        if op in COMPARISONS:
            return _ordered(each)
        if op in CONDITIONS:
            return node(op, *map(self._truth, operands))
        if op == "if":
            return node(op, self._truth(operands[0]), *operands[1:])
        if op in ("min", "max"):
            # What moves is the default, so that a NaN in it is passed on.
            moving, other = operands[::-1] if self.stands_still(operands[0]) else operands
            order = (moving, other) if op == "min" else (other, moving)
            return node("if", node(">", *order, label=KINK), other, moving)
        return (self._of_one(op, operands[0]) if len(operands) == 1 else None) or each

    def _of_one(self, op: str, x: Node) -> Node | None:
        match op:
            case "abs":
                return node("if", node(">", ZERO, x, label=KINK), node("neg", x), x)
            case "sign":
                return node("-", _ordered(node(">", x, ZERO)), _ordered(node("<", x, ZERO)))
            case "floor":
                return node("floor", x, label=JUMP)
            case "ceil":
                return node("neg", node("floor", node("neg", x), label=JUMP))
            case "round":  # a half goes to the even number, also where a state rests on one
                up = node("floor", node("+", x, number(0.5)), label=JUMP)
                down = node("floor", node("-", number(0.5), x), label=JUMP)
                return node("round", node("*", number(0.5), node("-", up, down)))
        return None

    def _differ(self, a: Node, b: Node) -> Node:
        return node("or", _ordered(node(">", a, b)), _ordered(node("<", a, b)))

    def _truth(self, each: Node) -> Node:
        is_condition = each.op in (*CONDITIONS, "after")
        return each if is_condition or self.stands_still(each) else self._differ(each, ZERO)


def _scheduled(each: Node) -> Node | None:
    """A comparison of t that the model itself makes, as `after`. Only the times of those are stop times."""
    if each.label or not (time := switch_time(each)):
        return None
    after = node("after", TIME, time)
    return after if (each.op[0] == ">") == each.operands[1].constant else node("not", after)


def _ordered(comparison: Node) -> Node:
    """One of <, <=, > and >=, as a switch with >."""
    op, (a, b) = comparison.op, comparison.operands
    if ZERO in (a, b) and (other := b if a is ZERO else a).op == "-":  # x - c > 0 is x > c, to the bit
        a, b = other.operands if b is ZERO else other.operands[::-1]
    strict = node(">", *((a, b) if op in (">", "<=") else (b, a)), label=JUMP)
    return node("not", strict) if op in ("<=", ">=") else strict


def followed(value: Node) -> Followed:
    """The error of a sum or a difference is judged against its parts."""
    parts = value.operands if value.op in ("+", "-") else (value,)
    sizes = [node("abs", part) for part in parts]
    return Followed(value, node("+", *sizes) if len(sizes) == 2 else sizes[0])


def switches_in(stepped: Iterable[Node], others: Iterable[Node], restless: Collection[Node]) -> list[Switch]:
    """Those that a step holds. In the `others`, which no step follows, that is only those labelled so."""

    def event_function(each: Node) -> Followed | None:
        if each.op == "after" or each.label == HELD:
            return None
        return followed(each.operands[0] if each.op == "floor" else node("-", *each.operands))

    def moving(roots: Iterable[Node]) -> list[Node]:
        return [each for each in walk(roots, lambda part: not part.constant) if is_switch(each)]

    held = dict.fromkeys([*moving(stepped), *(each for each in moving(others) if each.label == HELD)])
    return [Switch(each, event_function(each), each in restless) for each in held]


def find_gates(hidden: Collection[str], roots: Iterable[Node]) -> set[str]:
    gates = set(hidden)
    wanted = list(roots)
    for each in walk(wanted):
        reads = [operand.label for operand in each.operands if operand.op in STATE_READS]
        if not (each.op in COMPARISONS and len(reads) == 2 and reads[0] == reads[1]):
            gates -= set(reads)
    return gates - {each.label for each in wanted if each.op in STATE_READS}


def instant_caution(equations: Equations) -> str:
    """What to say of a rate that holds t == day, if there is one."""
    for name, state in equations.states.items():
        if any(map(is_instant, walk([state.rate]))):
            return (
                f"The rate of {name} compares t with ==. That holds for an instant, and so changes nothing. "
                "For something that arrives on a day, use [pulses]."
            )
    return ""
