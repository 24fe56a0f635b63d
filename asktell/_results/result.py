"""What `minimize`, `fit` and `read_journal` return."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from .._scoring.objectives import NO_SINGLE_BEST, ObjectiveSpec
from .._scoring.scoring import Scoring
from .._space.parameters import Real
from .._space.space import Space
from .._util import checks
from .._util.display import TableDisplay, TextTable
from .._util.quantiles import confidence_level, critical_value
from .._util.tags import stored_as
from .._util.types import Array, Indices
from .autocorrelation import SerialTest
from .columns import columns_of
from .combinations import Combination, combinations_of
from .design import next_measurements
from .estimate import Estimate
from .evaluation import Evaluation
from .front import Front
from .linear_errors import LinearErrors
from .noise_summary import NoiseSummary
from .profiles import Profiles

_MAX_ROWS = 200  # parameters shown in the table
_STRONG_CORRELATION = 0.9  # a parameter's error is then over twice what it would be with the other one known
_MAX_CORRELATIONS = 10
_PRECISE = 0.3  # combinations are not printed for parameters whose own errors are below this share of their values
_MAX_COMBINATIONS, _MAX_TERMS = 5, 4  # that are printed


@stored_as("result")
@attrs.frozen(eq=False, kw_only=True, repr=False)
class Result(TableDisplay):
    """The outcome of `minimize`. Printed, it is a table.

    With several objectives, `x`, `value` and `params` raise ValueError: choose from `front`.

    Attributes:
        feasible: False if no point that meets the constraints was found.
        front: The Pareto front. With one objective, it holds only the best evaluation.
        evaluations: How many times the objective was called.
        failures: How many of those calls failed.
        reason: Why the study ended: "converged", "budget", "target", "wall time", "callback", "stop file",
            "interrupted", "exhausted" (no new point is left to try) or "stalled" (a study without a budget had long
            ceased to gain). From `read_journal` it is "converged", "budget" or "unfinished".
        history: Every evaluation, in order.
        changes: For each change of the objective that was detected, the index in `history` of the first evaluation
            under the new objective.
        converged: Whether there is evidence that `x` is a local minimum.
        verdict: That evidence, or what is missing, in words.

    Example:
        >>> import asktell
        >>> result = asktell.minimize(lambda p: (p["a"] - 1) ** 2 + 3, {"a": (-5, 5)}, budget=40, seed=1)
        >>> round(result.params["a"], 3), round(result.value, 3)
        (1.0, 3.0)
        >>> result.reason, result.evaluations, len(result.history)
        ('budget', 40, 40)
    """

    feasible: bool
    front: Front
    evaluations: int
    failures: int
    reason: str
    history: tuple[Evaluation, ...]
    changes: tuple[int, ...]
    converged: bool = False
    verdict: str = ""
    _seconds: tuple[float, ...] = ()  # as in `History`
    _estimate: Estimate | None
    _space: Space
    _objectives: ObjectiveSpec
    _scoring: Scoring

    @property
    def x(self) -> Array:
        """The point to use, shape (d,): the best one, or with `noisy=True` the strategy's estimate of it."""
        return self._space._wrapped(self._single().x)

    @property
    def value(self) -> float:
        """The value at `x`. With `noisy=True` it is estimated from the evaluations around it."""
        return self._single().value

    @property
    def value_stderr(self) -> float:
        """The standard error of that estimate; 0 without noise."""
        return self._single().stderr

    @property
    def params(self) -> dict[str, Any]:
        """`x` as a dict of parameter names."""
        return self._space.named(self.x)

    def to_dataframe(self) -> Any:
        """Return `history` as a pandas DataFrame, with the columns of `asktell export`. Needs the `pandas` extra."""
        pandas = checks.optional_module("pandas", "pandas")
        return pandas.DataFrame(columns_of(self._space, self._objectives.count, self.history))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._summary()}>"

    def _single(self) -> Estimate:
        if self._estimate is None:
            raise ValueError(NO_SINGLE_BEST if self._objectives.count > 1 else "no evaluation has succeeded yet")
        return self._estimate

    def _summary(self) -> str:
        found = f"front of {len(self.front)}" if self.front else "no success yet"
        best = self._estimate
        if best is not None and best.stderr:
            found = f"best value {best.value:.6g} +- {best.stderr:.2g}"
        elif best is not None:
            found = f"best value {best.value:.10g}"
        found += ", but no feasible point was found" if self.front and not self.feasible else ""
        ending = self.reason if self.reason == "unfinished" else f"stopped: {self.reason}"
        return f"{found} ({self.evaluations} evaluations, {self.failures} failed; {ending})"

    def _table(self) -> TextTable:
        if self._estimate is None and self.front:
            return attrs.evolve(self.front._table(), title=self._summary())
        if self._estimate is None:
            return TextTable(self._summary(), (), [])
        shown = list(self.params.items())[:_MAX_ROWS]
        rows = [[name, value, *self._remarks(index, name)] for index, (name, value) in enumerate(shown)]
        hidden = len(self._space) - len(rows)
        more = [[f"and {hidden} more", *[""] * (len(rows[0]) - 1)]] if hidden else []
        return TextTable(self._summary(), (), rows + more, digits=8, notes=self._notes())

    def _notes(self) -> list[str]:
        """Return the sentences that are printed below the table."""
        return [self.verdict] if self.verdict else []

    def _remarks(self, index: int, name: str) -> list[str]:
        """Return the further cells in the table's row for one parameter."""
        return []


