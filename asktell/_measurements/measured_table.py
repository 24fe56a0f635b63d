"""Reads the columns of a table of measurements, as the keywords of `Observations` describe them."""

import contextlib
import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .._io.column_names import find_columns, names_remarks
from .._io.dates import CLOCK, DAY, format_date, is_date
from .._io.numbers import GAP, parse_number
from .._io.table import Table
from .._util import checks
from .._util.types import Array, Mask
from .default_keys import may_be_label
from .detection_limits import without_limit_signs
from .key_columns import NUMBERS, TEXT, Column, is_place, is_time

# The keywords that may differ between columns.
PER_COLUMN = ("sigma", "relative", "min_sigma", "weight", "log", "detection_limit")


def column_pairs(what: str, given: Any) -> dict[str, str | int]:
    """Return the output's column for each measured one, from a name, a list of names or a dict."""
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple | Mapping) or not names or not all(isinstance(n, str) and n for n in names):
        raise TypeError(f"{what} must name a column, or be a table from measured to output columns, got {given!r}")
    if len(set(names)) < len(names):
        raise ValueError(f"{what} names a column twice: {given!r}")
    pairs = dict(names) if isinstance(names, Mapping) else {name: name for name in names}
    return {n: c if isinstance(c, str) else checks.integer(f"the output column of {n}", c, 1) for n, c in pairs.items()}


def for_each_column(what: str, given: Any, columns: list[str]) -> list[Any]:
    """Return a setting for each column, from one for all, a list or a dict. None stands for one that is not given."""
    if isinstance(given, Mapping):
        spelling = {name.casefold(): name for name in columns} | {name: name for name in columns}
        by_column = {}
        for key, setting in given.items():
            if (name := spelling.get(key) or spelling.get(str(key).casefold())) is None:
                raise ValueError(f"{what}: {checks.unknown('measured column', str(key), columns)}")
            by_column[name] = setting
        return [by_column.get(name) for name in columns]
    if not isinstance(given, list | tuple | np.ndarray):
        return [given] * len(columns)
    if len(given) != len(columns):
        raise ValueError(f"{what} has {len(given)} entries, but needs one for each of the columns {', '.join(columns)}")
    return list(given)


def percentage(sigma: Any) -> float | None:
    """Return the fraction that text such as "5%" stands for, and otherwise None."""
    number = parse_number(sigma.strip()[:-1]) if isinstance(sigma, str) and sigma.strip().endswith("%") else None
    return None if number is None else checks.positive("sigma", number) / 100


def header_of(table: Table, name: str) -> str:
    """Return the table's own spelling of a column's name."""
    return next((table.header[index] for index in find_columns(table.header, name)), name)


def with_gaps(table: Table, name: str) -> Array:
    """Return a column with NaN where nothing was measured."""
    values = table.numbers(name, blank=math.nan, absent=GAP)
    refuse(table, name, np.isinf(values), "a number must be finite")
    return values


def refuse(table: Table, column: str, wrong: Mask, rule: str) -> None:
    if wrong.any():
        raise ValueError(f"{table.source}, line {table.lines[wrong.argmax()]}: {rule} (column {column!r})")


def read_column(
    table: Table, column: str, sigma: Any, relative: Any, min_sigma: Any, weight: Any, log: bool, limit: Any
) -> tuple[Array, Array, Mask]:
    """Return the values of one measured column, weight / sigma, and which are detection limits. All are 0 in a gap."""
    table, is_censored, is_undetected = without_limit_signs(table, column)
    values = with_gaps(table, column)
    if isinstance(limit, str):
        limits = with_gaps(table, limit)
    else:
        limits = np.full(len(values), math.nan if limit is None else checks.positive("detection_limit", limit))
    values = np.where(is_undetected, limits, values)
    is_measured = ~np.isnan(values)
    weights = np.ones(len(values)) if weight is None else with_gaps(table, weight)
    refuse(table, column, is_measured & ~(weights >= 0), "a weight must not be negative or missing")
    if (lacks_limit := is_undetected & ~is_measured & (weights != 0)).any():
        rule = (
            "a value that was not detected needs its detection limit. Write it as in <0.05, or give detection_limit; "
            "if nothing was measured, leave the cell empty"
        )
        refuse(table, column, lacks_limit, rule)
    is_used = is_measured & (weights > 0)
    refuse(table, column, is_used & (values <= 0) & log, "a value must be positive to compare logarithms")
    is_relative: Any = relative is not None and checks.boolean("relative", relative)
    if (fraction := percentage(sigma)) is not None:
        sigma, is_relative = fraction, True
    if sigma is None and (is_relative or min_sigma is not None):
        raise ValueError(f"relative and min_sigma need a sigma, but the column {column!r} has none")
    if isinstance(sigma, str):
        sigmas = with_gaps(table, sigma)
        in_percent = table.are_percentages(sigma) | (table.unit(sigma) == "%")
        sigmas = np.where(in_percent & table.counts_percent(sigma), sigmas / 100, sigmas)
        # Beside values that are percentages themselves, it is a number of percentage points.
        if not (is_relative or log) and (table.unit(column) == "%" or table.are_percentages(column).any()):
            sigmas = np.where(in_percent & table.counts_percent(column), sigmas * 100, sigmas)
        else:
            is_relative = is_relative | in_percent
        refuse(table, column, is_used & ~(sigmas >= 0), "sigma must be positive, and given for each measurement")
    else:
        sigmas = np.full(len(values), checks.positive("sigma", 1 if sigma is None else sigma))
    if not log:
        sigmas = np.where(is_relative, sigmas * np.abs(values), sigmas)
    if min_sigma is not None:
        sigmas = np.maximum(sigmas, checks.positive("min_sigma", min_sigma))
    remedy = ", but a relative sigma is 0 where the measurement is 0: give min_sigma" * bool(np.any(is_relative))
    refuse(table, column, is_used & (sigmas <= 0), f"sigma must be positive{remedy}")
    factors = np.divide(weights, sigmas, np.zeros(len(values)), where=is_used)
    return np.where(is_measured, values, 0.0), factors, (is_censored | is_undetected) & is_used


