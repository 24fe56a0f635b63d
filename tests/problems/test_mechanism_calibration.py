import concurrent.futures
import math
import os
import sqlite3

import cantera as ct
import numpy as np
import pytest
from computed_data import BRANCHING, TERMINATION, TRUE_FACTORS, delay, delay_table, true_gas, write_tubes

import asktell
from asktell._io import store
from asktell._kinetics.fitting import calibration
from asktell._kinetics.simulation import ignition, jobs
from asktell._kinetics.simulation.prediction import SimulationError
from asktell.problems import MechanismCalibration, RateBand

BOTH = dict.fromkeys(TRUE_FACTORS, 10)
FALLOFF, THREE_BODY = "2 OH (+M) <=> H2O2 (+M)", "H + OH + M <=> H2O + M"


@pytest.fixture
def tubes(tmp_path):
    return write_tubes(tmp_path / "tubes")


@pytest.fixture
def simulated(monkeypatch):
    """Lists the temperature of each ignition that is simulated. Those in `fails` fail after the first time."""

    class Calls(list):
        fails = ()

    calls, simulate = Calls(), ignition.simulate

    def counted(gas, conditions, *arguments):
        calls.append(conditions.temperature)
        if conditions.temperature in calls.fails and calls.count(conditions.temperature) > 1:
            raise SimulationError("no solution")
        return simulate(gas, conditions, *arguments)

    monkeypatch.setattr(ignition, "simulate", counted)
    return calls


def assert_true_factors(result, tolerance=0.02):
    assert list(result.factors.values()) == pytest.approx(list(TRUE_FACTORS.values()), rel=tolerance)


def test_known_factors_are_found_and_the_written_mechanism_gives_the_fitted_delays(tubes, tmp_path):
    result = MechanismCalibration("h2o2.yaml", tubes, reactions=BOTH).fit()
    assert (result.converged, result.warnings) == (True, ())
    assert result.search.evaluations <= 6
    assert_true_factors(result)
    result.write_mechanism(tmp_path / "fitted.yaml")
    gas = true_gas(tmp_path / "fitted.yaml")
    for row in result.to_dataframe().itertuples():
        assert delay(gas, row.temperature, row.pressure) == pytest.approx(row.after, rel=2e-3)


def test_reactions_are_chosen_by_sensitivity(tubes):
    result = MechanismCalibration("h2o2.yaml", tubes, reactions=2, vary="A").fit()
    assert [equation for equation, _ in result.ranking[:2]] == [BRANCHING, TERMINATION]
    assert len(result.ranking) == 26  # three pairs of duplicates are joined
    assert_true_factors(result)
    assert np.exp(result._parameters.limits) == pytest.approx([2, 20])  # the first is well known
    chosen = MechanismCalibration("h2o2.yaml", tubes).check().factors
    assert any(name.startswith(TERMINATION) for name in chosen)
    assert not any(name.startswith("H + O2 + N2") for name in chosen)  # there is no nitrogen


def test_the_posterior_of_one_measurement_has_its_closed_form(tmp_path):
    (tmp_path / "one.csv").write_text(delay_table(2e5, (1500,)))
    result = MechanismCalibration(
        "h2o2.yaml", tmp_path / "one.csv", reactions={BRANCHING: 3}, loss="linear", facility_error=0
    ).fit()
    gas, logs = true_gas(), []
    for step in (-0.01, 0.01):
        gas.set_multiplier(result.factors[f"{BRANCHING}: k"] * math.exp(step), 10)
        logs.append(math.log(delay(gas, 1500, 2e5)))
    slope = (logs[1] - logs[0]) / 0.02 / 0.02
    assert result.covariance[0, 0] == pytest.approx(1 / (slope**2 + (2 / math.log(3)) ** 2), rel=0.05)


