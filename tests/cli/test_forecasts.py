import csv
import io
import json
import math
from pathlib import Path

import numpy as np
import pytest

# y = a + b t for the site "north", and twice that for "=south". The rows are not in the order of the measurements.
MODEL = """echo >> $3/calls
awk -v a=$1 -v b=$2 'BEGIN { print "site,t,y,z"; print "a,b" > "slopes.csv"
  for (s = 2; s > 0; s--) for (t = 0; t <= 10; t++) {
    printf "%s,%d,%.DIGITSg,%.DIGITSg\\n", s == 1 ? "north" : "=south", t, s * (a + b * t), b
    print s "," s * t > "slopes.csv" } }'
"""
STUDY = """[study]
seed = 1
{study}
[parameters]
{parameters}
[simulator]
command = ["sh", "{{here}}/model.sh", "{{a}}", "{{b}}", "{{here}}"]
{simulator}
[observations]
file = "measured.csv"
{observations}
"""
MEASURED = "site,t,y\nnorth,1,3.1\nnorth,2,4.9\nnorth,3,7.1\nnorth,4,8.9\n"
PLANNED = "north,0,\n=south,10,\nnorth,9,n/a\nnorth,5,\n"
JACOBIAN = np.array([[1, 1], [1, 2], [1, 3], [1, 4.0]])
SLOPES = np.array([[1, 0], [2, 20], [1, 9], [1, 5.0]])
BEST = np.linalg.lstsq(JACOBIAN, [3.1, 4.9, 7.1, 8.9], rcond=None)[0]
COVARIANCE = 0.1**2 * np.linalg.inv(JACOBIAN.T @ JACOBIAN)
HALVES = 1.96 * np.sqrt((SLOPES @ COVARIANCE * SLOPES).sum(axis=1))


def write(measured, observations='along = "t"\ncolumn = "y"\nsigma = 0.1', digits=17, **sections):
    Path("model.sh").write_text(MODEL.replace("DIGITS", str(digits)))
    Path("measured.csv").write_text(measured)
    sections = {"study": "", "simulator": "", "parameters": "a = [-5, 5]\nb = [0, 5]"} | sections
    Path("study.toml").write_text(STUDY.format(observations=observations, **sections))


def predicted(cli):
    return [row for row in csv.DictReader(io.StringIO(cli("export", "--fitted"))) if not row["observed"]]


def numbers(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def design(cli, *arguments):
    return json.loads(cli("design", "--json", *arguments))["design"]


@pytest.mark.parametrize(
    "keywords",
    [
        {"digits": 6, "parameters": "a = [-5, 5]\nb = [0, 5]\nidle = [0, 1]"},
        {"observations": 'match = ["site", "t"]\ncolumn = "y"\nsigma = 0.1'},
        {"simulator": 'jacobian = "slopes.csv"'},
    ],
)
def test_rows_that_are_added_after_the_fit_are_predicted_without_simulations(cli, keywords):
    write(MEASURED, **keywords)
    cli("run")
    calls = Path("calls").read_text()
    Path("measured.csv").write_text(MEASURED + PLANNED + "north,11,\nwest,1,\n")
    rows = predicted(cli)
    assert [(row["site"].lstrip("'"), float(row["t"])) for row in rows] == [
        ("north", 0),
        ("=south", 10),
        ("north", 9),
        ("north", 5),
    ]
    assert numbers(rows, "fitted") == pytest.approx(SLOPES @ BEST, abs=0.01)
    assert numbers(rows, "fitted_high") - numbers(rows, "fitted") == pytest.approx(HALVES, rel=0.01)
    assert numbers(rows, "fitted") - numbers(rows, "fitted_low") == pytest.approx(HALVES, rel=0.01)
    assert [row["line"] for row in design(cli, "-n", "2")] == [7, 6]
    assert Path("calls").read_text() == calls


def test_the_design_and_the_report_of_a_straight_line(cli):
    write(MEASURED + PLANNED + "<b>,1,\n")
    cli("run")
    assert design(cli)[0]["gain"] == pytest.approx(math.hypot(1, HALVES[1] / 1.96 / 0.1), rel=1e-3)
    (chosen,) = design(cli, "--forecast", "t=10", "--forecast", "site==SOUTH")
    after = np.linalg.inv(np.linalg.inv(COVARIANCE) + np.outer(SLOPES[2], SLOPES[2]) / 0.1**2)
    assert (chosen["t"], chosen["gain"]) == (
        9,
        pytest.approx(HALVES[1] / 1.96 / math.sqrt(SLOPES[1] @ after @ SLOPES[1])),
    )
    assert "3 of 4 candidates" in cli("design", "-n", "3")
    for arguments, message in [
        (["-n", "5"], "from 4 candidates"),
        (["-n", "0"], "-n must"),
        (["--forecast", "10"], "NAME=VALUE"),
        (["--forecast", "depth=1"], "depth"),
        (["--forecast", "t=2"], "no predicted row"),
    ]:
        assert message in cli("design", *arguments, code=2)
    cli("report")
    page = Path("study.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Forecasts", "=south", "1 unmeasured value cannot be predicted"))
    assert "cannot be drawn" not in page

    Path("study.jsonl.simulations").unlink()
    assert predicted(cli) == []
    assert "is not stored" in cli("design", code=2)


