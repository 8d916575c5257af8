"""The list of commands."""

from collections.abc import Callable
from typing import Annotated

import typer

from cafetal.cli import browsing, fitting, importing, pictures, running, sizing
from cafetal.version import __version__

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
#: In the order that a newcomer needs them.
_COMMANDS: list[tuple[Callable[..., None], str]] = [
    (running.run, "Run a study, and write its result."),
    (pictures.plot, "Draw a result."),
    (browsing.show, "Summarise a result, or export it as CSV."),
    (browsing.example, "List the example studies, or copy one."),
    (browsing.models, "List the built-in models, or describe one."),
    (importing.import_model, "Turn an SBML file into a model file."),
    (fitting.fit, "Estimate a model's parameters from your data."),
    (pictures.reproduce, "Compute the four papers' figures and tables again."),
    (running.submit, "Run a study on a SLURM cluster."),
    (running.merge, "Join a cluster run's pieces into one result."),
    (sizing.bench, "Time a study, to size a cluster job."),
]
_NAMES: dict[object, str] = {importing.import_model: "import"}  # no function can be named so
for _command, _short_help in _COMMANDS:
    app.command(_NAMES.get(_command), short_help=_short_help)(_command)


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
    """Run a pest or disease model many times, and draw what is likely.

    A study is a short text file that gives a model and the values to try. To begin, copy one and run it:

    \b
      cafetal example outbreak_risk -o .
      cafetal run outbreak_risk.toml
      cafetal plot outbreak_risk.nc

    `cafetal COMMAND --help` explains a command. The manual starts at docs/tutorial.md, in Cafetal's source.
    """
