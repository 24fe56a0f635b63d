"""The default strategy."""

from asktell import Strategy
from asktell.search import Context, Search

from .._evolution.cmaes import CMASearch
from .._evolution.lq_cmaes import SurrogateSearch
from .._fronts.blend import Blend
from .._fronts.nsga2 import Generations
from .._local.gauss_newton import ResidualSearch
from .._local.quasi_newton import BFGSSearch
from .._local.trust_region import QuadraticSearch
from .._numerics import MAX_DENSE
from .._tracking.noise import NoisySearch
from .._tracking.opening import NoisyOpening
from .._tracking.tracker import BasinSearch
from .coordinates import CoordinateSearch
from .follower import Leader
from .mixed import Mixed
from .neighbours import NeighbourSearch
from .team import Team

_NAMES: dict[type, str] = {
    ResidualSearch: "gauss-newton",
    QuadraticSearch: "trust-region",
    NoisyOpening: "trust-region",
    BFGSSearch: "quasi-newton",
    SurrogateSearch: "lq-cmaes",
    NoisySearch: "lq-cmaes",
    BasinSearch: "tracker",
    CMASearch: "cmaes",
    CoordinateSearch: "coordinate-search",
    NeighbourSearch: "neighbour-search",
    Blend: "front-search",
    Generations: "nsga2",
}


class Auto(Strategy):
    """Chooses and switches methods on what it sees. It has no options; `active` names the member at work."""

    takes_several_objectives = True
    _handles_whole_numbers = True

    def _search(self, context: Context) -> Search:
        if context._aims.count > 1:
            return Blend(context) if context.dim <= MAX_DENSE else Generations(context, size=100)
        return Mixed(context) if context.cell.any() and not context.noisy else Leader(context)

    @property
    def active(self) -> str:
        """The name of the member that is leading the search."""
        run = self._traffic.starts.newest
        return _NAMES[type(run.active if isinstance(run, Team) else run)]
