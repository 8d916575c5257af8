"""Run a study: into memory, into a file, or as one shard of a job array."""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from cafetal.api.cautions import cautions
from cafetal.api.planning import make_plan, rebuild, with_best_plan
from cafetal.api.progress import Progress, say
from cafetal.api.sources import Source, StudyLike, files_named, find_study, from_recipe
from cafetal.ensembles.batches import BatchResult, Executor
from cafetal.ensembles.executors import clusters, queues, remote, threads
from cafetal.ensembles.plan import Plan, size_text
from cafetal.ensembles.stores import checkpoint, memory, searches, shards, workspace
from cafetal.ensembles.stores.assembly import Assembly
from cafetal.errors import InputError, ResultWarning
from cafetal.io import netcdf
from cafetal.studies.study import Cluster

if TYPE_CHECKING:
    import distributed
    import xarray


class Watcher(Protocol):
    def __call__(self, total: int, already: int) -> contextlib.AbstractContextManager[Callable[[int], None]]:
        """Told how many members there are and how many were done before; gives what to tell of more."""


@contextlib.contextmanager
def _unwatched(total: int, already: int) -> Iterator[Callable[[int], None]]:
    yield lambda members: None


@dataclass(frozen=True)
class Place:
    """Where batches run. With nothing set: in the study's [cluster] if it has one, or else on threads."""

    workers: int | None = None
    processes: bool = False
    scheduler: str | None = None
    client: "distributed.Client | None" = None
    wait: float | None = None

    def __post_init__(self) -> None:
        workers = self.workers
        if workers is not None and (
            isinstance(workers, bool) or workers not in range(1, threads.MAX_WORKERS + 1)
        ):
            raise InputError(
                f"workers: give a whole number from 1 to {threads.MAX_WORKERS}, not {workers!r}."
            )
        if (self.scheduler or self.client is not None) and (workers or self.processes):
            raise InputError("workers: a scheduler brings its own workers. Give one or the other.")
        if self.wait is not None and not self.wait > 0:
            raise InputError(f"--wait: give a number of seconds above 0, not {self.wait}.")

    @property
    def local_workers(self) -> int:
        return int(self.workers or threads.default_workers())

    @contextlib.contextmanager
    def executor(self, cluster: Cluster | None) -> Iterator[Executor]:
        workers, wait = (
            self.local_workers,
            self.wait or (cluster or Cluster()).wait,
        )
        with contextlib.ExitStack() as stack:
            if self.client is not None:
                pool = remote.WorkerPool(self.client)
            elif self.scheduler:
                pool = remote.WorkerPool(stack.enter_context(clusters.connected(self.scheduler, wait)))
            elif self.processes:
                pool = remote.WorkerPool(stack.enter_context(clusters.local_processes(workers)))
            elif cluster and not self.workers:
                pool = stack.enter_context(queues.queued(cluster))
            else:
                yield functools.partial(threads.run_on_threads, workers)
                return
            yield functools.partial(remote.run_on_client, pool, rebuild, wait)


def run(
    study: StudyLike,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: "distributed.Client | None" = None,
    *,
    force: bool = False,
    settings: Mapping[str, object] | None = None,
    progress: bool = False,
) -> "xarray.Dataset":
    """Run every member of a study.

    Args:
        study: A study file, a shipped study's name, a dict, a `Study`, or a result to run again.
        out: A NetCDF file that the result streams to. An interrupted run resumes from it. Without it,
            the result is held in memory.
        workers: How many threads compute. By default, one for each core that is allowed.
        client: A Dask client, whose workers compute in place of the threads.
        force: Whether to replace `out` if it exists.
        settings: Dotted keys that override the study's, as in {"parameters.alpha": 0.3}.
        progress: Whether to show how far the run has come: a bar on a terminal or in a notebook.

    Returns:
        The result. With `out`, its values are read from the file when they are needed.

    Raises:
        InputError: If the input is wrong. Nothing has been computed.
        RunError: If the run cannot finish, as on a full disk. With `out`, finished batches are kept.

    Example:
        >>> import cafetal
        >>> result = cafetal.run({"model": "sir", "parameters": {"alpha": [0.1, 0.2, 0.3]}})
        >>> result["I_max"].shape
        (3,)
    """
    place, source = Place(workers, client=client), find_study(study, settings)
    watcher: Watcher = Progress() if progress else _unwatched
    if out is None:
        result = _in_memory(make_plan(source), place, watcher)
    else:
        netcdf.require_usable_name(Path(out).absolute())
        to_file(plan_for(source, Path(out)), Path(out), place, force, watcher)
        result = netcdf.open_dataset(Path(out))
    for caution in cautions(result):
        warnings.warn(caution, ResultWarning, stacklevel=2)
    return result


