"""Weather records. All fixtures are synthetic, in the layouts of the services that they are named after."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from cafetal.errors import InputError
from cafetal.io.weather.reader import read_weather
from cafetal.io.weather.report import describe_weather, require_weather

day = np.datetime64
nan = np.nan

LAYOUTS = {
    "plain, unsorted": "date,tmin,tmax,rain\n2024-01-14,15,30,25.4\n2024-01-13,10,25,0\n",
    "Spanish": "Fecha;Temp. Mínima;Temp. Máxima;Lluvia (mm)\n13/01/2024;10,0;25;0\n14/01/2024;15;30;25,4\n",
    "Portuguese": "Data;TempMinima;TempMaxima;Precipitação\n13/jan/2024;10;25;0\n14/jan/2024;15;30;25,4\n",
    "Fahrenheit": "Date,Min Temp (°F),Max Temp (°F),Rain (in)\n1/13/2024,50,77,0\n1/14/2024,59,86,1\n",
    "units row": "date,tmin,tmax,rain\n,K,K,cm\n2024-01-13,283.15,298.15,0\n2024-01-14,288.15,303.15,2.54\n",
    "day of year": "ST\tyear\tdoy\tTMIN\tTMAX\tRAIN\n1\t2024\t13\t10\t25\t0\n1\t2024\t14\t15\t30\t25.4\n",
    "NASA POWER": "-BEGIN HEADER-\nDates: 01/13/2024 to 01/14/2024\nT2M_MAX   Maximum (C)\n-END HEADER-\n"
    "YEAR,MO,DY,T2MWET,T2M_MAX,T2M_MIN,PRECTOTCORR\n2024,1,13,-999,25,10,0\n2024,1,14,9,30,15,25.4\n",
    "Open-Meteo": "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    "5.0,-75.6,1400.0,0,GMT,GMT\n\ntime,apparent_temperature_max (°C),temperature_2m_max (°C),"
    "temperature_2m_min (°C),rain_sum (mm),precipitation_sum (mm)\n"
    "2024-01-13,27,25,10,0,0\n2024-01-14,33,30,15,20,25.4\n",
    "DSSAT": "*WEATHER : A,B\n\n@ INSI   LAT   LONG  ELEV   TAV\n  ABCD  2.00 -76.00   990  23.7\n"
    "@DATE  SRAD  TMAX  TMIN  RAIN\n24013  11.9  25.0  10.0   0.0\n24014e  -99  30.0E 15.0  25.4\n",
    "DHIME": "FechaInstalacion,IdParametro,DescripcionSerie,Fecha,Valor\n"
    + "".join(
        f"15/04/1972 00:00,{kind},{series},2024-01-{13 + i} 00:00,{value}\n"
        for kind, series, values in [
            ("TEMPERATURA", "Temperatura mínima diaria", (10, 15)),
            ("TEMPERATURA", "Temperatura máxima diaria", (25, 30)),
            ("PRECIPITACION", "Precipitación total diaria", (0, 25.4)),
        ]
        for i, value in enumerate(values)
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "station.csv").write_text(text, encoding="utf-8")
        return read_weather(tmp_path / "station.csv", **options)

    return read


def assert_the_two_days(weather):
    assert_array_equal(weather.time, [day("2024-01-13"), day("2024-01-14")])
    assert list(weather) == ["tmin", "tmax", "rain"]
    assert_allclose(weather.to_dataarray(), [[10, 15], [25, 30], [0, 25.4]], atol=1e-9)
    assert [weather[name].units for name in weather] == ["degC", "degC", "mm"]


def hourly(days=2, step="h"):
    """Hour h of each day has 10 + h °C; it is wet until 08:00 and from 18:00, and rains 0.5 mm an hour."""
    time = pd.date_range("2024-01-13", pd.Timestamp("2024-01-13") + pd.Timedelta(days=days), freq=step)[:-1]
    wet = (time.hour < 8) | (time.hour >= 18)
    rain = 12 * days / len(time)
    return pd.DataFrame({"time": time, "temp": 10.0 + time.hour, "rh": np.where(wet, 95.0, 60), "rain": rain})


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    assert_the_two_days(read(LAYOUTS[layout]))


def test_report_names_columns_and_units(read):
    weather = read(LAYOUTS["Fahrenheit"])
    assert (weather.tmin.source_column, weather.tmin.source_units) == ("Min Temp (°F)", "degF")
    assert weather.report == describe_weather(weather)
    assert "2 days, 2024-01-13 to 2024-01-14" in weather.report
    assert 'tmin: "Min Temp (°F)", in degF' in weather.report
    assert weather.filled == ""


def test_user_names_columns_and_units(read):
    weather = read(
        "a,b,c,d,Wind (m/s)\n20240113,50,77,0,3\n20240114,59,86,1,4\n",
        columns={"date": "a", "tmin": "B", "tmax": "c", "rain": "d", "wind": "wind (m/s)"},
        units={"temperature": "°F", "rain": "inches"},
    )
    assert_the_two_days(weather.drop_vars("wind"))
    assert (weather.wind.values.tolist(), weather.wind.units) == ([3, 4], "m/s")
    xr.testing.assert_equal(read_weather(weather), weather)


def test_netcdf(tmp_path):
    def at_a_point(values, **attrs):
        return ("time", "lat"), np.array(values)[:, None], attrs

    dataset = xr.Dataset(
        {
            "tasmin": at_a_point([283.15, 288.15], units="K"),
            "v2": at_a_point([25, 30], units="degrees_Celsius", long_name="Daily maximum temperature"),
            "pr": at_a_point([0, 25.4 / 86400], units="kg m-2 s-1"),
        },
        {"time": xr.date_range("2024-01-13T12", periods=2, calendar="noleap", use_cftime=True), "lat": [5.0]},
    )
    dataset.to_netcdf(tmp_path / "point.nc")
    weather = read_weather(tmp_path / "point.nc")
    assert_the_two_days(weather)
    weather.to_netcdf(tmp_path / "daily.nc")
    assert_the_two_days(read_weather(tmp_path / "daily.nc"))
    with pytest.raises(InputError, match="along lat. Select one place"):
        read_weather(dataset.isel(lat=[0, 0]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "date,tmin\n2024-01-13,1\n2024-01-14,1\n2024-01-13,2\n",
            r"duplicate dates: 2024-01-13 \(lines 2, 4\)",
        ),
        ("date,tmin\n2024-01-13,1\n2024-01-13,2\n", "duplicate dates"),
        ("date,tmin,tmax\n2024-01-13,1,2\n2024-01-14,9,2\n", r"above the maximum.*2024-01-14.*lines 3\)"),
        ("date,tmin,tmax\n2024-01-13,55,80\n", 'temperature = "degF"'),
        ("date,tmax\n2024-01-13,298\n", "kelvins, or tenths"),
        ("date,tmax (F),rain\n2024-01-13,80,1\n", "may be in inches"),
        ("date,rain\n2024-01-13,-5\n", "line 2, outside"),
        ("date,tmin\n2024-01-13,1\n,2\n", "no date on lines 3"),
        ("date,tmin\n2024-01-13,1\n2024-01-14,1\n3024-01-15,1\n", "mistyped year"),
        ("date,tmin\n2024-01-01,1\n2024-02-01,1\n2024-03-01,1\n", "a month or more apart"),
        ("date,temp 1,temp 2\n2024-01-13,1,2\n", "Choose one"),
        ("date,wind\n2024-01-13,1\n", "no temperature, rain or humidity"),
        ("n,tmin\n1,1\n", "no dates"),
    ],
)
def test_bad_records(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "options",
    [
        {"max_gap": -1},
        {"wet_humidity": 0.9},
        {"utc_offset": 300},
        {"units": {"tmin": "mm"}},
        {"units": {"t": "K"}},
    ],
)
def test_bad_options(read, options):
    with pytest.raises(InputError, match=next(iter(options))):
        read(LAYOUTS["Spanish"], **options)


def test_gaps_are_filled_only_when_asked(read):
    text = "date,tmean\n2024-01-01,10\n2024-01-02,-99\n2024-01-03,12\n2024-01-06,18\n"
    assert_array_equal(read(text).tmean, [10, nan, 12, nan, nan, 18])
    weather = read(text, max_gap=1)
    assert_array_equal(weather.tmean, [10, 11, 12, nan, nan, 18])
    assert weather.filled == "tmean: 2024-01-02"
    require_weather(weather, ["tmean"], day("2024-01-01"), day("2024-01-03"))
    for name, first, last, message in [
        (
            "tmean",
            "2024-01-01",
            "2024-01-04",
            "station.csv: no tmean on 1 day.*: 2024-01-04. Set max_gap = 2",
        ),
        ("tmean", "2023-12-31", "2024-01-02", "starts on 2024-01-01"),
        ("tmean", "2024-01-06", "2024-01-07", "ends on 2024-01-06"),
        ("rain", "2024-01-01", "2024-01-02", "no rain found"),
    ]:
        with pytest.raises(InputError, match=message):
            require_weather(weather, [name], day(first), day(last))


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.permutations(range(1, 20)), st.integers(0, 19))
def test_a_line_survives_shuffling_and_gaps(order, kept):
    numbers = np.array([20, *order[:kept], 0])
    frame = pd.DataFrame({"date": day("2024-01-01") + numbers, "tmean": numbers})
    assert_allclose(read_weather(frame, max_gap=19).tmean, np.arange(21))


def test_leap_years_of_365_days(read):
    text = "year,doy,tmean\n2000,364,20\n2000,365,20\n2001,1,22\n"
    span = day("2000-12-29"), day("2001-01-01")
    with pytest.raises(InputError, match="leap years have 365 days.*Set max_gap = 1 "):
        require_weather(read(text), ["tmean"], *span)
    assert_array_equal(read(text, max_gap=1).tmean, [20, 20, 21, 22])


@pytest.mark.parametrize("step", ["h", "15min"])
def test_hours_to_days(step):
    weather = read_weather(hourly(step=step))
    expected = {"tmin": 10, "tmax": 33, "tmean": 21.5, "rain": 12, "humidity": (14 * 95 + 600) / 24}
    expected |= {"wet_hours": 14, "wet_temperature": 10 + (28 + 123) / 14, "wet_temperature_1": 12.5}
    expected |= {"wet_temperature_2": 10 + (13 + 78) / 6, "wet_temperature_3": nan, "wet_temperature_4": nan}
    assert list(weather) == list(expected)
    assert_allclose(weather.to_dataarray(), [[value] * 2 for value in expected.values()])
    require_weather(weather, list(expected), day("2024-01-13"), day("2024-01-14"))


def test_a_dry_day_is_not_a_gap():
    weather = read_weather(hourly(), wet_humidity=99, max_gap=2)
    assert_array_equal([weather.wet_hours, weather.wet_temperature], [[0, 0], [nan, nan]])
    require_weather(weather, ["wet_temperature", "wet_temperature_1"], day("2024-01-13"), day("2024-01-14"))
    assert "No gaps" in weather.report and not weather.filled


def test_daily_wetness_columns(read):
    weather = read("date,wet_hours,wet_temperature\n2024-01-13,0,\n2024-01-14,8,19\n2024-01-15,9,\n")
    require_weather(weather, ["wet_temperature"], day("2024-01-13"), day("2024-01-14"))
    with pytest.raises(InputError, match="2024-01-15"):
        require_weather(weather, ["wet_temperature"], day("2024-01-13"), day("2024-01-15"))


def test_partial_days_are_missing():
    frame = hourly(3).drop(index=36)
    assert read_weather(frame).isel(time=1).to_dataarray().isnull().all()
    filled = read_weather(frame, max_gap=1)
    xr.testing.assert_allclose(filled, read_weather(hourly(3)))
    assert filled.filled.startswith("tmin, tmax, tmean, rain") and filled.filled.endswith(": 2024-01-14")


def test_filling_a_day_keeps_its_measured_rain():
    frame = hourly(3).drop(index=range(30, 40))
    frame.loc[25, "rain"] = 50
    weather = read_weather(frame, max_gap=1)
    assert weather.rain.values.tolist() == [12, 56.5, 12]
    require_weather(weather, list(weather), day("2024-01-13"), day("2024-01-15"))


def test_inmet_hours_in_utc(read):
    header = (
        "ESTACAO:;X\nLATITUDE:;-20,5\nData;Hora UTC;PRECIPITAÇÃO TOTAL, HORÁRIO (mm);"
        "TEMPERATURA DO AR - BULBO SECO, HORARIA (°C);TEMPERATURA DO PONTO DE ORVALHO (°C);"
        "TEMPERATURA MÁXIMA NA HORA ANT. (AUT) (°C);\n"
    )
    text = header + "".join(f"2024/01/{13 + h // 24};{h % 24:02}00 UTC;,5;{h};1;{h},5;\n" for h in range(48))
    weather = read(text)
    assert_array_equal(weather[["tmin", "tmax", "rain"]].to_dataarray(), [[0, 24], [23.5, 47.5], [12, 12]])
    assert "set utc_offset" in weather.report
    assert_array_equal(read(text, utc_offset=-3).tmin, [nan, 3, nan])


def test_hours_1_to_24_are_one_day(read):
    weather = read("fecha,hora,temp\n" + "".join(f"2024-01-13,{h},{h}\n" for h in range(1, 25)))
    assert weather.tmean.values.tolist() == [12.5]


@pytest.mark.parametrize(
    ("name", "unit", "code", "expected"),
    [
        ("tmin", "0.1 degC", -99, -9.9),
        ("tmax", "0.1 degF", 999, (99.9 - 32) / 1.8),
        ("rain", "0.1 mm", 999, 99.9),
        ("rain", "0.01 in", 999, 253.746),
        ("wet_hours", "minute", 999, 16.65),
        ("tmin", "0.1 degC", -999, nan),
        ("tmin", "degF", -99, nan),
        ("rain", "0.1 mm", 9999, nan),
        ("rain", "mm", 999, nan),
    ],
)
def test_a_code_that_is_plausible_in_its_unit_is_a_reading(read, name, unit, code, expected):
    text = f"date,{name}\n2024-01-13,{code}\n2024-01-14,20\n"
    weather = read(text, units={name: unit})
    assert_allclose(weather[name][0], expected)
    assert ("list it in missing" in weather.report) == (expected == expected)
    assert np.isnan(read(text, units={name: unit}, missing=[code])[name][0])


@pytest.mark.parametrize("header", ["T2MDEW", "Dew Point (°C)", "dewpoint_2m", "Punto de rocío", "Dew Pt."])
def test_a_dew_point_gives_humidity(read, header):
    """Water's vapour pressure is 1228.2 Pa at 10 °C, and 2339.3 Pa at 20 °C."""
    text = f"date,tmin,tmax,{header}\n2024-01-13,15,25,10\n2024-01-14,15,25,-999\n2024-01-15,15,25,88\n"
    weather = read(text)
    assert list(weather) == ["tmin", "tmax", "humidity"] and "from the dew point" in weather.report
    assert_allclose(weather.humidity, [100 * 1228.2 / 2339.3, nan, nan], atol=0.05)
    assert list(read(text, columns={"humidity": ""})) == ["tmin", "tmax"]
    named = read(text, columns={"dew_point": header}, missing=[88])
    assert_array_equal(named.dew_point, [10, nan, nan])
    xr.testing.assert_equal(read_weather(named), named)


@pytest.mark.parametrize("header", ["rain_2m", "Rain (1 m)", "Rain (0.2 mm)", "Rain (mm/24)", "Rain (1)"])
def test_a_number_in_a_header_is_not_taken_for_a_unit(read, header):
    assert read(f"date,{header}\n2024-01-13,1.5\n").rain.item() == 1.5
