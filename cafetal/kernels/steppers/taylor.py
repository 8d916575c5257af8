"""Taylor's method (Jorba & Zou 2005): the solution's power series, from recurrences on the expressions.

Its last two terms say how long a step can be, so hardly any step is wasted. A function such as `exp` is
called once a step, and the series itself gives the values between steps.
"""

from collections.abc import Callable, Mapping, Sequence

from cafetal.ir.nodes import Node
from cafetal.kernels.clock import Span
from cafetal.kernels.codegen.simd.vectors import ONE_BITS, Vector, largest, rough_log, rough_power
from cafetal.kernels.control import least_cut
from cafetal.kernels.output.traces import onset_defect
from cafetal.kernels.polynomials import Polynomial, derivative, value_at
from cafetal.kernels.series import Coefficient, TaylorSeries, filled, moving_parts
from cafetal.kernels.steppers.base import States, Step, Stepper
from cafetal.kernels.system import Followed, System

#: The series of these can go smoothly past the end of their range, and on along the wrong branch.
_BRANCHING = ("**", "sqrt", "asin", "acos")
#: At the edge of stability the last term is about half the one before. Otherwise it is far less.
_NEARLY_UNSTABLE = 0.35
_TERM_LENIENCE = 100.0
_NEGLIGIBLE = -ONE_BITS


