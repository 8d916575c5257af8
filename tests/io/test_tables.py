"""Layouts, numbers and dates in tables. All fixtures are synthetic."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from cafetal.errors import InputError
from cafetal.io.tables.table import read_table

quick = settings(max_examples=30, deadline=None, derandomize=True, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(text, **options):
        file.write_text(text, encoding="utf-8")
        return read_table(file, **options)

    return read


def times(*stamps):
    return np.array(stamps, dtype="datetime64[s]")


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("farm,rate\nA,0.5\nB,1200.25", [2, 3]),
        ("farm;rate\nA;,5\nB;1.200,25\n", [2, 3]),
        ("farm\trate\nA\t0,5\nB\t1 200,25\n", [2, 3]),
        ('"farm","rate"\n"A","0.5"\n"B","1,200.25"\n', [2, 3]),
        ("farm   rate\nA   5e-1\n  B 1200.25\n", [2, 3]),
        ("# farm rate\nA 0.5\nB 1200.25\n", [2, 3]),
        ("sep=;\nfarm;rate\nA;0.5\nB;1200.25\n", [3, 4]),
        ("Survey of farms, Caldas\n\nFARM , Rate\nA , 0.5\n\n,\nB , 1200.25\n\n", [4, 7]),
        ("Survey,,\nYear,2024,\n,,\nfarm,rate,\nA,0.5,\nB,1200.25,\nTotal,1200.75,\n", [5, 6]),
        ("farm,rate\n,1/day\nA,0.5\n# checked, twice\nfarm,rate\nB,1200.25\nSource: a survey\n", [3, 6]),
        ('farm,rate,note\nA,0.5,"two\nlines"\nB,1200.25,\n', [2, 4]),
    ],
)
def test_layouts(read, text, lines):
    table = read(text)
    assert table.text("farm").tolist() == ["A", "B"]
    assert table.numbers("rate").tolist() == [0.5, 1200.25]
    assert table.lines.tolist() == lines


@pytest.mark.parametrize(
    "text", ["rate\n0.5\n2\n", "rate\n0,5\n2\n", "My rates\n\nrate\n0.5\n2", "rate,\n0.5,\n2,\n"]
)
def test_one_column(read, text):
    table = read(text)
    assert table.names == ["rate"]
    assert table.numbers("rate").tolist() == [0.5, 2]


def test_odd_but_valid_tables(read):
    assert read("day,1,2\n0,0.1,0.2\n7,0.3,0.4\n").numbers("2").tolist() == [0.2, 0.4]
    assert read("k,h,m\n1,2,3\n").names == ["k", "h", "m"]
    assert read("farm,shade\nA,yes\nB,no\n").text("shade").tolist() == ["yes", "no"]
    assert read("farm,shade,k\nA,yes,\nB,no,2\nC,no,3\n").text("farm").tolist() == ["A", "B", "C"]
    assert read("plot,k\n#1,2\n#2,3\n").text("plot").tolist() == ["#1", "#2"]
    assert_array_equal(
        read("  a    b    c\n1.0  2.0  3.0\n4.0       6.0\n7.0  8.0  9.0\n").numbers("b"), [2, np.nan, 8]
    )


def test_finding_columns(read):
    table = read("k,K,Días Húmedos,x,x\n1,2,3,4,5\n")
    assert [table.find(name) for name in ("k", "K", "dias_humedos", "z")] == ["k", "K", "Días Húmedos", None]
    with pytest.raises(InputError, match='Did you mean "Días Húmedos"'):
        table.numbers("días húmedas")
    with pytest.raises(InputError, match='two columns are named "x"'):
        table.numbers("x")


def test_kinds_of_column(read):
    table = read("plot,day,seen,rust\n007,20240101,2024-01-01,12.5%\nB,20240102,NA,-999\n")
    assert [table.is_numeric(name) for name in table.names] == [False, True, False, True]
    assert [table.is_dates(name) for name in table.names] == [False, False, True, False]
    assert table.has_percent_signs("rust") and not table.has_percent_signs("day")
    assert_array_equal(table.numbers("rust"), [12.5, np.nan])
    assert table.text("plot")[0] == "007"


def test_missing_codes(read):
    table = read("n,x\n1,\n2,N/A\n3,-9999.0\n4,lost\n5,88.0\n6,−1\n", missing=["Lost", 88])
    assert_array_equal(table.numbers("x"), [np.nan] * 5 + [-1])


def test_decimal_or_thousands(read):
    text = "farm;x\nA;1.234\nB;12\n"
    with pytest.raises(InputError, match='line 2.*"1.234".*Set decimal'):
        read(text).numbers("x")
    assert read(text, decimal=".").numbers("x")[0] == 1.234
    assert read(text, decimal=",").numbers("x")[0] == 1234
    assert read("y;x\n0,5;1.234\n").numbers("x")[0] == 1234
    assert read("y;x\n0,5;1,234\n").numbers("x")[0] == 1.234
    assert read("y,x\n1,1.234\n").numbers("x")[0] == 1.234


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("n,x\n", "no table|no rows"),
        ("1,2\n3,4\n", "column names"),
        ("n,x\n1,2\n\n2,1O.5\n3,4\n", 'line 4, column "x": "1O.5" is not a number'),
        ("n,x\n1,oops\n2,1\n3,4\n", 'line 2, column "x": "oops"'),
        ("n,x\n1,1_0\n2,3\n", "line 2"),
        ("n,x\n1,1e999\n", "finite"),
        ("n;x\n1;0,5\n2;0.5\n3;1,5\n", "line 3.*decimal mark"),
        ("n,x\n1,2\n2,0,5\n3,4\n", "line 3 has 3 values"),
        ("n,x\n1,0,5\n2,0,5\n", "line 2 has 3 values"),
        ('n,x\n1,2\n2,"3\n3,4\n', "line 3 opens a quote"),
        ("n,x,y\n1,2,3\n2,3,4\n3,4", "cut short"),
    ],
)
def test_bad_tables(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text).numbers("x")


@quick
@given(st.lists(st.floats(min_value=-900, allow_infinity=False), min_size=1), st.sampled_from(".,"))
def test_floats_are_exact(read, values, mark):
    text = "n;x\n0;0.5\n" + "".join(f"1;{value!r}\n" for value in values)
    assert read(text.replace(".", mark)).numbers("x").tolist() == [0.5, *values]


@pytest.mark.parametrize(
    "spelling",
    [
        *("2024-08-15", "2024/8/15", "15/08/2024", "8/15/2024", "15.08.24", "20240815", "2024228", "45519"),
        *("15-Aug-24", "August 15, 2024", "Thu, 15 Aug 2024", "15 de agosto de 2024", "15/AGO/2024"),
        *("2024-08-15T00:00:00.000Z", "8/15/2024 12:00:00 AM", "sábado, 15 ago. 2024"),
    ],
)
def test_date_spellings(read, spelling):
    assert_array_equal(read(f"date;x\n{spelling};1\n").timestamps(), times("2024-08-15"))


@quick
@given(
    st.lists(st.datetimes(datetime.datetime(1900, 1, 1), datetime.datetime(2100, 1, 1)), min_size=1),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M:%S", "%d %B %Y %I:%M:%S %p"]),
)
def test_dates_round_trip(read, stamps, form):
    table = read("when,x\n" + "".join(f"{stamp:{form}},1\n" for stamp in stamps), dates="day-first")
    assert_array_equal(table.dates("when"), times(*stamps))


def test_day_first_or_month_first(read):
    text = "date,x\n01/02/2024,1\n02/02/2024,1\n03/02/2024,1\n"
    assert read(text).is_dates("date")
    with pytest.raises(InputError, match=r'lines 2, 4\). Set dates = "day-first"'):
        read(text).timestamps()
    assert read(text, dates="day-first").dates("date")[0] == np.datetime64("2024-02-01")
    assert read(text, dates="month-first").dates("date")[0] == np.datetime64("2024-01-02")
    assert read(text + "13/02/2024,1\n").dates("date")[0] == np.datetime64("2024-02-01")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,x\n13/02/2024,1\n02/14/2024,1\n", "line 2.*line 3"),
        ("date,x\n2023-02-28,1\n2023-02-29,1\n", "line 3.*calendar"),
        ("seen,x\n2023-02-27,1\nsoon,1\n2023-02-28,1\n", "line 3.*not a date"),
        ("date,x\n24-03-01,1\n24-03-02,1\n", "start with the year"),
        ("year,doy,x\n2023,366,1\n", "line 2.*not a date"),
    ],
)
def test_bad_dates(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text).timestamps()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Año,Mes,Día,x\n2024,3,2,1\n", "2024-03-02"),
        ("ano,mês,x\n2024,março,1\n", "2024-03-01"),
        ("year,doy,x\n2024,62,1\n", "2024-03-02"),
        ("YEAR,MO,DY,HR,x\n2024,3,2,5,1\n2024,3,2,6,1\n", "2024-03-02T05"),
        ("Data;Hora UTC;x\n2024/03/02;0500 UTC;1\n", "2024-03-02T05"),
        ("date,time,x\n2024-03-02,5:30 pm,1\n", "2024-03-02T17:30"),
        ("date,time,x\n2024-03-02,7,1\n2024-03-09,14,1\n", "2024-03-02"),
        ("fecha,HR\n2024-03-02,85\n", "2024-03-02"),
    ],
)
def test_timestamps_from_parts(read, text, expected):
    assert read(text).timestamps()[0] == np.datetime64(expected)


def test_counted_days_are_not_timestamps(read):
    assert read("day,time,x\n0,0,0.1\n7,7,0.2\n").timestamps() is None


def test_workbook(tmp_path):
    book, file = openpyxl.Workbook(), tmp_path / "plots.xlsx"
    book.active.append(["Notes on the survey"])
    rows = [["Survey"], [], ["date", "x"], [datetime.date(2024, 1, 2), 1.234], [45294, "2,5"]]
    sheet = book.create_sheet("2024")
    for row in rows:
        sheet.append(row)
    book.save(file)
    table = read_table(file)
    assert table.numbers("x").tolist() == [1.234, 2.5]
    assert table.lines.tolist() == [4, 5]
    assert_array_equal(table.timestamps(), times("2024-01-02", "2024-01-03"))
    book.copy_worksheet(sheet)
    book.save(file)
    with pytest.raises(InputError, match="Set sheet"):
        read_table(file)
    assert len(read_table(file, sheet="2024")) == 2
    with pytest.raises(InputError, match='no sheet "2042"'):
        read_table(file, sheet="2042")


def test_dataframe():
    columns = {"x": [1.234, np.nan], "n": pd.array([1, None]), "farm": ["A", None]}
    frame = pd.DataFrame(columns, index=pd.date_range("2024-01-01", periods=2))
    table = read_table(frame)
    assert_array_equal(table.numbers("x"), [1.234, np.nan])
    assert_array_equal(table.numbers("n"), [1, np.nan])
    assert table.text("farm").tolist() == ["A", ""]
    assert_array_equal(table.timestamps(), times("2024-01-01", "2024-01-02"))
