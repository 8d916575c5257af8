"""The command's work on one seed, which may run in another process."""

import contextlib
from random import Random

from tests.simulation.generated.generator import generate
from tests.simulation.generated.mixes import mix
from tests.simulation.generated.references import references
from tests.simulation.generated.tally import described, study_file
from tests.simulation.generated.verdicts import Outcome, checks_for, judge, judge_rewritten, rewritten
from tests.simulation.in_memory import states_in_memory

REFERENCE = "reference"


def _checks(asked, structure):
    possible = checks_for(structure) if asked.mixes else []
    if possible and asked.checks == "one":
        # Few mixes have a series, so that check has twice the chance among those that do.
        return [Random(f"check {structure.seed}").choice(possible + ["formulas"] * ("formulas" in possible))]
    return [name for name in possible if asked.checks in (name, "all")]


def try_seed(asked, seed):
    """The lines to print, and the verdicts by what they were judged against."""
    structure = (mix if asked.mixes else generate)(seed)
    right = references(structure, asked.references)
    if asked.references_only:
        dropped = [each["dropped"] for each in right if "dropped" in each]
        return ["; ".join([f"seed {seed}: {len(dropped)} dropped", *dropped])], {}
    with states_in_memory() if asked.in_memory else contextlib.nullcontext():
        first = judge(structure, right)
        verdicts = {REFERENCE: first} | {
            check: judge_rewritten(structure, check, first) for check in _checks(asked, structure)
        }
    solved = sum(verdict.outcome is Outcome.SOLVED for verdict in first)
    lines = [f"seed {seed}: {solved} of {len(first)} solved ({', '.join(structure.parts)})"]
    for check, found in verdicts.items():
        lines += [f"  seed {seed}, {check}, {line}" for line in described(found)]
        for verdict in found:
            if asked.write and verdict.outcome not in (Outcome.SOLVED, Outcome.DROPPED):
                tried = structure if check == REFERENCE else rewritten(structure, check)
                text = study_file(tried, verdict, right[verdict.member]["answers"])
                asked.write.mkdir(parents=True, exist_ok=True)
                (asked.write / f"{seed}-{verdict.member}-{check}.toml").write_text(text)
    return lines, verdicts
