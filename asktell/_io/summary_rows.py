"""Recognizes the rows of totals, means and other statistics that people add to a table."""

import contextlib
import decimal
import re
import statistics
from collections.abc import Callable, Sequence
from typing import Self

import attrs

from .column_names import names_remarks
from .dates import is_date
from .numbers import is_number, parse_number

_Statistic = Callable[[list[float]], float]
_STATISTICS: dict[str, _Statistic] = {
    r"(?:grand |sub[- ]?)?totals?|sum|\u03c3|∑|summe|gesamt|somme|suma|somma|totale|totaal|合计|合計": sum,
    r"means?|averages?|avg|mittelwert|moyenne|promedio|média|gemiddelde|平均值?": statistics.fmean,
    r"median": statistics.median,
    r"min(?:imum)?": min,
    r"max(?:imum)?": max,
    r"s\.?d|st(?:d|andard)?\.? ?dev(?:iation)?|std": statistics.stdev,
    r"s\.?e\.?m|st(?:d|andard)\.? ?err(?:or)?": lambda values: statistics.stdev(values) / len(values) ** 0.5,
    r"var(?:iance)?": statistics.variance,
    r"count": len,
}
_LABEL = re.compile(r"(?:overall )?(?:" + "|".join(f"({words})" for words in _STATISTICS) + r")(?![\w-])")
_AFTER_LABEL = re.compile(r"\.? ?(?:\(.*\)|\[.*\])? ?[:=]?")
_NO_KEY = re.compile(r"|-+|all|overall", re.IGNORECASE)
_MAX_CHECKED = 200  # So many labelled rows are categories, or subtotals that are compared with their own rows only.


@attrs.frozen
class _Label:
    column: int
    statistic: _Statistic
    is_whole: bool  # as "Total:" is, and "Total nitrogen" is not

    @property
    def is_usual(self) -> bool:
        """Whether the word is seldom anything but the label of a summary, unlike "max" or "count"."""
        return self.statistic in (sum, statistics.fmean)


def _label(cells: list[str]) -> _Label | None:
    for column, cell in enumerate(cells):
        if found := _LABEL.match(text := cell.casefold()):
            statistic = list(_STATISTICS.values())[(found.lastindex or 1) - 1]
            return _Label(column, statistic, bool(_AFTER_LABEL.fullmatch(text, found.end())))
    return None


def is_summary_label(cell: str) -> bool:
    return _label([cell]) is not None


@attrs.frozen
class _ColumnRoles:
    """What the columns of a table are for, as its rows without a label show.

    Attributes:
        numeric, full: The columns of numbers, and those of them that have no gaps.
        remarks: The columns that may hold remarks.
        first: The first of the others.
    """

    kinds: list[str]
    numeric: list[int]
    full: list[int]
    remarks: list[int]
    first: int
    keys: Sequence[int]

    @classmethod
    def of(
        cls, rows: list[list[str]], header: list[str], kinds: list[str], read: Sequence[int], keys: Sequence[int]
    ) -> Self:
        kinds = [
            "date" if kind == "text" and is_date(cell) else kind for cell, kind in zip(rows[0], kinds, strict=True)
        ]
        numeric = [column for column, kind in enumerate(kinds) if kind == "number"]
        full = [column for column in numeric if all(row[column] for row in rows[:-1] or rows)]
        others = (column for column, kind in enumerate(kinds) if kind in ("text", "") and column not in read)
        remarks = [column for column in others if names_remarks(header[column]) or not all(row[column] for row in rows)]
        return cls(kinds, numeric, full, remarks, min(set(range(len(kinds))) - set(remarks), default=0), keys)

    def computed_cells(self, cells: list[str], label: _Label, rows: list[list[str]]) -> list[bool]:
        """Return, for each number among the `cells`, whether it is the label's statistic of the `rows`."""
        columns = (column for column in self.numeric if is_number(cells[column]))
        return [_is_statistic(cells[column], label.statistic, [row[column] for row in rows]) for column in columns]

    def is_remark(self, cells: list[str], label: _Label, above: list[str]) -> bool:
        """Whether the label stands beside a key. Among the names of a group's members, it marks their subtotal."""
        is_in_group = self.kinds[self.first] == "text" and cells[self.first] == above[self.first]
        if self.kinds[label.column] not in ("text", "") or (is_in_group and label.column not in self.remarks):
            return False
        keys = (columns for columns in ([self.first], self.keys) if columns and label.column not in columns)
        is_lone_number = self.numeric == [self.first] and not self.keys  # It is the measurement, and no key.
        return not is_lone_number and any(not any(_NO_KEY.fullmatch(cells[i]) for i in columns) for columns in keys)


