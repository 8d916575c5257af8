"""The table of readings whose likelihood a study asks for."""

import dataclasses

import numpy as np

from cafetal.analysis.registration import Setup
from cafetal.errors import InputError, blaming
from cafetal.models.declaration import Model
from cafetal.models.equations import Equations
from cafetal.studies import dates
from cafetal.studies.data import Columns, StudyData
from cafetal.studies.study import Study, TableFile


class Readings:
    """A *visit* is time 0, or any time in the table. One whose cells are empty still ends what is new."""

    def __init__(self, study: Study, columns: Columns) -> None:
        self._columns, self._dated = columns.columns, "dates" in columns.columns
        self._origin = self._start(study) if self._dated else 0.0
        self.visits = np.unique([0.0, *(self._columns["dates" if self._dated else "times"] - self._origin)])
        if self.visits[0] < 0 or len(self.visits) < 2:
            raise InputError(
                "time.start: no reading may come before it, and one must come later. Start earlier."
            )
        self._visit_of = np.searchsorted(self.visits, self._columns["rows"] - self._origin)
        self.names = [name.removeprefix("value.") for name in self._columns if name.startswith("value.")]

    @staticmethod
    def _start(study: Study) -> float:
        if not dates.is_date(study.time.start):
            raise InputError("time.start: the readings have dates. Give the one date of the model's time 0.")
        return dates.day_number("time.start", study.time.start)

    def at(self, name: str, visit: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each reading of one series, with what it is out of, or else 1."""
        values, wholes = self._columns[f"value.{name}"], self._columns[f"whole.{name}"]
        rows = np.flatnonzero((self._visit_of == visit) & ~np.isnan(values))
        return [(values[row], wholes[row]) for row in rows]

    def described(self, visit: int) -> str:
        time, lines = self.visits[visit] + self._origin, self._columns["lines"][self._visit_of == visit]
        return f"{dates.date_of(time) if self._dated else f'time {time:g}'} (line {lines[0]:.0f})"


def set_up(study: Study, model: Model, data: StudyData) -> Setup:
    """The run ends at the last reading."""
    if not model.observe:
        raise InputError('analysis: "likelihood" needs to know how readings arise. Give the model [observe].')
    if not data.readings:
        if not study.readings:
            raise InputError('readings: "likelihood" needs a table of them, as in readings = "cases.csv".')
        with blaming("readings"):
            data = dataclasses.replace(data, readings=_read(study.readings, model))
    assert data.readings
    end = float(Readings(study, data.readings).visits[-1])
    return Setup(study.but(time=study.time.model_copy(update={"end": end})), model, data, {})


def _read(source: TableFile, model: Model) -> Columns:
    from cafetal.analysis.fitting.observations import Observations  # pandas is slow to import

    table = source.read()
    found = Observations(table, Equations(model), None, None, None, False, declared=model.observe)
    (sample,) = found.samples(None, None)
    columns = {
        "dates" if found.dated else "times": sample.visits + sample.origin,
        "rows": sample.times + sample.origin,
        "lines": sample.lines.astype(float),
    }
    for name, values, wholes in zip(found.columns, sample.values, sample.wholes, strict=True):
        columns |= {
            f"value.{name}": np.where(wholes == 1, values, np.round(values * wholes)),
            f"whole.{name}": wholes,
        }
    head = f"{table.source}: {sample.seen.sum():,} readings of {', '.join(found.columns)}"
    return Columns(columns, "\n  ".join([head, *found.notes]))
