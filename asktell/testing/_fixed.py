"""Checks on parameters that the caller holds at given values."""

import math

import numpy as np

from ._harness import BUDGET, OPTIMUM, InsufficientProgress, StrategyFactory, ask, check, require, tell

# In BUDGET evaluations, uniform random search of one parameter comes so near to its optimum all but surely.
_NEAR = 0.2


@check
def fixed_values(factory: StrategyFactory) -> None:
    """`ask` and `recommend` give the fixed values exactly, and the search goes on in the other parameter."""
    opt = factory.make()
    for held, value in ((0, math.pi), (1, 0.1), (0, -5.0)):
        fixed, free = {held: value}, 1 - held
        require(opt.recommend(fixed=fixed)[held] == value, "recommend did not give a new fixed value exactly")
        for _ in range(0, BUDGET, 5):
            points = ask(opt, 5, fixed=fixed)
            require((points[:, held] == value).all(), "ask did not give the fixed value exactly")
            tell(opt, points)
            if np.abs(points[:, free] - OPTIMUM[free]).min() < _NEAR:
                break
        else:
            raise InsufficientProgress(f"with fixed={fixed}, the other parameter did not come near to its optimum")
        point = opt.recommend(fixed=fixed)
        require(point[held] == value, "recommend did not give the fixed value exactly")
        require(abs(point[free] - OPTIMUM[free]) < 5 * _NEAR, f"with fixed={fixed}, recommend gave {point}")
    require(opt.changes == 0, "other fixed values were counted as a change of the objective")
