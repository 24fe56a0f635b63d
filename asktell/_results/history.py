"""The evaluations of a study: scores each output, keeps track of the best, and looks results up by point."""

import math
from typing import ClassVar

import attrs
import numpy as np

from .._scoring.form import Form
from .._scoring.layout import UNDECIDED, Layout
from .._scoring.objectives import ObjectiveSpec
from .._scoring.output import INFINITE, LONE_NUMBER, MISMATCH, MISSING, Output, StoredOutput
from .._scoring.scoring import Scoring, Weighting
from .._scoring.sparsity import weighted_pattern
from .._space.parameters import Real
from .._space.region import Region
from .._space.space import Space
from .._util.types import Array, Mask
from .estimate import Estimate
from .evaluation import Evaluation
from .front import Front
from .misfits import Misfits
from .pareto import ParetoArchive
from .result import Result
from .secants import NearbyJacobians

# A model may return infinity on purpose, and NaN may yet turn out to be missing data.
_NOT_BREAKDOWNS = (INFINITE, UNDECIDED)


@attrs.define(eq=False)
class Entry:
    """One result in the history.

    Attributes:
        point: Shape (d,), as it was evaluated.
        output: The scored output, which is what the strategy is told.
        evaluation: What the user sees. It shares the arrays of `point` and `output`.
        origin: As the journal stores it: "run" for a point that the strategy asked, "told" for one that came from the
            user, or "probe" for one that `fit` evaluated to estimate errors. The strategy is not told of probes.
            It is "stale" for a told point that was asked under an earlier objective, and so cannot be the best.
        asked: The point on a sheet, if the user has rounded it to `point`.
    """

    point: Array
    output: Output
    evaluation: Evaluation
    origin: str
    asked: Array | None = None


