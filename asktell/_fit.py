"""Least-squares fitting, with standard errors."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from . import _uncertainty
from ._outside.program import Program
from ._result import FitResult
from ._running.loop import Loop
from ._running.setup import check_callable, prepare
from ._space import Space, SpaceLike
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
    check_callable(residuals)
    space = Space(space)
    weighting = Weighting.of(space, sigma, priors)
    observations = residuals._reading.observations if isinstance(residuals, Program) else None
    loop = prepare(residuals, space, budget, strategy, settings, weighting, gives_residuals=True)
    with loop.running():
        return search_and_estimate(loop, weighting.is_absolute or bool(observations and observations._has_sigma))


def search_and_estimate(loop: Loop, known_sigma: bool) -> FitResult:
    scaling, space = loop.session.strategy._scaling, loop.objective.space
    if len(space) > MAX_PARAMETERS:
        raise ValueError(f"errors are estimated for at most {MAX_PARAMETERS:,} parameters, got {len(space):,}")
    reserve = _uncertainty.runs_needed(scaling)
    loop.search(loop.budget - reserve if loop.budget >= 2 * reserve else loop.budget)

    def probe(points: Array) -> list[tuple[Array, Array] | None]:
        return [None if e is None or e.residuals is None else (e.x, e.residuals) for e in loop.probe(points)]

    best = loop.session.history.best
    assert best is not None
    assert best.residuals is not None
    found = _uncertainty.estimate(probe, scaling, best.x, best.residuals, known_sigma)
    names = np.array(space.names)
    return FitResult(
        **attrs.asdict(loop.result(), recurse=False),
        residuals=best.residuals,
        covariance=found.covariance,
        at_bound=tuple(names[found.at_bound].tolist()),
        undetermined=tuple(names[found.undetermined].tolist()),
        degrees_of_freedom=found.freedom,
    )
