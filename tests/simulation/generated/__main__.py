"""Try Cafetal on generated models, and count how each ends. Exits with 1 if one is ok and wrong, or crashes.
Without --mixes, it does so too if fewer than 98% of those with a reference are solved."""

import argparse
import collections
import contextlib
import functools
import math
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.simulation.generated.generator import generate
from tests.simulation.generated.mixes import mix
from tests.simulation.generated.tally import counted
from tests.simulation.generated.trials import REFERENCE, try_seed
from tests.simulation.generated.verdicts import CHECKS, FAULTS, Outcome

LEAST_SOLVED = 0.98


def arguments(words):
    parser = argparse.ArgumentParser(prog="python -m tests.simulation.generated", description=__doc__)
    add = parser.add_argument
    add("--mixes", action="store_true", help="mixes of sliding, inputs, pulses, arrays, chains and methods")
    add("--count", type=int, help="models: 1,000 with 10 to a structure, or 2,000 mixes with 8")
    add("--structures", type=_seeds, metavar="START:STOP[:STEP]", help="these seeds, in place of a count")
    add(
        "--checks",
        choices=["one", "all", "none", *CHECKS],
        default="one",
        help="the other writings of each mix, which must give the same answers; by default one is drawn",
    )
    add("--in-memory", action="store_true", help="keep all states in memory, as those of a large model are")
    add("--processes", type=int, default=1)
    add(
        "--write",
        type=Path,
        metavar="FOLDER",
        help="write a study file here for each model that is not right",
    )
    add("--references", type=Path, metavar="FOLDER", help="keep the references here, and use those it has")
    add("--references-only", action="store_true", help="work out the references, and do not run Cafetal")
    return parser.parse_args(words)


def _seeds(text):
    parts = [int(part) for part in text.split(":")]
    return range(*parts) if parts[1:] else parts


def summarise(verdicts, structures, mixes):
    """Print the counts, and give whether they are good enough."""
    first = verdicts.pop(REFERENCE)
    print(
        f"\n{len(first)} models of {structures} structures, against the reference", *counted(first), sep="\n"
    )
    counts = collections.Counter(verdict.outcome for verdict in first)
    share = counts[Outcome.SOLVED] / max(len(first) - counts[Outcome.DROPPED], 1)
    print(f"{share:.1%} of those with a reference are solved.")
    others = [verdict for found in verdicts.values() for verdict in found]
    if others:
        each = ", ".join(f"{check} {len(found)}" for check, found in sorted(verdicts.items()))
        print(f"\n{len(others)} other writings, against the first ({each})", *counted(others), sep="\n")
    faultless = not any(verdict.outcome in FAULTS for verdict in first + others)
    return faultless and (mixes or share >= LEAST_SOLVED)


def main(words=None):
    asked = arguments(words)
    count, models = (2000, mix(0).models) if asked.mixes else (1000, generate(0).models)
    seeds = asked.structures or range(math.ceil((asked.count or count) / models))
    verdicts = collections.defaultdict(list)
    with contextlib.ExitStack() as stack:
        mapped = map
        if asked.processes > 1:
            pool = ProcessPoolExecutor(asked.processes, multiprocessing.get_context("spawn"))
            mapped = stack.enter_context(pool).map
        for lines, found in mapped(functools.partial(try_seed, asked), seeds):
            print(*lines, sep="\n", flush=True)
            for check, these in found.items():
                verdicts[check] += these
    return 0 if asked.references_only or summarise(verdicts, len(seeds), asked.mixes) else 1


if __name__ == "__main__":
    sys.exit(main())
