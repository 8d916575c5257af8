"""Fit a model: join it to its observations, its method and a file for the result."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from cafetal.analysis.fitting.fit import Fitting
from cafetal.analysis.fitting.options import FitOptions
from cafetal.analysis.fitting.resuming import SavedWork, resumable
from cafetal.analysis.fitting.workers import started
from cafetal.api import catalogue
from cafetal.api.sources import ModelLike, files_named, find_model
from cafetal.ensembles.executors.threads import MAX_WORKERS, default_workers
from cafetal.ensembles.stores import workspace
from cafetal.errors import InputError, ResultWarning
from cafetal.io import fits, netcdf
from cafetal.studies.dates import Moment
from cafetal.studies.study import Study

#: A file, a table in memory, or a dict of a `path` and its reader's options.
TableLike: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mapping[str, object]


def fit(
    model: ModelLike,
    data: TableLike,
    time: str | None = None,
    observe: Mapping[str, str] | None = None,
    free: Sequence[str] | None = None,
    fixed: Mapping[str, float] | None = None,
    *,
    bounds: Mapping[str, Sequence[float]] | None = None,
    group: str | None = None,
    shared: Sequence[str] = (),
    profile: Sequence[str] = (),
    priors: Mapping[str, object] | None = None,
    draws: int = 4000,
    start: Moment | None = None,
    end: Moment | None = None,
    percent: bool = False,
    method: str = "least_squares",
    errors: str = "normal",
    weights: str | None = None,
    pulses: Mapping[str, object] | None = None,
    weather: TableLike | xr.Dataset | None = None,
    inputs: Mapping[str, object] | None = None,
    solver: Mapping[str, object] | None = None,
    starts: int = 2048,
    bootstrap: int = 500,
    level: float = 0.95,
    seed: int = 0,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
) -> xr.Dataset:
    """Estimate a model's parameters from observations. No starting values are needed.

    Args:
        model: A built-in's name, a model file, a dict or a `Model`.
        data: The observations: a path, a DataFrame, or a dict of a `path` and its reader's options.
        time: The column of times or dates. By default, it is found by its name.
        observe: The column of each observed quantity, as in {"infection": "plot_2"}.
        free: The parameters to estimate. By default, those that the model gives a search range.
        fixed: The values of known parameters.
        bounds: The least and greatest value of a free parameter.
        group: A column of plots or sites. Each has its own value of every parameter that is not shared.
        shared: The free parameters that have one value for all groups.
        profile: The parameters whose intervals are to come from their profile likelihoods.
        priors: A distribution for each parameter to estimate, as in {"r": {"lognormal": [-2, 0.5]}}. The
            fit is then Bayesian. A prior's numbers may name other priors, which pools the groups.
        draws: How many to take from the posterior.
        start: The model's time 0. Earlier rows are left out.
        end: Later rows are left out.
        percent: Whether the observations are percentages.
        method: "least_squares", or a built-in's own: "final_size", "erlang", "linearised" or "phases".
        errors: How the observations scatter: "normal", "lognormal", "poisson", "negative_binomial" or
            "binomial". The fit is the most likely one under them.
        weights: A column that says how many like observations each row stands for.
        pulses: As in a study: the releases or sprays that took place. `free` may name their numbers.
        weather: As in a study.
        inputs: As in a study.
        solver: As in a study.
        starts: How many starting points to screen.
        bootstrap: How many refits the intervals come from.
        level: The intervals' coverage.
        seed: Of the starts, the refits and the draws.
        workers: How many cores to use. By default, all that are allowed. The result is the same on any.
        out: A NetCDF file to keep the fit in.
        force: Whether to replace `out` if it exists.

    Returns:
        The estimates with their errors, intervals and draws, and the fitted curves.

    Raises:
        InputError: If the input is wrong, or no group can be fitted.

    Example:
        >>> import cafetal, pandas
        >>> synthetic = {"day": [0, 10, 20, 30, 40], "infection": [0.1, 0.23, 0.45, 0.69, 0.86]}
        >>> best = cafetal.fit("logistic", pandas.DataFrame(synthetic), bootstrap=0)
        >>> round(float(best["r"]), 2)
        0.1
    """
    options = FitOptions.of(
        {
            "time": time,
            "observe": observe,
            "free": free,
            "fixed": fixed or {},
            "bounds": bounds or {},
            "group": group,
            "shared": shared,
            "profile": profile,
            "priors": priors or {},
            "draws": draws,
            "start": start,
            "end": end,
            "percent": percent,
            "method": method,
            "errors": errors,
            "weights": weights,
            "starts": starts,
            "bootstrap": bootstrap,
            "level": level,
            "seed": seed,
        }
    )
    study = Study.of(
        {
            "model": model,
            "table": data,
            "weather": weather,
            "inputs": inputs or {},
            "solver": solver or {},
            "pulses": pulses or {},
        }
    )
    if workers is not None and not (isinstance(workers, int | np.integer) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers: give a whole number from 1 to {MAX_WORKERS:,}, not {workers!r}.")
    if out is not None:
        netcdf.require_usable_name(Path(out))
        workspace.require_writable(Path(out), force)
        workspace.require_distinct(Path(out), files_named(study))
    declared = find_model(study.model)
    fitting = Fitting(study, declared, catalogue.fitting_method(options.method, declared), options)
    path = None if out is None else Path(out)
    unfinished = resumable(path, fitting.fingerprint(), force) if path and fitting.can_resume else None
    with unfinished or nullcontext(SavedWork()) as saved, started(workers or default_workers()) as threads:
        layout = fitting.run(threads, saved)
        if path:
            fits.write_fit(path, layout)
    for caution in filter(None, map(layout.attrs.get, ("group_caution", "fit_caution"))):
        warnings.warn(str(caution), ResultWarning, stacklevel=2)
    return netcdf.as_dataset(layout, netcdf.in_memory(layout))
