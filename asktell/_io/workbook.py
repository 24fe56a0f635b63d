"""Reads the sheets of an Excel workbook as rows of text."""

import bisect
import datetime
import decimal
import functools
import io
import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._util import checks

MAX_EXPANDED_BYTES = 200 * 2**20
MAX_CELLS = 5_000_000  # An empty row counts as one cell, and so does each gap to the left of a cell.
_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SHEET_IN_PATH = re.compile(r"(.*?\.xls[xm])#(.+)", re.IGNORECASE | re.DOTALL)
_MERGED = re.compile(rb"mergeCell ref=[\"']([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
_UNCOMPUTED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_REFERENCE = re.compile(r"(?<![\w!:$])\$?[A-Z]{1,3}\$?[0-9]{1,7}(?::\$?[A-Z]{1,3}\$?[0-9]{1,7})?(?![\w(!])")
_FORMAT_PART = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|.')
_MULTIPLIER = re.compile(r"[$€£]? ?(?:[kKmMB]|bn|mn|Mio\.?|Tsd\.?|thousands?|millions?|billions?) ?[$€£]?")

Row = tuple[int, list[str]]  # the number of a line or row, counted from 1, and its cells


class StoredNumber(str):
    """A cell that the workbook stores as a number, so that its point is certainly a decimal point."""

    __slots__ = ()


class InPercent(StoredNumber):
    """A number that is shown as it is stored, followed by % as its unit."""

    __slots__ = ()


class Placeholder(str):
    """The empty cell that stands for a formula which gives 0 because its inputs are not filled in yet."""

    __slots__ = ()


class Uncomputed(str):
    """A formula whose value the workbook does not store."""

    __slots__ = ()


class _Refused(ValueError):
    """An error of ours, as opposed to one that openpyxl raises for a damaged file."""


def split_sheet(path: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Return the file and the sheet that a path such as "data.xlsx#Sheet 2" names. Most paths name no sheet."""
    found = _SHEET_IN_PATH.fullmatch(os.fspath(path))
    return (Path(found[1]), found[2]) if found and not os.path.exists(path) else (Path(path), None)


def is_workbook(data: bytes) -> bool:
    """Return whether a file begins as a workbook does, including those in formats that cannot be read."""
    return data.startswith((_ZIP, _COMPOUND_FILE))


def read_sheets(data: bytes, source: str, sheet: str | None) -> dict[str, list[Row]]:
    """Return the rows that are not empty, of one named sheet or else of every visible one.

    A formula gives its stored value, a date or a time its ISO form, and a number what its format makes it mean. A cell
    that is merged over several rows stands in each of them.
    """
    try:
        archive = _checked_archive(data, source)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it would not save
            reader = _WorkbookReader(_transitional(data, archive), source)
            return {name: reader.rows(name) for name in reader.names(sheet)}
    except (_Refused, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise ValueError(f"{source} is a damaged workbook ({error!s:.100}); open it and save it again") from None


def _checked_archive(data: bytes, source: str) -> zipfile.ZipFile:
    advice = "save it as .xlsx or CSV"
    if data.startswith(_COMPOUND_FILE):
        raise _Refused(f"{source} is an old .xls workbook, or has a password; {advice}, without a password")
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = archive.namelist()
    if "content.xml" in names:
        raise _Refused(f"{source} is an OpenDocument (.ods) file; {advice}")
    if not any(name.startswith("xl/") for name in names) or "xl/workbook.bin" in names:
        raise _Refused(f"{source} is not an .xlsx workbook; {advice}")
    # zipfile reads no more of a member than its declared size.
    if sum(member.file_size for member in archive.infolist()) > MAX_EXPANDED_BYTES:
        raise _Refused(f"{source} expands to more than the limit of {MAX_EXPANDED_BYTES // 2**20} MB")
    return archive


def _transitional(data: bytes, archive: zipfile.ZipFile) -> bytes:
    """Give a Strict Open XML workbook the usual namespaces, which are the only ones that openpyxl knows."""
    if not _STRICT.search(_workbook_part(archive)):
        return data
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as converted:
        for name in archive.namelist():
            converted.writestr(name, _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name)))
    return file.getvalue()


def _workbook_part(archive: zipfile.ZipFile) -> bytes:
    return archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""


class _WorkbookReader:
    def __init__(self, data: bytes, source: str) -> None:
        self._data, self._archive, self._source = data, zipfile.ZipFile(io.BytesIO(data)), source
        self._cell_count = 0
        self._values = self._load(data_only=True)
        self._formulas: Any = None

    def _load(self, data_only: bool) -> Any:
        try:
            openpyxl = checks.optional_module("openpyxl", "xlsx")
        except ImportError as error:  # As a ValueError, it skips one file of a folder and does not end the search.
            raise _Refused(f"{self._source} is a workbook, and {error}") from None
        return openpyxl.load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False)

    def names(self, wanted: str | None) -> list[str]:
        sheets = self._values.worksheets
        if wanted is None:
            return [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]
        names = [sheet.title for sheet in sheets]
        found = [name for name in names if _text(name).casefold() == _text(wanted).casefold()]
        if not found:
            raise _Refused(f"{self._source}: {checks.unknown('sheet', wanted, names)}")
        return [wanted] if wanted in found else found[:1]

    def rows(self, name: str) -> list[Row]:
        sheet = self._values[name]
        rows = {}
        for line, cells in self._each_row(sheet):
            self._count(len(cells) or 1)
            if any(cell.value is not None for cell in cells):
                rows[line] = list(map(_shown, cells))
        xml = self._archive.read(sheet._worksheet_path)  # A read-only sheet has no other access to merged ranges.
        if _FORMULA.search(xml):
            self._mark_uncomputed(name, rows)
        lines = sorted(rows)
        for merged in _MERGED.findall(xml):
            self._fill_down(merged.decode(), rows, lines)
        return [(line, rows[line]) for line in lines if any(rows[line])]

    def _each_row(self, sheet: Any) -> Iterator[tuple[int, Any]]:
        sheet.reset_dimensions()  # Some programs declare too small a range, and the rest would be left out.
        return enumerate(sheet.iter_rows(), 1)

    def _count(self, cells: int) -> None:
        self._cell_count += cells
        if self._cell_count > MAX_CELLS:
            raise _Refused(f"{self._source} has more than the limit of {MAX_CELLS:,} cells")

    def _mark_uncomputed(self, name: str, rows: dict[int, list[str]]) -> None:
        """Put in the formulas that have no value, as in a workbook that a script wrote, or only a 0 in its place."""
        self._formulas = self._formulas or self._load(data_only=False)
        both = (self._each_row(book[name]) for book in (self._formulas, self._values))
        formulas = [
            (line, column, cell.value, stored.value)
            for (line, cells), (_, stored_cells) in zip(*both, strict=True)
            for column, (cell, stored) in enumerate(zip(cells, stored_cells, strict=True))
            if cell.data_type == "f" and (stored.value is not None or stored.data_type != "str")
        ]
        # XlsxWriter stores 0 for each formula whose value it is not given, and asks for all to be computed.
        may_be_unset = _UNCOMPUTED.search(_workbook_part(self._archive))
        for line, column, formula, value in formulas:
            text = str(getattr(formula, "text", formula))
            if value is None or (value == 0 and may_be_unset):
                _put(rows.setdefault(line, []), column, Uncomputed(text))
            elif value == 0 and any(_is_empty(reference, rows) for reference in _REFERENCE.findall(text)):
                _put(rows[line], column, Placeholder())

    def _fill_down(self, merged: str, rows: dict[int, list[str]], lines: list[int]) -> None:
        from openpyxl.utils import range_boundaries

        left, top, _, bottom = range_boundaries(merged)
        if left <= len(rows.get(top, ())):
            for line in lines[bisect.bisect_right(lines, top) : bisect.bisect_right(lines, bottom)]:
                self._count(max(1, left - len(rows[line])))
                _put(rows[line], left - 1, rows[top][left - 1])


def _put(cells: list[str], column: int, cell: str) -> None:
    cells += [""] * (column + 1 - len(cells))
    cells[column] = cell


def _is_empty(reference: str, rows: dict[int, list[str]]) -> bool:
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(reference)
    lines = range(top, bottom + 1) if bottom - top < len(rows) else (line for line in rows if top <= line <= bottom)
    return not any(any(rows.get(line, [])[left - 1 : right]) for line in lines)


def _shown(cell: Any) -> str:
    """Return a cell with all its digits, but scaled and marked as its number format shows it."""
    value = cell.value
    if type(value) not in (float, int) or cell.number_format == "General":
        return _text(value)
    sections = _format_sections(cell.number_format)
    power, label = sections[1 if value < 0 and len(sections) > 1 else 0]
    if power == 0 or (power < 0 and _MULTIPLIER.fullmatch(label)):  # 1.2k still means 1200
        return InPercent(value) if label == "%" else StoredNumber(value)
    number = f"{decimal.Decimal(repr(value)).scaleb(power):f}"
    if power > 0:
        return StoredNumber(f"{number}%")
    return f"{number} {label}" if label else StoredNumber(number)  # Which unit is meant is unknown, so it is text.


@functools.lru_cache(maxsize=256)
def _format_sections(number_format: str) -> list[tuple[int, str]]:
    """Return the power of ten by which each section of a format scales a number, and the text that it adds.

    A % sign multiplies by 100, and each comma after the digits divides by 1000, unless they are quoted.
    """
    sections = [["", ""]]
    for part in _FORMAT_PART.findall(number_format):
        if part == ";":
            sections.append(["", ""])
        elif part[0] in '"\\' or len(part) == 1:
            sections[-1][part[0] in '"\\' or part.isalpha()] += part.strip('"\\')
    return [
        (2 * ("%" in code) - 3 * len("".join(re.findall(r"(?<=[0#?]),+(?![,0#?])", code))), label.strip(" ()-"))
        for code, label in sections
    ]


def _text(value: Any) -> str:
    if value is None:
        return ""
    if type(value) in (float, int):
        return StoredNumber(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return unicodedata.normalize("NFC", str(value)).replace("\ufeff", "").replace("\u200b", "").strip()
