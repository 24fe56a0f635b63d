"""Looks for separate minima beyond the closed ends of the intervals.

A second minimum often lies further along the valley of the first, behind a saddle, as when two rate constants can be
exchanged. Random restarts may seldom begin on its side, so descents are started there on purpose. The images of the
minimum under symmetries cost one evaluation each, so even a fit that stops at convergence tries them.
"""

from collections.abc import Sequence

import numpy as np

from ..._linear.reduction import triangular_factor
from ..._util.symmetries import implied_symmetries, likely_symmetries
from ..._util.types import Array
from .slopes import Task
from .walk import Descent, Setting

_REACH = 25.0  # of a start, in multiples of the end's distance from the best point
_TOWARDS_BOUND = 0.7  # the greatest share of the way to a bound
_MAX_RATIO = 10.0  # between a start and the best point, for a parameter of one sign
_UNEXPLAINED = 0.01  # the share of a change in the residuals that errors of the Jacobian may leave
_COPY, _NEAR = 1e-3, 10.0  # changes of the residuals, in standard deviations, under an exact and a near symmetry
_NEARLY = 0.2  # the share of the predicted change that is left under a near symmetry
_SAME_WAY = 0.9  # the cosine of the angle within which two ends share one start


def starts_beyond(setting: Setting, ends: Sequence[Array]) -> list[Array]:
    """Return points far beyond the given ones, as seen from the best point, with one for each direction."""
    centre, domain = setting.centre, setting.centre.domain
    starts: list[Array] = []
    directions: list[Array] = []
    for end in ends:
        direction = (end - centre.x) / centre.scales
        direction /= np.linalg.norm(direction)
        if not np.isfinite(direction).all() or any(direction @ other > _SAME_WAY for other in directions):
            continue
        directions.append(direction)
        by_ratio = domain.has_one_sign & ~domain.is_constrained & (end * centre.x > 0)
        offset, *edges = (
            np.where(by_ratio, np.log(np.abs(x / centre.x)), x - centre.x) for x in (end, domain.lower, domain.upper)
        )
        offset = np.clip(_REACH * offset, *_TOWARDS_BOUND * np.sort(edges, axis=0))
        ratio = np.exp(offset).clip(1 / _MAX_RATIO, _MAX_RATIO)
        starts.append(np.where(by_ratio, centre.x * ratio, centre.x + offset))
    return [start for start in starts if np.isfinite(start).all()]


def descend_from(setting: Setting, start: Array, intervals: Array) -> Task[None]:
    """Descend from `start` to a minimum, or until every parameter is back within `intervals`, shape (n, 2)."""
    (run,) = yield [start]
    centre = setting.centre
    if run is not None and (model := (yield from setting.model_at(run, centre, centre.jacobian))) is not None:
        descent = Descent(setting, model, is_far=True)
        yield from descent.run(lambda x: not _is_outside(x, intervals))


def descend_from_images(setting: Setting, intervals: Array) -> Task[None]:
    """Evaluate the images of the best point under likely symmetries, and descend from those that may come to fit.

    An exchange of two rates may have to be made up for by amplitudes. The Jacobian shows whether it can be. A
    symmetry that nearly holds changes the residuals much less than the Jacobian predicts. Exact copies need no descent.
    """
    centre, domain = setting.centre, setting.centre.domain
    bounds, is_new = np.array([domain.lower, domain.upper]), lambda x: _is_outside(x, intervals)
    likely = likely_symmetries(centre.x, bounds, centre.jacobian, is_new, len(centre.x))
    runs = dict(zip(likely, (yield [each(centre.x) for each in likely]) if likely else [], strict=True))
    if implied := implied_symmetries({each: run.residuals - centre.residuals for each, run in runs.items() if run}):
        runs |= zip(implied, (yield [each(centre.x) for each in implied]), strict=True)
    changes = {each: float(np.linalg.norm(run.residuals - centre.residuals)) for each, run in runs.items() if run}
    copies = [each(centre.x) for each, change in changes.items() if change < _COPY]
    reduced = triangular_factor(centre.jacobian, *(run.residuals for run in runs.values() if run))
    columns = {symmetry: k for k, symmetry in enumerate(changes, len(centre.x))}
    for symmetry, run in runs.items():
        image = symmetry(centre.x)
        moved = image != centre.x
        if run is None or any((copy == image)[moved].all() for copy in copies):
            continue
        others, rest = (reduced[:, : len(moved)] * centre.scales)[:, ~moved], reduced[:, columns[symmetry]]
        left = rest - others @ np.linalg.lstsq(others, rest, rcond=None)[0]
        is_made_up = left @ left <= setting.threshold + (_UNEXPLAINED * changes[symmetry]) ** 2
        expected = np.linalg.norm(centre.reduced.jacobian @ centre.coordinates(image))
        if is_made_up or changes[symmetry] < min(_NEARLY * expected, _NEAR):
            yield from descend_from(setting, image, intervals)


def _is_outside(x: Array, intervals: Array) -> bool:
    return bool(((x < intervals[:, 0]) | (x > intervals[:, 1])).any())
