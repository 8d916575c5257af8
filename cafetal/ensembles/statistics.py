"""`[output.statistics]`: equations of each member's summaries and parameters, and their variables."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, get_args

import numpy as np

from cafetal.ensembles.measures import Measures, effective_count
from cafetal.errors import InputError, suggest
from cafetal.io.layout import DATE_UNITS, NEVER, Attribute, Role, Variable
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import ONE, ZERO, Node, names, node, number, walk
from cafetal.ir.operations import CONDITIONS
from cafetal.models import parser
from cafetal.models.declaration import Formula, Output, Statistic
from cafetal.models.parser import EquationError
from cafetal.studies.population import Population, Values

MAX_STATISTICS = 200
_MAX_DEPTH = 150
_NOTHING = number(math.nan)
_MEANINGS = {
    "mean": "mean of {}",
    "se": "standard error of the mean of {}, for independent draws",
    "sd": "standard deviation of {}",
    "quantile": "quantiles of {}",
    "count": "members that have a finite value of {}",
    "least": "least value of {}",
    "greatest": "greatest value of {}",
    "least_member": "first member with the least value of {}",
    "greatest_member": "first member with the greatest value of {}",
}
_WHOLE = ("count", "least_member", "greatest_member")


def names_read(output: Output) -> set[str]:
    """All that the statistics mention. An equation that cannot be read is refused later."""
    found = set()
    for formula in output.statistics.values():
        with contextlib.suppress(EquationError):
            found |= parser.mentions(parser.syntax(formula.value))
    return found


def replicates_in(population: Population) -> int:
    """How many of a fit's replicates the members are drawn from, or 0."""
    return max(map(len, population.joint.values()), default=0)


class _Meaning(NamedTuple):
    value: Node
    units: str
    doc: str


