"""Chooses the results from which a local model is built."""

import numpy as np

from .._regression.changes import Samples
from .._util.arithmetic import squared_distances
from .._util.types import Array, Indices
from ._archive import Archive
from ._outputs import OutputArchive
from ._surrogate import row_of

_MAX_SAMPLES = 120  # in a model of up to 30 coordinates. Its cost grows with their cube.
_CANDIDATES = 300  # of the present results: half are the nearest, and half lie at ever greater distances
_SEPARATION = 0.005  # times its distance from the centre. A result that is nearer to another adds nothing.
_FINEST = 0.1  # in radii. Results that are nearer to the centre count as being at this distance.
_FURTHEST = 100  # in radii. Further results would cost precision, and are used only if others are lacking.
_OUTLIER, _NEIGHBOURS = 1e3, 7  # An outlier differs so many times more than is usual among so many results.


def present_samples(archive: Archive, stored: OutputArchive | None, centre: Array) -> Samples | None:
    """Return successes of one objective near `centre`: the outputs, or else residuals or value and constraints."""
    if stored is not None and stored.width:
        rows = np.flatnonzero(np.isfinite(stored.outputs[:, 0]))
        rows = rows[_candidates(stored.x[rows], centre)]
        x, y = stored.x[rows], stored.outputs[rows]
    elif (best := archive.best) is not None and best.outputs is None:
        trials = [t for t in archive.kept() if not t.failed and _is_alike(t.residuals, best.residuals)]
        trials = [t for t in trials if _is_alike(t.constraints, best.constraints)]
        x = np.array([trial.x for trial in trials])
        rows = _candidates(x, centre)
        x, trials = x[rows], [trials[row] for row in rows]
        y = np.array([row_of(trial) for trial in trials])
    else:
        return None
    return _without_outliers(Samples(x, y, np.zeros(len(x))), centre) if len(x) else None


def selected(samples: Samples, centre: Array, radius: float, is_noisy: bool) -> Samples:
    """Return the latest and nearest samples in their order, without those that others make needless."""
    offsets, dim = samples.x - centre, len(centre)
    distances = np.linalg.norm(offsets, axis=1)
    order = np.lexsort((distances, samples.ages))
    if not is_noisy:
        ages, least = samples.ages[order], _SEPARATION * np.maximum(distances[order], _FINEST * radius)
        is_close = squared_distances(offsets[order], offsets[order]) < least[:, None] ** 2
        order = order[~np.tril(is_close & (ages[:, None] == ages), -1).any(axis=1)]
    is_near = distances[order] < _FURTHEST * radius
    if np.count_nonzero(is_near & (samples.ages[order] == 0)) > 3 * dim + 3:
        order = order[is_near]
    size = min(10 * dim + 40, max(_MAX_SAMPLES, 4 * dim))
    return samples.take(np.sort(order[:size]))


def _is_alike(a: Array | None, b: Array | None) -> bool:
    return (a is None) == (b is None)


def _candidates(x: Array, centre: Array) -> Indices:
    if len(x) <= _CANDIDATES:
        return np.arange(len(x))
    half, order = _CANDIDATES // 2, np.argsort(np.einsum("nd,nd->n", x - centre, x - centre))
    return np.sort(order[np.union1d(np.arange(half), np.geomspace(half, len(x) - 1, half).astype(int))])


def _without_outliers(samples: Samples, centre: Array) -> Samples:
    """Leave out results such as those of a simulation that has blown up, which would spoil the whole model.

    They differ from the central result far more than those at similar distances do, allowing for a quadratic growth.
    """
    nearest = np.linalg.norm(samples.x - centre, axis=1).argmin()
    distances = np.linalg.norm(samples.x - samples.x[nearest], axis=1)
    differences = np.abs(samples.y - samples.y[nearest]).max(axis=1)
    order = np.argsort(distances)
    if len(order := order[(distances[order] > 0) & (differences[order] > 0)]) < _NEIGHBOURS:
        return samples
    firsts = np.clip(np.arange(len(order)) - _NEIGHBOURS // 2, 0, len(order) - _NEIGHBOURS)
    others = order[firsts[:, None] + np.arange(_NEIGHBOURS)]
    expected = differences[others] * np.maximum(distances[order, None] / distances[others], 1) ** 2
    outliers = order[differences[order] > _OUTLIER * np.median(expected, axis=1)]
    return samples.take(np.setdiff1d(np.arange(len(distances)), outliers))
