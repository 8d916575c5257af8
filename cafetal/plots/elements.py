"""Arrays, such as age groups or plots: a panel for each quantity, with all its elements in it."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cafetal.errors import InputError, suggest
from cafetal.io.layout import Role
from cafetal.io.text import composed
from cafetal.plots import scales, style, words
from cafetal.plots.variables import numbers
from cafetal.plots.view import PIECE, View

#: More elements than this are drawn as a coloured sheet, and not as lines.
_MOST_LINES = len(style.COLOURS)
_MOST_CELLS = 1000  # along either side of such a sheet
_SPREAD = (0.05, 0.5, 0.95)


def hold_elements(view: View, point: dict[str, object]) -> None:
    """Keep one element of each dimension that `point` names, and take those names out of it."""
    for dim in [name for name in view.named(Role.DIMENSION) if name in point]:
        labels, wanted = (
            [composed(str(each)) for each in view.data[dim].values],
            composed(str(point.pop(dim))),
        )
        if wanted not in labels:
            raise InputError(f'at: there is no {dim} "{wanted[:60]}". {suggest(wanted, labels)}')
        view.data = view.data.isel({dim: labels.index(wanted)}, drop=True)
        view.held.append(f"{dim} = {wanted}")


def _lists(view: View, *roles: Role) -> list[str]:
    dims = set(view.named(Role.DIMENSION))
    return [name for name in view.named(*roles) if dims & set(view.data[name].dims)]


def _in_time(view: View) -> list[str]:
    enveloped = [
        name.removesuffix("_quantile") for name in _lists(view, Role.ENVELOPE) if name.endswith("_quantile")
    ]
    return list(dict.fromkeys([*enveloped, *_lists(view, Role.TRAJECTORY)]))


def suits(view: View) -> bool:
    """Whether the user has asked for an array, or has asked for nothing and arrays are the main thing."""
    if view.show:
        return bool({*view.show} & {*_in_time(view), *_lists(view, Role.SUMMARY)})
    only_lists = _lists(view, Role.SUMMARY) == view.named(Role.SUMMARY) != []
    measured = view.named(Role.STATISTIC, Role.GOAL, Role.INDEX) or view.is_stability
    return bool(_in_time(view) or only_lists) and not (view.against or measured)


def leave_out(view: View) -> None:
    """Other pictures draw single values."""
    dims = view.named(Role.DIMENSION)
    for name in {*view.show, *view.against} & {*_in_time(view), *_lists(view, *Role)}:
        raise InputError(
            f"show: {name} is an array, and this picture takes one of its elements. "
            f"Choose it, as in --at {dims[0]}={view.data[dims[0]].values[0]}."
        )
    view.data = view.data.drop_dims(dims)


def elements(view: View) -> Figure:
    in_time, summaries = _in_time(view), _lists(view, Role.SUMMARY)
    names = view.chosen([*in_time, *summaries] if view.show else in_time or summaries, "arrays", 6)
    pooled = [view.data[f"{name}_quantile"].dims for name in names if f"{name}_quantile" in view.data]
    if not pooled or set(pooled[0]) & set(view.axes):
        view.hold_all_but([])
    figure, panels = style.sheet(len(names))
    for panel, name in zip(panels, names, strict=True):
        values = _in_one_dimension(view, _low_middle_high(view, name))
        if "time" not in values.dims:
            _along_elements(view, panel, values)
        elif values.shape[1] <= _MOST_LINES:
            _lines(view, panel, values)
        else:
            _sheet(view, figure, panel, values[1])
    return figure


def _low_middle_high(view: View, name: str) -> xr.DataArray:
    """Across the members: (quantile, element) or (quantile, element, time)."""
    if f"{name}_quantile" in view.data:
        bands, levels = view.data[f"{name}_quantile"], numbers(view.data["quantile"])
        chosen = [0, int(np.argmin(abs(levels - 0.5))), -1]
        view.notes.append(_spread_text(levels[chosen]))
        return words.renamed(bands.isel(quantile=chosen), name, "quantiles of ")
    array = view.data[name] if "member" in view.data[name].dims else view.data[name].expand_dims("member")
    most = max(1, 8 * PIECE * array.sizes["member"] // array.size)
    if array.sizes["member"] > most:
        view.notes.append(f"from the first {most:,} members")
    if array.sizes["member"] > 1:
        view.notes.append(_spread_text(np.array(_SPREAD)))
    like = array.isel(member=0, drop=True)
    ranked = view.ranked(name, {"member": slice(most)}, *map(str, like.dims)).reshape(*like.shape, -1)
    return like.expand_dims(quantile=list(_SPREAD)).copy(data=view.quantiles(name, ranked, _SPREAD))


def _in_one_dimension(view: View, values: xr.DataArray) -> xr.DataArray:
    """The elements of an array of several dimensions are listed one after another."""
    dims = [str(dim) for dim in values.dims if dim in view.named(Role.DIMENSION)]
    if len(dims) < 2:
        return values
    names = [
        [each if isinstance(each, str) else f"{dim} {each}" for each in values[dim].values] for dim in dims
    ]
    joint = " and ".join(dims)
    listed = values.drop_vars(dims).stack({joint: dims}, create_index=False).transpose("quantile", joint, ...)
    return listed.assign_coords({joint: [", ".join(each) for each in itertools.product(*names)]})


def _spread_text(levels: np.ndarray) -> str:
    low, middle, high = (f"{100 * level:g}" for level in levels)
    centre = "median" if middle == "50" else f"{middle}% level"
    return f"{centre} and {low} to {high}% of the members"


def _lines(view: View, panel: Axes, values: xr.DataArray) -> None:
    dim, time, drawn = values.dims[1], numbers(values["time"]), numbers(values)
    names = [label if isinstance(label, str) else f"{dim} {label}" for label in values[dim].values]
    for index, pen in enumerate(style.pens_for(values, names)):
        panel.fill_between(
            time, drawn[0, index], drawn[2, index], color=pen["color"], alpha=0.15, linewidth=0
        )
        panel.plot(time, drawn[1, index], marker=style.marker(time), **pen)
    scales.lay(panel, "x", view.data["time"], time)
    scales.lay(panel, "y", values, drawn.ravel(), scales.scale_of(drawn.ravel(), view.log))


def _sheet(view: View, figure: Figure, panel: Axes, values: xr.DataArray) -> None:
    dim, strides = values.dims[0], [-(-size // _MOST_CELLS) for size in values.shape]
    if max(strides) > 1:
        view.notes.append("the sheet is thinned")
    drawn, time = numbers(values[:: strides[0], :: strides[1]]), numbers(values["time"])[:: strides[1]]
    norm = scales.scale_of(drawn.ravel(), view.log).norm()
    rows = np.arange(0, values.shape[0], strides[0])
    colours = panel.pcolormesh(time, rows, drawn, norm=norm, cmap=style.SEQUENTIAL, rasterized=True)
    scales.colour_bar(figure, colours, panel, values)
    scales.lay(panel, "x", view.data["time"], time)
    _name_elements(panel, "y", values[dim])


def _along_elements(view: View, panel: Axes, values: xr.DataArray) -> None:
    low, middle, high = drawn = numbers(values)
    places, colour = np.arange(len(middle)), style.colour_of(values)
    panel.vlines(places, low, high, color=colour, alpha=0.35, linewidth=3 if len(places) < 50 else 1)
    panel.plot(places, middle, "o" if len(places) < 50 else ".", color=colour)
    scales.lay(panel, "y", values, drawn.ravel(), scales.scale_of(drawn.ravel(), view.log))
    _name_elements(panel, "x", values[values.dims[1]])


def _name_elements(panel: Axes, side: str, labels: xr.DataArray) -> None:
    axis = getattr(panel, f"{side}axis")
    axis.set_label_text(words.plain(words.spaced(str(labels.name))))
    if labels.dtype.kind in "OUS" or labels.size <= 12:
        places = range(0, labels.size, -(-labels.size // 12))
        axis.set_ticks(places, [words.plain(labels.values[place], 24) for place in places])
