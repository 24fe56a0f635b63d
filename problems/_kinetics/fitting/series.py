"""Divides measurements into series, by their source and conditions. The files that hold them play no part.

A series is a run of measurements from one source along which one condition varies and the others stay the same. Its
measurements mostly share one systematic error, so it is the unit of the weights and of the mean errors.
"""

import collections
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from asktell._util.types import Indices

from ..data.conditions import Flame
from .variables import DILUTION, OXIDIZER, PRESSURE, RATIO, TEMPERATURE, Variable, case_variables, usable

if TYPE_CHECKING:
    from .cases import Case

_LEAST_LENGTH = 3  # different values of the condition that varies, beyond its tolerance


def find_series(gas: Any, cases: Sequence["Case"]) -> Iterator[list["Case"]]:
    """Yield the cases of each series. Those of a source that are part of no run form one more series together."""
    sources = collections.defaultdict[object, list["Case"]](list)
    for case in cases:
        sources[case.data_set.origin, case.data_set.kind, getattr(case.conditions, "equation", "")].append(case)
    for own in sources.values():
        variables = {variable.label: variable for variable in usable(case_variables(gas, own))}
        left = np.arange(len(own))
        if own[0].data_set.kind == "concentration profile":  # each is a run over time
            found = _alike(left, list(variables.values()))
        else:
            found = []
            for varied, fixed in _runs(variables, isinstance(own[0].conditions, Flame)):
                runs = [run for run in _alike(left, fixed) if len(set(varied.scaled(run).round())) >= _LEAST_LENGTH]
                found += runs
                left = np.setdiff1d(left, np.concatenate(runs)) if runs else left
            found.append(left)
        yield from ([own[i] for i in points] for points in found if len(points))


def _runs(variables: dict[str, Variable], is_flame: bool) -> Iterator[tuple[Variable, list[Variable]]]:
    """Yield each condition that may vary, the most usual first, with those that then stay the same."""
    state = {TEMPERATURE, PRESSURE}
    # Whatever varies, the mixtures of a run have the same species.
    fractions = (each for label, each in variables.items() if label not in state | {RATIO, DILUTION, OXIDIZER})
    species = [attrs.evolve(each, values=np.sign(each.values), tolerance=0.5) for each in fractions]
    fixed = {
        TEMPERATURE: variables.keys() - {TEMPERATURE},
        PRESSURE: variables.keys() - {PRESSURE},
        RATIO: state | {OXIDIZER},
        DILUTION: state | {RATIO},
    }
    for varied in (RATIO, PRESSURE, DILUTION, TEMPERATURE) if is_flame else fixed:
        if varied in variables:
            yield variables[varied], [each for label, each in variables.items() if label in fixed[varied]] + species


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
