"""What reproducing a paper yields: figures, numbers beside the printed ones, and claims put to the test."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple, SupportsFloat

from matplotlib.figure import Figure


class Picture(NamedTuple):
    name: str  # of its file
    caption: str
    figure: Figure


class Number(NamedTuple):
    """`printed` is text, since its last digit says how near ours has to come."""

    what: str
    printed: str
    ours: float
    reason: str = ""  # shown only if the two disagree

    @property
    def difference(self) -> float:
        return float(self.ours) - float(self.printed)

    @property
    def agrees(self) -> bool:
        return abs(self.difference) <= last_digit(self.printed) * (0.5 + 1e-9)


class Claim(NamedTuple):
    says: str
    holds: bool
    found: str


class Comparison(NamedTuple):
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | float]]


@dataclass
class Paper:
    citation: str
    subject: str
    remark: str
    #: What cannot be computed, and why.
    missing: dict[str, str]
    pictures: list[Picture] = field(default_factory=list)
    numbers: list[Number] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    tables: list[Comparison] = field(default_factory=list)

    def picture(self, name: str, caption: str, figure: Figure) -> None:
        self.pictures.append(Picture(name, caption, figure))

    def number(self, what: str, printed: str, ours: SupportsFloat, reason: str = "") -> None:
        self.numbers.append(Number(what, printed, float(ours), reason))

    def claim(self, says: str, holds: object, found: str) -> None:
        self.claims.append(Claim(says, bool(holds), found))


def labelled(figure: Figure, words: str) -> Figure:
    """The figure, with one phrase for the several quantities that share its y axis."""
    for panel in figure.axes:
        panel.set_ylabel(words)
    return figure


def last_digit(printed: str) -> float:
    """One unit in a printed number's last place."""
    return 10.0 ** int(Decimal(printed).as_tuple().exponent)
