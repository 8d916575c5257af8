"""Lines across a picture of curves: a study's thresholds, a goal's limits, and the times of pulses."""

import json
import re
from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cafetal.errors import InputError
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import names
from cafetal.models.declaration import Model
from cafetal.models.equations import Equations
from cafetal.plots import words
from cafetal.plots.variables import numbers
from cafetal.plots.view import View

_COMPARISON = re.compile(r"\s*(\w+)\s*[<>]=?([^<>=]+)")
_LIMITED = {"max": "peak", "min": "lowest value", "final": "last value", "mean": "average over time"}
_DASHES = ("-", "-.", "--")


def one_value(data: xr.Dataset, equation: object) -> float | None:
    """A number, or an equation of parameters. None unless it is the same for all members."""
    try:
        return float(str(equation))
    except ValueError:
        pass
    try:
        root = Equations(Model.of(json.loads(data.attrs["equations"]))).constant("level", str(equation))
        given = {name: np.unique(numbers(data[name])) for name in names([root], "parameter")}
    except (InputError, KeyError):  # it follows a state, or the result has lost a parameter
        return None
    if any(each.size != 1 for each in given.values()):
        return None
    value = evaluate([root], given)[0]
    return value.item() if value.size == 1 else None


def levels(view: View, quantities: Iterable[str]) -> dict[str, float]:
    """The heights to mark among these quantities' curves, by what the legend calls each."""
    found, quantities = {}, list(quantities)
    for name in quantities:
        for meaning, equation in _named_levels(view, name):
            if quantities[1:]:
                meaning += f" of {view.listed([name])}"
            if (value := one_value(view.data, equation)) is not None:
                found[f"{meaning}: {value:g}"] = value
            else:
                view.notes.append(f"the {meaning} varies, and is not drawn")
    return found


def _named_levels(view: View, name: str) -> Iterator[tuple[str, object]]:
    study = json.loads(view.data.attrs.get("study", "{}"))
    if name in (thresholds := study.get("output", {}).get("thresholds", {})):
        yield "threshold", thresholds[name]
    for pulse, given in study.get("pulses", {}).items():
        match = _COMPARISON.fullmatch(given.get("when") or "")
        if match and match[1] == name:
            yield f"{words.spaced(pulse)} threshold", match[2].strip()
    for constraint in study.get("goal", {}).get("subject_to", []):
        for match in filter(None, map(_COMPARISON.fullmatch, re.split(r"\band\b", constraint))):
            quantity, _, statistic = match[1].rpartition("_")
            if quantity == name and statistic in _LIMITED:
                yield f"limit on the {_LIMITED[statistic]}", match[2].strip()


def draw_levels(panel: Axes, heights: dict[str, float]) -> None:
    for index, (label, height) in enumerate(heights.items()):
        dash = _DASHES[index % len(_DASHES)]
        panel.axhline(height, color="black", linewidth=0.9, linestyle=dash, label=words.plain(label, 60))


def draw_pulses(panel: Axes, times: Iterable[float], label: str) -> None:
    for time in times:
        panel.axvline(time, color="#777777", linewidth=0.9, linestyle=":", label=words.plain(label))
