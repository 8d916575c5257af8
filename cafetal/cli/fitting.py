"""`cafetal fit`."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cafetal.api.progress import say
from cafetal.cli.running import Force, Workers
from cafetal.errors import InputError, ResultWarning, blaming


def _many(metavar: str, meaning: str, *names: str) -> object:
    return Option(*names, metavar=metavar, help=f"{meaning} May be repeated.")


Text = str | None
Texts = list[str] | None


def fit(
    model: Annotated[str, Argument(help="A built-in's name, or a model file.")],
    data: Annotated[Path, Argument(help="A table of observations.")],
    out: Annotated[Path | None, Option("--out", "-o", help="Keep the fit in this NetCDF file.")] = None,
    time: Annotated[Text, Option(metavar="COLUMN", help="The times or dates.")] = None,
    observe: Annotated[Texts, _many("QUANTITY=COLUMN", "What a column, or PART/WHOLE, measures.")] = None,
    free: Annotated[
        Texts, _many("NAME,...", "Parameters to estimate. By default, the model's usual.")
    ] = None,
    fix: Annotated[Texts, _many("NAME=VALUE", "A known parameter.", "--fix", "--fixed")] = None,
    bound: Annotated[Texts, _many("NAME=LOW,HIGH", "Limits for a free parameter.")] = None,
    group: Annotated[Text, Option(metavar="COLUMN", help="Give each plot or site its own values.")] = None,
    shared: Annotated[Texts, _many("NAME,...", "Parameters with one value for all groups.")] = None,
    profile: Annotated[Texts, _many("NAME,...", "Take these intervals from profile likelihoods.")] = None,
    prior: Annotated[Texts, _many("NAME=KIND:A,B", "A prior, as in r=lognormal:-2,0.5.")] = None,
    draws: Annotated[int, Option(help="How many to take from the posterior.")] = 4000,
    start: Annotated[Text, Option(help="The model's time 0. Earlier rows are left out.")] = None,
    end: Annotated[Text, Option(help="Later rows are left out.")] = None,
    percent: Annotated[bool, Option("--percent", help="The observations are percentages.")] = False,
    method: Annotated[str, Option(help="Or final_size, erlang, linearised or phases.")] = "least_squares",
    errors: Annotated[str, Option(help="Or lognormal, poisson, negative_binomial or binomial.")] = "normal",
    weights: Annotated[Text, Option(metavar="COLUMN", help="How many observations a row stands for.")] = None,
    pulses: Annotated[Path | None, Option(help="A study file, whose pulses took place.")] = None,
    weather: Annotated[Path | None, Option(help="Weather, for a model that reads it.")] = None,
    step: Annotated[float | None, Option(help="The solver's step. By default, it is found.")] = None,
    starts: Annotated[int, Option(help="Starting points to screen.")] = 2048,
    bootstrap: Annotated[int, Option(help="Replicates, for intervals and forecasts.")] = 500,
    level: Annotated[float, Option(help="The intervals' coverage.")] = 0.95,
    seed: Annotated[int, Option(help="Of the starts, the replicates and the draws.")] = 0,
    dates: Annotated[Text, Option(help="day-first or month-first, if the table is ambiguous.")] = None,
    decimal: Annotated[Text, Option(help="The decimal mark, if the table is ambiguous.")] = None,
    encoding: Annotated[Text, Option(help="The table's encoding, if it is ambiguous.")] = None,
    sheet: Annotated[Text, Option(help="The sheet of a workbook.")] = None,
    missing: Annotated[Texts, _many("CODE", "A further code for no value.")] = None,
    header: Annotated[Text, Option(help="The line of the names, or every column's name: day,plot.")] = None,
    workers: Workers = None,
    force: Force = False,
) -> None:
    """Estimate a model's parameters from observations. No starting values are needed."""
    from cafetal.api.fitting import fit

    warnings.simplefilter("ignore", ResultWarning)  # the findings, which are printed, hold them
    reading = {
        "dates": dates,
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
        "missing": missing or [],
        "header": _header(header) if header else None,
    }
    best = fit(
        model,
        {"path": data, **reading},
        time,
        _pairs("--observe", observe, "infection=plot_2"),
        _names(free),
        {name: _fixed(name, text) for name, text in _pairs("--fix", fix, "S0=762").items()},
        bounds={name: _range(name, text) for name, text in _pairs("--bound", bound, "r=0,1").items()},
        group=group,
        shared=_names(shared),
        profile=_names(profile),
        priors={name: _prior(name, text) for name, text in _pairs("--prior", prior, "r=uniform:0,1").items()},
        draws=draws,
        start=start and _number(start),
        end=end and _number(end),
        percent=percent,
        method=method,
        errors=errors,
        weights=weights,
        pulses=_pulses_in(pulses) if pulses else None,
        weather=weather,
        solver={"step": step},
        starts=starts,
        bootstrap=bootstrap,
        level=level,
        seed=seed,
        workers=workers,
        out=out,
        force=force,
    )
    print(best.attrs["fit_findings"])
    if out:
        say(f"Wrote {out}.")


def _pulses_in(path: Path) -> Mapping[str, object]:
    from cafetal.io.text import read_toml
    from cafetal.studies.study import Study

    tables = read_toml(path).get("pulses")
    with blaming(path):
        if not tables:
            raise InputError("it has no pulses. Add a table such as [pulses.release], as in a study.")
        return Study(model="", pulses=tables).pulses


def _names(given: Texts) -> list[str]:
    return [name.strip() for names in given or () for name in names.split(",")]


def _prior(name: str, text: str) -> dict[str, object]:
    kind, colon, numbers = text.partition(":")
    if not colon:
        raise InputError(
            f"--prior {name}={text}: give a distribution, as in --prior {name}=lognormal:-2,0.5."
        )
    return {kind.strip(): [_number(each.strip()) for each in numbers.split(",")]}


def _header(text: str) -> list[int] | list[str]:
    items = [item.strip() for item in text.split(",")]
    return [int(item) for item in items] if all(map(str.isdecimal, items)) else items


def _pairs(option: str, given: Texts, example: str) -> dict[str, str]:
    pairs = {}
    for text in given or ():
        name, _, value = map(str.strip, text.partition("="))
        if not name or not value or name in pairs:
            raise InputError(
                f"{option} {text}: give each name once, with its value, as in {option} {example}."
            )
        pairs[name] = value
    return pairs


def _number(text: str) -> float | str:
    """Anything else is passed on, to be read as a date or refused by name."""
    try:
        return float(text)
    except ValueError:
        return text


def _fixed(name: str, text: str) -> float:
    if isinstance(value := _number(text), str):
        raise InputError(f"--fix {name}={text}: that is not a number. Write one, as in --fix {name}=0.5.")
    return value


def _range(name: str, text: str) -> list[float]:
    match [_number(each) for each in text.strip("[]").split(",")]:
        case [float(low), float(high)]:
            return [low, high]
    raise InputError(f"--bound {name}={text}: give two numbers, as in --bound {name}=0,1.")
