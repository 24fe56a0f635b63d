"""The evaluations of a running study as arrays, and the means to add some."""

from collections.abc import Iterable, Mapping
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


class Diverged(Exception):
    """A resumed posterior has not asked for the points that it asked for before, as on another processor."""


class Data:
    """The evaluations under the current objective. Each array has a row for each.

    Once the sampling has begun, a row is added when its point is first asked for. So the rows depend neither on the
    order in which the workers finish, nor on whether the journal has the evaluations already.

    Attributes:
        u: The coordinates, shape (n, d).
        log_fit: See `Density.log_fit`. It is -inf for a failure, and outside the region.
        jacobians: Those of `residuals` by the coordinates, by row, as far as the model gave them.
        uses_jacobians: False once they have been found to be wrong.
        error_handling: NumPy's settings for the user's model. The analysis itself ignores overflow.
    """

    def __init__(
        self, loop: Loop, density: Density, path: Path | None, workers: int, error_handling: Mapping[str, Any]
    ) -> None:
        """Jacobians are kept in a file beside `path`, because a journal keeps only a few."""
        self.loop, self.density, self.history, self.workers = loop, density, loop.history, workers
        self.u = np.empty((0, len(density.free)))
        self._buffer, self.log_fit = np.empty((0, 0)), np.empty(0)  # The buffer has room for further residuals.
        self._sizes = np.empty(0)  # the largest residual in each row
        self.failed: Mask = np.empty(0, dtype=bool)
        self.jacobians: dict[int, Array] = {}
        self.uses_jacobians = True
        self.error_handling = error_handling
        self._rows: dict[bytes, int] = {}
        self._file = None if path is None else JacobianFile(path)
        stored = () if self._file is None else self._file.read().values()
        self._waiting = {matrix[0, :-1].tobytes(): matrix for matrix in stored}  # for their rows; see `_bordered`
        self._noted: set[Evaluation] = set()  # those whose Jacobians have been put there
        self._ahead: set[Evaluation] = set()  # those of the history that have not been asked for yet
        self._is_resuming = False

    def __len__(self) -> int:
        return len(self.u)

    @property
    def residuals(self) -> Array:
        """The weighted residuals without those of the priors, shape (n, m). NaN for a failure."""
        return self._buffer[: len(self)]

    @property
    def count(self) -> int:
        """The number of residuals."""
        return int(self.residuals.shape[1])

    @property
    def left(self) -> int:
        """How many more evaluations are allowed."""
        return 0 if self.loop.is_stopped else max(0, self.loop.budget - len(self.history) + len(self._ahead))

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
        """Evaluate points (n, d), and return their rows: -1 for a point that could not be evaluated.

        Raises:
            Diverged: There are new points, though the journal has others that have not been asked for.
        """
        points, history, before = self.density.to_user(u), self.history, len(self.history)
        if self._is_resuming:
            written = filter(history.allows, map(self.loop.objective.as_written, points))
            if None in (known := set(map(self.loop.known, written))):
                self.finish_resuming(known)
        with np.errstate(**self.error_handling):
            found = self.loop.probe_far(points) if len(u) else []
        self._ahead.update(history.evaluations[before:])
        new = [each for each in dict.fromkeys(found) if each is not None and each in self._ahead]
        self._ahead.difference_update(new)
        self._note(history.far_jacobians)
        self._add_rows(new)
        return np.array([-1 if each is None else self._rows.get(each.x.tobytes(), -1) for each in found], dtype=int)

    def succeeded(self, rows: Indices) -> Mask:
        return np.asarray((rows >= 0) & np.isfinite(self.log_fit[rows]))

    def update(self) -> None:
        """Take in the history's new evaluations, before the sampling. One of them must have succeeded."""
        if self._counted() != self.count:  # the history has changed its decision on which residuals are missing
            self._clear()
            self.jacobians, self._noted = {}, set()
        self._note(self.history.jacobians.kept | self.history.far_jacobians)
        self._add_rows(self.history.evaluations[self.history.first_current + len(self) :])

    def begin_sampling(self) -> None:
        """Take in the whole history, and store the Jacobians with which `resume_sampling` will begin."""
        self.update()
        self._clear()  # Which results are penalties must not depend on the steps in which they came in.
        self._add_rows(self.history.evaluations[self.history.first_current :])
        self._waiting = {}
        if self._file is not None:
            rows = self.jacobians.items()
            self._file.prune({checksum(_bordered(self.u[row], each, self.residuals[row])) for row, each in rows})

    def resume_sampling(self, count: int) -> None:
        """Go back to where `begin_sampling` was called, when the history had `count` evaluations."""
        history = self.history
        self._clear()
        self._ahead, self._is_resuming = set(history.evaluations[count:]), True
        self._note({each: jacobian for each, jacobian in history.far_jacobians.items() if each in self._ahead})
        self._add_rows(history.evaluations[history.first_current : count])

    def finish_resuming(self, asked: Iterable[Evaluation | None] = ()) -> None:
        """Raise `Diverged` if the journal has evaluations that have not been asked for, before or in `asked`."""
        if self._is_resuming:
            self._is_resuming = False
            self.loop.restart_clock()
            if self._ahead.difference(asked):
                raise Diverged

    def discard_jacobians(self) -> None:
        self.jacobians, self.uses_jacobians = {}, False

    def _counted(self) -> int:
        """Return the number of residuals that the history has now. Raises ValueError if it is too large or small."""
        best, density = self.history.best, self.density
        assert best is not None
        assert best.residuals is not None
        count = len(best.residuals) - len(density.priors)
        if count > MAX_RESIDUALS:
            raise ValueError(f"a posterior takes at most {MAX_RESIDUALS:,} residuals, got {count:,}")
        if not density.knows_sigma and count <= (d := len(density.free)) - len(density.priors):
            raise ValueError(f"{count} residuals cannot determine {d} parameters and the noise level too; give sigma")
        return count

    def _clear(self) -> None:
        self.u, self._sizes, self._buffer = self.u[:0], self._sizes[:0], np.empty((0, self._counted()))
        self.log_fit, self.failed = self.log_fit[:0], self.failed[:0]

    def _add_rows(self, new: list[Evaluation]) -> None:
        if not new:
            return
        density, count, first = self.density, self.count, len(self)
        self._rows |= {each.x.tobytes(): row for row, each in enumerate(new, first)}
        u = density.to_coordinates(np.array([each.x for each in new]))
        residuals = np.array([np.full(count, np.nan) if e.residuals is None else e.residuals[:count] for e in new])
        log_fit = np.where([e.feasible for e in new], density.log_fit(u, (residuals**2).sum(axis=1), count), -np.inf)
        if first + len(new) > len(self._buffer):
            self._buffer = np.vstack([self.residuals, np.empty((len(new) + first // 4, count))])
        self._buffer[first : first + len(new)] = residuals
        self.u, self._sizes = np.vstack([self.u, u]), np.append(self._sizes, np.abs(residuals).max(axis=1))
        self.log_fit = np.append(self.log_fit, log_fit)
        self.failed = np.append(self.failed, [each.failed for each in new])
        self._mark_penalties()
        for row in reversed(range(first, len(self))) if self.uses_jacobians else ():
            matrix = self._waiting.pop(self.u[row].tobytes(), None)
            if matrix is not None and np.array_equal(matrix[1:, -1], self.residuals[row]):
                self.jacobians[row] = matrix[1:, :-1].copy()
        most = min(_MAX_JACOBIANS, max(3, _MAX_JACOBIAN_NUMBERS // (count * u.shape[1])))
        for row in sorted(self.jacobians, key=lambda row: (self.log_fit[row], row))[:-most]:
            del self.jacobians[row]

    def _mark_penalties(self) -> None:
        """Count it as a failure where the model has returned the same huge residuals as at another point."""
        sizes = self._sizes
        rows = np.flatnonzero(sizes > _PENALTY * max(sizes[self.best], self.sigma(self.best)))
        _, groups, counts = np.unique(sizes[rows], return_inverse=True, return_counts=True)
        rows = rows[counts[groups] > 2]
        self.failed[rows], self.log_fit[rows] = True, -np.inf

    def _note(self, given: Mapping[Evaluation, Array]) -> None:
        """Store the new ones among these Jacobians by the user's parameters, until their rows are added."""
        for evaluation, jacobian in given.items():
            if self.uses_jacobians and evaluation not in self._noted and evaluation.residuals is not None:
                self._noted.add(evaluation)
                u = self.density.to_coordinates(evaluation.x)
                slopes = self.density.chain(evaluation.x, jacobian[: self.count])
                if np.isfinite(slopes).all():
                    self._waiting[u.tobytes()] = matrix = _bordered(u, slopes, evaluation.residuals[: self.count])
                    if self._file is not None:
                        self._file.add(matrix)


def _bordered(u: Array, jacobian: Array, residuals: Array) -> Array:
    """Return a Jacobian below its point and beside its residuals, which show what it belongs to."""
    return np.block([[u, 0.0], [jacobian, residuals[:, None]]])
