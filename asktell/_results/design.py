"""Chooses the next measurements among the entries of a user's function of the parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._linear.design import choose
from .._space.space import Space
from .._util import checks
from .._util.types import Array, Indices
from .linear_errors import LinearErrors


def next_measurements(
    errors: LinearErrors,
    x: Array,
    space: Space,
    predict: Callable[[Any], Any],
    sigma: Any,
    n: int,
    forecast: Callable[[Any], Any] | None,
) -> Indices:
    """Check the arguments of `FitResult.design`, and return its result."""
    n, sigma = checks.integer("n", n, 1), checks.floats("sigma", sigma)
    for name, function in {"predict": predict, "forecast": predict if forecast is None else forecast}.items():
        if not callable(function):
            raise TypeError(f"{name} must be a function of the parameters, got {type(function).__name__}")
    if not (sigma > 0).all():
        raise ValueError("sigma must be positive; give infinity for an entry that cannot be measured")
    check_has_scatter(errors)
    values, slopes = errors.slopes(predict, x, space)
    try:
        sigma = np.broadcast_to(sigma, values.shape)
    except ValueError:
        raise ValueError(f"sigma has shape {sigma.shape}, but the predictions have shape {values.shape}") from None
    is_possible = np.isfinite(values) & np.isfinite(sigma) & np.isfinite(slopes).all(axis=-1)
    possible = np.flatnonzero(is_possible)
    candidates = slopes.reshape(-1, len(x))[possible] / sigma.reshape(-1, 1)[possible]
    targets = None if forecast is None else errors.slopes(forecast, x, space)[1].reshape(-1, len(x))
    if targets is not None and not np.isfinite(targets).all():
        raise ValueError("the forecast must be finite at and near the best fit")
    return possible[choose(errors.root, candidates, n, lost=errors.undetermined, forecasts=targets).chosen]


def check_has_scatter(errors: LinearErrors) -> None:
    if errors.root.size and not errors.root.any():
        raise ValueError("the model fits the data exactly, so their errors are unknown; give the fit a sigma")