def test_the_jacobian_of_every_kind_of_parameter_agrees_with_differences(tmp_path):
    rows = ["T_K,P_Pa,x_H2,x_O2,x_H2O,x_N2,delay_us", "1000,3e6,0.1,0.1,0.1,0.7,9000", "1200,3e6,0.1,0.1,0.1,0.7,150"]
    (tmp_path / "a.csv").write_text("\n".join(rows))
    reactions = {
        BRANCHING: RateBand(2, (800, 2000)),
        "2 HO2 <=> H2O2 + O2": 2,
        FALLOFF: {"factor": 2, "low_pressure": 2, "efficiencies": {"H2O": 2, "N2": 2}},
        "H + O2 + M <=> HO2 + M": {"efficiencies": {"H2": 2}},
    }
    study = MechanismCalibration("h2o2.yaml", tmp_path / "a.csv", reactions=reactions)
    with study._simulator(None, calibration.TaskPool(jobs.run_job, None, None), False) as simulator:
        model = calibration.Model.of(simulator, study._choice, study._loss)
        point = np.random.default_rng(1).uniform(-0.2, 0.2, len(model.parameters))

        def both(x):
            return model.objective.residuals_and_jacobian(x, model.misfit(x))

        differences = np.array([both(point + s)[0] - both(point - s)[0] for s in 0.02 * np.eye(len(point))]).T / 0.04
        jacobian = both(point)[1]
    assert jacobian.shape == (2 + 9, 9)
    assert (abs(jacobian - differences)[:2].max(axis=0) < 0.06 * abs(differences)[:2].max(axis=0)).all()
    assert jacobian[2:] == pytest.approx(differences[2:])


@pytest.mark.parametrize("strategy", ["auto", "gauss-newton"])
def test_a_rate_stays_within_its_band_and_the_limit_is_reported(tubes, tmp_path, strategy):
    band = {"factor": [1.2, 1.05, 1.3], "temperatures": [900, 1300, 2000]}
    study = MechanismCalibration("h2o2.yaml", tubes, reactions={BRANCHING: band}, loss="linear")
    result = study.fit(strategy=strategy, budget=12)
    result.write_mechanism(tmp_path / "fitted.yaml")
    original, fitted = (ct.Solution(str(m)) for m in ("h2o2.yaml", tmp_path / "fitted.yaml"))
    temperatures = np.union1d(np.linspace(900, 2000, 100), [1300])
    ratios = [fitted.reaction(10).rate(t) / original.reaction(10).rate(t) for t in temperatures]
    limits = np.interp(-1 / temperatures, [-1 / 900, -1 / 1300, -1 / 2000], np.log([1.2, 1.05, 1.3]))
    assert 0.9 < (abs(np.log(ratios)) / limits).max() < 1.002
    assert strategy != "auto" or any("limit of their uncertainty" in warning for warning in result.warnings)


def test_a_robust_loss_resists_an_outlier(tubes):
    (tubes / "low.csv").write_text(delay_table(2e5, (1050, 1200, 1300, 1400, 1500), outlier=4))
    robust, plain = (
        MechanismCalibration("h2o2.yaml", tubes, reactions=BOTH, **loss).fit()
        for loss in ({}, {"loss": "linear", "facility_error": 0})
    )
    assert_true_factors(robust, 0.05)
    assert list(plain.factors.values()) != pytest.approx(list(TRUE_FACTORS.values()), rel=0.1)
    assert "still misses 1 of 2 data sets" in robust.warnings[0]


def test_series_weigh_the_same_whatever_their_size(tmp_path):
    header, row = delay_table(2e5, (1500,)).splitlines()
    cells = row.split(",")
    for name, factor, count in (("slow", 1.1, 4), ("fast", 1 / 1.1, 1)):
        changed = ",".join([*cells[:5], str(float(cells[5]) * factor), *cells[6:], name])
        (tmp_path / f"{name}.csv").write_text("\n".join([f"{header},series", *[changed] * count]))

    def ratio(**options):
        result = MechanismCalibration(
            "h2o2.yaml", tmp_path, reactions={BRANCHING: 100}, loss="linear", facility_error=0, **options
        ).fit()
        return math.log(result.to_dataframe().after[0] / (1e-6 * float(cells[5]))) / math.log(1.1)

    assert ratio() == pytest.approx(0, abs=0.1)
    assert ratio(weighting="point") == pytest.approx(3 / 5, abs=0.1)
    assert ratio(weights={"fast.csv": 3}) == pytest.approx(-1 / 2, abs=0.1)


