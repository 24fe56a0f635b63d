"""The sheet of the laboratory loop: a table with a run number, the parameters, and result columns to be filled in."""

import codecs
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import attrs
import numpy as np

from .._io.files import write_file
from .._io.table import Table
from .._io.table_writer import Rows, names_spreadsheet, table_bytes
from .._journal.journal import Record
from .._results.columns import free_name
from .._running.manual import ManualLoop
from .._space.space import Space
from .._util import checks
from .._util.types import Array
from . import exchange
from .exchange import Told
from .study import Study

SUFFIXES = (".csv", ".txt", ".xlsx")
_MAX_COLUMNS = 16_000  # a spreadsheet has few more
_MAX_RUN = 10**9
_FAILED = re.compile(r"n/?a|nan|[+-]?inf(inity)?|none|null|fail\w*|skip\w*", re.IGNORECASE)
_NO_RESULT = re.compile(r"#[A-Z/0]+[!?]?")  # what a formula shows while the cells that it needs are empty
_ABSENT = re.compile(f"{_FAILED.pattern}|{_NO_RESULT.pattern}", re.IGNORECASE)


@attrs.frozen
class ResultColumns:
    """The names of a sheet's result columns.

    Attributes:
        kind: What the `results` are: "values", "residuals" or "predictions".
    """

    kind: str
    results: list[str]
    constraints: list[str]

    @classmethod
    def of(cls, study: Study, loop: ManualLoop, results: Sequence[str] = (), constraints: Sequence[str] = ()) -> Self:
        """Return the columns with the given names, or else with those of the last sheet, or else with the usual ones.

        Raises:
            ValueError: The names are too few or too many for the study, or are not distinct.
        """
        kind, width, count = _shape(study, loop)
        last = loop.sheets[-1] if loop.sheets else {}
        if not results and last.get("kind") == kind and width in (None, len(last["results"])):
            results = last["results"]
        if not constraints and last and count in (None, len(last["constraints"])):
            constraints = last["constraints"]
        if not results and width is None:
            raise ValueError("this study needs residuals: name a column for each, as in --column r1 --column r2")
        least = len(loop.history.objectives.tolerances)
        results = results or _numbered(kind[:-1], width or 1, study.space)
        constraints = constraints or _numbered("constraint", count or least, study.space)
        for flag, names, needed in (("--column", results, width), ("--constraint", constraints, count)):
            if needed not in (None, len(names)):
                raise ValueError(f"the results of this study need {flag} {needed} times, got it {len(names)} times")
        if len(constraints) < least:
            raise ValueError(f"equalities has {least} tolerances, so --constraint is needed at least {least} times")
        self = cls(kind, [name.strip() for name in results], [name.strip() for name in constraints])
        header = [name.casefold() for name in (run_column(study.space), *study.space.names, *self.names)]
        checks.integer("the number of a sheet's columns", len(header), 1, _MAX_COLUMNS)
        if not all(self.names) or len(set(header)) < len({name.casefold() for name in study.space.names}) + 1 + len(
            self.names
        ):
            raise ValueError(f"each result column needs a name that no other column has, got {', '.join(self.names)}")
        return self

    @property
    def names(self) -> list[str]:
        return self.results + self.constraints

    @property
    def record(self) -> Record:
        return {"type": "sheet", **attrs.asdict(self)}


def _shape(study: Study, loop: ManualLoop) -> tuple[str, int | None, int | None]:
    """Return the kind of the study's results, their number, and that of its constraints. None is still open."""
    history, best = loop.history, loop.history.best
    count = (study.simulator or {}).get("constraints")
    if best is not None:
        count = 0 if best.constraints is None else len(best.constraints)
    if study.scoring.observations is not None:
        return "predictions", len(study.scoring.observations), count
    weighting = study.scoring.weighting
    if best is not None and best.residuals is not None:
        return "residuals", len(best.residuals) - (len(weighting.priors) if weighting else 0), count
    if weighting or loop.needs_residuals:
        return "residuals", None, count
    return "values", history.objectives.count, count


