"""A gest-api generator, for libEnsemble, Xopt and optimas."""

import functools
import math
import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.registry import find
from .._core.strategy import Strategy
from .._space.parameters import Choice, Integer, Parameter, Real
from .._util import checks

if TYPE_CHECKING:
    import gest_api
    from gest_api import vocs as _vocs
else:
    gest_api, _vocs = checks.optional_module("gest_api", "gest"), checks.optional_module("gest_api.vocs", "gest")

__all__ = ["Generator"]

# Xopt and optimas add one of these keys to every result, and leave out the outputs that an evaluation did not give.
_STATUS_KEYS = ("xopt_error", "_status")


class Generator(gest_api.Generator):  # type: ignore[misc]
    """A generator for libEnsemble, Xopt and optimas that suggests points with the strategy `name`.

    NaN or None in an objective or a constraint is a failed evaluation.

    A discrete variable whose values are numbers is searched as an ordered one, and any other as an unordered choice. If
    every variable has a `default_value`, the search starts there.

    A contextual variable is measured and cannot be set. The suggestions leave it out, and are made for its value in
    `context`. Each result must give the value that it had.

    Args:
        vocs: The variables, objectives and constraints, as a `gest_api.vocs.VOCS`.
        name: The name of the strategy, from `asktell.available()`.
        **options: The strategy's settings and options, such as `seed`.

    Attributes:
        vocs: The VOCS that was given.
        context: The value of each contextual variable in the latest result, and before that its default, the middle of
            its domain, or 0. If you have a newer measurement, put it here before you call `suggest`.
        strategy: The underlying strategy, for its `best`, `front` and `save`. In it, a discrete variable of numbers
            appears as an index into the sorted values.

    Example:
        >>> from gest_api.vocs import VOCS
        >>> from asktell.adapters.gest import Generator
        >>> generator = Generator(VOCS(variables={"x": [0, 4]}, objectives={"f": "MINIMIZE"}), seed=1)
        >>> for _ in range(20):
        ...     points = generator.suggest(1)
        ...     generator.ingest([point | {"f": (point["x"] - 1) ** 2} for point in points])
        >>> round(generator.strategy.best.params["x"], 2)
        1.0
    """

    def __init__(self, vocs: Any, name: str = "auto", **options: Any) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        cls = find(name)
        if cls.needs_residuals:
            raise ValueError(
                f"the strategy {name!r} needs residuals, which a VOCS does not describe; use 'auto' or asktell.fit"
            )
        self._sets = {key: _ordered(v.values) for key, v in vocs.variables.items() if hasattr(v, "values")}
        space = {key: _parameter(variable, self._sets.get(key)) for key, variable in vocs.variables.items()}
        self._indexed = {key for key in self._sets if isinstance(space[key], Integer)}
        start = options.pop("x0", {key: variable.default_value for key, variable in vocs.variables.items()})
        contextual = [key for key, v in vocs.variables.items() if isinstance(v, _vocs.ContextualVariable)]
        self._unbounded = [key for key in contextual if math.isinf(space[key].high - space[key].low)]
        given = start if isinstance(start, Mapping) else {} if start is None else dict(zip(space, start, strict=False))
        self.context = {key: _middle(space[key]) if given.get(key) is None else given[key] for key in contextual}
        if isinstance(start, Mapping):
            start = {**start, **self.context}
            start = None if None in start.values() else self._point(start)
        if start is None and self._unbounded:
            start = {key: _middle(parameter) for key, parameter in space.items()} | self.context
        maximize = [isinstance(objective, _vocs.MaximizeObjective) for objective in vocs.objectives.values()]
        self._create = functools.partial(cls, space, x0=start, objectives=len(maximize), maximize=maximize, **options)
        self.strategy: Strategy = self._create()

    def _validate_vocs(self, vocs: Any) -> None:
        if not isinstance(vocs, _vocs.VOCS):
            raise TypeError(f"vocs must be a gest_api.vocs.VOCS, got {type(vocs).__name__}")
        if not vocs.objectives or any(isinstance(each, _vocs.ExploreObjective) for each in vocs.objectives.values()):
            raise ValueError("the VOCS must have at least one objective, and each must be MINIMIZE or MAXIMIZE")
        for name, variable in vocs.variables.items():
            if isinstance(variable.dtype, tuple):
                raise ValueError(
                    f"the variable {name!r} is an array, which is not supported; declare a variable for each entry"
                )

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Return exactly `num_points` points, or by default the strategy's usual batch. Each includes the constants."""
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        points = map(self.strategy.space.named, self.strategy.ask(num_points, fixed=self.context or None))
        settable = ({key: value for key, value in point.items() if key not in self.context} for point in points)
        return [point | {key: self._sets[key][point[key]] for key in self._indexed} | constants for point in settable]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Record results, whether or not their points were suggested.

        A result from Xopt or optimas is a failed evaluation if it is marked as one or lacks an output.

        Raises:
            ValueError: A result is malformed. None of them is recorded then.
        """
        names = (*self.vocs.objectives, *self.vocs.constraints)
        outputs = {name: math.nan for name in names if name not in self.vocs.variables}
        results = [self._as_failure(each, outputs) if _has_failed(each, outputs) else each for each in results]
        for number, result in enumerate(results):
            for name in (*self.vocs.variables, *outputs):
                if name not in result:
                    raise ValueError(f"result {number} has no {name!r}; give NaN if the evaluation failed")
        if results:
            values = [[_number(name, result[name]) for name in self.vocs.objectives] for result in results]
            limits = [self._constraints(result) for result in results] if self.vocs.constraints else None
            points, strategy = [self._point(result) for result in results], self.strategy
            if self._unbounded and not strategy.evaluations:  # The start of such a variable gives it its scale.
                start = strategy.space.named(self._create.keywords["x0"])
                strategy = self._create(x0=start | {key: points[0][key] for key in self._unbounded})
            strategy.tell(points, values, constraints=limits)
            self.strategy, self.context = strategy, {key: points[-1][key] for key in self.context}

    def _as_failure(self, result: dict[str, Any], outputs: dict[str, float]) -> dict[str, Any]:
        """Return the result with NaN for its outputs. A context that it did not get to measure is the present one."""
        unknown = [key for key in self.context if math.isnan(_number(key, result.get(key)))]
        return result | outputs | {key: self.context[key] for key in unknown}

    def _point(self, result: Mapping[str, Any]) -> dict[str, Any]:
        """Return the variables of a result, with each value of a discrete numeric variable replaced by its index."""
        point = {name: result[name] for name in self.vocs.variables if name in result}
        for name in self._indexed & set(point):
            value, values = _number(name, point[name]), np.array(self._sets[name], dtype=float)
            point[name] = int(np.abs(values - value).argmin())
            if not math.isclose(values[point[name]], value, rel_tol=1e-6):
                raise ValueError(f"{name!r} must be one of {self._sets[name]}, got {value}")
        return point

    def _constraints(self, result: Mapping[str, Any]) -> list[float]:
        """Return the constraint values of a result, in the form that holds at or below 0."""
        rows = []
        for name, constraint in self.vocs.constraints.items():
            value = _number(name, result[name])
            if isinstance(constraint, _vocs.BoundsConstraint):
                rows += [constraint.range[0] - value, value - constraint.range[1]]
            else:  # gest-api's inequalities are strict, so the limit moves inwards by one float
                sign = 1 if isinstance(constraint, _vocs.LessThanConstraint) else -1
                rows.append(sign * value - math.nextafter(sign * constraint.value, -math.inf))
        return rows


def _has_failed(result: Mapping[str, Any], outputs: Mapping[str, float]) -> bool:
    """Return whether the host reports the evaluation as failed, or as finished without one of the `outputs`."""
    if not any(key in result for key in _STATUS_KEYS):
        return False
    is_marked = result.get("xopt_error") is True or getattr(result.get("_status"), "name", None) == "FAILED"
    return is_marked or any(name not in result for name in outputs)


def _are_numbers(values: Any) -> bool:
    return all(isinstance(value, numbers.Real) and not isinstance(value, bool) for value in values)


def _ordered(values: Any) -> list[Any]:
    """Sort the values of a set, whose own order differs between processes."""
    return sorted(values) if _are_numbers(values) else sorted(values, key=repr)


def _parameter(variable: Any, values: list[Any] | None) -> Parameter:
    if values is not None:
        return Integer(0, len(values) - 1) if _are_numbers(values) else Choice(values)
    low, high = variable.domain
    if variable.dtype is not None and np.dtype(variable.dtype).kind in "iu":
        return Integer(math.ceil(low), math.floor(high))
    return Real(low, high)


def _middle(parameter: Parameter) -> Any:
    """Return the first choice, the middle of a finite range, or else the value nearest to 0."""
    if isinstance(parameter, Choice):
        return parameter.values[0]
    low, high = parameter.low, parameter.high
    if isinstance(parameter, Integer):
        return (low + high) // 2
    return min(max(0.0, low), high) if math.isinf(high - low) else low / 2 + high / 2


def _number(name: str, value: Any) -> float:
    array = checks.floats(repr(name), value)
    if array.size != 1:
        raise ValueError(f"{name!r} must be one number, got shape {array.shape}")
    return float(array.item())
