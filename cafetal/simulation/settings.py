"""Choose the method, the step and the saved times where a study leaves them open, and check the rest."""

import math

import numpy as np

from cafetal.compiler.dynamics import chains_feed_back
from cafetal.errors import InputError
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import ZERO, walk
from cafetal.models.declaration import Method, ModelSolver, Solver
from cafetal.models.equations import MAX_STATES, Equations
from cafetal.simulation.methods import has_lags, needs_of, require_able, solver_keys, stepper_of
from cafetal.studies.population import Values
from cafetal.studies.study import StudyTime

MAX_STEPS = 10**8
MAX_SAVED_TIMES = 10**6
MAX_SUB_STAGES = 100_000
#: RK4 halves a member's step while its estimated error is above a tolerance. A step that the user
#: chose is overruled only when it is plainly too long.
OWN_STEP_TOLERANCE, CHOSEN_STEP_TOLERANCE = 1e-4, 3e-3
#: Euler's method has first order, so the states that it steps beside chains are held to less.
EULER_TOLERANCE, EULER_LIMIT = 0.02, 0.1
#: The most of a stage that leaves it in a default step. A cohort's peak is too high by half of this fraction.
CHAIN_FRACTION = 0.02
_ADAPTIVE_TOLERANCE = 1e-8
_ADAPTIVE_MAX_STEPS = 1_000_000
_MAX_EVENTS = 10_000_000


def rounded_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(value) + 1e-9)
    return next(size for digit in (5, 2, 1) if (size := float(f"{digit}e{power}")) <= value * (1 + 1e-8))


def chain_speeds(equations: Equations, values: Values) -> list[np.ndarray]:
    """For each chain, the fraction of a stage that leaves it in unit time. A step may take at most all."""
    return [
        k / delay + lost
        for k, delay, lost in (
            evaluate(chain, values)
            for chain in equations.chains.values()
            if all(part.constant for part in chain)
        )
    ]


def stage_counts(equations: Equations, probe: Values) -> dict[str, int]:
    """Each chain's largest k."""
    counts = {name: int(evaluate([chain.k], probe)[0].max()) for name, chain in equations.chains.items()}
    if (
        size := sum(counts[name] * chain.delay.size for name, chain in equations.chains.items())
    ) > MAX_SUB_STAGES:
        raise InputError(
            f"chains: with their elements they have {size:,} sub-stages, and the limit is "
            f"{MAX_SUB_STAGES:,}. Lower k."
        )
    return counts


def taylor_order(tolerance: float) -> int:
    """The order at which a series does least work for its accuracy. It is even, so that few are compiled."""
    return max(10 if tolerance > 2e-6 else 12, 2 * math.ceil(1 - math.log(tolerance) / 4))


def choose_solver(asked: Solver, equations: Equations, probe: Values, end: float) -> Solver:
    """Every setting that the method uses. Given its own answer, it gives the same again."""
    method, usual = _method(asked, equations), equations.model.solver
    if method != (usual.method or ("rk4" if usual.step and not equations.chains else method)):
        usual = ModelSolver(rk4_step=usual.rk4_step, check=usual.check)
    require_able(method, equations)
    stepper = stepper_of(method)
    for key in ("tolerance", "absolute_tolerance", "max_steps", "step"):
        if getattr(asked, key) is not None and key not in solver_keys(method):
            raise InputError(f'solver.{key}: method "{method}" has no use for it. Remove it.')
    if stepper.leaps:
        check = usual.check if asked.check is None else asked.check
        return Solver(method=method, step=_leap(asked.step or usual.step, equations, probe, end), check=check)
    if stepper.reactions:
        return Solver(method=method, max_steps=asked.max_steps or usual.max_steps or _MAX_EVENTS)
    if stepper.jumps:
        if end % 1 or end > MAX_STEPS:
            raise InputError(f"time.end: in discrete time it must be a whole number up to {MAX_STEPS:,}.")
        return Solver(method=method)
    check = _check(asked, method, equations)
    if stepper.adaptive:
        return Solver(
            method=method,
            step=asked.step or end / 10,
            tolerance=asked.tolerance or usual.tolerance or _ADAPTIVE_TOLERANCE,
            absolute_tolerance=asked.absolute_tolerance or usual.absolute_tolerance,
            max_steps=asked.max_steps or usual.max_steps or _ADAPTIVE_MAX_STEPS,
            check=check,
        )
    if stepper.first_order:
        step, tolerance = _euler_step(asked.step, equations, probe, equations.model.time.end or end), None
    else:
        # With a pace the model's own step is in its own time, while RK4 steps in days.
        own = None if equations.pace else usual.rk4_step or usual.step
        # Beside rk4_step, the model's tolerance is for adaptive steps.
        own_tolerance = None if usual.rk4_step else usual.tolerance
        step = asked.step or own or rounded_down(end / 1000)
        tolerance = asked.tolerance or (
            CHOSEN_STEP_TOLERANCE if asked.step else own_tolerance or OWN_STEP_TOLERANCE
        )
    _require_few_steps(step, end)
    return Solver(method=method, step=step, tolerance=tolerance, check=check)


