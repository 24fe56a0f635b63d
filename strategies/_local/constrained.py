"""Constraints in a trust region: a model of each, a step of sequential quadratic programming, and a merit function.

The step is the composite step of Byrd and Omojokun (Nocedal and Wright, "Numerical Optimization", 2006, section 18.5).
A normal step comes as near to the linearized constraints as most of the radius allows, and the rest of the radius is
used to lower the Lagrangian. There are two departures. The step aims slightly inside the feasible set, by the recent
error of the constraint models, so that the evaluated points are feasible. The merit function is an augmented Lagrangian
and not an exact penalty, so that a good step is not rejected for missing a curved boundary slightly.
"""

import attrs
import numpy as np

from asktell.search import Array, Context, Trial, stored_as
from asktell.search.numerics import least_distance

from .exact_region import ExactRegion
from .interpolation import InterpolationSystem
from .model import TrustRegionModel
from .skipped import ConstraintModels
from .subproblem import convex_step, limited_step

_NORMAL_STEP = 0.8  # the share of the radius that the normal step may use
_MAX_ERROR = 0.03  # the largest error of a constraint model, as a share of the step, that a step allows for
_MAX_ERROR_AFTER_SKIP = 0.4
_REGION_ITERATIONS = 8  # of the subproblem along a curved region
_SETTLED = 1e-3  # the relative change in the step at which they end
_PENALTY = 3.0  # Missing the boundary by the length of a step costs about this many times what the step could gain.


@stored_as("merit-function")
@attrs.frozen(eq=False)
class MeritFunction:
    """An augmented Lagrangian.

    Attributes:
        weights: Factors that turn the value of each constraint into a distance from its boundary.
        multipliers: The Lagrange multiplier of each such distance.
        penalty_parameter: The factor on the quadratic term.
    """

    weights: Array
    multipliers: Array
    penalty_parameter: float

    def penalty(self, values: Array) -> Array:
        """Return what is added to the objective, for constraint values (..., k)."""
        mu = self.penalty_parameter
        distances = np.maximum(values[..., : len(self.weights)] * self.weights, -self.multipliers / mu)
        return np.asarray((distances * (self.multipliers + mu * distances / 2)).sum(axis=-1))


