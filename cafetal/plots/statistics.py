"""Statistics across scenarios: each mean or probability, its Monte Carlo error, and the members' spread."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cafetal.ensembles.measures import effective_count
from cafetal.errors import InputError, suggest
from cafetal.io.layout import NEVER, ROW, Role
from cafetal.plots import maps, optima, scales, style, words
from cafetal.plots.places import suits as on_places
from cafetal.plots.variables import numbers
from cafetal.plots.view import OPEN_BANDS, View, evenly

_MOST_LINES, _MOST_ROWS, _MOST_POINTS = 7, 40, 5000
#: More points than this are too close for a whisker each.
_MOST_WHISKERS = 40
_Z = 1.959964


def measured(view: View) -> list[str]:
    described = (view.data[name].attrs for name in view.named(Role.STATISTIC))
    return [each["statistic"] for each in described if each["measure"] in ("mean", "probability")]


def grid_of(view: View) -> list[str]:
    """The dimensions of the statistics, longest first."""
    return [dim for dim in view.axes if dim in view.data[f"{measured(view)[0]}_mean"].dims]


def statistics(view: View) -> Figure:
    view.chosen(measured(view), "statistics", len(measured(view)))
    grid = grid_of(view)
    if grid and on_places(view):
        return heat_map(view)
    for name in view.against:
        if name not in grid:
            raise InputError(f'against: statistics do not vary with "{name}". {suggest(name, grid)}')
    if len(view.against) > 2:
        raise InputError("against: name one grid axis, or two for a map.")
    axes = list(dict.fromkeys([*view.against, *grid]))[:2]
    has_names = any(dim == ROW or view.data[dim].dtype.kind in "OUS" for dim in axes)
    if not has_names and (len(view.against) == 2 or (not view.against and axes and maps.suits(view))):
        return heat_map(view)
    view.hold_all_but(axes if grid else view.axes)
    names = view.chosen(measured(view), "statistics", 6)
    view.notes.append(f"{view.size // int(np.prod([view.data.sizes[dim] for dim in axes])):,} members each")
    view.notes.append("whiskers: 95% confidence intervals of the estimates")
    return _rows(view, names, axes) if has_names or not axes else _lines(view, names, axes)


def heat_map(view: View) -> Figure:
    """The means are drawn as if they were the summaries of a grid without draws."""
    names, grid = view.chosen(measured(view), "statistics", 3), grid_of(view)
    if not on_places(view):
        view.hold_all_but([*view.against, *(dim for dim in grid if dim not in view.against)][:2])
    means = {name: view.data[f"{name}_mean"].assign_attrs(role=Role.SUMMARY.value) for name in names}
    status = xr.zeros_like(means[names[0]], np.int8).drop_attrs(deep=False)
    data = xr.Dataset({**means, "status": status}, attrs=view.data.attrs)
    return maps.heat_map(View(data, names, view.against, view.log, view.held, view.notes))


def _is_probability(view: View, name: str) -> bool:
    return bool(view.data[f"{name}_mean"].attrs["measure"] == "probability")


def _centre(view: View, name: str) -> str | None:
    """What the legend calls a dot. A probability's axis says it."""
    return None if _is_probability(view, name) else "mean"


def _interval(view: View, name: str, place: Mapping[str, object]) -> np.ndarray:
    """The low end, the mean and the high end. A probability has Wilson's interval, which never shuts."""
    mean, error, count = (
        numbers(view.data[f"{name}_{each}"].isel(place)) for each in ("mean", "se", "count")
    )
    if not _is_probability(view, name):
        return np.array([mean - _Z * error, mean, mean + _Z * error])
    added = _Z**2 / np.maximum(effective_count(count, view.data[f"{name}_se"].attrs.get("replicates", 0)), 1)
    centre, half = mean + added / 2, np.sqrt(added * mean * (1 - mean) + added**2 / 4)
    low, high = (centre - half) / (1 + added), (centre + half) / (1 + added)
    return np.array([np.minimum(low, mean), mean, np.maximum(high, mean)])


def _spread(view: View, name: str, place: Mapping[str, object]) -> tuple[np.ndarray, str] | None:
    """The outermost quantiles, and their name."""
    levels = numbers(view.data["quantile"])
    if _is_probability(view, name) or levels.size < 2:
        return None
    ends = view.data[f"{name}_quantile"].isel({**place, "quantile": [0, -1]}).transpose("quantile", ...)
    low, high = numbers(ends)
    if ends.attrs.get("infinity") == NEVER and (never := np.isposinf(ends.values[1]) & ~np.isnan(low)).any():
        high = np.where(never, np.nanmax(numbers(view.data[f"{name}_greatest"])), high)
        view.notes += [OPEN_BANDS, f"the mean of {words.spaced(name)} leaves out times that never came"]
    return np.array([low, high]), f"{100 * levels[0]:g} to {100 * levels[-1]:g}% of members"


