"""What the driver asks of a stepper: one step, with its polynomials and its error."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cafetal.ir.nodes import Node
from cafetal.kernels.clock import Clock, Span
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.field import Field
from cafetal.kernels.polynomials import Polynomial
from cafetal.kernels.sizes import Sizes
from cafetal.kernels.system import Followed, System
from cafetal.kernels.task import Task

States = Sequence[Vector]


class Block(NamedTuple):
    """What all parts of a kernel share while they step one block of members."""

    code: Code
    task: Task
    system: System
    clock: Clock
    field: Field
    sizes: Sizes


@dataclass(frozen=True)
class Step:
    start: Vector
    stop: Vector
    length: Vector
    before: States
    after: States
    first_slopes: States
    last_slopes: States
    #: A state's polynomial. Its code is written at each call, so that steps which need none pay nothing.
    curve: Callable[[int], Polynomial]
    errors: States = ()  # estimated, for each state
    stiffness: Callable[[], Vector] | None = None  # whether stability, not accuracy, limited the step
    terms: Mapping[Followed, Polynomial] | None = None  # if the stepper follows them itself
    defect: Vector | None = None  # the logarithm of any other error over that allowed
    past: Mapping[Node, Vector] | None = None  # the reads of the past at its start, if it has them at hand
    removes: Vector | None = None  # whether a chain's inflow is negative, if the stepper cannot follow that


Present = Callable[[], States]
Take = Callable[[Step], None]


class Stepper:
    """Its class attributes say what it can do. The refusals, and the manual's table, follow from them."""

    #: Whether it estimates each step's error, so that steps can be as long as that allows.
    adaptive = False
    #: Whether states change only by jumps, so that there are no equations to integrate.
    jumps = False
    #: Whether its polynomials are good enough to find where a switch changes, and to end a step there.
    locates_events = True
    #: Whether its runs are random; and whether it takes random steps of one length.
    stochastic = leaps = False
    #: Whether it takes the `noise` of states, or that of flows.
    state_noise = flow_noise = False
    #: Whether rates may have lags. Saved values always may.
    takes_lags = True
    takes_lists = True
    #: Whether it can move a chain's stages itself. Otherwise they are given to it as ordinary states.
    steps_chains = False
    #: Whether its steps are the model itself, as in a paper, and are held to far less accuracy.
    first_order = False
    #: Whether it needs the Jacobian; the derivatives for a Taylor series; or the flows as reactions.
    implicit = series = reactions = False
    #: Whether it can read the past at its own stages, when every lag is a whole number of steps.
    suits_even_mesh = False
    #: Of a step's polynomial, as the history stores it.
    coefficients = 4
    #: The power of the step's length by which its estimated error grows.
    error_order = 0
    #: How often a step is taken when it reads itself through a short lag. Each pass gains one order.
    passes = 1
    #: How many samples within a step, with its ends, follow a term as closely as the states are followed.
    samples = 2
    #: The steps between two reviews: a power of two.
    stretch = 8

    def __init__(self, block: Block) -> None:
        self.block = block

    def complete(self, states: States) -> States:
        """Bring up to date any states that the stepper works out only on demand."""
        return states

    def begin(self, states: States) -> States:
        """The states at time 0, given their initial values."""
        return states

    def jump(self, states: States, changes: Mapping[int, Vector], due: Vector) -> States:
        """The states after a pulse."""
        return [(y + changes[row]).where(due, y) if row in changes else y for row, y in enumerate(states)]

    def restart(self, time: Vector, states: States, fresh: Vector) -> None:
        """For the `fresh` members the states or the equations have jumped since the last step."""

    def known_slopes(self) -> States | None:
        """The rates at the start of the next step, if it has them already."""
        return None

    def attempt(self, span: Span, states: States, saves_by: Callable[[Vector], Vector]) -> Step:
        """Step over the span, or part of it. `saves_by(time)` says whether anything is saved by then."""
        raise NotImplementedError

    def may_cruise(self) -> Vector:
        """Whether `cruise` serves this block."""
        return self.block.code.truth(True)

    def cruise(self, count: Vector, whole_step: Callable[[], Span], present: Present, take: Take) -> None:
        """Take `count` whole fixed steps, in which nothing is saved."""
        code = self.block.code
        with code.count(count):
            take(self.attempt(whole_step(), present(), lambda _: code.truth(False)))

    def accept(self, step: Step, moved: Vector) -> None:
        """The step stands for these members, though it may yet be cut short."""

    def move_chains(self, step: Step, moved: Vector) -> States:
        """Take the recorded step in any stages that the stepper keeps. Gives the states at its end."""
        return step.after

    def go_on(self, step: Step, moved: Vector) -> None:
        """Keep what the next step needs of this one."""

    def review(self, states: States) -> None:
        """Close a stretch of steps."""

    def run_error(self) -> Vector:
        """For fixed steps, the error of the whole run as a fraction of the states' sizes."""
        return self.block.code.lanes(0.0)


class RungeKutta(Stepper):
    """The rates at the end of a step are those at the start of the next, unless something jumps."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.slopes = [
            block.code.variable(block.code.lanes(0.0, each.length)) for each in block.system.states
        ]

    def restart(self, time: Vector, states: States, fresh: Vector) -> None:
        code, clock, field = self.block.code, self.block.clock, self.block.field
        with code.when(fresh, rare=True):
            rates = field.rates(field.forcing(time, clock.side(time)), states)
            for slope, rate in zip(self.slopes, rates, strict=True):
                slope.set(rate, where=fresh)

    def known_slopes(self) -> States:
        return [slope.get() for slope in self.slopes]

    def go_on(self, step: Step, moved: Vector) -> None:
        for slope, rate in zip(self.slopes, step.last_slopes, strict=True):
            slope.set(rate, where=moved)
