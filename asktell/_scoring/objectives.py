"""What counts as better: the directions of the objectives, and the tolerances of the equalities."""

from typing import Any, Self

import attrs
import numpy as np

from .._util import checks
from .._util.tags import stored_as
from .._util.types import Array

MAX_OBJECTIVES = 100
NO_SINGLE_BEST = "with several objectives there is no single best point: choose one from the Pareto front, `front`"


@stored_as("objective-spec")
@attrs.frozen(eq=False)
class ObjectiveSpec:
    """The directions of the objectives and the tolerances of the equality constraints.

    Searches read it as `context.objectives`. The values in a `Trial` already have the signs applied, but its
    `constraints` are as the user told them.

    Attributes:
        signs: For each objective, the factor that makes it one to minimize: 1.0, or -1.0 if the user maximizes it.
        tolerances: How far from 0 each equality may be. The equalities are the last so many constraints.

    Example:
        >>> import numpy as np
        >>> from asktell.search import ObjectiveSpec
        >>> spec = ObjectiveSpec.of(objectives=2, maximize=[False, True], equalities=[0.5])
        >>> spec.count, spec.signs
        (2, (1.0, -1.0))
        >>> constraints = np.array([-1.0, 2.0])  # an inequality that is met, and an equality that is not
        >>> spec.inequalities(constraints).tolist(), spec.violation(constraints)
        ([-1.0, 1.5, -2.5], 1.5)
    """

    signs: tuple[float, ...] = (1.0,)
    tolerances: tuple[float, ...] = ()

    @classmethod
    def of(cls, objectives: Any = 1, maximize: Any = False, equalities: Any = ()) -> Self:
        """Build it from the `Strategy` settings of these names. Raises TypeError or ValueError for a bad one."""
        m = checks.integer("objectives", objectives, 1, MAX_OBJECTIVES)
        flags = list(maximize) if isinstance(maximize, list | tuple | np.ndarray) else [maximize] * m
        if len(flags) != m:
            raise ValueError(f"maximize must be True, False or one of these for each of {m} objectives, got {maximize}")
        tolerances = equalities if isinstance(equalities, list | tuple | np.ndarray) else [equalities]
        return cls(
            tuple(-1.0 if checks.boolean("maximize", flag) else 1.0 for flag in flags),
            tuple(checks.positive("the tolerance of an equality", tolerance) for tolerance in tolerances),
        )

    @property
    def count(self) -> int:
        """The number of objectives."""
        return len(self.signs)

    @property
    def maximize(self) -> bool | list[bool]:
        """The `maximize` setting: a bool for one objective, and a list for several."""
        flags = [sign < 0 for sign in self.signs]
        return flags if len(flags) > 1 else flags[0]

    def inequalities(self, constraints: Array) -> Array:
        """Convert constraints, shape (..., k), to numbers that are at or below 0 where they are met.

        An equality h makes two. The result has the plain inequalities first, then h - tolerance for each equality,
        then -h - tolerance for each.
        """
        if not self.tolerances:
            return constraints
        plain, equal = np.split(constraints, [-len(self.tolerances)], axis=-1)
        return np.concatenate([plain, equal - self.tolerances, -equal - self.tolerances], axis=-1)

    def depths(self, count: int) -> Array:
        """Return the largest margin below 0 that a search may aim for in each of `count` such inequalities.

        It is infinite for a plain inequality. For either side of an equality it is the tolerance, because a larger
        margin on both sides would leave no feasible value.
        """
        return np.concatenate([np.full(count - 2 * len(self.tolerances), np.inf), self.tolerances * 2])

    def violation(self, constraints: Array | None) -> float:
        """Return the sum of the violations of one point's constraints, shape (k,); 0 if all are met or None."""
        return 0.0 if constraints is None else float(np.maximum(self.inequalities(constraints), 0).sum())

    def known_violation(self, constraints: Array | None) -> float:
        """Like `violation` for an evaluation without a value, whose constraints may hold NaN or be too few."""
        if constraints is None or len(constraints) < len(self.tolerances):
            return 0.0
        return float(np.nansum(np.maximum(self.inequalities(constraints), 0)))

    def check_takes_derivatives(self) -> None:
        """Raise ValueError if there are several objectives."""
        if self.count > 1:
            raise ValueError(f"derivatives can be used with one objective only, got objectives={self.count}")

    def check_width(self, constraints: Array | None) -> None:
        """Raise ValueError if one point's constraints are fewer than the equalities."""
        width = 0 if constraints is None else len(constraints)
        if width < len(self.tolerances):
            raise ValueError(
                f"equalities has {len(self.tolerances)} tolerances, one for each equality among the constraints, "
                f"but the result has {width} constraints"
            )
