"""Controls that act above or below a threshold, and are often strong enough to hold a state on it."""

from tests.simulation.generated.series import add_series

LEVELS = (80, 300)


def new_state(s, stem, initial, rate, **more):
    s.state(name := f"{stem}{len(s.states)}", initial, rate, **more)
    return name


def any_pest(s, random, other_than=None):
    return random.choice([name for name in s.levels if name != other_than])


def a_lag(s, random):
    return random.choice([None, None, "4", "6"]) or s.parameter("lag", 2, 9)


# Thresholds


def constant(s, random, state):
    return str(random.choice([100, 150, 200, 250]))


def parameter(s, random, state):
    return s.parameter("level", *LEVELS)


def moving(s, random, state):
    level = parameter(s, random, state)
    return random.choice([f"{level} + 1.5 * t", f"{level} * (1 + 0.3 * sin(t / 4))"])


def an_input(s, random, state):
    name = add_series(s, random, *LEVELS)
    return random.choice([name, name, f"{s.parameter('scale', 0.7, 1.4)} * {name}", f"{name}(t - 3)"])


def another_state(s, random, state):
    return f"{s.parameter('base', 40, 150)} + {s.parameter('scale', 0.1, 0.6)} * {any_pest(s, random, state)}"


def another_states_past(s, random, state):
    past = f"{any_pest(s, random, state)}(t - {a_lag(s, random)})"
    return f"{s.parameter('base', 40, 150)} + {s.parameter('scale', 0.1, 0.6)} * {past}"


THRESHOLDS = (constant, constant, parameter, parameter, parameter, moving, an_input, an_input, another_state)


def new_surface(s, random, state):
    kind = random.choice([*THRESHOLDS, *([] if s.chains else [another_states_past])])
    s.parts.append(f"threshold of {kind.__name__}")
    return state, kind(s, random, state)


def any_surface(s, random):
    """Most often one that a control has already."""
    if s.surfaces and random.random() < 0.65:
        return random.choice(s.surfaces)
    return new_surface(s, random, any_pest(s, random))


def above(random, surface):
    return f" {random.choice(['>', '>', '>='])} ".join(surface)


def second_condition(s, random):
    """For joining to another with `and` or `or`."""
    match random.choice(["state", "state", "state", "time", "input"]):
        case "state":
            return random.choice([" > ", " > ", " < "]).join(any_surface(s, random))
        case "time":
            return f"{random.choice(['t <', 't >', 't % 20 <'])} {s.parameter('day', 8, 60)}"
    return f"{add_series(s, random, 10, 30)} > {s.parameter('warm', 14, 24)}"


# Controls


def _act(s, random, state, condition, sign="-"):
    """Write the control into a rate in one of the usual ways, and perhaps count its time on."""
    strength = s.parameter("strength", 0.1, 0.7)
    amount = f"{strength} * {random.choice([state, state, '150'] if sign == '+' else [state])}"
    effect = random.choice([f"{amount} * ({condition})", f"({amount} if {condition} else 0)"])
    if random.random() < 0.35:
        effect = s.term("effect", effect)
        if random.random() < 0.4:
            s.thresholds[effect] = s.parameter("mark", 5, 40)
    s.states[state]["rate"] += f" {sign} {effect}"
    if random.random() < 0.6:
        new_state(s, "days", 0, condition)
    if random.random() < 0.25:
        bees = f"bees{len(s.states)}"
        s.state(bees, 1000, f"0.01 * (1000 - {bees}) - 0.1 * {bees} * ({condition})")


def control(s, random):
    surface = state, threshold = new_surface(s, random, any_pest(s, random))
    _act(s, random, state, above(random, surface))
    s.surfaces.append(surface)
    if (threshold.isdigit() or threshold in s.ranges) and random.random() < 0.7:
        s.thresholds[state] = threshold
        if random.random() < 0.15:
            s.states[state]["initial"] = threshold


def joined_control(s, random):
    surface = new_surface(s, random, any_pest(s, random))
    joined = f"{above(random, surface)} {random.choice(['and', 'and', 'or'])} {second_condition(s, random)}"
    _act(s, random, surface[0], joined)
    s.surfaces.append(surface)


def restocking(s, random):
    """A declining state that is kept from falling below a level."""
    name, level = f"stock{len(s.states)}", s.parameter("level", *LEVELS)
    pest = any_pest(s, random)
    s.state(name, 400, f"-{s.parameter('loss', 0.02, 0.1)} * {name} * (0.5 + {pest} / (100 + {pest}))")
    _act(s, random, name, f"{name} < {level}", "+")
    s.surfaces.append((name, level))
    s.thresholds[name] = level


def counter(s, random):
    """The time for which one or two conditions hold, which no other state reads."""
    condition = random.choice([" > ", " < ", " >= ", " <= "]).join(any_surface(s, random))
    if random.random() < 0.5:
        condition += f" {random.choice(['and', 'or'])} {second_condition(s, random)}"
    new_state(s, "days", 0, condition)
