"""The life table of the borer and a wasp, and the levels at which the two balance."""

import math
from typing import NamedTuple

from cafetal.kernels.codegen.jit import helper

LARVA, PUPA, ADULT = range(3)
STAGES = {"larva": LARVA, "pupa": PUPA, "adult": ADULT}


class LifeTable(NamedTuple):
    """One member's parameters, in days."""

    a: float
    k: float
    fecundity: float
    tau_egg: float
    tau_larva: float
    tau_pupa: float
    tau_adult: float
    tau_wasp_young: float
    tau_wasp_adult: float
    mu_egg: float
    mu_larva: float
    mu_pupa: float
    mu_adult: float
    mu_wasp_young: float
    mu_wasp_adult: float


@helper
def sojourn(mu: float, tau: float) -> float:
    """W(mu, tau): the mean time spent in a stage that lasts `tau` and has mortality `mu`."""
    loss = mu * tau
    return tau if loss == 0.0 else tau * (-math.expm1(-loss) / loss)


@helper
def attacked_stage(attacked: int, life: LifeTable) -> tuple[float, float]:
    """The mortality without wasps, and the duration, of the stage that they attack."""
    if attacked == LARVA:
        return life.mu_larva, life.tau_larva
    if attacked == PUPA:
        return life.mu_pupa, life.tau_pupa
    return life.mu_adult, life.tau_adult


@helper
def reproduction_number(life: LifeTable) -> float:
    """R0: the adults that one adult leaves when there are no wasps."""
    loss = life.mu_egg * life.tau_egg + life.mu_larva * life.tau_larva + life.mu_pupa * life.tau_pupa
    return life.fecundity * math.exp(-loss) * sojourn(life.mu_adult, life.tau_adult)


@helper
def balancing_risk(attacked: int, life: LifeTable, R0: float) -> float:
    """The risk of attack f at which an adult just replaces itself. R0 must exceed 1."""
    mu, tau = attacked_stage(attacked, life)
    least = math.log(R0) / tau
    if attacked != ADULT:
        return least

    # 1 / W(r, tau) is convex, rising and above r, so Newton's method falls to the answer from here.
    recruitment = R0 / sojourn(mu, tau)
    rate = recruitment
    for _ in range(60):
        stay, loss = sojourn(rate, tau), rate * tau
        slope = 0.5 + loss / 6.0 if loss < 1e-3 else (stay - tau * math.exp(-loss)) / (rate * stay * stay)
        lower = rate - (1.0 / stay - recruitment) / slope
        if not lower < rate:
            break
        rate = lower
    # The bound keeps the risk positive when R0 is within rounding of 1.
    return max(rate - mu, least)


@helper
def populations(attacked: int, life: LifeTable, risk: float) -> tuple[float, float]:
    """Adult borers and adult wasps at equilibrium. Either may overflow to infinity."""
    mu, tau = attacked_stage(attacked, life)
    exponent = risk * tau / life.k
    if exponent < 700.0:
        wasps = risk * tau / life.a * sojourn(-exponent, 1.0)
    else:  # A small k / a can bring an exponential that overflows back into range.
        wasps = math.exp(exponent + math.log(life.k) - math.log(life.a))

    emerging = math.exp(-life.mu_wasp_young * life.tau_wasp_young)
    wasps_per_host = risk * emerging * sojourn(life.mu_wasp_adult, life.tau_wasp_adult)
    if attacked == ADULT:
        return wasps / wasps_per_host, wasps

    earlier_loss = life.mu_egg * life.tau_egg + (life.mu_larva * life.tau_larva if attacked == PUPA else 0.0)
    hosts_per_borer = life.fecundity * math.exp(-earlier_loss) * sojourn(mu + risk, tau)
    return wasps / (wasps_per_host * hosts_per_borer), wasps
