"""Get a Dask client: for a running scheduler, or for local processes."""

import contextlib
import logging
import multiprocessing.resource_tracker
import signal
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from cafetal.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"
#: Dask's default makes malloc hand back every freed array, so each batch would fault its pages in afresh.
_KEEP_FREED_MEMORY = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
_CONNECT_SECONDS = 30


@contextlib.contextmanager
def connected(scheduler: str, patience: float) -> Iterator["Client"]:
    """`scheduler` is an address, or the path of a scheduler file."""
    from distributed import Client

    is_address = "://" in scheduler or (
        scheduler.rpartition(":")[2].isdigit() and not Path(scheduler).exists()
    )
    if not is_address and not Path(scheduler).is_file():
        raise InputError(f"--scheduler: {scheduler} is no file, and no address such as tcp://host:8786.")
    where = {"address" if is_address else "scheduler_file": scheduler}
    try:
        client = Client(**where, timeout=min(patience, _CONNECT_SECONDS), set_as_default=False)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise RunError(
            f"no Dask scheduler answers at {scheduler} ({error}). Check that it is running."
        ) from None
    with _quiet_about_loss(client), client:
        yield client


@contextlib.contextmanager
def _quiet_about_loss(client: "Client") -> Iterator[None]:
    """Dask logs tracebacks when it loses the scheduler, which the run reports in a line."""
    from distributed.comm import CommClosedError

    def is_news(record: logging.LogRecord) -> bool:
        # A message that is under way fails before the client learns why.
        is_cut_off = record.exc_info and isinstance(record.exc_info[1], CommClosedError)
        return client.status == "running" and not is_cut_off

    with contextlib.ExitStack() as stack:
        for log in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            log.addFilter(is_news)
            stack.callback(log.removeFilter, is_news)
        yield


@contextlib.contextmanager
def local_processes(workers: int) -> Iterator["Client"]:
    import dask
    from distributed import Client, LocalCluster
    from distributed.system import MEMORY_LIMIT

    options = {
        "host": LOOPBACK,
        "worker_dashboard_address": f"{LOOPBACK}:0",
        "silence_logs": logging.CRITICAL,
    }
    with dask.config.set(_KEEP_FREED_MEMORY), contextlib.ExitStack() as stack:
        with _deaf_to_ctrl_c():
            cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                memory_limit=MEMORY_LIMIT // max(1, workers),
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                **options,
            )
            stack.enter_context(cluster)
        cluster.scale(workers)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        if workers:
            with contextlib.suppress(TimeoutError):  # the run says so if none ever comes
                client.wait_for_workers(workers, timeout=_CONNECT_SECONDS)
        yield client


@contextlib.contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Threads started in the block never get Ctrl-C, nor do the processes that they go on to start.

    A terminal sends it to the workers too, and each would print a traceback.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # started later, it would undo this
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)
