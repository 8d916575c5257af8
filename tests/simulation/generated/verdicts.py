"""Run a structure's models in Cafetal, and judge each against its reference or against another writing."""

import dataclasses
import enum
import warnings
from typing import NamedTuple

import pandas as pd

import cafetal
from tests.simulation.generated import rewrites
from tests.simulation.generated.references import worst_error
from tests.simulation.generated.scalars import element
from tests.simulation.generated.structure import PLOTS

WRONG_FROM = 1e-3
#: The checks that need no reference, by name.
CHECKS = {
    "reordered": rewrites.reordered_states,
    "renamed": rewrites.renamed_states,
    "conditions": rewrites.conditions_rewritten_again,
    "few_idle": rewrites.a_few_idle_states,
    "many_idle": rewrites.many_idle_states,
    "formulas": rewrites.formulas_for_series,
    "split": rewrites.a_split_state,
    "after_another": rewrites.fresh_names,
}


class Outcome(enum.Enum):
    SOLVED = "solved: ok, and right to 1e-3"
    FAILED = "failed, with a status"
    REFUSED = "refused, with a message"
    CRASHED = "crashed, with an unexpected exception"
    WARNED = "ok and wrong by over 1e-3, with a warning"
    WRONG = "ok and wrong by over 1e-3, with no warning"
    DROPPED = "dropped: the reference could not confirm itself"


FAULTS = (Outcome.CRASHED, Outcome.WARNED, Outcome.WRONG)


class Verdict(NamedTuple):
    member: int
    outcome: Outcome
    detail: str
    warned: bool = False
    found: dict | None = None  # Cafetal's answers
    right: dict | None = None  # what they were judged against


def judge(structure, references):
    """A verdict for each model. Those with no reference stay out of the run."""
    dropped = {member: each["dropped"] for member, each in enumerate(references) if "dropped" in each}
    right = {member: each["answers"] for member, each in enumerate(references) if member not in dropped}
    verdicts = [Verdict(member, Outcome.DROPPED, why) for member, why in dropped.items()]
    return sorted(verdicts + _judged(structure, right))


def checks_for(structure):
    """The names of the checks that would change how this structure is written."""
    needless = {
        "formulas": not structure.inputs,
        "many_idle": rewrites.many_idle_states in structure.rewrites,
    }
    return [name for name in CHECKS if not needless.get(name)]


def rewritten(structure, check):
    return dataclasses.replace(structure, rewrites=[*structure.rewrites, CHECKS[check]])


def judge_rewritten(structure, check, verdicts):
    """A verdict for each model that ended ok in `verdicts`, on whether another writing gives the same."""
    other = rewritten(structure, check)
    first = {verdict.member: verdict.found for verdict in verdicts if verdict.found}
    if check == "after_another" and first:
        _run(dataclasses.replace(other, rewrites=[*other.rewrites, rewrites.other_labels_and_values]), first)
    return sorted(_judged(other, first))


def _judged(structure, right):
    if not right:
        return []
    try:
        result, warned = _run(structure, right)
    except cafetal.InputError as error:
        return [Verdict(member, Outcome.REFUSED, str(error)) for member in right]
    except Exception as error:
        return [Verdict(member, Outcome.CRASHED, f"{type(error).__name__}: {error}") for member in right]
    names = dict(zip(result.status.flag_values.tolist(), result.status.flag_meanings.split(), strict=True))
    statuses = dict(zip(right, result.status.values.ravel().tolist(), strict=True))
    if failed := [Verdict(member, Outcome.FAILED, names[code]) for member, code in statuses.items() if code]:
        # A warning about failed members must not excuse a wrong one beside them, so the rest run again.
        return failed + _judged(
            structure, {member: right[member] for member in right if not statuses[member]}
        )
    verdicts, columns = [], _columns(result)
    for row, (member, answers) in enumerate(right.items()):
        found = {name: columns[name][row].tolist() for name in answers}
        error, name = worst_error(found, answers, structure.end)
        outcome = Outcome.SOLVED if error <= WRONG_FROM else Outcome.WARNED if warned else Outcome.WRONG
        verdicts.append(Verdict(member, outcome, f"{name} is off by {error:.1e}", warned, found, answers))
    return verdicts


def _run(structure, members):
    table = pd.DataFrame([structure.parameters(member) for member in members])
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = cafetal.run(structure.study() | {"table": table}, workers=1)
    return result, any(issubclass(warning.category, cafetal.ResultWarning) for warning in caught)


def _columns(result):
    """Each variable's values for the members, under the reference's name. An array gives one a plot."""
    columns = {}
    for name, variable in result.data_vars.items():
        name = rewrites.original_name(name)
        if plots := [dimension for dimension in variable.dims if dimension.startswith("plot")]:
            array, underscore, kind = name.partition("_")
            for index, label in enumerate(PLOTS):
                columns[element(array, index) + underscore + kind] = variable.sel({plots[0]: label}).values
        else:
            columns[name] = variable.values
    return columns
