"""The evaluations of a running study as arrays, and the means to add some."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._journal.jacobian_file import JacobianFile, checksum
from .._results.evaluation import Evaluation
from .._running.loop import Loop
from .._util.types import Array, Indices, Mask
from .density import Density

MAX_RESIDUALS = 20_000
_MAX_JACOBIAN_NUMBERS = 30_000_000  # in all the Jacobians that are kept
_MAX_JACOBIANS = 300
_ROUNDING = 1e-14  # relative, of a parameter
_PENALTY = 1e3  # times sigma or the best fit's largest residual


class Data:
    """The evaluations under the current objective. Each array has a row for each.

    Attributes:
        u: The coordinates, shape (n, d).
        residuals: The weighted residuals without those of the priors, shape (n, m). NaN for a failure.
        log_fit: See `Density.log_fit`. It is -inf for a failure, and outside the region.
        jacobians: Those of `residuals` by the coordinates, by row, as far as the model gave them.
        uses_jacobians: False once they have been found to be wrong.
        error_handling: NumPy's settings for the user's model. The analysis itself ignores overflow.
    """

    def __init__(self, loop: Loop, density: Density, path: Path | None) -> None:
        """Jacobians are kept in a file beside `path`, because a journal keeps only a few."""
        self.loop, self.density, self.history = loop, density, loop.history
        self.u = np.empty((0, len(density.free)))
        self.residuals, self.log_fit = np.empty((0, 0)), np.empty(0)
        self.failed: Mask = np.empty(0, dtype=bool)
        self.jacobians: dict[int, Array] = {}
        self.uses_jacobians = True
        self.error_handling: Mapping[str, Any] = np.geterr()
        self._rows: dict[bytes, int] = {}
        self._file = None if path is None else JacobianFile(path)
        self._stored = {} if self._file is None else self._file.read()

    def __len__(self) -> int:
        return len(self.u)

    @property
    def count(self) -> int:
        """The number of residuals."""
        return int(self.residuals.shape[1])

    @property
    def is_stopped(self) -> bool:
        """Whether the user has stopped the study, as by a callback, the wall time or Ctrl-C."""
        return self.loop.reason not in (None, "budget", "exhausted", "converged")

    @property
    def left(self) -> int:
        """How many more evaluations are allowed."""
        return 0 if self.is_stopped else max(0, self.loop.budget - len(self.history))

    @property
    def best(self) -> int:
        return int(self.log_fit.argmax())

    @property
    def fits_exactly(self) -> bool:
        """Whether sigma is to be estimated from residuals that are no larger than the parameters' rounding causes."""
        if self.density.knows_sigma:
            return False
        best, x = self.residuals[self.best], self.density.to_user(self.u)
        moves = (np.abs(x - x[self.best]) / (np.abs(x[self.best]) + 1e-300)).max(axis=1)
        is_near = (moves > 0) & (moves < 0.1) & ~self.failed
        slopes = np.linalg.norm(self.residuals[is_near] - best, axis=1) / moves[is_near]
        return bool(np.linalg.norm(best) <= (_ROUNDING * np.median(slopes) if len(slopes) else 0))

    def sigma(self, row: int) -> float:
        """Return the standard deviation of a residual, as judged from this row."""
        return float(np.sqrt(self.density.variance(self.residuals[row] @ self.residuals[row], self.count)))

    def evaluate(self, u: Array) -> Indices:
        """Evaluate points (n, d), and return their rows: -1 for a point that could not be evaluated."""
        points = self.density.to_user(u)
        with np.errstate(**self.error_handling):
            found = self.loop.probe_far(points) if len(u) else []
        self.update()
        return np.array([-1 if each is None else self._rows.get(each.x.tobytes(), -1) for each in found], dtype=int)

    def succeeded(self, rows: Indices) -> Mask:
        return np.asarray((rows >= 0) & np.isfinite(self.log_fit[rows]))

    def update(self) -> None:
        """Take in the history's new evaluations. One of them must have succeeded."""
        history, density = self.history, self.density
        assert history.best is not None
        assert history.best.residuals is not None
        count = len(history.best.residuals) - len(density.priors)
        if count > MAX_RESIDUALS:
            raise ValueError(f"a posterior takes at most {MAX_RESIDUALS:,} residuals, got {count:,}")
        if not density.knows_sigma and count <= (d := len(density.free)) - len(density.priors):
            raise ValueError(f"{count} residuals cannot determine {d} parameters and the noise level too; give sigma")
        if count != self.count:  # the history has changed its decision on which residuals are missing
            self.u, self.residuals, self.log_fit = self.u[:0], np.empty((0, count)), np.empty(0)
            self.failed, self.jacobians = self.failed[:0], {}
        if new := history.evaluations[history.first_current + len(self) :]:
            self._rows |= {each.x.tobytes(): row for row, each in enumerate(new, len(self))}
            u = density.to_coordinates(np.array([each.x for each in new]))
            residuals = np.array([np.full(count, np.nan) if e.residuals is None else e.residuals[:count] for e in new])
            log_fit = np.where(
                [e.feasible for e in new], density.log_fit(u, (residuals**2).sum(axis=1), count), -np.inf
            )
            self.u, self.residuals = np.vstack([self.u, u]), np.vstack([self.residuals, residuals])
            self.log_fit = np.append(self.log_fit, log_fit)
            self.failed = np.append(self.failed, [each.failed for each in new])
            self._mark_penalties()
        if self.uses_jacobians:
            self._restore_jacobians()
            for evaluation, jacobian in (history.jacobians.kept | history.far_jacobians).items():
                self._keep(evaluation, jacobian[:count])

    def discard_jacobians(self) -> None:
        self.jacobians, self.uses_jacobians = {}, False

    def _mark_penalties(self) -> None:
        """Count it as a failure where the model has returned the same huge residuals as at another point."""
        sizes = np.abs(self.residuals).max(axis=1)
        rows = np.flatnonzero(sizes > _PENALTY * max(sizes[self.best], self.sigma(self.best)))
        _, groups, counts = np.unique(sizes[rows], return_inverse=True, return_counts=True)
        rows = rows[counts[groups] > 2]
        self.failed[rows], self.log_fit[rows] = True, -np.inf

    def _keep(self, evaluation: Evaluation, jacobian: Array) -> None:
        row = self._rows.get(evaluation.x.tobytes())
        if row is None or row in self.jacobians:
            return
        jacobian = self.density.chain(evaluation.x, jacobian)
        if not np.isfinite(jacobian).all():
            return
        self.jacobians[row] = jacobian
        if len(self.jacobians) > min(_MAX_JACOBIANS, max(3, _MAX_JACOBIAN_NUMBERS // jacobian.size)):
            del self.jacobians[min(self.jacobians, key=lambda each: self.log_fit[each])]
        if self._file is not None and row in self.jacobians:
            self._file.add(self._bordered(row))

    def _bordered(self, row: int) -> Array:
        """Return a Jacobian below its point and beside its residuals, which show what it belongs to."""
        return np.block([[self.u[row], 0.0], [self.jacobians[row], self.residuals[row, :, None]]])

    def _restore_jacobians(self) -> None:
        if self._file is None or not self._stored:
            return
        rows = {u.tobytes(): row for row, u in enumerate(self.u)}
        for matrix in list(self._stored.values())[-_MAX_JACOBIANS:]:
            row = rows.get(matrix[0, :-1].tobytes())
            if row is not None and np.array_equal(matrix[1:, -1], self.residuals[row]):
                self.jacobians[row] = matrix[1:, :-1]
        self._stored = {}
        self._file.prune({checksum(self._bordered(row)) for row in self.jacobians})
