"""Choose the picture that suits a result, by what the result holds."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import get_args

import xarray
from matplotlib.figure import Figure

from cafetal.api.cautions import ENDINGS
from cafetal.errors import InputError, blaming, suggest
from cafetal.io import checksums, netcdf
from cafetal.io.edits import minding_edits
from cafetal.io.layout import Role
from cafetal.models.declaration import Statistic
from cafetal.plots import (
    calendars,
    curves,
    elements,
    estimates,
    fans,
    finishing,
    fits,
    glossary,
    indices,
    maps,
    places,
    plans,
    stability,
    statistics,
    summaries,
    values,
)
from cafetal.plots.reduced import ReducedView
from cafetal.plots.view import View

KINDS: dict[str, Callable[[View], Figure]] = {
    "curves": curves.curves,
    "fan": fans.fan,
    "elements": elements.elements,
    "phase": curves.phase,
    "against": summaries.against,
    "histogram": summaries.histogram,
    "values": values.values,
    "map": maps.heat_map,
    "stability": stability.stability,
    "calendar": calendars.calendar,
    "fit": fits.fit,
    "posterior": estimates.posterior,
    "pairs": estimates.pairs,
    "profile": estimates.profile,
    "sensitivity": indices.sensitivity,
    "plan": plans.plan,
    "statistics": statistics.statistics,
}
_MOST_NAMES = 12


def plot(
    result: xarray.Dataset | str | os.PathLike[str],
    kind: str | None = None,
    *,
    show: str | Sequence[str] = (),
    against: str | Sequence[str] = (),
    at: Mapping[str, object] | None = None,
    log: bool | None = None,
    title: str | None = None,
) -> Figure:
    """Draw a result.

    Args:
        result: What `run` or `fit` gave, or its file.
        kind: "curves", "fan", "phase", "against", "histogram", "values", "map", "stability", "calendar",
            "fit", "posterior", "pairs", "profile", "sensitivity", "plan", "elements" or "statistics". By
            default, the one that suits the result.
        show: The quantities to draw.
        against: What goes along the axes: one name, or two for a map.
        at: Holds grid axes at their nearest values, or picks a member, as in {"alpha": 0.3}.
        log: Whether the quantities' scale is logarithmic. By default, their range decides.
        title: In place of the study's doc.

    Returns:
        A matplotlib Figure, which pyplot does not know of.

    Raises:
        InputError: If the result does not hold what the picture needs.

    Example:
        >>> import cafetal
        >>> figure = cafetal.plot(cafetal.run({"model": "sir"}), show="I")
        >>> figure.savefig("epidemic.png")
    """
    if kind is not None and kind not in KINDS:
        raise InputError(f'kind: there is no picture "{kind}". {suggest(str(kind), KINDS)}')
    with _opened(result) as data, minding_edits():
        if "status" not in data and "status_count" not in data:
            raise InputError(
                "result: it has no status, which tells who failed. Keep status when you subset it."
            )
        make_view = View if "status" in data else ReducedView
        view = make_view(glossary.described(data), _names("show", show), _names("against", against), log)
        point = dict(at or {})
        elements.hold_elements(view, point)
        view.go_to(point)
        view.require_survivors()
        if kind == "plan" or (not kind and plans.suits(view)):
            figure = plans.plan(view)  # which sums an array's elements
        elif kind == "elements" or (not kind and elements.suits(view)):
            figure = elements.elements(view)
        else:
            elements.leave_out(view)
            figure = _picture(kind or suitable_kind(view), view)
        view.require_survivors()  # drawing may have held more axes
        if failed := int(view.outcomes[1:].sum()):
            view.notes.append(f"{failed:,} of {view.size:,} {view.noun} failed")
        title = _title(data) if title is None else title
        return finishing.finish(figure, title, view.held + view.notes, _cautions(view))


def _cautions(view: View) -> list[str]:
    """What the run printed as a warning. A fit's findings are its whole report."""
    said = [str(text) for key, text in view.data.attrs.items() if key.endswith(ENDINGS)]
    return [str(text) for text in [view.data.attrs.get("fit_caution")] if text] if view.is_fit else said


def _title(data: xarray.Dataset) -> str:
    """A study without a doc is stored as "model: its doc", or "model: the analysis"."""
    stored, analysis = str(data.attrs.get("title", "")), data.attrs.get("analysis")
    title = stored if analysis == "fit" else stored.removeprefix(f"{data.attrs.get('model')}: ")
    return "" if title == analysis else title


