"""The columns that say what a row is about, and how their cells are recognized in another table."""

import contextlib
import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, Self

import attrs
import numpy as np

from .._io.column_names import split_unit
from .._io.dates import format_date, read_dates
from .._io.numbers import GAP, parse_number
from .._io.table import Table
from .._util.types import Array, Indices, Mask
from .interpolation import nearest_gaps

NUMBERS, TEXT = "numbers", "text"
_TIME = re.compile(r"(?:t|(?i:time|zeit|temps|tiempo|days?|hours?|minutes|seconds))(?:$|[ ,(\[/]|_(?:m?s|min|h|d)$)")
_PLACE = re.compile(r"(?:x|z|(?i:position|distance|depth|height|radius))(?:$|[ ,(\[/]|_[cmk]?m$)")
_DATE = re.compile(r"date|datum|fecha|date[ _]?time|timestamp")


def is_time(name: str) -> bool:
    """Return whether a column's name, which may end in a unit, is a usual one for time. "T" is a temperature."""
    return bool(_TIME.match(name))


def is_place(name: str) -> bool:
    return bool(_PLACE.match(name))


def is_date_name(name: str) -> bool:
    return bool(_DATE.fullmatch(bare(name)))


def bare(name: str) -> str:
    """Return a name without its unit. A single letter keeps its case, since t and T are different quantities."""
    name = split_unit(name)[0]
    return name if len(name) == 1 else name.casefold()


@attrs.frozen(eq=False)
class Column:
    """A column of the measurements or of an output.

    Attributes:
        kind: `NUMBERS`, `TEXT`, or a kind of dates.
        readings: Its numbers, under the key "", or the seconds of its dates as `read_dates` gives them.
        texts: Its cells, unless they are numbers.
    """

    name: str
    kind: str
    readings: dict[str, Array]
    texts: Sequence[str] = ()
    unit: str = ""

    @classmethod
    def of_table(cls, table: Table, name: str) -> Self:
        with contextlib.suppress(ValueError):
            return cls.of_numbers(name, table.numbers(name, blank=math.nan, absent=GAP), table.unit(name))
        return cls._of_texts(name, table.texts(name))

    @classmethod
    def of_values(cls, name: str, values: Any) -> Self:
        """Return a column of a dict, a DataFrame or a JSON document."""
        array = np.asarray(values).ravel()
        if array.dtype.kind == "m":
            return cls._of_texts(name, [str(each or datetime.timedelta()) for each in array.astype("m8[us]").tolist()])
        if array.dtype.kind != "M":
            with contextlib.suppress(ValueError, TypeError):
                return cls.of_numbers(name, array.astype(float))
        return cls._of_texts(name, ["" if each is None or each != each else str(each).strip() for each in array])

    @classmethod
    def of_numbers(cls, name: str, numbers: Array, unit: str = "") -> Self:
        if is_date_name(name):  # as in 20240131
            column = cls._of_texts(name, ["" if math.isnan(each) else f"{each:.15g}" for each in numbers])
            if column.kind != TEXT:
                return column
        return cls(name, NUMBERS, {"": numbers}, (), unit)

    @classmethod
    def _of_texts(cls, name: str, texts: list[str]) -> Self:
        kind, readings = read_dates(["" if GAP.fullmatch(text) else text for text in texts]) or (TEXT, {})
        return cls(name, kind, readings, list(map(str, texts)))

    def __len__(self) -> int:
        return len(self.texts or self.values)

    @property
    def values(self) -> Array:
        """The first reading."""
        return next(iter(self.readings.values()), np.empty(0))

    def cell(self, row: int) -> str:
        return self.texts[row] if self.texts else f"{self.values[row]:.15g}"

    def show(self, value: float) -> str:
        return f"{value:.9g}" if self.kind == NUMBERS else format_date(self.kind, value)

    def first_rows(self, count: int) -> Self:
        readings = {order: values[:count] for order, values in self.readings.items()}
        return attrs.evolve(self, readings=readings, texts=self.texts[:count])


