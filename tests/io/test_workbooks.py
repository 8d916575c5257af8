"""Workbooks, and tables whose shape could cost more than their content. All fixtures are synthetic."""

import datetime
import tracemalloc
import zipfile
from pathlib import Path

import openpyxl
import pytest
from openpyxl.styles import Font

import cafetal
from cafetal.errors import InputError
from cafetal.io.tables import extents
from cafetal.io.tables.table import read_table
from tests.io.stations import THREE_DAYS, assert_three_days

NAMES = ["date", "tmin", "tmax", "rain"]
ROWS = [[datetime.date(2024, 3, day), *values] for day, *values in THREE_DAYS]


@pytest.fixture
def save(tmp_path):
    def save(rows, change=lambda sheet: None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        change(book.active)
        book.create_sheet("empty")
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_old_excel():
    assert_three_days(cafetal.read_weather(Path(__file__).with_name("synthetic.xls")))


def test_a_stray_value_in_old_excel_is_named(tmp_path):
    data = Path(__file__).with_name("synthetic.xls").read_bytes()
    text = data.index(b"\xfd\x00\x0a\x00") + 4  # the row and the column of the first cell of text
    (tmp_path / "book.xls").write_bytes(data[:text] + b"\xff\xff\xff\x00" + data[text + 4 :])
    with pytest.raises(InputError, match="sheet 1 reach as far as IV65536,.*stray value"):
        read_table(tmp_path / "book.xls")


def opendocument(path, more=""):
    def cell(value):
        kind = {str: "string", datetime.date: "date"}.get(type(value), "float")
        key = {"string": "string-value", "date": "date-value", "float": "value"}[kind]
        return f'<table:table-cell office:value-type="{kind}" office:{key}="{value}"/>'

    rest = '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}{rest}" for row in [NAMES, *ROWS])
    rows += f'<table:table-row table:number-rows-repeated="900000">{rest}{more}'
    body = f'<office:spreadsheet><table:table table:name="a">{rows}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        spaces = 'xmlns:office="urn:office" xmlns:table="urn:table"'
        book.writestr("content.xml", f"<office:document-content {spaces}>{body}</office:document-content>")
    return path


def test_opendocument(tmp_path):
    assert_three_days(cafetal.read_weather(opendocument(tmp_path / "book.ods")))


def test_a_stray_value_in_opendocument_is_named(tmp_path):
    cells = '<table:table-cell table:number-columns-repeated="99"/>'
    cells += '<table:table-cell office:value-type="float" office:value="1"/>'
    with pytest.raises(InputError, match='sheet "a" reach as far as CV900005,.*stray value'):
        read_table(opendocument(tmp_path / "book.ods", f"<table:table-row>{cells}</table:table-row>"))


@pytest.mark.parametrize("cell", ["XFD1048576", "ZZZ900000"])
def test_a_formatted_cell_in_the_far_corner(cell, save):
    file = save([NAMES, *ROWS], lambda sheet: setattr(sheet[cell], "font", Font(bold=True)))
    assert_three_days(cafetal.read_weather(file))


@pytest.mark.parametrize("cells", ["XFD1048576", "ZZZ900000", "ZZZ2", "CV900000", "A900000 and CV2"])
def test_values_far_from_the_table_are_named(cells, save):
    def stray(sheet):
        for cell in cells.split(" and "):
            sheet[cell] = "x"

    with pytest.raises(InputError, match=f'sheet "Sheet" reach as far as .*{cells},.*stray value'):
        read_table(save([NAMES, *ROWS], stray))


def test_a_far_value_on_a_sheet_that_is_not_read_does_no_harm(save):
    file = save([NAMES, *ROWS], lambda sheet: sheet.parent.create_sheet("notes").cell(900000, 100, "x"))
    assert_three_days(cafetal.read_weather(file, sheet=1))


def test_a_large_sheet_is_read_if_it_is_full(save, monkeypatch):
    monkeypatch.setattr(extents, "MAX_SPAN", 4)
    monkeypatch.setattr(extents, "_CHUNK_BYTES", 50)
    assert_three_days(cafetal.read_weather(save([NAMES, *ROWS])))
    with pytest.raises(InputError, match="as far as D50,"):
        read_table(save([NAMES, *ROWS], lambda sheet: sheet.cell(50, 4, 1)))


def test_a_table_away_from_the_corner_keeps_its_lines(save):
    rows = [[], [], *([None, *row] for row in [NAMES, *ROWS])]
    file = save(rows, lambda sheet: sheet.cell(5, 900, "checked"))
    for header in (None, 3):
        assert_three_days(cafetal.read_weather(file, header=header))
        assert read_table(file, header=header).lines.tolist() == [4, 5, 6]


def test_merged_names_and_no_names(save):
    assert_three_days(
        cafetal.read_weather(save([["Date", "Temp", None, "Rain"], [None, "Min", "Max"], *ROWS]))
    )
    assert_three_days(cafetal.read_weather(save(ROWS), header=NAMES))


def test_kinds_of_cell(save):
    day = datetime.date(2024, 3, 13)
    rows = [[day, datetime.time(0, 59, 59, 999000), 7, 1], [day, datetime.timedelta(hours=24), 8, "#DIV/0!"]]
    table = read_table(save([["date", "hour", "plot", "x"], *rows]))
    assert table.timestamps().astype(str).tolist() == ["2024-03-13T01:00:00", "2024-03-14T00:00:00"]
    assert table.text("plot").tolist() == ["7", "8"]
    assert table.text("x").tolist() == ["1", ""]


@pytest.mark.parametrize("kept", [4, 600, -30])
def test_damaged_workbooks(save, kept):
    file = save([NAMES, *ROWS])
    for whole in (file.read_bytes(), Path(__file__).with_name("synthetic.xls").read_bytes()[:3000]):
        file.write_bytes(whole[:kept])
        with pytest.raises(InputError, match="not a readable workbook"):
            read_table(file)


def test_one_long_note_does_not_widen_every_row(tmp_path):
    file, note = tmp_path / "farms.csv", "a long note " * 20_000
    file.write_text(f'alpha,note\n0.5,"{note}"\n' + "0.4,fine\n" * 5000)
    tracemalloc.start()
    texts = read_table(file).text("note")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert texts[0] == note.strip() and peak < 50 * file.stat().st_size


def test_a_result_cuts_a_label_only_where_it_would_swell(tmp_path):
    file, note = tmp_path / "farms.csv", "x" * 20_000
    study = {"model": "sir", "table": file, "output": {"summaries": ["I_max"]}}
    file.write_text(f"alpha,note\n0.5,{note}\n0.4,fine\n")
    assert cafetal.run(study)["note"].values.tolist() == [note, "fine"]
    file.write_text(f"alpha,note\n0.5,{note}\n" + "0.4,fine\n" * 4999)
    result = cafetal.run(study)
    assert result["note"].values[:2].tolist() == ["x" * 1997 + "...", "fine"]
    assert "cut to 2000 characters: 1, from line 2" in result.table_report
