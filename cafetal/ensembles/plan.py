"""A study made ready to run: its result's layout, and its members cut into batches."""

import datetime
import functools
import hashlib
import json
import math
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from cafetal.ensembles import provenance
from cafetal.ensembles.batching import Batching
from cafetal.ensembles.cells import Reduction
from cafetal.ensembles.envelopes import Envelopes
from cafetal.ensembles.notable import Notable
from cafetal.ensembles.statistics import Statistics
from cafetal.errors import InputError
from cafetal.io.layout import ROW, STATUS_NAME, Attribute, Layout, Role, Scope, Variable
from cafetal.io.netcdf import FORMAT_VERSION, Arrays
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import Node, node
from cafetal.kernels.status import Status
from cafetal.models.declaration import Output
from cafetal.studies import places
from cafetal.studies.data import StudyData, Values
from cafetal.studies.population import Population
from cafetal.studies.stored import stored_values, to_stored
from cafetal.studies.study import Study
from cafetal.version import __version__

MAX_FILE_BYTES = 2**44


class Solution(NamedTuple):
    arrays: Values  # by variable, with the member first; always has "status"
    enveloped: list[np.ndarray]  # for each envelope: member, time
    notable: Notable = {}  # the members that `finish` should hear of


class Analysis(Protocol):
    """What is computed for each member."""

    study: Study  # with every default filled in
    dims: dict[str, int]
    variables: list[Variable]
    #: Of the result. One that `finish` sets has its place kept here, so that it stays at the file's head.
    attributes: dict[str, Attribute]
    envelopes: Envelopes | None
    seconds: float  # a rough cost of one member

    def solve(self, values: Values, valid: np.ndarray) -> Solution: ...

    def finish(self, result: Arrays, notable: Notable) -> dict[str, Attribute]:
        """Fill the "late" variables, once all the others are there, and give any late attributes."""


class Recipe(NamedTuple):
    """All that another process needs to make the same plan."""

    study: str  # JSON
    data: StudyData


