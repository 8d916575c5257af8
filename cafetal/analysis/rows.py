"""The arguments of a prepared call, as one column for each parameter."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from cafetal.errors import InputError, suggest
from cafetal.ir.shapes import Dims, described, size_of
from cafetal.models import arrays
from cafetal.models.equations import Equations
from cafetal.studies import dates
from cafetal.studies.population import Values


def elements_of(name: str, dims: Dims) -> list[str]:
    """The parameters that an array's elements become when a study varies them."""
    return [arrays.parameter_name(name, dims, place) for place in range(size_of(dims))] if dims else [name]


class Rows:
    def __init__(self, shapes: Mapping[str, Dims], equations: Equations) -> None:
        """`shapes` has every argument, with its dimensions if it is an array."""
        self._shapes = shapes
        self._arrays = {name: elements_of(name, dims) for name, dims in shapes.items() if dims}
        declared = equations.model.parameters
        self._dated = {name for name in shapes if name in declared and declared[name].units == dates.UNITS}

    def paired(self, given: Mapping[str, ArrayLike]) -> tuple[Values, tuple[int, ...]]:
        """Each parameter as one number or as a column, and the shape that the rows were given in."""
        if given.keys() != self._shapes.keys():
            raise self._wrong_names(given)
        rows = {name: self._numbers(name, values) for name, values in given.items()}
        for name in self._arrays:
            rows |= self._elements(name, rows.pop(name))
        shapes = {each.shape for each in rows.values() if each.ndim}
        if len(shapes) <= 1 and len(shape := shapes.pop() if shapes else ()) <= 1:
            return rows, shape
        try:
            shape = np.broadcast_shapes(*(each.shape for each in rows.values()))
        except ValueError:
            sizes = ", ".join(f"{name} has {np.shape(each)}" for name, each in given.items() if np.ndim(each))
            raise InputError(f"the arrays are paired row by row, but {sizes}. Give them one shape.") from None
        return {name: np.broadcast_to(each, shape).ravel() for name, each in rows.items()}, shape

    def _wrong_names(self, given: Mapping[str, ArrayLike]) -> InputError:
        for name in given.keys() - self._shapes.keys():
            return InputError(f"{name}: it was not named in `vary`. {suggest(name, self._shapes)}")
        return InputError(
            f"{', '.join(name for name in self._shapes if name not in given)}: give a value too."
        )

    def _numbers(self, name: str, given: ArrayLike) -> np.ndarray:
        try:
            values = np.asarray(given)
            if values.dtype.kind in "fiu":
                return values
            if name in self._dated:
                return dates.days(values)
        except (ValueError, TypeError):
            pass
        raise InputError(
            f"{name}: give {'dates' if name in self._dated else 'numbers'}, not {str(given)[:60]!r}."
        )

    def _elements(self, name: str, values: np.ndarray) -> Values:
        dims, elements = self._shapes[name], self._arrays[name]
        own = tuple(each.size for each in dims)
        if values.shape[-len(own) :] != own:
            raise InputError(
                f"{name}: it is {described(dims)}, so its shape must end in {own}, but it is {values.shape}."
            )
        flat = values.reshape(*values.shape[: -len(own)], len(elements))
        return {element: flat[..., place] for place, element in enumerate(elements)}
