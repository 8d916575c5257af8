"""Values at time 0. SBML's may use any quantity, and a model file's only parameters."""

import ast

from cafetal.io.sbml.draft import Draft
from cafetal.io.sbml.expressions import TIME, Expression, as_number, number, rewritten
from cafetal.io.sbml.refusals import unsupported


class Start:
    """The start of a quantity that another's needs becomes a hidden term, unless it is a plain number."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        definitions = {
            name: each.value for name, each in (draft.parameters | draft.states | draft.terms).items()
        }
        self._definitions = definitions | draft.given_starts
        self._terms: dict[str, ast.Name] = {}

    def apply(self) -> None:
        """Turn each default and each initial value into an equation of parameters."""
        draft = self._draft
        read_in_the_past = draft.reads(*draft.delayed)
        for name, quantity in (draft.parameters | draft.states).items():
            # An initial assignment also holds before time 0, which only a delay can show.
            if name in read_in_the_past and self._follows_time(quantity.value):
                raise unsupported(
                    f'"{name}"', "a delay of a value whose start follows time", "Give its start as a number."
                )
            quantity.value = self.of(quantity.value)

    def of(self, expression: Expression) -> Expression:
        return rewritten(expression, self._replacement)

    def _replacement(self, part: Expression) -> Expression | None:
        if lagged := self._lagged(part):
            if self._follows_time(lagged):
                raise unsupported(
                    ast.unparse(part)[:100],
                    "a delay of time in a value at the start",
                    "Write the formula with time minus the delay.",
                )
            return self.of(lagged)
        if not isinstance(part, ast.Name) or not self._draft.varies(part):
            return None
        return number(0) if part.id == TIME.id else self._initial(part.id)

    def _initial(self, name: str) -> Expression:
        definition = self._definitions[name]
        if as_number(definition) is not None:
            return definition
        if name not in self._terms:  # it is named first, so that a start that needs itself is a plain cycle
            term = self._terms[name] = self._draft.hidden_term(f"{name}_initial", number(0))
            self._draft.terms[term.id].value = self.of(definition)
        return self._terms[name]

    def _lagged(self, part: ast.AST) -> ast.Name | None:
        """The x of x(t - d)."""
        match part:
            case ast.Call(func=ast.Name(id=name) as quantity) if name in self._definitions:
                return quantity
        return None

    def _follows_time(self, expression: Expression) -> bool:
        """Whether it changes before time 0."""
        seen, waiting = set[str](), list[ast.AST]([expression])
        while waiting:
            part = waiting.pop()
            if lagged := self._lagged(part):
                waiting.append(lagged)
            elif not isinstance(part, ast.Name):
                waiting += ast.iter_child_nodes(part)
            elif part.id not in seen:
                seen.add(part.id)
                waiting += [self._definitions[part.id]] if part.id in self._definitions else []
        return TIME.id in seen
