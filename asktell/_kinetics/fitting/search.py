"""Runs the search of a calibration as a study with a journal, and judges its best point."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ..._fitting.read_journal import read_journal
from ..._journal.journal import read_records
from ..._minimizing.convergence import verdict_from_journal
from ..._results.evaluation import Evaluation
from ..._results.result import Result
from ..._running.loop import Loop
from ..._running.setup import prepare
from ..._util.types import Array
from .evaluator import Evaluator
from .model import Model
from .objective import Misfit
from .steps import best_step, corrected, trust_radius

MAX_EVALUATIONS = 40  # of the steps, without a budget
# A gain in the objective is the square of a distance in standard errors.
_TOLERANCE = 0.02  # a step that promises less is not worth an evaluation,
_RELATIVE_TOLERANCE = 2e-3  # nor is one that promises less than this share of the objective
_STALLED = 0.5  # the search ends once a step within the trust region promises less than this share of either
_NEAR = 1.0  # a search that stalls with no more than this still promised has converged


def least_gain(objective: float) -> float:
    """Return the smallest fall of the objective that is worth an evaluation."""
    return max(_TOLERANCE, _RELATIVE_TOLERANCE * objective)


def recorded_search(path: Path) -> Result | None:
    """Return the search in a journal with the verdict that it recorded, or None if no evaluation has succeeded."""
    converged, verdict = verdict_from_journal(read_records(path))
    found = read_journal(path)
    fields: dict[str, Any] = {str(field.alias): getattr(found, field.name) for field in attrs.fields(Result)}
    reason = "converged" if converged else "budget" if found.reason == "budget" else "unfinished"
    fields.update(converged=converged, verdict=verdict, reason=reason)
    return Result(**fields) if found.front else None


def check_settings(budget: int | None, strategy: Any, settings: Mapping[str, Any]) -> None:
    """Raise the error for a wrong argument, which needs no simulation."""
    prepare(print, [(-1, 1)] * 2, budget, strategy, settings, gives_residuals=True)


@attrs.define(eq=False)
class MechanismSearch:
    """Minimizes a model's objective: by steps of its own if `strategy` is "auto", and otherwise by that strategy."""

    model: Model
    budget: int | None
    strategy: Any
    settings: Mapping[str, Any]
    progress: bool
    _loop: Loop = attrs.field(init=False)
    _centre: tuple[Evaluation, Misfit] | None = None

    def run(self, *starts: Array) -> Result:
        """Search, or resume from the journal. `starts` are points that have been simulated, by default the origin."""
        parameters, is_own = self.model.parameters, self.strategy == "auto"
        settings = {**self.settings, "x0": np.zeros(len(parameters))}
        if not is_own and len(parameters.band_rows):
            settings["region"] = parameters.region
        budget = MAX_EVALUATIONS if self.budget is None and is_own else self.budget
        evaluator = Evaluator(
            self.model, self.model.objective.residuals_and_jacobian, self.model.identity, self.progress
        )
        self._loop = loop = evaluator.loop(budget, self.strategy, settings)
        with evaluator.running(*starts or [settings["x0"]]):
            if is_own:
                self._take_steps()
            else:
                loop.search(loop.budget, self._is_at_minimum if loop.stops_when_converged else None)
            converged, verdict = self._verdict()
            if converged and (is_own or loop.stops_when_converged):
                loop.stop("converged")
            result = attrs.evolve(loop.result(), converged=converged, verdict=verdict)
            loop.conclusions.record_verdict(converged, verdict, result.reason)
        return result

    def _take_steps(self) -> None:
        loop, parameters = self._loop, self.model.parameters
        while not self._is_at_minimum():
            history, (best, misfit) = loop.history.evaluations, self._best()
            for worse in history[history.index(best) + 1 :]:
                if not worse.failed:
                    found = self.model.objective.residuals_in(worse)
                    misfit = corrected(best.x, misfit, worse.x, found, parameters)
            point, gain = best_step(best.x, misfit, parameters, trust_radius(history, parameters))
            if gain < _STALLED * self._tolerance() or loop.told(point) is not None:
                loop.stop("exhausted")
            if not loop.can_continue:
                break
            loop.evaluate(point[None])

    def _best(self) -> tuple[Evaluation, Misfit]:
        best = self._loop.history.best
        assert best is not None
        if self._centre is None or self._centre[0] is not best:
            self._centre = best, self.model.misfit(best.x)
        return self._centre

    def _promised_gain(self) -> float:
        best, misfit = self._best()
        return max(best_step(best.x, misfit, self.model.parameters)[1], 0)

    def _tolerance(self) -> float:
        return least_gain(self._best()[0].value)

    def _is_at_minimum(self) -> bool:
        return self._promised_gain() < self._tolerance()

    def _verdict(self) -> tuple[bool, str]:
        loop, gain, (best, misfit) = self._loop, self._promised_gain(), self._best()
        promise = f"the linearized simulations predict that the objective, {best.value:.5g}, can fall by {gain:.2g}"
        if not misfit.jacobian.any():
            return False, "Not converged: no simulation responds to the parameters, as when no mixture ignites."
        if gain < self._tolerance():
            return True, f"Converged: {promise} at most."
        if loop.reason == "exhausted" and gain < _NEAR * misfit.variance:
            return True, f"Converged: no step improves the fit, and {promise}, which is within one standard error."
        if loop.reason == "exhausted":
            return (
                False,
                f"Not converged: {promise}, but no step achieves that. A simulation may be discontinuous here.",
            )
        is_spent = loop.reason in (None, "budget") and self.model.simulator.pool is not None
        remedy = "Give a larger budget" if is_spent else "Run the study again"
        return False, f"Not converged: {promise}. {remedy} to continue."
