"""A `method=` for `scipy.optimize.minimize`."""

import inspect
import math
from collections import deque
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from .._core.driver import StrategyDriver, keyword_names
from .._core.registry import find
from .._core.strategy import Strategy
from .._scoring.derivatives import read_gradient
from .._space.space import Space
from .._util import checks
from .._util.types import Array
from ._scipy_forms import ScipyConstraints, read_bounds

__all__ = ["method"]

_optimize = checks.optional_module("scipy.optimize", "scipy")
_EVALUATIONS_PER_PARAMETER = 1000  # the default budget
_RELATIVE_TOL = 1e-10  # the default `tol`, as a fraction of the improvement since the first batch
_LIMITS = ("maxfev", "budget", "maxiter", "tol", "catol", "disp")


def method(name: str = "auto", **options: Any) -> Callable[..., Any]:
    """Return the strategy `name` as a `method=` for `scipy.optimize.minimize`.

    By default the search stops when it first converges, or after 1000 evaluations per parameter. If you give `maxfev`,
    or `maxiter` as an argument here, it goes on to look for better minima until that limit, unless `tol` is met.

    NaN is a failed evaluation, and an exception ends the optimization, as with SciPy's own methods. The rows of
    a constraint that have `keep_feasible` become the `region`. With `jac`, the gradient is taken at every point that
    has a value, and the result has `jac` and `njev`.

    Args:
        name: The name of the strategy, from `asktell.available()`.
        **options: The strategy's settings and options, such as `seed`, and the following. All of them may also be
            given in SciPy's `options`, where unknown ones are ignored.

            - `maxfev` (or `budget`), `maxiter`: the largest number of evaluations, and of batches (infinity: no limit).
            - `tol`: stop once half of the recent values are this close to the best.
            - `catol`: the tolerance of equality constraints, by default 1e-6.
            - `disp`: print the outcome.

    Example:
        >>> from scipy.optimize import minimize
        >>> from asktell.adapters.scipy import method
        >>> solver = method("trust-region", seed=1)
        >>> result = minimize(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, [0, 0], method=solver)
        >>> result.x.round(3).tolist()
        [1.0, 2.0]
    """
    cls = find(name)
    if cls.needs_residuals:
        raise ValueError(
            f"the strategy {name!r} needs residuals, which scipy.optimize.minimize does not give; use asktell.fit"
        )
    known = [key for key in (*keyword_names(cls), *_LIMITS) if key not in ("x0", "objectives", "equalities", "region")]
    for key in options:
        if key not in known:
            raise TypeError(checks.unknown(f"{name} option", key, known))
    return _Method(cls, options, known)


@attrs.frozen
class _Method:
    """The callable that SciPy expects as a custom method. `known` lists the options that it accepts."""

    cls: type[Strategy]
    options: dict[str, Any]
    known: list[str] = attrs.field(repr=False)

    def __call__(
        self,
        fun: Callable[..., Any],
        x0: Any,
        args: tuple[Any, ...] = (),
        *,
        jac: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Callable[..., Any] | None = None,
        **given: Any,
    ) -> Any:
        settings = self.options | {key: value for key, value in given.items() if key in self.known}
        limits = {key: value for key in _LIMITS if (value := settings.pop(key, None)) is not None}
        space = read_bounds(bounds, np.size(x0))
        start = np.clip(checks.floats("x0", x0).ravel(), *space.T)
        converted = ScipyConstraints(constraints, start, checks.positive("catol", limits.get("catol", 1e-6)))
        maxfev = _count("maxfev", limits.get("maxfev", limits.get("budget")))
        maxiter = _count("maxiter", limits.get("maxiter"))
        opt = self.cls(space, x0=start, budget=maxfev, **converted.settings, **settings)
        loop = _AskTellLoop(opt, _Function(fun, jac, args), converted, limits.get("tol"))
        max_evaluations = maxfev or (10**12 if "maxiter" in limits else _EVALUATIONS_PER_PARAMETER * len(start))
        # Libraries such as lmfit always put a huge `maxiter` in SciPy's options, which they do not mean to be reached.
        stops_early = maxfev is None and (maxiter is None or self.options.get("maxiter") is None)
        result = loop.run(max_evaluations, maxiter, stops_early, callback)
        if limits.get("disp"):
            print(f"{result.message}\n  value: {result.fun}\n  iterations: {result.nit}\n  evaluations: {result.nfev}")
        return result


def _count(name: str, limit: Any) -> int | None:
    """Return a limit as a whole number, or None for none. SciPy only compares with it, so any float is valid."""
    if limit is None or checks.number(name, limit) == math.inf:
        return None
    return checks.integer(name, math.ceil(limit) if limit > 0 else limit, 1)


