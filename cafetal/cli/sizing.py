"""`cafetal bench`: this machine's members a second."""

import contextlib
import time
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from cafetal.cli.running import Settings, Workers, parse_settings
from cafetal.errors import InputError

if TYPE_CHECKING:
    from cafetal.ensembles.batches import BatchResult
    from cafetal.ensembles.plan import Plan

#: A shipped study of each kind, and what makes it long enough to time.
_KINDS: dict[str, dict[str, object]] = {
    "sir_million": {"members": 10**7},
    "sir_adaptive": {"members": 10**7},
    "chain_sweep": {"members": 10**7},
    "wasp_sweep": {"members": 10**6},
    "stability_map": {"members": 1000, "parameters.tau_larva": {"uniform": [15, 19]}},
}


class _EnoughTimed(Exception):
    pass


def bench(
    study: Annotated[
        str | None, Argument(metavar="[STUDY]", help="By default, a shipped study of each kind.")
    ] = None,
    workers: Workers = None,
    seconds: Annotated[float, Option(help="How long to run each for.")] = 3,
    settings: Settings = None,
) -> None:
    """Time a sample of a study's batches, to size a job. Compiling and writing are left out."""
    from cafetal.api.planning import make_plan
    from cafetal.api.runs import Place
    from cafetal.api.sources import find_study
    from cafetal.ensembles.plan import size_text

    if not seconds > 0:
        raise InputError(f"--seconds: give a number above 0, not {seconds}.")
    cores = Place(workers).local_workers
    for name, longer in ({study: {}} if study else _KINDS).items():
        plan = make_plan(find_study(name, longer | parse_settings(settings)))
        speed, size = _speed(plan, cores, seconds), plan.population.size
        line = f"{name}: {speed:,.0f} members a second with --workers {cores}."
        if study:
            line += (
                f" Its {size:,} members take about {size / speed:,.1f} s here, or "
                f"{size / speed * min(cores, plan.batches) / 3600:,.3f} core-hours, "
                f"in {plan.batches:,} batch{'es' * (plan.batches > 1)}, "
                f"and make {size_text(plan.layout.nbytes)}."
            )
        print(line, flush=True)


def _speed(plan: "Plan", workers: int, seconds: float) -> float:
    import numpy as np

    from cafetal.ensembles.batches import compute
    from cafetal.ensembles.executors.threads import run_on_threads

    compute(plan, plan.batches - 1)  # compiles
    done, began = [], time.perf_counter()

    def count(piece: "BatchResult") -> None:
        done.append(piece.batch)
        if time.perf_counter() - began > seconds:
            raise _EnoughTimed

    with contextlib.suppress(_EnoughTimed):  # in random order, since cost may vary along a grid
        run_on_threads(
            workers, plan, np.random.default_rng(0).permutation(plan.batches)[:10_000].tolist(), count
        )
    return plan.members_in(done) / (time.perf_counter() - began)
