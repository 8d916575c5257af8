"""The one loop of every kernel. It owns the stop times, the pulses and the results. A stepper does the rest.

A member's result depends on that member alone: each tries one step at each turn of the loop until it is
done, and a lane changes only under its own mask.
"""

from cafetal.kernels.clock import Clock
from cafetal.kernels.codegen.simd.arrays import Array
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import INT64, Vector, any_of
from cafetal.kernels.control import all_finite
from cafetal.kernels.events.pulses import Pulses
from cafetal.kernels.events.switches import Switches
from cafetal.kernels.events.troughs import Troughs
from cafetal.kernels.field import Field
from cafetal.kernels.run_state import RunState
from cafetal.kernels.sizes import Sizes, shown
from cafetal.kernels.snapshots import Snapshots
from cafetal.kernels.steppers.base import Block, States
from cafetal.kernels.steppers.jumping import JumpStepper
from cafetal.kernels.stepping import Stepping
from cafetal.kernels.system import System, in_order
from cafetal.kernels.task import Ending, Task, integer, result_rows, stop_is_asked


def write_kernel(code: Code, system: System) -> None:
    with code.count(integer(code, "lanes"), stride=code.width) as first, code.when(~stop_is_asked(code)):
        driver = _Driver(code, system, first)
        driver.run()
        snapshot_rows = driver.snapshots.finish() if driver.snapshots else (0, 0)
    # Only the finished code knows how much room it needs. A call with no lanes asks for that.
    with code.when(integer(code, "lanes") == 0):
        for place, size in enumerate((code.workspace.size, *snapshot_rows)):
            Array(code.builder, integer(code, "results").value, INT64).store(place, code.integer(size))


