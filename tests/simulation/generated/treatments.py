"""Pulses for a mix: timed, repeated, scouted and triggered, alone and at one instant."""

from tests.simulation.generated.controls import above, any_pest, any_surface, new_state, second_condition


def _day(s, random):
    """Often a day that other pulses, an input's points and the saved times share."""
    return random.choice([None, None, "0", "10", "16", "28", "28", "40"]) or s.parameter("day", 5, 60)


def _spray(s, random, state):
    kill = s.parameter("kill", 0.3, 0.9)
    if state in s.levels and random.random() < 0.25:
        other = any_pest(s, random, state)
        return {"sizes": {state: f"-{kill} * {state}", other: f"0.2 * {kill} * {state}"}}
    return {"to": state, "size": f"-{kill} * {state}"}


def _release(s, state):
    return {"to": state, "size": s.parameter("dose", 30, 250)}


def _change(s, random):
    state = any_pest(s, random)
    return _spray(s, random, state) if random.random() < 0.5 else _release(s, state)


def _response(s, random):
    """A condition, and a spray of its state or a tally that changes nothing else."""
    surface = any_surface(s, random)
    when = above(random, surface)
    if random.random() < 0.25:
        when += f" {random.choice(['and', 'or'])} {second_condition(s, random)}"
    tally = random.random() < 0.3
    keys = {"to": new_state(s, "tally", 0, "0"), "size": "1"} if tally else _spray(s, random, surface[0])
    return keys | {"when": when} | ({"count": random.randint(1, 4)} if random.random() < 0.25 else {})


def timed_pulse(s, random):
    s.pulse("timed", time=_day(s, random), **_change(s, random))


def repeated_pulse(s, random):
    every, count = random.choice([6, 7, 12, 20]), random.randint(2, 6)
    s.pulse("repeated", time=_day(s, random), every=every, count=count, **_change(s, random))


def scouted_pulse(s, random):
    keys = _response(s, random)
    if random.random() < 0.85 or "count" in keys:
        keys["every"] = random.choice([4, 6, 7, 12])
    s.pulse("scout", time=_day(s, random), **keys)


def triggered_pulse(s, random):
    s.pulse("trigger", **_response(s, random))


def pulses_at_one_instant(s, random):
    """Their order matters, and the one with a condition acts last wherever it is written."""
    state, day = any_pest(s, random), _day(s, random)
    pulses = [_release(s, state), {"to": state, "size": f"{s.parameter('gain', 0.2, 1)} * {state}"}]
    pulses.append(_spray(s, random, state) | {"when": f"{state} > {s.parameter('level', 100, 400)}"})
    for keys in random.sample(pulses, len(pulses)):
        s.pulse("together", time=day, **keys)


def pulses_that_set_others_off(s, random):
    """A release sets off a spray, whose drift onto another state sets off a third pulse."""
    first = any_pest(s, random)
    second, level = any_pest(s, random, first), s.parameter("level", 100, 300)
    sizes = {first: f"-{s.parameter('kill', 0.6, 0.9)} * {first}", second: s.parameter("dose", 50, 200)}
    pulses = [
        _release(s, first) | {"time": _day(s, random)},
        {"sizes": sizes, "when": f"{first} > {level}"},
        {"to": second, "size": f"-0.7 * {second}", "when": f"{second} > {s.parameter('level', 150, 400)}"},
    ]
    for keys in random.sample(pulses, len(pulses)):
        s.pulse("cascade", **keys)
    s.thresholds.setdefault(first, level)
