"""What a user says of a weather record, where its file leaves something unclear."""

import re
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import NamedTuple, Self

from cafetal.errors import InputError, suggest
from cafetal.io.weather.names import DEW_POINT, VARIABLES


class Options(NamedTuple):
    """As `read_weather` describes them."""

    columns: dict[str, str]
    units: dict[str, str]
    max_gap: int
    wet_humidity: float
    utc_offset: float | None
    missing: Sequence[str | float] = ()

    def checked(self) -> Self:
        columns, _, max_gap, wet_humidity, utc_offset, _ = self
        if not isinstance(max_gap, Integral) or max_gap < 0:
            raise InputError(f"max_gap = {max_gap!r} is not a number of days. Use a whole number, 0 or more.")
        if not isinstance(wet_humidity, Real) or not 1 < wet_humidity <= 100:
            raise InputError(f"wet_humidity = {wet_humidity!r} is not a percentage. Use a value such as 90.")
        if utc_offset is not None and not (isinstance(utc_offset, Real) and -12 <= utc_offset <= 14):
            raise InputError(f"utc_offset = {utc_offset!r} is not hours ahead of UTC. Use -12 to 14.")
        for name, header in columns.items():
            if header == "" and name not in VARIABLES:
                raise InputError(
                    f'columns: "{name}" is not read anyway, or cannot be left out. Name its column.'
                )
            if header in VARIABLES and name not in VARIABLES and not name.isidentifier():
                raise InputError(f'columns: put our name first and the header second: {header} = "{name}".')
            if name == "time" or not re.fullmatch(r"[^\W\d]\w*", name):
                raise InputError(
                    f'columns: "{name}" is no name for a variable. '
                    'Use letters and digits, or "date" for dates.'
                )
        return self

    @property
    def missing_numbers(self) -> list[float]:
        codes = [self.missing] if isinstance(self.missing, str | Real) else self.missing
        return [float(str(code)) for code in codes if re.fullmatch(r"-?\d+\.?\d*(e[-+]?\d+)?", str(code))]

    def gives(self, name: str) -> bool:
        """Whether a variable that was read or derived is passed on. A dew point is only if it was named."""
        return bool(self.columns.get(name, name != DEW_POINT))

    def require_units_of(self, variables: Collection[str]) -> None:
        for name in self.units.keys() - {*variables, *VARIABLES, "temperature"}:
            raise InputError(f"units.{name}: no such variable. {suggest(name, [*variables, 'temperature'])}")
