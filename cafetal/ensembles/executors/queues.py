"""Start Dask workers as jobs in a queue, through dask-jobqueue, and replace those that fail to start."""

import contextlib
import getpass
import logging
import os
import queue
import re
import shlex
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cafetal.ensembles.executors import resources
from cafetal.ensembles.executors.clusters import LOOPBACK
from cafetal.ensembles.executors.remote import WorkerPool
from cafetal.errors import InputError, RunError
from cafetal.studies.study import Cluster

_LOG = logging.getLogger(__name__)
_SUBMIT = {"slurm": "sbatch", "pbs": "qsub", "sge": "qsub", "lsf": "bsub"}
#: Each lists a user's unfinished jobs, one a line, with the id first.
_LIST = {
    "slurm": ("squeue", "--noheader", "--all", "--format=%i", "--user"),
    "pbs": ("qstat", "-u"),
    "sge": ("qstat", "-u"),
    "lsf": ("bjobs", "-w", "-u"),
}
#: A worker is given up after this many of its jobs in a row end without connecting.
_ATTEMPTS = 3
#: The pause between two questions to the queue doubles from the first to the second, in seconds.
_PAUSES = (1.0, 30.0)
_LIST_SECONDS = 20
_LOG_LINES, _LOG_BYTES = 10, 4000
#: A job's id, or why the queue refused it.
_Answers = queue.SimpleQueue[str | Exception]


def ask_queue(*command: str, timeout: float | None = None) -> "subprocess.CompletedProcess[str]":
    # A user's SQUEUE_ variables are filters, which could hide a job.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        return subprocess.run(
            command, capture_output=True, text=True, errors="replace", env=environment, timeout=timeout
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 127, "", str(error))


