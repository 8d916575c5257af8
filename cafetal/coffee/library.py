"""Every built-in model, with the code that is written for it. The engine imports nothing else of coffee."""

import json
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from cafetal.analysis.registration import Registration, Setup
from cafetal.coffee.builtin import borer_stages, phenology
from cafetal.models.declaration import Model
from cafetal.studies.data import StudyData, Values
from cafetal.studies.study import Study

if TYPE_CHECKING:
    from cafetal.analysis.fitting.methods import Method
    from cafetal.ensembles.plan import Analysis
    from cafetal.studies.drivers import Drivers
    from cafetal.studies.population import Population

_FOLDER = Path(__file__).with_name("builtin")


def _from_file(name: str) -> Callable[[], Model]:
    return lambda: Model.of(tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8")))


def _estimator(method: str) -> Callable[[], Mapping[str, "Method"]]:
    def load() -> Mapping[str, "Method"]:
        from cafetal.coffee.estimators import METHODS

        return {method: METHODS[method]}

    return load


def _read_rust(study: Study, model: Model, data: StudyData) -> Setup:
    from cafetal.coffee.rust.periods import prepare

    return prepare(study, model, data)


def _wasp(name: str) -> Registration:
    model = _from_file(name)

    def former() -> Model:
        written_out = json.loads((_FOLDER / "former_wasps.json").read_text(encoding="utf-8"))[name]
        return Model.of(model().to_dict() | {"chains": {}} | written_out)

    def stability(population: "Population", drivers: "Drivers", probe: Values) -> "Analysis":
        from cafetal.coffee.stability.scan import Stability

        return Stability(population, attacked=model().analyses["stability"]["attacked"])

    # The rule of thumb is that k below 1 is stable.
    return Registration(name, model, former, stability=stability, landmarks={"k": 1})


REGISTRATIONS = [
    *map(_wasp, ("borer_stephanoderis", "borer_nasuta", "borer_coffea")),
    Registration("borer_stages", lambda: Model.of(borer_stages.MODEL)),
    Registration("sir", _from_file("sir"), estimators=_estimator("final_size")),
    Registration("delay_chain", _from_file("delay_chain")),
    Registration("phenology", lambda: Model.of(phenology.MODELS["phenology"])),
    Registration(
        "node_counts", lambda: Model.of(phenology.MODELS["node_counts"]), estimators=_estimator("erlang")
    ),
    Registration("rust", _from_file("rust"), reader=_read_rust),
    Registration("logistic", _from_file("logistic"), estimators=_estimator("linearised")),
    Registration("gompertz", _from_file("gompertz"), estimators=_estimator("linearised")),
    Registration("monomolecular", _from_file("monomolecular"), estimators=_estimator("linearised")),
    Registration("phases", _from_file("phases"), estimators=_estimator("phases")),
]
