"""What a study has read from its files. It travels with the study, and is kept in its result."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cafetal.errors import RunError
from cafetal.io.weather.places import Places, Record

#: Arrays by the name of their parameter, column or variable.
Values = dict[str, np.ndarray]


@dataclass(frozen=True)
class Columns:
    """Columns of one length, and a report for the user on how they were read."""

    columns: Values
    report: str = ""


@dataclass(frozen=True)
class Region:
    """What weather has besides, if it is of many places."""

    places: Places
    fingerprint: str
    means: Mapping[str, float]  # of each column, from a sample
    leapless: str  # the calendar's name, if it leaves each 29 February a gap
    #: A result that was made from a large record holds none.
    record: Record | None
    is_large: bool

    def read(self, places: np.ndarray, names: Collection[str], days: range, expected: range | None) -> Values:
        if self.record is None:
            raise RunError("weather: the record is too large to be kept with a result, and was not named.")
        return self.record.read(places, names, days, expected)


@dataclass(frozen=True)
class Weather:
    days: np.ndarray  # since 1970
    columns: Values  # of a region: (place, day), and with no place at all if its record is large
    source: str
    filled: str  # the days that were interpolated
    report: str
    region: Region | None = None

    def mean(self, names: Collection[str]) -> float:
        if self.region:
            return float(np.nan_to_num(np.mean([self.region.means[name] for name in names])))
        return float(np.nanmean([self.columns[name] for name in names]))


@dataclass(frozen=True)
class Series:
    """The values of one of a model's inputs."""

    times: np.ndarray
    values: np.ndarray
    dated: bool  # whether the times are days since 1970, and not times since the start


@dataclass(frozen=True)
class Label:
    """A column of a table of members that is no parameter."""

    header: str
    texts: np.ndarray


@dataclass(frozen=True)
class MemberTable:
    lines: np.ndarray  # of each row in its file
    parameters: Values
    labels: Mapping[str, Label]
    report: str


@dataclass(frozen=True)
class StudyData:
    fit: Columns | None = None  # a fit's draws; what it held fixed is a column of one row
    weather: Weather | None = None
    series: Mapping[str, Series] = field(default_factory=dict)
    readings: Columns | None = None
    table: MemberTable | None = None
    #: Further text for the user, by the result's attribute. One that ends in _report is shown
    #: before a run, and one that ends in _findings after it.
    remarks: Mapping[str, str] = field(default_factory=dict)
    #: Of the large record that a result was made from, until that has been read again.
    awaited_fingerprint: str = ""

    def with_remark(self, attribute: str, text: str) -> Self:
        """An empty text takes the remark away."""
        remarks = {**self.remarks, attribute: text}
        return dataclasses.replace(self, remarks={name: each for name, each in remarks.items() if each})

    def outdated_by(self, setting: str) -> Self:
        """This data without what must be read again once a dotted key of the study has changed."""
        match setting.split("."):
            case ["weather", "degree_days"] | ["inputs", _, "interpolate"]:
                return self  # these say how the data is used, and not how it is read
            case ["fit", *_]:
                return dataclasses.replace(self, fit=None)
            case ["weather", *_]:
                region = self.weather.region if self.weather else None
                awaited = region.fingerprint if region and region.is_large else self.awaited_fingerprint
                return dataclasses.replace(self, weather=None, awaited_fingerprint=awaited)
            case ["readings", *_]:
                return dataclasses.replace(self, readings=None)
            case ["table", *_]:
                return dataclasses.replace(self, table=None)
            case ["inputs"]:
                return dataclasses.replace(self, series={})
            case ["inputs", changed, *_]:
                others = {name: each for name, each in self.series.items() if name != changed}
                return dataclasses.replace(self, series=others)
        return self

    @property
    def large_record(self) -> Record | None:
        """The one thing that is not stored. It reads the files, or the Dataset, of a large region."""
        region = self.weather.region if self.weather else None
        return region.record if region and region.is_large else None

    def with_large_record(self, record: Record | None) -> Self:
        if record is None or not self.weather or not self.weather.region:
            return self
        region = dataclasses.replace(self.weather.region, record=record)
        return dataclasses.replace(self, weather=dataclasses.replace(self.weather, region=region))

    def notes(self) -> dict[str, str]:
        """All the text for the user, by the result's attribute."""
        notes = {}
        if self.fit:
            notes["fit_report"] = self.fit.report
        if self.weather:
            notes["weather_source"] = self.weather.source
            notes["weather_filled"] = self.weather.filled
            notes["weather_report"] = self.weather.report
        if self.weather and self.weather.region:
            notes["weather_places"] = " ".join(self.weather.region.places.dims)
            notes["weather_fingerprint"] = self.weather.region.fingerprint
        if self.readings:
            notes["readings_report"] = self.readings.report
        notes |= self.remarks
        if self.table:
            notes["table_report"] = self.table.report
        return notes
