"""RODAS of Hairer & Wanner (1996): a Rosenbrock method of order 4, for stiff equations.

Each stage solves linear equations with the Jacobian, so fast decay does not limit the step.
"""

from collections.abc import Callable

from cafetal.kernels.clock import Span
from cafetal.kernels.codegen.simd.functions import sqrt
from cafetal.kernels.codegen.simd.vectors import Vector, weighted_sum
from cafetal.kernels.polynomials import Polynomial, derivative, in_time, value_at
from cafetal.kernels.steppers.base import States, Step, Stepper
from cafetal.kernels.steppers.linear import LinearSystem
from cafetal.kernels.steppers.sparse import SparseSystem

_GAMMA = 0.25
_TIMES = (0.386, 0.21, 0.63)  # of the stages after the first; the last two are at the end
_DRIFTS = (0.25, -0.1043, 0.1035, -0.0362)  # the weights of the rates' change with time itself
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_STAGES = (
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1.0),
)
_COUPLINGS = (
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
_BULGE = (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662)
_SKEW = (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872)
#: The cubic between steps may be this much less accurate than their ends.
_CUBIC_LENIENCE = 30.0
#: It is tried at this fraction of the step. At the middle its error can be 0 by symmetry.
_PROBE = 0.25


class Rosenbrock(Stepper):
    adaptive = implicit = True
    error_order = 4
    passes = 5
    samples = 6

    def attempt(self, span: Span, states: States, saves_by: Callable[[Vector], Vector]) -> Step:
        start, stop, length = span
        field, side = self.block.field, self.block.clock.side(stop)
        inverse, no_side = 1.0 / length, side.lift(0.0)
        first = field.rates(field.forcing(start, side), states)
        matrix, drifts = (
            self._matrix(start, side, states, inverse),
            self._drifts(start, length, states, first),
        )

        def solved(right: States, stage: int) -> States:
            if drifts and stage < len(_DRIFTS):
                right = [
                    drift.fma(length * _DRIFTS[stage], y) for drift, y in zip(drifts, right, strict=True)
                ]
            return matrix.solve(right)

        moves = [solved(first, 0)]
        for stage, (weights, couplings) in enumerate(zip(_STAGES, _COUPLINGS, strict=True)):
            if stage < len(_TIMES):
                forcing = field.forcing(length.fma(_TIMES[stage], start), no_side)
            elif stage == len(_TIMES):
                forcing = field.forcing(stop, (-side).where(length > 2.0 * side, 0.0))
            by_state = list(zip(*moves, strict=True))
            trial = [y + weighted_sum(weights, past) for y, past in zip(states, by_state, strict=True)]
            rates = zip(field.rates(forcing, trial), by_state, strict=True)
            moves.append(
                solved([weighted_sum(couplings, past).fma(inverse, f) for f, past in rates], stage + 1)
            )
        after = self.block.code.workspace.stored([y + move for y, move in zip(trial, moves[-1], strict=True)])
        rises = [b - a for a, b in zip(states, after, strict=True)]
        bulges, skews = ([weighted_sum(weights, past) for past in by_state] for weights in (_BULGE, _SKEW))
        cubics = [
            [y, rise + bulge, skew - bulge, -skew]
            for y, rise, bulge, skew in zip(states, rises, bulges, skews, strict=True)
        ]

        # A fast state that follows slow ones can be right at a step's ends and wrong between them.
        place = length.lift(_PROBE)
        between = [value_at(cubic, place) for cubic in cubics]
        slopes = [value_at(derivative(cubic), place) * inverse for cubic in cubics]
        rates_between = field.rates(field.forcing(length.fma(_PROBE, start), no_side), between)
        misses = matrix.solve([rate - slope for rate, slope in zip(rates_between, slopes, strict=True)])
        errors = [
            abs(miss).fma(1 / _CUBIC_LENIENCE, abs(move))
            for miss, move in zip(misses, moves[-1], strict=True)
        ]

        def curve(row: int) -> Polynomial:
            return in_time(cubics[row], length)

        last = [value_at(derivative(cubic), length.lift(1.0)) * inverse for cubic in cubics]
        return Step(*span, states, after, first, last, curve, errors)

    def _matrix(
        self, start: Vector, side: Vector, states: States, inverse: Vector
    ) -> LinearSystem | SparseSystem:
        """1 / (gamma h) less the Jacobian. An infinite slope, as of a root at 0, is left out."""
        code, system, field = self.block.code, self.block.system, self.block.field
        if system.elimination:
            here = field.at(start, side, states.__getitem__)
            slopes = [here.number(each.values) for each in system.elimination.blocks]
            finite = [slope.where(slope.is_finite(), 0.0) for slope in slopes]
            return SparseSystem(code, system, inverse * (1 / _GAMMA), finite)
        values = field.evaluate(list(system.jacobian.values()), start, side, states.__getitem__)
        slopes = [each.as_float() for each in values]
        entries = {
            at: (-slope).where(slope.is_finite(), 0.0)
            for at, slope in zip(system.jacobian, slopes, strict=True)
        }
        for row in range(len(states)):
            entries[row, row] = inverse.fma(1 / _GAMMA, entries.get((row, row), 0.0))
        return LinearSystem(code, len(states), entries)

    def _drifts(self, start: Vector, length: Vector, states: States, rates: States) -> States:
        """How fast the rates change with time itself, by a difference: the past has no exact slope."""
        system, clock, field = self.block.system, self.block.clock, self.block.field
        if not any(map(system.degree, field.forcing_terms)):
            return ()
        later = start + sqrt(2.0**-52 * (start + length) * length).at_most(0.5 * length)
        moved = field.rates(field.forcing(later, clock.side(later)), states)
        inverse = (1.0 / (later - start)).where(later > start, 0.0)
        return [(b - a) * inverse for a, b in zip(rates, moved, strict=True)]
