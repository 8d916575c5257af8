"""Write a result so that any interruption can be resumed from.

Batches go straight to their place in `OUT.partial/result.nc`, and their checksums to a journal. On
resuming, a batch counts as finished only if the file still matches its checksum, so nothing needs to
reach the disk in any order. The file takes its real name when it is whole.
"""

import collections
import contextlib
import dataclasses
import errno
import json
import logging
import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cafetal.ensembles import notable, provenance
from cafetal.ensembles.batches import BatchResult, checksum
from cafetal.ensembles.cells import PartialAggregate
from cafetal.ensembles.plan import Plan
from cafetal.ensembles.stores import locks, workspace
from cafetal.ensembles.stores.assembly import Assembly
from cafetal.errors import InputError, RunError
from cafetal.io import checksums, netcdf
from cafetal.io.layout import Scope
from cafetal.io.netcdf_lock import LOCK
from cafetal.studies.data import Values
from cafetal.version import __version__

SUFFIX = "partial"
_LOG = logging.getLogger(__name__)
#: The names of all that is kept in the folder but its lock, as a pattern.
_WORK = r"result\.nc|journal|header\.npz|manifest\.json|envelope-\d+\.npz"
#: Work under way is saved as often as this share of the time allows.
SAVING_SHARE = 0.03
#: Of what batches hold. In 1, a random model's Sobol runs were not paired, and quantiles left out infinities.
REVISION = 2


def manifest(plan: Plan, software: str | None = None) -> dict[str, object]:
    """What work must agree on to be joined. `software` computes the batches, if this process does not."""
    return {
        "format": netcdf.FORMAT_VERSION,
        "revision": REVISION,
        "version": __version__,
        "software": software or provenance.software(),
        "fingerprint": plan.fingerprint,
        "seed": plan.study.seed,
    }


def software_in(found: dict[str, object]) -> str:
    """The first release's manifests give only its version."""
    return str(found.get("software") or f"cafetal {found.get('version', 'of an unknown version')}")


def difference(found: dict[str, object], wanted: dict[str, object]) -> str | None:
    """In words, why the work of one manifest cannot be joined to that of another."""
    if software_in(found) != software_in(wanted):
        return f"from {software_in(found)}, but this is {software_in(wanted)}"
    if any(found.get(key) != wanted[key] for key in ("fingerprint", "seed")):
        return "from a different study, model or input file"
    return None


def unfinished(out: Path, folder: Path, other: str) -> InputError:
    return InputError(
        f"{out}: {folder.name} holds unfinished work {other}. Put that back to finish it, or choose another "
        "name, or discard it with --force."
    )


@contextlib.contextmanager
def checkpointed(plan: Plan, out: Path, force: bool, software: str | None = None) -> Iterator["Checkpoint"]:
    """Add pieces inside the block. If it ends well the result is published; if not, it can be resumed."""
    netcdf.require_usable_name(out)
    workspace.require_writable(out, force)
    folder = workspace.beside(out, SUFFIX)
    _require_ours(out, folder)
    with locks.locked(folder / "lock", str(out), force):
        try:
            workspace.require_writable(out, force)  # another run may have finished meanwhile
            with workspace.writing(out), LOCK:
                checkpoint = Checkpoint(plan, out, manifest(plan, software), force)
            try:
                yield checkpoint
                with workspace.writing(out):
                    checkpoint.publish()
            except BaseException:
                checkpoint.suspend()
                raise
        finally:
            with contextlib.suppress(OSError):
                if "result.nc" not in os.listdir(folder):  # noqa: PTH208 (unlike exists, it never guesses)
                    workspace.clear_away(folder, f"{_WORK}|lock")


def _require_ours(out: Path, folder: Path) -> None:
    names = ["result.nc", "journal", workspace.HEADER, workspace.MANIFEST]
    with contextlib.suppress(OSError):
        if len((folder / "lock").read_bytes().split()) not in (0, 3):  # ours is empty, or names a process
            names.append("lock")
    workspace.require_ours(out, folder, names)


def _claim(descriptor: int, size: int) -> None:
    try:
        os.posix_fallocate(descriptor, 0, size)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # some file systems cannot
            raise


