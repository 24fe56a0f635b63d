"""What a trust region does differently when derivatives are told.

The model takes its linear term from them, and interpolates only in the directions that they leave open, such as those
of integers. Constraints that come with the results have no derivatives, so their models need points in every
direction. Those points are put off until one of the constraints has been violated.
"""

import abc

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Mask, Trial

from .base import TrustRegionBase
from .design import InitialDesign
from .interpolation import InterpolationSystem

_SHORT_STEP = 1e-3  # Over such a step, correct gradients at its ends predict the change of the value well.
_MISMATCH = 0.3  # the share of that change by which they may be wrong
_ROUNDING = 1e-9  # A smaller change, as a share of the value, proves nothing about them.
_NOISE_RATIO = 30  # Nor does one that is so many times the predicted change, since noise does not shrink with the step.
_MAX_CONTRADICTIONS = 2  # in a row, after which the derivatives are no longer used
_RADIUS_AFTER_DISTRUST = 0.1
_OUTLIER = 100.0  # a constraint's change, as a multiple of the most that a quadratic through the nearest points allows


@attrs.define(eq=False, kw_only=True)
class DerivativeTrustRegion(TrustRegionBase):
    """A trust region that uses the derivatives at its best point, as far as they are told and have not proved wrong."""

    _is_designed: Mask = attrs.field(init=False)  # the free coordinates that the initial design covers
    _has_met_constraint: bool = attrs.field(init=False, default=False)
    _is_distrusted: bool = attrs.field(init=False, default=False)
    _contradictions: int = attrs.field(init=False, default=0)

    @property
    @override
    def least_neighbours(self) -> int:
        return min(int(self._needs_points().sum()), self.dim)

    @override
    def begin(self) -> None:
        super().begin()
        self._is_designed = np.ones(len(self.free), dtype=bool)

    @override
    def ask(self, n: int | None) -> list[Trial]:
        if not self._has_begun and not self.points and not self.context.noisy:
            seen = self.context.archive.find(self.initial_point)
            if seen is not None and seen.gradient is not None:
                self.tell([seen])
        self._revise_design()
        if self._has_met_constraint and not self.unknown(self.best).all():
            self._drop_outliers()
        return super().ask(n)

    @override
    def tell(self, trials: list[Trial]) -> None:
        for trial in trials:
            self._has_met_constraint |= 0 < trial.violation < np.inf
            if self.best is not None and trial.owner == self.id and not self._is_distrusted:
                self._check_gradients(self.best, trial)
        super().tell(trials)

    @abc.abstractmethod
    def curvature(self) -> Array | None:
        """Return the objective's Hessian in scaled coordinates, if the derivatives have given an estimate of it."""

    def distrust(self) -> None:
        """Go on without the derivatives."""
        self._is_distrusted, self.radius = True, max(self.radius, _RADIUS_AFTER_DISTRUST)

    def unknown(self, trial: Trial | None) -> Mask:
        """Return the free coordinates for which the trial has no derivative that can be used."""
        if trial is None or trial.gradient is None or self._is_distrusted or self.context.noisy:
            return np.ones(len(self.free), dtype=bool)
        return np.isnan(trial.gradient[self.free])

    def interpolation(
        self, neighbours: list[Trial], offsets: Array, remainder: Array, differences: Array
    ) -> tuple[Array, Array, InterpolationSystem]:
        """Interpolate differences from which the told linear terms have been taken.

        Returns:
            The rest of the gradients, the weights of the quadratic terms, and the system for the constraints and the
            geometry.
        """
        unknown = self.unknown(self.best)
        if self.constraints is not None:
            self.constraints.has_derivatives = not unknown.all()
        if unknown.all():
            system = InterpolationSystem(offsets, remainder, differences)
            return system.gradients, system.weights, system
        directions, sizes, _ = np.linalg.svd(self.axes[:, self.free[unknown]], full_matrices=False)
        is_real = np.array([trial is not self.best for trial in neighbours], dtype=bool)
        remainder_of_real = np.where(is_real, remainder, 1e12)  # The others only stand for an equality's normals.
        system = InterpolationSystem(offsets, remainder_of_real, differences, directions[:, sizes > 1e-9])
        if self._needs_points().all():
            return system.gradients, system.weights, InterpolationSystem(offsets, remainder, differences[:, :0])
        return system.gradients, system.weights, system

    def _needs_points(self) -> Mask:
        """Return the free coordinates along which a slope must be interpolated."""
        return self.unknown(self.best or self.context.best) | self._has_met_constraint

    def _drop_outliers(self) -> None:
        """Forget the points at which a constraint has grown far faster than at the nearest ones.

        A step that was taken without a model of an exponential may end where that is many orders of magnitude larger.
        """
        if self.best is None or self.constraints is None or len(self.points) <= self.dim + 1:
            return
        neighbours, offsets, _ = self._region().nearest(self.points, len(self.points))
        values, distances = self.constraints.told_values([self.best, *neighbours]), np.linalg.norm(offsets, axis=1)
        slopes = np.abs(values[1:] - values[0]) / distances[:, None]
        reach = distances[: self.dim].max(initial=0)
        usual = np.outer(np.maximum(distances / reach, 1), slopes[: self.dim].max(axis=0, initial=0))
        outliers = [neighbours[i] for i in np.flatnonzero(((slopes > _OUTLIER * usual) & (usual > 0)).any(axis=1))]
        self.points = [trial for trial in self.points if trial not in outliers]

    def _revise_design(self) -> None:
        """Drop the initial design if derivatives replace it, and lay it out for the coordinates that need points."""
        needed = self._needs_points()
        is_reduced = not needed.all() and self._is_designed.all() and self._design.done == 0
        if is_reduced or (needed & ~self._is_designed).any():
            free = self.free[needed] if self.normals is None or not needed.any() else self.free[: self.dim]
            self._design = InitialDesign(self.context, free, self.context.rng.choice([-1.0, 1.0], len(free)))
            self._is_designed = needed

    def _check_gradients(self, start: Trial, end: Trial) -> None:
        """Count the short steps in a row whose change of the value the gradients at their ends do not explain."""
        step = (end.x - start.x)[self.free]
        is_moved = step != 0
        if end.failed or not 0 < np.abs(step).max() < _SHORT_STEP:
            return
        if start.gradient is None or end.gradient is None:
            return
        first, last = (float(each[self.free][is_moved] @ step[is_moved]) for each in (start.gradient, end.gradient))
        actual, predicted = end.value - start.value, (first + last) / 2
        if _ROUNDING * abs(start.value) < abs(actual) < _NOISE_RATIO * abs(predicted):
            is_wrong = abs(actual - predicted) > _MISMATCH * abs(actual) + abs(last - first)
            self._contradictions = self._contradictions + 1 if is_wrong else 0
        if self._contradictions >= _MAX_CONTRADICTIONS:
            self.distrust()
