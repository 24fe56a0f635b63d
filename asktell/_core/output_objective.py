"""The objective that `set_objective` was given, which turns a simulator's outputs into a result."""

import math
import pickle
import reprlib
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from .._scoring.objectives import ObjectiveSpec
from .._scoring.output import MISSING, Output, read_matrix, read_outputs
from .._space.scaling import Scaling
from .._space.space import Space
from .._util.tags import stored_as
from .._util.types import Array, Indices, Mask

OutputFunction = Callable[[Any, Array], Any]
# After a change of the objective, the searches get so many of the best stored evaluations, and of the latest.
_BEST_RANKED, _LATEST_RANKED = 100, 200


class Scores(NamedTuple):
    """Outputs, shape (n, m), and what the objective makes of the rows in `is_valid`. The others are failures.

    Attributes:
        terms: The residuals, or else the values in the user's sign, with a row for each valid row.
        constraints: Likewise. It has no columns if there are none.
    """

    outputs: Array
    is_valid: Mask
    terms: Array
    constraints: Array
    has_residuals: bool

    def results(self, rows: Indices, objectives: int) -> list[Output]:
        """Return the result of each of these rows."""
        places = (np.cumsum(self.is_valid) - 1)[rows[self.is_valid[rows]]]
        terms, constraints = self.terms[places], self.constraints[places] if self.constraints.shape[1] else None
        values, residuals = (None, terms) if self.has_residuals else (terms, None)
        valid = iter(read_outputs(len(places), values, residuals, constraints, objectives) if len(places) else [])
        return [next(valid) if is_valid else Output(error=MISSING) for is_valid in self.is_valid[rows]]

    def checksum(self, is_counted: Mask | None = None, previous: int = 0) -> int:
        """Continue the checksum of earlier scores with these, or with those of some rows."""
        table = np.hstack([self.terms, self.constraints]) if self.constraints.size else self.terms
        return zlib.crc32((table if is_counted is None else table[is_counted[self.is_valid]]).ravel().data, previous)

    def worth_keeping(self, spec: ObjectiveSpec) -> Indices:
        """Return the best rows and the latest, in order. Any row may be on a Pareto front, so then it is all."""
        rows = np.arange(len(self.outputs))
        if spec.count > 1 or not len(self.terms):
            return rows
        values = spec.signs[0] * ((self.terms**2).sum(axis=1) if self.has_residuals else self.terms[:, 0])
        violations = np.maximum(spec.inequalities(self.constraints), 0).sum(axis=1)
        has_failed = ~np.isfinite(values) | ~np.isfinite(self.constraints).all(axis=1)
        best = rows[self.is_valid][np.lexsort((values, violations, has_failed))[:_BEST_RANKED]]
        return np.union1d(best, rows[-_LATEST_RANKED:])


@stored_as("output-objective")
@attrs.frozen
class OutputObjective:
    """The user's functions of a point and its outputs. They may be lambdas, also in a pickle."""

    function: OutputFunction
    has_residuals: bool
    constraints: OutputFunction | None

    @classmethod
    def of(cls, value: Any, residuals: Any, constraints: Any) -> Self:
        """Validate the arguments of `set_objective`."""
        if (value is None) == (residuals is None):
            raise TypeError(
                f"set_objective takes either value or residuals, got {'neither' if value is None else 'both'}; "
                "each call gives the whole objective, with its constraints"
            )
        for name, given in (("value", value), ("residuals", residuals), ("constraints", constraints)):
            if given is not None and not callable(given):
                raise TypeError(f"{name} must be a function of a point and its outputs, got {reprlib.repr(given)}")
        return cls(residuals if value is None else value, value is None, constraints)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _unpickled, (cloudpickle.dumps(attrs.astuple(self, recurse=False)),)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def scaled(self, scaling: Scaling, spec: ObjectiveSpec) -> "ScaledObjective":
        return ScaledObjective(self, scaling, spec.signs[0])

    def scores(self, space: Space, spec: ObjectiveSpec, points: Array, outputs: Array) -> Scores:
        """Call the functions for each row of finite outputs. Raises what they raise, and ValueError for a bad shape."""
        is_valid = np.isfinite(outputs).all(axis=1) & (outputs.shape[1] > 0)
        rows = slice(None) if is_valid.all() else is_valid
        terms, constraints = self.tables(space, points[rows], outputs[rows])
        if np.isfinite(terms).any():
            if not self.has_residuals and terms.shape[1] != spec.count:
                raise ValueError(
                    f"the value function must return {spec.count} number{'s' * (spec.count > 1)}, got "
                    f"{terms.shape[1]}; give a function that returns residuals as residuals="
                )
            spec.check_width(constraints[0])
        return Scores(outputs, is_valid, terms, constraints, self.has_residuals)

    def tables(self, space: Space, points: Array, outputs: Array) -> tuple[Array, Array]:
        """Return what the objective and the constraints give, with a row for each point."""

        def table(name: str, function: OutputFunction | None) -> Array:
            if function is None:
                return np.empty((len(points), 0))
            pairs = zip(space._arguments(points), outputs.copy(), strict=True)  # A function may alter its arguments.
            return read_matrix(name, [_copied(function(x, y)) for x, y in pairs], len(points))

        name = "residuals" if self.has_residuals else "values"
        return table(name, self.function), table("constraints", self.constraints)


@stored_as("scaled-objective")
@attrs.frozen
class ScaledObjective:
    """The `ScoringFunction` that searches see."""

    objective: OutputObjective
    scaling: Scaling
    sign: float

    @property
    def has_residuals(self) -> bool:
        return self.objective.has_residuals

    def __call__(self, points: Array, outputs: Array) -> tuple[Array, Array]:
        scaling = self.scaling
        in_user_units = scaling.affine.to_user(points) if scaling.affine else None
        try:
            terms, constraints = self.objective.tables(
                scaling.space, scaling.to_user(points) if in_user_units is None else in_user_units, outputs
            )
        except Exception:  # A prediction may be impossible, such as a negative concentration.
            return np.full((len(points), 1), math.nan), np.empty((len(points), 0))
        return terms if self.has_residuals else self.sign * terms, constraints


def _copied(returned: Any) -> Any:
    """Return a function's result so that its next call cannot overwrite it."""
    return returned.copy() if isinstance(returned, np.ndarray | list) else returned


def _unpickled(data: bytes) -> OutputObjective:
    return OutputObjective(*pickle.loads(data))
