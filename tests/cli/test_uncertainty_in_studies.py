import csv
import io
import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from computed_data import BRANCHING, TRUE_FACTORS, delay_table

import asktell
from asktell._cli.main import main

# y = k t, measured at t = 1 and 2 with sigma = 0.1, so k is normal with the mean 2 and this standard deviation.
DEVIATION = 0.1 / math.sqrt(5)
MODEL = """echo >> $2/calls
awk -v k=$1 'BEGIN { print "t y"; for (t = 0; t <= 2; t++) printf "%d %.17g\\n", t, k*t }'
"""
STUDY = """[study]
seed = 1
{keys}
[parameters]
k = [0, 5]
[simulator]
command = ["sh", "{{here}}/model.sh", "{{k}}", "{{here}}"]
[observations]
file = "measured.csv"
along = "t"
column = "y"
sigma = 0.1
"""


def write_study(keys):
    Path("model.sh").write_text(MODEL)
    Path("measured.csv").write_text("t,y\n1,2.02\n2,3.99\n")
    Path("study.toml").write_text(STUDY.format(keys=keys))


def calls():
    return len(Path("calls").read_text())


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_intervals_and_the_band_of_a_straight_line(cli):
    write_study("intervals = 0.95")
    assert "95%: " in cli("run")
    found = json.loads(cli("status", "--json"))["intervals"]["k"]
    assert found["ends"] == pytest.approx([2 - 1.96 * DEVIATION, 2 + 1.96 * DEVIATION], abs=0.02 * DEVIATION)
    assert found["status"] == ["closed", "closed"]
    for row in table(cli("export", "--fitted")):
        half = 1.96 * DEVIATION * float(row["t"])
        assert [float(row[end]) - float(row["fitted"]) for end in ("fitted_low", "fitted_high")] == pytest.approx(
            [-half, half], rel=0.01
        )
    assert "posterior = true" in cli("export", "--posterior", code=2)


@pytest.mark.parametrize("keys", ["posterior = true", "posterior = true\nintervals = 0.9\nbudget = 90"])
def test_a_posterior_is_sampled_once_and_not_shown_for_other_data(cli, keys):
    write_study(keys)
    assert "Posterior" in cli("run")
    made, status = calls(), json.loads(cli("status", "--json"))
    assert (status["converged"], status["posterior"]["reliable"], made <= 90) == (True, True, True)
    draws = np.array([float(row["k"]) for row in table(cli("export", "--posterior"))])
    assert (draws.mean(), draws.std()) == pytest.approx((2, DEVIATION), abs=0.1 * DEVIATION)
    last = table(cli("export", "--fitted"))[-1]
    assert float(last["fitted_high"]) == pytest.approx(2 * np.quantile(draws, 0.975), abs=0.3 * DEVIATION)
    cli("run")
    assert (calls(), json.loads(cli("status", "--json"))) == (made, status)

    Path("measured.csv").write_text("t,y\n1,3.02\n2,5.99\n")
    assert json.loads(cli("status", "--json"))["posterior"] is None


def test_a_posterior_is_not_shown_for_another_region_and_its_files_are_protected(cli):
    write_study("posterior = true\nbudget = 30")
    cli("run")
    for name in ("study.jsonl.posterior", "study.jsonl.posterior.jacobians"):
        assert "own files" in cli("export", "--output", name, code=2)
    Path("study.toml").write_text(Path("study.toml").read_text() + "[[region]]\nterms = { k = 1 }\nhigh = 2.01\n")
    assert json.loads(cli("status", "--json"))["posterior"] is None


def test_intervals_can_be_added_after_a_posterior_has_used_half_of_the_budget(cli):
    write_study("posterior = true\nbudget = 60")
    cli("run")
    write_study(f"posterior = true\nintervals = 0.95\nbudget = {2 * calls()}")
    cli("run")
    made, status = calls(), json.loads(cli("status", "--json"))
    assert (status["intervals"]["k"]["status"], status["posterior"]["reliable"]) == (["closed", "closed"], True)
    cli("run")
    assert calls() == made


def test_the_report_has_the_profiles_and_the_corner_plot(cli):
    write_study("posterior = true\nintervals = 0.95")
    cli("run")
    cli("report")
    page = Path("study.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Profile of k", "Corner plot", "profile interval", "from the posterior"))
    assert "cannot be drawn" not in page


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("intervals = 95", "intervals"),
        ("posterior = 1", "posterior"),
        ("posterior = true\nnoisy = true", "noisy"),
        ("intervals = 0.9\nnoisy = true", "noisy"),
    ],
)
@pytest.mark.parametrize("command", ["check", "run"])
def test_a_mistake_is_refused_before_any_evaluation(cli, command, keys, message):
    write_study(keys)
    assert message in cli(command, code=2)
    assert not Path("calls").exists()


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_robust_loss_without_sigma_is_refused_before_any_evaluation(cli, command):
    write_study('posterior = true\nloss = "huber"')
    Path("study.toml").write_text(Path("study.toml").read_text().replace("sigma = 0.1", ""))
    assert "needs sigma" in cli(command, code=2)
    assert not Path("calls").exists()


