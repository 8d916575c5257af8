"""What a [cluster] table asks of a queue, in that queue's own words."""

import math
import re
import shlex
from collections.abc import Iterable
from pathlib import Path

from cafetal.errors import InputError
from cafetal.studies.study import Cluster

#: What SGE's sites call memory.
_SGE_MEMORY = r"\b(mem_free|m_mem_free|h_vmem|s_vmem|h_data|h_rss|virtual_free|mem|vf|mf)="


def mebibytes(cluster: Cluster) -> int:
    """Queues count memory in powers of 1024, whether it is written "4G", "4GB" or "4GiB"."""
    amount = cluster.memory.upper().rstrip("IB")
    return math.ceil(float(amount[:-1]) * 1024.0 ** ("KMGT".index(amount[-1]) - 1))


def log_folder(cluster: Cluster) -> Path:
    """Where jobs write their logs. Queues give % and \\ in a log's path meanings of their own."""
    folder = Path(str(cluster.logs)).resolve()
    if set(str(folder)) & set('%\\"\n\r'):
        raise InputError(
            f"cluster.logs: a queue cannot log to {str(folder)!r}. Choose a path without %, \\, "
            '" or line breaks.'
        )
    return folder


def words(directives: Iterable[str]) -> list[str]:
    """The options and values in header lines, where one line may hold several."""
    try:
        return [word for line in directives for word in shlex.split(line, comments=True)]
    except ValueError:
        raise InputError("cluster.directives: a quote is left open. Close it.") from None


def sets_memory_otherwise(cluster: Cluster) -> bool:
    """sbatch refuses --mem beside --mem-per-cpu or --mem-per-gpu."""
    return any(word.startswith("--mem-per-") for word in words(cluster.directives))


def worker_options(cluster: Cluster) -> dict[str, object]:
    """dask-jobqueue's arguments for the header of a worker's job."""
    directives = list(cluster.directives)
    options: dict[str, object] = {
        "job_name": "cafetal",
        "cores": cluster.cores,
        "processes": 1,
        "memory": f"{mebibytes(cluster)}MiB",
        "walltime": _walltime(cluster),
        "queue": cluster.queue,
        "project" if cluster.kind in ("sge", "lsf") else "account": cluster.account,
    }
    if cluster.kind == "slurm" and sets_memory_otherwise(cluster):
        options["job_directives_skip"] = ["--mem="]
    elif cluster.kind == "slurm":
        options["job_mem"] = f"{mebibytes(cluster)}M"
    elif cluster.kind == "sge":
        directives = [*_sge_requests(cluster), *directives]
    return options | {"job_extra_directives": directives}


def _sge_requests(cluster: Cluster) -> list[str]:
    """Sites name these as they like, so the user's own take their place. Memory counts for each slot."""
    import dask.config

    given = words(cluster.directives)
    resources = " ".join([*given, dask.config.get("jobqueue.sge.resource-spec", None) or ""])
    requests = []
    if cluster.cores > 1 and "-pe" not in given:
        requests.append(f"-pe smp {cluster.cores}")
    if not re.search(_SGE_MEMORY, resources):
        requests.append(f"-l mem_free={math.ceil(mebibytes(cluster) / cluster.cores)}M")
    return requests


def _walltime(cluster: Cluster) -> str:
    """[days-]hours:minutes:seconds suits every queue. Any other form is taken to be the queue's own."""
    parts = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", cluster.walltime)
    if not parts or cluster.kind == "slurm":
        return cluster.walltime
    days, hours, minutes, seconds = (int(each or 0) for each in parts.groups())
    if cluster.kind == "lsf":  # [hour:]minute
        hours, minutes = divmod((24 * days + hours) * 60 + minutes + math.ceil(seconds / 60), 60)
        return f"{hours}:{minutes:02}"
    return f"{24 * days + hours:02}:{minutes:02}:{seconds:02}"
