"""Stands between the user's calls and a search: pairs, counts, ranks and dates every result."""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ._evaluation import Evaluation
from ._ledger import Ledger
from ._outcomes import FAILED, Outcome
from ._scaling import Scaling
from ._space import Space
from ._types import Array, Indices
from .search import Context, Search, Trial
from .search._starts import Starts

if TYPE_CHECKING:
    from ._memo import Memo
    from ._watch import Watch

_IDLE_ROUNDS = 20  # of known points only, after which we offer a new one ourselves


@attrs.define
class Traffic:
    """All the state of a strategy that changes as it runs."""

    context: Context
    starts: Starts
    watch: "Watch | None"
    memo: "Memo | None"
    orders: dict[int, Indices]  # of the choices, for `Scaling`
    ledger: Ledger = attrs.Factory(Ledger)
    failures: int = 0
    changes: int = 0
    _has_asked: bool = False
    _last_stale: int = 0  # tickets up to this one were asked under an earlier objective
    _widths: dict[str, int] = attrs.Factory(dict)  # of the residuals and constraints under this objective

    def ask(self, n: int | None, scaling: Scaling, new_search: Callable[[], Search]) -> Array:
        context = self.context
        if not self._has_asked and context.evaluations:
            self._start_from_results(new_search)
        self._has_asked = True
        if lost := [trial for trial in self.ledger.expire() if trial.ticket > self._last_stale]:
            self.starts.tell(lost + self._waiting_for([(trial.point, trial) for trial in lost]))
        context.batch = n or 1
        is_watching = self.watch is not None and not (
            self.memo and not context.noisy and self.memo.is_nearly_done(scaling)
        )
        checks = self.watch.propose(self.ledger.issued, n or 1) if self.watch and is_watching else []
        wanted = None if n is None else n - len(checks)
        if self.memo is None or context.noisy or wanted == 0:
            trials, points = self._propose(self.starts.ask(wanted), scaling)
        else:
            trials, points = self._propose_new(wanted, self.memo, scaling)
        if checks:  # to the last bit, which the way through scaled coordinates would lose
            trials, points = checks + trials, np.vstack([*(trial.point for trial in checks), points])
        self.ledger.issue(trials, points)
        return points.copy()

    def tell(self, points: Array, outcomes: list[Outcome], scaling: Scaling, asked: Array | None = None) -> None:
        tickets, region = self.ledger.match(points if asked is None else asked, scaling), self.context._region
        is_allowed = [True] * len(points)
        if region is not None:  # we answer for our own points, however they were rounded
            is_allowed = [bool(ticket) or region.admits(point) for ticket, point in zip(tickets, points, strict=True)]
        self._widths = self._checked_widths(outcomes, tickets)  # the last step that can refuse the call
        trials, as_asked = [], []
        rows = zip(tickets, points, scaling.to_scaled(points), outcomes, is_allowed, strict=True)
        for ticket, point, x, outcome, counts in rows:
            trial = self.ledger.settle(ticket) or Trial(x, x)
            if ticket and point.tobytes() != trial.point.tobytes():
                self.context._note_rounding(np.abs(x - scaling.to_scaled(trial.point[None])[0]))
            if counts:
                trials.append(trial)
            if counts and self.memo:
                as_asked.append((trial.point if ticket else point, trial))
            trial.point, trial.x = point, x
            self._fill(trial, outcome)
        self.context.evaluations += len(points)
        if self.watch:
            for trial in trials:
                if not self._is_stale(trial.ticket) and (first := self.watch.first_changed(trial)):
                    self._reopen(first - 1)
        if self._last_stale:
            trials = [trial for trial in trials if not self._is_stale(trial.ticket)]
        self._pass_on(trials, self._waiting_for(as_asked) if as_asked else [])

    def objective_changed(self) -> None:
        self._reopen(self.ledger.issued)
        self._widths = {}
        if self.watch:
            self.watch.reset()

    def rescore(self, trials: list[Trial], outcomes: list[Outcome]) -> None:
        """Change the objective, and keep `trials` under it with new outcomes."""
        context, failures = self.context, self.failures
        self.objective_changed()
        rescored = [Trial(trial.x, trial.x, point=trial.point) for trial in trials]
        self._widths = self._checked_widths(outcomes, [0] * len(trials))
        for trial, outcome in zip(rescored, outcomes, strict=True):
            self._fill(trial, outcome)
        self.failures, rescored = failures, [trial for trial in rescored if not trial.failed]
        context.archive._add(rescored)
        if context.best is not None and not context.noisy:
            context.start = context.best.x
        self.starts.reopen()
        self.starts.tell(rescored + self._waiting_for([(trial.point, trial) for trial in rescored]))

    def evaluation(self, trial: Trial, space: Space) -> Evaluation:
        """The trial as the user sees it."""
        signs, values = np.array(self.context._aims.signs), trial.value if trial.values is None else trial.values
        value = signs * (np.nan if trial.failed else values)
        return Evaluation(
            x=trial.point.copy(),
            value=value if len(value) > 1 else float(value[0]),
            feasible=trial.violation == 0,
            residuals=copy.copy(trial.residuals),
            constraints=copy.copy(trial.constraints),
            space=space,
        )

    def stale_points(self) -> list[Array]:
        """The untold points that were asked under an earlier objective."""
        return [trial.point for trial in self.ledger.untold() if self._is_stale(trial.ticket)]

    def restore(
        self, points: Array, outcomes: list[Outcome], stale: Array, start: Array | None, scaling: Scaling
    ) -> None:
        """Bring new traffic to where a checkpoint's was, as far as its stable part tells."""
        self.tell(points, outcomes, scaling)
        if self.context.best is not None:
            self.context.start = self.context.best.x
        elif start is not None:
            self.context.start = scaling.to_scaled(start[None])[0]
        self.ledger.issue([Trial(x, x) for x in scaling.to_scaled(stale)], stale)
        self._last_stale = self.ledger.issued

    def _propose(self, trials: list[Trial], scaling: Scaling) -> tuple[list[Trial], Array]:
        """The trials and their points in the user's units, whatever the search has made of them."""
        context = self.context
        scaled = np.array([trial.asked for trial in trials]) if trials else np.empty((0, context.dim))
        if np.count_nonzero(np.isfinite(scaled)) < scaled.size:
            for row in np.flatnonzero(~np.isfinite(scaled).all(axis=1)).tolist():
                scaled[row] = trials[row].asked = context.uniform(1)[0]
        if context._region is not None:
            scaled = context.confine(scaled)
            for trial, inside in zip(trials, scaled, strict=True):
                trial.asked = inside
        return trials, scaling.to_user(scaled)

    def _propose_new(self, n: int | None, memo: "Memo", scaling: Scaling) -> tuple[list[Trial], Array]:
        """The search's proposals less those whose result is known or on its way. Repeats only if nothing is left."""
        trials, points, idle = list[Trial](), list[Array](), 0
        while (missing := (n or 1) - len(trials)) > 0:
            has_room = memo.has_room(scaling) and idle < (1 if memo.is_dry else _IDLE_ROUNDS + 5)
            if idle < _IDLE_ROUNDS or not has_room:
                proposed, rows = self._propose(memo.neighbour() or self.starts.ask(n and missing), scaling)
            else:
                proposed, rows = self._propose([Trial(x := memo.untried(scaling), x)], scaling)
            new, answered = memo.sift(proposed, rows) if has_room else (list(range(len(rows))), [])
            trials, points = trials + [proposed[row] for row in new], points + [rows[row] for row in new]
            memo.is_dry = not has_room if new else memo.is_dry
            idle = min(idle, _IDLE_ROUNDS) if new else idle + 1
            self.starts.tell(answered)
        return trials, np.array(points)

    def _waiting_for(self, results: list[tuple[Array, Trial]]) -> list[Trial]:
        """The trials that share these runs, each run given with its point as asked."""
        if self.memo is None:
            return []
        current = [(point, trial) for point, trial in results if not self._is_stale(trial.ticket)]
        return [waiting for point, trial in current for waiting in self.memo.settle(point, trial)]

    def _pass_on(self, trials: list[Trial], sharing: list[Trial]) -> None:
        """Archive results and tell the search. A point told again unasked is no news, and could make it collapse."""
        archive, news, repeats, seen = self.context.archive, [], [], set()
        for trial in trials:
            if trial.ticket or trial.failed:
                news.append(trial)
            elif trial.x.tobytes() not in seen and archive.find(trial.x) is None:
                news.append(trial)
                seen.add(trial.x.tobytes())
            elif self.context.noisy or trial.beats(archive.best):
                repeats.append(trial)
        archive._add(news + repeats)
        self.starts.tell(news + sharing)

    def _reopen(self, last_stale: int) -> None:
        context = self.context
        self.changes += 1
        self._last_stale, self.memo = last_stale, self.memo and self.memo.emptied()
        best = context.best
        context._turn_over(None if best is None else self.starts.centre() if context.noisy else best.x)
        self.starts.reopen()

    def _start_from_results(self, new_search: Callable[[], Search]) -> None:
        """Results came before the first ask: begin at the best of them, unless x0 is still to be tried."""
        context = self.context
        if context.best is not None and (context.start is None or context.archive.find(context.start) is not None):
            context.start = context.best.x
        self.starts = Starts.of(new_search())
        self.starts.tell(list({trial.x.tobytes(): trial for trial in context.archive.kept()}.values()))

    def _is_stale(self, ticket: int) -> bool:
        return 0 < ticket <= self._last_stale

    def _fill(self, trial: Trial, outcome: Outcome) -> None:
        if outcome is FAILED:
            self.failures += 1
            return
        trial.residuals, trial.constraints = outcome.residuals, outcome.constraints
        aims = self.context._aims
        trial.value = aims.signs[0] * outcome.value
        trial.violation = 0.0 if outcome.constraints is None else aims.violation(outcome.constraints)
        if outcome.values is not None:
            trial.values = outcome.values * aims.signs

    def _checked_widths(self, outcomes: list[Outcome], tickets: list[int]) -> dict[str, int]:
        widths, aims = dict(self._widths), self.context._aims
        for outcome, ticket in zip(outcomes, tickets, strict=True):
            is_plain = outcome.residuals is None and outcome.constraints is None
            if (is_plain and not widths and not aims.tolerances) or outcome is FAILED or self._is_stale(ticket):
                continue
            aims.check_width(outcome.constraints)
            if outcome.constraints is None and widths.get("constraints"):
                raise ValueError(f"expected {widths['constraints']} constraints for each point, as before, got none")
            for name, row in (("residuals", outcome.residuals), ("constraints", outcome.constraints)):
                if row is not None and widths.setdefault(name, len(row)) != len(row):
                    raise ValueError(
                        f"expected {widths[name]} {name} for each point, as before, got {len(row)}; "
                        "if their number has changed, call objective_changed() first"
                    )
        return widths