def test_a_candidate_has_the_sigma_and_the_weight_of_its_row(cli):
    measured = "site,t,y,s,w\nnorth,1,3.1,0.1,1\nnorth,2,4.9,0.1,1\nnorth,3,7.1,0.2,1\nnorth,4,99,0.2,0\n"
    planned = "north,10,,,0\nnorth,9,,,\nnorth,0,,0.3,2\n"
    write(measured + planned, 'along = "t"\ncolumn = "y"\nsigma = "s"\nweight = "w"\nrelative = true')
    assert "use `asktell run`" in cli("design", code=2)
    cli("run")
    assert numbers(predicted(cli), "t").tolist() == [10, 9, 0]
    shares = {row["t"]: row["sigma"] / row["predicted"] for row in design(cli, "-n", "2")}
    assert shares == pytest.approx({9: 0.2, 0: 0.15})


def test_logarithms_without_sigma_get_a_band_by_a_factor_and_the_scatter_of_the_residuals(cli):
    write(MEASURED + "north,4,\n", 'along = "t"\ncolumn = "y"\nlog = true')
    cli("run")
    *measured, gap = csv.DictReader(io.StringIO(cli("export", "--fitted")))
    for name in ("fitted", "fitted_low", "fitted_high"):
        assert float(gap[name]) == pytest.approx(float(measured[-1][name]), rel=1e-4)
    assert design(cli)[0]["sigma"] == pytest.approx(math.sqrt((numbers(measured, "residual") ** 2).sum() / 2))


def test_a_forecast_that_the_data_leave_open_has_no_band_and_is_the_one_to_measure(cli):
    write("site,t,y,z\nnorth,2,4.9,\nnorth,2,5.1,\n=south,2,,\n", 'along = "t"\ncolumn = ["y", "z"]\nsigma = 0.1')
    cli("run")
    y, *z = predicted(cli)
    assert float(y["fitted_high"]) == pytest.approx(10 + 2 * 1.96 * 0.1 / math.sqrt(2), abs=0.01)
    assert [(row["column"], row["fitted_high"]) for row in z] == [("z", "")]
    assert [(row["column"], row["gain"]) for row in design(cli)] == [("z", None)]


def test_each_experiment_is_predicted_with_its_own_parameters(cli):
    experiments = "".join(f'\n[[experiments]]\nname = "{name}"' for name in "AB")
    parameters = "a = { low = -5, high = 5, per_experiment = true }\nb = [0, 5]"
    write(MEASURED + "north,9,\n", f'along = "t"\ncolumn = "y"\nsigma = 0.1{experiments}', parameters=parameters)
    cli("run")
    rows = predicted(cli)
    assert [row["experiment"] for row in rows] == ["A", "B"]
    half = 1.96 * 0.1 * math.sqrt(1 / 4 + 6.5**2 / 10)
    assert numbers(rows, "fitted_high") - numbers(rows, "fitted") == pytest.approx([half, half], rel=0.01)


def test_an_end_that_a_bound_closes_is_marked_in_the_status(cli):
    write(MEASURED, study="intervals = 0.95", parameters="a = [-5, 5]\nb = [0, 1.97]")
    assert "(set by the bound of b)" in cli("run")
    assert json.loads(cli("status", "--json"))["intervals"]["a"]["held_by"] == [["b"], []]
    assert "rows whose measured cells are empty" in cli("design", code=2)
