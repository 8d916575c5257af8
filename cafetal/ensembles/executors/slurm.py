"""A study as a SLURM job array, with the merge after it."""

import contextlib
import os
import re
import shlex
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

from cafetal.ensembles.executors import resources
from cafetal.ensembles.executors.queues import ask_queue
from cafetal.ensembles.executors.resources import log_folder
from cafetal.ensembles.stores import workspace
from cafetal.errors import InputError, RunError
from cafetal.studies.study import Cluster

_JOBS = "jobs"


class Scripts(NamedTuple):
    array: str
    merge: str


def scripts(cluster: Cluster, study: list[str], out: Path, shards: int, force: bool) -> Scripts:
    """Paths are quoted for the shell, and only checked words reach the #SBATCH lines."""
    if cluster.kind != "slurm":
        raise InputError(
            f'cluster.kind: submit is for "slurm". On {cluster.kind}, '
            "call cafetal run --shard from your own array."
        )

    tasks, for_both = _array_apart(cluster, shards)

    def script(name: str, log: str, directives: list[str], arguments: list[str], tail: str = "") -> str:
        common = [
            f"--job-name={name}",
            f'--output="{log_folder(cluster)}/{log}.log"',
            f"--time={cluster.walltime}",
            *([] if resources.sets_memory_otherwise(cluster) else [f"--mem={resources.mebibytes(cluster)}M"]),
            *([f"--partition={cluster.queue}"] if cluster.queue else []),
            *([f"--account={cluster.account}"] if cluster.account else []),
        ]
        header = [f"#SBATCH {each}" for each in (*common, *directives, *for_both)]
        command = shlex.join([sys.executable, "-m", "cafetal", *arguments, *(["--force"] if force else [])])
        return "\n".join(["#!/bin/bash", *header, "set -e", *cluster.prologue, f"exec {command}{tail}", ""])

    array = [f"--array={tasks}", f"--cpus-per-task={cluster.cores}"]
    return Scripts(
        script(
            "cafetal",
            "shard-%A-%a",
            array,
            ["run", *study, "-o", str(out)],
            f' --shard "$SLURM_ARRAY_TASK_ID/{shards}"',
        ),
        script("cafetal-merge", "merge-%j", ["--cpus-per-task=1"], ["merge", str(out)]),
    )


def _array_apart(cluster: Cluster, shards: int) -> tuple[str, list[str]]:
    """The array's tasks, and the directives that are for the merge too, which must not be an array."""
    whole, limit, others = f"0-{shards - 1}", cluster.at_once, []
    for line in cluster.directives:
        options = shlex.join(resources.words([line]))
        found = re.search(r"(?<!\S)(?:-a ?|--arr(?:ay?)?[= ])(\S*)", options)
        if not found:
            others.append(line)
            continue
        given = re.fullmatch(rf"{whole}(?:%(\d+))?", found[1])
        if not given:
            raise InputError(
                f"cluster.directives: the array must be {whole}, a task for each shard. Remove {found[0]}, "
                "and set cluster.jobs for how many there are, and cluster.at_once for how many run together."
            )
        limit = int(given[1]) if given[1] else limit
        if rest := options.replace(found[0], "").strip():
            others.append(rest)
    return f"{whole}%{limit}" if limit else whole, others


def require_free(folder: Path) -> None:
    """Refuse to submit where there is no SLURM, or while it still holds jobs for these shards."""
    if not shutil.which("sbatch"):
        raise InputError(
            "there is no sbatch here. Submit from a login node, or see the scripts with --dry-run."
        )
    record, out = folder / _JOBS, folder.with_suffix("")
    jobs = re.findall(r"\d+", record.read_text("ascii", "replace")) if record.is_file() else []
    if not jobs:
        return
    listed = ask_queue("squeue", "--noheader", "--all", "--format=%F", f"--jobs={','.join(jobs)}")
    if listed.returncode and "Invalid job id" not in listed.stderr:  # its word for a job that is long gone
        raise RunError(
            f"{out}: squeue cannot tell whether jobs {' and '.join(jobs)} are still working on it "
            f"({' '.join(listed.stderr.split())}). Try again or, if they have ended, delete {record}."
        )
    if alive := " ".join(job for job in jobs if job in listed.stdout.split()):
        raise InputError(f"{out}: it is already submitted. Wait for it, or first run: scancel {alive}")


def require_array_fits(shards: int) -> None:
    """If the site does not tell its limits, sbatch has the last word."""
    settings = ask_queue("scontrol", "show", "config").stdout
    for name, most in re.findall(r"\b(MaxArraySize|max_array_tasks) *= *(\d+)", settings):
        if shards > int(most):
            raise InputError(
                f"cluster.jobs: this SLURM takes arrays of at most {int(most):,} jobs ({name}), not "
                f"{shards:,}. Lower cluster.jobs or --shards, and raise cluster.cores instead."
            )


def submit(cluster: Cluster, written: Scripts, folder: Path) -> tuple[str, str]:
    """The two jobs' ids. The merge runs however the shards end, so that its log names any that failed."""
    log_folder(cluster).mkdir(parents=True, exist_ok=True)
    for name, text in written._asdict().items():
        _write(folder / f"{name}.sh", text)
    array = _sbatch(str(folder / "array.sh"))
    _write(folder / _JOBS, array)
    merge = _sbatch(f"--dependency=afterany:{array}", str(folder / "merge.sh"))
    with contextlib.suppress(FileNotFoundError):  # a quick merge has removed the folder
        _write(folder / _JOBS, f"{array} {merge}")
    return array, merge


def _write(path: Path, text: str) -> None:
    with workspace.whole_file(path) as file:
        file.write(os.fsencode(text))


def _sbatch(*arguments: str) -> str:
    done = ask_queue("sbatch", "--parsable", *arguments)
    if done.returncode:
        raise RunError(f"sbatch refused {arguments[-1]}: {done.stderr.strip()}")
    return done.stdout.strip().partition(";")[0]
