"""Turns a model's predictions or residuals into the residuals that are minimized."""

from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np

from .._measurements.observations import Observations
from .._space.space import Space
from .._util.labels import Labels, axis_labels, is_default
from .._util.tags import stored_as
from .._util.types import Array, Mask
from . import sigma as sigmas
from .form import Form
from .loss import Loss
from .noise import Noise
from .noise_choice import for_observations, read_noise
from .output import LEAST_PENALTY
from .priors import Prior, PriorTerms, read_priors

WEIGHTING_KEYWORDS = ("sigma", "priors", "loss", "loss_scale", "groups", "autocorrelated")  # of `fit`


@stored_as("weighting")
@attrs.frozen(eq=False, slots=False)
class Weighting:
    """Drops missing residuals, divides by sigma, applies the noise model and the loss, and appends one for each prior.

    `of` returns the weighting as the user gave it, and `matched` the one for the residuals that the model turns out
    to have. A result holds the matched one.

    Attributes:
        sigma: Once matched, the standard deviation of each residual that is kept.
        priors: For each, a parameter's index, its mean and its standard deviation.
        labels: Those of a sigma that was a pandas object.
        is_missing: Once matched, which entries of the flattened residuals are left out; None if none is.
        whitener: Once matched to a covariance matrix, the inverse Cholesky factor of the correlations.
        unknowns: If the priors are weighed against a noise level that is estimated, the number of free parameters.
        noise: None for independent noise that has one sigma or the given ones, and no censored values.
        shape: Once matched, that of the residuals.
        misfits: In a result with a `noise` model, the residuals at its point as `whitened` returns them.
    """

    sigma: Array | None
    priors: list[Prior]
    loss: Loss | None = None
    labels: Labels | None = None
    is_missing: Mask | None = None
    whitener: Array | None = None
    unknowns: int | None = None
    noise: Noise | None = None
    shape: tuple[int, ...] | None = None
    misfits: Array | None = None

    @classmethod
    def of(
        cls,
        space: Space,
        sigma: Any,
        priors: Mapping[Any, Any] | None,
        loss: str = "linear",
        loss_scale: float = 1.0,
        groups: Any = None,
        autocorrelated: bool = False,
    ) -> Self:
        """Validate the keywords of `fit` that have these names."""
        read, loss_function = read_priors(space, priors), Loss.of(loss, loss_scale)
        noise = read_noise(groups, autocorrelated)
        unknowns = int((space.lower < space.upper).sum()) if read and (sigma is None or noise) else None
        stated = None if sigma is None else sigmas.read_sigma(sigma)
        return cls(stated, read, loss_function, axis_labels(sigma), unknowns=unknowns, noise=noise)

    def __attrs_post_init__(self) -> None:
        if self.noise is None:
            return
        if self.loss is not None and not self.noise.knows_sigma:
            raise ValueError(
                "a robust loss needs a fixed noise level, so it cannot be combined with groups or autocorrelated, "
                "nor with detection limits or stated sigmas unless every column has a sigma"
            )
        if self.noise.autocorrelated and self.noise.is_censored is not None:
            raise ValueError("autocorrelated cannot be combined with values below a detection limit")
        if self.whitener is not None:
            raise ValueError("sigma cannot be a covariance matrix together with groups, autocorrelated or censoring")

    @classmethod
    def restored(cls, identity: list[Any], labels: Labels | None) -> Self:
        """Rebuild the weighting from a stored `_identity`."""
        sigma, priors, *rest = identity
        named = {key: value for part in rest if isinstance(part, dict) for key, value in part.items()}
        loss = Loss.of(named["name"], named["scale"]) if "name" in named else None
        noise = Noise.restored(named["noise"]) if "noise" in named else None
        unknowns = next((part for part in rest if isinstance(part, int)), None)
        sigma = None if sigma is None else np.array(sigma, dtype=float)
        return cls(sigma, priors, loss, labels, unknowns=unknowns, noise=noise)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(vars(Weighting(None, [])) | state)  # a pickle of release 0.1.0 has only two of the fields

    @property
    def is_absolute(self) -> bool:
        """Whether the weighted residuals are in units of their standard deviations."""
        if self.noise is not None:
            return self.noise.knows_sigma
        return self.sigma is not None or (bool(self.priors) and self.unknowns is None)

    @property
    def censored(self) -> int:
        """How many of the residuals that are kept stand for values below a detection limit."""
        return 0 if self.noise is None else self.noise.censored

    @property
    def missing(self) -> int:
        """How many residuals are left out as missing data. A complex one counts as two."""
        return 0 if self.is_missing is None else int(self.is_missing.sum())

    @property
    def _identity(self) -> list[object]:
        """What a journal stores, to notice that the weighting has changed."""
        identity: list[object] = [self.sigma, self.priors]
        if self.loss is not None:
            identity.append(attrs.asdict(self.loss))
        if self.labels is not None and not all(map(is_default, self.labels)):
            identity.append(self.labels)
        if self.noise is not None:
            identity.append({"noise": self.noise.stored})
        return identity if self.unknowns is None else [*identity, self.unknowns]

    def suits(self, form: Form) -> bool:
        """Return whether sigma can be matched to residuals of this form."""
        try:
            self.without_sigma(form)
        except ValueError:
            return False
        return True

    def without_sigma(self, form: Form) -> Mask:
        """Return for which entries of residuals of this form sigma is NaN. Raises ValueError if it does not suit."""
        if self.noise is not None and self.noise.size not in (None, form.size):
            raise ValueError(f"there are {form.size} residuals, but groups or the measurements have {self.noise.size}")
        if self.sigma is None:
            return np.zeros(form.size, dtype=bool)
        return sigmas.unknown_entries(sigmas.matched(self.sigma, self.labels, form))

    def matched(self, form: Form, is_missing: Mask) -> Self:
        """Return the weighting for flattened residuals of this form, of which those in `is_missing` are left out.

        Raises:
            ValueError: Sigma does not suit them.
        """
        sigma, whitener, noise = self.sigma, None, self.noise
        if noise is not None:
            self.without_sigma(form)
            noise = noise.matched(form.shape, is_missing)
        if sigma is not None and sigma.ndim:
            sigma = sigmas.matched(sigma, self.labels, form)
            sigma, whitener = sigmas.deviations_and_whitener(sigma, ~is_missing[: form.size])
            sigma = np.tile(sigma, 2) if form.is_complex else sigma
        missing = is_missing if is_missing.any() else None
        return attrs.evolve(self, sigma=sigma, is_missing=missing, whitener=whitener, noise=noise, shape=form.shape)

    def kept(self, residuals: Array) -> Array:
        """Return flattened residuals without the missing ones."""
        return residuals if self.is_missing is None else residuals[~self.is_missing]

    def __call__(self, point: Array, residuals: Array) -> Array:
        """Return the weighted residuals. The weighting must have been matched to them."""
        return self.of_whitened(point, self.whitened(residuals))

    def of_whitened(self, point: Array, whitened: Array) -> Array:
        """Return the weighted residuals, given the result of `whitened`."""
        measured = self._of_measurements(whitened)
        return np.concatenate([measured, self._prior_terms(point, measured).residuals()]) if self.priors else measured

    def jacobian(self, point: Array, residuals: Array, jacobian: Array) -> Array:
        """Return the Jacobian of the weighted residuals, given the residuals (m,) and their Jacobian (m, d)."""
        residuals, jacobian = self.whitened(residuals), self.whitened_jacobian(jacobian)
        if self.noise is not None:
            jacobian = self.noise.jacobian(residuals, jacobian)
        if self.loss is not None:
            jacobian = jacobian * self.loss.slope(self._before_loss(residuals))[:, None]
        if not self.priors:
            return jacobian
        return np.vstack([jacobian, self._prior_terms(point, self._of_measurements(residuals)).jacobian(jacobian)])

    def whitened_jacobian(self, jacobian: Array) -> Array:
        """Return the Jacobian of `whitened`, given that of the residuals."""
        jacobian, d = self.kept(jacobian), jacobian.shape[1]
        if self.sigma is not None:
            jacobian = jacobian / self.sigma.reshape(-1, 1)
        if self.whitener is not None:
            jacobian = (self.whitener @ jacobian.reshape(-1, len(self.whitener), d)).reshape(-1, d)
        return jacobian

    def _before_loss(self, whitened: Array) -> Array:
        return whitened if self.noise is None else self.noise.transform(whitened)

    def _of_measurements(self, whitened: Array) -> Array:
        residuals = self._before_loss(whitened)
        return residuals if self.loss is None else self.loss.transform(residuals)

    def _prior_terms(self, point: Array, measured: Array) -> PriorTerms:
        if self.unknowns is None:
            return PriorTerms(self.priors, point, measured, None)
        if len(measured) <= self.unknowns and np.abs(measured).min() < LEAST_PENALTY:
            raise ValueError(
                f"the priors must be weighed against the noise, which {len(measured)} residuals cannot show for "
                f"{self.unknowns} parameters; give sigma (1 if the residuals are divided by it already)"
            )
        return PriorTerms(self.priors, point, measured, max(1, len(measured) - self.censored - self.unknowns))

    def whitened(self, residuals: Array) -> Array:
        """Return the residuals that are kept, divided by sigma or by the root of their covariance matrix."""
        residuals = self.kept(residuals)
        if self.sigma is not None:
            residuals = residuals / self.sigma
        if self.whitener is not None:  # real and imaginary parts are a row each
            residuals = (residuals.reshape(-1, len(self.whitener)) @ self.whitener.T).ravel()
        return residuals

    def standardized(self, weighted: Array) -> Array:
        """Return residual / sigma for each kept measurement, by undoing the priors, the loss and the whitening.

        A noise model cannot be undone, so with one `weighted` must be the residuals of the result that holds `misfits`.
        """
        if self.misfits is not None:
            return self.misfits
        residuals = weighted[: len(weighted) - len(self.priors)]
        if self.loss is not None:
            residuals = self.loss.inverse(residuals)
        if self.whitener is not None:
            columns = residuals.reshape(-1, len(self.whitener)).T
            residuals = np.asarray(np.linalg.solve(self.whitener, columns), dtype=float).T.ravel()
        return residuals


