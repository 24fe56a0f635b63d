"""Measures the scale of each parameter from the results near `x0`, before a local method begins.

Neither the bounds nor `x0` can be trusted for it. Bounds of (0, 1e10) say only that a parameter is positive, a start of
1e-12 may stand for 0, and a start of 6562.8 may be the position of a peak that is 0.8 wide.
"""

import math

import attrs
import numpy as np

from .._space.scaling import Scaling
from .._util.tags import stored_as
from .._util.types import Array, Mask
from ..search import Context, Trial, ranked
from .probe_steps import (
    RESIDUAL_STEP,
    VALUE_STEP,
    StepSearch,
    derivative_effect,
    residual_response,
    share_left,
    value_response,
)

_OWNER = -2  # of the trials made here. No search has this id.
_WIDE_RANGE = 100  # A range that is this many times the size of x0 may have been chosen without thought.
_WIDE_RANGE_AT_ZERO = 1e3  # Likewise, in the user's units, if x0 is 0.
_MAX_DISTANCE = 3  # in measured units. A point further from the start was placed by a wrong guess of the scale.
_MAX_START_ATTEMPTS = 10  # random points near x0, if x0 itself fails


@stored_as("scale-estimator")
@attrs.define(eq=False, kw_only=True)
class ScaleEstimator:
    """Evaluates the start, and then probes each coordinate until it has found a suitable step.

    Plain values need two probes for each step, and only doubtful coordinates are probed. Residuals need one, and every
    real coordinate is probed. The suitable probes become the local method's initial points, so they cost nothing.
    A coordinate whose derivative is told needs no probe.

    Attributes:
        guesses: The unit that each coordinate is assumed to have at first.
        usual: The unit of a parameter of size 1 to the user, or of the size of `x0` if that is larger.
        fallbacks: The unit to use if the probes show nothing.
        is_doubtful: The coordinates whose range is infinite or very wide.
        is_adjustable: Those that are real and have no `scale` from the user.
        is_active: Whether the points come from here and not from the search.
        centre: The result at the start.
    """

    context: Context
    guesses: Array
    usual: Array
    fallbacks: Array
    is_doubtful: Mask
    is_adjustable: Mask
    is_active: bool
    centre: Trial | None = None
    _searches: dict[int, StepSearch] = attrs.Factory(dict)  # by coordinate
    _unsent: list[Trial] = attrs.Factory(list)
    _waiting: int = 0  # for so many results, while there is no centre
    _start_attempts: int = 0
    _start_failed: bool = False
    _is_interrupted: bool = False
    _has_reconsidered: bool = False
    _awaited: dict[int, int] = attrs.Factory(dict)  # how many probes of each coordinate have no result yet

    @classmethod
    def of(cls, context: Context, scaling: Scaling) -> "ScaleEstimator":
        assert scaling.x0 is not None
        box, size = context.box, np.abs(scaling.x0[scaling.free]) / context.box.unit
        ranges, one = box.upper - box.lower, 1 / box.unit
        is_wide = np.where(size > 0, ranges > _WIDE_RANGE * size, ranges >= _WIDE_RANGE_AT_ZERO * one)
        is_doubtful = scaling.is_adjustable & is_wide & ~scaling.is_log[scaling.free]
        guesses = np.where(is_doubtful, np.where(size > 0, size, one), 1.0)
        return cls(
            context=context,
            guesses=guesses,
            fallbacks=np.where(ranges > _WIDE_RANGE**2 * guesses, guesses, 1.0),
            usual=np.where(is_doubtful, np.minimum(ranges, np.maximum(size, one)), 1.0),
            is_doubtful=is_doubtful,
            is_adjustable=scaling.is_adjustable,
            is_active=bool(is_doubtful.any()),
        )

    @property
    def is_done(self) -> bool:
        if self._is_interrupted:
            return True
        if self.centre is None:
            return self._start_attempts > _MAX_START_ATTEMPTS and not self._waiting
        return all(search.is_done for search in self._searches.values())

    def ask(self, n: int | None) -> list[Trial]:
        """Return the probes that are due. If more points are wanted, the rest are random ones near the start."""
        context = self.context
        if self.centre is None and not self._start_attempts:
            assert context.start is not None
            self._unsent.append(Trial(context.start, context.start, _OWNER))
        self._join_probes()
        n = (len(self._unsent) or 1) if n is None else n
        trials, self._unsent = self._unsent[:n], self._unsent[n:]
        if len(trials) < n:
            origin = context.start if self.centre is None else self.centre.x
            assert origin is not None
            units = np.minimum(self.units(), self.guesses)
            steps = VALUE_STEP * units * context.rng.standard_normal((n - len(trials), context.dim))
            points = context.confine(origin + context.inward(origin, steps / math.sqrt(context.dim)))
            trials += [Trial(x, x, _OWNER) for x in points]
        if self.centre is None:
            self._start_attempts += n
            self._waiting += n
        return trials

    def tell(self, trials: list[Trial]) -> None:
        """Take in results, lost ones too."""
        if self._is_interrupted:
            return
        if self.centre is None:
            self._waiting = max(0, self._waiting - sum(trial.owner == _OWNER for trial in trials))
            start = next((trial for trial in trials if (trial.asked == self.context.start).all()), None)
            self._start_failed |= start is not None and start.failed
            centre = start if start is not None and not start.failed else None
            if centre is None and self._start_failed:
                centre = next((t for t in ranked([*self.context.archive.latest, *trials]) if not t.failed), None)
            if centre is not None:
                self._begin(centre)
            return
        for trial in trials:
            if trial.owner == _OWNER and trial.note is not None:
                for axis, sign, is_retry in trial.note:
                    self._take_probe(self._part(trial, axis), axis, sign, is_retry)
        if self._has_residuals and not self._has_reconsidered:
            self._reconsider_short_steps(self.centre)

    def begin_from_results(self) -> None:
        """Probe around the start if its result was told before the first ask. Such results replace ordinary probes."""
        assert self.context.start is not None
        if not self.is_active:
            self.interrupt()
        elif (known := self.context.archive.find(self.context.start)) is not None:
            self._begin(known)

    def interrupt(self) -> None:
        """End with the present estimates, as when the objective changes."""
        self._is_interrupted = True

    def rescale(self, scaling: Scaling, trials: list[Trial]) -> Array:
        """Change to the estimated units, and return the factors. The trials then count as points from outside."""
        context = self.context
        factors = 2.0 ** np.rint(np.log2(self.units()))  # With powers of two, no point changes by rounding.
        context._rescale(factors, scaling.rescale(factors))
        for trial in trials:
            trial._rescale(factors)
            if trial.owner > 0 or trial.owner == _OWNER:
                trial.owner, trial.note = 0, None
        return factors

    def units(self) -> Array:
        """Return the best estimate of each coordinate's unit, as a multiple of the present one."""
        units = self.fallbacks.copy()
        for axis, search in self._searches.items():
            units[axis] = search.step / self._relative_step
        return units

    def unsuitable(self, trials: list[Trial]) -> list[Trial]:
        """Return those of the trials that were asked too near to the start, or too far, to be of use to a model."""
        if self.centre is None:
            return []
        suitable = {probe for search in self._searches.values() for probe in search.probes}
        centre, limits = self.centre.x, _MAX_DISTANCE * self.units()

        def is_unsuitable(trial: Trial) -> bool:
            if trial.owner == _OWNER and trial.note is not None:
                return trial not in suitable
            return trial.owner != 0 and bool((np.abs(trial.x - centre) > limits).any())

        return list(filter(is_unsuitable, trials))

    @property
    def _has_residuals(self) -> bool:
        return self.centre is not None and self.centre.residuals is not None

    @property
    def _relative_step(self) -> float:
        return RESIDUAL_STEP if self._has_residuals else VALUE_STEP

    def _begin(self, centre: Trial) -> None:
        context, self.centre = self.context, centre
        if not self.is_active and context.suits_pipeline:
            return
        units = np.array([self.guesses, context.box.upper - context.box.lower, self.usual, self.fallbacks])
        for axis in np.flatnonzero(self.is_adjustable if self._has_residuals else self.is_doubtful).tolist():
            step, longest, usual, fallback = (self._relative_step * units[:, axis]).tolist()
            self._searches[axis] = StepSearch(step=step, longest=longest, usual=usual, fallback=fallback)
            effect = math.nan if centre.gradient is None else derivative_effect(centre, axis)
            if effect > 0 or (effect == 0 and fallback >= usual):  # A slope of 0 does not show whether a tiny x0 is 0.
                self._searches[axis].use_derivative(effect)
            elif centre.constraints is not None and centre.residuals is None and fallback > 0.99 * longest:
                # The value alone says little about the scale of a constrained problem, so a plausible range is kept.
                self._searches[axis].conclude(fallback)
            else:
                self._plan(axis, context.rng.choice([-1.0, 1.0]))
        self.is_active = self.is_active or bool(self._searches)

    def _plan(self, axis: int, sign: float, is_retry: bool = False) -> None:
        """Queue the probes for the coordinate's present step."""
        assert self.centre is not None
        search, x = self._searches[axis], self.centre.x
        if search.rounds and search.step > 0.5 * self.guesses[axis] and not is_retry:
            zero = self.context.box.zero[axis]
            sign = sign if math.isnan(zero) else -math.copysign(1, zero)  # A change of sign often breaks a model.
        moves = [move for move in (sign * search.step, -sign * search.step) if self._is_allowed(axis, move)]
        if not moves:  # as along an equality
            search.conclude(search.fallback)
            return
        if is_retry and moves[0] * sign < 0:
            self._conclude_round(axis, sign)
            return
        moves = moves[:1] if self._has_residuals else [*moves, moves[0] / 2][:2]
        self._awaited[axis] = len(moves)
        for move in moves:
            point = x + move * (np.arange(len(x)) == axis)
            self._unsent.append(Trial(point, point, _OWNER, note=[(axis, math.copysign(1, move), is_retry)]))

    def _reconsider_short_steps(self, centre: Trial) -> None:
        """Once each coordinate has had a probe, withdraw the longer probes that the others' results make needless."""
        searches = self._searches
        if not all(search.rounds or search.is_done for search in searches.values()):
            return
        self._has_reconsidered = True
        if axes := [trial.note[0][0] for trial in self._unsent if len(trial.note) == 1]:
            share = share_left(centre, [probe for each in searches.values() if each.is_done for probe in each.probes])
            for axis in axes:
                searches[axis].reconsider(centre, share)
            self._unsent = [trial for trial in self._unsent if not searches[trial.note[0][0]].is_done]

    def _join_probes(self) -> None:
        """Make one probe of those that are due along coordinates that share no residual."""
        centre = self.centre
        if centre is None or (sparsity := self.context.sparsity_at(centre)) is None:
            return
        joined: dict[int, Trial] = {}
        for trial in self._unsent:
            axis, _, is_retry = trial.note[0]
            key = -1 - axis if is_retry else sparsity.groups[axis]  # A failure does not show which one was its cause.
            if (first := joined.setdefault(key, trial)) is not trial:
                point = np.where(trial.x == centre.x, first.x, trial.x)
                joined[key] = Trial(point, point, _OWNER, note=first.note + trial.note)
        self._unsent = list(joined.values())

    def _part(self, probe: Trial, axis: int) -> Trial:
        """Return the probe with only those changes of the residuals that belong to this coordinate."""
        assert self.centre is not None
        sparsity, before = self.context.sparsity_at(probe), self.centre.residuals
        if len(probe.note) == 1 or sparsity is None or probe.residuals is None or before is None:
            return probe
        return attrs.evolve(probe, residuals=np.where(sparsity.pattern[:, axis], probe.residuals, before))

    def _is_allowed(self, axis: int, move: float) -> bool:
        assert self.centre is not None
        point = (self.centre.x + move * (np.arange(self.context.dim) == axis))[None]
        box, region, fixed = self.context.box, self.context.region, self.context.fixed
        if fixed is not None and not math.isnan(fixed[axis]):
            return False
        is_in_box = box.lower[axis] <= point[0, axis] <= box.upper[axis]
        return bool(is_in_box and (region is None or region.contains(point)[0]))

    def _take_probe(self, trial: Trial, axis: int, sign: float, is_retry: bool) -> None:
        search = self._searches[axis]
        if search.is_done or not self._awaited[axis] or (trial.lost and search.rounds >= 3):
            if not search.is_done and trial.lost:
                search.conclude(search.step)
            return
        self._awaited[axis] -= 1
        search.probes.append(trial)
        if self._awaited[axis]:
            return
        if any(probe.lost for probe in search.probes):
            search.rounds, search.probes = search.rounds + 1, []
            self._plan(axis, sign)
        elif self._has_residuals and trial.failed and not is_retry:
            self._plan(axis, -sign, is_retry=True)
        else:
            self._conclude_round(axis, sign)

    def _conclude_round(self, axis: int, sign: float) -> None:
        centre, best, search = self.centre, self.context.best, self._searches[axis]
        assert centre is not None
        if self._has_residuals:
            search.update(residual_response(centre, search.probes[-1]))
        else:
            size = max(abs(centre.value), 0.0 if best is None else centre.value - best.value)
            search.update(value_response(centre, search.probes, axis, size))
        if not search.is_done:
            self._plan(axis, sign)
