"""The constants by which `auto` chooses and switches its members. docs/methods.md describes the policy itself.

Distances are in scaled coordinates, in which a finite range has width 1. Values without a stated derivation were chosen
by measurement on the benchmarks in docs/benchmarks.md.
"""

from typing import NamedTuple

from asktell.search import STEP


class Count(NamedTuple):
    """A number of evaluations that grows with the number of parameters."""

    per_parameter: int
    constant: int = 0

    def at(self, dim: int) -> int:
        return self.per_parameter * dim + self.constant


# Which method suits how many parameters.

QUADRATIC_MAX_DIM = 30
"""Above it, a quadratic model needs too many points, and BFGS on differences descends sooner."""
CONSTRAINED_MAX_DIM = 200
"""Above it, the subproblems of a constrained descent take too long."""
SURROGATE_MAX_DIM = 100
"""Above it, fitting the surrogate of lq-CMA-ES takes too long."""
MAX_REALS_FOR_DESCENT = 2 * QUADRATIC_MAX_DIM
"""Beside integers there is no BFGS to fall back on, so quadratic models are used further."""
LARGE_FRONT_POPULATION = 100
"""The usual population of NSGA-II, which takes over where full matrices are too large."""

# When BFGS takes over a descent on plain values from the trust-region method. It also does so after a stall.

FIRST_STEPS = Count(2, 6)
"""The trust-region method's initial design and a few steps."""
MANY_PARAMETERS = 7
"""From so many on a descent takes long, so separability is tested after its first steps, and its turn is limited."""
TRUST_REGION_TURN = Count(10, 60)
"""Enough to find the minimum of a quadratic."""
EARLY_QUASI_NEWTON_MIN_DIM = 14
"""From so many parameters on, BFGS takes over after the first steps, since a full model would come too late."""
ADAPTED_SHAPE = Count(4, 20)
"""After so many evaluations, the shape of the trust region is a better first guess than a ball."""
PRECISE = 1e-9
"""With more noise than this share of the value, differences are poor, and BFGS needs a stall and many parameters."""
RUGGED_SHARE = 0.1
"""If more of the trust region's points lie below the first tangent plane, the gradient is that of a ripple."""
RUGGED_TURN = Count(12)
"""The trust-region method then goes on for so long. Later it would only refine the minimum of one ripple."""
QUASI_NEWTON_TURN = Count(180)
"""BFGS is not judged sooner, because its progress is uneven while it learns the curvature."""
QUASI_NEWTON_WINDOW = Count(12)
"""After that it has stalled once it moves by less than `STALL_EXTENT` in so many evaluations."""

# When a descent counts as stalled.

FIT_STALL_WINDOW = Count(6, 20)
"""Long enough for the Jacobian to have been renewed several times."""
FIT_STALL_GAIN = 1e-3
"""A sum of squares that falls by less than this share within the window no longer changes the fit."""
STALL_WINDOW = Count(8, 10)
"""A descent on values is judged by comparing the gains in two successive windows of this length."""
STALL_GAIN_RATIO = 0.5
"""Near a minimum the later gain is a far smaller share of the earlier one. In a long curved valley it is not."""
STALL_EXTENT = 0.01
"""Steady gains count as a stall only if the steps are this short."""

# How the global search is shared between descents from new starts and evolution.

RESTARTS_FIRST = 2
"""While descents converge, there may be only a few wide basins, so this many more come before evolution."""
DESCENT_SHARE_FOR_FITS = 0.85
"""Evolution cannot use residuals, so each of its evaluations yields far less."""
DESCENT_SHARE_WHEN_LEVEL = 0.6
"""If descents do as well as evolution, there are probably a few wide basins, which they search faster."""
DESCENT_SHARE_WHEN_BEHIND = 0.1
"""If evolution is ahead, there are probably many small minima with a global trend, which descents cannot follow."""
SAME_MINIMUM = 1e-5
"""Values that agree to this share are taken for one minimum, since many models are good to five digits."""
SAME_POINT = 1e-7
"""So are points that are this near to each other."""
CONSTRAINED_DESCENTS_FIRST = Count(100)
"""With constraints, descents get this many evaluations first, because evolution is slow to find the boundary."""
POLISH_RADIUS = 0.002
"""The search along coordinates leaves each parameter about this near to its minimum."""


class WarmStart(NamedTuple):
    """The step size with which evolution follows a descent, and the power to which the descent's shape is raised."""

    sigma: float
    power: float


