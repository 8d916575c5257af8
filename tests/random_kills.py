"""Kill runs, shards and merges at random moments, and check that nothing is lost or changed.

    python -m tests.random_kills [KILLS] [SEED]

200 kills take some minutes, so this is no part of the test suite.
"""

import collections
import math
import random
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cafetal
from cafetal.api.planning import make_plan
from cafetal.api.sources import find_study
from cafetal.io import checksums
from tests.ensembles.studies import STUDIES, write_study
from tests.ensembles.unfinished import journal
from tests.helpers import COMMAND, assert_same_values

SIGNALS = [signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT]
MOMENTS = ["while starting", "while laying out files", "among the batches", "at the last batch"]


class Round:
    """One study, taken to its result through many kills."""

    def __init__(self, kind, folder, chance, counts):
        self.study = write_study(folder / "study.toml", {**STUDIES[kind], "seed": 1})
        self.out, self.chance, self.counts = folder / "out.nc", chance, counts
        self.plan = make_plan(find_study(self.study))

    def shard_files(self):
        """A batch that was computed again would have a new file."""
        return {path: path.stat().st_ino for path in self.out.parent.glob("*.shards/batch-*.npz")}

    def finish(self, arguments, done, most_kills):
        """Give the same command until it ends well. `done` counts its finished batches."""
        for kills in range(most_kills + 1):
            finished, files = journal(self.out), self.shard_files()
            process = subprocess.Popen([*COMMAND, *map(str, arguments)], stderr=subprocess.PIPE, text=True)
            kill = self.kill(process, done) if kills < most_kills else None
            said = process.communicate(timeout=600)[1]
            if "KeyboardInterrupt" in said and not re.search(r'cli/__init__.py", line \d+, in main', said):
                self.counts["  by SIGINT, before Python had reached Cafetal's main"] += 1
                said = ""
            for word in ("Traceback", "afresh", "damaged"):
                assert word not in said, said
            if kill and process.returncode:
                self.counts.update(["kills", f"  of {arguments[0]}", *kill])
            else:
                assert process.returncode == 0, said
            if self.out.exists():
                return
            assert journal(self.out)[: len(finished)] == finished
            assert files.items() <= self.shard_files().items()
            # Only a histogram's latest batches may be computed twice, after a kill that gave no warning.
            assert self.plan.tallied or len(set(journal(self.out))) == len(journal(self.out))
            if process.returncode == 0:
                return

    def kill(self, process, done):
        moment = self.chance.choices(MOMENTS, [2, 1, 6, 1])[0]
        target = done() + self.chance.randint(1, 4)
        reached, longest_delay = {
            "while starting": (lambda: True, 1.5),
            "while laying out files": (lambda: any(self.out.parent.glob("out.nc.*/*lock")), 0.1),
            "among the batches": (lambda: done() >= target, 0.01),
            "at the last batch": (lambda: done() >= self.plan.batches, 0.02),
        }[moment]
        while process.poll() is None and not reached():
            time.sleep(0.002)
        time.sleep(self.chance.uniform(0, longest_delay))
        if process.poll() is not None:
            return None
        number = self.chance.choice(SIGNALS)
        process.send_signal(number)
        return f"  by {number.name}", f"  {moment}"

    def play(self, most_kills):
        def in_journal():
            return len(set(journal(self.out)))

        run = ["run", self.study, "-o", self.out, f"--workers={self.chance.randint(1, 2)}"]
        if self.chance.random() < 0.4:
            self.finish([*run, "--shard=0/1"], lambda: len(self.shard_files()), most_kills // 2)
            self.finish(["merge", self.out], in_journal, most_kills // 2)
        else:
            self.finish(run, in_journal, most_kills)
        checksums.require_whole(self.out, math.inf)
        return self.out


def main(kills=200, seed=1):
    chance, counts = random.Random(seed), collections.Counter()
    expected = {kind: cafetal.run({**study, "seed": 1}) for kind, study in STUDIES.items()}
    while counts["kills"] < kills:
        kind = chance.choice(list(STUDIES))
        with tempfile.TemporaryDirectory() as folder:
            result = Round(kind, Path(folder), chance, counts).play(min(10, kills - counts["kills"]))
            assert_same_values(result, expected[kind])
        counts["results, all equal to the bit to an unbroken run"] += 1
        print(f"{counts['kills']} kills", file=sys.stderr, flush=True)
    for what in ["kills", *sorted(counts.keys() - {"kills"})]:
        print(f"{counts[what]:5} {what}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
