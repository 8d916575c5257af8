"""Read untrusted XML. libsbml sees only text that a plain scan has found to be within the limits."""

import re
from pathlib import Path

import libsbml

from cafetal.errors import InputError
from cafetal.io.sbml.scan import Scan
from cafetal.io.text import decode, read_bytes

MAX_BYTES = 16 * 2**20


def read_document(path: str | Path) -> libsbml.SBMLDocument:
    text = _text_of(path)
    Scan().run(text)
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
