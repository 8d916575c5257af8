"""A study's members, and the parameters of any of them."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cafetal.errors import InputError, suggest
from cafetal.io.layout import ROW
from cafetal.ir.evaluation import evaluate, hold
from cafetal.ir.nodes import Node, names, node
from cafetal.models.equations import Equations
from cafetal.models.observations import ObservationEquation, parse_observations
from cafetal.models.ranges import Check, range_checks
from cafetal.studies import dates, distributions, sampling
from cafetal.studies.correlations import Correlations
from cafetal.studies.data import StudyData, Values
from cafetal.studies.distributions import Distribution
from cafetal.studies.places import PLACE, can_be_read, places_in, require_free_names
from cafetal.studies.study import MAX_MEMBERS, Study

_PROBES = 4096
#: Among a random model's values, the number from which a member's own random numbers follow.
RANDOM_SEED = "chance.key"


class Setting(NamedTuple):
    """What a study says of a parameter, and the field that says it."""

    field: str
    given: object


class Population:
    """Members are numbered through the places, then the grid in the study's order, then the draws or rows."""

    def __init__(
        self, study: Study, equations: Equations, data: StudyData, parameters: Mapping[str, Setting]
    ) -> None:
        self.study, self.equations = study, equations
        self.fixed: Values = {}
        self.axes: Values = {}
        self.draws: dict[str, Distribution] = {}
        self._table = data.table
        self.rows = data.table.parameters if data.table else {}
        self.joint = dict(data.fit.columns) if data.fit else {}  # each member takes a random row
        self._read_parameters(parameters)
        self._correlations = Correlations(study.correlations, list(self.draws))
        # A fit may also hold parameters of its errors or its priors, which the model lacks.
        usable = equations.model.parameters.keys() - self.rows.keys()
        self.joint = {name: column for name, column in self.joint.items() if name in usable}
        for name in [name for name, column in self.joint.items() if len(column) == 1]:
            self.fixed[name] = self.joint.pop(name).reshape(())  # the fit held it fixed
        self.given = [*self.fixed, *self.axes, *self.draws, *self.rows, *self.joint]
        self.unused = self._replaced()
        self.varying = set(self.given) - set(self.fixed)
        for name, default in equations.defaults.items():
            if name not in self.given and self.varies(default):
                self.varying.add(name)
        #: The series of readings that the study simulates.
        self.readings = self._simulated(parse_observations(equations))
        self.checks = self._checks()
        self.random = equations.is_random(study.solver) or bool(self.readings)
        self._drawn = self._count_members()
        #: The places of the weather, if it has many, and whether their weather can be read.
        self.places, self.has_weather = places_in(data), can_be_read(data)
        #: The dimensions of the grid points, and their lengths: those of the places, and then the axes.
        self.grid = {name: len(axis) for name, axis in self.axes.items()}
        if self.places:
            require_free_names(self.places, equations.names)
            self.grid = self.places.dims | self.grid
        #: Whether a table's rows are grid points, each with the same draws, and not the members themselves.
        self.is_crossed = bool(self._table and study.members)
        if self._table and self.is_crossed:
            if ROW in equations.names or ROW in self.grid:
                raise InputError(
                    f'table: its rows would be the dimension "{ROW}", a name that is in use. Rename that.'
                )
            self.grid[ROW] = len(self._table.lines)
        #: The dimensions of a result, and their lengths.
        self.shape = dict(self.grid)
        if self._drawn:
            self.shape["member"] = len(study.only) if study.only else self._drawn
        self.size = math.prod(self.shape.values())
        if self.size > MAX_MEMBERS:
            raise InputError(
                f"parameters: the study has {self.size:,} members, and the limit is {MAX_MEMBERS:,}. "
                "Use fewer."
            )

    @property
    def by_member(self) -> list[str]:
        """The given parameters that differ between the members of one grid point."""
        return [*self.draws, *(() if self.is_crossed else self.rows), *self.joint]

    def varies(self, value: Node) -> bool:
        return bool(self.varying & set(names([value], "parameter")))

    def _read_parameters(self, parameters: Mapping[str, Setting]) -> None:
        model = self.equations.model
        for name, (field, given) in parameters.items():
            if name not in model.parameters:
                raise InputError(
                    f'{field}: model "{model.name}" has no such parameter. {suggest(name, model.parameters)}'
                )
            if name in self.rows:
                raise InputError(f"{field}: the table has a column for it too. Give it in one place.")
            if field.startswith("pulses.") and name in self.joint:
                continue  # the fit estimated it, and the study had to give some number
            self.joint.pop(name, None)
            parsed = distributions.parse(field, given, dated=model.parameters[name].units == dates.UNITS)
            if isinstance(parsed, Distribution):
                self.draws[name] = parsed
            else:
                (self.axes if np.ndim(parsed) else self.fixed)[name] = np.asarray(parsed)

    def _simulated(self, series: dict[str, ObservationEquation]) -> dict[str, ObservationEquation]:
        """Those that the output names or, if it names nothing, all that can be drawn."""
        if self.study.analysis != "simulate":
            return {}
        for output in filter(None, (self.study.output, self.equations.model.output)):
            named = {*output.trajectories, *output.envelopes}
            if named or output.summaries or (output.statistics and not output.keep_members):
                return {name: each for name, each in series.items() if name in named}
        return {name: each for name, each in series.items() if not each.lacks_size}

    def _replaced(self) -> set[str]:
        replaced = {self.equations.model.parameters[name].replaces: name for name in self.given}
        for old, new in replaced.items():
            if old in self.given:
                raise InputError(
                    f"parameters.{new}: give {new} or {old}, not both, since one decides the other."
                )
        return {old for old in replaced if old}

    def _count_members(self) -> int:
        study, drawn = self.study, [*self.draws, *self.joint]
        if self._table and not (study.members or drawn):
            count = len(self._table.lines)
        elif drawn and not study.members:
            raise InputError(
                f"members: {drawn[0]} is drawn at random. Say how many times, as in members = 1000."
            )
        elif study.members and not (drawn or self.random) and study.members > 1:
            raise InputError(
                "members: no parameter is drawn, so all would be alike. "
                "Give one a distribution, or drop `members`."
            )
        else:
            runs = len(self.draws) + 2 + self.random if study.analysis == "sensitivity" else 1
            count = (study.members or 0) * runs
        if study.only and max(study.only) >= count:
            mend = (
                f"They run from 0 to {count - 1}."
                if count
                else "For a grid point's curves, fix its values and name them, as in: "
                "--set parameters.NAME=1 --set 'output.trajectories=[\"NAME\"]'."
            )
            raise InputError(f"only: there is no member {max(study.only)}. {mend}")
        return count

    def _checks(self) -> list[Check]:
        """Those on computed defaults come last, since their failures only follow from the others'."""
        computed = {
            name for name, default in self.equations.defaults.items() if names([default], "parameter")
        }
        about = {
            check: set(names([check.holds], "parameter"))
            for check in (*self._ranges(), *self.equations.checks)
        }
        kept = [check for check in about if not about[check] & self.unused]
        return sorted(kept, key=lambda check: bool(about[check] & (computed - set(self.given))))

    def _ranges(self) -> Iterator[Check]:
        for name, parameter in self.equations.model.parameters.items():
            yield from range_checks(name, parameter, node("parameter", label=name))

    def values(self, start: int, stop: int) -> Values:
        return self.values_at(np.arange(start, stop))

    def values_at(self, indices: np.ndarray) -> Values:
        """Every parameter of these members. One that all share is a single number."""
        values = {}
        rest = member = row = indices
        for name, length in reversed(self.shape.items()):
            rest, place = np.divmod(rest, length) if len(self.shape) > 1 else (rest, rest)
            if name == "member":
                member = np.array(self.study.only)[place] if self.study.only else place
            elif name == ROW and self.is_crossed:
                row = place
            elif name in self.axes:
                values[name] = self.axes[name][place]
        if self.places:
            values[PLACE] = indices // (self.size // self.places.count)
        values |= {name: column[row if self.is_crossed else member] for name, column in self.rows.items()}
        uniforms = {name: self._uniforms(name, place, member) for place, name in enumerate(self.draws)}
        for name, shares in self._correlations.applied(uniforms).items():
            values[name] = self.draws[name].at(shares)
        for name, column in self.joint.items():
            values[name] = column[(self._uniforms("", len(self.draws), member) * len(column)).astype(int)]
        if self.random:
            runs = member if self._drawn else np.zeros_like(indices)
            if self.study.analysis == "sensitivity":
                point, turn = self._in_design(runs)
                runs = 2 * point + (turn > len(self.draws))
            values[RANDOM_SEED] = sampling.uniforms("random", self.study.seed or 0, RANDOM_SEED, 0, runs, 0)
        return self.completed(values)

    def _uniforms(self, name: str, dimension: int, member: np.ndarray) -> np.ndarray:
        seed = self.study.seed or 0
        if self.study.analysis != "sensitivity":
            return sampling.uniforms(self.study.sampler, seed, name, dimension, member, self._drawn)
        count, (point, turn) = len(self.draws), self._in_design(member)
        a, b = (
            sampling.uniforms("sobol", seed, name, each, point, 0) for each in (dimension, count + dimension)
        )
        return np.where((turn == dimension + 1) | (turn == count + 1), b, a)

    def _in_design(self, member: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each member's base point in Saltelli's design, and its turn among that point's runs.

        The turns are a point of A, then A with each column in turn from B, then the point of B. A random
        model's random numbers are one more column. The runs of A that take it from B have the last turn,
        and follow all other members.
        """
        turns = len(self.draws) + 2
        point, turn = np.divmod(member, turns)
        beyond = member - turns * (self.study.members or 0)
        return np.where(beyond < 0, point, beyond), np.where(beyond < 0, turn, turns)

    def completed(self, values: Mapping[str, np.ndarray]) -> Values:
        """`values`, with the study's fixed numbers and the model's defaults for the rest."""
        whole = {**self.fixed, **values}
        for name, default in self.equations.defaults.items():
            if name not in whole:
                whole[name] = np.asarray(evaluate([default], whole)[0])
        return whole

    def valid(self, values: Values, count: int) -> np.ndarray:
        """Which members pass every check. Unbounded draws cannot all be checked beforehand."""
        passed = np.ones(count, bool)
        for holds in hold([check.holds for check in self.checks], values):
            if not holds.all():
                passed &= holds
        return passed

    def probe(self) -> Values:
        """Members that stand for the whole study: every row and axis value, mixed with extreme draws."""
        choices = {**self.axes, **{name: each.extremes() for name, each in self.draws.items()}}
        lengths = [len(each) for each in (*choices.values(), *self.rows.values(), *self.joint.values())]
        count = max(min(math.prod(lengths), _PROBES), *lengths, 1)
        whole_grid = math.prod(len(each) for each in choices.values()) <= count and not self.rows
        order, stride, values = np.arange(count), 1, {}
        for name, each in choices.items():
            scattered = (sampling.uniforms("latin", 0, name, 0, order, count) * len(each)).astype(int)
            values[name] = each[order // stride % len(each) if whole_grid else scattered]
            stride = min(stride * len(each), count)
        values |= {name: np.resize(column, count) for name, column in (self.rows | self.joint).items()}
        return self.completed(values)

    def require_valid(self, probe: Values, ignoring: Collection[str] = ()) -> None:
        """Refuse a study whose own numbers or bounds break a check that involves none of `ignoring`."""
        for check, holds in zip(
            self.checks, evaluate([check.holds for check in self.checks], probe), strict=True
        ):
            involved = names([check.holds], "parameter")
            if holds.all() or any(name in ignoring for name in involved):
                continue
            member = int(np.argmin(holds != 0))
            shown = {name: float(np.ravel(probe[name])[member % probe[name].size]) for name in involved}
            found = ", ".join(
                f"{name} {'can be' if name in self.draws else '='} {value:.6g}"
                for name, value in shown.items()
            )
            blamed = [name for name in involved if name in self.given] or involved
            field = f"parameters.{blamed[0]}: " if blamed else ""
            if self._table and blamed and blamed[0] in self.rows:
                lines = self._table.lines
                field = f"table, line {lines[member % len(lines)]}: "
            raise InputError(f"{field}{check.message}{', but ' + found if found else ''}.")


def of_members(values: Values, chosen: np.ndarray, count: int) -> Values:
    """Of these among `count` members."""
    if len(chosen) == count and (chosen[:-1] < chosen[1:]).all():
        return values
    return {name: each[chosen] if each.ndim else each for name, each in values.items()}
