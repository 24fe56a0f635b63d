"""The default strategy: a local model method first, then global search by whichever member is paying off."""

import math

import attrs
import numpy as np

from asktell import Strategy
from asktell._types import Array
from asktell.search import STEP, Context, Search, Trial

from .._evolution.cmaes import CMASearch
from .._evolution.gaussian import Gaussian
from .._evolution.lq_cmaes import SurrogateSearch
from .._local.gauss_newton import ResidualSearch
from .._local.quasi_newton import BFGSSearch
from .._local.region import CONVERGED, RegionSearch
from .._local.trust_region import QuadraticSearch
from .._numerics import MAX_DENSE
from .coordinates import CoordinateSearch

_NAMES: dict[type, str] = {
    ResidualSearch: "gauss-newton",
    QuadraticSearch: "trust-region",
    BFGSSearch: "quasi-newton",
    SurrogateSearch: "lq-cmaes",
    CMASearch: "cmaes",
    CoordinateSearch: "coordinate-search",
}
_QUADRATIC_UP_TO = 40  # parameters
_SURROGATE_UP_TO = 100
_LOCAL_SHARE = 0.15
_LOCAL_WINS = 0.6
_REFINE_SIGMA = 0.03
_STALL = 0.3
_WINDOW = 8
_SMALL = 0
_POP = 1.0
_REFINE = 1
_TRACE = 0


class Auto(Strategy):
    """Chooses and switches methods on what it sees. It has no options; `active` names the member at work."""

    def _search(self, context: Context) -> Search:
        return Portfolio(context)

    @property
    def active(self) -> str:
        """The member that proposes the next point."""
        starts = self._traffic.starts
        run = starts.runs[0] if starts.runs else starts.newest
        assert isinstance(run, Portfolio)
        return _NAMES[type(run.active)]