@attrs.define
class _Function:
    """The objective and its gradient. `jac` is a function, True if `fun` returns both, or anything else for none.

    Attributes:
        gradients: How many have been computed.
    """

    fun: Callable[..., Any]
    jac: Any
    args: tuple[Any, ...]
    gradients: int = 0

    @property
    def has_gradient(self) -> bool:
        return self.jac is True or callable(self.jac)

    def __call__(self, x: Array, space: Space) -> tuple[float, Array | None]:
        returned = self.fun(x.copy(), *self.args)
        returned, gradient = returned if self.jac is True else (returned, None)
        value = checks.floats("the objective's value", returned)
        if value.size != 1:
            raise ValueError(f"the objective must return one number, got shape {value.shape}")
        if not (self.has_gradient and np.isfinite(value).all()):
            return value.item(), None
        self.gradients += 1
        return value.item(), read_gradient(gradient if self.jac is True else self.jac(x.copy(), *self.args), space)


@attrs.define
class _AskTellLoop:
    """One call of `scipy.optimize.minimize`: the ask/tell loop and its stopping rules.

    Attributes:
        is_settled: Whether, at some time, half of the recent values were within the tolerance of a feasible best.
    """

    opt: Strategy
    fun: _Function
    constraints: ScipyConstraints
    tol: float | None
    iterations: int = 0
    is_settled: bool = False
    _best_gradient: Array | None = None
    _first_best: float | None = None
    _recent_values: deque[float] = attrs.Factory(
        lambda self: deque(maxlen=2 * len(self.opt.space) + 10), takes_self=True
    )

    def run(
        self, max_evaluations: int, maxiter: int | None, stops_early: bool, callback: Callable[..., Any] | None
    ) -> Any:
        opt = self.opt
        while opt.evaluations < max_evaluations and self.iterations != maxiter:
            self._iterate(max_evaluations - opt.evaluations)
            try:
                if callback is not None:
                    _call_callback(callback, self._result())
            except StopIteration:
                return self._result(success=False, status=99, message="`callback` raised `StopIteration`.")
            is_feasible = opt.best is not None and opt.best.feasible
            if is_feasible and ((self.is_settled and self.tol is not None) or (stops_early and opt.converged)):
                break
        if opt.best is None:
            status, message = 3, "Every evaluation failed."
        elif not opt.best.feasible:
            status, message = 4, "No feasible point was found."
        elif opt.converged or self.is_settled:
            status, message = 0, f"Converged: {opt.converged or 'the values have settled'}."
        elif self.iterations == maxiter:
            status, message = 2, "The limit on iterations was reached."
        else:
            status, message = 1, "The limit on evaluations was reached."
        return self._result(success=status == 0, status=status, message=message)

    def _iterate(self, remaining: int) -> None:
        points, values, gradients, rows = self.opt.ask()[:remaining], [], [], []
        # Evaluate the objective and the constraints point by point, since users often cache one simulation for both.
        for point in points:
            value, gradient = self.fun(point, self.opt.space)
            values.append(value)
            gradients.append(gradient)
            rows.append(self.constraints.values(point))
        constraints = np.array(rows) if len(rows[0]) else None
        derivatives: dict[str, Any] = {"gradients": gradients} if self.fun.has_gradient else {}
        self.opt.tell(points, values, constraints=constraints, **derivatives)
        self.iterations += 1
        self._recent_values.extend(value if np.isfinite(value) else np.inf for value in values)
        best = self.opt.best
        if best is not None:
            for row in np.flatnonzero((points == best.x).all(axis=1)):
                self._best_gradient = gradients[row]
            self._first_best = best.value if self._first_best is None else self._first_best
            tol = _RELATIVE_TOL * abs(self._first_best - best.value) if self.tol is None else self.tol
            close = sum(abs(value - best.value) <= tol for value in self._recent_values)
            self.is_settled |= best.feasible and 2 * close >= (self._recent_values.maxlen or 0)

    def _result(self, **outcome: Any) -> Any:
        opt, estimate = self.opt, StrategyDriver(self.opt).estimate()
        found: dict[str, Any] = {"x": opt.recommend(), "fun": np.nan if estimate is None else estimate.value}
        if self.fun.has_gradient:  # under noise, `x` is no evaluated point
            is_at_best = opt.best is not None and np.array_equal(opt.best.x, found["x"])
            gradient = self._best_gradient if is_at_best else None
            unknown = np.full(len(opt.space), np.nan)
            found |= {"jac": unknown if gradient is None else gradient.copy(), "njev": self.fun.gradients}
        maxcv = self.constraints.violation(None if opt.best is None else opt.best.constraints)
        return _optimize.OptimizeResult(**found, nfev=opt.evaluations, nit=self.iterations, maxcv=maxcv, **outcome)


def _call_callback(callback: Callable[..., Any], state: Any) -> None:
    """Call either kind of SciPy callback: `callback(intermediate_result)` or `callback(xk)`."""
    try:
        names = set(inspect.signature(callback).parameters)
    except ValueError:  # some built-in functions have no signature
        names = set()
    if names == {"intermediate_result"}:
        callback(intermediate_result=state)
    else:
        callback(state.x)
