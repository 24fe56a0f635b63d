"""Splits text into rows of cells, and finds a table's header and delimiter."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

import attrs

from .column_names import find_columns
from .numbers import is_missing, is_number
from .workbook import Row

DELIMITERS = "\t;,| "  # The space stands for any amount of whitespace. A workbook's delimiter is "".
FIRST_ROWS = 200  # The header is looked for in these rows first,
_MAX_HEADER_ROW = 20_000  # and only then below a long banner.
_COMMENT_MARKS = re.compile(r"#[# ]*|[%!]+(?: +|$)")
_ESCAPE = re.compile(r"^'(?=[=+@-])")  # It keeps a spreadsheet from taking a name for a formula.
_WORD_AND_UNIT = r'"[^"]+"|[^\s(]+\([^()]*\)(?!\S)|\S+(?: (?:\([^()]{1,40}\)|\[[^\[\]]{1,40}\])(?!\S))?'


@attrs.frozen
class Header:
    """A row that is, or comes nearest to being, the header.

    Attributes:
        missing: The required names that it lacks.
        width: The number of its cells, including empty ones at the end, which are not among the `names`.
        has_data: Whether a row with a number in a required column was seen below it.
    """

    names: list[str]
    line: int
    delimiter: str
    missing: list[str]
    width: int
    has_data: bool = False

    def complaint(self) -> str:
        return (
            f"no column named {', '.join(map(repr, self.missing))}; "
            f"the likeliest header, line {self.line}, has {', '.join(filter(None, self.names))[:300]}"
        )


def first_lines(text: str, count: int) -> str:
    return "\n".join(text.split("\n", count)[:count])


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the line number and the cells of each row."""
    if delimiter == " ":
        return enumerate(map(str.split, io.StringIO(text)), 1)
    if '"' in text or not text.isascii():
        return _quoted_rows(text, delimiter)
    lines = text.removesuffix("\n").split("\n")
    if any(space in text for space in " \t\f".replace(delimiter, "")):
        return enumerate((list(map(str.strip, line.split(delimiter))) for line in lines), 1)
    return enumerate(map(str.split, lines, itertools.repeat(delimiter)), 1)


def _quoted_rows(text: str, delimiter: str) -> Iterator[Row]:
    text = text.replace("\ufeff", "").replace("\u200b", "")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        yield line, list(map(str.strip, cells))
        line = reader.line_num + 1


def header_names(cells: list[str], delimiter: str, required: Sequence[str] = ()) -> list[str]:
    """Return the names that a row gives as a header. It may begin with a comment mark, as numpy.savetxt writes it."""
    if cells and cells[0] not in required and (mark := _COMMENT_MARKS.match(cells[0])):
        first = cells[0][mark.end() :]
        # A lone # before a comma or semicolon is itself a name, that of the rows' numbers.
        cells = ([first] if first else [] if delimiter in ("\t", " ") else cells[:1]) + cells[1:]
    if delimiter == " ":
        spaced = "".join(rf"{re.escape(name)}(?!\S)|" for name in required if " " in name.strip())
        return [name.strip('"') for name in re.findall(spaced + _WORD_AND_UNIT, " ".join(cells), re.IGNORECASE)]
    cells = [_ESCAPE.sub("", cell) if cell.startswith("'") else cell for cell in cells]
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def find_text_header(text: str, source: str, required: Sequence[str]) -> Header:
    """Return the header of a text table. Raises ValueError if no row has all the `required` names."""
    for limit in (FIRST_ROWS, _MAX_HEADER_ROW):
        start = first_lines(text, limit + FIRST_ROWS)
        found = []
        for delimiter in DELIMITERS:
            with contextlib.suppress(csv.Error):
                if delimiter in start or delimiter in "\t ":  # A table of one column has no delimiter.
                    found.append(find_header(split_rows(start, delimiter), delimiter, required, limit))
        best = min(filter(None, found), key=_preference, default=None)
        if best and not best.missing:
            return _with_spaced_names(best, start)
    raise ValueError(f"{source}: {best.complaint()}" if best else f"{source} is empty")


def _preference(header: Header) -> tuple[int, bool, bool, int, int]:
    # The smallest wins. A title may mention the column names, so whitespace is the last choice of delimiter.
    is_late = -len(header.names) if header.missing else header.line
    return len(header.missing), not header.has_data, header.delimiter == " ", is_late, -len(header.names)


def _with_spaced_names(header: Header, text: str) -> Header:
    """Keep names such as "Mole fraction" whole, in aligned text whose rows show that there are fewer columns."""
    if header.delimiter == " ":
        line, *below = text.split("\n")[header.line - 1 :]
        names = re.split(r"\s{2,}|\t", line.strip().lstrip("#%! "))
        width = next((len(cells) for row in below if (cells := row.split()) and is_number(cells[-1])), 0)
        if len(names) == width != len(header.names):
            return attrs.evolve(header, names=names, width=width)
    return header


def find_header(
    rows: Iterable[Row], delimiter: str, required: Sequence[str], limit: int = _MAX_HEADER_ROW
) -> Header | None:
    """Return the row with the `required` names that the data follow, or else the likeliest row. None if all are empty.

    An earlier row with those names and no data of its own is a title.
    """
    best, columns, seen = None, list[int](), 0
    for index, (line, cells) in enumerate(rows):
        if best and not best.missing and _has_data(cells, columns, best):
            best, seen = attrs.evolve(best, has_data=True), seen + 1
            # One line of a banner may have a number below the word of a title by chance.
            if delimiter != " " or seen > 1 or all(map(is_number, cells)):
                break
        elif index >= limit:
            break
        elif any(cells) and (index < FIRST_ROWS or _mentions(cells, required)):
            names = header_names(cells, delimiter, required)
            found = [find_columns(names, name) if _mentions(cells, [name]) else [] for name in required]
            missing = [name for name, places in zip(required, found, strict=True) if not places]
            if not names or (best and (names == best.names or (missing and not best.missing))):
                continue
            if not best or not missing or (len(missing), -len(names)) < (len(best.missing), -len(best.names)):
                best, seen = Header(names, line, delimiter, missing, len(cells)), 0
                columns = [places[0] for places in found if places]
    return best


def _mentions(cells: list[str], names: Sequence[str]) -> bool:
    text = "".join("".join(cells).split()).casefold()
    return all("".join(name.split()).casefold() in text for name in names)


def _has_data(cells: list[str], columns: list[int], header: Header) -> bool:
    if header.delimiter == " " and len(cells) != len(header.names):
        return False
    read = [cells[i] for i in columns if i < len(cells)] if columns else cells
    return any(is_number(cell) or (len(cells) > 1 and cell.strip("-") and is_missing(cell)) for cell in read)
