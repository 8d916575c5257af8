"""Run very many SIR members with statistics and one envelope, kill the run part way, and resume it.

    python -m benchmarks.billion [MEMBERS] [--processes]

It is no part of `python -m benchmarks`, since a billion members take minutes.
"""

import argparse
import contextlib
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import xarray
from scipy import optimize

from cafetal.api.planning import make_plan
from cafetal.api.sources import find_study

#: Every epidemic that passes 300 trees does so well within the run, so that probability has a closed form.
STUDY = """
model = "sir"
seed = 1

[parameters]
alpha = { uniform = [0.1, 0.3] }
S_inf = { uniform = [10, 300] }

[time]
end = 90
save_every = 15

[solver]
tolerance = 1e-6

[output]
keep_members = false
envelopes = ["I"]

[output.statistics]
size = "1000 - S_final"
outbreak = "I_max > 300"
"""
MOST_MEBIBYTES, MOST_MEGABYTES = 1024, 10
_POLL_SECONDS = 0.1


class Cost(NamedTuple):
    seconds: float
    mebibytes: float  # the most that the run's processes held together
    working_bytes: int  # the most that its unfinished work took on the disk


def outbreak_probability():
    def peak(spared):
        rho = (1000 - spared) / np.log(999 / spared)
        return 1000 - rho + rho * np.log(rho / 999)

    return (optimize.brentq(lambda spared: peak(spared) - 300, 10, 300) - 10) / 290


def finished_batches(work):
    with contextlib.suppress(FileNotFoundError):
        return len(re.findall(r"^batch ", (work / "journal").read_text(), re.M))
    return 0


def watched(command, work, kill_after=None):
    """Run the command to its end, or kill it and its workers after so many batches."""
    began, memory, disk = time.perf_counter(), 0, 0
    with psutil.Popen(command) as run:
        while run.poll() is None:
            with contextlib.suppress(psutil.Error, FileNotFoundError):
                family = [run, *run.children(recursive=True)]
                memory = max(memory, sum(each.memory_info().rss for each in family))
                disk = max(disk, sum(path.stat().st_size for path in work.iterdir()))
                if kill_after and finished_batches(work) >= kill_after:
                    for each in family:
                        each.kill()
            time.sleep(_POLL_SECONDS)
    if (run.returncode == 0) == bool(kill_after):
        sys.exit("The run ended before it could be killed." if kill_after else "The resumed run failed.")
    return Cost(time.perf_counter() - began, memory / 2**20, disk)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("members", nargs="?", type=lambda text: int(float(text)), default=10**9)
    parser.add_argument("--processes", action="store_true", help="two Dask workers in place of two threads")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        study, out, work = (Path(folder, name) for name in ("study.toml", "out.nc", "out.nc.partial"))
        study.write_text(f"members = {asked.members}\n{STUDY}")
        batches = make_plan(find_study(study)).batches
        command = [sys.executable, "-m", "cafetal", "run", str(study), "--workers=2"]
        compiling = [*command, "--set=members=1000000", "-o", str(Path(folder, "small.nc"))]
        subprocess.run(compiling, check=True, capture_output=True)
        command += ["-o", str(out), *["--processes"] * asked.processes]
        first = watched(command, work, kill_after=max(batches // 3, 1))
        done = finished_batches(work)
        second = watched(command, work)
        result, megabytes = xarray.load_dataset(out), out.stat().st_size / 1e6

    seconds, mebibytes = first.seconds + second.seconds, max(first.mebibytes, second.mebibytes)
    found, error, exact = float(result.outbreak_mean), float(result.outbreak_se), outbreak_probability()
    counted = int(result.outbreak_count)
    print(
        f"{asked.members:,} members on two workers, killed after {done} of {batches} batches and resumed.\n"
        f"Time: {first.seconds:.0f} s + {second.seconds:.0f} s = {seconds:.0f} s, "
        f"or {asked.members / seconds:,.0f} members a second.\n"
        f"Peak memory: {mebibytes:.0f} MiB. Result: {megabytes:.3f} MB. "
        f"Checkpoint: {max(first.working_bytes, second.working_bytes) / 1e6:.2f} MB.\n"
        f"Members counted: {counted:,}. P(I_max > 300) = {found:.7f} with an error of {error:.1e}; "
        f"the closed form is {exact:.7f}, {abs(found - exact) / error:.1f} errors away."
    )
    is_small = mebibytes < MOST_MEBIBYTES and megabytes < MOST_MEGABYTES
    return 0 if is_small and counted == asked.members and abs(found - exact) < 4 * error else 1


if __name__ == "__main__":
    sys.exit(main())
