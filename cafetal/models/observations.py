"""A model's [observe] table, parsed and checked: how each series of readings arises.

A kernel saves the parts of an entry that change in time. NumPy then works out the rest, in which `new(x)` is
the difference between two saved values of `x`.
"""

import ast
import re
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cafetal.errors import InputError, suggest
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import ONE, Node, names, node
from cafetal.models import parser
from cafetal.models.declaration import Observation
from cafetal.models.equations import Equations

if TYPE_CHECKING:
    from cafetal.models.reading_errors import Family

_KEYS = ("sd", "log_sd", "dispersion", "size")


class Read(NamedTuple):
    """A saved curve's value at the reading or, for `new`, its change since the reading before."""

    curve: Node
    is_change: bool


class ObservationEquation(NamedTuple):
    declared: Observation
    family: "Family"
    #: In these two, a parameter node with a label from `reads` stands for that read.
    mean: Node
    parameter: Node
    reads: dict[str, Read]

    @property
    def has_changes(self) -> bool:
        return any(read.is_change for read in self.reads.values())

    @property
    def lacks_size(self) -> bool:
        """Whether only a table can say what its counts are out of."""
        return self.family.key == "size" and self.declared.size is None

    @property
    def parameter_names(self) -> list[str]:
        return [name for name in names([self.mean, self.parameter], "parameter") if name not in self.reads]

    def evaluate(
        self,
        values: Mapping[str, np.ndarray],
        now: Callable[[Node], np.ndarray],
        before: Callable[[Node], np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the family's parameter, from a curve's values at the readings and at those before."""
        read = {
            label: now(curve) - before(curve) if is_change else now(curve)
            for label, (curve, is_change) in self.reads.items()
        }
        mean, parameter = evaluate([self.mean, self.parameter], {**values, **read})
        return mean, parameter


def curves_of(series: Iterable[ObservationEquation]) -> list[Node]:
    """What a kernel must save for these series, each once."""
    return list(dict.fromkeys(read.curve for each in series for read in each.reads.values()))


def parse_observations(equations: Equations) -> dict[str, ObservationEquation]:
    for name in equations.model.observe:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,99}", name):
            raise InputError(
                f"observe.{name}: a name is a letter from A to Z, then letters, digits or _. "
                "Give the table's header as `column`."
            )
        if name in equations.names or name in equations.quantities:
            raise InputError(
                f'observe.{name}: that name is already used. Choose another, and add column = "{name}".'
            )
    return {name: parse_observation(name, each, equations) for name, each in equations.model.observe.items()}


def parse_observation(name: str, declared: Observation, equations: Equations) -> ObservationEquation:
    from cafetal.models.reading_errors import FAMILIES  # SciPy is slow to import

    field, errors = f"observe.{name}", declared.errors
    if errors not in FAMILIES:
        raise InputError(f'{field}.errors: there are no "{errors}" errors. {suggest(errors, FAMILIES)}')
    family, reads = FAMILIES[errors], dict[str, Read]()
    for key in _KEYS:
        if getattr(declared, key) is not None and key != family.key:
            raise InputError(f"{field}.{key}: {errors} errors have none. Remove it, or change `errors`.")
    text = getattr(declared, family.key) if family.key else None
    if family.key and text is None and not (family.key == "size" and declared.column):
        raise InputError(f"{field}.{family.key}: {errors} errors need it. Give a number or a parameter.")
    mean = _parse(f"{field}.mean", declared.mean, equations, reads)
    parameter = ONE if text is None else _parse(f"{field}.{family.key}", text, equations, reads)
    if not names([parameter], "parameter") and not family.allows(np.zeros(()), evaluate([parameter], {})[0]):
        kind = "a whole number" if family.key == "size" else "above 0"
        raise InputError(f"{field}.{family.key}: it must be {kind}, but it is {text}.")
    return ObservationEquation(declared, family, mean, parameter, reads)


def _parse(field: str, text: str, equations: Equations, reads: dict[str, Read]) -> Node:
    """Adds what the equation reads to `reads`."""
    parts: dict[str, Node] = {}

    def is_new(tree: ast.AST) -> bool:
        is_call = isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) and tree.func.id == "new"
        return is_call and "new" not in equations.names

    def has_new(tree: ast.AST) -> bool:
        return any(map(is_new, ast.walk(tree)))

    def stand_in(tree: ast.expr, is_change: bool) -> ast.Name:
        value = equations.parse(field, ast.unparse(tree), dims=())
        if is_change and value.constant:
            raise parser.EquationError(f"{ast.unparse(tree)[:60]} does not change, so nothing of it is new.")
        if not value.constant:
            label = f"read.{len(reads)}"
            reads[label], value = Read(value, is_change), node("parameter", label=label)
        parts[name := f"_{len(parts)}"] = value
        return ast.Name(name)

    class Splitter(ast.NodeTransformer):
        def visit(self, tree: ast.AST) -> Any:
            if isinstance(tree, ast.expr) and not has_new(tree):
                return stand_in(tree, is_change=False)
            if not isinstance(tree, ast.Call):
                return self.generic_visit(tree)
            if not is_new(tree):
                return ast.Call(tree.func, [self.visit(each) for each in tree.args], tree.keywords)
            if len(tree.args) != 1 or tree.keywords or has_new(tree.args[0]):
                raise parser.EquationError("new takes one quantity, as in new(infection_total).")
            return stand_in(tree.args[0], is_change=True)

    def lookup(name: str) -> Node:
        if name not in parts:
            raise parser.EquationError(f"{name} is no function, so it cannot take new(...).")
        return parts[name]

    try:
        tree = Splitter().visit(parser.syntax(text))
        assert isinstance(tree, ast.expr)
        value = parser.build(tree, parts, lookup, lambda call, lag: None, equations.model.curves, field)
        if not value.constant:
            raise parser.EquationError("new(...) cannot be part of a draw or a lag. Move it outside.")
    except parser.EquationError as error:
        raise InputError(f'{field} = "{text[:100]}": {error}') from None
    return value
