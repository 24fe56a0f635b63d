"""The settings of a study that concern its workers and its end, and not its strategy."""

import os
from collections.abc import Callable
from typing import Any

import attrs

from .._results.evaluation import Evaluation
from .._simulation.dask_cluster import DaskCluster
from .._util import checks


@attrs.define(kw_only=True)
class Controls:
    """The keywords of `minimize` and `fit` that say where to evaluate and when to stop; see `minimize`.

    `prepare` fills each field from the keyword of the same name.
    """

    workers: int | None = None
    executor: Any = None
    timeout: float | None = None
    reproducible: bool = False
    journal: str | os.PathLike[str] | None = None
    stop_when_converged: bool = False
    target: float | None = None
    wall_time: float | None = None
    callback: Callable[[Evaluation], object] | None = None
    stop_file: str | os.PathLike[str] | None = None
    give_up_after: int | None = 10
    vectorized: bool = False
    progress: bool = False

    def __attrs_post_init__(self) -> None:
        for name, check in (("target", checks.number), ("wall_time", checks.positive)):
            if getattr(self, name) is not None:
                check(name, getattr(self, name))
        if self.give_up_after is not None:
            checks.integer("give_up_after", self.give_up_after, 1)
        for name in ("stop_when_converged", "vectorized", "progress", "reproducible"):
            checks.boolean(name, getattr(self, name))
        if self.reproducible and self.workers is None and DaskCluster.behind(self.executor):
            raise ValueError("reproducible=True on a Dask cluster needs workers=, because a cluster's size may change")
        if not (self.callback is None or callable(self.callback)):
            raise TypeError(f"callback must be a function, got {self.callback!r}")
        for name in ("journal", "stop_file"):
            if not isinstance(getattr(self, name), str | os.PathLike | None):
                raise TypeError(f"{name} must be a path, got {getattr(self, name)!r}")

    @property
    def uses_workers(self) -> bool:
        """Whether a function is evaluated elsewhere than in the calling thread."""
        return not (self.workers is None and self.executor is None and self.timeout is None)
