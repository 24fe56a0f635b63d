import base64
import html
import re
import subprocess
import sys
from html.parser import HTMLParser

import attrs
import cantera as ct
import numpy as np
import pytest
from matplotlib.figure import Figure

from asktell._kinetics.data.conditions import BatchReactor, Flame, RateCoefficient
from asktell._kinetics.data.data_set import DataSet
from asktell._kinetics.experiments import IgnitionExperiment
from asktell._kinetics.fitting.case import Case
from asktell._kinetics.fitting.parameters import DEVIATIONS_TO_LIMIT, Block, Parameters
from asktell._kinetics.fitting.summary import CaseComparison
from asktell._kinetics.mechanism import Mechanism
from asktell._kinetics.report import data_plots, overview, panels, rates
from asktell._kinetics.report.page import page
from asktell._kinetics.simulation.jobs import Outcome
from asktell.problems import MechanismCalibration, RateBand

ODD_NAME = '<script>$x^$ "水素" & _.csv'
FALLOFF, BRANCHING, DUPLICATE = "2 OH (+M) <=> H2O2 (+M)", "H + O2 <=> O + OH", "2 HO2 <=> H2O2 + O2"
REACTIONS = {
    BRANCHING: RateBand(2, (800, 2000)),
    FALLOFF: {"factor": 3, "low_pressure": 2, "efficiencies": {"AR": 1.5}},
    "H + O2 + AR <=> HO2 + AR": 3,
    DUPLICATE: 3,
}
ARGON = {"H2": 0.02, "O2": 0.01, "AR": 0.97}


@pytest.fixture(scope="module")
def gas():
    return ct.Solution("h2o2.yaml")


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    folder, header = tmp_path_factory.mktemp("data"), "T_K,P_Pa,x_H2,x_O2,x_Ar,delay_us,doi\n"
    (folder / ODD_NAME).write_text(
        header
        + "".join(
            f"{t},{p},0.02,0.01,0.97,{delay},<img src=x>\n" for t, p, delay in [(1100, 2e5, 330), (1150, 20e5, 300)]
        )
    )
    (folder / "held.csv").write_text(header + "1300,2e5,0.02,0.01,0.97,95,\n")
    (folder / "<b>broken.csv").write_text("nothing")
    return MechanismCalibration("h2o2.yaml", folder, reactions=REACTIONS, validate="held.csv")


@pytest.fixture(scope="module")
def fitted(calibration):
    return calibration.fit(budget=3)


def tags_of(text):
    found, parser = set(), HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.update([tag, *(name for name, _ in attributes)])
    parser.feed(text)
    return found


def images_of(text):
    pairs = re.findall(r'<img alt="([^"]*)" src="data:image/svg\+xml;base64,([^"]*)"', text)
    return {html.unescape(title): base64.b64decode(data).decode() for title, data in pairs}


def comparison(conditions, observed=(1.0,), before=None):
    observed, pressure = np.array(observed), conditions.pressure or np.nan
    case = Case(
        DataSet("a", "shock tube", (), "a"), conditions, conditions.temperature, pressure, observed, observed / 10
    )
    return CaseComparison(case, before or Outcome(observed * 2), Outcome(observed))


def panels_of(gas, comparisons):
    return [panels.panel(gas, points) for points in panels.quantities(comparisons)]


def flame(ratio=1.0, bar=1.0, nitrogen=3.76, temperature=300):
    return Flame(temperature, bar * 1e5, {"H2": 2 * ratio, "O2": 1, "N2": nitrogen})


