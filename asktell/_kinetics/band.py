"""A rate constant whose A, n and Ea all vary, within its uncertainty over a range of temperatures."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from .._util import checks
from .._util.types import Array


@attrs.frozen(init=False)
class RateBand:
    """An uncertainty band: k(T) may lie between k0(T) / f and k0(T) f at every temperature of a range.

    Its three parameters are the multipliers at the ends of the range and half-way between them in 1/T. They determine
    A, n and Ea, but unlike those they have similar magnitudes and are nearly independent.

    Args:
        factor: f; or a dict from temperature to f, between whose entries ln f is linear in 1/T.
        temperatures: The range in K, as (low, high). Omit it if `factor` is a dict, whose keys give the range.

    Example:
        >>> from asktell.problems import RateBand
        >>> RateBand(2, (800, 2000)).factors
        ((800.0, 2.0), (2000.0, 2.0))
        >>> RateBand({2000: 1.5, 800: 3}).factors
        ((800.0, 3.0), (2000.0, 1.5))
    """

    factors: tuple[tuple[float, float], ...]  # temperature and f, coldest first

    def __init__(self, factor: float | Mapping[float, float], temperatures: tuple[float, float] | None = None) -> None:
        if isinstance(factor, Mapping) == (temperatures is not None) or np.shape(temperatures or (0, 0)) != (2,):
            raise TypeError(
                "RateBand takes a factor and (low, high) temperatures, or only a dict of temperature to factor"
            )
        given = factor if isinstance(factor, Mapping) else dict.fromkeys(np.ravel(temperatures or 0).tolist(), factor)
        pairs = sorted((checks.positive("a temperature", t), checks.positive("a factor", f)) for t, f in given.items())
        if len(pairs) < 2 or pairs[-1][0] < 1.05 * pairs[0][0]:
            raise ValueError(f"a RateBand needs temperatures at least 5% apart, got {[t for t, _ in pairs]}")
        if min(f for _, f in pairs) <= 1:
            raise ValueError(f"the factors of a RateBand must be above 1, got {[f for _, f in pairs]}")
        self.__attrs_init__(tuple(pairs))

    @property
    def _nodes(self) -> Array:
        """The three temperatures, in K, at which the multipliers apply."""
        (low, _), (high, _) = self.factors[0], self.factors[-1]
        return np.array([low, 2 / (1 / low + 1 / high), high])

    def _factor(self, temperatures: Array) -> Array:
        known, factors = np.array(self.factors[::-1]).T
        return np.asarray(np.exp(np.interp(1 / temperatures, 1 / known, np.log(factors))))

    def _arrhenius_changes(self, multipliers: Array) -> Array:
        """Return (a, n, e) such that k / k0 = exp(a + n ln T - e / T) equals the multipliers at the nodes."""
        return np.asarray(np.linalg.solve(arrhenius_basis(self._nodes), np.log(multipliers)))

    def _excess(self, multipliers: Array) -> list[float]:
        """Return how far ln k exceeds the upper and the lower edge at worst, in each interval of temperature."""
        changes, excess = self._arrhenius_changes(multipliers), []
        for (cold, f_cold), (hot, f_hot) in zip(self.factors, self.factors[1:], strict=False):
            slope = math.log(f_hot / f_cold) / (1 / hot - 1 / cold)
            for sign in (1, -1):
                # The distance to the edge is extreme at an end of the interval, or where its derivative is 0.
                stationary = -(changes[2] + sign * slope) / changes[1] if changes[1] else cold
                candidates = np.array([cold, min(max(stationary, cold), hot), hot])
                excess.append(
                    float((sign * arrhenius_basis(candidates) @ changes - np.log(self._factor(candidates))).max())
                    - 1e-9
                )
        return excess


def arrhenius_basis(temperatures: Array) -> Array:
    return np.column_stack([np.ones(len(temperatures)), np.log(temperatures), -1 / temperatures])
