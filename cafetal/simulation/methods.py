"""The methods that a study can name, and what each can solve."""

from typing import NamedTuple

from cafetal.compiler.delayed_arguments import all_equations
from cafetal.errors import InputError
from cafetal.kernels.steppers.base import Stepper
from cafetal.kernels.steppers.discrete import Discrete
from cafetal.kernels.steppers.dormand_prince import DormandPrince
from cafetal.kernels.steppers.euler import Euler
from cafetal.kernels.steppers.gillespie import Gillespie
from cafetal.kernels.steppers.rk4 import Rk4
from cafetal.kernels.steppers.rosenbrock import Rosenbrock
from cafetal.kernels.steppers.taylor import Taylor
from cafetal.models.equations import Equations

#: A member starts on the first of its method's steppers that suits the model.
METHODS: dict[object, tuple[type[Stepper], ...]] = {
    "adaptive": (Taylor, DormandPrince),
    "stiff": (Rosenbrock,),
    "rk4": (Rk4,),
    "euler": (Euler,),
    "gillespie": (Gillespie,),
    "discrete": (Discrete,),
}


class Abilities(NamedTuple):
    lags: bool
    chains: bool
    arrays: bool
    sliding: bool


def stepper_of(method: object) -> type[Stepper]:
    return METHODS[method][0]


def abilities(method: object) -> Abilities:
    steppers = METHODS[method]
    return Abilities(
        lags=any(each.takes_lags for each in steppers),
        chains=not any(each.jumps for each in steppers),
        arrays=any(each.takes_lists for each in steppers),
        sliding=any(each.locates_events for each in steppers),
    )


def solver_keys(method: object) -> set[str]:
    """The settings for which it has a use."""
    stepper = stepper_of(method)
    uses = {
        "step": not stepper.jumps,
        "tolerance": stepper.locates_events,
        "absolute_tolerance": stepper.adaptive,
        "max_steps": stepper.adaptive or stepper.reactions,
    }
    return {key for key, used in uses.items() if used}


def has_lags(equations: Equations) -> bool:
    return any("past" in each.uses for each in all_equations(equations))


def require_able(method: object, equations: Equations) -> None:
    chains = equations.model.chains
    needs = {"chains": chains, "lags": has_lags(equations), "arrays": equations.dimensions}
    needed = [feature for feature in needs if needs[feature]]
    if lacking := [feature for feature in needed if not getattr(abilities(method), feature)]:
        able = [
            f'"{other}"'
            for other in METHODS
            if not stepper_of(other).jumps and all(getattr(abilities(other), feature) for feature in needed)
        ]
        fixed = lacking[0] == "lags" and len(chains) > len(equations.chains)
        cause = "a stage of fixed duration" if fixed else lacking[0]
        raise InputError(
            f'solver.method: "{method}" cannot solve a model with {cause}. Use {" or ".join(able)}.'
        )
