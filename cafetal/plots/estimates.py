"""A fit's parameters: prior against posterior, draws in pairs, and profile likelihoods."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cafetal.analysis.fitting.open_ended import threshold
from cafetal.errors import InputError
from cafetal.io.fits import own
from cafetal.io.layout import Role
from cafetal.plots import scales, style, words
from cafetal.plots.variables import is_date, numbers, value_text
from cafetal.plots.view import View, evenly

_MOST_PANELS, _MOST_PAIRED, _MOST_GROUPS, _MOST_POINTS, _BINS = 12, 5, 6, 1000, 40
#: Values that span more than this factor are drawn on a logarithmic scale.
_WIDE = 30


def _having(view: View, ending: str, what: str, most: int) -> list[str]:
    return view.chosen([name for name in view.named(Role.ESTIMATE) if name + ending in view.data], what, most)


def _groups(view: View, names: list[str], most: int) -> list[xr.Dataset]:
    """The first few, or only the whole fit if none of these parameters differs between groups."""
    if not any(view.data[name].dims for name in names):
        return [view.data]
    return [view.data.isel(place) for place in view.good_members(most)]


def _by_group(
    view: View, groups: list[xr.Dataset], name: str, label: str
) -> list[tuple[xr.Dataset, style.Pen]]:
    if not view.data[name].dims:
        return [(view.data, {"color": style.COLOURS[0], "label": label})]
    labels = [words.plain(value_text(each["group"]), 40) for each in groups]
    pens = style.scenario_pens(len(groups))
    return [(group, pen | {"label": text}) for group, pen, text in zip(groups, pens, labels, strict=True)]


def _scale(view: View, name: str, values: np.ndarray) -> scales.Scale:
    is_wide = values.max() > _WIDE * values.min() if view.log is None else view.log
    return scales.scale_of(values, bool(is_wide and values.min() > 0 and not is_date(view.data[name])))


def posterior(view: View) -> Figure:
    """Each outline is scaled to the same height, since a prior may be far wider than its posterior."""
    names = _having(view, "_prior", "parameters with priors", _MOST_PANELS)
    (figure, panels), groups = style.sheet(len(names)), _groups(view, names, _MOST_GROUPS)
    for panel, name in zip(panels, names, strict=True):
        drawn = _by_group(view, groups, name, "posterior")
        prior = numbers(own(drawn[0][0], f"{name}_prior"))
        draws = [prior[np.isfinite(prior)], *(numbers(own(group, f"{name}_draws")) for group, _ in drawn)]
        ends = np.array([np.quantile(each, [0.002, 0.998]) for each in draws])
        scale = _scale(view, name, ends)
        pens = [None, *(pen for _, pen in drawn)]
        for values, (low, high), pen in zip(draws, ends, pens, strict=True):
            spaced = np.geomspace if scale.name == "log" else np.linspace
            counts, edges = np.histogram(values, spaced(low, high, _BINS + 1))
            if pen:
                panel.stairs(counts / counts.max(), edges, **pen)
            else:
                panel.stairs(
                    counts / counts.max(), edges, fill=True, color=style.MISSING, alpha=0.5, label="prior"
                )
        scales.lay(panel, "x", view.data[name], ends.ravel(), scale)
        panel.set_yticks([])
    return figure


def pairs(view: View) -> Figure:
    names = _having(view, "_draws", "parameters with draws", _MOST_PAIRED)
    if len(names) < 2:
        raise InputError('kind: "pairs" needs two parameters or more. Choose another kind, or show more.')
    (group,), count = _groups(view, names, 1), len(names) - 1
    if "group" in group.coords and not group["group"].dims:
        view.held.append(words.setting(group["group"]))
    draws = {
        name: numbers(own(group, f"{name}_draws"))[evenly(group.sizes["draw"], _MOST_POINTS)]
        for name in names
    }
    figure, panels = style.sheet(count**2, count)
    for index, panel in enumerate(panels):
        row, column = divmod(index, count)
        if column > row:
            panel.remove()
            continue
        x, y = names[column], names[row + 1]
        panel.plot(draws[x], draws[y], ".", color=style.COLOURS[0], alpha=0.25, markersize=4)
        for side, name in (("x", x), ("y", y)):
            scales.lay(panel, side, group[name], draws[name], _scale(view, name, draws[name]))
    return figure


def profile(view: View) -> Figure:
    names = _having(view, "_profile", "profiled parameters", _MOST_PANELS)
    (figure, panels), groups = style.sheet(len(names)), _groups(view, names, _MOST_GROUPS)
    level = view.data.attrs["level"]
    for panel, name in zip(panels, names, strict=True):
        shown = []
        for group, pen in _by_group(view, groups, name, "profile"):
            shown.append(numbers(own(group, f"{name}_profile_value")))
            below_top = numbers(own(group, f"{name}_profile") - own(group, "log_likelihood"))
            panel.plot(shown[-1], below_top, marker=".", **pen)
        limit = -threshold(level) / 2
        panel.axhline(
            limit, color=style.NEUTRAL, linestyle=":", label=f"ends of the {100 * level:g}% interval"
        )
        values = np.concatenate(shown)
        scales.lay(panel, "x", view.data[name], values, _scale(view, name, values[np.isfinite(values)]))
        panel.set(ylabel="log-likelihood, less the highest", ylim=(max(panel.get_ylim()[0], 4 * limit), None))
    return figure
