"""One result, as the user sees it."""

import math
from typing import Any

import attrs
import numpy as np

from .._space.space import Space
from .._util.tags import stored_as
from .._util.types import Array


@stored_as("evaluation")
@attrs.frozen(eq=False, kw_only=True)
class Evaluation:
    """A point and the result of the user's model there, in the user's units and sign.

    Attributes:
        x: The point, shape (d,).
        value: Its value, a float; with several objectives an array (m,). NaN if the evaluation failed.
        feasible: Whether the evaluation succeeded and met every constraint.
        residuals: The residuals, shape (m,), if they were told.
        constraints: The constraint values, shape (k,), if they were told.
        error: Why the evaluation failed, where that is known.
        run_seed: The seed that the model was given, if it takes one.

    Example:
        >>> import asktell
        >>> opt = asktell.create("random", {"a": (0, 1), "n": asktell.Integer(1, 5)}, seed=1)
        >>> opt.tell({"a": 0.5, "n": 2}, residuals=[3, 4])
        >>> evaluation = opt.best
        >>> evaluation.params, evaluation.value, evaluation.feasible, evaluation.failed
        ({'a': 0.5, 'n': 2}, 25.0, True, False)
    """

    x: Array
    value: Any
    feasible: bool
    residuals: Array | None = attrs.field(default=None, repr=False)
    constraints: Array | None = attrs.field(default=None, repr=False)
    error: str | None = attrs.field(default=None, repr=False)
    run_seed: int | None = attrs.field(default=None, repr=False)
    _space: Space = attrs.field(repr=False)

    @property
    def params(self) -> dict[str, Any]:
        """The point as a dict of parameter name to value."""
        return self._space.named(self.x)

    @property
    def failed(self) -> bool:
        """Whether the evaluation gave no value."""
        return math.isnan(self.value if isinstance(self.value, float) else self.value[0])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Evaluation) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self.x.tobytes())  # The residuals may be long.

    def _identity(self) -> tuple[Any, ...]:
        arrays = (None if a is None else a.tobytes() for a in (self.x, self.residuals, self.constraints))
        return (np.asarray(self.value).tobytes(), self.error, *arrays)
