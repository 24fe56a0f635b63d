import datetime
import sys
import zipfile

import pytest

from asktell import Observations
from asktell._io import workbook
from asktell._io.table import read_table

openpyxl = pytest.importorskip("openpyxl")


def save(path, merged=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name.replace("_", " "))
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(path)
    return path


def test_the_sheet_with_the_columns_is_read_wherever_its_table_starts(tmp_path):
    rows = [["Run 4"], [], [None, "t", "y"], [None, 1.234, "2,5"], [], [None, 2, " 3 "]]
    table = read_table(save(tmp_path / "a.xlsx", ["A1:C1"], About=[["t is the time"]], Data=rows), ["t", "y"])
    assert (list(table.numbers("t")), list(table.numbers("y")), table.lines) == ([1.234, 2], [2.5, 3], [4, 6])


def edit(path, old, new, part="xl/worksheets/sheet1.xml"):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[part]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (parts | {part: parts[part].replace(old, new)}).items():
            archive.writestr(name, content)
    return path


def test_several_sheets_with_the_columns_need_a_name(tmp_path):
    path = save(tmp_path / "a.xlsx", Sheet_1=[["y"], [1]], Sheet_2=[["y"], [2]], Legend=[["y", "the yield"]])
    with pytest.raises(ValueError, match=r"'Sheet 1', 'Sheet 2' each have.*'a.xlsx#Sheet 1'"):
        read_table(path, ["y"])
    assert (
        read_table(f"{path}#Sheet 2", ["y"]).numbers("y") == read_table(path, ["y"], sheet="sheet 2").numbers("y") == 2
    )
    with pytest.raises(ValueError, match="did you mean 'Legend'"):
        read_table(f"{path}#Legends", ["y"])
    with pytest.raises(ValueError, match=r"no column named 'z'.*the sheets are"):
        read_table(path, ["z"])
    edit(path, b'sheetId="1" state="visible"', b'sheetId="1" state="hidden"', "xl/workbook.xml")
    assert read_table(path, ["y"]).numbers("y") == 2


def test_units_merged_cells_totals_and_side_notes(tmp_path):
    rows = [
        ["T", "t", "y"],
        [None, "s", "mM"],
        [300, 0, 1],
        [None, 1, 2, None, "lamp replaced"],
        ["Total", None, "=C3+C4"],
    ]
    table = read_table(save(tmp_path / "a.xlsx", ["A1:A2", "A3:A4"], Data=rows), ["y"])
    assert (list(table.numbers("T")), list(table.numbers("y")), table.unit("y")) == ([300, 300], [1, 2], "mM")
    assert "lamp replaced" in table.notes[-2] and "line 5" in table.notes[-1]


def test_a_formula_needs_its_stored_value(tmp_path):
    path = save(tmp_path / "a.xlsx", Data=[["t", "y"], [1, "=A2*2"]])
    stored = b"<v />" if b"<v />" in zipfile.Path(path, "xl/worksheets/sheet1.xml").read_bytes() else b"<v></v>"
    for placeholder in (stored, b"<v>0</v>"):
        with pytest.raises(ValueError, match=r"line 2, column 'y': the formula =A2\*2 has no stored value"):
            read_table(edit(path, stored, placeholder), ["y"]).numbers("y", blank=0)
    assert read_table(edit(path, b"<v>0</v>", b"<v>2</v>"), ["y"]).numbers("y") == 2


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("#DIV/0!", "got '#DIV/0!'"),
        (True, "got 'True'"),
        (datetime.date(2024, 1, 5), "'2024-01-05' is a date or a time"),
        (datetime.time(0, 30), "'00:30:00' is a date or a time"),
        (datetime.timedelta(hours=30), "is a date or a time"),
    ],
)
def test_a_cell_that_is_no_number_matters_only_where_it_is_read(tmp_path, cell, message):
    table = read_table(save(tmp_path / "a.xlsx", Data=[["t", "y"], [1, 5], [cell, 6]]), ["y"])
    assert list(table.numbers("y")) == [5, 6]
    with pytest.raises(ValueError, match=f"line 3, column 't': .*{message}"):
        table.numbers("t")


def formatted(path, header, row, formats):
    book = openpyxl.Workbook()
    book.active.append(header)
    book.active.append(row)
    for cell, number_format in zip(book.active[2], formats, strict=True):
        cell.number_format = number_format
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("name", "stored", "number_format", "expected"),
    [
        ("y (%)", 0.07, "0%", 7),
        ("yield_pct", -0.123456, "0.0%;[Red]-0.0%", -12.3456),
        ("y", 0.07, "0%", 0.07),
        ("y (%)", 7, '0"%"', 7),
        ("y", 7, "0\\%", 7),
        ("y", 1234567, "#,##0.00", 1234567),
        ("y (thousands)", 1234567, "#,##0,", 1234.567),
        ("y", 1234567, '0.0,,"M"', 1234567),
        ("y", 2.5, '0.0" mg, dry"', 2.5),
    ],
)
def test_a_cell_means_what_it_shows(tmp_path, name, stored, number_format, expected):
    path = formatted(tmp_path / "a.xlsx", [name], [stored], [number_format])
    assert read_table(path, [name]).numbers(name).tolist() == [expected]


