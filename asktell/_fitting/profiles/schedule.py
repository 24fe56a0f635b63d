"""Divides the evaluations of a fit between its search and its intervals."""

import attrs

from ..._journal.records import plain
from ..._results.profiles import Profiles
from ..._results.result import FitResult
from ..._running.loop import Loop
from ..assessment import Assessment, with_errors
from ..schedule import Pause, estimate, probes_of
from .minimum import Minimum
from .profiler import find_profiles, stored_profiles, unsettled

MAX_PARAMETERS = 200
_COST = 13  # evaluations for each of d (d + 2), which cover the intervals of a strongly curved model


def check_problem(loop: Loop) -> None:
    """Raise ValueError if the study cannot have profile intervals. The loop need not be running."""
    probes = probes_of(loop)
    space, region = probes.history.space, probes.history.region
    discrete = [i for i in probes.scaling.free[probes.scaling.cell > 0] if space.lower[i] < space.upper[i]]
    discrete = [i for i in discrete if i not in probes.varied]
    if probes.is_noisy or loop.is_declared_dynamic:
        raise ValueError("intervals need a deterministic model, so they cannot be used with noisy=True or dynamic=True")
    if discrete:
        raise ValueError(
            f"intervals need continuous parameters, but {space.names[discrete[0]]!r} is not. "
            "Fit without intervals first, and then pin that parameter at its best value"
        )
    if loop.objective.constraints or (region is not None and region.functions):
        raise ValueError("intervals can be used with bounds and Linear constraints, but not with other constraints")
    if len(probes.varied) > MAX_PARAMETERS:
        raise ValueError(f"intervals are found for at most {MAX_PARAMETERS} parameters, got {len(probes.varied):,}")


def search_and_profile(loop: Loop, level: float) -> FitResult:
    """Like `search_and_estimate`, with intervals. The loop must be running, and `check_problem` must have passed.

    They are found at the first minimum, unless the budget allows a longer search before. If it is to be spent in full,
    or if that minimum is in doubt, the search then goes on, and they are revised if anything contradicts them.
    """
    probes, history = probes_of(loop), loop.history
    earlier = Profiles.restored(loop.conclusions.intervals, len(history.space))
    profiles = stored_profiles(loop, level)
    assessment: Assessment | None = None
    lead = _lead(loop, len(probes.varied))
    at_minimum = Pause(lambda found: found is not None and len(history) >= lead, checks_early=True)
    while True:
        if profiles is not None and profiles.is_finished and not (loop.stops_when_converged and profiles.is_minimum):
            watch = _Watch(loop, profiles)
            result, latest = estimate(loop, probes, Pause(watch.is_due, checks_early=loop.stops_when_converged))
            if not watch.is_contradicted():
                if latest is None and assessment is not None:  # the best point has moved, though by nothing that counts
                    result = with_errors(loop.result(), probes, assessment)
                return _finished(loop, result, profiles)
            earlier = profiles
        result, assessment = estimate(loop, probes, at_minimum)
        if assessment is not None and Minimum.of(probes, assessment).rise(level)[1]:
            result, assessment = estimate(loop, probes)  # there is no threshold here, but there may be one later
        if assessment is None:
            profiles = stored_profiles(loop, level) or unsettled(probes, level, result.x)
            profiles = profiles.checked_against(history.evaluations[history.first_current :])
            return _finished(loop, result, profiles, earlier)
        profiles = find_profiles(loop, probes, level, Minimum.of(probes, assessment))
        if profiles is not None and (not profiles.is_finished or (loop.stops_when_converged and profiles.is_minimum)):
            return _finished(loop, with_errors(loop.result(), probes, assessment), profiles, earlier)


def _lead(loop: Loop, d: int) -> int:
    """Return how many evaluations the search has first, since the intervals of a poor local minimum are wasted."""
    cost = _COST * d * (d + 2)
    return 0 if loop.stops_when_converged else min(loop.budget - cost, loop.budget // 2, 2 * cost)


def with_profiles(result: FitResult, profiles: Profiles) -> FitResult:
    """Return `result` with the intervals. They show convergence where the Jacobian at one point cannot."""
    if not result.converged and profiles.is_minimum and profiles.is_settled:
        verdict = "Converged: neither a descent nor any parameter's profile finds a better point."
        result = attrs.evolve(result, converged=True, verdict=verdict)
    return attrs.evolve(result, profiles=profiles)


def _finished(loop: Loop, result: FitResult, profiles: Profiles, earlier: Profiles | None = None) -> FitResult:
    """Record the intervals and add them to the result. Those `earlier` ends that still hold fill their gaps."""
    if earlier is not None and earlier.level == profiles.level:
        history = loop.history
        profiles = profiles.completed_from(earlier.checked_against(history.evaluations[history.first_current :]))
    loop.conclusions.record_intervals(plain(profiles.stored))
    result = with_profiles(result, profiles)
    if loop.stops_when_converged and result.converged and (profiles.is_finished or profiles.problem):
        loop.stop("converged")
    return attrs.evolve(result, reason=loop.reason or ("exhausted" if loop.can_continue else "budget"))


@attrs.define(eq=False)
class _Watch:
    """Compares each new evaluation with the intervals."""

    loop: Loop
    profiles: Profiles
    _seen: int = 0
    _has_found: bool = False

    def is_due(self, assessment: Assessment | None) -> bool:
        return self.is_contradicted() or (assessment is not None and assessment.verdict.converged)

    def is_contradicted(self) -> bool:
        history = self.loop.history
        new, self._seen = history.evaluations[max(self._seen, history.first_current) :], len(history)
        self._has_found |= any(map(self.profiles.is_better, new)) or bool(self.profiles.refuted(new))
        return self._has_found
