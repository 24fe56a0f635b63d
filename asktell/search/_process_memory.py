"""Models a running process, whose results are noisy and drift, in bounded memory."""

import functools
from itertools import takewhile

import attrs
import numpy as np

from .._regression.changes import Samples
from .._regression.kernel import LocalKernel, hyperprior_from
from .._regression.local import LocalRegression
from .._regression.process import Hyperprior
from .._util.arithmetic import squared_distances
from .._util.tags import stored_as
from .._util.types import Array
from ._archive import Archive
from ._context import Context
from ._surrogate import LocalSurrogate, SampleLayout, embedded, row_of
from ._trial import Trial

_MAX_SEPARATE = 5  # constraints or further outputs that have hyperparameters of their own
_SURPRISE = 5**2  # squared standard errors by which a result must miss its prediction to be a sudden step
_LEAST_FOR_SURPRISE = 8  # samples
_ALWAYS_TUNED = 30  # results. After these, one group of outputs is tuned at a time.
_TUNING_INTERVAL = 3  # results, at least, after which a group is tuned again
_UNMERGED = 0.33  # the share of the samples, the latest ones, that stay as they are
_MAX_COUNT = 100  # results for which a mean counts, since averaging over a curved function leaves a small bias
_AGE_WEIGHT, _STEP_WEIGHT = 0.1, 0.2  # In merging, a doubled age and a sudden step count as these distances.


