"""The parameters of a mechanism: logarithms of factors on its rates, with their limits and log-normal priors."""

import collections
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ..._space.parameters import Real
from ..._space.region import Linear
from ..._space.space import Space
from ..._util.types import Array
from ..band import RateBand, arrhenius_basis
from ..mechanism import RateChange
from ..simulation.derivatives import Columns

RATE, LOW_PRESSURE, EFFICIENCY = "rate", "low-pressure limit", "efficiency"
DEVIATIONS_TO_LIMIT = 2  # an uncertainty factor is so many standard deviations of the prior
# Between two temperatures, the prior's correlation of ln k is exp(-|difference in ln T| / this).
_CORRELATION_LENGTH = 10.0
_BAND_POINTS = 33  # the temperatures at which a band is enforced


@attrs.frozen
class Block:
    """The parameters of one quantity, of reactions that change together: one for a factor, and three for a band.

    Attributes:
        quantity: `RATE`, `LOW_PRESSURE` or `EFFICIENCY`, which is that of `collider`.
        uncertainty: The greatest factor by which the quantity may differ from its original, either way.
    """

    equation: str
    reactions: tuple[int, ...]
    uncertainty: float | RateBand
    quantity: str = RATE
    collider: str = ""

    @property
    def labels(self) -> list[str]:
        """What each parameter applies to."""
        if isinstance(self.uncertainty, RateBand):
            return [f"k at {temperature:.0f} K" for temperature in self.uncertainty._nodes]
        return [{RATE: "k", LOW_PRESSURE: LOW_PRESSURE, EFFICIENCY: f"efficiency of {self.collider}"}[self.quantity]]

    @property
    def limits(self) -> Array:
        band = self.uncertainty
        return np.log(band._factor(band._nodes) if isinstance(band, RateBand) else np.array([band]))

    @functools.cached_property
    def prior_root(self) -> Array:
        """L, for which L L^T is the prior's covariance."""
        places = np.log(self.uncertainty._nodes) if isinstance(self.uncertainty, RateBand) else np.zeros(1)
        correlation = np.exp(-np.abs(places - places[:, None]) / _CORRELATION_LENGTH)
        return np.asarray(self.limits[:, None] / DEVIATIONS_TO_LIMIT * np.linalg.cholesky(correlation))

    @functools.cached_property
    def to_arrhenius(self) -> Array:
        """The matrix that maps the parameters to (a, n, e) of the factor exp(a + n ln T - e / T)."""
        if isinstance(self.uncertainty, RateBand):
            return np.asarray(np.linalg.inv(arrhenius_basis(self.uncertainty._nodes)))
        return np.eye(3, 1)

    def at(self, temperatures: Array) -> Array:
        """Return the matrix that maps the parameters to the logarithm of the factor at these temperatures."""
        return arrhenius_basis(temperatures) @ self.to_arrhenius

    def columns(self, columns: Columns) -> tuple[list[list[int]], Array]:
        """Return each reaction's columns, and the matrix that maps these parameters to the changes in those."""
        if self.quantity == RATE:
            return [columns.arrhenius(j) for j in self.reactions], self.to_arrhenius
        if self.quantity == LOW_PRESSURE:
            return [[columns.low_pressure(j)] for j in self.reactions], np.eye(1)
        return [[columns.efficiency(j, self.collider)] for j in self.reactions], np.eye(1)

    def jacobian(self, derivatives: Array, columns: Columns) -> Array:
        """Return the derivatives with respect to these parameters, given those in `columns`."""
        indices, matrix = self.columns(columns)
        return np.asarray(derivatives[:, indices].sum(axis=1, dtype=float) @ matrix)


@attrs.frozen
class Parameters:
    """All parameters of a study, in the order of `blocks`. The original mechanism is the point 0."""

    blocks: Sequence[Block]

    def __len__(self) -> int:
        return sum(len(block.limits) for block in self.blocks)

    def __iter__(self) -> Iterator[tuple[Block, slice]]:
        """Yield each block with the slice of a point that holds its parameters."""
        first = 0
        for block in self.blocks:
            yield block, slice(first, first := first + len(block.limits))

    @functools.cached_property
    def space(self) -> Space:
        names = [f"{block.equation}: ln factor on {label}" for block in self.blocks for label in block.labels]
        return Space({name: Real(-limit, limit) for name, limit in zip(names, self.limits.tolist(), strict=True)})

    @functools.cached_property
    def limits(self) -> Array:
        return np.concatenate([block.limits for block in self.blocks])

    @functools.cached_property
    def prior_root(self) -> Array:
        """L, for which L L^T is the prior's covariance."""
        root = np.zeros((len(self), len(self)))
        for block, place in self:
            root[place, place] = block.prior_root
        return root

    @functools.cached_property
    def whitening(self) -> Array:
        """The matrix that maps a point to the prior's residuals."""
        return np.asarray(np.linalg.inv(self.prior_root))

    @functools.cached_property
    def band_rows(self) -> Array:
        """A, for which every rate is within its band if |A x| <= 1."""
        rows = [np.zeros((0, len(self)))]
        for block, place in self:
            if isinstance(band := block.uncertainty, RateBand):
                spaced = np.geomspace(band._nodes[0], band._nodes[-1], _BAND_POINTS)
                temperatures = np.union1d(spaced, [t for t, _ in band.factors])[1:-1]
                rows.append(np.zeros((len(temperatures), len(self))))
                rows[-1][:, place] = block.at(temperatures) / np.log(band._factor(temperatures))[:, None]
        return np.vstack(rows)

    @property
    def region(self) -> list[Linear]:
        """The bands, as a strategy takes them."""
        names = self.space.names
        return [Linear({names[i]: row[i] for i in np.flatnonzero(row)}, low=-1, high=1) for row in self.band_rows]

    def jacobian(self, derivatives: Array, columns: Columns) -> Array:
        return np.hstack([block.jacobian(derivatives, columns) for block in self.blocks])

    def changes(self, point: Array) -> Mapping[int, RateChange]:
        """Return the change of each reaction, with a note that describes it."""
        fields: dict[int, dict[str, Any]] = collections.defaultdict(lambda: {"efficiencies": {}, "note": []})
        for block, place in self:
            own = point[place]
            for reaction in block.reactions if own.any() else ():
                change = fields[reaction]
                change["note"] += [f"{what} times {math.exp(x):.6g}" for what, x in zip(block.labels, own, strict=True)]
                if block.quantity == RATE:
                    change["arrhenius"] = tuple((block.to_arrhenius @ own).tolist())
                elif block.quantity == LOW_PRESSURE:
                    change["low_pressure"] = float(own[0])
                else:
                    change["efficiencies"][block.collider] = float(own[0])
        for change in fields.values():
            change["note"] = f"Fitted with asktell: {', '.join(change['note'])}."
        return {reaction: RateChange(**change) for reaction, change in fields.items()}