@stored_as("constraint-state")
@attrs.define(eq=False)
class ConstraintState:
    """What a search keeps about the constraints between steps. Those that are told come before those of the region.

    Attributes:
        are_told: Whether results come with constraint values.
        error: The error of the last predictions, as a share of the step.
        has_derivatives: Whether the objective's are told. There are then too few points to interpolate the region,
            and its own function gives its curvature.
    """

    context: Context
    are_told: bool
    merit: MeritFunction | None = None
    multipliers: Array | None = None
    error: float = _MAX_ERROR
    has_derivatives: bool = False

    def told_values(self, trials: list[Trial]) -> Array:
        """Return the told constraints as inequalities, one row for each trial."""
        if not self.are_told:
            return np.empty((len(trials), 0))
        return self.context.objectives.inequalities(np.array([trial.constraints for trial in trials]))

    def merits(self, trials: list[Trial], merit: MeritFunction | None = None) -> Array:
        """Return the merit of successful trials, by the present merit function or the given one."""
        values, merit = np.array([trial.value for trial in trials]), merit or self.merit
        return values if merit is None else np.nan_to_num(values + merit.penalty(self.told_values(trials)), nan=1e308)

    def multiplier_terms(self, centre: Trial, neighbours: list[Trial]) -> Array:
        """Return how much more the Lagrangian rises than the objective, from the centre to each neighbour."""
        values = self.told_values([centre, *neighbours])
        multipliers = np.zeros(values.shape[1]) if self.multipliers is None else self.multipliers[: values.shape[1]]
        return np.asarray((values[1:] - values[0]) @ multipliers)

    def equality_normals(self, x: Array, to_x: Array) -> Array:
        """Return unit rows that span the directions forbidden by equalities, in the model's coordinates."""
        if self.context.region is not None:
            _, jacobian, is_equality = self.context.region.linearized(x)
            if is_equality.any():
                _, sizes, directions = np.linalg.svd(jacobian[is_equality] @ to_x.T, full_matrices=False)
                return np.asarray(directions[sizes > 1e-9 * sizes[0]])
        return np.empty((0, len(to_x)))

    def added_to(
        self, model: TrustRegionModel, centre: Trial, neighbours: list[Trial], to_x: Array, keeps_equalities: bool
    ) -> "ConstrainedModel":
        """Return `model` with models of the constraints. A step z in its coordinates leads to centre.x + z @ to_x.

        If every such step `keeps_equalities`, those of the region need no model.
        """
        values, region = self.told_values([centre, *neighbours]), self.context.region
        count, max_margins = values.shape[1], self.context.objectives.depths(values.shape[1])
        if region is not None:
            excess = region.excess(np.array([trial.x for trial in (centre, *neighbours)]))
            _, exact, is_equality = region.linearized(centre.x)
            is_smooth = np.asarray(np.isfinite(excess).all(axis=0))  # A test that gives True or False has no model.
            is_smooth &= ~(is_equality & keeps_equalities)
            excess[0] = np.minimum(excess[0], 0)
            # Without this slack, rounding can make the two sides of an equality contradict each other.
            excess[0, is_equality] = -1e-9 * np.linalg.norm(exact[is_equality] @ to_x.T, axis=1)
            values = np.hstack([values, excess[:, is_smooth]])
            max_margins = np.append(max_margins, ~is_equality[is_smooth] * 1e300)
        gradients, curvatures = model.system.solve(values[1:] - values[0])
        if model.system.uncertain_directions.shape[1] < len(to_x):  # No told constraint has been violated so far.
            gradients[:], curvatures[:] = 0, 0
        to_z: Array = np.asarray(np.linalg.pinv(to_x))
        slopes = np.linalg.norm(to_z @ gradients, axis=0)
        if region is not None:
            gradients[:, count:], curvatures[:, max_margins == 0] = to_x @ exact[is_smooth].T, 0
        if self.multipliers is None or len(self.multipliers) != values.shape[1]:
            self.multipliers = np.zeros(values.shape[1])
        gradient, hessian = model.quadratic()
        exact_region = None
        if region is not None and self.has_derivatives:
            exact_region, curvatures[:, count:] = ExactRegion(self.context, centre.x, to_x, to_z, is_smooth), 0
        return ConstrainedModel(
            state=self,
            objective=model,
            gradient=gradient,
            hessian=hessian,
            lagrangian=hessian + model.system.hessian(curvatures @ self.multipliers),
            slope=float(np.linalg.norm(to_z @ gradient)),
            values=values[0],
            jacobian=gradients.T,
            curvatures=curvatures,
            max_margins=max_margins,
            min_margins=1e-15 * slopes * max(1.0, np.abs(centre.x).max()),
            weights=1 / np.maximum(np.maximum(slopes, 1e-3 * np.abs(values[0])), 1e-300)[:count],
            to_x=to_x,
            exact_region=exact_region,
        )

    def record_error(self, trial: Trial, predicted: Array, change: Array) -> None:
        """Record how well the active constraints were predicted, given how much the step could change each."""
        if trial.skipped:  # Missing the boundary costs a whole evaluation, so the next steps keep further from it.
            self.error = min(_MAX_ERROR_AFTER_SKIP, max(3 * self.error, _MAX_ERROR))
        elif self.are_told and not trial.failed:
            actual = self.told_values([trial])[0]
            predicted, change = predicted[: len(actual)], change[: len(actual)]
            is_active = (np.maximum(actual, predicted) > -0.1 * change) & (change > 0)
            if is_active.any():
                error = (np.abs(actual - predicted) / change)[is_active].max()
                self.error = min(_MAX_ERROR, max(0.3 * self.error, error))


