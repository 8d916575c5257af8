"""What every way of fitting starts from, and what it hands back."""

from typing import NamedTuple

from cafetal.analysis.fitting.evaluation import GroupFit
from cafetal.analysis.fitting.methods import Method
from cafetal.analysis.fitting.options import FitOptions
from cafetal.io import fits
from cafetal.models.declaration import Described, Model
from cafetal.models.equations import Equations
from cafetal.studies.data import StudyData
from cafetal.studies.study import Study


class FitProblem(NamedTuple):
    study: Study
    model: Model  # as declared
    data: StudyData
    equations: Equations  # with what the weather and the pulses add
    on_calendar: bool  # whether the curves depend on the date of time 0
    method: Method
    options: FitOptions

    def study_until(self, last: float, fixed: dict[str, float], origin: float | None) -> Study:
        start = None if origin is None else fits.moment(origin)
        return self.study.with_settings({"parameters": fixed, "time": {"start": start, "end": last}})


class Fitted(NamedTuple):
    groups: list[GroupFit]
    equations: Equations  # with any parameters of the errors and the priors
    observed: dict[str, Described]
    method: str
    errors: str
    shared: list[str]  # the parameters with one value for all groups
