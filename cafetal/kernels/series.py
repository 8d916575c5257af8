"""Taylor series of expressions, by recurrences that give one more power of time at each turn."""

import collections
from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

from cafetal.ir.nodes import LINEAR_MAPS, Node
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.field import Field
from cafetal.kernels.formulas import Formulas
from cafetal.kernels.polynomials import Polynomial
from cafetal.kernels.system import System, in_order

#: None is a coefficient that is known to be 0.
Coefficient: TypeAlias = Vector | None


class TaylorSeries:
    """`start` has the values at the start of the step, which are the coefficients of power 0. `past` has the
    series of the reads of the past."""

    def __init__(
        self,
        system: System,
        field: Field,
        start: Formulas,
        roots: Iterable[Node],
        past: Mapping[Node, Polynomial] | None = None,
    ) -> None:
        self._system, self._field, self._start, self._past = system, field, start, past or {}
        self._terms: dict[Node, list[Coefficient]] = {each: [] for each in moving_parts(system, roots)}
        self._inverses: dict[Node, Vector] = {}
        self._slopes: dict[tuple[Node, int], Coefficient] = {}
        self._power = 0
        uses = collections.Counter(operand for each in self._terms for operand in each.operands)
        self._shared = {each for each, count in uses.items() if count > 1 and each.op != "neg"}

    def coefficient(self, each: Node, power: int) -> Coefficient:
        if not power:
            return self._start.number(each)
        return self._terms[each][power - 1] if each in self._terms else None

    def integrated(self, rate: Node, weight: Callable[[float, tuple[Node, ...]], Vector]) -> Coefficient:
        """The next coefficient of what has this rate. A term's constant factors and the division by the power
        make one `weight`, which is the same at every step."""
        power = self._power
        if not power:
            return self.coefficient(rate, 0)
        return _dot(
            (weight(sign / (power + 1), tuple(factors)), self.coefficient(core, power))
            for sign, factors, core in self._terms_of(rate)
        )

    def _terms_of(self, each: Node) -> list[tuple[int, list[Node], Node]]:
        """A sum as its moving terms: each one's sign, its constant factors and the rest."""
        if each not in self._terms:
            return []
        if each.op == "*" and each.operands[0].constant:
            inner = self._terms_of(each.operands[1])
            if len(inner) == 1:
                return [(sign, [each.operands[0], *factors], core) for sign, factors, core in inner]
        if each.op in ("+", "-", "neg") and each not in self._shared:
            signs = {"+": (1, 1), "-": (1, -1), "neg": (-1,)}[each.op]
            parts = zip(signs, map(self._terms_of, each.operands), strict=True)
            return [(outer * sign, *rest) for outer, terms in parts for sign, *rest in terms]  # type: ignore[misc]
        return [(1, [], each)]

    def polynomial(self, each: Node) -> Polynomial:
        return filled([self.coefficient(each, power) for power in range(self._power + 1)])

    def extend(self, of_state: Callable[[int], Coefficient]) -> None:
        """Add the next power, given its coefficient for each state."""
        self._power += 1
        for each, terms in self._terms.items():
            terms.append(of_state(self._system.rows[each.label]) if each.op == "state" else self._next(each))

    def _next(self, each: Node) -> Coefficient:
        power, op = self._power, each.op
        if op == "past":
            return self._past[each][power]
        if op in ("t", "input"):
            if power > 1:
                return None
            return self._start.number(each).lift(1.0) if op == "t" else self._field.inputs[each].slope
        newest = [self.coefficient(operand, power) for operand in each.operands]
        if op in (*LINEAR_MAPS, "broadcast"):
            return newest[-1] and self._start.linear_map(each, newest[-1])
        if op == "neg":
            return newest[0] and -newest[0]
        if op in ("+", "-"):
            return self._sum(each, *newest)
        if op == "if":
            first, second = newest[1:]
            if not (either := first or second):
                return None
            return (first or either.lift(0.0)).where(self._start.mask(each.operands[0]), second or 0.0)
        if op == "*":
            return self._product(*each.operands)
        if op == "/":
            return self._quotient(each, newest[0])
        # f(a) has the slope f'(a) a'.
        argument, outer = each.operands[0], self._system.derivatives[each]
        total = _dot(
            (self._slope(argument, inner), self.coefficient(outer, power - inner))
            for inner in _newest_last(1, power)
        )
        return total and total * (1 / power)

    def _sum(self, each: Node, first: Coefficient, second: Coefficient) -> Coefficient:
        minus, product = each.op == "-", each.operands[1]
        if not (first and second):
            return -second if second and minus else first or second
        if product.op == "*" and product.operands[0] not in self._terms:
            factor, moving = product.operands
            scaled = self._start.number(factor)
            return _dot([(-scaled if minus else scaled, self.coefficient(moving, self._power))], first)
        return first - second if minus else first + second

    def _product(self, a: Node, b: Node) -> Coefficient:
        power = self._power

        def pairs(places: Iterable[int]) -> list[tuple[Coefficient, Coefficient]]:
            return [(self.coefficient(a, place), self.coefficient(b, power - place)) for place in places]

        if a is not b:
            return _dot(pairs(_newest_last(0, power)))
        half = _dot(pairs(reversed(range((power + 1) // 2))))
        return _dot(pairs([] if power % 2 else [power // 2]), half and half + half)

    def _quotient(self, each: Node, dividend: Coefficient) -> Coefficient:
        divisor, power = each.operands[1], self._power
        if divisor not in self._inverses:
            self._inverses[divisor] = 1.0 / self._start.number(divisor)
        known = _dot(
            (self.coefficient(divisor, place), self.coefficient(each, power - place))
            for place in _newest_last(1, power)
        )
        rest = dividend - known if dividend and known else dividend or (known and -known)
        return rest and rest * self._inverses[divisor]

    def _slope(self, each: Node, power: int) -> Coefficient:
        if (each, power) not in self._slopes:
            term = self.coefficient(each, power)
            self._slopes[each, power] = term * float(power) if term and power > 1 else term
        return self._slopes[each, power]


def moving_parts(system: System, roots: Iterable[Node]) -> list[Node]:
    """All that changes within a step under `roots` and under their functions' derivatives."""
    wanted = list(roots)
    while True:
        parts = [
            each for each in in_order(wanted, lambda part: not system.degree(part)) if system.degree(each)
        ]
        needed = [system.derivatives[each] for each in parts if each in system.derivatives]
        if not (more := [each for each in needed if each not in wanted]):
            return parts
        wanted += more


def filled(terms: list[Coefficient]) -> Polynomial:
    """Without the zeros at its end, and with numbers for the others."""
    last = max(power for power, term in enumerate(terms) if term)
    zero = terms[last].lift(0.0)  # type: ignore[union-attr]
    return [term or zero for term in terms[: last + 1]]


def _newest_last(first: int, last: int) -> list[int]:
    """The two outer terms of a convolution wait for the latest coefficients, so they are added last."""
    return [*range(first + 1, last), *dict.fromkeys((first, last))]


def _dot(pairs: Iterable[tuple[Coefficient, Coefficient]], total: Coefficient = None) -> Coefficient:
    for a, b in pairs:
        if a and b:
            total = a.fma(b, total) if total else a * b
    return total
