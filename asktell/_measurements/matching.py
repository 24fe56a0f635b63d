"""Says where each measurement lies, in its own table and in a model's output."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from .._io.column_names import find_columns
from .._io.dates import is_date
from .._io.numbers import is_number
from .._util.tags import stored_as
from .._util.types import Array, Indices, Mask
from .default_keys import group_numbers, is_label, may_be_label, with_settings
from .interpolation import Interpolation, first_disagreement
from .key_columns import (
    NUMBERS,
    TEXT,
    Column,
    Key,
    ambiguous_dates,
    bare,
    is_date_name,
    is_place,
    is_time,
    joint_readings,
)

Read = Callable[[Any], Column]  # gives an output's column by its name or position, or raises ValueError
_SPELLINGS = (
    "ns",
    "us \N{GREEK SMALL LETTER MU}s",
    "ms msec",
    "s sec secs second seconds",
    "min mins minute minutes",
    "h hr hrs hour hours",
    "d day days",
    "nm",
    "um \N{GREEK SMALL LETTER MU}m",
    "mm",
    "cm",
    "m",
    "km",
)
_UNITS = {spelling: spellings for spellings in _SPELLINGS for spelling in spellings.split()}


@stored_as("series")
@attrs.frozen(eq=False)
class Series:
    """One measured column of one experiment.

    Attributes:
        axis: The name of the column of times or positions, or "row" if the rows are only numbered.
        entries: Where its measurements are among the predictions.
        positions: The time, position or row of each of them.
        units: Those of the axis and of the column, where the table states them.
        labels: The cells that identify each measurement, by column. A journal does not keep them.
    """

    experiment: str
    column: str
    axis: str
    entries: Indices
    positions: Array
    units: tuple[str, str] = ("", "")
    labels: Mapping[str, Sequence[str]] = attrs.Factory(dict)


@stored_as("matching")
@attrs.frozen(eq=False)
class Matching:
    """Says which part of a model's output table belongs to each prediction of one experiment.

    Attributes:
        outputs: The output's column for each measured one: a header, or a position from 1.
        along: The output's column of times or positions, if it is interpolated.
        axes: The measured times or positions of every row. Without `along`, each column that may hold them.
        rows, columns: Of each prediction in the table of measurements.
        unit: That of the measured `along` column, or "".
        dates: The measured `along` column, if it holds dates or clock times.
        keys: The measured columns by which rows are matched. Without `match`, all those that may serve.
        match: The output's column for each of the `keys`, if the user has named them.
        is_used: Whether each row has a measurement.
        is_log: Whether each prediction is compared in the logarithm.
    """

    outputs: list[str | int]
    along: str | int | None
    axes: dict[str, Array]
    row_count: int
    rows: Indices
    columns: Indices
    unit: str
    dates: Column | None
    keys: Sequence[Column]
    match: Sequence[str | int] | None
    is_used: Mask
    is_log: Mask | bool

    @property
    def identity(self) -> list[object]:
        """What the predictions are predictions of."""
        positions = next((axis[self.rows] for axis in self.axes.values()), None)
        return [self.outputs, self.along, positions, self.columns]

    @property
    def pairing(self) -> list[object]:
        """What else decides how a table gives the predictions. It is empty if rows that agree are paired in order."""
        has_keys = [key.name for key in self.keys] not in ([], list(self.axes)[:1]) or bool(self.match)
        if not (has_keys or self.along is not None or (self.keys and not self.is_used.all())):
            return []
        columns = [[each.name, each.texts or each.values] for each in (*self.keys, self.dates) if each is not None]
        return [columns, self.match, self.is_used if self.along is None else self.is_log]

    def shares_columns(self, header: Sequence[str]) -> bool:
        return bool(self.match or self._shared([*self.axes, *(key.name for key in self.keys)], header))

    def locate(self, header: Sequence[str], read: Read, table: Array) -> Interpolation:
        """Return how an output gives the predictions, given its header and the (rows, columns) that are compared.

        Raises:
            ValueError: A measurement has no row in the output, or several.
        """
        if self.along is None:
            return Interpolation.at_rows(self._matched_rows(header, read, table)[self.rows])
        ((name, positions),) = self.axes.items()
        own, other = self.dates or Column(name, NUMBERS, {"": positions}, (), self.unit), read(self.along)
        _check_axis(own, other, len(table))
        found, errors = [], []
        for positions, axis in joint_readings(own, other):
            try:
                keys, _ = self._keys(header, read, axis, len(table))
                found.append(self._interpolation(keys, own, positions, axis, table))
            except ValueError as error:
                errors.append(error)
        if not found:
            raise errors[0]
        if any((each.rows != found[0].rows).any() or (each.share != found[0].share).any() for each in found[1:]):
            raise ambiguous_dates(own, other)
        return found[0]

    def _shared(self, names: Sequence[str], header: Sequence[str]) -> list[tuple[str, str]]:
        """Return each of the measured `names` with its counterparts in an output's header, the likeliest first."""
        taken = [name for name in (*self.outputs, self.along) if isinstance(name, str)]
        compared = {index for name in taken for index in find_columns(header, name)}
        free, known = [name for index, name in enumerate(header) if index not in compared], set(map(bare, names))
        times = [name for name in free if (is_time(name) or is_date_name(name)) and bare(name) not in known]
        return [
            (own, name)
            for own in names
            for name in [name for name in free if bare(name) == bare(own)]
            or times * (is_time(own) or is_date_name(own))
        ]

    def _keys(self, header: Sequence[str], read: Read, axis: Array | None, count: int) -> tuple[list[Key], bool]:
        """Return the keys for an output of `count` rows, and whether the user or a label has given any of them."""
        if self.match is not None:
            pairs = zip(self.keys, map(read, self.match), strict=True)
            return [Key.of(own, _with_rows(other, count), self.is_used) for own, other in pairs], bool(self.match)
        columns = {key.name: key for key in self.keys}
        shared = [(columns[own], name) for own, name in self._shared(list(columns), header)]

        def keys(are_labels: bool) -> Iterator[Key]:
            for own, name in shared:
                with contextlib.suppress(ValueError):
                    if may_be_label(own, axis is not None) == are_labels:
                        yield Key.of(own, _with_rows(read(name), count), self.is_used)

        likely = list(keys(True))
        labels = [key for key in likely if is_label(key, self.is_used, axis is not None)]
        others = itertools.chain((key for key in likely if key not in labels), keys(False))
        return with_settings(labels, others, self.is_used, axis, count), bool(labels)

    def _groups(self, keys: list[Key], count: int) -> Iterator[tuple[Indices, Indices]]:
        """Yield the measured rows and the output's rows of each combination of keys that has a measurement."""
        for key in keys:
            _check_unit(key.own, key.other)
            if key.is_ambiguous:
                raise ambiguous_dates(key.own, key.other)
        for ours, theirs in self._groups_of(np.flatnonzero(self.is_used) if keys else self.rows, keys, count):
            if keys and not len(theirs):
                raise ValueError(self._missing(keys, ours[0]))
            yield ours, theirs

    def _groups_of(self, wanted: Indices, keys: list[Key], count: int) -> Iterator[tuple[Indices, Indices]]:
        """Like `_groups`, for the combinations of keys in the `wanted` rows, whether or not the output has them."""
        groups = group_numbers([np.append(key.ours, key.theirs) for key in keys], self.row_count + count)
        order = np.argsort(groups, kind="stable")
        members = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
        for group in dict.fromkeys(groups[wanted].tolist()):
            rows = members[group]
            yield rows[rows < self.row_count], rows[rows >= self.row_count] - self.row_count

    def _missing(self, keys: list[Key], row: int) -> str:
        key = next((key for key in keys if key.ours[row] < 0), keys[-1])
        advice = f"its {key.other.name} begins with {key.other.cell(0)!r}"
        if key.own.kind != key.other.kind:
            advice = f"its {key.other.name} holds {key.other.kind}, and the measured one {key.own.kind}"
        elif key.own.kind != TEXT and self.along is None:
            advice += f'. To interpolate the output, give the observations along = "{key.own.name}"'
        return f"the output has no row with {_entries(keys, row)}; {advice}" + (
            ". If these columns do not identify the rows, give match, or match = false" * (self.match is None)
        )

    def _matched_rows(self, header: Sequence[str], read: Read, table: Array) -> Indices:
        """Return the output's row for each measured one. Any row serves for one that has no measurement."""
        keys, are_labels = self._keys(header, read, None, len(table))
        rows = np.arange(self.row_count)
        is_in_order = all(np.array_equal(key.ours, key.theirs) and not key.is_ambiguous for key in keys)
        if not is_in_order:
            rows[:] = 0
            for ours, theirs in self._groups(keys, len(table)):
                if len(theirs) > 1 and (table[theirs] != table[theirs[0]]).any():
                    raise ValueError(
                        f"the output has {len(theirs)} different rows with {_entries(keys, ours[0])}; both tables "
                        "need a column that tells them apart, in match or along"
                    )
                rows[ours] = theirs[0]
        axes = [own for own in self.axes if not are_labels or is_time(own) or is_place(own)] * (not self.match)
        for own, name in self._shared(axes, header):
            try:
                other = read(name)
            except ValueError:
                continue
            # A lone time in a document may be that of the run.
            if other.kind == NUMBERS and (len(other) > 1 or self.row_count == 1):
                if not keys or (len(other) == len(table) and own not in (key.own.name for key in keys)):
                    positions = np.where(self.is_used, self.axes[own], np.nan) if keys else self.axes[own]
                    _check_same_rows(own, positions, name, other.values[rows] if keys else other.values)
                break
        if not keys and len(table) != self.row_count:
            raise ValueError(f"there are {table.size} predictions for {len(self.rows)} observations")
        return rows

    def _interpolation(
        self, keys: list[Key], own: Column, positions: Array, axis: Array, table: Array
    ) -> Interpolation:
        # Dates are counted from the first, so that rounding is judged against the length of the record.
        origin = 0 if own.kind == NUMBERS else np.nanmin(positions)
        positions, axis, parts = positions - origin, axis - origin, []
        for ours, theirs in self._groups(keys, len(axis)):
            entries = np.flatnonzero(np.isin(self.rows, ours))
            wanted, places = positions[self.rows[entries]], np.searchsorted(ours, self.rows[entries])
            try:
                if len(ours) == len(theirs) and np.allclose(axis[theirs[places]], wanted, 1e-14, 0):
                    part = Interpolation.at_rows(places)
                else:
                    _check_is_one_curve(own.name, axis[theirs], table[theirs])
                    part = Interpolation.between(axis[theirs], wanted, own.name, lambda x: own.show(x + origin))
            except ValueError as error:
                raise ValueError(f"for {_entries(keys, ours[0])}, " * bool(keys) + str(error)) from None
            parts.append((entries, theirs, part))
        return Interpolation.joined(parts)


