"""Reads tables, from text and from workbooks, as people keep them and as programs print them."""

import contextlib
import csv
import functools
import itertools
import math
import os
import re
from collections.abc import Sequence

import attrs
import numpy as np

from .._util import checks
from .._util.types import Array, Mask
from .column_names import find_columns, mentions_percent, split_unit
from .dates import is_date
from .numbers import GROUPED, is_number, parse_number, plain_numbers
from .table_body import Body
from .table_header import (
    DELIMITERS,
    FIRST_ROWS,
    Header,
    find_header,
    find_text_header,
    first_lines,
    header_names,
    split_rows,
)
from .text import decode, read_bytes
from .workbook import InPercent, Row, StoredNumber, Uncomputed, is_workbook, read_sheets, split_sheet

_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 may mean 1234 or 1.234
_MAX_CACHED_TEXT = 2**23


@attrs.frozen
class Table:
    """A header and rows of cells, all as text.

    Column names are matched without regard to case, unless two of them differ only in case. The name "time"
    also matches "time (s)".

    Attributes:
        source: The name of the file, for error messages.
        lines: The line number of each row in the file, counted from 1.
        notes: A sentence about each part of the file that was left out although it might be data.
        units: The cells of the row of units, if there is one.
        required: The names by which the header was found.
    """

    source: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    notes: list[str] = attrs.Factory(list)
    units: list[str] = attrs.Factory(list)
    required: Sequence[str] = ()

    def has(self, name: str) -> bool:
        """Return whether there is such a column. One that was required as "sigma (MPa)" is not also "sigma"."""
        others = {each.casefold() for each in self.required} - {name.casefold()}
        return any(self.header[index].casefold() not in others for index in find_columns(self.header, name))

    def unit(self, name: str) -> str:
        """Return the unit that the header or the row of units gives a column, or "". Numbers are never converted."""
        index = self._index(name)
        is_shown = not self.delimiter and any(isinstance(row[index], InPercent) for row in self.rows)
        return split_unit(self.header[index])[1] or "".join(self.units[index : index + 1]) or "%" * is_shown

    def counts_percent(self, name: str) -> bool:
        """Return whether a column's name or unit says that it holds 5 for 5%. Any other holds 0.05."""
        return mentions_percent(f"{self.header[self._index(name)]} {self.unit(name)}")

    def are_percentages(self, name: str) -> Mask:
        """Return which cells of a column show a % sign."""
        return np.array([cell.endswith("%") for cell in self.texts(name)])

    def texts(self, name: str) -> list[str]:
        """Return a column as text. Raises ValueError if it is missing or appears more than once."""
        index = self._index(name)
        cells = [row[index] for row in self.rows]
        for line, cell in zip(self.lines, cells, strict=True) if not self.delimiter else ():
            if isinstance(cell, Uncomputed):
                raise ValueError(
                    f"{self.source}, line {line}, column {name!r}: the formula {cell[:40]} has no stored value; "
                    "open the workbook in a spreadsheet program and save it"
                )
        return cells

    def _index(self, name: str) -> int:
        found = find_columns(self.header, name)
        if not found:
            raise ValueError(f"{self.source}: {checks.unknown('column', name, filter(None, self.header))}")
        if len(found) > 1:
            spellings = dict.fromkeys(self.header[index] for index in found)
            choices = f", as {' and '.join(map(repr, spellings))}" if len(spellings) > 1 else ""
            raise ValueError(f"{self.source}: the column {name!r} appears {len(found)} times{choices}")
        return found[0]

    def numbers(self, name: str, *, blank: float | None = None, absent: re.Pattern[str] | None = None) -> Array:
        """Return a column as numbers. Raises ValueError, naming the line, if a cell is not a finite number.

        If `blank` is given, NaN and infinity are accepted, and a cell that is empty or matches `absent` has that value.
        """
        cells = self.texts(name)
        if (plain := plain_numbers(cells)) is not None and not self._may_group(cells):
            return plain
        values, marks = [], None
        for line, shown in zip(self.lines, cells, strict=True):
            cell = type(shown)(shown[:-1].rstrip()) if shown.endswith("%") and is_number(shown) else shown
            if marks is None and _AMBIGUOUS.fullmatch(cell):
                marks = self._decimal_marks()
            try:
                value = blank if not cell or (absent and absent.fullmatch(cell)) else self._number(cell, marks or set())
                if value is None or (blank is None and not math.isfinite(value)):
                    raise ValueError(_complaint(cell))
            except ValueError as error:
                raise ValueError(f"{self.source}, line {line}, column {name!r}: {error}") from None
            values.append(value)
        return self._with_fractions(name, np.array(values))

    def _with_fractions(self, name: str, values: Array) -> Array:
        """Turn percentages into fractions, unless the column counts in percent."""
        is_percentage = self.are_percentages(name)
        if not is_percentage.any() or self.counts_percent(name):
            return values
        if (is_doubtful := ~is_percentage & (np.abs(values) > 1)).any():
            row = is_doubtful.argmax()
            raise ValueError(
                f"{self.source}, line {self.lines[row]}, column {name!r}: {values[row]:g} has no % sign, but other "
                f"cells have; write it in all of them, or call the column '{name} (%)'"
            )
        return np.where(is_percentage, values / 100, values)

    def _may_group(self, cells: list[str]) -> bool:
        """Whether a point in one of these cells may separate thousands, because the table also has commas."""
        if self.delimiter == "," or "." not in {cell[-4:-3] for cell in cells}:
            return False
        return "," in "".join(map("".join, self.rows))

    def _number(self, cell: str, marks: set[str]) -> float | None:
        """Parse a cell. `marks` holds the decimal marks that the rest of the table is known to use."""
        if isinstance(cell, StoredNumber):
            return float(cell)
        if _AMBIGUOUS.fullmatch(cell):
            mark = cell[-4]
            # A point is a decimal point unless other cells show otherwise. In a comma-separated file it always is.
            if marks == {mark} or (mark == "." and (not marks or self.delimiter == ",")):
                return float(cell.replace(",", "."))
            if marks == {"."} or (marks == {","} and self.delimiter != ","):
                return float(cell.replace(mark, ""))
            raise ValueError(
                f"{cell!r} may mean {cell.replace(mark, '')} or a number near {cell[:-4]}; "
                "use one decimal mark throughout, and no thousands separators"
            )
        if grouped := GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        return parse_number(cell.replace(",", "."))

    def _decimal_marks(self) -> set[str]:
        """Return those of "." and "," that some cell uses unambiguously as a decimal mark."""
        marks = set()
        for cell in itertools.chain.from_iterable(self.rows):
            if isinstance(cell, StoredNumber) or _AMBIGUOUS.fullmatch(cell):
                continue
            if grouped := GROUPED.fullmatch(cell):
                cell = cell.replace(grouped[1], "")
            if parse_number(cell.replace(",", ".")) is not None:
                marks |= {mark for mark in ".," if mark in cell}
        return marks


