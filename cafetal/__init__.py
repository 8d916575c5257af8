"""An ensemble engine for pest and disease models.

The names in `__all__` are the whole public interface. Each is imported on first use.
"""

from typing import TYPE_CHECKING

from cafetal.errors import InputError, ResultWarning, RunError
from cafetal.version import __version__

if TYPE_CHECKING:
    from cafetal.api.checked import Model, Study
    from cafetal.api.fitting import fit
    from cafetal.api.prepared import prepare
    from cafetal.api.runs import run
    from cafetal.io.weather.reader import read_weather
    from cafetal.plots.choice import plot
    from cafetal.studies.degree_days import degree_days

__all__ = [
    "InputError",
    "Model",
    "ResultWarning",
    "RunError",
    "Study",
    "__version__",
    "degree_days",
    "fit",
    "plot",
    "prepare",
    "read_weather",
    "run",
]


def _load(name: str) -> object:
    match name:
        case "Model":
            from cafetal.api.checked import Model

            return Model
        case "Study":
            from cafetal.api.checked import Study

            return Study
        case "degree_days":
            from cafetal.studies.degree_days import degree_days

            return degree_days
        case "fit":
            from cafetal.api.fitting import fit

            return fit
        case "plot":
            from cafetal.plots.choice import plot

            return plot
        case "prepare":
            from cafetal.api.prepared import prepare

            return prepare
        case "read_weather":
            from cafetal.io.weather.reader import read_weather

            return read_weather
        case "run":
            from cafetal.api.runs import run

            return run
    raise AttributeError(f"module 'cafetal' has no attribute {name!r}")


if not TYPE_CHECKING:  # or a type checker would accept any misspelt name
    __getattr__ = _load


def __dir__() -> list[str]:
    return __all__
