import csv
import itertools

import numpy as np
import pytest

import asktell
from asktell import problems
from asktell._cli.main import main


def rising_floor(rng):
    """Minimize x above a floor. The functions read the generator's variable, as a user's often do."""
    for floor in (2, 4, 6):
        yield problems.Problem("floor", lambda x: x[:, 0], [(0, 10)], floor, constraints=lambda x: floor - x)  # noqa: B023


class Cycle:
    """Asks for the given points in turn."""

    def __init__(self, *batches):
        self.batches, self.log = itertools.cycle(batches), []

    def ask(self):
        return next(self.batches)

    def tell(self, points, values, constraints=None):
        self.log.append((points, np.asarray(values).tolist(), np.asarray(constraints).tolist()))


class Full(Cycle):
    changes = 0

    def recommend(self):
        return [7]

    def objective_changed(self):
        self.log.append("changed")


def test_the_measures_of_known_points():
    opt = Full([9], [5], [7])
    (row,) = asktell.compare_tracking(lambda bounds: opt, problems.changing(rising_floor, 3), periods=3, seeds=1).rows
    # The points' errors are 7, 3, 5, then 5, 1, 3, and then 3, -1, 1, where the -1 is infeasible.
    assert row["offline_error"] == pytest.approx(np.mean([7, 3, 3, 5, 1, 1, 3, 3, 1]))
    assert row["error_before_change"] == pytest.approx(5 / 3)
    assert (row["regret"], row["violations"], row["violation_sum"]) == (28, 1, 1)
    assert (row["recommendation_error"], row["missed"], row["delay"]) == (3, 2, np.inf)
    assert opt.log[:2] == [([9], 9, [-7]), ([5], 5, [-3])]


def test_infeasible_and_failed_points_earn_nothing():
    strategies = {"infeasible": lambda bounds: Cycle([-3]), "failing": lambda bounds: Cycle([np.nan])}
    found = asktell.compare_tracking(strategies, problems.changing(rising_floor, 2), periods=2, seeds=1)
    infeasible, failing = found.rows
    assert infeasible["offline_error"] == failing["offline_error"] == pytest.approx((8 + 6) / 2, abs=0.1)
    assert (infeasible["regret"], infeasible["violations"], infeasible["violation_sum"]) == (0, 4, 2 * (2 + 4))
    assert failing["regret"] == pytest.approx(4 * failing["offline_error"])
    assert (failing["recovered"], failing["missed"], failing["recommendation_error"]) == (0, None, None)
    assert [row["mean"] for row in found.statistics("missed").rows] == [None, None]


def test_an_outside_optimizer_gets_whole_batches_and_then_the_change():
    batch = [[7], [8]]
    opt = Full(batch)
    asktell.compare_tracking(lambda bounds: opt, problems.changing(rising_floor, 3), periods=3, told=True, seeds=1)
    first, spanning, second, third = ((batch, [7, 8], [[a - 7], [b - 8]]) for a, b in [(2, 2), (2, 4), (4, 4), (6, 6)])
    assert opt.log == [first, spanning, "changed", second, "changed", third]


def test_detections_are_timed_within_irregular_periods():
    class Alarms(Cycle):
        changes = property(lambda self: sum(len(self.log) >= time for time in (2, 7, 18)))

    lengths = itertools.chain([1], [4, 10, 2, 6])  # The first is for the problem that the study restarts.
    changing = problems.changing(rising_floor, lambda rng: next(lengths))
    (row,) = asktell.compare_tracking(lambda bounds: Alarms([7]), changing, periods=4, seeds=1).rows
    # The changes come after 4, 14 and 16 of the 22 evaluations.
    assert (row["delay"], row["missed"], row["false_alarms"]) == (np.mean([3, 4, 2]), 1, 1000 / 22)


def test_a_factory_gets_the_settings_that_it_takes():
    seen = []
    strategies = {
        "some": lambda bounds, seed: seen.append((bounds.tolist(), seed)) or Cycle([7]),
        "all": lambda bounds, **settings: seen.append(settings) or Cycle([7]),
    }
    asktell.compare_tracking(strategies, problems.changing(rising_floor, 1), periods=2, seeds=[5], noisy=True)
    assert seen == [([[0, 10]], 5), {"seed": 5, "dynamic": True, "noisy": True}]


def test_strategies_are_told_the_constraints_of_the_reactor():
    reactor = problems.williams_otto((40, 60))
    found = asktell.compare_tracking(["auto", "random"], reactor, periods=3, told=True, seeds=2)
    auto, blind = found.rows
    assert -1e-8 <= auto["recommendation_error"] < 0.01 < blind["recommendation_error"]
    assert auto["regret"] < blind["regret"] / 2
    assert len({curve.shape for curve in found._curves}) == 1  # so that they can be drawn
    (row,) = asktell.compare("auto", reactor.current, budget=60, seeds=1).rows
    assert (row["success"], 0 <= row["median"] <= 1e-4) == (1, True)


@pytest.mark.parametrize(
    ("strategies", "message"),
    [
        (Cycle([7]), "needs a new optimizer"),
        (lambda bounds: None, "methods ask and tell"),
        (lambda bounds: Cycle([1, 2]), r"ask\(\) returns must have shape"),
        (lambda bounds: Cycle(np.empty((0, 1))), "n above 0"),
        ([lambda bounds: Cycle([7]), lambda bounds: Cycle([8])], "its own label"),
    ],
)
def test_mistakes_are_explained(strategies, message):
    with pytest.raises((TypeError, ValueError), match=message):
        asktell.compare_tracking(strategies, problems.changing(rising_floor, 2))


def test_the_bench_command_with_a_users_optimizer(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(
        "class Corner:\n"
        "    def __init__(self, bounds): self.point = bounds[:, 0]\n"
        "    def ask(self): return self.point\n"
        "    def tell(self, point, value): pass\n"
    )
    arguments = "bench --problems gmpb8 booth --strategies mqso mine.py:Corner --period 30 50 --periods 2 --told"
    assert main([*arguments.split(), "--seeds", "6", "--workers", "2", "--csv", "out.csv"]) == 0
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["problem"] for row in rows[::2]] == ["GMPB F8, irregular", "drifting booth, irregular"]
    alone = asktell.compare_tracking("mqso", problems.gmpb(8, (30, 50)), periods=2, told=True, seeds=6)
    assert float(rows[0]["offline_error_stderr"]) == alone.statistics("offline_error").rows[0]["stderr"]
    assert (rows[3]["offline_error_p_value"], rows[3]["recommendation_error"]) == ("0.03125", "")
    printed = capsys.readouterr()
    assert "p value" in printed.out
    assert "24/24 studies" in printed.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--problems gmpb booth", "some of the problems change"),
        ("--problems gmpb13", "did you mean 'gmpb"),
        ("--problems williams-otto --budget 5", "--periods"),
        ("--problems moving-peaks --told --statistics delay", "unknown measure"),
        ("--problems booth --told", "need a changing problem"),
    ],
)
def test_the_bench_command_refuses_flags_that_do_not_apply(arguments, message, capsys):
    assert main(["bench", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