@stored_as("constrained-model")
@attrs.frozen(eq=False)
class ConstrainedModel:
    """A model of the objective, and c(z) = values + jacobian @ z + (directions @ z)^2 @ curvatures / 4.

    Attributes:
        lagrangian: The Hessian of the Lagrangian.
        slope: The length of the objective's gradient in scaled coordinates.
        max_margins: How far inside each constraint a step can aim. For an equality this is its tolerance.
        min_margins: How far inside it must aim so that rounding does not take it out.
        weights: As in `MeritFunction`.
        informed: The models from which the told constraints take their curvature instead, if any.
        exact_region: If it is not None, steps follow the region's own function, and the region has no `curvatures`.
    """

    state: ConstraintState
    objective: TrustRegionModel
    gradient: Array
    hessian: Array
    lagrangian: Array
    slope: float
    values: Array
    jacobian: Array
    curvatures: Array
    max_margins: Array
    min_margins: Array
    weights: Array
    to_x: Array
    informed: ConstraintModels | None = None
    exact_region: ExactRegion | None = None

    def informed_by(self, models: ConstraintModels) -> "ConstrainedModel":
        """Return this model with those of the told constraints replaced by ones that know of skipped evaluations."""
        if len(models.values) != len(self.weights):
            return self
        jacobian = np.vstack([models.gradients.T, self.jacobian[len(self.weights) :]])
        return attrs.evolve(self, jacobian=jacobian, informed=models)

    @property
    def system(self) -> InterpolationSystem:
        return self.objective.system

    @property
    def has_poor_geometry(self) -> bool:
        return self.objective.has_poor_geometry

    def quadratic(self) -> tuple[Array, Array]:
        return self.gradient, self.lagrangian

    def predict(self, z: Array) -> Array:
        """Return the constraint values that are predicted after the step."""
        return np.asarray(self.values + self.jacobian @ z + self._second_order(z))

    def largest_change(self, z: Array) -> Array:
        """Return the most that a step of this length could change each constraint, to first order."""
        return np.asarray(np.linalg.norm(self.jacobian, axis=1) * np.linalg.norm(z))

    def step(self, normals: Array, limits: Array, radius: float) -> tuple[Array, float]:
        """Solve the subproblem, and solve it again with the second-order correction and the margin for that step."""
        state, hessian = self.state, self._convex_hessian(self.lagrangian)
        z, multipliers = self._solve(hessian, self.values, normals, limits, radius)
        local, region = self, self.exact_region
        if region is not None:
            local, z, multipliers = self._along_region(z, multipliers, normals, limits, radius)
            hessian = hessian if local is self else local.lagrangian
        corrected = local.values + self._second_order(z)
        margins = np.minimum(self.min_margins + state.error * self.largest_change(z) / 2, self.max_margins / 2)
        if region is not None:
            margins[len(self.weights) :] = 0
        state.multipliers, reduction = multipliers, 0.0
        self._update_merit(multipliers, z)
        for values in (corrected + margins, corrected, None):
            candidate = z if values is None else local._solve(hessian, values, normals, limits, radius, multipliers)[0]
            candidate = candidate if region is None else region.confine(candidate)
            if (reduction := self._merit_reduction(candidate)) > 0:
                return candidate, reduction
        return z, reduction

    def restoration_step(self, normals: Array, limits: Array, factor: float) -> Array | None:
        """Return the shortest step that meets each constraint with a margin of `factor` times the present violation."""
        distance = factor * max(np.max(self.values[: len(self.weights)] * self.weights, initial=0), 1e-16)
        margins = np.append(distance / self.weights, np.zeros(len(self.values) - len(self.weights)))
        wanted = -self.values - np.minimum(margins + self.min_margins, self.max_margins / 2)
        found = least_distance(np.vstack([self.jacobian, normals]), np.append(wanted, limits))
        return None if found is None else found[0]

    def _second_order(self, z: Array) -> Array:
        terms: Array = (self.system.directions @ z) ** 2 @ self.curvatures / 4
        if (models := self.informed) is not None:
            terms[: len(self.weights)] = (models.system.directions @ z) ** 2 @ models.curvatures / 4
        return terms

    def _along_region(
        self, z: Array, multipliers: Array, normals: Array, limits: Array, radius: float
    ) -> tuple["ConstrainedModel", Array, Array]:
        """Iterate on the subproblem with the region linearized at the end of the step, until that end stays put.

        Returns:
            The model whose subproblem gave the best step, that step, and its multipliers.
        """
        region, count = self.exact_region, len(self.weights)
        assert region is not None
        best, least = (self, z, multipliers), self._objective_change(region.confine(z))
        for _ in range(_REGION_ITERATIONS):
            if not region.is_curved(z, multipliers[count:] > 0):
                break
            values, jacobian = region.linearized(z := region.confine(z))
            self.state.multipliers, curvature = multipliers, region.hessian(multipliers[count:])
            model = attrs.evolve(
                self,
                values=np.append(self.values[:count], values),
                jacobian=np.vstack([self.jacobian[:count], jacobian]),
            )
            hessian = model._convex_hessian(self.lagrangian + curvature)
            model = attrs.evolve(model, lagrangian=hessian, gradient=self.gradient + (self.lagrangian - hessian) @ z)
            previous, (z, multipliers) = z, model._solve(hessian, model.values, normals, limits, radius)
            change = self._objective_change(region.confine(z))
            if count or change < least:  # The objective alone cannot rank steps towards told constraints.
                best, least = (model, z, multipliers), change
            if np.linalg.norm(z - previous) <= _SETTLED * np.linalg.norm(z):
                break
        return best

    def _convex_hessian(self, lagrangian: Array) -> Array:
        """Return the Lagrangian's Hessian without negative curvature, changed least along the active constraints."""
        assert self.state.multipliers is not None
        size = np.abs(lagrangian).max() or 1.0
        hessian, active = lagrangian / size, self.jacobian[self.state.multipliers > 0]
        if np.linalg.eigvalsh(hessian)[0] >= 0:
            return lagrangian
        normal = np.linalg.pinv(active) @ active
        tangent = np.eye(len(hessian)) - normal
        curvatures, axes = np.linalg.eigh(tangent @ hessian @ tangent + normal @ hessian @ normal)
        return np.asarray(size * (axes * np.maximum(curvatures, 0)) @ axes.T)

    def _solve(
        self, hessian: Array, values: Array, bounds: Array, limits: Array, radius: float, guess: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the composite step and its multipliers. `guess` holds multipliers that suggest the active set."""
        lengths = np.linalg.norm(self.jacobian, axis=1)
        near = np.flatnonzero((values > -1.01 * radius * lengths) & (lengths > 0))
        normals = np.vstack([self.jacobian[near] / lengths[near, None], bounds])
        limits = np.append(-values[near] / lengths[near], limits) / radius
        guess = self.state.multipliers if guess is None else guess
        assert guess is not None
        active, normal_step = np.flatnonzero(guess[near] > 0).tolist(), np.zeros(len(hessian))
        active += (len(near) + np.flatnonzero(np.abs(limits[len(near) :]) < 1e-12)).tolist()
        is_violated = limits < 0
        if is_violated.any():
            found = least_distance(normals, limits, active)
            if found is not None and found[0] @ found[0] <= _NORMAL_STEP**2:
                normal_step = found[0]
            else:  # The constraints are out of reach. Minimize their violation, and relax them to what that leaves.
                rows, violations = normals[is_violated], -limits[is_violated] / _NORMAL_STEP
                normal_step = _NORMAL_STEP * limited_step(
                    violations @ rows, rows.T @ rows, normals[~is_violated], limits[~is_violated] / _NORMAL_STEP
                )
                limits = np.maximum(limits, normals @ normal_step + 1e-10)
        multipliers = np.zeros(len(values))
        found = convex_step(self.gradient, radius * hessian, normals, limits, active)
        if found is None:
            return radius * normal_step, multipliers
        multipliers[near] = found[1][: len(near)] / lengths[near]
        # If the normal step takes nearly all of its share, the multipliers reflect the radius and not the objective.
        return radius * found[0], multipliers * (not is_violated.any() or normal_step @ normal_step < 0.6)

    def _update_merit(self, multipliers: Array, z: Array) -> None:
        """Choose the merit function for this step.

        The penalty parameter is raised where a step towards feasibility would not otherwise lower the merit, as in a
        narrow angle between two boundaries.
        """
        scaled, length = multipliers[: len(self.weights)] / self.weights, float(np.linalg.norm(z @ self.to_x))
        mu = _PENALTY * (max(self.slope, float(np.linalg.norm(scaled))) or 1.0) / max(length, 1e-16)
        if not len(self.weights):
            return
        ends = np.array([self.values, self.predict(z)])[:, : len(self.weights)] * self.weights
        before, after = (np.maximum(ends, 0) ** 2).sum(axis=1)
        if after < 0.999 * before and before > (1e-3 * length) ** 2:
            mu = max(mu, 4 * (self._objective_change(z) + scaled @ (ends[1] - ends[0])) / (before - after))
        self.state.merit = MeritFunction(self.weights, scaled, mu)

    def _objective_change(self, z: Array) -> float:
        return float(self.gradient @ z + z @ self.hessian @ z / 2)

    def _merit_reduction(self, z: Array) -> float:
        merit, change = self.state.merit, self._objective_change(z)
        return -change if merit is None else float(merit.penalty(self.values) - merit.penalty(self.predict(z))) - change
