"""Job arrays with no scheduler: each shard leaves its batches as files, and a merge joins them."""

import contextlib
import logging
import re
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cafetal.ensembles import notable, provenance
from cafetal.ensembles.batches import BatchResult, Deliver
from cafetal.ensembles.cells import PartialAggregate, with_later_statuses
from cafetal.ensembles.measures import Held
from cafetal.ensembles.plan import Plan, Recipe
from cafetal.ensembles.stores import checkpoint, locks, workspace
from cafetal.errors import InputError
from cafetal.io import netcdf

SUFFIX = "shards"
MAX_SHARDS = 100_000
_LOG = logging.getLogger(__name__)
#: The names in the folder that are plain enough for someone else to have used.
_PLAIN_NAMES = (workspace.MANIFEST, workspace.STUDY, "jobs", "array.sh", "merge.sh")
#: The names of all that is kept there, as a pattern.
_WORK = r"batch-\d+\.npz|\d+-of-\d+\.lock|drawn\.seed|manifest\.json|study\.npz|jobs|array\.sh|merge\.sh"
_SEED_SECONDS = 10


class Stored(NamedTuple):
    """What the folder of shards says of them."""

    recipe: Recipe
    shards: int
    fingerprint: str
    software: str
    is_current: bool  # whether its batches are of the present revision


def batches_of(plan: Plan, index: int, count: int) -> range:
    """Every count-th batch, so that each shard gets a like mix of a grid's cheap and dear members."""
    return range(index, plan.batches, count)


def _path(folder: Path, batch: int) -> Path:
    return folder / f"batch-{batch:07}.npz"


def _load(folder: Path, plan: Plan, batch: int, fingerprint: str, software: str) -> BatchResult | None:
    """None unless the batch is whole, of this study, and from this code."""
    arrays = workspace.load_arrays(_path(folder, batch))
    if not arrays or str(arrays.get("piece.of")) != f"{fingerprint} {batch}":
        return None
    computed_with = str(arrays.get("piece.computed_with", "cafetal 0.1.0"))
    if provenance.code_in(computed_with) != provenance.code_in(software):
        return None
    try:
        members = {name: arrays[name] for name in plan.names("member")}
        cells = {} if plan.tallied else {name: arrays[name] for name in plan.names("cell")}
        tally = PartialAggregate.unpacked(plan.reduction, arrays) if plan.tallied else None
    except KeyError:
        return None
    if "status_count" in cells:
        cells["status_count"] = with_later_statuses(cells["status_count"])
    fits = all(len(each) == plan.members_in([batch]) for each in members.values())
    notable_members = notable.from_text(str(arrays.get("piece.notable", "")))
    return BatchResult(batch, members, cells, tally, computed_with, notable_members) if fits else None


def require_usable(out: Path, force: bool) -> None:
    netcdf.require_usable_name(out)
    workspace.require_writable(out, force)
    workspace.require_ours(out, workspace.beside(out, SUFFIX), _PLAIN_NAMES)


def agreed_seed(out: Path, seed: int) -> int:
    """The seed of the first shard to ask, for a study that has none."""
    folder = workspace.beside(out, SUFFIX)
    if (agreed := workspace.seed_in(folder)) is not None:
        return agreed
    path, deadline = folder / "drawn.seed", time.monotonic() + _SEED_SECONDS
    with workspace.writing(out):
        folder.mkdir(exist_ok=True)
        with contextlib.suppress(FileExistsError), path.open("x") as file:
            file.write(f"{seed}\n")
        while not (match := re.fullmatch(rb"(\d{1,18})\s+", path.read_bytes())):
            time.sleep(0.05)
            if time.monotonic() > deadline:  # the first shard was killed before it could write
                with workspace.whole_file(path) as draft:
                    draft.write(f"{seed}\n".encode())
        return int(match[1])


class Shard:
    def __init__(self, plan: Plan, out: Path, index: int, count: int) -> None:
        self._plan, self._out, self._folder = plan, out, workspace.beside(out, SUFFIX)
        self.batches = batches_of(plan, index, count)
        self.finished = {
            batch
            for batch in self.batches
            if _load(self._folder, plan, batch, plan.fingerprint, provenance.software())
        }
        if unusable := sum(_path(self._folder, each).exists() for each in {*self.batches} - self.finished):
            _LOG.warning(
                "%s: %d of this shard's batches were damaged or foreign, and are run again.", out, unusable
            )

    def add(self, piece: BatchResult) -> None:
        arrays = {**piece.members, **piece.cells, **(piece.tally.packed() if piece.tally else {})}
        origin = {
            "piece.of": f"{self._plan.fingerprint} {piece.batch}",
            "piece.computed_with": piece.computed_with,
            "piece.notable": notable.to_text(piece.notable),
        }
        with workspace.writing(self._out):
            workspace.save_arrays(_path(self._folder, piece.batch), {**origin, **arrays})


def frozen_study(out: Path) -> Path:
    """The study with all that it read, which `cafetal run` and the merge can start from."""
    return workspace.beside(out, SUFFIX) / workspace.STUDY


