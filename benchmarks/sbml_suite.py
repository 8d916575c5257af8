"""Judge the SBML import by the SBML Test Suite: `python -m benchmarks.sbml_suite FOLDER`.

FOLDER holds the suite's `semantic` and `stochastic` folders (github.com/sbmlteam/sbml-test-suite). Each case
is imported from its newest SBML file, and run at the default solver settings. The exit status is 1 if any
case is wrong, or fails without having been refused.
"""

import argparse
import re
import sys
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import cafetal
from cafetal.errors import InputError
from cafetal.io.sbml import Imported, import_sbml
from cafetal.models.equations import Equations

RUNS = 10_000  # as the suite advises for stochastic cases
MORE_RUNS = 200_000
SEED = 1


class Verdict(NamedTuple):
    outcome: str  # "right", "wrong", "refused", "failed", "outside by chance" or "no file"
    detail: str = ""


class Case:
    def __init__(self, folder: Path) -> None:
        lines = (folder / f"{folder.name}-settings.txt").read_text().splitlines()
        self.settings = {
            key.strip(): value.strip() for key, _, value in (each.partition(":") for each in lines)
        }
        self.expected = pd.read_csv(folder / f"{folder.name}-results.csv", skipinitialspace=True)
        self.expected.columns = self.expected.columns.str.strip()

    def listed(self, key: str) -> list[str]:
        return [each.strip() for each in self.settings.get(key, "").strip("()").split(",") if each.strip()]

    def run(self, imported: Imported, **study: object) -> tuple[dict[str, np.ndarray], int]:
        """Each variable, by member and time, and the number of members that failed."""
        start, duration = float(self.settings["start"]), float(self.settings["duration"])
        steps = int(self.settings["steps"])
        times = start + duration * np.arange(steps + 1) / steps
        measures = {
            each: f"{each}_{kind}" for kind in ("amount", "concentration") for each in self.listed(kind)
        }
        wanted = {each: measures.get(each, each) for each in self.listed("variables")}
        names = {key: imported.renamed.get(name, name) for key, name in wanted.items()}
        # A few cases list a parameter or a compartment among the amounts.
        known = {*imported.model.parameters, *imported.model.states, *imported.model.terms}
        names = {
            key: name if name in known else imported.renamed.get(key, key) for key, name in names.items()
        }
        changing = Equations(imported.model).quantities
        curves = [name for name in names.values() if name in changing] or list(changing)[:1]
        result = cafetal.run(
            {
                "model": imported.model.to_dict(),
                "time": {"end": times[-1], "save_at": times.tolist()},
                "output": {"trajectories": curves},
                **study,
            },
            workers=1,
        )
        shape = (result["status"].size, len(times))
        values = {key: np.broadcast_to(result[name].values, shape) for key, name in names.items()}
        return values, int((result["status"] != 0).sum())


def judge_semantic(case: Case, imported: Imported) -> Verdict:
    values, failures = case.run(imported)
    if failures:
        return Verdict("failed", "the member's status is not ok")
    tolerances = {"atol": float(case.settings["absolute"]), "rtol": float(case.settings["relative"])}
    assert len(values) == case.expected.shape[1] - 1
    for column, (name, (found,)) in enumerate(values.items(), 1):  # by place: a variable may be named "time"
        expected = case.expected.iloc[:, column].to_numpy(float)
        for row in np.flatnonzero(~np.isclose(found, expected, equal_nan=True, **tolerances)):
            return Verdict(
                "wrong", f"{name} is {found[row]}, not {expected[row]}, at {case.expected.iat[row, 0]}"
            )
    return Verdict("right")


def judge_stochastic(case: Case, imported: Imported) -> Verdict:
    """By the suite's ranges. An exact method misses those now and then, so a miss is looked into.

    With more runs, a bias makes the scores grow and chance does not. The suite's score for a variance also
    takes the counts to be normal, so the second look takes its standard error from the runs themselves.
    """
    outside = scores_outside(case, imported, RUNS, assume_normal=True)
    if not outside:
        return Verdict("right")
    again = scores_outside(case, imported, MORE_RUNS, assume_normal=False)
    return Verdict("wrong", ", ".join(again)) if again else Verdict("outside by chance", ", ".join(outside))


def scores_outside(case: Case, imported: Imported, runs: int, assume_normal: bool) -> list[str]:
    """The suite's scores that are out of range: Z for the mean at each time, and Y for the variance."""
    values, failures = case.run(imported, members=runs, seed=SEED, solver={"method": "gillespie"})
    if failures:
        return [f"{failures} members failed"]
    outside = []
    for name, counts in values.items():
        mean, sd = (case.expected[f"{name}-{each}"].to_numpy(float) for each in ("mean", "sd"))
        random = sd > 0
        if not np.allclose(counts[:, ~random], mean[~random]):
            outside.append(f"{name} is not its one possible value")
        errors = (counts[:, random] - mean[random]) / sd[random]
        squares = errors**2
        scores = {
            "meanRange": np.sqrt(runs) * errors.mean(axis=0),
            "sdRange": np.sqrt(runs / (2 if assume_normal else squares.var(axis=0)))
            * (squares.mean(axis=0) - 1),
        }
        for key, score in scores.items():
            low, high = map(float, case.listed(key))
            outside += [f"{name} {key} {each:.2f}" for each in score[~((low < score) & (score < high))]]
    return outside


JUDGES = {"semantic": judge_semantic, "stochastic": judge_stochastic}


def judge(folder: Path, pattern: str) -> Verdict:
    files = sorted(folder.glob(f"*-sbml-{pattern}.xml"))
    if not files:
        return Verdict("no file")
    try:
        imported = import_sbml(files[-1])
    except InputError as error:
        return Verdict("refused", str(error).removeprefix(f"{files[-1]}: "))
    try:
        return JUDGES[folder.parent.name](Case(folder), imported)
    except InputError as error:
        return Verdict("failed", str(error))


def reason(message: str) -> str:
    """A refusal without the element's name and the mend."""
    feature = re.search(r"([^:]*) is not supported", message)
    return feature[1].strip() if feature else re.sub(r'"[^"]*"|\d+', "_", message.partition(". ")[0])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=["*"], help="cases, such as 00015 or '009*'")
    parser.add_argument("--kind", choices=JUDGES, help="only the semantic or the stochastic cases")
    parser.add_argument("--level", default="l[23]v?", help="which SBML file to take, such as l2v4")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cafetal.ResultWarning)  # the values themselves are judged
    outcomes = Counter[str]()
    for kind in [arguments.kind] if arguments.kind else JUDGES:
        verdicts = []
        for folder in sorted(
            {each for only in arguments.only for each in (arguments.folder / kind).glob(only)}
        ):
            if folder.is_dir():
                verdicts.append(verdict := judge(folder, arguments.level))
                print(kind, folder.name, *verdict, file=sys.stderr, flush=True)
        counts = Counter(each.outcome for each in verdicts)
        outcomes += counts
        print(f"{kind}: {len(verdicts)} cases")
        for outcome, count in counts.most_common():
            print(f"  {count:4} {outcome} ({count / len(verdicts):.1%})")
        for why, count in Counter(
            reason(each.detail) for each in verdicts if each.outcome == "refused"
        ).most_common():
            print(f"  {count:4} refused: {why}")
    if not outcomes:
        parser.error(f"{arguments.folder} has no such cases in folders named semantic or stochastic")
    return int(bool(outcomes["wrong"] or outcomes["failed"]))


if __name__ == "__main__":
    sys.exit(main())
