"""Reads a journal as a result, without evaluating anything."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from .._journal.fingerprint import fingerprint
from .._journal.journal import Record, read_records
from .._journal.records import read_space
from .._journal.rescoring import rescore
from .._journal.resume import conflict, last_intervals, live_part, load_results, other_study
from .._journal.selection import reporting_damage, select
from .._minimizing.convergence import verdict_from_journal
from .._outside.stored_runs import StoredRuns
from .._results.history import History
from .._results.profiles import Profiles
from .._results.result import FitResult, Result
from .._running.setup import evaluation_cap, objectives_of
from .._scoring.scoring import Scoring
from .._scoring.sparsity import read_pattern
from .._space.region import Linear, Region, split_conditions
from .assessment import assess_best, contradiction, stored_linearization, with_errors, without_errors
from .one_sided import stored_check
from .probes import Probes
from .profiles.schedule import with_profiles
from .replicates import stored_assessment
from .verdict import Verdict


def read_journal(path: str | os.PathLike[str]) -> Result:
    """Return what a journal holds so far. A study may be writing to it meanwhile.

    It is a `FitResult` once a fit has measured its errors, or has a Jacobian at its best point.
    Until then `x` is the best evaluation, even under noise. If the study has been edited, the result is that of the
    version that last wrote to the journal, without the evaluations that no longer apply.

    Raises:
        ValueError: The file is not a journal, or is damaged.
        FileNotFoundError: There is no such file.

    Example:
        >>> import asktell
        >>> _ = asktell.minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], budget=20, seed=1, journal="parabola.jsonl")
        >>> result = asktell.read_journal("parabola.jsonl")
        >>> result.evaluations, result.x.round(2).tolist()
        (20, [1.0])
    """
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"there is no journal {path}")
    records = _records(path)
    try:
        start = next(record for record in reversed(records) if record["type"] == "start")
        budget = next(record["budget"] for record in reversed(records) if record["type"] in ("start", "budget"))
        settings = dict(start["settings"])
        space, scoring = read_space(start["space"]), Scoring.restored(start.get("scored_by", {}))
        history = History(
            space._extended(), objectives_of(settings), scoring, Region.of(_conditions(settings)[0], space)
        )
    except StopIteration:
        raise ValueError(f"{path} holds no study yet") from None
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{path} has a damaged start record, so it cannot be read: {error!r}") from None
    budget = budget if isinstance(budget, int) else evaluation_cap(space)
    records = select(records, start, history, path).records
    load_results(records, history, path)
    return _result(records, history, budget, settings)


def read_history(
    path: Path,
    history: History,
    budget: int,
    settings: Mapping[str, Any],
    simulator: Any,
    notify: Callable[[str], None],
    level: float | None = None,
) -> Result:
    """Fill an empty `history` from the journal at `path`, return its result, and `notify` of what is left out.

    The study may have been edited since it last wrote to the journal, and is then scored from the stored raw
    outputs. Nothing is written. `simulator` is as for `prepare`, and `level` is that of the intervals, if any.
    """
    stored, present = _records(path), fingerprint(history, settings, simulator)
    selection = select(stored, present, history, path)
    if selection.last_success is not None and (problem := conflict(selection, present)):
        raise other_study(path, problem)
    with reporting_damage(path):
        rescoring = rescore(stored, selection, present, history.space, StoredRuns.beside(path, simulator, settings))
    if rescoring.records:
        selection = select(stored + rescoring.records, present, history, path)
    for note in filter(None, [*rescoring.notes, selection.describe(present)]):
        notify(note)
    if selection.pending:
        notify(f"{len(selection.pending)} points on sheets are still waiting for their results")
    if selection.indices and selection.versions and selection.versions[-1].start.get("scoring") != present["scoring"]:
        notify(f"the observations or weights have changed: rescored {len(selection.indices)} stored evaluations")
    load_results(selection.records, history, path, rescoring.jacobians)
    records = [r for r in selection.records if r["type"] != "intervals" or level in (None, r.get("level"))]
    return _result(records, history, budget, settings)


def _records(path: Path) -> list[Record]:
    """Return the records that count. Failures that ended a study are kept, to show why they failed."""
    records = live_part(read_records(path), keep_last=True)
    return records[:-1] if records and records[-1]["type"] == "discard" else records


def _result(records: list[Record], history: History, budget: int, settings: Mapping[str, Any]) -> Result:
    if settings.get("jac_sparsity") is not None:
        history.jac_sparsity = read_pattern(settings["jac_sparsity"], len(history.space))
    result = _assessed(records, history, budget, settings)
    profiles = Profiles.restored(last_intervals(records), len(history.space))
    if profiles is None or history.best is None or history.best.residuals is None:
        return result
    if not isinstance(result, FitResult):
        result = without_errors(result, Probes.of(history, settings), Verdict(result.converged, result.verdict))
    profiles = profiles.checked_against(history.evaluations[history.first_current :])
    result = _with_reason(with_profiles(result, profiles))
    is_under_way = result.reason == "converged" and not (profiles.is_finished or profiles.problem)
    return attrs.evolve(result, reason="unfinished") if is_under_way else result


def _assessed(records: list[Record], history: History, budget: int, settings: Mapping[str, Any]) -> Result:
    result = history.result("budget" if len(history) >= budget else "unfinished")
    converged, verdict = verdict_from_journal(records)
    as_recorded = _with_reason(attrs.evolve(result, converged=converged, verdict=verdict))
    is_fit = history.best is not None and history.best.residuals is not None
    if is_fit and (confirmed := stored_check(probes := Probes.of(history, settings))) is not None:
        return _with_reason(with_errors(result, probes, confirmed))
    can_assess = history.probes or history.best in history.jacobians.kept
    if not (is_fit and can_assess):
        return as_recorded
    probes = Probes.of(history, settings)
    if probes.is_noisy:
        assessment = stored_assessment(probes)
    else:
        centre = probes.latest_centre()
        with np.errstate(all="ignore"):
            assessment = assess_best(probes, None if centre is None else stored_linearization(probes, centre))
    if converged and not (assessment is not None and assessment.verdict.converged):
        return as_recorded  # by a study without errors, which has tested its minimum in another way
    if assessment is None and (doubt := contradiction(probes)) is not None:
        return attrs.evolve(result, verdict=doubt.text)
    # A journal holds no code, so a function of the region may be what holds a fit that seems not to have converged.
    is_region_known = history.region is not None and history.region.functions
    if assessment is None or (not is_region_known and _conditions(settings)[1] and not assessment.verdict.converged):
        return result if history.probes else as_recorded
    return _with_reason(with_errors(result, probes, assessment))


def _with_reason(result: Result) -> Result:
    """A study that has converged is not unfinished, though some of its budget is left."""
    return attrs.evolve(result, reason="converged") if result.converged and result.reason == "unfinished" else result


def _conditions(settings: Mapping[str, Any]) -> tuple[list[Linear], list[Any]]:
    """Return the linear conditions of a region that may come from a journal, and the names of its functions."""
    linear, others = split_conditions(settings.get("region"))
    for stored in (other for other in others if isinstance(other, dict)):
        low, high = (np.array(stored[side], dtype=float) for side in ("low", "high"))
        linear.append(Linear(stored["terms"], low=low, high=high))
    return linear, [other for other in others if not isinstance(other, dict)]