@attrs.define(eq=False, kw_only=True)
class Portfolio(Search):
    """One member is active at a time. The explorer also takes the points that the active one has no use for."""

    active: Search = attrs.field(init=False)
    role: str = attrs.field(init=False, default="descend")
    explorer: CMASearch = attrs.field(init=False)
    _spent: dict[str, int] = attrs.field(init=False, factory=dict)  # by role
    _bests: dict[str, float] = attrs.field(init=False, factory=dict)
    _has_residuals: bool = attrs.field(init=False, default=False)
    _has_tested: bool = attrs.field(init=False, default=False)
    _descents: int = attrs.field(init=False, default=0)
    _before: Trial | None = attrs.field(init=False, default=None)

    def begin(self) -> None:
        context = self.context
        size = int(_POP * (4 + int(3 * math.log(context.dim))))
        is_plain = context.noisy or context.dim > _SURROGATE_UP_TO
        self.explorer = (CMASearch if is_plain else SurrogateSearch).default(context, size)
        if context.noisy or context.cell.any() or context.dim > MAX_DENSE:
            self._activate("explore", self.explorer)
        else:
            self.explorer = attrs.evolve(self.explorer, start=None) if self.start is None else self.explorer
            self._activate("descend", self._local(self.start, 0))

    def owns(self, trial: Trial) -> bool:
        return trial.owner in (self.active.id, self.explorer.id)

    def ask(self, n: int | None) -> list[Trial]:
        trials = self.active.ask(n)
        for _ in range(10):
            if not self.active.stopped:
                break
            self._hand_over()
            trials = self.active.ask(n)
        while (missing := (1 if n is None else n) - len(trials)) > 0:
            if self.explorer.stopped:
                self._renew_explorer()
            trials += self.explorer.ask(missing)
        return trials

    def tell(self, trials: list[Trial]) -> None:
        if not self._has_residuals and self._sees_residuals(trials):
            return
        self._spent[self.role] = self._spent.get(self.role, 0) + len(trials)
        is_global = self.role != "explore"
        if is_global and (own := [trial for trial in trials if trial.owner == self.explorer.id]):
            self.explorer.tell(own)
        if own := [trial for trial in trials if trial.owner in (self.active.id, 0)]:
            self.active.tell(own)
        self.best = self.context.best
        self.level = self.level if self.best is None else self.best.rank
        if not self.active.stopped and self._is_stalling():
            self.active.stopped = "slow"
        if self.active.stopped:
            self._hand_over()

    def centre(self) -> Array | None:
        return self.explorer.centre() if self.explorer.best is not None else None

    def _sees_residuals(self, trials: list[Trial]) -> bool:
        self._has_residuals = any(trial.residuals is not None for trial in trials)
        if not self._has_residuals or self.role != "descend" or not isinstance(self.active, QuadraticSearch | BFGSSearch):
            return False
        assert self.context.best is not None
        self._activate("descend", self._local(self.context.best.x, 0))
        self.active.tell([trial for trial in self.context.archive.kept() if not trial.failed])
        self.best = self.context.best
        return True

    def _local(self, start: Array | None, restarts: int) -> Search:
        kind = QuadraticSearch if self.context.dim <= _QUADRATIC_UP_TO else BFGSSearch
        return (ResidualSearch if self._has_residuals else kind)(self.context, start=start, restarts=restarts)

    def _activate(self, role: str, search: Search) -> None:
        if _TRACE and hasattr(self, "active"):
            print(self.context.evaluations, self.role, self.active.stopped, self.active.level[1], "->", role)
        self.role, self.active, self._before = role, search, self.context.best

    def _is_stalling(self) -> bool:
        run = self.active
        if not isinstance(run, QuadraticSearch):
            return False
        n = self.context.dim
        w = int(_WINDOW * n + 10)
        recent, both = run.gain(w), run.gain(2 * w)
        return recent > _STALL * (both - recent) and both < math.inf and run.extent().max() < _SMALL

    def _renew_explorer(self) -> None:
        is_active = self.active is self.explorer
        self.explorer = self.explorer.successor()
        if is_active:
            self.active = self.explorer

    def _hand_over(self) -> None:
        run, context = self.active, self.context
        best = context.best
        if run.best is not None:
            self._bests[self.role] = min(self._bests.get(self.role, math.inf), run.best.value)
        leads = best is not None and run.best is best and best.beats(self._before)
        if best is None or context.noisy or context.cell.any() or context.dim > MAX_DENSE or best.constraints is not None:
            self._explore()
        elif self.role == "lines" and leads and run.turn > 2:
            self._activate("polish", self._polisher(best))
        elif not self._has_tested and not self._has_residuals:
            self._has_tested, self._stalled = True, run
            self._activate("lines", CoordinateSearch(context, base=best))
        elif _REFINE and self._stalled is not None and (_REFINE == 2 or self._stalled.stopped != CONVERGED):
            self._activate("refine", self._refiner(self._stalled))
            self._stalled = None
        else:
            self._stalled = None
            local, explored = self._spent.get("descend", 0), self._spent.get("explore", 0)
            wins = self._bests.get("descend", math.inf) <= self._bests.get("explore", -math.inf) + 1e-6 * abs(best.value)
            share = _LOCAL_WINS if wins or self._has_residuals else _LOCAL_SHARE
            if local < share * (local + explored):
                self._descents += 1
                self._activate("descend", self._local(None, self._descents))
            else:
                self._explore()

    _stalled: Search | None = attrs.field(init=False, default=None)

    def _explore(self) -> None:
        if self.explorer.stopped:
            self.explorer = self.explorer.successor()
        self._activate("explore", self.explorer)

    def _polisher(self, best: Trial) -> Search:
        run = self._local(best.x, 0)
        if isinstance(run, RegionSearch):
            run.radius = 0.002
        return run

    def _refiner(self, stalled: Search) -> Search:
        assert self.context.best is not None
        run = attrs.evolve(self.explorer, start=self.context.best.x)
        shape = np.eye(self.context.dim)
        if isinstance(stalled, RegionSearch):
            w, v = np.linalg.eigh(stalled.axes.T @ stalled.axes)
            shape = (v * np.maximum(w / w[-1], 1e-10) ** _SHAPE) @ v.T
        run.gaussian = Gaussian(run.gaussian.mean, _REFINE_SIGMA, np.ones(self.context.dim), shape)
        return run


_SHAPE = 0.5
