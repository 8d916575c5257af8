"""A model's equations as Python functions in which every switch is held on a given branch.

Python itself reads the equations. Nothing here comes from Cafetal. Two comparisons are one switch if they
compare the same two texts, so a structure writes each of its thresholds in one way.
"""

import ast
import cmath
import math

_SHARED = ("log", "sqrt", "sin", "cos", "tanh", "pi")
_REAL = {name: getattr(math, name) for name in (*_SHARED, "log1p", "erf", "floor")}
_REAL["exp"] = lambda x: math.exp(x) if x < 709 else math.inf
_COMPLEX = {name: getattr(cmath, name) for name in (*_SHARED, "exp")}
_TINY = 1e-30  # the step of a complex-step derivative


class _Holder(ast.NodeTransformer):
    """Replaces each comparison by `above[i]` and each floor by `floors[i]`, and keeps what they stand for."""

    def __init__(self, states, inputs):
        self.states, self.inputs = states, inputs
        self.switches, self.floors, self.lags = [], [], []

    def rewritten(self, text):
        return ast.unparse(self.visit(_parsed(str(text))))

    def condition(self, node):
        """A pulse's `when`, in terms of `sides[i]`: 1 above a threshold, -1 below it, and 0 on it."""
        match node:
            case ast.BoolOp(op, values):
                return ast.BoolOp(op, [self.condition(value) for value in values])
            case ast.Compare(left, [op], [right]):
                index, flipped = self._switch(*_bracketed([self.visit(left), self.visit(right)]))
                return ast.Compare(_parsed(f"{'-' * flipped}sides[{index}]"), [op], [ast.Constant(0)])
        raise ValueError(f"not a condition: {ast.unparse(node)}")

    def _switch(self, a, b):
        if (b, a) in self.switches:
            return self.switches.index((b, a)), True
        return _index(self.switches, (a, b)), False

    def _greater(self, a, b):
        index, flipped = self._switch(a, b)
        return f"({'not ' * flipped}above[{index}])"

    def _floor(self, text):
        return f"floors[{_index(self.floors, text)}]"

    def visit_Compare(self, node):
        self.generic_visit(node)
        sides = _bracketed([node.left, *node.comparators])
        tests = [
            self._greater(a, b) if isinstance(op, ast.Gt | ast.GtE) else self._greater(b, a)
            for a, op, b in zip(sides, node.ops, sides[1:], strict=False)
        ]
        return _parsed(" and ".join(tests))

    def visit_BinOp(self, node):
        self.generic_visit(node)
        if not isinstance(node.op, ast.Mod):
            return node
        a, b = _bracketed([node.left, node.right])
        return _parsed(f"{a} - {b} * {self._floor(f'({a} / {b})')}")

    def visit_Name(self, node):
        return _parsed(f"series({node.id!r}, t, 0)") if node.id in self.inputs else node

    def visit_Call(self, node):
        node.args = [self.visit(argument) for argument in node.args]
        match node.func.id, *_bracketed(node.args):
            case "floor", x:
                return _parsed(self._floor(x))
            case "abs", x:
                return _parsed(f"{x} if {self._greater(x, '(0)')} else -{x}")
            case "max", a, b:
                return _parsed(f"{a} if {self._greater(a, b)} else {b}")
            case "min", a, b:
                return _parsed(f"{b} if {self._greater(a, b)} else {a}")
            case name, _ if name in self.states or name in self.inputs:
                self.lags.append(lag := ast.unparse(node.args[0].right))
                if name in self.inputs:
                    return _parsed(f"series({name!r}, t, {lag})")
                return _parsed(f"past({self.states.index(name)}, t, {lag})")
        return node


def _index(items, item):
    if item not in items:
        items.append(item)
    return items.index(item)


def _parsed(text):
    return ast.parse(text, mode="eval").body


def _bracketed(nodes):
    return [f"({ast.unparse(node)})" for node in nodes]


def _listed(texts):
    return f"[{', '.join(texts)}]"


class HeldEquations:
    """`rates` and `operands` take (t, y, above, floors), where `y` is a list that begins with the states.

    `rates` gives the states' rates, and then each state and term, whose integrals give the means. `operands`
    gives the left sides of the switches, their right sides, and the arguments of the floors.
    `past(state, t, lag)` and `series(name, t, lag)` must give earlier states and inputs, at a complex t too.
    """

    def __init__(self, structure, parameters, past, series):
        self.states = list(structure.states)
        self.quantities = [*self.states, *structure.terms]
        given = parameters | {"past": past, "series": series}
        self._scope = _REAL | given
        holder = _Holder(self.states, structure.inputs)
        terms = {name: holder.rewritten(text) for name, text in structure.terms.items()}
        rates = [holder.rewritten(state["rate"]) for state in structure.states.values()]
        self.conditions = {
            name: eval(f"lambda sides: {ast.unparse(holder.condition(_parsed(pulse['when'])))}")
            for name, pulse in structure.pulses.items()
            if "when" in pulse
        }
        lefts, rights = ([switch[side] for switch in holder.switches] for side in (0, 1))
        self.rates = self._function(self._scope, terms, _listed(rates + self.quantities))
        self.operands = self._function(
            self._scope, terms, _listed(map(_listed, (lefts, rights, holder.floors)))
        )
        gaps = _listed(f"{left} - {right}" for left, right in holder.switches)
        self._complex_gaps = self._function(_COMPLEX | given, terms, gaps)
        self.switch_count, self.floor_count = len(holder.switches), len(holder.floors)
        self.lags = sorted({self.value(lag) for lag in holder.lags})
        self.initial = [self.value(state["initial"]) for state in structure.states.values()]
        self.history = [
            self.value(state.get("history", state["initial"])) for state in structure.states.values()
        ]

    def value(self, text, quantities=None):
        """An equation of the parameters and of any given quantities, with no switch held."""
        return float(eval(str(text), self._scope, quantities))

    def drifts(self, t, y, rates, above, floors):
        """How fast each switch's left side gains on its right side, when the states change at `rates`."""
        moved = [
            complex(value, _TINY * rate) for value, rate in zip(y[: len(self.states)], rates, strict=False)
        ]
        return [gap.imag / _TINY for gap in self._complex_gaps(complex(t, _TINY), moved, above, floors)]

    def _function(self, scope, terms, answer):
        lines = [f"return {answer}"]
        for name in reversed(terms):
            if any(name in line for line in lines):
                lines.insert(0, f"{name} = {terms[name]}")
        head = ["def function(t, y, above, floors):", f"{', '.join(self.states)}, = y[:{len(self.states)}]"]
        exec("\n    ".join(head + lines), scope)
        return scope.pop("function")
