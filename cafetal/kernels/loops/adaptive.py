"""Error-controlled steps for large arrays, by Dormand and Prince's pair.

As in the other adaptive kernels, an element keeps its digits down to a *depth*: a share of its largest
size. A member in which digits far below that turn out to matter is ended, to be run with a greater depth.
"""

import functools
import math
from collections.abc import Sequence

from cafetal.kernels.clock import Span
from cafetal.kernels.control import least_cut
from cafetal.kernels.loops.block import Block
from cafetal.kernels.loops.driver import Driver
from cafetal.kernels.loops.instant import Instant
from cafetal.kernels.loops.memory import Row, elements
from cafetal.kernels.loops.samples import Samples
from cafetal.kernels.loops.stages import Stages
from cafetal.kernels.polynomials import integral
from cafetal.kernels.simd.vectors import ONE_BITS, Vector, rough_log, rough_power
from cafetal.kernels.singularities import stopped_at_edge
from cafetal.kernels.sizes import GREATEST_DEPTH, LEAST_DEPTH, SEED, USUAL_DEPTH, shown
from cafetal.kernels.system import Expression, in_order
from cafetal.kernels.system import size as size_of
from cafetal.kernels.task import Ending
from cafetal.kernels.traces import Trace
from cafetal.kernels.troughs import is_deep

_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.9, 4.0, 0.1
#: An element has grown again once it is this many times its trough, if that was as far below its depth.
_REGROWTH = 100.0


