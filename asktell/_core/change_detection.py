"""Detects a change of the objective by evaluating a known point again."""

import contextlib
import math
from collections.abc import Callable, Iterable
from itertools import islice
from typing import NamedTuple

import attrs
import numpy as np

from .._util.tags import stored_as
from .._util.types import Array
from ..search import Archive, Context, Trial
from .change_evidence import RepeatDifferences, Surroundings, is_same, shifts
from .change_forecast import ChangeForecast

_CHECK_INTERVAL = 20  # one point in so many is a check, so detection costs 5% of the evaluations
_MAX_BORROWED_CHECKS = 4  # so many may be made early; later ones are then spaced out
_CHECK_OWNER = -1  # the `Trial.owner` of a check; no search has this id
_BASELINE = 4  # results at a reference point. Under noise it needs so many to take over, and serves for twice as many.
_MAX_RESULTS = 24  # at a reference point
_MAX_FAILURES = 200  # that are remembered at a reference point
_SAMPLE = 40  # results from all over the archive, which show the slopes and the rounding
_CHANGE_EVIDENCE = 16  # four standard deviations, for a single quantity
_FAILURE_CHANCE = 5e-5  # A run of failed checks that is less likely than this is a change.
_RECHECK_SCORE = 7  # A shift with this score is worth an early check.
_DRIFT_BATCHES = 15  # A search gets so many batches to follow a steady drift before that is reported again.
_FAR_ABOVE_NOISE = 1000
_LUCKY_SHARE = 0.3  # of a shift: neighbours that are so close to the checks agree with them
_RELEVANT_NOISE = 0.01  # noise matters once it exceeds this fraction of the spread of the recent values


class Observation(NamedTuple):
    """What the detector has concluded from one result.

    Attributes:
        changed_at: The earliest ticket known to come after a change of the objective, or None if none was detected.
        is_noisy: Whether the objective should be treated as noisy from now on, or None if there is no new finding.
    """

    changed_at: int | None = None
    is_noisy: bool | None = None


