"""The residuals at the draws under a model of the noise, whose transformed residuals are all that a surrogate knows."""

import numpy as np

from .._util.arithmetic import squared_distances
from .._util.types import Array
from .data import Data

_MAX_NODES = 300
_APART = 0.05  # standard deviations of the draws. Nearer evaluations would only add their rounding errors.
_NEAR = 3.0  # standard deviations of the draws, for an evaluation's distance to the nearest one


def misfits_at(data: Data, u: Array) -> Array:
    """Interpolate the residuals before their transformation to draws from one mode, by cubic radial basis functions."""
    stored, (n, d) = data.history.misfits.residuals, u.shape
    if not n:
        return np.empty((0, data.count))
    evaluations = [each for each in data.history.evaluations[data.history.first_current :] if each in stored]
    points = data.density.to_coordinates(np.array([each.x for each in evaluations]))
    sizes = (u if n > d else points).std(axis=0) + 1e-300
    _, lengths, axes = np.linalg.svd((u - u.mean(axis=0)) / sizes / np.sqrt(n), full_matrices=n <= d)
    whitener = axes.T / sizes[:, None] / (lengths.clip(1e-8) if n > d else 1.0)
    draws, points = (u - u.mean(axis=0)) @ whitener, (points - u.mean(axis=0)) @ whitener
    distances = np.sqrt(squared_distances(points, draws[:200]).min(axis=1))
    chosen: list[int] = []
    for row in np.argsort(distances, kind="stable").tolist():
        if len(chosen) == _MAX_NODES or (distances[row] > _NEAR + np.sqrt(d) and len(chosen) > 2 * d):
            break
        if not chosen or np.linalg.norm(points[chosen] - points[row], axis=1).min() > _APART:
            chosen.append(row)
    nodes = points[chosen]

    def basis(at: Array) -> Array:
        return np.column_stack([squared_distances(at, nodes) ** 1.5, np.ones(len(at)), at])

    top = basis(nodes)
    system = np.vstack([top, np.hstack([top[:, len(nodes) :].T, np.zeros((d + 1, d + 1))])])
    weights = basis(draws) @ np.linalg.pinv(system, 1e-13)[:, : len(nodes)]
    return np.asarray(weights @ np.array([stored[evaluations[row]] for row in chosen]))
