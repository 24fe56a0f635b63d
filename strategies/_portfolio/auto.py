"""The default strategy. It follows no paper. docs/methods.md describes it, and `policy` has its constants."""

from collections.abc import Callable
from typing import cast

import attrs
from typing_extensions import override

from asktell import Strategy
from asktell.search import Context, Search, Trial, stored_as

from .._fronts.nsga2 import NSGA2Search
from .._member import Member
from .._numerics import MAX_DENSE
from . import policy
from .members import ProblemTraits
from .mixed_integer import MixedIntegerPhase
from .model_first import ModelOpening
from .model_guided import GuidedOpening
from .portfolio import Opening, Phase, Portfolio
from .static import StaticPhase
from .weighted_sum import WeightedSumDescent

# In each table the first row that applies is taken.
PHASES: tuple[tuple[Callable[[Portfolio], Phase], Callable[[ProblemTraits], bool]], ...] = (
    (MixedIntegerPhase, lambda problem: problem.is_discrete and not problem.context.noisy),
    (StaticPhase, lambda _: True),
)
OPENINGS: tuple[tuple[Callable[[Portfolio], Opening], Callable[[ProblemTraits], bool]], ...] = (
    (
        ModelOpening,
        lambda problem: problem.suits_model and bool(problem.context.noisy or problem.context.is_choice.any()),
    ),
    (GuidedOpening, lambda problem: problem.suits_model and not problem.is_discrete),
)


class Auto(Strategy):
    """Chooses a method from the kind of problem, and switches between methods by their results. It has no options.

    Example:
        >>> from asktell.strategies import Auto
        >>> opt = Auto([(-5, 5), (-5, 5)], seed=1)
        >>> opt.active
        'trust-region'
        >>> while opt.evaluations < 20:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(3).tolist()
        [1.0, -2.0]
    """

    takes_several_objectives = True
    handles_integers = True
    estimates_scales = True

    @override
    def _search(self, context: Context) -> Search:
        if context.objectives.count == 1:
            return AutoPortfolio(context)
        if context.dim > MAX_DENSE:
            return NSGA2Search(context, size=policy.LARGE_FRONT_POPULATION)
        return WeightedSumDescent(context)

    @property
    def active(self) -> str:
        """The name of the method that is proposing the points at present."""
        return cast(Member, self.latest_search).name


@stored_as("auto-portfolio")
@attrs.define(eq=False, kw_only=True)
class AutoPortfolio(Portfolio):
    """Takes its first phase and its opening from the tables above."""

    _has_asked: bool = attrs.field(init=False, default=False)

    @override
    def begin(self) -> None:
        self.enter_first_phase()
        if not self.restarts:
            self.opening = next((kind(self) for kind, applies in OPENINGS if applies(self.problem)), None)

    @override
    def ask(self, n: int | None) -> list[Trial]:
        context, problem = self.context, self.problem
        if context.expects_residuals and not (problem.has_residuals or self._has_asked) and context.suits_pipeline:
            problem.has_residuals, self.opening = True, None  # The workers need not wait for a result to show it.
            self.enter_first_phase()
        self._has_asked = True
        return super().ask(n)

    @override
    def enter_first_phase(self) -> None:
        self.enter(next(kind(self) for kind, applies in PHASES if applies(self.problem)))
