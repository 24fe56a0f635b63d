"""What the phases for real parameters share before and after a change: the roles, the basins and a descent's end."""

import math
from typing import Literal

import attrs
import numpy as np

from asktell.search import Array, Trial, stored_as

from .._evolution.gaussian import Gaussian, softened
from .._member import STALLED, Member
from .._tracking.tracker import BasinSearch
from . import policy
from .portfolio import Phase

Role = Literal["descend", "lines", "polish", "explore", "track", "open", "surface"]
"""What the active member is for: a descent from a new start, the search along coordinates, a descent that refines
another member's result, evolution, following the known basins, the first descent under noise, or the
response-surface method."""


@stored_as("continuous-phase")
@attrs.define(eq=False)
class ContinuousPhase(Phase):
    """Gives each member a role, and replaces one that no longer suits the problem.

    Attributes:
        tracker: Holds the basins that have been found, so that they can be evaluated again after a change.
        best_descent: The descent whose curvature is reused after a change.
        evaluations: How many each role has had.
    """

    tracker: BasinSearch = attrs.Factory(lambda self: BasinSearch(self.context, is_alone=False), takes_self=True)
    best_descent: Member | None = None
    role: Role = attrs.field(init=False, default="descend")
    evaluations: dict[Role, int] = attrs.field(init=False, factory=dict)
    _is_best_descent_current: bool = attrs.field(init=False, default=False)  # It ran under this objective.

    def tell_and_review(self, trials: list[Trial]) -> None:
        """Pass on the results, and switch if the active member has ended or does not suit them."""
        portfolio, problem, best = self.portfolio, self.problem, self.context.best
        self.evaluations[self.role] = self.evaluations.get(self.role, 0) + len(trials)
        portfolio.tell_members(trials)
        problem.has_jacobians = problem.has_jacobians or (problem.has_residuals and problem.has_gradients)
        traits = portfolio.active.traits
        if not problem.has_residuals and best is not None and best.residuals is not None:
            problem.has_residuals = True
            if problem.suits_descent and not problem.has_changed:
                self.activate("descend", problem.new_descent(start=best.x))
                portfolio.active.tell([trial for trial in self.context.archive.kept() if not trial.failed])
        elif not traits.handles_constraints and problem.is_constrained and problem.suits_descent and best:
            self.activate("descend", problem.new_descent(start=best.x))
        elif problem.needs_other_descent(portfolio.active) and problem.suits_descent and best:
            self.activate(self.role, problem.new_descent(start=best.x))
        elif not portfolio.active.stopped and has_stalled(portfolio.active):
            portfolio.active.stopped = STALLED
        portfolio.converged = portfolio.converged or portfolio.active.converged
        if self.context.noisy and portfolio.evolution.traits.expects_noise is False:  # Noise has just been detected.
            portfolio.evolution = attrs.evolve(problem.new_evolution(), start=None if best is None else best.x)
            portfolio.evolution.gaussian.sigma *= policy.STEP_FACTOR_ON_FINDING_NOISE
            self.evolve()
        self.review_descent()
        if portfolio.active.stopped or (self.role not in ("explore", "open", "surface") and not problem.suits_descent):
            self.switch()

    def review_descent(self) -> None:
        """After new results, let another method go on with the descent if that is due."""

    def activate(self, role: Role, member: Member) -> None:
        self.role, self.portfolio.active = role, member

    def evolve(self) -> None:
        self.portfolio.restart_evolution_if_stopped()
        self.activate("explore", self.portfolio.evolution)

    def remember_basin(self) -> None:
        """Give the active member's basin to the tracker, and keep its curvature if it is the best descent."""
        member, rival = self.portfolio.active, self.best_descent if self._is_best_descent_current else None
        if member.best is None or self.role in ("track", "lines"):
            return
        is_best = rival is None or rival.best is None or not rival.best.beats(member.best)
        if member.traits.is_descent and is_best:
            self.best_descent, self._is_best_descent_current = member, True
        if member.stopped or is_best:
            self.tracker.adopt(member.best, 0.0 if is_best else policy.BASIN_STEP)

    def warm_start_evolution(self, member: Member, start: Array, how: policy.WarmStart) -> None:
        """Begin evolution anew at `start`, with the shape that the member has learned."""
        evolution = self.portfolio.evolution = attrs.evolve(self.portfolio.evolution, start=start)
        shape = softened(member.shape(), how.power, policy.MIN_VARIANCE_RATIO)
        evolution.gaussian = Gaussian(evolution.gaussian.mean, how.sigma, np.ones(self.context.dim), shape)


def has_stalled(member: Member) -> bool:
    """Return whether a descent gains so slowly that the global search should begin."""
    dim = member.context.dim
    if member.traits.uses_residuals:
        gain = member.gain(policy.FIT_STALL_WINDOW.at(dim))
        return member.best is not None and gain < policy.FIT_STALL_GAIN * member.best.value
    window = policy.STALL_WINDOW.at(dim)
    recent, both = member.gain(window), member.gain(2 * window)
    is_steady = both < math.inf and recent > policy.STALL_GAIN_RATIO * (both - recent)
    return is_steady and member.extent().max() < policy.STALL_EXTENT