class Checkpoint:
    def __init__(self, plan: Plan, out: Path, wanted: dict[str, object], force: bool) -> None:
        self._plan, self._out = plan, out
        self._folder = workspace.beside(out, SUFFIX)
        self._path, self._journal_path = self._folder / "result.nc", self._folder / "journal"
        header = self._header_to_resume(wanted, force)
        self._open(header or self._start(wanted))
        #: Checksums of what this process writes. After a resume they lack the rest, and are not kept.
        self._sums = None if header else collections.Counter[str]()
        self._journal = self._journal_path.open("a", encoding="ascii", buffering=1)
        self._journal.write("\n")  # ends a line that a kill may have cut short
        self._next_saving, self._sound = 0.0, True

    def _header_to_resume(self, wanted: dict[str, object], force: bool) -> Values | None:
        """None if the run must start afresh. Finished work is never discarded without a word."""
        if not self._entries():
            return None
        found, name = workspace.read_manifest(self._folder), self._folder.name
        header = workspace.load_arrays(self._folder / workspace.HEADER)
        if "fingerprint" not in found:
            reason = "has a damaged manifest, so its study is unknown"
        elif other := difference(found, wanted):
            reason = f"holds unfinished work {other}"
            if not force:
                raise unfinished(self._out, self._folder, other)
        elif not header or not self._path.exists():
            reason = "has lost its result.nc, or the copy of that file's header"
        else:
            return header
        _LOG.warning("Starting %s afresh: %s %s.", self._out, name, reason)
        return None

    def _start(self, wanted: dict[str, object]) -> Values:
        layout = self._plan.layout
        self._journal_path.unlink(missing_ok=True)
        workspace.remove_ours(self._folder, _WORK)
        workspace.require_room(self._out, layout.nbytes)
        workspace.write_manifest(self._folder, wanted)
        length = netcdf.create(self._path, layout)
        header = {
            "bytes": np.fromfile(self._path, np.uint8, length),
            "size": np.array(self._path.stat().st_size),
            # The file is laid out for these. Those of a resumed run may tell of files with other names.
            **{f"input.{key}": values for key, values in layout.inputs.items()},
        }
        workspace.save_arrays(self._folder / workspace.HEADER, header)
        return header

    def _open(self, header: Values) -> None:
        with self._path.open("r+b") as file:
            # Damage to the header may go unseen, or crash the HDF5 library. So put it back.
            file.write(header["bytes"].data)
            file.truncate(int(header["size"]))
            if hasattr(os, "posix_fallocate"):  # claim the space, so that a full disk cannot break a write
                _claim(file.fileno(), int(header["size"]))
        try:
            self._file = netcdf.open_raw(self._path, "r+")
        except OSError as error:
            raise InputError(
                f"{self._out}: {self._path} cannot be opened to go on with it ({error.strerror}). Close it "
                "in xarray or any other program, then run the same command again. Nothing was discarded: "
                f"to start afresh, delete {self._folder.name}."
            ) from None
        try:
            inputs = {key.removeprefix("input."): header[key] for key in header if key.startswith("input.")}
            netcdf.write_fixed(self._file, dataclasses.replace(self._plan.layout, inputs=inputs))
            self._assembly = Assembly(self._plan, self._file.variables)
            self._assembly.machines.update(self._machines())
            for line in (line for line in self._lines() if line.startswith("{")):
                self._assembly.notable = notable.merged(self._assembly.notable, notable.from_text(line))
            #: The batches that need not be computed again.
            self.finished = self._verified()
        except BaseException:
            self._file.close()
            raise

    def _lines(self) -> list[str]:
        try:
            return self._journal_path.read_text("ascii", "replace").splitlines()
        except FileNotFoundError:
            return []
        except OSError as error:
            raise RunError(
                f"{self._journal_path}: it cannot be read ({error.strerror}). Nothing was discarded."
            ) from error

    def _entries(self) -> dict[tuple[str, int], int]:
        return {
            (line[0], int(line[1])): int(line[2])
            for line in map(str.split, self._lines())
            if len(line) == 3 and "".join(line[1:]).isdigit()
        }

    def _machines(self) -> Iterator[str]:
        for line in self._lines():
            if line.startswith('"'):
                with contextlib.suppress(ValueError):
                    yield json.loads(line)

    def _verified(self) -> set[int]:
        plan, assembly, entries = self._plan, self._assembly, self._entries()
        leading = len(plan.population.shape)
        cell_leading = leading - 1 if "member" in plan.population.shape else 0

        def stored(scope: Scope, start: int, stop: int) -> list[np.ndarray]:
            dims = leading if scope == "member" else cell_leading
            return [netcdf.read_range(self._file[name], dims, start, stop) for name in plan.names(scope)]

        whole = set()
        for (kind, index), expected in entries.items():
            if kind == "cell" and index < plan.population.size // plan.cell_size:
                if checksum(stored("cell", index, index + 1)) == expected:
                    assembly.closed.add(index)
            elif kind == "batch" and index < plan.batches:
                start, stop = plan.span(index)
                cells = (
                    [] if plan.tallied else stored("cell", start // plan.cell_size, stop // plan.cell_size)
                )
                if checksum([*stored("member", start, stop), *cells]) == expected:
                    whole.add(index)
        if damaged := sum(kind == "batch" for kind, _ in entries) - len(whole):
            _LOG.warning(
                "%s: %d of the finished batches were damaged, and are run again.", self._out, damaged
            )
        if not plan.tallied:
            return whole
        for path in self._folder.glob("envelope-*.npz"):
            arrays = workspace.load_arrays(path)
            if arrays and (cell := int(arrays["cell"])) not in assembly.closed:
                assembly.open[cell] = (
                    PartialAggregate.unpacked(plan.reduction, arrays),
                    set(arrays["batches"].tolist()),
                )
        counted = set().union(*(batches for _, batches in assembly.open.values()))
        return {batch for batch in whole if batch in counted or plan.cell_of(batch) in assembly.closed}

    def add(self, piece: BatchResult) -> None:
        plan = self._plan
        with workspace.writing(self._out):
            if piece.computed_with not in self._assembly.machines:
                self._journal.write(f"{json.dumps(piece.computed_with)}\n")
            if (known := notable.merged(self._assembly.notable, piece.notable)) != self._assembly.notable:
                self._journal.write(f"{notable.to_text(known)}\n")
            with LOCK:
                self._sound = False
                closed = self._assembly.add(piece)
                self._sound = True
                self._file.sync()
            self._add_to_sums({**piece.members, **piece.cells, **closed})
            cells = [piece.cells[name] for name in plan.names("cell") if piece.cells]
            self._journal.write(f"batch {piece.batch} {checksum([*piece.members.values(), *cells])}\n")
            if closed:
                cell = plan.cell_of(piece.batch)
                self._journal.write(f"cell {cell} {checksum(closed[name] for name in plan.names('cell'))}\n")
                (self._folder / f"envelope-{cell}.npz").unlink(missing_ok=True)
            if time.monotonic() >= self._next_saving:
                self._save_open_cells()

    def _add_to_sums(self, written: Values) -> None:
        if self._sums is not None:
            for each in self._plan.layout.variables:
                if each.name in written:
                    self._sums[each.name] += checksums.word_sum(np.asarray(written[each.name], each.dtype))

    def _save_open_cells(self) -> None:
        began = time.monotonic()
        for cell, (tally, batches) in self._assembly.open.items():
            arrays = {"cell": np.array(cell), "batches": np.array(sorted(batches), int), **tally.packed()}
            workspace.save_arrays(self._folder / f"envelope-{cell}.npz", arrays)
        self._next_saving = began + (time.monotonic() - began) / SAVING_SHARE

    def suspend(self) -> None:
        """Keep what can be kept. A tally that was interrupted in mid-merge is not saved."""
        for step in (self._save_open_cells if self._sound else None, self._close):
            with contextlib.suppress(OSError, RuntimeError):
                if step:
                    step()

    def _close(self) -> None:
        with LOCK, self._journal:
            if self._file.isopen():
                self._file.close()

    def publish(self) -> None:
        with LOCK:
            self._file.setncatts(self._plan.analysis.finish(self._file.variables, self._assembly.notable))
            if self._file.computed_with != self._assembly.computed_with:
                self._file.setncattr("computed_with", self._assembly.computed_with)
            checksums.seal(self._file, self._sums or {})
        self._close()
        with self._path.open("r+b") as file:
            os.fsync(file.fileno())
        # Whoever has an old file of this name open keeps reading the old one.
        self._path.replace(self._out)
