"""Text and TOML files, however an editor or a spreadsheet saved them."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path

from cafetal.errors import InputError, suggest

MAX_TOML_BYTES = 16 * 2**20
MAX_TOML_DEPTH = 32

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# What Excel writes in the Americas and western Europe, as "CSV", "CSV (MS-DOS)" and "CSV (Macintosh)".
_CODE_PAGES = ("cp1252", "cp850", "mac_roman")
_USUAL = frozenset("áéíóúñüãõâêôçÁÉÍÓÚÑÃÕÂÊÔÇ°º")
_POSSIBLE = _USUAL | frozenset("àèìòùäëïöîûßœåøæÀÈÄÖÜÅØÆª²³µ±×·¿¡«»€£©®½–—‘’“”…•\xa0")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
# A string that is never closed matches too. Otherwise each quote in it would start another search to its end.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#.*"
)
_LONGEST_QUOTED_LINE = 2000


def read_bytes(path: str | Path, limit: int | None = None) -> bytes:
    """A file's content, or its first `limit` bytes."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        with file.open("rb") as stream:
            return stream.read(limit)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.{_nearest_file(file)}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid file name.") from None


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """A text file's content, with every line ending in a plain newline."""
    return decode(read_bytes(path), str(path), encoding)


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Text from bytes. A byte-order mark outranks `encoding`, since it is the file's own word."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding) or _bare_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f'{source}: encoding "{encoding}" is unknown. Try "utf-8" or "cp1252".') from None
    except UnicodeError as error:
        if encoding:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{source}: line {line} is not valid {encoding} text. Save the file again as UTF-8."
            ) from None
        _refuse_binary(data[:8192].decode("latin-1"), source)
        text = _from_code_page(data, source)
    text = text.rstrip("\x1a\x00")  # the end-of-file mark of DOS, and data loggers' padding
    _refuse_binary(text[:8192], source)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "")


def composed(name: str) -> str:
    """In the one Unicode form (NFC) in which names are compared. An ñ may also be stored as n and a tilde.

    Paths must stay as they are, since most disks tell the forms apart.
    """
    return unicodedata.normalize("NFC", name)


def read_toml(path: str | Path) -> dict[str, object]:
    """A study or model file's content."""
    data = read_bytes(path, MAX_TOML_BYTES + 1)
    if len(data) > MAX_TOML_BYTES:
        raise InputError(
            f"{path}: over {MAX_TOML_BYTES // 2**20} MB, too large for a study or model file. "
            "Put long lists of values in a member table."
        )
    text = decode(data, str(path))
    too_deep = InputError(f"{path}: lists or tables are nested over {MAX_TOML_DEPTH} deep. Flatten them.")
    # tomllib's time and memory grow with the square of a dotted key's length.
    if re.search(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_TOML_DEPTH}}}", _STRING_OR_COMMENT.sub("s", text)):
        raise too_deep
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(_syntax_message(str(path), text, str(error))) from None
    level: list[dict[str, object] | list[object]] = [content]
    for _ in range(MAX_TOML_DEPTH):
        groups = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for group in groups for item in group if isinstance(item, dict | list)]
    if level:
        raise too_deep
    _refuse_escaped_paths(str(path), text)
    return content


def _nearest_file(file: Path) -> str:
    try:
        hint = suggest(file.name, (sibling.name for sibling in file.parent.iterdir()))
    except OSError:
        return ""
    return f" {hint}" if hint.startswith("Did you mean") else ""


def _bare_utf16(data: bytes) -> str | None:
    """Mostly Latin text in UTF-16 has a zero in every other byte."""
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _refuse_binary(head: str, source: str) -> None:
    if found := _CONTROL.search(head):
        line = head.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{source}: this is not a text file: line {line} holds the control character "
            f"{ord(found[0]):#04x}. Save or export it as plain text (UTF-8)."
        )


