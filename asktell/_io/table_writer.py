"""Writes a table as CSV or as a workbook, whichever the name of its file asks for."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._util import checks
from .csv_writer import to_csv

Rows = tuple[list[str], list[list[Any]]]  # a header, and the rows below it
_MAX_ROWS, _MAX_COLUMNS = 2**20, 2**14  # of a worksheet
_OTHER_SPREADSHEETS = (".xls", ".xlsm", ".xlsb", ".ods")


def names_spreadsheet(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", *_OTHER_SPREADSHEETS)


def table_bytes(path: Path, header: list[str], rows: list[list[Any]]) -> bytes:
    if path.suffix.lower() in _OTHER_SPREADSHEETS:
        raise ValueError(f"cannot write {path}: a table's name must end in .xlsx for a workbook, or else in .csv")
    if names_spreadsheet(path):
        return _workbook(header, rows)
    return to_csv(header, rows).encode(errors="backslashreplace")


def _workbook(header: list[str], rows: Sequence[Sequence[Any]]) -> bytes:
    if len(rows) >= _MAX_ROWS or len(header) > _MAX_COLUMNS:
        raise ValueError(f"a workbook holds at most {_MAX_ROWS:,} rows and {_MAX_COLUMNS:,} columns; name a .csv file")
    openpyxl = checks.optional_module("openpyxl", "xlsx")
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "runs", "B2"
    for line, row in enumerate([header, *rows], 1):
        for column, value in enumerate(row, 1):
            if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
                sheet.cell(line, column, value)
            elif value is not None and value == value:
                text = str(value).encode(errors="backslashreplace").decode()
                place = sheet.cell(line, column, openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub(" ", text))
                place.data_type, place.quotePrefix = "s", True  # never a formula or an error, even when it is edited
    for place in sheet[1]:
        sheet.column_dimensions[place.column_letter].width = max(14, len(place.value) + 2)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()
