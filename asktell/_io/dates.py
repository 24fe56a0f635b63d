"""Parses dates and clock times in their usual spellings."""

import contextlib
import datetime
import math
import re
from collections.abc import Sequence

import numpy as np

from .._util.types import Array

DATE, ZONED_DATE, CLOCK = "dates", "dates with a time zone", "clock times"
DAY = 86_400
_EPOCH = datetime.datetime(1970, 1, 1)
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:end]: i for i, name in enumerate(_MONTHS.split(), 1) for end in (3, 4, None)}
_YEAR, _DAY = r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_DATES = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]{3})[-/.](?P<day>\d\d?)",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",
        rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_YEAR}",
        rf"{_DAY}[-/ ]?(?P<month>[a-z]{{3,9}})\.?,?[-/ ]?{_YEAR}",
        rf"(?P<month>[a-z]{{3,9}})\.?[- ]{_DAY},?[- ]{_YEAR}",
        r"(?P<year>\d{4})-(?P<month>\d\d)",
        r"(?P<month>[a-z]{3,9})\.?[- ](?P<year>\d{4})",
    )
]
_WITH_CLOCK = re.compile(
    r"(?:(?P<days>\d+) days?,? |(?P<date>.*?\d)(?:t|_|,? ))??"
    r"(?P<hour>\d{1,5}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|gmt|(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
)


def parse_date(text: str, is_day_first: bool = True) -> tuple[str, float] | None:
    """Return the kind of a date or a clock time, and its seconds since 1970 or since midnight. Otherwise None."""
    if len(text) > 50:
        return None
    text = " ".join(text.lower().split())
    if not (found := _WITH_CLOCK.fullmatch(text)):
        midnight = _midnight(text, is_day_first)
        return None if midnight is None else (DATE, midnight)
    hour = int(found["hour"]) % 12 + 12 * (found["half"] == "p") if found["half"] else int(found["hour"])
    minutes = 60 * (24 * int(found["days"] or 0) + hour) + int(found["minute"])
    if found["sign"]:
        minutes -= int(found["sign"] + "1") * (60 * int(found["hours"]) + int(found["minutes"] or 0))
    seconds = 60 * minutes + round(float((found["second"] or "0").replace(",", ".")), 6)
    if not found["date"]:
        return CLOCK, seconds
    midnight = _midnight(found["date"], is_day_first)
    return None if midnight is None else (ZONED_DATE if found["zone"] else DATE, midnight + seconds)


def _midnight(text: str, is_day_first: bool) -> float | None:
    found = next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)
    parts = found.groupdict() if found else {}
    if "first" in parts:
        parts["day"], parts["month"] = (parts["first"], parts["second"])[:: 1 if is_day_first else -1]
    with contextlib.suppress(KeyError, ValueError):
        year = int(parts["year"])
        year += 0 if len(parts["year"]) == 4 else 2000 if year < 69 else 1900
        month = _MONTH_NUMBERS.get(parts["month"]) or int(parts["month"])
        return (datetime.datetime(year, month, int(parts.get("day", 1))) - _EPOCH).total_seconds()
    return None


def is_date(text: str) -> bool:
    return bool(parse_date(text) or parse_date(text, is_day_first=False))


def read_dates(cells: Sequence[str]) -> tuple[str, dict[str, Array]] | None:
    """Return the kind of a column and its seconds in each possible reading, or None if it holds anything else.

    The readings are "day first" and "month first", or only "" if the order does not matter. An empty cell gives NaN.
    """
    distinct = list(filter(None, dict.fromkeys(cells)))
    if not distinct or not is_date(distinct[0]):
        return None
    kind, readings = "", {}
    for order in ("day first", "month first"):
        parsed = {cell: found for cell in distinct if (found := parse_date(cell, order == "day first"))}
        if len(parsed) == len(distinct) and len(kinds := {kind for kind, _ in parsed.values()}) == 1:
            kind, readings[order] = kinds.pop(), np.array([parsed[cell][1] if cell else math.nan for cell in cells])
    if len(readings) == 2 and np.array_equal(readings["day first"], readings["month first"], equal_nan=True):
        readings = {"": readings["day first"]}
    return (kind, readings) if readings else None


def format_date(kind: str, seconds: float) -> str:
    if kind == CLOCK:
        return str(datetime.timedelta(seconds=seconds))
    return str(_EPOCH + datetime.timedelta(seconds=seconds)).removesuffix(" 00:00:00") + " UTC" * (kind == ZONED_DATE)
