"""Decides how the budget of a posterior is spent: on the search, on refining the surrogates, and on their check."""

import contextlib
import functools

import attrs
import numpy as np

from .._running.loop import Loop
from .._scoring.scoring import Scoring
from .._util import checks
from .._util.types import Array, Indices, Mask
from . import correction, storage
from .data import Data, Diverged
from .density import Density
from .diagnosis import GOOD_ERROR, Draws, ModeSearch, describe, separate
from .linear import GaussianApproximation, has_wrong_jacobian
from .mixture import log_sum_exp
from .mode import Mode
from .plan import Plan
from .result import Posterior
from .search import explore, find_minimum, recombined, try_symmetries
from .smc import tail_noise

MAX_DRAWS = 100_000
_METHOD = 3  # its version. A result that an earlier one has stored is drawn again.
_LEAST_PARTICLES = 1500
_MAX_MODES = 8
_MODES_TIMES_PARAMETERS = 65  # at most, since each mode of a large problem takes seconds in every round
_SEARCH_SHARE = 0.5  # of the budget that a journal has left, at most
_EXPLORING_SHARE = 0.3  # more with few parameters, where the surrogate needs little
_CORRECTING_SHARE = 0.4  # is kept from the refinement, if it is enough to correct the draws
_NEGLIGIBLE = 1e-4  # the weight of a mode that gets no more evaluations
_LEAST_DESCENTS = 3  # that must find no new mode, for the search to be complete
_FIRST_CHECKS = 5  # and as many for each mode. If they show a small error, as the surrogate expects, no more are made.
_MAX_BATCH = 300
_DIVIDED_AT = 400  # evaluations, after which a mode with an inaccurate surrogate is divided
_INACCURATE = 0.5
_MAX_ROUNDS = 30
_OUTSIDE = 1e6  # more than any difference between two log-densities that matters
_TAIL_NOISE = 2.7  # see `tail_noise`


def default_budget(d: int) -> int:
    return 200 + 100 * d


def has_sigma(scoring: Scoring) -> bool:
    """Return whether the study has a sigma. Raises ValueError if it has none and its loss needs one."""
    weighting, observations = scoring.weighting, scoring.observations
    if scoring.noise is not None:
        return scoring.noise.knows_sigma
    if (weighting is not None and weighting.sigma is not None) or (observations and observations._has_sigma):
        return True
    if weighting is not None and weighting.loss is not None:
        raise ValueError("a posterior with a robust loss needs sigma, because the loss depends on the noise level")
    return False


def draw_posterior(loop: Loop, draws: int = 4000) -> Posterior:
    """Sample the posterior of a running fit, with what is left of `loop.budget`. Evaluations so far are used.

    With a journal the result is stored beside it, and is returned again as long as nothing has changed. If it
    is interrupted, the same call goes on where it was.
    """
    history, journal = loop.history, loop.controls.journal
    draws = checks.integer("draws", draws, 1, MAX_DRAWS)
    if not loop.is_repeatable or loop.objective.constraints:
        raise ValueError(
            "a posterior cannot be drawn for a noisy or dynamic study, or for a model that returns constraints; "
            "give known constraints as a region"
        )
    knows_sigma = has_sigma(history.scoring)
    density = Density(history, knows_sigma)
    settings = [loop.start | {"budget": None}, draws, knows_sigma, _METHOD]
    request = storage.Request(settings, loop.budget if loop.has_budget else None)
    drawn = None if journal is None else storage.load_if_current(journal, history, request)
    if drawn is None:
        drawn = _follow_plan(loop, density, draws)
        if journal is not None:
            storage.save(journal, drawn, history, None if loop.is_stopped else request)
        if loop.is_stopped:
            return drawn
    loop.conclusions.record_plan({})
    return drawn


def _follow_plan(loop: Loop, density: Density, draws: int) -> Posterior:
    """Search and sample, or go on with whichever of the two was interrupted."""
    history, journal, plan = loop.history, loop.controls.journal, Plan.of(loop)
    began = len(history) if plan.began is None else plan.began
    if not loop.is_stopped:  # or else the fit before it is unfinished
        plan.advanced(loop, began=began)
    budget = loop.budget if loop.has_budget else began + default_budget(len(density.free))
    available, path = max(0, budget - began), None if journal is None else storage.path_for(journal)
    new_data = functools.partial(Data, loop, density, path, plan.workers, np.geterr())
    with loop.limited_to(budget), np.errstate(all="ignore"):
        data = new_data()
        if plan.searched is None:
            find_minimum(data, began + int(_SEARCH_SHARE * available))
        else:
            data.resume_sampling(plan.searched)
            with contextlib.suppress(Diverged):
                return _Sampling(data, available, draws).run()
            data = new_data()  # The sampling begins again, from all the evaluations and within the same budget.
        data.begin_sampling()
        if not loop.is_stopped:
            plan.advanced(loop, began=began, searched=len(history))
        return _Sampling(data, available, draws).run()


