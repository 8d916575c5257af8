"""A fitted curve and its bands, over the observations."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cafetal.io.fits import own
from cafetal.io.layout import Role
from cafetal.plots import marks, scales, style, words
from cafetal.plots.variables import is_date, numbers, value_text
from cafetal.plots.view import View
from cafetal.studies import dates

_MOST_PANELS, _MOST_PULSES = 12, 200


def fit(view: View) -> Figure:
    """A panel for each observed quantity of each group."""
    observed = [name.removesuffix("_observed") for name in view.named(Role.OBSERVED)]
    names, groups = view.chosen(observed, "fitted quantities", 6), [view.data]
    if view.dims:
        groups = [view.data.isel(place) for place in view.good_members(max(1, _MOST_PANELS // len(names)))]
    pairs = [(group, name) for group in groups for name in names]
    figure, panels = style.sheet(len(pairs))
    for panel, (group, name) in zip(panels, pairs, strict=True):
        _draw(panel, group, name, view.log)
        estimates = [words.setting(group[each], 4) for each in view.named(Role.ESTIMATE)]
        heading = f"{value_text(group['group'])}: " if "group" in group.coords else ""
        score = f"R² = {value_text(own(group, 'r_squared'), 4)}"
        panel.set_title(words.plain(heading + ", ".join([*estimates, score]), 300, 1), size=9)
    return figure


def _draw(panel: Axes, group: xr.Dataset, name: str, log: bool | None) -> None:
    rows = (own(group, "row_group") == group["group"]).values if "group" in group.coords else slice(None)
    origin, colour = float(numbers(own(group, "origin"))), style.colour_of(own(group, f"{name}_curve"))
    time, points = origin + numbers(group["time"]), numbers(own(group, f"{name}_observed"))[rows]
    low, curve, high = (numbers(own(group, f"{name}_{part}")) for part in ("low", "curve", "high"))
    read_at = origin + numbers(own(group, "row_time"))[rows]
    panel.plot(read_at, points, "ko", mfc="none", zorder=3, label="observed")
    if f"{name}_predicted_low" in group:  # fits of earlier releases have none
        ends = np.array([numbers(own(group, f"{name}_predicted_{end}"))[rows] for end in ("low", "high")])
        if (known := np.isfinite(ends).all(axis=0)).any():
            band = f"{100 * group.attrs['level']:g}% band of new readings"
            panel.fill_between(
                read_at[known], *ends[:, known], color=colour, alpha=0.09, linewidth=0, label=band
            )
    panel.plot(time, curve, color=colour, label="fitted")
    if np.isfinite(low).any():
        band = f"{100 * group.attrs['level']:g}% band of the curve"
        panel.fill_between(time, low, high, color=colour, alpha=0.2, linewidth=0, label=band)
    clock = own(group, "origin").rename("time")
    scales.lay(panel, "x", clock.assign_attrs(long_name="date" if is_date(clock) else "time"), time)
    for pulse, given in json.loads(group.attrs.get("pulses", "{}")).items():
        times = _pulse_times(group, pulse, given, origin)
        marks.draw_pulses(panel, times[(time[0] <= times) & (times <= time[-1])], words.spaced(pulse))
    values = np.r_[points, curve]
    quantity = words.renamed(own(group, f"{name}_curve"), name, "fitted ")
    scales.lay(panel, "y", quantity, values, scales.scale_of(values, log))


def _pulse_times(group: xr.Dataset, name: str, pulse: dict[str, Any], origin: float) -> np.ndarray:
    """On the picture's clock. A fit does not keep the times at which a condition set a pulse off."""

    def value(key: str) -> float | None:
        if f"{name}_{key}" in group:  # estimated or held
            return float(numbers(group[f"{name}_{key}"]))
        given = pulse.get(key, 0)
        return float(dates.days(given)) if dates.is_date(given) else marks.one_value(group, given)

    first, every = value("time"), value("every")
    if pulse.get("when") or first is None or every is None:
        return np.empty(0)
    repeats = np.arange(min(pulse.get("count", 1), _MOST_PULSES))
    return first + (0 if dates.is_date(pulse.get("time")) else origin) + every * repeats
