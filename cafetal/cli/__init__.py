"""The command line. Commands import what they need when they run, so that each starts quickly."""

import atexit
import errno
import gc
import io
import logging
import os
import signal
import sys
from typing import Annotated, Any

import typer

from cafetal.cli import browsing, fitting, pictures, progress, running, sizing
from cafetal.errors import InputError, RunError
from cafetal.version import __version__

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for _command in (
    running.run,
    running.merge,
    running.submit,
    sizing.bench,
    browsing.models,
    browsing.example,
    browsing.show,
    pictures.plot,
    fitting.fit,
    pictures.reproduce,
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"cafetal {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Run ensembles of pest and disease models."""


class _Stopped(BaseException):
    """Raised by a signal. Typer would swallow a KeyboardInterrupt."""


def _stop(number: int, frame: Any) -> None:
    signal.signal(number, signal.SIG_DFL)  # a second one ends the process at once
    raise _Stopped(signal.Signals(number).name)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Dask owns the cores, and idle BLAS threads spin
    # Imports and compiling make many objects that live to the end. Collecting among them slows short runs.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack the letters of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    log = logging.getLogger("cafetal")
    log.setLevel(logging.INFO)
    log.addHandler(progress.Speaker())
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    try:
        app(prog_name="cafetal")
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES):
            raise
        print(
            f"{error.filename or 'writing failed'}: {error.strerror}. Choose another place.", file=sys.stderr
        )
        sys.exit(1)
    except _Stopped as stop:
        print(
            f"Stopped by {stop}. A run's finished batches are kept: the same command goes on from them.",
            file=sys.stderr,
        )
        sys.exit(1)
