"""The series, weights and deviations of a mechanism's measurements, and the errors and bands that a fit reports."""

import math
import re

import attrs
import numpy as np
import pytest
from computed_data import BRANCHING, TERMINATION, delay_table, write_tubes

from asktell._kinetics.data.conditions import Flame, StirredReactor
from asktell._kinetics.fitting.prediction_bands import band
from asktell._kinetics.report.page import page
from asktell.problems import MechanismCalibration

DELAYS = "T_K,P_Pa,x_H2,x_O2,x_Ar,delay_us"
OUTLET = "T_K,P_Pa,x_H2,x_O2,x_N2,residence_time_s,out_H2O"
FLAMES = "T_K,P_Pa,x_H2,x_O2,x_N2,speed_m_s"
# Each has the length of its series, its header and its rows.
TABLES = {
    "two scattered pressures": (
        4,
        DELAYS,
        [f"{1200 + 90 * i},{p * (1 + 0.07 * (i % 3))},0.02,0.01,0.97,90" for p in (2e5, 9e5) for i in range(4)],
    ),
    "two mixtures": (3, DELAYS, [f"{t},2e5,{x},0.01,{0.99 - x},90" for x in (0.01, 0.02) for t in (1200, 1300, 1500)]),
    "rising pressure": (4, DELAYS, [f"1400,{p},0.02,0.01,0.97,90" for p in (1e5, 2e5, 8e5, 20e5)]),
    "no run": (1, DELAYS, ["1200,1e5,0.02,0.01,0.97,90", "1400,9e5,0.04,0.01,0.95,20", "1700,3e5,0.1,0.1,0.8,9"]),
    "flames in air": (
        3,
        FLAMES,
        [f"300,{p},{x},{0.21 * (1 - x)},{0.79 * (1 - x)},2" for p in (1e5, 2e5, 3e5) for x in (0.2, 0.3, 0.4)],
    ),
    "outlet": (3, OUTLET, [f"{t},1e5,0.01,0.05,0.94,0.1,{x}" for t, x in ((800, 0), (900, 1e-3), (1000, 9e-3))]),
}


def write(folder, header, *files):
    folder.mkdir(exist_ok=True)
    for i, rows in enumerate(files):
        (folder / f"{i}.csv").write_text("\n".join([header, *rows]))
    return folder


def cases_of(source, **options):
    return MechanismCalibration("h2o2.yaml", source, **options)._selection.cases


@pytest.mark.parametrize("doi", ["", "10.1000/a"])
@pytest.mark.parametrize("name", TABLES)
def test_weights_and_deviations_do_not_depend_on_the_files(tmp_path, name, doi):
    length, header, rows = TABLES[name]
    rows = [f"{row},{doi}" for row in rows]
    found = []
    for count in (1, 2, len(rows)):
        cases = cases_of(write(tmp_path / str(count), f"{header},doi", *(rows[i::count] for i in range(count))))
        found.append({case.key: (case.weight, case.deviations.tolist()) for case in cases})
    assert found[0] == found[1] == found[2]
    assert [weight for weight, _ in found[0].values()] == pytest.approx([1 / length] * len(rows))


@pytest.mark.parametrize("column", ["doi", "series"])
def test_sources_and_labels_keep_series_apart(tmp_path, column):
    rows = [f"{t},2e5,0.02,0.01,0.97,90,{label}" for t, label in zip(range(1200, 1700, 100), "abbbb", strict=True)]
    assert [case.weight for case in cases_of(write(tmp_path, f"{DELAYS},{column}", rows))] == [1, *[1 / 4] * 4]


def test_the_fit_and_its_summary_do_not_depend_on_the_files(tmp_path):
    header, *rows = delay_table(2e5, (1050, 1200, 1300, 1400, 1500), outlier=4).splitlines()
    other = delay_table(15e5, (1180, 1250)).splitlines()[1:]
    whole, split = (
        MechanismCalibration("h2o2.yaml", write(tmp_path / name, header, *files)).fit(budget=2)
        for name, files in (("whole", [rows + other]), ("split", [other, *([row] for row in rows)]))
    )
    assert split.factors == pytest.approx(whole.factors)
    assert split._errors_by_kind().rows[0][2:] == pytest.approx(whole._errors_by_kind().rows[0][2:])


