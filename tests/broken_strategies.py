"""Strategies with one deliberate fault each, standing in for a fault in the shared layer or in an override of it."""

import copy
import functools
import pathlib
import shutil

import numpy as np
from broken_searches import GENERATION, DependsOnTheProcess
from toy_strategies import Shrinking, Stuck

import asktell


def strategy_of(search_class):
    """A strategy whose only fault is that of its search."""

    def _search(self, context):
        return search_class(context, size=GENERATION)

    name = f"{search_class.__name__}Strategy"
    cls = type(name, (asktell.Strategy,), {"_search": _search, "__module__": __name__})
    return globals().setdefault(name, cls)  # pickle finds a class by its name in its module


def overriding(**overrides):
    """A strategy that uses these settings whatever it is given."""

    class Overriding(Shrinking):
        def __init__(self, space, **settings):
            super().__init__(space, **settings | overrides)

    return Overriding


def altering_points(function):
    """A strategy that passes the points that it hands out through `function(points, space)`."""

    class AltersPoints(Shrinking):
        def ask(self, n=None):
            return function(super().ask(n), self.space)

    return AltersPoints


def altering_values(function):
    """A strategy that passes the values that it is told through `function`."""

    class AltersValues(Shrinking):
        def tell(self, points, values):
            with np.errstate(all="ignore"):
                super().tell(points, function(np.array(values, dtype=float)))

    return AltersValues


def with_side_effect(action):
    """A strategy that calls `action` at each ask."""
    return altering_points(lambda points, space: (action(), points)[1])


def write_log():
    pathlib.Path("log.txt").touch()


class DropsUnknownPoints(Shrinking):
    """It takes results only for the exact points of the latest ask."""

    latest = ()

    def ask(self, n=None):
        points = super().ask(n)
        self.latest = points.tolist()
        return points

    def tell(self, points, values):
        points, values = np.atleast_2d(points), np.atleast_1d(values)
        is_known = np.array([point in self.latest for point in points.tolist()])
        super().tell(points[is_known], values[is_known])


class SortsOnlyThePoints(Shrinking):
    def tell(self, points, values):
        super().tell(points[np.argsort(points[:, 0])], values)


class DropsRepeats(Shrinking):
    def tell(self, points, values):
        if not np.array_equal(points, getattr(self, "previous", None)):
            super().tell(points, values)
        self.previous = points


class CountsAsks(Shrinking):
    def ask(self, n=None):
        points = super().ask(n)
        self.tell(points[:1], [None])
        return points


class DropsConstraints(Shrinking):
    def tell(self, points, values, constraints=None):
        super().tell(points, values)


class SumsAbsoluteResiduals(Shrinking):
    def tell(self, points, residuals):
        super().tell(points, [np.nan if row is None or max(row) > 1e150 else np.abs(row).sum() for row in residuals])


class ZeroesMissingResiduals(Shrinking):
    def tell(self, points, residuals):
        super().tell(points, residuals=[[0, 0] if row is None else row for row in residuals])


class TellsOneAtATime(Shrinking):
    """The points before a bad one have been taken by the time that the call is refused."""

    def tell(self, points, values=None, **others):
        if others or values is None or len(values) != len(points):
            return super().tell(points, **({} if values is None else {"values": values}), **others)
        for point, value in zip(points, values, strict=True):
            super().tell(point, value)


class RoundsTheNumberAsked(Shrinking):
    def ask(self, n=None):
        return super().ask(round(n) if isinstance(n, float) else n)


class RecommendsTheBest(Shrinking):
    def recommend(self):
        return self.best.x


class CachesTheBest(Shrinking):
    @functools.cached_property
    def best(self):
        return super().best


class IgnoresAnnouncedChanges(Shrinking):
    def objective_changed(self):
        pass


class KeepsItsFirstObjective(Shrinking):
    def set_objective(self, **functions):
        if not self.evaluations:
            super().set_objective(**functions)


class DropsPendingOutputs(Shrinking):
    """It takes the points that were asked under an earlier objective for failures."""

    def ask(self, n=None):
        self.is_current = True
        return super().ask(n)

    def set_objective(self, **functions):
        self.is_current = False
        super().set_objective(**functions)

    def tell(self, points, outputs):
        super().tell(points, outputs=outputs if self.is_current else outputs * np.nan)


class ScoresOneAtATime(Shrinking):
    def tell(self, points, outputs):
        for point, row in zip(points, outputs, strict=True):
            super().tell(point, outputs=row)


class ForgetsBeforeItScores(Shrinking):
    def set_objective(self, **functions):
        if self.evaluations:
            super().set_objective(value=lambda x, y: 0.0)
        super().set_objective(**functions)


class TakesAnErrorForAFailure(Shrinking):
    def tell(self, points, outputs):
        try:
            super().tell(points, outputs=outputs)
        except ArithmeticError:
            super().tell(points, outputs=outputs * np.nan)


class SavesNoOutputs(Shrinking):
    def save(self, path):
        twin = copy.deepcopy(self)
        twin.latest_search.context.outputs = None
        Shrinking.save(twin, path)


class RoundsFixedValues(Shrinking):
    def ask(self, n=None, fixed=None):
        return super().ask(n, fixed={key: round(value, 12) for key, value in fixed.items()})


class RecommendsWithoutFixedValues(Shrinking):
    def recommend(self, fixed=None):
        return super().recommend()


class KeepsEveryPoint(Shrinking):
    def tell(self, points, values):
        vars(self).setdefault("history", []).append(np.tile(points, 100))
        super().tell(points, values)


class StuckWithSeveralObjectives(Stuck):
    takes_several_objectives = True

    def __init__(self, space, **settings):
        super().__init__(space, x0=[0, 0], **settings)  # its only success


class KeepsOnlyTheFirstObjective(Shrinking):
    takes_several_objectives = True

    def tell(self, points, values):
        super().tell(points, values[:, [0, 0]])


class LeavesABackup(Shrinking):
    def save(self, path):
        super().save(path)
        shutil.copy(path, f"{path}.bak")


class PadsItsCheckpoint(Shrinking):
    """The file can lose its end unnoticed."""

    def save(self, path):
        super().save(path)
        path.write_bytes(path.read_bytes() + b"\n")


# Created on import, so that another process finds it too.
DiffersBetweenProcesses = strategy_of(DependsOnTheProcess)


class IgnoresTheShapeOfDerivatives(Shrinking):
    def tell(self, *args, gradients=None, jacobians=None, **results):
        super().tell(*args, **results)


class NeedsEveryGradient(Shrinking):
    def tell(self, points, **results):
        if "gradients" in results:
            results["values"] = np.where([each is None for each in results["gradients"]], np.nan, results["values"])
        super().tell(points, **results)
