"""The methods that a study can name, and what each can solve."""

from typing import NamedTuple

from cafetal.compiler.delayed_arguments import all_equations
from cafetal.errors import InputError
from cafetal.ir.nodes import DELAYED_READS, walk
from cafetal.kernels.steppers.base import Stepper
from cafetal.kernels.steppers.discrete import Discrete
from cafetal.kernels.steppers.dormand_prince import DormandPrince
from cafetal.kernels.steppers.euler import Euler
from cafetal.kernels.steppers.gillespie import Gillespie
from cafetal.kernels.steppers.leaping import EulerMaruyama
from cafetal.kernels.steppers.rk4 import Rk4
from cafetal.kernels.steppers.rosenbrock import Rosenbrock
from cafetal.kernels.steppers.tau_leap import TauLeap
from cafetal.kernels.steppers.taylor import Taylor
from cafetal.models.equations import Equations

#: A member starts on the first of its method's steppers that suits the model.
METHODS: dict[object, tuple[type[Stepper], ...]] = {
    "adaptive": (Taylor, DormandPrince),
    "stiff": (Rosenbrock,),
    "rk4": (Rk4,),
    "euler": (Euler,),
    "gillespie": (Gillespie,),
    "tau_leap": (TauLeap,),
    "euler_maruyama": (EulerMaruyama,),
    "discrete": (Discrete,),
}


class Abilities(NamedTuple):
    lags_in_rates: bool
    chains: bool
    varying_chains: bool
    sliding: bool
    noise_on_states: bool
    noise_on_flows: bool
    draws_in_pulses: bool


def stepper_of(method: object) -> type[Stepper]:
    return METHODS[method][0]


def abilities(method: object) -> Abilities:
    steppers = METHODS[method]
    first = steppers[0]
    chains = first.stochastic or not first.jumps
    return Abilities(
        lags_in_rates=any(each.takes_lags for each in steppers),
        chains=chains,
        varying_chains=chains and not first.first_order,
        sliding=any(each.locates_events for each in steppers),
        noise_on_states=first.state_noise,
        noise_on_flows=first.flow_noise,
        draws_in_pulses=first.jumps,
    )


def solver_keys(method: object) -> set[str]:
    """The settings for which it has a use."""
    stepper = stepper_of(method)
    uses = {
        "step": stepper.leaps or not stepper.jumps,
        "tolerance": stepper.locates_events,
        "absolute_tolerance": stepper.adaptive,
        "max_steps": stepper.adaptive or (stepper.reactions and not stepper.leaps),
    }
    return {key for key, used in uses.items() if used}


def has_lags(equations: Equations) -> bool:
    return any("past" in each.uses for each in all_equations(equations))


def needs_of(equations: Equations) -> dict[str, tuple[str, str]]:
    """The abilities that a model needs. For each: the field that needs it, and what that is."""
    needs, chains = dict[str, tuple[str, str]](), equations.model.chains
    acting = [
        *(state.rate for state in equations.states.values()),
        *equations.pulse_terms,
        *equations.noises.values(),
    ]
    varies = any(each.op in DELAYED_READS for each in walk(all_equations(equations)))
    if any("past" in each.uses for each in acting):
        needs["lags_in_rates"] = (
            "",
            "a stage of fixed duration"
            if len(chains) > len(equations.chains)
            else "lags in its rates or pulses",
        )
    elif varies or (equations.pace and has_lags(equations)):
        needs["lags_in_rates"] = "", "lags that vary or count in its own time"
    for name, chain in equations.chains.items():
        needs["chains"] = f"chains.{name}", "chains"
        if not chain.is_plain:
            needs["varying_chains"] = f"chains.{name}", "a chain that has dimensions, or whose rates vary"
    for field in equations.noises:
        needs[f"noise_on_{field.partition('.')[0]}"] = field, "that noise"
    if any("draw" in each.uses for each in equations.pulse_terms):
        needs["draws_in_pulses"] = "pulses", "draws in its pulses"
    return needs


def require_able(method: object, equations: Equations) -> None:
    needs = needs_of(equations)

    def lacking(method: object) -> list[str]:
        return [feature for feature in needs if not getattr(abilities(method), feature)]

    if not lacking(method):
        return
    able = [f'"{other}"' for other in METHODS if other != "discrete" and not lacking(other)]
    field, cause = needs[lacking(method)[0]]
    causes = " and ".join(dict.fromkeys(cause for _, cause in needs.values()))
    mend = f"Use {' or '.join(able)}." if able else f"No method takes {causes} together. Remove one."
    raise InputError(
        f'solver.method: "{method}" cannot solve a model with {cause}{f" ({field})" if field else ""}. {mend}'
    )
