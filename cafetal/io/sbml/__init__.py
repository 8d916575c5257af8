"""Turn an SBML file into a model file. The modules here need python-libsbml, which is optional."""

import tomllib
from pathlib import Path
from typing import NamedTuple

from cafetal.errors import InputError, blaming
from cafetal.models.declaration import Model
from cafetal.models.equations import Equations

SUFFIXES = (".xml", ".sbml")


class Imported(NamedTuple):
    text: str  # of the model file
    model: Model
    renamed: dict[str, str]  # the names that could not be kept, and what each became


def is_sbml(path: str | Path) -> bool:
    return Path(path).suffix.lower() in SUFFIXES


def import_sbml(path: str | Path) -> Imported:
    """Raises InputError, naming the element, unless the model file means just what the SBML does."""
    try:
        import libsbml  # noqa: F401
    except ImportError:
        raise InputError(
            f"{path}: SBML needs the package python-libsbml. Install it: pip install python-libsbml"
        ) from None
    from cafetal.io.sbml.document import read_document
    from cafetal.io.sbml.translation import translate
    from cafetal.io.sbml.writing import model_file

    with blaming(path):
        try:
            draft = translate(read_document(path))
            text = model_file(draft, Path(path))
        except RecursionError:
            raise InputError("its formulas are nested too deeply. Simplify them.") from None
        with blaming("as a model file"):
            model = Equations(Model.of(tomllib.loads(text))).declared
    return Imported(text, model, draft.names.renamed)
