"""What a linearization says about one point: its errors, the limits that bind, and the distance to the minimum."""

import math

import attrs
import numpy as np

from .._linear.decomposition import Decomposition
from .._linear.model import LinearModel
from .._linear.reduction import column_lengths, triangular_factor
from .._scoring.priors import score_jacobian
from .._scoring.scoring import Scoring
from .._util.types import Array, Mask
from .differences import Effect
from .jacobian import Linearization
from .limits import Limits
from .noise_errors import NoiseAnalysis
from .probes import Probes

TOLERANCE = 0.1  # standard errors from the minimum; the sum of squares is then within 0.01 variances of its least
_INVOLVED = 0.03  # a parameter with this share in an unresolved direction has no error of its own
_ACCURATE = 0.005  # a direction that is unresolved at this relative error of the Jacobian is lost by the data's fault
_TOUCHING = 1e-3  # standard errors from a bound, within which a parameter is on it even if it does not press on it
_LINEAR = 0.5  # the relative change of a slope, beyond which the linear model says nothing
_FEWEST_INLIERS = 0.05  # the least mean slope of a robust loss's influence function, as a guard against division by 0
_Adjusted = tuple[Array, float, float]  # see `_robust`


@attrs.frozen(eq=False, kw_only=True)
class Analysis:
    """The linearized fit at `x`. Masks have an entry for each parameter.

    Attributes:
        reduced: The Jacobian of `linear`, reduced to at most n + 1 rows with the same inner products of its columns.
        covariance: Shape (d, d), without regard to the masks.
        deviation: The standard deviation of one residual, by which the errors are scaled. NaN if it is unknown.
        loss_deviation: The root of the rise in the sum of squares at one standard error. It differs from `deviation`
            only under a robust loss, or with priors and no sigma.
        root, lost: Moves in the coordinates of `linear`, as columns: of one standard error, and without effect.
            Unlike the covariance, they let a parameter leave its bound.
        axes: Independent moves in the same coordinates that keep to the limits that bind, as columns.
        effects: The length of the change in the residuals by each of those, or 0 if it is lost in the Jacobian's error.
        scatter: The same as the residuals show it, whatever sigma was stated.
        step: The Gauss-Newton step within the limits, shape (d,). None if they contradict each other.
        change: What that step would add to the residuals, shape (m,).
        is_tiny: Whether the step changes the parameters by no more than about a part in 10^8.
        inaccuracy: See `Decomposition`. It is infinite if the errors hide whether the limits really bind.
        is_held: On a bound, or fixed by the constraints that bind.
        is_undetermined: Not determined by the data.
        is_rough, is_on_plateau: Without an error because of the model; see `Effect`.
        is_idle: Moved by a direction that has no effect on the residuals.
        binding: The names of the constraints, other than bounds, that the errors take as equalities.
        noise: None unless the fit has groups, autocorrelation or censored values.
    """

    linear: Linearization
    x: Array
    residuals: Array
    reduced: Array
    covariance: Array
    deviation: float
    loss_deviation: float
    root: Array
    lost: Array
    axes: Array
    effects: Array
    scatter: float
    degrees_of_freedom: int
    rank: int
    step: Array | None
    change: Array
    is_tiny: bool
    inaccuracy: float
    is_held: Mask
    is_undetermined: Mask
    is_rough: Mask
    is_on_plateau: Mask
    is_idle: Mask
    binding: tuple[str, ...]
    noise: NoiseAnalysis | None = None

    @property
    def remaining(self) -> float:
        """The length of `change`. Divided by `deviation`, it is the length of the step in standard errors."""
        return math.inf if self.step is None else float(np.linalg.norm(self.change))


def analyse(probes: Probes, linear: Linearization, x: Array, residuals: Array, constraints: Array) -> Analysis:
    """Analyse a point within the linear range of `linear`, given its residuals and its told inequalities."""
    latest: Analysis | None = next(iter(probes.analysed), None)
    # The valleys and the verdict begin with the same analysis. A new measurement has new arrays.
    if latest and latest.residuals is residuals and latest.x is x and latest.linear.steps is linear.steps:
        return attrs.evolve(latest, linear=linear)
    with np.errstate(all="ignore"):
        analysis = _analyse(probes, linear, x, residuals, constraints)
    probes.analysed[:] = [analysis]
    return analysis