def plan_for(source: Source, out: Path) -> Plan:
    """A study with no seed goes on with the one that its unfinished run drew."""
    workspace.require_distinct(out, [source.name, *files_named(source.study)])
    if source.study.seed is None:
        suffix = searches.SUFFIX if source.study.analysis == "optimise" else checkpoint.SUFFIX
        seed = workspace.seed_in(workspace.beside(out, suffix))
        source = source._replace(study=source.study.but(seed=seed))
    return make_plan(source)


def plan_for_shards(source: Source, out: Path, force: bool) -> Plan:
    """The shards of a study with no seed agree on one."""
    if source.study.analysis == "optimise":
        raise InputError("analysis: an optimisation searches on one machine. Run it without shards.")
    workspace.require_distinct(out, [source.name, *files_named(source.study)])
    plan = make_plan(source)
    shards.require_usable(out, force)
    if source.study.seed is not None:
        return plan
    return make_plan(
        Source(plan.study.but(seed=shards.agreed_seed(out, plan.study.seed or 0)), source.name, plan.data)
    )


def _searched(plan: Plan, place: Place, watcher: Watcher, answers: searches.Answers | None = None) -> Plan:
    """An optimisation's members are those of its best plan, which must first be found."""
    if plan.study.analysis != "optimise":
        return plan
    tell = (lambda text: None) if watcher is _unwatched else say
    return with_best_plan(plan, place.local_workers, tell, answers)


def _in_memory(plan: Plan, place: Place, watcher: Watcher) -> "xarray.Dataset":
    needed, free = plan.layout.nbytes, memory.available()
    if needed > 0.8 * free:
        raise InputError(
            f"out: the result needs {size_text(needed)} of memory, and {size_text(free)} is free. "
            "Give `out` a file."
        )
    plan = _searched(plan, place, watcher)
    arrays = netcdf.in_memory(plan.layout)
    assembly = Assembly(plan, arrays)
    _fill(plan, range(plan.batches), set(), assembly.add, place.executor(plan.study.cluster), watcher)
    found = plan.analysis.finish(arrays, assembly.notable)
    return netcdf.as_dataset(plan.layout, arrays).assign_attrs(found, computed_with=assembly.computed_with)


def to_file(plan: Plan, out: Path, place: Place, force: bool, watcher: Watcher = _unwatched) -> None:
    workspace.require_writable(out, force)
    with contextlib.ExitStack() as stack:
        if plan.study.analysis == "optimise":
            plan = _searched(plan, place, watcher, stack.enter_context(searches.remembered(plan, out, force)))
        result = stack.enter_context(checkpoint.checkpointed(plan, out, force))
        _fill(
            plan,
            range(plan.batches),
            result.finished,
            result.add,
            place.executor(plan.study.cluster),
            watcher,
        )


def to_shard(
    plan: Plan, out: Path, index: int, count: int, place: Place, force: bool, watcher: Watcher = _unwatched
) -> None:
    with shards.sharded(plan, out, index, count, force) as shard:
        _fill(plan, shard.batches, shard.finished, shard.add, place.executor(None), watcher)


def merge(out: Path, force: bool, watcher: Watcher = _unwatched) -> None:
    kept = shards.stored(out)
    plan = make_plan(from_recipe(kept.recipe, str(out)))
    if caution := shards.caution_on_age(plan, out, kept):
        plan.layout.attrs["shards_caution"] = caution  # and not in the data, which a new run would keep
    shards.require_all(plan, out, kept.shards)
    executor = contextlib.nullcontext(functools.partial(shards.read_pieces, out, kept))
    with checkpoint.checkpointed(plan, out, force, kept.software) as result:
        _fill(plan, range(plan.batches), result.finished, result.add, executor, watcher)
    shards.remove(out)


def _fill(
    plan: Plan,
    batches: range,
    finished: set[int],
    keep: Callable[[BatchResult], object],
    executor: contextlib.AbstractContextManager[Executor],
    watcher: Watcher,
) -> None:
    waiting = [batch for batch in batches if batch not in finished]
    with watcher(plan.members_in(batches), plan.members_in(finished)) as advance:

        def deliver(piece: BatchResult) -> None:
            keep(piece)
            advance(plan.members_in([piece.batch]))

        if waiting:
            with executor as execute:
                execute(plan, waiting, deliver)
