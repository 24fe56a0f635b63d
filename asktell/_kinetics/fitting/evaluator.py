"""Connects a calibration's model to the loop and the journal of a study."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ..._journal.journal import Journal, Record
from ..._journal.resume import live_part
from ..._running.loop import Loop
from ..._running.progress import say
from ..._running.setup import prepare
from ..._scoring.scoring import Scoring
from ..._util.types import Array
from .model import METHOD_KEY, Model
from .objective import Misfit, TooManyFailures
from .simulator import METHOD, NotSimulated

_KEY = "kinetics"  # under which a journal's start record holds the calibration's identity


class _Fault(BaseException):
    """Carries an error of the machine past the loop, which would record it as a failure of the point."""


def identity_in(records: list[Record]) -> dict[str, str] | None:
    """Return the identity of the calibration that wrote these records, or None if none did."""
    start = next((record for record in reversed(live_part(records)) if record["type"] == "start"), {})
    simulator = start.get("simulator")
    identity = simulator.get(_KEY) if isinstance(simulator, dict) else None
    if not (isinstance(simulator, dict) and isinstance(identity, dict)):
        return None
    return identity | {METHOD_KEY: simulator.get("method", "0.2.0")}


def begin_anew_if_changed(journal: Journal, identity: Mapping[str, str]) -> list[str]:
    """If the study has been edited, mark the journal's results as outdated, and return what has changed.

    The results stay in the file.
    """
    earlier = identity_in(journal.records) or identity
    if changed := [name for name, part in identity.items() if earlier.get(name) != part]:
        journal.add({"type": "abandon"})
        journal.flush()
    return changed


def earlier_points(records: list[Record], model: Model) -> list[Array]:
    """Return the points from before an edit whose stored simulations give the model a result, the best one last."""
    current = len(live_part(records)) if identity_in(records) == model.identity else 0
    parameters, space, names = model.parameters, model.parameters.space, list[str]()
    points, values = {}, {}
    for record in records[: len(records) - current]:
        names = list(record["space"]) if record["type"] == "start" else names
        if record["type"] == "result" and "error" not in record:
            factors = {name: x for name, x in zip(names, record["x"], strict=True) if x}  # 0 is an unchanged rate
            if factors.keys() <= set(space.names):
                point = np.array([factors.get(name, 0.0) for name in space.names])
                points[point.tobytes()] = point
    reader = attrs.evolve(model, simulator=attrs.evolve(model.simulator, pool=None))
    for key, point in points.items():
        if (np.abs(point) <= parameters.limits).all() and (np.abs(parameters.band_rows @ point) <= 1 + 1e-9).all():
            with contextlib.suppress(NotSimulated, TooManyFailures):
                values[key] = np.linalg.norm(model.objective.residuals_and_jacobian(point, reader.misfit(point))[0])
    return [points[key] for key in sorted(values, key=values.__getitem__, reverse=True)]


@attrs.define(eq=False)
class Evaluator:
    """The residual function of one loop, with its Jacobian.

    Attributes:
        score: Turns a point and its misfit into the residuals and their Jacobian.
        identity: What the journal's results depend on.
        keeps: Points whose simulations stay in the store, as those of the loop's best point do.
    """

    model: Model
    score: Callable[[Array, Misfit], tuple[Array, Array]]
    identity: dict[str, str]
    progress: bool
    keeps: Sequence[Array] = ()
    _loop: Loop = attrs.field(init=False)

    def loop(
        self, budget: int | None, strategy: Any, settings: Mapping[str, Any], scoring: Scoring | None = None
    ) -> Loop:
        space, settings = self.model.parameters.space, {**settings, "jac": True}
        simulator = {_KEY: {name: part for name, part in self.identity.items() if name != METHOD_KEY}, "method": METHOD}
        self._loop = prepare(self._evaluate, space, budget, strategy, settings, scoring, True, simulator)
        return self._loop

    @contextlib.contextmanager
    def running(self, *starts: Array) -> Iterator[None]:
        """Run the loop, and record `starts`. They are simulated already, so even a stopped study has a result."""
        loop = self._loop
        try:
            with loop.running():
                if loop.history and self.progress:
                    say(f"resuming after {len(loop.history)} evaluations")
                for start in starts:
                    loop.evaluate_here(start)
                yield
        except _Fault as fault:
            raise fault.args[0] from None

    def _evaluate(self, params: Mapping[str, float]) -> tuple[Array, Array]:
        point, history = np.array(list(params.values())), self._loop.history
        try:
            kept = [*self.keeps, point, *([] if history.best is None else [history.best.x])]
            self.model.simulator.prune(map(self.model.mechanism, kept))
            residuals, jacobian = self.score(point, self.model.misfit(point))
        except TooManyFailures:
            raise
        except Exception as error:
            raise _Fault(error) from None
        if self.progress:
            say(f"{time.strftime('%H:%M:%S')}  evaluation {len(history) + 1}: objective {residuals @ residuals:.6g}")
        return residuals, jacobian
