"""The portfolio for one objective: one active member, and evolution for the workers that it leaves idle.

A *phase* decides which member is active. With a small budget, an *opening* leads before it. Tables choose those
(in `auto`) and the members (in `members`) by the traits of the problem.
"""

import abc
from typing import Self

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Context, Trial, stored_as
from asktell.search.numerics import SurrogateMemory

from .._bayesian.search import BayesianSearch
from .._evolution.cmaes import CMASearch
from .._member import STALLED, Member
from . import policy
from .choices import UntriedChoices
from .members import ProblemTraits
from .surrogate_lead import SurrogateLead


@stored_as("portfolio")
@attrs.define(eq=False, kw_only=True)
class Portfolio(Member):
    """The members that are at work.

    Attributes:
        lead: The search on a local model, which at times comes before all the others.
        active: The member whose turn it is. It may be `evolution` itself.
        best_evolution: The best of the restarts of evolution that have ended.
        untried: Proposes each value of each choice once, before the members do.
    """

    problem: ProblemTraits = attrs.field(
        init=False, default=attrs.Factory(lambda self: ProblemTraits(self.context), takes_self=True)
    )
    lead: SurrogateLead = attrs.field(
        init=False, default=attrs.Factory(lambda self: SurrogateLead(self.problem), takes_self=True)
    )
    phase: "Phase" = attrs.field(init=False)
    opening: "Opening | None" = attrs.field(init=False, default=None)
    active: Member = attrs.field(init=False)
    evolution: CMASearch = attrs.field(init=False)
    best_evolution: CMASearch | None = attrs.field(init=False, default=None)
    untried: UntriedChoices | None = attrs.field(init=False, default=None)
    _has_followed: bool = attrs.field(init=False, default=False)

    @property
    @override
    def name(self) -> str:
        if self.lead.is_leading:
            return self.lead.search.name
        return (self.active if self.opening is None else self.opening.leader()).name

    @abc.abstractmethod
    def enter_first_phase(self) -> None:
        """Enter the phase that suits the problem."""

    def enter(self, phase: "Phase") -> None:
        """Leave the present phase, and begin this one at `start`."""
        self.phase, self.best_evolution, self.converged = phase, None, None
        self.untried = UntriedChoices.of(self.context)
        phase.begin()

    @override
    def resume(self) -> None:
        if self.opening is not None:
            self.opening.resume()
        self.active.resume()

    @override
    def reopened(self) -> Self:
        self.start, self.restarts, self.best, self.stopped = self.context.start, 0, None, None
        self.opening, self.problem.has_changed = None, True
        self.phase.reopen()
        self.lead.reopen()
        return self

    @override
    def owns(self, trial: Trial) -> bool:
        is_known = trial.owner in (self.evolution.id, self.lead.search.id) or self.active.owns(trial)
        is_known = is_known or self.phase.owns(trial)
        return is_known or (self.opening is not None and self.opening.owns(trial))

    @override
    def ask(self, n: int | None) -> list[Trial]:
        if self.lead.is_leading:
            trials = self.lead.search.ask(n)
            if self.lead.review():
                self._follow_lead()
            return trials + self._ask_members(missing) if (missing := (n or 1) - len(trials)) else trials
        opening = self.opening
        ask = opening.ask if opening is not None and opening.is_leading else self._ask_members
        return ask(n) if self.untried is None else self.untried.ask_before(ask, n)

    @override
    def tell(self, trials: list[Trial]) -> None:
        self.best = self.context.best
        lead, was_leading = self.lead, self.lead.is_leading
        if lead.take(trials):
            self._follow_lead()
        if was_leading or lead.is_leading:
            self.opening = None
            self.problem.has_residuals |= self.best is not None and self.best.residuals is not None
        if not (trials := [t for t in trials if t.owner != lead.search.id and (t.owner or not was_leading)]):
            return
        if self.opening is None or not self.opening.take(trials):
            self.phase.tell(trials)

    @override
    def centre(self) -> Array | None:
        for director in (self.opening, self.phase):
            if director is not None and (centre := director.centre()) is not None:
                return centre
        searches = [s for s in (self.evolution, self.best_evolution) if s is not None and s.best is not None]
        return min(searches, key=lambda search: search.level).centre() if searches else None

    @override
    def predicted_optimum(self, fixed: Array | None, near: Array) -> Array | None:
        lead = self.lead
        is_informed = lead.is_leading or fixed is not None
        return lead.search.predicted_optimum(fixed, near) if is_informed and lead.search.memory.is_applicable else None

    @override
    def surrogate_memory(self) -> SurrogateMemory:
        return self.lead.search.memory

    def tell_members(self, trials: list[Trial]) -> None:
        """Give evolution and the active member their results. The latter also gets those that nobody asked for."""
        if self.active is not self.evolution and (theirs := [t for t in trials if t.owner == self.evolution.id]):
            self.evolution.tell(theirs)
        self.active.tell([trial for trial in trials if trial.owner == 0 or self.active.owns(trial)])

    def record_convergence(self, member: Member) -> None:
        """Record why the member has stopped, if it has."""
        self.converged = self.converged or member.stopped
        member.report_ending()

    def restart_evolution_if_stopped(self) -> None:
        if self.evolution.stopped:
            ended, self.evolution = self.evolution, self.evolution.successor()
            self.best_evolution = min(ended, self.best_evolution or ended, key=lambda search: search.level)
            self.active = self.evolution if self.active is ended else self.active

    def _follow_lead(self) -> None:
        """Go on after a turn of the search on a local model. If that was the first descent, begin at its end."""
        if not self.problem.has_changed and not self._has_followed and self.context.best is not None:
            self.start, self._has_followed = self.context.best.x, True
            self.enter_first_phase()
        if self.lead.search.stopped != STALLED:
            self.record_convergence(self.lead.search)

    def _ask_members(self, n: int | None) -> list[Trial]:
        trials = self.active.ask(n)
        while self.active.stopped and not trials:
            self.phase.switch()
            trials = self.active.ask(n)
        while (missing := (1 if n is None else n) - len(trials)) > 0:
            self.restart_evolution_if_stopped()
            trials += self.evolution.ask(missing)
        return trials


