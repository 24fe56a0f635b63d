import numpy as np
import pytest

import asktell
from asktell import problems

CENTRES = np.array([[-3, -3], [3, 2], [-2, 3.5]])


def drive(opt, depths, evaluations):
    asked = np.empty((0, 2))
    while len(asked) < evaluations:
        points = opt.ask()
        opt.tell(points, (np.linalg.norm(points[:, None] - CENTRES, axis=2) - depths).min(axis=1))
        asked = np.vstack([asked, points])
    return asked


def test_exclusion_keeps_a_swarm_on_each_minimum():
    opt = asktell.create("mqso", [(-5, 5)] * 2, swarms=4, dynamic=False, seed=1)
    drive(opt, [3, 2, 1], 2500)
    best = opt.best.x
    opt.objective_changed()
    again = drive(opt, [1, 2, 3], 21)  # the best point, and then the best point of each particle
    assert again[0] == pytest.approx(best)
    assert np.linalg.norm(again[:, None] - CENTRES, axis=2).min(axis=0).max() < 0.02
    assert opt.best.value < -2.98


def test_quantum_points_fill_a_cloud_around_the_best_point():
    opt = asktell.create("mqso", [(-5, 5), (-10, 10)], swarms=1, particles=3, quantum=200, dynamic=False, seed=1)
    assert len(drive(opt, [0, 0, 0], 1)) == 3
    offsets = opt.ask() - opt.best.x
    assert offsets.shape == (200, 2)
    assert np.abs(offsets).max(axis=0) == pytest.approx([0.1, 0.2], rel=0.03)


def test_anti_convergence_goes_on_exploring():
    opt = asktell.create("mqso", [(-5, 5)] * 2, swarms=2, exclusion=0.05, dynamic=False, seed=1)
    late = drive(opt, [3, 2, 1], 3000)[2000:]
    assert np.linalg.norm(late[:, None] - CENTRES, axis=2).min(axis=1).max() > 2


def test_it_follows_moving_peaks_better_than_one_swarm():
    peaks = problems.moving_peaks(dim=2, period=500, peaks=5)
    several, single = asktell.compare_tracking(["mqso", "pso"], peaks, periods=12, told=True, seeds=3).rows
    assert several["error_before_change"] < single["error_before_change"] / 2


@pytest.mark.parametrize("option", [{"swarms": 0}, {"particles": 1}, {"quantum": -1}, {"cloud": 0}, {"exclusion": -1}])
def test_invalid_options_are_refused(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        asktell.create("mqso", [(0, 1)], **option)
