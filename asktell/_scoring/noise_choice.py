"""Builds the model of the noise from the keywords of a fit and from its table of measurements."""

import collections
import reprlib
from typing import Any

import attrs
import numpy as np

from .._measurements.observations import Observations
from .._util import checks
from .._util.types import Array, Indices
from .noise import Noise

_FLOOR = 1e-4  # of the standard deviation of a column's values
_SPARE = 2  # measurements beyond the number of parameters, with which a column can hardly be matched exactly
_FEWEST = 3  # residuals in a group that the user has named


def read_noise(groups: Any, autocorrelated: Any) -> Noise | None:
    """Validate the `groups` and `autocorrelated` that `fit` was given. Independent noise with one sigma gives None."""
    autocorrelated = checks.boolean("autocorrelated", autocorrelated)
    if groups is None:
        return Noise(autocorrelated=True) if autocorrelated else None
    is_flat = isinstance(groups, list | tuple) and not any(isinstance(each, list | np.ndarray) for each in groups)
    if not is_flat and not np.ndim(np.asarray(groups, dtype=object)):
        raise TypeError(f"groups must have a label for each residual, got {reprlib.repr(groups)}")
    given = groups if is_flat else np.asarray(groups, dtype=object).ravel()
    given = [each.item() if isinstance(each, np.generic) else each for each in given]
    if wrong := [each for each in given if not isinstance(each, str | int | float | tuple) or each != each]:
        raise TypeError(f"a label in groups must be text, a number or a tuple, got {reprlib.repr(wrong[0])}")
    counts = collections.Counter(given)
    if not given or min(counts.values()) < _FEWEST:
        found = f"{(label := min(counts, key=counts.__getitem__))!r} has {counts[label]}" if given else "it is empty"
        raise ValueError(f"each label in groups needs at least {_FEWEST} residuals to estimate its sigma, but {found}")
    index = {label: number for number, label in enumerate(counts)}
    return Noise(tuple(index), np.array([index[label] for label in given]), autocorrelated)


def for_observations(
    noise: Noise | None, observations: Observations, unknowns: int, knows_sigma: bool, by_column: bool
) -> Noise | None:
    """Add what the measurements say to the noise that the user has described.

    Args:
        unknowns: The number of free parameters.
        by_column: Whether each measured column is a group, if sigmas are estimated and the user has named no groups.
    """
    is_used = observations._factors > 0
    given, censored = noise or Noise(), observations._is_censored
    if given.members is not None and len(given.members) != is_used.sum():
        raise ValueError(f"groups has {len(given.members)} labels, but there are {is_used.sum()} measurements")
    found = attrs.evolve(given, knows_sigma=knows_sigma and noise is None)
    found = attrs.evolve(found, is_censored=None if censored is None else censored[is_used])
    if given.autocorrelated:
        curves, positions = curves_of(observations)
        found = attrs.evolve(found, curves=curves, positions=positions)
    if given.members is None and not found.knows_sigma and (by_column or observations._is_stated is not None):
        found = _with_columns(found, observations, unknowns)
    if noise is None and censored is None and len(found.labels) == 1:
        return None
    if censored is not None and not found.knows_sigma:
        members = np.zeros(is_used.sum(), dtype=int) if found.members is None else found.members
        counts = np.bincount(members, ~censored[is_used])
        if counts.min() < 1 or counts.sum() <= unknowns:
            raise ValueError("too few values lie above their detection limit to estimate the noise; give sigma")
    return found


def curves_of(observations: Observations) -> tuple[Indices, Array]:
    """Return the curve of each residual, and its position. A label that several rows share names a curve."""
    curves, positions = np.zeros(len(observations), dtype=int), np.arange(float(len(observations)))
    numbers: dict[tuple[object, ...], int] = {}
    for index, series in enumerate(observations._series):
        keys = [cells for name, cells in series.labels.items() if name != series.axis]
        keys = [cells for cells in keys if 2 * len(set(cells)) <= len(cells)]
        rows = zip([index] * len(series.entries), *keys, strict=True)
        curves[series.entries] = [numbers.setdefault(row, len(numbers)) for row in rows]
        positions[series.entries] = series.positions
    is_used = observations._factors > 0
    return curves[is_used], positions[is_used]


def _with_columns(noise: Noise, observations: Observations, unknowns: int) -> Noise:
    """Give each measured column a sigma, which holds for all experiments. Columns that cannot show one are pooled."""
    size, censored = len(observations), observations._is_censored
    is_log = np.broadcast_to(observations._log, size)
    is_stated = np.zeros(size, dtype=bool) if observations._is_stated is None else observations._is_stated
    parts: dict[str, list[Indices]] = {}
    for series in (each for each in observations._series if len(each.entries)):
        first = series.entries[0]  # A column's sigma has other units where it is logarithmic, or a factor.
        marks = ["log"] * bool(is_log[first]) + ["with sigma"] * bool(is_stated[first])
        parts.setdefault(series.column + "".join(f"\0{mark}" for mark in marks), []).append(series.entries)
    names = collections.Counter(key.partition("\0")[0] for key in parts)
    columns = {
        key.replace("\0", ", ") if names[name := key.partition("\0")[0]] > 1 else name: np.concatenate(entries)
        for key, entries in parts.items()
    }
    values = np.log(observations._values, out=observations._values.copy(), where=is_log & (observations._factors > 0))

    def count(label: str) -> int:
        """How many measurements show the noise. Equal ones, such as zeros, show none."""
        entries = columns[label] if censored is None else columns[label][~censored[columns[label]]]
        return len(entries) if len(entries) and np.ptp(values[entries]) > 0 else 0

    while len(columns) > 1 and count((order := sorted(columns, key=count))[0]) < unknowns + _SPARE:
        if observations._is_stated is not None:
            raise ValueError(
                f"the column {order[0]!r} has too few measurements to estimate its noise, which takes "
                f"{unknowns + _SPARE} that are not all equal; give sigma for all columns"
            )
        pair = [label for label in columns if label in order[:2]]
        columns[" + ".join(pair)] = np.concatenate([columns.pop(label) for label in pair])
    members, floors = np.zeros(size, dtype=int), []
    for index, entries in enumerate(columns.values()):
        members[entries] = index
        floors.append(_FLOOR * float(values[entries].std() * np.median(observations._factors[entries])))
    return attrs.evolve(
        noise,
        labels=tuple(columns) or (None,),
        members=members[observations._factors > 0],
        floors=np.array(floors) if floors and min(floors) > 0 else None,
    )
