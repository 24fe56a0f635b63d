"""Converts told derivatives to the coordinates of the search, and bounds the memory that Jacobians take."""

import numpy as np

from .._space.scaling import Scaling
from .._util.types import Array
from ..search import Trial

_LATEST_JACOBIANS = 3  # kept besides the best trial's. One may take megabytes, so a search copies those it needs.


def set_derivatives(trial: Trial, derivatives: Array, sign: float, scaling: Scaling) -> None:
    """Give a successful trial a gradient (d,) or a Jacobian (m, d) that is in the user's units and sign."""
    if scaling.all_pinned:
        return
    scaled = sign * derivatives[..., scaling.free] * scaling.slope(trial.point)[scaling.free]
    gradient = scaled if scaled.ndim == 1 or trial.residuals is None else 2 * (trial.residuals @ scaled)
    is_known = np.isfinite(np.atleast_2d(scaled)).all(axis=0) & np.isfinite(gradient) & (scaling.cell == 0)
    if is_known.any():
        trial.gradient = np.where(is_known, gradient, np.nan)
        trial.jacobian = np.ascontiguousarray(np.where(is_known, scaled, np.nan)) if scaled.ndim == 2 else None


def told_derivatives(trial: Trial, sign: float, scaling: Scaling) -> Array | None:
    """The inverse of `set_derivatives`: return the trial's Jacobian, or else its gradient, or None."""
    scaled = trial.gradient if trial.jacobian is None else trial.jacobian
    if scaled is None:
        return None
    derivatives = np.full((*scaled.shape[:-1], len(trial.point)), np.nan)
    derivatives[..., scaling.free] = sign * scaled / scaling.slope(trial.point)[scaling.free]
    return derivatives


def reuse_jacobian(trial: Trial, best: Trial | None) -> None:
    """Give a trial that repeats the best one its derivatives. A study tells a known result again without them."""
    if best is not None and trial.value == best.value and np.array_equal(trial.point, best.point):
        trial.gradient, trial.jacobian = best.gradient, best.jacobian if trial.residuals is not None else None


def drop_old_jacobians(holders: list[Trial], needed: list[Trial | None]) -> tuple[Trial, ...]:
    """Take the Jacobian from all trials but the latest few and the `needed` ones. Return those that still have one."""
    for trial in holders[:-_LATEST_JACOBIANS]:
        if trial not in needed:
            trial.jacobian = None
    return tuple(trial for trial in holders if trial.jacobian is not None)
