"""Finite differences along one direction, and the choice of their step from the curvature and noise that they show."""

import enum
import math
from typing import Self

import attrs
import numpy as np

from .._util.types import Array

_MAX_BEND = 0.5  # a second difference above this share of the first leaves the slope unknown
AVERAGED_BEND = 0.45  # the share aimed for in a random model; the slope is then 3% off
_CLEAR = 3.0  # a difference is above the noise if it is so many times as large
_MAX_TRIES = 7  # steps for one direction; they span some thirty orders of magnitude
_MAX_REFINEMENTS = 3  # further steps once there is a slope
_MIN_CHANGE = 2.5  # a step that differs from an earlier one by less is not worth its evaluations
_GROWTH = (30.0, 1e3, 1e6)  # successive factors for a step that is lost in rounding or noise
_NOISY_GROWTH = 6.0  # once a step of 3% is lost in noise, the end of the linear range is probably near
_SHRINKAGE = 1e-3  # for a step that is far beyond the linear range
# If some column is as accurate as the first, even a short step shows any effect. If none is as accurate as the second,
# the noise can hide an effect that matters.
_SMOOTH, _NOISY = 1e-4, 0.02
_MANY = 8  # among so many residuals, the noise cannot cancel in a second difference by chance


class Effect(enum.Enum):
    """What is known of the effect of one direction on the residuals."""

    MEASURED = enum.auto()
    NONE = enum.auto()  # there is none above the noise, or none to first order
    PLATEAU = enum.auto()  # there is none here, though there is one further away
    ROUGH = enum.auto()  # no step was both above the noise and within the linear range
    FAILED = enum.auto()  # the model failed, or the region ended, on both sides
    UNKNOWN = enum.auto()  # the study ended before it was measured


@attrs.frozen(eq=False)
class Difference:
    """The parabola through the centre and two probes on a line. Vectors hold the residuals, then the constraints.

    Attributes:
        step: The distance of the farther probe.
        slope, curvature: The first and second derivatives.
        signal, bend: The lengths of the first and second differences of the residuals over `step`.
        signal_gain, bend_gain: The factors by which noise in one evaluation enters those.
        change: The length of the larger of the two changes in the residuals.
        changed: How many residuals differ from the centre's.
    """

    step: float
    slope: Array
    curvature: Array
    signal: float
    bend: float
    signal_gain: float
    bend_gain: float
    change: float
    changed: int

    @classmethod
    def of(cls, offsets: tuple[float, float], changes: tuple[Array, Array], m: int) -> Self:
        """Build it from two distinct offsets, the changes there, and the number of residuals."""
        (s, t), step = offsets, max(map(abs, offsets))
        first, second = np.array([t / s, -s / t]) / (t - s), np.array([2 / s, -2 / t]) / (s - t)
        slope, curvature = first @ changes, second @ changes
        return cls(
            step,
            slope,
            curvature,
            signal=float(np.linalg.norm(slope[:m])) * step,
            bend=float(np.linalg.norm(curvature[:m])) * step * step,
            signal_gain=math.hypot(*first, first.sum()) * step,
            bend_gain=math.hypot(*second, second.sum()) * step * step,
            change=max(float(np.linalg.norm(change[:m])) for change in changes),
            changed=int(np.count_nonzero(np.any(changes, axis=0)[:m])),
        )

    def is_usable(self, noise: float) -> bool:
        """Whether it gives a slope. Where the first difference is well above `noise`, the second may hold some."""
        is_clear = self.signal > _CLEAR * self.signal_gain * noise
        return self.true_bend(noise if is_clear else 0.0) < _MAX_BEND * self.signal < math.inf

    def is_lost_in(self, noise: float) -> bool:
        return max(self.most_noise, self.signal / self.signal_gain) <= _CLEAR * noise

    def is_only_noise(self, noise: float) -> bool:
        """Whether the changes are what noise alone would make. The fewer the residuals, the more those vary."""
        return self.change <= math.sqrt(2) * noise * (1.2 + 2 / math.sqrt(max(1, self.changed)))

    def true_bend(self, noise: float) -> float:
        """Return what is left of the second difference without this much noise."""
        return math.sqrt(max(self.bend - self.bend_gain * noise, 0) * (self.bend + self.bend_gain * noise))

    @property
    def most_noise(self) -> float:
        """The noise in one evaluation, if the second difference were nothing else."""
        return self.bend / self.bend_gain

    def own_noise(self, noise: float) -> float:
        """Return the model's `noise`, or less if this difference shows that its residuals have less."""
        return min(noise, 1.2 * self.most_noise) if self.changed >= _MANY else noise

    def errors(self, noise: float) -> tuple[float, float]:
        """Return the slope's relative errors from noise and from truncation.

        The third derivative is taken to be to the second as the second is to the first, as for an exponential.
        """
        noise = self.own_noise(noise)
        # The noise is known only roughly, so a second difference within twice its share is no sign of curvature.
        return self.signal_gain * noise / self.signal, (self.true_bend(2 * noise) / self.signal) ** 2 / 6