AFTER_DESCENT = WarmStart(STEP / 2, 0.5)
"""A converged descent's curvature holds only nearby, and evolution should look beyond that basin."""
AFTER_NOISY_DESCENT = WarmStart(STEP / 4, 1.0)
"""Under noise the region stays wide, so its curvature holds further, and evolution should refine that basin."""
AFTER_SURFACE = WarmStart(STEP / 2, 1.0)
"""The regression's curvature is an average over wide samples. Long steps let evolution leave a poor minimum."""
MIN_VARIANCE_RATIO = 1e-10
"""No direction of the inherited shape is narrower than this, so that evolution can still widen it."""

# Small budgets. A descent takes turns with Bayesian optimization, which is called the model here. Gains are measured as
# shares of the spread of the values.


class Pace(NamedTuple):
    """The least gain with which a search keeps its turn, and the number of evaluations over which it is measured."""

    window: Count
    gain: float


MODEL_MAX_BUDGET = 150
"""A model of more results takes too long, and with a larger budget the usual global search has time to work."""
MODEL_EVALUATIONS = Count(20, 40)
"""The turns end after so many. By then the wide basins are known, and evolution is better at finding small ones."""
MODEL_MAX_DIM = 10
"""Above it, so few evaluations hardly complete one descent."""
MODEL_MAX_WIDTH = 10
"""Bounds that are wider than so many times a parameter's scale do not say where to look."""
MODEL_MIN_POINTS = Count(1, 3)
"""Until so many points are known or pending, the model's share of a batch is a Latin hypercube."""
SPREAD_QUANTILE = 0.75
"""The spread reaches from the lowest value to this quantile, so that a few huge values do not set it."""
DESCENT_TURN = Pace(Count(1, 2), 3e-3)
"""A descent pauses once so many evaluations gain less than this, since another basin may offer far more."""
DESCENT_TURN_EXTENT = 0.05
"""It does so only if its steps are this short. In a long narrow valley small gains are followed by larger ones."""
MODEL_TURN = Pace(Count(2, 10), 1e-3)
"""The same rule for the model, which needs longer, because most of the points with which it explores gain nothing."""
SAME_LEVEL = 1e-3
"""If a whole turn of the model gains less, the descent was in the best basin after all, and is left to finish."""
FINISH = Pace(Count(4, 10), 1e-10)
"""It then pauses only once so many evaluations gain less than this."""
MODEL_OPENING = Pace(Count(2, 16), 1e-3)
"""With choices the model has a single turn, at the start, so it is given longer."""
MODEL_RECOMMENDS_UNTIL = 2 * MODEL_MAX_BUDGET
"""Under noise, the model goes on recommending until then, since evolution begins with wide steps."""
TURN_MIN_BATCHES = 2
"""Each of those windows holds at least so many batches."""
DESCENT_SHARE_OF_BATCH = 0.5
"""Until it is left to finish, a descent gets this share of a batch. Its further points would add little."""
OVERTAKING_GAIN = 0.03
"""If the model's share finds a point that is better by this much, a new descent begins there at once."""
MODEL_SAME_BASIN = 0.01
"""A better point that the model finds this near to the descent's is left to that descent."""
GUIDED_RADIUS_RANGE = (0.003, 0.1)
"""The limits of the first radius of a descent from a point that the model has found."""

# Restarts of a least-squares fit without constraints.

FIT_JACOBIANS = 3
"""A descent is judged by its gain over so many Jacobians, since a single one may be spent on leaving a plateau."""
FIT_SLOW_GAIN = 0.01
"""A smaller share of the sum of squares, or less than one residual's share of it, does not change the fit."""
FIT_BEST_PERSISTENCE = 0.3
"""That threshold is multiplied by this for the descent that holds the best point, since its gains are kept."""
FIT_HOPELESS_GAIN = 0.1
"""A descent that gains less than this share of what separates it from the best value is unlikely to get there."""
FIT_POLISH_SHARE = 0.25
"""The share of the evaluations for which the best descent goes on after it has slowed, so that it converges."""
FIT_PERTURBATION_SHARE = 0.67
"""The share of the restarts that begin near the best point. The others can leave its region altogether."""
FIT_CANDIDATES = 5
"""A restart begins at the best of up to so many points. They cost less than one Jacobian, and avoid failing starts."""
FIT_REDRAWN, FIT_REDRAWN_IDLE = 0.3, 0.7
"""The chance that a parameter is drawn anew, and that of one which is on a bound or has no effect."""
FIT_IDLE_EFFECT = 0.1
"""A parameter has no effect if its whole range would change the residuals by less than this share of them."""
FIT_NEAR_BOUND = 0.01
"""Within this share of its range, a parameter counts as on a bound, which the steps approach only gradually."""
FIT_START_MARGIN = 0.05
"""Starts keep this share of the range from the bounds, beside which the steps are short."""
FIT_PATIENCE = Count(150)
"""After so many evaluations without a gain, about twenty descents, the other members get a turn."""
MAX_PARALLEL_FITS = 16
"""Each descent holds Jacobians, so further workers are left to evolution."""

