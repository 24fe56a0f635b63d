"""Reads the columns of a program's output that belong to a table of measurements."""

import contextlib
import functools
import re
from collections.abc import Sequence

import attrs
import numpy as np

from .._io.column_names import split_unit
from .._io.table import named_columns, parse_table
from .._measurements.interpolation import Interpolation
from .._measurements.key_columns import Column
from .._measurements.matching import Matching
from .._util.types import Array
from . import readers
from .jacobians import WrongShape, read_jacobian_table
from .numbers import OutputError, all_numbers

_JSON_KEY = re.compile(r'"([^"\\\n]{1,60})"\s*:\s*\[')  # of a list
_JSON_OBJECT = re.compile(r'(?m)^\s*\{\s*"')


@attrs.frozen(eq=False)
class OutputTable:
    """How the predictions for one experiment are found in a table, a JSON document or the matches of a pattern.

    Attributes:
        columns: The header, position or JSON key for each measured column.
        method: "column", "key" or "pattern", or None if the user has not said how the output is read.
        is_by_order: Whether `columns` were given under other names, and so are paired with the measured ones in order.
    """

    matching: Matching
    columns: Sequence[str | int]
    method: str | None
    pattern: re.Pattern[str] | None
    is_by_order: bool

    @classmethod
    def of(
        cls,
        matching: Matching,
        columns: Sequence[str | int] | None,
        keys: Sequence[str] | None,
        pattern: re.Pattern[str] | None,
    ) -> "OutputTable":
        """The last three arguments are those of `Program`, of which at most one is given."""
        given, wanted = columns or keys, matching.outputs
        method = "column" if columns else "key" if keys else "pattern" if pattern else None
        if matching.along is not None and pattern is not None and pattern.groups != 1 + len(wanted):
            raise ValueError(f"with along, pattern needs {1 + len(wanted)} groups: the position, then each column")
        if matching.match and pattern is not None:
            raise ValueError("match needs an output that is a table or JSON, so it cannot be combined with pattern")
        spelling = {str(name).casefold(): name for name in given or ()} | {str(name): name for name in given or ()}
        named = [spelling.get(str(name)) or spelling.get(str(name).casefold()) for name in wanted]
        is_one_vector = matching.along is None and len(wanted) == 1 and method == "key"  # the keys' lists are joined
        if given is None or (all(named) and not is_one_vector):
            return cls(matching, [a or b for a, b in zip(named, wanted, strict=True)], method, pattern, False)
        if len(given) != len(wanted) and not is_one_vector:
            raise ValueError(
                f"{method} gives {len(given)} of the output's columns for the measured {', '.join(map(str, wanted))}; "
                "give one for each, or leave it out to use their names"
            )
        return cls(matching, given, method, pattern, True)

    def numbers(self, text: str, extra: int) -> Array:
        """Return the predictions, and the `extra` numbers that follow them. Raises ValueError if they are not there."""
        if (located := self._located(text, extra)) is None:
            return self._in_order(text, len(self.matching.rows) + extra)
        table, interpolation = located
        return np.append(interpolation(table, self.matching.columns, self.matching.is_log), table[len(table) - extra :])

    def interpolation_error(self, text: str) -> Array:
        """Estimate the error that interpolating this output makes in each prediction."""
        located = self._located(text, 0)
        assert located is not None
        return located[1].error(located[0], self.matching.columns, self.matching.is_log)

    def jacobian(self, text: str, derivatives: str, source: str, parameters: Sequence[str], extra: int) -> Array | None:
        """Return the predictions' derivatives, given the output and the file with those of each of its rows.

        Returns None if the output has one column, whose rows are the predictions themselves.
        """
        located, width = self._located(text, extra), len(self.columns)
        rows = self.matching.row_count if located is None else len(located[0]) - extra
        is_in_order = located is None or np.array_equal(located[1].rows[:, 0], np.arange(rows))
        if width == 1 and self.matching.along is None and is_in_order:
            return None
        labels = self._row_names(text, rows)
        names = [f"d{column}/d{parameter}" for column in self.columns for parameter in parameters]
        if named_columns(derivatives, names):
            matrix = read_jacobian_table(derivatives, source, names, rows, extra, labels)
        elif width == 1:
            matrix = read_jacobian_table(derivatives, source, parameters, rows, extra, labels)
        else:  # the order of its rows or columns would be a guess
            raise WrongShape(f"with several measured columns, {source} needs headers such as {names[0]}")
        if located is None:
            return matrix.reshape(rows * width, -1)
        table, interpolation = located
        matrix = matrix.reshape(rows, width, len(parameters))
        return interpolation.derivatives(table, matrix, self.matching.columns, self.matching.is_log)

    def _row_names(self, text: str, count: int) -> list[str] | None:
        """Return the labels of the output's rows, if each has its own, so that a Jacobian may have another order."""
        for name in self.matching.match or [key.name for key in self.matching.keys]:
            with contextlib.suppress(ValueError):
                if len(set(labels := [cell.casefold() for cell in self._column(text, 0, name).texts[:count]])) == count:
                    return labels
        return None

    def _located(self, text: str, extra: int) -> tuple[Array, Interpolation] | None:
        """Return the (rows, columns) that are compared, and where the measurements lie among them.

        Returns None if the output says nothing about its rows, which are then paired in order.
        """
        matching = attrs.evolve(self.matching, outputs=list(self.columns))
        if self.pattern is not None:
            if matching.along is None:
                return None
            numbers = readers.by_pattern(text, self.pattern, every=True)
            if len(numbers) != self.pattern.groups * len(self.pattern.findall(text)):
                raise OutputError("a match of the pattern lacks one of its groups; every group must capture a number")
            axis, table = np.hsplit(np.reshape(numbers, (-1, self.pattern.groups)), [1])
            return table, matching.locate([], lambda name: Column.of_numbers(str(name), axis[:, 0]), table)
        header = self._header(text) if matching.keys or (matching.axes and matching.along is None) else []
        if matching.along is None and not matching.shares_columns(header):
            return None
        is_joined = self.method == "key" and len(self.matching.outputs) == 1 and matching.along is None
        is_plain = self.method is None and matching.along is None and not matching.match and not self._is_json(text)
        if is_joined or (is_plain and not named_columns(text, list(map(str, self.columns)))):
            table = self._in_order(text, 0).reshape(-1, len(self.matching.outputs))
        else:
            table = self._read(text, self.columns)
        rows = max(0, len(table) - extra)
        return table, matching.locate(header, functools.partial(self._column, text, extra and rows), table[:rows])

    def _column(self, text: str, count: int, name: str | int) -> Column:
        """Return a column that may identify the rows. Unless `count` is 0, only so many rows are predictions."""
        if self._is_json(text):
            parent = str(self.columns[0]).rpartition(".")[0] * (name != self.matching.along)
            try:  # A list beside the predictions comes first.
                (values,) = readers.json_entries(text, [f"{parent}.{name}" if parent else str(name)])
            except OutputError:
                (values,) = readers.json_entries(text, [str(name)])
            column = Column.of_values(str(name), values)
        elif isinstance(name, str):
            table = parse_table(text, "the table", [name], is_output=True)
            if name == self.matching.along and self.matching.dates is None:
                table.numbers(name)  # raises, and names the line
            column = Column.of_table(table, name)
        else:
            column = Column.of_numbers(f"column {name}", np.array(readers.by_column(text, name)))
        return column.first_rows(count) if count else column

    def _in_order(self, text: str, count: int) -> Array:
        """Return the numbers of an output that is not interpolated, row by row."""
        if self.pattern is not None:
            return np.array(readers.by_pattern(text, self.pattern, every=True))
        if self.method == "key" and len(self.matching.outputs) == 1:
            return np.array(readers.by_keys(text, list(map(str, self.columns))))
        names = [name for name in self.columns if isinstance(name, str)]
        if self.method is None and len(names) == len(self.columns) and not _JSON_OBJECT.search(text):
            if not named_columns(text, names):
                return np.array(all_numbers(text))
            with contextlib.suppress(ValueError):  # the name may be a word of a comment above plain numbers
                if len(names) == 1 and len(numbers := all_numbers(text)) == count:
                    return np.array(numbers)
        return self._read(text, self.columns).ravel()

    def _header(self, text: str) -> list[str]:
        """Return the header of the output's table, or nothing if it has none."""
        if self._is_json(text):
            return list(dict.fromkeys(_JSON_KEY.findall(text)))
        names = [name for name in self.columns if isinstance(name, str)]
        others = [*self.matching.axes, *(key.name for key in self.matching.keys)]
        known = named_columns(text, [*names, *(split_unit(name)[0] for name in others), "time", "t"])
        with contextlib.suppress(ValueError):
            return parse_table(text, "the table", known, is_output=True).header if known else []
        return []

    def _is_json(self, text: str) -> bool:
        return self.method == "key" or (self.method is None and bool(_JSON_OBJECT.search(text)))

    def _read(self, text: str, columns: Sequence[str | int]) -> Array:
        is_json = self._is_json(text)
        found = [readers.by_keys(text, [str(c)]) if is_json else readers.by_column(text, c) for c in columns]
        if len(set(map(len, found))) > 1:
            lengths = ", ".join(f"{name} has {len(column)}" for name, column in zip(columns, found, strict=True))
            raise OutputError(f"its columns differ in length: {lengths}")
        return np.column_stack(found)
