"""The best plan of an optimisation, beside doing nothing."""

import json

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cafetal.ensembles.measures import quantiles
from cafetal.errors import InputError
from cafetal.io.layout import Role
from cafetal.plots import marks, scales, style, words
from cafetal.plots.glossary import CONSTRAINTS
from cafetal.plots.variables import is_date, numbers
from cafetal.plots.view import View

_MOST_TIMES, _MOST_MEMBERS = 5000, 1000
_MOST_LISTED = 8
#: Curves share a y axis if their sizes are within this factor. Beyond it, the smaller would lie flat.
_ALIKE = 4


def compared(view: View) -> list[str]:
    return [name.removesuffix("_best") for name in view.named(Role.COMPARED) if name.endswith("_best")]


def suits(view: View) -> bool:
    return bool(view.named(Role.GOAL)) and not view.against and set(view.show) <= set(compared(view))


def plan(view: View) -> Figure:
    """A panel for each curve, and one for the objective."""
    if "objective" not in view.named(Role.GOAL):
        raise InputError('kind: this picture needs a result of analysis = "optimise". Choose another kind.')
    names = view.chosen(compared(view), "curves", 5) if compared(view) or view.show else []
    figure, (*panels, last) = style.sheet(len(names) + 1)
    cases = {"best": "best plan", "baseline": words.plain(view.data.attrs.get("baseline", "baseline"))}
    heights = [_draw_curves(view, panel, name, cases) for panel, name in zip(panels, names, strict=True)]
    _lay_alike(view, panels, names, heights)
    _draw_objective(view, last, cases)
    chosen = view.data.attrs["chosen"].split()
    view.notes.append(f"best plan: {_in_words(view, chosen)}")
    if CONSTRAINTS in view.data.attrs:
        view.notes.append(f"subject to {view.data.attrs[CONSTRAINTS]}")
    if "objective_se" in view.data:
        view.notes.append("lines, bars and constraints are of means over the draws")
    return figure


def _in_words(view: View, chosen: list[str]) -> str:
    """A pulse's size and time are said together."""
    parts = {name: words.setting(view.data[name], 4) for name in chosen}
    for pulse in _pulses(view):
        if {f"{pulse}_size", f"{pulse}_time"} <= parts.keys():
            size, time = (view.data[f"{pulse}_{key}"] for key in ("size", "time"))
            when = f"{'on' if is_date(time) else 'after'} {words.amount(time, 4)}"
            parts[f"{pulse}_time"] = f"{words.amount(size, 4)} {when} ({words.spaced(pulse)})"
            del parts[f"{pulse}_size"]
    said = list(parts.values())
    return ", ".join(said[:_MOST_LISTED]) + f" and {len(said) - _MOST_LISTED} more" * (
        len(said) > _MOST_LISTED
    )


def _pulses(view: View) -> list[str]:
    return list(json.loads(view.data.attrs.get("study", "{}")).get("pulses", {}))


def _draw_curves(view: View, panel: Axes, name: str, cases: dict[str, str]) -> np.ndarray:
    """Gives the heights that were drawn."""
    times = {"time": slice(None, None, -(-view.data.sizes["time"] // _MOST_TIMES))}
    time, drawn = numbers(view.data["time"].isel(times)), []
    for pen, (case, label) in zip(style.scenario_pens(2), cases.items(), strict=True):
        drawn.append(numbers(view.data[f"{name}_{case}"].isel(times)).reshape(-1, len(time)).sum(axis=0))
        panel.plot(time, drawn[-1], marker=style.marker(time), **pen | {"label": label})
    if spread := _spread(view, name, times):
        (low, high), shares = spread
        band = f"{100 * shares[0]:g} to {100 * shares[1]:g}% of members"
        colour = style.scenario_pens(2)[0]["color"]
        panel.fill_between(time, low, high, color=colour, alpha=0.2, linewidth=0, label=band)
        drawn += [low, high]
    marks.draw_pulses(panel, _chosen_pulse_times(view), "a pulse of the plan")
    marks.draw_levels(panel, marks.levels(view, [name]))
    scales.lay(panel, "x", view.data["time"], time)
    return np.concatenate(drawn)


def _spread(view: View, name: str, times: dict[str, slice]) -> tuple[np.ndarray, np.ndarray] | None:
    """Under the best plan: a low and a high quantile at each time, and their levels."""
    envelope, curves = view.data.get(f"{name}_quantile"), view.data.get(name)
    if envelope is not None and envelope.ndim == 2 and envelope.sizes["quantile"] > 1:
        ends = envelope.isel(times).isel(quantile=[0, -1]).transpose("quantile", ...)
        return numbers(ends), numbers(ends["quantile"])
    if curves is not None and curves.dims == ("member", "time"):
        some = numbers(curves.isel(times).isel(member=slice(_MOST_MEMBERS)))
        return quantiles(some.T, (0.05, 0.95)), np.array([0.05, 0.95])
    return None


def _lay_alike(view: View, panels: list[Axes], names: list[str], heights: list[np.ndarray]) -> None:
    """All panels are linear, or none is. Those of one unit and of like size share their y axis."""
    log = any(scales.scale_of(each, view.log).name != "linear" for each in heights)
    groups: list[tuple[str, float, list[int]]] = []
    for index, name in enumerate(names):
        units, size = words.units_of(view.data[f"{name}_best"]), np.abs(np.nan_to_num(heights[index])).max()
        alike = (
            own for unit, other, own in groups if unit == units and other / _ALIKE <= size <= other * _ALIKE
        )
        if (group := next(alike, None)) is None:
            groups.append((units, size, [index]))
        else:
            group.append(index)
    for *_, group in groups:
        values = np.concatenate([heights[index] for index in group])
        for index in group:
            scales.lay(
                panels[index], "y", _quantity(view, names[index]), values, scales.scale_of(values, log)
            )
        style.share_y([panels[index] for index in group])


def _quantity(view: View, name: str) -> xr.DataArray:
    best = view.data[f"{name}_best"]
    meaning = best.attrs["long_name"].removesuffix(" under the best plan")
    meaning += "".join(f", summed over {dim}" for dim in best.dims[:-1])
    return best.rename(name).assign_attrs(long_name=meaning)


def _chosen_pulse_times(view: View) -> list[float]:
    """On the picture's clock. A pulse that the plan leaves empty has none."""
    data, times = view.data, []
    chosen = data.attrs["chosen"].split()
    for pulse in _pulses(view):
        time, size = data.get(f"{pulse}_time"), data.get(f"{pulse}_size")
        if time is None or time.ndim or not any(name.startswith(f"{pulse}_") for name in chosen):
            continue
        if size is None or size.any():
            behind = is_date(data["time"]) and not is_date(time)
            times.append(float(numbers(time) + (numbers(data["time"])[0] if behind else 0)))
    return times


def _draw_objective(view: View, panel: Axes, cases: dict[str, str]) -> None:
    values = [float(numbers(view.data[name])) for name in ("objective", "objective_baseline")]
    colours = [pen["color"] for pen in style.scenario_pens(2)]
    bars = panel.bar(range(2), np.nan_to_num(values), color=colours, width=0.6)
    panel.bar_label(bars, ["no value" if np.isnan(value) else f"{value:.5g}" for value in values])
    panel.set_xticks(range(2), [words.plain(label, 16, 3) for label in cases.values()])
    panel.set_ylabel("objective")
    panel.set_title(words.plain(view.data["objective"].attrs["long_name"], 200, 1), size=9)
    panel.margins(y=0.12)
    panel.grid(axis="x", visible=False)
