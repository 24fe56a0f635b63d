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
