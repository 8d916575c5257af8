"""Turn the names under [output] into what the kernel must follow and the variables that hold it."""

from typing import NamedTuple, get_args

import numpy as np

from cafetal.compiler.program import Request
from cafetal.ensembles.statistics import names_read
from cafetal.errors import InputError, suggest
from cafetal.ir.nodes import ONE, Node, node
from cafetal.ir.shapes import Dims, parts_of, size_of
from cafetal.kernels.launch import Outcome
from cafetal.models.declaration import Output, Statistic, Summary
from cafetal.models.equations import Equations
from cafetal.models.pulses import counter_of

#: Each statistic's group in a Request, its field in an Outcome, and its meaning.
_STATISTICS = {
    "final": ("finals", "finals", "{} at the end"),
    "max": ("peaks", "peaks", "highest {}"),
    "tmax": ("peaks", "peak_times", "time of the highest {}"),
    "min": ("peaks", "peaks", "lowest {}"),
    "tmin": ("peaks", "peak_times", "time of the lowest {}"),
    "mean": ("means", "integrals", "time mean of {}"),
    "time_above": ("levels", "times_above", "time that {} spends above its threshold"),
    "time_reached": ("levels", "times_reached", "time when {} first reaches its threshold"),
}


class Row(NamedTuple):
    """Where a summary is in a kernel's outcome, and what it is."""

    statistic: str
    index: int  # type: ignore[assignment]
    units: str | None  # None for a time
    long_name: str
    floor: float | None  # the quantity's minimum, which rounding may not take it under
    dims: Dims = ()  # a list has a row for each element, from `index` on

    @property
    def is_moment(self) -> bool:
        return self.statistic in ("tmax", "tmin", "time_reached")

    def read(self, outcome: Outcome, end: float) -> np.ndarray:
        values = rows_of(getattr(outcome, _STATISTICS[self.statistic][1]), self.index, self.dims)
        if self.statistic == "min":
            return 0.0 - values if self.floor is None else np.maximum(0.0 - values, self.floor)
        return values / end if self.statistic == "mean" else values


def rows_of(rows: np.ndarray, index: int, dims: Dims) -> np.ndarray:
    """One quantity's values, with the member first."""
    own = rows[index : index + size_of(dims)].swapaxes(0, 1)
    return (
        own.reshape(len(own), *(each.size for each in parts_of(dims)), *rows.shape[2:])
        if dims
        else rows[index]
    )


def usual_output(equations: Equations) -> Output:
    if equations.model.output:
        own = equations.model.output
        return own.model_copy(update={"summaries": [*own.summaries, *equations.pulse_summaries]})
    main = [
        name for name in (*equations.model.states, *equations.model.chains) if name in equations.quantities
    ]
    shown = [name for name in equations.quantities if name not in equations.totals]
    main = main or shown
    summaries = [f"{name}_{statistic}" for name in main for statistic in ("final", "max")]
    taken = equations.names  # what nobody asked for gives way to the model's own names
    return Output(
        summaries=[
            *(name for name in summaries if name not in taken),
            *equations.model.summaries,
            *equations.pulse_summaries,
        ],
        trajectories=shown,
        envelopes=[name for name in main if not {f"{name}_quantile", f"{name}_ensemble_mean"} & taken],
    )


class Outputs:
    def __init__(self, output: Output, equations: Equations) -> None:
        self._output, self._equations = output, equations
        self.request = Request()
        self._known = {
            f"{name}_{each}": (name, each) for name in equations.quantities for each in get_args(Statistic)
        }
        for key in ("trajectories", "envelopes", "thresholds"):
            for name in getattr(output, key):
                self._quantity(f"output.{key}", name)
        #: The first row of each quantity that is saved at every time.
        self.curves = {
            name: self._row("saved", equations.quantities[name].value)
            for name in (*output.trajectories, *output.envelopes)
        }
        # A derived parameter is in the result anyway, so naming it asks for nothing more.
        always = {
            *equations.derived,
            *equations.derived_lists,
            *equations.model.parameters,
        } - self._known.keys()
        self.summaries = {name: self._summary(name) for name in output.summaries if name not in always}
        offered = {*self._known, *equations.model.summaries, *equations.pulse_summaries}
        read = names_read(output) - {*equations.derived, *equations.model.parameters}
        self.summaries |= {name: self._summary(name) for name in sorted(read & offered)}

    def _quantity(self, field: str, name: str) -> Node:
        quantities = self._equations.quantities
        if name in self._equations.derived | self._equations.derived_lists:
            raise InputError(
                f'{field}: "{name}" does not change in time, and is in every result. Remove it from here.'
            )
        if name not in quantities:
            raise InputError(
                f'{field}: model "{self._equations.model.name}" has no quantity "{name}". '
                f"{suggest(name, quantities)}"
            )
        return quantities[name].value

    def _row(self, group: str, value: Node) -> int:
        rows = getattr(self.request, group)
        if value not in rows:
            rows.append(value)
        return sum(size_of(each.dims) for each in rows[: rows.index(value)])

    def _pulse_summary(self, pulse: str, kind: str) -> Row:
        fired = node("state", label=counter_of(pulse))
        if kind == "count":
            return Row("final", self._row("finals", fired), "1", f"times that {pulse} fired", None)
        reached = self._row("levels", node("-", fired, ONE))
        return Row("time_reached", reached, None, f"time when {pulse} first fired", None)

    def _summary(self, name: str) -> Row:
        equations, known = self._equations, self._known
        if name in equations.pulse_summaries:
            return self._pulse_summary(*equations.pulse_summaries[name])
        if name in equations.model.summaries:
            summary = equations.model.summaries[name]
        elif name in known:
            quantity, statistic = known[name]
            summary = Summary(of=quantity, statistic=statistic, level=self._output.thresholds.get(quantity))
        else:
            raise InputError(
                f'output.summaries: there is no summary "{name}". '
                f"{suggest(name, [*equations.model.summaries, *equations.pulse_summaries, *known])}"
            )
        value = self._quantity(f"summaries.{name}.of", summary.of)
        group, field, meaning = _STATISTICS[summary.statistic]
        state = equations.states.get(summary.of)
        floor = state.floor if state else None
        if summary.statistic in ("min", "tmin"):
            value = node("neg", value)
        if group == "levels":
            if summary.level is None:
                raise InputError(
                    f"output.summaries: {name} needs a level. "
                    f"Add thresholds = {{ {summary.of} = 100 }} under [output]."
                )
            field_name = f"output.thresholds.{summary.of}"
            level = equations.parse(field_name, summary.level)
            if level.dims:
                level = equations.parse(field_name, summary.level, dims=value.dims)
            value = node("-", value, level)
            meaning = meaning.replace("its threshold", summary.level.replace("{", "").replace("}", ""))
        quantity_units = equations.quantities[summary.of].units
        units = None if "time" in field else quantity_units
        return Row(
            summary.statistic,
            self._row(group, value),
            units,
            summary.doc or meaning.format(summary.of),
            floor,
            parts_of(value.dims),
        )
