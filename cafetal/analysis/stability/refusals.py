"""Refuse a model that has no equilibrium to speak of, and quote the equation that makes it so."""

from collections.abc import Callable

from cafetal.analysis.stability.expressions import steady
from cafetal.errors import InputError
from cafetal.ir.nodes import DELAYED_READS, TIME, Node, walk
from cafetal.models import parser
from cafetal.models.arrays import equations_in
from cafetal.models.declaration import Solver
from cafetal.models.equations import Equations
from cafetal.models.unrolling import Unroller
from cafetal.studies.study import Study

_ACROSS_MEMBERS = {"statistics", "quantiles", "keep_members"}
_CAUSES: list[tuple[Callable[[Node], bool], str]] = [
    (
        lambda each: each.op in DELAYED_READS,
        "it has a lag that varies, and a stability study needs constant lags. Make the lag a parameter",
    ),
    (
        lambda each: each.op == "input",
        "it reads an input, such as weather, so the model has no equilibrium. Put a parameter in its place",
    ),
    (
        lambda each: each is TIME,
        "it depends on t, so the model has no equilibrium. Put a parameter, such as its mean, in its place",
    ),
]


def require_timeless(study: Study) -> None:
    asked = study.output.to_dict().keys() - _ACROSS_MEMBERS if study.output else set()
    for key in [*(f"output.{key}" for key in sorted(asked)), *["pulses"] * bool(study.pulses)]:
        raise InputError(
            f"{key}: a stability study follows nothing in time, so it has no use for this. Remove it."
        )


def require_autonomous(equations: Equations, solver: Solver) -> None:
    if equations.discrete:
        drawn = equation_with(equations, lambda root: "draw" in root.uses)
        raise InputError(
            f"{drawn}: it depends on chance, so the model has no equilibrium. Write its mean as a rate."
            if drawn
            else f"{equation_with(equations, lambda _: True, inner=False)}: a stability study is for rates "
            "in continuous time. Write the model with `rate`, or simulate it."
        )
    if equations.is_random(solver):
        raise InputError(
            f"{next(iter(equations.noises))}: with it the model depends on chance. Remove it."
            if equations.noises
            else "solver.method: with it the model depends on chance. To scan its flows as rates, "
            'give the study method = "adaptive".'
        )
    for name in (name for name in equations.model.chains if name not in equations.chains):
        raise InputError(
            f"chains.{name}: a stability study cannot take a stage of fixed duration. Give it a large `k`, "
            "or write it with a lag."
        )
    for name in equations.model.pulses:
        raise InputError(
            f"pulses.{name}: a pulse keeps the model from any equilibrium. Remove it, or write it as a rate."
        )
    if equations.pace and not equations.pace.constant:
        raise InputError(
            "time.pace: development that follows the weather has no equilibrium. Drop the weather or the "
            "pace, to scan in the model's own time."
        )
    if not equations.states:
        raise InputError("states: a stability study needs a model with states. Add a [states] table.")
    for is_cause, reason in _CAUSES:
        if quoted := equation_with(equations, lambda root, test=is_cause: any(map(test, walk([root])))):  # type: ignore[misc]
            raise InputError(f"{quoted}: {reason}.")


def not_smooth(equations: Equations, cause: Node, is_unrolled: bool) -> InputError:
    """`cause` is an operation in its `steady` form."""

    def has_cause(root: Node) -> bool:
        return cause in walk(steady(Unroller().elements([root]) if is_unrolled else [root]))

    quoted = equation_with(equations, has_cause) or "model"
    return InputError(
        f"{quoted}: it has a corner, a jump or an infinite slope at the equilibrium, so small departures "
        "have no one growth rate. Smooth it, or name another equilibrium with a state's `guess`."
    )


def equation_with(equations: Equations, has_cause: Callable[[Node], bool], inner: bool = True) -> str | None:
    """The first rate that has the cause or, if `inner`, the innermost term in it, quoted with its field."""
    model = equations.model
    texts = [
        (f"states.{name}.{'rate' if each.rate else 'next'}", each.rate or each.next or "0")
        for name, each in model.states.items()
    ]
    texts += [(f"flows.{name}.rate", each.rate) for name, each in model.flows.items()]
    texts += [
        (f"chains.{name}.{key}", getattr(each, key))
        for name, each in model.chains.items()
        for key in ("inflow", "delay", "attrition")
    ]
    found = None
    while guilty := next((each for each in texts if has_cause(equations.parse(*each))), None):
        field, text = guilty
        found = f'{field} = "{text if len(text) <= 100 else text[:97] + "..."}"'
        terms = sorted(parser.mentions(parser.syntax(text)) & model.terms.keys()) if inner else []
        texts = [(f"terms.{name}", each) for name in terms for each in equations_in(model.terms[name].value)]
    return found
