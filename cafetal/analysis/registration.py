"""How a built-in model, and any code written for it alone, is made known to the engine."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from cafetal.models.declaration import Model
from cafetal.studies.data import Series, StudyData, Values
from cafetal.studies.study import Study

if TYPE_CHECKING:  # listing the models should not load the solvers
    from cafetal.analysis.fitting.methods import Method
    from cafetal.ensembles.plan import Analysis
    from cafetal.models.equations import Equations
    from cafetal.studies.drivers import Drivers
    from cafetal.studies.population import Population

#: Sets an analysis up for a study's members, given a probe: a few members that stand for all.
MakeAnalysis = Callable[["Population", "Drivers", Values], "Analysis"]


class Setup(NamedTuple):
    """What a model's reader makes of a study."""

    study: Study
    model: Model
    data: StudyData  # kept with the result; its remarks hold the model's cautions
    series: Mapping[str, Series]  # inputs worked out from that data, and not kept
    simulation: MakeAnalysis | None = None  # in place of the general one


class Groundwork(NamedTuple):
    """A study with its files read and its model connected, before its members are counted."""

    study: Study
    equations: "Equations"
    data: StudyData
    drivers: "Drivers"
    setup: Setup


Reader = Callable[[Study, Model, StudyData], Setup]


@dataclass(frozen=True)
class Registration:
    """Each function should import what it needs when it is called, so that start-up stays quick."""

    name: str
    model: Callable[[], Model]
    #: The same equations as earlier releases wrote them, and so as their results and fits hold them.
    former: Callable[[], Model] | None = None
    #: Reads a study's `readings`, for any model with this name as its `analyses.readings.reader`.
    reader: Reader | None = None
    #: Answers `analysis = "stability"`, for any model with the same equations.
    stability: MakeAnalysis | None = None
    #: Parameter values that pictures of stability mark, because a rule of thumb names them.
    landmarks: Mapping[str, float] = field(default_factory=dict)
    #: Gives the methods of fitting, besides least squares, for a model of this name.
    estimators: Callable[[], Mapping[str, "Method"]] = dict