def _require_few_steps(step: float, end: float) -> None:
    if end / step > MAX_STEPS:
        raise InputError(
            f"solver.step = {step:g} takes {end / step:.3g} steps to time.end = {end:g}, "
            f"and the limit is {MAX_STEPS:,}. Lengthen the step, or shorten the run."
        )


def _leap(asked: float | None, equations: Equations, probe: Values, end: float) -> float:
    """By default few leave a chain's stage in one step, since nobody moves twice in one."""
    fastest = max((float(speed.max()) for speed in chain_speeds(equations, probe)), default=0.0)
    step = asked or _within(rounded_down(end / 1000), CHAIN_FRACTION / fastest if fastest else end)
    _require_few_steps(step, end)
    return step


def _check(asked: Solver, method: Method, equations: Equations) -> bool | None:
    """It is left unsaid where a study of format 1 leaves it so, since shards are matched by their study."""
    said = equations.model.solver.check if asked.check is None else asked.check
    if said is not None or asked.method == "adaptive" or (asked.method and asked.step):
        return said
    own_step = bool(equations.chains) and not asked.step
    return own_step or is_checked(Solver(method=method), equations)


def is_checked(solver: Solver, equations: Equations) -> bool:
    """Euler's method with a given step is the model itself, as in the papers, unless its errors compound."""
    if (stepper := stepper_of(solver.method)).jumps:
        return stepper.leaps and solver.check is not False
    if solver.check is not None:
        return solver.check and (solver.method != "euler" or bool(equations.chains))
    return solver.method != "euler" or chains_feed_back(equations)


def _within(step: float, limit: float) -> float:
    return step if step <= limit else rounded_down(limit)


def _method(asked: Solver, equations: Equations) -> Method:
    usual = equations.model.solver
    named = asked.method or usual.method
    if not named and equations.noises:
        named = "tau_leap" if any(flow.noise for flow in equations.flows.values()) else "euler_maruyama"
    if equations.discrete or stepper_of(named or "adaptive").jumps:
        return _method_of_jumps(named, equations)
    if equations.pace:
        _require_present_pace(equations)
    if equations.chains:
        return _chain_method(asked, equations)
    # For a larger model, a step without a method is the longest that an adaptive one may be.
    fixed_steps = (asked.step or usual.step) and equations.size <= MAX_STATES
    method = asked.method or usual.method or ("rk4" if fixed_steps else "adaptive")
    if usual.method == "euler" and method != "euler":
        raise InputError('solver.method: this model is stepped by "euler".')
    if method == "euler" and usual.method != "euler":
        raise InputError('solver.method: "euler" is for delay chains. Use "rk4" or "adaptive".')
    return method


def _method_of_jumps(method: Method | None, equations: Equations) -> Method:
    if equations.discrete != (method in (None, "discrete")):
        kind = (
            "in discrete time, and has no other"
            if equations.discrete
            else "not in discrete time. Remove this"
        )
        raise InputError(f"solver.method: this model is {kind} method.")
    if equations.discrete:
        return "discrete"
    assert method
    if not stepper_of(method).reactions:
        return method
    require_able(method, equations)
    if not (equations.flows or equations.chains):
        raise InputError(f'solver.method: "{method}" needs a model with [flows]. Write its events there.')
    for name, state in equations.model.states.items():
        if state.rate is not None and equations.parse(f"states.{name}.rate", state.rate) is not ZERO:
            raise InputError(
                f'states.{name}.rate = "{state.rate[:100]}": with "{method}" states change only by events. '
                "Write it under [flows], or as a term of t."
            )
    return method


