"""Divides measurements into series, by their source and conditions. The files that hold them play no part.

A series is a run of measurements from one source along which one condition varies and the others stay the same. Its
measurements mostly share one systematic error, so it is the unit of the weights and of the mean errors.
"""

import collections
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from ..._util.types import Indices
from ..data.conditions import Flame
from .case import Case
from .variables import DILUTION, OXIDIZER, PRESSURE, RATIO, TEMPERATURE, Variable, case_variables, usable

_LEAST_LENGTH = 3  # different values of the condition that varies, beyond its tolerance


def find_series(gas: Any, cases: Sequence[Case]) -> Iterator[list[Case]]:
    """Yield the cases of each series."""
    sources = collections.defaultdict[object, list[Case]](list)
    for case in cases:
        sources[case.data_set.origin, case.data_set.kind, getattr(case.conditions, "equation", "")].append(case)
    for own in sources.values():
        variables, left = usable(case_variables(gas, own)), np.arange(len(own))
        is_profile = own[0].data_set.kind == "concentration profile"  # each is a run over time
        found = _alike(left, variables) if is_profile else _runs(left, variables, isinstance(own[0].conditions, Flame))
        yield from ([own[i] for i in points] for points in found)


def _runs(points: Indices, variables: Sequence[Variable], is_flame: bool) -> list[Indices]:
    """Find the runs along each condition, the most usual first, and divide the other points by pressure and mixture."""
    named, state = {variable.label: variable for variable in variables}, {TEMPERATURE, PRESSURE}
    fractions = (each for each in variables if each.label not in state | {RATIO, DILUTION, OXIDIZER})
    is_present = [attrs.evolve(each, values=np.sign(each.values), tolerance=0.5) for each in fractions]

    def with_same(labels: set[str]) -> list[Indices]:
        return _alike(points, [each for each in variables if each.label in labels] + is_present)

    fixed = {
        TEMPERATURE: named.keys() - {TEMPERATURE},
        PRESSURE: named.keys() - {PRESSURE},
        RATIO: state | {OXIDIZER},
        DILUTION: state | {RATIO},
    }
    found = list[Indices]()
    for varied in filter(named.__contains__, (RATIO, PRESSURE, DILUTION, TEMPERATURE) if is_flame else fixed):
        runs = [run for run in with_same(fixed[varied]) if len(set(named[varied].scaled(run).round())) >= _LEAST_LENGTH]
        found += runs
        points = np.setdiff1d(points, np.concatenate(runs)) if runs else points
    return found + with_same({PRESSURE, RATIO, DILUTION})


def _alike(points: Indices, variables: Sequence[Variable]) -> list[Indices]:
    """Split the points wherever the values of a variable have a gap that is wider than its tolerance."""
    found, waiting = list[Indices](), [points] if len(points) else []
    while waiting:
        group = waiting.pop()
        for variable in variables:
            group = group[np.argsort(variable.values[group], kind="stable")]
            if len(gaps := np.flatnonzero(np.diff(variable.scaled(group)) > 1)):
                waiting += np.split(group, gaps + 1)
                break
        else:
            found.append(np.sort(group))
    return found