def test_the_uncertainty_of_a_mechanism(cli):
    Path("delays.csv").write_text(delay_table(2e5, (1500,)))
    head = '[study]\nseed = 1\nbudget = 30\nintervals = 0.95\nposterior = true\n[kinetics]\nmechanism = "h2o2.yaml"\n'
    study = head + f'experiments = ["delays.csv"]\nfacility_error = 0\n[kinetics.reactions]\n"{BRANCHING}" = 10\n'
    Path("study.toml").write_text(study)
    assert "search has not converged" in cli("run", "--budget", "1")
    assert "profile 95% interval" in cli("run")
    ((low, high),) = json.loads(cli("status", "--json"))["intervals"].values()
    assert low < TRUE_FACTORS[BRANCHING] < high
    draws = [float(x) for row in table(cli("export", "--posterior")) for x in row.values()]
    assert np.quantile(draws, [0.025, 0.975]) == pytest.approx(np.log([low, high]), abs=0.05 * math.log(high / low))
    (row,) = table(cli("export", "--fitted"))  # One measurement decides, so the band is its own two deviations.
    assert math.log(float(row["after_high"]) / float(row["after_low"])) == pytest.approx(4 * 0.02, rel=0.02)

    made = asktell.read_journal("study.jsonl.uncertainty").evaluations
    cli("run")
    assert asktell.read_journal("study.jsonl.uncertainty").evaluations == made < 30
    cli("report")
    page = Path("study.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Profile of ln f1", "Corner plot", "sampled posterior"))
    assert "cannot be drawn" not in page
    Path("study.toml").write_text(study.replace("= 10", "= 5"))
    assert json.loads(cli("status", "--json"))["intervals"] is None


def test_a_budget_leaves_the_standard_errors_on(cli):
    write_study("budget = 20")
    assert "+-" in cli("run")
    assert json.loads(cli("status", "--json"))["stderr"]["k"] == pytest.approx(DEVIATION, rel=1e-3)


def test_a_study_that_is_stopped_again_and_again_makes_the_evaluations_of_an_unbroken_one(cli):
    def without_durations():
        rows = [row | {"seconds": None} for row in csv.DictReader(io.StringIO(cli("export")))]
        return json.loads(cli("status", "--json")) | {"durations": None}, rows

    keys = "budget = 40\nintervals = 0.95\nposterior = true"
    write_study(f'{keys}\njournal = "whole.jsonl"')
    cli("run")
    whole = without_durations()
    write_study(keys)
    # The stop file ends the study in its fit, and then twice in its posterior.
    stops = [calls() + 3, 2 * calls() - 12, 2 * calls() - 3]
    stop = f"case $(($(wc -l < $2/calls))) in {'|'.join(map(str, stops))}) touch $2/study.stop;; esac\n"
    Path("model.sh").write_text(MODEL + stop)
    for count in stops:
        cli("run")
        assert calls() == count
        Path("study.stop").unlink()
    cli("run")
    assert without_durations() == whole


def test_run_warns_as_check_does_before_it_spends_evaluations(cli, capsys):
    write_study("budget = 3")
    Path("in.tpl").write_text("{K}")
    Path("model.sh").write_text("awk -v k=$1 'BEGIN { print \"t y\"; for (t=0; t<5; t++) print 1.5*t, k*cos(3*t) }'")
    Path("study.toml").write_text(Path("study.toml").read_text().replace("[obs", 'templates = ["in.tpl"]\n[obs'))
    assert main(["check"]) == 0
    warnings = capsys.readouterr().err.splitlines()
    assert "{K} is not filled in" in warnings[0] and "interpolating" in warnings[1]
    assert main(["run"]) == 0
    lines = capsys.readouterr().err.splitlines()
    assert lines[:2] == warnings and "1/3 evaluations" in lines[2]


def test_a_study_of_a_program_does_not_import_kinetics(cli):
    write_study("")
    code = "import sys; from asktell._cli.main import main; main(['status']); print(list(sys.modules))"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "asktell._cli.program" in printed and "kinetics" not in printed


def test_an_announced_change_outdates_the_errors_the_intervals_and_the_posterior(cli):
    write_study("intervals = 0.95\nposterior = true")
    Path("gain").write_text("1")
    Path("model.sh").write_text(MODEL.replace("-v k=$1", "-v k=$1 -v g=$(cat $2/gain)").replace("k*t", "g*k*t"))
    cli("run")
    Path("gain").write_text("2")
    cli("changed")
    assert "Posterior" not in cli("status")
    assert json.loads(cli("status", "--json"))["best"] is None
    cli("run")
    found = json.loads(cli("status", "--json"))
    assert (found["best"]["params"]["k"], found["stderr"]["k"]) == pytest.approx((1, DEVIATION / 2), rel=1e-3)
    assert found["intervals"]["k"]["ends"] == pytest.approx([1 - 0.98 * DEVIATION, 1 + 0.98 * DEVIATION], abs=2e-3)
    assert found["posterior"]["parameters"]["k"]["mean"] == pytest.approx(1, abs=0.01)
