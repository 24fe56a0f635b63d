"""Numerical routines that strategies share with the rest of asktell."""

from .._linear.model import LinearModel
from .._linear.quadratic import Quadratic
from .._regression.process import GaussianProcess, Hyperprior
from .._results.pareto import crowding_distances, normalize_objectives
from .._util.arithmetic import slope_at_zero, unit_rows
from .._util.least_distance import least_distance
from ._move_limit import MoveLimit
from ._process_memory import ProcessMemory
from ._surrogate import LocalSurrogate
from ._surrogate_memory import SurrogateMemory

__all__ = [
    "GaussianProcess",
    "Hyperprior",
    "LinearModel",
    "LocalSurrogate",
    "MoveLimit",
    "ProcessMemory",
    "Quadratic",
    "SurrogateMemory",
    "crowding_distances",
    "least_distance",
    "normalize_objectives",
    "slope_at_zero",
    "unit_rows",
]
