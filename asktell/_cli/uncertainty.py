"""Runs, reads and formats what `intervals` and `posterior` of a study file ask for."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from .._fitting.fit import search_and_estimate
from .._fitting.profiles.schedule import check_problem, search_and_profile
from .._io.table_writer import Rows
from .._minimizing.convergence import search_and_judge
from .._posterior.density import check_space
from .._posterior.engine import draw_posterior, has_sigma
from .._posterior.plan import fit_before_posterior
from .._posterior.result import Posterior
from .._posterior.storage import read_if_current
from .._results.fitted import fitted_series
from .._results.history import History
from .._results.result import FitResult, Result
from .._running.loop import Loop
from .._running.progress import say
from .._scoring.scoring import Scoring
from .._util.types import Array
from .sections import _errors_at
from .study import Study

BAND_LEVEL = 0.95


def check_study(study: Study, loop: Loop) -> None:
    """Raise ValueError if the study cannot have the intervals or the posterior that it asks for."""
    with _errors_at(f"{study.path}, [study]"):
        if study.interval_level is not None:
            check_problem(loop)
        if study.wants_posterior:
            check_space(study.space)
            has_sigma(study.scoring)
            if study.settings.get("noisy") or study.settings.get("dynamic") or loop.objective.constraints:
                raise ValueError("posterior = true cannot be combined with noisy, dynamic or a simulator's constraints")


def run_study(study: Study, loop: Loop) -> tuple[Result, Posterior | None]:
    """Search, and estimate the uncertainty in each way that the study asks for. The loop must be running.

    A fit that is followed by a posterior stops when it has converged, and gets at most half of the budget left.
    """
    if not study.wants_posterior:
        return _search(study, loop), None
    result = fit_before_posterior(loop, study.interval_level, lambda: _search(study, loop))
    if result is not None and loop.is_stopped:
        return result, None
    drawn = draw_posterior(loop)
    return study.read_results(lambda note: None)[0], drawn  # The posterior may have found a better minimum.


def _search(study: Study, loop: Loop) -> Result:
    if study.interval_level is not None:
        return search_and_profile(loop, study.interval_level)
    return search_and_estimate(loop) if study.wants_errors else search_and_judge(loop)


def stored_posterior(study: Study, history: History, notify: Callable[[str], None] = say) -> Posterior | None:
    """Return the posterior that belongs to `history`, or None if there is none or the study has changed since."""
    try:
        drawn = read_if_current(study.journal, history)
    except FileNotFoundError:
        return None
    except ValueError as error:
        notify(str(error))
        return None
    if drawn is None and study.wants_posterior:
        notify("the stored posterior is out of date and is not shown; `asktell run` samples it again")
    return drawn


def fitted_bands(result: Result, drawn: Posterior | None) -> list[Array] | None:
    """Return the confidence band of each of `fitted_series(result)`, with shape (2, n), or None if there are none."""
    if not isinstance(result, FitResult) or (drawn is None and result._linear is None):
        return None
    limits = (drawn or result).band(level=BAND_LEVEL)
    unweighted = Scoring(result._scoring.observations)
    lows, highs = (fitted_series(attrs.evolve(result, residuals=each, scoring=unweighted)) for each in limits)
    shapes = [[len(each.fitted) for each in series] for series in (fitted_series(result), lows, highs)]
    if not shapes[0] == shapes[1] == shapes[2]:  # some limit is unknown
        return None
    return [np.array([low.fitted, high.fitted]) for low, high in zip(lows, highs, strict=True)]


def interval_summary(result: Result) -> dict[str, Any] | None:
    """Return the entry of `status --json` about the profile intervals. None stands for an unknown or infinite end."""
    if not isinstance(result, FitResult) or result.intervals is None or result.interval_status is None:
        return None
    holders = result.interval_held_by or ()
    rows = zip(result._space.names, result.intervals.tolist(), result.interval_status, holders, strict=True)
    return {
        name: {"ends": [end if math.isfinite(end) else None for end in ends], "status": list(status)}
        | ({"held_by": list(map(list, held_by))} if any(held_by) else {})
        for name, ends, status, held_by in rows
    }


def posterior_summary(drawn: Posterior | None) -> dict[str, Any] | None:
    """Return the entry of `status --json` about the posterior."""
    if drawn is None:
        return None
    checks = {name: getattr(drawn, name) for name in ("effective_size", "surrogate_error")}
    checks = {name: value if math.isfinite(value) else None for name, value in checks.items()}
    return {"parameters": drawn.summary(), "reliable": drawn.reliable, "warnings": list(drawn.warnings)} | checks


def posterior_table(drawn: Posterior | None) -> Rows:
    if drawn is None:
        raise ValueError("there is no current posterior; set posterior = true in [study], and use `asktell run`")
    columns = drawn._columns()
    return list(columns), np.column_stack(list(columns.values())).tolist()
