"""Run batches on dask.distributed. Workers get the study itself, and need no shared disk."""

import contextlib
import queue
import threading
import time
import uuid
from collections.abc import Callable, Generator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from cafetal.ensembles import provenance
from cafetal.ensembles.batches import BatchResult, Deliver, compute
from cafetal.ensembles.executors.peers import Peers, require_same
from cafetal.ensembles.plan import Plan, Recipe
from cafetal.errors import InputError, RunError
from cafetal.studies.stored import from_stored, to_stored

if TYPE_CHECKING:
    from distributed import Client, Future

_NOTICE_SECONDS = 2.0
_TASKS_PER_THREAD = 3
_POLL_SECONDS = 1.0
_PLANS: dict[str, Plan] = {}


class WorkerPool(NamedTuple):
    """A client, and what is known of where its workers come from."""

    client: "Client"
    #: What to tell the user if no worker comes.
    advice: str = (
        "Check that workers are started, and see their logs: Dask prints them to their standard error."
    )
    #: Called now and then, to replace workers that failed to start. Raises RunError if none can come.
    supervise: Callable[[], None] = lambda: None


class _Parcel:
    """What a worker is sent. Dask would search a dict or a dataclass for task keys."""

    def __init__(self, plan: Plan) -> None:
        self.code, self.fingerprint = provenance.code(), plan.fingerprint
        self.study, self.data = plan.recipe.study, to_stored(plan.data)
        self.record = plan.data.large_record
        if self.record is not None:  # a plan that a worker kept may look for the record somewhere else
            self.fingerprint += uuid.uuid4().hex

    def __call__(self) -> "_Parcel":
        return self


def _task(rebuild: Callable[[Recipe], Plan], parcel: _Parcel, batch: int) -> BatchResult:
    """Runs on a worker. One that joins late may get a task before it has been checked."""
    require_same("a worker", provenance.code(), parcel.code)
    plan = _PLANS.get(parcel.fingerprint)
    if plan is None:
        plan = rebuild(Recipe(parcel.study, from_stored(parcel.data).with_large_record(parcel.record)))
        _PLANS.clear()
        _PLANS[parcel.fingerprint] = plan
    return compute(plan, batch)


class _Fetcher:
    """Brings finished pieces home on a thread of its own, for as long as the link takes.

    If a piece dies with its worker, Dask makes it again. Meanwhile the caller can watch the cluster.
    """

    def __init__(self) -> None:
        self._finished: queue.SimpleQueue[Future | None] = queue.SimpleQueue()
        self._fetched: queue.SimpleQueue[tuple[Future, BatchResult | BaseException]] = queue.SimpleQueue()
        threading.Thread(target=self._fetch, name="fetcher", daemon=True).start()

    def watch(self, future: "Future") -> None:
        future.add_done_callback(self._finished.put)

    def _fetch(self) -> None:
        while (future := self._finished.get()) is not None:
            try:
                self._fetched.put((future, future.result()))
            except BaseException as error:
                self._fetched.put((future, error))
                return

    def next(self) -> "tuple[Future, BatchResult] | None":
        """None if nothing arrives for a moment."""
        try:
            future, outcome = self._fetched.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None
        if isinstance(outcome, BaseException):
            raise outcome
        return future, outcome

    def close(self) -> None:
        self._finished.put(None)


def run_on_client(
    pool: WorkerPool,
    rebuild: Callable[[Recipe], Plan],
    patience: float,
    plan: Plan,
    batches: Sequence[int],
    deliver: Deliver,
) -> None:
    """Give up after `patience` seconds without a worker, or with one that cannot be reached."""
    import distributed

    try:
        with contextlib.closing(_pieces(pool, rebuild, patience, plan, batches)) as pieces:
            for piece in pieces:
                deliver(piece)
    except (InputError, RunError):
        raise
    except Exception as error:
        if _has_lost_scheduler(pool.client):  # which Dask reports in many ways
            raise RunError(
                "the Dask scheduler has gone. Start it again, then run the same command to go on."
            ) from error
        if isinstance(error, distributed.KilledWorker | distributed.CancelledError | OSError):
            raise RunError(f"the cluster failed: {error} Run the same command again to go on.") from error
        raise


def _has_lost_scheduler(client: "Client") -> bool:
    """A request can fail a moment before the client learns why."""
    deadline = time.monotonic() + _NOTICE_SECONDS
    while client.status == "running" and time.monotonic() < deadline:
        time.sleep(0.02)
    return bool(client.status != "running")


def _pieces(
    pool: WorkerPool,
    rebuild: Callable[[Recipe], Plan],
    patience: float,
    plan: Plan,
    batches: Sequence[int],
) -> Generator[BatchResult, None, None]:
    """Keep a few tasks a thread in flight, so that the scheduler stays small however large the study."""
    client, run = pool.client, uuid.uuid4().hex
    peers, parcel = Peers(client, patience), None
    waiting, fetcher = list(reversed(batches)), _Fetcher()
    flying: set[Future] = set()
    threads, counted, manned = 0, -_POLL_SECONDS, time.monotonic()
    try:
        while waiting or flying:
            now = time.monotonic()
            if now - counted >= _POLL_SECONDS or not threads:
                pool.supervise()
                threads, counted = peers.threads(_POLL_SECONDS), now
                manned = now if peers.workers else manned
                if now - manned > patience:
                    raise RunError(
                        f"no worker arrived in {patience:g} s. {pool.advice} Finished batches are kept."
                    )
            if threads and parcel is None:
                # A task, unlike scattered data, is made again if every worker that had it dies.
                parcel = client.submit(_Parcel(plan), key=f"cafetal-study-{run}")
            while waiting and len(flying) < _TASKS_PER_THREAD * threads:
                batch = waiting.pop()
                future = client.submit(
                    _task, rebuild, parcel, batch, key=f"batch-{run}-{batch}", priority=-batch
                )
                flying.add(future)
                fetcher.watch(future)
            if arrived := fetcher.next():
                future, piece = arrived
                flying.remove(future)
                future.release()
                yield piece
    finally:
        peers.close()
        fetcher.close()
        for future in flying if parcel is None else (parcel, *flying):
            future.release()
