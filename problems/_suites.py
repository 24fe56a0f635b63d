"""The catalogue of test problems, and the two suites drawn from it."""

from math import e, log, pi, sqrt
from typing import Any

import attrs
import numpy as np

from asktell._space.space import MAX_PARAMETERS
from asktell._util import checks

from . import _classic as classic
from . import _layeb as layeb
from ._problem import Function, Problem


@attrs.frozen
class _SuiteEntry:
    """The definition of a test problem, for any dimension that it allows."""

    function: Function
    box: tuple[float, ...]  # low, high, repeated over the coordinates
    minimizer: tuple[float, ...]  # also repeated over the coordinates
    minimum: float = 0.0
    dim: int = 2  # the default
    least_dim: int | None = None  # None where the dimension is fixed
    per_coordinate: float = 0.0  # what each coordinate adds to the minimum
    per_pair: float = 0.0  # what each pair of adjacent coordinates adds to it
    random_weights: bool = False


_CATALOGUE = {
    "ackley": _SuiteEntry(classic.ackley, (-32.768, 32.768), (0,), dim=10, least_dim=1),
    "beale": _SuiteEntry(classic.beale, (-4.5, 4.5), (3, 0.5)),
    "booth": _SuiteEntry(classic.booth, (-10, 10), (1, 3)),
    "bukin6": _SuiteEntry(classic.bukin6, (-15, -5, -3, 3), (-10, 1)),
    "cross-in-tray": _SuiteEntry(classic.cross_in_tray, (-10, 10), (1.3494066,), -2.0626118708227),
    "easom": _SuiteEntry(classic.easom, (-100, 100), (pi,), -1.0),
    "eggholder": _SuiteEntry(classic.eggholder, (-512, 512), (512, 404.2318051), -959.6406627209),
    "goldstein-price": _SuiteEntry(classic.goldstein_price, (-2, 2), (0, -1), 3.0),
    "holder-table": _SuiteEntry(classic.holder_table, (-10, 10), (8.0550235, 9.6645900), -19.2085025679),
    "layeb01": _SuiteEntry(layeb.layeb01, (-100, 100), (1,), dim=5, least_dim=2),
    "layeb02": _SuiteEntry(layeb.layeb02, (-10, 10), (1,), dim=5, least_dim=2),
    "layeb03": _SuiteEntry(layeb.layeb03, (-10, 10), (0,), dim=5, least_dim=2, per_pair=-1),
    "layeb04": _SuiteEntry(layeb.layeb04, (-10, 10), (0, pi), dim=5, least_dim=2, per_pair=log(0.001) - 1),
    "layeb10": _SuiteEntry(layeb.layeb10, (-100, 100), (0.5,), dim=5, least_dim=2),
    "layeb11": _SuiteEntry(layeb.layeb11, (-10, 10), (-1, 0), dim=5, least_dim=2, per_pair=-1),
    "layeb12": _SuiteEntry(layeb.layeb12, (-5, 5), (2,), dim=5, least_dim=2, per_pair=-(e + 1)),
    "layeb17": _SuiteEntry(layeb.layeb17, (-100, 100), (-1, 0), dim=5, least_dim=2),
    "layeb19": _SuiteEntry(layeb.layeb19_terms, (-5, 5), (1,), dim=5, least_dim=2, random_weights=True),
    "layeb20": _SuiteEntry(layeb.layeb20_terms, (-5, 5), (1,), dim=5, least_dim=2, random_weights=True),
    "levi13": _SuiteEntry(classic.levi13, (-10, 10), (1,)),
    "matyas": _SuiteEntry(classic.matyas, (-10, 10), (0,)),
    "mccormick": _SuiteEntry(classic.mccormick, (-1.5, 4, -3, 4), (0.5 - pi / 3, -0.5 - pi / 3), -sqrt(3) / 2 - pi / 3),
    "rastrigin": _SuiteEntry(classic.rastrigin, (-5.12, 5.12), (0,), dim=10, least_dim=1),
    "rosenbrock": _SuiteEntry(classic.rosenbrock, (-5, 10), (1,), dim=10, least_dim=2),
    "rosenbrock-scaled": _SuiteEntry(classic.rosenbrock_scaled, (0, 1), (0.4,), -3827 / 3755, dim=4),
    "rosenbrock-small": _SuiteEntry(classic.rosenbrock, (-2.048, 2.048), (1,), dim=10, least_dim=2),
    "schaffer2": _SuiteEntry(classic.schaffer2, (-100, 100), (0,)),
    "schaffer4": _SuiteEntry(classic.schaffer4, (-100, 100), (0, 1.2531318), 0.2925786320),
    "sphere": _SuiteEntry(classic.sphere, (-5.12, 5.12), (0,), dim=20, least_dim=1),
    "styblinski-tang": _SuiteEntry(
        classic.styblinski_tang, (-5, 5), (-2.903534028,), least_dim=1, per_coordinate=-39.1661657038
    ),
    "three-hump-camel": _SuiteEntry(classic.three_hump_camel, (-5, 5), (0,)),
    "zakharov": _SuiteEntry(classic.zakharov, (-5, 10), (0,), dim=30, least_dim=1),
}

