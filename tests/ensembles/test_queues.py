"""Job scripts, against what the queues' manuals say. Real SLURM jobs are in test_shards.py."""

import os
import re
from pathlib import Path

import dask
import dask_jobqueue
import pytest

import cafetal
from cafetal.ensembles.executors import resources, slurm
from cafetal.studies.study import Cluster
from tests.helpers import assert_same_values


def headers(shards=4, **keys):
    written = slurm.scripts(Cluster(**keys), ["study.toml"], Path("out.nc"), shards, False)
    return [[line[8:] for line in script.splitlines() if line.startswith("#SBATCH")] for script in written]


def worker_header(kind, **keys):
    job = getattr(dask_jobqueue, f"{kind.upper()}Cluster").job_cls
    extra = {"use_stdin": False, "lsf_units": "mb"} if kind == "lsf" else {}
    options = resources.worker_options(Cluster(kind=kind, **keys))
    return job("tcp://127.0.0.1:1", name="worker", **options, **extra).job_header.splitlines()


@pytest.mark.parametrize(
    ("memory", "mebibytes"), [("4G", 4096), ("4GB", 4096), ("1.5 GiB", 1536), ("500m", 500), ("1T", 2**20)]
)
def test_memory_is_counted_as_slurm_counts_it(memory, mebibytes):
    assert f"--mem={mebibytes}M" in headers(memory=memory)[0]
    assert f"#SBATCH --mem={mebibytes}M" in worker_header("slurm", memory=memory)


def test_memory_for_each_core_takes_the_place_of_ours():
    directives = ["--qos=long --mem-per-cpu=1G"]
    for header in (*headers(directives=directives), worker_header("slurm", directives=directives)):
        assert "--mem=" not in " ".join(header)
        assert directives[0] in " ".join(header)


@pytest.mark.parametrize(
    "keys",
    [{"at_once": 2}, *({"directives": [each]} for each in ("--array=0-3%2", "-a 0-3%2", "-H -a0-3%2"))],
)
def test_an_array_is_throttled_and_the_merge_is_no_array(keys):
    array, merge = headers(**keys)
    assert [line for line in array if "0-3" in line] == ["--array=0-3%2"]
    assert not [line for line in merge if "0-3" in line]
    assert ("-H" in merge) == ("-H" in str(keys))


def test_an_array_that_would_miss_shards_is_refused():
    with pytest.raises(cafetal.InputError, match="must be 0-19"):
        headers(20, directives=["--array=0-3%2"])


@pytest.mark.parametrize(
    ("given", "asked"), [("01:00:00", "1:00"), ("1-00:30:10", "24:31"), ("3:30", "3:30"), ("210", "210")]
)
def test_lsf_is_given_hours_and_minutes(given, asked):
    assert f"#BSUB -W {asked}" in worker_header("lsf", walltime=given)


def test_sge_is_asked_for_cores_and_memory_unless_the_user_does():
    usual = worker_header("sge", cores=4, memory="8GB", walltime="1-00:00:00")
    assert {"#$ -pe smp 4", "#$ -l mem_free=2048M", "#$ -l h_rt=24:00:00"} <= set(usual)
    own = worker_header("sge", cores=4, directives=["-pe threaded 4", "-l h_vmem=4G"])
    assert not [line for line in own if "smp" in line or "mem_free" in line]


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Puts shell scripts on the PATH, in place of a queue's commands."""

    def install(**scripts):
        for name, script in scripts.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / name).chmod(0o755)

    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    return install


def one_node_queue(kind):
    """Commands that run each job at once, here. Its id is that of its process, and `sent` lists them."""
    submit, listing, cancel, script, log, answer = {
        "slurm": ("sbatch", "squeue", "scancel", '"$1"', "worker-$$.log", "Submitted batch job $!"),
        "pbs": ("qsub", "qstat", "qdel", '"$1"', "$$.server.ER", "$!.server"),
        "sge": ("qsub", "qstat", "qdel", '"$1"', "cafetal.e$$", "Your job $! has been submitted"),
        "lsf": ("bsub", "bjobs", "bkill", "-", "worker-$$.err", "Job <$!> is submitted"),
    }[kind]
    return {
        submit: f"""job=$(mktemp -p .); cat {script} >$job
            sh -c 'exec bash $0 >cafetal-logs/{log} 2>&1' $job >/dev/null 2>&1 &
            echo $! >>sent; echo "{answer}" """,
        listing: "for id in $(cat sent); do grep -qs '^State:.[^Z]' /proc/$id/status && echo $id; done; true",
        cancel: "true",  # a worker ends with its scheduler
    }


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_a_job_that_dies_before_it_connects_is_sent_again_and_its_log_is_shown(kind, commands):
    commands(**one_node_queue(kind))
    cluster = {"kind": kind, "prologue": ["echo module: no python here >&2", "exit 1"]}
    with pytest.raises(cafetal.RunError, match=r"(?s)no worker could be started.*no python here") as raised:
        cafetal.run("escenario_1", settings={"cluster": cluster})
    sent = Path("sent").read_text().split()
    assert re.findall(r"Job (\d+) ended", str(raised.value)) == sent[2:] != []


def test_a_replaced_job_does_the_work_on_the_interface_in_dasks_configuration(commands):
    commands(**one_node_queue("slurm"))
    cluster = {"prologue": ["mkdir tried && exit 1"]}
    with dask.config.set({"jobqueue.slurm.interface": "lo"}):
        result = cafetal.run("escenario_1", settings={"cluster": cluster})
    assert_same_values(result, cafetal.run("escenario_1"))
    assert len(Path("sent").read_text().split()) == 2


@pytest.mark.parametrize("stream", [1, 2])
@pytest.mark.parametrize(("kind", "submit"), [("lsf", "bsub"), ("pbs", "qsub")])
def test_a_queues_refusal_gives_its_reason(kind, submit, stream, commands):
    commands(**{submit: f"echo nope: No such queue. Job not submitted. >&{stream}; exit 255"})
    with pytest.raises(
        cafetal.RunError, match=r"refused the jobs\. nope: No such queue\. Job not submitted\.$"
    ):
        cafetal.run("escenario_1", settings={"cluster": {"kind": kind}})


def test_a_failing_squeue_is_not_taken_for_an_empty_queue(tmp_path, commands):
    commands(**dict.fromkeys(("sbatch", "squeue"), "echo Unable to contact slurm controller >&2; exit 1"))
    (tmp_path / "jobs").write_text("12 13")
    with pytest.raises(cafetal.RunError, match="cannot tell whether jobs 12 and 13.*Unable to contact"):
        slurm.require_free(tmp_path)
