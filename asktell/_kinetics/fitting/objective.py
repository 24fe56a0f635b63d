"""The sum that a calibration minimizes: a robust loss of the weighted residuals, and the priors."""

import functools
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from ..._linear.model import LinearModel
from ..._results.evaluation import Evaluation
from ..._scoring.loss import Loss
from ..._util.types import Array
from ..simulation.derivatives import Columns
from ..simulation.jobs import Outcome
from .case import Case
from .parameters import Parameters

_FAILED_SHARE = 0.2  # If more of the experiments fail, and more than one, the evaluation has failed.


class TooManyFailures(RuntimeError):
    """So many simulations have failed that the evaluation has."""


@attrs.frozen(eq=False)
class Misfit(LinearModel):
    """The residuals, in standard deviations, with their weights and their derivatives with respect to anything."""

    @classmethod
    def of(cls, cases: Sequence[Case], outcomes: Sequence[Outcome], columns: Columns, loss: Loss | None) -> Self:
        """The derivatives are those in `columns`. A failed simulation has NaN residuals."""
        deviations = np.concatenate([case.deviations for case in cases])
        residuals, derivatives = np.full(len(deviations), np.nan), np.zeros((len(deviations), len(columns)), np.float32)
        first = 0
        for case, outcome in zip(cases, outcomes, strict=True):
            rows = slice(first, first := first + len(case.observed))
            if outcome.values is not None:
                residuals[rows] = (outcome.values - case.observed) / case.deviations
            if outcome.derivatives is not None:
                derivatives[rows] = outcome.derivatives / case.deviations[:, None]
        weights = np.concatenate([np.full(len(case.observed), case.weight) for case in cases])
        return cls(residuals, derivatives, weights, loss)  # type: ignore[arg-type]

    def with_priors(self, point: Array, parameters: Parameters) -> Self:
        """Return it with the priors and the limits of the parameters, for steps from `point`."""
        rows = np.vstack([np.diag(1 / parameters.limits), parameters.band_rows])
        rows = np.vstack([rows, -rows])
        prior = LinearModel(parameters.whitening @ point, parameters.whitening)
        return attrs.evolve(self, prior=prior, limits=(rows, (1 - rows @ point).clip(0)))

    @property
    def variance(self) -> float:
        """The factor by which the residuals' scatter exceeds the stated variances, or else 1."""
        effective = self.effective_weights()
        return max(1.0, float(effective @ self.residuals**2 / effective.sum()))


@attrs.frozen(eq=False)
class MechanismObjective:
    """Scores the outcomes of `cases`, all of which the original mechanism has simulated as `nominal`."""

    cases: Sequence[Case]
    nominal: Sequence[Outcome]
    columns: Columns
    parameters: Parameters
    loss: Loss | None

    def misfit(self, point: Array, outcomes: Sequence[Outcome]) -> Misfit:
        """Return the misfit at `point`, with its Jacobian.

        A failed simulation is replaced by the linear extrapolation from the original mechanism. Leaving it out would
        reward the failure, and a penalty would let one solver error stop the search.

        Raises:
            TooManyFailures: The result would say little about this point.
        """
        failed = [outcome.remark for outcome in outcomes if outcome.values is None]
        if len(failed) == len(outcomes) or len(failed) > max(1, _FAILED_SHARE * len(outcomes)):
            raise TooManyFailures(f"{len(failed)} of {len(outcomes)} simulations failed; the first cause: {failed[0]}")
        found, start = self._misfit(outcomes), self._start
        is_failed = np.isnan(found.residuals)
        found.residuals[is_failed] = (start.residuals + start.jacobian @ point)[is_failed]
        found.jacobian[is_failed] = start.jacobian[is_failed]
        return found

    def residuals_and_jacobian(self, point: Array, misfit: Misfit) -> tuple[Array, Array]:
        """Return the vector whose sum of squares is the objective, and its Jacobian."""
        model = misfit.with_priors(point, self.parameters)
        return model.weighted(), model.weighted_jacobian()

    def residuals_in(self, evaluation: Evaluation) -> Array:
        """Return the residuals in standard deviations, from the weighted ones of an evaluation that has succeeded."""
        assert evaluation.residuals is not None
        weights = self._start.weights
        transformed = evaluation.residuals[: len(weights)] / np.sqrt(weights)
        return transformed if self.loss is None else self.loss.inverse(transformed)

    def covariance(self, misfit: Misfit) -> Array:
        """Return the posterior covariance of the linearized model, with the variances widened to the scatter."""
        widened = attrs.evolve(misfit, weights=misfit.weights / misfit.variance)
        return widened.with_priors(np.zeros(len(self.parameters)), self.parameters).covariance()

    @functools.cached_property
    def _start(self) -> Misfit:
        return self._misfit(self.nominal)

    def _misfit(self, outcomes: Sequence[Outcome]) -> Misfit:
        full = Misfit.of(self.cases, outcomes, self.columns, self.loss)
        return attrs.evolve(full, jacobian=self.parameters.jacobian(full.jacobian, self.columns))


@attrs.frozen(eq=False)
class GaussianObjective:
    """The least-squares problem whose linearization gives `MechanismObjective.covariance`, on true simulations.

    Each residual keeps the weight that the robust loss gives it at the minimum, divided by `Misfit.variance`. That
    division alone would move the minimum towards the original mechanism, so the priors are centred to prevent it.
    """

    roots: Array
    whitening: Array
    centre: Array

    @classmethod
    def at(cls, minimum: Array, misfit: Misfit, parameters: Parameters) -> Self:
        variance = misfit.variance
        return cls(np.sqrt(misfit.effective_weights() / variance), parameters.whitening, minimum * (1 - 1 / variance))

    def __call__(self, point: Array, misfit: Misfit) -> tuple[Array, Array]:
        """Return the residuals and their Jacobian."""
        residuals = np.concatenate([self.roots * misfit.residuals, self.whitening @ (point - self.centre)])
        return residuals, np.vstack([self.roots[:, None] * misfit.jacobian, self.whitening])
