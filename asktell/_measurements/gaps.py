"""The rows of a table of measurements that hold no measurement, and where they lie in a model's output."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np

from .._io.numbers import GAP
from .._io.table import Table
from .._util.tags import stored_as
from .._util.types import Array, Indices, Mask
from .interpolation import Interpolation, is_covered
from .key_columns import NUMBERS, Column, Key, is_place, is_time
from .matching import Matching, Read
from .measured_table import read_column

_ROUNDING = 1e-3  # relative, of a time or position


@stored_as("gaps")
@attrs.frozen(eq=False)
class Gaps:
    """The gaps in the table of one experiment: the cells of the rows whose measured cells are all empty.

    Attributes:
        is_gap: Shape (rows, measured columns).
        settings: For each measured column, the arguments of `read_column` that follow the table.
        positions: Of each row on the axis of its series.
        labels: The columns that identify the rows.
    """

    is_gap: Mask
    table: Table
    settings: Sequence[Sequence[Any]]
    positions: Array
    labels: Sequence[Column]

    @classmethod
    def of(
        cls, table: Table, settings: Sequence[Sequence[Any]], factors: Array, positions: Array, labels: Sequence[Column]
    ) -> Self | None:
        """Return None if there are no gaps. `factors` are weight / sigma for each row and measured column."""
        if factors.any(axis=1).all():
            return None
        is_gap = np.column_stack([_are_empty(table, column) for column, *_ in settings]) & (factors == 0)
        is_gap &= is_gap.all(axis=1, keepdims=True)
        return cls(is_gap, table, settings, positions, labels) if is_gap.any() else None

    def labels_of(self, rows: Indices) -> Mapping[str, list[str]]:
        return {key.name: [key.cell(row) for row in rows] for key in self.labels}

    def sigmas(self, index: int, rows: Indices, values: Array) -> Array:
        """Return sigma / weight for these rows of a measured column, as if these `values` had been measured there.

        An empty cell of sigma takes that of the nearest row that has one, and an empty weight is 1. The result is
        infinite for a weight of 0, and NaN for a value that could not be a measurement.
        """
        table, (column, sigma, _, _, weight, *_) = self.table, self.settings[index]
        cells, found = [list(row) for row in table.rows], np.full(len(rows), np.nan)
        for row, value in zip(rows, values, strict=True):
            cells[row][table._index(column)] = f"{value:.12e}"
        if isinstance(weight, str):
            for row in rows[_are_empty(table, weight)[rows]]:
                cells[row][table._index(weight)] = "1"
        if isinstance(sigma, str) and table.has(sigma):
            is_empty, at = _are_empty(table, sigma), table._index(sigma)
            given = np.flatnonzero(~is_empty)
            for row in rows[is_empty[rows]] if len(given) else ():
                distances = np.nan_to_num(np.abs(self.positions[given] - self.positions[row]), nan=np.inf)
                cells[row][at] = cells[given[distances.argmin()]][at]

        def read(part: Indices) -> None:
            # The measured rows come along, since they may show that the column holds percentages.
            kept = np.concatenate([rows[part], np.flatnonzero(~self.is_gap[:, index])])
            filled = attrs.evolve(table, rows=[cells[i] for i in kept], lines=[table.lines[i] for i in kept])
            with contextlib.suppress(ValueError), np.errstate(divide="ignore"):
                found[part] = 1 / read_column(filled, *self.settings[index])[1][: len(part)]

        # A value that is not positive is refused in a logarithm, and one of 0 with a relative sigma.
        for is_alike in (values > 0, values < 0, values == 0):
            read(np.flatnonzero(is_alike))
        return found


def _are_empty(table: Table, column: str) -> Mask:
    return np.array([not c or c.casefold() == "nan" or bool(GAP.fullmatch(c)) for c in table.texts(column)])


@attrs.frozen(eq=False)
class FullMatching(Matching):
    """Locates every row and column of the table, row by row. One that the output lacks is predicted as NaN.

    The rows with measurements alone decide which columns are keys, so they are paired as they are in the fit.
    """

    @classmethod
    def of(cls, matching: Matching, is_log: Mask) -> Self:
        """`is_log` has an entry for each measured column."""
        rows, columns = np.indices((matching.row_count, len(is_log))).reshape(2, -1)
        same = cls(**attrs.asdict(matching, recurse=False))
        return attrs.evolve(same, rows=rows, columns=columns, is_log=is_log[columns])

    def locate(self, header: Sequence[str], read: Read, table: Array) -> Interpolation:
        if self.along is not None:
            return super().locate(header, read, table)
        rows, (keys, _) = self._matched_rows(header, read, table), self._keys(header, read, None, len(table))
        if not all(np.array_equal(key.ours, key.theirs) for key in keys):
            for ours, theirs in self._groups_of(self.rows, keys, len(table)):
                if not self.is_used[ours].any():
                    rows[ours] = theirs[0] if len(theirs) and (table[theirs] == table[theirs[0]]).all() else -1
        # A time that is not a key, because the output has only one for each key, must agree all the same.
        axes = [own for own in self.axes if (is_time(own) or is_place(own)) and own not in (k.own.name for k in keys)]
        for own, name in self._shared(axes, header) if keys else ():
            with contextlib.suppress(ValueError):
                if (other := read(name)).kind == NUMBERS and len(other) == len(table):
                    rows[~self.is_used & ~np.isclose(other.values[rows], self.axes[own], _ROUNDING, 0)] = -1
        entries = np.flatnonzero(rows[self.rows] >= 0)
        return Interpolation.at_rows(rows[self.rows[entries]]).among(entries, len(self.rows))

    def _interpolation(
        self, keys: list[Key], own: Column, positions: Array, axis: Array, table: Array
    ) -> Interpolation:
        origin, is_found = 0 if own.kind == NUMBERS else np.nanmin(positions), np.zeros(self.row_count, dtype=bool)
        for ours, theirs in self._groups_of(self.rows, keys, len(axis)):
            if len(theirs):
                is_found[ours] = is_covered(axis[theirs] - origin, positions[ours] - origin)
        entries = np.flatnonzero(is_found[self.rows])
        part = attrs.evolve(self, rows=self.rows[entries], columns=self.columns[entries], is_used=is_found)
        return Matching._interpolation(part, keys, own, positions, axis, table).among(entries, len(self.rows))