def _require_present_pace(equations: Equations) -> None:
    """The pace's `t` is in days, while lags are in the own time that it makes."""
    parts = walk([equations.pace or ZERO])
    delays_input = any(each.op == "input" and each.operands for each in parts)
    if any("past" in each.uses for each in parts) or (delays_input and has_lags(equations)):
        raise InputError(
            f'time.pace = "{equations.model.time.pace}": lags count in the time that the pace makes, so it '
            "cannot have one itself. Take the lag out of it."
        )


def _chain_method(asked: Solver, equations: Equations) -> Method:
    """A step without a method asks for Euler's, as in the papers, unless that cannot serve."""
    usual = equations.model.solver
    fixed: Method = "rk4" if has_lags(equations) or "varying_chains" in needs_of(equations) else "euler"
    return asked.method or usual.method or (fixed if asked.step or usual.step else "adaptive")


def _euler_step(asked: float | None, equations: Equations, probe: Values, span: float) -> float:
    usual = equations.model.solver.step
    if not equations.chains:
        return asked or usual or 1.0
    speeds = chain_speeds(equations, probe)
    fastest = int(np.argmax([speed.max() for speed in speeds]))
    longest = 1 / speeds[fastest].max()
    if asked is None:
        return _within(usual or rounded_down(span / 4000), longest * CHAIN_FRACTION)
    if asked > longest * (1 + 1e-12):
        name, chain = list(equations.chains.items())[fastest]
        declared = equations.model.chains[name]
        values = [
            np.broadcast_to(each, speeds[fastest].shape).flat[speeds[fastest].argmax()]
            for each in evaluate(chain, probe)
        ]
        named = zip((declared.k, declared.delay, declared.attrition), values, strict=True)
        digits = 10.0 ** (math.floor(math.log10(longest)) - 2)
        raise InputError(
            f"solver.step = {asked:g} is too long for "
            f"{', '.join(f'{text} = {value:g}' for text, value in named if value)}: "
            f"counts would go negative. Use at most {math.floor(longest / digits + 1e-9) * digits:.3g}."
        )
    return asked


def choose_time(asked: StudyTime, equations: Equations, end: float) -> StudyTime:
    if asked.save_at is not None and asked.save_every is not None:
        raise InputError("time.save_at: give this or save_every, not both.")
    usual = 1.0 if equations.pace else equations.model.time.save_every
    if equations.discrete and any(time % 1 for time in asked.save_at or [asked.save_every or usual or 1]):
        raise InputError("time: in discrete time, save_every and save_at must be whole numbers.")
    if asked.save_at is not None:
        if not all(0 <= time <= end for time in asked.save_at):
            raise InputError(f"time.save_at: every time must lie from 0 to time.end = {end:g}.")
        return asked.model_copy(update={"end": end})
    usual = usual or (1.0 if (1 if equations.discrete else 10) <= end <= 10_000 else rounded_down(end / 100))
    return asked.model_copy(update={"end": end, "save_every": asked.save_every or usual})


def saved_times(time: StudyTime) -> np.ndarray:
    """From 0 to the end, with both."""
    assert isinstance(time.end, int | float)  # a date has been turned into days by now
    if time.save_every is None:
        return np.unique([0.0, *(time.save_at or ()), time.end])
    count = np.ceil(time.end / time.save_every - 1e-9)
    if count > MAX_SAVED_TIMES:
        raise InputError(
            f"time.save_every: that saves {count:.3g} times, and the limit is {MAX_SAVED_TIMES:,}. Raise it."
        )
    # Rounded, so that 30 times 0.1 and 3 times 1 are the same time.
    times = np.round(np.arange(max(count, 1)) * time.save_every, 13 - math.ceil(math.log10(time.end)))
    return np.append(times, time.end)
