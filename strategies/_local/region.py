"""What the two model-based methods share: the points, the radius, and the choice between a step and better geometry."""

import abc
import math
from typing import Protocol

import attrs
import numpy as np

from asktell._types import Array
from asktell.search import Search, Trial

_OTHER_RADII = (0.4, 2.5, 0.15)  # for spare workers, as multiples of the radius


class Model(Protocol):
    """A model about the best point, in coordinates in which the region is the unit ball."""

    @property
    def gradient(self) -> Array: ...
    @property
    def weakest(self) -> Array: ...
    @property
    def is_poor(self) -> bool: ...
    def step(self, normals: Array, room: Array, radius: float) -> tuple[Array, float]:
        """A step within the limits, and the decrease that it promises."""


@attrs.frozen
class Promise:
    """What was expected of a step. A late result is judged against this, not against the present model."""

    value: float
    decrease: float
    length: float  # as a share of the radius
    radius: float
    poor_model: bool
    is_main: bool


@attrs.define(eq=False, kw_only=True)
class RegionSearch(Search):
    """The region is the ellipsoid best.x + radius * z @ axes, |z| <= 1."""

    radius: float = attrs.field(init=False)
    probe_length: float = attrs.field(init=False, default=1.0)  # of a point for geometry, as a share of the radius
    axes: Array = attrs.field(init=False)
    inverse_axes: Array = attrs.field(init=False)
    known: list[Trial] = attrs.field(init=False, factory=list)  # successes
    spent: int = attrs.field(init=False, default=0)
    first: Array = attrs.field(init=False)
    is_heir: bool = attrs.field(init=False, default=False)  # to the shape of an earlier run
    _designed: int = attrs.field(init=False, default=-1)  # points of the opening design handed out; -1 before the start
    _signs: Array = attrs.field(init=False)
    _out: int = attrs.field(init=False, default=0)
    _has_stepped: bool = attrs.field(init=False, default=False)  # from the data as they are
    _needs_geometry: bool = attrs.field(init=False, default=False)
    _design_centre: Array = attrs.field(init=False)
    _probe_failed: bool = attrs.field(init=False, default=False)
    _record: list[float] = attrs.field(init=False, factory=list)  # the merit after each recent result

    @property
    @abc.abstractmethod
    def capacity(self) -> int:
        """How many points a model uses."""

    @abc.abstractmethod
    def design(self) -> tuple[list[float], int]:
        """The opening steps along each coordinate, and how many of all these are a natural batch."""

    @abc.abstractmethod
    def fit(self, neighbours: list[Trial], offsets: Array) -> Model:
        """A model from the nearest points and their offsets in the region's coordinates."""

    @abc.abstractmethod
    def shrinkage(self, promise: Promise) -> float:
        """The factor on the radius after a step that gained too little."""

    def learn(self, model: Model) -> None:
        """Reshape the region after a model has been used."""

    def begin(self) -> None:
        n = self.context.dim
        self.axes, self.inverse_axes = np.eye(n), np.eye(n)
        self.first, self._signs = self.origin(), self.context.rng.choice([-1.0, 1.0], n)

    def ask(self, n: int | None) -> list[Trial]:
        # Beyond some two points a dimension, further starts are a better use of workers than more points here.
        most = 2 * self.context.dim + 6 - self._out
        trials = self._opening(None if n is None else min(n, most))
        if (wanted := min((1 if n is None else n), most) - len(trials)) > 0 and not self.stopped:
            has_model = self.best is not None and len(self.known) > self.context.dim
            trials += self._from_model(wanted) if has_model else self._scatter(wanted)
        self._out += len(trials)
        return trials

    def tell(self, trials: list[Trial]) -> None:
        for trial in trials:
            is_own, improves = trial.owner == self.id, trial.beats(self.best)
            if is_own and isinstance(trial.note, Promise):
                self._judge(trial, trial.note)
            elif is_own and not trial.lost:
                self._probe_failed = trial.failed
            if not trial.failed:
                self.known.append(trial)
                self._has_stepped = False
            if improves:
                self.best, self.level = trial, trial.rank
            if is_own:
                self._out, self.spent = max(0, self._out - 1), self.spent + 1
                self._record.append(math.inf if self.best is None else self.merit(self.best))
        self.stopped = self.stopped or self._stop_reason()

    def merit(self, trial: Trial) -> float:
        """The value, or the violation for as long as no feasible point is known."""
        return trial.violation if self.best is not None and self.best.violation > 0 else trial.value

    def extent(self) -> Array:
        """How far the region reaches along each coordinate."""
        extent: Array = self.radius * np.linalg.norm(self.axes, axis=0)
        return extent

    def shape(self) -> Array:
        """The region as a covariance, up to a factor."""
        return self.axes.T @ self.axes

    def gain(self, results: int) -> float:
        """How much the last so many results have gained; infinite if there have not been as many."""
        return self._record[-results - 1] - self._record[-1] if len(self._record) > results else math.inf

    def _opening(self, n: int | None) -> list[Trial]:
        """The start, then steps along each coordinate from the best point so far."""
        context, (steps, natural) = self.context, self.design()
        total, points = len(steps) * context.dim, []
        if self._designed < 0:
            self._designed = 0
            seen = None if context.noisy else context.archive.find(self.first)
            if seen is None:
                points.append(self.first)
            elif seen not in self.known:
                self.tell([seen])
            if len(self.known) > 2 * context.dim:
                self._designed = total
        n = (len(points) or natural) if n is None else n
        centre, box = self.first if self.best is None else self.best.x, context.box
        extents = np.linalg.norm(self.axes, axis=0) if self._designed < total else np.empty(0)
        while len(points) < n and self._designed < total:
            i, k = divmod(self._designed, len(steps))
            step = self._signs[i] * math.copysign(max(abs(steps[k]) * extents[i], 2 * context.grain[i]), steps[k])
            if k == 0:
                self._design_centre = centre
            elif centre[i] != self._design_centre[i]:  # the first step was a gain: go on that way
                step *= -0.5
            if self.is_heir:  # the axes are known, and only the gradient is missing
                ends = box.clip(centre + np.outer([1, -1], steps[k] * self.axes[i]))
                points.append(ends[np.linalg.norm((ends - centre) @ self.inverse_axes, axis=1).round(12).argmax()])
                self._designed += 1
                continue
            if not box.lower[i] <= centre[i] + step <= box.upper[i]:
                step *= -0.5 if len(steps) > 1 else -1
            points.append(centre + step * (np.arange(context.dim) == i))
            self._designed += 1
        return self.trials(np.array(points)) if points else []

    def _scatter(self, n: int, centre: Array | None = None) -> list[Trial]:
        """Random points at the distance of a probe, turned back from the bounds."""
        if centre is None:
            centre = self.first if self.best is None else self.best.x
        z = self.context.rng.standard_normal((n, self.context.dim)) / math.sqrt(self.context.dim)
        steps = self.probe_length * self.radius * z @ self.axes
        blocked = self.context.box.clip(centre + steps) != centre + steps
        return self.trials(centre + np.where(blocked, -steps, steps))

    def _from_model(self, n: int) -> list[Trial]:
        model = self._model()
        if model is None:
            self.radius *= 0.7
            return self._scatter(n)
        trials: list[Trial] = []
        if not self._has_stepped and not (self._needs_geometry and model.is_poor and n == 1):
            self._has_stepped = True
            trials = self._step(model, 1.0)
            if not trials and not model.is_poor:
                self.stopped = "the model promises no further gain"
                return []
            if not trials:
                self.radius *= 0.8
        self._needs_geometry = False
        for share in _OTHER_RADII[: n // 3] if trials else ():
            if share < trials[0].note.length or trials[0].note.length > 0.99:
                trials += self._step(model, share)
        if len(trials) < n and model.is_poor and not self._probe_failed and self._out < self.context.dim:
            trials += self._probes(model, min(n - len(trials), (n + 1) // 2))
        if len(trials) < n:
            trials += self._scatter(n - len(trials), trials[0].asked if trials and trials[0].note else None)
        self.learn(model)
        return trials

    def _model(self) -> Model | None:
        assert self.best is not None
        offsets = (np.array([trial.x for trial in self.known]) - self.best.x) @ self.inverse_axes / self.radius
        distances = np.linalg.norm(offsets, axis=1)
        order = np.argsort(distances, kind="stable")
        nearest = order[distances[order] > 1e-9][: self.capacity]
        neighbours = [self.known[i] for i in nearest]
        if len(self.known) > 2 * self.capacity:
            self.known = [self.best, *(self.known[i] for i in order[distances[order] > 0][: 3 * self.capacity // 2])]
        try:
            model = self.fit(neighbours, offsets[nearest]) if len(nearest) >= self.context.dim else None
        except np.linalg.LinAlgError:
            return None
        return model if model is not None and np.isfinite(model.gradient).all() else None

    def _step(self, model: Model, share: float) -> list[Trial]:
        assert self.best is not None
        x, box, to_x = self.best.x, self.context.box, self.radius * self.axes
        near = np.concatenate([box.upper - x, x - box.lower]) < np.tile(1.01 * share * self.extent(), 2)
        room = np.maximum(np.concatenate([box.upper - x, x - box.lower]), 0)
        z, decrease = model.step(np.vstack([to_x.T, -to_x.T])[near], room[near], share)
        point, value = box.clip(x + z @ to_x), self.merit(self.best)
        for bound in (box.lower, box.upper):  # meet a bound exactly
            point = np.where(np.abs(point - bound) <= 1e-9 * np.abs(point - x), bound, point)
        if not decrease > 1e-14 * abs(value) or (np.abs(point - x) <= self._resolution() / 4).all():
            return []
        length = math.sqrt(z @ z) / share
        return self.trials(
            point[None], [Promise(value, decrease, length, share * self.radius, model.is_poor, share == 1)]
        )

    def _probes(self, model: Model, n: int) -> list[Trial]:
        """Points along the directions in which the gradient is least certain, downhill where the box allows."""
        assert self.best is not None
        x, points = self.best.x, []
        for direction in model.weakest.T[self._out : self._out + n]:
            downhill = -direction if model.gradient @ direction > 0 else direction
            step = self.probe_length * self.radius * downhill @ self.axes
            ends = self.context.box.clip(np.array([x + step, x - step]))
            reach = np.abs((ends - x) @ self.inverse_axes @ direction) / (self.probe_length * self.radius)
            if reach.max() > 0.3:
                points.append(ends[0 if reach[0] > 0.7 * reach[1] else 1])
        return self.trials(np.array(points)) if points else []

    def _judge(self, trial: Trial, promise: Promise) -> None:
        gained = trial.violation == 0 or (self.best is not None and self.best.violation > 0)
        ratio = (promise.value - self.merit(trial)) / promise.decrease if gained else -math.inf
        if ratio > 0.1:
            if trial.beats(self.best):
                self.radius = promise.radius * max(0.5, promise.length * (2.2 if ratio > 0.65 else 1))
                self.radius = min(self.radius, self._largest_radius())
        elif promise.is_main:
            factor = promise.length * (0.9 if trial.lost else 0.5) if trial.failed else self.shrinkage(promise)
            self.radius = min(self.radius, promise.radius * max(factor, 1e-3))
            self._needs_geometry, self._has_stepped = not trial.failed, False

    def _largest_radius(self) -> float:
        assert self.best is not None
        box = self.context.box
        return float(np.minimum(box.upper - box.lower, 10 * (1 + np.abs(self.best.x))).max())

    def _resolution(self) -> Array:
        assert self.best is not None
        return np.maximum(self.context.grain, 1e-14 * np.maximum(1, np.abs(self.best.x)))

    def _stop_reason(self) -> str | None:
        n, best, leader = self.context.dim, self.best, self.context.best
        del self._record[: -(40 * n + 100)]
        if best is None or leader is None:
            return "every run failed" if self.spent >= min(2 * n + 1, 10) else None
        if (self.extent() < self._resolution() / 2).all():
            return "the steps are too small to matter"
        if np.abs(best.x).max() > 1e100:
            return "the search is running away"
        if self.gain(6 * n + 20) <= 1e-12 * abs(self.merit(best)):
            return "no progress"
        behind = self.merit(best) - self.merit(leader)
        if self.gain(2 * n + 6) < 0.03 * behind and self.extent().max() < 0.05 and not self.context.noisy:
            return "it is settling on a worse minimum"
        return None
