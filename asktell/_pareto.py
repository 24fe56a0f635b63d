"""Dominance among rows of values, all to be minimized."""

from typing import Generic, TypeVar

import attrs
import numpy as np

from ._types import Array, Indices, Mask

FRONT_SIZE = 1000
Item = TypeVar("Item")


def dominance(values: Array) -> Mask:
    """Shape (n, n): whether row i is nowhere worse than row j, and somewhere better."""
    no_worse = np.ones((len(values), len(values)), dtype=bool)
    for column in values.T:
        no_worse &= column[:, None] <= column
    return no_worse & ~no_worse.T


def layers(values: Array) -> Indices:
    """0 for the non-dominated rows, 1 for those that are so without them, and so on."""
    dominates, layer = dominance(values), np.full(len(values), -1)
    above = dominates.sum(axis=0)
    while (layer < 0).any():
        free = (above == 0) & (layer < 0)
        layer[free] = layer.max() + 1
        above -= dominates[free].sum(axis=0)
    return layer


def normalized(values: Array, by: Array) -> Array:
    """The values on the scale on which each column of `by` runs from 0 to 1."""
    low = by.min(axis=0) / 2  # halved, so that no difference overflows
    span = by.max(axis=0) / 2 - low
    return np.asarray((values / 2 - low) / np.where(span > 0, span, np.abs(low) + (low == 0)))


def crowding(values: Array) -> Array:
    """The gap between each row's neighbours, summed over the objectives; infinite at the ends (Deb et al. 2002)."""
    distances = np.zeros(len(values))
    for column in normalized(values, values).T:
        order = np.argsort(column, kind="stable")
        distances[order[1:-1]] += column[order[2:]] - column[order[:-2]]
        distances[order[[0, -1]]] = np.inf
    return distances


@attrs.define(eq=False)
class NonDominated(Generic[Item]):
    """The items that no other dominates: feasible ones, or else the least infeasible. The most crowded make room."""

    items: list[Item] = attrs.Factory(list)
    values: Array = attrs.Factory(lambda: np.empty(0))
    violation: float = np.inf

    def add(self, item: Item, values: Array, violation: float) -> None:
        if violation < self.violation or not self.items:
            self.items, self.values, self.violation = [item], values[None], violation
        elif violation == self.violation and not (self.values <= values).all(axis=1).any():
            stays = np.append((self.values < values).any(axis=1), True)
            self.items, self.values = [*self.items, item], np.vstack([self.values, values])
            if stays.sum() > FRONT_SIZE:
                stays[crowding(self.values).argmin()] = False
            if not stays.all():
                self.items, self.values = [self.items[i] for i in np.flatnonzero(stays)], self.values[stays]
