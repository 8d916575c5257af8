"""What a method of fitting is. Least squares suits any model, and a built-in model may bring others."""

from collections.abc import Callable
from typing import NamedTuple

from cafetal.analysis.fitting.least_squares import least_squares
from cafetal.analysis.fitting.uncertainty import Estimate, Refit


class Method(NamedTuple):
    estimate: Callable[[Refit], Estimate]
    free: tuple[str, ...] = ()  # what it estimates, if that is not the user's choice
    spare_points: int = 1  # needed beyond one a parameter
    last_time: str | None = None  # a parameter that is the last observation's time, unless it is given
    any_errors: bool = False  # whether it takes weights, and errors that are not normal


GENERAL_METHODS = {"least_squares": Method(least_squares, any_errors=True)}
