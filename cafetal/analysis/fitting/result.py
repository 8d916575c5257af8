"""The variables of a fit's result."""

import datetime
import functools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cafetal.analysis.fitting.evaluation import GroupFit
from cafetal.analysis.fitting.findings import Findings
from cafetal.analysis.fitting.options import FitOptions
from cafetal.analysis.fitting.uncertainty import PROFILE_POINTS
from cafetal.ensembles import provenance
from cafetal.errors import InputError
from cafetal.io import fits
from cafetal.io.layout import Attribute, Layout, Role, Variable
from cafetal.io.netcdf import FORMAT_VERSION, POSTERIOR
from cafetal.models.declaration import Described, Model
from cafetal.models.equations import Equations
from cafetal.studies import dates
from cafetal.studies.study import ScheduledPulse
from cafetal.version import __version__

_SCORES = {
    "r_squared": "share of the variance that the fit explains",
    "aic": "Akaike's information criterion, for {errors} errors",
    "log_likelihood": "logarithm of the likelihood of the fit, for {errors} errors",
    "rmse": "root mean square residual{scale}",
    "log_evidence": "logarithm of the probability of the readings, under the model and its priors",
    "log_evidence_se": "standard error of log_evidence, from the sampler's separate runs",
}
_BANDS = {Role.CURVE: "fitted", Role.LOW: "lower band of", Role.HIGH: "upper band of"}
_STATUS: dict[str, Attribute] = {
    "flag_values": np.array([0, 1], np.int8),
    "flag_meanings": "fitted not_fitted",
}


def _dims_of(variables: list[Variable]) -> dict[str, int]:
    return {
        dim: size
        for each in variables
        for dim, size in zip(each.dims, np.asarray(each.values).shape, strict=True)
    }


