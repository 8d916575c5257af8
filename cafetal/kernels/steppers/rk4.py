"""The classical method of Kutta (1901) with a fixed step, and an estimate of the error of its whole run."""

from collections.abc import Callable

from cafetal.kernels.clock import Span
from cafetal.kernels.codegen.simd.vectors import ONE_BITS, Vector, largest, rough_log
from cafetal.kernels.polynomials import Polynomial, hermite, in_time
from cafetal.kernels.sizes import USUAL_ERROR_FLOOR
from cafetal.kernels.steppers.base import Block, RungeKutta, States, Step

#: Simpson's rule errs by about bend^2 / (180 travel). The history's cubics add several times that.
_BEND_WEIGHT = 1 / 30
#: A small state that grows by more than this in one stretch has only just begun, and has no size yet.
_ONSET = 100.0
_TINY = 1e-300


class Rk4(RungeKutta):
    """With the rates at the step's end in place of k4 the method has third order, so the difference
    measures the error. That is blind to what comes from outside the states, but the rates' bend is not."""

    suits_even_mesh = True
    passes = 4
    samples = 4
    stretch = 16

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        code, system = block.code, block.system
        zeros = [code.lanes(0.0, state.length) for state in system.states]
        self._rows = [row for row, state in enumerate(system.states) if state.checked]
        # A state with a constant rate is a clock, and so as good as time itself.
        forced = any(map(system.degree, block.field.forcing_terms)) or not all(
            "state" in rate.uses for rate in system.rates
        )
        self._recent = {row: code.variable(zeros[row]) for row in self._rows}
        self._bends = {row: code.cell(zeros[row]) for row in self._rows if forced or system.few_steps}
        self._travels = {row: code.cell(zeros[row]) for row in self._bends}
        self._totals = {row: code.cell(zeros[row]) for row in self._rows}
        self._last_sizes = {row: code.cell(zeros[row]) for row in self._rows}
        self._last_scales = {row: code.cell(zeros[row]) for row in self._rows}
        self._compounded = code.cell(code.lanes(0.0))

    def attempt(self, span: Span, states: States, saves_by: Callable[[Vector], Vector]) -> Step:
        start, stop, length = span
        field, side = self.block.field, -self.block.clock.side(stop)

        def ahead(slopes: States, time: Vector) -> States:
            return [slope.fma(time, state) for slope, state in zip(slopes, states, strict=True)]

        k1, half = [slope.get() for slope in self.slopes], 0.5 * length
        midway = field.stage_forcing(0.5, start + half, side.where(length > -4.0 * side, 0.0))
        k2 = field.rates(midway, ahead(k1, half))
        k3 = field.rates(midway, ahead(k2, half))
        at_end = field.stage_forcing(1.0, stop, side.where(length > -2.0 * side, 0.0))
        k4 = field.rates(at_end, ahead(k3, length))
        middles = [b + c for b, c in zip(k2, k3, strict=True)]
        # k4 comes last, so all else is summed while it is awaited.
        sixth = length * (1 / 6)
        most = ahead([middle.fma(2.0, first) for first, middle in zip(k1, middles, strict=True)], sixth)
        after = self.block.code.workspace.stored(
            [last.fma(sixth, rest) for last, rest in zip(k4, most, strict=True)]
        )
        k5 = field.rates(at_end, after)
        self._differences = {row: (k4[row] - k5[row], k1[row] + k4[row] - middles[row]) for row in self._rows}

        def curve(row: int) -> Polynomial:
            return in_time(hermite(length, states[row], k1[row], after[row], k5[row]), length)

        return Step(*span, states, after, k1, k5, curve)

    def accept(self, step: Step, moved: Vector) -> None:
        for row, (difference, bend) in self._differences.items():
            self._recent[row].set(abs(difference).fma(step.length, self._recent[row].get()), where=moved)
            if row in self._bends:
                self._bends[row].set(abs(bend).fma(step.length, self._bends[row].get()), where=moved)
                self._travels[row].add(abs(step.after[row] - step.before[row]), where=moved)

    def review(self, states: States) -> None:
        """Judge the last stretch against the sizes at that time, so that no later runaway can excuse it."""
        logs = []
        small = USUAL_ERROR_FLOOR * largest(
            [self.block.code.lanes(0.0), *(each.get() for each in self._last_scales.values())]
        )
        for row in self._rows:
            error, scale = self._recent[row].get() * (1 / 6), self.block.sizes.scale(row)
            size, last_scale = (
                scale.fma(USUAL_ERROR_FLOOR, abs(states[row]) + _TINY),
                self._last_scales[row].get(),
            )
            then = (rough_log(size) >> 1) + (
                rough_log(self._last_sizes[row].get()) >> 1
            )  # their geometric mean
            begins = (last_scale <= small) & (scale >= _ONSET * last_scale)
            excess = rough_log(error * (1 / self.stretch)) - then
            logs.append(largest([excess.where((error > 0.0) & ~begins, -ONE_BITS)]))
            self._totals[row].add(error)
            self._recent[row].set(0.0)
            self._last_sizes[row].set(size)
            self._last_scales[row].set(scale)
        if logs:
            # A step's true error has one order more than this measure e of it, and is about 2 e^(5/4).
            worst = largest(logs).at_most(0)
            each_step = (worst + worst.signed_shift(2) + ONE_BITS).from_bits()
            self._compounded.add(each_step * (2.0 * self.stretch), where=worst > -ONE_BITS // 2)

    def run_error(self) -> Vector:
        errors = [self._compounded.get()]
        for row in self._rows:
            error = self._totals[row].get()
            if row in self._bends:
                bend = self._bends[row].get()
                error = (_BEND_WEIGHT * bend).fma(
                    bend / self._travels[row].get().at_least(bend + _TINY), error
                )
            errors.append(error / (self.block.sizes.scale(row) + _TINY))
        return largest(errors)
