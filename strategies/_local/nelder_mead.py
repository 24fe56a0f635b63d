"""The Nelder-Mead simplex method.

References:
    Nelder and Mead, "A Simplex Method for Function Minimization" (1965).
    Gao and Han, "Implementing the Nelder-Mead Simplex Algorithm with Adaptive Parameters" (2012): the coefficients.

Departures from the papers: points are clipped to the bounds, a better point from outside replaces the worst vertex,
and the search restarts once the simplex has collapsed.
"""

import functools
import math

import attrs
import numpy as np
from typing_extensions import override

from asktell import Strategy
from asktell.search import STEP, Array, Context, Search, Sequential, Trial, checks, ranked, stored_as

from .._numerics import check_dense, collapse_reason, matrix_root
from .._shape import estimate_shape

_MOVES = {"reflect": 0, "expand": 1, "outside": 2, "inside": 3}  # each with its row; the last two are contractions
_COLLAPSE_TEST_INTERVAL = 8  # steps; the test is slow beside a step


class NelderMead(Strategy):
    """The simplex method, which reflects the worst vertex of a simplex through the centroid of the others.

    A larger batch evaluates the possible next moves in advance.

    Options:
        adaptive: Let the coefficients depend on the dimension; otherwise they are 1, 2, 1/2 and 1/2.

    Example:
        >>> from asktell.strategies import NelderMead
        >>> opt = NelderMead([(-5, 5)] * 2, seed=1)
        >>> while opt.evaluations < 200:
        ...     points = opt.ask()
        ...     opt.tell(points, ((points - [1, -2]) ** 2).sum(axis=1))
        >>> opt.best.x.round(2).tolist()
        [1.0, -2.0]
    """

    estimates_scales = True

    @override
    def _search(self, context: Context, *, adaptive: bool = True) -> Search:
        check_dense(context, "NelderMead")
        return NelderMeadSearch(context, n=max(2, context.dim) if checks.boolean("adaptive", adaptive) else 2)


@functools.cache
def _coefficients(n: int) -> Array:
    """Return how far each of `_MOVES` goes beyond the centroid, as a column."""
    expansion, contraction = 1 + 2 / n, 0.75 - 1 / (2 * n)
    return np.array([[1], [expansion], [contraction], [-contraction]])


@stored_as("nelder-mead-search")
@attrs.define(eq=False, kw_only=True)
class NelderMeadSearch(Sequential):
    """One restart of the simplex method.

    Attributes:
        n: The dimension in Gao and Han's coefficients. With 2 they are the classic ones.
        vertices: The simplex, best first.
        move: What is being evaluated: "build" for the first simplex, "shrink", or one of `_MOVES`.
    """

    n: int
    vertices: list[Trial] = attrs.field(init=False, factory=list)
    move: str = attrs.field(init=False, default="build")
    _points: Array = attrs.field(init=False)  # a row for each of `_MOVES`
    _reflected: Trial = attrs.field(init=False)
    _outside_best: Trial | None = attrs.field(init=False, default=None)  # joins the simplex when this iteration ends
    _first_edges: Array | None = attrs.field(init=False, default=None)  # if earlier results have shown a shape

    @override
    def resume(self) -> None:
        if (shape := estimate_shape(self.context)) is not None:
            self._first_edges = math.sqrt(2 * self.context.dim) * matrix_root(shape.covariance)

    @override
    def plan(self) -> Array:
        if self.move == "build":
            x = self.origin()
            if self._first_edges is not None:
                return np.vstack([x, x + self.context.inward(x, self._first_edges)])
            step = STEP if self.start is None else self.context.reach(STEP)
            return np.vstack([x, x + np.diag(np.where(x + step > self.context.box.upper, -step, step))])
        if row := _MOVES.get(self.move):
            return self._points[row : row + 1]
        x = np.array([vertex.asked for vertex in self.vertices])
        if self.move == "shrink":
            return np.asarray(x[0] + (1 - 1 / self.n) * (x[1:] - x[0]))
        centroid = np.add.reduce(x[:-1]) / (len(x) - 1.0)
        self._points = centroid + _coefficients(self.n) * (centroid - x[-1])
        return np.asarray(self._points[:1])

    @override
    def speculate(self, n: int) -> Array:
        return self._points[[3, 2, 1]] if self.move == "reflect" else np.empty((0, self.context.dim))

    @override
    def advance(self, results: list[Trial]) -> None:
        trial, vertices = results[0], self.vertices
        if self.move in ("build", "shrink"):
            self._set_simplex(vertices[:1] + results)
        elif self.move == "reflect":
            self._reflected = trial
            if trial.beats(vertices[0]):
                self.move = "expand"
            elif trial.beats(vertices[-2]):
                self._set_simplex([*vertices[:-1], trial])
            else:
                self.move = "outside" if trial.beats(vertices[-1]) else "inside"
        elif self.move == "expand":
            self._set_simplex([*vertices[:-1], trial if trial.beats(self._reflected) else self._reflected])
        elif self._accepts_contraction(trial):
            self._set_simplex([*vertices[:-1], trial])
        else:
            self.move = "shrink"

    @override
    def notice(self, trial: Trial) -> None:
        if trial.owner != self.id and trial is self.best and not self.context.noisy:
            self._outside_best = trial

    def _accepts_contraction(self, trial: Trial) -> bool:
        if self.move == "outside":
            return not self._reflected.beats(trial)
        return trial.beats(self.vertices[-1])

    def _set_simplex(self, vertices: list[Trial]) -> None:
        """End the iteration with these vertices, in any order."""
        vertices = ranked(vertices)
        if self._outside_best is not None and self._outside_best.beats(vertices[0]):
            vertices = [self._outside_best, *vertices[:-1]]
        self.vertices, self.move, self._outside_best = vertices, "reflect", None
        if self.turn % _COLLAPSE_TEST_INTERVAL == 0:
            self.stopped = collapse_reason(vertices)