class Adaptive(Driver):
    def __init__(self, block: Block) -> None:
        super().__init__(block)
        code = block.code
        self._stages = Stages(block)
        self._scales, self._troughs = block.row_of_states(0.0), block.row_of_states(math.inf)
        smallest = code.variable(code.lanes(math.inf))
        with elements(code, block.states.size) as index:
            size = abs(block.states.get(index))
            smallest.set(smallest.get().at_most(size), where=size > 0.0)
        self._seed = (smallest.get().where(smallest.get().is_finite(), 1.0) * SEED).at_least(1e-300)
        self._samples = Samples(block, self._stages, self._seed)
        self._proposal = code.variable(code.lanes(block.task.number("step") / 64))
        self._fresh = code.variable(code.truth(True).spread(code.width))

    def see_jump(self, mask: Vector) -> None:
        self._fresh.set(self._fresh.get() | mask)
        self._see_states(self.block.states, mask)

    def advance(self) -> Vector:
        block, stages = self.block, self._stages
        code, clock, fresh = block.code, block.clock, self._fresh.get() | self._renew_switches()
        self.record.note_sizes()
        with code.when(fresh):
            stages.restart(fresh)
        span = clock.span_to(clock.landing(clock.now + self._proposal.get()))
        stages.attempt(span)
        creeps = stages.creep(span)
        self._stop_at_edges()
        self._samples.take(span)
        moved = clock.running & self._judge(span)
        stop = self._cut_short(span, moved) if block.system.gaps else span.stop
        arrived, cut = moved & clock.is_break(stop), moved & (stop < span.stop)
        self._summarise(span, stop, moved, fresh | arrived | cut)

        def instant_at(time: Vector) -> Instant:
            states = stages.between(span, time, block.system.saved)
            self._show(states, block.system.saved)
            return Instant(block, states, time, clock.side(time))

        self.saves.save_before(stop, moved, instant_at, still=False)
        clock.move(stop, moved)
        with elements(code, block.states.size) as index:
            stages.slopes[0].set(index, stages.slopes[-1].get(index), where=moved)
        self._see_states(stages.after, moved)
        self._fresh.set((cut | creeps).where(moved, fresh))
        block.end(clock.running & ~(self._proposal.get() > clock.now.fma(2.0**-50, 1e-200)), Ending.LOST)
        return arrived

    def before_results(self) -> None:
        self._show(self.block.states, [*self.block.system.saved, *self.block.system.finals])

    def _show(self, states: Row, terms: Sequence[Expression]) -> None:
        """Of the states that these terms read, set to 0 the elements that may have no right digit."""
        block, system = self.block, self.block.system
        for row in (system.rows[each.label] for each in in_order(terms) if each.op == "state"):
            if system.states[row].feeds_back and not system.states[row].strict:
                values, scales = block.state(row, states), block.state(row, self._scales)
                with elements(block.code, values.size) as index:
                    resolution = self._depth(row, scales.get(index)) * block.task.number("tolerance")
                    begun = scales.get(index) > self._seed
                    values.set(index, shown(values.get(index), resolution.where(begun, 0.0)))

    def _stop_at_edges(self) -> None:
        block = self.block

        def stop(row: int, index: Vector, edges: list[Vector]) -> None:
            before, after = block.state(row).get(index), block.state(row, self._stages.after)
            depth = self._depth(row, block.state(row, self._scales).get(index))
            allowed = (abs(before) + depth) * block.task.number("tolerance")
            for edge in edges:
                after.set(index, stopped_at_edge(before, after.get(index), edge, allowed))

        for row, state in enumerate(block.system.states):
            if state.edges:
                Instant.now(block).each(state.edges, functools.partial(stop, row))

    def _magnifies(self) -> Vector:
        """Whether a term whose relative error shows in a result is deep in a trough."""
        block, code = self.block, self.block.code
        deep = code.variable(code.truth(False).spread(code.width))
        largest = Instant(block, self._scales, block.clock.now, block.clock.side(block.clock.now))

        def compare(row: Row, index: Vector, values: list[Vector]) -> None:
            deep.set(deep.get() | is_deep(values[0], row.get(index)))

        now = Instant.now(block)
        for term in block.system.magnified:
            row = block.workspace.row(size_of(term))
            largest.store([term], [row])
            now.each([term], functools.partial(compare, row))
        return deep.get() & (block.task.number("depth") > GREATEST_DEPTH)

    def _renew_switches(self) -> Vector:
        """Set the values that they keep through this step. Gives the members in which any has changed."""
        block, code = self.block, self.block.code
        changed, now = code.variable(code.truth(False).spread(code.width)), Instant.now(block)

        def renew(row: Row, index: Vector, values: list[Vector]) -> None:
            changed.set(changed.get() | (values[0] != row.get(index)))
            row.set(index, values[0])

        for switch, renewal in block.system.renewals.items():
            now.each([renewal], functools.partial(renew, block.held[switch]))
        return changed.get()

    def _depth(self, row: int, scale: Vector) -> Vector:
        task, state = self.block.task, self.block.system.states[row]
        share = GREATEST_DEPTH if state.strict else task.number("depth") if state.feeds_back else USUAL_DEPTH
        asked = task.number("absolute_tolerance") / task.number("tolerance")
        depth = asked.where(asked > 0.0, scale * share)
        return depth.where(scale > self._seed, self._seed.at_least(asked)).at_least(LEAST_DEPTH)

    def _judge(self, span: Span) -> Vector:
        """Which members' steps stand. Also sets the lengths of the next."""
        block, stages = self.block, self._stages
        code, task = block.code, block.task
        logs = code.variable(code.whole(-ONE_BITS // 2).spread(code.width))
        for row, first in enumerate(block.system.starts[:-1]):
            with elements(code, block.state(row).size) as place:
                index = place + first
                size = abs(block.states.get(index)).at_least(abs(stages.after.get(index)).at_most(1e300))
                allowed = (size + self._depth(row, self._scales.get(index))) * task.number("tolerance")
                error = abs(stages.error(index, span.length))
                logs.set(logs.get().at_least(rough_log(error) - rough_log(allowed)))
        misfit = (
            code.lanes(32.0).where(self._samples.hides_change(span), 0.0).at_least(self._samples.misfit(span))
        )
        may_cut = span.length > least_cut(task, span.start)
        worst = logs.get().at_least(rough_log(misfit.where(may_cut, 0.0)) - ONE_BITS)
        factor = (_SAFETY * rough_power(worst, -1 / 5)).at_least(_MOST_SHRINKING).at_most(_MOST_GROWTH)
        # A step that a break cut short says nothing against a longer one.
        kept = self._proposal.get().where(block.clock.is_break(span.stop) & (factor >= 1.0), 0.0)
        self._proposal.set((span.length * factor).at_least(kept).at_most(task.number("step")))
        return worst <= 0

    def _cut_short(self, span: Span, moved: Vector) -> Vector:
        """End the step where it first passes a threshold, and give that time."""
        code, stages = self.block.code, self._stages
        length = self._samples.first_crossing(span.length, moved)
        stop = self.block.clock.landing((span.start + length) * (1 + 2.0**-51)).at_most(span.stop)
        stop = stop.where(length < span.length, span.stop)
        with code.when(cut := moved & (stop < span.stop), rare=True):
            there = stages.between(span, stop)
            with elements(code, there.size) as index:
                stages.after.set(index, there.get(index), where=cut)
        return stop

    def _summarise(self, span: Span, stop: Vector, moved: Vector, edge: Vector) -> None:
        """`edge` holds the members with a jump at either end of the step."""
        code, length = self.block.code, stop - span.start
        # The shortest step may hold a jump, which its polynomial overshoots.
        smooth = moved & (span.length > least_cut(self.block.task, span.start))
        for term, (columns, peak, total, level) in self.record.watches.items():
            with columns.each() as index:
                curve = self._samples.curve(term, index, span.length)
                trace = Trace.of(length, curve, length, sampled=True)
                last = trace.last.where(stop < span.stop, self._samples.of(term, index)[-1])
                if peak:
                    peak.see(span.start, trace.first, moved)
                    with code.when(moved & edge, rare=True):
                        peak.see_before_jump(stop, last, moved & edge)
                    with code.when(
                        turns := smooth & (trace.first_slope > 0.0) & (trace.last_slope <= 0.0), rare=True
                    ):
                        peak.put_by(span.start, length, trace, turns)
                if total:
                    total.add(integral(curve, length), where=moved)
                if level:
                    level.see(span.start, trace.first, moved)
                    level.take_step(span.start, length, curve, moved)
                    level.see(stop, last, moved)

    def _see_states(self, new: Row, mask: Vector) -> None:
        """Take these as the present states, and note their sizes, troughs and dips below a minimum."""
        block, code = self.block, self.block.code
        regrown, largest = code.variable(code.truth(False).spread(code.width)), code.variable(code.lanes(0.0))
        sunk = code.variable(code.truth(False).spread(code.width))
        noise = block.task.number("tolerance") / USUAL_DEPTH
        for row, state in enumerate(block.system.states):
            with elements(code, block.state(row).size) as place:
                index = place + block.system.starts[row]
                old = block.states.get(index)
                value = new.get(index).where(mask, old)
                size, scale = abs(value), self._scales.get(index).at_least(abs(value))
                block.states.set(index, value)
                self._scales.set(index, scale)
                largest.set(size.at_least(largest.get()))
                if state.feeds_back:
                    depth, trough, both = (
                        self._depth(row, scale),
                        self._troughs.get(index),
                        size.at_least(abs(old)),
                    )
                    deep = mask & (both * _REGROWTH < depth) & (both > 0.0) & (scale > self._seed)
                    sunk.set(sunk.get() | deep)
                    self._troughs.set(index, trough.at_most(both), where=deep)
                    regrown.set(regrown.get() | (size > (trough * _REGROWTH).at_least(depth * noise)))
                if state.floor is not None:
                    with code.when(value < state.floor, rare=True):
                        borrowed = scale.at_least(self._seed * (USUAL_DEPTH / SEED))
                        self.deficit.set(self.deficit.get().at_least((state.floor - value) / borrowed))
        if block.system.magnified:
            with code.when(sunk.get()):
                regrown.set(regrown.get() | (sunk.get() & self._magnifies()))
        block.end(~(largest.get() < 1e300), Ending.LOST)
        block.end(regrown.get(), Ending.REGROWN)
