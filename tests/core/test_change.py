import json

import numpy as np
import pytest
from helpers import ellipsoid, lines, solve

import asktell
from asktell import problems
from asktell._core.change_detection import ChangeDetector
from asktell._results.estimate import local_value

BOX = [(-5, 5)] * 4
SPHERE = ellipsoid(4, 1)


def drive(opt, f, evaluations, n=None, late=0):
    points, waiting = [], []
    while len(points) < evaluations:
        waiting.append(opt.ask(n))
        if len(waiting) > late:
            points.extend(batch := waiting.pop(0))
            opt.tell(batch, f(batch))
    return np.array(points)


@pytest.mark.parametrize(("n", "late"), [(1, 0), (1, 30), (7, 3), (100, 0)])
@pytest.mark.parametrize("sigma", [0, 1e-3, 1, 100])
def test_noise_is_not_taken_for_change_and_checks_cost_a_twentieth(n, late, sigma):
    opt, rng = asktell.create("random", BOX, seed=1, dynamic=True), np.random.default_rng(0)
    points = drive(opt, lambda x: SPHERE(x) + sigma * rng.normal(size=len(x)), 6000, n, late)
    assert opt.changes <= (2 if sigma else 0)
    assert len(np.unique(points, axis=0)) >= 0.949 * len(points)
    before = opt.changes
    drive(opt, lambda x: SPHERE(x) + sigma * (20 + rng.normal(size=len(x))) + 1, 400, n, late)
    assert opt.changes == before + 1


def observe_checks(values):
    """Give a detector a reference point of value 0, then checks with these values. Return its context and findings."""
    opt = asktell.create("random", BOX, seed=1)
    opt.tell(opt.ask(3), [0, 1, 2])
    context = opt.latest_search.context
    detector, findings = ChangeDetector(context, declared_noisy=False), []
    assert detector.observe(context.best) == (None, None)
    for count, value in enumerate(values, start=1):
        [check] = detector.propose(20 * count, 1, context.archive.centre)
        check.ticket, check.value, check.violation = 20 * count + 1, value, 0.0
        with np.errstate(all="ignore"):
            findings.append(detector.observe(check))
    return context, findings


def test_once_an_exact_objective_has_changed_one_different_value_is_a_change():
    assert [finding.changed_at for finding in observe_checks([0, 5, 5, 20])[1]] == [None, None, 41, 81]


def test_a_change_without_an_earlier_repeat_needs_confirmation_and_dates_from_the_first_check():
    assert observe_checks([5, 5])[1] == [(None, None), (21, None)]


def test_the_detector_reports_noise_without_changing_the_context():
    context, findings = observe_checks([1, -1])
    assert findings == [(None, None), (None, True)]
    assert not context.noisy


def test_eight_exact_repeats_show_that_the_noise_has_gone():
    opt, rng, is_noisy = asktell.create("random", BOX, seed=1, dynamic=True), np.random.default_rng(0), []
    for sigma, evaluations in ((10, 100), (0, 100), (0, 200)):
        drive(opt, lambda x: SPHERE(x) + sigma * rng.normal(size=len(x)), evaluations, 1)  # noqa: B023
        is_noisy.append(opt.latest_search.context.noisy)
    assert is_noisy == [True, True, False]


def delays_and_checks(periods, n=1):
    """Shift the values after each period. Return how late each change was noticed, and the share of repeated points."""
    opt, starts = asktell.create("random", BOX, seed=1, dynamic=True), np.cumsum(periods)
    seen, delays = set(), []
    while opt.evaluations < starts[-1]:
        points = opt.ask(n)
        seen.update(point.tobytes() for point in points)
        opt.tell(points, points[:, 0] + np.searchsorted(starts, opt.evaluations + np.arange(n), side="right"))
        if opt.changes > len(delays):
            delays.append(opt.evaluations - starts[len(delays)])
    assert opt.changes == len(periods) - 1
    return np.array(delays), 1 - len(seen) / opt.evaluations


@pytest.mark.parametrize(("period", "n"), [(137, 1), (333, 1), (250, 4)])
def test_regular_changes_are_soon_noticed_at_once_without_more_checks(period, n):
    delays, checks = delays_and_checks([period] * 14, n)
    assert delays[6:].mean() <= 2 * n
    assert checks < 0.051


def test_changes_that_stop_being_regular_are_still_noticed():
    delays, checks = delays_and_checks([200] * 6 + [230, 60, 410, 150, 170, 300, 100])
    assert delays.max() <= 41
    assert checks < 0.051


def test_undeclared_noise_does_not_mislead_the_recommendation():
    opt, rng = asktell.create("auto", BOX, seed=1, dynamic=True), np.random.default_rng(0)
    drive(opt, lambda x: SPHERE(x) + rng.normal(size=len(x)), 2500)
    assert SPHERE(opt.recommend()) < 0.1


@pytest.mark.parametrize("name", ["auto", "cmaes", "asoc", "mac", "tracker", "trust-region", "lq-cmaes"])
@pytest.mark.parametrize("n", [1, 8])
def test_a_steady_drift_is_followed(name, n):
    problem = problems.drifting(problems.get("sphere", 4), period=1, step=1e-4, seed=1)
    opt = asktell.create(name, problem.bounds, seed=1, dynamic=True)
    drive(opt, problem, 2500, n)
    # Standing still would leave 6.5. The drift misleads an interpolation, so its error varies widely with rounding.
    assert problem.error(opt.recommend()) < (3 if name == "trust-region" else 0.2)