def operations(system: System) -> int:
    """About how many instructions one step takes."""
    parts = moving_parts(system, [*system.rates, *(term.value for term in system.followed)])
    products = sum(
        each in system.derivatives or (each.op == "/" and system.degree(each.operands[1]) > 0)
        or (each.op == "*" and all(map(system.degree, each.operands)))
        for each in parts
    )  # fmt: skip
    return system.order * (len(parts) + 2 * len(system.states) + products * system.order // 2)


class Taylor(Stepper):
    adaptive = series = True
    takes_lags = takes_lists = False

    def restart(self, time: Vector, states: States, fresh: Vector) -> None:
        self._fresh = fresh

    def attempt(self, span: Span, states: States, saves_by: Callable[[Vector], Vector]) -> Step:
        start, stop, _ = span
        code, task, system, clock, field, sizes = self.block
        here = field.at(start, clock.side(start), states.__getitem__)
        roots = [*system.rates, *(term.value for term in system.followed)]
        here.compute(roots)
        series, columns = TaylorSeries(system, field, here, roots), [list[Coefficient]([y]) for y in states]
        for _ in range(system.order):
            for column, rate in zip(columns, system.rates, strict=True):
                column.append(series.integrated(rate))
            series.extend(lambda row: columns[row][-1])
        curves = [[code.lanes(each) for each in filled(column)] for column in columns]
        terms = {term: series.polynomial(term.value) for term in system.followed}

        excess = self._excess(
            [(curve, sizes.allowed(row, abs(curve[0]))) for row, curve in enumerate(curves)]
        )
        length = self._longest(excess)
        curved = [term for term in terms if system.degree(term.value) > 1]
        allowed = [sizes.allowed_in_term(term, here.number(term.size)) for term in curved]
        if curved:
            # A term that is undefined here, as on a branch that is not taken, has no say.
            defined = [
                (
                    [each.where(terms[term][0].is_finite(), 0.0) for each in terms[term]],
                    limit.where(limit > 0.0, 1.0),
                )
                for term, limit in zip(curved, allowed, strict=True)
            ]
            length = length.at_most(self._longest(self._excess(defined)).at_least(least_cut(task, start)))
        span = _, stop, length = clock.span_to(clock.landing((start + length).at_most(stop)))
        after = [value_at(curve, length) for curve in curves]
        slopes = [value_at(derivative(curve), length) for curve in curves]

        def stiffness() -> Vector:
            return length * rough_power(excess[1] - excess[0], 1.0) > _NEARLY_UNSTABLE

        first_slopes = [curve[1] for curve in curves]
        defect = self._defect(span, states, after, slopes)
        if curved:
            defect = defect.at_least(
                self._term_defect(span, after, terms, dict(zip(curved, allowed, strict=True)))
            )
        return Step(
            *span, states, after, first_slopes, slopes, curves.__getitem__, (), stiffness, terms, defect
        )

    def _excess(self, curves: Sequence[tuple[Polynomial, Vector]]) -> list[Vector]:
        """For the last two powers, the largest logarithm of a coefficient over the error that is allowed."""
        code, order = self.block.code, self.block.system.order
        return [
            largest(
                [
                    rough_log(abs(curve[power])) - rough_log(allowed)
                    for curve, allowed in curves
                    if len(curve) > power
                ]
                or [code.integer(_NEGLIGIBLE).broadcast(code.width)]
            )
            for power in (order - 1, order)
        ]

    def _longest(self, excess: list[Vector]) -> Vector:
        order = self.block.system.order
        return rough_power(excess[0], -1 / (order - 1)).at_most(rough_power(excess[1], -1 / order))

    def _defect(self, span: Span, before: States, after: States, slopes: States) -> Vector:
        """A series can look sound and yet be wrong by the end of its step. Its slope there then shows it.
        Gives the logarithm of the worst such error over that allowed."""
        block = self.block
        code, system, clock, field, sizes = block.code, block.system, block.clock, block.field, block.sizes
        doubted = code.truth(True) if _can_mislead(system, system.rates) else self._fresh
        worst = code.variable(code.integer(_NEGLIGIBLE // 2).broadcast(code.width))
        with code.when(doubted):
            rates = field.evaluate(system.rates, span.stop, -clock.side(span.stop), after.__getitem__)
            for row, (rate, slope) in enumerate(zip(rates, slopes, strict=True)):
                error = abs(rate.as_float() - slope) * (span.length * (0.1 / system.order))
                allowed = sizes.allowed(row, abs(before[row]).at_least(abs(after[row]).at_most(1e300)))
                worst.set(worst.get().at_least(rough_log(abs(error)) - rough_log(allowed)), where=doubted)
        return worst.get()

    def _term_defect(
        self,
        span: Span,
        after: States,
        curves: Mapping[Followed, Polynomial],
        allowed: Mapping[Followed, Vector],
    ) -> Vector:
        """The same for the terms that are not linear, from their values."""
        block = self.block
        code, task, system, clock, field = block.code, block.task, block.system, block.clock, block.field
        roots = [term.value for term in allowed]
        doubted = code.truth(True) if _can_mislead(system, roots) else self._fresh
        worst = code.variable(code.integer(_NEGLIGIBLE // 2).broadcast(code.width))
        with code.when(doubted):
            values = field.evaluate(roots, span.stop, -clock.side(span.stop), after.__getitem__)
            for (term, limit), value in zip(allowed.items(), values, strict=True):
                miss = abs(value.as_float() - value_at(curves[term], span.length))
                lenient = _TERM_LENIENCE * abs(value.as_float()).fma(task.number("tolerance"), limit)
                worst.set(
                    worst.get().at_least(rough_log(miss) - rough_log(lenient)),
                    where=doubted & miss.is_finite(),
                )
                worst.set(
                    worst.get().at_least(onset_defect(curves[term][0], value.as_float())), where=doubted
                )
        return worst.get()


def _can_mislead(system: System, roots: Sequence[Node]) -> bool:
    """Whether a series can pass a root or a steep quotient unawares, or have a gap where its last two terms
    fall, as that of exp(t^5) has. Just after a jump, any series can have such a gap."""
    factors: dict[Node, set[Node]] = {}
    for each in moving_parts(system, roots):
        if each.op in _BRANCHING or (each.op == "/" and system.degree(each.operands[1]) > 1):
            return True
        parts = [factors.get(operand, set()) for operand in each.operands]
        if each.op == "*" and parts[0] & parts[1]:
            return True
        factors[each] = set().union(*parts) if each.op in ("*", "neg") else {each}
    return False
