"""Follow terms through a step, as polynomials: for summaries, for switches, and for guards."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import ONE_BITS, Vector, largest, rough_log, weighted_sum
from cafetal.kernels.polynomials import Polynomial, in_time, slope_at, value_at
from cafetal.kernels.series import TaylorSeries
from cafetal.kernels.steppers.base import Block, States, Step
from cafetal.kernels.system import Followed

#: A sampled term's last Chebyshev coefficient overstates its error by at least this much.
_DEFECT_LENIENCE = 10.0
MOST_SAMPLES = 6


@dataclass(frozen=True)
class Trace:
    size: Vector
    first: Vector
    last: Vector
    first_slope: Vector
    last_slope: Vector
    curve: Callable[[], Polynomial]  # its code is written at each call
    sampled: bool = False

    @classmethod
    def of(cls, size: Vector, curve: Polynomial, length: Vector, sampled: bool = False) -> "Trace":
        first_slope = curve[1] if len(curve) > 1 else length.lift(0.0)
        ends = curve[0], value_at(curve, length), first_slope, slope_at(curve, length)
        return cls(size, *ends, lambda: curve, sampled)

    def cut(self, length: Vector, mask: Vector) -> "Trace":
        shorter = Trace.of(self.size, self.curve(), length)
        last, slope = shorter.last.where(mask, self.last), shorter.last_slope.where(mask, self.last_slope)
        return dataclasses.replace(self, last=last, last_slope=slope)

    @contextlib.contextmanager
    def each_element(self, code: Code, length: int) -> Iterator["Trace"]:
        """Repeat what follows for the trace of each element, if the term is a list."""
        if not length:
            yield self
            return
        curve, ends = self.curve(), (self.size, self.first, self.last, self.first_slope, self.last_slope)
        with code.each_element(length) as index:
            size, first, last, first_slope, last_slope = (code.lanes(each.at(index)) for each in ends)
            yield Trace(
                size,
                first,
                last,
                first_slope,
                last_slope,
                lambda: [code.lanes(each.at(index)) for each in curve],
                self.sampled,
            )


Traces = dict[Followed, Trace]


def follow(block: Block, step: Step, samples: int) -> tuple[Traces, Vector | None]:
    """Each followed term's trace, and the logarithm of the sampled ones' error over what is allowed."""
    system, clock, field, sizes = block.system, block.clock, block.field, block.sizes
    start = field.at(step.start, clock.side(step.start), step.before.__getitem__, known=step.past)
    curved = [term for term in system.followed if system.degree(term.value) > 1]
    traces, defect = {}, step.defect
    if step.terms is not None:
        traces = {
            term: Trace.of(start.number(term.size), curve, step.length) for term, curve in step.terms.items()
        }
    else:
        traces = {term: _linear(block, step, term) for term in system.followed if term not in curved}
        # To read the past costs most, and the history is no better than the stepper's own polynomials.
        counts = {
            term: samples if "past" in term.value.uses or samples == 2 else MOST_SAMPLES for term in curved
        }
        for count in sorted(set(counts.values())):
            sampled, error = _sampled(block, step, [term for term in curved if counts[term] == count], count)
            traces, defect = traces | sampled, defect.at_least(error) if defect else error
    for term in curved:
        sizes.see_term(term, traces[term].size)
    return traces, defect


def _linear(block: Block, step: Step, term: Followed) -> Trace:
    """A term that is linear in the states is the same sum of their polynomials."""
    system, clock, field = block.system, block.clock, block.field

    def expanded(time: Vector, states: States, of_state: Callable[[int], Polynomial]) -> Polynomial:
        here = field.at(time, clock.side(time), states.__getitem__)
        series, curves = TaylorSeries(system, field, here, [term.value]), {}

        def coefficient(row: int, power: int) -> Vector | None:
            if row not in curves:
                curves[row] = of_state(row)
            return curves[row][power] if power < len(curves[row]) else None

        power = 0
        while power < max(map(len, curves.values()), default=2) - 1:
            power += 1
            series.extend(lambda row, power=power: coefficient(row, power))  # type: ignore[misc]
        return series.polynomial(term.value)

    def at_end(time: Vector, states: States, slopes: States) -> Polynomial:
        return [*expanded(time, states, lambda row: [states[row], slopes[row]]), time.lift(0.0)]

    size = field.at(step.start, clock.side(step.start), step.before.__getitem__).number(term.size)
    first, last = (
        at_end(step.start, step.before, step.first_slopes),
        at_end(step.stop, step.after, step.last_slopes),
    )
    return Trace(
        size, first[0], last[0], first[1], last[1], lambda: expanded(step.start, step.before, step.curve)
    )


def sample_places(samples: int) -> list[float]:
    """Chebyshev's points as fractions of a step, without the one at its start."""
    return [(1 - math.cos(math.pi * index / (samples - 1))) / 2 for index in range(1, samples)]


def through(values: list[Vector]) -> Polynomial:
    """The polynomial, in the fraction of a step, through values at its start and at the sample places."""
    fit = np.linalg.inv(np.array(sample_places(len(values)))[:, None] ** np.arange(1, len(values))).tolist()
    rises = [each - values[0] for each in values[1:]]
    return [values[0], *(weighted_sum(weights, rises) for weights in fit)]


def defect_of(fractions: Polynomial) -> Vector:
    """The error of such a polynomial."""
    return abs(fractions[-1]) * (2.0 ** (3 - 2 * len(fractions)) / _DEFECT_LENIENCE)


def onset_defect(first: Vector, last: Vector) -> Vector:
    """A term cannot be followed through a step in which it comes to be defined, so that must be a short one.
    Gives the logarithm of an error over what is allowed."""
    return rough_log(first.lift(1e3).where(last.is_finite() & ~first.is_finite(), 1e-100)) - ONE_BITS


def _sampled(block: Block, step: Step, terms: list[Followed], samples: int) -> tuple[Traces, Vector]:
    """The polynomials through samples at Chebyshev's points."""
    code, system, clock, field, sizes = block.code, block.system, block.clock, block.field, block.sizes
    places = sample_places(samples)
    roots, length, side = [part for term in terms for part in term], step.length, clock.side(step.stop)

    def sample(place: float) -> list[Vector]:
        gone = length * place
        if place == 0.0:
            values = field.evaluate(roots, step.start, side, step.before.__getitem__)
        elif place == 1.0:
            values = field.evaluate(
                roots, step.stop, (-side).where(length > 2.0 * side, 0.0), step.after.__getitem__
            )
        else:
            values = field.evaluate(
                roots, step.start + gone, side.lift(0.0), lambda row: value_at(step.curve(row), gone)
            )
        return [each.as_float() for each in values]

    first, *later = (sample(place) for place in (0.0, *places))
    traces, logs = {}, [code.integer(-ONE_BITS // 2).broadcast(code.width)]
    for index, term in enumerate(terms):
        value, size = first[2 * index], first[2 * index + 1]
        fractions = through([each[2 * index] for each in (first, *later)])
        trace = Trace.of(size, in_time(fractions, length), length, sampled=True)
        traces[term] = dataclasses.replace(trace, last=later[-1][2 * index])
        error = defect_of(fractions)
        allowed = sizes.allowed_in_term(term, size.at_least(later[-1][2 * index + 1].at_most(1e300)))
        # A term that is undefined here, as on a branch that is not taken, has no say.
        logs.append((rough_log(error) - rough_log(allowed)).where(value.is_finite(), logs[0]))
        if system.adaptive:
            logs.append(onset_defect(value, later[-1][2 * index]))
    return traces, largest(logs)
