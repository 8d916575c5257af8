"""A set of equations, and the ranges that its parameters are drawn from."""

import copy
import math
import random
from dataclasses import dataclass, field

SAVED_TIMES = 41
STATISTICS = ("final", "max", "mean")
DIMENSION = "plot"
PLOTS = ("north", "middle", "south")


@dataclass
class Structure:
    seed: int
    parts: list[str] = field(default_factory=list)  # the names of what it was put together from
    models: int = 10  # sets of parameter values
    end: float = 365
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    arrays: dict[str, list] = field(default_factory=dict)  # fixed vectors and matrices over the plots
    states: dict[str, dict] = field(default_factory=dict)
    terms: dict[str, str] = field(default_factory=dict)  # each uses only those before it
    chains: dict[str, dict] = field(default_factory=dict)
    inputs: dict[str, dict] = field(default_factory=dict)
    formulas: dict[str, str] = field(default_factory=dict)  # for each input, an equation of t that equals it
    pulses: dict[str, dict] = field(default_factory=dict)
    statistics: dict[str, list] = field(default_factory=dict)  # for a quantity, in place of STATISTICS
    thresholds: dict[str, str] = field(default_factory=dict)  # for `time_above` and `time_reached`
    method: str | None = None
    #: Applied to the study that Cafetal gets. They change no answer, so the reference does without them.
    rewrites: list = field(default_factory=list)
    #: For each state that an influence may read or act on, a range of values that it usually passes through.
    levels: dict[str, tuple[float, float]] = field(default_factory=dict)
    #: The (state, threshold) of each control so far, for later parts to use again.
    surfaces: list[tuple[str, str]] = field(default_factory=list)
    #: For the reference alone: whether it needs an implicit method, whether it has events that can graze, and
    #: equations for the durations of smooth events, which no step may exceed.
    stiff: bool = False
    mixed: bool = False
    durations: list[str] = field(default_factory=list)

    def parameter(self, stem, low, high):
        """Add a parameter, and give its name."""
        name = f"{stem}{len(self.ranges)}"
        self.ranges[name] = (low, high)
        return name

    def term(self, stem, text):
        """Add a term, and give its name."""
        name = f"{stem}{len(self.terms)}"
        self.terms[name] = text
        return name

    def state(self, name, initial, rate, levels=None, **more):
        self.states[name] = {"initial": initial, "rate": rate, **more}
        if levels:
            self.levels[name] = levels

    def pulse(self, stem, **keys):
        """Add a pulse, and give its name."""
        name = f"{stem}{len(self.pulses)}"
        self.pulses[name] = keys
        return name

    def parameters(self, member):
        """One model's values, each drawn evenly in its logarithm."""
        draw = random.Random(f"values {self.seed} {member}").uniform
        return {
            name: float(f"{math.exp(draw(math.log(low), math.log(high))):.5g}")
            for name, (low, high) in self.ranges.items()
        }

    @property
    def times(self):
        return [self.end * index / (SAVED_TIMES - 1) for index in range(SAVED_TIMES)]

    @property
    def quantities(self):
        return [*self.states, *self.chains, *self.terms]

    @property
    def trajectories(self):
        return self.quantities if self.mixed else list(self.states)

    @property
    def summaries(self):
        asked = [(name, self.statistics.get(name, STATISTICS)) for name in self.quantities]
        asked += [(name, ("time_above", "time_reached")) for name in self.thresholds]
        asked += [(name, ("count", "first")) for name, pulse in self.pulses.items() if "when" in pulse]
        return [f"{name}_{kind}" for name, kinds in asked for kind in kinds]

    def study(self, member=0):
        """What Cafetal gets. Its [solver] names at most a method, so the defaults are what is tried."""
        arrays = {
            name: {"dims": [DIMENSION] * (2 if isinstance(values[0], list) else 1), "default": values}
            for name, values in self.arrays.items()
        }
        model = {
            "dimensions": {DIMENSION: list(PLOTS)} if arrays else {},
            "parameters": self.parameters(member) | arrays,
            "inputs": {name: name for name in self.inputs},
            "terms": self.terms,
            "states": self.states,
            "chains": self.chains,
        }
        study = {
            "model": model,
            "inputs": self.inputs,
            "pulses": self.pulses,
            "solver": {"method": self.method} if self.method else {},
            "time": {"end": self.end, "save_every": self.end / (SAVED_TIMES - 1)},
            "output": {
                "summaries": self.summaries,
                "trajectories": self.trajectories,
                "thresholds": self.thresholds,
            },
        }
        study = copy.deepcopy(study)
        for rewrite in self.rewrites:
            rewrite(study, self, random.Random(f"{rewrite.__name__} {self.seed}"))
        return _without_empty_tables(study)


def _without_empty_tables(table):
    return {
        key: _without_empty_tables(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value != {}
    }