class _Driver:
    """Writes the code for one block of members."""

    def __init__(self, code: Code, system: System, first: Vector) -> None:
        task = Task(code, system, first)
        fixed = list(code.cells)
        clock = Clock(code, task, system, first)
        initial = [code.lanes(task.constant(state.initial), state.length) for state in system.states]
        field, earlier = Field(code, task, system, clock), len(code.cells)
        sizes = Sizes(code, task, system, initial)
        fixed += code.cells[earlier:] if system.jumps else []  # which judge no errors
        self._block = block = Block(code, task, system, clock, field, sizes)
        self._stepper = stepper = system.stepper(block)
        self._run = run = RunState(block, stepper.begin(initial))
        self._troughs, self._switches = Troughs(block), Switches(block)
        self._pulses = Pulses(block, stepper, run.states, self)
        self._stepping = (
            None if system.jumps else Stepping(block, stepper, run, self._switches, self._troughs)
        )
        if field.varying_history:
            field.varying_history.open(clock.now, run.present())
        self.snapshots = Snapshots(block, run, first, fixed) if system.pauses else None

    def run(self) -> None:
        code, system, clock = self._block.code, self._block.system, self._block.clock
        run, stepper, snapshots = self._run, self._stepper, self.snapshots
        with code.loop() as go_on:
            if snapshots:
                snapshots.wake()
            if snapshots and not system.filters:
                snapshots.leave()
            with code.when(run.arrived.get(), rare=not (system.inputs or (system.jumps and clock.shared))):
                self._cross_stop_time(run.arrived.get())
            if self._pulses.watched:
                self._trigger()
            if snapshots and system.filters:
                snapshots.leave()
            with code.when(
                ((run.turns.get() & (stepper.stretch - 1)) == 0) | ~clock.running.anywhere(), rare=True
            ):
                self._review()
            go_on(clock.running | snapshots.waiting if snapshots else clock.running)
            if self._stepping:
                self._stepping.advance()
            elif isinstance(stepper, JumpStepper):
                run.arrived.set(stepper.advance(run))
                run.turns.add(1)
        with code.when(~self._block.task.number("until").is_finite() if snapshots else code.truth(True)):
            self._write_results()

    def _write_results(self) -> None:
        block = self._block
        code, task, system, sizes = block.code, block.task, block.system, block.sizes
        run = self._run
        states = [shown(state, sizes.resolution(row)) for row, state in enumerate(run.present())]
        saved_well, summaries = run.saves.finish(states), run.summaries.finish(states)
        always_defined = len(system.finals) + 2 * len(system.peaks) + len(system.means)
        run.end(~(saved_well & all_finite(summaries[:always_defined], code.lanes(0.0))), Ending.NONFINITE)
        health = [run.ending.get(), (self._stepping or self._stepper).run_error(), sizes.deficit()]
        unwanted = (1 - task.integer("wants_sizes")) * result_rows(system)["sizes"]
        task.write_results([*health, *summaries, *self._pulses.results(), *run.summaries.sizes], unwanted)

    def _complete(self, mask: Vector | None = None) -> None:
        if self._block.system.chains:
            self._run.set_states(self._stepper.complete(self._run.present()), mask)

    def _cross_stop_time(self, arrived: Vector) -> None:
        block = self._block
        system, clock, field, sizes = block.system, block.clock, block.field, block.sizes
        now, slack, present = clock.now, clock.slack(clock.now), self._run.present
        self._complete(arrived)
        if system.pulses:
            sizes.see(present(), closely=True, mask=arrived)
            plain = [change for pulse in system.pulses for _, change in pulse.changes if not pulse.condition]
            for read in in_order(plain):
                if read in field.inputs:
                    field.inputs[read].move_to(now - slack, arrived)
            self._pulses.apply(arrived, conditional=False)
        for reader in field.inputs.values():
            reader.move_to(now + slack, arrived)
        if field.varying_history and system.delays:
            field.varying_history.see_roughness(system.delays.stop_propagations, arrived)
            field.varying_history.open(now, present())
        if any(pulse.time and pulse.condition for pulse in system.pulses):
            self._renew_sliding(arrived)
            self._pulses.apply(arrived, conditional=True)
        clock.pass_stop_times(arrived)
        self._go_on_from_jump(arrived)

    def _trigger(self) -> None:
        code = self._block.code
        self._complete()
        self._renew_sliding(code.truth(True))
        fired, endless = self._pulses.trigger()
        self._run.end(endless, Ending.CHATTER)
        with code.when(fired):
            self._go_on_from_jump(fired)
            self._run.see_change(fired)

    def _go_on_from_jump(self, mask: Vector) -> None:
        self._block.sizes.see(self._run.present(), closely=True, mask=mask)
        self._switches.settle(self._block.clock.now, self._run.present(), mask)
        if isinstance(self._stepper, JumpStepper):
            self._stepper.require_in_range(self._run)

    def _renew_sliding(self, mask: Vector) -> None:
        """A pulse asks whether a state is held on a threshold now, not whether it was in the last step."""
        if self._block.system.projection:
            self._run.see_change(self._switches.settle(self._block.clock.now, self._run.present(), mask))

    def see_cause(self, due: Vector) -> None:
        """The values that set a pulse off count in peaks and first times, however briefly they last."""
        self._block.sizes.see(self._run.present(), closely=True, mask=due)
        self._run.summaries.see_instant(self._run.present(), due)

    def see_jump(self, before: States, after: States) -> None:
        system, clock, field = self._block.system, self._block.clock, self._block.field
        self._troughs.see_jump(before, after)
        if field.varying_history and system.delays:
            for state, old, new in zip(system.states, before, after, strict=True):
                if new is not old:  # a jump in a state that is not read later can still kink one that is
                    propagations = system.delays.propagations - (state.name not in system.archived)
                    field.varying_history.see_roughness(propagations, any_of([new != old]))
            field.varying_history.open(clock.now, after)

    def see_bad_draw(self, mask: Vector) -> None:
        self._run.end(mask, Ending.BAD_DRAW)

    def see_effect(self, due: Vector) -> None:
        self._renew_sliding(due)

    def _review(self) -> None:
        block = self._block
        code, task, clock, sizes = block.code, block.task, block.clock, block.sizes
        run = self._run
        if self._stepping:
            states = run.present()
            sizes.see(states, closely=True)
            self._stepper.review(states)
            run.summaries.review(lambda: self._stepper.complete(states))
            sizes.review()
            run.end(~all_finite(states, code.lanes(0.0)), Ending.NONFINITE)
            self._stepping.review()
        turns = run.turns.get() + self.snapshots.lead.get() if self.snapshots else run.turns.get()
        run.end(clock.running & (turns >= task.integer("max_steps")), Ending.TOO_MANY_STEPS)
        clock.halt(stop_is_asked(code))
