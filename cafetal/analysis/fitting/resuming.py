"""Keep a fit's unfinished work beside its output, so that the same command goes on from there."""

import contextlib
import hashlib
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cafetal.ensembles import provenance
from cafetal.ensembles.stores import checkpoint, locks, workspace
from cafetal.errors import InputError

_SUFFIX = "fitting"
_PARTS = r"part-[0-9a-f]{32}\.npz"
_WORK = rf"{_PARTS}|manifest\.json|lock"


class SavedWork(NamedTuple):
    """Arrays by a key. Without an `out`, nothing is kept."""

    out: Path | None = None
    group: str = ""

    def _path(self, out: Path, key: str) -> Path:
        digest = hashlib.sha256(repr((self.group, key)).encode()).hexdigest()[:32]
        return workspace.beside(out, _SUFFIX) / f"part-{digest}.npz"

    def load(self, key: str) -> dict[str, np.ndarray] | None:
        return workspace.load_arrays(self._path(self.out, key)) if self.out else None

    def save(self, key: str, arrays: Mapping[str, ArrayLike]) -> None:
        if self.out:
            with workspace.writing(self.out):
                workspace.save_arrays(self._path(self.out, key), arrays)


@contextlib.contextmanager
def resumable(out: Path, fingerprint: str, force: bool) -> Iterator[SavedWork]:
    """The work is kept until the block ends well, or finds that there is no fit."""
    folder, wanted = (
        workspace.beside(out, _SUFFIX),
        {"software": provenance.software(), "fingerprint": fingerprint},
    )
    workspace.require_ours(out, folder, [workspace.MANIFEST])
    with locks.locked(folder / "lock", str(out), force):
        other = checkpoint.difference(workspace.read_manifest(folder), wanted | {"seed": None})
        has_work = any(folder.glob("part-*.npz"))
        if has_work and other and not force:
            raise checkpoint.unfinished(out, folder, other)
        if has_work and not other:
            logging.getLogger("cafetal").info(f"Resuming from {folder.name}.")
        with workspace.writing(out):
            if other:
                workspace.remove_ours(folder, _PARTS)
            workspace.write_manifest(folder, wanted)
        try:
            yield SavedWork(out)
        except InputError:
            workspace.clear_away(folder, _WORK)
            raise
        workspace.clear_away(folder, _WORK)
