"""The model linearized at an evaluation, which gives the first, Gaussian, picture of a mode."""

from typing import Self

import attrs
import numpy as np

from .._linear.decomposition import Decomposition
from .._results.secants import Secant
from .._util.types import Array
from .data import Data

_STEP_TRIES = 5
_EFFECTS = (0.02, 20.0)  # the change of the residuals, in sigmas, that a step for a difference must cause
_FOLDS = 4


@attrs.frozen(eq=False)
class GaussianApproximation:
    """Residuals and their Jacobian (m, d) at `centre`.

    Attributes:
        root: Shape (d, d). The Gaussian approximation is centre + z @ root. A direction that the data leave open has
            a width that suits the bounds and the size of the parameters.
    """

    row: int
    centre: Array
    residuals: Array
    jacobian: Array
    sigma: float
    root: Array

    @classmethod
    def at(cls, data: Data, row: int) -> Self:
        """Linearize with the model's own Jacobian, or else by differences."""
        density, u, sigma = data.density, data.u[row], data.sigma(row)
        jacobian = data.jacobians[row] if row in data.jacobians else _differences(data, row)
        stacked = np.vstack([jacobian / sigma, density.prior_jacobian(u)])
        lengths = np.linalg.norm(stacked, axis=0)
        size = np.where(density.is_log, 1.0, np.abs(u))
        reach = np.maximum(3 * size, np.where(lengths > 0, 30 / lengths, size == 0))
        is_vast = density.upper - density.lower > 100 * np.maximum(size, 1)
        reach = np.minimum(np.where(is_vast, np.minimum(reach, 100 * np.maximum(size, 1 / lengths.max())), reach), 1e90)
        reach = np.minimum(reach, (density.upper - density.lower) / 4)
        root = Decomposition.of(np.vstack([stacked * reach, np.eye(len(u))])).root_of_inverse
        return cls(row, u, data.residuals[row], jacobian, sigma, root.T * reach)

    @property
    def deviations(self) -> Array:
        return np.asarray(np.linalg.norm(self.root, axis=0))

    def move_for(self, changes: Array) -> Array:
        """Return the moves that would cause these changes of the residuals, as nearly as the linear model can."""
        return np.asarray(changes @ self.jacobian @ self.root.T @ self.root / self.sigma**2)

    def explains(self, u: Array, residuals: Array) -> bool:
        """Return whether residuals at `u` are much as predicted, so that a descent from there would end here."""
        change, move = residuals - self.residuals, u - self.centre
        miss = change - self.jacobian @ move
        # A parameter with a strong effect can hide that a weak one is far off. A Gauss-Newton step from `u` shows it.
        is_closer = np.abs(self.move_for(miss)) <= 0.6 * np.abs(move) + 5 * self.deviations
        return bool(np.linalg.norm(miss) <= 0.35 * np.linalg.norm(change) + self.sigma and is_closer.all())

    def draw(self, data: Data, n: int, rng: np.random.Generator, width: float = 1.0) -> Array:
        """Return up to `n` points of the Gaussian approximation that the bounds and the region allow."""
        density, found = data.density, np.empty((0, len(self.centre)))
        for attempt in range(30):
            u = self.centre + width * 0.8**attempt * rng.standard_normal((n, len(self.centre))) @ self.root
            for _ in range(_FOLDS):
                u = np.where(u < density.lower, 2 * density.lower - u, u)
                u = np.where(u > density.upper, 2 * density.upper - u, u)
            found = np.vstack([found, u[np.isfinite(density.log_support(u))]])
            if len(found) >= n:
                break
        return found[:n]


def has_wrong_jacobian(data: Data, linear: GaussianApproximation, rng: np.random.Generator) -> bool:
    """Compare the model's Jacobian with the change over a short step. That takes one evaluation."""
    rows = data.evaluate(linear.draw(data, 1, rng, 0.5 / np.sqrt(len(linear.centre))))
    if not data.succeeded(rows).any():
        return False
    row = int(rows[0])
    move, change = data.u[row] - linear.centre, data.residuals[row] - linear.residuals
    secant = Secant.of(move, change, linear.jacobian, data.jacobians.get(row, linear.jacobian))
    return bool(secant.miss > secant.bend + 0.15 * np.linalg.norm(change) + 0.02 * linear.sigma)


def _differences(data: Data, row: int) -> Array:
    """Return the Jacobian by one-sided differences. A column is 0 if no step succeeds."""
    density, u, sigma = data.density, data.u[row], data.sigma(row)
    width = density.upper - density.lower
    size = np.where(density.is_log, 1.0, np.maximum(np.abs(u), 1e-3 * np.minimum(width, 1)))
    longest = np.minimum(width / 4, 100 * np.maximum(size, 1))
    steps = np.minimum(0.01 * size, longest) * np.where(density.upper - u >= u - density.lower, 1, -1)
    jacobian, pending = np.zeros((data.count, len(u))), list(range(len(u)))
    for _ in range(_STEP_TRIES):
        points = u + np.diag(steps)[pending]
        rows, is_allowed = np.full(len(pending), -1), np.isfinite(density.log_support(points))
        rows[is_allowed] = data.evaluate(points[is_allowed])
        for j, other, is_good in list(zip(pending, rows, data.succeeded(rows), strict=True)):
            if not is_good:
                steps[j] *= -0.5
                continue
            change, step = data.residuals[other] - data.residuals[row], data.u[other, j] - u[j]
            jacobian[:, j] = change / step if step else 0.0  # an input file may have rounded the step away
            effect = np.linalg.norm(change) / sigma
            if _EFFECTS[0] <= effect <= _EFFECTS[1] or (effect < _EFFECTS[0] and abs(steps[j]) >= longest[j]):
                pending.remove(j)
            else:
                steps[j] = np.clip(steps[j] * np.clip(0.5 / effect, 1e-4, 1e3), -longest[j], longest[j])
    return jacobian