@stored_as("reference-point")
@attrs.define(eq=False)
class ReferencePoint:
    """A point that is evaluated repeatedly.

    Attributes:
        origin: The result for which it was chosen.
        others: The results that were told just before and after that one, and a sample of the rest.
        results: Its successful results, in the order told.
        failures: The checks that have failed since the last of those.
        is_suspect: Whether its latest check suggests a change.
    """

    origin: Trial
    others: list[Trial]
    results: list[Trial]
    failures: list[Trial] = attrs.Factory(list)
    is_suspect: bool = False

    @classmethod
    def at(cls, origin: Trial, archive: Archive) -> "ReferencePoint":
        latest = list(archive.latest)
        index, reach = len(latest), len(origin.x) + 10
        with contextlib.suppress(ValueError):
            index = latest.index(origin)
        others = latest[max(0, index - reach) : index + reach] + latest[:: len(latest) // _SAMPLE + 1]
        return cls(origin, list(dict.fromkeys(others)), [origin])

    def surroundings(self) -> Surroundings:
        origin, base = self.origin, _readings(self.origin)
        trials = [trial for trial in self.others if trial.owner != _CHECK_OWNER and _is_comparable(trial, origin)]
        offsets = np.reshape([trial.x for trial in trials], (-1, len(origin.x))) - origin.x
        distances = np.linalg.norm(offsets, axis=1)
        rows = np.argsort(distances, kind="stable")[np.count_nonzero(distances == 0) :]
        return Surroundings(base, np.reshape([_readings(trials[row]) for row in rows], (-1, len(base))), offsets[rows])


@stored_as("change-detector")
@attrs.define
class ChangeDetector:
    """Evaluates a reference point again at intervals, and reports when its results have shifted or it has come to fail.

    Each such evaluation is a *check*. A suspicious one is followed by another at once. `change_evidence` has the test.

    The reference point follows the best point, but lags behind it: a point that was found after a change would only
    confirm the new objective. So the old reference point is given up only when it has passed a later check. Under
    noise it follows the recommended point, and the old and the new one are checked in turn until the new one has enough
    results.

    Without noise, changes that come at regular intervals are anticipated (`ChangeForecast`), and checks are moved to
    where the next one is expected. For that, a check's `turn` is the number of results at the time it was proposed.

    The detector only reads `context`. Its owner acts on what `observe` returns.

    Attributes:
        context: The strategy's context.
        declared_noisy: Whether the user said that the objective is noisy.
    """

    context: Context
    declared_noisy: bool
    _references: list[ReferencePoint] = attrs.Factory(list)  # at most two, oldest first
    _noise: RepeatDifferences = attrs.Factory(RepeatDifferences)
    _should_check_early: bool = False
    _detected_noise: float = math.inf  # of the value, at the time when undeclared noise was found to matter
    _has_passed: bool = False  # whether the latest check agreed with the one before it
    _is_probing: bool = False  # The reference point has come to fail, and no other has succeeded since.
    _checked_until: int = 0  # the checks so far are the allowance of the tickets up to this one
    _forecast: ChangeForecast = attrs.Factory(ChangeForecast)

    def propose(self, issued: int, batch_size: int, centre: Callable[[], Array]) -> list[Trial]:
        """The checks that are due after `issued` points. `centre` gives the point that is recommended under noise."""
        if self._is_probing and self.context.rng.random() < 0.5:  # Random points tell a failing region from an outage.
            return [Trial(x, x) for x in self.context.uniform(batch_size // 2 or 1)]
        now, best, forecast = self.context.evaluations, self.context.best, self._forecast
        is_urgent = self._should_check_early or now >= forecast.last_check + 2 * _CHECK_INTERVAL
        borrowed = _MAX_BORROWED_CHECKS if is_urgent or forecast.is_check_due(now) else 0
        if best is None or issued + 1 < self._checked_until + (1 - borrowed) * _CHECK_INTERVAL:
            return []
        if not self.context.archive.elite():  # Until the first success, `best` may be a penalty.
            return []
        # In a large batch, the second check confirms the first without waiting for another batch.
        count = 2 if batch_size >= 2 * _CHECK_INTERVAL and not self._trusts_one_check() else 1
        self._checked_until = max(self._checked_until, issued + 1 - _CHECK_INTERVAL) + count * _CHECK_INTERVAL
        self._should_check_early, forecast.last_check = False, now
        reference = self._next_reference(best, centre)
        x, point = reference.origin.x, reference.origin.point
        return [Trial(x, x, _CHECK_OWNER, now, note=(reference, best), point=point) for _ in range(count)]

    def observe(self, trial: Trial) -> Observation:
        """Take in any result under the current objective, and report what it shows about changes and noise."""
        if self._is_probing and not trial.failed:
            self._is_probing, self._should_check_early = False, True
        if trial.owner != _CHECK_OWNER:
            return Observation()
        reference, best_when_proposed = trial.note
        trial.note = None  # otherwise each check would keep the one before it in memory
        if reference not in self._references:
            return Observation()
        if trial.failed and trial.outputs is None:
            return self._observe_failure(reference, trial)
        if not _is_comparable(trial, reference.origin):
            self.reset()
            return Observation()
        results = [*reference.results, trial]
        if len(results) > _MAX_RESULTS:
            del results[_BASELINE]  # The earliest stay, so that a slow drift adds up.
        reference.results, reference.failures = results, []
        split, signs = self._find_shift(reference), np.sign(np.diff([_ranks(each) for each in results], axis=0))
        is_steady = (np.abs(signs.sum(axis=0)) == len(signs)).any()
        is_too_soon = self.context.noisy and len(self.context.archive.latest) < _DRIFT_BATCHES * self.context.batch
        if split and not (is_steady and is_too_soon):
            return self._report_shift(reference, results[split:])
        if reference.is_suspect:
            return Observation()
        self._has_passed = True
        self._forecast.record_unchanged(trial.turn)
        # A steady drift disturbs a search as noise does, but it counts as noise only once it is reported as a change.
        is_drift = signs.any() and ((signs[1:] * signs[:-1]).sum(axis=0) >= 0).all()
        latest = islice(reversed(self.context.archive.latest), _CHECK_INTERVAL)
        is_noisy = None if is_drift else self._find_noise(results, latest)
        if reference is self._references[0] and not is_noisy:
            self._move_on(best_when_proposed)
        return Observation(None, is_noisy)

    def reset(self) -> None:
        """Start again from the point that is best at the next check. The noise estimate is kept."""
        self._references = []
        self._is_probing = self._should_check_early = self._has_passed = False

    def is_search_far_from_best(self) -> bool:
        """Whether the latest results are so far above the best that the detected noise cannot have made it the best."""
        best, latest = self.context.best, islice(reversed(self.context.archive.latest), 2 * _BASELINE)
        values = [trial.value for trial in latest if not trial.failed]
        return bool(best and values and np.mean(values) - best.value > _FAR_ABOVE_NOISE * self._detected_noise)

    def _trusts_one_check(self) -> bool:
        """Whether the objective is known to be exact and to change, so that a deviation is no rare flaw of a sensor."""
        return self._has_passed and self._forecast.has_seen_change and not self._noise.rows.any()

    def _next_reference(self, best: Trial, centre: Callable[[], Array]) -> ReferencePoint:
        """Return the reference point to check, which is a new one if the present one has served its time."""
        references, archive = self._references, self.context.archive
        if suspects := [each for each in references if each.is_suspect]:
            return suspects[0]
        if references and not (self.context.noisy and len(references[-1].results) >= 2 * _BASELINE):
            return min(references, key=lambda each: each.results[-1].ticket)
        if self.context.noisy:
            recent = [best, *(trial for trial in islice(reversed(archive.latest), 200) if not trial.failed)]
            best = recent[np.linalg.norm([trial.x for trial in recent] - centre(), axis=1).argmin()]
        self._references = [*references[-1:], ReferencePoint.at(best, archive)]
        return self._references[-1]

    def _move_on(self, best: Trial) -> None:
        """Give up the oldest reference point, which has passed a check that was proposed when `best` was known."""
        references = self._references
        if self.context.noisy:
            if len(references) > 1 and len(references[1].results) >= _BASELINE:
                del references[0]
        elif best not in references[0].results:
            self._references = [ReferencePoint.at(best, self.context.archive)]

    def _find_shift(self, reference: ReferencePoint) -> int:
        """Take in the latest result. Return the index of the first one after a change, or 0 if none is certain."""
        results, noise, is_trusted = reference.results, self._noise, self._trusts_one_check()
        readings = np.array([_readings(trial) for trial in results])
        if len(results) < 2 or (is_same(readings[-1], readings[-2]).all() and not reference.is_suspect):
            if len(results) > 1:
                noise.add(results[-1].ticket, readings[-2], readings[-1], 0.0)
            reference.is_suspect = False
            return 0
        surroundings = reference.surroundings()
        offsets = np.array([trial.x for trial in results]) - reference.origin.x
        (values, errors), nearby = surroundings.corrected(readings, offsets), surroundings.nearby
        noise.add(results[-1].ticket, values[-2], values[-1], errors[-2] + errors[-1])
        tickets = np.array([trial.ticket for trial in results])
        sizes, scores, evidence, is_exact = shifts(values, errors, tickets, noise, nearby)
        if results[0].owner != _CHECK_OWNER and len(nearby):
            # The first result was chosen for being the best. It was a lucky one if its neighbours side with the checks.
            is_lucky = np.median(np.abs(values[0] + nearby - values[-1]), axis=0) < _LUCKY_SHARE * sizes[0]
            scores[0, is_lucky] = evidence[0, is_lucky] = 0
        allowance = 2 * math.log(readings.shape[1])  # Bonferroni's correction for the number of quantities
        is_suspect = np.maximum(scores, evidence) > _RECHECK_SCORE + allowance
        reference.is_suspect = bool(is_suspect[-2 * _BASELINE :].any())
        self._should_check_early = bool(is_suspect[-_BASELINE:].any())
        evidence[-1] *= is_trusted & is_exact[-1]  # Otherwise a single result may be an outlier.
        if results[0].residuals is not None and results[0].outputs is None:
            evidence[:, 0] *= not is_exact[:, 0].any()  # The norm hides rounding, and is needed only under noise.
        if evidence.max() > _CHANGE_EVIDENCE + allowance:
            evidence = np.minimum(evidence, surroundings.evidence_beside_rounding(readings, sizes))
        if not evidence.max() > _CHANGE_EVIDENCE + allowance:
            return 0
        earlier = np.arange(1, len(results))  # The change is placed where a step fits the clearest quantity best.
        return 1 + int((sizes[:, evidence.max(axis=0).argmax()] * np.sqrt(earlier * earlier[::-1])).argmax())

    def _report_shift(self, reference: ReferencePoint, later: list[Trial]) -> Observation:
        """Begin again after a shift that the `later` results at this reference point have shown."""
        self._noise.remove(later[0].ticket)
        self.reset()
        self._has_passed = len(later) > 1
        if not self._noise.rows.any():
            self._forecast.record_change(later[0].turn)
            # An exact result shows a change that follows at once. The point serves only once more, or it would age.
            if reference.origin.owner != _CHECK_OWNER:
                self._references = [ReferencePoint(later[-1], reference.others, later[-1:])]
        return Observation(min(trial.ticket for trial in later), self._find_noise(later, reference.results))

    def _observe_failure(self, reference: ReferencePoint, check: Trial) -> Observation:
        """Report a change if more checks have failed in a row than chance explains, while other points succeed."""
        reference.is_suspect = True
        reference.failures = [*reference.failures[:_MAX_FAILURES], check]
        first, latest = reference.failures[0].ticket, self.context.archive.latest
        earlier = [trial.failed for trial in latest if trial.ticket <= reference.results[-1].ticket]
        repeats = np.arange(len(reference.failures))  # Laplace's rule of succession gives the chance of each failure.
        chance = np.prod((sum(earlier) + 1 + repeats) / (len(earlier) + 2 + repeats))
        self._should_check_early = bool(chance > _FAILURE_CHANCE)
        self._is_probing = not self._should_check_early and all(t.failed for t in latest if t.ticket > first)
        if self._should_check_early or self._is_probing:
            return Observation()
        self.reset()
        return Observation(first)

    def _find_noise(self, results: list[Trial], others: Iterable[Trial]) -> bool | None:
        """Return True if the noise of repeated `results` disturbs comparisons of `others`, and False if it has gone."""
        noisy_repeats = sum(self._noise.unexplained)
        if not noisy_repeats:
            return False if self.context.noisy and not self.declared_noisy else None
        latest = [trial for trial in others if not trial.failed]
        if self.context.noisy or noisy_repeats < 2 or len(results) < 2 or not latest:
            return None
        steps, recent = np.diff([_ranks(trial) for trial in results], axis=0), np.array([_ranks(t) for t in latest])
        matters = np.abs(steps).mean(axis=0) > _RELEVANT_NOISE * np.median(recent - recent.min(axis=0), axis=0)
        if not matters.any():
            return None
        self._detected_noise = float(np.abs(steps[:, 1]).mean()) or math.inf
        return True


def _readings(trial: Trial) -> Array:
    """Return the quantities that are compared. Outputs stand alone, because their scoring may change at any time."""
    if trial.outputs is not None:
        return trial.outputs
    if trial.residuals is not None:  # Their norm reveals a small shift in many of them.
        values = [np.sqrt([max(trial.value, 0)]), trial.residuals]
    else:
        values = [np.array([trial.value]) if trial.values is None else trial.values]
    return np.concatenate(values if trial.constraints is None else [*values, trial.constraints])


def _is_comparable(trial: Trial, model: Trial) -> bool:
    """Return whether the trial has the same quantities as `model`."""
    if model.outputs is not None or trial.outputs is not None:
        return model.outputs is not None and trial.outputs is not None
    return not trial.failed and _lengths(trial) == _lengths(model)


def _lengths(trial: Trial) -> list[int]:
    return [0 if vector is None else len(vector) for vector in (trial.residuals, trial.constraints)]


def _ranks(trial: Trial) -> list[float]:
    return [trial.violation, *([trial.value] if trial.values is None else trial.values)]
