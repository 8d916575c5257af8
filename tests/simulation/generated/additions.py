"""What else a mix may have: weather, lags, stiffness, low thresholds, arrays and chains."""

from tests.simulation.generated.controls import LEVELS, a_lag, above, any_pest, any_surface
from tests.simulation.generated.series import add_series
from tests.simulation.generated.structure import DIMENSION, PLOTS


def weather(s, random):
    """Growth that can turn to decline, so that a state leaves its threshold."""
    pest = any_pest(s, random)
    forcing = add_series(s, random, -1.5, 1) if random.random() < 0.7 else "sin(t / 5)"
    s.states[pest]["rate"] += f" + {s.parameter('swing', 0.05, 0.2)} * {forcing} * {pest}"


def lag(s, random):
    pest, source = any_pest(s, random), any_pest(s, random)
    past = f"{source}(t - {a_lag(s, random)})"
    match random.choice(["crowding", "births", "late control"]):
        case "crowding":
            s.states[pest]["rate"] += f" - {s.parameter('crowding', 5e-5, 4e-4)} * {pest} * {past}"
        case "births":
            s.states[pest]["rate"] += f" + {s.parameter('births', 0.005, 0.04)} * {past}"
        case "late control":
            s.states[pest]["rate"] += f" - 0.1 * {pest} * ({past} > {s.parameter('level', *LEVELS)})"
    if random.random() < 0.4:
        s.states[source]["history"] = random.choice([0, 5])


def stiffness(s, random):
    """An enemy whose numbers follow a pest's almost at once."""
    s.stiff, pest, name = True, any_pest(s, random), f"quick{len(s.states)}"
    s.state(name, 5, f"{s.parameter('speed', 300, 1e5)} * ({pest} / (1 + {name} / 500) - {name})")
    prey = any_pest(s, random)
    s.states[prey]["rate"] += f" - {s.parameter('attack', 2e-5, 2e-4)} * {name} * {prey}"


def low_threshold(s, random):
    """A residue that protects until it has decayed far below its first size."""
    name, pest = f"residue{len(s.states)}", any_pest(s, random)
    decay, trace = s.parameter("decay", 0.6, 1.2), s.parameter("trace", 1e-16, 1e-5)
    s.state(name, 1, f"-{decay} * {name}")
    s.states[pest]["rate"] += f" - 0.05 * {pest} * ({name} > {trace})"
    s.thresholds[name] = trace
    match random.choice(["decays", "held", "renewed"]):
        case "held":
            s.states[name]["rate"] += f" + 3 * {decay} * {name} * ({name} < {trace})"
        case "renewed":
            s.pulse("renewal", to=name, size="1", when=f"{name} < {trace}")


def plots(s, random):
    """A pest on three plots, which moves between them and is treated on each or on all."""
    name, pest = f"patch{len(s.states)}", any_pest(s, random)
    s.arrays["vigour"] = [round(random.uniform(0.6, 1.4), 3) for _ in PLOTS]
    s.arrays["moves"] = [[round(random.uniform(0, 0.01), 4) * (a != b) for a in PLOTS] for b in PLOTS]
    rate = f"{s.parameter('r', 0.06, 0.18)} * vigour * {name} * (1 - {name} / 900) + moves @ {name}"
    level, one = s.parameter("level", *LEVELS), f"{name}[{random.choice(PLOTS)!r}]"
    kill = s.parameter("kill", 0.3, 0.8)
    match random.choice(["each held", "total held", "one held", "each sprayed", "scouted", "with a pest"]):
        case "each held":
            rate += f" - {kill} * {name} * ({name} > {level})"
        case "total held":
            rate += f" - {kill} * {name} * (sum({name}) > {level})"
        case "one held":
            rate += f" - {kill} * {name} * ({one} > {level})"
        case "each sprayed":
            size = f"-{kill} * {name} * ({name} >= {level})"
            s.pulse("plots", to=name, size=size, when=f"sum({name} >= {level}) > 0")
        case "scouted":
            s.pulse("plots", to=name, size=f"-{kill} * {name}", when=f"{one} > {level}", time="7", every=7)
        case "with a pest":
            rate += f" - 0.3 * {kill} * {name} * ({above(random, any_surface(s, random))})"
    s.state(name, "20 * vigour", rate, dims=[DIMENSION])
    s.states[pest]["rate"] += f" + 0.003 * {s.term('migrants', random.choice([one, f'sum({name})']))}"
    s.thresholds[name] = level


def chain(s, random):
    """Larvae that a pest lays and that become that pest."""
    name, pest = f"larvae{len(s.chains)}", any_pest(s, random)
    keys = {
        "k": random.choice([1, 2, 5, 8, 20]),
        "delay": s.parameter("delay", 6, 25),
        "cohort": random.choice([10, 60]),
        "inflow": f"{s.parameter('laying', 0.05, 0.2)} * {pest}",
        "attrition": s.parameter("attrition", 0.005, 0.05),
    }
    s.states[pest]["rate"] += f" + 0.3 * {name}_outflow"
    level = s.thresholds[name] = s.parameter("level", *LEVELS)
    match random.choice(["left alone", "sprayed", "released", "held", "with a pest"]):
        case "sprayed":
            s.pulse("larvicide", to=name, size=f"-0.7 * {name}", when=f"{name} > {level}")
        case "released":
            s.pulse("hatch", to=name, size="80", time="10", every=12, count=3)
        case "held":
            keys["attrition"] += f" + 0.5 * ({name} > {level})"
        case "with a pest":
            keys["inflow"] += f" * (1 - 0.8 * ({above(random, any_surface(s, random))}))"
    s.chains[name] = keys


def fixed_stage(s, random):
    """Pupae of a fixed duration. The reference gets the textbook's delay equation, with a pulse for the first
    cohort, and Cafetal gets a chain with no `k`."""
    name, pest, enemy = f"pupae{len(s.states)}", any_pest(s, random), any_pest(s, random)
    delay, rate, cohort = (
        s.parameter("lag", 3, 12),
        s.parameter("pupation", 0.02, 0.1),
        random.choice([0, 40]),
    )
    attrition = f"{s.parameter('deaths', 0.005, 0.05)}{random.choice(['', f' + 0.0002 * {enemy}'])}"
    hazard = f"hazard{len(s.states)}"
    s.state(hazard, 0, attrition)
    survival = f"exp({hazard}(t - {delay}) - {hazard})"
    outflow = s.term("emerging", f"{rate} * {pest}(t - {delay}) * {survival} * (t > {delay})")
    s.state(name, cohort, f"{rate} * {pest} - {outflow} - ({attrition}) * {name}")
    s.states[pest]["rate"] += f" + 0.3 * {outflow}"
    sizes = {name: f"-{cohort} * exp(-{hazard})", pest: f"0.3 * {cohort} * exp(-{hazard})"}
    emergence = s.pulse("emergence", time=delay, sizes=sizes)

    def as_a_chain(study, structure, random):
        model = study["model"]
        del model["states"][name], study["pulses"][emergence]
        model["terms"][outflow] = f"{name}_outflow"
        chain = {"delay": delay, "cohort": cohort, "inflow": f"{rate} * {pest}", "attrition": attrition}
        model["chains"][name] = chain

    s.rewrites.append(as_a_chain)
