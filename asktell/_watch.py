"""Notices a changed objective by evaluating a known point again."""

import attrs
import numpy as np

from .search import Context, Trial

_EVERY = 20  # points handed out per check
_READINGS = 30  # kept for the test under noise
_OWNER = -1


@attrs.define
class Watch:
    """Re-evaluates an anchor: a point whose value is known to predate the last check.

    The best point itself would not do. If it was found after a change, it would confirm the new objective.
    """

    _context: Context
    _anchor: Trial | None = None
    _readings: list[float] = attrs.Factory(list)
    _last_ticket: int = 0

    def propose(self, issued: int) -> list[Trial]:
        """A check, if one is due after `issued` points."""
        if self._anchor is None or issued + 1 - self._last_ticket < _EVERY:
            return []
        self._last_ticket = issued + 1
        anchor = self._anchor
        return [Trial(anchor.x, anchor.x, _OWNER, note=self._context.best, point=anchor.point)]

    def owns(self, trial: Trial) -> bool:
        return trial.owner == _OWNER

    def reveals_change(self, trial: Trial) -> bool:
        """Take in any result, and say whether it shows that the objective has changed."""
        next_anchor = trial.note if self.owns(trial) else None
        if self.owns(trial):
            trial.note = None  # or each check would keep the one before it alive
        if trial.failed:
            return False
        if self._anchor is None:
            self.reset(trial)
        elif next_anchor is not None:
            if not np.array_equal(trial.point, self._anchor.point):
                self.reset(trial)  # rounded on the way, so not comparable; or an earlier anchor
            elif self._differs(self._anchor, trial):
                self.reset(trial)
                return True
            elif self._context.noisy:
                self._readings = [*self._readings[1 - _READINGS :], trial.value]
            else:
                self.reset(next_anchor)
        return False

    def reset(self, anchor: Trial | None = None) -> None:
        self._anchor, self._readings = anchor, [] if anchor is None else [anchor.value]

    def _differs(self, anchor: Trial, trial: Trial) -> bool:
        if not self._context.noisy:
            return not np.allclose(trial.rank, anchor.rank, rtol=1e-9, atol=0)
        n = len(self._readings)
        if n < 5:
            return False
        limit = 4 + 30 / (n - 2)  # standard deviations; wide while their estimate is poor
        return bool(abs(trial.value - np.mean(self._readings)) > limit * np.std(self._readings, ddof=1))
