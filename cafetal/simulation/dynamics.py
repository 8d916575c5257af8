"""The states that a kernel steps, with their rates and pulses: a model's equations, less its conveniences."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from cafetal.models.derivatives import either, minus, over, plus, times
from cafetal.models.equations import OWN_TIME, ChainEquation, Equations, StateEquation
from cafetal.models.expressions import ONE, TIME, ZERO, Node, names, node, number, transformed, walk
from cafetal.models.pulses import PulseEquation
from cafetal.simulation import digits
from cafetal.simulation.moments import as_recalls

Key = TypeVar("Key")


class Dynamics:
    """With `stages`, each chain's stages become that many ordinary states. With `recalls`, lags become reads
    at moments."""

    def __init__(
        self, equations: Equations, outputs: Iterable[Node], stages: Mapping[str, int], recalls: bool = False
    ) -> None:
        self._paced, self._recalls = equations.pace is not None, recalls
        self._chain_names = equations.chains.keys()
        self._stand_ins: dict[Node, Node] = {}
        states = {name: equations.states[name] for name in _stepped(equations, list(outputs))}
        jumps = [
            each._replace(changes={name: size for name, size in each.changes.items() if name in states})
            for each in equations.pulses
            if states.keys() & each.changes.keys()
        ]
        self._declared = [*(state.rate for state in states.values()), *equations.pulse_terms]
        for name, count in stages.items():
            self._expand(name, equations.chains[name], count, states, jumps)
        self.chains = {name: chain for name, chain in equations.chains.items() if name not in stages}
        rates = self.meaning(state.rate for state in states.values())
        if equations.pace:
            pace = self._without_chains([equations.pace])[0]
            rates = [node("*", pace, rate) for rate in rates]
        self.states = {
            name: dataclasses.replace(state, rate=rate)
            for (name, state), rate in zip(states.items(), rates, strict=True)
        }
        self.jumps = [
            jump._replace(
                changes=dict(zip(jump.changes, self.meaning(jump.changes.values()), strict=True)),
                condition=jump.condition and self.meaning([jump.condition])[0],
            )
            for jump in jumps
        ]

    def meaning(self, roots: Iterable[Node]) -> list[Node]:
        """The same terms, in the states that are stepped."""
        own = node("state", label=OWN_TIME)
        roots = as_recalls(roots, self._paced) if self._recalls else roots
        timed = transformed(roots, lambda _, each: own if each is TIME and self._paced else each)
        return self._without_chains(timed)

    def magnified_sizes(self, outputs: list[Node], peaks: list[Node], levels: list[Node]) -> list[Node]:
        """In the present states that are stepped."""
        minima = [each for each in peaks if each.op == "neg"]
        sizes = digits.magnified_sizes(self._declared, outputs, [*minima, *levels])
        return list(dict.fromkeys(map(digits.in_the_present, self.meaning(sizes))))

    def _without_chains(self, roots: list[Node]) -> list[Node]:
        return (
            transformed(roots, lambda old, each: self._stand_ins.get(old, each)) if self._stand_ins else roots
        )

    def _expand(
        self,
        name: str,
        chain: ChainEquation,
        count: int,
        states: dict[str, StateEquation],
        jumps: list[PulseEquation],
    ) -> None:
        """A member with a smaller k leaves the last stages empty."""
        whole, speed = states.pop(name), over(chain.k, chain.delay)
        del states[f"{name}_outflow"]
        labels = [f"{name}.{stage}" for stage in range(count)]
        held = [node("state", label=label) for label in labels]
        storage = _balanced_sum(held)
        last = [either(node("==", chain.k, number(stage + 1)), each, ZERO) for stage, each in enumerate(held)]
        self._stand_ins[node("state", label=name)] = storage
        self._stand_ins[node("state", label=f"{name}_outflow")] = times(speed, _balanced_sum(last))

        def shared_out(gain: Node) -> list[Node]:
            """Arrivals enter the first stage. A removal takes the same share of every stage."""
            sign = self._without_counts(gain)
            if sign is ONE:
                return [gain, *[ZERO] * (count - 1)]
            removing = node("and", node("<", sign, ZERO), node(">", storage, ZERO))
            if sign.constant:  # so that only the members that do remove have a switch to follow
                removing = node(">", node("*", node("<", sign, ZERO), storage), ZERO)
            shares = [times(either(removing, over(gain, storage), ZERO), each) for each in held]
            return [plus(either(removing, ZERO, gain), shares[0]), *shares[1:]]

        gains = shared_out(whole.rate) if whole.rate is not ZERO else [ZERO] * count
        for stage, label in enumerate(labels):
            entering = either(node(">", chain.k, number(stage)), speed, ZERO)
            inflow = plus(gains[stage], times(entering, held[stage - 1]) if stage else ZERO)
            rate = minus(inflow, times(plus(speed, chain.attrition), held[stage]))
            states[label] = StateEquation(ZERO if stage else whole.initial, rate, ZERO, 0.0)
        for jump in jumps:
            if name in jump.changes:
                jump.changes.update(zip(labels, shared_out(jump.changes.pop(name)), strict=True))

    def _without_counts(self, gain: Node) -> Node:
        """Of the same sign, without the factors that count what is in a chain. Those are never negative, but
        rounding would flip their sign again and again while they are all but 0."""
        if gain.op in ("*", "/"):
            return (times if gain.op == "*" else over)(*map(self._without_counts, gain.operands))
        return (
            ONE if gain.op == "state" and gain.label.removesuffix("_outflow") in self._chain_names else gain
        )

    def feeding_back(self) -> set[str]:
        """The states on which their own change depends, directly or through others."""
        reads = {name: _read([state.rate]) for name, state in self.states.items()}
        for jump in self.jumps:
            for name, change in jump.changes.items():
                reads[name] |= _read([change])
        return {name for name in reads if name in reachable(name, reads.__getitem__)}


def reachable(start: Key, reads: Callable[[Key], set[Key]]) -> set[Key]:
    found, waiting = set[Key](), [start]
    while waiting:
        new = reads(waiting.pop()) - found
        found |= new
        waiting += new
    return found


def chains_feed_back(equations: Equations) -> bool:
    """Whether any chain's inflow depends on a chain's own contents, so that errors compound."""

    def reads(name: str) -> set[str]:
        chain = name.removesuffix("_outflow")
        return (
            {chain} if chain != name and chain in equations.chains else _read([equations.states[name].rate])
        )

    return any(name in reachable(name, reads) for name in equations.chains)


def _read(roots: list[Node]) -> set[str]:
    return {*names(roots, "state"), *names(roots, "past"), *names(roots, "recall")}


def _balanced_sum(parts: list[Node]) -> Node:
    half = len(parts) // 2
    return plus(_balanced_sum(parts[:half]), _balanced_sum(parts[half:])) if half else parts[0]


def _stepped(equations: Equations, outputs: list[Node]) -> list[str]:
    """Every state but the hidden ones that nothing needs."""
    needed = {name for name, state in equations.states.items() if not state.hidden}
    roots = [*outputs, *equations.pulse_terms, equations.pace or ZERO]
    while True:
        rates = [equations.states[name].rate for name in needed]
        read = {each.label for each in walk(roots + rates) if each.op in ("state", "past", "recall")}
        if read <= needed:
            return [name for name in equations.states if name in needed]
        needed |= read