class Statistics:
    """Raises InputError, quoting the equation at fault, if one cannot be worked out for each member."""

    def __init__(self, output: Output, population: Population, computed: Sequence[Variable]) -> None:
        """`computed` are the analysis's variables."""
        self.levels = np.array(sorted(set(output.quantiles)))
        self._population, self._replicates = population, replicates_in(population)
        self._computed = {each.name: each for each in computed if each.scope == "member"}
        self._known = dict(self._readable())
        self._formulas = {**({} if output.keep_members else self._of_summaries(output)), **output.statistics}
        if len(self._formulas) > MAX_STATISTICS:
            raise InputError(
                f"output.statistics: there are {len(self._formulas):,}, and the limit is {MAX_STATISTICS}. "
                "Ask for fewer."
            )
        self._meanings: dict[str, _Meaning] = {}
        for name, formula in self._formulas.items():
            self._meanings[name] = self._parsed(name, formula)
            self._known.setdefault(name, self._meanings[name])
        self.names = list(self._meanings)
        self._roots = [_minding_gaps(each.value) for each in self._meanings.values()]
        self._read = [self._computed[name] for name in names(self._roots, "parameter") if self._is_own(name)]

    def _is_own(self, name: str) -> bool:
        return name in self._computed and name not in self._population.equations.model.parameters

    def may_never(self, name: str) -> bool:
        """Whether a statistic is worked out from a time that may never come, and is no condition."""
        value = self._meanings[name].value
        read = (self._computed[each] for each in names([value], "parameter") if self._is_own(each))
        return value.op not in CONDITIONS and any(each.may_never for each in read)

    def _readable(self) -> Iterator[tuple[str, _Meaning]]:
        population = self._population
        for name, each in self._computed.items():
            if each.dims == tuple(population.shape) and each.role in (Role.SUMMARY, None):
                yield name, _Meaning(node("parameter", label=name), each.units, each.long_name)
        for name, parameter in population.equations.model.parameters.items():
            if name not in population.unused:
                yield name, _Meaning(node("parameter", label=name), parameter.units, parameter.doc or name)
        for name, derived in population.equations.derived.items():
            yield name, _Meaning(*derived)

    def _of_summaries(self, output: Output) -> dict[str, Formula]:
        """With no members kept, a summary that is asked for becomes a statistic of its own name."""
        asked = output.summaries
        if not (asked or output.statistics or output.envelopes):
            asked = [name for name, each in self._computed.items() if each.role == Role.SUMMARY]
        for name in asked:
            if name not in self._known:
                raise InputError(f"output.summaries: {self._unreadable(name)} Or keep the members.")
        return {name: Formula(value=name) for name in asked}

    def _parsed(self, name: str, formula: Formula) -> _Meaning:
        field, text = f"output.statistics.{name}", " ".join(formula.value.split())
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,99}", name):
            raise InputError(f"{field}: a name is a letter from A to Z, then letters, digits or _.")
        curves = self._population.equations.model.curves
        try:
            tree = parser.syntax(formula.value)
            value = parser.build(tree, {*self._known, *curves}, self._lookup, _refuse_lag, curves)
            if not value.constant:
                raise EquationError("it may use only summaries and parameters, with no t and no draws.")
            if value.depth > _MAX_DEPTH:
                raise EquationError(
                    f"with its terms it nests over {_MAX_DEPTH} operations deep. Simplify it."
                )
        except EquationError as error:
            shown = text if len(text) <= 100 else f"{text[:97]}..."
            raise InputError(f'{field} = "{shown}": {error}') from None
        _, units, doc = self._known.get(text, (value, "1", text))
        units = formula.units or units
        # The spread of a date is no date.
        return _Meaning(value, "day" if units == DATE_UNITS else units, formula.doc or doc)

    def _lookup(self, name: str) -> Node:
        if name not in self._known:
            raise EquationError(self._unreadable(name))
        return self._known[name].value

    def _unreadable(self, name: str) -> str:
        equations = self._population.equations
        if name in equations.quantities:
            return f"{name} changes in time. Use one of its summaries, such as {name}_max or {name}_final."
        parameters = equations.declared.parameters.keys() - equations.model.parameters.keys()
        if name in {*self._computed, *equations.derived_lists, *parameters}:
            return (
                f"{name} is an array, and a statistic takes one number from each member. "
                "Add a term that sums the array or picks from it, and use that term or its summary."
            )
        if name in self._population.unused:
            return f"{name} has no effect in this study, since another parameter replaces it."
        usual = [f"{each}_{kind}" for each in equations.quantities for kind in get_args(Statistic)]
        choices = [*self._known, *equations.model.summaries, *equations.pulse_summaries, *usual]
        return f'no summary or parameter is named "{name}". {suggest(name, choices)}'

    def values(self, parameters: Values, solved: Values) -> list[np.ndarray]:
        """Each statistic for each of some members, with NaN for those that failed."""
        scope, failed = dict(parameters), solved["status"] != 0
        scope |= {each.name: each.comparable(solved[each.name]) for each in self._read}
        found = [np.broadcast_to(each, failed.shape) for each in evaluate(self._roots, scope)]
        return [np.where(failed, np.nan, each) for each in found] if failed.any() else found

    def member_variables(self) -> list[Variable]:
        """For members that are run alone: each statistic's own value."""
        dims = tuple(self._population.shape)
        return [
            Variable(name, dims, each.units, each.doc, role=Role.SUMMARY)
            for name, each in self._meanings.items()
        ]

    def cell_variables(self, grid: tuple[str, ...]) -> list[Variable]:
        variables = []
        for name, (value, units, doc) in self._meanings.items():
            is_condition = value.op in CONDITIONS
            for measure in Measures._fields:
                is_probability = is_condition and measure == "mean"
                about: dict[str, Attribute] = {
                    "statistic": name,
                    "measure": "probability" if is_probability else measure,
                }
                if measure == "se" and self._replicates:
                    about["replicates"] = self._replicates
                if measure == "quantile" and self.may_never(name):
                    about["infinity"] = NEVER
                variables.append(
                    Variable(
                        f"{name}_{measure}",
                        (*grid, "quantile") if measure == "quantile" else grid,
                        "1" if measure in _WHOLE else units,
                        f"probability of {doc}" if is_probability else _MEANINGS[measure].format(doc),
                        "cell",
                        "i8" if measure in _WHOLE else "f8",
                        role=Role.STATISTIC,
                        more=about,
                    )
                )
        return variables

    def named(self, measured: Sequence[Measures]) -> Mapping[str, np.ndarray]:
        return {
            f"{name}_{measure}": values
            for name, measures in zip(self.names, measured, strict=True)
            for measure, values in self._with_replicates_error(measures)._asdict().items()
        }

    def _with_replicates_error(self, measures: Measures) -> Measures:
        if not self._replicates:
            return measures
        return measures._replace(se=measures.sd / np.sqrt(effective_count(measures.count, self._replicates)))


def _refuse_lag(call: str, lag: Node) -> None:
    raise EquationError(f"{call} reads the past, but a statistic has only summaries and parameters.")


def _minding_gaps(root: Node) -> Node:
    """The same expression, in which a condition on something undefined is undefined, and not false."""
    new: dict[Node, Node] = {}
    for each in walk([root]):
        operands = [new[part] for part in each.operands]
        new[each] = node(each.op, *operands, label=each.label)
        if each.op not in CONDITIONS and each.op != "if":
            continue
        tested = [part for part in operands[: 1 if each.op == "if" else 2] if part.op != "number"]
        for part in tested:
            new[each] = node("if", node("!=", part, part), _NOTHING, new[each])
        if each.op in ("and", "or"):  # either side alone may settle it
            for part in operands:
                is_false, is_true = node("==", part, ZERO), node(">", node("abs", part), ZERO)
                settled = (is_false, ZERO) if each.op == "and" else (is_true, ONE)
                new[each] = node("if", *settled, new[each])
    return new[root]