def _picture(kind: str, view: View) -> Figure:
    if kind == "against" and places.is_against_a_trait(view):
        kind = "map"
    if kind == "map" and _wants_statistics(view):
        return statistics.heat_map(view)
    if isinstance(view, ReducedView) and kind not in ("fan", "statistics"):
        raise InputError(
            f'kind: "{kind}" needs members, and this result keeps none. Choose "statistics", "map" or "fan".'
        )
    return KINDS[kind](view)


def _wants_statistics(view: View) -> bool:
    measured = statistics.measured(view)
    if not measured or not {*view.show} <= {*measured}:
        return False
    return {*view.against} <= {*statistics.grid_of(view)} or places.is_against_a_trait(view)


def suitable_kind(view: View) -> str:
    if _wants_statistics(view) and (view.show or statistics.grid_of(view) or not fans.enveloped(view)):
        return "statistics"
    if isinstance(view, ReducedView):
        enveloped = fans.enveloped(view)
        view.chosen([*statistics.measured(view), *enveloped], "statistics and envelopes", 10**6)
        return "fan" if enveloped and {*view.show} <= {*enveloped} and not view.against else "statistics"
    if view.is_stability:
        return "stability"
    if view.is_fit:
        return "fit"
    if indices.indexed(view) and not view.against:
        return "sensitivity"
    trajectories, envelopes = view.named(Role.TRAJECTORY), fans.enveloped(view)
    if view.against and view.against[0] in trajectories:
        return "phase"
    if view.show:
        known = [*trajectories, *envelopes, *summaries.per_member(view), *calendars.stages(view)]
        for name in view.show:
            if name not in known and {f"{name}_{each}" for each in get_args(Statistic)} & set(known):
                raise InputError(
                    f'show: the result has only summaries of "{name}". For its curves, run it again '
                    f'with output.trajectories = ["{name}"]. {suggest(name, known)}'
                )
        view.chosen(list(dict.fromkeys(known)), "result's quantities", 0)
    wanted, numbers = set(view.show), set(summaries.per_member(view))
    if view.against or (wanted and wanted <= numbers):
        return _summary_kind(view)
    staged = calendars.stages(view)
    fits_a_calendar = view.size <= values.MOST_ROWS or calendars.runs_through_seasons(view)
    suits_a_calendar = staged and view.named(Role.DATE) and wanted <= set(staged) and fits_a_calendar
    if suits_a_calendar and (wanted or places.are_stations(view) or not places.suits(view)):
        return "calendar"
    if not wanted and view.named(Role.SUMMARY) and maps.suits(view):
        return "map"
    can_follow = bool(trajectories) and wanted <= set(trajectories)
    if envelopes and wanted <= set(envelopes) and not (can_follow and view.size <= curves.MOST_NAMED):
        return "fan"
    if trajectories and (can_follow or wanted & set(trajectories)):
        return "curves"
    if staged and wanted <= set(staged) and (wanted or view.size <= values.MOST_ROWS):
        return "calendar"
    return _summary_kind(view)


def _summary_kind(view: View) -> str:
    if view.against and not places.suits(view):
        return "map" if len(view.against) == 2 and set(view.against) <= set(view.axes) else "against"
    if maps.suits(view):
        return "map"
    if not view.dims or (view.named(Role.LABEL) and view.size <= values.MOST_ROWS):
        return "values"
    return "against" if view.axes or view.drawn else "histogram"


def _names(option: str, given: str | Sequence[str] | None) -> list[str]:
    names = list(dict.fromkeys([given] if isinstance(given, str) else map(str, given or ())))
    if len(names) > _MOST_NAMES:
        raise InputError(f"{option}: one picture holds at most {_MOST_NAMES} names. Give fewer.")
    return names


@contextlib.contextmanager
def _opened(result: object) -> Iterator[xarray.Dataset]:
    if isinstance(result, str | os.PathLike):
        path = Path(result)
        checksums.require_whole(path)
        with blaming(path), netcdf.open_dataset(path) as data:
            yield data
    elif isinstance(result, xarray.Dataset):
        yield result
    else:
        raise InputError("result: give a result's path, or the Dataset that run or fit gave.")
