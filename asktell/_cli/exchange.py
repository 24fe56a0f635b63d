"""Reads and writes points and results as JSON or CSV, for optimization loops outside Python."""

import json
import math
import re
from typing import Any

import attrs
import numpy as np

from .._io.csv_writer import cell
from .._io.numbers import parse_number
from .._io.table import Table
from .._io.table_writer import Rows
from .._journal.records import plain
from .._results.columns import columns_of, free_name
from .._results.result import Result
from .._scoring.output import MISSING, Output
from .._space.parameters import Choice
from .._space.space import Space
from .._util import checks

# The JSON key of each vector, and the stem of its numbered CSV columns, such as residual_1.
_VECTORS = {"values": "value", "residuals": "residual", "predictions": "prediction", "constraints": "constraint"}
_FAILURE_CELL = re.compile(r"n/?a|none|null|fail\w*|skip\w*|\*+|#[A-Z/0]+[!?]?", re.IGNORECASE)
GAP = object()  # stands for an empty cell of a parameter


@attrs.frozen(eq=False)
class Told:
    """One row of a file of results.

    Attributes:
        location: The file and the row, for messages.
        output: None for a row of a sheet that has not been filled in.
        run: The run number, on a sheet.
        is_partial: Whether a row without an output has some of its results.
    """

    location: str
    params: dict[str, Any]
    output: Output | None
    run: int | None = None
    is_partial: bool = False


def history_table(result: Result) -> Rows:
    columns = columns_of(result._space, result._objectives.count, result.history)
    if any(result._seconds):
        columns[free_name("seconds", result._space)] = [seconds or None for seconds in result._seconds]
    return list(columns), list(map(list, zip(*columns.values(), strict=True)))


def _told(location: str, params: dict[str, Any], given: dict[str, Any]) -> Told:
    try:
        return Told(location, params, output_of(given))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{location}: {error}") from None


def json_rows(text: str, source: str, space: Space) -> list[Told]:
    decoder, items, position = json.JSONDecoder(), [], 0
    try:
        while found := re.compile(r"\S").search(text, position):  # one document, or one on each line
            document, position = decoder.raw_decode(text, found.start())
            items += document if isinstance(document, list) else [document]
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{source} is not valid JSON: {error}") from None
    rows = []
    for number, item in enumerate(items, 1):
        location = f"{source}, result {number}"
        if not isinstance(item, dict):
            raise ValueError(f"{location}: expected an object with the parameters and a value, got {item!r}")
        is_nested = isinstance(item.get("params"), dict)
        params = item["params"] if is_nested else {name: item[name] for name in space.names if name in item}
        rows.append(
            _told(location, params, {key.lower(): v for key, v in item.items() if is_nested or key not in params})
        )
    return rows


def parameter_columns(table: Table, space: Space, allows_gaps: bool = False) -> dict[str, list[Any]]:
    """Return the values of each parameter. If it `allows_gaps`, a column may be missing and an empty cell is `GAP`."""
    params = {}
    for name, parameter in space._parameters.items():
        if allows_gaps and not table.has(name):
            continue
        texts = table.texts(name)
        if isinstance(parameter, Choice):
            values = [_choice(text, parameter, table.counts_percent(name)) for text in texts]
        else:
            values = table.numbers(name, blank=math.nan if allows_gaps else None).tolist()
        params[name] = [GAP if allows_gaps and not text else value for text, value in zip(texts, values, strict=True)]
    return params


def table_rows(table: Table, space: Space) -> list[Told]:
    """Return the rows of a table that is not a sheet, so that an empty result is a failure."""
    params = parameter_columns(table, space)
    given: dict[str, Any] = {}
    for key, stem in _VECTORS.items():
        numbered = re.compile(rf"(?:result_)?{stem}[_ ]?([0-9]{{1,9}})", re.IGNORECASE)
        candidates = (numbered.fullmatch(name) for name in table.header if name not in params)
        columns = {int(found[1]): found[0] for found in candidates if found}
        if columns:
            given[key] = np.column_stack(
                [table.numbers(columns[i], blank=math.nan, absent=_FAILURE_CELL) for i in sorted(columns)]
            )
    if not given.keys() & {"values", "residuals", "predictions"}:
        given["value"] = table.numbers(free_name("value", space), blank=math.nan, absent=_FAILURE_CELL)
    if table.has(free_name("error", space)):
        given["error"] = table.texts(free_name("error", space))
    rows = [
        _told(f"{table.source}, line {line}", {n: c[i] for n, c in params.items()}, {k: c[i] for k, c in given.items()})
        for i, line in enumerate(table.lines)
    ]
    if table.has(durations := free_name("seconds", space)):  # as in an export
        for row, seconds in zip(rows, map(parse_number, table.texts(durations)), strict=True):
            if row.output is not None and seconds is not None and 0 < seconds < math.inf:
                row.output.seconds = seconds
    return rows


def _choice(text: str, choice: Choice, counts_percent: bool) -> Any:
    """Return the choice that a cell shows, as asktell wrote it or as a spreadsheet saved it again."""
    number = parse_number(text.replace(",", ".").rstrip("% "))
    scale = 100 if text.endswith("%") and not counts_percent else 1
    for matches in (
        lambda value: text in (cell(value), str(value)),
        lambda value: text.casefold() == str(value).casefold(),
        lambda value: (
            isinstance(value, int | float) and number is not None and math.isclose(number, scale * value, rel_tol=1e-14)
        ),
    ):
        found = list(filter(matches, choice.values))
        if len(found) == 1:
            return found[0]
    return text


def fixed_values(assignments: list[str], space: Space) -> dict[str, Any]:
    """Return the values that the flags `--fixed NAME=VALUE` give, by name."""
    values: dict[str, Any] = {}
    for assignment in assignments:
        name, sign, text = map(str.strip, assignment.partition("="))
        if not sign:
            raise ValueError(f"--fixed takes NAME=VALUE, got {assignment!r}")
        space._check_names({name: text})
        if name in values:
            raise ValueError(f"--fixed gives {name!r} twice")
        parameter = space._parameters[name]
        values[name] = _choice(text, parameter, False) if isinstance(parameter, Choice) else parse_number(text)
        if values[name] is None and not isinstance(parameter, Choice):
            raise ValueError(f"--fixed {name} must be a number such as 1.5, without a unit, got {text!r}")
    return values


def output_of(given: dict[str, Any]) -> Output:
    """Convert the result fields of one row. A missing or non-finite number makes it a failed evaluation."""
    kind = next((key for key in ("predictions", "residuals", "values", "value") if key in given), None)
    reason = str(given.get("error") or "")
    if kind is None and not reason:
        raise ValueError(f"expected value, residuals or predictions, got {', '.join(given) or 'only parameters'}")
    arrays = {key: checks.floats(key, given[key]) for key in (kind, "constraints") if key in given and key}
    if kind is None or not all(np.isfinite(array).all() for array in arrays.values()):
        constraints = arrays["constraints"].ravel() if "constraints" in arrays else None
        return Output(constraints=constraints).as_failure(reason or MISSING)
    if arrays[kind].ndim > 1 or not arrays[kind].size:
        raise ValueError(f"{kind} must be {'a number or ' * (kind == 'value')}a list of numbers")
    vectors: dict[str, Any] = {key: array.ravel() for key, array in arrays.items()}
    value = vectors.pop(kind) if kind.startswith("value") else None
    return Output(value=value.item() if value is not None and value.size == 1 else value, **vectors)


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=1)
