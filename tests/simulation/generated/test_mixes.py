"""A seeded slice of the mixes, and the machinery that judges them."""

import dataclasses
import math
import tomllib

import pytest

import cafetal
from tests.simulation.generated import __main__ as command
from tests.simulation.generated import rewrites, trials
from tests.simulation.generated.mixes import FEATURES, mix
from tests.simulation.generated.references import references, worst_error
from tests.simulation.generated.structure import Structure
from tests.simulation.generated.study_files import study_text
from tests.simulation.generated.tally import counted, described
from tests.simulation.generated.verdicts import (
    CHECKS,
    Outcome,
    Verdict,
    checks_for,
    judge,
    judge_rewritten,
    rewritten,
)

#: Seeds that have every feature between them, each with one check.
QUICK = {31: "many_idle", 83: "formulas"}
SLOW = {0: "split", 19: "reordered", 28: "few_idle", 47: "renamed", 51: "after_another", 38: "conditions"}


@pytest.mark.parametrize(
    ("seed", "check"),
    [*QUICK.items(), *(pytest.param(*pair, marks=pytest.mark.slow) for pair in SLOW.items())],
)
def test_a_mix_is_right_however_it_is_written(seed, check):
    structure = dataclasses.replace(mix(seed), models=3)
    verdicts = judge(structure, references(structure))
    assert not described(verdicts)
    assert not described(judge_rewritten(structure, check, verdicts))


def test_the_slice_has_every_feature_and_every_check():
    parts = {part for seed in QUICK | SLOW for part in mix(seed).parts}
    assert parts >= {feature.__name__ for feature, _ in FEATURES} | {"fixed_stage"}
    assert set((QUICK | SLOW).values()) == set(CHECKS)


def test_every_check_changes_the_study_and_can_be_written_as_a_file():
    for structure in map(mix, range(30)):
        for check in checks_for(structure):
            text = study_text(study := rewritten(structure, check).study())
            assert tomllib.loads(text) == study
            assert text != study_text(structure.study()) or "conditions" in check


def decay():
    structure = Structure(0, models=2, end=10, ranges={"r": (0.1, 0.2)})
    structure.state("u", 1, "-r * u", (0.1, 1))
    return structure


def test_a_writing_that_changes_the_answer_is_called_wrong(monkeypatch):
    monkeypatch.setitem(CHECKS, "reordered", rewrites.other_labels_and_values)
    verdicts = judge_rewritten(decay(), "reordered", judge(decay(), references(decay())))
    assert [verdict.outcome for verdict in verdicts] == [Outcome.WRONG] * 2


def test_a_time_that_never_came_is_right_only_if_it_never_did():
    assert worst_error({"u_time_reached": math.nan}, {"u_time_reached": math.nan})[0] == 0
    assert worst_error({"u_time_reached": 3}, {"u_time_reached": math.nan})[0] == math.inf
    assert worst_error({"u_time_above": 2}, {"u_time_above": 0}, end=80)[0] == 0.025


def test_failures_and_refusals_are_counted_by_reason():
    verdicts = [Verdict(0, Outcome.FAILED, "chattering")]
    verdicts += [Verdict(0, Outcome.REFUSED, f"it has {count} states") for count in (104, 105)]
    lines = [line.strip() for line in counted(verdicts)]
    assert {"1 chattering", "2 it has N states", "2 refused, with a message"} <= set(lines)


def test_the_command_fails_on_a_wrong_answer_and_writes_its_study(monkeypatch, tmp_path, capsys):
    right = references(decay())
    right[1]["answers"]["u_mean"] = 7
    monkeypatch.setattr(trials, "mix", lambda seed: decay())
    monkeypatch.setattr(trials, "references", lambda structure, folder: right)
    assert command.main(["--mixes", "--structures", "0", "--checks", "none", "--write", str(tmp_path)]) == 1
    assert "seed 0, reference, model 1: WRONG, u_mean" in capsys.readouterr().out
    (path,) = tmp_path.iterdir()
    assert "u_mean=7" in path.read_text()
    assert cafetal.run(path, workers=1).u_final.item() == pytest.approx(right[1]["answers"]["u_final"])
