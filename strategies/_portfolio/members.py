"""The traits of a problem with one objective, and the tables from which `auto` picks a member that suits them."""

from collections.abc import Callable
from typing import Any, TypeVar

import attrs
import numpy as np

from asktell.search import Context, stored_as

from .._evolution.cmaes import CMASearch
from .._evolution.lq_cmaes import SurrogateCMASearch
from .._evolution.noisy_cmaes import NoisyCMASearch
from .._least_squares.descent import LeastSquaresDescent
from .._local.gauss_newton import GaussNewtonSearch
from .._local.gradient_trust_region import UNUSABLE_GRADIENTS, GradientSearch
from .._local.quasi_newton import BFGSSearch
from .._local.trust_region import QuadraticSearch
from .._member import Member, Traits
from .._numerics import MAX_DENSE
from . import policy
from .least_squares import RestartedLeastSquares


@stored_as("problem-traits")
@attrs.define(eq=False)
class ProblemTraits:
    """What the settings and the results so far show about the problem. The fields outlast a change of the objective.

    Attributes:
        has_residuals, has_jacobians: Whether these have been told.
        has_changed: Whether the objective has changed.
        distrusts_gradients: Whether a descent has found them unusable.
    """

    context: Context
    has_residuals: bool = False
    has_jacobians: bool = False
    has_changed: bool = False
    distrusts_gradients: bool = False

    @property
    def is_discrete(self) -> bool:
        """Whether there is an integer or a choice."""
        return bool(self.context.cell.any())

    @property
    def is_constrained(self) -> bool:
        best = self.context.best
        return self.context.region is not None or (best is not None and best.constraints is not None)

    @property
    def has_gradients(self) -> bool:
        """Whether the best point came with its derivatives by most of the real parameters.

        A gradient of 0 at the very start does not count, since it may be a mistake or a saddle point.
        """
        context, best = self.context, self.context.best
        if best is None or best.gradient is None or self.distrusts_gradients:
            return False
        gradients = [trial.gradient for trial in (best, context.archive.latest[0]) if trial.gradient is not None]
        has_slope = best.residuals is not None or np.nan_to_num(gradients).any()
        return bool(has_slope and 2 * np.isfinite(best.gradient).sum() > (context.cell == 0).sum())

    @property
    def is_plain(self) -> bool:
        """Whether there is no constraint, integer or choice."""
        return not (self.is_constrained or self.is_discrete)

    @property
    def suits_descent(self) -> bool:
        """Whether the parameters are real, and the values are exact and last long enough for a descent."""
        context = self.context
        min_period = policy.MIN_PERIOD_FOR_FIT if self.has_residuals else policy.MIN_PERIOD_FOR_DESCENT
        min_period = policy.MIN_PERIOD_WITH_JACOBIANS if self.has_jacobians and self.is_plain else min_period
        changes_too_often = context.move is not None and context.period < min_period.at(context.dim)
        max_dim = policy.CONSTRAINED_MAX_DIM if self.is_constrained else MAX_DENSE
        return not (context.noisy or changes_too_often or self.is_discrete or context.dim > max_dim)

    @property
    def suits_model(self) -> bool:
        """Whether the budget is small, a Gaussian process can cover the space with it, and the results are plain.

        Residuals, gradients and constraint values let a descent do far better than a model of the values alone.
        """
        context, best = self.context, self.context.best
        is_short = context.budget is not None and context.budget <= policy.MODEL_MAX_BUDGET
        if not is_short or self.is_constrained or not 0 < context.dim <= policy.MODEL_MAX_DIM:
            return False
        has_values_only = best is None or (best.residuals is None and best.gradient is None)
        return has_values_only and bool((context.box.upper - context.box.lower <= policy.MODEL_MAX_WIDTH).all())

    def is_met_by(self, traits: Traits) -> bool:
        """Return whether a method that declares these abilities can work on the problem."""
        return (
            (self.has_residuals or not traits.uses_residuals)
            and (traits.handles_constraints or not self.is_constrained)
            and (traits.handles_integers or not self.is_discrete)
            and traits.expects_noise in (None, self.context.noisy)
        )

    def needs_other_descent(self, descent: Member) -> bool:
        """Return whether the descent ignores told gradients, or has found them unusable, which is remembered."""
        self.distrusts_gradients |= descent.stopped == UNUSABLE_GRADIENTS
        return descent.stopped == UNUSABLE_GRADIENTS or (descent.traits.ignores_gradients and self.has_gradients)

    def new_descent(self, **settings: Any) -> Member:
        return self._pick(DESCENTS)(self.context, **settings)

    def new_evolution(self) -> CMASearch:
        return self._pick(EVOLUTIONS).default(self.context)

    def _pick(self, table: "Table[_Kind]") -> "type[_Kind]":
        return next(kind for kind, is_preferred in table if self.is_met_by(kind.traits) and is_preferred(self))


_Kind = TypeVar("_Kind", bound=Member)
Table = tuple[tuple[type[_Kind], Callable[[ProblemTraits], bool]], ...]
"""Rows of a method and when to prefer it. The first that is preferred, and whose abilities suffice, is chosen."""

DESCENTS: Table[Member] = (
    (RestartedLeastSquares, lambda problem: not problem.has_changed),  # Afterwards the tracker looks for other basins.
    (LeastSquaresDescent, lambda problem: problem.has_gradients and problem.is_plain),
    (GaussNewtonSearch, lambda _: True),
    (BFGSSearch, lambda problem: problem.has_gradients or problem.context.dim > policy.QUADRATIC_MAX_DIM),
    (GradientSearch, lambda problem: problem.has_gradients),
    (QuadraticSearch, lambda _: True),
)
EVOLUTIONS: Table[CMASearch] = (
    (CMASearch, lambda problem: problem.context.dim > policy.SURROGATE_MAX_DIM),
    (NoisyCMASearch, lambda _: True),
    (SurrogateCMASearch, lambda _: True),
)
