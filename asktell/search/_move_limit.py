"""How far each parameter may move from one point to the next."""

from typing import Any, Self

import attrs
import numpy as np

from .._space.scaling import Scaling, read_steps
from .._util.tags import stored_as
from .._util.types import Array, Mask
from ._context import Context

_ROUNDING = 1e-14  # relative to a parameter's value: converting between the units must not carry a move too far


@stored_as("move-limit")
@attrs.frozen(eq=False)
class MoveLimit:
    """The largest move of each scaled coordinate in the user's units. `Strategy.move_limit` returns it.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> opt = asktell.create("random", [(0, 10)], seed=1)
        >>> low, high = opt.move_limit(2).around(opt.latest_search.context, np.array([0.1]))
        >>> low.round(6).tolist(), high.round(6).tolist()  # in scaled coordinates
        ([0.0], [0.3])
    """

    _sizes: Array  # infinite without a limit
    _is_log: Mask
    _origin: Array  # the user's values at the scaled point 0

    @classmethod
    def of(cls, scaling: Scaling, given: Any) -> Self:
        sizes = np.nan_to_num(read_steps("max_move", scaling.space, given), nan=np.inf)[scaling.free]
        sizes[scaling.is_choice] = np.inf
        if (is_stuck := sizes < scaling.steps[scaling.free]).any():
            i = scaling.free[is_stuck.argmax()]
            raise ValueError(
                f"max_move would never let {scaling.space.names[i]!r} move, since its step is {scaling.steps[i]:g}; "
                "give max_move as a dict, with a value for each parameter"
            )
        origin = scaling.to_user(np.zeros((1, len(sizes))))[0, scaling.free]
        return cls(sizes, scaling.is_log[scaling.free], origin)

    def around(self, context: Context, x: Array) -> tuple[Array, Array]:
        """Return the corners of the part of the box that can be reached from the scaled point `x`."""
        unit, is_log = context.box.unit, self._is_log
        value = np.where(is_log, self._origin * np.exp(x * unit * is_log), self._origin + x * unit)
        rounding = np.minimum(_ROUNDING * (np.abs(value) + np.abs(self._origin) + self._sizes), 0.1 * self._sizes)
        sizes = self._sizes + np.where(context.cell > 0, 1, -1) * np.nan_to_num(rounding, posinf=0)
        shares = sizes / np.where(is_log, value, 1)
        with np.errstate(divide="ignore"):
            below, above = (np.where(is_log, np.log1p(np.maximum(s, -1)), s) / unit for s in (-shares, shares))
        return context.box.clip(x + below), context.box.clip(x + above)
