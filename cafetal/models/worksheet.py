"""Expressions of parameters, worked out again and again into the same arrays."""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import ZERO, Node, node, walk
from cafetal.ir.operations import CONDITIONS, OPERATIONS
from cafetal.ir.shapes import ARRAY_OPERATIONS


class Worksheet:
    """Gives what `evaluate` gives, to the bit, but all that does not change between calls is done once.

    Fill the arrays in `inputs`, call `work`, and read the arrays in `results`.
    """

    def __init__(
        self,
        roots: Sequence[Node],
        checks: Sequence[Node],
        varied: Sequence[str],
        defaults: Mapping[str, Node],
        fixed: Mapping[str, np.ndarray],
        count: int,
    ) -> None:
        """`defaults` has those that follow from the `varied`, each after any that it uses."""
        self._fixed, self._count = fixed, count
        self._steps: list[Callable[[], object]] = []
        self.inputs = {name: np.empty(count) for name in varied}
        self._arrays = {node("parameter", label=name): each for name, each in self.inputs.items()}

        truths = list(dict.fromkeys(map(_as_truth, checks)))
        self._passed = np.ones((len(truths), count), bool)
        self._rows = dict(zip(truths, self._passed, strict=True))
        needed = _with_defaults([*roots, *truths], defaults)
        for name, default in defaults.items():
            if (parameter := node("parameter", label=name)) in needed:
                self._add([default])
                self._arrays[parameter] = self._numbers(default)
        self._add([*roots, *truths])
        #: Those of `roots` that depend on the inputs.
        self.results = {root: self._numbers(root) for root in roots if root in self._arrays}

    def work(self) -> bool:
        """Says whether every row passed every check that depends on the inputs."""
        with np.errstate(all="ignore"):
            for step in self._steps:
                step()
        return np.count_nonzero(self._passed) == self._passed.size

    def _add(self, roots: Sequence[Node]) -> None:
        for each in walk(roots, lambda part: part.op not in ARRAY_OPERATIONS):
            if each.op in ARRAY_OPERATIONS and each not in self._arrays:
                self._add_whole(each)
            if each in self._arrays or not any(part in self._arrays for part in each.operands):
                continue
            take = self._as_it_is if OPERATIONS[each.op].takes_truths else self._numbers
            operands, function = [take(part) for part in each.operands], OPERATIONS[each.op].value
            out = self._rows.get(each, np.empty(self._count, bool if each.op in CONDITIONS else float))
            if isinstance(function, np.ufunc):
                self._steps.append(functools.partial(function, *operands, out=out))
            else:
                self._steps.append(functools.partial(_copy_result, out, function, operands))
            self._arrays[each] = out

    def _add_whole(self, each: Node) -> None:
        """A sum or an element of an array is worked out in the plain way."""
        live = {
            part.label: self._arrays[part]
            for part in walk([each])
            if part.op == "parameter" and part in self._arrays
        }
        if live:
            out = self._arrays[each] = np.empty(self._count)
            values = {**self._fixed, **live}
            self._steps.append(lambda: np.copyto(out, evaluate([each], values)[0]))

    def _as_it_is(self, each: Node) -> np.ndarray:
        return self._arrays[each] if each in self._arrays else evaluate([each], self._fixed)[0]

    def _numbers(self, each: Node) -> np.ndarray:
        values = self._as_it_is(each)
        if values.dtype != bool:
            return values
        numbers = np.empty(self._count)
        self._steps.append(functools.partial(np.copyto, numbers, values))
        return numbers


def _as_truth(check: Node) -> Node:
    return check if check.op in CONDITIONS else node("!=", check, ZERO)


def _with_defaults(roots: Sequence[Node], defaults: Mapping[str, Node]) -> set[Node]:
    """All the nodes that `roots` need, directly or through a parameter's default."""
    needed = set(walk(roots))
    for name, default in reversed(list(defaults.items())):
        if node("parameter", label=name) in needed:
            needed.update(walk([default]))
    return needed


def _copy_result(out: np.ndarray, function: Callable[..., object], operands: list[np.ndarray]) -> None:
    out[...] = function(*operands)
