"""Decides when a fit searches, when it measures its errors, and when it stops."""

from collections.abc import Callable

import attrs
import numpy as np

from .._minimizing.convergence import search_and_judge
from .._minimizing.stagnation import Stagnation
from .._results.evaluation import Evaluation
from .._results.result import FitResult
from .._running.loop import Loop
from .analysis import TOLERANCE
from .assessment import (
    Assessment,
    assess_at,
    assess_best,
    contradiction,
    stored_linearization,
    with_errors,
    without_errors,
)
from .differences import Effect
from .given import GivenJacobian, by_differences
from .jacobian import Evidence, Linearization
from .one_sided import OneSidedCheck, stored_check, worthwhile_check
from .probes import Probes
from .replicates import run_noisy_fit
from .valleys import follow_valleys
from .verdict import Verdict, judge

MAX_PARAMETERS = 5000  # the covariance is a full matrix
_POLISHED = 0.005  # standard errors from the minimum, within which a Gauss-Newton step is not worth an evaluation
_STEP_SHARES = (1.0, 0.25, 0.05)  # of a Gauss-Newton step, tried until one gains
_RETRIES = 4  # the budget kept for other steps, in multiples of the fewest probes
_LAST_TEST = 2  # evaluations before the end of a budget, for a test of the given Jacobian if it has had none
# Derivatives say nothing about a discrete parameter or one without effect. With such, the search gets so many further
# evaluations for each parameter to find something better. So it does if the estimated noise looks like a trend.
_PATIENCE = 30
# A converged fit that is still more than so many standard errors from the minimum, as in a curved valley, gets so many
# further evaluations for each parameter to come closer.
_CLOSE, _REFINING = 0.02, 10
_SEVERAL_WORKERS = 4  # With so many, the search leaves differences that may serve for the errors.
_QUIET_ROUNDS = 2  # without a gain, before a search on such workers counts as stalled


@attrs.frozen
class Pause:
    """Ends the search before the study ends, in place of the usual rule.

    Attributes:
        is_due: Is given the assessment of the best point if that is up to date, and else None.
        checks_early: Whether the best point is checked when the search stalls, and not only near the budget's end.
    """

    is_due: Callable[[Assessment | None], bool]
    checks_early: bool


def search_and_estimate(loop: Loop) -> FitResult:
    """Search with all of the budget that the errors do not need, and estimate them. The loop must be running."""
    return estimate(loop, probes_of(loop))[0]


def probes_of(loop: Loop) -> Probes:
    history = loop.history
    if len(history.space) > MAX_PARAMETERS:
        raise ValueError(f"errors are estimated for at most {MAX_PARAMETERS:,} parameters, got {len(history.space):,}")
    settings = {"x0": loop.scaling.x0, "scale": loop.scaling.scale, "noisy": loop.is_noisy}
    return Probes.of(history, settings, loop.probe)


def estimate(loop: Loop, probes: Probes, pause: Pause | None = None) -> tuple[FitResult, Assessment | None]:
    """Like `search_and_estimate`, and also return the assessment that the errors come from, if there is one."""
    if not probes.fewest:
        return _search_only(loop, probes), None
    schedule = _Schedule(loop, probes, pause)
    assessment = run_noisy_fit(loop, probes) if probes.is_noisy else schedule.run()
    if assessment is not None:
        return with_errors(loop.result(), probes, assessment), assessment
    result = loop.result()
    if (verdict := contradiction(probes)) is not None:
        return without_errors(result, probes, verdict), None
    if schedule.has_failed_probes:
        cause = "the model fails, or the region ends, on both sides of the best point"
    elif result.reason == "budget":
        cause = f"the budget ended before the errors were estimated, which takes {probes.fewest} evaluations or more"
    else:
        cause = "the study was stopped before the errors were estimated"
    return without_errors(result, probes, Verdict(False, f"Convergence is unknown: {cause}.")), None


def _search_only(loop: Loop, probes: Probes) -> FitResult:
    """Fit parameters that are all discrete or pinned, which have no errors."""
    result = search_and_judge(loop)
    return without_errors(result, probes, Verdict(result.converged, result.verdict))