# Noise.

NOISY_DESCENT_MAX_BUDGET = Count(300)
"""With a larger budget evolution has time to converge, and its wider view then ends better than a descent."""
NOISY_DESCENT_MIN_EVALUATIONS = Count(2, 10)
"""A descent that ended sooner got no further than its initial design, and has learned no curvature."""
SURFACE_MAX_DIM = 20
"""Above it, a full quadratic has too many terms to be fitted to noisy values."""
SURFACE_FIRST_BUDGET = Count(50)
"""From this budget on, one generation of the response-surface method is a cheap way to measure the noise."""
LOW_NOISE = 0.02
"""If the noise is below this share of the spread of that generation's values, a descent comes first."""
LOW_NOISE_MAX_BATCH = 4
"""A descent cannot use larger batches, so the response-surface method then goes on at any level of noise."""
SURFACE_DESIGN_POINTS = Count(6, 20)
"""After evolution, the first design has the shape of so many of the latest points."""
SURFACE_WIDENING = 4.0
"""It is this much wider than they are, because evolution's steps are by then too short to show the slope."""
SURFACE_EVALUATIONS = Count(150)
"""By then the response-surface method gains little more, and evolution does better where no quadratic fits."""
SURFACE_MIN_SHARE = 0.5
"""With a known budget it goes on if it has used this share, because evolution could not catch up in the rest."""
STEP_FACTOR_ON_FINDING_NOISE = 0.5
"""Evolution then starts again from the best point, so it need not look as far."""

# After a change of the objective.

MIN_PERIOD_FOR_DESCENT = Count(3, 6)
"""If the objective lasts for fewer evaluations, no quadratic model can be built and used in time."""
MIN_PERIOD_FOR_FIT = Count(1, 6)
"""Likewise for a linear model of the residuals."""
MIN_PERIOD_WITH_JACOBIANS = Count(0, 2)
"""A told Jacobian is a model by itself, so one step is all that must fit in."""
EVALUATIONS_PER_BASIN = 10
"""One basin is kept for every so many evaluations of a period, so that re-evaluating them takes at most a tenth."""
BASIN_STEP = 1e-3
"""The step with which the tracker refines a basin that is not the best, whose search may have ended early."""
FIRST_MOVE = 0.02
"""How far the minimum is taken to have moved, until a move has been seen."""
JUMP = 0.15
"""If the descent from the best known basin goes further than this, the minima have jumped, and are forgotten."""
NEW_BASIN_DISTANCE = 0.003
"""How far from its minimum a point is taken to be when the tracker or evolution has found a better basin."""
SAME_BASIN = 0.02
"""A better point this near to the descent's is left to that descent."""
NEGLIGIBLE_GAIN = 3e-3
"""A gain below this share of the spread between basins matters less than finding a better basin."""
PAUSE_WINDOW = Count(2, 4)
"""The descent pauses once so many evaluations, enough to renew its gradient twice, gain a negligible amount."""
DESCENT_FIRST = Count(60)
"""It also pauses after so many, or half a period if that is more, so that other basins are found at all."""
TRACKING_TURN = Count(6, 10)
"""How long one member works before the shares are compared again."""
TURN_HEAD_START = 20
"""Added to the evaluations that each role has used, so that the largest share goes first."""
WIN_MEMORY = 0.8
"""The count of a role's new best points is multiplied by this at each change, so about five changes count."""
TRACKER_BASE_SHARE = 1
"""The unit of the shares. Each new best point that a role finds adds 1 to its own."""
EVOLUTION_BASE_SHARE = 0.05
"""Evolution seldom converges within a short period, so it starts low."""
TRACKING_PER_EVOLUTION_SHARE = Count(1000)
"""Evolution's share grows by 1 for so many evaluations of the tracker, since the period is then long enough for it."""
POLISH_SHARE = 0.15
"""The descent's share for its last digits, relative to the others, where the best basin keeps changing."""
POLISH_BONUS = 3
"""Where the best basin never changes, the last digits are all that is left, and that share is 1 + this times larger."""
POLISH_BONUS_DECAY = 10
"""The bonus is divided by 1 + this times the tracker's wins, so one win removes nearly all of it."""

