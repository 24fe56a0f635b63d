"""What `status` shows of any study's work: the evaluations under way, the durations, the failures and the trend."""

import datetime
import statistics
from collections import Counter
from collections.abc import Iterator
from typing import Any

from .._results.result import Result
from .._util.display import TextTable, counted, printable
from .study_file import Status

_MAX_ROWS = 5  # of each list in the terminal
_MAX_CAUSES = 100  # in JSON
_MAX_PARAMETERS = 4  # that are shown for an evaluation under way


def summary(status: Status) -> dict[str, Any]:
    """Return these entries of `status --json`."""
    search = status.search
    return {
        "running": status.under_way is not None,
        "under_way": status.under_way or [],
        "durations": None if search is None else _durations(search),
        "causes": {} if search is None else dict(_causes(search).most_common(_MAX_CAUSES)),
        "trend": [] if search is None else [{"evaluation": n, "value": value} for n, value in _improvements(search)],
    }


def lines(status: Status) -> Iterator[str]:
    if (under_way := status.under_way) is not None:
        yield f"The study is running, with {counted(len(under_way), 'evaluation')} under way or waiting for a worker."
        for each in under_way[:_MAX_ROWS]:
            values = [f"{name} = {v:{'.6g' * isinstance(v, float)}}" for name, v in each["params"].items()]
            shown = values[:_MAX_PARAMETERS] + ["..."] * (len(values) > _MAX_PARAMETERS)
            yield printable(f"  for {_span(each['seconds'])}: {', '.join(shown)}")
    if (search := status.search) is None:
        return
    if durations := _durations(search):
        yield "Durations: " + ", ".join(f"{name} {_span(seconds)}" for name, seconds in durations.items())
    if causes := _causes(search):
        yield "Failures by cause" + f" (the {_MAX_ROWS} most common of {len(causes)})" * (len(causes) > _MAX_ROWS)
        yield from (f"  {count} times: {printable(cause)}" for cause, count in causes.most_common(_MAX_ROWS))
    if improvements := _improvements(search):
        first, count = improvements[0][0], search.evaluations
        numbers = sorted({first + (count - first) * row // (_MAX_ROWS - 1) for row in range(_MAX_ROWS)})
        rows = [[number, next(value for n, value in reversed(improvements) if n <= number)] for number in numbers]
        title = f"The best value last improved at evaluation {improvements[-1][0]}"
        yield TextTable(title, ["evaluations", "best value"], rows).text()


def _durations(search: Result) -> dict[str, float] | None:
    """Return statistics of the seconds that evaluations took. A result that was told has no duration."""
    if not (seconds := list(filter(None, search._seconds))):
        return None
    middle = statistics.median(seconds)
    return {"shortest": min(seconds), "median": middle, "longest": max(seconds), "total": sum(seconds)}


def _causes(search: Result) -> Counter[str]:
    return Counter(str(each.error) for each in search.history if each.failed)


def _improvements(search: Result) -> list[tuple[int, float]]:
    """Return the number and the value of each feasible evaluation that was the best so far, since the last change."""
    if search._objectives.count > 1 or not search.feasible:
        return []
    first, sign, found = max(search.changes, default=0), search._objectives.signs[0], list[tuple[int, float]]()
    best = sign * search.front[0].value  # A probe for the errors may be better still, but never counts as the best.
    for number, each in enumerate(search.history[first:], first + 1):
        if each.feasible and sign * each.value >= best and (not found or sign * each.value < sign * found[-1][1]):
            found.append((number, each.value))
    return found


def _span(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 60 else str(datetime.timedelta(seconds=round(seconds)))
