"""How often `minimize` and `fit` say "converged" where there is no local minimum.

Each seed draws one problem: for `minimize` if it is even, and for `fit` if it is odd. The problem has one difficulty:
none, wide bounds, a start on a saddle, an area in which the model fails, rounding, or noise. A quarter have a budget.

Every local minimum of a function for `minimize` has a known value. The verdict is false if the exact value at the
result is above that by more than 0.001, where the function's own scale is 1, plus ten times the rounding or noise.
A verdict of `fit` is false if SciPy, started at the result or just beside it, lowers the exact sum of squares by more
than 0.05 variances, plus what the rounding or noise explains. The excess is given in multiples of those tolerances,
and a verdict is far off if that is above 20, which for a fit is one standard error.
"""

import argparse
from collections import namedtuple

import harness
import numpy as np
from scipy import optimize, stats

import asktell

DIFFICULTIES = ["none", "wide bounds", "saddle", "failing area", "rounding", "noise"]
Outcome = namedtuple("Outcome", "seed call difficulty name converged excess evaluations verdict")

# The least value of each is 0, at y = 0.
CONVEX = {
    "sphere": lambda y: y @ y,
    "ellipsoid": lambda y: np.logspace(0, 5, len(y)) @ y**2,
    "hyperbola": lambda y: np.sum(np.sqrt(1 + y**2) - 1),
    "quartic": lambda y: np.sum(y**4) + y[0] ** 2,
    "cone": lambda y: np.abs(y).max(),
}
FUNCTIONS = CONVEX | {
    "rosenbrock": lambda y: 100 * (y[1] - y[0] ** 2 - 2 * y[0]) ** 2 + y[0] ** 2 + y[2:] @ y[2:],
    "sine valley": lambda y: 30 * (y[1] - np.sin(y[0])) ** 2 + 0.1 * y[0] ** 2 + y[2:] @ y[2:],
    "flat direction": lambda y: y[1:] @ y[1:],
}
# These have a saddle at y = 0, and their minima have the value 0.
SADDLES = {
    "double well": lambda y: (y[0] ** 2 - 1) ** 2 + 5 * y[1:] @ y[1:],
    "product": lambda y: (y[0] * y[1] - 1) ** 2 + 0.1 * (y[0] - y[1]) ** 2 + y[2:] @ y[2:],
    "narrow saddle": lambda y: 0.01 * (y[0] ** 2 - 1) ** 2 + 100 * y[1:] @ y[1:],
}

T = np.linspace(0.1, 6, 30)
CURVES = {
    "decay": (lambda p: p[0] * np.exp(-p[1] * T) + p[2], [3, 0.8, 0.5]),
    "saturation": (lambda p: p[0] * T / (p[1] + T), [4, 1.3]),
    "peak": (lambda p: p[0] * np.exp(-0.5 * ((T - p[1]) / p[2]) ** 2) + p[3], [5, 2.6, 0.9, 0.4]),
    "logistic": (lambda p: p[0] / (1 + np.exp(-p[1] * (T - p[2]))), [6, 1.7, 2.9]),
    "wave": (lambda p: p[0] * np.sin(p[1] * T + p[2]), [2, 1.4, 0.7]),
    "power": (lambda p: p[0] * T ** p[1] + p[2], [1.5, 0.6, 0.8]),
    "relaxation": (lambda p: p[0] - 0.3 * p[1] * T + 0.3 * p[1] * np.exp(-T / p[2]), [3, 1, 0.6]),
    "two decays": (lambda p: p[0] * np.exp(-p[1] * T) + p[2] * np.exp(-p[3] * T), [2, 0.4, 3, 2.5]),
}
# These have a saddle where both halves of the parameters are equal, or where the first two are 0.
SYMMETRIC_CURVES = {
    "two decays": CURVES["two decays"],
    "two rates": (lambda p: np.exp(-p[0] * T) + np.exp(-p[1] * T), [0.4, 2.5]),
    "two peaks": (lambda p: np.exp(-((T - p[0]) ** 2)) + np.exp(-((T - p[1]) ** 2)), [2.4, 3.5]),
    "product": (lambda p: p[0] * p[1] * T + p[2], [0.8, 0.9, 1]),
}


def draw(rng, table):
    name = str(rng.choice(list(table)))
    return name, table[name]


def rounded(values, digits):
    return np.array([float(f"{value:.{digits}g}") for value in np.atleast_1d(values)])