def test_the_report_of_a_fit_has_every_part_and_keeps_names_as_text(fitted, tmp_path):
    fitted.write_report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "script" not in tags_of(text) and "<img src" not in text and "<b>broken" not in text
    assert set(re.findall(r'href="#([^"]*)"', text)) == set(re.findall(r'<h2 id="([^"]*)"', text))
    assert set(re.findall(r'(?:src|href)="(.)', text)) == {"d", "#"}
    for shown in (ODD_NAME, "<img src=x>", "<b>broken.csv", fitted.verdict, "shock tube (validation)"):
        assert html.escape(shown) in text
    assert "{:.3g} → {:.3g}".format(*next(iter(fitted.validation_errors.values()))) in text
    images = images_of(text)
    assert len(images) == 3 + 2 + 6 and "cannot be drawn" not in text
    assert "cm⁶ mol⁻² s⁻¹" in images[f"{FALLOFF}: low-pressure limit for M = AR"]


def test_the_report_of_a_check_shows_no_fit(calibration):
    text = page(calibration.check(), "<i>")
    assert "<h1>&lt;i&gt;</h1>" in text and "would be fitted" in text
    assert not re.search("error after|Convergence|posterior|cannot be drawn", text)


def test_a_fit_in_progress_lacks_only_what_is_not_known(fitted):
    pending = Outcome(None, remark="not simulated yet")
    sets = [
        s.of([attrs.evolve(c, after=pending) for c in s.comparisons]) if s.is_validation else s for s in fitted._sets
    ]
    text = page(attrs.evolve(fitted, sets=tuple(sets), covariance=fitted.covariance * np.nan), "")
    assert "→ unknown" in text and "not simulated yet" in text and "band is not known yet" in text
    assert ">nan<" not in text and len(images_of(text)) == 11


def test_beyond_the_limit_the_worst_data_sets_are_drawn(fitted, gas, monkeypatch):
    monkeypatch.setattr(data_plots, "MAX_PANELS", 1)
    text = "".join(data_plots.data_sections(fitted, gas))
    (title,) = images_of(text)
    assert title.startswith(max(fitted._sets, key=lambda each: each.after).data_set.name) and "drawn, of 2" in text


def test_the_rates_are_those_of_the_original_and_the_fitted_mechanism(fitted, gas):
    curves = {(curve.equation, curve.meaning): curve for curve in rates.rate_curves(fitted, gas)}
    expected = {
        (BRANCHING, "k at any pressure"): lambda r, t: 1e3 * r.rate(t),
        (DUPLICATE, "k at any pressure, summed over 2 duplicates"): lambda r, t: 1e3 * r.rate(t),
        ("H + O2 + AR <=> HO2 + AR", "k for M = AR"): lambda r, t: 1e6 * r.rate(t),
        (FALLOFF, "high-pressure limit"): lambda r, t: 1e3 * r.rate.high_rate(t),
        (FALLOFF, "low-pressure limit for a collider of efficiency 1"): lambda r, t: 1e6 * r.rate.low_rate(t),
        (FALLOFF, "low-pressure limit for M = AR"): lambda r, t: (
            1e6 * r.rate.low_rate(t) * r.third_body.efficiency("AR")
        ),
    }
    assert set(curves) == set(expected) and fitted._point.all()
    for key, curve in curves.items():
        for solution, drawn in (
            (gas, curve.original),
            (fitted._fitted().solution(), curve.original * np.exp(curve.change)),
        ):
            reactions = [r for r in solution.reactions() if r.equation == curve.equation]
            assert drawn == pytest.approx([sum(expected[key](r, t) for r in reactions) for t in curve.temperatures])
        assert (np.ptp(curve.posterior, axis=0) <= 4 * curve.prior).all()
    assert curves[BRANCHING, "k at any pressure"].prior[[0, -1]] == pytest.approx(np.log(2) / DEVIATIONS_TO_LIMIT)
    argon, chosen = curves[FALLOFF, "low-pressure limit for M = AR"], [FALLOFF in name for name in fitted.factors]
    assert argon.prior == pytest.approx(np.linalg.norm(np.log([3, 2, 1.5])) / DEVIATIONS_TO_LIMIT)
    ends = argon.change + np.array([[-2], [2]]) * np.sqrt(fitted.covariance[chosen][:, chosen].sum())
    assert argon.posterior == pytest.approx(ends.clip(-argon.limit, argon.limit))


