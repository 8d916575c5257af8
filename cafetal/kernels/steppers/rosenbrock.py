"""Rodas5P of Steinebach (2023): a Rosenbrock method of order 5, for stiff equations.

Each stage solves linear equations with the Jacobian, so fast decay does not limit the step.
"""

from collections.abc import Callable

from cafetal.kernels.clock import Span
from cafetal.kernels.codegen.simd.functions import sqrt
from cafetal.kernels.codegen.simd.vectors import Vector, weighted_sum
from cafetal.kernels.polynomials import Polynomial, in_time, slope_at, value_at
from cafetal.kernels.steppers.base import States, Step, Stepper
from cafetal.kernels.steppers.linear import LinearSystem
from cafetal.kernels.steppers.sparse import SparseSystem

_GAMMA = 0.21193756319429014
#: Of the stages after the first. The last three are at the end.
_TIMES = (0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664)
#: The weights of the rates' change with time itself.
_DRIFTS = (_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069)
#: Each of the last two stages starts where the one before it ends.
_STAGES = (
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946),
)
_COUPLINGS = (
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627),
)  # fmt: skip
#: At the fraction x of a step, the solution is above its chord by x (1 - x) times a parabola with these.
_BULGES = (
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)  # fmt: skip
#: The quartic between steps may be this much less accurate than their ends.
_QUARTIC_LENIENCE = 10.0
#: It is tried at this fraction of the step. At the middle its error can be 0 by symmetry.
_PROBE = 0.25


class Rosenbrock(Stepper):
    adaptive = implicit = True
    coefficients = error_order = 5
    passes = 6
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

        moves, trial, stored = [solved(first, 0)], states, self.block.code.workspace.stored
        for stage, couplings in enumerate(_COUPLINGS):
            if stage < len(_TIMES):
                forcing = field.forcing(length.fma(_TIMES[stage], start), no_side)
            elif stage == len(_TIMES):
                forcing = field.forcing(stop, (-side).where(length > 2.0 * side, 0.0))
            by_state = list(zip(*moves, strict=True))
            if stage < len(_STAGES):
                gains = [weighted_sum(_STAGES[stage], past) for past in by_state]
                trial = stored([y + gain for y, gain in zip(states, gains, strict=True)])
            else:
                trial = stored([y + move for y, move in zip(trial, moves[-1], strict=True)])
            rates = zip(field.rates(forcing, trial), by_state, strict=True)
            moves.append(
                solved([weighted_sum(couplings, past).fma(inverse, f) for f, past in rates], stage + 1)
            )
        after = stored([y + move for y, move in zip(trial, moves[-1], strict=True)])
        quartics = []
        for y, end, past in zip(states, after, zip(*moves, strict=True), strict=True):
            a, b, c = stored([weighted_sum(weights, past) for weights in _BULGES])
            quartics.append([y, end - y + a, b - a, c - b, -c])

        # A fast state that follows slow ones can be right at a step's ends and wrong between them.
        place = length.lift(_PROBE)
        between = [value_at(quartic, place) for quartic in quartics]
        slopes = [slope_at(quartic, place) * inverse for quartic in quartics]
        rates_between = field.rates(field.forcing(length.fma(_PROBE, start), no_side), between)
        misses = matrix.solve([rate - slope for rate, slope in zip(rates_between, slopes, strict=True)])
        errors = [
            abs(miss).fma(1 / _QUARTIC_LENIENCE, abs(move))
            for miss, move in zip(misses, moves[-1], strict=True)
        ]

        def curve(row: int) -> Polynomial:
            return in_time(quartics[row], length)

        last = [slope_at(quartic, length.lift(1.0)) * inverse for quartic in quartics]
        return Step(*span, states, after, first, last, curve, errors)

    def _matrix(
        self, start: Vector, side: Vector, states: States, inverse: Vector
    ) -> LinearSystem | SparseSystem:
        """1 / (gamma h) less the Jacobian. An infinite slope, as of a root at 0, is left out."""
        code, system, field = self.block.code, self.block.system, self.block.field
        if system.elimination:
            here = field.at(start, side, states.__getitem__)
            return SparseSystem(code, system, inverse * (1 / _GAMMA), here.number)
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
