"""Put a mix together from its seed: two or three pests, and several features that meet on them."""

from random import Random

from tests.simulation.generated import additions, controls, treatments
from tests.simulation.generated.rewrites import many_idle_states, rewritten_conditions
from tests.simulation.generated.structure import Structure

MODELS_PER_MIX = 8
#: With the chance of each, in the order in which they are added.
FEATURES = (
    (additions.chain, 0.15),
    (controls.control, 0.65),
    (controls.control, 0.2),
    (controls.joined_control, 0.3),
    (controls.restocking, 0.12),
    (controls.counter, 0.2),
    (additions.weather, 0.4),
    (additions.lag, 0.2),
    (additions.stiffness, 0.1),
    (additions.low_threshold, 0.15),
    (additions.plots, 0.2),
    (treatments.timed_pulse, 0.2),
    (treatments.scouted_pulse, 0.25),
    (treatments.triggered_pulse, 0.25),
    (treatments.repeated_pulse, 0.2),
    (treatments.pulses_at_one_instant, 0.1),
    (treatments.pulses_that_set_others_off, 0.12),
)
METHODS = (*[None] * 7, "adaptive", "stiff", "rk4")


def mix(seed):
    random = Random(f"mix {seed}")
    s = Structure(seed, models=MODELS_PER_MIX, end=80, mixed=True)
    _add_pests(s, random)
    features = []
    while not 3 <= len(features) <= 6:
        features = [feature for feature, chance in FEATURES if random.random() < chance]
    for feature in features:
        s.parts.append(feature.__name__)
        feature(s, random)
    if (own := Random(f"fixed stage {seed}")).random() < 0.15:
        s.parts.append("fixed_stage")
        additions.fixed_stage(s, own)
    _choose_summaries(s, random)
    for rewrite, chance in ((rewritten_conditions, 0.4), (many_idle_states, 0.1)):
        if random.random() < chance:
            s.parts.append(rewrite.__name__)
            s.rewrites.append(rewrite)
    s.method = random.choice(METHODS)
    s.parts += [f"method {s.method}"] if s.method else []
    return s


def _choose_summaries(s, random):
    """Only some, since each adds to the time to compile, and what is asked for decides what is compiled."""
    for name in s.quantities:
        chance = 0.15 if name.startswith(("days", "tally", "bees")) else 0.4
        s.statistics[name] = ["final", *(kind for kind in ("max", "min", "mean") if random.random() < chance)]
    pest = controls.any_pest(s, random)
    if pest not in s.thresholds and random.random() < 0.5:
        s.thresholds[pest] = s.parameter("mark", *controls.LEVELS)


def _add_pests(s, random):
    names = ["u", "v", "w"][: random.choice([2, 2, 3])]
    for name in names:
        rate = f"{s.parameter('r', 0.06, 0.2)} * {name} * (1 - {name} / {s.parameter('K', 500, 2000)})"
        if random.random() < 0.4:
            rival = random.choice([other for other in names if other != name])
            rate += f" - {s.parameter('rivalry', 2e-5, 3e-4)} * {name} * {rival}"
        bound = {"min": 0} if random.random() < 0.5 else {}
        s.state(name, random.randint(10, 40), rate, controls.LEVELS, **bound)
