"""Taylor's method (Jorba & Zou 2005): the solution's power series, from recurrences on the expressions.

Its last two terms say how long a step can be, so hardly any step is wasted. A function such as `exp` is
called once a step, and the series itself gives the values between steps.
"""

import math
from collections.abc import Callable, Mapping, Sequence

from cafetal.ir.nodes import Node
from cafetal.kernels.clock import Span
from cafetal.kernels.codegen.simd.vectors import (
    ONE_BITS,
    Vector,
    any_of,
    largest,
    rough_log,
    rough_power,
    smallest,
)
from cafetal.kernels.control import least_cut
from cafetal.kernels.formulas import Formulas
from cafetal.kernels.output.traces import onset_defect
from cafetal.kernels.polynomials import Polynomial, first_fall, most_fall, most_travel, slope_at, value_at
from cafetal.kernels.series import Coefficient, TaylorSeries, filled, moving_parts
from cafetal.kernels.steppers.base import Block, States, Step, Stepper
from cafetal.kernels.steppers.chain_series import ChainSeries
from cafetal.kernels.system import ChainRows, Followed, System, in_order

#: The series of these can go smoothly past the end of their range, and on along the wrong branch.
_BRANCHING = ("**", "sqrt", "asin", "acos")
#: At the edge of stability the last term is about half the one before. Otherwise it is far less.
_NEARLY_UNSTABLE = 0.35
_TERM_LENIENCE = 100.0
#: Where most steps end at a stop time and so err far less, the last term but one may be 32 times larger.
_LOW_ORDER_LENIENCE = 5 << 52
_NEGLIGIBLE = -ONE_BITS
#: A chain's steps are cheap, so it counts as stiff only if its stages empty this many times in the run.
_FAST_CHAIN = 1e6
#: How much lower the error floor of a chain's stages is, in a model that magnifies small values.
_DEEPER = 1e-6

#: Gives the values of expressions at the end of the step.
_AtEnd = Callable[[Sequence[Node]], list[Vector]]


def series_roots(system: System) -> list[Node]:
    """All whose series a step needs."""
    of_chains = [part for chain in system.chains for part in (chain.inflow, chain.sign) if part]
    return [*system.rates, *(term.value for term in system.followed), *of_chains]


