"""The states that a kernel steps, with their rates and pulses: a model's equations, less its conveniences."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from cafetal.compiler import digits
from cafetal.compiler.delayed_arguments import all_equations, as_delayed_reads
from cafetal.compiler.individuals import Individuals
from cafetal.compiler.stages import ChainStages
from cafetal.ir.delays import reads_of, substituted
from cafetal.ir.nodes import TIME, ZERO, Node, node, number, transformed
from cafetal.ir.shapes import ArrayName
from cafetal.models.equations import OWN_TIME, Equations
from cafetal.models.pulses import PulseEquation, terms_of

Key = TypeVar("Key")
#: With more stages than this in all, chains are lists in memory. Each read of the past costs more code.
_MOST_SINGLE_STAGES, _MOST_LAGGED_STAGES = 120, 20


class Dynamics:
    """With `stages`, each chain's stages become that many ordinary states. With `delays`, lags become reads
    at delayed arguments."""

    def __init__(
        self,
        equations: Equations,
        outputs: Iterable[Node],
        stages: Mapping[str, int],
        delays: bool = False,
        individuals: bool = False,
    ) -> None:
        self._paced, self._delays = equations.pace is not None, delays
        stepped, jumps = _stepped(equations, [*outputs, *equations.noises.values()])
        states = {name: equations.states[name] for name in stepped}
        self._declared = [*(state.rate for state in states.values()), *terms_of(jumps)]
        chains = _chain_stages(equations, stages, individuals)
        self._outflows = {f"{name}_outflow": chain.outflow for name, chain in chains.items()}
        self._storages = {name: chain.storage for name, chain in chains.items()}
        for name, chain in chains.items():
            del states[f"{name}_outflow"]
            states |= chain.states(states.pop(name))
            for jump in (jump for jump in jumps if name in jump.changes):
                jump.changes.update(chain.shared_out(jump.changes.pop(name)))
        self.chains = {name: chain for name, chain in equations.chains.items() if name not in stages}
        rates = self.meaning(state.rate for state in states.values())
        #: In days, of the own time that the equations count in.
        self.pace = equations.pace and self._in_stages([equations.pace])[0]
        if self.pace:
            rates = [node("*", self.pace, rate) for rate in rates]
        self.states = {
            name: dataclasses.replace(state, rate=rate, noise=state.noise and self.meaning([state.noise])[0])
            for (name, state), rate in zip(states.items(), rates, strict=True)
        }
        self.jumps = [
            jump._replace(
                changes=dict(zip(jump.changes, self.meaning(jump.changes.values()), strict=True)),
                condition=jump.condition and self.meaning([jump.condition])[0],
            )
            for jump in jumps
        ]
        self.individuals = Individuals(equations, chains) if individuals else None

    @property
    def reads(self) -> list[Node]:
        """Each state, as an expression."""
        return [node("state", label=ArrayName.of(name, state.dims)) for name, state in self.states.items()]

    def meaning(self, roots: Iterable[Node]) -> list[Node]:
        """The same terms, in the states that are stepped."""
        own = node("state", label=OWN_TIME)
        roots = self._in_stages(roots)
        roots = as_delayed_reads(roots, self._paced) if self._delays else roots
        return transformed(roots, lambda _, each: own if each is TIME and self._paced else each)

    def _in_stages(self, roots: Iterable[Node]) -> list[Node]:
        """An outflow's speed may depend on what chains hold."""
        return substituted(substituted(roots, self._outflows), self._storages)

    def magnified_sizes(self, outputs: list[Node], peaks: list[Node], levels: list[Node]) -> list[Node]:
        """In the present states that are stepped."""
        minima = [each for each in peaks if each.op == "neg"]
        sizes = digits.magnified_sizes(self._declared, outputs, [*minima, *levels])
        return list(dict.fromkeys(map(digits.in_the_present, self.meaning(sizes))))

    def feeding_back(self) -> set[str]:
        """The states on which their own change depends, directly or through others."""
        reads = {name: reads_of([state.rate]) for name, state in self.states.items()}
        for jump in self.jumps:
            for name, change in jump.changes.items():
                reads[name] |= reads_of([change])
        for name in self.chains:
            reads[name] |= {name}
            reads[f"{name}_outflow"] = {name}
        outflows = {f"{name}_outflow" for name in self.chains}
        return {name for name in reads.keys() - outflows if name in reachable(name, reads.__getitem__)}


def _chain_stages(
    equations: Equations, counts: Mapping[str, int], individuals: bool
) -> dict[str, ChainStages]:
    """As individuals, members whose chains differ in length have kernels of their own."""
    lagged = any("past" in each.uses for each in all_equations(equations))
    as_lists = individuals or sum(counts.values()) > (_MOST_LAGGED_STAGES if lagged else _MOST_SINGLE_STAGES)
    chains = {name: equations.chains[name] for name in counts}
    if individuals:
        chains = {name: chain._replace(k=number(counts[name])) for name, chain in chains.items()}
    return {
        name: ChainStages(name, chain, counts[name], as_lists, equations.chains)
        for name, chain in chains.items()
    }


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
            {chain}
            if chain != name and chain in equations.chains
            else reads_of([equations.states[name].rate])
        )

    return any(name in reachable(name, reads) for name in equations.chains)


def _stepped(equations: Equations, outputs: list[Node]) -> tuple[list[str], list[PulseEquation]]:
    """Every state but the hidden ones that nothing needs, and the pulses as far as they change those."""
    needed = {name for name, state in equations.states.items() if not state.hidden}
    while True:
        pulses = [
            each._replace(changes={name: size for name, size in each.changes.items() if name in needed})
            for each in equations.pulses
            if needed & each.changes.keys()
        ]
        rates = [equations.states[name].rate for name in needed]
        read = reads_of([*outputs, *rates, *terms_of(pulses), equations.pace or ZERO])
        if read <= needed:
            return [name for name in equations.states if name in needed], pulses
        needed |= read
