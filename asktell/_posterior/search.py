"""Finds the first minimum with the study's strategy, and others by symmetries and by descents from distant points."""

import itertools

import attrs
import numpy as np

from .._core.registry import create
from .._core.strategy import Strategy
from .._scoring.priors import is_log_normal
from .._util.symmetries import Symmetry, implied_symmetries, likely_symmetries
from .._util.types import Array, Indices, Mask
from .data import Data
from .density import Density
from .linear import GaussianApproximation
from .surrogate import radius

_GAIN = 0.05  # of the log-density, below which the search has made no progress
_CANDIDATES = 8  # starting points for each coordinate
_MAX_CANDIDATES = 60
_LOW_SHARE = 1 / 3  # of the starting points, which are spread over decades if a range begins near 0
_FIRST_STEP = 0.15  # of a range. A longer one often leaves the basin in which the descent began.
_LEAST_STEPS = 8  # of d + 1 evaluations, in all descents. A quick return may have jumped over another basin.
_SAME_FIT = 0.7  # radii of the posterior between two vectors of residuals
_DISTINCT = 3.0  # standard deviations between two minima
_COPY = 3.0  # the most by which the log-density at an image may be lower, if the symmetry is to hold


def chi_square_limit(count: int) -> float:
    """Return the sum of squares that `count` standard normal residuals exceed about once in a thousand times."""
    return float(count * (1 - 2 / (9 * count) + 3.1 * np.sqrt(2 / (9 * count))) ** 3)  # Wilson and Hilferty


def find_minimum(data: Data, most: int) -> None:
    """Search until the best fit is good enough to begin sampling, or until the history has `most` evaluations."""
    loop, d = data.loop, len(data.density.free)

    @np.errstate(all="ignore")
    def has_stalled() -> bool:
        data.update()
        records = np.maximum.accumulate(data.log_fit)
        quiet = int((records >= records[-1] - _GAIN).sum()) - 1
        has_ended = loop.has_converged_at_best
        window = (3 if data.best in data.jacobians else 2 * d + 4) + data.workers - 1
        if not data.density.knows_sigma:
            return has_ended or quiet >= 2 * window + 4
        if (data.residuals[data.best] ** 2).sum() > chi_square_limit(data.count):  # a better minimum is likely
            return quiet >= 15 * window
        return has_ended or quiet >= min(window, d + 1 + data.workers)

    with np.errstate(**data.error_handling):
        loop.search(loop.budget, lambda: has_stalled() or len(data.history) >= most)


@attrs.define(eq=False)
class _Exploration:
    """A Gauss-Newton search from one start. `rows` are its evaluations."""

    strategy: Strategy
    rows: list[int]
    asks: int = 0


def try_symmetries(data: Data, first: GaussianApproximation, most: int, reserve: int) -> tuple[list[int], list[int]]:
    """Evaluate the images of a minimum under likely symmetries, and under the products of those that hold.

    Returns the rows of the minimum and its copies, of which it seeks one more than `most`, and those of other images.
    """
    density, d = data.density, len(first.centre)

    def to_coordinates(x: Array) -> Array:
        return np.where(density.is_log, np.log(x), x)

    def is_new(x: Array) -> bool:
        u = to_coordinates(x)
        is_distinct = (np.abs(u - data.u[copies]) > _DISTINCT * first.deviations).any(axis=1).all()
        return bool(is_distinct and np.isfinite(density.log_support(u[None])[0]))

    def point(row: int) -> Array:
        return np.asarray(density.to_user(data.u[[row]])[0, density.free])

    def evaluate(symmetries: list[Symmetry], row: int) -> dict[Symmetry, int]:
        """Return the rows of those images of a row that are new and succeed."""
        symmetries = [each for each in symmetries if is_new(each(point(row)))][: max(data.left - reserve, 0)]
        rows = data.evaluate(to_coordinates(np.reshape([each(point(row)) for each in symmetries], (-1, d))))
        return dict(itertools.compress(zip(symmetries, rows.tolist(), strict=True), data.succeeded(rows)))

    copies, least = [first.row], data.log_fit[first.row] - _COPY
    bounds = np.array([density.space.lower, density.space.upper])[:, density.free]
    images = evaluate(likely_symmetries(point(first.row), bounds, first.jacobian, is_new, 2 * d), first.row)
    changes = {symmetry: data.residuals[row] - first.residuals for symmetry, row in images.items()}
    images |= evaluate(implied_symmetries(changes), first.row)
    holding = [symmetry for symmetry, row in images.items() if data.log_fit[row] > least]
    for row in copies:  # the list grows meanwhile
        for symmetry in holding:
            if len(copies) <= most:
                copies += [image for image in evaluate([symmetry], row).values() if data.log_fit[image] > least]
    return copies, [row for symmetry, row in images.items() if symmetry not in holding]


