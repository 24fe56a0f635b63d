"""The portfolio for one objective: one active member, and evolution for the workers that it leaves idle.

A *phase* decides which member is active. With a small budget, an *opening* leads before it. The two tables here choose
those by the traits of the problem, and the tables in `members` choose the members.
"""

from collections.abc import Callable
from typing import Self

import attrs
from typing_extensions import override

from asktell.search import Array, Trial, stored_as

from .._evolution.cmaes import CMASearch
from .._member import Member
from .choices import UntriedChoices
from .members import ProblemTraits
from .mixed_integer import MixedIntegerPhase
from .model_first import ModelOpening
from .model_guided import GuidedOpening
from .opening import Opening
from .phase import Phase
from .static import StaticPhase

# In each table the first row that applies is taken.
PHASES: tuple[tuple[Callable[["Portfolio"], Phase], Callable[[ProblemTraits], bool]], ...] = (
    (MixedIntegerPhase, lambda problem: problem.is_discrete and not problem.context.noisy),
    (StaticPhase, lambda _: True),
)
OPENINGS: tuple[tuple[Callable[["Portfolio"], Opening], Callable[[ProblemTraits], bool]], ...] = (
    (
        ModelOpening,
        lambda problem: problem.suits_model and bool(problem.context.noisy or problem.context.is_choice.any()),
    ),
    (GuidedOpening, lambda problem: problem.suits_model and not problem.is_discrete),
)


@stored_as("portfolio")
@attrs.define(eq=False, kw_only=True)
class Portfolio(Member):
    """The members that are at work.

    Attributes:
        active: The member whose turn it is. It may be `evolution` itself.
        best_evolution: The best of the restarts of evolution that have ended.
        untried: Proposes each value of each choice once, before the members do.
    """

    problem: ProblemTraits = attrs.field(init=False)
    phase: Phase = attrs.field(init=False)
    opening: Opening | None = attrs.field(init=False, default=None)
    active: Member = attrs.field(init=False)
    evolution: CMASearch = attrs.field(init=False)
    best_evolution: CMASearch | None = attrs.field(init=False, default=None)
    untried: UntriedChoices | None = attrs.field(init=False, default=None)

    @property
    @override
    def name(self) -> str:
        return (self.active if self.opening is None else self.opening.leader()).name

    @override
    def begin(self) -> None:
        self.problem = ProblemTraits(self.context)
        self.enter_first_phase()
        if not self.restarts:
            self.opening = next((kind(self) for kind, applies in OPENINGS if applies(self.problem)), None)

    def enter_first_phase(self) -> None:
        self.enter(next(kind(self) for kind, applies in PHASES if applies(self.problem)))

    def enter(self, phase: Phase) -> None:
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
        return self

    @override
    def owns(self, trial: Trial) -> bool:
        is_known = trial.owner == self.evolution.id or self.active.owns(trial) or self.phase.owns(trial)
        return is_known or (self.opening is not None and self.opening.owns(trial))

    @override
    def ask(self, n: int | None) -> list[Trial]:
        opening = self.opening
        ask = opening.ask if opening is not None and opening.is_leading else self._ask_members
        return ask(n) if self.untried is None else self.untried.ask_before(ask, n)

    @override
    def tell(self, trials: list[Trial]) -> None:
        self.best = self.context.best
        if self.opening is None or not self.opening.take(trials):
            self.phase.tell(trials)

    @override
    def centre(self) -> Array | None:
        for director in (self.opening, self.phase):
            if director is not None and (centre := director.centre()) is not None:
                return centre
        searches = [s for s in (self.evolution, self.best_evolution) if s is not None and s.best is not None]
        return min(searches, key=lambda search: search.level).centre() if searches else None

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

    def _ask_members(self, n: int | None) -> list[Trial]:
        trials = self.active.ask(n)
        while self.active.stopped and not trials:
            self.phase.switch()
            trials = self.active.ask(n)
        while (missing := (1 if n is None else n) - len(trials)) > 0:
            self.restart_evolution_if_stopped()
            trials += self.evolution.ask(missing)
        return trials