def test_validation_data_do_not_affect_the_fit(tubes):
    without = MechanismCalibration("h2o2.yaml", tubes, reactions=BOTH).fit()
    (tubes / "other.csv").write_text(delay_table(5e5, (1150, 1300), outlier=2))
    result = MechanismCalibration("h2o2.yaml", tubes, reactions=BOTH, validate="other.csv").fit()
    assert (result.factors, list(result.validation_errors)) == (without.factors, ["tubes/other.csv"])
    assert result.validation_errors["tubes/other.csv"][1] == pytest.approx((math.log(2) / 0.02) ** 2 / 2, rel=0.05)


@pytest.mark.parametrize(
    ("exclude", "left"),
    [
        ("low.csv", [1180, 1250]),
        ("LOW*", [1180, 1250]),
        ("some/where/tubes/high.csv", [1050, 1200, 1500]),
        ({"kind": "shock tube", "temperature": [0, 1200], "pressure_rise": False}, [1200, 1250, 1500]),
        ({"temperature": [0, 1200], "pressure-rise": True}, [1050, 1180, 1200, 1250, 1500]),
        ([{"pressure": [1e6, math.inf]}, {"files": "low.csv", "temperature": [1400, 1600]}], [1050, 1200]),
    ],
)
def test_measurements_can_be_left_out(tubes, exclude, left):
    cases = MechanismCalibration("h2o2.yaml", tubes, exclude=exclude)._selection.cases
    assert sorted(case.temperature for case in cases) == left


def test_unusable_files_are_listed_and_helium_is_offered(tubes):
    (tubes / "broken.xml").write_text("<experiment>")
    (tubes / "helium.csv").write_text(delay_table(2e5, (1500,)).replace("x_Ar", "x_He"))
    (tubes / "methane.csv").write_text(delay_table(2e5, (1500,)).replace("x_H2", "x_CH4"))
    skipped = MechanismCalibration("h2o2.yaml", tubes).check().skipped
    assert set(skipped) == {"tubes/broken.xml", "tubes/helium.csv", "tubes/methane.csv"}
    assert ["add_bath_gases" in skipped[f"tubes/{name}.csv"] for name in ("helium", "methane")] == [True, False]
    assert "tubes/helium.csv" in MechanismCalibration("h2o2.yaml", tubes, add_bath_gases=True).check().errors


def test_species_can_be_renamed(tubes):
    expected = MechanismCalibration("h2o2.yaml", tubes / "low.csv").check().errors
    (tubes / "low.csv").write_text(
        (tubes / "low.csv").read_text().replace("x_H2", "x_hydrogen").replace("OH", "hydroxyl")
    )
    names = {"Hydrogen": "h2", "hydroxyl": "OH"}
    assert MechanismCalibration("h2o2.yaml", tubes / "low.csv", species=names).check().errors == expected


def test_one_failed_simulation_does_not_void_an_evaluation(tubes, simulated):
    simulated.fails = (1200,)
    result = MechanismCalibration("h2o2.yaml", tubes, reactions=BOTH).fit()
    assert_true_factors(result, 0.05)
    assert result.search.failures == 0
    assert "Only the fitted mechanism fails" in result.warnings[0]


def test_many_failed_simulations_do(tubes, simulated):
    simulated.fails = (1200, 1250)
    result = MechanismCalibration("h2o2.yaml", tubes, reactions=BOTH).fit(budget=4)
    assert (result.search.failures, result.converged, list(result.factors.values())) == (3, False, [1, 1])
    assert "2 of 5 simulations failed; the first cause: no solution" in result.search.history[1].error


def test_no_ignition_is_not_taken_for_convergence(tmp_path):
    (tmp_path / "cold.csv").write_text("T_K,P_Pa,x_H2,x_O2,x_Ar,delay_us\n600,2e5,0.02,0.01,0.97,100\n")
    result = MechanismCalibration("h2o2.yaml", tmp_path).fit()
    assert not result.converged
    assert "no ignition" in result.warnings[0]


