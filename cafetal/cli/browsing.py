"""`cafetal models`, `example` and `show`."""

import contextlib
import math
import os
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from cafetal.api.progress import say
from cafetal.cli.running import Force
from cafetal.errors import InputError

if TYPE_CHECKING:
    from cafetal.models.declaration import Curve, Flow, Model, Parameter, Pulse, State


#: More lines than this would push a model's parameters off the screen.
_MOST_EQUATIONS_SHOWN = 12


def models(
    name: Annotated[str | None, Argument(help="A built-in's name, or a model file.")] = None,
    equations: Annotated[bool, Option("--equations", help="Show the equations of a long model too.")] = False,
) -> None:
    """List the built-in models, or show one's parameters, units and equations."""
    from cafetal.api import catalogue
    from cafetal.api.sources import find_model
    from cafetal.report import aligned

    if name:
        print(_describe(find_model(name), equations))
    else:
        print(
            aligned([[each, catalogue.builtin(each).doc] for each in catalogue.builtin_names()]), flush=True
        )
        say('\n`cafetal models NAME` describes one. A study names it, as in model = "sir".')


def _describe(model: "Model", all_equations: bool) -> str:
    from cafetal.models.equations import Equations
    from cafetal.report import aligned
    from cafetal.simulation.outputs import usual_output

    equations = Equations(model)
    tables = {
        "Dimensions": [
            [name, ", ".join(each.labels) or f"0 to {each.size - 1}"]
            for name, each in equations.dimensions.items()
        ],
        "Parameters": [
            [
                f"{_shaped(name, each.dims)} = {_short(each.default)}",
                _units(each.units),
                _range(each),
                each.doc,
            ]
            for name, each in model.parameters.items()
        ],
        "Inputs": [[name, _units(each.units), each.doc] for name, each in model.inputs.items()],
        "Equations": [
            *([_state_text(name, each)] for name, each in model.states.items()),
            *([_flow_text(name, each)] for name, each in model.flows.items()),
            *(
                [
                    f"{name}: a chain with "
                    f"{', '.join(f'{key} = {text}' for key, text in each.to_dict().items() if key != 'doc')}"
                ]
                for name, each in model.chains.items()
            ),
            *([f"{name} = {_one_line(each.value)}"] for name, each in model.terms.items()),
            *([_curve_text(name, each)] for name, each in model.curves.items()),
            *([_pulse_text(name, each)] for name, each in model.pulses.items()),
        ],
        "Quantities": [[name, _units(each.units), each.doc] for name, each in equations.quantities.items()],
        "Usual summaries": [[", ".join(usual_output(equations).summaries)]],
    }
    if len(tables["Equations"]) > _MOST_EQUATIONS_SHOWN and not all_equations:
        tables["Equations"] = [[f"There are {len(tables['Equations'])}. Add --equations to see them."]]
    source = f" From {model.source}." if model.source else ""
    span = f", from 0 to {model.time.end:g}" if model.time.end else ""
    unit = model.time.units.replace("_", "-")
    head = f"{model.name}: {model.doc or 'a model'}.{source}\nTime is counted by the {unit}{span}."
    return "\n\n".join([head, *(f"{title}\n{aligned(rows, '  ')}" for title, rows in tables.items() if rows)])


def _units(units: str) -> str:
    return "" if units == "1" else units


def _flow_text(name: str, flow: "Flow") -> str:
    changes = ", ".join(f"{state} {amount:+}" for state, amount in flow.changes.items())
    more = [f", {key} {getattr(flow, key)}" for key in ("across", "along", "noise") if getattr(flow, key)]
    ends = changes or f"from {flow.source or 'outside'} to {flow.to or 'outside'}"
    return f"{name}: {ends} at {flow.rate}{''.join(more)}"


def _curve_text(name: str, curve: "Curve") -> str:
    if curve.z is None:
        return f"{name}(x) joins {list(zip(curve.x, curve.y, strict=False))}"
    return f"{name}(x, y) joins {curve.z} at x = {curve.x} and y = {curve.y}"


def _state_text(name: str, state: "State") -> str:
    start = f"{_shaped(name, state.dims)}(0) = {_one_line(state.initial)}"
    if state.next:
        return f"{name}(t + 1) = {state.next};  {start}"
    if state.noise:
        return f"d{name} = ({state.rate or 0}) dt + ({state.noise}) dW;  {start}"
    return f"{name}' = {state.rate};  {start}" if state.rate else start


def _shaped(name: str, dims: list[str]) -> str:
    return f"{name}[{', '.join(dims)}]" if dims else name


def _one_line(value: object) -> str:
    """An equation whole, or the start of an array."""
    text = " ".join(str(value).split())
    return text if isinstance(value, str) or len(text) <= 40 else f"{text[:37]}..."


