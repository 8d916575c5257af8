"""One number a member, against what was varied: lines along a grid axis, points, or bands."""

from collections.abc import Sequence
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cafetal.errors import InputError, suggest
from cafetal.io.layout import Role
from cafetal.kernels.status import Status
from cafetal.plots import fans, optima, scales, style
from cafetal.plots.variables import has_names, positions
from cafetal.plots.view import PIECE, View, evenly

#: More members than this would hide each other as points, and are drawn as bands of quantiles.
MOST_POINTS = 20_000
_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
#: For bands, members are sorted along x into groups: this many at most, and of this size at least.
_MOST_GROUPS, _SMALLEST_GROUP = 100, 4000
_MOST_LINES = 7


class Drawn(NamedTuple):
    """A panel, and the variables along its sides."""

    panel: Axes
    x: str
    y: str


def per_member(view: View) -> list[str]:
    """All that has one number for each member."""
    names = (
        view.named(Role.SUMMARY)
        + view.named(Role.DATE)
        + view.named(Role.DERIVED)
        + view.named(Role.PARAMETER)
    )
    return [name for name in names if view.data[name].dims == view.dims and name not in view.data.coords]


def chosen_summaries(view: View, most: int) -> list[str]:
    available = per_member(view)
    usual = [name for name in available if name in view.named(Role.SUMMARY)]
    derived = [name for name in available if name in view.named(Role.DERIVED)]
    if view.show:
        return view.chosen(available, "summaries", most)
    names = usual or derived
    if len(names) > most:  # there is a choice, so those with nothing to draw go last
        filled = list(islice(filter(view.has_values, names), most))
        names, most = list(dict.fromkeys([*filled, *names])), len(filled) or most
    return view.chosen(names, "summaries", most)


def against(view: View) -> Figure:
    return draw_against(view)[0]


def draw_against(view: View) -> tuple[Figure, list[Drawn]]:
    available = [*view.axes, *per_member(view)]
    for name in view.against:
        if name not in available and name in view.data.coords and {*view.data[name].dims} & {*view.dims}:
            raise InputError(f'against: "{name}" describes the places. Name it alone, and only for stations.')
        if name not in available:
            raise InputError(f'against: "{name}" does not vary between members. {suggest(name, available)}')
    named = [dim for dim in view.axes if has_names(view.data[dim])]
    if view.against and view.against[0] in named:
        raise InputError(f'against: "{view.against[0]}" has names, not numbers. Choose the kind "map".')
    numbered = [dim for dim in view.axes if dim not in named]
    across = list(view.against or numbered[:1] or view.drawn[:3])
    if not across:
        raise InputError('kind: no parameter varies, so there is nothing to draw against. Choose "values".')
    if not view.against and not numbered and view.drawn[3:]:
        view.notes.append(f"also varied: {view.listed(view.drawn[3:])}")
    on_grid = across[0] in view.axes
    if on_grid:
        if any(name not in view.axes for name in across) or len(across) > 2:
            raise InputError(
                "against: name one grid axis, and at most one more to give a line for each value."
            )
        lines = list(dict.fromkeys([*across, *named, *numbered]))[:2]
        view.hold_all_but(lines)
        across = across[:1]
    else:
        view.hold_all_but(numbered)
    pairs = [(x, y) for y in chosen_summaries(view, 3) for x in across]
    figure, panels = style.sheet(len(pairs), len(across) if len(across) > 1 else None)
    drawn = [Drawn(panel, x, y) for panel, (x, y) in zip(panels, pairs, strict=True)]
    samples = {} if on_grid else {name: view.sample(name) for name in dict.fromkeys(chain(*pairs))}
    for each in drawn:
        if on_grid:
            _lines(view, each, lines)
        else:
            _cloud(view, each, samples[each.x], samples[each.y])
    for left, right in pairwise(drawn):
        if left.y == right.y:
            right.panel.sharey(left.panel)
            right.panel.autoscale_view()
    return figure, drawn


