"""The posterior of a fit, from a few hundred evaluations."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from .._core.keywords import chosen
from .._results.evaluation import Evaluation
from .._running.setup import check_callable, prepare
from .._scoring.priors import LogNormal
from .._scoring.scoring import WEIGHTING_KEYWORDS, Scoring, Weighting
from .._space.region import RegionLike
from .._space.space import Space, SpaceLike
from .._util import checks
from .density import check_space
from .engine import MAX_DRAWS, draw_posterior
from .result import Posterior


def posterior(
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
    draws: int = 4000,
    jac: bool | Callable[[Any], Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    timeout: float | None = None,
    reproducible: bool = False,
    journal: str | os.PathLike[str] | None = None,
    wall_time: float | None = None,
    callback: Callable[[Evaluation], object] | None = None,
    stop_file: str | os.PathLike[str] | None = None,
    give_up_after: int | None = 10,
    vectorized: bool = False,
    progress: bool = False,
    seed: Any = None,
    x0: Any = None,
    scale: Any = None,
    region: RegionLike | None = None,
) -> Posterior:
    """Fit a model, and draw from the posterior of its parameters by sampling a surrogate of the residuals.

    The noise is Gaussian. The prior is uniform within the bounds and the region (in the logarithm for a log parameter),
    times any `priors`. A range in which the model fails gets no mass. The surrogate is checked against fresh
    evaluations: see `reliable` and `warnings` of the result.

    Args:
        budget: The most evaluations, with those that the journal has already. It stops sooner if the surrogate is good
            enough. By default 200, and 100 for each parameter, beyond those of the journal.
        sigma: As for `fit`. Without it, one standard deviation for all residuals is drawn too, even with `priors`.
        groups, autocorrelated: As for `fit`. The noise is then eliminated from the posterior, and has no draws.
        loss, loss_scale: As for `fit`. The log-likelihood is minus half the loss. A robust loss needs `sigma`.
        draws: The number of samples.
        journal: Its evaluations are used, whether they come from `fit` or from an earlier call. The result is stored
            beside it, and the same call returns it again without evaluating anything.
        residuals, space, priors, jac, workers, executor, timeout, wall_time, callback, stop_file, give_up_after,
            reproducible, vectorized, progress, seed, x0, scale, region: As for `fit`.

    Raises:
        ValueError: A parameter that varies is an integer or a choice, there are more than 100 that vary or more than
            20,000 residuals, or there are too few residuals to estimate sigma.
        RuntimeError, TypeError: As for `fit`.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> t, y = np.array([0.0, 1.0, 2.0, 3.0]), np.array([2.02, 1.19, 0.75, 0.44])
        >>> def residuals(p):
        ...     return p["amplitude"] * np.exp(-p["rate"] * t) - y
        >>> drawn = asktell.posterior(residuals, {"amplitude": (0, 5), "rate": (0, 2)}, sigma=0.2, budget=150, seed=1)
        >>> drawn.reliable, drawn.quantiles([0.05, 0.95])[:, 1].round(1).tolist()
        (True, [0.4, 0.7])
    """
    settings = chosen(posterior, locals(), but=("budget", *WEIGHTING_KEYWORDS, "draws"))
    check_callable(residuals)
    space = Space(space)
    check_space(space)
    checks.integer("draws", draws, 1, MAX_DRAWS)
    scoring = Scoring(weighting=Weighting.of(space, sigma, priors, loss, loss_scale, groups, autocorrelated))
    loop = prepare(residuals, space, budget, "auto", settings, scoring, gives_residuals=True)
    with loop.running():
        return draw_posterior(loop, draws)
