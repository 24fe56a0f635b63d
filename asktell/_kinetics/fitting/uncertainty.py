"""Finds the profile intervals and the posterior of a calibration's objective, by evaluations around its minimum.

These are a least-squares study of their own, whose journal lies beside that of the search. The search takes its trust
region from its history, and so must not see the distant points that are evaluated here.
"""

import contextlib
import functools
import hashlib
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import attrs
import numpy as np

from ..._fitting.profiles.schedule import MAX_PARAMETERS, check_problem, search_and_profile
from ..._fitting.read_journal import read_journal
from ..._journal.journal import Journal, read_records
from ..._posterior.density import check_space
from ..._posterior.engine import default_budget, draw_posterior
from ..._posterior.plan import fit_before_posterior
from ..._posterior.result import Posterior
from ..._posterior.storage import path_for, read_posterior
from ..._results.profiles import End
from ..._results.result import FitResult
from ..._running.progress import say
from ..._scoring.scoring import Scoring, Weighting
from ..._util.types import Array
from .evaluator import Evaluator, begin_anew_if_changed, identity_in
from .model import Model
from .objective import GaussianObjective
from .search import least_gain

_BETTER = 1.0  # the fall of the objective from which a point counts as another minimum
_SETTINGS = ("wall_time", "stop_file", "seed", "give_up_after")  # those of the search that apply here too


def journal_beside(journal: str | os.PathLike[str]) -> Path:
    return Path(f"{os.fspath(journal)}.uncertainty")


def check_size(model: Model, level: float | None, wants_posterior: bool) -> None:
    """Refuse a study that is too large for intervals or a posterior, before its search begins."""
    if level is not None and len(model.parameters) > MAX_PARAMETERS:
        raise ValueError(f"intervals are found for at most {MAX_PARAMETERS} parameters, got {len(model.parameters)}")
    if wants_posterior:
        check_space(model.parameters.space)


@attrs.frozen(eq=False)
class Uncertainty:
    """What these evaluations have shown. The parameters are the logarithms of the factors.

    Attributes:
        profiled: The fit with its intervals, if they were asked for.
        better: A point that fits clearly better than the minimum, if one has turned up.
    """

    profiled: FitResult | None = None
    posterior: Posterior | None = None
    better: Array | None = None
    evaluations: int = 0
    is_interrupted: bool = False

    @classmethod
    def find(
        cls,
        model: Model,
        minimum: Array,
        level: float | None,
        wants_posterior: bool,
        budget: int | None,
        settings: Mapping[str, Any],
        progress: bool,
    ) -> Self:
        """Evaluate around `minimum`, or resume doing so. `settings` are those of the search."""
        own, identity = {name: settings[name] for name in _SETTINGS if name in settings}, _identity(model, minimum)
        if settings["journal"] is not None:
            own["journal"] = journal_beside(settings["journal"])
            with contextlib.closing(Journal(own["journal"])) as opened:
                if begin_anew_if_changed(opened, identity):
                    path_for(own["journal"]).unlink(missing_ok=True)
        own |= {"x0": minimum, "stop_when_converged": True}
        if len(model.parameters.band_rows):
            own["region"] = model.parameters.region
        score = GaussianObjective.at(minimum, model.misfit(minimum), model.parameters)
        evaluator = Evaluator(model, score, identity, progress, keeps=[minimum])
        loop = evaluator.loop(budget, "auto", own, Scoring(weighting=Weighting.of(model.parameters.space, 1.0, None)))
        profiled = drawn = None
        if level is not None:
            check_problem(loop)
        with evaluator.running(minimum):
            if level is not None:
                if progress:
                    say(f"finding the profile intervals of {len(minimum)} parameters")
                profile = functools.partial(search_and_profile, loop, level)
                profiled = fit_before_posterior(loop, level, profile) if wants_posterior else profile()
                profiled = profiled or cls.recorded(settings["journal"], model, minimum).profiled
            if wants_posterior and loop.reason != "interrupted":
                if progress:
                    most = default_budget(len(minimum)) if budget is None else budget - len(loop.history)
                    say(f"sampling the posterior, with at most {most} further evaluations")
                drawn = draw_posterior(loop)
            history, start = loop.history, loop.known(minimum)
            assert history.best is not None and start is not None
            is_better = history.best.value < start.value - max(_BETTER, least_gain(start.value))
            better = history.best.x if is_better else None
            return cls(profiled, drawn, better, len(history), loop.reason == "interrupted")

    @classmethod
    def recorded(cls, journal: str | os.PathLike[str], model: Model, minimum: Array) -> Self:
        """Return what is stored beside the journal of the search, unless the study has been edited since."""
        path = journal_beside(journal)
        if identity_in(read_records(path)) != _identity(model, minimum):
            return cls()
        found, drawn = read_journal(path), None
        with contextlib.suppress(FileNotFoundError):
            drawn = read_posterior(path)
        profiled = found if isinstance(found, FitResult) and found.intervals is not None else None
        return cls(profiled, drawn, evaluations=found.evaluations)

    def columns(self) -> dict[str, list[str]]:
        """Return the intervals of the factors as columns of a table, by their titles."""
        columns = {}
        if self.profiled is not None and (profiles := self.profiled._profiles) is not None:
            ends = [_end_text(end) for end in profiles.ends]
            pairs = zip(ends[::2], ends[1::2], strict=True)
            columns[f"profile {100 * profiles.level:.10g}% interval"] = [" to ".join(pair) for pair in pairs]
        if self.posterior is not None:
            quantiles = np.exp(self.posterior.quantiles([0.025, 0.975])).T
            columns["posterior 95% interval"] = [f"{low:.3g} to {high:.3g}" for low, high in quantiles]
        return columns

    def warnings(self) -> Iterator[str]:
        if self.profiled is not None and (profiles := self.profiled._profiles) is not None and not profiles.is_settled:
            count = int(np.isnan(profiles.values).sum())
            yield f"The profile intervals are incomplete: {count} of their {profiles.values.size} ends are not settled."
        if self.posterior is not None:
            yield from (f"Posterior: {warning}" for warning in self.posterior.warnings)


def _identity(model: Model, minimum: Array) -> dict[str, str]:
    return model.identity | {"minimum": hashlib.sha256(minimum.tobytes()).hexdigest()[:16]}


def _end_text(end: End) -> str:
    if math.isnan(end.value):
        return f"? ({end.status})"
    return f"{math.exp(end.value):.3g}{end.mark}"
