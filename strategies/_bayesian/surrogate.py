"""Builds the Gaussian processes of the values, the constraints and the failures from a study's archive."""

import attrs
import numpy as np

from asktell.search import Array, Context, Trial, ranked, stored_as
from asktell.search.numerics import GaussianProcess

from .acquisition import Acquisition
from .kernel import Kernel, hyperprior
from .warping import compressed, heights, warp

_MAX_CONDITIONS = 8  # models of constraints. Any further constraints share the last, through their maximum.
_MAX_FAILURES = 30  # The model counts so many of the latest failed points as explored.
_MIN_SEPARATION = 1e-3  # in the unit cube. Closer points add little but rounding errors.
_FIRST_STEPS, _LATER_STEPS = 10, 2  # towards the best hyperparameters
_FRESH_START_EVERY = 8  # models. The hyperparameters then also start from their prior, to escape a local optimum.


def to_cube(context: Context, points: Array) -> Array:
    """Convert scaled points to coordinates in which the finite part of the box is the unit cube."""
    return (points - context.box.corner) / context.box.width


def from_cube(context: Context, points: Array) -> Array:
    """Undo `to_cube`."""
    return context.box.corner + context.box.width * points


def _ordered(trials: list[Trial], values: Array) -> list[Trial]:
    """Sort the trials by their constraint violation, and then by these values in place of their own."""
    return [trials[i] for i in np.lexsort((values, np.array([trial.violation for trial in trials])))]


@stored_as("bayesian-surrogate")
@attrs.define(eq=False)
class ProcessSurrogate:
    """Holds the hyperparameters of the last models, from which those of the next are found.

    Attributes:
        size: The largest number of results in a model.
    """

    context: Context
    size: int
    _thetas: dict[str, Array] = attrs.Factory(dict)
    _fits: int = 0

    def acquisition(self) -> tuple[Acquisition, list[Trial]]:
        """Fit the models. Return their acquisition function and the successes used, best first. One must exist."""
        self._fits += 1
        trials = self._selection()
        successes = self._thinned(ranked(trial for trial in trials if not trial.failed))
        objective = self._objective(successes)
        means, is_feasible = objective.smoothed()[0], np.array([not trial.violation for trial in successes])
        target = float(means[is_feasible].min()) if is_feasible.any() else None
        acquisition = Acquisition(objective, self._conditions(trials), target, self.context.noisy)
        for trial in [trial for trial in trials if trial.failed][-_MAX_FAILURES:]:
            acquisition.add_pending(to_cube(self.context, trial.x), will_return=False)
        return acquisition, _ordered(successes, means)

    def recommendation(self) -> Array | None:
        """Return the evaluated point that is predicted to be best, also without its own value. No state changes."""
        successes = [trial for trial in self._selection() if not trial.failed]
        if not successes:
            return None
        means, from_others = attrs.evolve(self, thetas=dict(self._thetas))._objective(successes).smoothed()
        return _ordered(successes, np.maximum(means, from_others))[0].x

    def _selection(self) -> list[Trial]:
        """Return the trials to model. Of too many, a third each are the best, the latest, and from all over."""
        archive, third = self.context.archive, self.size // 3
        trials = [trial for trial in archive.kept() if not trial.lost]
        if len(trials) <= self.size:
            return trials
        if self.context.noisy:  # To keep the lowest values would be to keep the luckiest.
            distances = np.linalg.norm(np.array([trial.x for trial in trials]) - archive.centre(), axis=1)
            best = [trials[i] for i in np.argsort(distances, kind="stable") if not trials[i].failed][:third]
        else:
            best = archive.elite()[:third]
        spread = [trials[i] for i in np.linspace(0, len(trials) - third - 1, third).astype(int)]
        return list(dict.fromkeys(best + spread + trials[-third:]))

    def _thinned(self, trials: list[Trial]) -> list[Trial]:
        """Leave out each trial that all but coincides with an earlier one in the list, unless there is noise."""
        if self.context.noisy:
            return trials
        x = self._points(trials)
        is_close = np.logical_and.reduce([np.abs(column - column[:, None]) < _MIN_SEPARATION for column in x.T])
        return [trials[i] for i in np.flatnonzero(~np.tril(is_close, -1).any(axis=1))]

    def _points(self, trials: list[Trial]) -> Array:
        return to_cube(self.context, np.array([trial.x for trial in trials]))

    def _objective(self, successes: list[Trial]) -> GaussianProcess:
        x = self._points(successes)
        h = heights(x, np.array([trial.value for trial in successes]))
        return self._fit("objective", x, h, self.context.noisy, is_warped=True)

    def _conditions(self, trials: list[Trial]) -> list[GaussianProcess]:
        """Return models of each constraint that has been violated, and of failure if there has been one."""
        context, models = self.context, []
        has_failed = np.array([trial.failed and trial.constraints is None for trial in trials])
        if has_failed.any():  # It is modelled as noisy, since failures may strike anywhere.
            models.append(self._fit("failure", self._points(trials), 2.0 * has_failed - 1, is_noisy=True))
        rows = {t: context.objectives.inequalities(t.constraints) for t in trials if t.constraints is not None}
        size = len(rows[next(reversed(rows))]) if rows else 0
        told = [trial for trial, row in rows.items() if len(row) == size]
        table = np.nan_to_num(np.array([rows[trial] for trial in told]).reshape(len(told), size))
        columns = [(i, compressed(column)) for i, column in enumerate(table.T) if (column > 0).any()]
        if len(columns) > _MAX_CONDITIONS:
            rest = np.max([column for _, column in columns[_MAX_CONDITIONS - 1 :]], axis=0)
            columns[_MAX_CONDITIONS - 1 :] = [(-1, rest)]
        return models + [self._fit(f"constraint {i}", self._points(told), y, context.noisy) for i, y in columns]

    def _fit(self, name: str, x: Array, y: Array, is_noisy: bool, is_warped: bool = False) -> GaussianProcess:
        prior = hyperprior(self.context.dim, is_noisy)
        starts = [(self._thetas[name], _LATER_STEPS)] if name in self._thetas else []
        if not starts or self._fits % _FRESH_START_EVERY == 0:
            starts.append((prior.mean, _FIRST_STEPS))
        models = [GaussianProcess(Kernel(theta, self.context.is_choice), x, y) for theta, _ in starts]
        if is_warped:
            warp(models[0], y, is_noisy)
            models[-1].set_values(models[0].y)
        tuned = [model.tuned(prior, steps) for model, (_, steps) in zip(models, starts, strict=True)]
        model = max(tuned, key=lambda model: model.log_posterior(prior))
        self._thetas[name] = model.kernel.theta
        return model
