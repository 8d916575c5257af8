"""A result's statistics, scenario by scenario, and the members that hold their extremes."""

import functools
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cafetal.api import cautions
from cafetal.ensembles.measures import effective_count
from cafetal.errors import InputError
from cafetal.io.layout import NEVER, STATUS_NAME
from cafetal.kernels.status import ADVICE, Status
from cafetal.report import reading
from cafetal.report.reading import Place

if TYPE_CHECKING:
    from netCDF4 import Dataset, Variable

    from cafetal.studies.population import Population

_ERRORS = {
    "random": "se is the Monte Carlo error of the mean. 19 times in 20 the truth lies within 2 se of it.",
    "latin": "se is the error that independent draws would have. Latin draws do as well or better.",
    "sobol": "se is the error that independent draws would have. Sobol points usually do far better.",
    "given": "se holds only if the members are a random sample, and these were not drawn by the study.",
}
_FROM_A_FIT = (
    "se is the Monte Carlo error of the mean. The members share the fit's {:,} replicates, and se counts "
    "that.\n  To lower it, fit again with more --bootstrap or --draws, and keep `members` well above that."
)


class StatisticsReport:
    def __init__(self, file: "Dataset", path: Path) -> None:
        self._file, self._path = file, path
        self._means = file.get_variables_by_attributes(measure=lambda each: each in ("mean", "probability"))

    @functools.cached_property
    def _study(self) -> dict[str, Any]:
        return json.loads(self._file.study)

    @functools.cached_property
    def _replicates(self) -> int:
        return int(getattr(self._file[f"{self._means[0].statistic}_se"], "replicates", 0))

    def failures(self) -> list[str]:
        """For a result that keeps no members: how many there were, and what became of them."""
        file, counted = self._file, self._file["status_count"]
        counts = {
            str(name): sum(
                int(np.nansum(piece)) for _, piece in reading.pieces(counted, {STATUS_NAME: index})
            )
            for index, name in enumerate(reading.value_at(file[STATUS_NAME], {}))
        }
        size, advice = sum(counts.values()), {code.name.lower(): text for code, text in ADVICE.items()}
        failed = size - counts.pop(Status.OK.name.lower())
        lines = [f"{size:,} member{'s' * (size != 1)}, {failed:,} failed. Only their statistics are kept."]
        lines += [
            f"  {count:,} {name}: {advice.get(name, 'failed')}." for name, count in counts.items() if count
        ]
        statuses = [code for code in Status if counts.get(code.name.lower())]
        lines += [f"  {line}" for line in cautions.pulse_lines(vars(file), statuses)]
        for start, piece in reading.pieces(file["first_failed"]) if failed else ():
            if (cells := np.flatnonzero(piece >= 0)).size:
                place = reading.place_of(start + int(cells[0]), reading.sizes(file["first_failed"]))
                return [*lines, f"  The first is {self._member_text(place, int(piece[cells[0]]))}"]
        return lines

    def table(self) -> list[str]:
        if not self._means:
            return []
        levels = np.ravel(reading.value_at(self._file["quantile"], {}))
        shown = list(dict.fromkeys([0, len(levels) // 2, len(levels) - 1]))
        rows = [["", "", "mean", "se", "sd", *(f"{100 * levels[each]:g}%" for each in shown), "units", ""]]
        for mean in self._means:
            for index, place in enumerate(reading.some_places(reading.sizes(mean))):
                names = [mean.statistic * (index == 0), reading.place_text(self._file, place)]
                rows.append([*names, *self._row(mean, place, shown)])
        count = math.prod(self._means[0].shape)
        some = f", in an even choice of the {count:,} scenarios" * (count > reading.MOST_SCENARIOS)
        study = self._study
        across = "" if study.get("members") or study.get("table") else " across all grid points"
        note = _ERRORS[study.get("sampler", "random") if study.get("members") else "given"]
        if self._replicates:
            note = _FROM_A_FIT.format(self._replicates)
        return [f"Statistics{across}{some}:", *reading.table(rows), f"  {note}"]

    def _may_never(self, name: str) -> bool:
        return getattr(self._file.variables.get(f"{name}_quantile"), "infinity", "") == NEVER

    def _row(self, mean: "Variable", place: Place, levels: list[int]) -> list[str]:
        def read(measure: str) -> np.ndarray:
            return reading.value_at(self._file[f"{mean.statistic}_{measure}"], place)

        value, count, error = float(read("mean")), float(read("count")), float(read("se"))
        outcomes = reading.value_at(self._file["status_count"], place)
        failed, lacking = outcomes[1:].sum(), outcomes[Status.OK] - count
        notes = [f"{failed:,.0f} failed"] * bool(failed > 0)
        may_never = self._may_never(mean.statistic)
        if lacking > 0 and may_never:
            notes.append(f"{lacking:,.0f} never came, which the mean and sd leave out")
        elif lacking > 0:
            notes.append(f"leaves out {lacking:,.0f} with no value")
        spread = [reading.text(read("sd"))]
        spread += [reading.text(each, may_never=may_never) for each in np.ravel(read("quantile"))[levels]]
        if mean.measure == "probability":
            spread = [""] * len(spread)
            worth = float(effective_count(count, self._replicates))
            notes.insert(0, _probability_text(value, worth) if self._study.get("members") else "a share")
        values = [reading.text(value), "none" if math.isnan(error) else f"{float(f'{error:.2g}'):g}", *spread]
        return [*values, reading.shown_units(mean), "; ".join(notes)]

    def extremes(self, most: int | None) -> list[list[str]]:
        """For the first few statistics that vary: rows of name, end, value and member."""
        rows: list[list[str]] = []
        for name in (each.statistic for each in self._means if each.measure == "mean"):
            if most is not None and len(rows) >= 2 * most:
                break
            ends = {
                word: self._extreme(f"{name}_{word}", sign) for word, sign in (("least", 1), ("greatest", -1))
            }
            if ends["least"][0] < ends["greatest"][0]:
                for word, (value, place) in ends.items():
                    member = int(reading.value_at(self._file[f"{name}_{word}_member"], place))
                    end = reading.extreme_word(word, self._may_never(name) and self._lacks_some(name))
                    rows.append([name, end, reading.text(value), self._member_text(place, member)])
        return rows

    def _lacks_some(self, name: str) -> bool:
        counted = reading.pieces(self._file[f"{name}_count"])
        good = reading.pieces(self._file["status_count"], {STATUS_NAME: Status.OK})
        return any((ours < every).any() for (_, ours), (_, every) in zip(counted, good, strict=True))

    def _extreme(self, name: str, sign: int) -> tuple[float, Place]:
        variable, best, index = self._file[name], math.inf, 0
        for start, piece in reading.pieces(variable):
            signed = np.where(np.isnan(piece), np.inf, sign * piece)
            if signed.min() < best:
                best, index = float(signed.min()), start + int(signed.argmin())
        return sign * best, reading.place_of(index, reading.sizes(variable))

    @functools.cached_property
    def _population(self) -> "Population | None":
        """Members need not be stored, so their draws are made again. A copy saved by xarray may lack data."""
        from cafetal.api.planning import make_plan
        from cafetal.api.sources import find_study

        try:
            return make_plan(find_study(self._path)).population
        except InputError:
            return None

    def _member_text(self, cell: Place, index: int) -> str:
        file, population = self._file, self._population
        where = ", ".join(filter(None, [reading.place_text(file, cell), f"member {index}"]))
        if population is None:
            return where
        if "member" not in population.shape:  # the index runs through the whole grid
            lengths = {dim: len(file.dimensions.get(dim, ())) for dim in population.shape}
            is_whole = lengths == population.shape
            return reading.place_text(file, reading.place_of(index, lengths)) if is_whole else where
        values, declared = population.values(index, index + 1), population.equations.model.parameters
        drawn = {name: reading.text(values[name][0], declared[name].units) for name in population.by_member}
        return reading.with_parameters(where, drawn)


def _probability_text(share: float, count: float) -> str:
    """With no case at all the error is 0, and says nothing. This is the exact 95% limit."""
    if share not in (0, 1):
        return "a probability"
    limit = -math.expm1(math.log(0.05) / count)
    return f"a probability, within {limit:.2g} of {share:g} (95% limit)"
