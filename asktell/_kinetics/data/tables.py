"""Reads tables of ignition delays, flame speeds and the outlets of stirred reactors. The columns tell which it is."""

import math
import re
import unicodedata
from pathlib import Path

import attrs

from ..._io.column_names import split_unit
from ..._io.numbers import parse_number
from ..._io.table import Table, read_table
from ..._util import checks
from ..experiments import IgnitionColumns, MixtureColumns
from .conditions import Flame, StirredReactor
from .data_set import DataSet, Measurement
from .reading import (
    data_set,
    mole_fractions,
    normal_doi,
    relative_deviation,
    single_value,
    standard_deviation,
    usable_rows,
)

MAX_BYTES = 20 * 2**20
_DELAY = {"delay_us": 1e-6}
_SPEED = {"speed_cm_s": 1e-2, "speed_m_s": 1.0}
_RESIDENCE_TIME = {"residence_time_s": 1.0, "residence_time_ms": 1e-3}
_RELATIVE = "sigma_relative"
_DELAY_SIGMA = {"sigma_us": 1e-6, _RELATIVE: 1.0}
_SPEED_SIGMA = {"sigma_cm_s": 1e-2, "sigma_m_s": 1.0, _RELATIVE: 1.0}
_UNITS = {"t_k": "K|kelvin", "p_pa": "Pa", "residence_time_s": "s|sec", "residence_time_ms": "ms|msec", _RELATIVE: "1"}
_UNITS |= dict.fromkeys(("delay_us", "sigma_us"), "[u\u03bc]s(ec)?|microseconds?")
_UNITS |= dict.fromkeys(("speed_cm_s", "sigma_cm_s"), "cm(/s|s[-\u2212]1)")
_UNITS |= dict.fromkeys(("speed_m_s", "sigma_m_s"), "m(/s|s[-\u2212]1)")
_LIKE_SIGMA = re.compile(r"sigma|uncert|std|deviation|error", re.IGNORECASE)
_APPARATUS = {"shock tube": r"shock[\W_]*tube|\bst\b", "compression machine": r"compression|\brcm\b"}
_SEPARATOR = re.compile("[., '\u00a0\u202f\u2019]")
_ABSENT = re.compile(r"-+|#?n/?a", re.IGNORECASE)


