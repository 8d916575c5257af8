"""A column of cells, and the words for comparing and citing them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cafetal.errors import InputError

MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "none", "missing", "nd", "n/d", "n.d.", "s/d"}
    | {"sd", "s/i", "sin dato", "sin datos", "sem dado", "sem dados", "#n/a", "#n/d", "\\n", "?", "."}
    | {"-", "--", "---", "–", "—", "*", "**", "***", "****", "////"}
)


class StoredNumber(str):
    """A workbook's or DataFrame's number as text: its decimal mark is known to be a point."""

    __slots__ = ()


@dataclass(frozen=True)
class Column:
    """Cells as `str` objects or, from a typed source, as numbers or datetimes."""

    source: str
    name: str
    cells: np.ndarray
    lines: np.ndarray
    missing: frozenset[str] = MISSING_WORDS

    def is_missing(self, cell: str) -> bool:
        return cell.strip().lower() in self.missing

    def take(self, rows: slice | np.ndarray) -> "Column":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def error(self, row: int, problem: str) -> InputError:
        cell = str(self.cells[row]).strip()[:60]
        return InputError(f'{self.source}: line {self.lines[row]}, column "{self.name}": "{cell}" {problem}')


def plain(text: str) -> str:
    """Lower case, with no accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).casefold()


def fold(name: str) -> str:
    """A name without its case, accents and spacing."""
    return re.sub(r"[\s_\u200b]+", "", plain(name))


def words(header: str) -> list[str]:
    """A header's words: "TempMáx_2m (°C)" gives temp, max, 2m, c."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[°º]", " ", header)
    return re.findall(r"[a-z0-9]+", plain(spaced))


def first_few(items: Sequence[object] | np.ndarray, limit: int = 5) -> str:
    shown = ", ".join(str(item) for item in items[:limit])
    return shown + (f" and {len(items) - limit} more" if len(items) > limit else "")
