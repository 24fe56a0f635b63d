"""Linearizes a fit with the Jacobian that came with an evaluation, if the changes of the residuals bear it out."""

import math

import attrs
import numpy as np

from .._linear.reduction import column_lengths
from .._results.evaluation import Evaluation
from .._util.types import Array, Mask
from .differences import Effect
from .directions import Directions
from .jacobian import Evidence, Linearization, linearize
from .probes import Probes

# A column this much smaller than the largest, or than the residuals, is differenced. That tells a parameter without
# effect from a plateau, and from a derivative that was left at zero.
_NEGLIGIBLE = 1e-11
_ROUNDING = 1e-15  # of a model in double precision, as a share of the parameters' effects
_FIRST_STEPS = 1e3  # the size assumed for a parameter that is near zero
_MAX_BEND = 0.3  # A secant whose ends disagree by a larger share of its effect is too long to test either.
_SHORTEST = 0.3  # as a share of the resolution; a shorter secant shows mostly noise
_NOISE = 0.03  # the model's noise that a secant allows for, as a share of the scatter of one residual
_MAX_NOISE = 0.1  # but at most this share of the secant's effect
_TEST_EFFECT = 3.0  # of the test probe, in multiples of the resolution
_MAX_TEST_STEP = 30.0  # first steps, which is 3% of a parameter
# A column is wrong if it is further from the measured one than so many times that one's error, plus this share.
_ERROR_FACTOR, _TOLERANCE = 5.0, 0.01


