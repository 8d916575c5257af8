"""When a solution is not smooth: at jumps, and one or more lags later, as those propagate.

A jump in a state makes a kink, one lag later, in each state whose rate reads it; that kink makes a
jump in a second derivative one more lag later, and so on. RK4 keeps its order if steps land on all of
these up to the third derivative.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from cafetal.compiler.delayed_arguments import all_equations, are_followed
from cafetal.errors import InputError
from cafetal.ir.delays import switch_time
from cafetal.ir.nodes import ZERO, Node, names, total, walk
from cafetal.models.equations import Equations
from cafetal.models.pulses import PulseEquation
from cafetal.models.unrolling import Unroller

MAX_DISCONTINUITIES = 50_000
#: With the turns of repeated pulses, which cost only memory.
MAX_STOP_TIMES = 500_000
_HIGHEST_ORDER = 3

Lags = tuple[Node, ...]  # summands, in a fixed order


class StopTimes(NamedTuple):
    times: list[Node]
    #: For each repeated pulse, how long after each of its turns the solution is rough.
    after_turns: list[tuple[PulseEquation, list[Node]]]
    #: For each input, how long after one of its knots the solution is rough.
    after_knots: dict[str, list[Node]]


def find_stop_times(equations: Equations, levels: Sequence[Node] = ()) -> StopTimes:
    """The rough times of the whole model, so that the mesh does not depend on the outputs asked for. Only
    the `levels` that summaries watch can bring equations of their own."""
    if equations.discrete:  # every time is a stop time anyway
        return StopTimes([], [], {})
    states = equations.states
    outputs = [quantity.value for quantity in equations.quantities.values()] + list(levels)
    outputs += [pulse.condition for pulse in equations.pulses if pulse.condition and not pulse.time]
    rates = {name: [state.rate, equations.pace or ZERO] for name, state in states.items()}
    if equations.pace and are_followed(equations, levels):  # no time in the equations is a day
        return _in_own_time(equations, outputs)
    readers = {name: _reads(roots, "state", "past") for name, roots in rates.items()}
    shown = _reads(outputs, "past")
    # Of a hidden total that feeds nothing, such as how many have left a stage, only the rate's jumps count.
    totals = {name for name in states if states[name].hidden}.difference(*readers.values())

    def propagations(start: dict[tuple[str, Lags], int], highest: int = _HIGHEST_ORDER) -> set[Lags]:
        """All the delays after which roughness comes back. `start` gives the derivative that jumps."""
        orders = dict(start)
        for order in range(highest):
            for source, lags in [key for key in orders if orders[key] == order]:
                for reader, reads in readers.items():
                    for lag in () if order and reader in totals else reads.get(source, ()):
                        key = (reader, _joined(lags, lag))
                        orders[key] = min(orders.get(key, highest), order + 1)
                if len(orders) > 10 * MAX_DISCONTINUITIES:
                    raise _too_many()
        # An output that reads a jump from the past jumps too, and its summaries must see both sides.
        seen = {
            _joined(lags, lag)
            for (name, lags), order in orders.items()
            if not order
            for lag in shown.get(name, ())
        }
        return {lags for _, lags in orders} | seen

    sources: list[tuple[Node, dict[tuple[str, Lags], int]]] = [
        (ZERO, {(name, ()): int(state.history is state.initial) for name, state in states.items()})
    ]
    after_turns = []
    for pulse in equations.pulses:
        jumps: dict[tuple[str, Lags], int] = {(name, ()): 0 for name in pulse.changes}
        jumps |= {(f"{name}_outflow", ()): 0 for name in pulse.changes if name in equations.chains}
        if not pulse.time:
            continue
        if pulse.repeats == 1:
            sources.append((pulse.time, jumps))
        else:
            after_turns.append((pulse, _sorted(total(lags) for lags in propagations(jumps))))
    for name, state in states.items():
        sources += [(time, {(name, ()): 1}) for time in _switches(rates[name])]
        sources += [(time, {(name, ()): 0}) for time in _switches([state.history])]
    times = {total([time, *lags]) for time, start in sources for lags in propagations(start)}
    times |= set(_switches(outputs))
    if len(times) > MAX_DISCONTINUITIES:
        raise _too_many()
    if sum(pulse.repeats * len(delays) for pulse, delays in after_turns) > MAX_STOP_TIMES:
        raise _too_many(MAX_STOP_TIMES)

    # A series has a knot every day, so only its first propagated discontinuity is followed.
    after_knots = {}
    for name in equations.model.inputs:
        start = {(state, lag): 1 for state in states for lag in _reads(rates[state], "input").get(name, ())}
        delays = propagations(start, highest=2) | _reads(outputs, "input").get(name, set())
        after_knots[name] = _sorted(total(lags) for lags in delays)
    return StopTimes(_sorted(times - {ZERO}), after_turns, after_knots)


def _in_own_time(equations: Equations, outputs: list[Node]) -> StopTimes:
    """The pulses, the inputs' knots and what the pace does. A kernel follows them as they propagate."""
    pace = equations.pace or ZERO
    timed = [pulse for pulse in equations.pulses if pulse.time]
    times = {pulse.time for pulse in timed if pulse.time and pulse.repeats == 1} | set(_switches([pace]))
    roots = [*all_equations(equations), *outputs, pace]
    read = {*names(roots, "input"), *names(roots, "delayed_input")}
    return StopTimes(
        _sorted(times - {ZERO}),
        [(pulse, [ZERO]) for pulse in timed if pulse.repeats != 1],
        {name: [ZERO] * (name in read) for name in equations.model.inputs},
    )


def _reads(roots: list[Node], *ops: str) -> dict[str, set[Lags]]:
    reads: dict[str, set[Lags]] = {}
    for each in walk(roots):
        if each.op in ops:
            reads.setdefault(each.label, set()).add(each.operands)
    return reads


def _switches(roots: list[Node]) -> list[Node]:
    return Unroller().elements(filter(None, map(switch_time, walk(roots))))


def _joined(first: Lags, second: Lags) -> Lags:
    return tuple(_sorted((*first, *second)))


def _sorted(nodes: Iterable[Node]) -> list[Node]:
    return sorted(nodes, key=lambda each: each.key)


def _too_many(limit: int = MAX_DISCONTINUITIES) -> InputError:
    return InputError(f"the lags and pulses make over {limit:,} break points, the limit. Use fewer of them.")