def _has_trend(assessment: Assessment) -> bool:
    return assessment.analysis.noise is not None and assessment.analysis.noise.has_trend


@attrs.define(eq=False)
class _Schedule:
    """Alternates between the search and checks of its best point, for a model that is not random.

    Every decision follows from the history, so a resumed study goes on as an unbroken one would.
    """

    loop: Loop
    probes: Probes
    pause: Pause | None = None
    _linear: Linearization | None = None
    _assessed: tuple[Evaluation | None, Assessment | None] = (None, None)  # the best evaluation, and its assessment
    _needed: tuple[int, int] = (0, 0)  # a length of the history, and the result of `_fewest` at that time
    _lacks_probes: bool = False  # whether the latest check is from a journal that has only some of its probes
    _checked_at: int = 0  # the length of the history after the latest probe
    _tried: set[Evaluation] = attrs.Factory(set)  # the centres of one-sided differences that were of no use
    _inexact: int = 0  # how many of them were too inexact
    _confirmed: Assessment | None = None  # from such differences. It ends the study.
    _stagnation: Stagnation = attrs.Factory(lambda self: Stagnation(self.probes.history, self._least_gain), True)

    @property
    def has_failed_probes(self) -> bool:
        """Whether the Jacobian at the best point is incomplete for another reason than the end of the study."""
        linear = self._linear
        return linear is not None and linear.centre is self.probes.history.best and Effect.FAILED in linear.effects

    def run(self) -> Assessment | None:
        loop = self.loop
        self._confirmed = stored_check(self.probes) if self._may_end_early else None
        if (centre := self.probes.latest_centre()) is not None:
            is_unfinished = self.probes.latest_series().stop == len(self.probes.history)
            self._check(centre, may_probe=is_unfinished)
        while not (self._confirmed or self._can_stop() or self._is_hopeless) and loop.can_continue:
            if self._is_current():
                loop.search(loop.budget, lambda: self._can_stop() or self._is_hopeless or not self._is_current())
            elif self._search_until_check() and not self._is_paused:
                self._check(self.probes.history.best)
        if self._confirmed is not None:
            loop.stop("converged")
            return self._confirmed
        if self.probes.history.best is None:
            loop.search(loop.budget)  # raises the error that says why nothing has succeeded
        # A target or an exhausted search may have left some of the budget.
        if not (self._is_paused or self._is_current() or self._has_converged()):
            self._check(self.probes.history.best)
        if self.pause is None and self._can_stop():
            loop.stop("converged")
        elif loop.reason is None and self._is_hopeless and not self._can_stop():
            loop.stop("stalled")
        return self._assessment()

    @property
    def _is_hopeless(self) -> bool:
        """Whether the search has ceased to gain, long after a check that did not show convergence."""
        return self._linear is not None and self.loop.has_stalled(self._stagnation.quiet)

    @property
    def _checks_early(self) -> bool:
        return self.loop.stops_when_converged if self.pause is None else self.pause.checks_early

    @property
    def _may_end_early(self) -> bool:
        return self.pause is None and self.loop.stops_when_converged

    def _one_sided_check(self) -> OneSidedCheck | None:
        is_possible = self._may_end_early and self.loop.workers >= _SEVERAL_WORKERS
        return worthwhile_check(self.probes, self._tried) if is_possible else None

    @property
    def _is_paused(self) -> bool:
        """Whether the pause is due, whatever a check would find."""
        return self.pause is not None and self.pause.is_due(None)

    @property
    def _left(self) -> int:
        return self.loop.budget - len(self.probes.history)

    @property
    def _is_refuted(self) -> bool:
        """Whether the latest check has shown the model's derivatives to be wrong."""
        return self._linear is not None and bool(self._linear.wrong)

    def _fewest(self) -> int:
        """Return how many probes a check of the best point takes at least: none if it has a sound Jacobian."""
        history = self.probes.history
        if self._is_refuted or history.best not in history.jacobians.kept:
            return self.probes.fewest
        if self._needed[0] != len(history):
            given = GivenJacobian.at(self.probes, history.best)
            # The derivatives of a told constraint are needed if it binds.
            is_sound = given and given.centre.constraints is None and given.evidence() is not Evidence.CONTRADICTED
            self._needed = len(history), given.fewest if given and is_sound else self.probes.fewest
        return self._needed[1]

    def _search_until_check(self) -> bool:
        """Search until a check is due, and return whether it is. It is not if the probes that it needs have changed.

        While the search still gains, it may use the evaluations kept for retries.
        """
        loop, fewest, history = self.loop, self._fewest(), self.probes.history
        if self._left < fewest or loop.budget < 2 * fewest:
            loop.search(loop.budget, lambda: self._is_paused or self._fewest() != fewest)
            return False
        reserve = fewest or self.probes.fewest  # A sound Jacobian needs no reserve, but noise may yet call for probes.
        spare = min(_RETRIES * reserve, loop.budget // 4, loop.budget // 2 - reserve)

        def is_due() -> bool:
            is_late = self._left <= reserve + spare
            if not fewest and (self._checks_early or self._left <= _LAST_TEST) and self._seems_converged():
                return True
            # After a failed check the search gets as many evaluations as all checks have had.
            has_waited = len(history) >= self._checked_at + len(history.probes)
            return self._is_hopeless or ((is_late or (self._checks_early and has_waited)) and self._has_stalled())

        check: OneSidedCheck | None = None

        def must_wait() -> bool:
            nonlocal check
            return self._is_paused or self._fewest() != fewest or bool(check := self._one_sided_check()) or is_due()

        loop.search(loop.budget - fewest, must_wait, waits=lambda: check is None)
        if check is not None:
            self._tried.add(check.analysis.linear.centre)
            found = check.run(loop.evaluate)
            self._confirmed = found if found is not None and found.verdict.converged else None
            is_inexact = found is not None and self._confirmed is None
            self._inexact += is_inexact
            return is_inexact and self._inexact > 1  # After the first, the search may still shorten its steps.
        return self._fewest() == fewest

    def _seems_converged(self) -> bool:
        """Whether the latest assessment finds a minimum, though it may still need some probes."""
        assessment = self._assessment()
        if assessment is None:
            return False
        tested = attrs.evolve(assessment.analysis.linear, lacks_probes=False)
        return judge(attrs.evolve(assessment.analysis, linear=tested), is_feasible=True).converged

    def _has_stalled(self) -> bool:
        history, window = self.probes.history, len(self.probes.scaling.free) + 2
        if self.probes.sparsity is not None:
            window = min(window, self.probes.fewest)
        if self.loop.workers >= _SEVERAL_WORKERS:
            window = 2 * window + _QUIET_ROUNDS * self.loop.workers
        if history.best is None or not history.best.feasible:
            return False
        has_ended = self.loop.has_converged_at_best
        return has_ended or (self._stagnation.quiet >= window and len(history) >= 3 * window)

    def _least_gain(self, evaluation: Evaluation) -> float:
        """Return a hundredth of the variance of one residual."""
        count = 0 if evaluation.residuals is None else len(evaluation.residuals)
        return TOLERANCE**2 * float(evaluation.value) / max(1, count - len(self.probes.varied))

    def _check(self, centre: Evaluation | None, may_probe: bool = True) -> None:
        """Linearize at `centre` and step towards the minimum. Repeat while such steps gain what they promise."""
        while centre is not None:
            has_gained = (
                self._check_given(centre) if may_probe else self._adopt(stored_linearization(self.probes, centre))
            )
            if has_gained is None:
                has_gained = self._adopt(follow_valleys(self.probes, by_differences(self.probes, centre)))
            self._lacks_probes = not may_probe and self._linear is not None and self._linear.lacks_probes
            is_worthwhile = has_gained and self._left >= self._fewest() and not self._is_current()
            centre, may_probe = self.probes.history.best if is_worthwhile else None, True

    def _check_given(self, centre: Evaluation) -> bool | None:
        """Like `_adopt` for the Jacobian that the model gave. None if there is none, or if differences must settle it.

        They must if the Jacobian is in doubt, or if it promises a gain that its step does not bring.
        """
        given = None if self._is_refuted else GivenJacobian.at(self.probes, centre)
        if given is None:
            return None
        linear = follow_valleys(self.probes, given.linearize(may_probe=True))
        has_gained = self._adopt(linear)
        is_over = self.probes.history.best is not centre or self._has_converged() or not self.loop.can_continue
        is_settled = is_over and linear.evidence is Evidence.CONFIRMED
        return has_gained if is_settled or self._left < self.probes.fewest else None

    def _adopt(self, linear: Linearization) -> bool:
        """Make `linear` the latest check, and step towards the minimum. Return whether that gained as promised."""
        self._linear, self._assessed = linear, (None, None)
        self._checked_at = self.probes.latest_series().stop
        is_sound = linear.is_complete and linear.evidence is not Evidence.UNTESTED
        return is_sound and self._improve(assess_at(self.probes, linear, linear.centre))

    def _improve(self, assessment: Assessment) -> bool:
        """Try the Gauss-Newton step, and else the lowest probe. Return whether the step gained half of its promise."""
        analysis, history = assessment.analysis, self.probes.history
        linear, is_converged = analysis.linear, assessment.verdict.converged
        if is_converged and linear.evidence and history.by_point[linear.centre.x.tobytes()].origin == "told":
            return False  # It is the end of such a step already. A finished study must not take another when resumed.
        if self.pause is not None and linear.is_curved and not is_converged:
            return False  # The intervals begin with a descent of their own, which follows a curved valley faster.
        moves = []
        if analysis.step is not None and analysis.remaining > _POLISHED * analysis.scatter + linear.noise / 10:
            moves = [share * analysis.step for share in _STEP_SHARES[: 1 if is_converged else None]]
        if not is_converged and linear.lowest is not linear.centre:
            move, sizes = linear.lowest.x - analysis.x, np.abs(linear.lowest.x)
            shares = np.divide(sizes, np.abs(move), out=np.ones(len(move)), where=(sizes > 0) & (move != 0))
            moves.append((1 - 0.01 * min(shares.min(), 1)) * move)  # nearly there, because no point is run twice
        for k, move in enumerate(moves):
            point = linear.directions.inside(move)
            found = self.loop.evaluate(point[None])[0] if self.loop.can_continue else None
            if found is not None and not found.failed and self.probes.rank(found) < self.probes.rank(linear.centre):
                is_latest = found is history.evaluations[-1]  # it is not if a journal has gone on from here
                return k == 0 and is_latest and linear.centre.value - found.value > analysis.remaining**2 / 2
        return False

    def _assessment(self) -> Assessment | None:
        best = self.probes.history.best
        if self._assessed[0] is not best:
            with np.errstate(all="ignore"):
                self._assessed = best, assess_best(self.probes, self._linear)
        return self._assessed[1]

    def _is_current(self) -> bool:
        """Whether another check would tell nothing new."""
        if self._lacks_probes and self.loop.can_continue:
            return False
        is_same = self._linear is not None and self._linear.centre is self.probes.history.best
        if is_same or self._linear is None:
            return is_same
        assessment = self._assessment()
        return assessment is not None and (assessment.analysis.linear is self._linear or assessment.verdict.converged)

    def _has_converged(self) -> bool:
        assessment = self._assessment()
        return assessment is not None and assessment.verdict.converged

    def _can_stop(self) -> bool:
        if self.pause is not None:
            assessment = self._assessment() if self._checks_early and self._is_current() else None
            if assessment is not None and _has_trend(assessment) and self.loop.can_continue:
                assessment = assessment if self._stagnation.quiet >= _PATIENCE * len(self.probes.varied) else None
            return self.pause.is_due(assessment)
        assessment = self._assessment() if self.loop.stops_when_converged else None
        if assessment is None or not assessment.verdict.converged or not self._is_current():
            return False
        count = len(self.probes.scaling.free)
        analysis, patience = assessment.analysis, 0
        if analysis.is_idle.any() or count > len(self.probes.varied) or _has_trend(assessment):
            patience = _PATIENCE * count
        elif analysis.remaining > _CLOSE * analysis.scatter + analysis.linear.noise and not analysis.is_tiny:
            patience = 0 if self.loop.has_converged_at_best else _REFINING * count
        return not (patience and self.loop.can_continue) or self._stagnation.quiet >= patience
