"""Write out SBML's rateOf."""

import ast
from collections.abc import Iterable

from cafetal.errors import InputError
from cafetal.io.sbml.draft import Draft
from cafetal.io.sbml.expressions import RATE_OF, Expression, formula, number, rewritten, signed_sum
from cafetal.io.sbml.quantities import Species
from cafetal.io.sbml.refusals import unsupported


class Rates:
    """Each rate that is asked for becomes a hidden term. Needs the draft's flows and rules."""

    def __init__(self, draft: Draft, species: Iterable[Species]) -> None:
        self._draft = draft
        self._concentrations = {each.name: each for each in species if each.name != each.stored}
        self._terms: dict[str, ast.Name] = {}

    def written_out(self, expression: Expression) -> Expression:
        return rewritten(expression, self._replacement)

    def require_undelayed(self) -> None:
        """Before time 0 a rate is 0, but its term would follow from the states' histories."""
        read_in_the_past = self._draft.reads(*self._draft.delayed)
        for name, term in self._terms.items():
            if term.id in read_in_the_past:
                raise unsupported(f"rateOf({name})", "a delay of a rateOf", "Write the rate's formula out.")

    def _replacement(self, part: Expression) -> Expression | None:
        match part:
            case ast.Call(func=ast.Name(id=function), args=[argument]) if function == RATE_OF:
                if not isinstance(argument, ast.Name):
                    raise InputError(f"rateOf({ast.unparse(argument)[:60]}): give it a single id.")
                return self._rate_of(argument.id)
        return None

    def _rate_of(self, name: str) -> Expression:
        draft = self._draft
        if not draft.varies(ast.Name(name)):
            return number(0)
        if name not in self._terms:  # it is named first, so that a rate that needs itself is a plain cycle
            term = self._terms[name] = draft.hidden_term(
                f"{name}_rate", number(0), f"rate of change of {name}"
            )
            draft.terms[term.id].value = self.written_out(self._derivative(name))
        return self._terms[name]

    def _derivative(self, name: str) -> Expression:
        draft = self._draft
        if name in draft.states:
            own = draft.states[name].rate
            flows = [(flow.changes[name], flow.rate) for flow in draft.flows.values() if name in flow.changes]
            return signed_sum([(1, own), *flows] if own else flows)
        species = self._concentrations.get(name)
        if species is None:
            raise InputError(
                f"rateOf({name}): the rate of what an assignment rule sets is not supported. Use a rate rule."
            )
        gain, growth = self._rate_of(species.stored), self._rate_of(species.size.id)
        template = "(gain - c * growth) / size" if draft.varies(species.size) else "gain / size"
        return formula(template, gain=gain, c=ast.Name(name), growth=growth, size=species.size)
