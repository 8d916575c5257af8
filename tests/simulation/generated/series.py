"""Input series for a mix, each with a formula that equals it."""

import itertools

EARLIEST = -10  # a series begins before the longest lag


def add_series(s, random, low, high):
    """Add an input with values between `low` and `high`, and give its name."""
    name, stepwise = f"series{len(s.inputs)}", random.random() < 0.5
    make = _daily if random.random() < 0.25 else _sparse
    times, values, s.formulas[name] = make(s, random, low, high, stepwise)
    s.inputs[name] = {"times": times, "values": values} | ({"interpolate": "step"} if stepwise else {})
    s.parts.append(f"{'stepwise' if stepwise else 'linear'} input")
    return name


def _value(random, low, high):
    return float(f"{random.uniform(low, high):.4g}")


def _daily(s, random, low, high, stepwise):
    """A steady rise or fall, given for every day."""
    times = list(range(EARLIEST, int(s.end) + 3))
    first = _value(random, low, high)
    slope = float(f"{(_value(random, low, high) - first) / s.end:.3g}")
    formula = f"{first} + {slope} * {'floor(t)' if stepwise else 't'}"
    return times, [first + slope * time for time in times], formula


def _sparse(s, random, low, high, stepwise):
    """A few points on whole days, so that some meet a pulse or a saved time."""
    days = range(4, int(s.end), random.choice([1, 2, 6]))
    times = [EARLIEST, *sorted(random.sample(days, random.randint(2, 6))), int(s.end) + 2]
    values = [_value(random, low, high) for _ in times]
    pieces = [str(values[0])]
    for (start, before), (stop, after) in itertools.pairwise(zip(times, values, strict=True)):
        ramp = f"(min(max(t, {start}), {stop}) - {start}) / {stop - start}"
        pieces.append(f"({after} - {before}) * {f'(t >= {stop})' if stepwise else ramp}")
    return times, values, " + ".join(pieces)
