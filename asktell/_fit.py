"""Least-squares fitting, with standard errors."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from . import _uncertainty
from ._minimize import prepare
from ._result import FitResult
from ._run import Run
from ._space import SpaceLike
from ._strategy import Strategy
from ._types import Array
from ._weighting import Weighting

MAX_PARAMETERS = 5000  # the covariance is a full matrix


def fit(
    residuals: Callable[[Any], Any],
    space: SpaceLike,
    *,
    budget: int,
    sigma: Any = None,
    priors: Mapping[Any, tuple[float, float]] | None = None,
    strategy: str | type[Strategy] = "auto",
    **settings: Any,
) -> FitResult:
    """Minimize a sum of squares, and say how well the data determine each parameter.

    The last 2d + 2 calls of the budget measure the errors. A budget of less than twice that all goes to the search.

    Args:
        residuals: Takes an array (d,), or a dict if the space has names, and returns model minus data, shape (m,).
        sigma: The standard deviation of each residual, or of all. Without it, it is estimated from their scatter.
        priors: (mean, standard deviation) by parameter name or index, in the parameter's own units. With priors and
            no `sigma`, the residuals are taken to be divided by their standard deviations already.
        space, budget, strategy, **settings: As for `minimize`.
    """
    if settings.get("maximize"):
        raise ValueError("fit minimizes a sum of squares, so it cannot take maximize=True")
    opt = prepare(residuals, space, budget, strategy, settings)
    if len(opt.space) > MAX_PARAMETERS:
        raise ValueError(f"fit takes at most {MAX_PARAMETERS:,} parameters, got {len(opt.space):,}")
    weighting, budget = Weighting.of(opt.space, sigma, priors), int(budget)
    run = Run(residuals, opt, weighting)
    reserve = _uncertainty.runs_needed(opt._scaling)
    reason = run.search(budget - reserve if budget >= 2 * reserve else budget)

    def residuals_at(points: Array) -> list[Array | None]:
        return [run.evaluate(point).residuals if len(run.history) < budget else None for point in points]

    best = opt.best
    assert best is not None
    assert best.residuals is not None
    x = opt.recommend()
    with np.errstate(all="ignore"):
        found = _uncertainty.estimate(residuals_at, opt._scaling, x, best.residuals, weighting.is_absolute)
    names = np.array(opt.space.names)
    return FitResult(
        **attrs.asdict(run.result(reason), recurse=False),
        residuals=best.residuals,
        covariance=found.covariance,
        at_bound=tuple(names[found.at_bound].tolist()),
        undetermined=tuple(names[found.undetermined].tolist()),
        degrees_of_freedom=found.freedom,
    )
