"""The portfolio for real parameters: a local descent first, and then a global search by whichever member does best."""

import math
from typing import Literal

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Trial, stored_as

from .._evolution.gaussian import Gaussian, softened
from .._local.gauss_newton import GaussNewtonSearch
from .._local.quasi_newton import BFGSSearch
from .._local.trust_region import QuadraticSearch
from .._member import STALLED, Member
from .._numerics import MAX_DENSE
from .._tracking.tracker import BasinSearch
from . import policy
from .base import PortfolioBase, new_evolution
from .coordinates import CoordinateSearch
from .least_squares import RestartedLeastSquares

Role = Literal["descend", "lines", "polish", "explore", "track", "open", "surface"]
"""What the active member is for: a descent from a new start, the search along coordinates, a descent that refines
another member's result, evolution, following the known basins, the first descent under noise, or the
response-surface method."""


@stored_as("continuous-portfolio")
@attrs.define(eq=False, kw_only=True)
class ContinuousPortfolio(PortfolioBase):
    """The policy for real parameters and one objective, as far as it is the same before and after a change.

    Attributes:
        tracker: Holds the basins that have been found, so that they can be evaluated again after a change.
        best_descent: The descent whose curvature is reused after a change.
    """

    role: Role = attrs.field(init=False)
    tracker: BasinSearch = attrs.Factory(lambda self: BasinSearch(self.context, is_alone=False), takes_self=True)
    best_descent: Member | None = None
    _has_residuals: bool = attrs.field(init=False, default=False)
    _has_jacobians: bool = attrs.field(init=False, default=False)
    _has_descended: bool = attrs.field(init=False, default=False)
    _descents: int = attrs.field(init=False, default=0)
    _evaluations: dict[Role, int] = attrs.field(init=False, factory=dict)
    _best_values: dict[Role, float] = attrs.field(init=False, factory=dict)

    @override
    def tell(self, trials: list[Trial]) -> None:
        self._evaluations[self.role] = self._evaluations.get(self.role, 0) + len(trials)
        self.tell_members(trials)
        best = self.best
        self._has_jacobians = self._has_jacobians or (self._has_residuals and self._has_derivatives())
        if not self._has_residuals and best is not None and best.residuals is not None:
            self._start_using_residuals(best)
        elif not self.active.traits.handles_constraints and self._is_constrained() and self._can_descend() and best:
            self._activate("descend", self._new_descent(best.x))
        elif self.active.traits.ignores_gradients and self._has_derivatives() and self._can_descend() and best:
            self._activate(self.role, self._new_descent(best.x))
        elif not self.active.stopped and self._has_stalled():
            self.active.stopped = STALLED
        self.converged = self.converged or self.active.converged
        if self.context.noisy and self.evolution.traits.expects_noise is False:  # Noise has just been detected.
            self.evolution = attrs.evolve(new_evolution(self.context), start=None if best is None else best.x)
            self.evolution.gaussian.sigma *= policy.STEP_FACTOR_ON_FINDING_NOISE
            self._evolve()
        if self.active.stopped or (self.role not in ("explore", "open", "surface") and not self._can_descend()):
            self.switch()

    @override
    def switch(self) -> None:
        ended, best = self.active, self.context.best
        self._remember_basin()
        if ended.best is not None and self.role != "lines":
            self._best_values[self.role] = min(self._best_values.get(self.role, math.inf), ended.best_merit())
            if ended.stopped != STALLED and self.role not in ("open", "surface"):
                self.converged = self.converged or ended.stopped
                ended.report_ending()
        if self.role == "open" and ended.best is not None:
            if ended.own_evaluations > policy.NOISY_DESCENT_MIN_EVALUATIONS.at(self.context.dim):
                self._warm_start_from_best(ended, ended.best, policy.AFTER_NOISY_DESCENT)
            else:
                self.evolution = attrs.evolve(self.evolution, start=ended.initial_point)
        if best is None or not self._can_descend():
            self._evolve()
        elif not self._has_descended:
            self._has_descended = True
            self._warm_start_from_best(ended, best, policy.AFTER_DESCENT)
            if self._is_constrained():  # Constraints couple the parameters, so there is no search along coordinates.
                self.switch()
            else:
                self._activate("lines", CoordinateSearch(self.context, base=best))
        elif starts := ended.starts_for_descent():
            self._activate("polish", self._new_descent(starts[0]))
            self.active.set_radius(policy.POLISH_RADIUS)
        elif self._is_descent_due():
            self._descents += 1
            self._activate("descend", self._new_descent(None, self._descents))
        else:
            self._evolve()

    def _activate(self, role: Role, member: Member) -> None:
        self.role, self.active = role, member

    def _evolve(self) -> None:
        self.restart_evolution_if_stopped()
        self._activate("explore", self.evolution)

    def _new_descent(self, start: Array | None, restarts: int = 0) -> Member:
        if self._has_residuals:
            return self._new_fit(start, restarts)
        is_quadratic = self._is_constrained() or not (
            self.context.dim > policy.QUADRATIC_MAX_DIM or self._has_derivatives()
        )
        return (QuadraticSearch if is_quadratic else BFGSSearch)(self.context, start=start, restarts=restarts)

    def _new_fit(self, start: Array | None, restarts: int) -> Member:
        if self._is_constrained():
            return GaussNewtonSearch(self.context, start=start, restarts=restarts)
        return RestartedLeastSquares(self.context, start=start, restarts=restarts)

    def _has_derivatives(self) -> bool:
        """Return whether the best point came with most of its gradient, and no constraint keeps that from use."""
        best = self.context.best
        if best is None or best.gradient is None or self._is_constrained():
            return False
        return bool(np.isnan(best.gradient).mean() < 1 / 2)

    def _start_using_residuals(self, best: Trial) -> None:
        self._has_residuals = True
        if self._can_descend():
            self._activate("descend", self._new_descent(best.x))
            self.active.tell([trial for trial in self.context.archive.kept() if not trial.failed])

    def _remember_basin(self) -> None:
        """Give the active member's basin to the tracker, and keep its curvature if it is the best descent."""
        member = self.active
        if member.best is None or self.role in ("track", "lines"):
            return
        rival = self.best_descent
        is_current = rival is not None and rival.id > self.id  # It began under this objective.
        is_best = rival is None or not is_current or rival.best is None or not rival.best.beats(member.best)
        if member.traits.is_descent and is_best:
            self.best_descent = member
        if member.stopped or is_best:
            self.tracker.adopt(member.best, 0.0 if is_best else policy.BASIN_STEP)

    def _can_descend(self) -> bool:
        context = self.context
        min_period = policy.MIN_PERIOD_FOR_FIT if self._has_residuals else policy.MIN_PERIOD_FOR_DESCENT
        min_period = policy.MIN_PERIOD_WITH_JACOBIANS if self._has_jacobians else min_period
        changes_too_often = context.move is not None and context.period < min_period.at(context.dim)
        max_dim = policy.CONSTRAINED_MAX_DIM if self._is_constrained() else MAX_DENSE
        return not (context.noisy or changes_too_often or context.cell.any() or context.dim > max_dim)

    def _is_constrained(self) -> bool:
        best = self.context.best
        return self.context.region is not None or (best is not None and best.constraints is not None)

    def _has_stalled(self) -> bool:
        member, dim = self.active, self.context.dim
        if member.traits.uses_residuals:
            gain = member.gain(policy.FIT_STALL_WINDOW.at(dim))
            return member.best is not None and gain < policy.FIT_STALL_GAIN * member.best.value
        window = policy.STALL_WINDOW.at(dim)
        recent, both = member.gain(window), member.gain(2 * window)
        is_steady = both < math.inf and recent > policy.STALL_GAIN_RATIO * (both - recent)
        return is_steady and member.extent().max() < policy.STALL_EXTENT

    def _is_descent_due(self) -> bool:
        """Return whether descents from new starts have had less than their share of the evaluations."""
        descended, evolved = self._evaluations.get("descend", 0), self._evaluations.get("explore", 0)
        if self._is_constrained() and descended < policy.CONSTRAINED_DESCENTS_FIRST.at(self.context.dim):
            return True
        by_descent = self._best_values.get("descend", math.inf)
        by_evolution = self._best_values.get("explore", -math.inf)
        if self._has_residuals:
            share = policy.DESCENT_SHARE_FOR_FITS
        elif by_descent <= by_evolution + policy.SAME_MINIMUM * abs(by_evolution):
            share = policy.DESCENT_SHARE_WHEN_LEVEL
        else:
            share = policy.DESCENT_SHARE_WHEN_BEHIND
        return descended < share * (descended + evolved)

    def _warm_start_from_best(self, member: Member, best: Trial, how: policy.WarmStart) -> None:
        """Start evolution at the best point with the member's shape, unless evolution found that point itself."""
        if best.owner != self.evolution.id and not self.evolution.diagonal:
            self._warm_start_evolution(member, best.x, how)

    def _warm_start_evolution(self, member: Member, start: Array, how: policy.WarmStart) -> None:
        self.evolution = attrs.evolve(self.evolution, start=start)
        shape = softened(member.shape(), how.power, policy.MIN_VARIANCE_RATIO)
        self.evolution.gaussian = Gaussian(self.evolution.gaussian.mean, how.sigma, np.ones(self.context.dim), shape)
