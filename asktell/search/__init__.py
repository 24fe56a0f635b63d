"""Everything that is needed to write a strategy.

A `Search` is one start of an algorithm. It works in scaled coordinates and holds its state as plain attrs data.
Derive it from

- `Population` if it can draw any number of points and learns from a generation at a time,
- `Sequential` if it needs the values of particular points before it can go on,
- `Search` itself if it reacts to each result as it comes, or passes points between member searches.

asktell takes care of validation, bounds, failures, late and lost results, restarts, changes of the objective and
saving. `asktell.search.checks` has validators for a strategy's options, and `asktell.search.numerics` has shared
numerical routines.

Example:
    >>> import numpy as np
    >>> from asktell.search import STEP, Array, Indices, Mask
    >>> steps: Array = STEP * np.array([1.0, -2.0])
    >>> is_forward: Mask = steps > 0
    >>> forward: Indices = np.flatnonzero(is_forward)
    >>> steps[forward]
    array([0.2])
"""

import importlib as _importlib
import typing as _typing

from .._scoring.objectives import ObjectiveSpec
from .._space.box import STEP, Box
from .._util.tags import stored_as
from .._util.types import Array, Indices, Mask
from ._archive import Archive
from ._base import Search
from ._context import Context, FeasibleRegion
from ._trial import Trial, ranked

__all__ = [
    "STEP",
    "Archive",
    "Array",
    "Box",
    "Context",
    "FeasibleRegion",
    "Indices",
    "Mask",
    "ObjectiveSpec",
    "Population",
    "Search",
    "Sequential",
    "Trial",
    "ranked",
    "stored_as",
]

if _typing.TYPE_CHECKING:
    from ._population import Population
    from ._sequential import Sequential
else:
    # Only algorithms need these two, so `import asktell` does not wait for them.
    def __getattr__(name):
        if name in ("Population", "Sequential"):
            return getattr(_importlib.import_module(f"{__name__}._{name.lower()}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})
