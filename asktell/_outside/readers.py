"""Extracts numbers from an output file by a regular expression, by JSON keys or by a table column."""

import itertools
import json
import re
from collections.abc import Sequence
from typing import Any

from .._io.numbers import adjacent_fields, is_missing, is_number, plain_numbers
from .._io.output_lines import ends_within_number, is_overflow, is_word, reports_failure
from .._io.summary_rows import is_summary_label
from .._io.table import parse_table
from .._util import checks
from .numbers import OutputError, number

_NUMBER_FIELD = re.compile(r"\s*[+-]?(?:\*|nan|inf|\.?[0-9])", re.IGNORECASE)  # a number, or a failed one
_EXPONENT = re.compile(r"(?<=[0-9.])(?:[eEdD][+-]?[0-9]+|[+-][0-9]{3}(?![0-9.]))")
_ROW = re.compile(
    r'[\s|"]*[+\-\u2212]?(?:[.,]?[0-9]|nan\b|inf(?:inity)?\b)|\s*\*+[\s,;]*[-+.0-9]|\s*\*+[\s,;]+\*[\s,;*]*$',
    re.IGNORECASE,
)
_PUNCTUATION = re.compile(r'[;|#"\[\]()]|[0-9][+-]')


def by_pattern(text: str, pattern: re.Pattern[str], every: bool) -> list[float]:
    """Return the groups of the last match as numbers, or those of all matches if `every` is true."""
    matches = list(pattern.finditer(text))
    if not matches:
        raise OutputError(f"nothing matches the pattern {pattern.pattern!r}")
    # A pattern for digits does not match NaN or *****, so a failure would go unnoticed and another match be used. To
    # detect this, look for the pattern's label in positions where the whole pattern did not match.
    label = _label(pattern)
    starts = {found.start() for found in matches}
    for hit in label.finditer(text, 0 if every else matches[-1].end()) if label else ():
        if hit.start() not in starts and _NUMBER_FIELD.match(text, hit.end()):
            raise OutputError(f"found {text[hit.start() : hit.end() + 12].splitlines()[0]!r}, which has no number")
    values = []
    for found in matches if every else matches[-1:]:
        for group in range(1, pattern.groups + 1) if pattern.groups else [0]:
            if found[group] is not None:
                exponent = _EXPONENT.match(text, found.end(group))  # so that [\d.]+ does not read 1.5D+03 as 1.5
                values.append(number(found[group] + (exponent[0] if exponent else "")))
    return values


def _label(pattern: re.Pattern[str]) -> re.Pattern[str] | None:
    """Return the part of the pattern before its first group, if that part contains a letter."""
    found = re.match(r"(?:\(\?[a-z]+\))?(?:\\.|[^\\(])*", pattern.pattern)
    try:
        if found and pattern.groups and re.search(r"(?<!\\)[A-Za-z]", found[0]):
            return re.compile(found[0], pattern.flags)
    except re.error:
        pass
    return None


def by_keys(text: str, keys: Sequence[str]) -> list[float]:
    """Return the numbers under each key of a JSON document. A dotted key, such as "fit.errors.0", is a path."""
    return [value for entry in json_entries(text, keys) for value in _flatten(entry)]


def json_entries(text: str, keys: Sequence[str]) -> list[Any]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        try:
            document = json.loads(text.strip().rpartition("\n")[2])  # the last line may follow log messages
        except (ValueError, RecursionError):
            raise OutputError(f"it is not JSON: {error}") from None
    return [_look_up(document, key) for key in keys]


def _look_up(node: Any, key: str) -> Any:
    if isinstance(node, dict) and key in node:
        return node[key]
    first, dot, rest = key.partition(".")
    if isinstance(node, list) and re.fullmatch(r"-?[0-9]{1,9}", first) and -len(node) <= int(first) < len(node):
        node = node[int(first)]
    elif isinstance(node, dict) and first in node:
        node = node[first]
    else:
        raise OutputError(checks.unknown("key", first, node if isinstance(node, dict) else []))
    return _look_up(node, rest) if dot else node


def _flatten(node: Any) -> list[float]:
    """Return the numbers in nested lists. A number may be written as text."""
    values, waiting = [], [node]
    while waiting:
        item = waiting.pop()
        if isinstance(item, list):
            waiting += reversed(item)
        elif isinstance(item, dict):
            raise OutputError(f"found an object where a number should be; its keys are {', '.join(item)[:200]}")
        else:
            values.append(number(item if isinstance(item, str) else json.dumps(item)))
    return values


