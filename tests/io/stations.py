"""Synthetic weather for the tests of reading."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

#: The day of March 2024, tmin, tmax and rain.
THREE_DAYS = [(13, 15, 27, 0), (14, 16, 25, 12.5), (15, 14, 26, 4)]


def three_days(row):
    """`row` is a template of {day}, {low}, {high} and {rain}."""
    names = ("day", "low", "high", "rain")
    return "".join(row.format(**dict(zip(names, day, strict=True))) + "\n" for day in THREE_DAYS)


def assert_three_days(weather):
    assert_array_equal(weather.time, pd.date_range("2024-03-13", periods=3))
    assert_allclose(weather[["tmin", "tmax", "rain"]].to_dataarray(), np.transpose(THREE_DAYS)[1:], atol=1e-9)


def two_days_of_hours(row):
    """`row` is given each hour's stamp and temperature, which runs from 15 to 25 and averages 20."""
    stamps = pd.date_range("2024-03-13", periods=48, freq="h")
    return "".join(row(at, round(20 - 5 * np.cos((at.hour - 3) * np.pi / 12), 1)) + "\n" for at in stamps)


def assert_each_day(weather, **expected):
    assert_array_equal(weather.time, pd.date_range("2024-03-13", periods=2))
    for name, value in expected.items():
        assert_allclose(weather[name], [value] * 2, err_msg=name)
