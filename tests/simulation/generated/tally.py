"""Count verdicts, and describe those that are not right."""

import collections
import re

import numpy as np

from tests.simulation.generated.references import errors
from tests.simulation.generated.study_files import study_text
from tests.simulation.generated.verdicts import WRONG_FROM, Outcome

_WITH_REASONS = (Outcome.FAILED, Outcome.REFUSED, Outcome.CRASHED, Outcome.DROPPED)


def counted(verdicts):
    """Lines with the count of each outcome, and under it the count of each reason."""
    lines = []
    for outcome in Outcome:
        these = [verdict for verdict in verdicts if verdict.outcome is outcome]
        lines.append(f"{len(these):6} {outcome.value}")
        if outcome in _WITH_REASONS:
            reasons = collections.Counter(map(_reason, these))
            lines += [f"{count:12} {reason}" for reason, count in reasons.most_common()]
        elif outcome is Outcome.SOLVED:
            lines.append(f"{sum(verdict.warned for verdict in these):12} in a run that warned")
    return lines


def _reason(verdict):
    """Without the numbers, which differ from one model to the next."""
    text = verdict.detail.partition(":")[0] if verdict.outcome is Outcome.DROPPED else verdict.detail
    return re.sub(r"\d+(\.\d+)?(e[-+]?\d+)?", "N", " ".join(text.split()))[:160]


def described(verdicts):
    """A line for each model that is not solved, or one for all if they ended alike."""
    groups = collections.defaultdict(list)
    for verdict in verdicts:
        if verdict.outcome is not Outcome.SOLVED:
            groups[f"{verdict.outcome.name}, {verdict.detail}"].append(str(verdict.member))
    return [f"model {', '.join(members)}: {what}" for what, members in groups.items()]


def study_file(structure, verdict, right):
    """One model as a study that can be run, under what came out and what the reference gives."""
    remarks = [f"Seed {structure.seed}, model {verdict.member}: {', '.join(structure.parts)}."]
    remarks.append(f"{verdict.outcome.name}: {verdict.detail}")
    if verdict.found:
        for name, error in errors(verdict.found, right, structure.end).items():
            if error > WRONG_FROM:
                remarks.append(_difference(name, verdict.found[name], right[name], structure.times))
    summaries = [f"{name}={value:.8g}" for name, value in right.items() if not np.ndim(value)]
    return study_text(structure.study(verdict.member), [*remarks, f"Right: {', '.join(summaries)}"])


def _difference(name, found, right, times):
    if np.ndim(right):
        index = np.argmin(np.isclose(found, right, rtol=WRONG_FROM / 2, atol=0))
        name, found, right = f"{name} at t = {times[index]:g}", found[index], right[index]
    return f"{name} came out as {found:.8g}, and is {right:.8g}."
