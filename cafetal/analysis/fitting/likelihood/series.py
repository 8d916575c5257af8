"""Which series of readings a likelihood has: the model's [observe], or else its quantities with `errors`."""

from collections.abc import Mapping, Sequence

from cafetal.analysis.fitting.observations import Sample
from cafetal.analysis.fitting.options import FitOptions
from cafetal.analysis.fitting.origin import from_one_interval_earlier
from cafetal.errors import InputError, suggest
from cafetal.models.declaration import Model, Observation
from cafetal.models.equations import Equations
from cafetal.models.observations import ObservationEquation
from cafetal.models.reading_errors import FAMILIES

_ERROR_PARAMETERS = {
    "sd": {"default": 1, "doc": "standard deviation of the errors"},
    "log_sd": {"default": 0.3, "doc": "standard deviation of the log errors", "search": (0.03, 3)},
    "dispersion": {
        "default": 5,
        "doc": "k of the negative binomial: the smaller, the more clumped",
        "search": (0.3, 100),
    },
}


def declared_series(model: Model, options: FitOptions) -> dict[str, Observation]:
    """The entries of [observe] that the fit may use. There are none if `observe` names quantities instead."""
    asked = options.observe or {}
    if not model.observe or (asked and not asked.keys() & model.observe.keys()):
        return {}
    for name in asked.keys() - model.observe.keys():
        raise InputError(f'observe: the model\'s [observe] has no "{name}". {suggest(name, model.observe)}')
    if options.errors != "normal":
        raise InputError(
            "errors: the model's [observe] gives the errors. Change them there, and leave this out."
        )
    return dict(model.observe)


def implied_series(
    quantities: list[str], errors: str, equations: Equations
) -> tuple[dict[str, Observation], dict[str, Mapping[str, object]]]:
    """An entry for each observed quantity, and the parameters that the errors add to the model."""
    key, series, parameters = FAMILIES[errors].key or "", {}, dict[str, Mapping[str, object]]()
    for quantity in quantities:
        _, units, doc = equations.quantities[quantity]
        fields = {"mean": quantity, "errors": errors, "units": units, "doc": doc, "column": quantity}
        if key in _ERROR_PARAMETERS:
            name = f"{quantity}_sd" if key == "sd" and len(quantities) > 1 else key
            while name in equations.names:
                name += "_"
            fields[key] = name
            parameters[name] = {**_ERROR_PARAMETERS[key], "above": 0, "units": units if key == "sd" else "1"}
        series[quantity] = Observation.model_validate(fields)
    return series, parameters


def with_first_intervals(
    samples: list[Sample], series: Sequence[ObservationEquation], may_move: bool, notes: list[str]
) -> list[Sample]:
    """A reading of what is new needs some time before it. If time 0 `may_move`, it goes one interval back."""
    if not any(is_new := [each.has_changes for each in series]):
        return samples
    if may_move:
        samples = [from_one_interval_earlier(each) for each in samples]
    for sample in samples:
        for line in sample.lines[(sample.times == 0) & sample.seen[is_new].any(axis=0)]:
            raise InputError(
                f"line {line} is at time 0, when nothing can be new yet. Give an earlier time 0 with "
                "--start, or delete the row."
            )
    if any(not each.seen[is_new].all() or len(each.visits) > len(set(each.times)) for each in samples):
        notes.append(
            "An empty cell was taken for a lost reading: the next counts only what is new since then."
        )
    return samples
