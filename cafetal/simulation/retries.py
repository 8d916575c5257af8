"""What becomes of a member that a kernel did not finish well: another way to solve it, or a status.

A member's first attempt is the quickest that suits its model. One that needs another attempt is run again
from time 0, so its result depends on nothing but itself.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from cafetal.compiler.program import Variant
from cafetal.kernels.status import Status
from cafetal.kernels.steppers.dormand_prince import DormandPrince
from cafetal.kernels.steppers.rosenbrock import Rosenbrock
from cafetal.kernels.task import Ending

#: An adaptive member's ring of history starts with this many steps, and grows fourfold when it is full.
FIRST_RING, RING_GROWTH = 256, 4


class Flaw(IntEnum):
    """What is wrong with a member that ran to the end. These follow on from the numbers of `Ending`."""

    INEXACT = 20  # its fixed step's error is above the tolerance
    WRONG = 21  # and above the limit too
    BARELY_NEGATIVE = 22  # by no more than the error could explain
    NEGATIVE = 23


@dataclass(frozen=True)
class SolverAttempt:
    variant: Variant
    halvings: int = 0
    strict: bool = False  # whether states keep their digits in deep troughs
    ring_growths: int = 0
    parts: int = 0  # of its unit, for a series on an even mesh

    def but(self, **changes: object) -> "SolverAttempt":
        """With these changes to its variant."""
        return dataclasses.replace(self, variant=dataclasses.replace(self.variant, **changes))  # type: ignore[arg-type]

    def on_mesh(self, parts: int) -> "SolverAttempt":
        """With 0 parts, each member takes steps of its own length."""
        return dataclasses.replace(self, parts=parts).but(even_mesh=parts > 0, shared_clock=parts > 0)


@dataclass(frozen=True)
class RetryOptions:
    """What is open to a member on its present attempt."""

    may_halve: bool
    may_grow_ring: bool
    has_switches: bool  # that are searched for, and need not be
    can_slide: Callable[[], bool]
    can_be_implicit: Callable[[], bool]


def next_attempt(attempt: SolverAttempt, trouble: int, options: RetryOptions) -> SolverAttempt | Status:
    variant = attempt.variant
    if variant.stepper.jumps:
        events = trouble == Ending.TOO_MANY_STEPS and variant.stepper.reactions
        return Status.TOO_MANY_EVENTS if events else _STATUSES[trouble]
    if attempt.parts and (trouble != Ending.REGROWN or attempt.strict):
        return attempt.on_mesh(0)
    if variant.stages and variant.stepper.adaptive and trouble != Ending.RING_FULL:
        attempt = attempt.but(stages=())
        if trouble not in (Ending.STIFF, Ending.REGROWN):
            return attempt
    if trouble == Ending.NEEDS_HIGHER_ORDER:
        return attempt.but(low_order=False)
    if trouble == Ending.RING_FULL:
        larger = dataclasses.replace(attempt, ring_growths=attempt.ring_growths + 1)
        return larger if options.may_grow_ring else Status.TOO_MANY_STEPS
    if trouble == Ending.CHATTER and not variant.sliding and options.can_slide():
        return attempt.but(sliding=True)
    if not variant.stepper.adaptive:
        return _after_fixed_steps(attempt, trouble, options)
    if trouble in (Ending.NONFINITE, Ending.STUCK) and variant.stepper.series:
        return attempt.but(stepper=DormandPrince, order=0)
    if trouble in (Ending.STIFF, Ending.STUCK) and not variant.stepper.implicit and options.can_be_implicit():
        return attempt.but(stepper=Rosenbrock, order=0)
    if trouble == Ending.STUCK and not variant.arc_steps:
        return attempt.but(arc_steps=True)
    if trouble in (Ending.REGROWN, Flaw.BARELY_NEGATIVE) and not attempt.strict:
        return dataclasses.replace(attempt, strict=True)
    return _STATUSES[trouble]


def path_between(old: SolverAttempt, new: SolverAttempt) -> str:
    """A name for this retry, which is the same for all members that it treats alike."""
    changes = {
        "sliding": new.variant.sliding and not old.variant.sliding,
        new.variant.stepper.__name__: new.variant.stepper != old.variant.stepper,
        "arc steps": new.variant.arc_steps != old.variant.arc_steps,
        "deep trough": new.strict != old.strict,
        "stages as states": new.variant.stages != old.variant.stages,
        "halved": new.halvings != old.halvings,
        "off the mesh": old.parts and not new.parts,
        "unlocated": not new.variant.located,
    }
    return next((name for name, changed in changes.items() if changed), "retried")


def _after_fixed_steps(attempt: SolverAttempt, trouble: int, options: RetryOptions) -> SolverAttempt | Status:
    if trouble == Ending.NEEDS_OWN_CLOCK:
        return attempt.but(shared_clock=False)
    # A branch that is held past its switch may be undefined there. The estimate of the error still judges.
    if trouble in (Ending.NONFINITE, Ending.CHATTER, Ending.TOO_MANY_STEPS) and options.has_switches:
        return attempt.but(located=False, sliding=False)
    if options.may_halve and trouble in (Ending.NONFINITE, Flaw.INEXACT, Flaw.WRONG, Flaw.BARELY_NEGATIVE):
        return dataclasses.replace(attempt.but(located=True), halvings=attempt.halvings + 1)
    return _STATUSES[trouble]


_STATUSES: dict[int, Status] = {
    Ending.NONFINITE: Status.BLEW_UP,
    Ending.STUCK: Status.BLEW_UP,  # no steps can pass a pole
    Ending.TOO_MANY_STEPS: Status.TOO_MANY_STEPS,
    Ending.CHATTER: Status.CHATTERING,
    Ending.REGROWN: Status.UNDERFLOW,
    Ending.LAG_TOO_LONG: Status.LAG_TOO_LONG,
    Ending.LAG_NEGATIVE: Status.LAG_NEGATIVE,
    Ending.NEGATIVE: Status.NEGATIVE,
    Ending.BAD_RATE: Status.BAD_RATE,
    Ending.FRACTION: Status.FRACTIONAL,
    Ending.BAD_DRAW: Status.BAD_DRAW,
    Ending.STIFF: Status.TOO_MANY_STEPS,
    Flaw.INEXACT: Status.OK,
    Flaw.WRONG: Status.STEP_TOO_LONG,
    Flaw.BARELY_NEGATIVE: Status.NEGATIVE,
    Flaw.NEGATIVE: Status.NEGATIVE,
}