def judge_minimize(rng, difficulty, seed):
    name, shape = draw(rng, {"saddle": SADDLES, "failing area": CONVEX}.get(difficulty, FUNCTIONS))
    d = int(rng.choice([2, 2, 3, 4, 6]))
    rotation = stats.ortho_group.rvs(d, random_state=rng) if rng.random() < 0.6 else np.eye(d)
    centre, unit = rng.uniform(-2, 2, d), 10 ** rng.uniform(-6, 6, d) if rng.random() < 0.3 else np.ones(d)
    offset, factor = rng.choice([0, 0, 1, -30]), 10 ** rng.uniform(-6, 6) if rng.random() < 0.3 else 1
    width = 10 ** rng.uniform(3, 10) if difficulty == "wide bounds" or rng.random() < 0.15 else 5
    normal, edge, least = stats.ortho_group.rvs(d, random_state=rng)[0], np.inf, 0.0
    if difficulty == "failing area":
        normal, edge, width = rotation[:, 0] if rng.random() < 0.3 else normal, rng.uniform(-1, 1), 10
    if edge < 0:  # The minimum lies on the edge.
        along = np.linalg.svd(normal[None])[2][1:]
        z = np.zeros(d - 1)
        for method in ("BFGS", "Nelder-Mead", "Powell", "Nelder-Mead"):
            z = optimize.minimize(lambda z: shape(edge * normal + z @ along), z, method=method, tol=1e-12).x
        least = shape(edge * normal + z @ along)
    digits = int(rng.integers(4, 9)) if difficulty == "rounding" else 17
    noise = 10 ** rng.uniform(-9, -1) if difficulty == "noise" else 0.0

    def f(x):
        y = rotation @ (x / unit - centre)
        return None if normal @ y > edge else rounded(factor * (shape(y) + offset + noise * rng.normal()), digits)[0]

    def gradient(x):
        y = rotation @ (x / unit - centre)
        return factor * np.array([shape(y + 1e-100j * axis).imag * 1e100 for axis in np.eye(d)]) @ rotation / unit

    result = asktell.minimize(
        f,
        np.outer(unit, [-width, width]),
        jac=gradient if rng.random() < 0.15 and name != "cone" else None,
        x0=centre * unit if difficulty == "saddle" else None,
        budget=int(rng.integers(50, 250)) * d if rng.random() < 0.25 else None,
        strategy=str(rng.choice(["auto"] * 7 + ["nelder-mead", "quasi-newton", "cmaes"])),
        seed=seed,
        give_up_after=None,
    )

    def exact(z):
        return shape(rotation @ (z - centre))

    z = result.x / unit
    if np.abs(z).max() > 0.999 * width:  # A valley that leaves the box has a minimum there.
        least = optimize.minimize(exact, z, bounds=[(-width, width)] * d, method="Nelder-Mead", tol=1e-12).fun
    excess = exact(z) - least
    return name, result, (excess - 10 * (noise + abs(offset) * 10.0 ** (1 - digits))) / 1e-3


def stationary_point(f, high, rng):
    """Return the highest of a few points between 0 and `high` at which the gradient vanishes, or None."""

    def gradient(p):
        return np.nan_to_num([f(p + 1e-100j * axis).imag * 1e100 for axis in np.diag(high)])

    roots = [optimize.root(gradient, high * rng.uniform(0.02, 0.4, len(high))) for _ in range(8)]
    return max((root.x for root in roots if root.success and (root.x * (high - root.x) > 0).all()), key=f, default=None)


