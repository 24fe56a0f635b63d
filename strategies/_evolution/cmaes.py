"""Active CMA-ES with restarts: sampling, selection and termination. `gaussian` has the update of the distribution.

References:
    Hansen, "The CMA Evolution Strategy: A Tutorial" (2016), arXiv 1604.00772.
    Auger and Hansen, "A Restart CMA Evolution Strategy With Increasing Population Size" (2005): IPOP.
    Hansen, "Benchmarking a BI-Population CMA-ES on the BBOB-2009 Function Testbed" (2009): BIPOP.
    Hansen, "Injecting External Solutions Into CMA-ES" (2011).

Departures from the papers:
    - The population returns to its first size after seven doublings.
    - A small BIPOP restart draws its population from up to the whole of the large one, not half of it.
    - A restart keeps the square root of the learned covariance, where the papers begin again from the identity.
    - A good point from outside is injected in every generation until the search has reached or beaten it.
    - The stopping tests are relative, and end a search early if it is converging to a worse minimum (`progress`).

Bounds, constraints and discrete parameters are handled in `bounds`, `lagrangian` and `discrete`.
"""

import math
from typing import ClassVar, Self

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import STEP, Array, Context, Population, Search, Trial, checks, ranked, stored_as

from .._member import Member, Traits
from .._numerics import MAX_POPULATION, check_dense
from .._shape import estimate_shape
from .bounds import BoundTransform
from .discrete import DiscreteVariables
from .gaussian import Gaussian, softened
from .lagrangian import AugmentedLagrangian
from .progress import SETTLED, ProgressMonitor

_DIAGONAL_ABOVE = 300  # with more parameters than this, no correlations are learned by default
_MAX_DOUBLINGS = 7  # of the population, which then returns to its first size
_SHRINK_AFTER_FAILURE = 0.7  # the factor on sigma after a generation in which every evaluation failed
_MAX_CONDITION = 1e14  # of the correlation matrix; beyond it, rounding spoils the smallest eigenvalues
_DEGENERATE = "the covariance is degenerate"
_SHARE_USED = "the small run has used its share"


class CMAES(Strategy):
    """Active CMA-ES with restarts. Without constraints it uses only the order of the values.

    Options:
        population: The generation size before the first restart; 4 + floor(3 ln d) by default.
        restarts: "ipop" doubles the population at each restart. "bipop" alternates that with small local restarts.
        diagonal: Learn a scale for each parameter but no correlations, at a cost linear in d. By default this is
            chosen above 300 parameters.

    Example:
        >>> from asktell.strategies import CMAES
        >>> opt = CMAES([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 600:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(2).tolist()
        [1.0, -2.0]
    """

    handles_integers = True

    @override
    def _search(
        self, context: Context, *, population: int | None = None, restarts: str = "ipop", diagonal: bool | None = None
    ) -> Search:
        return WarmRestartCMASearch.default(context, population, restarts, diagonal)


@stored_as("restart-schedule")
@attrs.frozen
class RestartSchedule:
    """The population size and the initial step size of one restart under IPOP or BIPOP.

    Attributes:
        base_size: The population size of the first search.
        bipop: Whether restarts of BIPOP's small regime come between those of the large regime.
        doublings: How often the large regime has doubled the population.
        noise_growth: A factor on the population, which `NoisyCMASearch` raises during a search.
        small_regime_draw: The uniform number in [0, 1) that sets a small restart's population; None for a large one.
        sigma_factor: A factor on the initial step size.
        large_regime_surplus: How many more evaluations the large regime has spent than the small one.
        small_regime_budget: The evaluations that a small restart may spend: half of those of the last large one.
    """

    base_size: int
    bipop: bool
    doublings: int = 0
    noise_growth: float = 1.0
    small_regime_draw: float | None = None
    sigma_factor: float = 1.0
    large_regime_surplus: int = 0
    small_regime_budget: float = math.inf

    @property
    def size(self) -> int:
        """The population size."""
        exponent = self.doublings * (1 if self.small_regime_draw is None else self.small_regime_draw**2)
        return int(self.noise_growth * self.base_size * 2**exponent)

    def after(self, spent: int, rng: np.random.Generator) -> Self:
        """Return the schedule of the next restart, given the evaluations that this one has spent."""
        was_large = self.small_regime_draw is None
        surplus = self.large_regime_surplus + (spent if was_large else -spent)
        if self.bipop and surplus > 0:
            return attrs.evolve(
                self,
                small_regime_draw=rng.random(),
                sigma_factor=0.01 ** rng.random(),
                large_regime_surplus=surplus,
                small_regime_budget=spent / 2 if was_large else self.small_regime_budget,
            )
        grows = self.doublings < _MAX_DOUBLINGS and self.base_size * 2 ** (self.doublings + 1) <= MAX_POPULATION
        return type(self)(self.base_size, self.bipop, self.doublings + 1 if grows else 0, large_regime_surplus=surplus)


