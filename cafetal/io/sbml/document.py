"""Read untrusted XML. libsbml sees only text that a plain scan has found to be within the limits."""

import re
from pathlib import Path
from xml.parsers import expat

import libsbml

from cafetal.errors import InputError
from cafetal.io.text import decode, read_bytes

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 150
#: libsbml nests a long sum as deep as it is long, and walks it by recursion.
MAX_FORMULA_ELEMENTS = 5000


def read_document(path: str | Path) -> libsbml.SBMLDocument:
    text = _text_of(path)
    _Scan().run(text)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    if document.getLevel() == 1:
        raise InputError("SBML level 1 is not supported. Export the model as level 2 or 3.")
    if error := first_error(document):
        raise InputError(f"it is not valid SBML: {error} Mend that, or export the model again.")
    if document.getModel() is None:
        raise InputError("it holds no <model>. Export the model again.")
    return document


def first_error(document: libsbml.SBMLDocument) -> str:
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            # libsbml gives the general rule, a reference, and then what is particular to this file.
            rule, _, rest = error.getMessage().partition("\nReference:")
            said = " ".join((rest.partition("\n")[2].strip() or rule).split())
            return f"line {error.getLine()}: {said[:400]}"
    return ""


def _text_of(path: str | Path) -> str:
    """Without its XML declaration, whose encoding no longer applies."""
    data = read_bytes(path, MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"it is over {MAX_BYTES // 2**20} MB, the limit for SBML. Remove its annotations.")
    declared = re.match(rb"""<\?xml[^>]{0,100}encoding=["'](?!(?i:utf))([\w-]{1,30})""", data)
    text = decode(data, str(path), declared[1].decode() if declared else None)
    return re.sub(r"\A(\s*)<\?xml\s[^>]*\?>", r"\1", text)


class _Scan:
    """Refuses entities, deep nesting and huge formulas, and builds nothing."""

    def __init__(self) -> None:
        self._parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartDoctypeDeclHandler = self._doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        self._depth = self._formula_depth = self._formula_size = 0

    def run(self, text: str) -> None:
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            raise InputError(
                f"line {error.lineno} is not valid XML ({expat.ErrorString(error.code)}). "
                "Mend it, or export the model again as SBML."
            ) from None

    def _refusal(self, message: str) -> InputError:
        return InputError(f"line {self._parser.CurrentLineNumber}: {message}")

    def _doctype(self, *_: object) -> None:
        raise self._refusal("a <!DOCTYPE> can define entities, and SBML has no use for one. Remove it.")

    def _start(self, qualified_name: str, _: object) -> None:
        name = qualified_name.rpartition(" ")[2]
        self._depth += 1
        if self._depth == 1 and name != "sbml":
            raise self._refusal(f"it begins with <{name[:40]}>, not <sbml>. Export the model as SBML.")
        if self._depth > MAX_DEPTH:
            raise self._refusal(f"elements are nested over {MAX_DEPTH} deep, the limit. Simplify them.")
        if name == "math" and not self._formula_depth:
            self._formula_depth, self._formula_size = self._depth, 0
        self._formula_size += bool(self._formula_depth)
        if self._formula_size > MAX_FORMULA_ELEMENTS:
            raise self._refusal(f"a formula has over {MAX_FORMULA_ELEMENTS:,} parts, the limit. Split it.")

    def _end(self, _: str) -> None:
        if self._depth == self._formula_depth:
            self._formula_depth = 0
        self._depth -= 1