def _analyse(probes: Probes, linear: Linearization, x: Array, residuals: Array, constraints: Array) -> Analysis:
    history, directions, m = probes.history, linear.directions, len(residuals)
    scoring, ranges = history.scoring, _ranges(probes, x)
    scatter = math.sqrt(residuals @ residuals / max(1, m - len(directions)))
    # Noise in the model adds to a stated sigma. The scatter includes it already.
    stated = math.sqrt(1 + linear.noise**2 / m)
    deviation = stated if scoring.is_absolute else scatter
    reduced = LinearModel.reduced(residuals, linear.jacobian)
    slopes = column_lengths(reduced.jacobian)
    is_kept = ~_is_negligible(linear, slopes, residuals, deviation, ranges)
    lengths, errors = slopes * is_kept, linear.errors * is_kept
    is_idle = lengths == 0
    lengths[is_idle] = (lengths * linear.steps).max(initial=0) or 1.0
    factors, to_parameters = is_kept / lengths, directions.matrix / lengths
    normalized = reduced.jacobian * factors
    limits = Limits.at(linear, x, constraints, len(history.objectives.tolerances))
    limits = attrs.evolve(limits, normals=limits.normals / lengths)

    free = Decomposition.of(normalized, errors)
    found = free.step(reduced.residuals, (limits.normals, limits.room))
    step, distances = found or (np.zeros(len(lengths)), np.full(len(limits.room), math.inf))
    is_binding = _binding(limits, distances, deviation, ranges, is_idle)
    if is_binding.any():
        is_binding &= _is_in_reach(linear, limits, step, lengths)
    robust = _robust(scoring, linear.jacobian, factors, residuals, free.rank)
    if (noise := NoiseAnalysis.of(history, linear, residuals)) is not None:
        robust = robust or noise.adjusted(factors, errors, limits.normals[is_binding])
        m -= noise.model.censored
    if scoring.weighting is not None and scoring.weighting.unknowns is not None:
        prior_rows = score_jacobian(scoring.weighting.priors, x) @ to_parameters
        robust = _with_estimated_noise(prior_rows, linear.jacobian * factors, residuals, free.rank, robust)
        m -= len(scoring.weighting.priors)
    held, adjusted = limits.normals[is_binding], triangular_factor(robust[0]) if robust else normalized

    def holding(rows: Array) -> Decomposition:
        return Decomposition.of(adjusted, errors, rows) if robust or len(rows) else free

    parts, on_bounds = holding(held), int(is_binding[: len(limits.parameters)].sum())
    unbounded = holding(held[on_bounds:]) if on_bounds else parts
    freedom = max(0, m - parts.rank) if noise else m - parts.rank
    if not scoring.is_absolute:
        deviation = math.sqrt(residuals @ residuals / freedom) if freedom > 0 else math.nan
        deviation = robust[1] if robust and freedom > 0 else deviation
    root, sizes = to_parameters @ parts.root_of_inverse * deviation, column_lengths(to_parameters.T)

    def shares(axes: Array) -> Array:
        """How much of each parameter lies in these directions, from 0 to 1."""
        return column_lengths(axes @ to_parameters.T) / sizes

    is_held = shares(parts.axes) < 1e-9
    is_held[limits.parameters[is_binding[: len(limits.parameters)]]] = True
    is_blurred = (shares(parts.axes[_is_blurred(parts)]) > _INVOLVED) & ~is_held
    is_on_plateau = directions.moved_by(linear.has_effect(Effect.PLATEAU)) & ~is_held
    is_rough = directions.moved_by(linear.has_effect(Effect.ROUGH)) | is_blurred
    is_lost = (shares(parts.axes[~parts.is_resolved]) > _INVOLVED) | (np.linalg.norm(root, axis=1) > ranges / 2)
    move = to_parameters @ step
    return Analysis(
        linear=linear,
        x=x,
        residuals=residuals,
        reduced=reduced.jacobian,
        covariance=root @ root.T,
        deviation=deviation,
        loss_deviation=deviation * (robust[2] if robust else 1.0),
        root=unbounded.root_of_inverse / lengths[:, None] * deviation,
        lost=unbounded.axes[~unbounded.is_resolved].T / lengths[:, None],
        axes=parts.axes.T / lengths[:, None],
        effects=parts.effects * parts.is_resolved,
        scatter=scatter,
        degrees_of_freedom=freedom,
        rank=free.rank,
        step=None if found is None else move,
        change=linear.jacobian @ (factors * step),
        is_tiny=bool((np.abs(step / lengths) <= 1e-5 * np.minimum(linear.steps, 1))[~is_idle].all()),
        inaccuracy=math.inf if len(held) and _is_blurred(free).any() else parts.inaccuracy,
        is_held=is_held,
        is_undetermined=is_lost & ~(is_held | is_rough | is_on_plateau),
        is_rough=is_rough,
        is_on_plateau=is_on_plateau,
        is_idle=directions.moved_by(is_idle),
        binding=limits.names_of(is_binding),
        noise=noise,
    )


def _is_blurred(parts: Decomposition) -> Mask:
    """Which directions are lost by the fault of the Jacobian, and not of the data."""
    return ~parts.is_resolved & (parts.errors > _ACCURATE)


def _ranges(probes: Probes, x: Array) -> Array:
    """The width of each parameter's range; for a log parameter, as its slope at `x` measures it."""
    space = probes.history.space
    return np.where(probes.scaling.is_log, x * (np.log(space.upper) - np.log(space.lower)), space.upper - space.lower)