def judge_fit(rng, difficulty, seed):
    name, (curve, truth) = draw(rng, SYMMETRIC_CURVES if difficulty == "saddle" else CURVES)
    truth = truth * rng.uniform(0.8, 1.25, len(truth))
    d, sigma = len(truth), 10 ** rng.uniform(-2.5, -0.7)
    data = curve(truth) + sigma * rng.normal(size=len(T))
    low, high = truth * rng.uniform(0, 0.5, d), truth * 10 ** rng.uniform(0.3, 1.5, d)
    x0 = rng.uniform(low, np.minimum(high, 3 * truth)) if rng.random() < 0.5 else None
    if difficulty == "wide bounds":
        low, high = np.zeros(d), np.full(d, 10 ** rng.uniform(3, 10))
    if difficulty == "saddle" and name == "product":
        low, high, x0 = np.full(d, -10.0), np.full(d, 10.0), np.array([0, 0, data.mean()])
    elif difficulty == "saddle":
        low, high = np.zeros(d), np.full(d, 10.0)
        half = optimize.least_squares(lambda h: curve(np.tile(h, 2)) - data, truth[: d // 2], bounds=(0, 10)).x
        x0 = np.tile(half, 2)
    if difficulty == "saddle" and rng.random() < 0.5:
        name, (curve, truth) = draw(rng, CURVES)
        d, data = len(truth), curve(truth) + sigma * rng.normal(size=len(T))
        low, high = np.zeros(d), 10.0 * np.array(truth)
        x0 = stationary_point(lambda p: np.sum((curve(p) - data) ** 2), high, rng)
    normal = rng.normal(size=d) if difficulty == "failing area" else np.zeros(d)
    edge = rng.uniform(-0.1, 0.3) if difficulty == "failing area" else np.inf
    digits = int(rng.integers(3, 7)) if difficulty == "rounding" else 17
    noise = sigma * 10 ** rng.uniform(-3, 1.2) if difficulty == "noise" else 0.0
    is_declared = bool(noise > 0.1 * sigma and rng.random() < 0.6)

    def residuals(p):
        is_failure = normal @ (p / truth - 1) > edge
        return None if is_failure else rounded(curve(p) + noise * rng.normal(size=len(T)), digits) - data

    is_known = rng.random() < 0.5
    result = asktell.fit(
        residuals,
        np.c_[low, high],
        x0=x0,
        scale=1e-3 * high if difficulty == "saddle" and rng.random() < 0.5 else None,
        sigma=sigma if is_known else None,
        noisy=is_declared,
        budget=int(rng.integers(30, 200)) * d if rng.random() < 0.25 else None,
        seed=seed,
        give_up_after=None,
    )

    def exact(p):
        return np.nan_to_num(curve(p) - data, nan=1e100, posinf=1e100, neginf=-1e100)

    scale = np.clip(np.abs(result.x), 1e-3, 10)
    starts = [np.clip(result.x + share * scale * rng.normal(size=d), low, high) for share in (0, 1e-3, 1e-3)]
    try:
        least = min(2 * optimize.least_squares(exact, x, bounds=(low, high), x_scale=scale).cost for x in starts)
    except ValueError:  # SciPy's Jacobian has overflowed, so nothing confirms a minimum here.
        return name, result, np.inf
    # A fit to one noisy evaluation misses by d noise variances on average. A regression on many must do better.
    blur = (noise**2 / (10 if is_declared else 1) + np.mean((rounded(data, digits) - data) ** 2)) * (3 * d + 10)
    return name, result, (np.sum(exact(result.x) ** 2) - least - blur) / (0.05 * max(sigma**2, least / len(T)))


def run(seed):
    call, difficulty = ("minimize", "fit")[seed % 2], DIFFICULTIES[seed // 2 % len(DIFFICULTIES)]
    judge = judge_fit if call == "fit" else judge_minimize
    with np.errstate(all="ignore"):
        try:
            name, result, excess = judge(np.random.default_rng(seed), difficulty, seed)
        except RuntimeError as error:  # The model failed at every point that was tried.
            return Outcome(seed, call, difficulty, "", False, np.inf, 0, str(error))
    return Outcome(seed, call, difficulty, name, result.converged, float(excess), result.evaluations, result.verdict)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=300_000, help="the first seed")
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--step", type=int, default=1, help="2 selects one call, and 12 also one difficulty")
    parser.add_argument("--each", action="store_true", help="also list the minima that were not called converged")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    outcomes = harness.fan_out(run, range(args.first, args.first + args.step * args.count, args.step), args.workers)
    for each in outcomes:
        if each.converged != (each.excess <= 1) and (each.converged or args.each):
            print(each)
    groups = {}
    for each in sorted(outcomes, key=lambda each: (each.call, each.difficulty)):
        groups.setdefault(f"{each.call}, {each.difficulty}", []).append(each)
    print(
        f"{'':24}{'problems':>14}{'at a minimum':>14}{'converged':>14}{'falsely':>14}{'far off':>14}{'evaluations':>14}"
    )
    for name, group in (groups | {"all": outcomes}).items():
        converged, excess, evaluations = np.transpose([(e.converged, e.excess, e.evaluations) for e in group])
        counts = [
            len(group),
            *map(np.sum, (excess <= 1, converged, converged * (excess > 1), converged * (excess > 20))),
        ]
        print(f"{name:24}" + "".join(f"{count:14.0f}" for count in (*counts, np.median(evaluations))))


if __name__ == "__main__":
    main()
