"""Heat maps of a summary over two grid axes."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from cafetal.errors import InputError, suggest
from cafetal.plots import optima, places, scales, style, words
from cafetal.plots.summaries import Drawn, chosen_summaries
from cafetal.plots.view import View

_MOST_CELLS_A_SIDE = 600
#: An axis shorter than this reads better as a few lines than as a side of a map.
_SHORTEST_SIDE = 5


def suits(view: View) -> bool:
    return places.suits(view) or len(view.axes) > 1 and view.data.sizes[view.axes[1]] >= _SHORTEST_SIDE


def heat_map(view: View) -> Figure:
    return places.place_maps(view) if places.suits(view) else draw_maps(view)[0]


def draw_maps(view: View) -> tuple[Figure, list[Drawn]]:
    if len(view.axes) < 2:
        raise InputError(
            f'kind: a map needs two grid axes, and there are {len(view.axes)}. Choose "against".'
        )
    for name in view.against:
        if name not in view.axes:
            raise InputError(f'against: "{name}" is not a grid axis. {suggest(name, view.axes)}')
    longest = [dim for dim in view.dims if dim in view.axes[:2]]
    x, y = list(dict.fromkeys([*view.against, *longest]))[:2]
    view.hold_all_but((x, y))
    names = chosen_summaries(view, 3)
    figure, panels = style.sheet(len(names))
    figure.set_figwidth(figure.get_figwidth() * (1.25 if len(names) > 1 else 1))
    if "member" in view.dims:
        view.notes.append("median of the members at each point")
    return figure, [_draw(view, Drawn(panel, x, y), name) for panel, name in zip(panels, names, strict=True)]


def median_map(view: View, name: str, x: str, y: str) -> tuple[list[np.ndarray], np.ma.MaskedArray]:
    """The two axes' values, and a masked array with a row for each y."""
    ticks, draws = view.cells(name, (x, y), _MOST_CELLS_A_SIDE)
    return ticks, np.ma.masked_invalid(view.quantiles(name, draws, [0.5])[0].T)


def _draw(view: View, drawn: Drawn, name: str) -> Drawn:
    panel, x, y = drawn
    (ticks, values), edges = median_map(view, name, x, y), []
    for side, dim, centres in zip("xy", (x, y), ticks, strict=True):
        scale = scales.parameter_scale(centres)
        scales.lay(panel, side, view.data[dim], centres, scale)
        edges.append(scale.edges(centres))
    panel.grid(False)
    if not values.count():
        style.say_empty(panel)
        panel.set_title(words.label(view.data[name]), fontsize=10)
        return drawn
    scale = scales.summary_scale(values.compressed(), view.log)
    signed = scale.name == "linear" and values.min() < 0 < values.max()
    norm = TwoSlopeNorm(0, values.min(), values.max()) if signed else scale.norm()
    colours = colormaps[style.DIVERGING if signed else style.SEQUENTIAL].with_extremes(bad=style.MISSING)
    mesh = panel.pcolormesh(*edges, values, norm=norm, cmap=colours, rasterized=True)
    scales.colour_bar(panel.figure, mesh, panel, view.data[name])
    if not view.is_stability:
        optima.say(
            panel, optima.mark_on_map(panel, [view.data[each] for each in (x, y, name)], ticks, values)
        )
    if values.count() < values.size:
        view.notes.append("grey: no finite value")
    return drawn
