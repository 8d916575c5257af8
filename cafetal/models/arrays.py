"""Build the expressions of arrays: those that are written out, products with @, sums and elements."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from cafetal.errors import InputError, suggest
from cafetal.ir.evaluation import filled_places
from cafetal.ir.nodes import ONE, ZERO, Node, broadcast, node, number
from cafetal.ir.shapes import Dimension, Dims, ShapeError, SparseArray, described, flat, parts_of, size_of
from cafetal.models.alignment import (
    combined,
    gathered,
    has_distinct,
    indices_of,
    places_in,
    rearranged,
    shaped,
    summed_onto,
    table_of,
)
from cafetal.models.declaration import Model

#: The most entries of a matrix that are written out or worked out.
MAX_ENTRIES = 10**6


def dimensions_of(model: Model) -> dict[str, Dimension]:
    dimensions = {}
    for name, given in model.dimensions.items():
        labels = () if isinstance(given, int) else tuple(unicodedata.normalize("NFC", each) for each in given)
        for label in labels:
            if labels.count(label) > 1:
                raise InputError(f'dimensions.{name}: "{label}" is there twice. Give each label once.')
        dimensions[name] = Dimension(name, given if isinstance(given, int) else len(labels), labels)
    return dimensions


def dims_named(field: str, names: Sequence[str], dimensions: Mapping[str, Dimension]) -> Dims:
    for name in names:
        if name not in dimensions:
            mend = suggest(name, dimensions) if dimensions else "Add it under [dimensions]."
            raise InputError(f'{field}.dims: there is no dimension "{name}". {mend}')
    if len(names) > 2 and len(set(names)) < len(names):
        raise InputError(f"{field}.dims: one stands twice. Only a matrix, which has two, may repeat one.")
    dims = tuple(dimensions[name] for name in names)
    return flat(dims) if len(dims) > 2 else dims


def summed(value: Node) -> Node:
    if len(value.dims) == 2:
        value = product(value, broadcast(ONE, value.dims[1:]))
    return node("sum", value) if value.dims else value


def single_if_alike(value: Node) -> Node:
    return value.operands[0] if value.op == "broadcast" else value


def everywhere(condition: Node) -> Node:
    """Whether a condition holds for every element."""
    return node("==", node("sum", node("not", condition)), ZERO) if condition.dims else condition


def part_named(name: object, dims: Dims) -> Dimension:
    named = [each for each in parts_of(dims) if each.name == name]
    if len(named) != 1:
        mend = "Use @ with a list of ones" if named else "Name one of its dimensions"
        raise ShapeError(f"{str(name)[:60]!r} is not one dimension of {described(dims)}. {mend}.")
    return named[0]


def summed_along(value: Node, names: Sequence[object]) -> Node:
    summed_over = [part_named(name, value.dims) for name in names]
    return summed_onto(value, tuple(each for each in parts_of(value.dims) if each not in summed_over))


def picked(value: Node, keys: Sequence[int | str | None]) -> Node:
    """None stands for all of a dimension, as do keys that are left out at the end."""
    parts = parts_of(value.dims)
    if len(keys) > len(parts):
        mend = f"Give {len(parts)} at most." if parts else "Remove the [...]."
        raise ShapeError(f"{described(value.dims)} has no element with {len(keys)} keys. {mend}")
    chosen = {at: index_in(parts[at], key) for at, key in enumerate(keys) if key is not None}
    if len(value.dims) == 2 and chosen:
        side = min(chosen)
        picker = table_of(value.dims[side : side + 1], np.array([chosen[side]]))
        line = product(value, picker) if side else product(picker, value)
        return node("element", line, label=chosen[1]) if len(chosen) == 2 else line
    if not chosen:
        return value
    kept = tuple(each for at, each in enumerate(parts) if at not in chosen)
    indices = indices_of(kept) | {parts[at].name: np.array(index) for at, index in chosen.items()}
    places = places_in(value.dims, indices)
    return gathered(value, places, flat(kept)) if kept else node("element", value, label=int(places[0]))


def index_in(dimension: Dimension, key: object) -> int:
    if isinstance(key, str) and (label := unicodedata.normalize("NFC", key)) in dimension.labels:
        return dimension.labels.index(label)
    if isinstance(key, int) and not isinstance(key, bool) and -dimension.size <= key < dimension.size:
        return key % dimension.size
    counting = f"Its elements count from 0 to {dimension.size - 1}."
    mend = suggest(key, dimension.labels) if isinstance(key, str) and dimension.labels else counting
    raise ShapeError(f"{dimension.name} has no element {str(key)[:60]!r}. {mend}")


def product(left: Node, right: Node) -> Node:
    """`left @ right`."""
    if left.dims and right.dims and (left.dims[0].parts or right.dims[0].parts):
        return _product_of_arrays(left, right)
    if not (left.dims and right.dims) or len(left.dims + right.dims) > 3 or left.dims[-1] != right.dims[0]:
        raise ShapeError(
            f"@ cannot join {described(left.dims)} to {described(right.dims)}. It needs a list on one side "
            "at least, and the same dimension where the two meet."
        )
    if len(left.dims + right.dims) == 2:
        return node("sum", node("*", left, right))
    return _applied(left, right, False) if len(left.dims) == 2 else _applied(right, left, True)


def _product_of_arrays(left: Node, right: Node) -> Node:
    """A matrix acts along its own dimension. Two arrays are multiplied, and summed where they meet."""
    if len(left.dims) == 2 and left.dims[1] in parts_of(right.dims):
        return _applied(left, right, False)
    if len(right.dims) == 2 and right.dims[0] in parts_of(left.dims):
        return _applied(right, left, True)
    shared = [each.name for each in parts_of(left.dims) if each in parts_of(right.dims)]
    if len(shared) != 1 or len(left.dims + right.dims) > 2:
        raise ShapeError(
            f"@ cannot join {described(left.dims)} to {described(right.dims)}. They must share one "
            "dimension, or write sum(x * y, 'name')."
        )
    return summed_along(combined("*", left, right), shared)


def spread_over(matrix: Node, dims: Dims) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
    """A matrix's entries, once for each element along an array's other dimensions: the entry's place, the
    indices that it is taken from, and those that it leads to."""
    (onto, along), places = matrix.dims, filled_places(matrix)
    others = tuple(each for each in parts_of(dims) if each != along)
    if len(places) * size_of(others) > MAX_ENTRIES:
        raise ShapeError(f"along {described(dims)} the matrix has over {MAX_ENTRIES:,} entries, the limit.")
    indices = {name: np.repeat(each, len(places)) for name, each in indices_of(others).items()}
    entries = np.tile(places, size_of(others))
    rows, columns = np.divmod(entries, along.size)
    return entries, indices | {along.name: columns}, indices | {onto.name: rows}


def _applied(matrix: Node, vector: Node, flipped: bool) -> Node:
    """Single values are taken out of the matrix. They may then change in time or between members, while the
    matrix is stored once and keeps its empty places."""
    op, operands = matrix.op, matrix.operands
    onto, along = matrix.dims[::-1] if flipped else matrix.dims
    dims = flat(tuple(onto if each == along else each for each in parts_of(vector.dims)))
    if not has_distinct(dims):
        raise ShapeError(f"@ would give an array with {onto.name} twice. Write sum(x * y, '{along.name}').")

    def apply(part: Node) -> Node:
        if part.dims:
            return _applied(part, vector, flipped)
        totals = summed_along(vector, [along.name])
        return node("*", part, shaped(totals, dims) if totals.dims else totals)

    if op in ("+", "-", "neg"):
        return node(op, *map(apply, operands))
    if op == "broadcast":
        return broadcast(apply(operands[0]), dims)
    if op == "if" and not operands[0].dims:
        return node(op, operands[0], *map(apply, operands[1:]))
    if op in ("*", "/") and not operands[1].dims:
        return node(op, apply(operands[0]), operands[1])
    if op == "*" and not operands[0].dims:
        return node(op, operands[0], apply(operands[1]))
    if not matrix.constant:
        raise ShapeError("a matrix may change in time only through a factor, as in season * (C @ I).")
    if op != "table" and size_of(matrix.dims) > MAX_ENTRIES:
        raise ShapeError(
            f"it works out a matrix of {size_of(matrix.dims):,} entries, and the limit is {MAX_ENTRIES:,}. "
            "Give that matrix by its entries."
        )
    matrix = node("transposed", matrix) if flipped else matrix
    if vector.dims != (along,):
        entries, taken, reached = spread_over(matrix, vector.dims)
        places = places_in(dims, reached) * vector.size + places_in(vector.dims, taken)
        matrix = rearranged(matrix, dims + vector.dims, places[: len(entries)], entries)
    return node("@", matrix, vector)


def entries_of(given: object, dims: Dims) -> dict[int, object]:
    """Each element of an array that is written out, by its place."""
    if not dims:
        raise ShapeError('an array needs its dimensions, as in dims = ["age"].')
    dims = parts_of(dims)
    listed = given.get("entries") if isinstance(given, dict) else None
    if (count := len(listed) if isinstance(listed, list) else size_of(dims)) > MAX_ENTRIES:
        raise ShapeError(
            f"it has {count:,} entries, and the limit is {MAX_ENTRIES:,}. List those that are not 0."
        )
    if isinstance(given, dict):
        return _listed_entries(listed, dims)
    cells = [given]
    for dimension in dims:
        for part in cells:
            if not isinstance(part, list) or len(part) != dimension.size:
                found = len(part) if isinstance(part, list) else "no list"
                raise ShapeError(
                    f"it has {found} where {dimension.name} needs a list of {dimension.size}. Correct that."
                )
        cells = [cell for part in cells for cell in part]  # type: ignore[attr-defined]
    return dict(enumerate(cells))


def _listed_entries(entries: object, dims: Dims) -> dict[int, object]:
    cells: dict[int, object] = {}
    for entry in entries if isinstance(entries, list) else [None]:
        if not isinstance(entry, list) or len(entry) != len(dims) + 1:
            raise ShapeError(f"write each entry as [{', '.join(each.name for each in dims)}, value].")
        place = 0
        for dimension, key in zip(dims, entry, strict=False):
            place = place * dimension.size + index_in(dimension, key)
        if place in cells:
            raise ShapeError(f"the entry at {entry[:-1]} is there twice. Give each once.")
        cells[place] = entry[-1]
    return dict(sorted(cells.items()))


def written_out(given: object, dims: Dims, parse: Callable[[str], Node]) -> Node:
    """An array of numbers, and of equations that `parse` reads."""
    if isinstance(given, dict) and "path" in given:  # it is read when the model is run
        return broadcast(number(np.nan), dims)
    cells = {place: cell for place, cell in entries_of(given, dims).items() if cell != 0}
    if any(isinstance(cell, list) for cell in cells.values()):
        raise ShapeError(f"{described(dims)} has one number in each place, but there is a list in one.")
    equations = {entry: cell for entry, cell in enumerate(cells.values()) if isinstance(cell, str)}
    numbers = np.array([0.0 if isinstance(cell, str) else cell for cell in cells.values()], float)
    table = SparseArray(dims, np.array(list(cells), np.int64), numbers, np.array(list(equations), np.int64))
    return node("table", *(broadcast(parse(text), ()) for text in equations.values()), label=table)


def constant_element(value: Node, place: int) -> Node:
    if not value.dims or value.op == "broadcast":
        return value.operands[0] if value.dims else value
    if value.op == "transposed":
        rows, columns = (each.size for each in value.dims)
        return constant_element(value.operands[0], place % columns * rows + place // columns)
    if value.op not in ("table", "rearranged"):
        return node("element", value, label=place)
    table = value.label
    entry = int(np.searchsorted(table.places, place))
    if entry == len(table.places) or table.places[entry] != place:
        return ZERO
    if value.op == "rearranged":
        return constant_element(value.operands[0], int(table.sources[entry]))
    computed = np.flatnonzero(table.computed == entry)
    return value.operands[computed[0]] if computed.size else number(table.numbers[entry])


def equations_in(given: object) -> list[str]:
    """Those that a value holds, whether it is one equation or an array."""
    if isinstance(given, dict):
        return equations_in([entry[-1:] for entry in given.get("entries", ())])
    if isinstance(given, list):
        return [text for part in given if isinstance(part, str | list) for text in equations_in(part)]
    return [given] if isinstance(given, str) else []


def element_name(name: str, dims: Dims, place: int) -> str:
    """As in `S[child]`, which no model can use for anything else."""
    return f"{name}[{', '.join(_labels_at(dims, place))}]" if dims else name


def parameter_name(name: str, dims: Dims, place: int) -> str:
    """As in `N_child`. An element whose label would not do in a name goes by its number."""
    dims = parts_of(dims)
    plain = all(re.fullmatch(r"[A-Za-z0-9_]{1,30}", label) for each in dims for label in each.labels)
    shape = dims if plain else tuple(each._replace(labels=()) for each in dims)
    return "_".join([name, *_labels_at(shape, place)])


def _labels_at(dims: Dims, place: int) -> list[str]:
    indices = np.unravel_index(place, [each.size for each in dims])
    return [dimension.label(int(index)) for dimension, index in zip(dims, indices, strict=True)]
