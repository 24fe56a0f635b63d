"""A linear model of the residuals around one point, in coordinates that make it hold as far as possible.

Each parameter is transformed so that the length of its column of the Jacobian stays constant: by a power (Box and Cox)
if it has one sign, and else by an exponential. That straightens the valley of a product or of an Arrhenius factor, and
brings the far end of a saturating effect within one step. The exponents are learned from successive Jacobians.
"""

from typing import Self

import attrs
import numpy as np

from ..._linear.model import LinearModel
from ..._linear.reduction import column_lengths
from ..._util.types import Array, Mask
from .domain import Domain

_MAX_GROWTH = 2.0  # of the logarithm of an exponential effect, in one step
_LEAST_MOVE = 0.1  # in scales; a shorter move says little about an exponent
_CLEAR_OF_ZERO, _NEARLY_LINEAR = 5.0, 0.9  # an effect in standard deviations, and a power
_REACHES_ZERO = 0.5  # a parameter with at least this power may go to zero in one step


@attrs.frozen(eq=False)
class TrustBox:
    """A trust region within the bounds: its corners in the user's units, and in the model's coordinates."""

    lower: Array
    upper: Array
    low: Array
    high: Array


@attrs.frozen(eq=False)
class LocalModel:
    """residuals + jacobian @ v, where v is 0 at `x` and has the slope 1 there. Residuals are in standard deviations.

    Attributes:
        powers, rates: The exponents of the two transformations. 1 and 0 stand for none.
        reduced: The same sum of squares, from at most n + 1 residuals.
        lengths: Those of the columns of the Jacobian.
        scales: The unit of the trust region for each parameter.
    """

    domain: Domain
    x: Array
    residuals: Array
    jacobian: Array
    powers: Array
    rates: Array
    reduced: LinearModel = attrs.field(init=False)
    lengths: Array = attrs.field(init=False)
    widths: Array = attrs.field(init=False)
    scales: Array = attrs.field(init=False)
    _is_power: Mask = attrs.field(init=False)

    @reduced.default
    def _reduced(self) -> LinearModel:
        return LinearModel.reduced(self.residuals, self.jacobian)

    @lengths.default
    def _lengths(self) -> Array:
        return column_lengths(self.reduced.jacobian)

    @_is_power.default
    def _takes_power(self) -> Mask:
        """Bounds such as (-inf, inf) are often given to a parameter that has one sign all the same."""
        domain, effects = self.domain, self.lengths * np.abs(self.x)
        seems_so = domain.is_vast & (effects > _CLEAR_OF_ZERO) & (self.powers < _NEARLY_LINEAR)
        return np.asarray((domain.has_one_sign | seems_so) & (self.x != 0) & ~domain.is_constrained)

    @widths.default
    def _widths(self) -> Array:
        return self.domain.widths(self.x, self.reduced.jacobian)

    @scales.default
    def _scales(self) -> Array:
        """Two standard errors, or the width if that is less."""
        basis = self.domain.basis(self.widths)
        prior = LinearModel(np.zeros(len(basis)), np.eye(len(basis)))
        jacobian = self.reduced.jacobian * self.widths / 2
        linear = LinearModel(self.reduced.residuals, jacobian, prior=prior).in_basis(basis)
        return np.asarray(self.widths * np.linalg.norm(basis @ linear.whitened().axes, axis=1).clip(1e-12, None))

    @classmethod
    def first(cls, domain: Domain, x: Array, residuals: Array, jacobian: Array) -> Self:
        """Return the model on the scales that the user declared."""
        return cls(domain, x, residuals, jacobian, np.where(domain.is_log, 0.0, 1.0), np.zeros(len(x)))

    @property
    def value(self) -> float:
        return float(self.residuals @ self.residuals)

    def moved(self, x: Array, residuals: Array, jacobian: Array) -> "LocalModel":
        """Return the model at another point, with exponents that explain how the Jacobian has changed."""
        growth = np.log(column_lengths(jacobian) / self.lengths)

        def updated(exponents: Array, t: Array, scales: Array) -> Array:
            change = (growth - exponents * t) * t / (t**2 + (_LEAST_MOVE * scales) ** 2)
            return np.asarray(exponents + np.where(np.isfinite(change), change, 0.0))

        powers = 1 + updated(self.powers - 1, np.log(x / self.x), np.minimum(self.scales / np.abs(self.x), 1))
        rates = updated(self.rates, x - self.x, self.scales).clip(-3 / self.scales, 3 / self.scales)
        powers = np.where(x * self.x > 0, powers.clip(-1, 1), 1.0)
        return LocalModel(self.domain, x, residuals, jacobian, powers, rates * ~self.domain.has_one_sign)

    def coordinates(self, x: Array) -> Array:
        t, k = self._offsets(x), self._exponents
        return np.asarray(np.where(self._is_power, self.x, 1.0) * np.where(k == 0, t, np.expm1(k * t) / k))

    def slopes(self, x: Array) -> Array:
        """Return the derivative of each coordinate by its parameter, or 1 where that is not finite and positive."""
        slopes = np.exp((self._exponents - self._is_power) * self._offsets(x))
        return np.where(np.isfinite(slopes) & (slopes > 0), slopes, 1.0)

    def point(self, v: Array, box: TrustBox) -> Array:
        """The inverse of `coordinates`. A point on a side of the box is exactly on it."""
        u, k = v / np.where(self._is_power, self.x, 1.0), self._exponents
        t = np.where(k == 0, u, np.log1p(np.maximum(k * u, -1)) / k)
        x = np.where(self._is_power, self.x * np.exp(t), self.x + t).clip(box.lower, box.upper)
        is_low, is_high = v <= box.low * (1 - 1e-9), v >= box.high * (1 - 1e-9)
        return np.where(v == 0, self.x, np.where(is_low, box.lower, np.where(is_high, box.upper, x)))

    def box(self, radius: Array) -> TrustBox:
        """Return the trust region. It grows exponentially with `radius` away from zero, and linearly towards it."""
        x, reach, is_power = self.x, radius * self.scales, self._is_power
        outwards = self.widths * np.expm1(reach / self.widths)
        inwards = np.where(self._avoids_zero, -np.abs(x) * np.expm1(-np.minimum(reach / np.abs(x), radius)), reach)
        down, up = np.where(x > 0, inwards, outwards), np.where(x < 0, inwards, outwards)
        rates = np.where(is_power, 0.0, self._exponents)
        down = np.where(rates < 0, np.minimum(down, -_MAX_GROWTH / rates), down)
        up = np.where(rates > 0, np.minimum(up, _MAX_GROWTH / rates), up)
        lower, upper = np.maximum(x - down, self.domain.lower), np.minimum(x + up, self.domain.upper)
        return TrustBox(lower, upper, self.coordinates(lower), self.coordinates(upper))

    def radius_to(self, x: Array) -> Array:
        """Return for each parameter the radius at which the trust region reaches `x`."""
        distance = np.abs(x - self.x)
        is_outwards = (x - self.x) * self.x >= 0
        reach = np.where(is_outwards, self.widths * np.log1p(distance / self.widths), distance)
        shrinking = np.log(self.x / x) * np.maximum(np.abs(self.x), self.scales)
        return np.asarray(np.where(self._avoids_zero & ~is_outwards, shrinking, reach) / self.scales)

    @property
    def _avoids_zero(self) -> Mask:
        return np.asarray(self._is_power & ((self.powers < _REACHES_ZERO) | ~self.domain.has_one_sign))

    @property
    def _exponents(self) -> Array:
        return np.where(self._is_power, self.powers, self.rates * ~self.domain.is_constrained)

    def _offsets(self, x: Array) -> Array:
        return np.where(self._is_power, np.log(np.abs(x / self.x)), x - self.x)
