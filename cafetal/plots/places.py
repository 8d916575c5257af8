"""Maps of a summary over the places of the weather: a panel for each scenario, all on one colour scale.

A *scenario* is one combination of the study's other axes, such as a start date and a warming.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cafetal.io.layout import Role
from cafetal.io.weather.places import geography
from cafetal.plots import scales, style, words
from cafetal.plots.summaries import chosen_summaries
from cafetal.plots.variables import is_date, numbers, value_text
from cafetal.plots.view import PIECE, View, evenly
from cafetal.studies import dates

_MOST_SCENARIOS, _MOST_COLUMNS = 12, 4
_MOST_CELLS_A_SIDE, _MOST_POINTS, _MOST_ROWS = 600, 50_000, 40
#: Up to this many stations are named on their map.
_MOST_NAMED = 15
Scenario = dict[str, int]


class _Ground(NamedTuple):
    """Where the places lie: across and up for each, along one or two dimensions."""

    dims: tuple[str, ...]
    x: xr.DataArray | None = None  # with none, the places are listed by name
    y: xr.DataArray | None = None


def suits(view: View) -> bool:
    dims = _place_dims(view)
    return bool(dims) and (set(view.against) <= set(dims) or is_against_a_trait(view))


def are_stations(view: View) -> bool:
    return len(_place_dims(view)) == 1


def is_against_a_trait(view: View) -> bool:
    """Whether the x axis is to be a number that each station has, such as its elevation."""
    if len(view.against) != 1 or view.against[0] in view.dims or view.against[0] not in view.data.coords:
        return False
    trait = view.data[view.against[0]]
    return are_stations(view) and list(trait.dims) == _place_dims(view) and trait.dtype.kind in "iuf"


def _place_dims(view: View) -> list[str]:
    return [dim for dim in view.dims if dim in str(view.data.attrs.get("weather_places", "")).split()]


def against_a_trait(view: View) -> Figure:
    """A panel a summary, with a dot for each station in a colour for each scenario."""
    trait, (dim,) = view.data[view.against[0]], _place_dims(view)
    x, scenarios, names = numbers(trait), _scenarios(view, (dim,)), chosen_summaries(view, 3)
    known = ~np.isnan(x)
    if "member" in view.dims:
        view.notes.append("median of the members at each place")
    if lost := int((~known).sum()):
        view.notes.append(f"{lost:,} places have no {words.brief(trait)}")
    figure, panels = style.sheet(len(names), height=4.4)
    for panel, name in zip(panels, names, strict=True):
        heights = np.array([_medians(view, name, scenario, (dim,)) for scenario in scenarios])
        pens = style.pens_for(view.data[name], [view.scenario_name(each) for each in scenarios])
        for pen, y in zip(pens, heights, strict=True):
            panel.plot(x, y, "o", ms=5 if len(x) <= 300 else 2, color=pen["color"], label=pen["label"])
        if len(x) <= _MOST_NAMED:
            stations = [words.plain(value_text(each), 20, 1) for each in _names(view, dim)[known]]
            panel.secondary_xaxis("top").set_ticks(x[known], stations, rotation=90, size=8)
        scales.lay(panel, "x", trait, x)
        scales.lay(panel, "y", view.data[name], heights, scales.summary_scale(heights, view.log))
        if np.isnan(heights).all():
            style.say_empty(panel)
    return figure


def place_maps(view: View) -> Figure:
    if is_against_a_trait(view):
        return against_a_trait(view)
    scenarios = _scenarios(view, _ground(view).dims)
    _thin(view, _ground(view).dims)
    ground, names = _ground(view), _shown(view, 3 if len(scenarios) <= _MOST_COLUMNS else 1)
    if "member" in view.dims:
        view.notes.append("median of the members at each place")
    columns = len(names) if len(scenarios) == 1 else min(len(scenarios), _MOST_COLUMNS)
    room = len(scenarios) if len(scenarios) == 1 else math.ceil(len(scenarios) / columns) * columns
    figure, panels = style.sheet(room * len(names), min(columns, _MOST_COLUMNS))
    if ground.x is not None:
        _fit_to_maps(figure, panels, ground, bars=len(names) if len(scenarios) == 1 else 1)
    for index, name in enumerate(names):
        own = panels[index * room : (index + 1) * room]
        for spare in own[len(scenarios) :]:
            spare.set_axis_off()
        maps = [_medians(view, name, scenario, ground.dims) for scenario in scenarios]
        for panel, scenario in zip(own, scenarios, strict=False):
            panel.set_title(words.plain(view.scenario_name(scenario), 120, 1), fontsize=10)
        if ground.x is None:
            _list(view, name, ground.dims[0], own, maps)
        else:
            _colour(view, name, ground, own, maps)
    return figure


def _fit_to_maps(figure: Figure, panels: list[Axes], ground: _Ground, bars: int) -> None:
    """Maps keep their shape, so the sheet takes it too. `bars` counts the colour bars in a row."""
    assert ground.x is not None and ground.y is not None
    across, up = (np.nanmax(numbers(each)) - np.nanmin(numbers(each)) for each in (ground.x, ground.y))
    shape = float(np.clip(up / across, 0.5, 1.6)) if across > 0 and len(ground.dims) > 1 else 1.0
    rows, columns = panels[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    side = 4.6 if columns == 1 else 2.7  # inches
    figure.set_size_inches(columns * (side + 0.95) + 1.7 * bars, rows * (side * shape + 0.95))
    figure.set_layout_engine("compressed", w_pad=0.09, h_pad=0.07)


def _ground(view: View) -> _Ground:
    dims, found = _place_dims(view), dict[str | None, xr.DataArray]()
    for name, each in view.data.coords.items():
        if each.dims and {*each.dims} <= {*dims} and each.dtype.kind in "iuf":
            found.setdefault(geography(str(name), each.attrs), view.data[name])
    x, y = found.get("longitude"), found.get("latitude")
    if x is not None and y is not None and len(along := tuple(dict.fromkeys(map(str, y.dims + x.dims)))) <= 2:
        return _Ground(along, _in_one_piece(x), y)
    if len(dims) > 1 and all(view.data[dim].dtype.kind in "iuf" for dim in dims[-2:]):
        up, across = sorted(dims[-2:], key=lambda dim: "X" in (dim.upper(), view.data[dim].attrs.get("axis")))
        return _Ground((up, across), view.data[across], view.data[up])
    return _Ground((max(dims, key=lambda dim: view.data.sizes[dim]),))


def _in_one_piece(longitude: xr.DataArray) -> xr.DataArray:
    """A region that straddles the seam of its longitudes, at 0 or at 180, is drawn whole."""
    values = longitude.to_numpy()
    ways = [values, (values + 180) % 360 - 180, values % 360]
    return longitude.copy(data=min(ways, key=lambda way: round(np.nanmax(way) - np.nanmin(way), 3)))


def _scenarios(view: View, mapped: tuple[str, ...]) -> list[Scenario]:
    """The shortest axes are kept, and the rest are held at their middles."""
    axes = [dim for dim in view.axes if dim not in mapped][::-1]
    kept = axes[:1]
    for dim in axes[1:]:
        kept += [dim] * (math.prod(view.data.sizes[each] for each in (*kept, dim)) <= _MOST_SCENARIOS)
    view.hold_all_but((*mapped, *kept))
    kept = [dim for dim in view.dims if dim in kept]
    if kept and view.data.sizes[kept[0]] > _MOST_SCENARIOS:
        view.notes.append(f"{_MOST_SCENARIOS} values of {view.listed(kept[:1])} drawn")
    chosen = (evenly(view.data.sizes[dim], _MOST_SCENARIOS).tolist() for dim in kept)
    return [dict(zip(kept, indices, strict=True)) for indices in itertools.product(*chosen)]


def _thin(view: View, dims: tuple[str, ...]) -> None:
    most = _MOST_CELLS_A_SIDE if len(dims) > 1 else _MOST_ROWS if _ground(view).x is None else _MOST_POINTS
    strides = {dim: -(-view.data.sizes[dim] // most) for dim in dims}
    if max(strides.values()) > 1:
        view.outcomes  # noqa: B018 (failures are counted before any place is left out)
        view.data = view.data.isel({dim: slice(None, None, stride) for dim, stride in strides.items()})
        view.notes.append("the places are thinned")


def _shown(view: View, most: int) -> list[str]:
    """A moment is shown as its date, unless the scenarios start on different dates."""
    names = chosen_summaries(view, most)
    if view.show or dates.START in view.data.variables and view.data[dates.START].size > 1:
        return names
    return [f"{name}_date" if f"{name}_date" in view.named(Role.DATE) else name for name in names]


def _medians(view: View, name: str, scenario: Scenario, dims: tuple[str, ...]) -> np.ndarray:
    array, shape = view.data[name].isel(scenario), [view.data.sizes[dim] for dim in dims]
    if array.sizes.get("member", 0) > (draws := max(1, 4 * PIECE // math.prod(shape))):
        view.notes.append(f"from the first {draws:,} members at each place")
    ranked = view.ranked(name, {**scenario, "member": slice(draws)}, *dims)
    return view.quantiles(name, ranked.reshape(*shape, -1), [0.5])[0]


def _colour(view: View, name: str, ground: _Ground, panels: list[Axes], maps: list[np.ndarray]) -> None:
    known = np.concatenate([each[~np.isnan(each)] for each in maps])
    scale = scales.summary_scale(known, view.log)
    signed = known.size and scale.name == "linear" and known.min() < 0 < known.max()
    signed = signed and name not in view.named(Role.DATE)
    norm = TwoSlopeNorm(0, known.min(), known.max()) if signed else scale.norm()
    norm.autoscale_None(known if known.size else np.ones(1))
    if known.size and not np.ptp(known):  # or the bar would widen the scale after the places were coloured
        room = 3 if is_date(view.data[name]) else 0.05 * abs(known[0]) or 1
        norm.vmin, norm.vmax = known[0] - room, known[0] + room
    palette = colormaps[style.DIVERGING if signed else style.SEQUENTIAL].with_extremes(bad=style.MISSING)
    colours = ScalarMappable(norm, palette)
    for panel, values in zip(panels, maps, strict=False):
        (_cells if len(ground.dims) > 1 else _points)(view, panel, ground, values, colours)
        _frame(panel, ground)
        if not known.size:
            style.say_empty(panel)
    if known.size:
        scales.colour_bar(panels[0].figure, colours, panels, view.data[name])
    else:
        panels[0].set_title(words.label(view.data[name]), fontsize=10)
    if known.size < sum(each.size for each in maps):
        view.notes.append("grey: no weather, or no value by the end of the run")


def _cells(view: View, panel: Axes, ground: _Ground, values: np.ndarray, colours: ScalarMappable) -> None:
    assert ground.x is not None and ground.y is not None
    if ground.x.ndim == ground.y.ndim == 1:
        (x, across), (y, up) = (np.unique(numbers(each), return_index=True) for each in (ground.x, ground.y))
        values = values[np.ix_(up, across)]
    else:
        x, y = (numbers(each.transpose(*ground.dims)) for each in xr.broadcast(ground.x, ground.y))
    shown = np.ma.masked_invalid(values)
    panel.pcolormesh(x, y, shown, shading="nearest", cmap=colours.cmap, rasterized=True).set_norm(
        colours.norm
    )
    panel.grid(False)


def _points(view: View, panel: Axes, ground: _Ground, values: np.ndarray, colours: ScalarMappable) -> None:
    assert ground.x is not None and ground.y is not None
    x, y, few = numbers(ground.x), numbers(ground.y), len(values) <= 300
    faces = colours.to_rgba(np.ma.masked_invalid(values))
    panel.scatter(x, y, s=90 if few else 6, color=faces, edgecolors="black", linewidths=0.5 * few)
    _surround(panel, x, y, 0.2 if few else 0.03, _stretch(ground))
    if lost := int(np.isnan(x + y).sum()):
        view.notes.append(f"{lost:,} places have no position")
    for index in np.flatnonzero(~np.isnan(x + y)) if len(values) <= _MOST_NAMED else ():
        name = words.plain(value_text(_names(view, ground.dims[0])[index]), 20, 1)
        panel.annotate(name, (x[index], y[index]), (0, 7), textcoords="offset points", ha="center", size=8)


def _surround(panel: Axes, x: np.ndarray, y: np.ndarray, margin: float, stretch: float) -> None:
    """Show a square of ground, with room around the outermost places for their dots and names."""
    x, y = x[~np.isnan(x + y)], y[~np.isnan(x + y)]
    if x.size:
        half = (0.5 + margin) * (max(np.ptp(x), np.ptp(y) * stretch) or 0.1)
        across, up = (x.min() + x.max()) / 2, (y.min() + y.max()) / 2
        panel.set(xlim=(across - half, across + half), ylim=(up - half / stretch, up + half / stretch))


def _stretch(ground: _Ground) -> float:
    """How much longer a degree of latitude is than one of longitude, at the middle latitude."""
    assert ground.y is not None
    middle = np.clip(np.nan_to_num(np.nanmean(numbers(ground.y))), -80, 80)
    return 1 / math.cos(math.radians(middle))


def _names(view: View, dim: str) -> xr.DataArray:
    """Stations go by any text that they have."""
    texts = (each for each in view.data.coords.values() if each.dims == (dim,) and each.dtype.kind in "OU")
    return next(texts, view.data[dim])


def _frame(panel: Axes, ground: _Ground) -> None:
    """Distances are true at the middle latitude."""
    assert ground.x is not None and ground.y is not None
    if geography(str(ground.y.name), ground.y.attrs) != "latitude":
        panel.set(xlabel=words.label(ground.x), ylabel=words.label(ground.y))
        return
    panel.set(xlabel="longitude", ylabel="latitude")
    panel.set_aspect(_stretch(ground), "box")
    for axis, sides in ((panel.xaxis, "WE"), (panel.yaxis, "SN")):
        axis.set_major_locator(_RoomyTicks(5, steps=[1, 2, 5, 10], min_n_ticks=1))
        axis.set_major_formatter(FuncFormatter(lambda value, _, sides=sides: _degrees(value, sides)))


class _RoomyTicks(MaxNLocator):
    """A label such as 75.65°W is twice as long as matplotlib allows for."""

    def __call__(self) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        self.set_params(nbins=int(np.clip(self.axis.get_tick_space() // 2, 1, 5)))
        return super().__call__()


def _degrees(value: float, sides: str) -> str:
    value = round((float(value) + 180) % 360 - 180, 6)
    return f"{abs(value):g}°{sides[value > 0] if abs(value) % 180 else ''}"


def _list(view: View, name: str, dim: str, panels: list[Axes], maps: list[np.ndarray]) -> None:
    """Places with no position get a row each."""
    every = np.concatenate(maps)
    for panel, values in zip(panels, maps, strict=False):
        panel.plot(values, range(len(values)), "o", color=style.colour_of(view.data[name]))
        scales.lay(panel, "x", view.data[name], every, scales.summary_scale(every, view.log))
        style.name_rows(panel, [value_text(each) for each in _names(view, dim)])
        if panel is not panels[0]:
            panel.sharex(panels[0])
            panel.autoscale_view()
        if np.isnan(values).all():
            style.say_empty(panel)
    figure = panels[0].get_figure()
    assert isinstance(figure, Figure)
    rows = panels[0].get_gridspec().nrows  # type: ignore[union-attr]
    figure.set_figheight(1 + rows * (1.4 + 0.22 * len(maps[0])))