def test_the_series_of_published_flames_are_their_files(data):
    cases = cases_of([data(f"respecth/hydrogen/flame_speed/x200000{n}.xml") for n in (28, 29, 30, 34, 47, 48)])
    assert len({(case.series, case.data_set.name) for case in cases}) == len({case.series for case in cases}) == 6


@pytest.mark.parametrize(
    ("apparatus", "rise", "options", "share"),
    [
        ("Shock-Tube", 0, {}, 1 / 5),
        ("shock tube", 0.02, {}, 1),
        ("shock tube", 0, {"facility_error": 0}, 1),
        ("", 0, {}, 1),
        ("RCM", 0, {}, 1),
        ("computed", 0, {}, 1),
    ],
)
def test_a_long_delay_weighs_less_only_in_a_shock_tube_without_a_stated_rise(tmp_path, apparatus, rise, options, share):
    header = f"{DELAYS},sigma_relative,pressure_rise_per_ms,apparatus"
    (case,) = cases_of(write(tmp_path, header, [f"980,2e5,0.02,0.01,0.97,1000,0.1,{rise},{apparatus}"]), **options)
    assert case.weight == pytest.approx(share)
    assert case.data_set.kind == ("compression machine" if apparatus == "RCM" else "shock tube")


def test_the_result_says_when_long_delays_hardly_count(tmp_path):
    rows = ["950,2e5,0.02,0.01,0.97,9000,shock tube", "1300,2e5,0.02,0.01,0.97,150,shock tube"]
    result = MechanismCalibration("h2o2.yaml", write(tmp_path, f"{DELAYS},apparatus", rows)).fit(budget=1)
    assert "to 1 long shock-tube delay without a stated pressure rise. Set facility_error" in result.warnings[0]


@pytest.mark.parametrize(
    ("name", "statement"),
    [
        ("respecth/hydrogen/idt_st/x10000001.xml", r"<apparatus>.*</apparatus>"),
        ("chemked/Pang_2009_ST_mix1.yaml", r"kind: shock tube"),
    ],
)
def test_a_published_file_is_discounted_only_if_it_names_a_shock_tube(data, tmp_path, name, statement):
    text = data(name).read_text(encoding="utf-8").replace("pressure-rise", "comment")
    path, least = tmp_path / data(name).name, []
    for version in (text, re.sub(statement, "", text, flags=re.DOTALL)):
        path.write_text(version, encoding="utf-8")
        least.append(min(case.reliability for case in cases_of(path)))
    assert least[0] < 0.9 and least[1] == 1


@pytest.mark.parametrize(
    ("column", "expected"), [("sigma_relative", [2e-4, 2e-4, 4e-4, 2e-3]), ("sigma_H2O", [1e-6] * 4)]
)
def test_only_a_relative_deviation_has_a_floor(tmp_path, column, expected):
    sigma = 0.2 if column == "sigma_relative" else 1e-6
    rows = [f"{800 + 50 * i},1e5,0.01,0.05,0.94,0.1,{x},{sigma}" for i, x in enumerate([0, 1e-7, 2e-3, 0.01])]
    assert [case.deviations[0] for case in cases_of(write(tmp_path, f"{OUTLET},{column}", rows))] == pytest.approx(
        expected
    )


def test_a_relative_deviation_of_respecth_has_the_same_floor(data, tmp_path):
    text = data("respecth/hydrogen/jsr/g00000001psr.xml").read_text(encoding="utf-8")
    pattern, relative = (
        r'units="mole fraction"( +reference.*?)absolute(.*?<value>)[^<]*',
        r'units="unitless"\1relative\2 0.2',
    )
    text, count = re.subn(pattern, relative, text, flags=re.DOTALL)
    (tmp_path / "a.xml").write_text(text, encoding="utf-8")
    values, deviations = np.array([(case.observed, case.deviations) for case in cases_of(tmp_path)]).transpose(1, 0, 2)
    assert count and (values < 0.1 * values.max(axis=0)).any()
    assert deviations == pytest.approx(0.2 * np.maximum(values, 0.1 * values.max(axis=0)))