def _lines(view: View, drawn: Drawn, axes: Sequence[str]) -> None:
    panel, x, y = drawn
    ticks, values = view.cells(y, axes, 20_000 if len(axes) == 1 else 1000)
    values = values.reshape(len(ticks[0]), -1, values.shape[-1])
    shown = evenly(values.shape[1], _MOST_LINES)
    if len(shown) < values.shape[1]:
        count = view.data.sizes[axes[1]]
        view.notes.append(f"{len(shown)} of {count:,} values of {view.listed(axes[1:])} drawn")
    low, middle, high = spread = view.quantiles(y, values[:, shown], (0.05, 0.5, 0.95))
    names = [_line_name(view, axes[1], ticks[1][index]) for index in shown] if axes[1:] else [""]
    for line, pen in enumerate(style.pens_for(view.data[y], names)):
        panel.plot(ticks[0], middle[:, line], marker="o" if len(ticks[0]) <= 40 else None, ms=3.5, **pen)
        doubt: np.ndarray | float = 0.0
        if "member" in view.dims:
            panel.fill_between(ticks[0], low[:, line], high[:, line], color=pen["color"], alpha=0.2, lw=0)
            view.notes.append("median, and 5 to 95% of members")
            doubt = (high[:, line] - low[:, line]) / np.sqrt(values.shape[-1])  # over two standard errors
        if not view.is_stability:
            found = optima.mark_on_line(panel, view.data[x], ticks[0], middle[:, line], doubt)
            optima.say(panel, found if len(names) == 1 else [])
    scales.lay(panel, "x", view.data[x], ticks[0], scales.parameter_scale(ticks[0]))
    scales.lay(panel, "y", view.data[y], spread, scales.summary_scale(spread, view.log))
    if np.isnan(middle).all():
        style.say_empty(panel)


def _line_name(view: View, dim: str, value: float) -> str:
    return view.scenario_name({dim: int(np.argmax(positions(view.data[dim]) == value))})


def _cloud(view: View, drawn: Drawn, some_x: np.ndarray, some_y: np.ndarray) -> None:
    panel, x, y = drawn
    across, up = scales.parameter_scale(some_x), scales.summary_scale(some_y, view.log)
    scales.lay(panel, "x", view.data[x], some_x, across)
    scales.lay(panel, "y", view.data[y], some_y, up)
    if not (some_x.size and some_y.size):
        style.say_empty(panel)
    elif view.size <= MOST_POINTS:
        points, few = np.concatenate(list(view.pieces(x, y)), axis=1), view.size <= 300
        colour = style.colour_of(view.data[y])
        panel.scatter(points[0], points[1], s=22 if few else 4, alpha=1 if few else 0.4, color=colour, lw=0)
    else:
        _bands(view, drawn)


def _bands(view: View, drawn: Drawn) -> None:
    """The spread of y among members with nearly the same x."""
    panel, x, y = drawn
    share, random, kept = PIECE / view.size, np.random.default_rng(0), []
    for across, up, status in view.pieces(x, y, "status"):
        never = np.isnan(up) & (status == Status.OK) & view.may_never(y)
        piece = np.array([across, np.where(never, np.inf, up)])
        kept.append(piece[:, (random.random(piece.shape[1]) < share) & ~np.isnan(piece).any(axis=0)])
    points = np.concatenate(kept, axis=1)
    view.notes.append(f"{view.size:,} members" + (f", of which a random {share:.2%} are used" * (share < 1)))
    if not points.size:
        style.say_empty(panel)
        return
    xs, ys = points[:, np.argsort(points[0])]
    count = int(np.clip(len(xs) // _SMALLEST_GROUP, 20, _MOST_GROUPS))
    firsts = xs[np.linspace(0, len(xs), count, endpoint=False).astype(int)]
    if len(distinct := np.unique(xs)) <= 60:  # as for whole numbers
        firsts = distinct
    cuts = np.unique(np.searchsorted(xs, firsts))[1:]
    centres = np.array([np.median(each) for each in np.split(xs, cuts)])
    groups = np.split(ys, cuts)
    padded = np.full((len(groups), max(map(len, groups))), np.nan)
    for row, group in zip(padded, groups, strict=True):
        row[: len(group)] = group
    spread = view.quantiles(y, padded, _LEVELS)
    fans.draw_spread(panel, centres, np.array(_LEVELS), spread, style.colour_of(view.data[y]))


def histogram(view: View) -> Figure:
    names = chosen_summaries(view, 6)
    figure, panels = style.sheet(len(names))
    for panel, name in zip(panels, names, strict=True):
        sample = view.sample(name)
        scale = scales.summary_scale(sample, view.log)
        scales.lay(panel, "x", view.data[name], sample, scale)
        panel.set_ylabel("number of members")
        if not sample.size:
            style.say_empty(panel)
            continue
        edges = scale.bins(sample, int(np.clip(np.sqrt(view.size), 5, 80)))
        counts = np.sum([np.histogram(values, edges)[0] for (values,) in view.pieces(name)], 0)
        panel.stairs(counts, edges, fill=True, color=style.colour_of(view.data[name]))
    return figure
