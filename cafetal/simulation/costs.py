"""Rough costs of solving a member, to size batches by."""

import numpy as np

from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import Node, walk
from cafetal.kernels.constant_arrays import entries_in
from cafetal.kernels.history.constant_lags import SHORT_LAG
from cafetal.kernels.system import System
from cafetal.models.declaration import Solver
from cafetal.studies.population import Values

_CHEAP = ("+", "-", "*", "neg", "state")
_SECONDS_TO_START, _SECONDS_TO_SAVE = 1e-7, 3e-9


def seconds(system: System, solver: Solver, end: float, stop_times: int, saves: int, probe: Values) -> float:
    saving = _SECONDS_TO_START + saves * sum(each.size for each in system.saved) * _SECONDS_TO_SAVE
    if system.jumps:
        events = 1000 * max(3, sum(state.initial.size for state in system.states))
        leaps = end / (solver.step or 1) * (3 if system.reactions else 1)
        turns = (events if system.reactions and not system.stepper.leaps else leaps) + 10 * stop_times
        return saving + turns * _operations([each.rate for each in system.reactions] or system.rates) * 1e-10
    steps = end / (solver.step or end) * (1 if system.pace is None else 10)
    if system.adaptive:
        steps = 3 * (steps + stop_times) + _steps_for_lags(system, end, probe)
        for chain in system.chains:  # a step passes about four stages, at twelve times the cost of Euler's
            k, delay = evaluate([chain.k, chain.delay], probe)
            steps = max(steps, 3 * end * float(np.median(k / delay)) * (1 if system.pace is None else 10))
    if system.has_lists:
        return saving + steps * 10 * _operations(system.rates) * 1e-10
    work = [each for each in walk(system.rates) if each.uses]
    operations = 8 + sum(1 if each.op in _CHEAP else 8 for each in work)
    stages = sum(float(evaluate([chain.k], probe)[0].max()) for chain in system.chains)
    return saving + steps * (operations + 2 * stages) * 8e-11


def _steps_for_lags(system: System, end: float, probe: Values) -> float:
    """In units of a step with no lags. A step is seldom as long as the shortest lag."""
    if not system.lags:
        return 5000 if system.delays else 150
    shortest = min(float(np.median(lag)) for lag in evaluate(list(system.lags.values()), probe))
    return max(5000, 25 * end / max(shortest, SHORT_LAG * end / 4))


def _operations(roots: list[Node]) -> int:
    parts = walk(roots, lambda each: not each.constant)
    return 30 + sum(entries_in(each) * (100 if each.op == "draw" else 1) for each in parts)
