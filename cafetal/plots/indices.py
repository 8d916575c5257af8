"""Sobol indices as bars: how much of each summary's variance each parameter explains."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cafetal.io.layout import Role
from cafetal.plots import style, words
from cafetal.plots.variables import numbers
from cafetal.plots.view import View

_BARS = (("S1", "alone (first order)", -0.2, 1.0), ("ST", "with interactions (total)", 0.2, 0.4))
_WHISKERS: dict[str, Any] = {"linestyle": "none", "color": "black", "linewidth": 1, "capsize": 2}


def indexed(view: View) -> list[str]:
    return [name.removesuffix("_ST") for name in view.named(Role.INDEX) if name.endswith("_ST")]


def sensitivity(view: View) -> Figure:
    names = view.chosen(indexed(view), "summaries with Sobol indices", 6)
    view.hold_all_but([])
    parameters = view.data["parameter"].values
    is_random = f"{names[0]}_chance" in view.named(Role.INDEX)
    row_names = [*(view.listed([each]) for each in parameters), *["the model's own chance"] * is_random]
    figure, panels = style.sheet(len(names), height=0.5 + -(-len(names) // 3) * (1.2 + 0.5 * len(row_names)))
    for panel, name in zip(panels, names, strict=True):
        colour = style.colour_of(view.data[name]) if name in view.data else style.COLOURS[0]
        for kind, text, shift, alpha in _BARS:
            index, width = (numbers(view.data[f"{name}_{kind}{suffix}"]) for suffix in ("", "_conf"))
            rows = np.arange(len(parameters)) + shift
            bars = panel.barh(rows, index, 0.38, color=colour, alpha=alpha, linewidth=0)
            bars[0].set_label(text)
            panel.errorbar(index, rows, xerr=width, **_WHISKERS)
        if is_random:
            share, width = (numbers(view.data[f"{name}_chance{suffix}"]) for suffix in ("", "_conf"))
            panel.barh(len(parameters), share, 0.38, color="0.6", linewidth=0)
            panel.errorbar(share, len(parameters), xerr=width, **_WHISKERS)
        if np.isnan(index).all():
            style.say_empty(panel)
        if left_out := int(view.data[f"{name}_left_out"]):
            view.notes.append(f"{view.listed([name])}: {left_out:,} base points left out")
        style.name_rows(panel, row_names)
        low, high = panel.get_xlim()
        panel.set(xlabel="share of the variance explained (Sobol index)", xlim=(min(low, 0), max(high, 1)))
        panel.set_title(words.plain(view.listed([name]), 200, 1), size=10)
    style.share_rows(panels)
    view.notes.append("whiskers are 95% intervals")
    return figure
