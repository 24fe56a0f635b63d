"""The errors of the linearized fit as directions, from which the bands of predictions follow."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from .._linear.propagation import standard_errors, without_rounding
from .._scoring.scoring import Scoring
from .._space.space import Space
from .._util import checks
from .._util.tags import stored_as
from .._util.types import Array

_STEP = 0.01  # of a difference: in standard errors, or as a share of a parameter's size if that is less


@stored_as("linear-errors")
@attrs.frozen(eq=False)
class LinearErrors:
    """The covariance is root @ root.T, and infinite along the columns of `lost`.

    Attributes:
        root: Independent moves of one standard error, as columns, shape (d, k).
        lost: The moves that have no effect on the residuals, shape (d, j).
        effects: What each column of `root` adds to the weighted residuals, shape (m, k). Under a model of the noise,
            it is what they add to the residuals before their transformation, without those of the priors.
        strengths: The length of each parameter's column of the Jacobian, in standard deviations, shape (d,).
    """

    root: Array
    lost: Array
    effects: Array
    strengths: Array

    def of_residuals(self, weighted: Array, scoring: Scoring) -> tuple[Array, Array]:
        """Return the residuals as the model gave them, flattened, and their standard errors. Missing ones are NaN."""
        weighting = scoring.weighting
        if weighting is None:
            return weighted, np.linalg.norm(self.effects, axis=1)
        count = len(weighted) - len(weighting.priors)
        effects = self.effects[:count]
        if weighting.loss is not None and weighting.noise is None:
            effects = effects / weighting.loss.slope(weighting.loss.inverse(weighted[:count]))[:, None]
        if weighting.whitener is not None:
            parts = effects.reshape(count // len(weighting.whitener), len(weighting.whitener), -1)
            effects = np.asarray(np.linalg.solve(weighting.whitener, parts), dtype=float).reshape(count, -1)
        sigma = 1.0 if weighting.sigma is None else weighting.sigma
        is_kept = np.ones(count, dtype=bool) if weighting.is_missing is None else ~weighting.is_missing
        found = np.full((2, len(is_kept)), np.nan)
        found[:, is_kept] = weighting.standardized(weighted) * sigma, np.linalg.norm(effects, axis=1) * sigma
        return found[0], found[1]

    def of_prediction(self, predict: Callable[[Any], Any], x: Array, space: Space) -> tuple[Array, Array]:
        """Return a function's value at `x` and its standard error, which is infinite if the data leave it open."""
        value, slopes = self.slopes(predict, x, space)
        return value, standard_errors(slopes, self.root, self.undetermined)

    @property
    def undetermined(self) -> Array:
        """`lost`, without the parameters that are in it only through the error of the Jacobian."""
        return without_rounding(self.lost, self.root, self.strengths)

    def slopes(self, predict: Callable[[Any], Any], x: Array, space: Space) -> tuple[Array, Array]:
        """Return a function's value at `x` and its derivatives, which have a last axis for the parameters."""

        def at(point: Array) -> Array:
            return checks.floats("the prediction", predict(space._argument(point)))

        value, moves = at(x), np.hstack([self.root, self.lost])
        slopes = np.zeros((*value.shape, len(x)))
        errors = np.linalg.norm(self.root, axis=1)
        for i in np.flatnonzero(moves.any(axis=1)):
            size = max(abs(x[i]), 0.0 if space.lower[i] > 0 else 1e-3 * errors[i]) or np.abs(moves[i]).max()
            step = max(_STEP * min(errors[i] or size, size / 10), 1e3 * np.spacing(abs(x[i])))
            step = min(step, (space.upper[i] - space.lower[i]) / 2)
            below, above = x.copy(), x.copy()
            below[i], above[i] = max(x[i] - step, space.lower[i]), min(x[i] + step, space.upper[i])
            slopes[..., i] = (at(above) - at(below)) / (above[i] - below[i])
        return value, slopes