def _entries(keys: list[Key], row: int) -> str:
    return " and ".join(f"{key.own.name} = {key.own.cell(row) or '(empty)'}" for key in keys)


def _with_rows(column: Column, count: int) -> Column:
    if len(column) != count:
        raise ValueError(f"its columns differ in length: {column.name} has {len(column)}, the predictions {count}")
    return column


def _check_axis(own: Column, other: Column, count: int) -> None:
    _check_unit(own, _with_rows(other, count))
    if other.kind == TEXT:
        cell = next((text for text in other.texts if not (is_number(text) or is_date(text))), other.texts[0])
        raise ValueError(f"the output's {other.name} must be all numbers or all dates, got {cell[:40]!r}")
    if other.kind != own.kind:
        raise ValueError(f"the output's {other.name} holds {other.kind}, but the measured {own.name} holds {own.kind}")


def _check_unit(own: Column, other: Column) -> None:
    ours, theirs = (_UNITS.get(each.unit.strip().casefold()) for each in (own, other))
    if ours and theirs and ours != theirs:
        raise ValueError(
            f"the output's {other.name} is in {other.unit}, the measured one in {own.unit}; units are not converted"
        )


def _check_is_one_curve(name: str, axis: Array, table: Array) -> None:
    """Refuse repeats that cannot be jumps: at every position, or more than twice at most of them."""
    _, first, groups, counts = np.unique(axis, return_index=True, return_inverse=True, return_counts=True)
    if len(axis) and (counts.min() > 1 or np.median(counts) > 2) and (table != table[first[groups]]).any():
        raise ValueError(
            f"the output has several different rows for each {name}; both tables need a column that tells them apart. "
            'If its names differ, give them as in match = { well = "site" }'
        )


def _check_same_rows(own: str, positions: Array, name: str, axis: Array) -> None:
    """Raise a ValueError if the output's column `name` differs from the measured column `own`."""
    if len(axis) != len(positions):
        problem = f"the output has {len(axis)} rows for {len(positions)} measured ones"
        if len(absent := np.setdiff1d(positions[np.isfinite(positions)], axis)):
            problem += f", and none with {name} = {absent[0]:.9g}"
    elif (row := first_disagreement(positions, axis)) is not None:
        problem = f"row {row + 1} has {name} = {axis[row]:.9g}, but was measured at {own} = {positions[row]:.9g}"
    else:
        return
    along = f'"{own}"' if name == own else f'{{ "{own}" = "{name}" }}'
    raise ValueError(
        f"{problem}. Give the observations along = {along} to interpolate the output, "
        "or along = false if the rows belong together in their order"
    )