@attrs.frozen(eq=False)
class GivenJacobian:
    """The Jacobian that the model gave at `centre`, in the coordinates of `directions`.

    Attributes:
        jacobian: Shape (m, n), with zeros where `is_known` is false.
        is_known: Which columns need no differences.
    """

    probes: Probes
    centre: Evaluation
    directions: Directions
    jacobian: Array
    is_known: Mask

    @classmethod
    def at(cls, probes: Probes, centre: Evaluation | None) -> "GivenJacobian | None":
        """Return None if the evaluation has no Jacobian that could serve."""
        given = None if centre is None else probes.history.jacobians.kept.get(centre)
        # A told equality always binds, and the derivatives of constraints are not given.
        if centre is None or given is None or probes.is_noisy or probes.history.objectives.tolerances:
            return None
        with np.errstate(all="ignore"):
            directions, is_finite = Directions(probes, centre.x), np.isfinite(given).all(axis=0)
            jacobian = (given if is_finite.all() else np.where(is_finite, given, 0.0)) @ directions.matrix
            lengths = column_lengths(jacobian)
            is_known = ~directions.matrix[~is_finite].any(axis=0) & np.isfinite(lengths)
            is_known &= lengths > _NEGLIGIBLE * max(math.sqrt(centre.value), lengths[is_known].max(initial=0))
        jacobian[:, ~is_known] = 0.0
        return cls(probes, centre, directions, jacobian, is_known) if is_known.any() else None

    @property
    def fewest(self) -> int:
        """Like `Probes.fewest`, for the columns that are missing and a test of the others."""
        missing = int((~self.is_known).sum())
        return 2 * missing + 3 if missing else 0

    def linearize(self, may_probe: bool) -> Linearization:
        """Complete the Jacobian by differences, and test it. Without `may_probe`, only stored probes are used."""
        probes = self.probes if may_probe else self.probes.stored_only()
        measured = linearize(probes, self.centre, ~self.is_known, self.directions)
        effects = zip(self.is_known, measured.effects, strict=True)
        if measured.misfit_jacobian is not None:
            given = probes.history.misfits.jacobians[self.centre]
            given = np.where(np.isfinite(given), given, 0.0) @ self.directions.matrix
            measured = attrs.evolve(measured, misfit_jacobian=np.where(self.is_known, given, measured.misfit_jacobian))
        return attrs.evolve(
            measured,
            wrong=self.wrong_parameters(measured),
            jacobian=np.where(self.is_known, self.jacobian, measured.jacobian) if self.fewest else self.jacobian,
            effects=[Effect.MEASURED if is_known else effect for is_known, effect in effects],
            noise=max(measured.noise, self._rounding()),
            evidence=self.evidence(probes),
        )

    def evidence(self, probes: Probes | None = None) -> Evidence:
        """Compare the Jacobian with secants to nearby evaluations. Given `probes`, add one if those do not suffice."""
        nearby, centre = self.probes.history.jacobians, self.centre
        least = _SHORTEST * max(nearby.resolution(centre))
        others = [e for e in nearby.kept if e is not centre and nearby.secant(centre, e).effect >= least]
        findings = {e: finding for e in others if (finding := self._agrees_with(e)) is not None}
        needed = self.directions.moved_by(self.is_known)
        has_moved = np.any([e.x != centre.x for e in findings] or [np.zeros(len(centre.x))], axis=0)
        if probes is not None and all(findings.values()) and not has_moved[needed].all():
            probe = self._test_probe(probes)
            if probe is not None and not probe.failed:
                findings[probe] = bool(self._agrees_with(probe))
        if not findings:
            return Evidence.UNTESTED
        return Evidence.CONFIRMED if all(findings.values()) else Evidence.CONTRADICTED

    def wrong_parameters(self, measured: Linearization) -> tuple[str, ...]:
        """Return the names of the parameters whose columns differ from those that differences have given."""
        is_measured, is_idle = measured.has_effect(Effect.MEASURED), measured.has_effect(Effect.NONE)
        if not (is_measured | is_idle).any():
            return ()
        with np.errstate(all="ignore"):
            given = self.probes.history.jacobians.kept[self.centre]
            jacobian = np.where(np.isfinite(given), given, 0.0) @ self.directions.matrix
            misses, lengths = column_lengths(measured.jacobian - jacobian), column_lengths(jacobian)
            allowed = (_ERROR_FACTOR * measured.errors + _TOLERANCE) * column_lengths(measured.jacobian)
            allowed += _ERROR_FACTOR * measured.noise / measured.steps
        is_finite = ~self.directions.matrix[~np.isfinite(given).all(axis=0)].any(axis=0)
        is_large = lengths > _TOLERANCE * column_lengths(measured.jacobian).max()
        is_wrong = is_finite & (is_measured | (is_idle & is_large)) & (misses > allowed)
        return tuple(np.array(self.directions.space.names)[self.directions.moved_by(is_wrong)].tolist())

    def _rounding(self) -> float:
        """Return the noise that floats put into the residuals. It is all that is left where a model fits exactly."""
        with np.errstate(all="ignore"):
            sizes = np.maximum(np.abs(self.directions.coordinates(self.centre.x + np.abs(self.centre.x))), _FIRST_STEPS)
            effects = column_lengths(self.jacobian) * sizes
            return min(_ROUNDING * float(np.linalg.norm(effects)), math.sqrt(self.centre.value))

    def _agrees_with(self, other: Evaluation) -> bool | None:
        """Whether the secant to `other` bears the Jacobian out. None if it cannot tell."""
        nearby = self.probes.history.jacobians
        secant, (scatter, rounding) = nearby.secant(self.centre, other), nearby.resolution(self.centre)
        if not secant.bend < _MAX_BEND * secant.effect < math.inf:
            return None
        return secant.agrees(min(_NOISE * scatter + rounding, _MAX_NOISE * secant.effect))

    def _test_probe(self, probes: Probes) -> Evaluation | None:
        """Evaluate a point at which every known column has a similar effect."""
        directions, known = self.directions, self.is_known
        effect = _TEST_EFFECT * max(probes.history.jacobians.resolution(self.centre)) / math.sqrt(known.sum())
        rooms = np.maximum(directions.ahead, directions.behind) / (1 if directions.region is None else known.sum())
        z = np.zeros(len(known))
        z[known] = np.minimum(effect / column_lengths(self.jacobian)[known], _MAX_TEST_STEP)
        z = np.minimum(np.maximum(z, known * directions.shortest), rooms) * np.linspace(0.6, 0.9, len(z))
        point = directions.point(directions.matrix @ np.where(directions.ahead >= directions.behind, z, -z))
        return probes.at([point], self.centre.x)[0]


def by_differences(probes: Probes, centre: Evaluation) -> Linearization:
    """Measure every column, and note which of those that the model gave are wrong."""
    given, measured = GivenJacobian.at(probes, centre), linearize(probes, centre)
    return measured if given is None else attrs.evolve(measured, wrong=given.wrong_parameters(measured))