def test_rates_of_other_kinds(fitted, tmp_path):
    (tmp_path / "odd.yaml").write_text("""
units: {length: cm, quantity: mol}
phases: [{name: gas, thermo: ideal-gas, kinetics: gas, species: [{h2o2.yaml/species: all}]}]
reactions:
- equation: H2O2 <=> 2 OH
  type: pressure-dependent-Arrhenius
  rate-constants: [{P: 0.1 atm, A: 1, b: 0, Ea: 0}, {P: 10 atm, A: 100, b: 0, Ea: 0}]
- {equation: H + O2 <=> O + OH, rate-constant: [5, 0, 0], duplicate: true}
- {equation: O + OH <=> H + O2, rate-constant: [7, 0, 0], duplicate: true}
- equation: H + HO2 (+M) <=> 2 OH (+M)
  type: chemically-activated
  low-P-rate-constant: [1, 0, 0]
  high-P-rate-constant: [1, 0, 0]
""")
    blocks = [Block("plog", (0,), 2.0), Block("both", (1, 2), 2.0), Block("activated", (3,), 2.0, "low-pressure limit")]
    result = attrs.evolve(fitted, parameters=Parameters(blocks), point=np.full(3, 0.1), covariance=np.eye(3) / 100)
    gas = Mechanism.load(tmp_path / "odd.yaml").solution()
    plog, both, activated = rates.rate_curves(result, gas)
    assert (plog.meaning, plog.unit, plog.original) == ("k at 1 atm in N2", "s⁻¹", pytest.approx(10))
    gas.TP = both.temperatures[0], 1e5
    assert both.original[0] == pytest.approx(5 + 1e3 * gas.reverse_rate_constants[2])
    assert (activated.meaning, activated.original) == ("factor on the low-pressure limit", None)
    assert len(images_of("".join(rates.rate_section(result, gas)))) == 3


def test_the_parts_of_a_sensitivity_bar_add_up_to_it(fitted):
    squares = fitted._ranking_by_kind["shock tube"]
    result = attrs.evolve(fitted, ranking_by_kind={"shock tube": squares / 4, "flame speed": 3 * squares / 4})
    overview.sensitivities(result, ax := Figure().add_subplot())
    tube, speed = (bars[0] for bars in ax.containers)
    assert [tube.get_width(), speed.get_x() + speed.get_width()] == pytest.approx(
        fitted.ranking[0][1] * np.array([0.25, 1])
    )
    assert {name.get_text()[:-2] for name in ax.get_yticklabels() if "●" in name.get_text()} == set(REACTIONS)


@pytest.mark.parametrize(
    ("flames", "axis", "labels"),
    [
        ([flame(ratio) for ratio in (2, 0.5, 1, 3)], "equivalence ratio", [""]),
        ([flame(r + d) for r in (0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2) for d in (0, 0.005)], "equivalence ratio", [""]),
        ([flame(bar=bar) for bar in (1, 2, 5)], "pressure", [""]),
        ([flame(nitrogen=n) for n in (3, 5, 7)], "diluent", [""]),
        ([flame(temperature=t) for t in (300, 350, 400)], "temperature", [""]),
        ([flame(r, bar) for r in (0.5, 1, 2) for bar in (1, 5)], "equivalence ratio", ["1 bar", "5 bar"]),
        ([flame(r, bar) for r in (1, 2) for bar in (1, 2, 5)], "pressure", ["φ = 1", "φ = 2"]),
        ([flame(r, nitrogen=n) for r in (0.5, 1, 2, 4) for n in (3, 4)], "equivalence ratio", ["20% ox", "25% ox"]),
    ],
)
def test_flames_are_drawn_against_what_varies(gas, flames, axis, labels):
    (panel,) = panels_of(gas, list(map(comparison, flames)))
    assert panel.x_label.startswith(axis) and (panel.measured == 100).all()
    assert sorted(name[: len(labels[0])] for name, _ in panel.series) == labels
    assert all((np.diff(panel.x[points]) > 0).all() for _, points in panel.series)


