"""Give each SBML id, and each name that the importer adds, a name that a model file may use."""

import keyword
import re
from collections.abc import Iterable

from cafetal.ir.operations import FUNCTIONS
from cafetal.models.declaration import Model
from cafetal.models.scope import Scope

_LONGEST = 80  # of a model's 100 letters, this leaves room for the endings of summaries


class Names:
    """An id keeps its name if it can. Otherwise it loses any leading _, and gains an ending."""

    def __init__(self, ids: Iterable[str]) -> None:
        # A quantity that had a function's name would hide that function.
        self._taken = {*Scope(Model()).names, *FUNCTIONS, *keyword.kwlist}
        #: The ids, and the species' amounts and concentrations, that had to take other names.
        self.renamed: dict[str, str] = {}
        #: A sentence on each name that is not the one that a reader would expect.
        self.remarks: list[str] = []
        ids = list(ids)
        self._kept = {each for each in ids if each == _valid(each) and each not in self._taken}
        self._taken |= self._kept
        self.of_id = {each: each if each in self._kept else self.public(each) for each in ids}

    def public(self, wanted: str, endings: Iterable[str] = ()) -> str:
        """A new name that users will look for, so that any change to it is recorded."""
        name = self.new(wanted, endings)
        if wanted in self._kept:
            self.remarks.append(
                f'"{wanted}" is an id of the source, so what would have that name is "{name}".'
            )
        elif name != wanted:
            self.renamed.setdefault(wanted, name)
            self.remarks.append(f'Renamed: "{wanted}" is "{name}" here.')
        return name

    def new(self, wanted: str, endings: Iterable[str] = ()) -> str:
        """A name that is free, and is also free with each of the `endings`."""
        stem, attempt = _valid(wanted), 0
        name, endings = stem, ["", *endings]
        while any(name + ending in self._taken for ending in endings):
            attempt += 1
            name = f"{stem}_" if attempt == 1 else f"{stem}_{attempt}"
        self._taken.update(name + ending for ending in endings)
        return name


def _valid(name: str) -> str:
    name = re.sub(r"\W", "_", name, flags=re.ASCII).lstrip("_")
    return (name if name[:1].isalpha() else f"x{name}")[:_LONGEST]
