"""Detects a change of the objective by evaluating a known point again."""

import math
from itertools import islice
from typing import NamedTuple

import attrs
import numpy as np

from .._util.tags import stored_as
from ..search import Context, Trial
from .change_forecast import ChangeForecast

_CHECK_INTERVAL = 20  # one point in so many is a check, so detection costs 5% of the evaluations
_MAX_BORROWED_CHECKS = 4  # so many may be made early when a change is expected; later ones are then spaced out
_CHECK_OWNER = -1  # the `Trial.owner` of a check; no search has this id
_VALUES_PER_REFERENCE = 12  # under noise, after so many values the reference point moves to where the search now is
_BASELINE_VALUES = 4  # the expected value is the mean of only the earliest, so that a slow drift adds up
_REPEATS_WITHOUT_NOISE = 3  # so many exact repeats in a row show that there is no noise
_NOISE_MEMORY = 20  # the noise estimate averages over about this many differences, so it can follow the search
_RECHECK_FRACTION = 0.7  # of the threshold: a deviation that comes this close is worth a second check
_RELEVANT_NOISE = 0.01  # noise matters once it exceeds this fraction of the spread of the recent values


class Observation(NamedTuple):
    """What the detector has concluded from one result.

    Attributes:
        changed_at: The earliest ticket known to come after a change of the objective, or None if none was detected.
        is_noisy: Whether the objective should be treated as noisy from now on, or None if there is no new finding.
    """

    changed_at: int | None
    is_noisy: bool | None


_NO_FINDING = Observation(None, None)


