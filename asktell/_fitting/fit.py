"""Least-squares fitting, with standard errors."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._core.keywords import check_keywords, chosen
from .._core.strategy import Strategy
from .._results.evaluation import Evaluation
from .._results.result import FitResult
from .._running.setup import check_callable, prepare, strategy_class
from .._scoring.priors import LogNormal
from .._scoring.scoring import WEIGHTING_KEYWORDS, Scoring, Weighting
from .._space.region import RegionLike
from .._space.space import Space, SpaceLike
from .._util.quantiles import confidence_level
from .profiles.schedule import check_problem, search_and_profile
from .schedule import search_and_estimate

__all__ = ["fit", "search_and_estimate"]


def fit(
    residuals: Callable[[Any], Any],
    space: SpaceLike,
    *,
    budget: int | None = None,
    sigma: Any = None,
    groups: Any = None,
    autocorrelated: bool = False,
    priors: Mapping[Any, tuple[float, float] | LogNormal] | None = None,
    loss: str = "linear",
    loss_scale: float = 1.0,
    intervals: float | None = None,
    strategy: str | type[Strategy] = "auto",
    jac: bool | Callable[[Any], Any] | None = None,
    constraints: int = 0,
    workers: int | None = None,
    executor: Any = None,
    timeout: float | None = None,
    reproducible: bool = False,
    journal: str | os.PathLike[str] | None = None,
    stop_when_converged: bool = False,
    target: float | None = None,
    wall_time: float | None = None,
    callback: Callable[[Evaluation], object] | None = None,
    stop_file: str | os.PathLike[str] | None = None,
    give_up_after: int | None = 10,
    vectorized: bool = False,
    progress: bool = False,
    seed: Any = None,
    x0: Any = None,
    scale: Any = None,
    maximize: bool | Sequence[bool] = False,
    noisy: bool = False,
    dynamic: bool | None = None,
    objectives: int = 1,
    region: RegionLike | None = None,
    equalities: float | Sequence[float] = (),
    jac_sparsity: Any = None,
    **options: Any,
) -> FitResult:
    """Minimize a sum of squares, and say how well the data determine each parameter.

    Without a budget it stops at the first minimum that it can confirm. `converged` and `verdict` say whether it has.
    For d parameters the standard errors take 2d + 2 evaluations, or more if the first finite-difference steps do not
    suit the model. A budget below 4d + 4 is spent on the search alone.

    Args:
        residuals: Takes an array (d,), or a dict if the space has names, and returns model minus data, shape (m,).
        jac: True if `residuals` returns (residuals, jacobian), or a function that returns the Jacobian. That has shape
            (m, d) or is a dict of columns, before any weighting. The errors then take no evaluations of their own.
        jac_sparsity: Shape (m, d), dense or SciPy sparse, with 0 where a residual does not depend on a parameter.
            Parameters that share no residual are then differenced in one evaluation. A wrong pattern is dropped.
        sigma: One standard deviation for all residuals, one for each, or their covariance matrix. If it is not given,
            it is estimated from the scatter of the residuals.
        groups: A label for each residual. Each label gets its own estimated sigma; see `result.sigmas`.
        autocorrelated: Whether the noise of successive residuals of a group is correlated, to an extent that is
            estimated. With this or `groups`, `sigma` gives only relative sizes.
        priors: (mean, standard deviation) in the parameter's own units, or a `LogNormal`, by name or index. They are
            weighed against `sigma`, or else against the estimated scatter.
        loss: "linear", or "soft_l1", "huber" or "cauchy" to limit the influence of outliers, as in SciPy.
        loss_scale: The size of residual, after division by `sigma`, at which a robust loss departs from the square.
        intervals: A confidence level such as 0.95, for profile-likelihood intervals in `result.intervals`. They take
            further evaluations, within the budget.
        maximize, objectives: Only their defaults are allowed.
        space, budget, strategy, constraints, workers, executor, timeout, journal, target, wall_time, callback,
            stop_file, give_up_after, vectorized, progress, seed, x0, scale, noisy, dynamic, region, equalities,
            stop_when_converged, reproducible, **options: As for `minimize`.

    Raises:
        RuntimeError, ValueError, TypeError: As for `minimize`.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> t, y = np.array([0.0, 1.0, 2.0, 3.0]), np.array([2.02, 1.19, 0.75, 0.44])
        >>> def residuals(p):
        ...     return p["amplitude"] * np.exp(-p["rate"] * t) - y
        >>> result = asktell.fit(residuals, {"amplitude": (0, 5), "rate": (0, 2)}, sigma=0.02, seed=1)
        >>> print(f"rate = {result.params['rate']:.2f} +- {result.stderr[1]:.2f}")
        rate = 0.51 +- 0.01
    """
    settings = chosen(fit, locals(), but=("budget", *WEIGHTING_KEYWORDS, "intervals", "strategy"))
    if maximize:
        raise ValueError("fit minimizes a sum of squares, so it cannot take maximize=True")
    if "f_scale" in options:
        raise TypeError("unknown fit keyword 'f_scale' (did you mean 'loss_scale'?)")
    check_callable(residuals)
    check_keywords(fit, strategy_class(strategy), options)
    space, level = Space(space), None if intervals is None else confidence_level("intervals", intervals)
    scoring = Scoring(weighting=Weighting.of(space, sigma, priors, loss, loss_scale, groups, autocorrelated))
    loop = prepare(residuals, space, budget, strategy, settings | options, scoring, gives_residuals=True)
    if level is not None:
        check_problem(loop)
    with loop.running():
        return search_and_estimate(loop) if level is None else search_and_profile(loop, level)
