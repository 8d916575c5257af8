"""`Study` and `Model` as users make them in Python, where a mistake is best shown on the line that has it."""

from pathlib import Path

from cafetal.api.planning import make_plan
from cafetal.api.sources import Source, find_model
from cafetal.errors import InputError, suggest
from cafetal.models import declaration, thermal
from cafetal.models.equations import Equations
from cafetal.models.observations import parse_observations
from cafetal.studies import dates, paths, study
from cafetal.studies.data import StudyData

_FROM_WEATHER = (*thermal.PARAMETERS, "temperature_offset", dates.START)
#: Enough for any analysis.
_SOME_MEMBERS = 16


class Model(declaration.Model):
    """A model's equations and defaults, checked and frozen. `to_dict()` gives its keys back.

    Args:
        **keys: Those of a model file, with a dict for each of its tables.

    Raises:
        InputError: If a key is unknown, a value is of the wrong kind, or an equation is not sound.

    Example:
        >>> import cafetal
        >>> decay = cafetal.Model(parameters={"r": 0.1}, states={"u": {"initial": 1, "rate": "-r * u"}})
        >>> result = cafetal.run({"model": decay, "time": {"end": 10}})
        >>> round(float(result["u_final"]), 3)
        0.368
    """

    def __init__(self, /, **keys: object) -> None:
        super().__init__(**keys)
        parse_observations(Equations(self))


class Study(study.Study):
    """What to run, checked and frozen. `to_dict()` gives its keys back.

    Args:
        **keys: Those of a study file. Only `model` is required. It may be a `Model` or a dict, `table`
            a DataFrame, and `weather` a DataFrame or a Dataset.

    Raises:
        InputError: If `run` would refuse it. Data is read only when the study is run, so with data just
            the keys, the model and the parameters' names are checked here.

    Example:
        >>> import cafetal
        >>> study = cafetal.Study(model="sir", members=100, parameters={"alpha": {"uniform": [0, 1]}})
        >>> cafetal.run(study).sizes["member"]
        100
    """

    def __init__(self, /, **keys: object) -> None:
        super().__init__(**keys)
        if isinstance(self.model, str) and Path(self.model).suffix and not Path(self.model).exists():
            return  # the file may yet be written
        model = find_model(self.model)
        if paths.data_files(self) or model.inputs.keys() - self.inputs.keys():
            _require_known_parameters(self, model)
        else:
            _require_plan(self)


def _require_known_parameters(given: study.Study, model: declaration.Model) -> None:
    for name in given.parameters.keys() - {*model.parameters, *_FROM_WEATHER}:
        mend = suggest(name, model.parameters)
        raise InputError(f'parameters.{name}: model "{model.name}" has no such parameter. {mend}')


def _require_plan(given: study.Study) -> None:
    """`members` may be left for `run` to set."""
    try:
        make_plan(Source(given, "", StudyData()))
    except InputError as error:
        if given.members or not str(error).startswith("members: "):
            raise
        make_plan(Source(given.but(members=max(_SOME_MEMBERS, max(given.only or [0]) + 1)), "", StudyData()))
