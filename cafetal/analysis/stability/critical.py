"""Where along each grid axis the verdict first changes, refined between the grid's points."""

import math
from collections.abc import Callable

import numpy as np

from cafetal.ensembles.plan import Solution
from cafetal.io.netcdf import Arrays, slabs
from cafetal.ir.nodes import names
from cafetal.kernels.status import Status
from cafetal.studies.data import Values
from cafetal.studies.population import Population

Solve = Callable[[Values, np.ndarray], Solution]
#: The growth rates of some of the brackets, by their places, at these values of the axis.
Trial = Callable[[np.ndarray, np.ndarray], np.ndarray]

_VALUES_AT_ONCE = 2**20
_TOLERANCE = 1e-11
_TRIALS = 200


def fill_critical(result: Arrays, population: Population, solve: Solve) -> None:
    """Fill `<axis>_critical` for each axis. A file that an earlier release began may lack some."""
    equations = population.equations
    whole = {name for name, each in equations.model.parameters.items() if each.integer}
    whole |= set(names([chain.k for chain in equations.chains.values()], "parameter"))
    for axis in population.axes:
        if f"{axis}_critical" in result:
            _fill_along(result, population, axis, solve, axis in whole)


def _fill_along(result: Arrays, population: Population, axis: str, solve: Solve, whole: bool) -> None:
    shape, place = tuple(population.shape.values()), list(population.shape).index(axis)
    others, order = shape[:place] + shape[place + 1 :], np.argsort(population.axes[axis])
    lines = max(1, _VALUES_AT_ONCE // shape[place])
    for first in range(0, math.prod(others), lines):
        for box, sizes in slabs(others, first, min(first + lines, math.prod(others))):
            across = (*box[:place], slice(0, shape[place]), *box[place:])
            indices = np.ravel_multi_index(tuple(np.mgrid[across]), shape)
            rates, members = (
                np.moveaxis(each, place, -1).reshape(-1, shape[place])[:, order]
                for each in (result["growth_rate"][across], indices)
            )
            critical = np.full(len(rates), np.nan)
            lines_found, ends = _first_crossings(rates)
            if len(lines_found):
                low, high = (population.values_at(members[lines_found, end]) for end in ends)
                trial = _trial(population, axis, low, solve)
                low_rate, high_rate = (rates[lines_found, end] for end in ends)
                critical[lines_found] = crossing(trial, low[axis], high[axis], low_rate, high_rate, whole)
            result[f"{axis}_critical"][box] = critical.reshape(sizes)


def _first_crossings(rates: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The lines whose verdict changes, and the places before and after. Failed members are passed over."""
    lines, places = np.arange(len(rates))[:, None], np.arange(rates.shape[1])
    good = ~np.isnan(rates)
    before = np.maximum.accumulate(np.where(good, places, 0), axis=1)[:, :-1]
    crosses = good[:, 1:] & good[lines, before] & ((rates[lines, before] < 0) != (rates[:, 1:] < 0))
    found = np.flatnonzero(crosses.any(axis=1))
    place = crosses[found].argmax(axis=1) if len(found) else found
    return found, (before[found, place], place + 1)


def _trial(population: Population, axis: str, values: Values, solve: Solve) -> Trial:
    given = [name for name in population.given if name in population.varying]

    def trial(brackets: np.ndarray, along: np.ndarray) -> np.ndarray:
        """Defaults that follow from the axis move with it."""
        moved = population.completed({name: values[name][brackets] for name in given} | {axis: along})
        arrays = solve(moved, population.valid(moved, len(brackets))).arrays
        return np.where(arrays["status"] == Status.NEUTRAL, 0.0, arrays["growth_rate"])

    return trial


def crossing(
    trial: Trial,
    old: np.ndarray,
    new: np.ndarray,
    old_rate: np.ndarray,
    new_rate: np.ndarray,
    whole: bool = False,
) -> np.ndarray:
    """Where the growth rate crosses 0 between each `old` and `new`; NaN if a trial fails or it does not.

    This is false position, with Illinois's halving of an end that stays put. `new` is the latest trial, and
    `old` the latest with the other verdict. Of whole numbers, it gives the first that has the later verdict.
    """
    brackets, critical = np.arange(len(old)), np.full(len(old), np.nan)
    # A crossing may be at 0, where no share of it is small enough.
    narrowest = np.where(np.sign(old) != np.sign(new), 1e-15 * np.abs(new - old), 0.0)
    for turn in range(_TRIALS):
        bracketed = ((old_rate < 0) != (new_rate < 0)) & ~np.isnan(old_rate + new_rate)
        if whole:
            done, answer = bracketed & (np.abs(new - old) <= 1), np.maximum(old, new)
        else:
            narrow = np.abs(new - old) <= _TOLERANCE * np.abs(new) + narrowest[brackets]
            done = (old_rate == 0) | (new_rate == 0) | (bracketed & narrow)
            answer = np.where(old_rate == 0, old, new)
        critical[brackets[done]] = answer[done]
        going = bracketed & ~done
        if not going.any():
            break
        brackets, old, new, old_rate, new_rate = (x[going] for x in (brackets, old, new, old_rate, new_rate))

        # Bisect the logarithm while the ends are far apart, and bisect now and then to bound the work.
        far = (np.minimum(old, new) > 0) & (np.maximum(old, new) / 4 > np.minimum(old, new))
        bisect = far | whole | (turn % 4 == 3 and turn > 12)
        middle = np.where(far, np.sqrt(np.abs(old)) * np.sqrt(np.abs(new)), (old + new) / 2)
        along = np.where(bisect, middle, new + (old - new) * (new_rate / (new_rate - old_rate)))
        along = np.floor(middle) if whole else along
        rate = trial(brackets, along)
        crossed = (rate < 0) != (new_rate < 0)
        old_rate = np.where(crossed, new_rate, np.where(bisect, old_rate, old_rate / 2))
        old, new, new_rate = np.where(crossed, new, old), along, rate
    return critical
