"""A model's flows and chains as random events.

To leave a chain and to arrive where its outflow leads is one event, or individuals would appear and vanish.
So a gain of p times an outflow takes each that leaves with the chance p.
"""

import itertools
from collections.abc import Mapping

from cafetal.compiler.stages import ChainStages
from cafetal.errors import InputError
from cafetal.ir.delays import reads_of
from cafetal.ir.derivatives import derivatives
from cafetal.ir.nodes import (
    LEAP,
    LINEAR_MAPS,
    ONE,
    ZERO,
    Node,
    broadcast,
    either,
    minus,
    node,
    over,
    plus,
    times,
    total,
    transformed,
    walk,
)
from cafetal.ir.shapes import ArrayName
from cafetal.models.equations import Equations
from cafetal.models.flows import Change, Events


class Individuals:
    """The rates are in the model's own terms, but the changes are those of the chains' `stages`."""

    def __init__(self, equations: Equations, stages: Mapping[str, ChainStages]) -> None:
        self._pace, self._stages = equations.pace or ONE, stages
        #: For each chain, the fraction of those that leave it which nothing receives.
        self.unclaimed: dict[str, Node] = {}
        events = [
            each
            for name, flow in equations.flows.items()
            for each in flow.events(self._with_noise(name, flow.rate, flow.noise))
        ]
        events += [Events(inflow, [Change(name, 1)]) for name, inflow in equations.inflows.items()]
        _refuse_twins(equations)
        for name in stages:
            events = self._with_chain(name, events)
        self.events = [
            Events(each.rate, [*map(self._entering, each.changes)])
            for each in events
            if each.rate not in (ZERO, broadcast(ZERO, each.rate.dims))
        ]

    def _with_noise(self, name: str, rate: Node, noise: Node | None) -> Node:
        """Gamma white noise (Bretó, He, Ionides & King 2009): over a leap, the rate acts for a random time,
        whose mean is the leap's and whose variance is noise^2 times that."""
        if noise is None:
            return rate
        variance, span = times(noise, noise), times(self._pace, LEAP)
        acting = node("draw", over(span, variance), variance, label=f"gamma flows.{name}.noise")
        return times(rate, either(node("==", times(variance, span), ZERO), ONE, over(acting, span)))

    def _with_chain(self, name: str, events: list[Events]) -> list[Events]:
        chain, others, exits = self._stages[name], [], []
        outflow, shares = node("state", label=ArrayName.of(f"{name}_outflow", chain.dims)), []
        leaving = [Change(chain.list_name, -1, chain.places_of(-1)), Change(f"{name}_left", 1)]
        for each in events:
            if outflow.label not in reads_of([each.rate]) or any(
                change.amount < 0 for change in each.changes
            ):
                others.append(each)
                continue
            shares.append(_share_of(outflow, each.rate, name))
            exits.append(Events(times(shares[-1], outflow), [*leaving, *each.changes]))
            others.append(each._replace(rate=_without(outflow, each.rate)))
        if shares != [ONE]:
            self.unclaimed[name] = minus(ONE, total(shares))
            exits.append(Events(times(self.unclaimed[name], outflow), leaving))
        return [*others, *exits, *chain.events()]

    def _entering(self, change: Change) -> Change:
        """Arrivals enter a chain's first stage."""
        if change.state not in self._stages:
            return change
        chain = self._stages[change.state]
        first = chain.places_of(0)
        return Change(
            chain.list_name, change.amount, first if change.places is None else first[change.places]
        )


def _refuse_twins(equations: Equations) -> None:
    """As equations, a loss and an inflow at one rate are a move. As individuals they would be two events."""
    for (name, flow), (chain, inflow) in itertools.product(
        equations.flows.items(), equations.inflows.items()
    ):
        declared = equations.model.flows[name]
        if flow.rate is inflow and declared.source and not declared.to:
            raise InputError(
                f"chains.{chain}.inflow: it is the rate of flows.{name}, but as individuals the two would be "
                f'separate events. Give that flow to = "{chain}", and remove the inflow.'
            )


def _share_of(outflow: Node, rate: Node, chain: str) -> Node:
    (share,) = derivatives([rate], {outflow: ONE})
    mixes = any(each.op in (*LINEAR_MAPS, "broadcast") and outflow in walk([each]) for each in walk([rate]))
    if (
        mixes
        or share is ZERO
        or rate.dims != outflow.dims
        or any(each.endswith("_outflow") for each in reads_of([share]))
    ):
        raise InputError(
            f"chains.{chain}: as individuals, each that leaves it goes to one place. So an inflow or a flow "
            f"may take its outflow only element by element, with a share, as in 0.5 * {chain}_outflow."
        )
    return share


def _without(outflow: Node, rate: Node) -> Node:
    simplifying = {"+": plus, "-": minus, "*": times, "/": over}

    def change(_: Node, each: Node) -> Node:
        return (
            ZERO
            if each is outflow
            else simplifying[each.op](*each.operands)
            if each.op in simplifying
            else each
        )

    return broadcast(transformed([rate], change)[0], rate.dims)
