"""What `posterior` returns."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from .._results.columns import free_name
from .._results.combinations import Combination
from .._results.fitted import predicted
from .._scoring.scoring import Scoring
from .._space.space import Space
from .._util import checks
from .._util.display import TableDisplay, TextTable
from .._util.quantiles import confidence_level
from .._util.types import Array, Indices
from .combinations import combinations_in

BAND_LEVELS = np.linspace(0, 1, 201)  # the quantiles of the residuals that a result keeps
_SHOWN = (0.05, 0.5, 0.95)


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Posterior(TableDisplay):
    """Draws from the posterior of a fit. Printed, it is a table with the checks and the warnings.

    Attributes:
        samples: Shape (n, d), equally weighted, in random order and in the user's units.
        sigma: If none was given, the standard deviation of the residuals that goes with each draw, shape (n,).
        log_density: The surrogate's log-posterior at each draw, up to a constant, shape (n,). It is the model's own if
            the draws were corrected with true evaluations.
        modes: The index of the mode to which each draw belongs, shape (n,).
        mode_weights: The mass of each separate mode, in falling order.
        effective_size: How many independent draws the samples are worth.
        surrogate_error: The root mean square error of the surrogate's log-posterior at the draws where the model was
            evaluated afterwards. NaN if there are none.
        checks: The number of those draws.
        reliable: Whether the surrogate and the sampler have passed every check.
        warnings: A sentence for each check that they failed, and for each doubt about the problem itself.
        evaluations, failures: As in `Result`. They include those of a journal.
        reason: "converged" if every check was passed before the budget ended, "exhausted" if one was not and the rest
            of the budget was of no use, or else as in `Result`.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> y = np.array([0.9, 1.1, 1.3, 0.7])
        >>> drawn = asktell.posterior(lambda p: p["level"] - y, {"level": (0, 5)}, sigma=0.2, budget=60, seed=1)
        >>> drawn.samples.shape, drawn.reliable
        ((4000, 1), True)
        >>> drawn.quantiles([0.16, 0.5, 0.84]).round(1).tolist()
        [[0.9], [1.0], [1.1]]
    """

    samples: Array
    sigma: Array | None
    log_density: Array
    modes: Indices
    mode_weights: tuple[float, ...]
    effective_size: float
    surrogate_error: float
    checks: int
    reliable: bool
    warnings: tuple[str, ...]
    evaluations: int
    failures: int
    reason: str
    _notes: tuple[str, ...]
    _bands: Array  # the quantiles `BAND_LEVELS` of the model's residuals
    _space: Space
    _scoring: Scoring

    @property
    def names(self) -> tuple[str, ...]:
        """The parameter of each column of `samples`."""
        return self._space.names

    def quantiles(self, q: Any = _SHOWN) -> Array:
        """Return quantiles of each parameter: shape (d,) for one probability, or (len(q), d)."""
        return np.asarray(np.quantile(self.samples, checks.floats("q", q), axis=0))

    def summary(self) -> dict[str, dict[str, float]]:
        """Return "mean", "std", "5%", "50%" and "95%" for each parameter, and for sigma if it was estimated."""
        return {
            name: {"mean": float(column.mean()), "std": float(column.std()) if np.ptp(column) else 0.0}
            | {f"{q:.0%}": float(np.quantile(column, q)) for q in _SHOWN}
            for name, column in self._columns().items()
        }

    @property
    def combinations(self) -> tuple[Combination, ...]:
        """Independent combinations of the parameters in the heaviest mode, from the best determined to the worst.

        They are as in `FitResult`, but `value` and `stderr` describe the draws. A combination is `determined` if it
        varies less than half as much as the bounds allow, and a product also by less than about 50%.
        """
        return combinations_in(self.samples[self.modes == 0], self._space)

    def band(
        self, predict: Callable[[Any], Any] | None = None, level: float = 0.95, *, draws: int = 1000
    ) -> tuple[Array, Array]:
        """Return the lower and upper credible limits of a prediction, with the probability `level` between them.

        They hold for each entry by itself, and do not include the scatter of a new measurement.

        Args:
            predict: Takes the parameters as the model does, and returns a number or an array. Without it, the limits
                are those of the flattened residuals, and come from the surrogate at no cost; see also `curve`.
            draws: For how many of the samples `predict` is called.
        """
        if predict is None:
            lower, _, upper = self._residual_band(level)
            return lower, upper
        if not callable(predict):
            raise TypeError(f"predict must be a function of the parameters, got {type(predict).__name__}")
        ends, points = _probabilities(level)[::2], self.samples[: checks.integer("draws", draws, 1)]
        values = checks.floats("the prediction", [predict(self._space._argument(point)) for point in points])
        lower, upper = np.quantile(values, ends, axis=0)
        return lower, upper

    def curve(self, observed: Any = None, level: float = 0.95) -> Array:
        """Return the lower limit, the median and the upper limit of the fitted curve at the measurements.

        They come from the surrogate, at no cost. The shape is (3, *observed.shape).

        Args:
            observed: The data, if the residuals are the model minus the data. A `Program` with observations needs
                none, and gives an entry for each measurement that is used.
        """
        band, known = self._residual_band(level), self._scoring.observations
        if observed is None:
            if known is None:
                raise ValueError("curve needs the observed data, because the model returned only their residuals")
            used = known._factors > 0
            is_log = np.broadcast_to(known._log, len(used))[used]
            return predicted(known._values[used], band / known._factors[used], is_log)
        data = checks.floats("observed", observed)
        if data.size != band.shape[1]:
            raise ValueError(f"observed must have an entry for each of the {band.shape[1]} residuals, got {data.shape}")
        return np.asarray(band.reshape(3, *data.shape) + data)

    def to_dataframe(self) -> Any:
        """Return the draws as a pandas DataFrame, with sigma if it was estimated. Needs the `pandas` extra."""
        return checks.optional_module("pandas", "pandas").DataFrame(self._columns())

    def to_arviz(self) -> Any:
        """Return the draws of the parameters that vary as one chain for ArviZ. Needs the `arviz` extra.

        ArviZ cannot take every name. A "/" becomes "_", and "_" is appended to "chain", "draw" or a name in use.
        """
        arviz = checks.optional_module("arviz", "arviz")
        columns = {name: column for name, column in self._columns().items() if np.ptp(column)}
        variables: dict[str, Array] = {}
        for name, column in columns.items():
            key = name.replace("/", "_")
            while key in ("chain", "draw", *variables) or (key != name and key in columns):
                key += "_"
            variables[key] = column[None]
        groups = {"posterior": variables, "sample_stats": {"lp": self.log_density[None]}}
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)

    def __repr__(self) -> str:
        return f"<Posterior: {self._summary()}>"

    def _residual_band(self, level: float) -> Array:
        """Return the lower limit, the median and the upper limit of the residuals, shape (3, m)."""
        places = np.interp(_probabilities(level), BAND_LEVELS, np.arange(len(BAND_LEVELS)))
        below = np.minimum(places.astype(int), len(BAND_LEVELS) - 2)
        return np.asarray(
            self._bands[below] + (places - below)[:, None] * (self._bands[below + 1] - self._bands[below])
        )

    def _columns(self) -> dict[str, Array]:
        columns = dict(zip(self.names, self.samples.T, strict=True))
        return columns if self.sigma is None else columns | {free_name("sigma", self._space): self.sigma}

    def _summary(self) -> str:
        draws = f"{len(self.samples)} draws" + ("" if self.reliable else ", NOT RELIABLE")
        return f"{draws} ({self.evaluations} evaluations, {self.failures} failed; stopped: {self.reason})"

    def _table(self) -> TextTable:
        summary = self.summary()
        notes = [f"Effective sample size {self.effective_size:.0f}."]
        if self.checks:
            notes[0] += f" At {self.checks} fresh evaluations the log-density was off by {self.surrogate_error:.2g}."
        if len(self.mode_weights) > 1:
            weights = ", ".join(f"{weight:.3f}" for weight in self.mode_weights)
            notes.append(f"There are {len(self.mode_weights)} separate modes, with the weights {weights}.")
        notes += [*self._notes, *(f"Warning: {warning}" for warning in self.warnings)]
        rows = [[name, *row.values()] for name, row in summary.items()]
        return TextTable(self._summary(), ["", *summary[self.names[0]]], rows, digits=5, notes=notes)


def _probabilities(level: float) -> Array:
    level = confidence_level("level", level)
    return np.array([(1 - level) / 2, 0.5, (1 + level) / 2])
