"""Runs the ask/tell loop for the user."""

import os
from collections.abc import Callable, Sequence
from typing import Any

from .._core.keywords import check_keywords, chosen
from .._core.strategy import Strategy
from .._results.evaluation import Evaluation
from .._results.result import Result
from .._running.setup import check_callable, prepare, strategy_class
from .._space.region import RegionLike
from .._space.space import SpaceLike
from .convergence import search_and_judge


def minimize(
    f: Callable[[Any], Any],
    space: SpaceLike,
    *,
    budget: int | None = None,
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
) -> Result:
    """Minimize `f`.

    An exception, a crash, a timeout, NaN, None or infinity is a failed evaluation, and the search goes on. When the
    study stops, the evaluations under way are waited for. Ctrl-C instead ends them, and returns the result so far.

    Args:
        f: Takes an array (d,), or a dict if the space has names, and returns a number, or one for each
            objective. Or a `Program`. If it has a parameter `run_seed`, that gets a new seed for each evaluation.
        space: As for `Strategy`.
        budget: The most evaluations, those in the journal included. It is spent in full, unless `stop_when_converged`.
            Without it the study stops at convergence, or after 1000 (d + 1) evaluations for d free parameters.
        strategy: A name from `available()`, or a subclass of `Strategy`.
        jac: True if `f` returns (value, gradient), or (value, constraints, gradient). Or a function that takes the same
            argument and returns the gradient. That has shape (d,) or is a dict, and may be None for some points.
        constraints: How many constraint values `f` computes. It then returns a pair: (value, constraints).
        workers: How many evaluations run at once, each in a process of its own. By default `f` runs in this thread.
        executor: A `concurrent.futures` executor or a Dask `Client` to run them on instead. It is left open.
        timeout: Seconds after which an evaluation is ended. `f` then always runs in another process.
        reproducible: Use the results in the order in which their points were asked, so that the same seed and number
            of workers give the same study with any timing. Workers then sometimes wait for a slow evaluation.
        journal: A file to which every result is written at once. Repeating the call resumes the study from it.
        stop_when_converged: Stop at the first confirmed local minimum, even if some of the budget is left.
        target: Stop once a feasible point has a value at least this good.
        wall_time: Start no evaluation after so many seconds.
        callback: Called with each `Evaluation`. A true result stops the study.
        stop_file: Stop as soon as this file exists.
        give_up_after: Raise RuntimeError if this many evaluations fail before any succeeds, which usually means a
            mistake in `f`. Infinite results do not count. None sets no limit.
        vectorized: `f` takes (n, d), or a dict of arrays, and returns (n,).
        progress: Show a bar on a terminal, or lines in a log.
        seed, x0, scale, maximize, noisy, dynamic, objectives, region, equalities, jac_sparsity: As for `Strategy`.
        **options: The strategy's own options, listed in the docstring of its class.

    Raises:
        RuntimeError: No evaluation succeeded, or another process is using the journal.
        ValueError: An argument is wrong, or the journal belongs to another study.
        TypeError: A keyword is unknown, or an argument has a wrong type.

    Example:
        >>> import asktell
        >>> def rosenbrock(x):
        ...     return (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2
        >>> result = asktell.minimize(rosenbrock, [(-2, 2), (-2, 2)], budget=300, seed=1)
        >>> result.x.round(2).tolist()
        [1.0, 1.0]
    """
    settings = chosen(minimize, locals(), but=("budget", "strategy"))
    check_callable(f)
    check_keywords(minimize, strategy_class(strategy), options)
    loop = prepare(f, space, budget, strategy, settings | options)
    with loop.running():
        return search_and_judge(loop)
