"""A chain with sub-stages, parsed and checked."""

from typing import NamedTuple

from cafetal.errors import InputError
from cafetal.ir.delays import reads_of
from cafetal.ir.nodes import ZERO, Node, node, number, over, times
from cafetal.models.arrays import everywhere
from cafetal.models.declaration import Chain
from cafetal.models.ranges import Check, finite, whole
from cafetal.models.scope import Scope

MAX_STAGES = 2000


class ChainEquation(NamedTuple):
    """A chain shows as three states: what it stores, its outflow, and what has left it."""

    k: Node
    delay: Node  # with the chain's dimensions, as the attrition has
    attrition: Node

    @property
    def is_plain(self) -> bool:
        """Whether it is one chain with fixed rates. The stages of any other are ordinary states."""
        return self.delay.constant and self.attrition.constant and not self.delay.dims

    @property
    def speed(self) -> Node:
        """The rate of moving on by one stage. With a delay such as 40 / warmth, it is sound at no warmth."""
        if self.delay.op == "/" and not self.delay.constant:
            work, pace = self.delay.operands
            return times(over(self.k, work), pace)
        if self.delay.op == "broadcast":
            return self._replace(delay=self.delay.operands[0]).speed
        return over(self.k, self.delay)


def parse_chain(name: str, chain: Chain, scope: Scope) -> ChainEquation:
    field, dims = f"chains.{name}", scope.shapes[name]
    k = scope.parse(f"{field}.k", chain.k or "", frozenset(), ())
    delay, attrition = (
        scope.parse(f"{field}.{key}", getattr(chain, key), dims=dims) for key in ("delay", "attrition")
    )
    outflows = {f"{each}_outflow" for each in scope.model.chains}
    if reads_of([delay]) & outflows:
        raise InputError(
            f'{field}.delay = "{chain.delay[:100]}": it may not use an outflow. Use the numbers.'
        )
    in_range = node("and", node(">=", k, number(1)), node("<=", k, number(MAX_STAGES)))
    conditions = [
        (node("and", whole(k), in_range), f"{chain.k} must be a whole number from 1 to {MAX_STAGES}"),
        (node(">", delay, ZERO), f"the delay {chain.delay} must be above 0"),
        (finite(delay), f"the delay {chain.delay} must be finite"),
        (finite(node("+", node("/", k, delay), attrition)), f"the rates of chain {name} must be finite"),
        (node(">=", attrition, ZERO), f"the attrition {chain.attrition} must be 0 or more"),
    ]
    scope.checks += [Check(everywhere(holds), message) for holds, message in conditions if holds.constant]
    return ChainEquation(k, delay, attrition)