@stored_as("process-memory")
@attrs.define(eq=False)
class ProcessMemory:
    """Keeps the results of a running process, and builds a Gaussian-process model of its present state.

    The function drifts as a random walk, and may also make sudden steps. A step is assumed at an announced change,
    and before a result that is far from its prediction. The sizes of both, and of the noise, are estimated.
    Beyond `size` samples, the two older ones that are nearest in place and age are replaced by their mean.

    Attributes:
        lengths: For each coordinate, the distance over which the results are expected to change much.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> from asktell.search.numerics import ProcessMemory
        >>> opt = asktell.create("random", [(0, 1)], seed=1)
        >>> points = opt.ask(200)
        >>> opt.tell(points, 3 * points[:, 0] + np.random.default_rng(0).normal(0, 0.1, 200))
        >>> memory = ProcessMemory(opt.latest_search.context, size=40, lengths=np.ones(1))
        >>> model = memory.updated(np.array([0.5]))
        >>> len(model.samples.x), model(np.array([[0.5]])).round(1).tolist()
        (40, [[1.5]])
    """

    context: Context
    size: int
    lengths: Array
    _x: Array = attrs.Factory(lambda: np.empty((0, 0)))
    _y: Array = attrs.Factory(lambda: np.empty((0, 0)))
    _marks: Array = attrs.Factory(lambda: np.empty((0, 3)))  # of each sample: its time, the steps before it, its count
    _layout: SampleLayout | None = None
    _thetas: list[Array] = attrs.Factory(list)
    _time: int = 0  # in results
    _steps: int = 0
    _fits: int = 0
    _archive: Archive | None = None
    _last_seen: Trial | None = None
    _epoch: int = attrs.Factory(lambda self: self.context.epoch, takes_self=True)

    def updated(self, centre: Array) -> LocalSurrogate | None:
        """Take in the results that are new in the context, and return `model(centre)` with better hyperparameters."""
        if (is_new := self.collect()) and self._is_last_surprising(centre):
            self._explain_surprise(centre)
        if (model := self.model(centre, tunes=is_new)) is not None:
            self._thetas, self._fits = [part.kernel.theta for _, part in model.parts], self._fits + is_new
        return model

    def model(self, centre: Array, tunes: bool = False) -> LocalSurrogate | None:
        """Return the model of the samples so far, or None without two of them. No state changes."""
        context, layout = self.context, self._layout
        if layout is None or len(self._x) < 2 or (layout.has_outputs and context.objective is None):
            return None
        points, origin = embedded(context, self._x), embedded(context, centre[None])[0]
        unit = np.append(self.lengths, np.ones(len(origin) - context.dim))
        times = np.vstack([self._marks[:, :2], [self._time + 1, self._steps + (context.epoch > self._epoch)]]).T
        times -= times.min(axis=1, keepdims=True)
        in_time, prior, parts = np.minimum(times[:, :, None], times[:, None]), _hyperprior(len(origin)), []
        groups = layout.groups(_MAX_SEPARATE, separates_outputs=True)
        for index, columns in enumerate(groups):
            is_due = self._fits < _ALWAYS_TUNED or self._fits % max(len(groups), _TUNING_INTERVAL) == index
            kernel = LocalKernel(self._thetas[index] if self._thetas else prior.mean, in_time, self._marks[:, 2])
            steps, is_fit = (2 if self._thetas else 10) * (tunes and is_due), layout.has_residuals and not index
            try:
                part = LocalRegression(kernel, prior, (points - origin) / unit, self._y[:, columns], steps, is_fit)
            except np.linalg.LinAlgError:
                return None
            parts.append((columns, part))
        return LocalSurrogate(context, Samples(self._x, self._y, 0 * self._marks[:, 0]), layout, origin, unit, parts)

    def collect(self) -> bool:
        """Take in the results that are new in the context, and return whether there are any."""
        context, count = self.context, self._time
        if self._archive is not None:
            self._add_unseen(self._archive)
        if context.all_conditions is not self._archive:
            self._archive, self._last_seen = context.all_conditions, None
            if context.epoch > self._epoch:
                self._steps, self._epoch = self._steps + 1, context.epoch
            elif self._layout is not None and self._layout.has_outputs:  # Only their scoring is new.
                self._last_seen = next((t for t in reversed(self._archive.latest) if not t.ticket), None)
            else:
                self._layout = None
            self._add_unseen(self._archive)
        return self._time > count

    def _is_last_surprising(self, centre: Array) -> bool:
        model = self.model(centre) if len(self._x) > _LEAST_FOR_SURPRISE else None
        return model is not None and max(part.surprise for _, part in model.parts) > _SURPRISE

    def _explain_surprise(self, centre: Array) -> None:
        """Assume a step before the last sample. If it undoes a step just before, that one was an outlier."""
        steps = self._marks[-3:, 1]
        if steps[2] > steps[1]:
            return
        if steps[1] > steps[0]:
            x, y, marks = (np.delete(table, -2, axis=0) for table in (self._x, self._y, self._marks))
            marks[-1, 1] = steps[0]
            if not attrs.evolve(self, x=x, y=y, marks=marks, steps=self._steps - 1)._is_last_surprising(centre):
                self._x, self._y, self._marks, self._steps = x, y, marks, self._steps - 1
                return
        self._steps += 1
        self._marks = np.vstack([self._marks[:-1], [self._marks[-1, 0], self._steps, 1]])

    def _add_unseen(self, archive: Archive) -> None:
        unseen = list(takewhile(lambda trial: trial is not self._last_seen, reversed(archive.latest)))
        self._last_seen = unseen[0] if unseen else self._last_seen
        for trial in reversed(unseen):
            self._time += 1
            if trial.failed and trial.outputs is None:
                continue
            if (layout := SampleLayout.of(trial)) != self._layout:
                self._layout, self._thetas, self._marks = layout, [], self._marks[:0]
                self._x, self._y = np.empty((0, len(trial.x))), np.empty((0, layout.width))
            self._x, self._y = np.vstack([self._x, trial.x]), np.vstack([self._y, row_of(trial)])
            self._marks = np.vstack([self._marks, [self._time, self._steps, 1]])
            if len(self._x) > self.size:
                self._merge()

    def _merge(self) -> None:
        """Replace two samples of the older ones by their weighted mean."""
        older = len(self._x) - int(_UNMERGED * len(self._x))
        (times, steps, counts), x = self._marks[:older].T, self._x[:older]
        ages, cells = np.log2(self._time - times + 1), self.context.cell_indices(x)[:, self.context.is_choice]
        places = np.column_stack([x / self.lengths, cells, _AGE_WEIGHT * ages, _STEP_WEIGHT * steps])
        costs = squared_distances(places - places[-1], places - places[-1])
        costs[np.tril_indices(older)] = np.inf
        pair = list(np.unravel_index(costs.argmin(), costs.shape))
        weights, total = counts[pair] / counts[pair].sum(), counts[pair].sum()
        if (cells[pair[0]] != cells[pair[1]]).any():  # Choices have no mean, so the older sample is dropped.
            weights, total = np.array([0, 1]), counts[pair[1]]
        tables = [np.delete(table, pair[0], axis=0) for table in (self._x, self._y, self._marks)]
        for table, old in zip(tables, (self._x, self._y, self._marks), strict=True):
            table[pair[1] - 1] = weights @ old[pair]
        self._x, self._y, self._marks = tables
        self._marks[pair[1] - 1, 2] = min(total, _MAX_COUNT)


@functools.cache
def _hyperprior(dim: int) -> Hyperprior:
    """Return the prior. It expects noise of 0.4% of the range of the results, and steps of about 15%."""
    drift, drift_of_slope, step = (-14, 1.5, -25, -2), (-12, 1.5, -25, -2), (-4, 1.5, -12, 1)
    fixed = [(-1, 1.5, -10, 6), (-1, 1.5, -10, 6), (-11, 4, -25, 3)]
    variances = [*fixed, drift, step, drift_of_slope, step, drift, step]
    return hyperprior_from(dim, (0, 0.3, -2.5, 2), 0.4, variances, np.diag([3.5, 2]) ** 2)