@pytest.mark.parametrize(
    ("header", "row", "formats", "expected"),
    [
        (["value", "sigma"], [200, 0.05], ["0", "0%"], 10),
        (["value", "sigma"], [200, 5], ["0", '0" %"'], 10),
        (["value", "sigma (%)"], [200, 0.05], ["0", "0%"], 10),
        (["value", "sigma"], [200, "5 %"], ["0", "@"], 10),
        (["value", "sigma"], [0.4, 0.05], ["0%", "0%"], 0.05),
        (["value", "sigma (%)"], [0.4, 5], ["0%", "0"], 0.05),
        (["value (%)", "sigma"], [0.4, 0.05], ["0%", "0%"], 5),
    ],
)
def test_a_sigma_that_is_shown_as_a_percentage(tmp_path, header, row, formats, expected):
    observations = Observations(formatted(tmp_path / "a.xlsx", header, row, formats))
    assert observations.residuals([expected]) - observations.residuals([0]) == pytest.approx([1])


def test_numbers_whose_scale_is_in_doubt_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"got '101\.325 kPa'"):
        read_table(formatted(tmp_path / "a.xlsx", ["p"], [101325], ['0.0," kPa"']), ["p"]).numbers("p")
    with pytest.raises(ValueError, match=r"line 3.*45 has no % sign"):
        read_table(save(tmp_path / "a.xlsx", Data=[["y"], ["40%"], [45]]), ["y"]).numbers("y")


def test_the_zero_of_a_formula_is_data_only_if_it_was_computed_from_something(tmp_path):
    path = save(tmp_path / "a.xlsx", Data=[["t", "a", "y"], [1, 0, "=B2*2"], [2, None, "=B3*$A$2"], [3, 4, "=B4*2"]])
    stored = b"<v />" if b"<v />" in zipfile.Path(path, "xl/worksheets/sheet1.xml").read_bytes() else b"<v></v>"
    edit(edit(path, stored, b"<v>0</v>"), b"B4*2</f><v>0", b"B4*2</f><v>8")
    with pytest.raises(ValueError, match=r"line 2.*has no stored value"):
        read_table(path, ["y"]).numbers("y")
    table = read_table(edit(path, b' fullCalcOnLoad="1"', b"", "xl/workbook.xml"), ["y"])
    assert table.numbers("y", blank=-1).tolist() == [0, -1, 8]
    assert "line 3: 'y' is left out" in table.notes[0]


def test_a_strict_workbook(tmp_path):
    path = save(tmp_path / "a.xlsx", Data=[["y"], [1.5]])
    for part in ("xl/workbook.xml", "xl/styles.xml", "xl/worksheets/sheet1.xml"):
        edit(path, b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/spreadsheetml", part)
    for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"):
        edit(path, b"schemas.openxmlformats.org/officeDocument/2006", b"purl.oclc.org/ooxml/officeDocument", part)
    edit(path, b"<workbook ", b'<workbook conformance="strict" ', "xl/workbook.xml")
    assert read_table(path, ["y"]).numbers("y") == 1.5


def test_a_wrongly_declared_range_loses_no_rows(tmp_path):
    path = edit(save(tmp_path / "a.xlsx", Data=[["y"], [1], [2]]), b'ref="A1:A3"', b'ref="A1:A2"')
    assert list(read_table(path, ["y"]).numbers("y")) == [1, 2]


@pytest.mark.parametrize(
    ("limit", "old", "new"),
    [
        ("MAX_EXPANDED_BYTES", b"</sheetData>", b" " * 10**6 + b"</sheetData>"),
        ("MAX_CELLS", b'r="2"', b'r="99999999999"'),
    ],
    ids=["bytes", "cells"],
)
def test_limits_of_size(tmp_path, monkeypatch, limit, old, new):
    monkeypatch.setattr(workbook, limit, 10**5)
    with pytest.raises(ValueError, match="more than the limit"):
        read_table(edit(save(tmp_path / "a.xlsx", Data=[["y"], [1]]), old, new), ["y"])


def test_files_that_cannot_be_read_get_advice(tmp_path, monkeypatch):
    (tmp_path / "a.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(100))
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("content.xml", "")
    (tmp_path / "cut.xlsx").write_bytes(save(tmp_path / "a.xlsx", Data=[["y"], [1]]).read_bytes()[:900])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    advice = {"a.xls": "save it as .xlsx", "a.ods": "save it as .xlsx", "cut.xlsx": "damaged", "a.xlsx": "'xlsx' extra"}
    for name, message in advice.items():
        with pytest.raises(ValueError, match=message):
            read_table(tmp_path / name, ["y"])
