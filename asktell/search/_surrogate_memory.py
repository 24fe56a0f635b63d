"""Builds the local model from the results of the present objective, and from those of earlier ones."""

import attrs
import numpy as np

from .._regression.changes import Samples, Tuning, regression_across_changes
from .._util.tags import stored_as
from .._util.types import Array
from ._archive import Archive
from ._context import Context
from ._outputs import OutputArchive
from ._samples import present_samples, selected
from ._surrogate import LocalSurrogate, SampleLayout, embedded

_MAX_COORDINATES = 40  # counting each value of a choice
_MAX_SEPARATE = 3  # constraints that have hyperparameters of their own
_FIRST_STEPS, _LATER_STEPS = 12, 2  # towards the best hyperparameters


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
            if samples.ages[0] and not samples.ages[-1] and (fitted := self._fit(samples, layout, centre, 0)):
                samples, self._tunings = samples._replace(y=np.hstack([p.y for _, p in fitted[0].parts])), fitted[1]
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
        steps = _LATER_STEPS if self._tunings and found[1] == self._layout else _FIRST_STEPS
        if (fitted := self._fit(*found, centre, steps)) is None:
            return None
        if learns:
            self._earlier = self._earlier if found[1] == self._layout else None
            self._tunings, self._layout = fitted[1], found[1]
        return fitted[0]

    def _samples(self, centre: Array, radius: float) -> tuple[Samples, SampleLayout] | None:
        samples, layout, best = present_samples(self._archive, self._outputs, centre), self._layout, self._archive.best
        if samples is not None and self._outputs is not None and self._outputs.width:
            layout = SampleLayout(True, False, 0, self._outputs.width)
        elif samples is not None and best is not None:
            layout = SampleLayout.of(best)
        if self._earlier is not None and layout == self._layout:
            pairs = zip(self._earlier, samples or (), strict=False)
            samples = Samples(*(self._earlier if samples is None else map(np.concatenate, pairs)))
        if samples is None or layout is None:
            return None
        return selected(samples, centre, radius, self.context.noisy), layout

    def _fit(
        self, samples: Samples, layout: SampleLayout, centre: Array, steps: int
    ) -> tuple[LocalSurrogate, list[Tuning]] | None:
        context, origin, parts, tunings = self.context, embedded(self.context, centre[None])[0], [], []
        offsets = embedded(context, samples.x) - origin
        unit = float(np.linalg.norm(offsets, axis=1).max()) or 1.0
        for index, columns in enumerate(layout.groups(_MAX_SEPARATE)):
            tuning = self._tunings[index] if self._tunings and layout == self._layout else None
            local, is_fit = (
                Samples(offsets / unit, samples.y[:, columns], samples.ages),
                layout.has_residuals and not index,
            )
            try:
                part, tuning = regression_across_changes(local, tuning, steps, context.noisy, is_fit)
            except np.linalg.LinAlgError:
                return None
            parts.append((columns, part))
            tunings.append(tuning)
        return LocalSurrogate(context, samples, layout, origin, unit, parts), tunings
