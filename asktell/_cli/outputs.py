"""Writes the tables and pages of the commands, without losing what a file of the same name holds."""

import contextlib
import itertools
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

from .._io.csv_writer import to_csv
from .._io.files import write_file
from .._io.table_writer import Rows, names_spreadsheet, table_bytes
from .._io.text import read_bytes
from .._io.workbook import is_workbook, read_sheets
from .._running.progress import say

_Check = Callable[[Path], None] | None  # raises ValueError if an old file must not be replaced, even with a copy
_PAGE = b"<!doctype html>"


def write_table(path: Path | None, table: Rows, is_derived: bool = False, check: _Check = None) -> None:
    """Write a table to a file, or print it. An old file is copied first, unless the table has all its rows.

    Args:
        is_derived: The table follows from the study alone, so an old one with the same header needs no copy.
    """
    if path is None:
        sys.stdout.write(to_csv(*table))
        return
    data = table_bytes(path, *table)
    if path.is_file():
        is_contained = False
        with contextlib.suppress(ValueError):
            old = _rows(read_bytes(path))[: 1 if is_derived else None]
            is_contained = old == _rows(data)[: len(old)]
        if not is_contained:
            keep_copy(path, check)
    if path.exists() and not path.is_file():  # such as /dev/stdout, which cannot be replaced
        path.write_bytes(data)
    else:
        write_file(path, lambda file: file.write(data))


def prepare_page(path: Path, check: _Check = None) -> None:
    """Refuse a name that is not one for a web page, and copy an old file that is not a page."""
    if names_spreadsheet(path):
        raise ValueError(f"a report is a web page, so it cannot be called {path}; for a table, use `asktell export`")
    if path.is_file() and not _PAGE.startswith(read_bytes(path)[: len(_PAGE)]):
        keep_copy(path, check)


def keep_copy(path: Path, check: _Check = None) -> None:
    """Copy a file to the first free name of the form NAME-1.csv."""
    if check is not None:
        check(path)
    names = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(1))
    say(f"the old {path} is kept as {shutil.copy2(path, next(name for name in names if not name.exists()))}")


def _rows(data: bytes) -> list[object]:
    if not is_workbook(data):
        return list(data.splitlines())
    sheets = read_sheets(data, "the workbook", None)
    return [(list(sheets), row) for rows in sheets.values() for row in rows]
