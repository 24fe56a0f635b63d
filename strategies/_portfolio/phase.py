"""What the portfolio asks of a phase, which decides whose turn it is."""

import abc
from typing import TYPE_CHECKING

import attrs

from asktell.search import Array, Context, Trial

from .members import ProblemTraits

if TYPE_CHECKING:
    from .portfolio import Portfolio


@attrs.define(eq=False)
class Director:
    """A part of the policy, which directs the members of one portfolio."""

    portfolio: "Portfolio"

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
