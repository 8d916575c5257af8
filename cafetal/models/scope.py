"""A model's names and what each means, so that any equation of the model can be parsed."""

import keyword
import re
from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter

from cafetal.errors import InputError, suggest
from cafetal.ir.nodes import CONSTANTS, MOVING, WITH_DRAWS, ZERO, Node, Op, broadcast, node, walk
from cafetal.ir.operations import RESERVED_FUNCTIONS
from cafetal.ir.shapes import ArrayName, Dims, ShapeError, flat, size_of
from cafetal.models import arrays, curves, flows, parser
from cafetal.models.alignment import shaped
from cafetal.models.declaration import MAX_ELEMENTS, Model, Term
from cafetal.models.parser import EquationError
from cafetal.models.ranges import Check, array_checks, whole

MAX_OPERATIONS = 5000
MAX_DEPTH = 250
#: With a `pace`, this state is the time that the equations see.
OWN_TIME = "own_time"
_RESERVED = {
    *CONSTANTS,
    *RESERVED_FUNCTIONS,
    OWN_TIME,
    "time",
    "member",
    "status",
    "quantile",
    "date",
    "step_halvings",
}


class Scope:
    """The parameters and terms are parsed at once. `checks` gathers what their values must meet."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.checks: list[Check] = []
        self._meanings: dict[str, Node] = {}
        #: The summaries of triggered pulses: each one's pulse, and "count" or "first".
        self.pulse_summaries = {
            f"{name}_{kind}": (name, kind)
            for name, pulse in model.pulses.items()
            for kind in ("count", "first")
            if pulse.when
        }
        self.dimensions = arrays.dimensions_of(model)
        #: Whether states have a `next` value, and no rate.
        self.discrete = any(state.next is not None for state in model.states.values())
        self._declare_names()
        for name, curve in model.curves.items():
            curves.require_sound(name, curve)
        self.defaults: dict[str, Node] = {}
        for name in self._in_order():
            if name in model.terms:
                self._term(name, model.terms[name])
            else:
                self._parameter(name)

    def parse(
        self, field: str, text: str, may_use: frozenset[str] | None = None, dims: Dims | None = None
    ) -> Node:
        """By default it may have any shape, and use all that the model has. It may draw only in discrete
        time, or if it `may_use` WITH_DRAWS."""

        def note_lag(call: str, lag: Node) -> None:
            if not lag.constant:
                if self.discrete:
                    raise EquationError(f"in discrete time the lag in {call} may use only parameters.")
                if self.model.time.longest_lag is None:
                    raise EquationError(
                        f"the lag in {call} varies, so it needs a bound. Give `longest_lag` under the "
                        "model's [time]. If you meant a product, write * before the bracket."
                    )
                return
            message = f"{field}: the lag in {call} is negative. Lags must be 0 or more"
            self.checks.append(Check(node(">=", lag, ZERO), message))
            if self.discrete:
                self.checks.append(Check(whole(lag), f"{field}: the lag in {call} must be a whole number"))

        try:
            value = parser.build(
                parser.syntax(text), self._own_names, self._lookup, note_lag, self.model.curves, field
            )
            if (
                value.depth > MAX_DEPTH
                or len(walk([value], lambda each: each.op != "table")) > MAX_OPERATIONS
            ):
                limits = f"{MAX_OPERATIONS} operations, {MAX_DEPTH} deep"
                raise EquationError(f"with its terms it is past the limit of {limits}. Simplify it.")
            if may_use is not None and value.uses - may_use:
                raise EquationError(f"it may use only parameters{' and t' if may_use else ''}.")
            if may_use is None and value.uses - (WITH_DRAWS if self.discrete else MOVING):
                raise EquationError(
                    "only a pulse, or a model in discrete time, may draw. For chance between pulses, "
                    'give a state or a flow `noise`, or run [flows] with method = "gillespie".'
                )
            return value if dims is None else shaped(value, dims)
        except (EquationError, ShapeError) as error:
            raise _quoting(field, text, error) from None

    def constant(self, field: str, text: str) -> Node:
        return self.parse(field, text, frozenset())

    def _single(self, field: str, text: str) -> Node:
        return self.parse(field, text, frozenset(), ())

    def _value(self, field: str, given: object, dims: Dims, may_use: frozenset[str] | None) -> Node:
        """Of an equation, which keeps its own shape, or of an array that is written out."""
        if isinstance(given, str):
            value = self.parse(field, given, may_use)
            return self.parse(field, given, may_use, dims) if value.dims and dims else value
        if isinstance(given, dict) and "path" in given and not field.startswith("parameters."):
            raise InputError(f"{field}: only a parameter is read from a file. Declare one, and name it here.")
        try:
            return arrays.written_out(given, dims, lambda text: self._single(field, text))
        except ShapeError as error:
            raise InputError(f"{field}: {error}") from None

    def _dims(self, field: str, names: list[str]) -> Dims:
        return arrays.dims_named(field, names, self.dimensions)

    def _own_dims(self, field: str, names: list[str]) -> Dims:
        if len(set(names)) < len(names):
            raise InputError(f"{field}.dims: one stands twice. Declare a second dimension of the same size.")
        dims = flat(self._dims(field, names))
        if size_of(dims) > MAX_ELEMENTS:
            raise InputError(
                f"{field}.dims: it has {size_of(dims):,} elements, and the limit is {MAX_ELEMENTS:,}. "
                "Use smaller dimensions."
            )
        return dims

    def _term(self, name: str, term: Term) -> None:
        dims = self._dims(f"terms.{name}", term.dims)
        value = self._value(f"terms.{name}", term.value, dims, WITH_DRAWS)
        self._meanings[name] = value if value.dims else broadcast(value, dims)

    def _parameter(self, name: str) -> None:
        """An array whose elements differ becomes a term, so that parameters are always single values."""
        field, parameter = f"parameters.{name}", self.model.parameters[name]
        dims = self._dims(field, parameter.dims)
        default = self._value(field, parameter.default, dims, frozenset())
        if not default.dims:
            self.defaults[name], self._meanings[name] = default, broadcast(self._meanings[name], dims)
            return
        if not dims:
            raise _quoting(field, str(parameter.default), "it gives an array. Give the parameter its dims.")
        self._meanings[name] = default
        if not (isinstance(parameter.default, dict) and "path" in parameter.default):
            self.checks += array_checks(name, parameter, default)
        described = {key: getattr(parameter, key) for key in ("dims", "units", "doc")}
        changes = {
            "parameters": {key: each for key, each in self.model.parameters.items() if key != name},
            "terms": {**self.model.terms, name: Term.model_construct(value=parameter.default, **described)},
        }
        self.model = self.model.model_copy(update=changes)

    def _lookup(self, name: str) -> Node:
        if name not in self._meanings:
            raise EquationError(
                f'nothing is named "{name}". {suggest(name, [*self._meanings, *self.model.terms])}'
            )
        return self._meanings[name]

    def _declare_names(self) -> None:
        model = self.model
        chain_names = [name + suffix for name in model.chains for suffix in ("", "_outflow", "_left")]
        seen: dict[str, str] = {}
        tables: tuple[tuple[str, Op | None, Iterable[str]], ...] = (
            ("dimensions", None, model.dimensions),
            ("parameters", "parameter", model.parameters),
            ("inputs", "input", model.inputs),
            ("states", "state", model.states),
            ("chains", "state", chain_names),
            ("terms", None, model.terms),
            ("curves", None, model.curves),
            ("summaries", None, model.summaries),
            ("pulses", None, self.pulse_summaries),
        )
        for table, op, names in tables:
            for name in names:
                if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,99}", name):
                    raise InputError(
                        f"{table}.{name}: a name is a letter from A to Z, then letters, digits or _."
                    )
                if name in _RESERVED or keyword.iskeyword(name):
                    raise InputError(
                        f'{table}.{name}: that name is reserved. Choose another, such as "{name}_".'
                    )
                if name in seen:
                    raise InputError(
                        f"{table}.{name}: that name is already used in [{seen[name]}]. Rename one."
                    )
                seen[name] = table
                if op:
                    self._meanings[name] = node(op, label=name)
        #: The shapes of the states and the chains.
        self.shapes = {
            name: self._own_dims(f"states.{name}", each.dims) for name, each in model.states.items()
        }
        self.shapes |= {
            name: self._own_dims(f"chains.{name}", each.dims) for name, each in model.chains.items()
        }
        #: Those of the flows' running totals, but for any whose name the model has for something else.
        self.totals = {
            flows.total_of(name): flows.counted_dims(flow, self.shapes)
            for name, flow in model.flows.items()
            if flows.total_of(name) not in seen and name.isidentifier() and name.isascii()
        }
        passed_on = {name + end: self.shapes[name] for name in model.chains for end in ("_outflow", "_left")}
        for name, dims in (self.shapes | passed_on | self.totals).items():
            self._meanings[name] = node("state", label=ArrayName.of(name, dims))
        self._own_names = seen.keys() - {*model.summaries, *self.pulse_summaries, *model.dimensions}
        #: Every name that is taken.
        self.names = {*seen, *_RESERVED}
        for name, parameter in model.parameters.items():
            if parameter.replaces and parameter.replaces not in model.parameters:
                raise InputError(
                    f"parameters.{name}.replaces: {suggest(parameter.replaces, model.parameters)}"
                )

    def _in_order(self) -> Iterator[str]:
        """Terms and parameters, each after those that its equation mentions."""
        texts = {name: (f"parameters.{name}", each.default) for name, each in self.model.parameters.items()}
        texts |= {name: (f"terms.{name}", each.value) for name, each in self.model.terms.items()}
        needs = {}
        for name, (field, given) in texts.items():
            mentioned = set[str]()
            for text in arrays.equations_in(given):
                try:
                    mentioned |= parser.mentions(parser.syntax(text))
                except EquationError as error:
                    raise _quoting(field, text, error) from None
            needs[name] = sorted(mentioned & texts.keys())
        try:
            yield from TopologicalSorter(needs).static_order()
        except CycleError as error:
            loop = error.args[1]
            reason = f"it is defined by itself ({' <- '.join(loop)}). Only a state may depend on itself."
            raise _quoting(texts[loop[0]][0], str(texts[loop[0]][1]), reason) from None


def _quoting(field: str, text: str, reason: object) -> InputError:
    return InputError(f'{field} = "{text if len(text) <= 100 else text[:97] + "..."}": {reason}')
