"""Gives the error analysis its evaluations, from a running study or from a journal alike."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import attrs
import numpy as np

from .._results.evaluation import Evaluation
from .._results.history import History
from .._scoring.sparsity import Sparsity
from .._space.parameters import Real
from .._space.scaling import Scaling
from .._util.types import Array, Indices

# An input file may round a point. A probe serves for a wanted point if each parameter misses by at most this share of
# its step. The analysis changes its steps by a factor of two or more, so it cannot mistake one probe for another.
_ROUNDING = 0.35
_MIN_STEPS = 100  # in the range of a parameter with a step, for differences to give its slope


@attrs.frozen
class Probes:
    """The evaluations of a fit, and the means to add some.

    The analysis depends on nothing but this object and its centre, so it is repeated exactly from a journal.

    Attributes:
        scaling: As the settings define it. The search's own may change during the study.
        is_noisy: Whether the user has said that the model is random.
        run: Evaluates points, shape (n, d), as far as it can, and adds them to `history`.
    """

    history: History
    scaling: Scaling
    is_noisy: bool
    run: Callable[[Array], object]
    _error_handling: Mapping[str, Any] = attrs.Factory(np.geterr)  # the user's, since the analysis ignores overflow
    varied: Indices = attrs.field()  # the parameters that get errors
    analysed: list[Any] = attrs.Factory(list)  # the latest `Analysis`, if there is one
    _grouped: dict[str, Any] = attrs.Factory(dict)  # the latest pattern and its groups

    @classmethod
    def of(cls, history: History, settings: Mapping[str, Any], run: Callable[[Array], object] | None = None) -> Self:
        """Build it from a study's settings. Without `run`, only the probes in `history` are available."""
        scaling = Scaling(history.space, settings.get("x0"), settings.get("scale"), {})
        return cls(history, scaling, bool(settings.get("noisy")), run or (lambda points: None))

    @varied.default
    def _find_varied(self) -> Indices:
        """Return the parameters that are neither pinned nor discrete, unless by a short step."""
        scaling, parameters = self.scaling, list(self.history.space._parameters.values())
        is_varied = scaling.cell == 0
        if scaling.grid is not None:
            is_real = np.array([isinstance(parameters[i], Real) for i in scaling.grid.columns])
            is_varied |= np.isin(scaling.free, scaling.grid.columns[is_real & (scaling.grid.last >= _MIN_STEPS)])
        return np.asarray(scaling.free[is_varied & (not scaling.all_pinned)])

    @property
    def fewest(self) -> int:
        """How many probes the errors take if the first steps suit the model."""
        count = len(self.varied) if (sparsity := self.sparsity) is None else sparsity.count
        return 2 * count + 2 if count else 0

    @property
    def sparsity(self) -> Sparsity | None:
        """That of the weighted residuals by the `varied` parameters, if it saves probes.

        It says nothing of told constraints, of the directions along a region or of the residuals before a model of the
        noise has transformed them, and random noise would hide its errors.
        """
        history, pattern = self.history, self.history.pattern
        if pattern is None or history.scoring.noise or history.best is None or history.best.constraints is not None:
            return None
        if self._grouped.get("pattern") is not pattern:
            self._grouped.update(pattern=pattern, sparsity=Sparsity.of(pattern[:, self.varied]))
        sparsity: Sparsity = self._grouped["sparsity"]
        return None if self.is_noisy or history.region or sparsity.count == len(sparsity.groups) else sparsity

    def stored_only(self) -> Self:
        """Return the same, without the means to evaluate."""
        return attrs.evolve(self, run=lambda points: None)

    def at(
        self, points: list[Array], centre: Array, slack: Array | float = 0.0, outside: Evaluation | None = None
    ) -> list[Evaluation | None]:
        """Return the evaluation for each point. None if it cannot be afforded, or if rounding has spoilt its step.

        Rounding may move each parameter by a share of its `slack`, or if that is 0, of its distance from `centre`.
        A point that is not in the region gets `outside`.
        """
        inside = {k: point for k, point in enumerate(points) if self.history.allows(point)}
        found = self._stored(inside, centre, slack)
        if missing := [point for k, point in inside.items() if found[k] is None]:
            with np.errstate(**self._error_handling):
                self.run(np.array(missing))
            found = self._stored(inside, centre, slack)
        return [found.get(k, outside) for k in range(len(points))]

    def is_probe(self, evaluation: Evaluation) -> bool:
        return self.history.probes.get(evaluation.x.tobytes()) is evaluation

    def is_far(self, evaluation: Evaluation) -> bool:
        """Whether it is a probe that belongs to no Jacobian at a best point, such as one of a profile."""
        key = evaluation.x.tobytes()
        return key in self.history.far_probes and self.history.by_point[key].origin == "probe"

    def latest_series(self) -> range:
        """Return the indices in the history of the latest unbroken series of probes, which share one centre."""
        evaluations, first = self.history.evaluations, self.history.first_current
        stop = len(evaluations) if self.history.probes else first
        while stop > first and not self.is_probe(evaluations[stop - 1]):
            stop -= 1
        start = stop
        while start > first and self.is_probe(evaluations[start - 1]):
            start -= 1
        return range(start, stop)

    def latest_centre(self) -> Evaluation | None:
        """Return the evaluation that was best when the latest series of probes began."""
        history, series = self.history, self.latest_series()
        earlier = history.evaluations[history.first_current : series.start] if series else []
        searched = [e for e in earlier if not (e.failed or self.is_probe(e) or self.is_far(e))]
        candidates = [e for e in searched if e.feasible or history.allows(e.x)]
        return min(candidates, key=self.rank, default=None)

    def rank(self, evaluation: Evaluation) -> tuple[float, float]:
        """Return the violation of the constraints and the value, by which evaluations are compared."""
        return self.history.objectives.violation(evaluation.constraints), evaluation.value

    def _stored(self, points: dict[int, Array], centre: Array, slack: Array | float) -> dict[int, Evaluation | None]:
        found = {k: self.history.find(point) for k, point in points.items()}
        if all(found.values()) or not self.history.probes:
            return found
        probes = list(self.history.probes.values())
        probed = np.array([probe.x for probe in probes]).reshape(len(probes), len(centre))

        def first_near(point: Array) -> Evaluation | None:
            tolerances = _ROUNDING * np.where(slack, slack, np.abs(point - centre))
            i = tolerances.argmax()  # one parameter rules out nearly all, which matters when there are thousands
            rows = np.flatnonzero(np.abs(probed[:, i] - point[i]) <= tolerances[i])
            rows = rows[(np.abs(probed[rows] - point) <= tolerances).all(axis=1)]
            return probes[rows[0]] if len(rows) else None

        return {k: found[k] or first_near(point) for k, point in points.items()}