def test_a_resumed_fit_repeats_no_simulation_and_ends_as_an_unbroken_one(tubes, tmp_path, simulated):
    study, journal = MechanismCalibration("h2o2.yaml", tubes, reactions=BOTH), tmp_path / "fit.jsonl"
    whole, count = study.fit(), len(simulated)
    simulated.clear()
    study.check(journal=journal)
    assert not study.fit(journal=journal, budget=2).converged
    assert study.read(journal).search.evaluations == 2
    assert study.fit(journal=journal).factors == study.fit(journal=journal).factors == whole.factors
    assert len(simulated) == count
    assert (study.read(journal).verdict, asktell.read_journal(journal).converged) == (whole.verdict, True)


def test_ctrl_c_keeps_the_finished_simulations_of_an_evaluation(tubes, tmp_path, simulated, monkeypatch):
    study, journal = MechanismCalibration("h2o2.yaml", tubes, reactions=BOTH), tmp_path / "fit.jsonl"
    whole, count, counted = study.fit(), len(simulated), ignition.simulate
    simulated.clear()

    def interrupted(*arguments):
        if len(simulated) == 8:
            monkeypatch.setattr(ignition, "simulate", counted)
            raise KeyboardInterrupt
        return counted(*arguments)

    monkeypatch.setattr(ignition, "simulate", interrupted)
    assert study.fit(journal=journal).search.reason == "interrupted"
    assert (study.fit(journal=journal).factors, len(simulated)) == (whole.factors, count)


def test_an_edited_study_begins_again_and_reuses_simulations(tubes, tmp_path, simulated, capsys):
    journal = tmp_path / "fit.jsonl"
    first = MechanismCalibration("h2o2.yaml", tubes, reactions=BOTH)
    before = first.fit(journal=journal)
    edited = MechanismCalibration("h2o2.yaml", tubes, reactions={BRANCHING: 2}, exclude="high.csv")
    assert edited.read(journal).search is None
    assert "before the study was changed" in edited.read(journal).warnings[0]
    simulated.clear()
    after = edited.fit(journal=journal)
    assert "changed in its measurements and parameters" in capsys.readouterr().err
    assert len(simulated) == 3 * (after.search.evaluations - 1)
    simulated.clear()
    assert (first.fit(journal=journal).factors, simulated) == (before.factors, [])


def test_edited_measurements_are_scored_from_the_stored_simulations(tubes, tmp_path, simulated):
    journal, first = tmp_path / "fit.jsonl", MechanismCalibration("h2o2.yaml", tubes, reactions={BRANCHING: 10})
    before = first.fit(journal=journal, intervals=0.95)
    edited = MechanismCalibration("h2o2.yaml", tubes, reactions={BRANCHING: 10}, exclude="low.csv")
    simulated.clear()
    shown = edited.read(journal)
    assert (shown.search.evaluations, shown.intervals, simulated) == (before.search.evaluations, None, [])
    assert shown.search.value < before.search.value
    assert first.read(journal).intervals == before.intervals
    assert edited.fit(journal=journal).search.history[0].params == shown.search.params
    simulated.clear()
    assert (first.read(journal).factors, first.fit(journal=journal).factors) == (before.factors, before.factors)
    assert not simulated


def test_a_fit_by_another_method_of_simulation_is_not_current(tubes, tmp_path, monkeypatch):
    study, journal = MechanismCalibration("h2o2.yaml", tubes, reactions=BOTH), tmp_path / "fit.jsonl"
    study.fit(journal=journal, budget=2)
    for module in ("simulator", "model", "evaluator"):
        monkeypatch.setattr(f"asktell._kinetics.fitting.{module}.METHOD", "later")
    study.check(journal=journal)
    assert study.read(journal).search is None


@pytest.mark.parametrize("damage", ["deleted", "garbage"])
def test_a_fit_survives_the_loss_of_its_stored_simulations(tubes, tmp_path, damage):
    study, journal = MechanismCalibration("h2o2.yaml", tubes, reactions=BOTH), tmp_path / "fit.jsonl"
    study.fit(journal=journal, budget=2)
    stored = tmp_path / "fit.jsonl.simulations"
    stored.unlink() if damage == "deleted" else stored.write_bytes(b"garbage" * 1000)
    assert study.fit(journal=journal).factors == study.fit().factors


