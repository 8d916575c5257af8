"""Write SBML's delay(x, d) as the lag x(t - d)."""

import ast

from cafetal.io.sbml.descriptions import Description
from cafetal.io.sbml.draft import Draft, Quantity
from cafetal.io.sbml.expressions import DELAY, Expression, formula, number, rewritten

#: SBML gives no bound on a delay that varies. A member that passes this one fails, and a study can raise it.
_LONGEST_DELAY = 100


def with_lags(expression: Expression, draft: Draft) -> Expression:
    def replacement(part: Expression) -> Expression | None:
        match part:
            case ast.Call(func=ast.Name(id=function), args=[value, delay]) if function == DELAY:
                return _lagged(with_lags(value, draft), with_lags(delay, draft), draft)
        return None

    return rewritten(expression, replacement)


def _lagged(value: Expression, delay: Expression, draft: Draft) -> Expression:
    draft.delayed.append(value)
    if not draft.varies(value):
        return value
    if draft.varies(delay) and not draft.longest_lag:
        draft.longest_lag = draft.names.public("longest_delay")
        about = Description("the most that a delay may be", draft.time_units)
        draft.parameters[draft.longest_lag] = Quantity(number(_LONGEST_DELAY), about)
    is_named = isinstance(value, ast.Name) and (value.id in draft.states or value.id in draft.terms)
    return formula("x(t - d)", x=value if is_named else draft.hidden_term("delayed", value), d=delay)
