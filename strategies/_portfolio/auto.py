"""The default strategy. It follows no paper. docs/auto.md describes it, and `policy` has its constants."""

from typing import cast

from typing_extensions import override

from asktell import Strategy
from asktell.search import Context, Search

from .._fronts.nsga2 import NSGA2Search
from .._member import Member
from .._numerics import MAX_DENSE
from . import policy
from .portfolio import Portfolio
from .weighted_sum import WeightedSumDescent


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
            return Portfolio(context)
        if context.dim > MAX_DENSE:
            return NSGA2Search(context, size=policy.LARGE_FRONT_POPULATION)
        return WeightedSumDescent(context)

    @property
    def active(self) -> str:
        """The name of the method that is proposing the points at present."""
        return cast(Member, self.latest_search).name