@stored_as("change-detector")
@attrs.define
class ChangeDetector:
    """Evaluates a reference point again at intervals, and reports when its value has changed.

    Each such evaluation is a *check*. The reference point is one whose value is known to predate the last check. The
    current best point would not do: if it was found after a change, it would only confirm the new objective.

    The value of a check is treated in one of these ways:

    - It repeats the previous value. Nothing has changed. Without noise, the point that was best when the check was
      proposed is now known to belong to this objective, and becomes the reference point.
    - It differs, the check before it repeated exactly, and no noise is known. That is a change.
    - It differs by no more than the noise explains. It refines the estimate of the noise.
    - It differs by more. That is an *unconfirmed change*, and a second check is made early. The change is confirmed
      if both values deviate in the same direction, by much more than they differ from each other and than earlier
      values have scattered.

    Under noise the reference point moves in three steps. The best point is chosen as the *next reference point*. It
    is evaluated afresh, because the value that made it the best was probably a lucky one. It takes over when the old
    reference point has passed one more check, which shows that the fresh value belongs to the same objective.

    Without noise, changes that come at regular intervals are anticipated (`ChangeForecast`), and checks are moved to
    where the next one is expected. For that, a check's `turn` is the number of results at the time it was proposed.

    The detector only reads `context`. Its owner acts on what `observe` returns.

    Attributes:
        context: The strategy's context.
        declared_noisy: Whether the user said that the objective is noisy.
    """

    context: Context
    declared_noisy: bool
    _reference: Trial | None = None
    _reference_values: list[float] = attrs.Factory(list)  # oldest first
    _next_reference: Trial | None = None  # its owner is 0 until it has been evaluated afresh, then `_CHECK_OWNER`
    _unconfirmed_change: Trial | None = None  # the check that deviated, while a second one is awaited
    _should_check_early: bool = False
    _exact_repeats: int = 0  # checks in a row that repeated the previous value
    _noise_std: float = 0.0  # the estimated standard deviation of one value
    _noise_samples: int = 0  # how many differences between values that estimate rests on
    _checked_until: int = 0  # the checks so far are the allowance of the tickets up to this one
    _forecast: ChangeForecast = attrs.Factory(ChangeForecast)

    def propose(self, issued: int, batch_size: int) -> list[Trial]:
        """The checks that are due after `issued` points: none, one, or two at once in a large batch."""
        early = _MAX_BORROWED_CHECKS if self._forecast_asks_for_check() else int(self._should_check_early)
        if self._reference is None or issued + 1 < self._checked_until + (1 - early) * _CHECK_INTERVAL:
            return []
        now = self.context.evaluations
        self._forecast.last_check = now
        # The second check confirms the first without waiting for another batch. Exact repeats need no confirmation.
        count = 2 if batch_size >= 2 * _CHECK_INTERVAL and not self._exact_repeats else 1
        self._checked_until = max(self._checked_until, issued + 1 - _CHECK_INTERVAL) + count * _CHECK_INTERVAL
        self._should_check_early = False
        target = self._unevaluated_next_reference()
        if target is None or self._unconfirmed_change is not None:
            target = self._reference
        best = self.context.best
        return [Trial(target.x, target.x, _CHECK_OWNER, now, note=best, point=target.point) for _ in range(count)]

    def observe(self, trial: Trial) -> Observation:
        """Take in any result under the current objective, and report what it shows about changes and noise."""
        if trial.owner != _CHECK_OWNER:
            if self._reference is None and not trial.failed:
                self.reset(trial)
            return _NO_FINDING
        best_when_proposed = trial.note
        trial.note = None  # otherwise each check would keep the one before it in memory
        if trial.failed:
            return _NO_FINDING
        next_reference = self._unevaluated_next_reference()
        if self._reference is None:
            self.reset(trial)
        elif next_reference is not None and np.array_equal(trial.asked, next_reference.x):
            self._next_reference = trial
        elif np.array_equal(trial.point, self._reference.point):
            is_current = (
                best_when_proposed is not None and self.context.archive.find(best_when_proposed.x) is best_when_proposed
            )
            return self._compare_with_reference(trial, best_when_proposed if is_current else trial)
        elif np.array_equal(trial.asked, self._reference.x):
            self.reset(trial)  # the user rounded the point, so only later checks can be compared with this one
        return _NO_FINDING

    def reset(self, reference: Trial | None = None) -> None:
        """Start again from this reference point, or from the next successful result. The noise estimate is kept."""
        self._reference = reference
        self._reference_values = [] if reference is None else [_checked_value(reference)]
        self._next_reference = None
        self._unconfirmed_change = None

    def _forecast_asks_for_check(self) -> bool:
        """Whether a change is expected now, or making up for the early checks has left too long a gap."""
        forecast, now = self._forecast, self.context.evaluations
        if forecast.window is None or not self._seems_noiseless():
            return False
        return forecast.is_check_due(now) or now >= forecast.last_check + 2 * _CHECK_INTERVAL

    def _unevaluated_next_reference(self) -> Trial | None:
        chosen = self._next_reference
        return chosen if chosen is not None and chosen.owner != _CHECK_OWNER else None

    def _compare_with_reference(self, check: Trial, candidate: Trial) -> Observation:
        """Decide what a check of the reference point shows. `candidate` is where the reference point may move to."""
        value = _checked_value(check)
        if self._unconfirmed_change is None and _is_same(value, self._reference_values[-1]):
            self._forecast.record_unchanged(check.turn)
            return self._record_exact_repeat(candidate)
        was_repeating = self._exact_repeats > 0 and self._seems_noiseless()
        self._exact_repeats = 0
        first_check = self._unconfirmed_change
        if was_repeating or (
            first_check is not None and _is_same(value, _checked_value(first_check)) and not self.context.noisy
        ):
            self._forecast.record_change((first_check or check).turn)
            self.reset(check)
            return Observation(min(check.ticket, (first_check or check).ticket), None)
        if first_check is not None:
            return self._confirm_or_dismiss(first_check, check, candidate)
        if abs(value - self._expected_value()) > _RECHECK_FRACTION * self._threshold():
            self._unconfirmed_change = check
            self._should_check_early = True
            return _NO_FINDING
        self._update_noise(value - self._reference_values[-1])
        self._record_unchanged(value, candidate)
        return Observation(None, True if self._noise_matters() else None)

    def _record_exact_repeat(self, candidate: Trial) -> Observation:
        self._exact_repeats += 1
        is_noisy = None
        if self._exact_repeats >= _REPEATS_WITHOUT_NOISE:
            self._noise_std = 0.0
            self._noise_samples = 0
            is_noisy = self.declared_noisy
        if self._seems_noiseless():
            self.reset(candidate)
        return Observation(None, is_noisy)

    def _confirm_or_dismiss(self, first_check: Trial, second_check: Trial, candidate: Trial) -> Observation:
        """Decide an unconfirmed change by its second check."""
        first, second = _checked_value(first_check), _checked_value(second_check)
        expected = self._expected_value()
        self._unconfirmed_change = None
        self._update_noise(second - first)
        is_noisy = True if self._noise_matters() else None
        is_same_direction = (first - expected) * (second - expected) > 0
        if is_same_direction and min(abs(first - expected), abs(second - expected)) > self._threshold():
            self.reset(second_check)
            self._reference_values.append(first)
            return Observation(min(first_check.ticket, second_check.ticket), is_noisy)
        self._update_noise(second - self._reference_values[-1])
        self._reference_values.append(first)
        self._record_unchanged(second, candidate)
        return Observation(None, True if self._noise_matters() else is_noisy)

    def _record_unchanged(self, value: float, candidate: Trial) -> None:
        """Keep a value that differs only by noise, and take the next step in moving the reference point."""
        self._reference_values.append(value)
        if self._next_reference is not None and self._next_reference.owner == _CHECK_OWNER:
            self.reset(self._next_reference)
        elif len(self._reference_values) > _VALUES_PER_REFERENCE:
            self._next_reference = attrs.evolve(candidate, owner=0)

    def _seems_noiseless(self) -> bool:
        return not self._noise_samples and not self.declared_noisy

    def _expected_value(self) -> float:
        return float(np.mean(self._reference_values[:_BASELINE_VALUES]))

    def _threshold(self) -> float:
        """The largest deviation that noise explains.

        It is three standard deviations, and more while their estimate rests on few samples, as with Student's t.
        """
        return self._noise_std * (3 + 16 / self._noise_samples**1.5) if self._noise_samples else 0.0

    def _update_noise(self, difference: float) -> None:
        """Add the difference between two values at one point, whose variance is twice that of one value."""
        self._noise_samples = min(self._noise_samples + 1, _NOISE_MEMORY)
        kept = math.sqrt(1 - 1 / self._noise_samples) * self._noise_std
        self._noise_std = math.hypot(kept, difference / math.sqrt(2 * self._noise_samples))

    def _noise_matters(self) -> bool:
        """Whether the noise is large enough to disturb comparisons between the points that the search now tries."""
        latest = islice(reversed(self.context.archive.latest), _CHECK_INTERVAL)
        values = [trial.value for trial in latest if not trial.failed]
        if not values:
            return False
        return bool(self._noise_std > _RELEVANT_NOISE * np.median(np.abs(np.subtract(values, min(values)))))


def _checked_value(trial: Trial) -> float:
    """One number that changes when any objective or the constraint violation does."""
    return (trial.value if trial.values is None else float(trial.values.sum())) + trial.violation


def _is_same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-9)
