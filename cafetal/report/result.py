"""What a result holds, and what became of its run."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cafetal.api import cautions
from cafetal.errors import blaming
from cafetal.io import edits, netcdf
from cafetal.io.layout import Role
from cafetal.kernels.status import ADVICE, Status
from cafetal.report import reading
from cafetal.report.reading import aligned
from cafetal.report.statistics import StatisticsReport
from cafetal.report.summaries import Summaries

if TYPE_CHECKING:
    from netCDF4 import Dataset, Variable

_NAMED_MEMBERS = 3
_SHOWN_CELLS = 6


def contents(path: Path) -> str:
    with blaming(path), netcdf.open_result(path) as file, edits.minding_edits():
        used = {dim for each in file.variables.values() for dim in edits.dimensions(each)}
        sizes = {name: len(dim) for name, dim in file.dimensions.items() if name in used}
        fixed, rows = [], []
        for name, each in file.variables.items():
            if getattr(each, "role", "") == Role.FIXED and not each.dimensions:
                fixed.append(f"{name} = {reading.text_at(each, {})}")
            else:
                about = [str(getattr(each, key, "")) for key in ("units", "long_name")]
                rows.append([f"{name}({', '.join(edits.dimensions(each))})", *about])
        lines = [
            file.title,
            f"Model {file.model}, {file.analysis}, seed {file.seed}, by cafetal {file.cafetal_version}",
            *(getattr(file, key) for key in file.ncattrs() if key.endswith("_report")),
            f"Dimensions: {', '.join(f'{name} {size:,}' for name, size in sizes.items()) or 'none'}",
            f"Fixed: {', '.join(fixed) or 'none'}",
        ]
        return "\n".join([*lines, aligned(rows, "  ")])


def summarise(path: Path, places: bool = False) -> str:
    """Members, failures, and each scenario's summaries and statistics.

    The members that hold the extremes are given for the first of those or, with `places`, for all.
    """
    with blaming(path), netcdf.open_result(path) as file, edits.minding_edits():
        if file.analysis == "fit":
            return file.fit_findings
        summaries, statistics = Summaries(file), StatisticsReport(file, path)
        if "status" in file.variables:
            lines = _failures(file) + _halvings(file)
        elif "status_count" in file.variables:
            lines = statistics.failures()
            lines += [f"  {line}" for line in cautions.gap_lines(vars(file), [Status.NO_WEATHER])]
        else:
            lines = ["It has no status to tell which members failed."]
        lines += cautions.spot_check_lines(vars(file)) + summaries.table() + statistics.table()
        extremes = statistics.extremes(None if places else 1)
        if places or not extremes:
            extremes = summaries.extremes(None if places else 1) + extremes
        lines += ["Extreme members:", aligned(extremes, "  ")] if extremes else []
        if file.analysis == "sensitivity":
            lines += _indices(file)
        lines += [file.best_plan] if "best_plan" in file.ncattrs() else []
        lines += [getattr(file, key) for key in file.ncattrs() if key.endswith(cautions.ENDINGS)]
        return "\n".join(lines)


def _failures(file: "Dataset") -> list[str]:
    """How many members there are, and what became of those that failed."""
    status = file["status"]
    counts, first = np.zeros(max(Status) + 1, np.int64), dict[int, list[int]]()
    masked = 0
    for start, values in reading.pieces(status):
        codes = edits.status_codes(values)
        masked += int(np.sum(codes == edits.MASKED))
        for code in np.unique(codes[codes > 0]):
            members = np.flatnonzero(codes == code)
            counts[code] += len(members)
            first[code] = [*first.get(code, []), *(start + members[:_NAMED_MEMBERS])][:_NAMED_MEMBERS]
    size = math.prod(status.shape) - masked
    lines = [f"{size:,} member{'s' * (size != 1)}, {counts.sum():,} failed."]
    if masked:
        lines.append(f"  {masked:,} more are masked.")
    for code, indices in sorted(first.items()):
        named = "; ".join(_place(file, status, index) for index in indices)
        examples = f" First: {named}." if named else ""
        lines.append(f"  {counts[code]:,} {Status(code).name.lower()}: {ADVICE[Status(code)]}.{examples}")
    more = [*cautions.gap_lines(vars(file), first), *cautions.pulse_lines(vars(file), first)]
    return lines + [f"  {line}" for line in more]


def _place(file: "Dataset", variable: "Variable", index: int) -> str:
    return reading.place_text(file, reading.place_of(index, reading.sizes(variable)))


def _halvings(file: "Dataset") -> list[str]:
    if "step_halvings" not in file.variables:
        return []
    count = sum(np.count_nonzero(piece > 0) for _, piece in reading.pieces(file["step_halvings"]))
    return (
        [f"  {count:,} needed a shorter step, and were run again with one (see step_halvings)."]
        if count
        else []
    )


def _indices(file: "Dataset") -> list[str]:
    """A table of Sobol indices for each summary, at the first few grid points."""
    lines = []
    for left_out in file.get_variables_by_attributes(role=Role.LEFT_OUT):
        name, cells = left_out.summary, math.prod(left_out.shape)
        for index, cell in zip(range(_SHOWN_CELLS), np.ndindex(left_out.shape), strict=False):
            first, first_conf, total, total_conf = (
                file[f"{name}_{kind}"][(*cell, ...)] for kind in ("S1", "S1_conf", "ST", "ST_conf")
            )
            rows = [
                [
                    parameter,
                    f"{first[i]:z.3f} +- {first_conf[i]:.3f}",
                    f"{total[i]:z.3f} +- {total_conf[i]:.3f}",
                ]
                for i, parameter in enumerate(file["parameter"][:])
            ]
            if f"{name}_chance" in file.variables:
                share, width = (
                    float(file[f"{name}_{kind}"][(*cell, ...)]) for kind in ("chance", "chance_conf")
                )
                rows.append(["the model's own chance", "", f"{share:z.3f} +- {width:.3f}"])
            lines.append(f"Sobol indices of {name}{f' at {_place(file, left_out, index)}' if cell else ''}:")
            lines.append(aligned([["", "first order", "total (95% intervals)"], *rows], "  "))
            if not total.any():
                lines.append(f"  {name} does not vary with the drawn parameters.")
        if cells > _SHOWN_CELLS:
            lines.append(f"  The file holds {cells - _SHOWN_CELLS:,} more grid points.")
        if lost := int(np.sum(left_out[...])):
            lines.append(
                f"  {lost:,} base points were left out, because a member of theirs failed or has no {name}. "
                "That biases the indices: narrow the distributions, or lengthen the run."
            )
    if any(each.name.endswith("_chance") for each in file.get_variables_by_attributes(role=Role.INDEX)):
        lines.append("The model's own chance is the share that would remain if every parameter were known.")
    return lines
