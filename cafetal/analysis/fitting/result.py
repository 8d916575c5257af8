"""The variables of a fit's result, and the same in a few lines of text."""

import datetime
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cafetal.analysis.fitting.observations import Sample
from cafetal.analysis.fitting.options import FitOptions
from cafetal.analysis.fitting.scatter import Lognormal, Normal
from cafetal.analysis.fitting.uncertainty import Estimate, weights
from cafetal.ensembles import provenance
from cafetal.errors import InputError
from cafetal.io import fits
from cafetal.io.layout import Attribute, Layout, Role, Variable
from cafetal.io.netcdf import FORMAT_VERSION
from cafetal.io.tables.cells import first_few
from cafetal.models.declaration import Model
from cafetal.models.equations import Equations
from cafetal.studies import dates
from cafetal.studies.study import ScheduledPulse
from cafetal.version import __version__

_MOST_CAUTIONS = 5
_SCORES = {
    "r_squared": "share of the variance that the fit explains",
    "aic": "Akaike's information criterion, for {errors} errors",
    "log_likelihood": "logarithm of the likelihood of the fit, for {errors} errors",
    "rmse": "root mean square residual{scale}",
}
_BANDS = {Role.CURVE: "fitted", Role.LOW: "lower band of", Role.HIGH: "upper band of"}
_STATUS: dict[str, Attribute] = {
    "flag_values": np.array([0, 1], np.int8),
    "flag_meanings": "fitted not_fitted",
}


@dataclass
class GroupFit:
    sample: Sample
    fixed: dict[str, float]
    estimate: Estimate | None = None
    failure: str = ""
    #: All but the estimates, by name or, for the observed quantities, by suffix with the quantity first.
    arrays: dict[str, np.ndarray | float] = field(default_factory=dict)


def evaluated(
    sample: Sample,
    fixed: dict[str, float],
    scatter: Normal,
    estimate: Estimate,
    times: np.ndarray,
    level: float,
) -> GroupFit:
    """An estimate with its intervals, scores and curves. The curves stop at the sample's last time."""
    best = {name: np.array([value]) for name, value in estimate.best.items()}
    fitted, tails = estimate.curves(best, sample.times)[0], [(1 - level) / 2, (1 + level) / 2]
    arrays: dict[str, np.ndarray | float] = {"_fitted": fitted, **_scores(sample, scatter, fitted, len(best))}
    drawn = any(map(len, estimate.draws.values()))
    for name in estimate.best:
        error = estimate.errors.get(name, np.std(estimate.draws[name]) if drawn else np.nan)
        arrays[f"{name}_se"] = float(error)
        if drawn:
            arrays[f"{name}_draws"] = estimate.draws[name]
        if drawn and np.isfinite(error):
            arrays[f"{name}_low"], arrays[f"{name}_high"] = np.quantile(estimate.draws[name], tails)
        if name in estimate.intervals:
            arrays[f"{name}_low"], arrays[f"{name}_high"] = estimate.intervals[name]
    covered, beyond = np.minimum(times, sample.times[-1]), np.where(times > sample.times[-1], np.nan, 0)
    arrays["_curve"] = estimate.curves(best, covered)[0] + beyond
    if drawn:
        curves = estimate.curves(estimate.draws, covered)
        if len(curves := curves[np.isfinite(curves).all(axis=(1, 2))]):
            arrays["_low"], arrays["_high"] = np.quantile(curves, tails, axis=0) + beyond
    if arrays["r_squared"] < 0.5 and type(scatter) in (Normal, Lognormal):  # counts may rightly scatter so
        estimate.notes.append(
            "The fit explains less than half of the variance: the model may not suit these data."
        )
    arrays |= {name: extra.value for name, extra in estimate.extras.items()}
    return GroupFit(sample, fixed, estimate, arrays=arrays)


def _scores(sample: Sample, scatter: Normal, fitted: np.ndarray, free: int) -> dict[str, float]:
    likelihood = scatter.log_likelihood(scatter.points(fitted))
    seen, values, weight = sample.seen, sample.values, weights(sample)
    if isinstance(scatter, Lognormal):
        values, fitted = (np.log(np.where(seen, each, np.nan)) for each in (values, fitted))
        weight = np.sqrt(sample.weights[seen])
    counted = np.where(seen, sample.weights, 0)
    means = np.nansum(values * counted, axis=1) / np.maximum(counted.sum(axis=1), 1e-300)
    left, whole = (np.mean(((values - about)[seen] * weight) ** 2) for about in (fitted, means[:, None]))
    return {
        "r_squared": 1 - left / whole if whole else np.nan,
        "aic": 2 * (free + scatter.parameters - likelihood),
        "log_likelihood": likelihood,
        "rmse": np.sqrt(left / sample.weights[seen].mean()),
    }