def _complaint(cell: str) -> str:
    if is_date(cell):
        return f"{cell[:40]!r} is a date or a time of day; give a number, such as the time elapsed in the model's unit"
    return f"expected a number, got {cell[:40]!r}" if cell else "the cell is empty"


def read_table(
    path: str | os.PathLike[str], required: Sequence[str], *, sheet: str | None = None, keys: Sequence[str] = ()
) -> Table:
    """Read a text table, or the sheet of a workbook that has the `required` columns.

    A sheet may be named by `sheet`, or in the path as in "data.xlsx#Sheet 2". No remark makes a summary of a row
    that has an entry in the first column, or in all the columns `keys`.
    """
    file, named = split_sheet(path)
    if sheet is not None and not isinstance(sheet, str):
        raise TypeError(f"sheet must be the name of a sheet, got {sheet!r}")
    if sheet and named and sheet != named:
        raise ValueError(f"{path} names one sheet, and sheet={sheet!r} another; give only one of them")
    data = read_bytes(file)
    if is_workbook(data):
        return _sheet_table(read_sheets(data, str(file), sheet or named), str(file), required, keys)
    if sheet or named:
        raise ValueError(f"{file} is not a workbook, so it has no sheet {sheet or named!r}")
    return parse_table(decode(data, str(path)), str(path), required, keys=keys)


