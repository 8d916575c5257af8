"""Reading time for synthetic hourly weather: 30 years should take about ten times as long as 3."""

import os

import numpy as np
import pandas as pd
import pytest

from cafetal.io.weather import read_weather

DAYS_A_YEAR = 5 if os.environ.get("CAFETAL_BENCH_TOY") == "1" else 365


@pytest.mark.benchmark(group="weather reading")
@pytest.mark.parametrize("years", [3, 30])
def test_hourly_weather(benchmark, tmp_path, years):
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
    path = tmp_path / "station.csv"
    pd.DataFrame(station).round(1).to_csv(path, sep=";", decimal=",", encoding="cp1252", index=False)

    weather = benchmark.pedantic(read_weather, (path,), rounds=3, warmup_rounds=1)

    benchmark.extra_info["rows"] = len(time)
    assert weather.tmean.count() == days
    assert float(weather.tmean.mean()) == pytest.approx(21, abs=0.2)
