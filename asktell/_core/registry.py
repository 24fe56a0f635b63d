"""Finds and creates strategies by name."""

from collections.abc import Sequence
from typing import Any

from .._space.region import RegionLike
from .._space.space import SpaceLike
from .entry_points import load_class, registered
from .keywords import chosen
from .strategy import Strategy


def available() -> list[str]:
    """Return the sorted names that `create` knows, including those that other installed packages register.

    Example:
        >>> import asktell
        >>> "cmaes" in asktell.available()
        True
    """
    return sorted(registered())


def find(name: str) -> type[Strategy]:
    """Return the strategy class that is registered as `name`. Raises ValueError if there is none."""
    cls: type[Strategy] = load_class(name, Strategy)
    return cls


def create(
    name: str,
    space: SpaceLike,
    *,
    seed: Any = None,
    x0: Any = None,
    scale: Any = None,
    budget: int | None = None,
    maximize: bool | Sequence[bool] = False,
    noisy: bool = False,
    dynamic: bool | None = None,
    objectives: int = 1,
    region: RegionLike | None = None,
    equalities: float | Sequence[float] = (),
    jac_sparsity: Any = None,
    **options: Any,
) -> Strategy:
    """Return a new strategy, to be driven with `ask` and `tell`.

    Args:
        name: One of `available()`.
        space, seed, x0, scale, budget, maximize, noisy, dynamic, objectives, region, equalities,
            jac_sparsity: As for `Strategy`.
        **options: The strategy's own options, listed in the docstring of its class.

    Raises:
        ValueError: No strategy has this name, or an argument has a wrong value.
        TypeError: A keyword is unknown, or an argument has a wrong type.

    Example:
        >>> import asktell
        >>> opt = asktell.create("cmaes", [(-5, 5), (-5, 5)], seed=1, population=8)
        >>> opt.ask().shape
        (8, 2)
    """
    return find(name)(space, **chosen(create, locals()), **options)
