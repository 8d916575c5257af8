"""Fit all the groups by their likelihood: together if they share a parameter, and else one by one."""

from collections.abc import Mapping, Sequence

from cafetal.analysis.fitting.evaluation import GroupFit
from cafetal.analysis.fitting.likelihood.function import Likelihood
from cafetal.analysis.fitting.likelihood.maximum import maximum_likelihood
from cafetal.analysis.fitting.likelihood.series import implied_series, with_first_intervals
from cafetal.analysis.fitting.observations import Observations, Sample
from cafetal.analysis.fitting.options import choose_free
from cafetal.analysis.fitting.origin import far_origin_note
from cafetal.analysis.fitting.posterior.priors import Priors, hyperparameters
from cafetal.analysis.fitting.posterior.sampling import posterior
from cafetal.analysis.fitting.predictor import NoFit, Predictor
from cafetal.analysis.fitting.problem import FitProblem, Fitted
from cafetal.analysis.fitting.resuming import SavedWork
from cafetal.analysis.fitting.workers import Workers
from cafetal.errors import InputError, suggest
from cafetal.ir.nodes import TIME
from cafetal.models.declaration import Described, Observation
from cafetal.models.equations import Equations
from cafetal.models.observations import curves_of, parse_observation


class LikelihoodFit:
    """Checks the options against the model. `declared` has the entries of [observe], if they are used."""

    def __init__(
        self,
        problem: FitProblem,
        declared: Mapping[str, Observation],
        quantities: list[str],
        saved: SavedWork,
    ) -> None:
        options, equations = problem.options, problem.equations
        self._problem, self._options, self._saved = problem, options, saved
        self._predictors: dict[tuple[float | None, float], Predictor] = {}
        entries, of_errors = (
            (declared, {}) if declared else implied_series(quantities, options.errors, equations)
        )
        hyper = hyperparameters(options.priors, [*equations.model.parameters, *of_errors])
        #: The parameters that the errors and the priors add to the model. All groups share them.
        self.added = of_errors | {name: {"default": 1, "doc": f"{name}, of the priors"} for name in hyper}
        self.equations = equations = Equations(equations.declared.extended(parameters=self.added))
        self.series = {name: parse_observation(name, entries[name], equations) for name in quantities}
        open_errors = [name for name in of_errors if name not in options.fixed]
        for name in (name for name in open_errors if options.priors and name not in options.priors):
            raise InputError(
                f'priors: the errors\' "{name}" needs one too, as in --prior {name}=lognormal:0,1. '
                "If it is known, give it with --fix."
            )
        self.free = choose_free(options, problem.method, equations.model, open_errors)
        self._require_suitable()
        #: Those with one value for all groups. If there are none, each group is fitted apart.
        self.shared: list[str] = []
        if options.group and (options.shared or hyper):
            self.shared = [name for name in self.free if name in (*options.shared, *self.added)]
        for name in (name for name in options.profile if self.shared and name not in self.shared):
            raise InputError(f"profile: {name} has a value for each group. Profile a shared parameter.")
        self._priors = None
        if options.priors:
            parameters = equations.model.parameters
            self._priors = Priors(options.priors, parameters, options.bounds, self.shared or self.free, hyper)

    def _require_suitable(self) -> None:
        options = self._options
        for field in ("shared", "profile"):
            for name in set(getattr(options, field)) - set(self.free):
                raise InputError(f'{field}: "{name}" is not a free parameter. {suggest(name, self.free)}')
        if options.shared and not options.group:
            raise InputError("shared: there are no groups to share them. Name their column with --group.")
        if options.priors and options.profile:
            raise InputError("profile: a fit with priors has none. Leave out one or the other.")
        for name in self.free:
            if self.equations.model.parameters[name].integer and not options.priors:
                raise InputError(
                    f"free: {name} is a whole number, which cannot be estimated with [observe], `shared` or "
                    "`profile`. Fix it at each value in turn, or give priors."
                )

    def prepared(self, samples: list[Sample], observed: Observations) -> list[Sample]:
        is_open = self._options.start is None
        samples = with_first_intervals(
            samples, list(self.series.values()), is_open and observed.dated, observed.notes
        )
        observed.notes += far_origin_note(samples) if is_open else []
        return samples

    def run(self, samples: list[Sample], workers: Workers) -> Fitted:
        if self.shared or len(samples) == 1:
            groups = self._together(samples, workers)
        else:
            groups = workers.for_groups(
                lambda sample: self._together([sample], Workers(silent=True))[0], samples
            )
        entries = {name: each.declared for name, each in self.series.items()}
        described = {
            name: Described(units=each.units, doc=each.doc or name) for name, each in entries.items()
        }
        errors = " and ".join(dict.fromkeys(each.errors for each in entries.values()))
        method = "sequential_monte_carlo" if self._priors else "maximum_likelihood"
        return Fitted(groups, self.equations, described, method, errors, self.shared)

    def _together(self, samples: Sequence[Sample], workers: Workers) -> list[GroupFit]:
        options, saved = self._options, self._saved._replace(group=samples[0].label)
        try:
            likelihood = Likelihood(samples, self.series, self._predictor, self._problem.on_calendar, workers)
            if self._priors:
                estimates = posterior(likelihood, self._priors, options, workers, saved)
            else:
                estimates = maximum_likelihood(likelihood, self.shared, options, workers, saved)
        except NoFit as failure:
            return [GroupFit(sample, options.fixed, failure=str(failure)) for sample in samples]
        return [
            GroupFit(sample, options.fixed, each) for sample, each in zip(samples, estimates, strict=True)
        ]

    def _predictor(self, samples: Sequence[Sample]) -> Predictor:
        """A search changes its predictor's step, so searches of separate groups do not share one."""
        problem, last = self._problem, max(float(each.times[-1]) for each in samples)
        if not last > 1e-9:
            raise NoFit("all the readings are at time 0. Add later ones, or give an earlier --start.")
        origin = samples[0].origin if problem.on_calendar else None
        if predictor := self._predictors.get((origin, last)):
            return predictor
        study, model = (
            problem.study_until(last, self._options.fixed, origin),
            problem.model.extended(parameters=self.added),
        )
        curves = curves_of(self.series.values()) or [TIME]
        predictor = Predictor(study, model, problem.data, curves, self.free, smooth=not self._priors)
        if self.shared or self._priors:
            self._predictors[origin, last] = predictor
        return predictor
