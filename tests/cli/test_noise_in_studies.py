"""Columns with their own sigma, autocorrelation and detection limits in study files."""

import csv
import io
import json
import math
from pathlib import Path

import numpy as np
import pytest

import asktell

T = np.arange(1.0, 13)
NOISE = np.random.default_rng(5).normal(size=(2, 12))
MODEL = """awk -v k=$1 'BEGIN { print "t A B"; for (t = 0; t <= 12; t++) printf "%d %.17g %.17g\\n", t, k*t, k*t }'"""
STUDY = """[study]
seed = 1
{}
[parameters]
k = [0, 5]
[simulator]
command = ["sh", "{{here}}/model.sh", "{{k}}"]
[observations]
file = "measured.csv"
along = "t"
{}
"""
BOTH = 'column = ["A", "B"]'


def write(a, b, observations=BOTH, study="", times=T):
    Path("model.sh").write_text(MODEL)
    Path("measured.csv").write_text("t,A,B\n" + "".join(f"{t},{x},{y}\n" for t, x, y in zip(times, a, b, strict=True)))
    Path("study.toml").write_text(STUDY.format(study, observations))


@pytest.fixture
def run(cli):
    def call():
        cli("run", "--quiet")
        return json.loads(cli("status", "--json"))

    return call


def test_a_pooled_study_goes_on_with_a_sigma_for_each_column(cli, run):
    a, b = 2 * T + 0.02 * NOISE[0], 2 * T + 2 * NOISE[1]
    write(a, b, study="groups = false")
    pooled = run()
    write(a, b)
    assert json.loads(cli("status", "--json"))["evaluations"] == pooled["evaluations"]
    status = run()
    k, alone = status["best"]["params"]["k"], a @ T / (T @ T)
    error = math.sqrt(((a - alone * T) ** 2).sum() / 11 / (T @ T))
    assert (k, status["stderr"]["k"]) == (pytest.approx(alone, abs=0.1 * error), pytest.approx(error, rel=0.02))
    assert status["sigmas"] == pytest.approx(
        {"A": np.mean((k * T - a) ** 2) ** 0.5, "B": np.mean((k * T - b) ** 2) ** 0.5}
    )
    assert (pooled["sigmas"], pooled["stderr"]["k"] > 20 * error) == ({}, True)
    for row in csv.DictReader(io.StringIO(cli("export", "--fitted"))):
        assert float(row["fitted"]) == pytest.approx(k * float(row["t"]))
        assert float(row["fitted_high"]) - float(row["fitted"]) == pytest.approx(
            2.07 * error * float(row["t"]), rel=0.03
        )


def test_data_without_noise_are_matched(run):
    write(2 * T, 2 * T)
    status = run()
    assert (status["converged"], status["warnings"], status["best"]["params"]) == (True, [], {"k": pytest.approx(2)})


def test_columns_that_cannot_show_their_noise_share_a_sigma_or_are_refused(cli, run):
    write(2 * T + NOISE[0], [4.1, *[""] * 11])
    assert run()["sigmas"] == {}
    write(2 * T + NOISE[0], [4.1, *[""] * 11], f"{BOTH}\nsigma = {{ A = 1 }}")
    assert "'B' has too few measurements" in cli("status", code=2)


@pytest.mark.parametrize("section", ["study", "observations"])
def test_autocorrelation_follows_the_times_and_not_the_rows(run, section):
    order, noise = np.random.default_rng(1).permutation(12), 0.1 * np.sin(T / 1.5)
    keys = {"observations": 'column = "A"', "study": ""}
    keys[section] += "\nautocorrelated = true"
    write((2 * T + noise)[order], T, times=T[order], **keys)
    direct = asktell.fit(lambda x: (x - 2) * T - noise, [(0, 5)], autocorrelated=True, seed=1)
    status = run()
    assert status["autocorrelations"] == {"A": pytest.approx(direct.autocorrelations[None], abs=0.01)}
    assert status["stderr"]["k"] == pytest.approx(direct.stderr[0], rel=0.03)


@pytest.mark.parametrize("sigma", [2.0, None])
def test_values_below_a_limit_enter_the_likelihood(cli, run, sigma):
    a = T + 2 * NOISE[0]
    cells = [("<5", "< 5.0", "ND")[i % 3] if value < 5 else value for i, value in enumerate(a)]
    write(cells, T, 'column = "A"\ndetection_limit = 5' + f"\nsigma = {sigma}" * bool(sigma), "intervals = 0.95")
    k, s = np.linspace(0.7, 1.4, 351)[:, None, None], np.array([sigma] if sigma else np.linspace(1, 4, 101))[:, None]
    tails = np.vectorize(math.erfc)((k * T[a < 5] - 5) / s / math.sqrt(2))
    deviance = (((k * T - a) / s) ** 2 + 2 * np.log(s))[..., a >= 5].sum(axis=2) - 2 * np.log(tails).sum(axis=2)
    profile, status = deviance.min(axis=1) - deviance.min(), run()
    assert status["best"]["params"]["k"] == pytest.approx(k.ravel()[profile.argmin()], abs=0.004)
    count = np.count_nonzero(a >= 5)
    rise = 3.841 if sigma else count * math.log1p({7: 2.447, 8: 2.365, 9: 2.306}[count] ** 2 / (count - 1))
    assert status["intervals"]["k"]["ends"] == pytest.approx(k.ravel()[profile < rise][[0, -1]], abs=0.01)
    assert f"Below a detection limit: {12 - count} of" in cli("status")


@pytest.mark.parametrize("mark", ["ND", "n.d.", "<LOD", "BDL", "not detected"])
def test_a_value_that_was_not_detected_needs_a_limit(cli, mark):
    write([mark, *T[1:]], T)
    assert "line 2: a value that was not detected needs its detection limit" in cli("check", code=2)


def test_a_prediction_of_zero_agrees_with_a_limit_on_a_log_scale(tmp_path):
    (tmp_path / "data.csv").write_text("t;value\n0;<0,5\n1;\u22640,5\n2;<0,5\n3;1,5\n")
    residuals = asktell.Observations(tmp_path / "data.csv", log=True, sigma=0.01).residuals([0, 0.5, 0.5 * math.e, 1.5])
    far = 100**2 + 2 * math.log(100 * math.sqrt(2 * math.pi))
    assert residuals**2 == pytest.approx([0, 2 * math.log(2), far, 0], rel=1e-7)
