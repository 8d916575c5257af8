"""A study's [goal], as equations of a member's summaries and parameters."""

import ast
import itertools
from typing import NamedTuple, get_args

import numpy as np

from cafetal.errors import InputError, suggest
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import Node, names, node
from cafetal.ir.operations import CONDITIONS
from cafetal.ir.shapes import ArrayName, Dims, ShapeError, described
from cafetal.models import parser
from cafetal.models.declaration import Statistic
from cafetal.models.equations import Equations
from cafetal.studies.study import Goal

MAX_CONSTRAINTS = 100


class Constraint(NamedTuple):
    """The mean of `lesser` over the draws must be below that of `greater`."""

    text: str
    lesser: Node
    greater: Node
    strict: bool
    mirrored: bool  # whether it was written with the greater side first


class GoalEquations:
    """A summary appears in them as if it were a parameter."""

    def __init__(self, goal: Goal | None, equations: Equations) -> None:
        if goal is None or (goal.minimise is None) == (goal.maximise is None):
            raise InputError('goal: give either `minimise` or `maximise`, as in minimise = "I_max + dose".')
        if len(goal.subject_to) > MAX_CONSTRAINTS:
            raise InputError(f"goal.subject_to: the limit is {MAX_CONSTRAINTS} constraints. Drop some.")
        self._equations = equations
        quantities = equations.quantities
        #: The dimensions of every summary that there is.
        self._shapes: dict[str, Dims] = {
            **{
                f"{name}_{each}": quantities[name].value.dims
                for name in quantities
                for each in get_args(Statistic)
            },
            **{
                name: quantities[each.of].value.dims if each.of in quantities else ()
                for name, each in equations.model.summaries.items()
            },
            **dict.fromkeys(equations.pulse_summaries, ()),
        }
        self._constants = [*equations.declared.parameters, *equations.derived, *equations.derived_lists]
        self.verb, self.sign = ("minimise", 1.0) if goal.maximise is None else ("maximise", -1.0)
        self.text: str = getattr(goal, self.verb)
        self.objective = self._parse(f"goal.{self.verb}", self.text)
        self.constraints = [each for text in goal.subject_to for each in self._constraints(text)]
        #: The objective, then the two sides of each constraint.
        self.roots = [
            self.objective,
            *(side for each in self.constraints for side in (each.lesser, each.greater)),
        ]
        self.summaries = [
            str(name) for name in names(self.roots, "parameter") if name not in equations.model.parameters
        ]

    def excesses(self, means: np.ndarray) -> np.ndarray:
        """From the means of `roots` (plan, root), by how much each constraint is broken. It holds up to 0."""
        with np.errstate(all="ignore"):
            excess = means[:, 1::2] - means[:, 2::2]
        strict = np.array([each.strict for each in self.constraints], bool)
        return np.where(strict, np.nextafter(excess, np.inf), excess)

    def _constraints(self, text: str) -> list[Constraint]:
        found, waiting = [], [self._parse("goal.subject_to", text)]
        _refuse_unbracketed(text)
        while waiting:
            part = waiting.pop()
            if part.op == "and":
                waiting += reversed(part.operands)
            elif part.op in ("<", "<=", ">", ">="):
                mirrored = part.op.startswith(">")
                lesser, greater = part.operands[::-1] if mirrored else part.operands
                _refuse_percentage(text, lesser, greater)
                found.append(Constraint(text, lesser, greater, len(part.op) == 1, mirrored))
            else:
                raise InputError(
                    f'goal.subject_to: "{text[:100]}" must compare two things with <, <=, > or >=, '
                    'as in "I_max < 200". For an equality, allow a small range.'
                )
        return found

    def _parse(self, field: str, text: str) -> Node:
        def no_lags(call: str, *_: object) -> None:
            raise parser.EquationError(f"{call} means nothing here. Use a summary.")

        model = self._equations.model
        try:
            value = parser.build(parser.syntax(text), self._constants, self._lookup, no_lags, model.curves)
            if not value.constant:
                raise parser.EquationError("it may not use t, or draw. Use a summary, such as I_tmax.")
            if value.dims:
                raise parser.EquationError(
                    f"it gives {described(value.dims)}. Take sum(...), or one element."
                )
        except (parser.EquationError, ShapeError) as error:
            raise InputError(f'{field} = "{text[:100]}": {error}') from None
        return value

    def _lookup(self, name: str) -> Node:
        equations = self._equations
        if name in self._constants:
            return equations.constant("goal", name)
        if name in self._shapes:
            return node("parameter", label=ArrayName.of(name, self._shapes[name]))
        if name in equations.quantities:
            raise parser.EquationError(
                f"{name} changes in time. Use a summary, such as {name}_final, {name}_max or {name}_mean."
            )
        known = [*self._constants, *self._shapes]
        raise parser.EquationError(f'no parameter or summary is named "{name}". {suggest(name, known)}')


def _refuse_unbracketed(text: str) -> None:
    """`I_max > 200 <= 0.1` reads as `I_max > 200 and 200 <= 0.1`, but a probability was meant."""
    for chain in ast.walk(parser.syntax(text)):
        if not isinstance(chain, ast.Compare) or len(chain.ops) != 2:
            continue
        (first, second), (left, middle, right) = chain.ops, (chain.left, *chain.comparators)
        rises = [isinstance(op, ast.Lt | ast.LtE) for op in chain.ops]
        low, high = (_written_number(each) for each in ((left, right) if rises[0] else (right, left)))
        is_empty = low is not None and high is not None and low > high
        numbers_meet = _written_number(middle) is not None and (low, high) != (None, None)
        if rises[0] == rises[1] and not is_empty and not numbers_meet:
            continue
        limit = _written_number(left)
        if limit is not None and 0 <= limit <= 1:
            meant = ast.Compare(left, [first], [ast.Compare(middle, [second], [right])])
        else:
            meant = ast.Compare(ast.Compare(left, [first], [middle]), [second], [right])
        raise InputError(
            f'goal.subject_to: "{text[:100]}" chains two comparisons that make no range. For a probability, '
            f'write "{ast.unparse(meant)[:100]}". For two limits, give two constraints.'
        )


def _written_number(part: ast.expr) -> float | None:
    try:
        return float(ast.literal_eval(part))
    except (ValueError, TypeError):
        return None


def _refuse_percentage(text: str, *sides: Node) -> None:
    for side, other in itertools.permutations(sides):
        if side.op not in CONDITIONS or names([other], "parameter"):
            continue
        limit = float(evaluate([other], {})[0])
        if not 0 <= limit <= 1:
            mend = f"For {limit:g}%, write {limit / 100:g}." if 1 < limit <= 100 else "Mend the limit."
            raise InputError(
                f'goal.subject_to: "{text[:100]}" compares a probability with {limit:g}, but a probability '
                f"lies from 0 to 1. {mend}"
            )