@dataclass
class Result:
    model: Model  # as declared
    equations: Equations  # with what the weather adds
    options: FitOptions
    quantities: list[str]
    dated: bool
    times: np.ndarray
    groups: list[GroupFit]
    pulses: Mapping[str, ScheduledPulse]

    def __post_init__(self) -> None:
        self._first = next(each.estimate for each in self.groups if each.estimate)
        self._draws = max(map(len, self._first.draws.values()), default=0)
        self._time_units = "day" if self.equations.pace else self.model.time.own_units

    def layout(self, notes: list[str]) -> Layout:
        options, now = self.options, datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        variables = fits.giving_way([*self._axes(), *self._parameters(), *self._rows_and_curves()])
        dims = {
            dim: size
            for each in variables
            for dim, size in zip(each.dims, np.asarray(each.values).shape, strict=True)
        }
        names = [each.name for each in variables] + ["row", "draw"]
        for name in {name for name in names if names.count(name) > 1}:
            raise InputError(f'model: two things in the fit would be named "{name}". Rename the model\'s.')
        manner = f"by {options.method}" if options.errors == "normal" else f"with {options.errors} errors"
        attrs: dict[str, Attribute] = {
            "Conventions": "CF-1.11",
            "title": f"{self.model.name}: fit {manner.replace('_', ' ')}",
            "source": f"cafetal {__version__}",
            "history": f"{now} cafetal fit",
            "model": self.model.name,
            "analysis": "fit",
            "method": options.method,
            "errors": options.errors,
            "observed": " ".join(self.quantities),
            "free": " ".join(self._first.best),
            "level": options.level,
            "equations": json.dumps(self.model.to_dict(), ensure_ascii=False),
            "options": json.dumps(options.to_dict(), ensure_ascii=False),
            "seed": options.seed,
            "cafetal_version": __version__,
            "cafetal_format": FORMAT_VERSION,
            "computed_with": provenance.computed_with(),
            "fit_findings": "\n".join(
                [" ".join(notes), *(line for each in self.groups for line in self._text(each))]
            ),
        }
        if self.pulses:
            attrs["pulses"] = json.dumps({name: each.to_dict() for name, each in self.pulses.items()})
        return Layout(dims, variables, attrs)

    def caution(self) -> str:
        """Each warning once, with the groups that it concerns."""
        concerned: dict[str, list[str]] = {}
        for group in self.groups:
            for text in group.estimate.cautions if group.estimate else ():
                concerned.setdefault(text, []).append(f'"{group.sample.label}"')
        return " ".join(
            f"{self.options.group} {first_few(labels)}: {text}" if self.options.group else text
            for text, labels in list(concerned.items())[:_MOST_CAUTIONS]
        )

    def _by_group(
        self,
        name: str,
        dims: tuple[str, ...],
        units: str,
        doc: str,
        given: Sequence[ArrayLike] | None = None,
        role: Role | None = None,
        more: Mapping[str, Attribute] | None = None,
    ) -> Variable:
        """The values `given`, or else each group's array of this name. A group that lacks it has NaN."""
        values = np.array(
            np.broadcast_arrays(*(given or [each.arrays.get(name, np.nan) for each in self.groups]))
        )
        if self.options.group:
            return Variable.fixed(name, ("group", *dims), units, doc, values, role, more)
        return Variable.fixed(name, dims, units, doc, values[0], role, more)

    def _axes(self) -> Iterator[Variable]:
        if self.options.group:
            yield Variable.fixed(
                "group", ("group",), "1", self.options.group, [each.sample.label for each in self.groups]
            )
        yield Variable.fixed("time", ("time",), self._time_units, "time since the origin", self.times)
        units = dates.UNITS if self.dated else self._time_units
        yield self._by_group(
            "origin", (), units, "the data's time at time 0", [each.sample.origin for each in self.groups]
        )
        yield self._by_group(
            "status",
            (),
            "1",
            "whether there is a fit",
            [np.int8(not each.estimate) for each in self.groups],
            more=_STATUS,
        )
        yield self._by_group(
            "points", (), "1", "observations used", [np.int32(each.sample.seen.sum()) for each in self.groups]
        )
        for name, doc in _SCORES.items():
            meaning = doc.format(errors=self.options.errors, scale=self._rmse_scale())
            yield self._by_group(name, (), "1", meaning, role=Role.SCORE)

    def _rmse_scale(self) -> str:
        """Said whenever it is not the observed quantity's own."""
        if self.options.errors == "lognormal":
            return " of the logarithms"
        return " in standard deviations of each quantity's readings" * (len(self.quantities) > 1)

    def _parameters(self) -> Iterator[Variable]:
        declared, share = self.equations.model.parameters, f"{100 * self.options.level:g}%"
        for name in self._first.best:
            units = declared[name].units
            best = [each.estimate.best[name] if each.estimate else np.nan for each in self.groups]
            yield self._by_group(name, (), units, declared[name].doc or name, best, Role.ESTIMATE)
            yield self._by_group(f"{name}_se", (), units.partition("s since")[0], f"standard error of {name}")
            yield self._by_group(f"{name}_low", (), units, f"lower end of the {share} interval of {name}")
            yield self._by_group(f"{name}_high", (), units, f"upper end of the {share} interval of {name}")
            if self._draws:
                yield self._by_group(
                    f"{name}_draws", ("draw",), units, f"bootstrap replicates of {name}", role=Role.DRAWS
                )
        for name in self.groups[0].fixed:
            about = declared[name]
            yield self._by_group(
                name,
                (),
                about.units,
                about.doc or name,
                [each.fixed[name] for each in self.groups],
                role=Role.HELD,
            )
        for dim, labels in {
            extra.dim: extra.labels for extra in self._first.extras.values() if extra.dim
        }.items():
            yield Variable.fixed(dim, (dim,), "1", dim, labels)
        for name, extra in self._first.extras.items():
            yield self._by_group(name, (extra.dim,) if extra.dim else (), extra.units, extra.doc)

    def _rows_and_curves(self) -> Iterator[Variable]:
        samples, row = [each.sample for each in self.groups], ("row",)
        times, lines = (
            np.concatenate([getattr(each, key) for each in samples]) for key in ("times", "lines")
        )
        yield Variable.fixed("row_time", row, self._time_units, "time of the row, since the origin", times)
        yield Variable.fixed("row_line", row, "1", "line of the row in the data", lines.astype(np.int32))
        if self.options.group:
            labels = [each.label for each in samples for _ in each.times]
            yield Variable.fixed("row_group", row, "1", "group of the row", labels)
        observed = np.hstack([each.values for each in samples])
        fitted = np.hstack([each.arrays.get("_fitted", each.sample.values * np.nan) for each in self.groups])
        blank = np.full((len(observed), len(self.times)), np.nan)
        for index, name in enumerate(self.quantities):
            _, units, doc = self.equations.quantities[name]
            for role, values in (
                (Role.OBSERVED, observed),
                (Role.FITTED, fitted),
                (Role.RESIDUAL, observed - fitted),
            ):
                yield Variable.fixed(f"{name}_{role}", row, units, f"{role} {doc}", values[index], role=role)
            for role, meaning in _BANDS.items():
                curves = [np.asarray(each.arrays.get(f"_{role}", blank))[index] for each in self.groups]
                yield self._by_group(f"{name}_{role}", ("time",), units, f"{meaning} {doc}", curves, role)

    def _text(self, group: GroupFit) -> Iterator[str]:
        sample, arrays = group.sample, group.arrays
        title = f"{self.options.group} {sample.label}" if self.options.group else self.model.name
        if group.estimate is None:
            yield f"{title}: not fitted: {group.failure}"
            return
        errors = "" if self.options.errors == "normal" else f" ({self.options.errors} errors)"
        origin = fits.moment(sample.origin) if self.dated else f"{sample.origin:g}"
        yield (
            f"{title}: {sample.seen.sum()} points, R2 {arrays['r_squared']:.4f}, "
            f"AIC {arrays['aic']:.2f}{errors}, RMSE {arrays['rmse']:.4g}{self._rmse_scale()}"
            f"{f'; time 0 is {origin}' if sample.origin else ''}"
        )
        width = max(map(len, group.estimate.best))
        for name, value in group.estimate.best.items():
            line, error = f"  {name:{width}} = {value:<12.6g}", arrays[f"{name}_se"]
            line += "" if np.isnan(error) else f"  se {error:<9.3g}"
            if f"{name}_low" in arrays:
                low, high = arrays[f"{name}_low"], arrays[f"{name}_high"]
                line += f"  {100 * self.options.level:g}%: {low:.4g} to {high:.4g}"
            yield line.rstrip()
        yield from (
            f"  {name} = {extra.value:.6g}" for name, extra in group.estimate.extras.items() if not extra.dim
        )
        yield from (f"  {name} = {value:.6g}, fixed" for name, value in group.fixed.items())
        yield from (f"  {note}" for note in (*group.estimate.notes, *group.estimate.cautions))