@attrs.define(eq=False)
class ColumnSteps:
    """The steps tried along one direction, which gives one column of the Jacobian.

    Attributes:
        shortest, longest: The limits of a step.
        travel: How far the search has come from x0 in this direction. It hints at the width of the linear range.
        noise: The most noise that the model may have, as far as is known. The caller keeps it up to date.
        differences: By the step that was wanted.
        failed: Steps at which the model failed on both sides.
        missing: Steps that got no evaluations, for want of budget or because an input file rounds them away.
    """

    shortest: float
    longest: float
    travel: float
    noise: float = 0.0
    differences: dict[float, Difference] = attrs.Factory(dict)
    failed: list[float] = attrs.Factory(list)
    missing: list[float] = attrs.Factory(list)

    @property
    def tried(self) -> list[float]:
        return [*self.differences, *self.failed, *self.missing]

    @property
    def usable(self) -> list[Difference]:
        return [difference for difference in self.differences.values() if difference.is_usable(self.noise)]

    @property
    def has_changed_nothing(self) -> bool:
        return bool(self.differences) and not any(difference.changed for difference in self.differences.values())

    def best(self, noise: float) -> Difference | None:
        return min(self.usable, key=lambda difference: sum(difference.errors(noise)), default=None)

    def searching_step(self) -> float | None:
        """Return the next step to try while none has given a slope, or None to give up."""
        tried = self.tried
        if self.usable or len(tried) >= _MAX_TRIES:
            return None
        short = [*self._lost, *self.missing]
        long = [step for step in tried if step not in short]
        growth = _GROWTH[min(len(short), len(_GROWTH)) - 1]
        if self.differences and self.differences[max(self.differences)].changed >= _MANY:
            growth = _GROWTH[0] if max(tried) < _GROWTH[0] else _NOISY_GROWTH
        elif len(short) == 2 and self.longest < 1e3 * growth * max(tried):
            growth = math.inf  # one more step settles whether a bounded parameter has any effect
        shrunk = _SHRINKAGE * min(tried)
        if 0 < 1e-2 * self.travel < shrunk:
            shrunk = max(1e-2 * self.travel, _SHRINKAGE * shrunk)
        if short and long:  # the longer step is for a staircase, which looks smooth only from afar
            candidates = [math.sqrt(max(short)) * math.sqrt(min(long)), _GROWTH[0] * max(tried)]
        elif long:
            candidates = [shrunk, _GROWTH[0] * max(tried)]
        else:  # what looked like noise may have been a narrow feature
            is_narrow = bool(self.differences) and all(each.changed for each in self.differences.values())
            candidates = [growth * max(tried), *[shrunk] * (is_narrow and min(tried) > _SHRINKAGE**2)]
        return next(filter(None, map(self._if_new, candidates)), None)

    def refining_step(self, noise: float, target: float) -> float | None:
        """Return a step that should bring the slope's relative error below `target` or well towards it, or None."""
        best = self.best(noise)
        if best is None or len(self.usable) > _MAX_REFINEMENTS or len(self.tried) >= _MAX_TRIES + _MAX_REFINEMENTS:
            return None
        from_noise, from_truncation = best.errors(noise)
        if from_noise + from_truncation <= target:
            return None
        balanced = (from_noise / (2 * from_truncation)) ** (1 / 3) if from_truncation else math.inf
        if balanced > 1:
            factor = min(balanced, 5 * from_noise / target, _GROWTH[0])
        else:
            factor = max(balanced, math.sqrt(target / from_truncation) / 5, _SHRINKAGE)
        step = best.step * factor
        for other in self.tried:  # a step that has proved worse is not passed
            if 1.5 < (other / best.step) ** math.copysign(1, factor - 1) < _MIN_CHANGE * max(factor, 1 / factor):
                step = min(step, math.sqrt(best.step * other), key=lambda each: abs(math.log(each / best.step)))
        return self._if_new(step)

    def averaging_step(self, noise: float) -> float:
        """Return a step for a random model, within the linear range even if one difference there is mostly noise."""
        shown = [each for _, each in sorted(self.differences.items()) if each.change > _CLEAR * noise]
        base = self.best(noise) or next(iter(shown), None)
        if base is None:
            return max(self.tried, default=1.0)
        bend = base.true_bend(noise)
        return base.step * (max(AVERAGED_BEND * base.signal / bend, 0.1) if bend > AVERAGED_BEND * base.signal else 1)

    def effect(self, accuracy: float) -> Effect:
        """Say what the steps have shown, given the least relative error of any column."""
        if self.usable:
            return Effect.MEASURED
        if not (self.differences or self.missing):
            return Effect.FAILED
        lost = self._lost
        seen = [difference for step, difference in self.differences.items() if step not in lost]
        if lost and not seen and not self.differences[max(lost)].is_only_noise(self.noise):
            return Effect.UNKNOWN if self.missing else Effect.ROUGH
        if lost and not seen:
            is_thorough = max(self.tried) * _MIN_CHANGE > self.longest and not self.missing
            if is_thorough and accuracy > _NOISY and not self.has_changed_nothing:
                return Effect.ROUGH
            is_proved = is_thorough or (
                accuracy < _SMOOTH and self.has_changed_nothing and max(lost) > 1e-9 * self.longest
            )
            return Effect.NONE if is_proved else Effect.UNKNOWN
        if lost and seen[-1].bend > 10 * seen[-1].signal:
            return Effect.NONE  # the residuals are an even function here, as of p at p = 0
        if self.missing or not seen:
            return Effect.UNKNOWN
        return Effect.PLATEAU if any(not each.changed for each in self.differences.values()) else Effect.ROUGH

    @property
    def _lost(self) -> list[float]:
        """The steps whose differences show nothing but noise."""
        return [step for step, difference in self.differences.items() if difference.is_lost_in(self.noise)]

    def _if_new(self, step: float) -> float | None:
        step = min(max(step, self.shortest), self.longest)
        is_new = step > 0 and all(max(step / other, other / step) >= _MIN_CHANGE for other in self.tried)
        return step if is_new else None