# Integers and choices. A perturbation is a local search from a point near the best one.

EVOLUTION_SHARE, PERTURBATION_SHARE, RESTART_SHARE = 2.0, 1.0, 0.7
"""Evolution does best where there are many integers, and the two kinds of local search where there are few."""
WINNER_DISCOUNT = 0.5
"""The evaluations that a kind of turn has used are multiplied by this when it finds a new best point."""
TURN_COST = 5
"""Each turn counts as at least this many evaluations, or one that meets only known points would repeat for ever."""
EVOLUTION_TURN = Count(20)
"""Several generations, so that the distribution can move before the next local search."""
EVOLUTION_STEP_FACTOR = 0.7
"""Evolution first starts from the best point, so it need not look as far."""
RADIUS_FOR_REALS = 0.1
"""The first radius of a descent over the real parameters, which are already roughly right."""
RADIUS_FOR_REFINING = 0.05
"""Likewise where they were at their minimum before an integer moved, or where evolution has placed them."""
RELAXED_MIN_EXTENT = 0.4
"""In units of the spacing of integers. A region narrower than half of it reaches no other integer."""
RELAXED_STALL_WINDOW = Count(3, 10)
"""A descent over all parameters also ends after so many evaluations without a gain, as rounding makes it stall."""
REALS_MIN_EVALUATIONS = Count(3, 2)
"""A descent over the reals may complete its design and take some steps before it is judged."""
REALS_STALL_WINDOW = Count(1, 2)
"""It is then judged on this many evaluations, enough to renew its gradient."""
HOPELESS_GAIN = 0.03
"""It ends if they gain less than this share of what separates it from the best point."""
MAX_INFEASIBLE_STARTS = 4
"""How many neighbours that are better but infeasible get a descent over the reals, which may make them feasible."""
OTHER_CHOICES_FIRST = 8
"""So many other values of the choices get a descent before evolution begins. Further ones take turns with it."""
PERTURBATION_ATTEMPTS = 30
"""Draws of a perturbation before one that was tried lately is accepted."""
PERTURBATION_MEMORY = 200
"""How many perturbations are remembered, so that they are not repeated."""
PERTURBED_COUNT_P = 0.4
"""The number of integers that move is geometric with this parameter, since two or three often must move together."""
PERTURBATION_MEAN_STEP = 1.1
"""The mean move of an integer at the first attempt. It is nearly always 1."""
ATTEMPTS_PER_LONGER_STEP = 10
"""That mean grows by 1 for every so many attempts, as the nearest points get used up."""

# Several objectives. Descents on weighted sums work beside the search that spreads the front.

FRONT_DESCENT_MIN_SHARE, FRONT_DESCENT_MAX_SHARE = 0.1, 0.35
"""Their share of the evaluations. The least lets them show that they have become useful again."""
FRONT_SUCCESS_WINDOW = 20
"""The share follows the fraction of about so many of their latest points that reached the front."""
FRONT_SUCCESS_FACTOR = 2
"""A descent needs points for its model too, so it earns the full share if one point in this many reaches the front."""
FRONT_RADIUS = 0.15
"""A descent starts from the best known point for its weights, so it needs less than the usual radius."""
FRONT_STALL_WINDOW = Count(2, 4)
"""Enough evaluations to renew its gradient twice."""
FRONT_STALL_GAIN = 2e-3
"""New weights are drawn once the window gains less than this share of the front's extent, which no plot would show."""
END_WEIGHT = 0.01
"""The weight on the other objectives in a descent to an end of the front, so that it ends at no dominated point."""
WEIGHT_CONCENTRATION = 0.5
"""Of the Dirichlet distribution of later weights. Below 1 it favours the edges of the front, which breeding misses."""

# When the search on a local model leads.

SURROGATE_PERIOD = Count(20, 60)
"""After an objective that lasted longer, plain results go to the tracker and a descent, which take less time."""
SURROGATE_TURN = Count(6, 20)
"""With plain results, a descent converges further after so many evaluations."""
SURROGATE_STALL_WINDOW = Count(2, 10)
SURROGATE_STALL_GAIN = 1e-9
"""It has stalled if the window has brought less than this share of its gain so far."""
SURROGATE_NEW_BASIN = 0.03
"""A better point that another member finds at this distance is worth a new turn, with this radius."""
