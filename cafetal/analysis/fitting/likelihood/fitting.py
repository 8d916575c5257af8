"""Fit all the groups by their likelihood: together if they share a parameter, and else one by one."""

import functools
from collections.abc import Callable, Mapping, Sequence

from cafetal.analysis.fitting.likelihood.function import Likelihood
from cafetal.analysis.fitting.likelihood.maximum import maximum_likelihood
from cafetal.analysis.fitting.likelihood.series import implied_series
from cafetal.analysis.fitting.methods import Method
from cafetal.analysis.fitting.observations import Sample
from cafetal.analysis.fitting.options import FitOptions, choose_free
from cafetal.analysis.fitting.posterior.priors import Priors, hyperparameters
from cafetal.analysis.fitting.posterior.sampling import posterior
from cafetal.analysis.fitting.predictor import NoFit, Predictor
from cafetal.analysis.fitting.resuming import SavedWork
from cafetal.analysis.fitting.uncertainty import Estimate
from cafetal.analysis.fitting.workers import Workers
from cafetal.errors import InputError, suggest
from cafetal.models.declaration import Observation
from cafetal.models.equations import Equations
from cafetal.models.observations import parse_observation


class LikelihoodFit:
    """Checks the options against the model. `declared` has the entries of [observe], if they are used."""

    def __init__(
        self,
        equations: Equations,
        declared: Mapping[str, Observation],
        quantities: list[str],
        method: Method,
        options: FitOptions,
    ) -> None:
        self._options = options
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
        self.free = choose_free(options, method, equations.model, open_errors)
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

    def run(
        self,
        samples: Sequence[Sample],
        predictor_for: Callable[[Sequence[Sample]], Predictor],
        own_calendars: bool,
        workers: Workers,
        saved: SavedWork,
    ) -> list[Estimate | str]:
        """Each group's estimate, or why it has none."""
        fit = functools.partial(self._together, predictor_for, own_calendars, saved)
        if self.shared or len(samples) == 1:
            return fit(samples, workers)
        return workers.for_groups(lambda sample: fit([sample], Workers(silent=True))[0], samples)

    def _together(
        self,
        predictor_for: Callable[[Sequence[Sample]], Predictor],
        own_calendars: bool,
        saved: SavedWork,
        samples: Sequence[Sample],
        workers: Workers,
    ) -> list[Estimate | str]:
        saved = saved._replace(group=samples[0].label)
        try:
            likelihood = Likelihood(samples, self.series, predictor_for, own_calendars, workers)
            if self._priors:
                return [*posterior(likelihood, self._priors, self._options, workers, saved)]
            return [*maximum_likelihood(likelihood, self.shared, self._options, workers, saved)]
        except NoFit as failure:
            return [str(failure)] * len(samples)
