"""Lags whose discontinuities cannot be listed before the run, as *delayed arguments* that a kernel follows.

That is so if a lag varies, if lags count in a model's own time, or if a pulse can fire at any time. All the
model's lagged states are then read in this way.
"""

import functools
from collections.abc import Collection, Iterable, Mapping, Sequence

from cafetal.compiler.lowering import followed
from cafetal.ir.delays import at_time, lag_behind
from cafetal.ir.nodes import DELAYED_READS, ONE, TIME, ZERO, Node, either, node, rewrite, transformed, walk
from cafetal.kernels.system import DelayedArgument, InputRead, VaryingDelays
from cafetal.models.equations import OWN_TIME, Equations

#: The label of the choice between a state's history and its stored past.
_HISTORY = "history"
_OWN = node("state", label=OWN_TIME)
#: A jump is followed as it propagates, up to the fourth derivative; with many lags, to the third.
_PROPAGATIONS, _FEW_ARGUMENTS = 4, 2


def all_equations(equations: Equations) -> list[Node]:
    rates = [state.rate for state in equations.states.values()]
    return [*rates, *(each.value for each in equations.quantities.values()), *equations.pulse_terms]


def are_followed(equations: Equations, levels: Iterable[Node] = ()) -> bool:
    """Whether a kernel must follow the delayed arguments. `levels` are the equations that summaries bring."""
    roots = [*all_equations(equations), *levels]
    unforeseen = bool(equations.pace) or not all(pulse.time for pulse in equations.pulses)
    return any(each.op in DELAYED_READS or (unforeseen and each.op == "past") for each in walk(roots))


def as_delayed_reads(roots: Iterable[Node], paced: bool) -> list[Node]:
    """An input at a constant lag in days needs no delayed argument, since its knots are known."""

    def change(_: Node, each: Node) -> Node:
        lagged = each.op == "past" or (paced and each.op == "input" and each.operands)
        return at_time(each, TIME) if lagged else each

    return transformed(roots, change)


def with_history(read: Node, history: Node) -> Node:
    (argument,) = read.operands
    return node("if", node("<", argument, ZERO), at_time(history, argument), read, label=_HISTORY)


def fixed_lag(read: Node) -> Node | None:
    """Its lag, if that depends on parameters alone."""
    return lag_behind(rewrite(read.operands[0], lambda each: TIME if each is _OWN else None))


def reach(reads: Iterable[Node], longest_lag: Node) -> Node:
    """How far back any of these goes."""
    lags = dict.fromkeys(fixed_lag(read) or longest_lag for read in reads)
    return functools.reduce(lambda a, b: node("max", a, b), lags, ZERO)


def varying_reads(roots: Sequence[Node]) -> list[Node]:
    """Each read whose lag varies, under the condition on which it is used."""
    return [either(used, read, ZERO) for read, used in _uses(roots).items() if not fixed_lag(read)]


def _uses(roots: Sequence[Node]) -> dict[Node, Node]:
    """For each delayed read, whether a branch that is taken holds it. Inner reads come first."""
    parts = [each for each in walk(roots, lambda part: "past" in part.uses) if "past" in each.uses]
    used = dict.fromkeys(roots, ONE)
    for each in reversed(parts):
        conditions = [ONE] * len(each.operands)
        if each.op == "if" and each.label != _HISTORY and not each.operands[0].dims:
            conditions[1:] = each.operands[0], node("not", each.operands[0])
        for operand, condition in zip(each.operands, conditions, strict=True):
            used[operand] = _either_holds(used.get(operand), _both_hold(used[each], condition))
    return {each: used[each] for each in parts if each.op in DELAYED_READS}


def _both_hold(a: Node, b: Node) -> Node:
    return b if a is ONE else a if b is ONE or a is b else node("and", a, b)


def _either_holds(a: Node | None, b: Node) -> Node:
    return b if a is None or a is b else ONE if ONE in (a, b) else node("or", a, b)


def find_delays(
    equations: Equations,
    stepped: Sequence[Node],
    others: Sequence[Node],
    inputs: Mapping[str, InputRead],
    adaptive: bool,
) -> VaryingDelays | None:
    """`stepped` are the equations that a step follows, with their switches. `others` are read freely."""
    reads = [each for each in walk([*stepped, *others]) if each.op in DELAYED_READS]
    if not reads:
        return None
    paced, uses = equations.pace is not None, dict[Node, Node]()
    varying = {read.operands[0] for read in reads if not fixed_lag(read)}
    for read, used in _uses(stepped).items():
        (time,) = read.operands
        uses[time] = _either_holds(uses.get(time), used) if time in varying else ONE
    delayed_inputs = [read for read in reads if read.op == "delayed_input"]
    lags = [
        either(uses[time], node("-", _OWN if paced else TIME, time), ZERO) for time in uses if time in varying
    ]
    # A series has a knot every day, so its kinks are followed for one lag, or two if that spares steps.
    kink_propagations = 2 if adaptive and len(uses) == 1 else 1
    return VaryingDelays(
        reads=reads,
        arguments=[
            DelayedArgument(time, used, followed(either(used, time, ZERO))) for time, used in uses.items()
        ],
        varying_lags=list(map(followed, lags)),
        longest_lag=equations.longest_lag,
        reach=reach(reads, equations.longest_lag),
        delayed_inputs={} if paced else {read: inputs[read.label] for read in delayed_inputs},
        archived_inputs=present_inputs(delayed_inputs) if paced else [],
        propagations=_PROPAGATIONS - (len(uses) > _FEW_ARGUMENTS),
        stop_propagations=_stop_propagations(equations, delayed_inputs, kink_propagations),
        knot_propagations=kink_propagations + 1,
    )


def present_inputs(reads: Collection[Node]) -> list[Node]:
    return list(
        dict.fromkeys(node("input", label=read.label) for read in reads if read.op == "delayed_input")
    )


def _stop_propagations(equations: Equations, delayed_inputs: Collection[Node], kink_propagations: int) -> int:
    """By own time, the states have no kink at a knot if the weather sets nothing but the pace."""
    if equations.pace and delayed_inputs:
        return kink_propagations + 1
    rough = not equations.pace or any("input" in state.rate.uses for state in equations.states.values())
    return kink_propagations if rough else 0
