"""The model file, as built-in models and users' models both declare it."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from cafetal.models.schema import Count, Document, Number, Positive, Section, shorthand, unlabelled


def _equation(value: object) -> str:
    value = unlabelled(value)
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1.7e308:
        raise ValueError(f"{str(value)[:60]} is neither a finite number nor an equation in quotes")
    return repr(value if isinstance(value, int) else float(value))


def plain_array(value: object) -> object:
    """NumPy's arrays and SciPy's sparse ones become what a file would hold."""
    if hasattr(value, "tocoo"):
        sparse = value.tocoo(copy=True)
        sparse.sum_duplicates()
        columns = (each.tolist() for each in (sparse.row, sparse.col, sparse.data))
        value = {"entries": list(zip(*columns, strict=True))}
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return _cells(value)
    if not isinstance(value, Mapping):
        return _equation(value)
    if "path" in value:
        return {**value, "path": os.fspath(path) if isinstance(path := value["path"], os.PathLike) else path}
    entries = _cells(value.get("entries", 0))
    if len(value) > 1 or not isinstance(entries, list) or not all(isinstance(each, list) for each in entries):
        raise ValueError('write an array as a list, { path = "file.csv" } or { entries = [[0, 1, 0.5]] }')
    return {"entries": entries}


def _cells(value: object) -> object:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return [_cells(each) for each in value]
    _equation(value)
    return value


MAX_REPEATS = 100_000
MAX_ELEMENTS = 10_000
MAX_POINTS = 100

Equation = Annotated[str, BeforeValidator(_equation)]
#: An equation, or an array that is written out: as lists, by its `entries`, or in the file at `path`.
Value = Annotated[object, BeforeValidator(plain_array)]
Method = Literal["adaptive", "stiff", "rk4", "euler", "gillespie", "tau_leap", "euler_maruyama", "discrete"]
STOCHASTIC_METHODS = ("gillespie", "tau_leap", "euler_maruyama")
Statistic = Literal["final", "max", "tmax", "min", "tmin", "mean", "time_above", "time_reached"]


class Described(Section):
    units: str = "1"
    doc: str = ""


def _labels_or_size(value: object) -> object:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    labelled = isinstance(value, list | tuple) and all(isinstance(each, str) and each for each in value)
    size = len(value) if labelled else value  # type: ignore[arg-type]
    if isinstance(size, bool) or not isinstance(size, int) or not 1 <= size <= MAX_ELEMENTS:
        raise ValueError(f'give labels, as in ["young", "old"], or a size. The limit is {MAX_ELEMENTS:,}')
    return value


class Shaped(Described):
    dims: Annotated[
        list[str],
        BeforeValidator(lambda names: [names] if isinstance(names, str) else names),
        Field(max_length=3),
    ] = []


class Parameter(Shaped):
    default: Value
    min: Number | None = None
    max: Number | None = None
    above: Number | None = None
    below: Number | None = None
    integer: bool = False
    replaces: str | None = None  # the parameter that has no effect once this one is given
    search: tuple[Equation, Equation] | None = None  # where a fit puts its starts


class Term(Shaped):
    value: Value
    hidden: bool = False
    receives: list[str] = []  # the states that a pulse to this term adds to


class State(Shaped):
    initial: Value
    rate: Equation | None = None
    next: Equation | None = None  # in discrete time, its value one unit of time later
    history: Equation | None = None
    noise: Equation | None = None  # dx = rate dt + noise dW
    guess: Value = None  # near the equilibrium whose stability is wanted
    min: Number | None = None
    hidden: bool = False  # not an output, and stepped only when an output needs it


class Flow(Described):
    source: str | None = Field(default=None, alias="from")
    to: str | None = None
    rate: Equation
    changes: dict[
        str, Annotated[int, Field(strict=True, ge=-(10**9), le=10**9)]
    ] = {}  # in place of the two ends
    across: Equation | None = None  # a matrix: the share of those that leave column j that reach row i
    along: str | None = None  # a dimension, along which they move to the next element
    noise: Equation | None = None  # the intensity of gamma white noise on the rate


class Chain(Shaped):
    k: Equation | None = None  # without it, all stay exactly `delay`
    delay: Equation
    cohort: Equation = "0"
    inflow: Equation = "0"
    attrition: Equation = "0"
    guess: Equation | None = None


class Input(Described):
    column: str | None = None


class Curve(Section):
    x: list[Number] = Field(min_length=2, max_length=MAX_POINTS)
    y: list[Number]
    z: list[list[Number]] | None = None  # for two arguments: a row for each x, with a value for each y
    doc: str = ""


class Pulse(Section):
    to: str | None = None
    time: Equation | None = None
    size: Equation | None = None
    sizes: dict[str, Equation] = {}
    count: Annotated[Count, Field(le=MAX_REPEATS)] | None = None
    every: Equation | None = None
    when: Equation | None = None


class Observation(Described):
    """How a series of readings arises."""

    mean: Equation
    errors: str = "normal"
    sd: Equation | None = None
    log_sd: Equation | None = None
    dispersion: Equation | None = None
    size: Equation | None = None
    column: str | None = None


class Summary(Section):
    of: str
    statistic: Statistic
    level: Equation | None = None
    doc: str = ""


class Time(Section):
    end: Positive | None = None
    save_every: Positive | None = None


class ModelTime(Time):
    units: str = "day"
    pace: str | None = None  # the term that gives the equations' own time gained in a day
    longest_lag: Equation | None = None  # the bound of the lags that vary

    @property
    def own_units(self) -> str:
        """The units of the equations' time, as CF spells them."""
        return {"degree_day": "K day", "days": "day"}.get(self.units, self.units)