def find_summaries(
    rows: list[list[str]], header: list[str], kinds: list[str], read: Sequence[int], keys: Sequence[int]
) -> tuple[list[int], list[int]]:
    """Return the indices of the rows that summarize others, and of those that only may, and so count as data.

    Args:
        kinds: What each column mostly holds: "number", "text", or "" for nothing.
        read: The columns that the caller asked for. A word in a column of text among them is a value, such as a choice.
        keys: The columns that identify a row, besides the first.
    """
    labels = {index: label for index, cells in enumerate(rows) if (label := _label(cells))}
    plain = [index for index in range(len(rows)) if index not in labels]
    if not plain:
        return [], []
    everything = [rows[index] for index in plain]
    layout = _ColumnRoles.of(everything, header, kinds, read, keys)
    summaries, doubtful, categories = dict[int, None](), list[int](), set[str]()
    block, previous = list[list[str]](), -1
    for index, label in labels.items():
        cells, word = rows[index], rows[index][label.column].casefold()
        block, previous = rows[previous + 1 : index] or block, index
        groups = [block, everything] if len(labels) <= _MAX_CHECKED else [block[-_MAX_CHECKED:]]
        computed = {len(above): layout.computed_cells(cells, label, above) for above in groups}
        is_computed, is_last = any(map(any, computed.values())), index > plain[-1]
        has_gap = any(not cells[column] for column in layout.full)
        is_likely = label.is_usual or index - 1 in summaries
        is_text, is_right = layout.kinds[label.column] == "text", any(cells[: label.column])
        is_value = is_text and label.column in read
        is_remark = not is_value and layout.is_remark(cells, label, rows[index - 1])
        if is_value or is_remark:
            # Only a statistic in every column, keys included, is no coincidence.
            if is_remark and not is_right:
                is_summary = any(len(each) > 1 and all(each) for each in computed.values())
            else:
                is_total = label.is_usual and any(n > 2 and each and all(each) for n, each in computed.items())
                is_summary = is_total and (is_last if is_value else is_number(cells[layout.first] or "0"))
            is_summary = is_summary and label.is_whole
        elif is_right:
            is_summary = label.is_whole and (is_computed or (is_likely and has_gap and not cells[layout.numeric[0]]))
        elif not is_text:
            is_summary = is_computed or is_likely or has_gap or label.column not in read
        else:
            # In a column of names, "total" may be that of a measurement.
            is_last = is_last and word not in categories and header[label.column].casefold() != "name"
            is_summary = is_computed or (label.is_whole and (has_gap or (is_likely and is_last)))
        if is_summary and word not in categories:
            summaries[index] = None
        else:
            categories.add(word)
            doubtful += [index] if label.is_whole and not is_value and (is_computed or not is_right) else []
    if _is_unlabelled_summary(everything, layout.full) and not (keys and all(everything[-1][i] for i in keys)):
        summaries[plain[-1]] = None
    return sorted(summaries), doubtful


def _is_unlabelled_summary(rows: list[list[str]], full: list[int]) -> bool:
    """Whether the last row has no number in the first column of numbers, and the sums or means of all the others."""
    *above, last = rows
    others = [column for column in full[1:] if last[column]]
    if len(above) < 3 or not others or is_number(last[full[0]]):
        return False
    return any(
        all(_is_statistic(last[column], statistic, [row[column] for row in above]) for column in others)
        for statistic in (sum, statistics.fmean)
    )


def _is_statistic(cell: str, statistic: _Statistic, column: list[str]) -> bool:
    """Whether a cell shows a statistic of the cells of a column, to the digits that it has."""
    if (shown := parse_number(cell := cell.replace(",", ".").rstrip("% "))) is None:
        return False
    values = [value for each in column if (value := parse_number(each.replace(",", ".").rstrip("% "))) is not None]
    if len(set(values)) > 1 and all(abs(value) < 1e150 for value in values):
        with contextlib.suppress(ArithmeticError, ValueError):
            last_digit = 10.0 ** int(decimal.Decimal(cell).as_tuple().exponent)
            return abs(shown - statistic(values)) <= min(0.51 * last_digit, 0.05 * abs(shown)) + 1e-9 * abs(shown)
    return False