def by_column(text: str, column: str | int) -> list[float]:
    """Return a column, given its header, or its position (from 1) in the rows that begin with a number."""
    if isinstance(column, str):
        try:
            values: list[float] = parse_table(text, "the table", [column], is_output=True).numbers(column).tolist()
        except ValueError as error:
            raise OutputError(str(error)) from None
        return values
    lines = text.split("\n")
    rows = _numeric_rows(lines)
    for index, cells in rows.items():
        if len(cells) < column:
            raise OutputError(f"line {index + 1} has fewer than {column} columns")
    if rows:
        _check_complete(lines, rows)
    every = [cell for cells in rows.values() for cell in cells]
    found = [number(cell) for cell in every] if (plain := plain_numbers(every)) is None else plain.tolist()
    starts = itertools.accumulate(map(len, rows.values()), initial=0)
    return [found[start + column - 1] for start in itertools.islice(starts, len(rows))]


def _numeric_rows(lines: list[str]) -> dict[int, list[str]]:
    """Return the cells of the lines that begin with a number, by index, except sentences outside the table."""
    rows = {index: _cells(line, index) for index, line in enumerate(lines) if _ROW.match(line)}
    for order, inward in ((list(rows), 1), (list(reversed(rows)), -1)):
        for index in order:
            if index not in rows:
                continue
            words, neighbour = sum(map(is_word, rows[index])), rows.get(index + inward)
            # A damaged row touches the table, and has few words.
            is_apart = neighbour is None or any(map(is_word, neighbour))
            if not words or len(rows) == 1 or not (is_apart or words > max(1, sum(map(is_number, rows[index])))):
                break
            del rows[index]
    return rows


def _cells(line: str, index: int) -> list[str]:
    if not _PUNCTUATION.search(line) and ",," not in line and ("," not in line or len(line.split()) == 1):
        return line.replace(",", " ").split()
    line = re.sub(r"(?<!\S)#.*", "", line).strip()
    line = re.sub(r'"([^",;\s]*)"', r"\1", line)  # A quoted "1,200" stays in quotes, and is refused.
    if re.search(r"[,;|]\s*[,;|]\s*[^,;|\s]", line):
        raise OutputError(f"line {index + 1} has an empty cell")
    words = line.split()
    has_decimal_commas = len(words) > 1 and all(re.fullmatch(r"[^,.]+(?:,[0-9][^,.]*)?", word) for word in words)
    tokens = re.findall(r"[^\s,;|\[\]()]+", line.replace(",", ".") if ";" in line or has_decimal_commas else line)
    return [field for token in tokens for field in adjacent_fields(token)]


def _is_damaged_row(line: str, row: str, width: int) -> bool:
    """Whether a line that does not begin with a number belongs to the table, given a `row` next to it."""
    if "*" in line and not line.strip("* "):
        return is_overflow(line, row, width)
    first, *rest = [cell.strip() for cell in re.split("[,;]", line)] if re.search("[,;]", row) else line.split() or [""]
    if not rest or len(rest) != width - 1 or not all(map(is_number, rest)):
        return False
    is_comment = first.startswith("#") and not (first.strip("#") and is_missing(first))
    return not is_comment and not is_summary_label(first) and (is_missing(first) or bool(re.search("[,;]", row)))


def _check_complete(lines: list[str], rows: dict[int, list[str]]) -> None:
    *above, last = rows
    for index, line in enumerate(lines):
        if index in rows:
            continue
        for other in filter(rows.__contains__, (index - 1, index + 1)):
            if _is_damaged_row(line, lines[other], len(rows[other])):
                raise OutputError(f"line {index + 1} has {line.strip()[:40]!r} where a row of numbers should be")
        if index > last and reports_failure(line):
            raise OutputError(f"the table breaks off at line {index + 1}: {line.strip()[:60]!r}")
    if above and len(rows[last]) < min(len(rows[index]) for index in above):
        raise OutputError(f"the table breaks off within line {last + 1}")
    if last == len(lines) - 1 and ends_within_number([cells[-1] for cells in rows.values()]):
        raise OutputError(f"the table breaks off within a number, at line {last + 1}")