def test_the_store_keeps_within_its_limit(tubes, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MAX_BYTES", 0)
    study, journal = MechanismCalibration("h2o2.yaml", tubes, reactions=BOTH), tmp_path / "fit.jsonl"
    assert study.fit(journal=journal).search.evaluations > 3
    connection = sqlite3.connect(tmp_path / "fit.jsonl.simulations")
    assert connection.execute("SELECT count(DISTINCT mechanism) FROM outcomes_1").fetchone() == (3,)
    connection.close()
    assert np.isfinite(study.read(journal).covariance).all()


def test_a_full_disk_is_not_recorded_as_a_failure_of_the_point(tubes, tmp_path, monkeypatch):
    study, journal = MechanismCalibration("h2o2.yaml", tubes, reactions=BOTH), tmp_path / "fit.jsonl"
    study.check(journal=journal)
    with monkeypatch.context() as patch:
        patch.setattr(store.Store, "add", lambda *_: os.write(-1, b""))
        with pytest.raises(OSError):
            study.fit(journal=journal)
    assert study.fit(journal=journal).search.failures == 0


def test_another_study_s_journal_is_refused(tubes, tmp_path):
    asktell.minimize(lambda x: x[0], [(0, 1)], budget=3, journal=tmp_path / "other.jsonl")
    with pytest.raises(ValueError, match="cannot serve this study"):
        MechanismCalibration("h2o2.yaml", tubes, reactions=BOTH).fit(journal=tmp_path / "other.jsonl")
    assert asktell.read_journal(tmp_path / "other.jsonl").evaluations == 3


def test_workers_threads_and_dask_give_the_same_fit(tubes, tmp_path):
    import distributed

    study = MechanismCalibration("h2o2.yaml", tubes, reactions=BOTH)
    alone = study.fit().factors
    assert study.fit(workers=2).factors == alone
    with concurrent.futures.ThreadPoolExecutor(2) as threads:
        assert study.fit(executor=threads).factors == alone
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(local_directory=str(tmp_path), **options) as cluster, cluster.get_client() as client:
        assert study.fit(executor=client).factors == alone


def test_a_crash_costs_only_the_experiment_that_causes_it(tmp_path, monkeypatch):
    def crashing(job):
        if any(conditions.temperature == 1200 for conditions in job.experiments.values()):
            os._exit(3)
        return jobs.run_job(job)

    (tmp_path / "a.csv").write_text(delay_table(2e5, tuple(range(1100, 1900, 100))))
    monkeypatch.setattr(calibration, "run_job", crashing)
    table = MechanismCalibration("h2o2.yaml", tmp_path).check(workers=1).to_dataframe()
    assert table.temperature[table.before.isna()].tolist() == [1200]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": "lwo.csv"}, "matches no data set; they have names such as 'tubes/high.csv'"),
        ({"exclude": {"temprature": [0, 1]}}, "did you mean 'temperature'"),
        ({"exclude": {"temperature": 1000}}, r"\[low, high\] in K"),
        ({"exclude": "*.csv"}, "no usable experiment"),
        ({"validate": "shock tube"}, "leaves none to fit"),
        ({"weights": {"low.csv": -1}}, "weight of low.csv"),
        ({"reactions": 0}, "reactions"),
        ({"reactions": {BRANCHING: 0.3}}, "not its logarithm"),
        ({"reactions": {BRANCHING: 2, "O2 + H = OH + O": 2}}, "both name"),
        ({"reactions": {BRANCHING: {"low_pressure": 2}}}, "no low-pressure limit"),
        ({"reactions": {THREE_BODY: {"efficiencies": {"CO2": 2}}}}, "CO2"),
        ({"reactions": ["H + O2 <=> 2 OH"]}, "the closest are"),
        ({"vary": ["Ea"]}, "arrhenius"),
    ],
)
def test_mistakes_are_named(tubes, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MechanismCalibration("h2o2.yaml", tubes, **options)


@pytest.mark.parametrize("settings", [{"budget": 0}, {"strategy": "gauss"}, {"x0": [0]}, {"bugdet": 3}, {"workers": 0}])
def test_a_wrong_setting_is_refused_before_any_simulation(tubes, simulated, settings):
    with pytest.raises((ValueError, TypeError)):
        MechanismCalibration("h2o2.yaml", tubes).fit(**settings)
    assert not simulated
