"""Runs a study until it converges, and says in words whether it has. A fit has its own test, in `_fitting`."""

import attrs
import numpy as np

from .._journal.journal import Record
from .._journal.resume import final_verdict
from .._results.evaluation import Evaluation
from .._results.result import Result
from .._running.loop import Loop
from .confirmation import Confirmation, Finding, discrete_neighbours, usual_cost
from .neighbourhood import Neighbourhood, sizes
from .poll import LEAST_LEVEL, STEP
from .stagnation import Stagnation

_UNFINISHED = "Convergence has not been judged: the study is unfinished, or its journal has no verdict."
_NEARLY_ZERO = 1e-20  # Values below this share of the first one, or of 1, are as good as each other.
_TIES = 2  # A search has settled once so many further evaluations have matched its best value.
_QUIET = 5  # So has one that has converged before, after so many evaluations for each parameter without a gain.


def search_and_judge(loop: Loop) -> Result:
    """Search until the study converges or must stop, and return its result with a verdict. The loop must be running."""
    stored = loop.conclusions.verdict
    if loop.stops_when_converged and stored is not None and stored.get("converged") is True:
        loop.stop("exhausted" if stored.get("reason") == "exhausted" else "converged")
        return attrs.evolve(loop.result(), converged=True, verdict=str(stored.get("verdict")))
    if _why_untestable(loop) is None:
        finding = _search_and_test(loop)
    else:
        finding = Finding.UNFINISHED
        loop.search(loop.budget)
    converged, verdict = judge(loop, finding)
    result = attrs.evolve(loop.result(), converged=converged, verdict=verdict)
    loop.conclusions.record_verdict(converged, verdict, result.reason)
    return result


def judge(loop: Loop, finding: Finding | None = None) -> tuple[bool, str]:
    """Return whether the best point is a minimum, and a sentence or two that say why. Nothing is evaluated.

    Args:
        finding: That of the latest test. None if the user makes the evaluations, so that there can be no test. The
            search's own test is then trusted.
    """
    history = loop.history
    best, optimum = history.best, "maximum" if history.objectives.signs[0] < 0 else "minimum"
    if best is None:
        return False, "Not converged: no evaluation has succeeded."
    if not best.feasible:
        return False, f"Not converged: no point that meets the constraints was found. {ending(loop)}"
    if loop.is_repeatable and loop.has_tried_every_point:
        found = "the Pareto front is complete" if history.objectives.count > 1 else f"this is the global {optimum}"
        return True, f"Converged: every point of the space has been evaluated, so {found}."
    if cause := _why_untestable(loop):
        return False, f"Convergence is not tested {cause}. {ending(loop)}"
    if doubt := _doubt(loop):
        return False, f"Not converged: {doubt}. {ending(loop)}"
    if finding is Finding.MINIMUM or _was_converged_here(loop):
        evidence = "a test of the points around it found none that is clearly better"
    elif _is_trusted(loop, can_test=finding is not None):
        evidence = "a search has converged there, and no clearly better point has been found since"
    else:
        return False, f"Not converged: {(finding or Finding.UNFINISHED).value.format(optimum=optimum)}. {ending(loop)}"
    return True, f"Converged to a local {optimum}: {evidence}. A better one may lie elsewhere."


def record_interim_verdict(loop: Loop) -> None:
    """After the user has told results, put the verdict in the journal if the study has converged or is at its end."""
    converged, verdict = judge(loop)
    if converged and loop.stops_when_converged:
        loop.stop("converged")
    if loop.history.best is not None and (converged or not loop.can_continue):
        loop.conclusions.record_verdict(converged, verdict, loop.result().reason)


def verdict_from_journal(records: list[Record]) -> tuple[bool, str]:
    """Return `converged` and `verdict` as the study recorded them, unless it has gone on since."""
    record = final_verdict(records)
    return (False, _UNFINISHED) if record is None else (record.get("converged") is True, str(record.get("verdict")))


