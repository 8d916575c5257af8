"""Stability scans and maps: the pictures of summaries, with the boundary and k = 1 drawn on them."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cafetal.errors import InputError
from cafetal.plots import style
from cafetal.plots.maps import draw_maps, median_map, suits
from cafetal.plots.summaries import Drawn, draw_against
from cafetal.plots.values import values
from cafetal.plots.view import View, numbers

_RATE = "growth_rate"
_BOUNDARY: dict[str, Any] = {
    "color": "black",
    "linewidth": 1.4,
    "label": "stability boundary: stable below 0",
}


def stability(view: View) -> Figure:
    if view.data.attrs.get("analysis") != "stability":
        raise InputError('kind: this is not a stability result. Run the study with analysis = "stability".')
    if not (view.axes or view.drawn):
        return values(view)
    view.show = view.show or [_RATE]
    if (len(view.against) == 2 and view.axes) or (suits(view) and not view.against):
        return _map(view)
    figure, drawn = draw_against(view)
    for each in drawn:
        if each.y == _RATE:
            each.panel.axhline(0, **_BOUNDARY)
        _mark_rule(each)
        if each.x == "k" and "k_critical" in view.data and not view.data["k_critical"].ndim:
            critical = float(numbers(view.data["k_critical"]))
            if np.isfinite(critical):
                text = f"stability changes at k = {critical:.5g}"
                each.panel.axvline(critical, color=style.COLOURS[1], linestyle="--", label=text)
    return figure


def _map(view: View) -> Figure:
    if not view.against and "k" in view.axes:
        view.against = ["k"]
    figure, maps = draw_maps(view)
    for each in maps:
        panel, x, y = each
        ticks, rates = median_map(view, _RATE, x, y)
        if rates.count() and rates.min() < 0 < rates.max() and min(rates.shape) > 1:
            panel.contour(*ticks, rates, [0], colors="black", linewidths=_BOUNDARY["linewidth"])
            panel.plot([], [], **_BOUNDARY | {"label": "stability boundary: growth rate 0"})
        elif rates.count():
            view.notes.append(f"{'stable' if rates.max() < 0 else 'unstable'} wherever there is a value")
        _mark_rule(each)
    return figure


def _mark_rule(drawn: Drawn) -> None:
    """The rule of thumb is that k below 1 is stable."""
    panel = drawn.panel
    for name, line, (low, high) in (
        (drawn.x, panel.axvline, panel.get_xlim()),
        (drawn.y, panel.axhline, panel.get_ylim()),
    ):
        if name == "k" and low <= 1 <= high:
            line(1, color="black", linestyle=":", linewidth=1.4, label="k = 1")
