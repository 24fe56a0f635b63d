"""A local model of the results, which outlasts changes of the objective.

It models the simulator's outputs if those are told, and otherwise the residuals or the value, and the constraints.
"""

from typing import NamedTuple

import attrs
import numpy as np

from .._regression.local import LocalRegression, Samples, Tuning
from .._util.tags import stored_as
from .._util.types import Array, Indices
from ._archive import Archive
from ._context import Context
from ._outputs import OutputArchive
from ._samples import present_samples, selected

_MAX_COORDINATES = 40  # counting each value of a choice
_MAX_SEPARATE = 3  # constraints that have hyperparameters of their own. More than these share theirs.
_FIRST_STEPS, _LATER_STEPS = 12, 2  # towards the best hyperparameters
_CHOICE_DISTANCE = 0.2  # along the coordinate that stands for one value of a choice


@stored_as("sample-layout")
@attrs.frozen
class SampleLayout:
    """What the columns of the samples are: outputs, or else residuals or a value, followed by so many constraints."""

    has_outputs: bool
    has_residuals: bool
    constraints: int
    width: int

    def groups(self) -> list[Indices]:
        """Return the columns that share their hyperparameters."""
        starts = np.arange(self.width - self.constraints, self.width)
        return np.split(np.arange(self.width), starts if self.constraints <= _MAX_SEPARATE else starts[:1])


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
    """Predicts the outputs at scaled points under the present objective. `SurrogateMemory.model` returns it."""

    context: Context
    samples: Samples
    layout: SampleLayout
    _origin: Array
    _unit: float
    _parts: list[tuple[Indices, LocalRegression]]

    @property
    def has_residuals(self) -> bool:
        objective = self.context.objective
        return objective.has_residuals if self.layout.has_outputs and objective else self.layout.has_residuals

    def __call__(self, points: Array) -> Array:
        """Return the outputs, shape (n, m), at points of shape (n, d)."""
        return np.hstack([part(self._local(points)) for _, part in self._parts])

    def linearized(self, x: Array) -> tuple[Array, Array]:
        """Return the outputs at one point, shape (m,), and their derivatives, shape (d, m)."""
        z = self._local(x[None])[0]
        rows = np.concatenate([part.linearized(z) for _, part in self._parts], axis=1)
        return rows[0], rows[1 : len(x) + 1] / self._unit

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
        z, scales, found = self._local(x[None])[0], np.append(1.0, np.full(len(x), 1 / self._unit)), []
        for columns, part in self._parts:
            samples = np.zeros((len(part.errors), self.layout.width))
            samples[:, columns] = part.errors
            factors = part.uncertainty(z)[: len(scales), : len(scales)] * np.outer(scales, scales)
            found.append(OutputErrors(samples, factors))
        return found

    def _local(self, points: Array) -> Array:
        return (_embedded(self.context, points) - self._origin) / self._unit


