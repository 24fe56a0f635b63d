"""The one interface through which the rest of asktell uses the parts of a `Strategy` that are not public."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from .._scoring.output import Output
from .._scoring.sparsity import Sparsity
from .._space.parameters import Choice
from .._space.scaling import Scaling
from .._util.types import Array, Mask
from .state import AskTellState
from .strategy import Strategy

if TYPE_CHECKING:
    from .._results.estimate import Estimate


def keyword_names(cls: type[Strategy]) -> list[str]:
    """Return the keywords that a strategy class takes: its own options, then the settings that all strategies share."""
    return cls._setting_names()


@attrs.frozen
class StrategyDriver:
    """What the evaluation loop, the journal and checkpoints need from a strategy beyond its public methods.

    It is internal to the package and has no state of its own. No other module uses a private member of `Strategy`.
    """

    strategy: Strategy

    @property
    def scaling(self) -> Scaling:
        """The map between the user's units and the coordinates of the search."""
        return self.strategy._scaling

    @property
    def state(self) -> AskTellState:
        """Everything that a checkpoint stores bit for bit. Outside this folder it is only passed to `adopt`."""
        return self.strategy._ask_tell

    @property
    def region_functions(self) -> Sequence[Callable[[Any], Any]]:
        """The functions in the strategy's `region`. A checkpoint holds no code, so `load` must be given them."""
        return self.strategy._region.functions if self.strategy._region else []

    @property
    def is_repeatable(self) -> bool:
        """Whether the objective is taken to be neither noisy nor changing, so that no point needs evaluating twice."""
        return not self.state.context.noisy and self.state.detector is None

    @property
    def is_exhausted(self) -> bool:
        """Whether every point of a finite space has been evaluated."""
        return self.strategy._is_exhausted()

    @property
    def has_converged_at_best(self) -> bool:
        """Whether a search has ended by its own convergence test at the best point, or at one as good.

        A search under fixed values does not count, since it says nothing about the other values.
        """
        context = self.state.context
        return context.fixed is None and context._is_at_best(context._minimum)

    @property
    def convergences(self) -> int:
        """How many searches have ended so, each at the best point of its time."""
        return self.state.context._convergences

    @property
    def budget(self) -> int | None:
        """The number of evaluations that the strategy plans for."""
        return self.state.context.budget

    def set_budget(self, budget: int | None) -> None:
        self.state.context.budget = budget

    def expect_residuals(self) -> None:
        """Say before the first ask that the results will be residuals, without constraints or derivatives."""
        self.state.context.expects_residuals = True

    def set_pattern(self, pattern: Mask) -> None:
        """Replace `jac_sparsity` by the pattern of the residuals as they are told, shape (m, d)."""
        self.state.context.sparsity = Sparsity.of(pattern[:, self.scaling.free])

    def estimate(self) -> "Estimate | None":
        """Like `Strategy.estimate`, but without the covariance, which takes time."""
        from .recommendation import estimate

        with np.errstate(all="ignore"):
            return estimate(self.state, self.scaling, with_covariance=False)

    def read_fixed(self, given: Any) -> dict[str, float]:
        """Validate the `fixed` of `Strategy.ask`. Return it by name, with a choice as its index, as in a point."""
        if (fixed := self.strategy._read_fixed(given)) is None:
            return {}
        return dict(zip([self.strategy.space.names[i] for i in fixed.columns], fixed.values.tolist(), strict=True))

    def ask(self, n: int | None, fixed: Mapping[str, float] | None) -> Array:
        """Like `Strategy.ask`, given the fixed values as `read_fixed` returns them."""
        if not fixed:
            return self.strategy.ask(n)
        parameters, given = self.strategy.space._parameters, dict[str, Any](fixed)
        choices = {name: p.values[int(given[name])] for name in given if isinstance(p := parameters[name], Choice)}
        return self.strategy.ask(n, fixed=given | choices)

    def pending_points(self, with_stale: bool = True) -> list[Array]:
        """Return the points that were asked and not yet told, in the order in which they were asked."""
        untold = sorted(self.state.pending.untold(), key=lambda trial: trial.ticket)
        return [trial.point for trial in untold if with_stale or trial.ticket > self.state.last_stale]

    def are_stale(self, points: Array) -> list[bool]:
        """Return whether each of these points, shape (n, d), would be told as one asked under an earlier objective."""
        if not (last := self.state.last_stale):
            return [False] * len(points)
        with np.errstate(all="ignore"):
            return [0 < ticket <= last for ticket in self.state.pending.match(points, self.scaling, last)]

    def rounded(self, asked: Array, as_written: Callable[[Array], Array]) -> Array:
        """Return an asked point as `as_written` rounds it, adjusted if the rounding would take it out of the region."""
        point, projector = as_written(asked), self.strategy._projector
        return point if projector is None or point is asked else projector.written(asked, as_written)

    def tell(self, points: Array, outputs: list[Output], asked: Array | None = None) -> None:
        """Like `Strategy.tell`, for points and results that have been validated already.

        Args:
            points: Shape (n, d), as they were evaluated.
            outputs: A scored output for each point.
            asked: Shape (n, d): the same points as `ask` returned them, before any rounding. None if not known.
        """
        with np.errstate(all="ignore"):
            self.state.tell(points, outputs, self.scaling, asked)

    def adopt(self, state: AskTellState) -> None:
        """Continue from the saved state of a strategy with the same settings. The space and the region are kept."""
        self.strategy._adopt(state)
