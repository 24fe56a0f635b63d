"""Which residuals depend on which parameters, and the groups of parameters that one evaluation can difference.

The groups are those of Curtis, Powell and Reid, "On the estimation of sparse Jacobian matrices" (1974).
"""

from typing import Any, Self

import attrs
import numpy as np

from .._util import checks
from .._util.tags import stored_as
from .._util.types import Indices, Mask
from .scoring import Weighting


@stored_as("sparsity")
@attrs.frozen(eq=False)
class Sparsity:
    """The pattern of a Jacobian.

    Attributes:
        pattern: Which entries may differ from zero, shape (m, d).
        groups: A number for each column, from 0. Columns with the same number have no row in common.
    """

    pattern: Mask
    groups: Indices

    @classmethod
    def of(cls, pattern: Mask) -> Self:
        """Put each column in the first group that has room for it, beginning with the fullest columns."""
        columns, groups = np.ascontiguousarray(pattern.T), np.zeros(pattern.shape[1], dtype=np.intp)
        taken, count = np.zeros(columns.shape, dtype=bool), 0
        for j in np.argsort(-columns.sum(axis=1), kind="stable"):
            groups[j] = group = int(taken[: count + 1, columns[j]].any(axis=1).argmin())
            taken[group] |= columns[j]
            count = max(count, group + 1)
        return cls(pattern, groups)

    @property
    def count(self) -> int:
        """The number of groups."""
        return int(self.groups.max(initial=-1)) + 1


def read_pattern(given: Any, d: int) -> Mask:
    """Validate `jac_sparsity`: an array, a SciPy sparse matrix, or the result of `stored_pattern`."""
    if isinstance(given, dict) and given.keys() == {"shape", "runs"}:
        return np.repeat(np.arange(len(given["runs"])) % 2 == 1, given["runs"]).reshape(given["shape"], order="F")
    array = np.asarray(given.toarray()) if hasattr(given, "toarray") else given
    if not (isinstance(array, np.ndarray) and array.dtype == bool):
        array = checks.floats("jac_sparsity", array)
    if array.ndim != 2 or array.shape[1] != d or not len(array):
        raise ValueError(
            f"jac_sparsity must have a row for each residual and a column for each parameter, shape (m, {d}), "
            f"got {array.shape}"
        )
    if np.isnan(array).any() or not array.any():
        raise ValueError(
            "jac_sparsity must be 1 where a residual depends on a parameter and 0 elsewhere, and not all 0"
        )
    return np.array(array, dtype=bool)


def stored_pattern(pattern: Mask) -> dict[str, list[int]]:
    """Return the pattern as plain data: the lengths of its runs of zeros and ones, column after column."""
    edges = np.flatnonzero(np.diff(pattern.ravel(order="F"), prepend=False))
    return {"shape": list(pattern.shape), "runs": np.diff(edges, prepend=0, append=pattern.size).tolist()}


def check_rows(pattern: Mask, residuals: int) -> None:
    if len(pattern) != residuals:
        raise ValueError(f"jac_sparsity has {len(pattern)} rows, but there are {residuals} residuals")


def weighted_pattern(pattern: Mask, weighting: Weighting | None, residuals: int, is_complex: bool) -> Mask:
    """Return the pattern of so many weighted residuals, given that of the model's and the matched `weighting`."""
    weighting, d = weighting or Weighting(None, []), pattern.shape[1]
    check_rows(pattern, (residuals - len(weighting.priors) + weighting.missing) // (1 + is_complex))
    pattern = np.tile(pattern, (1 + is_complex, 1))
    pattern = pattern if weighting.is_missing is None else pattern[~weighting.is_missing]
    if weighting.whitener is not None:
        pattern = (np.abs(weighting.whitener) @ pattern.reshape(-1, len(weighting.whitener), d)).reshape(-1, d) > 0
    if weighting.noise is not None and not weighting.noise.knows_sigma:  # every estimated sigma weighs on all residuals
        pattern = np.ones(pattern.shape, dtype=bool)
    priors = np.array([prior[0] for prior in weighting.priors], dtype=int)[:, None] == np.arange(d)
    # A prior that is weighed against the estimated noise depends on every parameter.
    return np.vstack([pattern, priors | (weighting.unknowns is not None)])
