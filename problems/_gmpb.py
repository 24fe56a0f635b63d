"""The Generalized Moving Peaks Benchmark (Yazdani and others 2020), as the CEC 2025 competition set it up.

A peak with centre c, height h, rotation R and widths w has the value h - sqrt(sum_j w_j T(z_j)^2) at z = R (x - c).
T(z) = z exp(tau (sin(eta_a ln|z|) + sin(eta_b ln|z|))) adds ripples, with one pair of eta for each sign of z. The
landscape is the highest of the peaks, and is negated here. At a change each centre moves by a fixed length in a random
direction, and every other property takes a normal step. All of them are reflected at their limits.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from asktell._util import checks
from asktell._util.arithmetic import unit_rows
from asktell._util.types import Array

from ._changing import ChangingProblem, Period, changing, reflected
from ._problem import Problem

_HALF_WIDTH = 50.0


class _Instance(NamedTuple):
    peaks: int = 10
    period: int = 5000
    dim: int = 5
    shift: float = 1.0


INSTANCES = (
    *(_Instance(peaks=peaks) for peaks in (5, 10, 25, 50, 100)),
    *(_Instance(period=period) for period in (2500, 1000, 500)),
    *(_Instance(dim=dim) for dim in (10, 20)),
    *(_Instance(shift=shift) for shift in (2.0, 5.0)),
)


class _Walk(NamedTuple):
    """A random walk between two limits, whose steps have the standard deviation `severity`."""

    low: float
    high: float
    severity: float

    def values(self, rng: np.random.Generator, *shape: int) -> Iterator[Array]:
        values = rng.uniform(self.low, self.high, shape)
        while True:
            yield values
            values = reflected(values + self.severity * rng.standard_normal(shape), self.low, self.high)[0]


_HEIGHT = _Walk(30, 70, 7)
_WIDTH = _Walk(1, 12, 1)
_ANGLE = _Walk(-math.pi, math.pi, math.pi / 9)
_TAU = _Walk(0.1, 1, 0.2)
_ETA = _Walk(0, 50, 10)


def gmpb(instance: int = 2, period: Period | None = None, *, seed: Any = None) -> ChangingProblem:
    """Return an instance of the Generalized Moving Peaks Benchmark, whose peaks are rotated, asymmetric and rippled.

    Each range is [-50, 50], and the function is negated so that it is minimized. The instances are those of the CEC
    2025 competition, which scores the offline error over 100 periods with announced changes. Instance 2 has 10 peaks
    in 5 dimensions, which move by 1 after every 5,000 evaluations. Each of the others differs from it in one respect:

    - 1, 3, 4 and 5 have 5, 25, 50 and 100 peaks;
    - 6, 7 and 8 have periods of 2,500, 1,000 and 500;
    - 9 and 10 have 10 and 20 dimensions;
    - 11 and 12 have moves of 2 and 5.

    The landscapes are drawn from NumPy's generator, so they are not the very ones of the competition.

    Args:
        instance: From 1 to 12.
        period: Replaces the instance's period, in one of the forms that `ChangingProblem` lists.
        seed: Seeds the first peaks and their changes.

    Example:
        >>> from asktell import problems
        >>> problem = problems.gmpb(8, seed=1)
        >>> problem.name, problem.period, problem.error(problem.current.minimizer)
        ('GMPB F8', 500, 0.0)
    """
    number = checks.integer("instance", instance, 1, len(INSTANCES))
    settings = INSTANCES[number - 1]
    stages = _Stages(f"GMPB F{number}", settings)
    return changing(stages, settings.period if period is None else period, seed=seed)


@attrs.frozen
class _Stages:
    """Yields the problem of each period."""

    name: str
    settings: _Instance

    def __call__(self, rng: np.random.Generator) -> Iterator[Problem]:
        peaks, _, dim, shift = self.settings
        walks = zip(
            _HEIGHT.values(rng, peaks),
            _WIDTH.values(rng, peaks, dim),
            _ANGLE.values(rng, peaks),
            _TAU.values(rng, peaks),
            _ETA.values(rng, 2, 2, peaks),
            strict=True,
        )
        heights, widths, angles, tau, eta = next(walks)
        centres = rng.uniform(-_HALF_WIDTH, _HALF_WIDTH, (peaks, dim))
        rotations = first_rotations = np.linalg.qr(rng.random((peaks, dim, dim)))[0]
        bounds = [(-_HALF_WIDTH, _HALF_WIDTH)] * dim
        while True:
            landscape = _Landscape(centres, heights, widths, rotations, tau, eta)
            yield Problem(self.name, landscape, bounds, -float(heights.max()), centres[heights.argmax()])
            heights, widths, angles, tau, eta = next(walks)
            moves = shift * unit_rows(rng.standard_normal((peaks, dim)))
            centres = reflected(centres + moves, -_HALF_WIDTH, _HALF_WIDTH)[0]
            rotations = _turned(first_rotations, angles, rng)


def _turned(rotations: Array, angles: Array, rng: np.random.Generator) -> Array:
    """Turn each peak's matrix by its angle in every plane of two coordinates. The planes come in random order."""
    cos, sin = np.cos(angles), np.sin(angles)
    givens, turned = np.moveaxis(np.array([[cos, sin], [-sin, cos]]), -1, 0), rotations.copy()
    for plane in rng.permutation(list(itertools.combinations(range(rotations.shape[-1]), 2))):
        turned[:, :, plane] = turned[:, :, plane] @ givens
    return turned


@attrs.frozen(eq=False)
class _Landscape:
    """The objective between two changes, with p peaks."""

    centres: Array  # (p, d)
    heights: Array  # (p,)
    widths: Array  # (p, d)
    rotations: Array  # (p, d, d)
    tau: Array  # (p,)
    eta: Array  # (2, 2, p): the pair for positive z, and the pair for negative z

    def __call__(self, x: Array) -> Any:
        z = self.rotations @ (x.T - self.centres[:, :, None])  # (p, d, n)
        eta = self.eta[..., None, None]
        phases = np.where(z > 0, eta[0], eta[1]) * np.log(np.abs(z) + 1e-300)  # The tiny term makes T(0) = 0.
        waves = np.sin(phases, out=phases)
        rippled = z * np.exp(self.tau[:, None, None] * (waves[0] + waves[1]))
        depths = np.sqrt(self.widths[:, None] @ (rippled * rippled))[:, 0]
        return (depths - self.heights[:, None]).min(axis=0)
