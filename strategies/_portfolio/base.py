"""What the portfolios for one objective share: one active member, and evolution for the workers that it leaves idle."""

import abc

import attrs
from typing_extensions import override

from asktell.search import Array, Context, Trial, stored_as

from .._evolution.cmaes import CMASearch
from .._evolution.lq_cmaes import SurrogateCMASearch
from .._evolution.noisy_cmaes import NoisyCMASearch
from .._member import Member
from . import policy
from .choices import UntriedChoices


def new_evolution(context: Context) -> CMASearch:
    """Return the kind of CMA-ES that suits the number of parameters and the noise."""
    if context.dim > policy.SURROGATE_MAX_DIM:
        return CMASearch.default(context)
    return (NoisyCMASearch if context.noisy else SurrogateCMASearch).default(context)


@stored_as("portfolio-base")
@attrs.define(eq=False, kw_only=True)
class PortfolioBase(Member):
    """One member is active at a time. It may be `evolution` itself."""

    active: Member = attrs.field(init=False)
    evolution: CMASearch = attrs.field(init=False)
    _best_evolution: CMASearch | None = attrs.field(init=False, default=None)  # of those that have ended
    untried: UntriedChoices | None = attrs.field(
        init=False, default=attrs.Factory(lambda self: UntriedChoices.of(self.context), takes_self=True)
    )

    @property
    @override
    def name(self) -> str:
        return self.active.name

    @abc.abstractmethod
    def switch(self) -> None:
        """Choose the next active member."""

    @override
    def resume(self) -> None:
        self.active.resume()

    @override
    def owns(self, trial: Trial) -> bool:
        return trial.owner == self.evolution.id or self.active.owns(trial)

    @override
    def ask(self, n: int | None) -> list[Trial]:
        return self._ask_members(n) if self.untried is None else self.untried.ask_before(self._ask_members, n)

    def _ask_members(self, n: int | None) -> list[Trial]:
        trials = self.active.ask(n)
        while self.active.stopped and not trials:
            self.switch()
            trials = self.active.ask(n)
        while (missing := (1 if n is None else n) - len(trials)) > 0:
            self.restart_evolution_if_stopped()
            trials += self.evolution.ask(missing)
        return trials

    def tell_members(self, trials: list[Trial]) -> None:
        """Give each of the two its results. The active member also gets those that nobody asked for."""
        if self.active is not self.evolution and (theirs := [t for t in trials if t.owner == self.evolution.id]):
            self.evolution.tell(theirs)
        self.active.tell([trial for trial in trials if trial.owner == 0 or self.active.owns(trial)])
        self.best = self.context.best

    @override
    def centre(self) -> Array | None:
        searches = [s for s in (self.evolution, self._best_evolution) if s is not None and s.best is not None]
        return min(searches, key=lambda search: search.level).centre() if searches else None

    def restart_evolution_if_stopped(self) -> None:
        if self.evolution.stopped:
            ended, self.evolution = self.evolution, self.evolution.successor()
            self._best_evolution = min(ended, self._best_evolution or ended, key=lambda search: search.level)
            self.active = self.evolution if self.active is ended else self.active
