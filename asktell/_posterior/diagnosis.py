"""Judges the draws, and puts the result together."""

import functools
import itertools
from typing import Self

import attrs
import numpy as np

from .._scoring.scoring import Weighting
from .._util.types import Array, Indices
from .data import Data
from .misfits import misfits_at
from .mode import Mode
from .result import BAND_LEVELS, Posterior
from .search import chi_square_limit
from .smc import evenly_ranked

# Errors of the log-density, as root mean squares. To first order, such an error moves the mean of any quantity by at
# most that many of its standard deviations.
GOOD_ERROR = 0.06
_TOLERATED_ERROR = 0.25
_EXACT_ERROR = 1e-6
_LEAST_CHECKS = 5
_LEAST_EFFECTIVE = 400
LEAST_EFFICIENCY = 0.5  # of importance weights. Lower ones suggest mass where the surrogate has no draws.
CROWDED = 0.02  # the share of the draws at the edge of the explored range
_BAND_DRAWS = 1000


def efficiency(log_weights: Array) -> float:
    """Return the effective sample size of importance weights, as a share of their number."""
    weights = np.exp(log_weights - log_weights.max(initial=-np.inf))
    return float(weights.mean() ** 2 / (weights**2).mean()) if len(weights) else 0.0


@attrs.frozen(eq=False)
class Draws:
    """Equally weighted draws from all modes, in random order.

    Attributes:
        modes: The index of each draw's mode.
        misses: The true log-density less the surrogate's, at each draw that was evaluated and succeeded.
        failed: How many of the evaluated draws failed, apart from failures that come at random.
        expected_error: The surrogates' own estimate of `error`.
        crowding: The share of the draws at the lower and at the upper edge of the explored range, shape (2, d).
        extrapolated: Likewise the share beyond the evaluations, if the budget ended before the surrogates had settled.
        rows: The evaluation of each draw, if they have been corrected by importance weights.
        efficiency: That of those weights, in the mode in which it is lowest.
    """

    u: Array
    modes: Indices
    weights: Array
    effective_size: float
    expected_error: float
    crowding: Array
    misses: Array = attrs.Factory(lambda: np.empty(0))
    failed: int = 0
    extrapolated: Array | float = 0.0
    rows: Indices | None = None
    efficiency: float = 1.0

    @classmethod
    def of(cls, modes: list[Mode], weights: Array, n: int, rng: np.random.Generator) -> Self:
        counts = np.diff(np.round(np.append(0, weights.cumsum()) * n)).astype(int)
        parts, inefficiency, variance, crowding = [], 0.0, 0.0, np.zeros_like(modes[0].box)
        for mode, weight, count in zip(modes, weights, counts, strict=True):
            u = mode.cloud if mode.particles is None else mode.particles.u
            parts.append(u[evenly_ranked(u, count, rng)])
            if count and mode.particles is None:
                inefficiency = n
            elif count and mode.particles is not None:
                inefficiency += weight * (1 + (mode.particles.inefficiency - 1) * count / len(mode.particles.u))
                variance += weight * (np.inf if mode.surrogate.is_linear else mode.expected_error() ** 2)
                crowding += weight * mode.crowding()
        order, labels = rng.permutation(n), np.repeat(np.arange(len(modes)), counts)
        return cls(
            np.vstack(parts)[order], labels[order], weights, n / inefficiency, float(np.sqrt(variance)), crowding
        )

    def checked(self, data: Data, modes: list[Mode], picks: Indices, rows: Indices) -> Self:
        """Return it with a further check, given that the draws `picks` have been evaluated as `rows`."""
        is_good = data.succeeded(rows)
        pairs = zip(picks[is_good], rows[is_good], strict=True)
        misses = [data.log_fit[row] - modes[self.modes[pick]].log_fit(data.u[[row]])[0] for pick, row in pairs]
        failed = self.failed
        for index, count in enumerate(np.bincount(self.modes[picks[data.failed[rows]]]).tolist()):
            if count and not ((model := modes[index].learn_failures()) and model.is_random):
                failed += count
        return attrs.evolve(self, misses=np.append(self.misses, misses), failed=failed)

    def with_untested_tails(self, modes: list[Mode]) -> Self:
        """Return it with `extrapolated`, unless the model is linear.

        A surrogate that cuts a tail short passes the check, because no draws fall where it is wrong.
        """
        if not self.error > _EXACT_ERROR:
            return self
        pairs = zip(modes, self.weights, strict=True)
        shares = sum(weight * mode.extrapolated() for mode, weight in pairs if mode.particles is not None)
        return attrs.evolve(self, extrapolated=shares)

    @property
    def error(self) -> float:
        """The root mean square of `misses`, or NaN if there are none."""
        return float(np.sqrt(np.mean(self.misses**2))) if len(self.misses) else np.nan

    @property
    def is_improvable(self) -> bool:
        """Whether more evaluations are called for."""
        return bool(not self.error <= 2 * GOOD_ERROR or self.crowding.max() > CROWDED)


