"""Changes of the parameters that leave many models as they are, and so lead from one minimum to another.

They are the change of a sign, the exchange of two parameters (such as two rates), and the exchange of two terms of a
sum (such as two peaks, each with a height, a place and a width). Nothing at one point shows which of them a model has,
so the likeliest are listed, and an evaluation of the model decides.
"""

import itertools
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from .types import Array, Indices

_TERM_SIZES = (2, 3, 4)
_MAX_OTHERS = 2  # parameters before or after the terms, such as those of a baseline
_EQUAL = 1e-4  # the relative difference of two results


@attrs.frozen(eq=False)
class Symmetry:
    """Maps x to signs * x[order]."""

    order: Indices
    signs: Array

    def __call__(self, x: Array) -> Array:
        return np.asarray(self.signs * x[self.order])


def likely_symmetries(
    x: Array, bounds: Array, jacobian: Array, is_new: Callable[[Array], bool], most: int
) -> list[Symmetry]:
    """Return up to `most` of each of the three kinds, which map `x` to a point within `bounds` (2, d) that `is_new`.

    Exchanges of parameters with equal bounds come first, and then those whose columns of `jacobian` are most alike.
    """
    d = len(x)
    same, ones = np.arange(d), np.ones(d)
    columns = jacobian / (np.linalg.norm(jacobian, axis=0) + 1e-300)
    likeness = np.abs(columns.T @ columns) + (bounds[:, :, None] == bounds[:, None]).all(axis=0)

    def exchanges(pairs: list[Indices]) -> Iterator[Symmetry]:
        scores = np.array([likeness[one, other].mean() for one, other in pairs])
        for k in np.argsort(-scores, kind="stable"):
            order = same.copy()
            order[pairs[k]] = pairs[k][::-1]
            yield Symmetry(order, ones)

    def is_useful(symmetry: Symmetry) -> bool:
        image = symmetry(x)
        return bool(((image >= bounds[0]) & (image <= bounds[1])).all()) and is_new(image)

    kinds = (
        exchanges(list(np.transpose(np.triu_indices(d, 1)))),
        exchanges(_pairs_of_terms(d)),
        (Symmetry(same, np.where(same == i, -1.0, 1.0)) for i in range(d)),
    )
    return [symmetry for kind in kinds for symmetry in itertools.islice(filter(is_useful, kind), most)]


def implied_symmetries(changes: dict[Symmetry, Array]) -> list[Symmetry]:
    """Return the products of those that change the residuals in the same way, given the change that each has caused.

    If f(-a, b) equals f(a, -b), then f(-a, -b) may well equal f(a, b). Only neighbours in size are compared.
    """
    ranked = sorted((each for each in changes if changes[each].any()), key=lambda each: np.linalg.norm(changes[each]))
    return [
        Symmetry(other.order[one.order], one(other.signs))
        for one, other in itertools.pairwise(ranked)
        if np.linalg.norm(changes[one] - changes[other]) <= _EQUAL * np.linalg.norm(changes[one])
    ]


def _pairs_of_terms(d: int) -> list[Indices]:
    """Return the indices (2, size) of two terms, for parameters listed as a1, k1, a2, k2 or as a1, a2, k1, k2."""
    pairs: set[tuple[tuple[int, ...], ...]] = set()
    for size, others in itertools.product(_TERM_SIZES, range(_MAX_OTHERS + 1)):
        if d > others and (d - others) % size == 0:
            for indices in (np.arange(d - others), np.arange(others, d)):
                for terms in (indices.reshape(-1, size), indices.reshape(size, -1).T):
                    pairs.update(itertools.combinations(map(tuple, terms.tolist()), 2))
    return [np.array(pair) for pair in sorted(pairs)]