@contextlib.contextmanager
def queued(cluster: Cluster) -> Iterator[WorkerPool]:
    """A job that ends, as at its time limit, is replaced."""
    import dask.config
    import dask_jobqueue
    from distributed import Client

    if not shutil.which(_SUBMIT[cluster.kind]):
        raise InputError(
            f"cluster.kind: there is no {_SUBMIT[cluster.kind]} here. Run this on a login node, "
            "or give --workers to run locally."
        )
    logs = resources.log_folder(cluster)
    logs.mkdir(parents=True, exist_ok=True)
    interface = cluster.interface or dask.config.get(f"jobqueue.{cluster.kind}.interface", None)
    is_local = not (interface or cluster.host)
    reach = {"interface": interface} if interface and not cluster.host else {"host": cluster.host or LOOPBACK}
    listening = ["--host", LOOPBACK] * is_local
    options = _with_logs(resources.worker_options(cluster), cluster, logs)
    kind, answers = getattr(dask_jobqueue, f"{cluster.kind.upper()}Cluster"), _Answers()
    try:
        jobs = kind(
            job_cls=_answering(kind.job_cls, answers),
            interface=interface,
            job_script_prologue=cluster.prologue,
            worker_extra_args=[*listening, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"],
            scheduler_options={**reach, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            **options,
        )
    except (ValueError, RuntimeError, OSError) as error:
        raise InputError(f"cluster: {error}") from None
    hint = (
        " The scheduler listens on loopback only: set cluster.interface for other nodes to reach it."
        * is_local
    )
    with jobs, Client(jobs, set_as_default=False) as client:
        jobs.scale(jobs=cluster.jobs)
        ids = _accepted([answers.get() for _ in range(cluster.jobs)])
        _LOG.info("Waiting for workers from jobs %s. Logs go to %s.%s", ", ".join(ids), logs, hint)
        jobs.adapt(minimum_jobs=cluster.jobs, maximum_jobs=cluster.jobs)
        advice = f"See the jobs' logs in {logs}, or raise cluster.wait if the queue is long.{hint}"
        yield WorkerPool(client, advice, _Supervisor(jobs, cluster, answers, hint).look)


def _with_logs(options: dict[str, object], cluster: Cluster, logs: Path) -> dict[str, object]:
    if cluster.kind == "slurm":  # dask-jobqueue would not quote the path
        log = f'"{logs}/worker-%j.log"'
        return options | {"job_extra_directives": [f"--error={log}", *cluster.directives, f"--output={log}"]}
    if shlex.quote(str(logs)) != str(logs):
        raise InputError(
            f"cluster.logs: {cluster.kind} cannot log to {str(logs)!r}. Choose a path of plain letters."
        )
    return options | {"log_directory": str(logs)}


def _answering(job_class: type, answers: _Answers) -> type:
    """Jobs that report their id, or the queue's refusal, which dask-jobqueue would only log."""
    from distributed.deploy import ProcessInterface

    class Job(job_class):
        async def start(self) -> None:
            try:
                await super().start()
                answers.put(self.job_id)
            except Exception as error:
                await ProcessInterface.start(self)  # or the cluster could not be closed
                answers.put(error)

        async def _submit_job(self, script: str) -> str:
            if getattr(self, "use_stdin", False):  # for LSF, dask-jobqueue would discard the standard error
                return await self._call([f"{self.submit_command} < {shlex.quote(script)}"], shell=True)
            return await super()._submit_job(script)

        async def close(self) -> None:
            await super().close()
            await ProcessInterface.close(self)

    return Job


def _reason(refusal: Exception) -> str:
    """What the queue printed, without dask-jobqueue's account of the command."""
    printed = re.search(r"\nstdout:\n(.*)\nstderr:\n(.*)", str(refusal), re.DOTALL)
    return " ".join((printed and " ".join(printed.groups()).split()) or str(refusal).split())


def _accepted(answers: list[str | Exception]) -> list[str]:
    ids = [each for each in answers if isinstance(each, str)]
    reasons = [_reason(each) for each in answers if not isinstance(each, str)]
    if not ids:
        raise RunError(f"cluster: the queue refused the jobs. {reasons[0]}")
    if reasons:
        _LOG.warning("The queue refused %d of the jobs. %s", len(reasons), reasons[0])
    return ids


class _Supervisor:
    """Finds jobs that left the queue before their worker connected. Dask would wait for them for ever."""

    def __init__(self, jobs: Any, cluster: Cluster, answers: _Answers, hint: str) -> None:
        self._jobs, self._cluster, self._answers, self._hint = jobs, cluster, answers, hint
        self._logs = resources.log_folder(cluster)
        # Ids of jobs:
        self._connected, self._listed, self._dead = set[str](), set[str](), set[str]()
        self._failures: dict[str, int] = {}  # in a row, by the worker's name
        self._pause, self._next_look, self._last_failure = _PAUSES[0], 0.0, ""

    def look(self) -> None:
        while not self._answers.empty():
            if isinstance(answer := self._answers.get(), Exception):
                self._last_failure = f"The queue refused a new job. {_reason(answer)}"
                _LOG.warning("%s", self._last_failure)
        ids, present = self._jobs.sync(self._state)
        for name in present & ids.keys():
            self._connected.add(ids[name])
            self._failures.pop(name, None)
        settled = {None, *self._connected, *self._dead}
        awaited = {name: id_ for name, id_ in ids.items() if id_ not in settled}
        if awaited and time.monotonic() >= self._next_look:
            self._find_dead(awaited)
        hopeless = [id_ for name, id_ in ids.items() if not id_ or self._failures.get(name, 0) >= _ATTEMPTS]
        if len(hopeless) == self._cluster.jobs and not present:
            raise RunError(f"cluster: no worker could be started.{self._hint} {self._last_failure}")

    async def _state(self) -> tuple[dict[str, str], set[str]]:
        """Each worker's job, and the workers that are connected. Only the cluster's own thread may look."""
        return {name: job.job_id for name, job in self._jobs.workers.items()}, self._jobs.observed

    def _find_dead(self, awaited: dict[str, str]) -> None:
        self._next_look, self._pause = time.monotonic() + self._pause, min(2 * self._pause, _PAUSES[1])
        unfinished = self._unfinished()
        if unfinished is None:
            return
        self._listed |= unfinished
        for name, id_ in awaited.items():
            # A queue may be slow to list a new job.
            if id_ not in unfinished and (id_ in self._listed or self._logs_of(id_)):
                self._replace(name, id_)

    def _unfinished(self) -> set[str] | None:
        """None if the queue cannot tell, as for jobs that SLURM sends to another cluster."""
        options = resources.words(self._cluster.directives) if self._cluster.kind == "slurm" else []
        if any(word.startswith(("-M", "--cluster")) for word in options):
            return None
        listed = ask_queue(*_LIST[self._cluster.kind], getpass.getuser(), timeout=_LIST_SECONDS)
        if listed.returncode and "No unfinished job" not in listed.stderr:  # LSF's word for an empty list
            return None
        return set(re.findall(r"^\s*(\d+)", listed.stdout, re.MULTILINE))

    def _replace(self, name: str, id_: str) -> None:
        self._dead.add(id_)
        self._failures[name] = self._failures.get(name, 0) + 1
        self._last_failure = f"Job {id_} ended before its worker connected. {self._log_text(id_)}"
        if self._failures[name] < _ATTEMPTS:
            _LOG.warning("Job %s ended before its worker connected, and is sent again.", id_)
            self._pause, self._next_look = _PAUSES[0], 0.0
            self._jobs.sync(self._resubmit, name)
        elif self._cluster.jobs > 1:
            _LOG.warning("One worker is given up after %d jobs. %s", _ATTEMPTS, self._last_failure)

    async def _resubmit(self, name: str) -> None:
        if job := self._jobs.workers.pop(name, None):
            await job.close()
        await self._jobs  # starts each worker that it lacks

    def _logs_of(self, id_: str) -> list[Path]:
        """Every queue puts the job's id in their names."""
        return sorted(
            log for log in self._logs.glob(f"*{id_}*") if re.search(rf"(?<!\d){id_}(\.|$)", log.name)
        )

    def _log_text(self, id_: str) -> str:
        for log in self._logs_of(id_):  # the standard error sorts first
            with contextlib.suppress(OSError), log.open("rb") as file:
                file.seek(max(log.stat().st_size - _LOG_BYTES, 0))
                if lines := file.read().decode(errors="replace").strip().splitlines():
                    return "\n  ".join([f"Its log {log} ends:", *lines[-_LOG_LINES:]])
        return (
            f"It wrote nothing to {self._logs}. Check cluster.prologue, and that the nodes can write there."
        )
