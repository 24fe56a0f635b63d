"""What a fit has found out about the noise."""

from typing import Any, Self

import attrs
import numpy as np

from .._scoring.scoring import Scoring
from .._scoring.serial import correlation

_MAX_GROUPS = 12  # that are printed


@attrs.frozen
class NoiseSummary:
    """The estimates at a result's point, by the label of the group.

    Attributes:
        factors: The labels whose sigma is a multiple of a given one.
        censored: The number of values below a detection limit.
    """

    sigmas: dict[Any, float] = attrs.Factory(dict)
    correlations: dict[Any, float] = attrs.Factory(dict)
    factors: frozenset[Any] = frozenset()
    censored: int = 0

    @classmethod
    def of(cls, scoring: Scoring) -> Self:
        weighting, noise, observations = scoring.weighting, scoring.noise, scoring.observations
        if weighting is None or noise is None or weighting.misfits is None or noise.knows_sigma:
            return cls(censored=0 if noise is None else noise.censored)
        with np.errstate(all="ignore"):
            found = list(zip(noise.groups, noise.estimates(weighting.misfits), strict=True))
        is_stated = np.full(len(weighting.misfits), weighting.sigma is not None)
        if observations is not None and observations._is_stated is not None:
            is_stated |= weighting.kept(observations._is_stated[observations._factors > 0].astype(float)) > 0
        is_stated |= observations is not None and observations._has_sigma
        return cls(
            {group.label: sigma for group, (sigma, _) in found},
            {group.label: float(correlation(length)) for group, (_, length) in found if group.neighbours is not None},
            frozenset(group.label for group in noise.groups if is_stated[group.entries].all()),
            noise.censored,
        )

    def notes(self) -> list[str]:
        """Return the sentences for a printed result."""
        parts = [self._describe(label) for label in list(self.sigmas)[:_MAX_GROUPS]]
        parts += [f"and {len(self.sigmas) - len(parts)} more"] * (len(self.sigmas) > len(parts))
        notes = [f"Estimated noise: {'; '.join(parts)}."] * bool(parts)
        return notes + [f"Below a detection limit: {self.censored} of the measurements."] * bool(self.censored)

    def _describe(self, label: Any) -> str:
        size = f"{self.sigmas[label]:.3g}"
        text = f"{size} times the given sigma" if label in self.factors else f"sigma {size}"
        text += f" with autocorrelation {self.correlations[label]:.2f}" if label in self.correlations else ""
        return text if label is None else f"{text} for {label}"
