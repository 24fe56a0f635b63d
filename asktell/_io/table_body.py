"""Separates the rows of data below a header from units, rules, notes, totals and page headings."""

import itertools
import re
from collections.abc import Iterable, Sequence

from .column_names import find_columns, is_unit
from .numbers import adjacent_fields, is_missing, is_number
from .output_lines import ends_within_number, is_overflow, is_word, reports_failure
from .summary_rows import find_summaries, is_summary_label
from .table_header import Header, header_names
from .workbook import Placeholder, Row, Uncomputed

_NOT_NUMERIC = re.compile(r"[^0-9.,eED+-]")
_RULE = re.compile(r"[-=_+|:~\u2500-\u257f]*|```")
_BRACKETED = re.compile(r"\(.*\)|\[.*\]")
_CLOSING = re.compile(r"\W*(?:done|end|finished|normal|stop|(?:\w+ )?(?:complete|finished|ended))", re.IGNORECASE)
_DATE_AND_CLOCK = re.compile(r"(?:[0-9]{1,4}[-/.]\w{1,3}[-/.][0-9]{1,4}(?: [0-9]{1,2}:\S+)?|\S+)")
_SAMPLE = 50  # rows that decide what a column holds
_MAX_NOTES = 20


class Body:
    """The rows of data under a header, each with a cell for every column.

    A row that may be data is kept, so that reading its numbers fails and names the line.

    Args:
        rows: The rows below the header.
        printed: The whole text, if a program printed it. Any text may then surround the table, but it must be complete.
        keys: The columns that identify a row, besides the first.

    Attributes:
        units: The cells of the row of units, or none.
        notes: A sentence about each row that was left out although it might be data, or was kept in doubt.
    """

    def __init__(
        self,
        rows: Iterable[Row],
        header: Header,
        source: str,
        required: Sequence[str],
        printed: str | None = None,
        keys: Sequence[str] = (),
    ) -> None:
        self._header, self._source, self._required, self._printed = header, source, required, printed
        self._width, self._all = len(header.names), list(rows)
        if header.delimiter == " ":
            self._join_clock_times()
        self._keys = [i for name in keys for i in find_columns(header.names, name)]
        self._read = [i for name in required for i in find_columns(header.names, name)]
        self._first = next(i for i, name in enumerate([*header.names, "?"]) if name) % self._width
        self._kinds = self._column_kinds()
        self._printed_lines: list[str] = []
        self._last = -1  # the index in `_all` of the latest row of data
        self._has_gap = self._has_text = False  # whether a blank line or rule, and whether text, has followed that row
        self._is_plain = True
        self.rows, self.lines, self.units, self.notes = list[list[str]](), list[int](), list[str](), list[str]()
        self._collect()
        if not self.rows:
            raise ValueError(f"{source} has no rows under its header")
        if printed is not None:
            self._check_complete(printed)
        elif not self._is_plain:
            self._drop_summaries()
        if not header.delimiter:
            self._note_placeholders()
        if len(self.notes) > _MAX_NOTES:
            self.notes[_MAX_NOTES:] = [f"{source}: there are {len(self.notes) - _MAX_NOTES} more such lines."]

    def _join_clock_times(self) -> None:
        """In aligned text, a date and the clock time after it are one cell if the header has one name for them."""
        for index, (line, cells) in enumerate(self._all):
            if len(cells) > self._width == len(joined := _DATE_AND_CLOCK.findall(" ".join(cells))):
                self._all[index] = line, joined

    def _column_kinds(self) -> list[str]:
        """Return what each column holds in the first rows: "number", "text", or "" for nothing."""
        is_aligned = self._header.delimiter == " "
        rows = (cells for _, cells in self._all if not is_aligned or len(cells) == self._width)
        rows = (cells for cells in rows if any(cells) and not self._is_comment(cells))
        sample = list(itertools.islice((c for c in rows if any(map(is_number, c[: self._width]))), _SAMPLE))
        sample = sample or [cells for _, cells in self._all[:_SAMPLE]]
        kinds = []
        for column in range(self._width):
            cells = [row[column] for row in sample if column < len(row) and row[column] and not is_missing(row[column])]
            numbers = [is_number(cell) for cell in cells if not is_summary_label(cell) or column in self._read]
            if numbers and (numbers[0] or 2 * sum(numbers) >= len(numbers)):
                kinds.append("number")
            else:
                kinds.append("text" if numbers or len(cells) == len(sample) else "")
        return kinds

    def _collect(self) -> None:
        """Take each run of purely numeric rows as a whole, and look at the others one by one."""
        width, first, search = self._width, self._first, _NOT_NUMERIC.search
        others = [
            index
            for index, (_, cells) in enumerate(self._all)
            if len(cells) != width or not cells[first][-1:].isdigit() or search("".join(cells))
        ]
        start = 0
        for index in [*others, len(self._all)]:
            if start < index:
                self._take(start, index)
            if index < len(self._all):
                self._classify(index)
            start = index + 1

    def _take(self, start: int, end: int) -> None:
        self._refuse_another_table(start)
        self.lines += [line for line, _ in self._all[start:end]]
        self.rows += [cells for _, cells in self._all[start:end]]
        self._last, self._has_gap, self._has_text = end - 1, False, False

    def _classify(self, index: int) -> None:
        line, cells = self._all[index]
        if index and not self._header.delimiter and line > self._all[index - 1][0] + 1:
            self._has_gap = True  # A sheet's empty rows are not listed.
        if not any(cells) or self._is_rule(index):
            self._has_gap = True
        elif cells == self._header.names or self._names(cells) == self._header.names:
            self._has_gap = self._has_text = False
        elif self._is_comment(cells):
            if len(cells) > 1 and any(map(is_number, cells[1:])) and len(cells) - self._width in (0, 1):
                self._note(line, cells, "is left out as a comment")
        elif cells == self.units and self.rows:
            pass
        elif not self.rows and not self.units and self._is_units(cells):
            self.units = cells
            stated = [cell for cell in cells if cell not in ("", "-", "1")]
            if not stated or not all(is_unit(cell) or _BRACKETED.fullmatch(cell) for cell in stated):
                self._note(line, cells, "is taken for units")
        elif self._is_message(index) if self._printed is not None else self._is_remark(cells):
            self._has_text = True
            self._note(line, cells, "is left out as text")
        elif any(cells := self._fitted(line, cells)):
            self._all[index], self._is_plain = (line, cells), False
            self._take(index, index + 1)

    def _names(self, cells: list[str]) -> list[str]:
        """Return the names that a row gives as a header, or none if it plainly is not one."""
        if any(cell[:1].isdigit() and cell not in self._header.names for cell in cells):
            return []
        if self._header.delimiter == " " and " ".join(self._header.names).split() == cells:
            return self._header.names
        return header_names(cells, self._header.delimiter, self._required)

    def _is_comment(self, cells: list[str]) -> bool:
        """A row that starts with # is a comment, unless the cell is a spreadsheet error or the label of a full row."""
        if not cells[0].startswith("#") or re.match(r"#(N/A|[A-Z/0]+[!?]|#+)$", cells[0]):
            return len(cells) != self._width and not cells[0].strip("#") and self._header.delimiter == " "
        if cells[0] == "#" or not any(cells[1:]):
            return True
        return len(cells) != self._width or self._width == 1 or cells[0][1:2] == " "

    def _is_rule(self, index: int) -> bool:
        cells = self._all[index][1]
        text = "".join(cells)
        if self._printed is not None and not text.strip("*") and text in cells:
            return not self._may_be_overflow(index, self._printed)
        if max(map(len, cells), default=0) < 3 or not _RULE.fullmatch(text):
            return False
        return self._width > 1 or index in (0, len(self._all) - 1)  # In a single column, dashes may mark a gap.

    def _may_be_overflow(self, index: int, printed: str) -> bool:
        """Whether a line of nothing but asterisks may be a row, and not part of a banner."""
        self._printed_lines = lines = self._printed_lines or printed.split("\n")
        stars = lines[self._all[index][0] - 1]
        if stars in lines[: self._header.line]:
            return False
        beside = [line for line, cells in self._all[max(0, index - 1) : index + 2] if any(map(is_number, cells[:1]))]
        if beside:
            return any(is_overflow(stars, lines[line - 1], self._width) for line in beside)
        return not (self._has_gap or self._has_text) and is_overflow(stars, "", self._width)

    def _is_units(self, cells: list[str]) -> bool:
        if any(is_number(cell) and cell != "1" for cell in cells) or any(isinstance(c, Uncomputed) for c in cells):
            return False
        if self._header.delimiter == " " and len(cells) != self._width:
            return all(is_unit(cell) or _BRACKETED.fullmatch(cell) for cell in cells)
        numeric = [cell for cell, kind in zip(cells, self._kinds, strict=False) if kind == "number"]
        if any(is_unit(cell) or (_BRACKETED.fullmatch(cell) and not is_number(cell[1:-1])) for cell in numeric):
            return True
        if self._printed is None and len(cells) > 1 and set(cells) <= {"-", ""}:
            return True
        if len(numeric) < 2 or any(cell for cell, kind in zip(cells, self._kinds, strict=False) if kind == "text"):
            return False
        return any(map(is_word, numeric)) and all(is_word(cell) or cell == "-" for cell in numeric)

    def _is_remark(self, cells: list[str]) -> bool:
        """Whether a row of a table that a person keeps is a note."""
        column, start = next((i, cell) for i, cell in enumerate(cells) if cell)
        if column >= self._width or any(isinstance(cell, Uncomputed) for cell in cells):
            return False
        is_aligned = self._header.delimiter == " "
        has_number = any(map(is_number, cells))
        if is_aligned and len(cells) != self._width:
            is_labelled = self._kinds[0] == "text" and not is_summary_label(start)
            words = sum(map(is_word, cells))
            return words > 2 or (not is_labelled and is_word(start)) or (words > 1 and self._has_gap)
        values = [cell for cell, kind in zip(cells, self._kinds, strict=False) if kind == "number"]
        if len(values) > 1 and all(map(is_number, values)):
            return False
        is_footnote = not has_number and len(start.split()) > 2 and not is_missing(start)
        if not (is_word(start) or is_footnote):
            return False
        is_apart = self._has_gap and bool(self.rows)
        if self._kinds[column] == "text":
            numeric = [i for i in self._read if self._kinds[i] == "number"]
            if not numeric or (any(cells[i] for i in numeric if i < len(cells)) and not start.endswith(":")):
                return is_apart and not has_number and bool(numeric) and all(map(is_word, filter(None, cells)))
            longest = max((len(row[column].split()) for row in self.rows[-_SAMPLE:]), default=1)
            return start.endswith(":") or (not has_number and (is_apart or len(start.split()) > longest + 1))
        if has_number:  # such as "Temperature, 25" below the table, but not a row that is marked in an empty column
            is_setting = start.endswith(":") or (is_apart and self._kinds[column] == "number")
            return is_setting and not is_summary_label(start)
        if any(map(is_missing, cells[column + 1 :])) or any(cells[:column]):
            return False
        lacks_numbers = column <= self._first and "number" in self._kinds[column + 1 :]
        return is_apart or is_footnote or start.endswith(":") or lacks_numbers or column not in self._read

    def _is_message(self, index: int) -> bool:
        """Whether a line that a program printed is text, and not a row, be it a damaged one."""
        cells = self._all[index][1]
        tokens = " ".join(cells).split()
        words = sum(map(is_word, tokens))
        is_apart = self._has_gap or self._has_text or not self.rows
        fits = len(cells) >= self._width and not any(cells[self._width :])
        is_row = fits and all(
            not cell or is_number(cell) or is_missing(cell)
            for cell, kind in zip(cells[self._first + 1 :], self._kinds[self._first + 1 :], strict=False)
            if kind == "number"
        )
        if not words:  # a row, unless it belongs to a table of another width further down
            return not fits and self._has_gap and self._has_text and bool(self.rows) and self._is_new_table(index)
        if "text" in self._kinds[: self._first + 1]:
            if fits and (is_row or any(map(is_number, cells))):
                return False
            return is_apart or len(tokens) > self._width + 1 or bool(_CLOSING.match(" ".join(tokens)))
        if is_word(tokens[0]) or (not tokens[0].strip("*-=#") and is_word(tokens[1]) and not is_row):
            following = self._all[index + 1][1] if index + 1 < len(self._all) else []
            is_enclosed = not (self._has_gap or self._has_text) and any(
                map(is_number, following[self._first : self._first + 1])
            )
            is_label = bool(re.fullmatch(r"[\w.-]*[0-9][\w.-]*", cells[0]))
            return not (is_row and (is_enclosed or is_label))
        # It begins with a number, as "200 steps taken" does.
        return not is_row and (is_apart or words > 1) and sum(map(is_number, tokens)) < max(2, self._width)

    def _is_new_table(self, index: int) -> bool:
        """Whether a row of numbers stands under names of its own, or under another such row."""
        above = self._all[index - 1][1]
        return index - 1 != self._last and (
            not any(above) or len(above) == len(self._all[index][1]) or self._is_rule(index - 1)
        )

    def _refuse_another_table(self, index: int) -> None:
        """Refuse a row of data under another header, since its columns may mean something else."""
        if not (self._has_text and self.rows):
            return
        line, cells = self._all[index - 1]
        if any(cells) and self._is_rule(index - 1):
            line, cells = self._all[index - 2]
        words = [cell for cell in cells if cell]
        if len(words) == sum(map(bool, self._header.names)) > 1 and all(map(is_word, words)):
            has_names = any(find_columns(cells, name) for name in self._header.names if name)
            if self._has_gap or has_names:
                raise ValueError(
                    f"{self._source}, line {line}: {self._quoted(cells)} seems to begin a second table; "
                    "keep one table in a file or sheet"
                )

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        """Return a row with one cell for each column."""
        delimiter, width = self._header.delimiter, self._width
        if delimiter == " " and len(cells) < width:
            cells = [field for cell in cells for field in adjacent_fields(cell)]
        if delimiter and any("\n" in cell and self._holds_rows(cell) for cell in cells):
            raise ValueError(f"{self._source}, line {line}: a quotation mark is not closed")
        is_beside = not delimiter or (delimiter != " " and len(cells) <= self._header.width)
        if any(cells[width:]) and is_beside:
            self._note(line, cells[width:], "has no header, and is left out")
        elif any(cells[width:]) or (delimiter == " " and len(cells) != width) or self._is_cut_short(line, cells):
            raise ValueError(
                f"{self._source}, line {line}: expected {width} cells as in the "
                f"{'header' if self._header.width else 'first row'}, got {len(cells)}"
                + "; numbers with a decimal comma need semicolons between them"
                * (delimiter == "," and len(cells) > width)
            )
        return (cells + [""] * width)[:width]

    def _is_cut_short(self, line: int, cells: list[str]) -> bool:
        is_last = self._printed is not None and line == self._all[-1][0]
        return is_last and bool(self.rows) and any(map(is_number, self.rows[-1][len(cells) :]))

    def _holds_rows(self, cell: str) -> bool:
        rows = (line.split(self._header.delimiter) for line in cell.split("\n")[1:])
        return any(len(row) >= self._width - 1 and any(is_number(each.strip()) for each in row) for row in rows)

    def _check_complete(self, printed: str) -> None:
        below = self._all[self._last + 1 :]
        for line, cells in below:
            if reports_failure(" ".join(cells)):
                raise ValueError(f"{self._source} breaks off at line {line}: {self._quoted(cells)}")
        if not below and printed == printed.rstrip() and ends_within_number([row[-1] for row in self.rows[-_SAMPLE:]]):
            raise ValueError(f"{self._source} breaks off within a number, at line {self.lines[-1]}")

    def _drop_summaries(self) -> None:
        summaries, doubtful = find_summaries(self.rows, self._header.names, self._kinds, self._read, self._keys)
        for index in summaries:
            self._note(self.lines[index], self.rows[index], "is left out as a summary of other rows")
        for index in doubtful:
            self._note(self.lines[index], self.rows[index], "is read as data; remove it if it is a summary")
        kept = sorted(set(range(len(self.rows))) - set(summaries))
        self.rows, self.lines = [self.rows[index] for index in kept], [self.lines[index] for index in kept]
        if self._kinds[self._first] == "number" and self._first not in self._read:
            for line, cells in zip(self.lines, self.rows, strict=True):
                if is_word(cells[self._first]):
                    self._note(line, cells, "is read as data, although it begins with text")

    def _note_placeholders(self) -> None:
        for line, cells in zip(self.lines, self.rows, strict=True):
            for name in (self._header.names[i] for i in self._read if isinstance(cells[i], Placeholder)):
                self._note(line, [name], "is left out, since its formula gives 0 from empty cells")

    def _note(self, line: int, cells: list[str], what: str) -> None:
        self.notes.append(f"{self._source}, line {line}: {self._quoted(cells)} {what}.")

    def _quoted(self, cells: list[str]) -> str:
        return repr((" " if self._header.delimiter == " " else ", ").join(filter(None, cells))[:60])
