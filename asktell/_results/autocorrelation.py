"""Tests the residuals of a fit for autocorrelation."""

import math
from typing import Self

import attrs
import numpy as np

from .._scoring.noise import curves_by_order
from .._scoring.noise_choice import curves_of
from .._scoring.scoring import Scoring
from .._scoring.serial import Neighbours
from .._util.tags import stored_as
from .._util.types import Array

_FEWEST_PAIRS = 10
_SIGNIFICANT = 2.6  # standard deviations; chance then gives the warning to one fit in 200 at most
_LEAST = 0.2  # a smaller correlation widens the errors by less than a quarter


@stored_as("serial-test")
@attrs.frozen
class SerialTest:
    """The correlation between successive residuals of a curve, and the number of pairs that it rests on."""

    correlation: float
    pairs: int

    @classmethod
    def of(cls, weighted: Array, scoring: Scoring) -> Self | None:
        """Test the residuals that were minimized. None if there are too few, or their order is not known."""
        weighting, observations = scoring.weighting, scoring.observations
        noise, shape = (None, None) if weighting is None else (weighting.noise, weighting.shape)
        measured = weighted[: len(weighted) - (len(weighting.priors) if weighting else 0)]
        size = len(measured) + (weighting.missing if weighting else 0)
        if observations is not None:
            curves, positions = curves_of(observations)
        else:
            curves, positions = curves_by_order(shape or (size,), None if noise is None else noise.members)
        if size == 2 * len(curves):  # real and imaginary parts
            curves, positions = np.append(2 * curves, 2 * curves + 1), np.tile(positions, 2)
        if size != len(curves):
            return None
        is_kept = (
            np.ones(size, dtype=bool) if weighting is None or weighting.is_missing is None else ~weighting.is_missing
        )
        is_used = np.ones(size, dtype=bool) if noise is None or noise.is_censored is None else ~noise.is_censored
        measured, curves, positions = (
            measured[is_used[is_kept]],
            curves[is_used & is_kept],
            positions[is_used & is_kept],
        )
        if len(measured) <= _FEWEST_PAIRS or len((pairs := Neighbours.of(curves, positions)).steps) < _FEWEST_PAIRS:
            return None
        before, after = measured[pairs.earlier], measured[pairs.later]
        size_of_both = float(np.linalg.norm(before) * np.linalg.norm(after))
        if not 0 < size_of_both < math.inf:
            return None
        # Curves with small residuals add little to the sums, so they count as few pairs.
        shares = np.bincount(curves[pairs.later], (before**2 + after**2) / size_of_both)
        count = shares.sum() ** 2 / (shares**2 / np.bincount(curves[pairs.later]).clip(1)).sum()
        return cls(float(before @ after) / size_of_both, round(count))

    @property
    def is_significant(self) -> bool:
        """Only a positive correlation counts, since a negative one leaves the errors on the safe side."""
        return self.correlation > max(_LEAST, _SIGNIFICANT / math.sqrt(self.pairs))

    def sentence(self, is_modelled: bool) -> str:
        """Say what was found. `is_modelled` says that the first-order autocorrelation had been removed."""
        found = f"lag-one correlation {self.correlation:.2f}"
        if not self.is_significant:
            kind = "further" if is_modelled else "positive"
            return f"The residuals show no significant {kind} autocorrelation ({found})."
        if is_modelled:
            return f"The residuals are more autocorrelated than a first-order model allows ({found} remains)."
        return (
            f"The residuals are autocorrelated ({found}), so the errors are too small. Either the model misses a "
            "trend, or the noise is correlated and the fit needs the setting `autocorrelated`."
        )
