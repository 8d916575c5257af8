"""The coffee berry borer's stages as linked delay chains, in degree-days."""

from typing import NamedTuple

from cafetal.coffee.builtin import Entry, Table

_SOURCE = (
    "Cure, Rodríguez, Gutierrez & Ponti (2020), as tabulated in the coffee berry borer vignette of "
    "PhysiologicallyBasedDemographicModels.jl"
)


class _Stage(NamedTuple):
    meaning: str
    duration: float  # degree-days
    mortality: float  # a degree-day
    k: int


_STAGES = {
    "egg": _Stage("eggs", 44.15, 0.00102, 15),
    "larva1": _Stage("first larvae", 20.77, 0.00094, 10),
    "larva2": _Stage("second larvae", 110.06, 0.00094, 20),
    "prepupa": _Stage("prepupae", 25.83, 0.00073, 10),
    "pupa": _Stage("pupae", 61.66, 0.00074, 15),
    "young_adult": _Stage("young adults", 50, 0.00035, 10),
    "female": _Stage("mature females", 514.53, 0.00035, 10),
}
_BEFORE_LAYING = list(_STAGES)[:-1]


def _parameters() -> Table:
    parameters: Table = {
        "females0": {"default": 100, "min": 0, "doc": "newly mature females at the start"},
        "eggs_per_female": {"default": 40, "min": 0, "doc": "eggs of a female that lives out her stage"},
        "female_share": {"default": "10 / 11", "min": 0, "max": 1, "doc": "share of adults that are female"},
        "base_temperature": {
            "default": 14.9,
            "units": "degC",
            "doc": "below this the borer does not develop",
        },
        "upper_temperature": {"default": 34.25, "units": "degC", "doc": "heat above this is not counted"},
    }
    for name, (meaning, duration, mortality, k) in _STAGES.items():
        parameters |= {
            f"DEL_{name}": {
                "default": duration,
                "above": 0,
                "units": "K day",
                "doc": f"mean time as {meaning}",
            },
            f"mu_{name}": {
                "default": mortality,
                "min": 0,
                "units": "(K day)-1",
                "doc": f"mortality of {meaning}",
            },
            f"k_{name}": {"default": k, "min": 1, "integer": True, "doc": f"sub-stages of {meaning}"},
        }
    return parameters


def _chains() -> Table:
    inflows = ["eggs_per_female / DEL_female * female", *(f"{name}_outflow" for name in _BEFORE_LAYING)]
    chains: Table = {
        name: {
            "k": f"k_{name}",
            "delay": f"DEL_{name}",
            "attrition": f"mu_{name}",
            "inflow": inflow,
            "doc": stage.meaning,
        }
        for (name, stage), inflow in zip(_STAGES.items(), inflows, strict=True)
    }
    chains["female"] |= {"inflow": "female_share * young_adult_outflow", "cohort": "females0"}
    return chains


MODEL: Entry = {
    "name": "borer_stages",
    "doc": "The coffee berry borer from egg to mature female, in degree-days",
    "source": _SOURCE,
    "parameters": _parameters(),
    "chains": _chains(),
    "terms": {
        "generation_time": {
            "value": " + ".join(f"DEL_{name}" for name in _BEFORE_LAYING),
            "units": "K day",
            "doc": "time from egg to egg",
        },
        "generations": {"value": "t / generation_time", "doc": "generations that the heat so far allows"},
        "borers": {"value": " + ".join(_STAGES), "doc": "borers of all stages"},
    },
    "summaries": {
        "generations_final": {"of": "generations", "statistic": "final", "doc": "generations during the run"},
        "first_generation": {
            "of": "generations",
            "statistic": "time_reached",
            "level": 1,
            "doc": "time when the first generation is complete",
        },
    },
    "time": {"units": "degree_day", "end": 1000, "save_every": 5},
    "output": {
        "summaries": ["generations_final", "first_generation", "female_final", "borers_final"],
        "trajectories": ["generations", *_STAGES],
        "envelopes": ["generations", "female"],
    },
}