def _numbered(stem: str, count: int, space: Space) -> list[str]:
    names = [stem] if (stem, count) == ("value", 1) else [f"{stem}_{i + 1}" for i in range(count)]
    return [free_name(name, space) for name in names]


def run_column(space: Space) -> str:
    return free_name("run", space)


def as_table(space: Space, columns: ResultColumns, points: dict[int, Array]) -> Rows:
    """Return the header and the rows of a sheet with these points, by run number."""
    blanks = [None] * len(columns.names)
    rows = [[run, *space.named(point).values(), *blanks] for run, point in points.items()]
    return [run_column(space), *space.names, *columns.names], rows


def write(path: Path, header: list[str], rows: list[list[Any]]) -> None:
    data = table_bytes(path, header, rows)
    mark = codecs.BOM_UTF8 * (not data.isascii() and not names_spreadsheet(path))  # Excel needs it to recognise UTF-8
    write_file(path, lambda file: file.write(mark + data))


def find_columns(table: Table, columns: ResultColumns, loop: ManualLoop) -> ResultColumns:
    """Return the result columns of a filled sheet: `columns`, or those of an earlier sheet, or one that was renamed."""
    earlier = [ResultColumns(each["kind"], each["results"], each["constraints"]) for each in reversed(loop.sheets)]
    for candidate in (columns, *earlier):
        is_alike = candidate.kind == columns.kind and len(candidate.constraints) == len(columns.constraints)
        if is_alike and all(table.has(name) for name in candidate.names):
            return candidate
    others = other_columns(table, columns, loop.history.space)
    if len(columns.names) == 1 and len(others) == 1:
        return attrs.evolve(columns, results=others)
    missing = next(name for name in columns.names if not table.has(name))
    raise ValueError(f"{table.source} has no column {missing!r}; if you have renamed it, give its name with --column")


def other_columns(table: Table, columns: ResultColumns, space: Space) -> list[str]:
    """Return the names of the columns that the user has added."""
    known = {name.casefold() for name in (run_column(space), *space.names, *columns.names)}
    return [name for name in table.header if name and name.casefold() not in known]


def read(table: Table, columns: ResultColumns, space: Space) -> list[Told]:
    """Return the rows of a filled sheet. Columns of parameters may be missing, since a run number tells the point."""
    runs = table.numbers(run_column(space), blank=math.nan)
    texts = zip(*(table.texts(name) for name in columns.names), strict=True)
    numbers = np.column_stack([table.numbers(name, blank=math.nan, absent=_ABSENT) for name in columns.names])
    error = free_name("error", space)
    has_reasons = error in map(str.casefold, other_columns(table, columns, space))
    reasons = table.texts(error) if has_reasons else [""] * len(runs)
    params = exchange.parameter_columns(table, space, allows_gaps=True)
    rows, width = [], len(columns.results)
    for i, cells in enumerate(texts):
        location, run = f"{table.source}, line {table.lines[i]}", float(runs[i])
        if not math.isnan(run) and not (run.is_integer() and 1 <= run <= _MAX_RUN):
            raise ValueError(f"{location}: a run number must be a whole number from 1, got {run:g}")
        is_filled = np.isfinite(numbers[i])
        has_failed = any(map(_FAILED.fullmatch, cells)) or (bool(reasons[i]) and not is_filled[:width].any())
        given = {columns.kind: numbers[i, :width], "error": reasons[i] or "marked as failed on the sheet"}
        given |= {"constraints": numbers[i, width:]} if columns.constraints else {}
        rows.append(
            Told(
                location,
                {name: column[i] for name, column in params.items() if column[i] is not exchange.GAP},
                exchange.output_of(given) if has_failed or is_filled.all() else None,
                run=None if math.isnan(run) else int(run),
                is_partial=not has_failed and bool(is_filled.any()) and not is_filled.all(),
            )
        )
    return rows
