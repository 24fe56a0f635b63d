"""The strategy for least squares. `descent` says which methods it uses."""

from typing_extensions import override

from asktell import Strategy
from asktell.search import Context, Search, stored_as

from .._numerics import check_dense
from .descent import LeastSquaresDescent


@stored_as("gauss-newton")
class GaussNewton(Strategy):
    """A local method for least squares, which models each residual and not only the sum of their squares.

    Without Jacobians, it begins with d evaluations around the start, and then mostly needs one for each step.

    It needs `tell(points, residuals=R)`, and has no options.

    Example:
        >>> from asktell.strategies import GaussNewton
        >>> opt = GaussNewton([(-5, 5), (-5, 5)], seed=1)
        >>> while opt.evaluations < 10:
        ...     points = opt.ask()
        ...     opt.tell(points, residuals=points - [1, -2])
        >>> opt.best.x.round(3).tolist()
        [1.0, -2.0]
    """

    needs_residuals = True
    estimates_scales = True

    @override
    def _search(self, context: Context) -> Search:
        check_dense(context, "GaussNewton")
        return LeastSquaresDescent(context)