_SUITES = {
    "asoc": "ackley sphere rosenbrock beale goldstein-price booth bukin6 matyas levi13 three-hump-camel easom "
    "cross-in-tray eggholder holder-table mccormick schaffer2 schaffer4 styblinski-tang",
    "mac": "ackley cross-in-tray rastrigin rosenbrock rosenbrock-small rosenbrock-scaled sphere zakharov "
    "layeb01 layeb02 layeb03 layeb04 layeb10 layeb11 layeb12 layeb17 layeb19 layeb20",
}


def available() -> list[str]:
    """Return the names that `get` knows.

    Example:
        >>> from asktell import problems
        >>> problems.available()[:3]
        ['ackley', 'beale', 'booth']
    """
    return list(_CATALOGUE)


def get(name: str, dim: int | None = None, *, seed: Any = None) -> Problem:
    """Return a test problem.

    Args:
        name: One of `available()`.
        dim: The dimension, for a function that allows several. By default the one in the MAC paper, or else 2.
        seed: Seeds the noise of layeb19 and layeb20.

    Example:
        >>> from asktell import problems
        >>> problem = problems.get("rosenbrock", 3)
        >>> problem.minimizer.tolist(), problem([0, 0, 0])
        ([1.0, 1.0, 1.0], 2.0)
    """
    entry = _CATALOGUE[checks.one_of("problem", name, _CATALOGUE)]
    if entry.least_dim is None and dim not in (None, entry.dim):
        raise ValueError(f"{name} is defined in {entry.dim} dimensions only, got dim={dim!r}")
    d = entry.dim if dim is None else checks.integer(f"dim of {name}", dim, entry.least_dim or 1, MAX_PARAMETERS)
    function, noiseless = entry.function, None
    if entry.random_weights:
        function = layeb.RandomlyWeighted(entry.function, np.random.default_rng(seed))
        noiseless = layeb.RandomlyWeighted(entry.function, None)
    minimum = entry.minimum + d * entry.per_coordinate + (d - 1) * entry.per_pair
    return Problem(
        name, function, np.resize(entry.box, (d, 2)), minimum, np.resize(entry.minimizer, d), noiseless=noiseless
    )


def suite(name: str, *, seed: Any = None) -> list[Problem]:
    """Return the 18 problems of the "asoc" or the "mac" paper, in its order and dimensions.

    Example:
        >>> from asktell import problems
        >>> [(problem.name, problem.dim) for problem in problems.suite("asoc")[:3]]
        [('ackley', 2), ('sphere', 3), ('rosenbrock', 3)]
    """
    rng = np.random.default_rng(seed)
    problems = [get(member, seed=rng) for member in _SUITES[checks.one_of("suite", name, _SUITES)].split()]
    if name == "asoc":
        problems[:3] = attrs.evolve(get("ackley", 2), bounds=[(-5, 5)] * 2), get("sphere", 3), get("rosenbrock", 3)
    return problems
