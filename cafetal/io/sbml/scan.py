"""A pass over the XML that builds nothing. It refuses what would harm libsbml, or be misread by it."""

import re
from xml.parsers import expat

from cafetal.errors import InputError

MAX_DEPTH = 150
#: libsbml nests a long sum as deep as it is long, and walks it by recursion.
MAX_FORMULA_ELEMENTS = 5000
#: Finds the name of a package of level 3 in its namespace.
PACKAGE = re.compile(r"/level3/version\d+/(\w+)/version\d+")
_NUMBER = re.compile(r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|inf|nan)", re.IGNORECASE | re.ASCII)


class Scan:
    def __init__(self) -> None:
        self._parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartDoctypeDeclHandler, parser.StartNamespaceDeclHandler = self._doctype, self._namespace
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text
        self._open: list[str] = []  # the names of the elements that have begun and not ended
        self._root_namespaces: set[str] = set()
        self._formula_size = 0
        self._digits: list[str] = []  # the text of the present <cn>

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

    def _namespace(self, _: object, uri: str) -> None:
        if not self._open:
            self._root_namespaces.add(uri)

    def _start(self, qualified_name: str, _: object) -> None:
        uri, _, name = qualified_name.rpartition(" ")
        if not self._open and name != "sbml":
            raise self._refusal(f"it begins with <{name[:40]}>, not <sbml>. Export the model as SBML.")
        if len(self._open) == MAX_DEPTH:
            raise self._refusal(f"elements are nested over {MAX_DEPTH} deep, the limit. Simplify them.")
        # libsbml passes over such an element in silence.
        if (
            uri not in self._root_namespaces
            and "annotation" not in self._open
            and (found := PACKAGE.search(uri))
        ):
            raise self._refusal(
                f'it uses the package "{found[1]}", which <sbml> does not declare. Declare it there.'
            )
        self._formula_size = self._formula_size + 1 if "math" in self._open else 0
        if self._formula_size > MAX_FORMULA_ELEMENTS:
            raise self._refusal(f"a formula has over {MAX_FORMULA_ELEMENTS:,} parts, the limit. Split it.")
        if name == "sep":
            self._require_number()
        self._open.append(name)

    def _text(self, text: str) -> None:
        if self._open[-1] == "cn":
            self._digits.append(text)

    def _end(self, _: str) -> None:
        if self._open.pop() == "cn":
            self._require_number()

    def _require_number(self) -> None:
        """libsbml would read 1,5 as 1."""
        text, self._digits = "".join(self._digits).strip(), []
        if not _NUMBER.fullmatch(text):
            raise self._refusal(f"<cn> holds {text[:40]!r}, which is not a number. Write it as in 1.5.")