class Solver(Section):
    method: Method | None = None
    step: Positive | None = None
    tolerance: Annotated[Number, Field(ge=1e-16, le=0.1)] | None = None
    absolute_tolerance: Positive | None = None
    max_steps: Count | None = None
    check: bool | None = None


class ModelSolver(Solver):
    rk4_step: Positive | None = None  # as `step`, but only for a study that asks for RK4


class Formula(Section):
    value: Equation
    units: str = ""
    doc: str = ""


class Output(Section):
    summaries: list[str] = []
    trajectories: list[str] = []
    envelopes: list[str] = []
    quantiles: list[Annotated[Number, Field(ge=0, le=1)]] = Field(
        default=[0.05, 0.25, 0.5, 0.75, 0.95], min_length=1
    )
    thresholds: dict[str, Equation] = {}
    statistics: dict[str, Annotated[Formula, shorthand("value")]] = {}
    keep_members: Annotated[bool, Field(strict=True)] = True


class Model(Document):
    """A model's equations and defaults, frozen, with its keys checked. `cafetal.Model` checks the rest."""

    if TYPE_CHECKING:  # or a type checker would refuse a dict where a table is declared

        def __init__(self, /, **keys: object) -> None: ...

    name: str = "model"
    doc: str = ""
    source: str = ""
    dimensions: dict[str, Annotated[int | list[str], BeforeValidator(_labels_or_size)]] = {}
    parameters: dict[str, Annotated[Parameter, shorthand("default")]] = {}
    inputs: dict[str, Annotated[Input, shorthand("column")]] = {}
    terms: dict[str, Annotated[Term, shorthand("value")]] = {}
    curves: dict[str, Curve] = {}
    states: dict[str, Annotated[State, shorthand("initial")]] = {}
    flows: dict[str, Flow] = {}
    chains: dict[str, Chain] = {}
    pulses: dict[str, Pulse] = {}
    observe: dict[str, Annotated[Observation, shorthand("mean")]] = {}
    summaries: dict[str, Summary] = {}
    checks: dict[str, str] = {}  # a condition on the parameters, and what to say when it fails
    analyses: dict[str, dict[str, str]] = {}  # analyses written for this model, with their settings
    time: ModelTime = ModelTime()
    solver: ModelSolver = ModelSolver()
    output: Output | None = None

    def extended(self, **tables: Mapping[str, object]) -> "Model":
        """This model with further, or replaced, entries in its tables."""
        fields = self.to_dict()
        return Model(**{**fields, **{key: {**fields.get(key, {}), **more} for key, more in tables.items()}})
