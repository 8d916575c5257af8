"""The parameters that a study leaves to be chosen. A *plan* gives each of them a value."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cafetal.analysis.registration import Groundwork
from cafetal.analysis.rows import elements_of
from cafetal.errors import InputError, suggest
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import names
from cafetal.models.declaration import Parameter
from cafetal.models.equations import Equations
from cafetal.studies import dates, distributions
from cafetal.studies.population import Setting
from cafetal.studies.study import Study

MAX_CHOICES = 50
_WIDEST = 1e100


class Choice(NamedTuple):
    low: float
    high: float
    whole: bool

    def at(self, shares: np.ndarray) -> np.ndarray:
        values = np.clip(self.low + (self.high - self.low) * shares, self.low, self.high)
        return np.round(values) if self.whole else values


def left_to_choose(settings: Mapping[str, Setting]) -> dict[str, Setting]:
    return {
        name: each
        for name, each in settings.items()
        if isinstance(each.given, dict) and "choose" in each.given
    }


def refuse_stray_goal(study: Study, settings: Mapping[str, Setting]) -> None:
    fields = [each.field for each in left_to_choose(settings).values()] + ["goal"] * bool(study.goal)
    if fields and study.analysis != "optimise":
        raise InputError(
            f'{fields[0]}: `choose` and [goal] need analysis = "optimise". Add that, or drop them.'
        )


def read_choices(ground: Groundwork) -> dict[str, Choice]:
    model, choices = ground.equations.model, {}
    for name, setting in left_to_choose(ground.drivers.settings).items():
        if name not in model.parameters:
            mend = suggest(name, model.parameters)
            raise InputError(f'{setting.field}: model "{model.name}" has no such parameter. {mend}')
        choices[name] = _choice(setting, model.parameters[name])
    if not choices:
        raise InputError(
            "parameters: there is nothing to choose. Give a parameter, or a pulse's size or time, "
            "a range such as { choose = [0, 5000] }."
        )
    if len(choices) > MAX_CHOICES:
        raise InputError(
            f"parameters: {len(choices)} are to be chosen, and the limit is {MAX_CHOICES}. Fix some."
        )
    return choices


def number_for(field: str, given: object, declared: Parameter) -> float:
    value = distributions.parse(field, given, dated=declared.units == dates.UNITS)
    if not isinstance(value, float):
        raise InputError(f"{field}: give one value here.")
    return value


def _choice(setting: Setting, declared: Parameter) -> Choice:
    field, given = setting
    assert isinstance(given, dict)
    for key in given.keys() - {"choose", "integer"}:
        raise InputError(f'{field}: "{key}" does not go with `choose`. {suggest(str(key), ["integer"])}')
    if not isinstance(given.get("integer", False), bool):
        raise InputError(f"{field}.integer: write true or false.")
    field, ends = f"{field}.choose", given["choose"]
    if not isinstance(ends, list) or len(ends) != 2:
        raise InputError(f"{field}: write choose = [low, high].")
    low, high = (number_for(field, each, declared) for each in ends)
    if not low < high:
        raise InputError(f"{field}: give the lower bound, then a higher one.")
    if high - low > _WIDEST:
        raise InputError(f"{field}: the range may be at most {_WIDEST:g} wide. Narrow it.")
    if (declared.min is not None and low < declared.min) or (
        declared.above is not None and low < declared.above
    ):
        raise InputError(f"{field}: {low:g} is below the model's range for it. Raise the lower bound.")
    if (declared.max is not None and high > declared.max) or (
        declared.below is not None and high > declared.below
    ):
        raise InputError(f"{field}: {high:g} is above the model's range for it. Lower the upper bound.")
    if not (given.get("integer", declared.units == dates.UNITS) or declared.integer):
        return Choice(low, high, False)
    if math.ceil(low) >= math.floor(high):
        raise InputError(f"{field}: the range must hold at least two whole numbers. Widen it.")
    return Choice(float(math.ceil(low)), float(math.floor(high)), True)


def doing_nothing(ground: Groundwork, choices: Mapping[str, Choice]) -> dict[str, float]:
    """What the best plan is compared with. NaN stands for the model's default.

    A pulse of which anything is chosen does not happen, and the model's own parameters keep their defaults.
    """
    settings, declared = ground.drivers.settings, ground.equations.model.parameters
    assert ground.study.goal
    said = ground.study.goal.baseline
    baseline = {
        name: _default(ground, name)
        for name in choices
        if name not in said and settings[name].field.startswith("parameters.") and name != dates.START
    }
    for pulse in ground.study.pulses:
        own = {
            name: each.field for name, each in settings.items() if each.field.startswith(f"pulses.{pulse}.")
        }
        if not own.keys() & choices.keys():
            continue
        sizes = [name for name, field in own.items() if field.startswith(f"pulses.{pulse}.size")]
        baseline |= dict.fromkeys(sizes, 0.0)
        if len(sizes) < max(len(ground.study.pulses[pulse].sizes), 1) and f"{pulse}_time" in own:
            baseline[f"{pulse}_time"] = math.inf  # an equation gives a size, so it is put off past the end
    for name, given in said.items():
        if name not in {*choices, *baseline}:
            raise InputError(f"goal.baseline.{name}: it is not chosen. {suggest(name, choices)}")
        baseline[name] = number_for(f"goal.baseline.{name}", given, declared[name])
    return baseline


def _default(ground: Groundwork, name: str) -> float:
    """A study that gives an array replaces its default, so that is looked up in the model as it was."""
    array = ground.drivers.settings[name].field.split(".")[1]
    declared = ground.setup.model.parameters.get(array)
    if declared is None or not declared.dims:
        return math.nan
    original, defaults = Equations(ground.setup.model), dict[str, np.ndarray]()
    for each, default in original.defaults.items():
        defaults[each] = evaluate([default], defaults)[0]
    value = original.constant("goal.baseline", array)
    cells = evaluate([value], defaults)[0][:, 0]
    if name != array:
        cells = cells[[elements_of(array, value.dims).index(name)]]
    if np.ptp(cells) or names([original.defaults.get(array, value)], "parameter"):
        raise InputError(
            f"goal.baseline: the model has no one plain default for {name}. Give it a value here."
        )
    return float(cells[0])