def _lay(view: View, panel: Axes, side: str, name: str, drawn: Sequence[np.ndarray]) -> None:
    values = np.concatenate([each.ravel() for each in drawn])
    prefix = "" if _is_probability(view, name) else "mean of "
    quantity = words.renamed(view.data[f"{name}_mean"], name, prefix)
    scales.lay(panel, side, quantity, values, scales.summary_scale(values, view.log))
    if _is_probability(view, name) and getattr(panel, f"get_{side}scale")() == "linear":
        top = min(1.1 * np.nan_to_num(values).max() or 1, 1.02)
        getattr(panel, f"set_{side}lim")(-0.02 * top, top)
    if np.isnan(values).all():
        style.say_empty(panel)


def _lines(view: View, names: Sequence[str], axes: Sequence[str]) -> Figure:
    ticks = numbers(view.data[axes[0]])
    order = np.argsort(ticks)[evenly(len(ticks), _MOST_POINTS)]
    lines = [{dim: int(index)} for dim in axes[1:] for index in evenly(view.data.sizes[dim], _MOST_LINES)]
    if lines and len(lines) < view.data.sizes[axes[1]]:
        view.notes.append(f"{len(lines)} values of {view.listed(axes[1:])} drawn")
    figure, panels = style.sheet(len(names))
    for panel, name in zip(panels, names, strict=True):
        drawn = []
        pens = style.pens_for(view.data[f"{name}_mean"], [view.scenario_name(line) for line in lines or [{}]])
        for pen, line in zip(pens, lines or [{}], strict=True):
            place = {axes[0]: order, **line}
            low, mean, high = interval = _interval(view, name, place)
            drawn.append(interval)
            few = len(order) <= _MOST_WHISKERS
            pen["label"] = pen["label"] or _centre(view, name)
            panel.plot(ticks[order], mean, marker="o" if few else None, markersize=3.5, **pen)
            found = optima.mark_on_line(panel, view.data[axes[0]], ticks[order], mean, (high - low) / 2)
            optima.say(panel, [] if lines else found)
            panel.vlines(ticks[order], low, high, pen["color"], linewidth=1.2, alpha=1 if few else 0.3)
            if spread := _spread(view, name, place):
                panel.fill_between(
                    ticks[order], *spread[0], color=pen["color"], alpha=0.13, lw=0, label=spread[1]
                )
                drawn.append(spread[0])
        scales.lay(panel, "x", view.data[axes[0]], ticks, scales.parameter_scale(ticks))
        _lay(view, panel, "y", name, drawn)
    return figure


def _rows(view: View, names: Sequence[str], axes: Sequence[str]) -> Figure:
    """For scenarios that have names, and for a study that has only one."""
    shape = [view.data.sizes[dim] for dim in axes]
    chosen = evenly(count := int(np.prod(shape)), _MOST_ROWS)
    places = [dict(zip(axes, map(int, np.unravel_index(each, shape)), strict=True)) for each in chosen]
    if len(places) < count:
        view.notes.append(f"{len(places)} of {count:,} scenarios drawn")
    figure, panels = style.sheet(len(names), height=0.3 + -(-len(names) // 3) * (1.3 + 0.25 * len(places)))
    rows = np.arange(len(places))
    for panel, name in zip(panels, names, strict=True):
        low, mean, high = intervals = np.transpose([_interval(view, name, place) for place in places])
        drawn, colour = [intervals], style.colour_of(view.data[f"{name}_mean"])
        if spreads := list(filter(None, (_spread(view, name, place) for place in places))):
            drawn.append(ends := np.transpose([each for each, _ in spreads]))
            panel.hlines(rows, *ends, color=colour, alpha=0.2, linewidth=9, label=spreads[0][1])
        panel.hlines(rows, low, high, color=colour, linewidth=1.4)
        panel.plot(mean, rows, "o", color=colour, markersize=4, label=_centre(view, name))
        _lay(view, panel, "x", name, drawn)
        style.name_rows(panel, [view.scenario_name(place) or "all members" for place in places])
    style.share_rows(panels)
    return figure