def parse_table(
    text: str, source: str, required: Sequence[str], *, is_output: bool = False, keys: Sequence[str] = ()
) -> Table:
    """Parse the table whose header has every `required` name. Rows above that are skipped.

    Args:
        is_output: A program printed the text. Any messages may then surround the table, but one that is cut short is
            refused.
    """
    header = find_text_header(text, source, required)
    if is_output and len(text) <= _MAX_CACHED_TEXT:
        return _output_table(text, source, tuple(header.names), header.line, header.delimiter, header.width)
    return table_below(header, text, source, required, is_output, keys)


@functools.lru_cache(maxsize=2)
def _output_table(text: str, source: str, names: tuple[str, ...], line: int, delimiter: str, width: int) -> Table:
    """The columns of an output are asked for one by one, and this parses it once."""
    return table_below(Header(list(names), line, delimiter, [], width), text, source, [], is_output=True)


def table_below(
    header: Header, text: str, source: str, required: Sequence[str], is_output: bool, keys: Sequence[str] = ()
) -> Table:
    try:
        rows = itertools.dropwhile(lambda row: row[0] <= header.line, split_rows(text, header.delimiter))
        return _table(header, Body(rows, header, source, required, text if is_output else None, keys), source, required)
    except csv.Error as error:
        raise ValueError(f"{source} is not a readable table: {error}") from None


def _table(header: Header, body: Body, source: str, required: Sequence[str]) -> Table:
    units = [unit.strip("()[] ") for unit in body.units[: len(header.names)]]
    units = units if len(units) == len(header.names) or header.delimiter != " " else []
    return Table(source, header.names, body.rows, body.lines, header.delimiter, body.notes, units, tuple(required))


def _sheet_table(sheets: dict[str, list[Row]], file: str, required: Sequence[str], keys: Sequence[str]) -> Table:
    headers = {name: header for name, rows in sheets.items() if (header := find_header(rows, "", required))}
    if not headers:
        raise ValueError(f"{file} is empty")
    complete = [name for name, header in headers.items() if not header.missing]
    found = [name for name in complete if headers[name].has_data] or complete
    if len(found) > 1:
        raise ValueError(
            f"{file}: the sheets {', '.join(map(repr, found))} each have the columns {', '.join(required)}; "
            f"name one, as in {os.path.basename(file) + '#' + found[0]!r}"
        )
    name = found[0] if found else min(headers, key=lambda name: len(headers[name].missing))
    header, source = headers[name], f"{file}#{name}"
    if header.missing:
        others = f"; the sheets are {', '.join(map(repr, sheets))}" if len(sheets) > 1 else ""
        raise ValueError(f"{source}: {header.complaint()}{others}")
    width = len(header.names)
    rows = ((line, cells + [""] * (width - len(cells))) for line, cells in sheets[name] if line > header.line)
    return _table(header, Body(rows, header, source, required, keys=keys), source, required)


def named_columns(text: str, names: Sequence[str]) -> list[str]:
    """Return those of the `names` that are in the row which has the most of them. Rows with a number do not count."""
    found: list[str] = []
    text = first_lines(text, FIRST_ROWS)
    with contextlib.suppress(csv.Error):
        for delimiter in DELIMITERS:
            for _, cells in itertools.islice(split_rows(text, delimiter), FIRST_ROWS):
                if any(is_number(cell) and "%" not in cell for cell in cells):
                    if all(is_number(cell) for cell in cells[1:] if cell) and any(cells[1:]):
                        break
                    continue
                present = header_names(cells, delimiter, names)
                found = max(found, [name for name in names if find_columns(present, name)], key=len)
    return found