def _search_and_test(loop: Loop) -> Finding:
    """Search, and test the best point whenever that is due. Return what is known of the best point at the end.

    Every decision follows from the journal, so a resumed study goes on as an unbroken one would.
    """
    conclusions, history = loop.conclusions, loop.history
    finding = Finding.UNFINISHED

    def least_gain(evaluation: Evaluation) -> float:
        first = next(e.value for e in history.evaluations if not e.failed)
        return float(LEAST_LEVEL * abs(evaluation.value) + _NEARLY_ZERO * min(abs(first), 1))

    stagnation = Stagnation(history, least_gain)
    reserve = min(max(2 * usual_cost(loop.scaling), loop.budget // 4), loop.budget // 2)

    def is_due() -> bool:
        if len(history) < earliest or history.best is None or not history.best.feasible or _why_untestable(loop):
            return False
        is_quiet = loop.has_ever_converged and stagnation.quiet >= _QUIET * (len(loop.scaling.free) + 1)
        has_settled = (is_quiet or stagnation.ties >= _TIES) and not loop.scaling.cell.any()
        return (has_settled or loop.has_converged_at_best) and not _was_converged_here(loop)

    def has_stalled() -> bool:
        return conclusions.confirmation is not None and loop.has_stalled(stagnation.quiet)

    while True:
        first = conclusions.confirmation
        if first is not None and all(entry.origin == "told" for entry in loop.entries[first:]):
            finding = Confirmation(loop, first).run()
            if finding is Finding.MINIMUM and not _neighbourhood(loop).has_settled():
                finding = Finding.UNSETTLED
            if finding is Finding.MINIMUM and not _doubt(loop):
                if loop.stops_when_converged:
                    loop.stop("converged")
                    return finding
                loop.conclusions.record_verdict(*judge(loop, finding), "unfinished")
        finding = Finding.UNFINISHED if finding is Finding.MINIMUM else finding
        # After a test, the search gets as many evaluations as all tests have had.
        tests = [index for index, entry in enumerate(loop.entries) if entry.origin == "told"]
        end = max(first or 0, *tests, 0)
        earliest = (
            3 * (len(history.space) + 2) if first is None else end + min(len(tests), (loop.budget - end) // 2) + 2
        )
        earliest = max(earliest, 0 if loop.stops_when_converged else loop.budget - reserve)
        loop.search(loop.budget, until=lambda: is_due() or has_stalled())
        if loop.reason is None and has_stalled():
            loop.stop("stalled")
        if loop.reason is not None:
            return finding
        if is_due():
            conclusions.begin_confirmation()


def _why_untestable(loop: Loop) -> str | None:
    """Return the end of a sentence that says why the study has no point to converge to, or None if it has one."""
    if loop.history.objectives.count > 1:
        return "with several objectives"
    if loop.is_noisy:
        return "under noise, where more evaluations keep improving the estimate"
    if loop.is_declared_dynamic or loop.history.changes:
        return "for an objective that changes"
    return None


def _was_converged_here(loop: Loop) -> bool:
    """Whether there is an earlier verdict of convergence at what is still the best point, or one much like it."""
    minimum, best, scaling = loop.conclusions.earlier_minimum, loop.history.best, loop.scaling
    if minimum is None or best is None or minimum is best:
        return minimum is not None
    with np.errstate(all="ignore"):
        offsets = np.abs(np.diff(scaling.to_scaled(np.array([minimum.x, best.x])), axis=0)[0])
        is_near = (offsets < np.where(scaling.cell > 0, scaling.cell, STEP * sizes(scaling, minimum.x)) / 2).all()
    return bool(is_near or abs(best.value - minimum.value) <= LEAST_LEVEL * abs(minimum.value))


def _is_trusted(loop: Loop, can_test: bool) -> bool:
    """Whether it is enough that a search has converged at the best point.

    Without real parameters it is, if the neighbours are all known. With them it must be, if there can be no test.
    """
    history = loop.history
    if history.best is None or not loop.has_converged_at_best:
        return False
    if not loop.scaling.cell.all():
        return not can_test and _neighbourhood(loop).has_settled()
    neighbours = discrete_neighbours(loop.scaling, history.best.x)
    return all(history.find(point) is not None or not history.allows(point) for point in neighbours)


def _neighbourhood(loop: Loop) -> Neighbourhood:
    history = loop.history
    assert history.best is not None
    return Neighbourhood.of(history, history.best, loop.scaling)


def _doubt(loop: Loop) -> str | None:
    """Return what the evaluations show against there being any minimum to find."""
    around = _neighbourhood(loop)
    if around.is_constant:
        return "every evaluation gave the same value, so the parameters seem to have no effect"
    if name := around.runaway():
        return f"{name} has grown without limit, so the objective seems to have no optimum"
    if name := around.endless_plateau():
        return f"the value stays the same over a wide range of {name}, which is unbounded"
    return None


def ending(loop: Loop) -> str:
    """Return a sentence that says why the study has stopped."""
    count = len(loop.history)
    if loop.reason in (None, "budget") and count >= loop.budget:
        if loop.has_budget:
            return f"The budget of {loop.budget:,} evaluations is spent."
        return (
            f"The cap of {loop.budget:,} evaluations for a study without a budget was reached; give a budget to go on."
        )
    endings = {
        None: "The study is unfinished",
        "stalled": "The search had ceased to gain, and was stopped",
        "target": "The target was reached",
        "exhausted": "The strategy had no new point to try",
        "interrupted": "The study was interrupted",
    }
    return f"{endings.get(loop.reason, f'The study was stopped by the {loop.reason}')} after {count:,} evaluations."