@stored_as("fit-result")
@attrs.frozen(eq=False, kw_only=True, repr=False)
class FitResult(Result):
    """The outcome of `fit`. Its `value` is the sum of squares of `residuals`.

    Attributes:
        residuals: At `x`, divided by sigma, and followed by one for each prior. With groups, autocorrelation or
            censored values they are transformed, so that their sum of squares stands for the likelihood.
        covariance: Shape (d, d), from the model linearized at `x`.
        at_bound: The parameters on a bound. They have no standard error, and the others' assume that they stay there.
        undetermined: The parameters that the data do not determine: they have no effect of their own that rises above
            the model's noise, or their standard error is over half of their range.
        degrees_of_freedom: The number of residuals less the number of directions that they determine.
        binding: The constraints, other than bounds, that hold the solution. The errors assume that they go on doing so.
        distance_to_minimum: The length of the Gauss-Newton step from `x`, in standard errors. NaN if it is unknown.
        warnings: A sentence for each reason to doubt the errors, such as a scatter that contradicts `sigma`.

    Example:
        >>> import numpy as np
        >>> import asktell
        >>> t, y = np.array([0.0, 1.0, 2.0, 3.0]), np.array([1.1, 2.9, 5.1, 6.9])
        >>> result = asktell.fit(lambda x: x[0] + x[1] * t - y, [(-9, 9), (-9, 9)], sigma=0.1, budget=30, seed=1)
        >>> result.stderr.round(3).tolist(), result.degrees_of_freedom
        ([0.084, 0.045], 2)
        >>> round(float(result.correlation[0, 1]), 2)
        -0.8
    """

    residuals: Array
    covariance: Array
    at_bound: tuple[str, ...]
    undetermined: tuple[str, ...]
    degrees_of_freedom: int
    binding: tuple[str, ...] = ()
    distance_to_minimum: float = math.nan
    warnings: tuple[str, ...] = ()
    _fitted: int | None = None  # how many parameters were free to vary; release 0.1.0 did not store it
    _linear: LinearErrors | None = None
    _profiles: Profiles | None = None
    _serial: SerialTest | None = None

    @property
    def sigmas(self) -> dict[Any, float]:
        """The most likely standard deviation of each of the `groups`, by label. It is empty if there are none.

        Where a sigma was given too, it is the factor by which the noise exceeds that.
        """
        return NoiseSummary.of(self._scoring).sigmas

    @property
    def autocorrelations(self) -> dict[Any, float]:
        """With `autocorrelated`, each group's most likely correlation over one typical step. Otherwise it is empty.

        Without `groups`, the one label here and in `sigmas` is None.
        """
        return NoiseSummary.of(self._scoring).correlations

    @property
    def chi_square(self) -> float:
        """The sum of squares of `residuals`."""
        return float(self.residuals @ self.residuals)

    @property
    def reduced_chi_square(self) -> float:
        """`chi_square` for each degree of freedom, or NaN if there is none. It is near 1 if `sigma` is right."""
        return self.chi_square / self.degrees_of_freedom if self.degrees_of_freedom > 0 else math.nan

    @property
    def aic(self) -> float:
        """Akaike's criterion for k parameters: chi_square + 2k, or without sigma m ln(chi_square / m) + 2k."""
        return self._information_criterion(2)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion: like `aic`, with k ln(m) in place of 2k, for m measurements."""
        return self._information_criterion(math.log(max(self._measurements, 1)))

    @property
    def stderr(self) -> Array:
        """Shape (d,): 0 if pinned, infinite if undetermined, NaN if on a bound, discrete or not measured."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def correlation(self) -> Array:
        """Shape (d, d); NaN wherever a standard error is not positive and finite."""
        with np.errstate(all="ignore"):
            correlation: Array = np.clip(self.covariance / self.stderr / self.stderr[:, None], -1, 1)
        return correlation

    @property
    def intervals(self) -> Array | None:
        """The profile-likelihood intervals, shape (d, 2), or None unless `fit` was given `intervals`.

        An open end is the parameter's bound, which may be infinite. An end that was not settled is NaN.
        """
        return None if self._profiles is None else self._profiles.values

    @property
    def interval_status(self) -> tuple[tuple[str, str], ...] | None:
        """For each entry of `intervals`: "closed", "open", "pinned", "unfinished" or "failed"."""
        if self._profiles is None:
            return None
        ends = self._profiles.ends
        return tuple((low.status, high.status) for low, high in zip(ends[::2], ends[1::2], strict=True))

    @property
    def interval_held_by(self) -> tuple[tuple[tuple[str, ...], tuple[str, ...]], ...] | None:
        """For each entry of `intervals`: the other parameters whose bounds close it. Usually there are none."""
        if self._profiles is None:
            return None
        ends = self._profiles.ends
        return tuple((low.held_by, high.held_by) for low, high in zip(ends[::2], ends[1::2], strict=True))

    @property
    def combinations(self) -> tuple[Combination, ...]:
        """Nearly independent combinations of the parameters near `x`, from the best determined to the worst.

        Each has a `formula` such as "Vmax / Km", its `value` and `stderr`, whether it is `determined`, and its `terms`.
        There are none if the errors were not estimated.
        """
        return () if self._linear is None else combinations_of(self._linear, self.x, self._space)

    def band(self, predict: Callable[[Any], Any] | None = None, level: float = 0.95) -> tuple[Array, Array]:
        """Return the lower and upper confidence limits of a prediction, from the model linearized at `x`.

        They hold for each entry by itself, and do not include the scatter of a new measurement.

        Args:
            predict: Takes the parameters as the model does, and returns a number or an array. It is called 2d + 1
                times. Without it, the limits are those of the flattened residuals: add the data for the fitted curve.

        Raises:
            ValueError: The errors were not estimated.

        Example:
            >>> import numpy as np
            >>> import asktell
            >>> t, y = np.array([0.0, 1.0, 2.0, 3.0]), np.array([1.1, 2.9, 5.1, 6.9])
            >>> result = asktell.fit(lambda x: x[0] + x[1] * t - y, [(-9, 9), (-9, 9)], sigma=0.1, seed=1)
            >>> np.round(result.band(lambda x: x[0] + x[1] * 10), 2).tolist()
            [19.91, 21.41]
        """
        freedom = None if self._scoring.is_absolute else self.degrees_of_freedom
        factor = critical_value(confidence_level("level", level), freedom)
        if not (predict is None or callable(predict)):
            raise TypeError(f"predict must be a function of the parameters, got {type(predict).__name__}")
        if self._linear is None:
            raise ValueError(f"there is no band, because the errors were not estimated. {self.verdict}".strip())
        if predict is None:
            value, error = self._linear.of_residuals(self.residuals, self._scoring)
        else:
            value, error = self._linear.of_prediction(predict, self.x, self._space)
        return value - factor * error, value + factor * error

    def design(
        self, predict: Callable[[Any], Any], *, sigma: Any, n: int = 1, forecast: Callable[[Any], Any] | None = None
    ) -> Indices:
        """Return the indices of the `n` entries of `predict` to measure next, with the most useful first.

        Together they make the confidence region of the parameters as small as the search can, by the model linearized
        at `x`. No entry is chosen twice, and none that is NaN.

        Args:
            predict: Takes the parameters as the model does, and returns what each possible measurement would give.
                It is called 2d + 1 times. The indices are those of the flattened array.
            sigma: The standard deviation of a new measurement: a number, or one for each entry.
            forecast: A function like `predict`. If it is given, the measurements narrow its band instead.

        Raises:
            ValueError: The errors were not estimated, or no measurement bears on the parameters or the forecast.

        Example:
            >>> import numpy as np
            >>> import asktell
            >>> t, y = np.array([4.0, 5.0, 6.0]), np.array([9.1, 10.9, 13.1])
            >>> result = asktell.fit(lambda x: x[0] + x[1] * t - y, [(-9, 9), (-9, 9)], sigma=0.1, seed=1)
            >>> times = np.arange(10.0)
            >>> result.design(lambda x: x[0] + x[1] * times, sigma=0.1, n=2).tolist()
            [0, 9]
        """
        if self._linear is None:
            raise ValueError(f"there is no design, because the errors were not estimated. {self.verdict}".strip())
        return next_measurements(self._linear, self.x, self._space, predict, sigma, n, forecast)

    def _remarks(self, index: int, name: str) -> list[str]:
        return [self._error_text(index, name), *([] if self._profiles is None else [self._profiles.describe(index)])]

    def _error_text(self, index: int, name: str) -> str:
        error = self.stderr[index]
        if name in self.at_bound:
            return "on a bound"
        if name in self.undetermined:
            return "not determined at this point" if self._is_provisional else "not determined by the data"
        if np.isnan(error):
            return "error not estimated"
        parameter = self._space._parameters[name]
        text = _as_factor(error / self.x[index]) if isinstance(parameter, Real) and parameter.log else f"+- {error:.2g}"
        return text + " (not converged)" * self._is_provisional if error else ""

    @property
    def _is_provisional(self) -> bool:
        """Whether the errors belong to a point that is not known to be a minimum. Release 0.1.0 gave no verdict."""
        return bool(self.verdict) and not self.converged

    @property
    def _measurements(self) -> int:
        weighting = self._scoring.weighting
        return len(self.residuals) - (0 if weighting is None else len(weighting.priors) + weighting.censored)

    def _information_criterion(self, cost: float) -> float:
        m = self._measurements
        fitted = len(self.residuals) - self.degrees_of_freedom if self._fitted is None else self._fitted
        if self._scoring.is_absolute:
            return self.chi_square + cost * fitted
        fitted += 0 if self._scoring.noise is None else self._scoring.noise.unknowns - 1
        return m * math.log(max(self.chi_square / m, 1e-250)) + cost * fitted  # the floor is for an exact fit

    def _notes(self) -> list[str]:
        notes, freedom = super()._notes(), self.degrees_of_freedom
        if freedom > 0:
            notes.append(
                f"Chi-square {self.chi_square:.6g} for {freedom} degree{'s' * (freedom > 1)} of freedom, "
                f"reduced {self.reduced_chi_square:.4g}; AIC {self.aic:.6g}, BIC {self.bic:.6g}."
            )
        else:
            remedy = "" if self._scoring.is_absolute else " Give sigma to get errors."
            notes.append(f"Zero degrees of freedom: there are too few measurements to estimate their scatter.{remedy}")
        if (weighting := self._scoring.weighting) is not None and weighting.missing:
            notes.append(f"Left out as missing data: {weighting.missing} of the residuals.")
        notes += NoiseSummary.of(self._scoring).notes()
        if self._serial is not None and not self._serial.is_significant:  # otherwise it is among the warnings
            notes.append(self._serial.sentence(bool(self.autocorrelations)))
        if self.binding:
            notes.append(f"The errors assume that these constraints stay binding: {'; '.join(self.binding)}.")
        if pairs := self._strong_correlations():
            notes.append(f"Strong correlations: {', '.join(pairs)}.")
        notes += self._combination_notes()
        if self._profiles is not None:
            notes += self._profiles.notes(self._space.names)
            if self._is_provisional and np.isfinite(self._profiles.rise):
                notes.append("The intervals assume that no other point fits much better.")
        return notes + [f"Warning: {warning}" for warning in self.warnings]

    def _combination_notes(self) -> list[str]:
        """Say what the data determine, where the errors of single parameters do not show it."""
        found = self.combinations if len(self._space) <= _MAX_ROWS else ()
        involved = {name for each in found if not each.determined for name in each.terms}
        is_precise = self.stderr <= _PRECISE * np.abs(self.x)
        if involved <= {name for name, precise in zip(self._space.names, is_precise, strict=True) if precise}:
            return []
        good = [each for each in found if each.determined and len(each.terms) > 1 and involved & each.terms.keys()]
        shared = {name for each in good for name in each.terms}
        poor = [e for e in found[::-1] if not e.determined and (len(e.terms) > 1 or shared & e.terms.keys())]
        texts = {
            "The data determine": [(each, f" = {each.value:.4g} +- {each.stderr:.2g}") for each in good],
            "The data say little about": [(each, "") for each in poor],
        }
        notes = []
        for start, items in texts.items():
            shown = [each.formula + text for each, text in items if len(each.terms) <= _MAX_TERMS][:_MAX_COMBINATIONS]
            if hidden := len(items) - len(shown):
                shown.append(f"{hidden} {'more' if shown else 'of the entries'} in `combinations`")
            notes += [f"{start} {'; '.join(shown)}."] * bool(items)
        return notes

    def _strong_correlations(self) -> list[str]:
        correlation, names = self.correlation, self._space.names
        pairs = np.argwhere(np.triu(np.abs(correlation) >= _STRONG_CORRELATION, 1))
        strongest = pairs[np.argsort(-np.abs(correlation[tuple(pairs.T)]), kind="stable")[:_MAX_CORRELATIONS]]
        hidden = len(pairs) - len(strongest)
        shown = [f"{names[i]} with {names[j]} {correlation[i, j]:+.3f}" for i, j in strongest]
        return shown + [f"and {hidden} more"] * bool(hidden)


def _as_factor(log_error: float) -> str:
    """Write the standard error of a logarithm as a factor, with two digits of its difference from 1."""
    excess = float(f"{math.expm1(min(log_error, 700)):.2g}")
    return f"within a factor of {1 + excess if excess < 10 else excess:.15g}"