def joint_readings(own: Column, other: Column) -> list[tuple[Array, Array]]:
    """Return the ways to read two columns of one kind. If they can have the same order of day and month, they have."""
    alike = [(values, other.readings[order]) for order, values in own.readings.items() if order in other.readings]
    return alike or [(ours, theirs) for ours in own.readings.values() for theirs in other.readings.values()]


def ambiguous_dates(own: Column, other: Column) -> ValueError:
    column = own if len(own.readings) > 1 else other
    row = int((np.abs(np.subtract(*column.readings.values())) > 0).argmax())
    return ValueError(
        f"the {'measured' if column is own else 'printed'} {column.name} {column.cell(row)!r} may mean "
        f"{' or '.join(column.show(values[row]) for values in column.readings.values())}; write dates as 2024-01-31"
    )


@attrs.frozen(eq=False)
class Key:
    """A column of the measurements, with its counterpart in an output.

    Attributes:
        ours, theirs: For each measured row and each row of the output, the output's first row with the same entry.
            It is -1 if there is none.
        is_ambiguous: Whether another order of day and month would serve as well, and give other rows.
    """

    own: Column
    other: Column
    ours: Indices
    theirs: Indices
    is_ambiguous: bool = False

    @classmethod
    def of(cls, own: Column, other: Column, is_used: Mask) -> Self:
        if own.kind != other.kind or own.kind == TEXT:
            return cls(own, other, *_same_texts(*([each.cell(i) for i in range(len(each))] for each in (own, other))))
        find: Callable[..., tuple[Indices, Indices]] = _same_numbers if own.kind == NUMBERS else _same_entries
        best, *rest = sorted(
            (find(*pair) for pair in joint_readings(own, other)), key=lambda rows: np.sum(rows[0][is_used] < 0)
        )
        rivals = (ours[is_used] for ours, _ in rest if (ours[is_used] >= 0).all())
        return cls(own, other, *best, any((rival != best[0][is_used]).any() for rival in rivals))


def _same_entries(ours: Any, theirs: Any) -> tuple[Indices, Indices]:
    first: dict[Any, int] = {}
    rows = [first.setdefault(entry, row) for row, entry in enumerate(theirs)]
    return np.array([first.get(entry, -1) for entry in ours], dtype=int), np.array(rows, dtype=int)


def _same_texts(ours: list[str], theirs: list[str]) -> tuple[Indices, Indices]:
    """Disregard letter case, spacing and the spelling of a number, unless they tell the output's rows apart."""
    spellings: dict[str | float, str | None] = {}
    for text in (distinct := set(theirs)):
        spellings[_folded(text)] = None if _folded(text) in spellings else text
    return _same_entries([text if text in distinct else spellings.get(_folded(text)) for text in ours], theirs)


def _folded(text: str) -> str | float:
    number = parse_number(text)
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()) if number is None else number


def _same_numbers(ours: Array, theirs: Array) -> tuple[Indices, Indices]:
    """Allow for rounding, but never take one whole number for another."""
    mantissas, exponents = np.frexp(theirs)
    theirs = np.where(theirs == np.rint(theirs), theirs, np.ldexp(mantissas.round(12), exponents))
    levels = np.unique(theirs[np.isfinite(theirs)])
    if len(levels):
        index = np.searchsorted((levels[1:] + levels[:-1]) / 2, ours)
        nearest = levels[index]
        tolerance = np.minimum(1e-3 * np.abs(ours) + 1e-12 * np.abs(levels).max(), 0.02 * nearest_gaps(levels)[index])
        are_whole = (ours == np.rint(ours)) & (nearest == np.rint(nearest))
        ours = np.where((np.abs(ours - nearest) <= tolerance) & ~are_whole, nearest, ours)
    return _same_entries(*(np.where(np.isnan(each), np.inf, each).tolist() for each in (ours, theirs)))
