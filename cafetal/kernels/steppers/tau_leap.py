"""Tau-leaping by Euler-multinomial steps (Bretó, He, Ionides & King 2009), which overdraw no state.

The individuals that leave an element in a step are binomial, and are shared among its ways out by their
rates. Events that take nobody are Poisson. Those that take several are binomial, among as many as the
individuals that are left can make (Tian & Burrage 2004). Nobody moves twice in a step.
"""

from collections.abc import Iterator

from cafetal.kernels.clock import Span
from cafetal.kernels.codegen.simd.functions import expm1, floor
from cafetal.kernels.codegen.simd.variables import KernelVariable
from cafetal.kernels.codegen.simd.vectors import Vector, any_of, smallest
from cafetal.kernels.draws import Draws
from cafetal.kernels.formulas import Formulas
from cafetal.kernels.run_state import RunState
from cafetal.kernels.steppers.base import Block
from cafetal.kernels.steppers.leaping import Leaping
from cafetal.kernels.steppers.reactions import changed_place, reaction_rates
from cafetal.kernels.system import Reaction, RowChange
from cafetal.kernels.task import Ending


def _only_source(reaction: Reaction) -> RowChange | None:
    taken = [each for each in reaction.changes if each.amount < 0]
    return taken[0] if len(taken) == 1 and taken[0].amount == -1 else None


class TauLeap(Leaping):
    reactions = flow_noise = True

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        system = block.system
        #: For each state that individuals leave one by one, the last reaction by which they do.
        self._last_exits = {source.row: each for each in system.reactions if (source := _only_source(each))}
        self._receivers = {
            change.row for each in system.reactions for change in each.changes if change.amount > 0
        }

    def _zeros(self, rows: set[int]) -> dict[int, KernelVariable]:
        code, states = self.block.code, self.block.system.states
        return {row: code.variable(code.lanes(0.0, states[row].length)) for row in sorted(rows)}

    def _elements(self, rates: list[Vector]) -> Iterator[tuple[int, Reaction, Vector, Vector]]:
        """What follows is repeated for each kind of event: its reaction's number, its index and its rate."""
        for number, (reaction, rate) in enumerate(zip(self.block.system.reactions, rates, strict=True)):
            with self.block.code.each_element(reaction.rate.length) as index:
                yield number, reaction, index, rate.at(index).at_least(0.0)

    def leap(self, run: RunState, here: Formulas, span: Span, running: Vector) -> None:
        code, task, system = self.block.code, self.block.task, self.block.system
        rates, _, faulty = reaction_rates(code, system, here)
        draws, length = Draws(code, task, system, span.start), span.length.where(running, 0.0)
        exit_rates, arrivals = self._zeros({*self._last_exits}), self._zeros(self._receivers)
        for _, reaction, index, rate in self._elements(rates):
            if source := _only_source(reaction):
                exit_rates[source.row].element(changed_place(task, source, index)).add(rate)
        leaving, emptied = self._take_leavers(run, exit_rates, draws, length)
        for number, reaction, index, rate in self._elements(rates):
            label = f"flows {number}"
            if source := _only_source(reaction):
                place = changed_place(task, source, index)
                left, rest = leaving[source.row].element(place), exit_rates[source.row].element(place)
                count = left.get()
                if not self._takes_the_rest(reaction, source):
                    chance = (rate / rest.get()).where(rate < rest.get(), (rate > 0.0).as_float())
                    count = draws.at("binomial", label, index, count, chance)
                    left.add(-count)
                    rest.add(-rate)
            elif any(each.amount < 0 for each in reaction.changes):
                count = self._take_several(run, reaction, index, rate * length, draws, label)
            else:
                count = draws.at("poisson", label, index, rate * length)
            for change in (each for each in reaction.changes if each.amount > 0):
                arrivals[change.row].element(changed_place(task, change, index)).add(
                    count * float(change.amount)
                )
        for row, gain in arrivals.items():
            run.states[row].add(gain.get())
        run.end(running & faulty, Ending.BAD_RATE)
        run.end(running & emptied, Ending.NEGATIVE)

    def _takes_the_rest(self, reaction: Reaction, source: RowChange) -> bool:
        is_one_to_one = (
            reaction.rate.length == self.block.system.states[source.row].length and not source.places
        )
        return is_one_to_one and self._last_exits[source.row] is reaction

    def _take_leavers(
        self, run: RunState, exit_rates: dict[int, KernelVariable], draws: Draws, length: Vector
    ) -> tuple[dict[int, KernelVariable], Vector]:
        """How many leave each element; and the members with a flow out of one that has nobody to give."""
        code, system = self.block.code, self.block.system
        leaving, emptied = self._zeros({*exit_rates}), code.variable(code.no_lanes())
        for row, total in exit_rates.items():
            state = system.states[row]
            with code.each_element(state.length) as index:
                count, rate = run.states[row].get(), total.get()
                chance = (-expm1(-rate * length / count)).where(count > 0.0, 0.0)
                leaving[row].set(draws.at("binomial", f"states.{state.name}", index, count, chance))
                run.states[row].add(-leaving[row].get())
                too_few = run.states[row].get() < (state.floor or 0.0)
                emptied.set(emptied.get() | any_of([too_few, (count == 0.0) & (rate > 0.0)]))
        return leaving, emptied.get()

    def _take_several(
        self, run: RunState, reaction: Reaction, index: Vector, mean: Vector, draws: Draws, label: str
    ) -> Vector:
        task = self.block.task
        taken = [
            (run.states[each.row].element(changed_place(task, each, index)), float(-each.amount))
            for each in reaction.changes
            if each.amount < 0
        ]
        most = smallest(floor(state.get() / amount) for state, amount in taken)
        count = draws.at("binomial", label, index, most, (-expm1(-mean / most)).where(most > 0.0, 0.0))
        for state, amount in taken:
            state.add(count * -amount)
        return count
