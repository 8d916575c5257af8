"""Parameters that the data bound on one side only, such as a rate that need only be fast enough.

Far out on its open side, such a parameter acts like a slight change in another. The linearised model then
cannot tell the two apart, though the other is well decided. So it is judged by the likelihood itself.
"""

import numpy as np
from scipy import special

#: A move this long, in the search's nearly logarithmic coordinates, is as good as one to the limit.
FAR = 12.0
#: A rise in the deviance below this is no evidence against a move.
NO_EVIDENCE = 0.1
#: The distances, towards the closed side, at which the other parameters are fitted again.
RETREAT = np.arange(0, 48, 0.25)


def threshold(level: float) -> float:
    """The rise in the deviance at the ends of a likelihood-ratio interval (Wilks 1938)."""
    return float(special.chdtri(1, 1 - level))


def open_sides(rise_below: np.ndarray, rise_above: np.ndarray, is_high: np.ndarray) -> np.ndarray:
    """1 where a far move up is harmless, -1 where one down is, and else 0.

    If both are, the open side is the one that the parameter has strayed to.
    """
    down, up = rise_below < NO_EVIDENCE, rise_above < NO_EVIDENCE
    return np.where(up & down, np.where(is_high, 1, -1), up * 1 - down)


def crossing(places: np.ndarray, rises: np.ndarray, level: float) -> float:
    """Where the deviance first rises past the threshold, or NaN. Its root is nearly linear there."""
    roots, wanted = np.sqrt(np.clip(rises, 0, 1e6)), np.sqrt(threshold(level))
    after = int(np.argmax(roots > wanted))
    return (
        float(np.interp(wanted, roots[after - 1 : after + 1], places[after - 1 : after + 1]))
        if after
        else np.nan
    )


def one_sided(limit: float, side: int, least: float, most: float) -> tuple[float, float]:
    return (limit, most) if side > 0 else (least, limit)


def open_ended_note(name: str, limit: float, side: int) -> str:
    return (
        f"The data say only that {name} is {'above' if side > 0 else 'below'} {limit:.4g}. "
        "If a forecast depends on it, give it a prior or fix it."
    )