@pytest.mark.parametrize("name", ["auto", "cmaes", "mac"])
def test_a_change_announced_at_every_step_is_followed(name):
    problem = problems.drifting(problems.get("sphere", 8), period=5, step=2e-4, seed=1)
    opt = asktell.create(name, problem.bounds, seed=1)
    for _ in range(600):
        opt.objective_changed()
        drive(opt, problem, 5, 5)
    assert problem.error(opt.recommend()) < 0.2  # standing still would leave 1.5


def test_a_small_drift_costs_a_few_evaluations():
    opt, f = asktell.create("auto", [(-5, 5)] * 6, seed=1), ellipsoid(6, 1e4)
    solve(opt, f, 300)
    for step in range(1, 4):
        opt.objective_changed()
        start = opt.evaluations
        solve(opt, lambda x: f(x - 0.02 * step), start + 100, 1e-6)  # noqa: B023
        assert opt.evaluations - start < 35
        solve(opt, lambda x: f(x - 0.02 * step), start + 100)  # noqa: B023


@pytest.mark.parametrize("name", ["auto", "tracker"])
def test_a_known_local_minimum_that_becomes_the_best_is_found_at_once(name):
    centres = np.array([[-3, -3], [3, 2], [-2, 3.5]])

    def landscape(depths):
        return lambda x: (((x[:, None] - centres) ** 2).sum(axis=2) - depths).min(axis=1)

    opt = asktell.create(name, [(-5, 5)] * 2, seed=1)
    for depths in ([3, 2, 1], [3, 1, 2]):
        drive(opt, landscape(depths), 1000)
        opt.objective_changed()
    drive(opt, landscape([1, 3, 2]), 6, 1)
    assert opt.best.value < -2.9


@pytest.mark.parametrize("name", asktell.available())
def test_rescoring_ranks_the_archive_anew_without_an_evaluation(name):
    opt = asktell.create(name, BOX, seed=1)
    points = opt.ask(30)
    opt.tell(points, residuals=points - 1)
    opt.objective_changed(rescore=lambda r: [r[0] + 3, 2 * r[1]])
    assert opt.best.value == pytest.approx(((points[:, 0] + 2) ** 2 + 4 * (points[:, 1] - 1) ** 2).min())
    assert (opt.evaluations, opt.changes) == (30, 1)
    opt.tell(opt.ask(5), residuals=np.ones((5, 2)))


def test_after_rescoring_a_linear_fit_needs_few_evaluations():
    opt, rows = asktell.create("auto", BOX, seed=1), np.random.default_rng(0).normal(size=(9, 4))
    for goal, shift in ((15, 0), (18, rows @ np.full(4, 0.3))):
        while opt.evaluations < goal:
            points = opt.ask(1)
            opt.tell(points, residuals=(points - 1) @ rows.T + shift)
        if goal == 15:
            opt.objective_changed(rescore=lambda r: r + rows @ np.full(4, 0.3))
    assert opt.best.x == pytest.approx([0.7] * 4)


def test_a_bad_rescoring_changes_nothing():
    opt = asktell.create("cmaes", BOX, seed=1)
    opt.tell(opt.ask(2), [1, 2])
    with pytest.raises(ValueError, match="only plain values"):
        opt.objective_changed(rescore=abs)
    opt.tell(opt.ask(2), residuals=[[1, 2], [3, 4]])
    with pytest.raises(ValueError, match="one length"):
        opt.objective_changed(rescore=lambda r: r[r > 1])
    assert (opt.changes, opt.best.value) == (0, 1)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_estimate_under_noise_ignores_an_outlier(unit):
    opt, rng = asktell.create("auto", BOX, seed=1, noisy=True), np.random.default_rng(0)
    for _ in range(2):
        drive(opt, lambda x: unit * (SPHERE(x) + rng.normal(size=len(x))), 1200)
        opt.tell([4, 4, -4, 4], -10 * unit)
    estimate = opt.estimate()
    assert SPHERE(estimate.x) < 0.1
    assert abs(estimate.value - unit * SPHERE(estimate.x)) < 3 * estimate.stderr < unit


def test_the_error_of_the_estimate_allows_for_a_kink_that_wide_samples_smooth_over():
    rng, scores = np.random.default_rng(0), []
    for _ in range(30):
        offsets = rng.normal(size=(1000, 10)) * np.where(np.arange(1000) % 8, 1, 1e-3)[:, None]
        value, stderr = local_value(offsets, abs(offsets).sum(axis=1) + rng.normal(size=1000))
        scores.append(value / stderr)
        assert stderr < 1
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_the_journal_records_a_detected_change(tmp_path):
    calls = []

    def model(x):
        calls.append(x)
        return SPHERE(x) + (len(calls) > 100)

    for budget in (150, 160):
        result = asktell.minimize(model, BOX, budget=budget, dynamic=True, seed=1, journal=tmp_path / "j", target=-1)
        assert result.value == pytest.approx(1, abs=1e-3)
    assert [json.loads(line)["type"] for line in lines(tmp_path / "j")].count("change") == 1
    assert asktell.minimize(model, BOX, budget=165, seed=2, journal=tmp_path / "j").value >= 1