def operations(system: System) -> int:
    """About how many instructions one step takes."""
    parts = moving_parts(system, series_roots(system))
    products = sum(
        each in system.derivatives or (each.op == "/" and system.degree(each.operands[1]) > 0)
        or (each.op == "*" and all(map(system.degree, each.operands)))
        for each in parts
    )  # fmt: skip
    products += sum(each.op == "past" for each in parts)  # each is shifted
    return system.order * (len(parts) + 2 * len(system.states) + products * system.order // 2)


class Taylor(Stepper):
    adaptive = series = steps_chains = True
    takes_lists = False

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self._chains = [ChainSeries(block, chain, index) for index, chain in enumerate(block.system.chains)]
        stepped = {row for chain in block.system.chains for row in (chain.storage, chain.outflow)}
        #: The states whose own series are judged. Those of a chain follow from its stages'.
        self._rows = [row for row in range(len(block.system.states)) if row not in stepped]
        self._before_the_steps = block.code.bookmark()
        self._weights: dict[tuple[float, tuple[Node, ...]], Vector] = {}

    def _weight(self, number: float, factors: tuple[Node, ...]) -> Vector:
        if (number, factors) not in self._weights:
            with self._before_the_steps():
                constants = map(self.block.task.constant, factors)
                self._weights[number, factors] = math.prod(constants, start=self.block.code.number(number))
        return self._weights[number, factors]

    def begin(self, states: States) -> States:
        return self._with_gains(states, dict(enumerate(states)), self.block.code.truth(True))

    def jump(self, states: States, changes: Mapping[int, Vector], due: Vector) -> States:
        return self._with_gains(super().jump(states, changes, due), changes, due)

    def _with_gains(self, states: States, gains: Mapping[int, Vector], due: Vector) -> States:
        changed = list(states)
        for each in (each for each in self._chains if each.chain.storage in gains):
            each.add(gains[each.chain.storage].where(due, 0.0))
            for row, value in ((each.chain.storage, each.storage()), (each.chain.outflow, each.outflow())):
                changed[row] = value.where(due, states[row])
        return changed

    def restart(self, time: Vector, states: States, fresh: Vector) -> None:
        self._fresh = fresh

    def move_chains(self, step: Step, moved: Vector) -> States:
        after = list(step.after)
        for each in self._chains:
            storage, outflow = each.chain.storage, each.chain.outflow
            after[storage], after[outflow] = each.move_on(step.length, moved, after[storage], after[outflow])
        return after

    def _expand(
        self, here: Formulas, states: States, past: Mapping[Node, Polynomial]
    ) -> tuple[TaylorSeries, list[Polynomial]]:
        code, system, field = self.block.code, self.block.system, self.block.field
        roots = series_roots(system)
        here.compute(roots)
        series, columns = (
            TaylorSeries(system, field, here, roots, past),
            [list[Coefficient]([y]) for y in states],
        )
        for each in self._chains:
            each.begin_step(None if system.pace is None else here.number(system.rates[system.pace]))
        for power in range(system.order):
            outflows = {
                each.chain.outflow: each.next_outflow(series.coefficient(each.chain.inflow, power))
                for each in self._chains
            }
            for row, (column, rate) in enumerate(zip(columns, system.rates, strict=True)):
                column.append(outflows.get(row) or series.integrated(rate, self._weight))
            series.extend(lambda row: columns[row][-1])
        for each in self._chains:
            each.end_series()
        return series, [[code.lanes(each) for each in filled(column)] for column in columns]

    def attempt(self, span: Span, states: States, saves_by: Callable[[Vector], Vector]) -> Step:
        start, stop, length = span
        code, task, system, clock, field, sizes = self.block
        past, room = dict[Node, Polynomial](), code.number(math.inf)
        if field.series_history:
            reads = [each for each in in_order(series_roots(system)) if each.op == "past"]
            past, room = field.series_history.series(reads, start, clock.side(start))
        first_reads = {read: curve[0] for read, curve in past.items()}
        here = field.at(start, clock.side(start), states.__getitem__, known=first_reads)
        series, curves = self._expand(here, states, past)
        terms = {term: series.polynomial(term.value) for term in system.followed}

        allowed = {
            term: sizes.allowed_in_term(term, here.number(term.size))
            for term in terms
            if system.degree(term.value) > 1
        }
        for_terms = allowed and self._longest_for_terms(terms, allowed).at_least(least_cut(task, start))
        stiffness = None
        if not system.mesh:
            length, stiffness = self._own_length(states, curves, smallest([room, for_terms or room]))
            span = _, stop, length = clock.span_to(clock.landing((start + length).at_most(stop)))
        after = [value_at(curve, length) for curve in curves]
        slopes = [slope_at(curve, length) for curve in curves]

        def at_end(roots: Sequence[Node]) -> list[Vector]:
            known = {read: value_at(curve, length) for read, curve in past.items()}
            return field.evaluate(roots, stop, -clock.side(stop), after.__getitem__, known=known)

        if system.mesh:  # the first term that is left out shows in the slope at the end
            misses = zip(at_end(system.rates), slopes, strict=True)
            errors = [
                (rate.as_float() - slope) * (length * (1 / (system.order + 1))) for rate, slope in misses
            ]
            defect = code.integer(_NEGLIGIBLE // 2).broadcast(code.width)
        else:
            errors, defect = [], self._defect(length, states, after, slopes, at_end)
        if allowed:
            defect = defect.at_least(self._term_defect(length, terms, allowed, at_end))
        if system.mesh and for_terms:
            shortfall = (rough_log(length) - rough_log(for_terms)).at_least(-1 << 52).at_most(16 << 52)
            defect = defect.at_least(shortfall * system.order)
        removals = [
            self._falls(series.polynomial(chain.sign), length) for chain in system.chains if chain.sign
        ]
        return Step(
            *span,
            before=states,
            after=after,
            first_slopes=[curve[1] for curve in curves],
            last_slopes=slopes,
            curve=curves.__getitem__,
            errors=errors,
            stiffness=stiffness,
            terms=terms,
            defect=defect,
            past=first_reads,
            removes=any_of(removals) if removals else None,
        )

    def _own_length(
        self, states: States, curves: Sequence[Polynomial], most: Vector
    ) -> tuple[Vector, Callable[[], Vector]]:
        """The longest step that the last two terms allow, and whether it is stability that limits it."""
        task, system, sizes = self.block.task, self.block.system, self.block.sizes
        excess = self._excess([(curves[row], sizes.allowed(row, abs(states[row]))) for row in self._rows])
        for_states = self._longest(excess)
        length = for_states.at_most(most)
        if self._chains:
            stages = [each.excess(self._stage_floor(each.chain)) for each in self._chains]
            length = length.at_most(self._longest([largest(each) for each in zip(*stages, strict=True)]))

        def stiffness() -> Vector:
            unstable = length * rough_power(excess[1] - excess[0], 1.0) > _NEARLY_UNSTABLE
            if system.lags or self._chains:
                unstable &= for_states < 1.5 * length
            for each in self._chains:
                unstable |= each.rate * task.number("end") > _FAST_CHAIN
            return unstable

        return length, stiffness

    def _longest_for_terms(
        self, curves: Mapping[Followed, Polynomial], allowed: Mapping[Followed, Vector]
    ) -> Vector:
        """A term that is undefined here, as on a branch that is not taken, has no say."""
        defined = [
            (
                [each.where(curves[term][0].is_finite(), 0.0) for each in curves[term]],
                limit.where(limit > 0.0, 1.0),
            )
            for term, limit in allowed.items()
        ]
        return self._longest(self._excess(defined))

    def _stage_floor(self, chain: ChainRows) -> Vector:
        """The first trickle out of a chain needs its digits only if something is compared or divided by."""
        floor = self.block.sizes.error_floor(chain.storage)
        return floor * _DEEPER if self.block.system.magnified else floor

    def _falls(self, curve: Polynomial, length: Vector) -> Vector:
        """Whether it goes below 0 by more than its error."""
        code, task = self.block.code, self.block.task
        falls = code.variable(code.lanes(curve[0] < 0.0))
        if len(curve) > 1:
            with code.when(near := curve[0] < most_fall(curve, length), rare=True):
                margin = most_travel(curve, length).fma(task.number("tolerance"), 1e-300)
                place = first_fall(code, curve, length.lift(0.0), length.where(near, 0.0), margin)
                falls.set(place.is_finite())
        return falls.get()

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
        if self.block.system.low_order:
            excess = [excess[0] - _LOW_ORDER_LENIENCE, excess[1]]
        return rough_power(excess[0], -1 / (order - 1)).at_most(rough_power(excess[1], -1 / order))

    def _defect(
        self, length: Vector, before: States, after: States, slopes: States, at_end: _AtEnd
    ) -> Vector:
        """A series can look sound and yet be wrong by the end of its step. Its slope there then shows it.
        Gives the logarithm of the worst such error over that allowed."""
        block = self.block
        code, system, sizes = block.code, block.system, block.sizes
        doubted = code.truth(True) if _can_mislead(system, system.rates) else self._fresh
        worst = code.variable(code.integer(_NEGLIGIBLE // 2).broadcast(code.width))
        with code.when(doubted):
            rates = at_end(system.rates)
            for row in (*self._rows, *(chain.storage for chain in system.chains)):
                error = abs(rates[row].as_float() - slopes[row]) * (length * (0.1 / system.order))
                allowed = sizes.allowed(row, abs(before[row]).at_least(abs(after[row]).at_most(1e300)))
                worst.set(worst.get().at_least(rough_log(abs(error)) - rough_log(allowed)), where=doubted)
        return worst.get()

    def _term_defect(
        self,
        length: Vector,
        curves: Mapping[Followed, Polynomial],
        allowed: Mapping[Followed, Vector],
        at_end: _AtEnd,
    ) -> Vector:
        """The same for the terms that are not linear, from their values."""
        block = self.block
        code, task, system = block.code, block.task, block.system
        roots = [term.value for term in allowed]
        doubted = code.truth(True) if _can_mislead(system, roots) else self._fresh
        worst = code.variable(code.integer(_NEGLIGIBLE // 2).broadcast(code.width))
        with code.when(doubted):
            values = at_end(roots)
            for (term, limit), value in zip(allowed.items(), values, strict=True):
                miss = abs(value.as_float() - value_at(curves[term], length))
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
    fall, as that of exp(t^5) has. Just after a jump, or a lag after one, any series can have such a gap."""
    factors: dict[Node, set[Node]] = {}
    for each in moving_parts(system, roots):
        if each.op in (*_BRANCHING, "past") or (each.op == "/" and system.degree(each.operands[1]) > 1):
            return True
        parts = [factors.get(operand, set()) for operand in each.operands]
        if each.op == "*" and parts[0] & parts[1]:
            return True
        factors[each] = set().union(*parts) if each.op in ("*", "neg") else {each}
    return False