@attrs.frozen
class ModeSearch:
    """How the search for other modes went.

    Attributes:
        starts, descents: The number of distant points that it evaluated, and of the local fits from them.
        has_uncovered: Whether some evaluations fit well, but lie where no mode has been sampled.
        is_at_limit: Whether no further mode can be sampled.
        is_unfinished: Whether the budget ended while it was still finding modes.
    """

    starts: int
    descents: int
    has_uncovered: bool
    is_at_limit: bool
    is_unfinished: bool

    @property
    def note(self) -> str:
        tried = f"{self.starts} distant points, with a local fit from {self.descents} of them"
        return f"The search for other modes tried {tried if self.starts else 'no distant point'}."

    def doubts(self, is_linear: bool) -> list[str]:
        if self.has_uncovered:
            remedy = "Raise the budget."
            if self.is_at_limit:
                remedy = "No more modes can be sampled; exclude some with the bounds or a region."
            return [f"Some evaluations fit well but lie outside the draws, so a mode may be missing. {remedy}"]
        if self.is_unfinished:
            return [
                "The search was still finding new modes when it had to end, so some may be missing. Raise the budget."
            ]
        if not (self.starts or is_linear):
            return ["No budget was left to look for other modes, so a distant one would be missing. Raise the budget."]
        return []


def describe(
    data: Data, modes: list[Mode], drawn: Draws, search: ModeSearch, count: int, rng: np.random.Generator
) -> Posterior:
    """Return the result, with the first `count` draws."""
    density, history = data.density, data.history
    u, labels = drawn.u[:count], drawn.modes[:count]
    squares, residuals = _residuals_at(data, modes, drawn, count)
    notes = [search.note]
    if drawn.rows is not None:
        notes.insert(0, "The draws were resampled from those evaluations, with weights that correct this error.")
    has_one_sigma = not density.knows_sigma and history.scoring.noise is None
    warnings = _doubts(data, drawn, search, modes[int(drawn.weights.argmax())].is_full)
    reason = "budget" if not data.left else "exhausted" if warnings else "converged"
    reason = str(data.loop.reason) if data.loop.is_stopped else reason
    scoring, n = history.result(reason)._scoring, len(drawn.u)
    ranks = separate(modes, drawn.weights)
    return Posterior(
        samples=density.to_user(u),
        sigma=np.sqrt(squares / rng.chisquare(data.count, len(u))) if has_one_sigma else None,
        log_density=density.log_fit(u, squares, data.count) + density.log_support(u),
        modes=ranks[labels],
        mode_weights=tuple(round(w, 9) for w in np.bincount(ranks, drawn.weights).tolist() if w >= 0.5 / n),
        effective_size=len(u) / (1 + (n / drawn.effective_size - 1) * len(u) / n),
        surrogate_error=drawn.error,
        checks=len(drawn.misses),
        reliable=not warnings,
        warnings=(*warnings, *_cautions(data, modes)),
        evaluations=len(history),
        failures=history.failures,
        reason=reason,
        notes=tuple(notes),
        bands=_in_user_units(_band_quantiles(_standardized(residuals, scoring.weighting)), scoring.weighting),
        space=history.space,
        scoring=history.scoring,
    )


def _residuals_at(data: Data, modes: list[Mode], drawn: Draws, count: int) -> tuple[Array, Array]:
    """Return the sums of squares at the first `count` draws, and the residuals at the first `_BAND_DRAWS`."""
    has_noise_model = data.history.scoring.noise is not None
    u, labels = drawn.u[:count], drawn.modes[:count]
    squares, residuals = np.empty(len(u)), np.empty((_BAND_DRAWS, data.count))
    if drawn.rows is not None:
        squares = np.einsum("nm,nm->n", data.residuals, data.residuals)[drawn.rows[:count]]
        if not has_noise_model:
            return squares, data.residuals[drawn.rows[:_BAND_DRAWS]]
    for index in np.unique(drawn.modes):
        surrogate, is_own = modes[index].surrogate, drawn.modes[:_BAND_DRAWS] == index
        if drawn.rows is None:
            squares[labels == index] = surrogate.squares(u[labels == index])
        predict = functools.partial(misfits_at, data) if has_noise_model else surrogate.residuals
        residuals[is_own] = predict(drawn.u[:_BAND_DRAWS][is_own])
    return squares, residuals