class Plan:
    """Batches are numbered from 0, and depend on the study alone: never on the workers."""

    def __init__(self, population: Population, analysis: Analysis, data: StudyData) -> None:
        self.population, self.analysis, self.data = population, analysis, data
        self.envelopes = envelopes = analysis.envelopes
        output = analysis.study.output or Output.model_construct()
        _require_sound(output, population, analysis)
        asks = bool(output.statistics) or not output.keep_members
        self.statistics = Statistics(output, population, analysis.variables) if asks else None
        #: Members that are run alone are always kept, and their statistics are not reduced.
        self.keeps_members = output.keep_members or bool(population.study.only)
        reduced = None if population.study.only else self.statistics
        #: The members that are reduced together are a cell: a grid point's draws or, without draws, all.
        is_gridded = (envelopes or reduced) and "member" in population.shape
        self.cell_size = population.shape["member"] if is_gridded else population.size
        self.reduction = Reduction(self.cell_size, envelopes, reduced)
        self.reported: dict[str, Node] = {}  # the parameters and derived terms that differ between members
        parameters = self._parameter_variables()
        named = {each.name for each in parameters}
        # Nobody asks for a summary's date, so it gives way to a parameter of the same name.
        computed = [each for each in analysis.variables if each.role != Role.DATE or each.name not in named]
        labels = self._label_variables(taken={each.name for each in computed} | {*population.shape})
        self._variables = [*parameters, *labels, *computed, _status(tuple(population.shape))]
        self._dims = population.shape | analysis.dims
        self._add_statistics()
        self._variables = places.with_coordinates(self._variables, data)
        self._require_distinct_names()
        self.batching = Batching(
            population,
            self.reduction,
            seconds=analysis.seconds,
            member_bytes=self._member_bytes(),
            weather_bytes=places.bytes_a_member(data, population.size),
            keeps_members=self.keeps_members,
        )
        self.tallied, self.batch_size = self.batching.tallied, self.batching.size
        self.batches = self.batching.count
        if not self.keeps_members:
            self._drop_members()
        self.study = analysis.study.but(batch_size=self.batch_size)
        if self.layout.nbytes > MAX_FILE_BYTES:
            raise InputError(
                f"output: the result would take {size_text(self.layout.nbytes)}, and the limit is "
                f"{size_text(MAX_FILE_BYTES)}. Keep summaries or envelopes in place of trajectories, "
                "or only statistics, with keep_members = false."
            )
        self.batching.require_few()

    def span(self, batch: int) -> tuple[int, int]:
        return self.batching.span(batch)

    def members_in(self, batches: Iterable[int]) -> int:
        return sum(stop - start for start, stop in map(self.span, batches))

    def cell_of(self, batch: int) -> int:
        return self.span(batch)[0] // self.cell_size

    def batches_of(self, cell: int) -> range:
        """The batches whose tallies make up a cell."""
        return self.batching.of_cell(cell)

    def names(self, scope: Scope) -> list[str]:
        return [each.name for each in self._variables if each.scope == scope]

    @functools.cached_property
    def recipe(self) -> Recipe:
        fields = self.study.but(cluster=None).to_dict()
        return Recipe(json.dumps(fields, ensure_ascii=False), self.data)

    @functools.cached_property
    def fingerprint(self) -> str:
        """The same for two plans only if they give the same batches. Where the inputs lay does not count."""
        fields = self.study.but(cluster=None, table=None, fit=None, doc="").to_dict()
        for source in (
            fields.get("weather", {}),
            fields.get("readings", {}),
            *fields.get("inputs", {}).values(),
        ):
            source.pop("path", None)
        digest = hashlib.sha256(json.dumps(fields).encode())
        for key, values in sorted(stored_values(self.data).items()):
            digest.update(
                key.encode()
                + (repr(values.tolist()).encode() if values.dtype.kind == "U" else values.tobytes())
            )
        return digest.hexdigest()

    @functools.cached_property
    def layout(self) -> Layout:
        model, study = self.population.equations.model, self.study
        now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        attrs: dict[str, Attribute] = {
            "Conventions": "CF-1.11",
            "title": study.doc or f"{model.name}: {model.doc or study.analysis}",
            "source": f"cafetal {__version__}",
            "history": f"{now} cafetal run",
            "model": model.name,
            "analysis": study.analysis,
            "equations": json.dumps(model.to_dict(), ensure_ascii=False),
            "study": self.recipe.study,
            "seed": study.seed or 0,
            "cafetal_version": __version__,
            "cafetal_format": FORMAT_VERSION,
            "computed_with": provenance.computed_with(),
        }
        if model.source:
            attrs["references"] = model.source
        if self.envelopes:
            attrs["envelope_method"] = "histogram" if self.reduction.bins_curves else "exact"
        if self.reduction.statistics:
            attrs["statistics_method"] = "histogram" if self.batching.is_sketched else "exact"
        attrs |= self.analysis.attributes
        attrs |= self.data.notes()
        return Layout(self._dims, self._variables, attrs, to_stored(self.data))

    def _add_statistics(self) -> None:
        if not self.statistics:
            return
        shape, taken = self.population.shape, {each.name for each in self._variables}
        if not self.reduction.statistics:
            self._variables += [each for each in self.statistics.member_variables() if each.name not in taken]
            return
        self._dims[STATUS_NAME] = len(Status)
        if self.statistics.names and "quantile" not in self._dims:
            levels = self.statistics.levels
            self._dims["quantile"] = len(levels)
            self._variables.append(
                Variable.fixed("quantile", ("quantile",), "1", "share of members below", levels)
            )
        self._variables += self.reduction.variables(tuple(shape)[:-1] if "member" in shape else ())

    def _drop_members(self) -> None:
        self.reported = {}
        self._variables = [
            each for each in self._variables if each.scope != "member" and "member" not in each.dims
        ]
        used = {dim for each in self._variables for dim in each.dims}
        self._dims = {dim: length for dim, length in self._dims.items() if dim in used}

    def _parameter_variables(self) -> list[Variable]:
        population, equations = self.population, self.population.equations
        described = {
            name: (node("parameter", label=name), each.units, each.doc or name)
            for name, each in equations.model.parameters.items()
            if name not in population.unused
        } | equations.derived
        first = population.values(0, 1)
        variables = []
        for name, (value, units, doc) in described.items():
            is_given = name in population.given and name not in equations.derived
            role = Role.PARAMETER if is_given else Role.DERIVED
            if name in population.axes:
                variables.append(Variable.fixed(name, (name,), units, doc, population.axes[name], role))
            elif population.is_crossed and name in population.rows:
                variables.append(Variable.fixed(name, (ROW,), units, doc, population.rows[name], role))
            elif population.varies(value):
                self.reported[name] = value
                variables.append(Variable(name, tuple(population.shape), units, doc, role=role))
            else:
                variables.append(
                    Variable.fixed(name, (), units, doc, evaluate([value], first)[0], Role.FIXED)
                )
        if population.is_crossed:
            rows = np.arange(population.shape[ROW])
            variables.append(Variable.fixed(ROW, (ROW,), "1", "row of the table, from 0", rows))
        only = population.study.only
        if only:
            variables.append(Variable.fixed("member", ("member",), "1", "index in the whole study", only))
        return variables

    def _label_variables(self, taken: set[str]) -> list[Variable]:
        labels, only = self.data.table.labels if self.data.table else {}, self.population.study.only
        variables = []
        for column, label in labels.items():
            name = column
            while name in taken or (name != column and name in labels):
                name = f"label_{name}"
            dim = ROW if self.population.is_crossed else "member"
            texts = label.texts[only] if only and dim == "member" else label.texts
            variables.append(Variable.fixed(name, (dim,), "1", label.header, texts, Role.LABEL))
        return variables

    def _require_distinct_names(self) -> None:
        seen = set()
        for each in self._variables:
            if each.name in seen or (each.name in self.analysis.dims and each.dims != (each.name,)):
                raise InputError(
                    f'output: two things in the result would be named "{each.name}". Rename one.'
                )
            seen.add(each.name)

    def _member_bytes(self) -> int:
        dims = self.analysis.dims
        return sum(
            np.dtype(each.dtype).itemsize * math.prod(dims.get(dim, 1) for dim in each.dims)
            for each in self._variables
            if each.scope == "member"
        )


def _require_sound(output: Output, population: Population, analysis: Analysis) -> None:
    own = population.equations.model.output
    for key in ("statistics", "keep_members"):
        if own and key in own.to_dict():
            raise InputError(f"output.{key}: this is a study's to say. Move it from the model to the study.")
    if output.keep_members or population.study.only:
        return
    if output.trajectories:
        raise InputError(
            "output.trajectories: with keep_members = false no member's curve is stored. Name them under "
            "envelopes, or run a few members again with --only."
        )
    for each in analysis.variables:
        if each.scope == "late":
            raise InputError(f"output.keep_members: {each.name} is worked out from the members. Keep them.")


def _status(dims: tuple[str, ...]) -> Variable:
    flags: dict[str, Attribute] = {
        "flag_values": np.array(list(Status), np.int8),
        "flag_meanings": " ".join(each.name.lower() for each in Status),
    }
    return Variable("status", dims, "1", "what became of the member", dtype="i1", more=flags)


def size_text(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.0f} PB"