@stored_as("cma-search")
@attrs.define(eq=False, kw_only=True)
class CMASearch(Population, Member):
    """One restart of CMA-ES.

    The distribution lives in unbounded space, which `transform` maps onto the box. The note of each trial is its point
    in that space.

    Attributes:
        schedule: The population size and initial step size of this restart.
        diagonal: Whether the distribution has no correlations.
        transform: The map from unbounded space to the box.
        gaussian: The sampling distribution.
        spent: The evaluations in the finished generations.
        progress: The stopping tests on the values.
        lagrangian: Ranks the points once constraint values have been told; None until then.
        discrete: Handles integers and choices; None if all parameters are real.
    """

    limit_reasons: ClassVar[tuple[str, ...]] = (_DEGENERATE, _SHARE_USED)
    traits: ClassVar[Traits] = Traits("cmaes")

    schedule: RestartSchedule
    diagonal: bool
    transform: BoundTransform = attrs.field(init=False)
    gaussian: Gaussian = attrs.field(init=False)
    spent: int = attrs.field(init=False, default=0)
    _max_deviations: Array = attrs.field(init=False)  # the cap on each coordinate's standard deviation
    progress: ProgressMonitor = attrs.field(init=False)
    lagrangian: AugmentedLagrangian | None = attrs.field(init=False, default=None)
    discrete: DiscreteVariables | None = attrs.field(init=False, default=None)
    # A point from outside that the search has neither reached nor beaten. It is injected into every generation.
    _injection_target: Trial | None = attrs.field(init=False, default=None)

    @classmethod
    def default(
        cls, context: Context, population: int | None = None, restarts: str = "ipop", diagonal: bool | None = None
    ) -> Self:
        """Validate the options of `CMAES` and return the first search."""
        if population is None:
            population = 4 + int(3 * math.log(context.dim))
        size = checks.integer("population", population, 4, MAX_POPULATION)
        diagonal = context.dim > _DIAGONAL_ABOVE if diagonal is None else checks.boolean("diagonal", diagonal)
        if not diagonal:
            check_dense(context, "CMA-ES with diagonal=False")
        schedule = RestartSchedule(size, checks.one_of("restarts", restarts, ("ipop", "bipop")) == "bipop")
        return cls(context, size=size, schedule=schedule, diagonal=diagonal)

    @override
    def begin(self) -> None:
        box, n = self.context.box, self.context.dim
        self.size = self.schedule.size
        self.transform = BoundTransform.of(box)
        self.progress = ProgressMonitor(self.context, self.size)
        self._max_deviations = np.minimum((box.upper - box.lower) / 3, 1e100)
        widths = box.width.copy() if self.restarts and self.start is None else np.ones(n)
        mean = self.transform.unfold(self.origin())
        self.gaussian = Gaussian(mean, STEP * self.schedule.sigma_factor, widths, None if self.diagonal else np.eye(n))
        self.discrete = DiscreteVariables.of(self.context, self.start) if self.context.cell.any() else None

    @override
    def resume(self) -> None:
        if (shape := estimate_shape(self.context)) is not None:
            deviations = np.sqrt(shape.covariance.diagonal())
            sigma, correlations = float(deviations.max()), shape.covariance / np.outer(deviations, deviations)
            self.gaussian = Gaussian(
                self.gaussian.mean, sigma, deviations / sigma, None if self.diagonal else correlations
            )

    @override
    def sample(self, n: int) -> list[Trial]:
        z = self.context.rng.standard_normal((n, self.context.dim))
        return self.trials_at(self.gaussian.from_standard_normal(z))

    def trials_at(self, unbounded: Array) -> list[Trial]:
        """Return trials for points of the distribution's unbounded space, shape (n, d)."""
        points = self.transform.fold(unbounded)
        return self.trials(points if self.discrete is None else self.discrete.sample_choices(points), notes=unbounded)

    @override
    def update(self, generation: list[Trial], outside: list[Trial]) -> None:
        if generation[0].failed and not generation[0].skipped:
            self._retreat()
        else:
            if generation[0].constraints is not None:
                self.lagrangian = self.lagrangian or AugmentedLagrangian(self.context)
                self.lagrangian.update(generation)
                self._injection_target = None  # its penalized value is out of date
                generation = ranked(self.lagrangian.penalized(generation))
                outside = ranked(self.lagrangian.penalized(outside))
            samples = generation if self.context.region is None else self._with_projection_penalty(generation)
            self._update_distribution(self.with_injected(samples, outside))
        self.finish_generation(generation)

    def _retreat(self) -> None:
        """After a generation of failures, move halfway to the best point and take smaller steps."""
        if self.best is not None:
            gaussian = self.gaussian
            gaussian.mean = (gaussian.mean + self.transform.unfold(self.best.asked, gaussian.mean)) / 2
            gaussian.sigma *= _SHRINK_AFTER_FAILURE

    def _update_distribution(self, trials: list[Trial]) -> None:
        """Update from the samples and the injected points together, best first."""
        if self.discrete is not None:
            self.discrete.update(trials)
        injected = [not self.is_current_sample(trial) for trial in trials]
        successes = (
            sum(not t.failed or t.skipped for t in trials) if trials[-1].failed and not trials[-1].skipped else None
        )
        self.gaussian.update(self.unfolded(trials), np.array(injected) if any(injected) else None, successes)

    def _with_projection_penalty(self, generation: list[Trial]) -> list[Trial]:
        """Rank the generation again, with a penalty on each sample that had to be projected into the region.

        Without it the mean could drift far from the region. The penalty is proportional to the squared Mahalanobis
        length of the projection, and to the spread of the values.
        """
        gaussian = self.gaussian
        drawn = self.transform.fold(self.unfolded(generation))
        moves = np.where(self.context.is_choice, 0, np.array([trial.asked for trial in generation]) - drawn)
        distances = (gaussian.whiten(gaussian.mean + moves) ** 2).sum(axis=1) / self.context.dim
        values = np.array([trial.value for trial in generation if not trial.failed])
        if not len(values):
            return generation
        spread = float(np.median(values) - values[0]) or 1e-9 * abs(values[0]) or 1e-100
        penalties = np.nan_to_num(spread * distances).tolist()
        return ranked(
            attrs.evolve(trial, value=min(trial.value + penalty, 1e308)) if penalty and not trial.failed else trial
            for trial, penalty in zip(generation, penalties, strict=True)
        )

    def is_current_sample(self, trial: Trial) -> bool:
        """Return whether the trial was drawn from the distribution as it is now."""
        return trial.turn == self.turn and trial.owner == self.id

    def unfolded(self, trials: list[Trial]) -> Array:
        """Return the trials' points in the distribution's unbounded space, shape (n, d)."""
        return np.array(
            [
                trial.note
                if trial.owner == self.id and trial.note is not None
                else self.transform.unfold(trial.asked, self.gaussian.mean)
                for trial in trials
            ]
        )

    @override
    def centre(self) -> Array:
        centre = self.transform.fold(self.gaussian.mean)
        return centre if self.discrete is None else self.discrete.most_probable(centre)

    @override
    def successor(self) -> Self:
        # A search that saw only failures, or only one value, says nothing about the population size that is needed.
        learned = self.best is not None and self.progress.ties < self.progress.generations
        schedule = self.schedule.after(self.spent, self.context.rng) if learned else self.schedule
        start = self.centre() if self.context.noisy and learned else None
        return attrs.evolve(self, start=start, restarts=self.restarts + 1, schedule=schedule)

    @override
    def reopened(self) -> Self:
        """Continue after a change of the objective, with steps widened to suit the last move of the optimum.

        The shape of the distribution is kept, with a floor on its variances so that every direction is sampled.
        """
        old, context = self.gaussian, self.context
        if context.is_restless and not self.stopped:
            # Selection compares values only within a generation, so this search can simply continue.
            self.best = self._injection_target = self.lagrangian = None
            self.progress = ProgressMonitor(context, self.schedule.size)
            old.sigma *= max(1.0, 0.3 * context.reach(0) / float(old.deviations.max()))
            return self
        schedule = RestartSchedule(self.schedule.base_size, self.schedule.bipop)
        search = attrs.evolve(self, start=context.start, restarts=0, schedule=schedule)
        sigma = max(context.reach(STEP / 10), min(STEP, float(old.deviations.max())))
        shape = None if old.C is None else old.C + 1e-6 * np.eye(len(old.C))
        search.gaussian = Gaussian(search.gaussian.mean, sigma, np.maximum(old.D / old.D.max(), 1e-3), shape)
        return search

    def with_injected(self, generation: list[Trial], outside: list[Trial]) -> list[Trial]:
        """Return the generation together with the outside points that rank in its best third, best first.

        An outside point that beats the whole generation is remembered, and is injected again until the search has
        reached or beaten it. Both arguments must be sorted best first.
        """
        if self._injection_target is not None:
            outside = ranked([self._injection_target, *outside])
        if not outside:
            return generation
        self._injection_target = outside[0] if outside[0].beats(generation[0]) and not self.context.noisy else None
        if self._injection_target is not None:
            distance = np.linalg.norm(self.gaussian.whiten(self.unfolded([self._injection_target])))
            if distance < math.sqrt(self.context.dim):
                self._injection_target = (
                    None  # It is as near as a typical sample. Injecting it further would shrink sigma.
                )
        selected = [trial for trial in outside if trial.beats(generation[len(generation) // 3])]
        return ranked(generation + selected[: len(generation) // 2])

    def finish_generation(self, generation: list[Trial]) -> None:
        """Keep the step sizes within their limits and apply the stopping tests, given the generation, best first."""
        gaussian = self.gaussian
        gaussian.limit(self._max_deviations)
        if self.discrete is not None:
            self.discrete.enforce_margin(gaussian)
        self.spent += len(generation)
        self.stopped = self.progress.record(generation)
        if self._injection_target is not None and self.stopped == SETTLED:
            self.stopped = None  # The values are worse than the best known, but the search is moving towards it.
        if self.progress.generations % 5 == 0:
            if (gaussian.deviations < 1e-13 * np.maximum(1, np.abs(gaussian.mean))).all():
                self.stopped = "the steps are too small to matter"
            elif gaussian.condition > _MAX_CONDITION or not 1e-100 < gaussian.sigma < 1e100:
                self.stopped = _DEGENERATE
        if self.schedule.small_regime_draw is not None and self.spent > self.schedule.small_regime_budget:
            self.stopped = _SHARE_USED


@stored_as("warm-restart-cma-search")
@attrs.define(eq=False, kw_only=True)
class WarmRestartCMASearch(CMASearch):
    """CMA-ES whose restarts keep the square root of the covariance, as one objective's minima tend to be alike."""

    @override
    def successor(self) -> Self:
        search, old = super().successor(), self.gaussian
        if old.C is not None and self.best is not None:
            scales = old.D / old.D.max()
            shape = softened(old.C * np.outer(scales, scales), power=0.5, floor=1e-4)
            search.gaussian = attrs.evolve(search.gaussian, C=shape / shape.diagonal().mean())
        return search
