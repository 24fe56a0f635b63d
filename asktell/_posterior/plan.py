"""Divides a budget between a fit, a search and the sampling, and keeps that division in the journal.

The sampling is a function of the seed, the plan and the evaluations before it. So an interrupted posterior repeats its
calculations, finds each point that it asks for in the journal, and goes on as an unbroken one would.
"""

from collections.abc import Callable
from typing import Self, TypeVar

import attrs

from .._running.loop import Loop

_Fit = TypeVar("_Fit")


@attrs.frozen
class Plan:
    """How far a posterior has come. The stages are given as lengths of the history, and are None until they begin.

    Attributes:
        workers: The number for which the batches are sized.
        level: That of the profile intervals of the fit before it, if there are any.
        fit_limit: Where that fit must end.
        began: Where the posterior's own search began.
        searched: Where that search ended, and the sampling began.
    """

    workers: int
    level: float | None = None
    fit_limit: int | None = None
    began: int | None = None
    searched: int | None = None

    @classmethod
    def of(cls, loop: Loop) -> Self:
        """Return the plan of an interrupted posterior, unless the study has gone on in another way, or a new one."""
        fields, history = loop.conclusions.plan, loop.history
        if fields.keys() == attrs.fields_dict(cls).keys():
            plan = cls(**fields)
            later = [] if plan.searched is None else history.evaluations[plan.searched :]
            if all(evaluation.x.tobytes() in history.far_probes for evaluation in later):
                return plan
        return cls(loop.workers)

    def advanced(self, loop: Loop, **stage: int) -> Self:
        """Record the plan with the beginning of a stage, and return it."""
        plan = attrs.evolve(self, **stage)
        loop.conclusions.record_plan(attrs.asdict(plan))
        return plan


def fit_before_posterior(loop: Loop, level: float | None, fit: Callable[[], _Fit]) -> _Fit | None:
    """Call `fit` with half of what is left of a given budget. Return None instead if the posterior has begun."""
    plan = Plan.of(loop)
    if plan.fit_limit is None or plan.level != level:
        half = max(1, min(loop.budget, (loop.budget + len(loop.history)) // 2))
        plan = Plan(loop.workers, level).advanced(loop, fit_limit=half if loop.has_budget else loop.budget)
    if plan.began is not None:
        return None
    with loop.limited_to(plan.fit_limit or loop.budget):
        return fit()
