"""`cafetal run`, `merge` and `submit`."""

import json
import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from cafetal.api.progress import Progress, say
from cafetal.errors import InputError

if TYPE_CHECKING:
    from cafetal.ensembles.plan import Plan

StudyName = Annotated[
    str, Argument(metavar="STUDY", help="A study file, a shipped study's name, or a result to run again.")
]
Out = Annotated[
    Path | None, Option("--out", "-o", help="The result file. By default, the study's name with .nc.")
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a key, as in parameters.alpha=0.3.")
]
Workers = Annotated[int | None, Option(help="How many cores to use. By default, all that are allowed.")]
Force = Annotated[bool, Option("--force", help="Replace a file that exists.")]


def run(
    study: StudyName,
    out: Out = None,
    workers: Workers = None,
    settings: Settings = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only check the study, and give its size and solver.")
    ] = False,
    force: Force = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler's address, or its file.")
    ] = None,
    processes: Annotated[
        bool, Option("--processes", help="Make the local workers processes, not threads.")
    ] = False,
    wait: Annotated[float | None, Option(metavar="SECONDS", help="How long to wait for a worker.")] = None,
    shard: Annotated[
        str | None, Option(metavar="I/N", help="Run only piece I of N, counting from 0.")
    ] = None,
    only: Annotated[
        str | None, Option(metavar="I,J,...", help="Run only these members, and keep their curves.")
    ] = None,
) -> None:
    """Run a study into a NetCDF file. If it is interrupted, the same command resumes it."""
    from cafetal.api import runs
    from cafetal.api.sources import find_study
    from cafetal.ensembles.stores import workspace
    from cafetal.io import netcdf

    place, part = (
        runs.Place(workers, processes, scheduler, wait=wait),
        None if shard is None else _shard(shard),
    )
    source = find_study(
        study, parse_settings([*(settings or []), *([f"only=[{only}]"] if only is not None else [])])
    )
    out = _output_for(study, out)
    netcdf.require_usable_name(out)
    plan = runs.plan_for_shards(source, out, force) if part and not dry_run else runs.plan_for(source, out)
    _introduce(plan, out, dry_run)
    if dry_run:
        workspace.require_writable(out, force=True)
        return
    progress = Progress()
    if part:
        runs.to_shard(plan, out, *part, place, force, progress)
        say(
            f"Shard {shard} is done. {progress.speed()} When all are, they are joined by: cafetal merge {out}"
        )
    else:
        runs.to_file(plan, out, place, force, progress)
        _conclude(out, progress.speed())


def merge(
    out: Annotated[Path, Argument(help="The result that the shards were aimed at.")], force: Force = False
) -> None:
    """Join the finished shards of a result."""
    from cafetal.api import runs

    progress = Progress()
    out = out.with_suffix("") if out.suffix == ".shards" else out
    runs.merge(out, force, progress)
    _conclude(out, f"Merging took {progress.seconds:.3g} s.")


def submit(
    study: StudyName,
    out: Out = None,
    shards: Annotated[int | None, Option(help="Jobs in the array. By default, cluster.jobs.")] = None,
    settings: Settings = None,
    dry_run: Annotated[
        bool, Option("--dry-run", "--print", help="Print the scripts, and submit nothing.")
    ] = False,
    force: Force = False,
) -> None:
    """Run a study as a SLURM job array, with the merge after it. Resources come from its [cluster] table."""
    from cafetal.api import runs
    from cafetal.api.planning import make_plan
    from cafetal.api.sources import find_study
    from cafetal.ensembles.executors import slurm
    from cafetal.ensembles.executors.resources import log_folder
    from cafetal.ensembles.stores import shards as sharding
    from cafetal.ensembles.stores import workspace
    from cafetal.studies.paths import naming_large_record
    from cafetal.studies.study import Cluster

    source, out = find_study(study, parse_settings(settings)), _output_for(study, out).absolute()
    cluster = source.study.cluster or Cluster()
    count = _shard(f"0/{cluster.jobs if shards is None else shards}")[1]
    folder = workspace.beside(out, sharding.SUFFIX)
    if not dry_run:
        slurm.require_free(folder)
    plan = make_plan(source) if dry_run else runs.plan_for_shards(source, out, force)
    _introduce(plan, out, dry_run)
    if count > plan.batches:
        count = plan.batches
        say(f"The study has work for only {count} of the jobs. A lower batch_size would spread it further.")
    if dry_run:
        named = str(Path(study).resolve()) if Path(study).is_file() else study
        written = slurm.scripts(
            cluster, [named, *(f"--set={each}" for each in settings or [])], out, count, force
        )
        print(f"{written.array}\n# Then, with sbatch --dependency=afterany:ARRAY_ID\n{written.merge}", end="")
        return
    # The jobs run the study as it is now, whatever becomes of its files while they queue.
    frozen = [str(sharding.frozen_study(out)), *naming_large_record(source.study, plan.data)]
    written = slurm.scripts(cluster, frozen, out, count, force)
    slurm.require_array_fits(count)
    workspace.require_room(out, sharding.room_needed(plan, out))
    sharding.freeze(plan, out, count)
    array, merging = slurm.submit(cluster, written, folder)
    say(
        f"Submitted {count} shard{'s' * (count > 1)} as job {array}, and the merge as job {merging}. "
        f"Logs go to {log_folder(cluster)}."
    )


def parse_settings(settings: list[str] | None) -> dict[str, object]:
    """A value is TOML or, failing that, text."""
    parsed: dict[str, object] = {}
    for setting in settings or []:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write KEY=VALUE, as in parameters.alpha=0.3.")
        try:
            parsed[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            if text.lstrip()[:1] in ("[", "{"):
                raise InputError(
                    f"--set {key}: {text[:60]} is not TOML ({error}). Write as in {{ uniform = [0, 1] }}."
                ) from None
            parsed[key.strip()] = float(text) if re.fullmatch(r"-?(\.\d+|\d+\.)", text) else text
    return parsed


def _shard(text: str) -> tuple[int, int]:
    from cafetal.ensembles.stores.shards import MAX_SHARDS

    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)
    if not match or not int(match[1]) < int(match[2]) <= MAX_SHARDS:
        raise InputError(f"shard {text}: write I/N, with N from 1 to {MAX_SHARDS:,} and I from 0 to N - 1.")
    return int(match[1]), int(match[2])


def _output_for(study: str, out: Path | None) -> Path:
    return out or Path(f"{Path(study).stem}.nc")


def _introduce(plan: "Plan", out: Path, in_full: bool) -> None:
    from cafetal.ensembles.plan import size_text

    attrs, solver = plan.layout.attrs, json.loads(plan.recipe.study).get("solver", {})
    for key in attrs:
        if key.endswith("_report"):
            say(str(attrs[key]))
    if not in_full:
        has_fixed_step = solver.get("method") in ("rk4", "euler")
        solver = {key: solver[key] for key in solver if key == "method" or (key == "step" and has_fixed_step)}
    method = f" ({', '.join(f'{key} {value}' for key, value in solver.items())})" if solver else ""
    members = f"{plan.population.size:,} member{'s' * (plan.population.size > 1)}"
    say(
        f"{attrs['model']}, {attrs['analysis']}{method}: {members}, "
        f"about {size_text(plan.layout.nbytes + 3e4)} to {out}"
    )


def _conclude(out: Path, took: str) -> None:
    from cafetal.report import summarise

    say(f"Wrote {out}. {took}\n{summarise(out)}")
