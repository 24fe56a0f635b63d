"""The errors, factors and warnings from checking or fitting a mechanism."""

import collections
import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Self

import attrs
import numpy as np

from ..._posterior.result import Posterior
from ..._results.result import Result
from ..._util.display import TableDisplay, TextTable, counted
from ..._util.types import Array
from ..data.data_set import KINDS, DataSet
from ..mechanism import Mechanism
from ..simulation.jobs import Outcome
from .case import Case
from .cases import CaseSelection
from .model import Model
from .objective import TooManyFailures
from .parameters import Parameters
from .prediction_bands import PredictionErrors, band
from .simulator import NotSimulated
from .uncertainty import Uncertainty

ERROR_LIMIT = 25.0  # In a capped mean over series, none counts for more, so that one does not hide the others.
_NOISE = 1.01  # an error that grows by a smaller factor has not become worse
_NAMED = 10  # data sets in a warning
_LITTLE_WEIGHT = 0.1  # the share of its weight below which the discount of a long delay is reported
NOT_YET = Outcome(None, remark="not simulated yet")


@attrs.frozen(eq=False)
class CaseComparison:
    """A case with its outcomes under the original and the fitted mechanism. Without a fit they are the same.

    Attributes:
        is_at_limit: Whether the second has values but no derivatives, as without ignition.
        errors: The standard errors of its values, as `PredictionErrors` gives them. NaN if they are unknown.
    """

    case: Case
    before: Outcome
    after: Outcome
    is_at_limit: bool = False
    errors: Array | float = math.nan

    @property
    def band(self) -> Array:
        """Two standard errors below and above the fitted mechanism's values, shape (2, n)."""
        return band(self.case.conditions, self.values(self.after), self.errors)

    def values(self, outcome: Outcome) -> Array:
        """Return the simulated values, which are NaN for a failed simulation."""
        return np.full(len(self.case.observed), np.nan) if outcome.values is None else outcome.values

    def residuals(self, outcome: Outcome) -> Array:
        """Return the residuals in standard deviations."""
        return np.asarray((self.values(outcome) - self.case.observed) / self.case.deviations)