def recombined(minima: list[GaussianApproximation]) -> Array:
    """Return the points at which the newest of several minima suggests more, shape (n, d).

    Independent parts of a model that each have two solutions give a mode for every combination of them. So the change
    from one minimum to a second is also made in a third that agrees with the first in those parameters. A periodic
    parameter gives modes at equal distances, so the step from the first minimum to the newest is repeated both ways.
    """
    centres = np.array([each.centre for each in minima])
    tolerance = np.maximum(_DISTINCT * minima[-1].deviations, 0.1 * np.ptp(centres, axis=0))
    found = [*centres, 2 * centres[-1] - centres[0], 2 * centres[0] - centres[-1]]
    for indices in itertools.permutations(range(len(minima)), 3):
        first, second, third = centres[list(indices)]
        changes = np.abs(second - first) > tolerance
        if len(minima) - 1 in indices and (np.abs(third - first) <= tolerance)[changes].all():
            point = np.where(changes, second, third)
            found += [point] * bool((np.abs(point - found) > tolerance).any(axis=1).all())
    return np.array(found[len(minima) :])


def explore(
    data: Data,
    first: GaussianApproximation,
    images: list[int],
    allowance: int,
    reserve: int,
    rng: np.random.Generator,
    is_thorough: bool,
) -> tuple[int, int]:
    """Look for other modes with about `allowance` evaluations, and leave `reserve` of the budget.

    The descents start at random points, or at the rows `images`. What they find is in `data`. Unless it `is_thorough`,
    the search ends early if the most promising descents all return to the first fit. Returns the number of starting
    points, and of descents.
    """
    d, allowance = len(first.centre), min(allowance, data.left - reserve)
    if allowance < (8 if data.jacobians else 3 * d + 6):
        return 0, 0
    count = min(allowance // 3, _CANDIDATES * d, _MAX_CANDIDATES)
    rows = data.evaluate(_starting_points(data, first, max(count - len(images), count // 2), rng))
    rows = np.append(np.array(images, dtype=int), rows)
    tried, spent, finished, returned = len(rows), min(len(rows), count), 0, 0
    starts = _ranked(data, first, rows[data.succeeded(rows)])
    running: list[_Exploration] = []
    is_ending = False
    while spent < allowance and data.left > reserve and (running or (starts and not is_ending)):
        while starts and not is_ending and len(running) < min(data.workers, max(1, allowance // (8 * d + 8))):
            running.append(_begin(data, first, starts.pop(0), rng))
        asked = [descent.strategy.ask() for descent in running]
        rows = data.evaluate(data.density.to_coordinates(np.vstack(asked)))
        spent += len(rows)
        for descent, points, own in zip(running, asked, np.split(rows, np.cumsum(list(map(len, asked)))), strict=False):
            _tell(data, descent, points, own)
        ended = [descent for descent in running if _has_ended(data, first, descent)]
        running, finished = [descent for descent in running if descent not in ended], finished + len(ended)
        returned += sum(_has_returned(data, first, descent) for descent in ended)
        is_enough = finished >= 2 + max(1, d // 2) and spent >= count + _LEAST_STEPS * (d + 1)
        is_ending = bool(not is_thorough and returned == finished and is_enough)
    return tried, finished


def _spans_decades(density: Density) -> Mask:
    """Return which coordinates are positive and on a linear scale, though their range spans decades."""
    return np.asarray(~density.is_log & (density.lower >= 0) & (density.lower < 0.01 * density.upper))


def _starting_points(data: Data, first: GaussianApproximation, n: int, rng: np.random.Generator) -> Array:
    """Return points that are spread over the prior."""
    density, u, d = data.density, first.centre, len(first.centre)
    size = np.where(density.is_log, 1.0, np.abs(u) + first.deviations)
    is_vast = density.upper - density.lower > 200 * size
    spread = np.empty((0, d))
    for _ in range(20):
        cube = (rng.permuted(np.tile(np.arange(n), (d, 1)), axis=1).T + rng.random((n, d))) / n  # a Latin hypercube
        near = np.where(density.is_log, u + 10 * (cube - 0.5), size * 30 ** (2 * cube - 1))
        is_negative = np.where((density.lower < 0) & (density.upper > 0), (rng.random((n, d)) < 0.25) ^ (u < 0), u < 0)
        near = np.where(is_negative & ~density.is_log, -near, near)
        is_low = _spans_decades(density) & (cube < _LOW_SHARE)
        places = np.where(is_low, _LOW_SHARE * 100 ** (cube / _LOW_SHARE - 1), cube)
        points = np.where(is_vast, near, density.lower + places * (density.upper - density.lower))
        for prior in density.priors:
            for j in np.flatnonzero(density.free == prior[0]).tolist():
                drawn = prior[1] + prior[2] * rng.standard_normal(n)
                drawn = np.exp(drawn) if is_log_normal(prior) else drawn
                points[:, j] = np.log(np.abs(drawn)) if density.is_log[j] else drawn
        points = points.clip(density.lower, density.upper)
        spread = np.vstack([spread, points[np.isfinite(density.log_support(points))]])
        if len(spread) >= n:
            break
    return spread[:n]


def _ranked(data: Data, first: GaussianApproximation, rows: Indices) -> list[int]:
    """Order the starts by their promise of another basin, and leave out those in the known one.

    A start is promising if it is far from any better point (Preuss 2010), and if a step with the first minimum's
    Jacobian would not lead from it towards that minimum. Starts on a plateau, whose residuals are alike, come last.
    """
    rows = np.array([row for row in rows if not first.explains(data.u[row], data.residuals[row])], dtype=int)
    if not len(rows):
        return []
    rows = rows[np.argsort(-data.log_fit[rows], kind="stable")]
    points = np.vstack([first.centre, data.u[rows]])
    spreads, residuals = points.std(axis=0) + 1e-300, data.residuals[rows]
    changes = residuals - first.residuals, (data.u[rows] - first.centre) @ first.jacobian.T
    actual, linear = (first.move_for(change) / spreads for change in changes)
    cosines = (actual * linear).sum(axis=1) / np.linalg.norm(actual, axis=1) / np.linalg.norm(linear, axis=1)
    is_flat = np.array([(np.linalg.norm(residuals - each, axis=1) < first.sigma).sum() > 1 for each in residuals])
    points = points / spreads
    distances = np.array([np.linalg.norm(points[:i] - points[i], axis=1).min() for i in range(1, len(points))])
    scores = distances / np.arange(1, len(points)) ** 0.7 * np.sqrt(1.05 - np.nan_to_num(cosines).clip(-1, 1))
    return [int(row) for row in rows[np.lexsort((-scores, is_flat))]]


def _begin(data: Data, first: GaussianApproximation, row: int, rng: np.random.Generator) -> _Exploration:
    density, u = data.density, data.u[row]
    start, region = density.to_user(u[None])[0], data.loop.problem.get("region")
    size = np.where(density.is_log, 1.0, np.abs(u) + np.abs(first.centre) + first.deviations)
    steps = _FIRST_STEP * np.minimum(density.upper - density.lower, 30 * size)
    steps = np.where(_spans_decades(density), np.minimum(steps, u + 1e-3 * steps), steps)
    scale = dict(
        zip(density.names, np.where(density.is_log, np.expm1(steps) * start[density.free], steps), strict=True)
    )
    seed = int(rng.integers(2**32))
    return _Exploration(create("gauss-newton", density.space, x0=start, scale=scale, region=region, seed=seed), [row])


def _tell(data: Data, descent: _Exploration, points: Array, rows: Indices) -> None:
    density = data.density
    descent.asks += len(points)
    for point, row, is_good in zip(points, rows.tolist(), data.succeeded(rows), strict=True):
        if not is_good:
            descent.strategy.tell(point, None)
            continue
        descent.rows.append(row)
        sigma, jacobian = data.sigma(descent.rows[0]) if density.knows_sigma else data.sigma(data.best), None
        residuals = np.append(data.residuals[row] / sigma, density.prior_residuals(data.u[[row]]))
        if row in data.jacobians:
            jacobian = np.zeros((len(residuals), len(point)))
            by_coordinates = np.vstack([data.jacobians[row] / sigma, density.prior_jacobian(data.u[row])])
            jacobian[:, density.free] = by_coordinates / np.where(density.is_log, point[density.free], 1.0)
        descent.strategy.tell(point, residuals=residuals, jacobians=jacobian)


def _has_ended(data: Data, first: GaussianApproximation, descent: _Exploration) -> bool:
    """Return whether a descent has stalled, or has returned to the first fit."""
    d, values = len(first.centre), data.log_fit[descent.rows]
    window = 4 if data.jacobians else 2 * d + 4
    gap = data.log_fit.max() - values.max()
    is_slow = len(values) > window + 1 and values.max() - values[:-window].max() < 0.3 + 0.1 * gap
    has_failed = descent.asks > len(values) + window
    return bool(is_slow or has_failed or _has_returned(data, first, descent))


def _has_returned(data: Data, first: GaussianApproximation, descent: _Exploration) -> bool:
    """Return whether a descent is in the basin of the first minimum, or fits the data in nearly the same way.

    In the second case it may be in another mode, which is then sampled like any good evaluation outside the draws.
    """
    best, limit = descent.rows[int(data.log_fit[descent.rows].argmax())], _SAME_FIT * radius(len(first.centre))
    is_same = np.linalg.norm(data.residuals[best] - first.residuals) < limit * first.sigma
    is_good = data.log_fit[best] > data.log_fit[first.row] - limit**2 / 2
    return bool(is_same and is_good) or first.explains(data.u[best], data.residuals[best])
