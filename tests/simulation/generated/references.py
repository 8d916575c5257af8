"""Answers that two SciPy solutions agree on, and how far another answer is from them."""

import functools
import hashlib
import json
import os
import random
import warnings
from pathlib import Path

import numpy as np
from scipy.integrate import BDF, DOP853, LSODA, Radau

from tests.simulation.generated.filippov import Unsolved
from tests.simulation.generated.piecewise import Solution

#: With their tolerances, by (mixed, stiff). The first to finish gives the answer, and the next must confirm
#: it. A mix restarts so often that a multistep method is too slow.
SOLVERS = {
    (False, False): ((DOP853, 1e-11), (LSODA, 1e-11), (Radau, 1e-9)),
    (False, True): ((LSODA, 1e-11), (Radau, 1e-8), (BDF, 1e-10)),
    (True, False): ((DOP853, 1e-11), (DOP853, 1e-9)),
    (True, True): ((Radau, 3e-8), (Radau, 2e-7)),
}
AGREEMENT = 1e-5
#: A mix's second solution has its parameters moved by up to this fraction, which shows up a grazing event.
NUDGE = 1e-8
#: A value is judged against itself, or against this share of the quantity's largest size so far if that is
#: more: a dying tail needs no digits, though whatever grows from it does. This excuses no `max` or `mean`.
SHARE_OF_PEAK = 1e-3
#: Nothing is judged against less than this. The models count individuals.
SMALLEST_SIZE = 1e-6
TIMES = ("_time_above", "_time_reached", "_first")
_SOURCES = ("branches", "curves", "filippov", "firing", "piecewise", "references", "scalars")


def errors(found, right, end=1):
    """Each answer's relative error. A time's is a fraction of `end`. NaN is right only for NaN."""
    errors = {}
    for name, values in right.items():
        size = np.abs(values)
        if np.ndim(values):
            size = np.maximum(size, SHARE_OF_PEAK * np.maximum.accumulate(size))
        elif name.endswith(("_final", "_min")):
            quantity = name.rpartition("_")[0]
            peak = right.get(f"{quantity}_max") or np.abs(right.get(quantity, 0)).max()
            size = max(size, SHARE_OF_PEAK * abs(peak))
        elif name.endswith(TIMES):
            size = end
        error = np.abs(np.subtract(found[name], values)) / np.maximum(size, SMALLEST_SIZE)
        error = np.max(np.where(np.isnan(found[name]) & np.isnan(values), 0, error))
        errors[name] = np.inf if np.isnan(error) else float(error)
    return errors


def worst_error(found, right, end=1):
    """The largest of the errors, and that answer's name."""
    return max((error, name) for name, error in errors(found, right, end).items())


def reference(structure, member):
    """{"answers": ...}, or {"dropped": why} where no two of SciPy's solvers agree."""
    found, parameters = [], structure.parameters(member)
    for method, tolerance in SOLVERS[structure.mixed, structure.stiff]:
        try:
            with warnings.catch_warnings(action="ignore"):  # a trial step may overflow
                answers = Solution(structure, parameters, method, tolerance).answers()
        except (Unsolved, ArithmeticError) as error:
            why = str(error)
            continue
        for earlier in found:
            error, name = worst_error(answers, earlier, structure.end)
            if error <= AGREEMENT:
                return {"answers": earlier}
            why = f"two solutions differ: by {error:.0e} in {name}"
        found.append(answers)
        if structure.mixed:
            draw = random.Random(member).uniform
            parameters = {name: value * (1 + draw(-NUDGE, NUDGE)) for name, value in parameters.items()}
    return {"dropped": why}


def references(structure, folder=None):
    """One for each of a structure's models. `folder` keeps them under a hash of the models and the code."""
    members = range(structure.models)
    if folder is None:
        return [reference(structure, member) for member in members]
    models = json.dumps([structure.study(member) for member in members])
    path = folder / f"{structure.seed}-{hashlib.sha256(models.encode() + _code()).hexdigest()[:12]}.json"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}")
        unfinished.write_text(json.dumps(references(structure)))
        unfinished.replace(path)
    return json.loads(path.read_text())


@functools.cache
def _code():
    return b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in _SOURCES)