@attrs.define(eq=False)
class Director:
    """A part of the policy, which directs the members of one portfolio."""

    portfolio: Portfolio

    @property
    def context(self) -> Context:
        return self.portfolio.context

    @property
    def problem(self) -> ProblemTraits:
        return self.portfolio.problem


@attrs.define(eq=False)
class Phase(Director, abc.ABC):
    """The policy under one objective."""

    @abc.abstractmethod
    def begin(self) -> None:
        """Set the portfolio's evolution and its active member."""

    @abc.abstractmethod
    def tell(self, trials: list[Trial]) -> None:
        """Pass on the results, and switch if the active member's turn is over."""

    @abc.abstractmethod
    def switch(self) -> None:
        """Choose the next active member."""

    @abc.abstractmethod
    def reopen(self) -> None:
        """Have the portfolio enter the phase that follows a change of the objective."""

    def owns(self, trial: Trial) -> bool:
        """Return whether the trial is that of a member that has paused."""
        return False

    def centre(self) -> Array | None:
        """Return the point to recommend under noise, or None to leave that to evolution."""
        return None


@attrs.define(eq=False)
class Opening(Director, abc.ABC):
    """Leads in place of the portfolio's phase, from the first success on.

    Attributes:
        model: The Bayesian search, once it has begun.
    """

    model: BayesianSearch | None = attrs.field(init=False, default=None)
    is_leading: bool = attrs.field(init=False, default=False)
    _progress: list[float] = attrs.field(init=False, factory=list)  # the best value after each result of this turn

    @abc.abstractmethod
    def ask(self, n: int | None) -> list[Trial]:
        """Propose the points while `is_leading`."""

    @abc.abstractmethod
    def take(self, trials: list[Trial]) -> bool:
        """Take in the results, or return False to leave them to the phase."""

    def resume(self) -> None:
        """Prepare for the first ask after results were told in advance."""

    def owns(self, trial: Trial) -> bool:
        return self.is_leading and self.model is not None and self.model.owns(trial)

    def leader(self) -> Member:
        """Return the member that is proposing the points."""
        return self.portfolio.active

    def centre(self) -> Array | None:
        """Return the point to recommend under noise, or None to leave that to the phase."""
        return None

    def _begin_model(self) -> BayesianSearch:
        self.model = BayesianSearch(self.context, start=None, initial=policy.MODEL_MIN_POINTS.at(self.context.dim))
        self.is_leading = True
        return self.model

    def _spread(self) -> float:
        """Return the typical distance of the values from the lowest one."""
        values = [trial.value for trial in self.context.archive.kept() if not trial.failed]
        return float(np.quantile(values, policy.SPREAD_QUANTILE, method="lower")) - min(values)

    def _is_slow(self, pace: policy.Pace) -> bool:
        """Return whether the present turn has fallen below this pace."""
        context, progress = self.context, self._progress
        length = max(pace.window.at(context.dim), policy.TURN_MIN_BATCHES * context.batch)
        return len(progress) > length and progress[-length - 1] - progress[-1] <= pace.gain * self._spread()
