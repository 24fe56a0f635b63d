"""What asktell itself costs: import time, time per evaluation over a long run, and memory. Linux only."""

import argparse
import resource
import subprocess
import sys
import time
import tracemalloc

import harness
import numpy as np

import asktell
from asktell import problems


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def import_time():
    code = "import time, numpy; start = time.perf_counter(); import asktell; print(time.perf_counter() - start)"
    times = [float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(9)]
    return f"import asktell, after NumPy: {1e3 * np.median(times):.0f} ms"


def own_time(dim, evaluations):
    problem = problems.rotated(problems.shifted(problems.get("rastrigin", dim), seed=1), seed=1)
    opt, quarters = asktell.create("auto", problem.bounds, seed=1), []
    for quarter in range(1, 5):
        start, done = time.perf_counter(), opt.evaluations
        while opt.evaluations < quarter * evaluations / 4:
            points = opt.ask()
            opt.tell(points, problem(points))
        quarters.append(f"{1e3 * (time.perf_counter() - start) / (opt.evaluations - done):.2f}")
    return f"auto, {dim}-D, ms per evaluation in each quarter of {evaluations:,}: {', '.join(quarters)}"


def fit_time(dim, residuals, evaluations, has_jacobians):
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(dim, residuals)) / np.sqrt(dim)
    measured = np.tanh(rng.uniform(-2, 2, dim) @ rows) + 0.05 * rng.normal(size=residuals)
    opt, seconds = asktell.create("auto", [(-5, 5)] * dim, seed=1), 0.0
    while opt.evaluations < evaluations:
        seconds -= time.process_time()
        points = opt.ask()
        seconds += time.process_time()
        predicted = np.tanh(points @ rows)
        jacobians = (1 - predicted**2)[:, :, None] * rows.T if has_jacobians else None
        seconds -= time.process_time()
        opt.tell(points, residuals=predicted - measured, jacobians=jacobians)
        seconds += time.process_time()
    kind = f"{dim} parameters, {residuals} residuals, {'with' if has_jacobians else 'without'} Jacobians"
    return f"auto, {kind}, ms per evaluation in {evaluations:,}: {1e3 * seconds / opt.evaluations:.2f}"


def row_of_peaks(dim, residuals):
    """Return the residuals of dim / 2 separate peaks, each with a height and a width, and their Jacobian."""
    t, half = np.linspace(0, 1, residuals), dim // 2
    peak = np.minimum((t * half).astype(int), half - 1)
    square = (4 * (t * half - peak - 0.5)) ** 2
    measured = np.exp(-square) + 0.02 * np.random.default_rng(1).normal(size=residuals)

    def jacobian(x):
        matrix, shape = np.zeros((residuals, dim)), np.exp(-square * x[half + peak]) / 0.02
        matrix[np.arange(residuals), [peak, half + peak]] = shape, -x[peak] * square * shape
        return matrix

    return lambda x: (x[peak] * np.exp(-square * x[half + peak]) - measured) / 0.02, jacobian


def cost(solve):
    """Return the least CPU time of the calls made in a second, in ms, and the most memory that one allocates, in MB."""
    times = []
    while sum(times) < 1:
        start = time.process_time()
        solve()
        times.append(time.process_time() - start)
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1e3 * min(times), peak / 1e6


def beside_scipy(dim, residuals, has_jacobian=False):
    from scipy.optimize import least_squares

    (f, jacobian), bounds = row_of_peaks(dim, residuals), [(0.1, 4)] * dim
    jac = jacobian if has_jacobian else None
    ours = cost(lambda: asktell.fit(f, bounds, jac=jac, seed=1))
    theirs = cost(lambda: least_squares(f, np.mean(bounds, axis=1), jac or "2-point", bounds=bounds[0]))
    return (
        f"fit and SciPy, {dim} parameters, {residuals:,} residuals{', with the Jacobian' * has_jacobian}: "
        f"{ours[0]:.0f} and {theirs[0]:.1f} ms, {ours[1]:.2f} and {theirs[1]:.2f} MB"
    )


def analyses(dim, residuals):
    (f, _), bounds = row_of_peaks(dim, residuals), [(0.1, 4)] * dim
    calls = {
        "fit with intervals": lambda: asktell.fit(f, bounds, intervals=0.95, seed=1),
        "posterior": lambda: asktell.posterior(f, bounds, sigma=1, seed=1),
        "minimize": lambda: asktell.minimize(lambda x: np.sum(f(x) ** 2), bounds, seed=1),
    }
    times = ", ".join(f"{name} {cost(call)[0]:.0f}" for name, call in calls.items())
    return f"{dim} parameters, {residuals:,} residuals, ms: {times}"


def endless_loop():
    opt, rng, peaks = asktell.create("cmaes", [(-5, 5)] * 10, seed=1), np.random.default_rng(1), []
    for goal in (100_000, 1_000_000):
        while opt.evaluations < goal:
            points = opt.ask()
            points = points[rng.random(len(points)) > 0.1]
            opt.tell(points, ((points - 1) ** 2).sum(axis=1))
        peaks.append(f"{peak_megabytes():.0f} MB after {goal:,}")
    return f"cmaes, a tenth of the points never told, peak memory: {', '.join(peaks)}"


def large(dim, residuals, evaluations):
    rng = np.random.default_rng(1)
    optimum, rows = rng.uniform(-3, 3, dim), rng.normal(size=(dim, residuals or dim))
    opt, start = asktell.create("auto", [(-5, 5)] * dim, seed=1), time.perf_counter()
    while opt.evaluations < evaluations:
        points = opt.ask()
        r = np.arcsinh((points - optimum) @ rows / np.sqrt(dim))
        opt.tell(points, residuals=r) if residuals else opt.tell(points, (r**2).sum(axis=1))
    return (
        f"auto, {dim} parameters, {residuals or 'no'} residuals, {opt.evaluations} evaluations: "
        f"{peak_megabytes():.0f} MB, {time.perf_counter() - start:.0f} s, best {opt.best.value:.2g}"
    )


SIZES = [(2, 12), (10, 200), (30, 300), (60, 600), (200, 2000), (2, 100_000), (20, 100_000), (200, 100_000)]
PARTS = {
    "import": [(import_time,)],
    "time": [(own_time, 10, 20_000), (own_time, 100, 8000)],
    "fit": [(fit_time, 50, 1000, n, False) for n in (100, 5000)] + [(fit_time, 50, 1000, 500, True)],
    "scipy": [(beside_scipy, *size) for size in [*SIZES, (2, 12, True), (20, 100_000, True)]],
    "analyses": [(analyses, 4, 40), (analyses, 10, 10_000)],
    "memory": [(endless_loop,), (large, 1000, 0, 8000), (large, 1000, 1200, 1020), (large, 20, 10_000, 3000)],
}


def call(job):
    return job[0](*job[1:])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    for part in parser.parse_args().parts:
        for job in PARTS[part]:
            print(*harness.fan_out(call, [job], 1), flush=True)  # a process each, so that peaks do not mix
