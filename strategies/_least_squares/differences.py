"""Forward differences for the columns of a Jacobian that were not told."""

import math

import attrs
import numpy as np

from asktell.search import Array, Context, Indices, Trial, stored_as

FIRST_STEP = 1e-4  # in lengths. It suits ODE solvers at their usual tolerances, and costs a smooth model little.
_LONGEST_STEP = 0.011
_ACCURACY = 0.005  # the disagreement between two difference quotients that is accepted
_PATTERN_MARGIN, _ROUNDING = 10, 1e-6  # A Jacobian may miss so many times the disagreement, and this share.
_SMOOTH = 1e-3  # With less, shorter steps may be tried when the Jacobian proves too inexact.


@stored_as("difference-step")
@attrs.define(eq=False)
class DifferenceStep:
    """The step for differences. It is lengthened until quotients over one and three steps agree.

    Attributes:
        size: The step, as a share of each coordinate's length.
        disagreement: That of the two quotients at this size, relative to their length. None until it is measured.
        distrusts_told: Whether a told Jacobian has proved wrong, so that every column is differenced.
        distrusts_pattern: Whether `jac_sparsity` has, so that each column is differenced alone.
    """

    size: float = FIRST_STEP
    disagreement: float | None = None
    distrusts_told: bool = False
    distrusts_pattern: bool = False
    _test: tuple[Trial, Trial] | None = None  # the ends of the short test step, until a Jacobian is compared with it
    _has_final_test: bool = False
    _shorter: float = np.inf  # the disagreement at a tenth of the size

    def for_next_descent(self) -> "DifferenceStep":
        """Return the step for a descent from elsewhere. Noise, unlike its absence, is measured there again."""
        is_smooth = self.size <= FIRST_STEP and self.disagreement is not None and self.disagreement < _ACCURACY
        disagreement = self.disagreement if is_smooth else None
        return DifferenceStep(FIRST_STEP, disagreement, self.distrusts_told, self.distrusts_pattern)

    def known_columns(self, trial: Trial) -> Array:
        """Return a copy of the trial's Jacobian, with NaN in the columns that must be differenced."""
        assert trial.residuals is not None
        if trial.jacobian is None or self.distrusts_told:
            return np.full((len(trial.residuals), len(trial.x)), np.nan)
        return trial.jacobian.copy()

    def groups(self, context: Context, centre: Trial, axes: Indices) -> list[Indices]:
        """Divide these columns into groups, each of which one evaluation can measure."""
        sparsity = None if self.distrusts_pattern else context.sparsity_at(centre)
        if sparsity is None:
            return list(axes[:, None])
        return [axes[sparsity.groups[axes] == group] for group in np.unique(sparsity.groups[axes])]

    def needs_test(self, context: Context, centre: Trial) -> bool:
        """Return whether a descent must test the pattern before it ends here. If so, the next Jacobian does."""
        if self._has_final_test or self.distrusts_pattern or context.sparsity_at(centre) is None:
            return False
        self._has_final_test, self.disagreement, self._shorter = True, None, np.inf
        return True

    def refutes(self, context: Context, centre: Trial, jacobian: Array) -> bool:
        """Return whether a Jacobian from grouped columns misses the test step. If so, the pattern is dropped."""
        test, self._test = self._test, None
        if test is None or test[0] is not centre or self.distrusts_pattern or context.sparsity_at(centre) is None:
            return False
        assert centre.residuals is not None
        assert test[1].residuals is not None
        change = test[1].residuals - centre.residuals
        allowed = _PATTERN_MARGIN * math.sqrt(context.dim) * (self.disagreement or 0) + _ROUNDING
        self.distrusts_pattern = math.hypot(*change - jacobian @ (test[1].x - centre.x)) > allowed * math.hypot(*change)
        return self.distrusts_pattern

    def test_points(self, context: Context, x: Array, lengths: Array) -> Array:
        """Return two points on a line through `x`, in a random direction."""
        direction = context.rng.choice([-1.0, 1.0], context.dim) / np.sqrt(context.dim)
        if context.sparsity is not None:  # With equal steps, a change that is ascribed to the wrong column could fit.
            direction *= context.rng.uniform(0.5, 1.5, context.dim)
        step = context.inward(x, 3 * (direction * self.steps(context, x, lengths))[None])[0]
        return np.array([x + step / 3, x + step])

    def take_test(self, centre: Trial, near: Trial, far: Trial) -> None:
        if centre.residuals is None or near.residuals is None or far.residuals is None:
            self.disagreement = _ACCURACY
            return
        self._test = centre, near
        disagreement = disagreement_of(centre, near, far)
        if disagreement > self._shorter:  # so curvature was the cause, and not noise
            self.size, self.disagreement = self.size / 10, self._shorter
        elif disagreement > _ACCURACY and 10 * self.size <= _LONGEST_STEP:
            self.size, self._shorter = 10 * self.size, disagreement
        elif np.array_equal(far.residuals, centre.residuals):  # That says nothing about their noise.
            self.size, self.disagreement = FIRST_STEP, _ACCURACY
        else:
            self.disagreement = disagreement

    def shorten(self) -> bool:
        """Take a step a hundred times shorter, once, if the model is smooth. Return whether it has changed."""
        if self.size != FIRST_STEP or self.disagreement is None or self.disagreement > _SMOOTH:
            return False
        self.size /= 100
        return True

    def steps(self, context: Context, x: Array, lengths: Array) -> Array:
        """Return the step along each coordinate. It is long enough to survive rounding, and points inwards."""
        steps = np.maximum(self.size * lengths, np.maximum(4 * context.grain, 1e-13 * np.abs(x)))
        return np.asarray(np.where(context.box.upper - x >= np.minimum(x - context.box.lower, 1), steps, -steps))


def disagreement_of(centre: Trial, near: Trial, far: Trial) -> float:
    """Return that of the quotients over one step and three, relative to their length. It is infinite without any."""
    if centre.residuals is None or near.residuals is None or far.residuals is None:
        return np.inf
    short, long = near.residuals - centre.residuals, (far.residuals - centre.residuals) / 3
    size = np.abs(long).max()
    return float(np.linalg.norm((short - long) / size) / np.linalg.norm(long / size)) if size else np.inf


def probe_point(x: Array, steps: Array, group: Indices) -> Array:
    """Return `x` after the steps along the coordinates of one group."""
    point = x.copy()
    point[group] += steps[group]
    return point


def columns(context: Context, centre: Trial, probe: Trial, group: Indices) -> Array | None:
    """Return the difference quotients along the coordinates of a group, as columns, or None if the probe gives none."""
    steps = (probe.x - centre.x)[group]
    if centre.residuals is None or probe.residuals is None or not steps.all():
        return None
    quotients: Array = (probe.residuals - centre.residuals)[:, None] / steps
    if len(group) > 1 and context.sparsity is not None:
        quotients *= context.sparsity.pattern[:, group]
    return quotients if np.isfinite(quotients).all() else None