@dataclass
class Result:
    model: Model  # as declared
    options: FitOptions
    dated: bool
    times: np.ndarray
    pulses: Mapping[str, ScheduledPulse]
    # The rest are as in `Fitted`.
    groups: list[GroupFit]
    equations: Equations
    quantities: Mapping[str, Described]
    method: str
    errors: str
    shared: Sequence[str]

    def __post_init__(self) -> None:
        self._first = next(each.estimate for each in self.groups if each.estimate)
        self._draws = max(map(len, self._first.draws.values()), default=0)
        self._time_units = "day" if self.equations.pace else self.model.time.own_units

    def layout(self, notes: list[str]) -> Layout:
        options, now = self.options, datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        variables = fits.giving_way([*self._axes(), *self._parameters(), *self._rows_and_curves()])
        names = (
            [each.name for each in variables] + ["row", "draw"] + ["chain", POSTERIOR] * bool(options.priors)
        )
        for name in {name for name in names if names.count(name) > 1}:
            raise InputError(f'model: two things in the fit would be named "{name}". Rename the model\'s.')
        manner = f"by {self.method}" if self.errors == "normal" else f"with {self.errors} errors"
        kind = "posterior" if options.priors else "fit"
        findings = Findings(
            self.groups, options, self.model.name, self.errors, self._rmse_scale(), self.dated, self.shared
        )
        attrs: dict[str, Attribute] = {
            "Conventions": "CF-1.11",
            "title": f"{self.model.name}: {kind} {manner.replace('_', ' ')}",
            "source": f"cafetal {__version__}",
            "history": f"{now} cafetal fit",
            "model": self.model.name,
            "analysis": "fit",
            "method": self.method,
            "errors": self.errors,
            "observed": " ".join(self.quantities),
            "free": " ".join(self._first.best),
            "level": options.level,
            "equations": json.dumps(self.model.to_dict(), ensure_ascii=False),
            "options": json.dumps(options.to_dict(), ensure_ascii=False),
            "seed": options.seed,
            "cafetal_version": __version__,
            "cafetal_format": FORMAT_VERSION,
            "computed_with": provenance.computed_with(),
            "fit_findings": "\n".join([" ".join(notes), *findings.lines()]),
        }
        if self.pulses:
            attrs["pulses"] = json.dumps({name: each.to_dict() for name, each in self.pulses.items()})
        if caution := findings.caution():
            attrs["fit_caution"] = caution
        posterior = self._posterior(variables) if options.priors else None
        return Layout(_dims_of(variables), variables, attrs, posterior=posterior)

    def _posterior(self, variables: list[Variable]) -> Layout:
        """The draws as ArviZ reads them. A file's dimensions must agree, so the runs make one chain."""
        count, by_name = self._draws, {each.name: each for each in variables}
        found = [
            Variable.fixed("chain", ("chain",), "1", "chain", [0]),
            Variable.fixed("draw", ("draw",), "1", "draw", np.arange(count)),
            *([by_name["group"]] if self.options.group else []),
        ]
        draws = [each for each in variables if each.role == Role.DRAWS]
        for name, each in zip(self._first.best, draws, strict=True):
            dims, values = ("chain", *each.dims[::-1]), np.asarray(each.values).T[None]
            found.append(Variable.fixed(name, dims, each.units, by_name[name].long_name, values))
        return Layout(_dims_of(found), found, {"inference_library": "cafetal"})

    def _by_group(
        self,
        name: str,
        dims: tuple[str, ...],
        units: str,
        doc: str,
        given: Sequence[ArrayLike] | None = None,
        role: Role | None = None,
        more: Mapping[str, Attribute] | None = None,
        is_shared: bool = False,
    ) -> Variable:
        """The values `given`, or else each group's array of this name. A group that lacks it has NaN."""
        values = np.array(
            np.broadcast_arrays(*(given or [each.arrays.get(name, np.nan) for each in self.groups]))
        )
        if self.options.group and not is_shared:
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
            if name in ("r_squared", "rmse", *self._first.scores):
                meaning = doc.format(errors=self.errors, scale=self._rmse_scale())
                is_shared = bool(self.shared) and name in self._first.scores
                yield self._by_group(name, (), "1", meaning, role=Role.SCORE, is_shared=is_shared)

    def _rmse_scale(self) -> str:
        """Said whenever it is not the observed quantity's own."""
        if self.errors == "lognormal":
            return " of the logarithms"
        return " in standard deviations of each quantity's readings" * (len(self.quantities) > 1)

    def _estimate(self, name: str) -> Iterator[Variable]:
        about, share = self.equations.model.parameters[name], f"{100 * self.options.level:g}%"
        units, variable = about.units, functools.partial(self._by_group, is_shared=name in self.shared)
        best = [each.estimate.best[name] if each.estimate else np.nan for each in self.groups]
        yield variable(name, (), units, about.doc or name, best, Role.ESTIMATE)
        yield variable(f"{name}_se", (), units.partition("s since")[0], f"standard error of {name}")
        yield variable(f"{name}_low", (), units, f"lower end of the {share} interval of {name}")
        yield variable(f"{name}_high", (), units, f"upper end of the {share} interval of {name}")
        if self._draws:
            kind = "draws from the posterior" if self.options.priors else "bootstrap replicates"
            yield variable(f"{name}_draws", ("draw",), units, f"{kind} of {name}", role=Role.DRAWS)
        if self.options.priors:
            yield variable(f"{name}_prior", ("draw",), units, f"draws from the prior of {name}")
            yield variable(f"{name}_ess", (), "1", f"effective number of the draws of {name}")
            yield variable(f"{name}_rhat", (), "1", f"R-hat of {name}: near 1 if the sampler's runs agree")
        if name in self._first.profiles:
            yield from self._profile(name, units)

    def _profile(self, name: str, units: str) -> Iterator[Variable]:
        """Groups that were fitted apart each have their own values, filled up with NaN."""
        axis, meaning = f"{name}_profile_value", f"highest log-likelihood at each value of {name}"
        if self.shared or not self.options.group:
            values, heights, _ = self._first.profiles[name]
            yield Variable.fixed(axis, (axis,), units, name, values)
            yield Variable.fixed(f"{name}_profile", (axis,), "1", meaning, heights)
            return
        table = np.full((2, len(self.groups), PROFILE_POINTS), np.nan)
        for index, group in enumerate(self.groups):
            if group.estimate:
                values, heights, _ = group.estimate.profiles[name]
                table[:, index, : len(values)] = values, heights
        yield Variable.fixed(axis, ("group", "profile_point"), units, name, table[0])
        yield Variable.fixed(f"{name}_profile", ("group", "profile_point"), "1", meaning, table[1])

    def _parameters(self) -> Iterator[Variable]:
        declared = self.equations.model.parameters
        for name in self._first.best:
            yield from self._estimate(name)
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
        fitted, low, high = (
            np.hstack([each.arrays.get(key, each.sample.values * np.nan) for each in self.groups])
            for key in ("_fitted", "_predicted_low", "_predicted_high")
        )
        blank = np.full((len(observed), len(self.times)), np.nan)
        for index, name in enumerate(self.quantities):
            units, doc = self.quantities[name].units, self.quantities[name].doc
            for role, values in (
                (Role.OBSERVED, observed),
                (Role.FITTED, fitted),
                (Role.RESIDUAL, observed - fitted),
            ):
                yield Variable.fixed(f"{name}_{role}", row, units, f"{role} {doc}", values[index], role=role)
            for end, side, values in (("low", "lower", low), ("high", "upper", high)):
                meaning = f"{side} end of the band for new readings of {doc}"
                yield Variable.fixed(f"{name}_predicted_{end}", row, units, meaning, values[index])
            for role, meaning in _BANDS.items():
                curves = [np.asarray(each.arrays.get(f"_{role}", blank))[index] for each in self.groups]
                yield self._by_group(f"{name}_{role}", ("time",), units, f"{meaning} {doc}", curves, role)
