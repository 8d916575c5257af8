"""`cafetal plot` and `reproduce`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cafetal.api.progress import say
from cafetal.cli.running import Force
from cafetal.errors import InputError


def plot(
    result: Annotated[Path, Argument(metavar="OUT.nc", help="A result of run or fit.")],
    out: Annotated[
        Path | None,
        Option("--out", "-o", help="A .png, .svg or .pdf. By default, the result's name with .png."),
    ] = None,
    kind: Annotated[
        str | None,
        Option(
            help="curves, fan, phase, against, histogram, values, map, stability, calendar, fit, "
            "posterior, pairs, profile, sensitivity, plan or statistics. By default, the one that suits "
            "the result."
        ),
    ] = None,
    show: Annotated[list[str] | None, Option(metavar="NAME,...", help="The quantities to draw.")] = None,
    against: Annotated[
        list[str] | None,
        Option(metavar="NAME,...", help="What goes along the axes: one name, or two for a map."),
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE", help="Hold a grid axis at its nearest value, or pick a member or label."
        ),
    ] = None,
    log: Annotated[bool | None, Option("--log/--linear", help="The quantities' scale.")] = None,
    title: Annotated[str | None, Option(help="In place of the study's doc.")] = None,
    force: Force = False,
) -> None:
    """Draw a result."""
    from cafetal.ensembles.stores import workspace
    from cafetal.plots import choice, saving

    out = out or Path(f"{result.parent / result.stem}.png")
    saving.require_picture_name(out, force)
    workspace.require_distinct(out, [result])
    figure = choice.plot(
        result, kind, show=_listed(show), against=_listed(against), at=_point(at), log=log, title=title
    )
    saving.save(figure, out)
    say(f"Wrote {out}.")


def reproduce(
    paper: Annotated[
        str | None, Argument(help="mesa2017, rodriguez2012, duarte2005 or montoya1993. By default, all four.")
    ] = None,
    out: Annotated[
        Path, Option("--out", "-o", metavar="FOLDER", help="Where the figures and the page go.")
    ] = Path("papers"),
    kind: Annotated[str, Option("--format", metavar="png|svg|pdf", help="The figures' format.")] = "png",
    force: Force = False,
) -> None:
    """Compute the papers' figures and tables, and set our numbers beside theirs on one page."""
    from cafetal.reproduce import folder

    say(f"Wrote {folder.reproduce(paper, out, force, say, kind.lower())}.")


def _listed(options: list[str] | None) -> list[str]:
    return [name.strip() for option in options or [] for name in option.split(",") if name.strip()]


def _point(options: list[str] | None) -> dict[str, str]:
    point = {}
    for option in options or []:
        name, equals, value = option.partition("=")
        if not equals:
            raise InputError(f"--at {option}: write NAME=VALUE, as in alpha=0.3.")
        point[name.strip()] = value.strip()
    return point
