"""The phase for spaces with integers or choices.

Its local search alternates between the real and the discrete parameters. Restarting it from a perturbation of the best
point is iterated local search (Lourenço, Martin and Stützle, "Iterated Local Search", 2003).
"""

from typing import Literal

import attrs
import numpy as np
from typing_extensions import override

from asktell.search import Array, Trial, ranked, stored_as

from .._local.gradient_trust_region import GradientSearch
from .._local.told_derivatives import DerivativeTrustRegion
from .._member import Member
from . import choices, policy
from .neighbours import NeighbourSearch, promising_neighbours
from .portfolio import Phase

Turn = Literal["explore", "kick", "restart"]
"""Evolution, a local search from a perturbation of the best point, or a local search from a random point."""

_SHARES: dict[Turn, float] = {
    "explore": policy.EVOLUTION_SHARE,
    "kick": policy.PERTURBATION_SHARE,
    "restart": policy.RESTART_SHARE,
}


@stored_as("mixed-integer-phase")
@attrs.define(eq=False)
class MixedIntegerPhase(Phase):
    """Begins with a local search, and then shares the evaluations between the three kinds of turn.

    A local search first descends over all parameters as if they were real. It then alternates between a descent over
    the real parameters and moves of single integers, until neither gains. Choices that have no order are held in both
    descents, which pause once to try the other values. The most promising of those get a descent of their own. With
    derivatives, so do the neighbours that are predicted to be better once the real parameters have been adapted.
    """

    turn: Turn = attrs.field(init=False, default="restart")
    _local_best: Trial | None = attrs.field(init=False, default=None)  # of the present local search
    _best_minimum: Trial | None = attrs.field(init=False, default=None)  # the best point at which one has ended
    _last_move: Array | None = attrs.field(init=False, default=None)  # of the integers, when that last improved
    _starts: list[Array] = attrs.field(init=False, factory=list)  # Other reals might make them feasible, or better.
    _curvature: Array | None = attrs.field(init=False, default=None)  # from the latest descent with derivatives
    _perturbations: list[bytes] = attrs.field(init=False, factory=list)  # the integers of the latest ones
    _evaluations: dict[Turn, float] = attrs.field(init=False, factory=dict)
    _turn_ends: int = attrs.field(init=False, default=0)
    _paused: Member | None = attrs.field(init=False, default=None)  # a descent, while other choices are tried
    _has_compared: bool = attrs.field(init=False, default=False)  # the choices, during the present local search
    _descended: tuple[bytes, ...] = attrs.field(init=False, default=())  # the choices that have had a local search

    @override
    def begin(self) -> None:
        self.portfolio.evolution = attrs.evolve(self.problem.new_evolution(), start=None)
        self.portfolio.active = self._local_search(self.portfolio.origin())

    @override
    def owns(self, trial: Trial) -> bool:
        return self._paused is not None and self._paused.owns(trial)

    @override
    def tell(self, trials: list[Trial]) -> None:
        context, member = self.context, self.portfolio.active
        self._evaluations[self.turn] = self._evaluations.get(self.turn, 0) + len(trials)
        self.portfolio.tell_members(trials)
        if self._paused is not None:
            self._paused.tell([trial for trial in trials if self._paused.owns(trial)])
        for trial in trials:
            if trial.owner == member.id and trial.beats(self._local_best):
                self._local_best = trial
        best = context.best
        if best is not None and best in trials and choices.is_proposal(best) and member is not self.portfolio.evolution:
            self._local_best, self._paused, self.portfolio.active = best, None, self._local_search(best.x)
        elif member is self.portfolio.evolution:
            if member.stopped or context.evaluations >= self._turn_ends:
                self.switch()
        elif member.traits.is_descent and self._is_unsuited(member):
            start = member.initial_point if member.best is None else member.best.x
            may_relax = self.problem.has_gradients and self._can_relax()
            self.portfolio.active = self._new_descent(start, self._holds_integers(member) and not may_relax)
        elif member.stopped or context.noisy or (member.traits.is_descent and self._has_descended_enough(member)):
            self.switch()
        elif member.traits.is_descent and self._local_best is not None and self._is_comparison_due(member):
            self._paused, self._has_compared = member, True
            self.portfolio.active = NeighbourSearch(context, base=self._local_best, only_choices=True)

    @override
    def switch(self) -> None:
        context, ended, local_best = self.context, self.portfolio.active, self._local_best
        paused, self._paused = self._paused, None
        if isinstance(ended, DerivativeTrustRegion) and not ended.unknown(ended.best).all():
            self._curvature = ended.curvature()
        if ended is self.portfolio.evolution and ended.best is not None:
            self.portfolio.record_convergence(ended)
        if local_best is None or ended is self.portfolio.evolution or context.noisy:
            self._begin_turn()
        elif paused is not None:
            self._has_compared = local_best.owner != ended.id
            self.portfolio.active = paused if self._has_compared else self._local_search(local_best.x)
        elif ended.traits.is_descent and not self._holds_integers(ended):
            self.portfolio.active = self._refinement(local_best, policy.RADIUS_FOR_REALS)
        elif ended.traits.is_descent:
            self.portfolio.active = NeighbourSearch(context, base=local_best)
        elif local_best.owner == ended.id and self._has_reals():
            self.portfolio.active = self._refinement(local_best, policy.RADIUS_FOR_REFINING)
        else:
            self._note_descended(local_best.x)
            if local_best.beats(self._best_minimum):
                self._record_minimum(local_best, ended)
            self._begin_turn()

    @override
    def reopen(self) -> None:
        portfolio, evolution, phase = self.portfolio, self.portfolio.evolution, MixedIntegerPhase(self.portfolio)
        portfolio.enter(phase)
        portfolio.active = portfolio.evolution = evolution.reopened()
        phase._turn_ends = self.context.evaluations + 1
        if not self.context.is_restless and not self.context.noisy:
            portfolio.active = phase._local_search(portfolio.origin(), holds_integers=True)
            portfolio.evolution.start = None

    def _record_minimum(self, minimum: Trial, ended: Member) -> None:
        """Record that a local search has ended at a new best point."""
        self._evaluations[self.turn] = self._evaluations.get(self.turn, 0) * policy.WINNER_DISCOUNT
        previous, self._best_minimum = self._best_minimum, minimum
        self._last_move = None if previous is None else (minimum.x - previous.x) * (self.context.cell > 0)
        if self._has_reals():
            self._starts = ended.starts_for_descent()[: policy.MAX_INFEASIBLE_STARTS]
            if self._curvature is not None:
                self._starts += promising_neighbours(self.context, minimum, self._curvature)
        if self._has_reals() or self.context.cell.all():
            self.portfolio.record_convergence(ended)

    def _is_comparison_due(self, descent: Member) -> bool:
        """Return whether the descent that holds the best point is near enough to its minimum to try other choices."""
        context, dim = self.context, len(descent.free)
        if self._has_compared or not context.is_choice[np.setdiff1d(np.arange(context.dim), descent.free)].any():
            return False
        if self._local_best is not context.best or descent.own_evaluations < policy.REALS_MIN_EVALUATIONS.at(dim):
            return False
        recent, whole = descent.gain(policy.REALS_STALL_WINDOW.at(dim)), descent.gain(descent.own_evaluations - 1)
        return recent <= policy.HOPELESS_GAIN * whole

    def _other_choices(self) -> Array | None:
        """Return the best point whose choices have had no descent, if one is due. Other reals might suit them."""
        context = self.context
        is_due = self.turn != "explore" or len(self._descended) <= policy.OTHER_CHOICES_FIRST
        if self.portfolio.untried is None or not is_due or not self._has_reals():
            return None
        points = np.array([trial.x for trial in ranked(context.archive.kept()) if not trial.failed])
        keys = context.cell_indices(points)[:, context.is_choice]
        return next((x for x, key in zip(points, keys, strict=True) if key.tobytes() not in self._descended), None)

    def _note_descended(self, x: Array) -> None:
        key = self.context.cell_indices(x)[self.context.is_choice].tobytes()
        self._descended += () if self.portfolio.untried is None or key in self._descended else (key,)

    def _begin_turn(self) -> None:
        """Begin the kind of turn that is furthest behind its share, unless a promising point is still to be refined."""
        portfolio, context, best = self.portfolio, self.context, self.context.best
        self.turn = min(_SHARES, key=lambda turn: self._evaluations.get(turn, 0) / _SHARES[turn])
        self._evaluations[self.turn] = self._evaluations.get(self.turn, 0) + policy.TURN_COST
        self._local_best, self._has_compared = None, portfolio.untried is None
        if best is None or context.noisy or context.is_restless:
            self._evolve()
            return
        evolution_goes_on = (
            best.owner == portfolio.evolution.id and not portfolio.evolution.stopped and self.turn == "explore"
        )
        if best.beats(self._best_minimum) and not evolution_goes_on:
            self.turn, self._local_best, self._best_minimum = "explore", best, best
            portfolio.active = self._refinement(best, policy.RADIUS_FOR_REFINING)
        elif self._starts:
            self.turn = "kick"
            portfolio.active = self._local_search(self._starts.pop(0), holds_integers=True)
        elif (start := self._other_choices()) is not None:
            self._note_descended(start)
            self.turn = "kick" if self.turn == "explore" else self.turn
            portfolio.active = self._new_descent(start, True)
        elif self.turn == "explore":
            if not portfolio.evolution.turn and not portfolio.evolution.restarts:
                portfolio.evolution = attrs.evolve(portfolio.evolution, start=best.x)
                portfolio.evolution.gaussian.sigma *= policy.EVOLUTION_STEP_FACTOR
            self._evolve()
        elif self.turn == "kick":
            portfolio.active = self._local_search(self._perturbed(best.x), holds_integers=True)
        else:
            portfolio.active = self._local_search(context.uniform(1)[0])

    def _evolve(self) -> None:
        self.portfolio.restart_evolution_if_stopped()
        self.turn, self.portfolio.active = "explore", self.portfolio.evolution
        self._turn_ends = self.context.evaluations + policy.EVOLUTION_TURN.at(self.context.dim)

    def _local_search(self, start: Array, holds_integers: bool = False) -> Member:
        """Return the first member of a local search from `start`."""
        context = self.context
        start = context.confine(context.snap(start)[None])[0]
        if self._can_relax() and not holds_integers:
            return self._new_descent(start, False)
        if not self._has_reals():
            return NeighbourSearch(context, base=Trial(start, start))
        descent = self._new_descent(start, True)
        if holds_integers:
            descent.set_radius(policy.RADIUS_FOR_REALS)
        return descent

    def _can_relax(self) -> bool:
        """Return whether a descent over all parameters is of use, and has few enough slopes to interpolate."""
        context = self.context
        has_ordered = ((context.cell > 0) & ~context.is_choice).any() and self.portfolio.untried is not None
        count = np.count_nonzero(context.cell) if self.problem.has_gradients and self._has_reals() else context.dim
        return bool(count <= policy.QUADRATIC_MAX_DIM and (has_ordered or not context.is_unordered.any()))

    def _refinement(self, trial: Trial, radius: float) -> Member:
        """Return a descent over the real parameters or, without any, a search among the neighbours."""
        if not self._has_reals():
            return NeighbourSearch(self.context, base=trial)
        descent = self._new_descent(trial.x, True)
        descent.set_radius(radius)
        return descent

    def _new_descent(self, start: Array | None, holds_integers: bool) -> Member:
        self.problem.has_residuals = self._has_residuals()
        descent = self.problem.new_descent(start=start, holds_integers=holds_integers, holds_choices=True)
        if isinstance(descent, GradientSearch) and self._curvature is not None and holds_integers:
            descent.hessian = self._curvature
        return descent

    def _is_unsuited(self, descent: Member) -> bool:
        """Return whether the descent ignores residuals or gradients that are told, or needs ones that are unusable."""
        if self._has_residuals():
            return not descent.traits.uses_residuals
        return self.problem.needs_other_descent(descent)

    def _holds_integers(self, descent: Member) -> bool:
        return not self.context.cell[descent.free].any()

    def _has_descended_enough(self, descent: Member) -> bool:
        """Return whether a descent can reach no other integer or, if it holds them, cannot reach the best value."""
        context, best, dim = self.context, self.context.best, len(descent.free)
        if not self._holds_integers(descent):
            cell = context.cell if descent.best is None else context.cell_at(descent.best.x)
            is_narrow = (descent.extent() < policy.RELAXED_MIN_EXTENT * cell)[cell > 0].all()
            return bool(is_narrow) or descent.gain(policy.RELAXED_STALL_WINDOW.at(dim)) <= 0
        if best is None or best.owner == descent.id or best.violation:
            return False
        if descent.own_evaluations < policy.REALS_MIN_EVALUATIONS.at(dim):
            return False
        gap = descent.best_merit() - best.value
        return descent.gain(policy.REALS_STALL_WINDOW.at(dim)) < policy.HOPELESS_GAIN * gap

    def _perturbed(self, x: Array) -> Array:
        """Return the point with a few integers changed: by the last successful move, or in a way not tried lately."""
        context, rng, discrete = self.context, self.context.rng, np.flatnonzero(self.context.cell)
        for attempt in range(policy.PERTURBATION_ATTEMPTS):
            moves = np.isin(
                np.arange(context.dim), rng.permutation(discrete)[: rng.geometric(policy.PERTURBED_COUNT_P)]
            )
            mean_step = policy.PERTURBATION_MEAN_STEP + attempt / policy.ATTEMPTS_PER_LONGER_STEP
            steps = moves * rng.choice([-1, 1], context.dim) * rng.geometric(1 / mean_step, context.dim)
            point = x + (steps * context.cell_at(x) if self._last_move is None else self._last_move)
            point = context.snap(np.where(moves & context.is_unordered, context.uniform(1)[0], point))
            if context.region is not None and context.region.linearized(point)[2].any():  # It has equalities.
                point = context.snap(context.confine(point[None])[0])
            self._last_move, key = None, point[discrete].tobytes()
            if key not in (*self._perturbations, context.snap(x)[discrete].tobytes()):
                break
        self._perturbations = [*self._perturbations[-policy.PERTURBATION_MEMORY :], key]
        return point

    def _has_reals(self) -> bool:
        """Return whether there are real parameters, and few enough for a descent."""
        most = policy.CONSTRAINED_MAX_DIM if self.problem.has_gradients else policy.MAX_REALS_FOR_DESCENT
        return 0 < int((self.context.cell == 0).sum()) <= most

    def _has_residuals(self) -> bool:
        return self.context.best is not None and self.context.best.residuals is not None