def read_table_sets(path: Path, name: str) -> list[DataSet]:
    """Return a data set for each series, paper and apparatus in a table. Raises ValueError if no row can be used."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is larger than a table's limit of {MAX_BYTES // 2**20} MB")
    table = _without_units(read_table(path, ["T_K", "P_Pa"]))
    notes = [note.removeprefix(table.source).lstrip(",: ") for note in table.notes]
    notes = [note[0].upper() + note[1:] for note in notes]
    table = _numeric_rows(table, notes)
    rows = _Rows(table)
    series, dois, places = (
        table.texts(key) if table.has(key) else [""] * len(table.rows) for key in ("series", "doi", "apparatus")
    )
    series, dois = _labels(series), _labels([normal_doi(doi) or doi for doi in dois])
    groups = dict[tuple[str, str, str], list[Measurement]]()
    for i, measurement in usable_rows(_places(table), lambda i: (i, rows.measurement(i, notes)), notes):
        apparatus = _apparatus(places[i], notes) if rows.kind == "shock tube" else ""
        groups.setdefault((series[i], dois[i], apparatus), []).append(measurement)
    notes += [
        f"The column {column!r} is not used; standard deviations are read from {' or '.join(rows.sigma_columns)}."
        for column in table.header
        if _LIKE_SIGMA.search(column) and column.lower() not in map(str.lower, rows.sigma_columns)
    ]
    labels = [label for label, _, _ in groups]
    is_labelled, is_mixed = len(set(labels) - {""}) == len(labels), len({apparatus for *_, apparatus in groups}) > 1
    data_sets = list[DataSet]()
    for (label, doi, apparatus), measurements in groups.items():
        part = label if is_labelled else " ".join(filter(None, (label, doi, apparatus * is_mixed))) or "other rows"
        whole, own = f"{name} ({part})" if len(groups) > 1 else name, notes if not data_sets else ()
        kind = apparatus or rows.kind
        found = data_set(whole, kind, measurements, doi, doi, own, label=label, states_apparatus=bool(apparatus))
        data_sets.append(found if doi else attrs.evolve(found, paper=name))
    return data_sets


def _apparatus(cell: str, notes: list[str]) -> str:
    """Return the kind of experiment that a cell names, or an empty string."""
    kinds = [kind for kind, pattern in _APPARATUS.items() if re.search(pattern, cell, re.IGNORECASE)]
    if cell and len(kinds) != 1:
        notes.append(f"The apparatus {cell[:40]!r} is not a shock tube or a compression machine, so it is not used.")
    return kinds[0] if len(kinds) == 1 else ""


def _without_units(table: Table) -> Table:
    """Return the table with bare names. These say what the units are, so any other that it states is refused."""
    names = [split_unit(name)[0] if " " in name else name for name in table.header]
    for name, column in zip(names, table.header, strict=True):
        expected = _UNITS.get(name.lower())
        unit = re.sub(r"[\s^·*]", "", unicodedata.normalize("NFKC", table.unit(column))) if expected else ""
        if expected and unit.strip("-") and not re.fullmatch(expected, unit, re.IGNORECASE):
            raise ValueError(
                f"the column {name} has the unit {table.unit(column)!r}; convert it to the unit in its name"
            )
    return attrs.evolve(table, header=names, units=[])


def _labels(cells: list[str]) -> list[str]:
    """Return the cells as printable text on one line. Those that differ only in case get their first spelling."""
    texts = (" ".join("".join(c if c.isprintable() else " " for c in cell).split()) for cell in cells)
    spellings = dict[str, str]()
    return [spellings.setdefault(unicodedata.normalize("NFKC", text).casefold(), text) for text in texts]


def _numeric_rows(table: Table, notes: list[str]) -> Table:
    """Return the table without the rows that lack a number where the conditions or the measured value need one."""
    required = [name.lower() for name in ("T_K", "P_Pa", *_DELAY, *_SPEED)]
    required += [] if any(map(table.has, _DELAY | _SPEED)) else _RESIDENCE_TIME

    def checked(row: int) -> int:
        for name, cell in zip(table.header, table.rows[row], strict=True):
            if name.lower() in required or (cell and name.lower().startswith(("x_", "pressure_rise"))):
                value = parse_number(
                    _SEPARATOR.sub("", cell.rstrip("%"))
                )  # the table as a whole decides what these mean
                if value is None or math.isnan(value) or "inf" in cell.lower():
                    raise ValueError(f"{name} must be a number, got {cell[:40]!r}" if cell else f"{name} is empty")
        return row

    kept = usable_rows(_places(table), checked, notes)
    return attrs.evolve(table, rows=[table.rows[row] for row in kept], lines=[table.lines[row] for row in kept])


def _places(table: Table) -> list[tuple[str, int]]:
    return [(f"line {line}", row) for row, line in enumerate(table.lines)]


def _one_column(table: Table, choices: dict[str, float]) -> str | None:
    found = [name for name in choices if table.has(name)]
    if len(found) > 1:
        raise ValueError(f"it has both the columns {found[0]} and {found[1]}; keep one")
    return found[0] if found else None


class _Rows:
    """Turns the rows of a table into measurements."""

    def __init__(self, table: Table) -> None:
        self._numbers, self._in_percent = dict[str, list[float]](), dict[str, list[bool]]()
        units = _DELAY | _SPEED if any(map(table.has, _DELAY | _SPEED)) else _RESIDENCE_TIME
        if (column := _one_column(table, units)) is None:
            raise ValueError(f"it has none of the columns {', '.join(_DELAY | _SPEED | _RESIDENCE_TIME)}")
        self._column, self._size = column, units[column]
        self._species = [name[4:] for name in table.header if name.lower().startswith("out_")]
        self._ignition = IgnitionColumns(table) if column in _DELAY else None
        self._mixtures = MixtureColumns(table)
        if column in _RESIDENCE_TIME:
            self.kind, self._sigmas = "stirred reactor", {_RELATIVE: 1.0}
            self.sigma_columns = [*(f"sigma_{name}" for name in self._species), _RELATIVE]
        else:
            self.kind, self._sigmas = ("shock tube", _DELAY_SIGMA) if self._ignition else ("flame speed", _SPEED_SIGMA)
            self.sigma_columns = list(self._sigmas)
        outlets = (f"out_{name}" for name in self._species)
        for name in filter(table.has, ("T_K", "P_Pa", column, *outlets, *self.sigma_columns)):
            self._numbers[name] = table.numbers(name, blank=math.nan, absent=_ABSENT).tolist()
            self._in_percent[name] = table.are_percentages(name).tolist()

    def measurement(self, row: int, notes: list[str]) -> Measurement:
        temperature, pressure, value = (
            checks.positive(name, self._numbers[name][row]) for name in ("T_K", "P_Pa", self._column)
        )
        if self._ignition:
            experiment = self._ignition.experiment(row)
            experiment = attrs.evolve(experiment, mixture=mole_fractions(experiment.mixture))
            return single_value(experiment, experiment.delay, *self._sigma(row, self._sigmas), notes)
        state = temperature, pressure, mole_fractions(self._mixtures.mixture(row))
        if self.kind == "flame speed":
            return single_value(Flame(*state), value * self._size, *self._sigma(row, self._sigmas), notes)
        outlet = {name: x for name in self._species if not math.isnan(x := self._numbers[f"out_{name}"][row])}
        if not outlet or not all(0 <= x <= 1 for x in outlet.values()):
            raise ValueError("the outlet needs mole fractions between 0 and 1, in columns such as out_H2O")
        sigmas = {name: self._sigma(row, {f"sigma_{name}": 1.0} | self._sigmas) for name in outlet}
        return Measurement(
            StirredReactor(*state, value * self._size, tuple(outlet)),
            tuple(outlet.values()),
            tuple(standard_deviation(*sigmas[name], x, False, notes) for name, x in outlet.items()),
            tuple(relative_deviation(*sigma) for sigma in sigmas.values()),
        )

    def _sigma(self, row: int, columns: dict[str, float]) -> tuple[float, bool]:
        """Return the first deviation that the row states in one of the columns, and whether it is relative."""
        for name, size in columns.items():
            if name in self._numbers and self._numbers[name][row] > 0:
                if self._in_percent[name][row] and not any(self._in_percent.get(f"out_{name[6:]}", ())):
                    return self._numbers[name][row], True
                return self._numbers[name][row] * size, name == _RELATIVE
        return math.nan, False
