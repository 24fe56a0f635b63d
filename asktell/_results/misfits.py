"""Keeps what a model of the noise hides: each evaluation's residuals before they were transformed."""

import attrs

from .._util.types import Array
from .evaluation import Evaluation


@attrs.define(eq=False)
class Misfits:
    """The residuals without the missing ones, divided by any sigma that was given.

    Attributes:
        residuals: By evaluation, shape (m,).
        jacobians: Theirs, for the evaluations whose Jacobians the history keeps, shape (m, d).
    """

    residuals: dict[Evaluation, Array] = attrs.Factory(dict)
    jacobians: dict[Evaluation, Array] = attrs.Factory(dict)

    def of(self, transformed: Array) -> Array:
        """Return those of the evaluation whose `residuals` are this very array."""
        return next(misfits for each, misfits in self.residuals.items() if each.residuals is transformed)
