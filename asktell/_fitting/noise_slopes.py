"""Finite differences under a model of the noise, whose transformation is linear over only a fraction of sigma."""

import numpy as np

from .._results.evaluation import Evaluation
from .._results.history import History
from .._util.types import Array

_LINEAR = 1e-4  # standard deviations


def first_order_change(history: History, centre: Evaluation, probe: Evaluation) -> Array:
    """Return the change of the weighted residuals from `centre` to `probe`, as if the transformation were linear.

    The steps of the differences then need to suit only the model, however precise the measurements are.
    """
    weighting, misfits = history.scoring_at(None).weighting, history.misfits.residuals
    assert weighting is not None
    assert weighting.noise is not None
    start, change, move = misfits[centre], misfits[probe] - misfits[centre], probe.x - centre.x
    share = _LINEAR / max(float(np.abs(change / weighting.noise.scales(start)).max()), _LINEAR)
    if share == 1:
        return weighting.of_whitened(probe.x, misfits[probe]) - weighting.of_whitened(centre.x, start)
    ahead, behind = (weighting.of_whitened(centre.x + s * move, start + s * change) for s in (share, -share))
    return (ahead - behind) / (2 * share)