@pytest.mark.parametrize("validate", [(), "off.csv"])
def test_the_cap_does_not_hide_that_a_data_set_became_worse(tmp_path, validate):
    tubes = write_tubes(tmp_path / "tubes")
    header, _, row = delay_table(2e5, (1200, 1500), outlier=2).splitlines()
    (tubes / "off.csv").write_text(f"{header},series\n{row},off")
    result = MechanismCalibration("h2o2.yaml", tubes, reactions=[BRANCHING, TERMINATION], validate=validate).fit()
    before, after = (result.errors | result.validation_errors)["tubes/off.csv"]
    assert 25 < before < after
    for text in (" ".join(result.warnings), str(result), page(result, "")):
        assert f"off.csv{' (validation)' * bool(validate)} from {before:.3g} to {after:.3g}" in text
    if validate:
        assert result._errors_by_kind().rows[1][3:] == pytest.approx([before, after, 25, 25])
        assert any("validation data has risen" in warning for warning in result.warnings)


@pytest.mark.parametrize("vary", ["A", ["arrhenius", "low-pressure", "efficiencies"]])
def test_the_band_is_that_of_refitting_under_errors_of_the_other_rates(tmp_path, vary):
    rows = ["1300,1e5,0.02,0.01,0.97,370", "1700,1e5,0.02,0.01,0.97,95", "950,50e5,0.125,0.0625,0.8125,12000"]
    options = {"reactions": 1, "vary": vary, "loss": "linear", "weighting": "point"}
    options["validate"] = {"pressure": [1e6, math.inf]}
    study, journal = MechanismCalibration("h2o2.yaml", write(tmp_path, DELAYS, rows), **options), tmp_path / ".j"
    result = study.fit(journal=journal)
    with study._simulator(journal, None, False) as simulator:
        derivatives = np.vstack([outcome.derivatives for outcome in simulator(result._fitted())])
    own, every = result._parameters, study._choice.unfitted(attrs.evolve(result._parameters, blocks=[]), study._columns)
    names = {(block.equation, block.labels[0]) for block in own.blocks}
    others = attrs.evolve(own, blocks=[block for block in every if (block.equation, block.labels[0]) not in names])
    s, u = (each.jacobian(derivatives, study._columns) @ each.prior_root for each in (own, others))
    # The linear fit of the first two values, and its errors from the priors, the other rates and the noise.
    refit = s @ np.linalg.solve(s[:2].T @ s[:2] + 0.2**2 * np.eye(len(own)), s[:2].T)
    errors = np.linalg.norm(np.hstack([s - refit @ s[:2], u - refit @ u[:2], 0.2 * refit]), axis=1)
    table = result.to_dataframe()
    assert np.log(table.after_high / table.after_low).to_numpy() == pytest.approx(4 * errors, rel=1e-4)
    assert errors[0] < 0.3 < 1 < errors[2]


def test_a_band_holds_only_possible_values():
    values, errors = np.array([-1e-20, 0, 1e-9, 0.5, 0.5, 0.99, 1]), np.array([1e-9, 0, 1e-3, 1e-4, 9, 0.1, 0.1])
    for conditions, top in ((StirredReactor(900, 1e5, {}, 1, ("H2",)), 1), (Flame(300, 1e5, {}), math.inf)):
        low, high = band(conditions, values, errors)
        assert ((low >= 0) & (low <= values.clip(0)) & (values <= high) & (high <= top) & np.isfinite(high)).all()
        assert (low[3], high[3]) == pytest.approx((0.5 - 2e-4, 0.5 + 2e-4), abs=1e-7)
