"""The default strategy."""

from asktell import Strategy
from asktell.search import Context, Search

from ._evolution.cmaes import CMASearch


class Auto(Strategy):
    """The default: CMA-ES with restarts. It has no options."""

    def _search(self, context: Context) -> Search:
        return CMASearch.default(context)