@attrs.frozen(eq=False)
class SetError:
    """The fitted part of a data set, or the part for validation, and its mean squared residuals."""

    data_set: DataSet
    is_validation: bool
    comparisons: Sequence[CaseComparison]
    before: float
    after: float

    @classmethod
    def of(cls, comparisons: Sequence[CaseComparison]) -> Self:
        """Both errors are over the same values: those that both mechanisms have simulated, if there are any."""
        squares = np.hstack([[c.residuals(c.before), c.residuals(c.after)] for c in comparisons]) ** 2
        is_known = ~np.isnan(squares)
        masks = [is_known.all(axis=0)] * 2 if is_known.all(axis=0).any() else is_known
        errors = (float(row[mask].mean()) if mask.any() else math.nan for row, mask in zip(squares, masks, strict=True))
        return cls(comparisons[0].case.data_set, comparisons[0].case.is_validation, comparisons, *errors)

    @property
    def count(self) -> int:
        return sum(len(comparison.case.observed) for comparison in self.comparisons)


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Summary(TableDisplay):
    """All that `MechanismResult` and the report show. The public attributes are described there."""

    search: Result | None
    ranking: tuple[tuple[str, float], ...]
    covariance: Array
    skipped: dict[str, str]
    warnings: tuple[str, ...]
    _point: Array
    _parameters: Parameters
    _original: Mechanism
    _sets: tuple[SetError, ...]
    _notes: tuple[tuple[str, str], ...]
    _ranking_by_kind: dict[str, Array]
    _uncertainty: Uncertainty = attrs.Factory(Uncertainty)

    @classmethod
    def _of(
        cls, model: Model, selection: CaseSelection, search: Result | None, found: Uncertainty | None = None
    ) -> Self:
        d = len(model.parameters)
        point, covariance = np.zeros(d) if search is None else search.x, np.full((d, d), np.nan)
        outcomes = [outcome or NOT_YET for outcome in model.simulator.available(model.mechanism(point))]
        errors = None
        if search is not None:
            with contextlib.suppress(NotSimulated, TooManyFailures):
                misfit, by_case = model.misfit(point), dict(zip(selection.cases, outcomes, strict=True))
                covariance = model.objective.covariance(misfit)
                errors = PredictionErrors.of(model, [by_case[c] for c in model.objective.cases], misfit, covariance)
        parts = collections.defaultdict[tuple[str, bool], list[CaseComparison]](list)
        for case, *both in zip(selection.cases, model.nominal, outcomes, strict=True):
            before, after = (attrs.evolve(outcome, derivatives=None) for outcome in both)
            derivatives = both[1].derivatives
            spread = math.nan if errors is None or derivatives is None else errors(derivatives)
            comparison = CaseComparison(case, before, after, derivatives is None, spread)
            parts[case.data_set.name, case.is_validation].append(comparison)
        result = cls(
            search=search,
            ranking=tuple(model.ranking),
            covariance=covariance,
            skipped={file.name: file.reason for file in selection.skipped},
            warnings=(),
            point=point,
            parameters=model.parameters,
            original=model.simulator.original,
            sets=tuple(map(SetError.of, parts.values())),
            notes=tuple(selection.notes),
            ranking_by_kind=model.ranking_by_kind,
            uncertainty=found or Uncertainty(),
        )
        return attrs.evolve(result, warnings=(*selection.stand_ins, *result._doubts(), *result._uncertainty.warnings()))

    @property
    def converged(self) -> bool:
        """Whether the fit has reached a local minimum."""
        return self.search is not None and self.search.converged

    @property
    def verdict(self) -> str:
        """The evidence for that, or what is missing."""
        return "The mechanism is unchanged." if self.search is None else self.search.verdict

    @property
    def factors(self) -> dict[str, float]:
        """The fitted factor on each rate, low-pressure limit and efficiency."""
        names = [f"{block.equation}: {label}" for block in self._parameters.blocks for label in block.labels]
        return dict(zip(names, np.exp(self._point).tolist(), strict=True))

    @property
    def intervals(self) -> dict[str, tuple[float, float]] | None:
        """The profile-likelihood interval of each of the `factors`, or None unless `fit` was given `intervals`.

        An open end is the limit that the uncertainty factor sets. An end that was not settled is NaN.
        """
        profiled = self._uncertainty.profiled
        if profiled is None or profiled.intervals is None:
            return None
        ends = np.exp(profiled.intervals).tolist()
        return {name: (low, high) for name, (low, high) in zip(self.factors, ends, strict=True)}

    @property
    def posterior(self) -> Posterior | None:
        """Draws of the logarithms of the `factors`, or None unless `fit` was given `posterior=True`."""
        return self._uncertainty.posterior

    @property
    def errors(self) -> dict[str, tuple[float, float]]:
        """The error of each fitted data set, before and after the fit."""
        return {each.data_set.name: (each.before, each.after) for each in self._sets if not each.is_validation}

    @property
    def validation_errors(self) -> dict[str, tuple[float, float]]:
        """The same for the measurements that were left out of the fit by `validate`."""
        return {each.data_set.name: (each.before, each.after) for each in self._sets if each.is_validation}

    def _fitted(self) -> Mechanism:
        return self._original.changed(self._parameters.changes(self._point))

    def _title(self) -> str:
        count = sum(len(each.comparisons) for each in self._sets)
        data = (
            f"{counted(count, 'experiment')} in {counted(len({each.data_set.name for each in self._sets}), 'data set')}"
        )
        if self.search is None:
            return f"{self._original.name} compared with {data}"
        reactions = len({block.equation for block in self._parameters.blocks})
        fitted = f"{counted(len(self._parameters), 'parameter')} of {counted(reactions, 'reaction')}"
        return f"{self._original.name} fitted to {data}: {fitted}, {counted(self.search.evaluations, 'evaluation')}"

    def _table(self) -> TextTable:
        notes = [self.verdict] if self.search else []
        table = self._errors_by_kind()
        if "capped" in table.header[-1]:
            cap = f"In a capped mean, no series counts for more than {ERROR_LIMIT:g}."
            notes.insert(0, f"An error is the mean squared residual. {cap}")
        if self.skipped:
            notes.append(f"{len(self.skipped)} of the files {'is' if len(self.skipped) == 1 else 'are'} not used.")
        return attrs.evolve(table, title=self._title(), notes=notes + [f"Warning: {w}" for w in self.warnings])

    def _errors_by_kind(self) -> TextTable:
        rows, is_capped = [], False
        for is_validation, kind in itertools.product((False, True), KINDS):
            if sets := [
                each for each in self._sets if (each.is_validation, each.data_set.kind) == (is_validation, kind)
            ]:
                counts = len(sets), sum(each.count for each in sets)
                means = mean_errors(sets)[:, : 2 if self.search else 1]
                rows.append([kind + " (validation)" * is_validation, *counts, *means.ravel().tolist()])
                is_capped |= bool((means[0] > means[1]).any())
        header = ["kind", "data sets", "values", *(["error before", "error after"] if self.search else ["error"])]
        if is_capped:
            header += ["capped before", "capped after"] if self.search else ["capped"]
        return TextTable("", header, [row[: len(header)] for row in rows], digits=3)

    def _factor_table(self) -> TextTable:
        """Each factor, with the interval of two standard deviations around it."""
        rows, spreads = [], np.exp(2 * np.sqrt(self.covariance.diagonal()))
        for block, place in self._parameters:
            for label, x, spread, limit in zip(
                block.labels, self._point[place], spreads[place], block.limits, strict=True
            ):
                low, high = max(math.exp(x) / spread, math.exp(-limit)), min(math.exp(x) * spread, math.exp(limit))
                interval = "" if math.isnan(spread) else f"{low:.3g} to {high:.3g}"
                rows.append([block.equation, label, math.exp(x), interval, math.exp(limit)])
        header = ["reaction", "quantity", "factor", "linearized 95% interval", "uncertainty factor"]
        for title, texts in self._uncertainty.columns().items():
            header.insert(-1, title)
            rows = [[*row[:-1], text, row[-1]] for row, text in zip(rows, texts, strict=True)]
        return TextTable("", header, rows, digits=3)

    def _doubts(self) -> Iterator[str]:
        comparisons = [comparison for each in self._sets for comparison in each.comparisons]
        if count := sum(c.before.values is None for c in comparisons):
            yield f"The original mechanism fails in {counted(count, 'simulation')}, which the fit leaves out."
        comparisons = [c for c in comparisons if c.before.values is not None]
        pending = [c for c in comparisons if c.after.remark == NOT_YET.remark]
        if count := sum(c.after.values is None for c in comparisons) - len(pending):
            yield f"Only the fitted mechanism fails in {counted(count, 'simulation')}, which the errors leave out."
        if pending:
            yield f"The fitted mechanism has not been simulated yet for {counted(len(pending), 'experiment')}."
        if count := sum(c.after.values is not None and c.is_at_limit for c in comparisons):
            yield f"The fit learns nothing from {counted(count, 'simulation')} at a limit, such as no ignition."
        if self.search is None:
            return
        if count := sum(bool(c.case.weight) and c.case.reliability < _LITTLE_WEIGHT for c in comparisons):
            yield (
                f"The fit gives less than {_LITTLE_WEIGHT:.0%} of the usual weight to "
                f"{counted(count, 'long shock-tube delay')} without a stated pressure rise. Set facility_error = 0 if "
                "there is no rise."
            )
        errors = [after for _, after in self.errors.values()]
        if count := sum(error > ERROR_LIMIT for error in errors):
            yield (
                f"The fit still misses {count} of {counted(len(errors), 'data set')} by over {ERROR_LIMIT**0.5:g} "
                "standard deviations. A robust loss treats such data as outliers, and gives them little weight."
            )
        is_at_limit = np.abs(self._point) > self._parameters.limits * (1 - 1e-6)
        if names := list(itertools.compress(self.factors, is_at_limit)):
            yield f"The data push these factors to the limit of their uncertainty: {'; '.join(names)}."
        yield from self._setbacks()

    def _setbacks(self) -> Iterator[str]:
        """Yield a warning if the validation data have become worse, and one for each rise that the cap would hide."""
        for (before, after), name in zip(
            mean_errors([each for each in self._sets if each.is_validation]), ("error", "capped error"), strict=True
        ):
            if after > before:
                yield f"The {name} of the validation data has risen from {before:.3g} to {after:.3g}."
                break
        if worse := [each for each in self._sets if each.after > max(ERROR_LIMIT, _NOISE * each.before)]:
            rises = [
                f"{each.data_set.name}{' (validation)' * each.is_validation} from {each.before:.3g} to {each.after:.3g}"
                for each in sorted(worse, key=lambda each: each.before - each.after)
            ]
            more = f"; and {len(rises) - _NAMED} more" * (len(rises) > _NAMED)
            yield (
                f"The fit has made {counted(len(rises), 'data set')} worse, and the error has risen beyond the cap of "
                f"{ERROR_LIMIT:g}: {'; '.join(rises[:_NAMED])}{more}."
            )


def mean_errors(sets: Sequence[SetError]) -> Array:
    """Return the mean error of the series before and after, and in a second row with each capped at `ERROR_LIMIT`."""
    series = collections.defaultdict[int | str, list[CaseComparison]](list)
    for comparison in (comparison for each in sets for comparison in each.comparisons):
        series[comparison.case.series or comparison.case.data_set.name].append(comparison)
    errors = np.reshape([(each.before, each.after) for each in map(SetError.of, series.values())], (-1, 2))
    means = np.ma.masked_invalid([errors, np.minimum(errors, ERROR_LIMIT)]).mean(axis=1)
    return np.asarray(means.filled(np.nan))