def likely_axes(table: Table, taken: Collection[str]) -> dict[str, Array]:
    """Return the columns that may say when or where each row was measured, the likeliest first."""
    names = [name for name in table.header if name and name not in taken]
    axes = {}
    for name in [*filter(is_time, names), *filter(is_place, names), *(n for n in names[:1] if n == table.header[0])]:
        with contextlib.suppress(ValueError):
            axes[name] = with_gaps(table, name)
    return {name: axis for name, axis in axes.items() if np.isfinite(axis).any()}


def read_axis(table: Table, name: str, is_used: Mask) -> Column:
    """Return the column that the output is interpolated to: numbers, dates or clock times."""
    column = Column.of_table(table, name)
    if column.kind == TEXT:
        if not any(map(is_date, column.texts)):
            with_gaps(table, name)  # raises, and names the cell
        is_other = np.array([bool(text) and not is_date(text) for text in column.texts])
        refuse(table, name, is_other, "expected a date or a clock time, such as 2024-01-31 14:30")
        raise ValueError(f"{table.source}: the column {name!r} mixes kinds of dates; write all as 2024-01-31 14:30")
    refuse(table, name, np.isinf(column.values), "a number must be finite")
    refuse(table, name, is_used & np.isnan(column.values), "a measurement has no position")
    return column


def possible_keys(table: Table, taken: Collection[str], is_interpolated: bool) -> list[Column]:
    """Return the columns by which rows may be matched with those of an output that has them too."""
    columns = []
    for name in table.header:
        with contextlib.suppress(ValueError):
            if name and name not in taken and not names_remarks(name) and any(table.texts(name)):
                columns.append(Column.of_table(table, name))
    times = (each.values for each in columns if each.kind == NUMBERS and is_time(each.name))
    if not is_interpolated and not any(may_be_label(each, False) for each in columns):
        return [] if any(len(np.unique(each)) == len(each) for each in times) else columns  # one curve, in order
    return columns


def plotted_axis(
    table: Table, axes: Mapping[str, Array], columns: Sequence[Column], is_used: Mask
) -> tuple[str, Array, str]:
    """Return the name, the values and the unit of what the measurements are plotted against."""
    dates = [(each.name, each.values) for each in columns if each.kind != NUMBERS and len(each.readings) == 1]
    for name, values in (*axes.items(), *dates):
        if np.isfinite(values[is_used]).all():
            kind = next((each.kind for each in columns if each.name == name), NUMBERS)
            if kind in (NUMBERS, CLOCK):
                return (name, values, table.unit(name)) if kind == NUMBERS else (name, values / 3600, "h")
            start = values[is_used].min()
            return name, (values - start) / DAY, f"days since {format_date(kind, start)}"
    return "row", np.arange(1.0, len(is_used) + 1), ""


def checked_constants(constants: Any) -> dict[str, Any]:
    if not isinstance(constants, Mapping | None):
        raise TypeError(f"constants must be a table of names and values, got {constants!r}")
    plain = {name: v.item() if isinstance(v, np.generic) else v for name, v in (constants or {}).items()}
    for name, value in plain.items():
        if not isinstance(name, str) or name in ("", "here"):
            raise ValueError(f"a constant cannot be called {name!r}; choose another name")
        if not isinstance(value, str | numbers.Real) or (isinstance(value, float) and not math.isfinite(value)):
            raise ValueError(f"the constant {name} must be a finite number or text, got {value!r}")
    return plain
