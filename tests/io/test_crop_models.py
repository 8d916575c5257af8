"""Synthetic weather files in the layouts of DSSAT and CABO."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cafetal.errors import InputError

SITE = "*WEATHER : made up\n\n@ INSI      LAT     LONG  ELEV\n  ABCD    2.000  -76.000   990\n"
NAMES = "@DATE  SRAD  TMAX  TMIN  RAIN"
FIRST, SECOND = "90013  11.9  25.0 -10.0   0.0", "90014  12.0  30.0  15.0 125.4"
GENERAL = (
    "$WEATHER: ABCD\n\n*GENERAL\n@Latitude Longitud  Elev Zone SITE\n    2.000  -76.000   990   Am La Mesa\n"
    "@WYR  WFIRST   WLAST\n1990 1990013 1990014\n@NOTES\nMade up, on day 3\n\n*DAILY DATA\n"
)


@pytest.mark.parametrize(
    "text",
    [
        f"{SITE}{NAMES}\n{FIRST} ! gauge moved, 3 m\n{SECOND}\n",
        f"{SITE}{NAMES}  WIND ! in km\n{FIRST}  estimated from 2 sites\n! 90013 1 2 3 4\n{SECOND}\n",
        f"{GENERAL}@  DATE  SRAD  TMAX  TMIN  RAIN\n19{FIRST}\n19{SECOND}\n",
        f"{GENERAL}@YRDAY  SRAD  TMAX  TMIN  RAIN\n {FIRST}\n {SECOND}\n",
        f"{SITE}{NAMES}\n90013  11.9  25.0-10.00   0.0\n90014112.00  30.0  15.0125.40\n",
        f"{SITE}{NAMES}\n90013  11.9  25.0E-10.0   0.0\n90014  12.0  30.0  15.0N125.4\n",
        f"{SITE}{NAMES}\n{FIRST}\t\n90014\t12.0  30.0  15.0\t125.4\n",
        f"{SITE}{NAMES}  DEWP  WIND\n{FIRST}\n90014 12.0\t30.0  15.0 125.4\n",
        f"{SITE}{NAMES}\n{FIRST}\n{SITE}{NAMES}\n{SECOND}\n",
    ],
    ids=["comment", "bare comment", "general", "yrday", "touching", "flags", "tabs", "tab, short", "joined"],
)
def test_dssat_layouts(station, text):
    weather = station(text)
    assert weather.time[0] == np.datetime64("1990-01-13")
    assert_array_equal(weather.to_dataarray(), [[-10, 15], [25, 30], [0, 125.4]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (f"{FIRST}\n@DATE  SRAD  TMIN  TMAX  RAIN\n{SECOND}", "line 7 names other columns than line 5"),
        (f"{FIRST}   7.0\n{SECOND}", "line 6 has 6 values"),
        (f"35365{FIRST[5:]}\n36001{FIRST[5:]}", "four digits"),
    ],
)
def test_dssat_faults(station, rows, message):
    with pytest.raises(InputError, match=message):
        station(f"{SITE}{NAMES}\n{rows}\n")


@pytest.mark.parametrize(
    ("first", "second", "date"), [("49365", "50001", "1949-12-31"), ("34365", "35001", "2034-12-31")]
)
def test_dssat_changes_century_after_35(station, first, second, date):
    weather = station(f"{SITE}{NAMES}\n{first}{FIRST[5:]}\n{second}{FIRST[5:]}\n")
    assert (weather.time[0], weather.sizes["time"]) == (np.datetime64(date), 2)


def test_two_digit_years_across_1950_are_refused_in_other_tables(station):
    with pytest.raises(InputError, match="four digits"):
        station("year,doy,tmean\n49,365,20\n50,1,20\n50,2,20\n")


@pytest.mark.parametrize(
    "comments", ["", "* made up\n* columns: id year day radiation tmin tmax vap wind rain\n"]
)
def test_cabo_has_a_line_for_its_site(station, comments):
    rows = "".join(f" 7 2021 {day} 15000. 16.{day} 27.1 1.9 1.1 {day}.0\n" for day in (1, 2, 3))
    names = ["id", "year", "day", "radiation", "tmin", "tmax", "vapour", "wind", "rain"]
    weather = station(f"{comments} -75.60 5.00 1400. -0.2 -0.5\n{rows}", header=names)
    assert_array_equal(weather.tmin, [16.1, 16.2, 16.3])
