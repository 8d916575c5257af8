"""Each day's degree-days, by the same equations that drive a model on weather."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cafetal.errors import InputError
from cafetal.ir.evaluation import evaluate
from cafetal.models import thermal
from cafetal.models.declaration import Model
from cafetal.models.equations import Equations

if TYPE_CHECKING:
    import pandas
    import xarray


def degree_days(
    weather: "str | Path | pandas.DataFrame | xarray.Dataset",
    base: float = 10,
    upper: float | None = None,
    method: str = "mean",
) -> "xarray.DataArray":
    """Work out each day's degree-days.

    Args:
        weather: What `read_weather` gives, or what it takes.
        base: The temperature below which nothing develops, in °C.
        upper: Heat above this temperature is not counted.
        method: "mean", for (tmin + tmax) / 2 less the base, or "sine", for a sine wave between the two.

    Returns:
        The degree-days along `time`, with NaN on the days whose temperatures are missing.

    Raises:
        InputError: If the weather cannot be read or has no temperatures, or an argument is wrong.

    Example:
        >>> import cafetal, pandas
        >>> synthetic = {"date": ["2024-03-01", "2024-03-02"], "tmin": [16, 18], "tmax": [26, 28]}
        >>> cafetal.degree_days(pandas.DataFrame(synthetic), base=10).values.tolist()
        [11.0, 13.0]
    """
    import xarray

    from cafetal.io.weather.reader import read_weather

    weather = weather if isinstance(weather, xarray.Dataset) else read_weather(weather)
    limit = np.inf if upper is None else upper
    if not -np.inf < base < limit:
        raise InputError(f"base = {base} must be a number below upper = {upper}.")
    terms = thermal.degree_day_terms(method, "low", "high")
    low, high = (weather[name] for name in thermal.needed_columns(method, list(map(str, weather.data_vars))))
    values = {"low": low.values, "high": high.values}
    values |= {"base_temperature": np.asarray(base), "upper_temperature": np.asarray(limit)}
    model = Model.of({"parameters": dict.fromkeys(values, 0), "terms": {**terms, "clock": "t"}})
    (heat,) = evaluate([Equations(model).derived["degree_days"].value], values)
    attrs = {"units": "K day", "long_name": f"degree-days above {base:g} °C", "method": method}
    return xarray.DataArray(heat, low.coords, low.dims, "degree_days", attrs).where(
        low.notnull() & high.notnull()
    )
