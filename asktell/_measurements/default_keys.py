"""Chooses the columns by which rows are matched, among those that the measurements share with an output.

A shared column may be a label, a setting such as a position, or a further result of the model. A label is always a key.
Any other column becomes one only while the output's rows cannot be told apart without it.
"""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from .._util.types import Array, Indices, Mask
from .key_columns import NUMBERS, TEXT, Column, Key, bare, is_place, is_time

_SITE = re.compile(r"(?:well|site|station|sensor|borehole|subject|patient)(?:[ _]?(?:id|no\.?|number))?")
_DESCRIPTION = re.compile(r"status|flag|quality|units?|source|type|kind|method|phase|state|stage|regime|mode")


def may_be_label(column: Column, is_interpolated: bool) -> bool:
    is_grid = (is_interpolated or is_place(column.name)) and _repeats(column.values)
    return column.kind != NUMBERS or is_grid or bool(_SITE.fullmatch(bare(column.name)))


def is_label(key: Key, is_used: Mask, is_interpolated: bool) -> bool:
    """Return whether a column that `may_be_label` is one, now that the output's is known."""
    own, other, name = key.own, key.other, bare(key.own.name)
    ours, kinds = key.ours[is_used], {own.kind, other.kind}
    if _SITE.fullmatch(name):
        return kinds != {NUMBERS} or bool((other.values == np.rint(other.values)).all())
    if kinds == {NUMBERS}:
        # A setting that changes from row to row and back shows several curves, even if their positions all differ.
        is_setting = is_place(own.name) or 2 * np.count_nonzero(np.diff(key.theirs)) > len(key.theirs)
        return bool(is_setting and (ours >= 0).any()) and _repeats(key.theirs)
    if _DESCRIPTION.fullmatch(name) or (NUMBERS in kinds and (is_time(own.name) or is_time(other.name))):
        return False
    if TEXT not in kinds:  # Beside an axis, dates may only say the same in another way.
        return not is_interpolated
    # One word on every row of the output, which no measurement has, says where the table comes from.
    return bool(key.theirs.any() or (ours >= 0).any() or len(key.theirs) == 1)


def with_settings(labels: list[Key], others: Iterable[Key], is_used: Mask, axis: Array | None, count: int) -> list[Key]:
    """Add keys to the `labels` until each of the output's `count` rows, or each curve along its `axis`, is alone."""
    keys, waiting = list(labels), None
    while _are_mixed(group_numbers([key.theirs for key in keys], count), axis):
        if waiting is None:  # They are read only now, since most outputs need none.
            waiting = [key for key in others if _may_be_setting(key, is_used, axis is not None, bool(labels))]
        before = _overlap(keys, axis, count)
        ranks = [
            ((key.ours[is_used] < 0).any(), _overlap([*keys, key], axis, count), i) for i, key in enumerate(waiting)
        ]
        if not (ranks := [rank for rank in ranks if rank[1] < before]):
            return keys if labels or axis is not None else []
        keys.append(waiting.pop(min(ranks)[2]))
    # Times that differ from the measured ones call for `along`.
    is_lone_time = len(keys) == 1 and not labels and axis is None and is_time(keys[0].own.name)
    return [] if is_lone_time else keys


def _may_be_setting(key: Key, is_used: Mask, is_interpolated: bool, has_labels: bool) -> bool:
    """A result of the model seldom has the very values that were measured, nor the same value on many rows."""
    is_found = key.ours[is_used] >= 0
    if is_interpolated:
        return _repeats(key.theirs) and bool(is_found.any() or is_place(key.own.name) or _repeats(key.own.values))
    is_axis = is_time(key.own.name) or is_place(key.own.name)
    return bool(is_found.all() or (has_labels and is_axis) or (is_found.mean() >= 0.5 and _repeats(key.theirs)))


def _repeats(entries: Array | Indices) -> bool:
    return 0 < 2 * len(np.unique(entries)) <= len(entries)


def group_numbers(columns: Sequence[Array | Indices], count: int) -> Indices:
    """Return a number for each of `count` rows, which is the same for rows that agree in all the columns."""
    groups: Indices = np.zeros(count, dtype=int)
    for column in columns:
        groups = np.unique(groups * count + np.unique(column, return_inverse=True)[1], return_inverse=True)[1]
    return groups


def _are_mixed(groups: Indices, axis: Array | None) -> bool:
    """Whether a group has several rows, or with an axis several curves. A few repeated positions are jumps."""
    if axis is None:
        return len(np.unique(groups)) < len(groups)
    counts = np.bincount(group_numbers([groups, axis], len(axis)))
    return _turns(groups, axis) > 0 or 2 * int(np.sum(counts > 1)) > len(counts)


def _overlap(keys: list[Key], axis: Array | None, count: int) -> int:
    """Count the rows that repeat the keys and the position of another, or at which a curve turns back."""
    groups = group_numbers([key.theirs for key in keys], count)
    if axis is None:
        return count - len(np.unique(groups))
    return count - len(np.unique(group_numbers([groups, axis], count))) + _turns(groups, axis)


def _turns(groups: Indices, axis: Array) -> int:
    order = np.argsort(groups, kind="stable")
    steps, owners = np.diff(axis[order]) * (np.diff(groups[order]) == 0), groups[order][1:]
    return int(np.minimum(np.bincount(owners, steps > 0), np.bincount(owners, steps < 0)).sum())
