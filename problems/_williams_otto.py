"""The reactor of Williams and Otto (1960) at its steady state, with a feed that changes.

It is a stirred tank with the reactions A + B -> C, B + C -> P + E and C + P -> G. The letters a, b, c, p, e and g stand
for mass fractions in the outflow, and flows are in kg/s.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from asktell._util import checks
from asktell._util.roots import rising_root
from asktell._util.types import Array

from ._changing import ChangingProblem, Period, changing, reflected
from ._problem import Problem

_MASS = 2105.0  # kg in the tank
_ARRHENIUS = ((1.6599e6, 6666.7), (7.2117e8, 8333.3), (2.6745e12, 11111.0))  # a factor in 1/s, and E/R in K
_PRICE_A, _PRICE_B, _PRICE_P, _PRICE_E = 76.23, 114.34, 1143.38, 25.92
_MAX_WASTE = 0.08
_FLOW_B, _CELSIUS = (3.0, 7.0), (70.0, 100.0)
_FLOW_A = (1.3, 2.4)  # Throughout this range the optimum lies on the limit for the waste, and inside the bounds.
_NOMINAL_FLOW_A, _FLOW_A_STEP = 1.8275, 0.15


def williams_otto(period: Period = 100, *, feed: Any = None, seed: Any = None) -> ChangingProblem:
    """Return the Williams-Otto reactor, whose best set points and whose limit move with its feed.

    The parameters are the flow of B, from 3 to 7 kg/s, and the temperature, from 70 to 100 degrees Celsius. The value
    is the negated profit. The one constraint is the mass fraction of the waste G, minus its limit of 0.08.

    Args:
        period: The number of evaluations between changes, in one of the forms that `ChangingProblem` lists.
        feed: The flows of A to cycle through, each from 1.3 to 2.4 kg/s. By default the flow starts at 1.8275, and
            takes normal steps with a standard deviation of 0.15 within that range.
        seed: Seeds the changes.

    Example:
        >>> from asktell import problems
        >>> reactor = problems.williams_otto(period=1, feed=[1.8275, 2.2])
        >>> values, constraints = reactor.evaluate([[4.787, 89.7]] * 2)
        >>> values.round(1).tolist(), constraints.round(3).tolist()
        ([-191.0, -195.8], [[0.028], [0.046]])
    """
    flows = None if feed is None else np.atleast_1d(checks.floats("feed", feed))
    if flows is not None and not (flows.ndim == 1 and len(flows) and (flows == flows.clip(*_FLOW_A)).all()):
        raise ValueError(f"feed must be one or more flows from {_FLOW_A[0]} to {_FLOW_A[1]} kg/s, got {flows}")
    return changing(functools.partial(_stages, flows), period, seed=seed)


def _stages(flows: Array | None, rng: np.random.Generator) -> Iterator[Problem]:
    for flow_a in _random_flows(rng) if flows is None else flows.tolist():
        reactor, best = _Reactor(flow_a), _best_set_points(flow_a)
        least = -_steady_state(flow_a, *best)[0]
        yield Problem("Williams-Otto", reactor.values, [_FLOW_B, _CELSIUS], least, best, constraints=reactor.excess)


def _random_flows(rng: np.random.Generator) -> Iterator[float]:
    flow = np.array(_NOMINAL_FLOW_A)
    while True:
        yield float(flow)
        flow = reflected(flow + _FLOW_A_STEP * rng.standard_normal(), *_FLOW_A)[0]


@attrs.frozen
class _Reactor:
    """The objective and the constraint at one flow of A."""

    flow_a: float

    def values(self, x: Array) -> Array:
        return np.array([-_steady_state(self.flow_a, *point)[0] for point in x.tolist()])

    def excess(self, x: Array) -> Array:
        return np.array([_steady_state(self.flow_a, *point)[1] - _MAX_WASTE for point in x.tolist()])


def _steady_state(flow_a: float, flow_b: float, celsius: float) -> tuple[float, float]:
    """Return the profit and the fraction of waste. They are NaN for set points that no tank could have."""
    if not (0 < flow_b < 1e6 and -100 < celsius < 1e3):
        return math.nan, math.nan
    flow = flow_a + flow_b
    # In units of the residence time, so that each balance reads: inflow - fraction + production = 0.
    k1, k2, k3 = (_MASS / flow * factor * math.exp(-energy / (celsius + 273.15)) for factor, energy in _ARRHENIUS)

    def first_rate_and_c(b: float) -> tuple[float, float]:
        # With p = k2 b c / (1 + k3 c / 2), the balance 2 r1 = (1 + 2 k2 b + k3 p) c is a quadratic equation in c.
        r1, loss = flow_a / flow * k1 * b / (1 + k1 * b), 1 + 2 * k2 * b
        square, half_linear = k3 * (loss / 2 + k2 * b), (loss - k3 * r1) / 2
        return r1, 2 * r1 / (half_linear + math.sqrt(half_linear**2 + 2 * square * r1))

    def deficit_of_b(b: float) -> float:
        r1, c = first_rate_and_c(b)
        return b + r1 + k2 * b * c - flow_b / flow

    b = rising_root(deficit_of_b, 0.0, flow_b / flow)
    c = first_rate_and_c(b)[1]
    p, e = k2 * b * c / (1 + k3 * c / 2), 2 * k2 * b * c
    return flow * (_PRICE_P * p + _PRICE_E * e) - _PRICE_A * flow_a - _PRICE_B * flow_b, 1.5 * k3 * c * p


@functools.lru_cache(maxsize=1024)
def _best_set_points(flow_a: float) -> tuple[float, float]:
    """Return the flow of B and the temperature at which the profit along the limit for the waste is highest."""

    def hottest(flow_b: float) -> float:
        """The temperature at the limit, less a margin that keeps the point feasible despite rounding."""
        return rising_root(lambda t: math.log(_steady_state(flow_a, flow_b, t)[1] / _MAX_WASTE), 50, 130) - 1e-10

    def fall_in_profit(flow_b: float) -> float:
        below, above = (_steady_state(flow_a, each, hottest(each))[0] for each in (flow_b - 1e-3, flow_b + 1e-3))
        return below - above

    flow_b = rising_root(fall_in_profit, *_FLOW_B)
    return flow_b, hottest(flow_b)
