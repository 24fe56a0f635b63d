import pickle

import numpy as np
import pytest

import asktell
from asktell import problems

SPHERE = problems.shifted(problems.get("sphere", 3), to=[1, -2, 0.5])


def stages(changing, count):
    found = [changing.current]
    for _ in range(count):
        changing(np.tile(changing.bounds[:, 0], (changing.period, 1)))
        found.append(changing.current)
    for problem in found:
        assert problem(problem.minimizer) == pytest.approx(problem.minimum, abs=1e-9)
    return found


def test_a_batch_may_span_a_switch():
    own = problems.Problem("own", lambda x: x.sum(axis=1), [(0, 1)] * 2)
    changing = problems.switching([problems.get("booth"), own], period=2)
    assert list(changing(np.full((5, 2), 0.5))) == [74, 74, 1, 1, 74]
    assert (changing.changes, changing.evaluations, changing([0.5, 0.5])) == (2, 5, 74)


def test_a_drift_moves_by_its_step_and_stays_inside():
    places = np.array([problem.minimizer for problem in stages(problems.drifting(SPHERE, 3, 0.05, seed=1), 100)])
    assert np.median(np.linalg.norm(np.diff(places, axis=0), axis=1)) == pytest.approx(0.05 * 10.24)
    assert np.abs(places).max() <= 0.8 * 5.12


def test_a_full_rotation_restores_the_problem():
    first, *others, last = stages(problems.rotating(SPHERE, 1, np.pi / 2, seed=1), 4)
    assert last.minimizer == pytest.approx(first.minimizer)
    assert [np.linalg.norm(problem.minimizer) for problem in others] == pytest.approx([5.25**0.5] * 3)
    assert others[1].minimizer != pytest.approx(first.minimizer)


@pytest.mark.parametrize("shape", [None, problems.get("rosenbrock", 5)])
def test_moving_peaks(shape):
    landscapes = [problem.function for problem in stages(problems.moving_peaks(period=1, shape=shape, seed=1), 200)]
    centres, heights = (np.array([getattr(each, name) for each in landscapes]) for name in ("centres", "heights"))
    assert np.median(np.linalg.norm(np.diff(centres, axis=0), axis=2)) == pytest.approx(1)
    assert 30 <= heights.min() < heights.max() <= 70
    assert 5.5 < np.diff(heights, axis=0).std() < 7


@pytest.mark.parametrize("told", [True, False])
def test_compare_tracking(told):
    changing = problems.drifting(SPHERE, 150, None)
    found = asktell.compare_tracking(["auto", "random"], changing, periods=4, seeds=2, told=told)
    auto, blind = found.rows
    assert (auto["recovered"], blind["recovered"], blind["recovery"]) == (3, 0, np.inf)
    assert auto["error_before_change"] < 1e-8 < blind["error_before_change"] < blind["offline_error"]
    assert told or (auto["delay"] <= 22 and auto["false_alarms"] == auto["missed"] == 0)
    assert found == asktell.compare_tracking(["auto", "random"], changing, periods=4, seeds=2, told=told, workers=2)
    assert found.to_csv().startswith("problem,strategy,offline_error")


def wandering_floor(rng):
    floor = 0.0
    while True:
        floor += rng.uniform(0, 0.01)
        yield problems.Problem("floor", lambda x: x[:, 0], [(0, 1)], floor, [floor], constraints=floor_at(floor))


def floor_at(floor):
    return lambda x: floor - x


BUILDERS = {
    "switching": lambda period: problems.switching([SPHERE, problems.get("sphere", 3)], period, seed=1),
    "drifting": lambda period: problems.drifting(SPHERE, period, seed=1),
    "rotating": lambda period: problems.rotating(SPHERE, period, seed=1),
    "moving peaks": lambda period: problems.moving_peaks(period=period, seed=1),
    "gmpb": lambda period: problems.gmpb(1, period, seed=1),
    "reactor": lambda period: problems.williams_otto(period, seed=1),
    "own": lambda period: problems.changing(wandering_floor, period, seed=1),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_irregular_periods_give_the_same_problems_at_other_times(name):
    regular, irregular = BUILDERS[name](3), BUILDERS[name]((2, 4))
    assert irregular.name == irregular.restarted(2).name == f"{regular.name}, irregular"
    point = regular.bounds.mean(axis=1) + 0.1
    values, lengths = [], []
    for _ in range(20):
        lengths.append(irregular.period)
        values += [regular.current(point)] * irregular.period
        assert np.array_equal(regular.current.minimizer, irregular.current.minimizer)
        regular.change()
        irregular.change()
    assert set(lengths) == {2, 3, 4}
    again = BUILDERS[name]((2, 4))
    assert again([point] * len(values)) == pytest.approx(values)
    assert (again.changes, again.evaluations) == (20, len(values))


def test_a_function_draws_the_periods():
    lengths = iter([1, 3, 2, 0])
    changing = problems.switching([problems.get("booth"), problems.get("matyas")], lambda rng: next(lengths))
    assert list(changing([[0, 0]] * 5)) == [74, 0, 0, 0, 74]
    with pytest.raises(ValueError, match="the function for period returns must be at least 1"):
        changing([0, 0])


@pytest.mark.parametrize("name", ["gmpb", "reactor"])
def test_a_pickled_problem_continues_alike(name):
    changing = BUILDERS[name]((2, 4))
    points = np.tile(changing.bounds.mean(axis=1), (10, 1))
    changing(points)
    twin = pickle.loads(pickle.dumps(changing))
    np.testing.assert_equal(twin.evaluate(points), changing.evaluate(points))


def test_each_restart_has_its_own_noise():
    changing = problems.switching([problems.noisy(SPHERE, seed=1)], 2)
    first, again, other = (changing.restarted(seed)([[0, 0, 0]] * 6).tolist() for seed in (1, 1, 2))
    assert first == again
    assert len({*first, *other}) == 12


def test_constraints_move_with_their_problem():
    line = problems.Problem("line", lambda x: x[:, 0], [(0, 4)], 1, [1], constraints=lambda x: 1 - x[:, 0])
    drifting, switching = (
        problems.drifting(line, 1, 0.1, seed=1),
        problems.switching([line, problems.get("sphere", 1)], 1),
    )
    for problem in [*stages(drifting, 3), switching.current]:
        assert problem.evaluate(problem.minimizer)[1] == pytest.approx([0])
        assert problem.evaluate(problem.minimizer - 0.01)[1] > 0
    with pytest.raises(ValueError, match="number of constraints"):
        switching.evaluate([[0.5]] * 2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: problems.gmpb(13), "instance must be between 1 and 12"),
        (lambda: problems.gmpb(1, (5, 4)), "longest period must be at least 5"),
        (lambda: problems.gmpb(1, [1, 2, 3]), "a pair"),
        (lambda: problems.williams_otto(feed=[1.5, np.nan]), "feed must be"),
        (lambda: problems.changing([SPHERE], 5), "must be a function"),
        (lambda: problems.changing(lambda rng: SPHERE, 5), "at least one Problem"),
        (lambda: problems.changing(lambda rng: [np.sum], 5), "a Problem for each period"),
        (lambda: problems.changing(lambda rng: [SPHERE, problems.get("booth")], 5).change(), "bounds of the first"),
        (lambda: problems.Problem("p", np.ravel, [(0, 1)], constraints=np.sum).evaluate([0]), "a row for each point"),
    ],
)
def test_mistakes_are_explained(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