@pytest.mark.parametrize(
    ("bars", "series"),
    [
        ([2.1, 1.9, 2.0, 2.2, 1.9, 2.1], [[0, 1, 2, 3, 4, 5]]),
        ([2, 2.5, 3, 3.5, 4, 4.5], [[0, 1, 2, 3, 4, 5]]),
        ([2, 16, 2.1, 17, 1.9, 15], [[0, 2, 4], [1, 3, 5]]),
        ([2, 2, 2, 16, 16, 16], [[0, 1, 2], [3, 4, 5]]),
    ],
)
def test_no_line_joins_delays_at_different_nominal_pressures(gas, bars, series):
    delays = [IgnitionExperiment(1000 + 100 * i, bar * 1e5, ARGON, 1e-3) for i, bar in enumerate(bars)]
    (panel,) = panels_of(gas, list(map(comparison, delays)))
    assert [points.tolist() for _, points in panel.series] == series
    assert panel.x[0] == 1 and panel.has_log_y


def test_points_at_scattered_conditions_are_not_joined(gas):
    (panel,) = panels_of(gas, [comparison(flame(*row)) for row in np.random.default_rng(0).uniform(0.5, 5, (40, 3))])
    data_plots.draw(panel, True, ax := Figure().add_subplot())
    assert [len(line.get_xdata()) for line in ax.lines if line.get_marker() == "d"] == [40, 40]
    assert not panel.is_joined


def test_species_and_rate_coefficients_have_the_fields_units(gas):
    profile = BatchReactor(900, 1e5, ARGON, ((0.01, "H2"), (0.01, "OH"), (0.02, "H2")), True)
    hydrogen, hydroxyl = panels_of(gas, [comparison(profile, [0.02, 5e-6, 0.01])])
    assert (hydrogen.x_label, hydrogen.y_label, hydroxyl.y_label) == ("time (ms)", "H2 (mole %)", "OH (ppm)")
    assert [*hydrogen.x, *hydrogen.measured, *hydrogen.high, *hydroxyl.measured] == pytest.approx(
        [10, 20, 2, 1, 2.2, 1.1, 5]
    )
    (rate,) = panels_of(
        gas, [comparison(RateCoefficient(t, None, {}, BRANCHING, 2), [np.log(7)]) for t in (1000, 2000)]
    )
    assert (rate.y_label, rate.x.tolist(), rate.measured) == ("k (cm³ mol⁻¹ s⁻¹)", [1, 0.5], pytest.approx(7e3))


def test_failures_and_limits_are_marked_and_leave_a_gap(gas):
    outcomes = {1000: Outcome(None, remark="stiff"), 1250: Outcome(np.array([9.0]), remark="no ignition"), 2000: None}
    (panel,) = panels_of(gas, [comparison(IgnitionExperiment(t, 1e5, ARGON, 1), before=o) for t, o in outcomes.items()])
    data_plots.draw(panel, True, ax := Figure().add_subplot())
    marks = {line.get_marker(): line.get_xdata().tolist() for line in ax.lines}
    assert (marks["x"], marks["^"], marks["d"]) == ([1], [0.8], [0.5])


def test_the_demo_runs_twice(root, tmp_path):
    command = [sys.executable, "-W", "error", root / "examples/hydrogen_study/demo.py", "--small", "--budget", "2"]
    first, second = (subprocess.run(command, cwd=tmp_path, capture_output=True, text=True) for _ in range(2))
    assert (first.returncode, second.returncode) == (0, 0), first.stderr + second.stderr
    assert first.stdout == second.stdout and "not measured" in first.stdout
    assert len((first.stdout + first.stderr).splitlines()) < 25
    before, after = map(float, re.search(r"flame speed .* (\S+) +(\S+)\n", first.stdout).groups())
    assert after < before and "(validation)" in first.stdout
    report = (tmp_path / first.stdout.split()[-1]).read_text(encoding="utf-8")
    assert "data/computed_flames_1_bar.csv: flame speed (cm/s)" in images_of(report)