@stored_as("surrogate-memory")
@attrs.define(eq=False)
class SurrogateMemory:
    """Builds Gaussian-process models of the results near a point, and keeps what they need across changes.

    That is the samples of earlier objectives, which give the slopes and the curvature, and the hyperparameters.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> from asktell.search.numerics import SurrogateMemory
        >>> opt = asktell.create("random", [(0, 1)], seed=1)
        >>> points = opt.ask(8)
        >>> opt.tell(points, points[:, 0] ** 2)
        >>> model = SurrogateMemory(opt.latest_search.context).model(np.array([0.5]), radius=0.2)
        >>> [part.round(3).tolist() for part in model.linearized(np.array([0.5]))]
        [[0.25], [[1.0]]]
    """

    context: Context
    _earlier: tuple[Array, Array, Array] | None = None  # as in `Samples`
    _layout: SampleLayout | None = None  # of those, and of the hyperparameters
    _tunings: list[Tuning] = attrs.Factory(list)
    # The context replaces the next three at a change.
    _archive: Archive = attrs.Factory(lambda self: self.context.all_conditions, takes_self=True)
    _outputs: OutputArchive | None = attrs.Factory(lambda self: self.context.outputs, takes_self=True)
    _epoch: int = attrs.Factory(lambda self: self.context.epoch, takes_self=True)

    @property
    def is_applicable(self) -> bool:
        """Whether the space is small enough for a model, and any outputs can be scored."""
        context = self.context
        can_score = context.outputs is None or context.objective is not None
        return can_score and context.dim + context.levels[context.is_unordered].sum() <= _MAX_COORDINATES

    def follow(self) -> None:
        """Take note of new results. Call it in each `tell`."""
        self._outputs = self.context.outputs

    def reopen(self, centre: Array, radius: float) -> None:
        """After a change, keep the samples of the old objective that lie near `centre`, if they are of use."""
        context = self.context
        if context.epoch != self._epoch and (found := self._samples(centre, radius)) is not None:
            samples, layout = found
            if samples.ages[0] and not samples.ages[-1] and (model := self._fit(samples, layout, centre, 0)):
                parts = model._parts
                samples = samples._replace(y=np.hstack([part.y for _, part in parts]))
                self._tunings = [part.tuning for _, part in parts]
            elif layout != self._layout:
                self._tunings = []
            self._earlier, self._layout = (samples.x, samples.y, samples.ages + context.epoch - self._epoch), layout
        elif context.all_conditions is not self._archive and context.outputs is None:
            self._earlier = None  # The residuals were scored anew, which has not been done for these.
        self._archive, self._outputs, self._epoch = context.all_conditions, context.outputs, context.epoch

    def forget(self) -> None:
        """In place of `reopen`, keep nothing."""
        context, self._earlier = self.context, None
        self._archive, self._outputs, self._epoch = context.all_conditions, context.outputs, context.epoch

    def model(self, centre: Array, radius: float, learns: bool = False) -> LocalSurrogate | None:
        """Return a model for about `radius` around `centre`, or None without two usable results.

        With `learns`, the next model starts from this one's hyperparameters. Otherwise no state changes.
        """
        if (found := self._samples(centre, radius)) is None or len(found[0].x) < 2:
            return None
        if found[1].has_outputs and self.context.objective is None:
            return None
        model = self._fit(*found, centre, _LATER_STEPS if self._tunings and found[1] == self._layout else _FIRST_STEPS)
        if learns and model is not None:
            self._earlier = self._earlier if model.layout == self._layout else None
            self._tunings, self._layout = [part.tuning for _, part in model._parts], model.layout
        return model

    def _samples(self, centre: Array, radius: float) -> tuple[Samples, SampleLayout] | None:
        samples, layout, best = present_samples(self._archive, self._outputs, centre), self._layout, self._archive.best
        if samples is not None and self._outputs is not None and self._outputs.width:
            layout = SampleLayout(True, False, 0, self._outputs.width)
        elif samples is not None and best is not None:
            count = 0 if best.constraints is None else len(best.constraints)
            layout = SampleLayout(False, best.residuals is not None, count, samples.y.shape[1])
        if self._earlier is not None and layout == self._layout:
            pairs = zip(self._earlier, samples or (), strict=False)
            samples = Samples(*(self._earlier if samples is None else map(np.concatenate, pairs)))
        if samples is None or layout is None:
            return None
        return selected(samples, centre, radius, self.context.noisy), layout

    def _fit(self, samples: Samples, layout: SampleLayout, centre: Array, steps: int) -> LocalSurrogate | None:
        context, origin, parts = self.context, _embedded(self.context, centre[None])[0], []
        offsets = _embedded(context, samples.x) - origin
        unit = float(np.linalg.norm(offsets, axis=1).max()) or 1.0
        for index, columns in enumerate(layout.groups()):
            tuning = self._tunings[index] if self._tunings and layout == self._layout else None
            local = Samples(offsets / unit, samples.y[:, columns], samples.ages)
            try:
                part = LocalRegression(local, tuning, steps, context.noisy, layout.has_residuals and not index)
            except np.linalg.LinAlgError:
                return None
            parts.append((columns, part))
        return LocalSurrogate(context, samples, layout, origin, unit, parts)


def _embedded(context: Context, points: Array) -> Array:
    """Return the points with further coordinates, in which all values of a choice are equally far apart."""
    if not context.is_choice.any() or not (is_unordered := context.is_unordered).any():
        return points
    cells, levels = context.cell_indices(points), context.levels
    marks = [_CHOICE_DISTANCE * (cells[:, [i]] == np.arange(levels[i])) for i in np.flatnonzero(is_unordered)]
    return np.hstack([np.where(is_unordered, 0.0, points), *marks])
