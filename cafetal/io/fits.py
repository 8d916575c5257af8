"""A fit's file: writing it whole, and reading back what a study takes from it."""

import dataclasses
import json
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cafetal.errors import InputError, RunError, suggest
from cafetal.io import checksums, netcdf
from cafetal.io.edits import minding_edits
from cafetal.io.layout import Layout, Role, Variable
from cafetal.io.netcdf_lock import LOCK
from cafetal.io.text import composed

if TYPE_CHECKING:
    import xarray as xr

_PARAMETERS = (Role.ESTIMATE, Role.HELD)


class Fit(NamedTuple):
    model: dict[str, object]
    draws: dict[str, np.ndarray]
    fixed: dict[str, float]
    origin: np.datetime64 | float
    pulses: list[str]  # that it was given, besides the model's own
    observed: list[str]
    caution: str  # why a forecast from it needs care


def moment(day: float) -> str:
    """A number of days since 1970 as a date, with its time of day if it has one."""
    return str(np.datetime64(round(day * 86400), "s")).removesuffix("T00:00:00")


def giving_way(variables: list[Variable]) -> list[Variable]:
    """Where a name of the fit's own, such as `T_low`, is a parameter's too, the fit's gains an underscore."""
    parameters = {each.name for each in variables if each.role in _PARAMETERS}

    def renamed(variable: Variable) -> Variable:
        name = variable.name
        is_needed = name == "status" or name in variable.dims
        while name in parameters and variable.role not in _PARAMETERS and not is_needed:
            name += "_"
        return dataclasses.replace(variable, name=name)

    return [renamed(each) for each in variables]


def own(fit: "xr.Dataset", name: str) -> "xr.DataArray":
    """The fit's own variable of this name, even if it gave way to a parameter."""
    while fit[name].attrs.get("role") in _PARAMETERS:
        name += "_"
    return fit[name]


def write_fit(out: Path, layout: Layout) -> None:
    """The file appears under its name only once it is complete."""
    draft = out.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        netcdf.create(draft, layout)
        with LOCK, netcdf.open_raw(draft, "r+") as file:
            checksums.seal(file, known={})
        draft.replace(out)
    except (OSError, RuntimeError) as error:
        raise RunError(f"{out}: writing failed ({error}). Make room on the disk, and fit again.") from error
    finally:
        draft.unlink(missing_ok=True)


def read_fit(source: object, group: object = None) -> Fit:
    """From a path or a Dataset; of a grouped fit, the one `group`."""
    import xarray as xr

    if isinstance(source, str):
        checksums.require_whole(Path(source))
        with netcdf.open_dataset(Path(source)) as dataset:
            dataset.load()
        return read_fit(dataset, group)
    if not isinstance(source, xr.Dataset) or source.attrs.get("analysis") != "fit":
        raise InputError("this is not a fit. Give the file, or the Dataset, that `cafetal fit` made.")
    with minding_edits():
        return _read(_one_group(source, group), group)


def _read(fit: "xr.Dataset", group: object) -> Fit:
    free = fit.attrs["free"].split()
    if fit["status"]:
        raise InputError(f'group "{group}" could not be fitted. Choose another.')
    if fit.sizes.get("draw", 0) < 2:
        raise InputError("it has no bootstrap draws. Fit by least squares, with --bootstrap 500.")
    unbounded = [name for name in free if np.isinf(own(fit, f"{name}_se"))]
    if hidden := [name for name in unbounded if np.isnan(own(fit, f"{name}_low"))]:
        raise InputError(f"its data do not decide {', '.join(hidden)}. Fix one with --fix, and fit again.")
    cautions = (
        [f"The fit came with a warning. {fit.attrs['fit_caution']}"] if "fit_caution" in fit.attrs else []
    )
    if unbounded:
        cautions.append(
            f"The fit's data bound {', '.join(unbounded)} on one side only. Do not trust what depends on "
            "the other side, or fit again with a prior."
        )
    origin = own(fit, "origin").values.flat[0]
    return Fit(
        json.loads(fit.attrs["equations"]),
        {name: own(fit, f"{name}_draws").values for name in free},
        {str(name): float(each) for name, each in fit.filter_by_attrs(role=Role.HELD).items()},
        origin.astype("datetime64[s]") if origin.dtype.kind == "M" else float(origin),
        list(json.loads(fit.attrs.get("pulses", "{}"))),
        fit.attrs["observed"].split(),
        " ".join(cautions),
    )


def _one_group(fit: "xr.Dataset", group: object) -> "xr.Dataset":
    if "group" not in fit.dims:
        if group is not None:
            raise InputError("it has no groups. Remove `group`.")
        return fit
    labels = [str(label) for label in fit["group"].values]
    if group is None:
        raise InputError(
            f"it has {len(labels)} groups. "
            f'Choose one, as in fit = {{ path = "fit.nc", group = "{labels[0]}" }}.'
        )
    # Version 0.2 could fit the two Unicode forms of one name apart.
    alike = [index for index, label in enumerate(labels) if composed(label) == composed(str(group))]
    if not alike:
        raise InputError(f'it has no group "{group}". {suggest(str(group), labels)}')
    return fit.isel(group=labels.index(str(group)) if str(group) in labels else alike[0])
