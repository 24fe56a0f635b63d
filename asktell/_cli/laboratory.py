"""The subcommands `ask`, `tell`, `recommend` and `changed`, for a study whose evaluations are made elsewhere."""

import argparse
import contextlib
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._io.csv_writer import to_csv
from .._io.table import Table, parse_table, read_table
from .._io.text import MAX_BYTES, decode, read_bytes, read_text
from .._io.workbook import is_workbook, split_sheet
from .._minimizing.convergence import judge, record_interim_verdict
from .._results.columns import free_name
from .._running.manual import ManualLoop
from .._running.progress import say
from .._util import checks
from .._util.display import counted, printable
from .._util.types import Array
from . import exchange, outputs, sheet
from .matching import match
from .study import Study

STANDARD_STREAM = Path("-")
_DEFAULT_STUDY = Path("study.toml")
_MAX_NOTES = 50


def sort_out_paths(args: argparse.Namespace) -> None:
    """Tell the study from the other file in `tell FILE` and in `ask --sheet FILE`, where either may be meant."""
    if args.command is tell and args.results is None:
        args.results = STANDARD_STREAM
        if not _is_study(args.study):
            args.study, args.results = _DEFAULT_STUDY, args.study
    if args.command is ask and args.sheet is not None and args.study == _DEFAULT_STUDY and _is_study(args.sheet):
        args.study, args.sheet = args.sheet, STANDARD_STREAM


def _is_study(path: Path) -> bool:
    with contextlib.suppress(OSError, ValueError, RecursionError):
        is_named_so = path.suffix.lower() == ".toml"
        return is_named_so or (path.is_file() and "parameters" in map(str.lower, tomllib.loads(read_text(path))))
    return False


def ask(args: argparse.Namespace) -> int:
    study = Study.read(args.study)
    n = None if args.n is None else checks.integer("-n", args.n, 1)
    fixed = exchange.fixed_values(args.fixed, study.space)
    if args.sheet is not None:
        _ask_sheet(study, n, fixed, args.sheet, args.column, args.constraint)
        return 0
    if args.column or args.constraint:
        raise ValueError("--column and --constraint name the columns of a sheet, so they need --sheet")
    with study.opened() as loop:
        rows = [study.space.named(point) for point in _draw(loop, n, fixed)]
    if args.csv:
        sys.stdout.write(to_csv(study.space.names, [list(row.values()) for row in rows]))
    else:
        print(exchange.to_json(rows))
    return 0


def _ask_sheet(
    study: Study, n: int | None, fixed: dict[str, Any], path: Path, results: Sequence[str], constraints: Sequence[str]
) -> None:
    if path != STANDARD_STREAM:
        _check_sheet_path(study, path)
    with study.opened() as loop:
        columns, pending = sheet.ResultColumns.of(study, loop, results, constraints), loop.pending
        has_notes = path != STANDARD_STREAM and _check_is_told(path, study, loop)
        points = _draw(loop, n, fixed) if n or fixed or not pending else []
        loop.name_columns(columns.record)
        header, rows = sheet.as_table(study.space, columns, pending | loop.number(points))
        if path == STANDARD_STREAM:
            sys.stdout.write(to_csv(header, rows))
        else:
            if has_notes:
                outputs.keep_copy(path)
            sheet.write(path, header, rows)
            say(f"wrote {counted(len(rows), 'point')} to {path}")
    if pending:
        say(
            f"the sheet includes {counted(len(pending), 'point')} still pending"
            + ("; use -n to add new ones" if n is None and not fixed else "")
        )


def _check_sheet_path(study: Study, path: Path) -> None:
    if path.suffix.lower() not in sheet.SUFFIXES:
        raise ValueError(
            f"a sheet's name must end in .csv or .xlsx, got {path}; to name the result column, use --column"
        )
    study.check_output(path)
    if not path.resolve().parent.is_dir():
        raise ValueError(f"cannot write {path}: its folder does not exist")
    if path.suffix.lower() == ".xlsx":
        checks.optional_module("openpyxl", "xlsx")


def _check_is_told(path: Path, study: Study, loop: ManualLoop) -> bool:
    """Refuse to overwrite anything but a sheet whose results are all told. Return whether it may hold notes too."""
    if not path.exists() or not (data := read_bytes(path)).strip():
        return False
    try:
        table = read_table(path, [sheet.run_column(study.space)], keys=study.space.names)
        columns = sheet.find_columns(table, sheet.ResultColumns.of(study, loop), loop)
        rows = sheet.read(table, columns, study.space)
        untold = match(rows, loop, is_sheet=True).untold
    except ValueError as error:
        if str(error).endswith("has no rows under its header"):  # as when the study had no more points to give
            return False
        raise ValueError(
            f"{path} is not overwritten, because it cannot be read as this study's sheet: {error}"
        ) from None
    _refuse_untold(untold, path, study)
    # A workbook may also hold formulas, comments and other worksheets.
    is_filled_workbook = is_workbook(data) and any(row.output is not None for row in rows)
    is_changed = any(row.run is None for row in rows) or "" in table.header or bool(table.notes)
    return is_filled_workbook or is_changed or bool(sheet.other_columns(table, columns, study.space))


