"""Real workers, as processes on loopback."""

import contextlib
import json
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time

import distributed
import psutil
import pytest

import cafetal
from cafetal.api import runs
from cafetal.api.planning import make_plan
from cafetal.api.sources import find_study
from cafetal.ensembles.executors import clusters
from tests.helpers import COMMAND, SIR_DRAWS, assert_same_values, command


@pytest.fixture(scope="module")
def client():
    with clusters.local_processes(2) as client:
        yield client


def test_workers_give_the_same_values(client, study, expected):
    assert_same_values(cafetal.run(study, client=client), expected)


@pytest.mark.parametrize("kind", ["delay"])
def test_by_address_by_scheduler_file_and_by_local_processes(client, study, expected, tmp_path):
    (tmp_path / "scheduler.json").write_text(
        json.dumps({"type": "Scheduler", "address": client.scheduler.address})
    )
    for where in (
        f"--scheduler={client.scheduler.address}",
        f"--scheduler={tmp_path}/scheduler.json",
        "--processes",
    ):
        done = command("run", study, "-o", tmp_path / "out.nc", "--force", where)
        assert done.returncode == 0, done.stderr
        assert_same_values(tmp_path / "out.nc", expected)


def test_our_servers_listen_on_loopback_only(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    listening = {
        each.laddr.ip
        for process in processes
        for each in process.net_connections()
        if each.status == "LISTEN"
    }
    assert listening == {"127.0.0.1"}


@pytest.mark.parametrize("kind", ["ode"])
def test_a_worker_killed_in_mid_run_loses_nothing(client, study, expected, tmp_path):
    victims, seen = list(client.run(os.getpid).values()), []

    def advance(members):
        seen.append(members)
        if len(seen) in (3, 20):
            os.kill(victims.pop(), signal.SIGKILL)

    plan = make_plan(find_study(study))
    runs.to_file(
        plan,
        tmp_path / "out.nc",
        runs.Place(client=client),
        False,
        lambda *_: contextlib.nullcontext(advance),
    )
    assert not victims
    assert_same_values(tmp_path / "out.nc", expected)
    client.wait_for_workers(2)


def test_a_billion_members_start_at_once_with_few_tasks(client):
    plan, held = make_plan(find_study("sir_million", {"members": 10**9})), []

    def deliver(piece):
        held.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        if len(held) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), runs.Place(client=client).executor(None) as execute:
        execute(plan, range(plan.batches), deliver)
    assert plan.batches > 1000
    assert max(held) < 20


def test_another_version_is_refused(client):
    def pretend(version):
        from cafetal.ensembles import provenance

        provenance.__version__ = version
        provenance.code.cache_clear()

    client.run(pretend, "0.0.1")
    try:
        with pytest.raises(cafetal.InputError, match=r"has cafetal 0.0.1 \(\w+\), but this run needs"):
            cafetal.run("escenario_1", client=client)
    finally:
        client.run(pretend, cafetal.__version__)


@contextlib.contextmanager
def dask_process(role, folder, *arguments, before=""):
    """A scheduler or a worker on loopback, which first runs the Python in `before`."""
    script = f"{before}\nfrom distributed.cli.dask_{role} import main\nmain()"
    common = ["--no-dashboard", "--dashboard-address=127.0.0.1:0", "--scheduler-file", folder / "scheduler"]
    process = subprocess.Popen(
        [sys.executable, "-c", script, *arguments, *common], stderr=subprocess.DEVNULL, cwd=folder
    )
    try:
        while not (folder / "scheduler").exists() and process.poll() is None:
            time.sleep(0.05)
        yield process
    finally:
        process.kill()
        process.wait()


#: Another Python dies of bytecode from this one. So does a process that starts with this.
DIES_OF_BYTECODE = """
import os, cloudpickle.cloudpickle as pickling
pickling._make_function = lambda *_: os._exit(139)
"""


@pytest.mark.parametrize(
    ("before", "message"),
    [
        (
            "import platform; platform._sys_version_cache.clear(); real = platform._sys_version()\n"
            "platform._sys_version = lambda *_: (real[0], '3.99.1', *real[2:])",
            rf"the scheduler has Python 3.99, but this run needs Python 3.{sys.version_info.minor}\.",
        ),
        ("import sys; sys.modules['cafetal'] = None", "the scheduler has no cafetal"),
    ],
)
def test_a_scheduler_with_other_software_is_refused_and_lives_on(before, message, tmp_path):
    with (
        dask_process("scheduler", tmp_path, "--host=127.0.0.1", "--port=0", before=DIES_OF_BYTECODE + before),
        clusters.connected(str(tmp_path / "scheduler"), 30) as other,
    ):
        with pytest.raises(cafetal.InputError, match=message):
            cafetal.run("escenario_1", client=other)
        assert other.nthreads() == {}


