"""What `status` and `report` show of a running process or a changing objective: the changes, and the latest points."""

from collections.abc import Sequence
from typing import Any

import attrs

from .._results.columns import columns_of
from .._results.evaluation import Evaluation
from .._results.history import History
from .._util.display import TextTable, counted

_MAX_COLUMNS = 30
_MAX_CHANGES = 10  # that are listed


def has_course(history: History) -> bool:
    """Return whether the order of the evaluations matters to the user, and not only the best of them."""
    return history.is_served or bool(history.changes)


def course_columns(history: History, evaluations: Sequence[Evaluation]) -> dict[str, list[Any]]:
    """Return the parameters, the values and the constraints by name, each with an entry for each evaluation.

    There are at most `_MAX_COLUMNS` of parameters, and as many of results.
    """
    brief = [e if e.residuals is None else attrs.evolve(e, residuals=None) for e in evaluations]
    columns = columns_of(history.space, history.objectives.count, brief)
    results = [name for name in list(columns)[len(history.space) :] if "value" in name or "constraint" in name]
    return {name: columns[name] for name in (*history.space.names[:_MAX_COLUMNS], *results[:_MAX_COLUMNS])}


def describe_changes(history: History) -> str:
    """Return a sentence that says when the objective has changed."""
    if not (changes := history.changes):
        return "The objective has not changed."
    listed = ", ".join(map(str, changes[-_MAX_CHANGES:]))
    when = f"{'most recently ' * (len(changes) > _MAX_CHANGES)}after evaluation {listed}"
    return f"{counted(len(changes), 'change')} of the objective, {when}. The best result is that since the last one."


def latest_table(history: History, count: int) -> TextTable:
    """Return the latest `count` evaluations, each with its number."""
    evaluations = history.evaluations[-count:]
    columns = course_columns(history, evaluations)
    numbers = range(len(history) - len(evaluations) + 1, len(history) + 1)
    return TextTable("latest evaluations", ["evaluation", *columns], list(zip(numbers, *columns.values(), strict=True)))
