"""Move each cohort on whole when its time in a stage of fixed duration is up.

A cohort is an impulse in the stage's outflow. So it becomes a pulse to whatever that outflow feeds, one delay
after it entered. Hidden states count the cohorts that have entered and those that have been passed on, in
number and in size, and the pulse passes on the difference.
"""

from collections.abc import Mapping
from typing import NamedTuple

from cafetal.errors import InputError
from cafetal.ir.delays import delayed, reads_of
from cafetal.ir.derivatives import derivatives
from cafetal.ir.nodes import ONE, TIME, ZERO, Node, either, minus, node, number, plus, times, walk
from cafetal.models.fixed_stages import (
    FixedStage,
    Ledgers,
    hidden_state,
    in_order_of_outflows,
    may_remove,
    state,
)
from cafetal.models.pulses import PulseEquation
from cafetal.models.states import StateEquation

#: Two times that differ by less than this fraction are one.
_SAME_INSTANT = number(1e-12)


class _Times(NamedTuple):
    """When cohorts can enter a stage. Without a first time, that is at any time."""

    first: Node | None
    every: Node
    repeats: int


class Cohorts:
    """`rates` are those of all other states. With a pace, no delay is a known number of days."""

    def __init__(
        self,
        stages: Mapping[str, FixedStage],
        rates: Mapping[str, Node],
        pulses: list[PulseEquation],
        paced: bool,
    ) -> None:
        self._stages, self._gains = stages, {**rates, **{name: each.inflow for name, each in stages.items()}}
        self._entries = {
            name: [_Times(*each[:3]) for each in pulses if name in each.changes]
            + [_Times(ZERO, ZERO, 1)] * (stage.cohort is not ZERO)
            for name, stage in stages.items()
        }
        #: For each stage that can hold a cohort: when one can leave, and what fraction each state gets.
        self._exits: dict[str, tuple[list[_Times], dict[str, Node]]] = {}
        for name in (name for name in in_order_of_outflows(stages) if self._entries[name]):
            self._exits[name] = exits, receivers = self._exit_times(name, paced), self._receivers(name)
            for later in receivers.keys() & stages.keys():
                self._entries[later] += exits
        sizes = [each for pulse in pulses for each in pulse.changes.items()]
        sizes += [each for _, receivers in self._exits.values() for each in receivers.items()]
        self._culled = {name for name, size in sizes if name in stages and may_remove(size)}
        self.ledgers = Ledgers(stages, self._exits.keys(), self._culled)
        self.states = self.ledgers.states | self._counters()
        moves = [self._move(name, times) for name, (exits, _) in self._exits.items() for times in exits]
        #: With those that move cohorts on, which come first so that a scout sees their effect.
        self.pulses = [self._to_hidden_states(each) for each in (*moves, *pulses)]

    def _exit_times(self, name: str, paced: bool) -> list[_Times]:
        entries, delay = dict.fromkeys(self._entries[name]), self._stages[name].delay
        if paced or not all(each.first for each in entries):
            return [_Times(None, ZERO, 1)]
        return [each._replace(first=plus(each.first or ZERO, delay)) for each in entries]

    def _own(self, name: str, part: str) -> Node:
        """One of a stage's hidden states. The numbers of cohorts, and their times, serve all its elements."""
        return state(
            f"{name}.{part}", () if part in ("entries", "exits", "entered_at") else self._stages[name].dims
        )

    def _outflow(self, name: str) -> Node:
        return state(f"{name}_outflow", self._stages[name].dims)

    def _receivers(self, name: str) -> dict[str, Node]:
        label = f"{name}_outflow"
        readers = {key: gain for key, gain in self._gains.items() if label in reads_of([gain])}
        unclear = [key for key, each in self._stages.items() if label in reads_of([each.attrition])]
        shares = dict(zip(readers, derivatives(readers.values(), {self._outflow(name): ONE}), strict=True))
        outflows = {f"{each}_outflow" for each in self._stages}
        for key, gain in readers.items():
            lagged = any(each.label == label and each.op != "state" for each in walk([gain]))
            if lagged or shares[key] is ZERO or reads_of([shares[key]]) & {*outflows, *readers}:
                unclear.append(key)
        if unclear:
            raise InputError(
                f"chains.{name}: a cohort leaves it all at once, so {unclear[0]} may take {label} only as a "
                f"gain or a loss, as in 0.5 * {label}, with no lag and no factor that the cohort changes. "
                f"Write it so, or give {name} a `k`."
            )
        return shares

    def _counters(self) -> dict[str, StateEquation]:
        initial: dict[Node, Node] = {}
        for name in self._exits:
            cohort = self._stages[name].cohort
            initial |= {
                self._own(name, "entered"): cohort,
                self._own(name, "entries"): ZERO if cohort is ZERO else ONE,
            }
            others = ("passed", "exits", *(("earlier", "entered_at") if name in self._culled else ()))
            initial |= {self._own(name, each): ZERO for each in others}
        return {str(each.label): hidden_state(first, ZERO, each.dims) for each, first in initial.items()}

    def _move(self, name: str, when: _Times) -> PulseEquation:
        delay = self._stages[name].delay
        size, count = (
            minus(delayed(self._own(name, came), delay), self._own(name, went))
            for came, went in (("entered", "passed"), ("entries", "exits"))
        )
        survivors = times(size, self.ledgers.survivals[name])
        gains = [self._gains[key] for key in self._exits[name][1]]
        changes = dict(
            zip(self._exits[name][1], derivatives(gains, {self._outflow(name): survivors}), strict=True)
        )
        changes |= {f"{name}.passed": size, f"{name}.exits": count}
        return PulseEquation(*when, changes, node(">", count, number(0.5)), own=False)

    def _to_hidden_states(self, pulse: PulseEquation) -> PulseEquation:
        changes = {key: size for key, size in pulse.changes.items() if key not in self._stages}
        for name in (name for name in pulse.changes if name in self._stages):
            size = pulse.changes[name]
            changes |= self.ledgers.changes(name, size) | self._counted(name, size)
        return pulse._replace(changes=changes)

    def _counted(self, name: str, size: Node) -> dict[str, Node]:
        """The exposure misses a removal at the very instant when a cohort entered, so its size is cut."""
        arrival, removal = self.ledgers.arrival_and_removal(name, size)
        changes = {f"{name}.entered": arrival, f"{name}.entries": ONE}
        if name not in self._culled:
            return changes
        entered, earlier, last = (self._own(name, each) for each in ("entered", "earlier", "entered_at"))
        again, newest = node("<=", minus(TIME, last), times(_SAME_INSTANT, TIME)), minus(entered, earlier)
        return changes | {
            f"{name}.entered": minus(arrival, either(again, times(removal, newest), ZERO)),
            f"{name}.earlier": either(again, ZERO, newest),
            f"{name}.entered_at": minus(TIME, last),
        }
