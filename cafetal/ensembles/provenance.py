"""What computes a batch: Cafetal's own code, its libraries and the processor."""

import functools
import hashlib
import importlib.metadata
from pathlib import Path

from cafetal.kernels.codegen import target
from cafetal.version import __version__

_PACKAGE = Path(__file__).parent.parent
#: No value depends on these parts of the package.
_ONLY_SHOWN = {"cli", "examples", "plots", "report", "reproduce"}
_LIBRARIES = ("numba", "llvmlite", "numpy", "scipy")


@functools.cache
def code() -> str:
    """The version with a hash of the sources, since many commits share one version."""
    digest = hashlib.sha256()
    sources = (path for kind in ("py", "toml") for path in _PACKAGE.rglob(f"*.{kind}"))
    for name in sorted(path.relative_to(_PACKAGE).as_posix() for path in sources):
        parts = name.split("/")
        if parts[0] not in _ONLY_SHOWN and not any(part.startswith(".") for part in parts):
            digest.update(name.encode() + (_PACKAGE / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"cafetal {__version__} ({digest.hexdigest()[:12]})"


@functools.cache
def software() -> str:
    return ", ".join([code(), *(f"{name} {importlib.metadata.version(name)}" for name in _LIBRARIES)])


def computed_with() -> str:
    return f"{software()} on {target.processor()}"


def code_in(description: str) -> str:
    """The part that `code` gave, of what `software` or `computed_with` gave."""
    return description.partition(",")[0]
