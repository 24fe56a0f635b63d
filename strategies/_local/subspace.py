"""The directions that the linear equalities of the region leave to a local search.

Searching along them is the null-space method of Nocedal and Wright, "Numerical Optimization" (2006), section 15.3.
"""

import numpy as np

from asktell.search import Array, Context, Indices

_RANK_TOLERANCE = 1e-9


def fixed_normals(context: Context, x: Array, free: Indices) -> Array | None:
    """Return orthonormal rows, shape (r, len(free)), that span the directions which the equalities forbid.

    The result is None if they forbid none or all, or if they are curved in scaled coordinates, as on a log scale.
    """
    if context.region is None:
        return None
    _, jacobian, is_equality = context.region.linearized(x)
    rows = jacobian[is_equality][:, free]
    if not rows.any():
        return None
    other = context.box.corner + context.box.width * np.where(x - context.box.corner < context.box.width / 2, 1, 0)
    if not np.array_equal(context.region.linearized(other)[1][is_equality][:, free], rows):
        return None
    rows = rows[rows.any(axis=1)]
    _, sizes, directions = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True), full_matrices=False)
    normals: Array = directions[sizes > _RANK_TOLERANCE]
    return normals if len(normals) < len(free) else None


def aligned_basis(normals: Array) -> Array:
    """Return orthonormal rows that are orthogonal to these independent ones.

    Each is as near to a coordinate axis as those before it allow, so coordinates that no equality holds stay apart.
    """
    orthonormal = np.linalg.qr(normals.T)[0]
    projector, rows = np.eye(normals.shape[1]) - orthonormal @ orthonormal.T, []
    for _ in range(normals.shape[1] - len(normals)):
        i = int(projector.diagonal().round(9).argmax())
        rows.append(projector[i] / np.sqrt(projector[i, i]))
        projector = projector - np.outer(rows[-1], rows[-1])
    return np.array(rows)