@attrs.define(eq=False)
class History:
    """Every evaluation of a study, in order.

    Attributes:
        objectives: The objectives' directions and the equalities' tolerances.
        seconds: How long each of the `evaluations` took, or 0 if that is not known.
        failed: The error and details of each failure, by its index in `evaluations`.
        best: The best evaluation under the current objective; with several objectives, the best by the first.
        breakdowns: How many failures count towards giving up.
        changes: For each change of the objective, the index of the first evaluation under the new one.
        by_point: The latest entry at each point, by `point.tobytes()`.
        probes: Likewise the latest probe around a best point.
        far_probes: The points of the other probes, such as those of a profile. Their origin is "far-probe" in the
            journal, and "probe" in their entries.
        far_jacobians: The Jacobians that came with the latest batch of those.
        shape_error: Set once the shapes of the results show a mistake in the user's program. The loop raises it.
        jacobians: Those at and near the best point. An entry's own is dropped once the strategy has been told it.
        revisions: How often earlier evaluations have been scored anew, because a result changed the decision on which
            residuals the fit has; see `Layout`. What a strategy was told before then no longer holds.
        is_served: Whether the study has been driven through `asktell serve`.
        jac_sparsity: The pattern of the model's Jacobian, before any weighting, if the user gave one.
        misfits: Empty unless the scoring has a model of the noise.
    """

    MISMATCH: ClassVar[str] = MISMATCH

    space: Space
    objectives: ObjectiveSpec = attrs.Factory(ObjectiveSpec)
    scoring: Scoring = attrs.Factory(Scoring)
    region: Region | None = None
    evaluations: list[Evaluation] = attrs.Factory(list)
    seconds: list[float] = attrs.Factory(list)
    failed: dict[int, Output] = attrs.Factory(dict)
    best: Evaluation | None = None
    breakdowns: int = 0
    changes: list[int] = attrs.Factory(list)
    by_point: dict[bytes, Entry] = attrs.Factory(dict)
    probes: dict[bytes, Evaluation] = attrs.Factory(dict)
    far_probes: set[bytes] = attrs.Factory(set)
    far_jacobians: dict[Evaluation, Array] = attrs.Factory(dict)
    shape_error: ValueError | None = None
    _front: ParetoArchive[Evaluation] = attrs.Factory(ParetoArchive)
    revisions: int = 0
    jacobians: NearbyJacobians = attrs.Factory(NearbyJacobians)
    is_served: bool = False
    jac_sparsity: Mask | None = None
    misfits: Misfits = attrs.Factory(Misfits)
    _stale: set[int] = attrs.Factory(set)  # indices
    _layout: Layout = attrs.field(init=False)
    _is_real: Mask = attrs.field(init=False)
    _weighting: Weighting | None = None  # matched to the residuals
    # The entries with residuals, by index. The unscored output is kept for failures that a revision could accept.
    _with_residuals: dict[int, tuple[Entry, Output | None]] = attrs.Factory(dict)
    _wrong_shapes: set[str | int] = attrs.Factory(set)
    _pattern: tuple[Weighting | None, Mask] | None = None  # `pattern`, after the weighting for which it holds

    def __attrs_post_init__(self) -> None:
        self._begin_layout()
        self._is_real = np.array([isinstance(p, Real) for p in self.space._parameters.values()])

    @property
    def failures(self) -> int:
        return len(self.failed)

    @property
    def first_current(self) -> int:
        """The index of the first evaluation under the current objective."""
        return self.changes[-1] if self.changes else 0

    @property
    def pattern(self) -> Mask | None:
        """`jac_sparsity` for the weighted residuals, once there are some. Raises ValueError if it has other rows."""
        if self.jac_sparsity is None or self.best is None or self.best.residuals is None:
            return None
        if self._pattern is None or self._pattern[0] is not self._weighting:
            count, is_complex = len(self.best.residuals), bool(self._layout.form and self._layout.form.is_complex)
            self._pattern = self._weighting, weighted_pattern(self.jac_sparsity, self._weighting, count, is_complex)
        return self._pattern[1]

    @property
    def front(self) -> Front:
        return Front(self._front.items or ([self.best] if self.best else []), self.space, self.objectives)

    @property
    def summary(self) -> str:
        """A few words about the best result, for progress messages."""
        if self.best is None:
            return "no successful evaluation yet"
        has_front = self.objectives.count > 1
        found = f"{len(self._front.items)} on the Pareto front" if has_front else f"best {self.best.value:.6g}"
        return found if self.best.feasible else f"{found}, not feasible"

    def __len__(self) -> int:
        return len(self.evaluations)

    def find(self, point: Array) -> Evaluation | None:
        """Return the latest evaluation at exactly this point, if there is one."""
        entry = self.by_point.get(point.tobytes())
        return None if entry is None else entry.evaluation

    def allows(self, point: Array) -> bool:
        """Return whether the point is inside the region."""
        if self.region is None:
            return True
        with np.errstate(all="ignore"):
            return self.region.holds(point, as_written=True)

    def record(self, point: Array, output: Output, origin: str) -> Entry:
        """Score an output and append it. A probe cannot become the best evaluation.

        Raises:
            ValueError: The observations or the weighting do not suit the output.
        """
        if origin == "stale":
            self._stale.add(len(self))
            return self._append(point, output, origin)
        error = None
        if is_far := origin == "far-probe":
            origin = "probe"
            self.far_probes.add(point.tobytes())
        if output.residuals is not None and output.error is None:
            self._observe(output, origin)
            error = self._layout.error(output)
        entry = self._append(point, output if error is None else output.as_failure(error), origin)
        if output.residuals is not None:
            is_undecided = error is not None and (self._weighting is None or error.startswith(MISMATCH))
            self._with_residuals[len(self) - 1] = (
                entry,
                attrs.evolve(output, derivatives=None) if is_undecided else None,
            )
        if origin == "probe" and not is_far:
            self.jacobians.note_probe(entry.evaluation, self.best)
        if entry.output.jacobian is not None:
            jacobian = np.where(self._is_real, entry.output.jacobian, math.nan)
            if is_far:
                self.far_jacobians[entry.evaluation] = jacobian
            else:
                self.jacobians.add(entry.evaluation, jacobian, entry.evaluation is self.best)
            self.misfits.jacobians = {e: each for e, each in self.misfits.jacobians.items() if e in self.jacobians.kept}
        if output.derivatives_error is not None and output.derivatives_error.startswith(MISMATCH):
            self.shape_error = self.shape_error or ValueError(output.derivatives_error)
        if entry.output.error is not None and not isinstance(output, StoredOutput):
            self._note_wrong_shape(entry.output.error)
        return entry

    def add(self, point: Array, output: Output) -> Evaluation:
        """Record a result that came from the user, and return its evaluation. It must have the shape of `best`."""
        return self._append(point, output, "told").evaluation

    def score(self, point: Array, output: Output) -> Evaluation:
        """Return the evaluation that `add` would, without recording it."""
        return self._evaluation(point, self._scored(point, output))

    def begin_objective(self, keeps: int) -> None:
        """Note that the objective has changed. Only the last `keeps` evaluations belong to the new one."""
        self.changes.append(max(0, len(self) - keeps))
        self.best, self._front, self.jacobians = None, ParetoArchive(), NearbyJacobians()
        self._with_residuals = {i: kept for i, kept in self._with_residuals.items() if i >= self.first_current}
        if not keeps:  # No earlier result may answer for a point, or decide the shape of the next.
            for earlier in (self.by_point, self.probes, self.far_probes):
                earlier.clear()
            self.breakdowns = 0
            self._begin_layout()
        for index, evaluation in enumerate(self.evaluations[self.first_current :], self.first_current):
            if not evaluation.failed and index not in self._stale:
                self._update_best(evaluation)

    def result(self, reason: str, estimate: Estimate | None = None) -> Result:
        """Return the result so far. Without an `estimate` of the optimum, the best evaluation is reported."""
        if estimate is None and self.best is not None and self.objectives.count == 1:
            estimate = Estimate(x=self.best.x.copy(), value=self.best.value, stderr=0.0)
        return Result(
            feasible=self.best is not None and self.best.feasible,
            front=self.front,
            evaluations=len(self),
            failures=self.failures,
            reason=reason,
            history=tuple(self.evaluations),
            changes=tuple(self.changes),
            seconds=tuple(self.seconds),
            estimate=estimate,
            space=self.space,
            objectives=self.objectives,
            scoring=self.scoring_at(self.best),
        )

    def scoring_at(self, evaluation: Evaluation | None) -> Scoring:
        """Return the scoring for a result that reports this evaluation, with the weighting matched to it."""
        weighting = self._weighting or self.scoring.weighting
        if weighting is not None and evaluation in self.misfits.residuals:
            weighting = attrs.evolve(weighting, misfits=self.misfits.residuals[evaluation])
        return attrs.evolve(self.scoring, weighting=weighting)

    def _begin_layout(self) -> None:
        weighting = self.scoring.weighting or Weighting(None, [])
        unknowns = np.count_nonzero(self.space.lower < self.space.upper) - len(weighting.priors)
        self._layout, self._weighting = Layout(weighting, takes_lone_number=bool(unknowns <= 1)), None

    def _append(self, point: Array, output: Output, origin: str) -> Entry:
        point = point.copy()
        scored = self._scored(point, output)
        evaluation = self._evaluation(point, scored, output.run_seed)
        self.evaluations.append(evaluation)
        self.seconds.append(output.seconds)
        entry = Entry(point, scored, evaluation, origin)
        if origin != "stale":
            self.by_point[point.tobytes()] = entry
        self._account_for(len(self) - 1, entry, output)
        return entry

    def _account_for(self, index: int, entry: Entry, output: Output) -> None:
        """Note an entry, scored from `output`, among the probes, the failures or the best."""
        if self.scoring.noise is not None and entry.output.error is None and entry.origin != "stale":
            self._keep_misfits(entry.evaluation, output)
        if entry.origin == "probe" and entry.point.tobytes() not in self.far_probes:
            self.probes[entry.point.tobytes()] = entry.evaluation
        if entry.output.error is not None:
            self.breakdowns += entry.output.error not in _NOT_BREAKDOWNS and not self._was_skipped(index)
            # Only the first exception is kept, because a traceback keeps the model's local variables in memory.
            cause = None if self.failed else output.cause
            self.failed[index] = Output(error=entry.output.error, details=output.details, cause=cause)
        elif entry.origin not in ("probe", "stale"):
            self._update_best(entry.evaluation)

    def _keep_misfits(self, evaluation: Evaluation, output: Output) -> None:
        residuals, jacobian = self._compared(output)
        if residuals is not None:
            weighting = self._weighting_for(residuals, output)
            assert weighting is not None
            self.misfits.residuals[evaluation] = weighting.whitened(residuals)
            if jacobian is not None:
                self.misfits.jacobians[evaluation] = weighting.whitened_jacobian(jacobian)

    def _was_skipped(self, index: int) -> bool:
        """Whether a failure shows violated constraints. The same ones again and again only mark a breakdown."""
        constraints = self.evaluations[index].constraints
        if constraints is None or not self.objectives.known_violation(constraints):
            return False
        before = self.evaluations[index - 1].constraints if index else None
        return before is None or before.tobytes() != constraints.tobytes()

    def _observe(self, output: Output, origin: str) -> None:
        """Let the layout see a result with residuals, and score the earlier ones anew if its decision changes."""
        layout, before = self._layout, self._weighting
        layout.observe(output)
        if layout.mistake is not None:
            self.shape_error = self.shape_error or ValueError(layout.mistake)
        if layout.weighting is before:
            return
        self._weighting = layout.weighting
        if before is not None and origin == "probe" and not isinstance(output, StoredOutput):
            self.shape_error = self.shape_error or ValueError(
                "an evaluation for the standard errors gave residuals that were missing in every evaluation of the "
                "search, so only part of the data has been fitted. Start at a point where the model gives all the "
                "residuals, or mask the missing ones"
            )
        if self._with_residuals:
            self._rescore()

    def _rescore(self) -> None:
        """Apply a new decision of the layout. The results that succeeded under the old one are now failures."""
        self.best, self.jacobians, has_changed = None, NearbyJacobians(), False
        for index, (entry, unscored) in self._with_residuals.items():
            if unscored is not None and self._layout.error(unscored) is None:
                output = unscored
                self.breakdowns -= self.failed.pop(index).error not in _NOT_BREAKDOWNS
                self._with_residuals[index] = entry, None
            elif entry.output.error is None:
                output = Output(error="the result lacked residuals that a later evaluation gave")
            else:
                continue
            seed = entry.evaluation.run_seed
            has_changed, entry.output = True, self._scored(entry.point, output)
            entry.evaluation = self.evaluations[index] = self._evaluation(entry.point, entry.output, seed)
            self._account_for(index, entry, output)
        self.revisions += has_changed

    def _note_wrong_shape(self, error: str) -> None:
        """Set `shape_error` at the second result of a wrong shape, unless an evaluation has been of the right one."""
        if error.startswith(MISMATCH) and self.failures == len(self) and self._layout.form is None:
            # The same lone number again is a penalty, whereas a sum of squares differs from point to point.
            self._wrong_shapes.add(error if error.startswith(LONE_NUMBER) else len(self))
            if len(self._wrong_shapes) > 1:
                self.shape_error = self.shape_error or ValueError(error)

    def _scored(self, point: Array, output: Output) -> Output:
        """Return the output with the observations and the weighting applied, or a failure if it is not usable.

        A plain value needs neither, and its output is returned as it is.
        """
        (residuals, jacobian), error = self._compared(output), output.error
        if residuals is not None:
            with np.errstate(all="ignore"):
                if (weighting := self._weighting or self._weighting_for(residuals, output)) is not None:
                    jacobian = None if jacobian is None else weighting.jacobian(point, residuals, jacobian)
                    residuals = weighting(point, residuals)
                value = float(residuals @ residuals)
                output = Output(value, residuals, constraints=output.constraints, derivatives=jacobian)
        if output.error is None and output.constraints is not None and not np.isfinite(output.constraints).all():
            error = MISSING
        error = error or _finiteness_error(output.value) or self._shape_error(output)
        return output if error is None else output.as_failure(error)

    def _compared(self, output: Output) -> tuple[Array | None, Array | None]:
        """Return the residuals and their Jacobian before any weighting, as far as the output has them."""
        observations, predictions, jacobian = self.scoring.observations, output.predictions, output.jacobian
        if predictions is None:
            return output.residuals, jacobian
        if observations is None:
            raise ValueError("the results are predictions, but there are no observations to compare them with")
        residuals = observations._misfits(predictions, output.names)
        return residuals, None if jacobian is None else observations._jacobian(predictions, jacobian, output.names)

    def _weighting_for(self, residuals: Array, output: Output) -> Weighting | None:
        """Return the matched weighting. The layout decides on it, except for predictions and results that are added."""
        if (weighting := self._weighting) is None and self.scoring.weighting is not None:
            weighting = self.scoring.weighting.matched(Form(residuals.shape), np.zeros(len(residuals), dtype=bool))
            self._weighting = weighting if output.predictions is not None else None
        return weighting

    def _evaluation(self, point: Array, scored: Output, seed: int | None = None) -> Evaluation:
        if scored.error is not None:
            missing = math.nan if self.objectives.count == 1 else np.full(self.objectives.count, math.nan)
            return Evaluation(
                x=point,
                value=missing,
                feasible=False,
                constraints=scored.constraints,
                error=scored.error,
                run_seed=seed,
                space=self.space,
            )
        return Evaluation(
            x=point,
            value=scored.value,
            feasible=not self.objectives.violation(scored.constraints) and self.allows(point),
            residuals=scored.residuals,
            constraints=scored.constraints,
            run_seed=seed,
            space=self.space,
        )

    def _update_best(self, evaluation: Evaluation) -> None:
        if not evaluation.feasible and not self.allows(evaluation.x):
            return
        if self.best is None or self._rank(evaluation) < self._rank(self.best):
            self.best = evaluation
        if self.objectives.count > 1:
            self._front.add(evaluation, evaluation.value * self.objectives.signs, self._rank(evaluation)[0])

    def _rank(self, evaluation: Evaluation) -> tuple[float, float]:
        """Return the sort key: the violation of the constraints, then the first objective as one to minimize."""
        value = evaluation.value if self.objectives.count == 1 else evaluation.value[0]
        return self.objectives.violation(evaluation.constraints), self.objectives.signs[0] * value

    def _shape_error(self, output: Output) -> str | None:
        """Return an error if the output has other numbers of values, residuals or constraints than the study."""
        count = len(output.value) if isinstance(output.value, np.ndarray) else 1
        if count != self.objectives.count:
            declared = self.objectives.count
            return f"{self.MISMATCH}: the study has {declared} objectives, but this evaluation gave {count} values"
        try:
            self.objectives.check_width(output.constraints)
        except ValueError as error:
            return f"{self.MISMATCH}: {error}"
        if self.best is not None:
            for name in ("residuals", "constraints"):
                before, now = _length(getattr(self.best, name)), _length(getattr(output, name))
                if before != now:
                    return f"{self.MISMATCH}: there were {before} {name} before, but this evaluation gave {now}"
        return None


def _finiteness_error(value: float | Array | None) -> str | None:
    if value is not None and math.isfinite(np.abs(value).max() if isinstance(value, np.ndarray) else value):
        return None
    return INFINITE if np.any(value == math.inf) else "a residual is not finite"


def _length(vector: Array | None) -> int:
    return 0 if vector is None else len(vector)