@stored_as("scoring")
@attrs.frozen(eq=False)
class Scoring:
    """The two optional steps: compare predictions with `observations`, then apply `weighting` to the residuals."""

    observations: Observations | None = None
    weighting: Weighting | None = None

    def __attrs_post_init__(self) -> None:
        if self.weighting is not None and self.observations is not None and self.is_absolute:
            object.__setattr__(self, "weighting", attrs.evolve(self.weighting, unknowns=None))  # The noise is known.

    @classmethod
    def of(
        cls, space: Space, observations: Observations | None, weighting: Weighting | None, by_column: bool = True
    ) -> Self:
        """Return the scoring with the model of the noise that the observations call for.

        With `by_column`, each measured column without a sigma has its own, unless there is a robust loss.
        """
        if observations is None:
            return cls(None, weighting)
        given, unknowns = weighting or Weighting(None, []), int((space.lower < space.upper).sum())
        knows_sigma = observations._has_sigma or given.sigma is not None
        noise = for_observations(given.noise, observations, unknowns, knows_sigma, by_column and given.loss is None)
        if noise is None:
            return cls(observations, weighting)
        return cls(observations, attrs.evolve(given, noise=noise, unknowns=unknowns if given.priors else None))

    @property
    def noise(self) -> Noise | None:
        return None if self.weighting is None else self.weighting.noise

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        """Return the scoring that a journal describes. This is the inverse of `stored`."""
        observed, weights = stored.get("observations"), stored.get("weighting")
        weighting = weights and Weighting.restored(weights, stored.get("sigma_labels"))
        series = stored.get("series", ())
        return cls(observed and Observations._restored(observed, "has_sigma" in stored, series), weighting)

    @property
    def stored(self) -> dict[str, Any]:
        """The scoring as data for a journal, so that the journal can be read without the study's other files."""
        parts = {"observations": self.observations, "weighting": self.weighting}
        stored: dict[str, Any] = {name: part._identity for name, part in parts.items() if part is not None}
        if self.weighting is not None and self.weighting.labels is not None:
            stored["sigma_labels"] = self.weighting.labels
        if self.observations is not None and self.observations._series:
            stored["series"] = self.observations._stored_series
        return stored | ({"has_sigma": True} if self.observations and self.observations._has_sigma else {})

    @property
    def is_absolute(self) -> bool:
        """Whether the residuals are in units of their standard deviations."""
        has_sigma = self.observations is not None and self.observations._has_sigma and self.noise is None
        return has_sigma or (self.weighting is not None and self.weighting.is_absolute)