def freeze(plan: Plan, out: Path, count: int) -> None:
    folder = workspace.beside(out, SUFFIX)
    found, manifest = workspace.read_manifest(folder), checkpoint.manifest(plan)
    if "fingerprint" in found and (other := checkpoint.difference(found, manifest)):
        raise InputError(
            f"{out}: {folder.name} holds shards {other}. Put that back to finish them, or merge them, "
            "or delete that folder, or choose another name."
        )
    manifest["shards"] = count
    with workspace.writing(out):
        folder.mkdir(exist_ok=True)
        if found != manifest or not workspace.load_arrays(frozen_study(out)):
            workspace.save_recipe(frozen_study(out), plan.recipe)
            workspace.write_manifest(folder, manifest)


@contextlib.contextmanager
def sharded(plan: Plan, out: Path, index: int, count: int, force: bool) -> Iterator[Shard]:
    require_usable(out, force)
    lock = workspace.beside(out, SUFFIX) / f"{index}-of-{count}.lock"
    with locks.locked(lock, f"{out}, shard {index}/{count}", force):
        freeze(plan, out, count)
        shard = Shard(plan, out, index, count)
        workspace.require_room(
            out, plan.layout.nbytes // plan.batches * (len(shard.batches) - len(shard.finished))
        )
        yield shard


def room_needed(plan: Plan, out: Path) -> int:
    """The bytes that the shards and their merge have yet to take."""
    written = sum(path.stat().st_size for path in workspace.beside(out, SUFFIX).glob("batch-*.npz"))
    merged = sum(path.stat().st_size for path in workspace.beside(out, checkpoint.SUFFIX).glob("result.nc"))
    return sum(max(0, plan.layout.nbytes - taken) for taken in (written, merged))


def stored(out: Path) -> Stored:
    folder = workspace.beside(out, SUFFIX)
    recipe, manifest = workspace.load_recipe(frozen_study(out)), workspace.read_manifest(folder)
    if not folder.is_dir():
        done = (
            "It is already merged."
            if out.exists()
            else f"Make them with: cafetal run STUDY -o {out} --shard I/N"
        )
        raise InputError(f"{out}: there are no shards in {folder}. {done}")
    software = checkpoint.software_in(manifest)
    match manifest:
        case {"format": int(version)} if version > netcdf.FORMAT_VERSION:
            raise InputError(f"{out}: these shards are from {software}. Upgrade to merge them.")
        case {"format": int(), "shards": int(count), "fingerprint": str(fingerprint)} if (
            recipe and 0 < count <= MAX_SHARDS
        ):
            return Stored(
                recipe, count, fingerprint, software, manifest.get("revision") == checkpoint.REVISION
            )
    raise InputError(f"{out}: the study in {folder} is missing or damaged. Run any one shard again.")


def caution_on_age(plan: Plan, out: Path, kept: Stored) -> str:
    """What must be said of an earlier release's shards, if anything. Those of no use are refused."""
    if kept.is_current:
        return ""
    if plan.study.analysis == "sensitivity" and plan.population.random:
        raise InputError(
            f"{out}: these shards are from {kept.software}, which booked a random model's chance to its "
            f"parameters. Delete {workspace.beside(out, SUFFIX).name}, and run them again."
        )
    statistics, keeps_values = plan.reduction.statistics, plan.tallied and plan.reduction.kind is Held
    times = [name for name in statistics.names if statistics.may_never(name)] if statistics else []
    if not times or keeps_values:
        return ""
    return (
        f"The quantiles of {', '.join(times)} leave out any time that never came, and may be too early: "
        "the shards are from an earlier release. Run the result again to count such times as the latest."
    )


def require_all(plan: Plan, out: Path, count: int) -> None:
    folder = workspace.beside(out, SUFFIX)
    present = {path.name for path in folder.iterdir()}
    lacking = [batch for batch in range(plan.batches) if _path(folder, batch).name not in present]
    _refuse(out, count, lacking, "missing or unfinished")


def _refuse(out: Path, count: int, batches: Sequence[int], fault: str) -> None:
    shards = np.unique(np.array(batches, int) % count)
    if shards.size:
        runs = np.split(shards, np.flatnonzero(np.diff(shards) > 1) + 1)
        listed = ",".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else ",".join(map(str, run)) for run in runs)
        raise InputError(
            f"{out}: {fault}, of {count} shards: {listed}. Run each again, "
            f"as with --shard {shards[0]}/{count}, "
            "and then merge. Their finished batches are kept."
        )


def read_pieces(out: Path, kept: Stored, plan: Plan, batches: Sequence[int], deliver: Deliver) -> None:
    """An executor that takes its pieces from the shards."""
    damaged = []
    for batch in batches:
        piece = _load(workspace.beside(out, SUFFIX), plan, batch, kept.fingerprint, kept.software)
        if piece:
            deliver(piece)
        else:
            damaged.append(batch)
    _refuse(out, kept.shards, damaged, "damaged, or from another study or version")


def remove(out: Path) -> None:
    folder = workspace.beside(out, SUFFIX)
    is_drawn = (folder / "seed").is_symlink()  # as the first release kept a drawn seed
    workspace.clear_away(folder, f"{_WORK}|seed" if is_drawn else _WORK)
