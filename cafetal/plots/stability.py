"""Stability scans and maps: the pictures of summaries, with the boundary drawn on them."""

import json
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.path import Path
from scipy import ndimage

from cafetal.api import catalogue
from cafetal.errors import InputError
from cafetal.models.declaration import Model
from cafetal.plots import style, words
from cafetal.plots.maps import draw_maps, median_map, suits
from cafetal.plots.summaries import Drawn, draw_against
from cafetal.plots.values import values
from cafetal.plots.variables import numbers
from cafetal.plots.view import View

_RATE = "growth_rate"
_BOUNDARY: style.Pen = {
    "color": "black",
    "linewidth": 1.4,
    "label": "stability boundary",
}
_REGION: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "fontsize": 10,
    "bbox": {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "boxstyle": "round,pad=0.25"},
}
#: Of each kind of region, the largest is named, and these many in all if each has this share of the map.
_MOST_LABELS, _SMALLEST_REGION = 3, 0.04


def stability(view: View) -> Figure:
    if not view.is_stability:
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
            _label_sides(each.panel)
        _mark_landmarks(view, each)
        _mark_crossing(view, each)
    return figure


def _map(view: View) -> Figure:
    view.against = view.against or [name for name in _landmarks(view) if name in view.axes][:1]
    figure, maps = draw_maps(view)
    for each in maps:
        panel, x, y = each
        ticks, rates = median_map(view, _RATE, x, y)
        if rates.count() and rates.min() < 0 < rates.max() and min(rates.shape) > 1:
            line = panel.contour(*ticks, rates, [0], colors="black", linewidths=_BOUNDARY["linewidth"])
            line.set_paths([_refined(view, (x, y), ticks, path) for path in line.get_paths()])
            panel.plot([], [], **_BOUNDARY)
        elif rates.count():
            view.notes.append(f"{'stable' if rates.max() < 0 else 'unstable'} wherever there is a value")
        _label_regions(panel, ticks, rates, np.ma.getmaskarray(median_map(view, "period", x, y)[1]))
        _mark_landmarks(view, each)
    return figure


def _refined(view: View, axes: tuple[str, str], ticks: list[np.ndarray], boundary: Path) -> Path:
    """A contour crosses the grid's lines where a straight line would. Move it to the critical values."""
    rough = np.asarray(boundary.vertices)
    points = rough.copy()
    for along, across in ((0, 1), (1, 0)):
        critical = view.data.get(f"{axes[along]}_critical")
        if critical is None or critical.dims != (axes[across],):
            continue
        steps = np.searchsorted(ticks[along], rough[:, along]).clip(1, len(ticks[along]) - 1)
        low, high = ticks[along][steps - 1], ticks[along][steps]
        for line, value in zip(numbers(view.data[axes[across]]), numbers(critical), strict=True):
            on_line = np.isclose(rough[:, across], line, rtol=1e-12, atol=0)
            points[on_line & (low <= value) & (value <= high), along] = value
    return Path(points, boundary.codes)


def _label_sides(panel: Axes) -> None:
    """Name the sides of the boundary, at the panel's top and bottom."""
    low, high = panel.get_ylim()
    for word, height, shown in (("unstable", 0.95, high > 0), ("stable", 0.05, low < 0)):
        if shown and abs(high if height > 0.5 else low) > 0.08 * (high - low):
            panel.text(0.5, height, word, transform=panel.transAxes, **_REGION)


def _label_regions(
    panel: Axes, ticks: list[np.ndarray], rates: np.ma.MaskedArray, is_real: np.ndarray
) -> None:
    """Put each region's name at its point furthest from any other, and from the panel's edges."""
    unstable = (rates >= 0).filled(False)
    kinds = {
        "stable": (rates < 0).filled(False),
        "unstable:\ngrowing cycles": unstable & ~is_real,
        "unstable:\nsteady departure": unstable & is_real,
    }
    for name, cells in kinds.items():
        regions, _ = ndimage.label(cells)
        sizes = np.bincount(regions.ravel())[1:]
        for rank, region in enumerate(np.argsort(-sizes)[:_MOST_LABELS]):
            if rank == 0 or sizes[region] > _SMALLEST_REGION * cells.size:
                inside = np.pad(regions == region + 1, 1)
                depth = ndimage.distance_transform_edt(inside, 1 / np.array(cells.shape))[1:-1, 1:-1]
                row, column = np.unravel_index(depth.argmax(), depth.shape)
                panel.text(ticks[0][column], ticks[1][row], name, **_REGION)


def _mark_crossing(view: View, drawn: Drawn) -> None:
    critical = view.data.get(f"{drawn.x}_critical")
    if critical is not None and not critical.ndim and np.isfinite(value := float(numbers(critical))):
        text = words.plain(f"stability changes at {words.amount(critical, 5)}")
        drawn.panel.axvline(value, color=style.COLOURS[1], linestyle="--", label=text)


def _landmarks(view: View) -> dict[str, float]:
    """The parameter values that a rule of thumb for this model names."""
    return catalogue.landmarks_for(Model.of(json.loads(view.data.attrs.get("equations", "{}"))))


def _mark_landmarks(view: View, drawn: Drawn) -> None:
    landmarks = _landmarks(view)
    panel = drawn.panel
    for name, line, (low, high) in (
        (drawn.x, panel.axvline, panel.get_xlim()),
        (drawn.y, panel.axhline, panel.get_ylim()),
    ):
        if name in landmarks and low <= (value := landmarks[name]) <= high:
            line(
                value, color="black", linestyle=":", linewidth=1.4, label=f"rule of thumb: {name} = {value:g}"
            )
