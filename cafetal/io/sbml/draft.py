"""A model file in the making, with its equations still as trees."""

import ast
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from cafetal.io.sbml.descriptions import Description
from cafetal.io.sbml.expressions import DELAY, TIME, Expression
from cafetal.io.sbml.names import Names


@dataclass
class Quantity:
    """A parameter and its default, a term and its value, or a state and its initial value."""

    value: Expression
    about: Description = Description()
    rate: Expression | None = None  # a state's own, besides its flows
    hidden: bool = False


@dataclass
class Flow:
    changes: dict[str, int]
    rate: Expression


@dataclass
class Pulse:
    sizes: dict[str, Expression]
    about: Description
    time: Expression | None = None
    when: Expression | None = None


@dataclass
class Draft:
    names: Names
    about: Description
    time_units: str
    remarks: list[str]
    parameters: dict[str, Quantity] = field(default_factory=dict)
    states: dict[str, Quantity] = field(default_factory=dict)
    terms: dict[str, Quantity] = field(default_factory=dict)
    flows: dict[str, Flow] = field(default_factory=dict)
    pulses: dict[str, Pulse] = field(default_factory=dict)
    checks: dict[str, str] = field(default_factory=dict)
    longest_lag: str = ""
    #: The terms whose values at time 0 the source gives, such as a species' concentration.
    given_starts: dict[str, Expression] = field(default_factory=dict)
    #: What is read with a delay, even if it is constant from time 0 on.
    delayed: list[Expression] = field(default_factory=list)

    def reads(self, *expressions: Expression) -> set[str]:
        """All the names that they use, directly or through terms."""
        found, waiting = set[str](), list(expressions)
        while waiting:
            new = {part.id for part in ast.walk(waiting.pop()) if isinstance(part, ast.Name)} - found
            found |= new
            waiting += [self.terms[name].value for name in new if name in self.terms]
        return found

    def varies(self, expression: Expression) -> bool:
        return any(name in (TIME.id, DELAY) or name in self.states for name in self.reads(expression))

    def hidden_term(self, wanted: str, value: Expression, doc: str = "") -> ast.Name:
        name = self.names.new(wanted)
        self.terms[name] = Quantity(value, Description(doc), hidden=True)
        return ast.Name(name)

    def equations(self) -> Iterator[tuple[str, Expression]]:
        """Each equation, after the name of its entry."""
        for name, quantity in (self.parameters | self.states | self.terms).items():
            yield from ((name, each) for each in (quantity.value, quantity.rate) if each)
        yield from ((name, flow.rate) for name, flow in self.flows.items())
        for name, pulse in self.pulses.items():
            yield from ((name, each) for each in (*pulse.sizes.values(), pulse.time, pulse.when) if each)

    def rewrite(self, change: Callable[[Expression], Expression]) -> None:
        """Put each equation through `change`, which may add entries."""
        for quantity in (self.parameters | self.states | self.terms).values():
            quantity.value, quantity.rate = change(quantity.value), quantity.rate and change(quantity.rate)
        for flow in self.flows.values():
            flow.rate = change(flow.rate)
        for pulse in self.pulses.values():
            pulse.sizes = {name: change(size) for name, size in pulse.sizes.items()}
            pulse.when = pulse.when and change(pulse.when)
        self.given_starts = {name: change(value) for name, value in self.given_starts.items()}
