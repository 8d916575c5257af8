"""The study file: which model, which members, and what to keep."""

import datetime
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from cafetal.models.declaration import MAX_REPEATS, Output, Solver, Term
from cafetal.models.schema import Count, Document, Number, Positive, Section, shorthand, unlabelled
from cafetal.studies import scipy_draws

if TYPE_CHECKING:
    from cafetal.io.tables.table import Table

MAX_MEMBERS = 10**11


def plain(value: object) -> object:
    """Arrays, ranges, paths, dates and distributions as JSON holds them. Tables stay as they are."""
    value = scipy_draws.described(value) if scipy_draws.is_scipys(value) else unlabelled(value)
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, np.datetime64):
        return plain(value.astype("datetime64[s]").item())
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.dtype.kind not in "MO"):
        return value.tolist()
    if isinstance(value, list | tuple | range | np.ndarray):
        return [plain(each) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _by_name(value: object) -> object:
    """A Series, such as a row of a DataFrame, stands for a dict."""
    return value.to_dict() if hasattr(value, "to_dict") and getattr(value, "ndim", 0) == 1 else value


Plain = Annotated[object, BeforeValidator(plain)]
#: A path, or data in memory, which keeps its labels.
Origin = Annotated[
    object, BeforeValidator(lambda value: value if getattr(value, "ndim", 0) else plain(value))
]
Numbers = Annotated[list[Number], BeforeValidator(plain)]
Index = Annotated[int, Field(ge=0, lt=2**63, strict=True), BeforeValidator(plain)]
#: Goes into a job script's header as it is, so it may hold nothing that a shell or a queue would act on.
Word = Annotated[str, Field(pattern=r"^[\w.:,+@/=-]+$")]


class TableFile(Section):
    """Where a table is, and what its reader cannot tell from the file."""

    path: Origin  # in Python also a DataFrame or, for weather, a Dataset
    dates: Literal["day-first", "month-first"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: list[str | float] = []
    header: Index | list[Index] | list[str] | None = None

    def read(self) -> "Table":
        from cafetal.io.tables.table import read_table

        return read_table(
            self.path,
            dates=self.dates,
            decimal=self.decimal,
            encoding=self.encoding,
            sheet=self.sheet,
            missing=self.missing,
            header=self.header,
        )


class WeatherFile(TableFile):
    columns: dict[str, str] | None = None
    units: dict[str, str] | None = None
    max_gap: Index = 0
    wet_humidity: Number = 90
    utc_offset: Number | None = None
    degree_days: Literal["mean", "sine"] = "mean"


class InputSource(TableFile):
    """A column of the weather or of another table, or values written in place."""

    path: Origin = None
    column: str | None = None
    time: str | None = None
    times: Plain = None
    values: Numbers | None = None
    interpolate: Literal["linear", "step"] = "linear"


class ScheduledPulse(Section):
    to: str | None = None
    time: Plain = None
    size: Plain = None
    count: Annotated[Count, Field(le=MAX_REPEATS)] | None = None
    every: Plain = None
    sizes: dict[str, Plain] = {}
    when: str | None = None


class StudyTime(Section):
    start: Plain = None
    end: Plain = None
    save_every: Positive | None = None
    save_at: Numbers | None = None


class Goal(Section):
    """What `analysis = "optimise"` seeks."""

    minimise: str | None = None
    maximise: str | None = None
    subject_to: list[str] = []
    baseline: dict[str, Plain] = {}  # what doing nothing means
    tolerance: Annotated[Number, Field(gt=0, le=0.1)] = 1e-4
    plans: Annotated[Count, Field(ge=5, le=10_000)] | None = None  # in a generation
    generations: Annotated[Count, Field(le=100_000)] = 1000
    found: dict[str, Number] = {}  # the search's answer, which the members are then run with


class Cluster(Section):
    kind: Literal["slurm", "pbs", "sge", "lsf"] = "slurm"
    jobs: Count = 1
    at_once: Count | None = None
    cores: Count = 1
    memory: Annotated[str, Field(pattern=r"^\d+(\.\d+)? ?[KMGTkmgt]i?[Bb]?$")] = "2GB"
    walltime: Word = "01:00:00"
    queue: Word | None = None
    account: Word | None = None
    interface: Word | None = None
    host: Word | None = None
    logs: Plain = "cafetal-logs"
    wait: Positive = 600
    directives: list[Annotated[str, Field(pattern=r"^-[^\n\r]*$")]] = []
    prologue: list[str] = []


def _table_or_path(value: object) -> object:
    return value if value is None or isinstance(value, dict | Section) else {"path": value}


class Study(Document):
    """What to run, frozen, with its keys checked. `cafetal.Study` checks their meaning too."""

    if TYPE_CHECKING:  # or a type checker would refuse a dict where a table is declared

        def __init__(self, /, **keys: object) -> None: ...

    model: Plain
    doc: str = ""
    analysis: Literal["simulate", "stability", "sensitivity", "optimise", "likelihood"] = "simulate"
    members: Annotated[Count, Field(le=MAX_MEMBERS)] | None = None
    seed: Index | None = None
    sampler: Literal["random", "latin", "sobol"] = "random"
    only: Annotated[list[Index] | None, BeforeValidator(plain), Field(min_length=1)] = None
    table: Annotated[TableFile | None, BeforeValidator(_table_or_path)] = None
    weather: Annotated[WeatherFile | None, BeforeValidator(_table_or_path)] = None
    readings: Annotated[TableFile | None, BeforeValidator(_table_or_path)] = None
    particles: Annotated[Count, Field(ge=2, le=10**7)] | None = None
    fit: Plain = None
    parameters: Annotated[dict[str, Plain], BeforeValidator(_by_name)] = {}
    correlations: dict[str, Annotated[Number, Field(ge=-1, le=1)]] = {}
    terms: dict[str, Annotated[Term, shorthand("value")]] = {}
    pulses: dict[str, ScheduledPulse] = {}
    inputs: dict[str, Annotated[InputSource, shorthand("column")]] = {}
    time: StudyTime = StudyTime()
    solver: Solver = Solver()
    output: Output | None = None
    goal: Goal | None = None
    batch_size: Count | None = None
    cluster: Cluster | None = None

    def but(self, **changes: object) -> "Study":
        """This study with some keys, already valid, changed."""
        return self.model_copy(update=changes)

    def with_settings(self, settings: Mapping[str, object]) -> "Study":
        """This study with dotted keys, such as `parameters.alpha`, set."""
        fields = _as_dict(self)
        for key, value in settings.items():
            *tables, last = key.split(".")
            table = fields
            for name in tables:
                inner = table.get(name)
                copy = _as_dict(inner) if isinstance(inner, Section | dict) else {}
                table[name] = copy
                table = copy
            table[last] = value
        return Study(**fields)


def _as_dict(table: Section | dict[str, object]) -> dict[str, object]:
    if isinstance(table, dict):
        return dict(table)
    return {key: getattr(table, key) for key in type(table).model_fields if key in table.model_fields_set}