def _doubts(data: Data, drawn: Draws, search: ModeSearch, is_full: bool) -> list[str]:
    """Return a sentence for each reason to think that the draws are not those of the posterior."""
    if data.fits_exactly:
        return ["The model fits the data exactly, so they cannot show the noise level. Give sigma."]
    found, density, checks = [], data.density, len(drawn.misses)
    remedy = "Raise the budget; if that does not help, the model may be noisy or discontinuous."
    if is_full:
        remedy = "A larger budget will not help. If the model is smooth, pin some parameters or give them priors."
    if not density.knows_sigma and data.sigma(data.best) < 1e-6 * np.nanmedian(np.abs(data.residuals)):
        remedy = "The model seems to fit the data exactly, so they cannot show the noise level. Give sigma."
    if checks < _LEAST_CHECKS:
        found.append(
            f"The surrogate is unchecked, because the model was evaluated at {checks or 'none'} of the draws. "
            f"Go on with a budget well above the {len(data.history)} evaluations so far, which count against it."
        )
    if drawn.rows is not None:
        if drawn.efficiency < LEAST_EFFICIENCY:
            found.append(f"The surrogate is too inaccurate for importance weights to correct it. {remedy}")
    elif drawn.error > _TOLERATED_ERROR:
        found.append(
            f"At fresh evaluations the surrogate's log-density was off by {drawn.error:.2g}, "
            f"which is more than the tolerated {_TOLERATED_ERROR}. {remedy}"
        )
    elif not drawn.expected_error <= 1.5 * _TOLERATED_ERROR:
        found.append(f"Parts of the posterior have too few evaluations for an accurate surrogate. {remedy}")
    if drawn.effective_size < _LEAST_EFFECTIVE and drawn.rows is not None:
        found.append(
            f"The corrected draws are worth only {drawn.effective_size:.0f} independent ones. Raise the budget."
        )
    elif drawn.effective_size < _LEAST_EFFECTIVE:
        found.append(
            f"The sampler has mixed poorly: its effective sample size is only {drawn.effective_size:.0f}. Raise draws, "
            "or give poorly determined parameters a log scale, narrower bounds or a prior."
        )
    is_huge = (np.abs(density.to_user(drawn.u)[:, density.free]) > 1e90).mean(axis=0) > CROWDED
    is_open = (drawn.crowding > CROWDED) | (is_huge & density.is_unbounded)
    for is_named, sentence in [
        (
            is_open & density.is_unbounded,
            "The data do not limit {}, so the posterior may be improper. Give finite bounds or a prior.",
        ),
        (
            (is_open & ~density.is_unbounded) | (~is_open & (drawn.extrapolated > CROWDED)),
            "The posterior extends beyond the range explored in {}. Raise the budget, or narrow the bounds.",
        ),
    ]:
        if is_named.any():
            found.append(sentence.format(", ".join(itertools.compress(density.names, is_named.any(axis=0)))))
    found += search.doubts(is_linear=drawn.error <= _EXACT_ERROR)
    if drawn.failed > max(1, 0.1 * (checks + drawn.failed)):
        found.append(
            f"The model failed at {drawn.failed} of the {checks + drawn.failed} draws that were evaluated, so the "
            "draws include points that should have no mass. Raise the budget, or exclude those points with the bounds."
        )
    return found


def _cautions(data: Data, modes: list[Mode]) -> list[str]:
    """Return what the user should know about the problem, even if the draws are right."""
    found, squares = [], float((data.residuals[data.best] ** 2).sum())
    if data.density.knows_sigma and squares > chi_square_limit(data.count):
        found.append(
            f"The best chi-square is {squares:.4g} for {data.count} residuals. Sigma is too small, the model is wrong, "
            "or a better minimum was missed; the posterior is then too narrow or misplaced."
        )
    if any(mode.failures is not None for mode in modes):
        found.append(
            "The model fails at some points near the posterior. If they form a range, it has been given no mass."
        )
    if not data.uses_jacobians:
        found.append(
            "The Jacobian disagrees with the residuals, so it was not used. Test it with asktell.check_derivatives."
        )
    return found


def separate(modes: list[Mode], weights: Array) -> Indices:
    """Number the modes by falling weight. Parts of the posterior that touch get the same number."""
    labels = np.arange(len(modes))
    for (i, one), (j, other) in itertools.permutations(enumerate(modes), 2):
        if one.particles is not None:
            ratios = other.reference.log_density(one.particles.u) - one.reference.log_density(one.particles.u)
            if (ratios > -1).mean() > 0.005:
                labels[labels == labels[j]] = labels[i]
    return np.asarray(np.argsort(np.argsort(-np.bincount(labels, weights), kind="stable"))[labels])


def _band_quantiles(draws: Array) -> Array:
    """Return `np.quantile` of each column at `BAND_LEVELS`. For so many levels, one sort is five times as quick."""
    ordered, places = np.sort(draws, axis=0), BAND_LEVELS * (len(draws) - 1)
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    return np.asarray(below + (places % 1)[:, None] * (above - below))


def _standardized(weighted: Array, weighting: Weighting | None) -> Array:
    """Undo the loss and the correlations of residuals (n, m)."""
    if weighting is not None and weighting.loss is not None and weighting.noise is None:
        weighted = weighting.loss.inverse(weighted)
    if weighting is not None and weighting.whitener is not None:
        columns = weighted.reshape(-1, len(weighting.whitener)).T
        weighted = np.linalg.solve(weighting.whitener, columns).T.reshape(weighted.shape)
    return weighted


def _in_user_units(standardized: Array, weighting: Weighting | None) -> Array:
    """Multiply residuals (n, m) by sigma, and put NaN in the place of missing data."""
    if weighting is not None and weighting.sigma is not None:
        standardized = standardized * weighting.sigma
    if weighting is None or weighting.is_missing is None:
        return standardized
    full = np.full((len(standardized), len(weighting.is_missing)), np.nan)
    full[:, ~weighting.is_missing] = standardized
    return full
