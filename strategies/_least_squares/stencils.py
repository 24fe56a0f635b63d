"""Proposes the finite differences of a pipelined descent, at whichever points it names, and keeps their results."""

import math

import attrs
import numpy as np

from asktell.search import Array, Context, Indices, Trial, stored_as

from .differences import FIRST_STEP, DifferenceStep, columns, disagreement_of, probe_point
from .secants import Secants

_FINE_STEP = (
    1e-7  # in lengths. If the model allows it, one-sided differences are then exact enough for standard errors.
)
_SATURATED = 0.5  # A larger disagreement shows only that the noise exceeds the step's effect.
_LINEAR_RANGE = 0.2  # in lengths: the distance over which a column is taken to change by its own size
_MANY_GROUPS = 100  # With so many, and too few workers for them, the first differences are in random directions,
_OBLIQUE_SHARE = 0.5  # up to this share of a Jacobian. Each then shows something of every parameter.
_MAX_OLD_SECANTS, _MAX_NUMBERS = 600, 20_000_000  # limits on the secants beyond one Jacobian, and on their residuals


@stored_as("stencil")
@attrs.define(eq=False)
class Stencil:
    """A point and the probes around it: by the index of their group of columns, and in random directions."""

    centre: Trial
    probes: dict[int, Trial] = attrs.Factory(dict)
    oblique: list[Trial] = attrs.Factory(list)


@stored_as("stencil-set")
@attrs.define(eq=False)
class StencilSet:
    """The recent stencils of the search `owner`. Its probes have the note "probe".

    Attributes:
        groups: The columns that one probe measures. It is empty while the pattern cannot be known.
        sent: How many probes have been proposed.
    """

    context: Context
    owner: int
    groups: list[Indices] = attrs.Factory(list)
    sent: int = 0
    _stencils: list[Stencil] = attrs.Factory(list)  # oldest first
    _turns: list[int] = attrs.Factory(list)  # the groups, the one that has waited longest first
    _usual: DifferenceStep = attrs.Factory(DifferenceStep)
    _fine: float | None = None  # the disagreement in a test of the shortest step
    _test: list[Trial] = attrs.Factory(list)  # of one of those steps: a centre and two probes

    def divide(self, centre: Trial) -> None:
        """Form the groups, unless that must wait for the centre's residuals."""
        context = self.context
        if not self.groups and (context.sparsity is None or centre.residuals is not None):
            self.groups = self._usual.groups(context, centre, np.arange(context.dim))
            self._turns = context.rng.permutation(len(self.groups)).tolist()

    def at(self, centre: Trial) -> Stencil:
        """Return the stencil around this point, which may be new."""
        stencil = next((each for each in reversed(self._stencils) if each.centre is centre), None)
        if stencil is None:
            self._stencils.append(stencil := Stencil(centre))
        return stencil

    def has_centre(self, x: Array) -> bool:
        return any(np.array_equal(x, each.centre.asked) for each in self._stencils)

    def probes(self, stencil: Stencil, n: int, lengths: Array, is_fine: bool, takes_turn: bool) -> list[Trial]:
        """Propose up to `n` probes that the stencil lacks. With `takes_turn`, their groups come last the next time."""
        context, count, x = self.context, len(self.groups), stencil.centre.x
        steps = DifferenceStep(self._size(is_fine)).steps(context, x, lengths)
        if count >= _MANY_GROUPS and max(self.sent, context.workers) < _OBLIQUE_SHARE * count:
            moves = np.maximum(np.abs(steps) / math.sqrt(len(x)), 4 * context.grain)
            trials = self._trials(x + context.inward(x, moves * context.rng.choice([-1.0, 1.0], (n, len(x)))))
            stencil.oblique += trials
        else:
            due = [k for k in self._turns if k not in stencil.probes][:n]
            trials = self._trials(np.reshape([probe_point(x, steps, self.groups[k]) for k in due], (-1, len(x))))
            stencil.probes |= dict(zip(due, trials, strict=True))
            if takes_turn:
                self._turns = [k for k in self._turns if k not in due] + due
        self.sent += len(trials)
        return trials

    def test_points(self, centre: Trial, n: int, lengths: Array) -> list[Trial]:
        """Propose up to `n` probes that show whether a difference step suits the model, if one is still untested."""
        if (step := self._untested()) is None or not n or len(self._test) == 3:
            return []
        if self._test:
            points = (3 * self._test[1].x - 2 * self._test[0].x)[None]
        else:
            self._test, points = [centre], step.test_points(self.context, centre.x, lengths)
        self._test += (trials := self._trials(points[:n]))
        return trials

    def review_test(self, awaited: dict[Trial, None]) -> None:
        if len(self._test) == 3 and awaited.keys().isdisjoint(self._test) and (step := self._untested()):
            if step is self._usual:
                step.take_test(*self._test)
            else:
                self._fine = disagreement_of(*self._test)
            self._test = []

    def secants(self, iterate: Trial, ceiling: float) -> Secants | None:
        """Return the latest secants, and forget older stencils. Steps from `iterate` to above `ceiling` give none."""
        assert iterate.residuals is not None
        dim, own, rows, kept = self.context.dim, self.at(iterate), list[tuple[Array, Array, Array]](), set()
        most = dim + min(2 * dim + 20, _MAX_OLD_SECANTS, _MAX_NUMBERS // len(iterate.residuals))
        for stencil in [own, *(each for each in reversed(self._stencils) if each is not own)]:
            if len(rows) < most:
                kept.add(stencil)
                if stencil.centre.ticket <= iterate.ticket or stencil.centre.value <= ceiling:
                    rows += _secant(iterate, stencil.centre) + self._differences(stencil)
        self._stencils = [each for each in self._stencils if each in kept]
        return Secants(*map(np.array, zip(*rows, strict=True))) if rows else None

    def _differences(self, stencil: Stencil) -> list[tuple[Array, Array, Array]]:
        centre, axes = stencil.centre, np.arange(self.context.dim)
        rows = [row for probe in stencil.oblique for row in _secant(centre, probe)]
        for k, probe in stencil.probes.items():
            if (quotients := columns(self.context, centre, probe, self.groups[k])) is not None:
                for axis, quotient in zip(self.groups[k], quotients.T, strict=True):
                    move = (probe.x - centre.x) * (axes == axis)
                    rows.append((centre.x + move / 2, move, quotient * move[axis]))
        return rows

    def _size(self, is_fine: bool) -> float:
        """Return the step at which the errors from noise and from curvature are alike, or a longer one for safety."""
        usual = self._usual
        if usual.disagreement is None or self._fine is None:
            return usual.size
        lost = usual.size * usual.disagreement  # A step of this length is lost in the noise, at most.
        if self._fine < _SATURATED:
            lost = min(lost, _FINE_STEP * self._fine)
        return min(max(math.sqrt(lost * _LINEAR_RANGE), _FINE_STEP if is_fine else FIRST_STEP / 10), 10 * usual.size)

    def _untested(self) -> DifferenceStep | None:
        if self._usual.disagreement is None:
            return self._usual
        return DifferenceStep(_FINE_STEP) if self._fine is None else None

    def _trials(self, points: Array) -> list[Trial]:
        return [Trial(x, x, self.owner, note="probe") for x in self.context.confine(points)]


def _secant(start: Trial, end: Trial) -> list[tuple[Array, Array, Array]]:
    """Return the midpoint, the move and the change of the residuals as a list of one row, or of none."""
    if start.residuals is None or end.residuals is None or np.array_equal(start.x, end.x):
        return []
    return [((start.x + end.x) / 2, end.x - start.x, end.residuals - start.residuals)]
