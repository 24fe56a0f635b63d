import numpy as np
import pytest

import asktell
from asktell import problems

CENTRES = np.array([[-3, -3, 1], [3, 2, -2], [-2, 3.5, 0]])


def cones(depths, shift=0.0):
    return lambda x: (np.linalg.norm(x[:, None] - CENTRES - shift, axis=2) - depths).min(axis=1)


def drive(opt, f, evaluations, n=None):
    end = opt.evaluations + evaluations
    while opt.evaluations < end:
        points = opt.ask(n)[: end - opt.evaluations]
        opt.tell(points, f(points))


@pytest.mark.parametrize("n", [None, 1, 16])
@pytest.mark.parametrize("name", ["tracker", "auto"])
def test_a_known_basin_that_becomes_the_best_is_found_at_once(name, n):
    opt = asktell.create(name, [(-5, 5)] * 3, dynamic=False, seed=1)
    for step in range(6):
        drive(opt, cones([3, 2, 1], 0.05 * step), 500, n)
        opt.objective_changed()
    drive(opt, cones([1, 2, 3], 0.3), 64, n)
    assert opt.best.value < -2.6


def test_it_passes_the_ripples_in_which_a_descent_ends():
    def error(name, seed):
        problem = problems.gmpb(1, seed=seed).current
        opt = asktell.create(name, problem.bounds, x0=problem.minimizer * 0.8, dynamic=False, seed=seed)
        drive(opt, problem, 300)
        return np.linalg.norm(opt.best.x - problem.minimizer)

    tracker, descent = (np.median([error(name, seed) for seed in range(5)]) for name in ("tracker", "trust-region"))
    assert tracker < 1 < descent


@pytest.mark.parametrize(
    ("problem", "descends"), [(problems.gmpb(8), False), (problems.moving_peaks(period=500), True)]
)
def test_auto_descends_only_in_smooth_basins(problem, descends):
    problem, active = problem.restarted(1), set()
    opt = asktell.create("auto", problem.bounds, seed=1)
    for period in range(10):
        f = problem.current
        for _ in range(20):
            drive(opt, f, 25)
            active |= {opt.active} if period > 7 else set()
        problem.change()
        opt.objective_changed()
    assert "tracker" in active
    assert bool(active - {"tracker", "lq-cmaes"}) == descends


def test_auto_has_under_three_quarters_of_the_error_of_mqso():
    rows = asktell.compare_tracking(["auto", "mqso"], problems.gmpb(8), periods=25, told=True, seeds=3).statistics(
        "offline_error"
    )
    assert rows.rows[0]["mean"] < 0.75 * rows.rows[1]["mean"]


def test_old_positions_do_not_interrupt_the_descent_after_a_jump():
    rng, scales = np.random.default_rng(1), np.logspace(0, 4, 4)
    opt = asktell.create("auto", [(-5, 5)] * 4, seed=1)
    for optimum in rng.uniform(-4, 4, (8, 4)):
        drive(opt, lambda x: (x - optimum) ** 2 @ scales, 150)  # noqa: B023
        assert opt.best.value < 1e-8
        opt.objective_changed()
