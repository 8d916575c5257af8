"""What a fit is asked to do, checked against its model."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import BeforeValidator, Field

from cafetal.analysis.fitting.methods import Method
from cafetal.analysis.fitting.observations import Errors
from cafetal.errors import InputError, suggest
from cafetal.models.declaration import Model
from cafetal.models.schema import Document, Number
from cafetal.studies.study import Index, Plain, plain

MAX_FREE = 30


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else plain(value)


class FitOptions(Document):
    time: str | None = None
    observe: dict[str, str] | None = None
    free: Annotated[list[str] | None, BeforeValidator(_listed)] = None
    fixed: dict[str, Number] = {}
    bounds: dict[str, tuple[float, float]] = {}
    group: str | None = None
    start: Plain = None
    end: Plain = None
    percent: bool = False
    method: str = "least_squares"
    errors: Errors = "normal"
    weights: str | None = None
    starts: Annotated[Index, Field(ge=1, le=10**6)] = 2048
    bootstrap: Annotated[Index, Field(le=10**5)] = 500
    level: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    seed: Index = 0
    shared: Annotated[list[str], BeforeValidator(_listed)] = []
    profile: Annotated[list[str], BeforeValidator(_listed)] = []
    priors: dict[str, Plain] = {}
    draws: Annotated[Index, Field(ge=400, le=10**6)] = 4000


def choose_free(
    options: FitOptions, method: Method, model: Model, of_errors: Sequence[str] = ()
) -> list[str]:
    """The parameters to estimate. `model` has those that weather adds, and those `of_errors`."""
    parameters = model.parameters
    for field in ("free", "fixed", "bounds"):
        for name in set(getattr(options, field) or ()) - parameters.keys():
            raise InputError(
                f'{field}: model "{model.name}" has no parameter "{name}". {suggest(name, parameters)}'
            )
    if method.free and options.free and set(options.free) != set(method.free):
        raise InputError(
            f'free: method "{options.method}" always estimates {", ".join(method.free)}. Leave it out.'
        )
    if not method.any_errors and (options.errors != "normal" or options.weights):
        field = "weights" if options.weights else "errors"
        raise InputError(
            f'{field}: method "{options.method}" has no use for them. Leave out one or the other.'
        )
    if method.free and options.bounds and not method.last_time:
        raise InputError(f'bounds: method "{options.method}" has no use for them. Leave them out.')
    for name in (name for name in options.free or () if options.priors and name not in options.priors):
        raise InputError(f"free: {name} has no prior. With priors, give one to each parameter to estimate.")
    usual = [name for name in _usual_free(options, model) if name not in of_errors]
    free = list(dict.fromkeys(method.free or options.priors or options.free or usual))
    if not 0 < len(free) <= MAX_FREE:
        raise InputError(
            f"free: name 1 to {MAX_FREE} parameters to estimate with --free. {suggest('', parameters)}"
        )
    free += [name for name in of_errors if name not in free]
    for name in options.fixed.keys() & set(free):
        raise InputError(f"fixed: {name} is also to be estimated. Make it free or fixed, not both.")
    for name, (low, high) in options.bounds.items():
        if name not in free:
            raise InputError(f"bounds.{name}: it is not a free parameter. Free it, or drop its bounds.")
        if not low < high:
            raise InputError(f"bounds.{name}: give the lower bound, then a higher one.")
    return free


def _usual_free(options: FitOptions, model: Model) -> list[str]:
    """Those that the model gives a search range, unless they are fixed or decided by another."""
    parameters = model.parameters
    open_ones = [
        name
        for name, each in parameters.items()
        if (each.search or name in options.bounds) and not {name, each.replaces} & options.fixed.keys()
    ]
    replaced = {parameters[name].replaces for name in (*open_ones, *options.fixed)}
    return [name for name in open_ones if name not in replaced]
