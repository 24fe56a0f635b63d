"""Corrects the draws of an inaccurate surrogate by importance resampling, with the model's own density."""

import attrs
import numpy as np

from .data import Data
from .diagnosis import CROWDED, GOOD_ERROR, LEAST_EFFICIENCY, Draws, efficiency, separate
from .mode import Mode
from .smc import evenly_ranked

LEAST_CORRECTED = 600  # evaluations. Fewer would seldom be worth as many independent draws as a reliable result needs.
_LEAST_SHARE = 0.02  # of the draws that a mode must have, for its weights to be judged


def is_correctable(drawn: Draws) -> bool:
    """Return whether the check has shown errors that matter, but that importance weights can make up for."""
    is_accurate = drawn.error <= 2 * GOOD_ERROR and drawn.expected_error <= 2 * GOOD_ERROR
    return bool(not is_accurate and efficiency(drawn.misses) >= LEAST_EFFICIENCY and drawn.crowding.max() <= CROWDED)


def corrected(drawn: Draws, data: Data, modes: list[Mode], rng: np.random.Generator) -> Draws:
    """Evaluate as many of the draws as the budget allows, and resample the same number of draws from those."""
    # They are evaluated in random order, so that an interruption leaves a fair sample.
    picks = rng.permutation(evenly_ranked(drawn.u, min(data.left, len(drawn.u)), rng))
    rows = data.evaluate(drawn.u[picks])
    picks, rows = picks[data.succeeded(rows)], rows[data.succeeded(rows)]
    if len(rows) < LEAST_CORRECTED / 2:  # the study was stopped, or the model mostly fails
        return drawn
    n, labels, misses = len(drawn.u), drawn.modes[picks], data.log_fit[rows]
    for index in np.unique(labels):
        misses[labels == index] -= modes[index].log_fit(data.u[rows[labels == index]])
    weights = np.exp(misses - misses.max())
    weights /= weights.sum()
    chosen = rng.permutation(evenly_ranked(data.u[rows], n, rng, weights))
    groups = separate(modes, drawn.weights)[labels]
    judged = [misses[groups == group] for group in np.flatnonzero(np.bincount(groups) >= _LEAST_SHARE * len(rows))]
    shares = np.bincount(rows[chosen]) / n  # A point that was drawn twice counts once.
    return attrs.evolve(
        drawn,
        u=drawn.u[picks[chosen]],
        modes=labels[chosen],
        weights=np.bincount(labels, weights, len(modes)).astype(float),
        effective_size=1 / (float(shares @ shares) + max(1 / drawn.effective_size - 1 / n, 0)),
        misses=misses[evenly_ranked(misses[:, None], len(rows), rng, weights)],
        failed=0,
        rows=rows[chosen],
        efficiency=min(map(efficiency, [misses, *judged])),
    )
