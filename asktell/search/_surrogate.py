"""A local model of the simulator's outputs if those are told, and otherwise of the results themselves."""

from typing import NamedTuple, Self

import attrs
import numpy as np

from .._regression.changes import Samples
from .._regression.local import LocalRegression
from .._util.tags import stored_as
from .._util.types import Array, Indices
from ._context import Context
from ._trial import Trial

_CHOICE_DISTANCE = 0.2  # along the coordinate that stands for one value of a choice


@stored_as("sample-layout")
@attrs.frozen
class SampleLayout:
    """What the columns of the samples are: outputs, or else residuals or a value, followed by so many constraints."""

    has_outputs: bool
    has_residuals: bool
    constraints: int
    width: int

    @classmethod
    def of(cls, trial: Trial) -> Self:
        """Return the layout of `row_of(trial)`."""
        if trial.outputs is not None:
            return cls(True, False, 0, len(trial.outputs))
        count = 0 if trial.constraints is None else len(trial.constraints)
        return cls(False, trial.residuals is not None, count, len(row_of(trial)))

    def groups(self, most: int, separates_outputs: bool = False) -> list[Indices]:
        """Return the columns that share their hyperparameters. Up to `most` constraints, or outputs, have their own."""
        first = 1 if self.has_outputs and separates_outputs else self.width - self.constraints
        starts = np.arange(first, self.width)
        return np.split(np.arange(self.width), starts if len(starts) <= most else starts[: bool(self.constraints)])


def row_of(trial: Trial) -> Array:
    """Return what is modelled of a success."""
    if trial.outputs is not None:
        return trial.outputs
    terms = np.array([trial.value]) if trial.residuals is None else trial.residuals
    return terms if trial.constraints is None else np.concatenate([terms, trial.constraints])


class OutputErrors(NamedTuple):
    """How uncertain a group of outputs is at a point.

    Attributes:
        samples: Errors of all outputs, shape (k, m), whose sums of products are a covariance.
        factors: The covariance of a value and its derivatives, shape (d + 1, d + 1), as a multiple of that.
    """

    samples: Array
    factors: Array


@attrs.frozen(eq=False)
class LocalSurrogate:
    """Predicts the outputs at scaled points under the present objective.

    Attributes:
        origin, unit: The regressions take (x - origin) / unit, where x is `embedded`.
        parts: The regression for each group of columns.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> from asktell.search.numerics import SurrogateMemory
        >>> opt = asktell.create("random", [(0, 1)], seed=1)
        >>> opt.set_objective(value=lambda x, y: max(y))
        >>> points = opt.ask(8)
        >>> opt.tell(points, outputs=np.hstack([points, 1 - points]))
        >>> x = np.array([[0.25]])
        >>> model = SurrogateMemory(opt.latest_search.context).model(x[0], radius=0.2)
        >>> model(x).round(3).tolist(), model.scores(x, model(x))[0].round(3).tolist()
        ([[0.25, 0.75]], [[0.75]])
    """

    context: Context
    samples: Samples
    layout: SampleLayout
    origin: Array
    unit: Array | float
    parts: list[tuple[Indices, LocalRegression]]

    @property
    def has_residuals(self) -> bool:
        objective = self.context.objective
        return objective.has_residuals if self.layout.has_outputs and objective else self.layout.has_residuals

    def __call__(self, points: Array) -> Array:
        """Return the outputs, shape (n, m), at points of shape (n, d)."""
        return np.hstack([part(self._local(points)) for _, part in self.parts])

    def linearized(self, x: Array) -> tuple[Array, Array]:
        """Return the outputs at one point, shape (m,), and their derivatives, shape (d, m)."""
        z = self._local(x[None])[0]
        rows = np.concatenate([part.linearized(z) for _, part in self.parts], axis=1)
        return rows[0], (rows[1:].T / self.unit).T[: len(x)]

    def scores(self, points: Array, y: Array) -> tuple[Array, Array]:
        """Return the residuals or the values, and the inequalities, that follow from these outputs at these points."""
        if self.layout.has_outputs:
            assert self.context.objective is not None
            terms, constraints = self.context.objective(points, y)
        else:
            terms, constraints = y[:, : (end := y.shape[1] - self.layout.constraints)], y[:, end:]
        return terms, self.context.objectives.inequalities(constraints) if constraints.shape[1] else constraints

    def errors(self, x: Array) -> list[OutputErrors]:
        """Return the uncertainty of each group of outputs. The groups are independent of each other."""
        z, scales, found = (
            self._local(x[None])[0],
            np.append(1.0, (np.ones(len(self.origin)) / self.unit)[: len(x)]),
            [],
        )
        for columns, part in self.parts:
            samples = np.zeros((len(part.errors), self.layout.width))
            samples[:, columns] = part.errors
            factors = part.uncertainty(z)[: len(scales), : len(scales)] * np.outer(scales, scales)
            found.append(OutputErrors(samples, factors))
        return found

    def variances(self, points: Array) -> Array:
        """Return each group's first entry of `OutputErrors.factors` at each point, shape (groups, n)."""
        z = self._local(points)
        return np.array([part.variances(z) for _, part in self.parts])

    def _local(self, points: Array) -> Array:
        return (embedded(self.context, points) - self.origin) / self.unit


def embedded(context: Context, points: Array) -> Array:
    """Return the points with further coordinates, in which all values of a choice are equally far apart."""
    if not context.is_choice.any() or not (is_unordered := context.is_unordered).any():
        return points
    cells, levels = context.cell_indices(points), context.levels
    marks = [_CHOICE_DISTANCE * (cells[:, [i]] == np.arange(levels[i])) for i in np.flatnonzero(is_unordered)]
    return np.hstack([np.where(is_unordered, 0.0, points), *marks])