def _from_code_page(data: bytes, source: str) -> str:
    """Decode each line that is not UTF-8 by the Western code page that spells the likeliest words."""
    lines = data.splitlines(keepends=True)
    legacy = {line for line in lines if not _is_utf8(line)}
    high = b"".join(legacy).translate(None, bytes(range(128)))

    def likelihood(page: str) -> int:
        return sum((char in _USUAL) + (char in _POSSIBLE) for char in high[:5000].decode(page, "replace"))

    page = max(_CODE_PAGES, key=likelihood)
    decoded = [line.decode(page if line in legacy else "utf-8", "replace") for line in lines]
    for number, (raw, line) in enumerate(zip(lines, decoded, strict=True), 1):
        if raw not in legacy:
            continue
        for run in re.findall(r"[^\x00-\x7f\xa0]+", re.split(r"(?:^|\s)#", line)[0]):
            if sum(map(str.isalpha, run)) > 3 or not _POSSIBLE.issuperset(run):
                raise InputError(
                    f'{source}: line {number} is in neither UTF-8 nor a Western code page ("{run[:20]}"). '
                    'Save the file as UTF-8 or, for a table, set encoding (such as "cp1251").'
                )
    return "".join(decoded)


def _is_utf8(line: bytes) -> bool:
    try:
        line.decode()
    except UnicodeDecodeError:
        return False
    return True


_PATH_MEND = "In a Windows path, write / for each backslash, or put the path in 'single quotes'."
# Tried in order on the offending line, with its strings and comment blanked.
_MENDS = (
    (r"[“”‘’„«»]", 'Replace the curly quotes with straight ones (").'),
    (r"[\xa0\u200b\u202f\u3000]", "Replace the non-breaking or invisible space with a plain one."),
    (r"[−–—]", "Replace the long dash with a plain minus sign (-)."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point (0.5, not 0,5), and thousands with no comma."),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "A decimal point needs a digit on each side: 0.5 or 5.0."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*\d+/\d+/\d+", "Write a date as year-month-day: 2024-03-31."),
    (r"=\s*$", "Give a value after the = sign."),
    (r"^\s*[\w.]+\s*:", "Write name = value, with = in place of the colon."),
    (r"^\s*```", "Remove the ``` lines that came with the pasted text."),
    (r"^\s*(;|//)", "Start a comment with #."),
    (r";", "Separate values with commas, and put each setting on its own line."),
    (r"[\"']", "Close the quotes."),
    (r"=\s*(?!true|false|inf|nan)[^\W\d]", 'Put text in quotes: name = "text".'),
    (r"^[^=]*[^\x00-\x7f][^=]*=", "Put a name that has accents in quotes."),
)


def _blanked(found: re.Match[str]) -> str:
    """Nothing for a comment, and brackets for a string. One that is left open keeps its quote."""
    text = found[0]
    if text[0] == "#":
        return ""
    return "()" if len(text) > 1 and text[-1] == text[0] else text[0]


def _syntax_message(source: str, text: str, error: str) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", error)
    if not place:
        return f"{source}: not valid TOML: {error.split(';')[0]}."
    number = min(int(place[1] or len(lines)), len(lines))
    line, cause = lines[number - 1], error[: place.start()]
    bare = _STRING_OR_COMMENT.sub(_blanked, line)[:_LONGEST_QUOTED_LINE]
    if "overwrite" in cause or "twice" in cause or "Duplicate" in cause:
        mend = "This is set twice: keep one."
    elif "\\" in line.split("#")[0]:
        mend = _PATH_MEND
    else:
        fallback = "Check the brackets, commas and quotes here and on the line before."
        mend = next((mend for pattern, mend in _MENDS if re.search(pattern, bare)), fallback)
    return f"{source}: line {number} is not valid TOML ({cause}): {line.strip()[:100]}\n{mend}"


def _refuse_escaped_paths(source: str, text: str) -> None:
    r"""Catch "data\temps.csv", which is valid TOML but holds a tab."""
    for found in _STRING_OR_COMMENT.finditer(text):
        string = found[0]
        is_path = string[0] == '"' and re.search(r'\.(csv|tsv|txt|dat|xlsx?|ods|nc|toml|wth)"$', string, re.I)
        if is_path and re.search(r"\\[btnfr]", string.replace("\\\\", "")):
            number = text.count("\n", 0, found.start()) + 1
            raise InputError(f"{source}: line {number}: {string} holds a backslash escape. {_PATH_MEND}")
