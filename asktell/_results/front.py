"""The best trade-offs between several objectives, as the user sees them."""

from collections.abc import Iterable, Sequence
from typing import Any, overload

import numpy as np

from .._scoring.objectives import ObjectiveSpec
from .._space.space import Space
from .._util import checks
from .._util.display import TableDisplay, TextTable
from .._util.tags import stored_as
from .._util.types import Array
from .evaluation import Evaluation

# So that the printed table fits on a screen.
_SHOWN_ROWS = 12
_SHOWN_PARAMETERS = 6


@stored_as("front")
class Front(TableDisplay, Sequence[Evaluation]):
    """The Pareto front: a sequence of the non-dominated evaluations, best first in the first objective.

    An evaluation is dominated if another is at least as good in every objective and better in one. The front holds
    feasible evaluations or, while there are none, the least infeasible. At most 1,000 are kept.

    Example:
        >>> import asktell
        >>> opt = asktell.create("nsga2", [(0, 1)], objectives=2, seed=1)
        >>> opt.tell([[0.1], [0.5], [0.9]], [[1, 4], [3, 5], [2, 2]])
        >>> opt.front.values.tolist()
        [[1.0, 4.0], [2.0, 2.0]]
        >>> opt.front[0].params
        {'x0': 0.1}
    """

    def __init__(self, evaluations: Iterable[Evaluation], space: Space, objectives: ObjectiveSpec) -> None:
        self._space, self._signs = space, np.array(objectives.signs)
        self._evaluations = tuple(sorted(evaluations, key=lambda e: tuple(self._signs * e.value)))

    @property
    def x(self) -> Array:
        """The points, shape (n, d)."""
        return np.array([e.x for e in self]).reshape(len(self), len(self._space))

    @property
    def values(self) -> Array:
        """The objective values in the user's sign, shape (n, m)."""
        return np.array([e.value for e in self]).reshape(len(self), len(self._signs))

    def hypervolume(self, reference: Any) -> float:
        """Return the volume that the front dominates up to `reference`, or 0 if no point is feasible.

        Args:
            reference: A poor value for each objective, shape (m,), in the user's sign.

        Raises:
            ValueError: `reference` is not m finite numbers.
            ImportError: The `pareto` extra is not installed.
        """
        corner = np.atleast_1d(checks.floats("reference", reference))
        if corner.shape != self._signs.shape or not np.isfinite(corner).all():
            raise ValueError(f"reference must be {len(self._signs)} finite numbers, got {corner}")
        moocore = checks.optional_module("moocore", "pareto")
        if not self or not self[0].feasible:
            return 0.0
        return float(moocore.hypervolume(self.values * self._signs, ref=corner * self._signs))

    @overload
    def __getitem__(self, index: int) -> Evaluation: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Evaluation]: ...
    def __getitem__(self, index: int | slice) -> Evaluation | Sequence[Evaluation]:
        return self._evaluations[index]

    def __len__(self) -> int:
        return len(self._evaluations)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Front) and self._evaluations == other._evaluations

    def __repr__(self) -> str:
        return f"<Front of {len(self)} evaluations>"

    def _table(self) -> TextTable:
        picks = np.unique(np.linspace(0, len(self) - 1, min(len(self), _SHOWN_ROWS)).round().astype(int))
        names = self._space.names[:_SHOWN_PARAMETERS]
        title = f"front of {len(self)} evaluations" + (f", {len(picks)} shown" if len(picks) < len(self) else "")
        title += "; no feasible point was found" if self and not self[0].feasible else ""
        header = [*(f"value {i + 1}" for i in range(len(self._signs))), *names]
        rows = [[*np.atleast_1d(self[i].value).tolist(), *list(self[i].params.values())[: len(names)]] for i in picks]
        return TextTable(title, header, rows)