def check_holds_no_results(study: Study, path: Path) -> None:
    """Refuse to overwrite a sheet, or another file for `tell`, that holds results which the journal lacks."""
    try:
        content = _read_told(path, study)
        is_sheet = isinstance(content, Table) and content.has(sheet.run_column(study.space))
        if isinstance(content, Table) and not is_sheet and content.header[-1] == free_name("error", study.space):
            return  # an export, which may be of an earlier form of the study
        rows = exchange.table_rows(content, study.space) if isinstance(content, Table) and not is_sheet else content
    except ValueError:
        return
    if rows:
        with study.opened() as loop:
            if isinstance(rows, Table):
                _check_is_told(path, study, loop)
            else:
                _refuse_untold(match(rows, loop, is_sheet=True).untold, path, study)


def _refuse_untold(count: int, path: Path, study: Study) -> None:
    if count:
        raise ValueError(
            f"{path} holds {count} results that have not been told, and is not overwritten; "
            f"run `asktell tell {study.path} {path}` first, or name another file"
        )


def _draw(loop: ManualLoop, n: int | None, fixed: dict[str, Any]) -> list[Array]:
    """Return new points, or say why there are none. Points that are pending on sheets count against the budget."""
    converged, verdict = judge(loop) if loop.stops_when_converged and not fixed else (False, "")
    left = loop.budget - len(loop.history)
    remaining = 0 if converged else left - len(loop.pending)
    points = loop.ask(n, remaining, loop.read_fixed(fixed))
    if remaining > 0 and not points:
        say("there is no new point to try")
    elif remaining <= 0:
        is_held = left > 0 and not converged
        say("the pending points use up the rest of the budget" if is_held else verdict or "the budget is spent")
    return points


def tell(args: argparse.Namespace) -> int:
    study = Study.read(args.study)
    content = _read_told(args.results, study)
    for note in content.notes if isinstance(content, Table) else ():
        say(f"warning: {printable(note)}")
    with study.opened() as loop:
        is_named = bool(args.column or args.constraint)
        is_sheet = isinstance(content, Table) and content.has(sheet.run_column(study.space))
        is_sheet = is_sheet and (bool(loop.sheets) or is_named)
        if isinstance(content, Table) and is_sheet:
            named = sheet.ResultColumns.of(study, loop, args.column, args.constraint)
            columns = named if is_named else sheet.find_columns(content, named, loop)
            if columns.record not in (named.record, *loop.sheets):
                say(printable(f"the results are taken from the column {columns.results[0]!r}"))
            rows = sheet.read(content, columns, study.space)
        elif is_named:
            raise ValueError(
                "--column and --constraint apply only to a sheet, and this input has no column of run numbers"
            )
        else:
            rows = exchange.table_rows(content, study.space) if isinstance(content, Table) else content
        try:
            changes = match(rows, loop, is_sheet, args.replace)
        except ValueError as error:
            raise ValueError(f"{error}; nothing was recorded") from None
        if is_sheet and (is_named or columns.record not in loop.sheets):
            loop.name_columns(columns.record)
        loop.tell(changes.results, changes.labels, changes.corrections, changes.superseded)
        if changes.results and not changes.corrections:
            record_interim_verdict(loop)
        pending = loop.pending.keys() - {label.get("run") for label in changes.labels}
    if changes.corrections:
        with study.opened() as loop:  # a new search starts from the corrected results
            record_interim_verdict(loop)
    for note in changes.notes[:_MAX_NOTES]:
        say(printable(note))
    if len(changes.notes) > _MAX_NOTES:
        say(f"and {len(changes.notes) - _MAX_NOTES} more such rows")
    say(
        f"recorded {counted(len(changes.results), 'result')}"
        + (f", corrected {len(changes.corrections)}" if changes.corrections else "")
        + (f", and skipped {changes.known} already known" if changes.known else "")
        + (f"; {counted(len(pending), 'point')} still pending" if pending else "")
    )
    return 0


def recommend(args: argparse.Namespace) -> int:
    study = Study.read(args.study)
    fixed = exchange.fixed_values(args.fixed, study.space)
    with study.opened() as loop:
        if loop.history.best is None:
            say("no evaluation has succeeded under the present objective, so this is only where the search starts")
        print(exchange.to_json(loop.recommend(fixed)))
    return 0


def changed(args: argparse.Namespace) -> int:
    with Study.read(args.study).opened() as loop:
        pending = len(loop.pending)
        loop.announce_change()
    say(
        f"recorded a change of the objective after {counted(len(loop.history), 'evaluation')}"
        + (f"; withdrew {counted(pending, 'pending point')}" if pending else "")
    )
    return 0


def _read_told(path: Path, study: Study) -> Table | list[exchange.Told]:
    """Return the rows of JSON, or a table that has the parameters or at least a column of run numbers."""
    source = "the standard input" if path == STANDARD_STREAM else str(path)
    data = sys.stdin.buffer.read(MAX_BYTES) if path == STANDARD_STREAM else read_bytes(split_sheet(path)[0])
    text = None if is_workbook(data) and path != STANDARD_STREAM else decode(data, source)
    if text is not None and text.lstrip()[:1] in ("[", "{"):
        return exchange.json_rows(text, source, study.space)

    def table(required: list[str]) -> Table:
        keys = study.space.names
        return read_table(path, required, keys=keys) if text is None else parse_table(text, source, required, keys=keys)

    try:
        return table(list(study.space.names))
    except ValueError:
        with contextlib.suppress(ValueError):
            return table([sheet.run_column(study.space)])
        raise