def _short(value: object) -> str:
    try:
        return f"{float(str(value)):.6g}"
    except ValueError:
        return _one_line(value)


def _range(parameter: "Parameter") -> str:
    bounds = ((">=", parameter.min), (">", parameter.above), ("<=", parameter.max), ("<", parameter.below))
    words = [f"{sign} {bound:g}" for sign, bound in bounds if bound is not None]
    return ", ".join(
        [
            *words,
            *["whole"] * parameter.integer,
            *([f"or {parameter.replaces}"] if parameter.replaces else []),
        ]
    )


def example(
    name: Annotated[str | None, Argument(help="A shipped study's name.")] = None,
    out: Annotated[
        Path | None, Option("--out", "-o", help="Copy it, with its data, into this folder.")
    ] = None,
    force: Force = False,
) -> None:
    """List the example studies that come with Cafetal, print one, or copy it with its data."""
    from cafetal.api.sources import EXAMPLES, example_names, example_path
    from cafetal.ensembles.stores import workspace
    from cafetal.report import aligned

    if out:
        if not name:
            raise InputError("-o: name the study to copy, as in: cafetal example sir_million -o .")
        text = example_path(name).read_text("utf-8")
        files = [example_path(name), *(path for path in EXAMPLES.iterdir() if f'"{path.name}"' in text)]
        with contextlib.suppress(OSError):  # the next check says what is wrong
            out.mkdir(exist_ok=True)
        for path in files:
            workspace.require_writable(out / path.name, force)
        for path in files:
            with workspace.whole_file(out / path.name) as file:
                file.write(path.read_bytes())
            print(out / path.name)
    elif name:
        print(example_path(name).read_text("utf-8"), end="")
    else:
        titles = [
            [each, tomllib.loads(example_path(each).read_text("utf-8"))["doc"]] for each in example_names()
        ]
        print(aligned(titles), flush=True)
        say("\n`cafetal run NAME` runs one. `cafetal example NAME -o .` copies it here, for you to change.")


def show(
    result: Annotated[Path, Argument(help="A result file.")],
    csv: Annotated[
        Path | None, Option(help="Write its parameters and summaries to this CSV file, a member a row.")
    ] = None,
    force: Force = False,
    geotiff: Annotated[
        Path | None, Option(help="Write its maps to this GeoTIFF, a band for each summary and scenario.")
    ] = None,
) -> None:
    """Say what a result holds, or export its summaries as CSV or GeoTIFF."""
    from cafetal import report
    from cafetal.ensembles.stores import checkpoint, shards, workspace
    from cafetal.io import checksums
    from cafetal.io.export import has_members_and_statistics, write_csv

    for suffix, mend in (
        (shards.SUFFIX, "`cafetal merge` joins them, or names those that are missing"),
        (checkpoint.SUFFIX, "Wait for its run or, if that has stopped, give the same command again"),
    ):
        if not os.path.exists(result) and os.path.isdir(f"{result}.{suffix}"):  # noqa: PTH110, PTH112
            raise InputError(f"{result}: it is not finished. Its batches are in {result}.{suffix}. {mend}.")
    if csv and geotiff and csv.absolute() == geotiff.absolute():
        raise InputError(f"{csv}: it is named for both --csv and --geotiff. Give each its own file.")
    for target in filter(None, (csv, geotiff)):
        workspace.require_distinct(target, [result])
        workspace.require_writable(target, force)
    checksums.require_whole(result, math.inf)
    if geotiff:
        from cafetal.io.export_map import write_geotiff

        with workspace.whole_file(geotiff) as file:
            write_geotiff(result, file)
    if csv:
        beside = csv.with_stem(f"{csv.stem}_statistics") if has_members_and_statistics(result) else None
        if beside:
            workspace.require_distinct(beside, [result])
            workspace.require_writable(beside, force)
            with workspace.whole_file(beside) as file:
                write_csv(result, file, statistics=True)
        with workspace.whole_file(csv) as file:
            write_csv(result, file)
        if beside:
            say(f"Wrote the members to {csv}, and their statistics to {beside}.")
    elif not geotiff:
        print(f"{report.contents(result)}\n\n{report.summarise(result, places=True)}")


def _pulse_text(name: str, pulse: "Pulse") -> str:
    from cafetal.models.pulses import sizes_of

    gains = " and ".join(f"{target} gains {size}" for target, size in sizes_of(name, pulse).items())
    terms = {
        "at t = {}": pulse.time,
        "every {}": pulse.every,
        "{} times at most": pulse.count,
        "when {}": pulse.when,
    }
    return f"{gains}, {', '.join(words.format(value) for words, value in terms.items() if value)}"