def test_a_worker_that_cannot_be_reached_is_named(tmp_path):
    with socket.socket() as deaf, clusters.local_processes(0) as empty:
        deaf.bind(("127.0.0.1", 0))  # and never listens
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        (tmp_path / "scheduler").write_text(json.dumps({"address": empty.scheduler.address}))
        addresses = ["--listen-address=tcp://127.0.0.1:0", f"--contact-address={address}"]
        with dask_process("worker", tmp_path, "--nthreads=1", "--no-nanny", *addresses):
            while not empty.nthreads():
                time.sleep(0.05)
            plan, place = make_plan(find_study("escenario_1")), runs.Place(client=empty, wait=1)
            with pytest.raises(
                cafetal.RunError, match=f"could not reach worker {address} in 1 s.*connect back"
            ):
                runs.to_file(plan, tmp_path / "out.nc", place, False)


def test_no_worker_in_time(tmp_path):
    with clusters.local_processes(0) as empty:
        done = command("run", "escenario_1", "--scheduler", empty.scheduler.address, "--wait=2", cwd=tmp_path)
    assert (done.returncode, "no worker arrived in 2 s" in done.stderr, "logs" in done.stderr) == (
        1,
        True,
        True,
    )


@contextlib.contextmanager
def slow_link(address, bytes_a_second):
    """A proxy on loopback. Gives its address, and a list of the sizes of all that it passed on."""
    server, passed = socket.create_server(("127.0.0.1", 0)), []

    def pump(source, target):
        with contextlib.suppress(OSError), source:
            while chunk := source.recv(2**16):
                passed.append(len(chunk))
                time.sleep(len(chunk) / bytes_a_second)
                target.sendall(chunk)
            target.shutdown(socket.SHUT_WR)

    def serve():
        with contextlib.suppress(OSError):
            while True:
                near = server.accept()[0]
                far = socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    threading.Thread(target=serve, daemon=True).start()
    with server:
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}", passed
        server.shutdown(socket.SHUT_RDWR)


def test_a_piece_that_takes_seconds_to_arrive_is_sent_once(client):
    study = {"model": "sir", "members": 7000, "batch_size": 7000, "seed": 1, "parameters": SIR_DRAWS}
    study["output"] = {"trajectories": ["S", "I", "R"]}
    expected = cafetal.run(study)
    with (
        slow_link(client.scheduler.address, 100e6 / 8) as (address, passed),
        distributed.Client(address, set_as_default=False) as far,
    ):
        assert_same_values(cafetal.run(study, client=far), expected)
    assert 25e6 < expected.nbytes < sum(passed) < 1.2 * expected.nbytes


def test_a_message_that_is_under_way_when_the_link_breaks_logs_no_traceback(client, caplog):
    log = logging.getLogger("distributed")
    log.addHandler(caplog.handler)
    try:
        with (
            caplog.at_level(logging.INFO, "distributed.batched"),
            clusters.connected(client.scheduler.address, 10) as second,
        ):
            link = second.scheduler_comm

            async def send_and_break():
                link.send({"op": "heartbeat-client"})
                link.comm.abort()
                await link.stopped.wait()

            second.sync(send_and_break, callback_timeout=30)
    finally:
        log.removeHandler(caplog.handler)
    assert "Traceback" not in caplog.text


@pytest.mark.slow
def test_a_killed_scheduler_is_one_line_and_loses_nothing(tmp_path):
    study = ["run", "sir_million", "--set=members=3e5", "--set=batch_size=256", "-o", tmp_path / "out.nc"]
    journal, where = tmp_path / "out.nc.partial" / "journal", ["--scheduler", tmp_path / "scheduler"]
    with (
        dask_process("scheduler", tmp_path, "--host=127.0.0.1", "--port=0") as scheduler,
        dask_process("worker", tmp_path, "--host=127.0.0.1", "--nthreads=1", "--no-nanny"),
    ):
        run = subprocess.Popen([*COMMAND, *study, *where, "--wait=15"], stderr=subprocess.PIPE, text=True)
        try:
            while not (journal.exists() and "batch" in journal.read_text()) and run.poll() is None:
                time.sleep(0.01)
            scheduler.kill()
            said = run.communicate(timeout=200)[1]
        finally:
            run.kill()
            run.wait()
    assert (run.returncode, "Traceback" in said) == (1, False), said
    assert "scheduler has gone" in said.splitlines()[-1]
    assert "Resuming" in command(*study).stderr
