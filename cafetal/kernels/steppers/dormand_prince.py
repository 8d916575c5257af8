"""The Runge-Kutta pair of orders 5 and 4 of Dormand & Prince (1980), with Shampine's (1986) quartic."""

from collections.abc import Callable

from cafetal.kernels.clock import Span
from cafetal.kernels.codegen.simd.vectors import Vector, largest, weighted_sum
from cafetal.kernels.polynomials import Polynomial, hermite, in_time
from cafetal.kernels.steppers.base import RungeKutta, States, Step

TIMES = (1 / 5, 3 / 10, 4 / 5, 8 / 9)  # the last two stages are at the end
STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
QUARTIC = (
    -12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072,
    701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423,
)  # fmt: skip
#: The method is stable while the step times the fastest rate of decay is below 3.3.
_NEARLY_UNSTABLE = 1.5


class DormandPrince(RungeKutta):
    adaptive = True
    coefficients = error_order = 5
    passes = 6
    samples = 6

    def attempt(self, span: Span, states: States, saves_by: Callable[[Vector], Vector]) -> Step:
        start, stop, length = span
        field, side = self.block.field, -self.block.clock.side(stop)
        workspace = self.block.code.workspace
        slopes, trials = [[slope.get() for slope in self.slopes]], []
        for stage, weights in enumerate(STAGES):
            if stage < len(TIMES):
                forcing = field.forcing(length.fma(TIMES[stage], start), side.lift(0.0))
            elif stage == len(TIMES):
                forcing = field.forcing(stop, side.where(length > -2.0 * side, 0.0))
            columns = zip(states, *slopes, strict=True)
            trials.append([weighted_sum(weights, past).fma(length, state) for state, *past in columns])
            if stage == len(STAGES) - 1:
                trials[-1] = workspace.stored(trials[-1])
            slopes.append(field.rates(forcing, trials[-1]))
        after, by_state = trials[-1], list(zip(*slopes, strict=True))
        errors = workspace.stored([length * weighted_sum(ERROR, each) for each in by_state])

        def curve(row: int) -> Polynomial:
            first, last = by_state[row][0], by_state[row][-1]
            y, slope, square, cube = hermite(length, states[row], first, after[row], last)
            bulge = length * weighted_sum(QUARTIC, by_state[row])
            return in_time([y, slope, square + bulge, bulge.fma(-2.0, cube), bulge], length)

        def stiffness() -> Vector:
            """The last two stages are at one time, so their rates differ only as their states do."""
            units = [1.0 / self.block.sizes.allowed(row, abs(y)) for row, y in enumerate(after)]

            def distance(a: States, b: States) -> Vector:
                return largest(abs(x - y) * unit for x, y, unit in zip(a, b, units, strict=True))

            return length * distance(*slopes[-2:]) > _NEARLY_UNSTABLE * distance(*trials[-2:])

        return Step(*span, states, after, slopes[0], slopes[-1], curve, errors, stiffness if states else None)