def _particle_count(mode: Mode, weight: float, n: int) -> int:
    """Return how many particles a mode needs for its share of `n` draws. A long tail gets more, if that is cheap."""
    noise = 0.0 if mode.particles is None else tail_noise(mode.particles.u).max()
    factor = np.clip((noise / _TAIL_NOISE) ** 2, 1, np.clip(24 // len(mode.linear.centre), 1, 8))
    return int(np.clip(min(2 * weight, 1) * n * factor, mode.size, MAX_DRAWS))


def _need(mode: Mode) -> float:
    """Return a factor for a mode's share of a batch, which is small if its surrogate is accurate already."""
    return 1.0 if mode.particles is None else float(np.clip(mode.expected_error(), GOOD_ERROR, 1))


@attrs.define(eq=False)
class _Sampling:
    """Alternates between sampling the surrogates and evaluating the model where they ask."""

    data: Data
    available: int  # the evaluations that the posterior had before its search
    draws: int
    rng: np.random.Generator = attrs.Factory(lambda self: np.random.default_rng(self.data.loop.start["seed"]), True)
    modes: list[Mode] = attrs.Factory(list)
    _tried: set[int] = attrs.Factory(set)  # the rows at which a mode has been started
    _starts: int = 0  # these two are as in `ModeSearch`
    _descents: int = 0
    _kept: int = 0  # evaluations for the correction

    def run(self) -> Posterior:
        data, d = self.data, len(self.data.density.free)
        data.density.check_size(data.u[data.best])
        first = GaussianApproximation.at(data, data.best)
        if first.row in data.jacobians and has_wrong_jacobian(data, first, self.rng):
            data.discard_jacobians()
            first = GaussianApproximation.at(data, data.best)
        copies, images = try_symmetries(data, first, self._max_modes, self._reserve(1) // 2)
        allowance = min(int(_EXPLORING_SHARE * (1 + 1 / d) * self.available), 100 + 30 * d)
        self._explore(first, images, allowance, len(copies))
        if data.log_fit.max() > data.log_fit[first.row] + 1:
            first = GaussianApproximation.at(data, data.best)
            copies, _ = try_symmetries(data, first, self._max_modes, self._reserve(1) // 2)
        self._add(first)
        self._keep(_CORRECTING_SHARE * self.available)
        has_settled = self._refine()
        # Modes that no symmetry accounts for suggest that there are more. The search goes on until it finds none.
        is_searched = self._starts > 0 and self._count_modes() <= len(copies)
        while not is_searched and not len(self._uncovered()):
            count, descents = self._count_modes(), self._explore(first, [], allowance, 0)
            if len(self._uncovered()):
                has_settled = self._refine()
            if descents < _LEAST_DESCENTS:
                break
            is_searched = self._count_modes() <= count
        drawn = self._finish(has_settled)
        search = ModeSearch(
            starts=self._starts,
            descents=self._descents,
            has_uncovered=len(self._uncovered()) > 0,
            is_at_limit=len(self.modes) >= self._max_modes,
            is_unfinished=not is_searched and self._count_modes() > 2,
        )
        if self._can_correct(drawn):
            drawn = correction.corrected(drawn, data, self.modes, self.rng)
        data.finish_resuming()
        return describe(data, self.modes, drawn, search, self.draws, self.rng)

    def _finish(self, has_settled: bool) -> Draws:
        """Draw and check. If the check fails, refine further, until that cannot help or a correction is due."""
        data, drawn, before = self.data, self._draw_and_check(), 0
        while drawn.is_improvable and data.left >= 2 * self._check_size and not self._is_full:
            if data.fits_exactly or len(data) < before + self._check_size:  # the draws repeat known points
                break
            if not has_settled:
                if self._can_correct(drawn):
                    break
                self._keep(self._kept / 2)
            before = len(data)
            has_settled = self._refine(least=min(data.left - self._check_size, len(data) // 3))
            drawn = self._draw_and_check()
        return drawn if has_settled else drawn.with_untested_tails(self.modes)

    def _keep(self, count: float) -> None:
        """Keep so many evaluations from the refinement, if they are enough for a correction."""
        self._kept = min(int(count), max(self.draws, _LEAST_PARTICLES)) if count >= correction.LEAST_CORRECTED else 0

    def _can_correct(self, drawn: Draws) -> bool:
        data = self.data
        return data.left >= correction.LEAST_CORRECTED and not data.fits_exactly and correction.is_correctable(drawn)

    def _explore(self, first: GaussianApproximation, images: list[int], allowance: int, waiting: int) -> int:
        """Search, but leave enough for the modes that are `waiting` for surrogates. Return the number of descents."""
        reserve, is_thorough = self._reserve(waiting), bool(self.modes)
        starts, descents = explore(self.data, first, images, allowance, reserve, self.rng, is_thorough)
        self._starts, self._descents = self._starts + starts, self._descents + descents
        return descents

    def _reserve(self, count: int) -> int:
        """Return how many evaluations the surrogates of `count` modes need at least, with their check."""
        d = len(self.data.density.free)
        return self._check_size + (count + 1) // 2 * (30 + d if self.data.jacobians else 25 + 12 * d)

    def _count_modes(self) -> int:
        """Return the number of separate modes that have some weight."""
        return int((np.bincount(separate(self.modes, self._weights), self._weights) > _NEGLIGIBLE).sum())

    @property
    def _max_modes(self) -> int:
        return int(np.clip(_MODES_TIMES_PARAMETERS // len(self.data.density.free), 3, _MAX_MODES))

    @property
    def _check_size(self) -> int:
        return int(np.clip(self.data.loop.budget // 10, 8, 40))

    @property
    def _is_full(self) -> bool:
        """Whether more evaluations would be of no use to the modes that matter."""
        return all(mode.is_full for mode, weight in zip(self.modes, self._weights, strict=True) if weight > 0.05)

    @property
    def _is_spreading(self) -> bool:
        return any(mode.is_young for mode in self.modes)

    @property
    def _weights(self) -> Array:
        masses = np.array([-np.inf if mode.particles is None else mode.particles.log_mass for mode in self.modes])
        return (
            np.exp(masses - log_sum_exp(masses)) if np.isfinite(masses).any() else np.full(len(masses), 1 / len(masses))
        )

    def _add(self, linear: GaussianApproximation) -> None:
        self._tried.add(linear.row)
        self.modes.append(Mode(self.data, linear, self.rng))

    def _refine(self, least: int = 0) -> bool:
        """Evaluate in rounds, and return whether the surrogates settled before their part of the budget was spent."""
        data, d, workers = self.data, len(self.data.density.free), self.data.workers
        goal, error = len(data) + least, np.inf
        for index in range(_MAX_ROUNDS):
            if index >= 2:
                self._add_uncovered()
                self._divide()
            self._update()
            room = data.left - self._check_size - (self._kept if self._kept and not self._is_spreading else 0)
            if index >= 2 and len(data) >= goal and error < GOOD_ERROR and self._has_settled():
                return True
            if data.loop.is_stopped or data.fits_exactly or ((room <= 0 or self._is_full) and index >= 2):
                break
            asked = sum(len(mode.asked) for mode in self.modes)
            # Small batches follow a curved ridge better. But a large problem that is far off needs few, quick rounds.
            growth = (asked // 2 if error > 1 else asked // 3) * min(2, len(self.modes)) if d > 12 else asked // 3
            size = max((4 if data.jacobians else d + 4) * min(2, len(self.modes)), min(growth, _MAX_BATCH))
            size = -(-size // workers) * workers
            before = len(data)
            error = self._evaluate(room if room < 1.3 * size else size)
            if len(data) == before and index >= 2:
                break
        return False

    def _update(self) -> None:
        """Divide the space among the modes, fit their surrogates, and sample them."""
        references = [(mode.reference, mode.contains) for mode in self.modes]

        def is_own(index: int, u: Array) -> Mask:
            if len(references) == 1:
                return np.ones(len(u), dtype=bool)
            # A mode has no mass outside its box, so it must not take such a point from a mode that contains it.
            claims = [each.log_density(u) - _OUTSIDE * ~contains(u) for each, contains in references]
            return np.asarray(np.argmax(claims, axis=0) == index)

        for index, mode in enumerate(self.modes):
            mode.is_own = functools.partial(is_own, index)
        if (empty := next((mode for mode in self.modes if not mode.fit()), None)) is not None:
            self.modes.remove(empty)
            return self._update()
        for mode in self.modes:
            mode.sample()
        parts = [mode.cloud if mode.particles is None else mode.particles.u for mode in self.modes]
        pooled = np.vstack([self.rng.choice(u, int(2000 * w)) for u, w in zip(parts, self._weights, strict=True)])
        for mode in self.modes:
            mode.bulk = np.quantile(pooled, [0.04, 0.96], axis=0)
        return None

    def _evaluate(self, n: int) -> float:
        """Evaluate `n` points that the modes propose. Return the error of their prediction, weighted by the density."""
        if n <= 0:
            return np.inf
        data, weights = self.data, self._weights
        shares = np.array(
            [
                (w > _NEGLIGIBLE or len(mode.asked) < n) * (w + 0.02) ** 0.3 * _need(mode)
                for mode, w in zip(self.modes, weights, strict=True)
            ]
        )
        counts = np.diff(np.round(np.append(0, shares.cumsum()) / shares.sum() * n)).astype(int)
        proposals = [
            mode.propose(count) if count else data.u[:0] for mode, count in zip(self.modes, counts, strict=True)
        ]
        found = np.split(data.evaluate(np.vstack(proposals)), np.cumsum(list(map(len, proposals)))[:-1])
        errors = []
        for mode, weight, rows in zip(self.modes, weights, found, strict=True):
            mode.asked.update(rows[rows >= 0].tolist())
            rows = rows[data.succeeded(rows)]
            if len(rows) and mode.particles is not None:
                true, predicted = data.log_fit[rows], mode.log_fit(data.u[rows])
                heights = np.minimum(np.maximum(true, predicted) - np.median(mode.particles.log_density), 0)
                misses = np.minimum(np.abs(true - predicted), 1e3)
                errors.append(weight * (np.exp(heights) * misses**2).sum() / max(1, np.exp(heights).sum()))
        return float(np.sqrt(sum(errors))) if errors else np.inf

    def _has_settled(self) -> bool:
        for mode, weight in zip(self.modes, self._weights, strict=True):
            if not mode.asked:
                return False
            if weight <= _NEGLIGIBLE:
                continue
            if mode.particles is None or weight * mode.crowding().max() > 0.002:
                return False
            if mode.failures is not None and len(mode.asked) < 100:
                return False
            if np.sqrt(weight) * mode.expected_error() > GOOD_ERROR:
                return False
        return True

    def _uncovered(self) -> Indices:
        """Return the evaluations that fit well, but lie where no mode has been sampled. The best comes first."""
        data = self.data
        rows = np.flatnonzero(data.log_fit > data.log_fit.max() - 0.8 * min(mode.cutoff for mode in self.modes))
        for mode in self.modes:
            rows = rows[~(mode.covers(data.u[rows]) | np.isin(rows, list(mode.asked)))]
            rows = rows[~mode.is_on_slope(rows)]
        return rows[np.argsort(-data.log_fit[rows], kind="stable")]

    def _add_uncovered(self) -> None:
        """Start a mode at the best of them, once the present ones have had time to spread."""
        rows = [row for row in self._uncovered().tolist() if row not in self._tried]
        if (
            rows
            and len(self.modes) < self._max_modes
            and not (self._is_spreading and self.data.left > self._check_size)
        ):
            self._add(GaussianApproximation.at(self.data, rows[0]))
            u = recombined([mode.linear for mode in self.modes])
            u = u[np.isfinite(self.data.density.log_support(u))]
            self.data.evaluate(u[: max(self.data.left - self._check_size, 0)])

    def _divide(self) -> None:
        """Halve the mode with the worst surrogate, if many evaluations have not helped it. Leave room for new modes."""
        errors = [_need(mode) if len(mode.asked) >= _DIVIDED_AT and mode.particles else 0.0 for mode in self.modes]
        if max(errors) > _INACCURATE and len(self.modes) + 2 < self._max_modes:
            index = int(np.argmax(errors))
            self.modes[index : index + 1] = self.modes[index].halves()

    def _draw_and_check(self) -> Draws:
        """Sample with care, and evaluate the model at some of the draws."""
        data, n = self.data, max(self.draws, _LEAST_PARTICLES)
        for mode, weight in zip(self.modes, self._weights, strict=True):
            mode.sample(_particle_count(mode, weight, n) if weight > _NEGLIGIBLE else None, len(self.modes) > 1)
        drawn = Draws.of(self.modes, self._weights, n, self.rng)
        picks = np.sort(np.unique(drawn.u, axis=0, return_index=True)[1])[: min(self._check_size, data.left)]
        first = -(-_FIRST_CHECKS * (1 + self._count_modes()) // data.workers) * data.workers
        for some in np.split(picks, [first]):
            drawn = drawn.checked(data, self.modes, *self._evaluate_draws(drawn, some))
            if len(drawn.misses) == first and max(drawn.error, drawn.expected_error) < GOOD_ERROR:
                break
        return drawn

    def _evaluate_draws(self, drawn: Draws, picks: Indices) -> tuple[Indices, Indices]:
        """Evaluate the model at some draws. Return those that were new points, and their rows."""
        known, rows = len(self.data), self.data.evaluate(drawn.u[picks])
        picks, rows = picks[rows >= known], rows[rows >= known]
        for pick, row in zip(picks, rows.tolist(), strict=True):
            self.modes[drawn.modes[pick]].asked.add(row)
        return picks, rows
