"""`cafetal import`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cafetal.api.progress import say
from cafetal.cli.running import Force


def import_model(
    file: Annotated[Path, Argument(help="An SBML file, of level 2 or 3.")],
    out: Annotated[
        Path | None, Option("--out", "-o", help="The model file. By default, FILE's name with .toml.")
    ] = None,
    force: Force = False,
) -> None:
    """Turn an SBML file into a model file that you can read and change.

    What a model file cannot hold exactly is refused by name. A study can also name the SBML file itself,
    as in model = "model.xml".
    """
    from cafetal.ensembles.stores import workspace
    from cafetal.io.sbml import import_sbml

    imported = import_sbml(file)
    out = out or Path(f"{file.stem}.toml")
    workspace.require_distinct(out, [file])
    workspace.require_writable(out, force)
    with workspace.whole_file(out) as stream:
        stream.write(imported.text.encode())
    for old, new in imported.renamed.items():
        say(f'Renamed: "{old}" is "{new}" in the model file.')
    print(out)
