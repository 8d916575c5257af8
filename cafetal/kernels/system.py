"""All that a kernel is compiled from. Two systems that print alike share one kernel."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from cafetal.ir.nodes import DELAYED_READS, LINEAR_MAPS, Node
from cafetal.kernels.elimination import Elimination

if TYPE_CHECKING:
    from cafetal.kernels.steppers.base import Stepper

#: The operations that get their values from outside the equations.
SOURCES = ("t", "state", "past", "input")


class StateRow(NamedTuple):
    name: str
    initial: Node
    rate: Node
    history: Node  # a constant, which reads from before time 0 give
    floor: float | None
    checked: bool  # whether its error is judged
    feeds_back: bool  # whether it may grow again from its own remains
    strict: bool  # whether its digits count however small it is
    edges: Sequence[Node]  # the constants at which a root of it is 0
    #: If only its difference over a lag is used: that lag, and the least fraction that is taken to be of it.
    window: Sequence[Node]
    exponent: bool  # whether its absolute error is what counts

    @property
    def length(self) -> int:
        """The number of its elements, or 0 for a single value."""
        return self.initial.length


class Followed(NamedTuple):
    """A term that is followed through each step, and the size against which its error is judged."""

    value: Node
    size: Node


class Switch(NamedTuple):
    """A comparison or a `floor`, which keeps through a step the value that it had at the start."""

    held: Node
    #: A step ends where this passes 0 or, for a floor, a whole number. Without it, nothing is searched for.
    event_function: Followed | None
    #: Whether a member whose event function rests at 0 must end as chattering, since rounding would decide
    #: the switch.
    restless: bool = False


class Guard(NamedTuple):
    """The argument of a steep function, and how far it may move in one step."""

    argument: Followed
    rise: Node
    fall: Node


class PulseRows(NamedTuple):
    time: Node | None  # without one, it fires whenever its condition becomes true
    every: Node
    repeats: int  # 0 for no limit
    changes: tuple[tuple[int, Node], ...]  # for some states, what is added
    condition: Node | None
    own: bool  # whether the model declares it. The others move cohorts on
    spoilt: Node | None = None  # whether one of its draws had arguments that are out of range


class ChainRows(NamedTuple):
    """A chain whose stages the stepper moves itself."""

    storage: int
    outflow: int
    inflow: Node
    k: Node
    delay: Node
    attrition: Node | None
    #: k, if all members have the same and it is worth a kernel of its own. A series counts to its order + 1.
    stages: int | None
    sign: Node | None = None  # for a series: a term with the inflow's sign, if that may be negative


class RowChange(NamedTuple):
    row: int
    amount: int
    places: Node | None  # the element that each kind of event changes, if not its own or the only one


class Reaction(NamedTuple):
    """Random events, with a kind for each element of the rate."""

    changes: tuple[RowChange, ...]
    rate: Node
    most: Node | None  # a bound on the rate from now until a later time, if time alone changes it


class InputRead(NamedTuple):
    shift: Node  # the input's own time when the model's is 0
    linear: bool
    row: Node | None = None  # where its values start among the knots, if each place has its own


class DelayedArgument(NamedTuple):
    """A time in the past that is followed through each step."""

    time: Node
    used: Node  # whether any branch that is taken reads there
    course: Followed  # the time where it is used, and else 0


class VaryingDelays(NamedTuple):
    """The reads of the past, in a model whose rough times cannot be listed before the run."""

    reads: Sequence[Node]
    arguments: Sequence[DelayedArgument]  # each after any that it depends on
    varying_lags: Sequence[Followed]
    longest_lag: Node  # the bound of those
    reach: Node  # how far back any read goes
    delayed_inputs: Mapping[Node, InputRead]  # the reads that go to an input's own series
    archived_inputs: Sequence[Node]  # with a pace, inputs are kept as states are
    propagations: int  # how many are followed of a jump in a state
    stop_propagations: int  # of a stop time, such as a new day's weather
    knot_propagations: int  # and of a knot that a delayed input passes


@dataclass(frozen=True)
class System:
    stepper: type[Stepper]
    states: Sequence[StateRow]
    order: int = 0  # of a Taylor series
    low_order: bool = False  # whether that was chosen for the steps between close stop times
    shared_clock: bool = False  # whether all members take the same steps
    few_steps: bool = False  # whether fixed steps are so few that each needs a second look
    short_lags: bool = False  # whether a step can be longer than a lag
    even_mesh: bool = False  # whether lags and stop times are whole numbers of steps, on a shared clock
    mesh: Node | None = None  # under Taylor's method: a fixed step that divides the lags and the stop times
    close_lags: bool = False  # whether neighbours with their own clocks mostly read the same steps
    arc_steps: bool = False  # whether a member goes on where a rate is unbounded
    pauses: bool = False  # whether it can stop at a stop time, and go on in a later call
    filters: bool = False  # whether lanes then go on as copies of each other
    switches: Sequence[Switch] = ()
    #: With sliding: for some states, the value that puts a member back on its surfaces.
    projection: Mapping[int, Node] = field(default_factory=dict)
    #: The sizes of terms whose relative error shows in a result, as that of a divisor does.
    magnified: Sequence[Node] = ()
    guards: Sequence[Guard] = ()
    pulses: Sequence[PulseRows] = ()
    chains: Sequence[ChainRows] = ()
    pace: int | None = None  # the state that counts the equations' own time
    lags: Mapping[Node, Node] = field(default_factory=dict)  # for each read of the past
    sampled: Mapping[Node, Node] = field(default_factory=dict)  # the same, for a stepper that takes no lags
    inputs: Mapping[Node, InputRead] = field(default_factory=dict)  # for each read of an input
    delays: VaryingDelays | None = None  # in place of `lags`
    derivatives: Mapping[Node, Node] = field(default_factory=dict)  # of functions, for Taylor
    jacobian: Mapping[tuple[int, int], Node] = field(default_factory=dict)
    elimination: Elimination | None = None  # in place of `jacobian`, if any state is a list
    reactions: Sequence[Reaction] = ()
    seed: Node | None = None  # the number from which a member's random numbers follow
    spoilt: Node | None = None  # whether a draw that counts had arguments that are out of range
    #: On a shared clock: the constants beside inputs that are alike in all lanes, and so single numbers.
    uniform: Sequence[Node] = ()
    varying: Sequence[Node] = ()  # the constant arrays that differ between members
    saved: Sequence[Node] = ()
    finals: Sequence[Node] = ()
    peaks: Sequence[Followed] = ()
    means: Sequence[Followed] = ()
    levels: Sequence[Followed] = ()

    @property
    def adaptive(self) -> bool:
        return self.stepper.adaptive

    @property
    def jumps(self) -> bool:
        return self.stepper.jumps

    @property
    def coefficients(self) -> int:
        """Of a step's polynomial, as the history stores it."""
        return self.order + 1 if self.stepper.series else self.stepper.coefficients

    @functools.cached_property
    def has_lists(self) -> bool:
        return any(each.dims for each in in_order(self.roots()))

    @functools.cached_property
    def rows(self) -> dict[object, int]:
        """Each state's place, by its name."""
        return {state.name: row for row, state in enumerate(self.states)}

    def length_of(self, name: object) -> int:
        """Of a state or an input."""
        return self.states[self.rows[name]].length if name in self.rows else 0

    @functools.cached_property
    def rates(self) -> list[Node]:
        return [state.rate for state in self.states]

    @functools.cached_property
    def held(self) -> set[Node]:
        return {switch.held for switch in self.switches}

    @functools.cached_property
    def followed(self) -> list[Followed]:
        event_functions = [switch.event_function for switch in self.switches if switch.event_function]
        arguments = [guard.argument for guard in self.guards]
        terms = [*self.peaks, *self.means, *self.levels, *event_functions, *arguments]
        if self.delays:
            terms += [*(argument.course for argument in self.delays.arguments), *self.delays.varying_lags]
        return list(dict.fromkeys(terms))

    @property
    def located(self) -> bool:
        """Whether steps are searched for places at which they must end."""
        return bool(self.delays) or any(switch.event_function for switch in self.switches)

    @property
    def steady_pace(self) -> bool:
        """Whether own time passes evenly within each step."""
        return self.pace is None or not self.degree(self.rates[self.pace])

    @functools.cached_property
    def archived(self) -> list[object]:
        """The names of the states and inputs that are kept for `delays`."""
        if not self.delays:
            return []
        names = [read.label for read in self.delays.reads if read not in self.delays.delayed_inputs]
        if self.pace is not None and not self.steady_pace:
            names.append(self.states[self.pace].name)
        return list(dict.fromkeys(names))

    @functools.cached_property
    def sized(self) -> list[Node]:
        """The terms whose sizes a spot check needs."""
        return [*self.finals, *(term.value for term in (*self.peaks, *self.means)), *self.saved]

    @functools.cached_property
    def stored(self) -> list[int]:
        """The states that are read with a lag."""
        return sorted({self.rows[read.label] for read in self.lags})

    @functools.cached_property
    def _given(self) -> list[Node]:
        constants = (unbroadcast(each) for each in in_order(self.roots()) if each.constant)
        return [each for each in dict.fromkeys(constants) if each.op != "number"]

    @functools.cached_property
    def constants(self) -> list[Node]:
        """The single values that the launcher works out for each member."""
        return [each for each in self._given if not each.dims]

    @functools.cached_property
    def arrays(self) -> list[Node]:
        """The lists and matrices that it works out."""
        return [each for each in self._given if each.dims]

    def roots(self) -> list[Node]:
        return [
            *(
                part
                for state in self.states
                for part in (state.initial, state.rate, *state.edges, *state.window)
            ),
            *(self.states[row].history for row in self.stored),
            *(switch.held for switch in self.switches),
            *(part for term in self.followed for part in term),
            *(part for guard in self.guards for part in (guard.rise, guard.fall)),
            *(
                part
                for pulse in self.pulses
                for part in (pulse.time, pulse.every, pulse.condition, pulse.spoilt)
                if part
            ),
            *(change for pulse in self.pulses for _, change in pulse.changes),
            *(part for chain in self.chains for part in chain if isinstance(part, Node)),
            *(part for read in self.inputs.values() for part in (read.shift, read.row) if part),
            *self.lags.values(),
            *self.sampled.values(),
            *self.projection.values(),
            *self.magnified,
            *self.derivatives.values(),
            *self.jacobian.values(),
            *(self.elimination.terms if self.elimination else ()),
            *(part for each in self.reactions for part in (each.rate, each.most) if part),
            *(change.places for each in self.reactions for change in each.changes if change.places),
            *filter(None, (self.seed, self.spoilt, self.mesh)),
            *self.saved,
            *self.finals,
            *(self._roots_of(self.delays) if self.delays else ()),
        ]

    def _roots_of(self, delays: VaryingDelays) -> list[Node]:
        return [
            *(state.history for state in self.states if state.name in self.archived),
            *(part for read in delays.delayed_inputs.values() for part in (read.shift, read.row) if part),
            *(part for argument in delays.arguments for part in (argument.time, argument.used)),
            delays.longest_lag,
            delays.reach,
        ]

    @functools.cached_property
    def _degrees(self) -> dict[Node, int]:
        return {}

    def degree(self, value: Node) -> int:
        """0 if it stands still within a step, 1 if it is linear in the states and t, and otherwise 2."""
        known = self._degrees
        for each in in_order([value], lambda part: part in known or part in self.held):
            if each not in known:
                known[each] = self._degree(each)
        return known[value]

    def _degree(self, each: Node) -> int:
        if each.constant or each in self.held:
            return 0
        if each.op in SOURCES:
            return int(self.inputs[each].linear) if each.op == "input" else 2 if each.op == "past" else 1
        if each.op == "slope" and each.operands[0].op == "input":
            return 0
        if each.op in DELAYED_READS:
            return 2 * (each.op == "delayed_state" or self._is_linear(each))
        degrees = [self._degrees[operand] for operand in each.operands]
        if each.op in (*LINEAR_MAPS, "broadcast"):
            return degrees[-1]
        if each.op == "*":
            return min(sum(degrees), 2)
        fixed_part = {"/": degrees[-1], "if": degrees[0]}.get(each.op, max(degrees))
        return max(degrees) if each.op in ("+", "-", "neg") or fixed_part == 0 else 2

    def _is_linear(self, delayed_input: Node) -> bool:
        assert self.delays
        reads = {**self.inputs, **self.delays.delayed_inputs}
        return any(each.linear for read, each in reads.items() if read.label == delayed_input.label)


def unbroadcast(value: Node) -> Node:
    return value.operands[0] if value.op == "broadcast" and len(value.dims) == 1 else value


def in_order(roots: Iterable[Node], is_leaf: Callable[[Node], bool] = lambda _: False) -> list[Node]:
    """Each expression under `roots` once, operands first. Constants and sources are leaves too."""
    done: dict[Node, None] = {}
    waiting = [(root, False) for root in roots][::-1]
    while waiting:
        each, entered = waiting.pop()
        if each in done:
            continue
        if entered or each.constant or each.op in SOURCES or is_leaf(each):
            done[each] = None
        else:
            waiting += [(each, True), *((operand, False) for operand in reversed(each.operands))]
    return list(done)
