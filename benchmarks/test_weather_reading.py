"""Reading time for synthetic hourly weather: 30 years should take about ten times as long as 3."""

import numpy as np
import pandas as pd
import pytest

import cafetal
from benchmarks.race import Runner, Target, race, size

DAYS_A_YEAR = size(365, 5)


def reading(path, years):
    days = years * DAYS_A_YEAR
    time = pd.date_range("1990-01-01", periods=24 * days, freq="h")
    cycle = np.sin(2 * np.pi * (time.hour.to_numpy() - 9) / 24)
    random = np.random.default_rng(1)
    station = {
        "Data": time.strftime("%d/%m/%Y"),
        "Hora UTC": time.strftime("%H%M UTC"),
        "Temperatura (°C)": 21 + 5 * cycle + random.normal(size=len(time)),
        "Umidade (%)": 80 - 18 * cycle,
        "Precipitação (mm)": random.exponential(2, len(time)) * (random.random(len(time)) < 0.1),
    }
    pd.DataFrame(station).round(1).to_csv(path, sep=";", decimal=",", encoding="cp1252", index=False)
    weather = cafetal.read_weather(path)
    assert weather.tmean.count() == days
    assert float(weather.tmean.mean()) == pytest.approx(21, abs=0.2)
    return Runner(lambda: cafetal.read_weather(path), len(time))


def test_hourly_weather(benchmark, tmp_path):
    runners = {f"{years} years": reading(tmp_path / f"{years}.csv", years) for years in (3, 30)}
    race(
        benchmark,
        "Reading hourly weather: a ratio of 1 is linear",
        runners,
        [Target("30 years", "3 years")],
        3,
        "rows",
    )