def _is_negligible(linear: Linearization, lengths: Array, residuals: Array, deviation: float, ranges: Array) -> Mask:
    """Which columns of the Jacobian, whose `lengths` are given, would only spoil the others.

    One kind is inaccurate, and too weak to matter over the whole range. The other is at a minimum that comes from its
    curvature alone, as for p squared at p = 0, where a Gauss-Newton step means nothing.
    """
    sizes = np.abs(linear.directions.matrix)
    widths = np.min(ranges[:, None] / sizes, axis=0, where=sizes > 0, initial=math.inf)
    is_weak = (linear.errors > _ACCURATE) & (lengths * widths < deviation)
    curvature = residuals @ linear.curvatures
    doubt = 10 * linear.errors * lengths / linear.steps * np.linalg.norm(residuals) / math.sqrt(len(residuals))
    is_curved = (curvature > 100 * lengths**2 + 3 * doubt) & (
        (residuals @ linear.jacobian) ** 2 < curvature * (TOLERANCE * deviation) ** 2
    )
    return np.asarray(is_weak | is_curved)


def _binding(limits: Limits, distances: Array, deviation: float, ranges: Array, is_idle: Mask) -> Mask:
    """Which limits hold the point: those that stop the step and are near, equalities, and bounds that it touches."""
    is_binding: Mask = (distances <= TOLERANCE * deviation) | limits.is_equality
    bounds = slice(len(limits.parameters))
    room, normals = limits.room[bounds], limits.normals[bounds]
    is_touching = (room == 0) | (room < _TOUCHING * deviation * np.linalg.norm(normals[:, ~is_idle], axis=1))
    # A parameter with hardly any effect is within a standard error of both its bounds, wherever it is.
    is_binding[bounds] = (is_binding[bounds] | is_touching) & (room <= 1e-2 * ranges[limits.parameters])
    return is_binding


def _is_in_reach(linear: Linearization, limits: Limits, step: Array, lengths: Array) -> Mask:
    """Which limits lie where the model is still linear. A weak parameter seems to be next to any that lies beyond."""
    rates = np.nan_to_num(column_lengths(linear.curvatures) / column_lengths(linear.jacobian), posinf=0)
    normals = limits.normals * lengths
    direct = np.abs(limits.room[:, None] * normals) / (normals**2).sum(axis=1, keepdims=True)
    shares = np.clip(np.nan_to_num(limits.room / (limits.normals @ step), posinf=0), 0, 1)
    bends = np.fmax(direct @ rates, shares * (np.abs(step / lengths) @ rates))
    return np.asarray(~(bends > _LINEAR) | (limits.room <= 0) | limits.is_equality)


def _with_estimated_noise(
    prior_rows: Array, jacobian: Array, residuals: Array, rank: int, robust: _Adjusted | None
) -> _Adjusted:
    """Like `_robust`, for priors without sigma. The measurements alone show the noise, which is then held fixed."""
    measured = residuals[: -len(prior_rows)]
    squares = float(measured @ measured)
    jacobian, deviation, factor = robust or (jacobian, math.sqrt(squares / max(1, len(measured) - rank)), 1.0)
    factor *= math.sqrt(residuals @ residuals / squares) if squares else 1.0
    return np.vstack([jacobian[: len(measured)], deviation * prior_rows]), deviation, factor


def _robust(scoring: Scoring, jacobian: Array, scales: Array, residuals: Array, rank: int) -> _Adjusted | None:
    """Return the Jacobian and the deviation that give the covariance under a robust loss, or None without one.

    The columns are multiplied by `scales`.

    This is Huber's estimate for M-estimators: the least-squares covariance, with the mean square of the influence
    function psi over its squared mean slope in place of the variance, and a correction for small samples. The third
    number turns the fit's deviation into `Analysis.loss_deviation`: the loss curves less than a sum of squares, by that
    mean slope.
    """
    weighting = scoring.weighting
    if weighting is None or weighting.loss is None:
        return None
    count = len(residuals) - len(weighting.priors)
    raw = weighting.loss.inverse(residuals[:count])
    psi, slopes = np.nan_to_num(weighting.loss.psi(raw)), np.nan_to_num(weighting.loss.psi_derivative(raw))
    mean_slope = max(float(slopes.mean()), _FEWEST_INLIERS)
    correction = 1 + rank / count * float(slopes.var()) / mean_slope**2
    deviation = correction * math.sqrt(psi @ psi / max(1, count - rank)) / mean_slope
    factors = np.ones(len(residuals))
    factors[:count] = np.where(psi == 0, 1.0, residuals[:count] / psi)  # undoes the slope of the transformation
    widening = max(deviation, 1.0) if scoring.is_absolute else 1.0  # outliers can only widen what sigma implies
    factors[:count] /= widening
    return jacobian * scales * factors[:, None], deviation, widening * math.sqrt(mean_slope)
