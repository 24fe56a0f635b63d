import math
import pickle
import sys

import numpy as np
import pytest

from asktell.problems import IgnitionCalibration, IgnitionExperiment, read_ignition_table

ct = pytest.importorskip("cantera")

MIXTURE = {"H2": 0.02, "O2": 0.01, "Ar": 0.97}
HOT, COLD = IgnitionExperiment(1300, 2e5, MIXTURE, 2e-4), IgnitionExperiment(600, 2e5, MIXTURE, 1e-3)
REFERENCE = dict.fromkeys([10, 9, 2, 20, 16, 17, 18, 21, 26, 23], 3)


@pytest.mark.parametrize(
    ("pressure_rise", "nominal", "multipliers", "fitted"),
    [
        (False, 0.9317, [1.056, 0.635, 3, 1 / 3, 1 / 3, 0.633, 1.710, 1 / 3, 1 / 3, 1 / 3], 0.1398),
        (True, 0.7975, [1.059, 0.648, 3, 1 / 3, 1 / 3, 0.553, 1.527, 1 / 3, 1 / 3, 1 / 3], 0.1103),
    ],
)
def test_the_reference_calibration(data, pressure_rise, nominal, multipliers, fitted):
    table = data("ignition/h2_ignition_delays.csv")
    model = IgnitionCalibration("h2o2.yaml", REFERENCE, table, pressure_rise=pressure_rise)
    assert model.error(multipliers) == pytest.approx(fitted, abs=2e-4)
    assert model.error(model.nominal) == pytest.approx(nominal, abs=2e-4)


def test_a_stated_pressure_rise_is_applied_unless_it_is_turned_off():
    gas = ct.Solution("h2o2.yaml")
    gas.TPX = 1000, 2e5, "H2:0.02, O2:0.01, AR:0.97"
    times = np.linspace(0, 0.02, 400)
    history = np.column_stack([times, (1 + 50 * times) ** (-gas.cv / gas.cp)])
    rising, compressed, constant = (
        IgnitionExperiment(1000, 2e5, MIXTURE, 1e-3, **more)
        for more in ({"pressure_rise": 50}, {"volume_history": history}, {})
    )
    found = IgnitionCalibration("h2o2.yaml", {10: 2}, [rising, compressed, constant]).delays([1])
    assert found[0] == pytest.approx(found[1], rel=1e-3)
    assert found[0] < 0.9 * found[2]
    assert IgnitionCalibration("h2o2.yaml", {10: 2}, rising, pressure_rise=False).delays([1]) == found[2]


def test_the_table_gives_the_definition_of_ignition_and_drops_no_pressure_rise(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("T_K,P_Pa,x_H2,delay_us,ignition_target,ignition_type\n900,1e5,1,5,Pressure,max\n900,1e5,1,5,,\n")
    definitions = [(each.target, each.criterion) for each in read_ignition_table(path)]
    assert definitions == [("pressure", "max"), (None, "d/dt max extrapolated")]
    path.write_text("T_K,P_Pa,x_H2,delay_us,pressure_rise\n900,1e5,1,5,2\n")
    with pytest.raises(ValueError, match="'pressure_rise' is not read"):
        read_ignition_table(path)


def test_doubling_every_rate_halves_the_delay():
    everything = tuple(range(ct.Solution("h2o2.yaml").n_reactions))
    model = IgnitionCalibration("h2o2.yaml", {everything: 2}, [HOT])
    assert model.residuals([2]) - model.residuals([1]) == pytest.approx([-math.log(2)], abs=1e-3)


def test_no_ignition_has_the_residual_ln_20():
    model = IgnitionCalibration("h2o2.yaml", {10: 2}, [COLD])
    assert (model.delays([1]), model.residuals([1])) == ([np.inf], [math.log(20)])


@pytest.mark.parametrize(
    ("key", "indices"),
    [
        (23, [23, 28]),
        ("oh+ho2=o2+h2o", [23, 28]),
        ("O + OH <=> O2 + H", [10]),
        ("OH + OH (+M) <=> H2O2 (+M)", [21]),
        ("H + O2 + AR <=> HO2 + AR", [9]),
        ("H + O2 + M <=> HO2 + M", [5]),
    ],
)
def test_reactions_are_found_with_their_duplicates(key, indices):
    assert [group.indices for group in IgnitionCalibration("h2o2.yaml", {key: 2}, [HOT])._groups] == [indices]


def test_evaluations_are_independent_and_the_model_can_be_pickled():
    model = IgnitionCalibration("h2o2.yaml", {10: 2}, [HOT])
    first = model.delays([1])
    assert model.delays([2]) < first
    assert model.delays([1]) == pickle.loads(pickle.dumps(model)).delays([1]) == first


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("nowhere.yaml", {0: 2}, [HOT]), "cannot load the mechanism nowhere.yaml"),
        (("h2o2.yaml", {"H + O2 <=> O + H2O": 2}, [HOT]), "the closest are"),
        (("h2o2.yaml", {23: 2, 28: 3}, [HOT]), "both name"),
        (("h2o2.yaml", {99: 2}, [HOT]), "between 0 and 28"),
        (("h2o2.yaml", {0: 0.5}, [HOT]), "at least 1"),
        (("h2o2.yaml", {0: 2}, [IgnitionExperiment(1000, 1e5, {"CH4": 1}, 1)]), "unknown species 'CH4'"),
    ],
)
def test_errors_name_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        IgnitionCalibration(*arguments)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cantera", None)
    with pytest.raises(ImportError, match="'kinetics' extra"):
        IgnitionCalibration("h2o2.yaml", {0: 2}, [HOT])


def test_the_table_is_read_in_si_units(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("T_K,P_Pa,x_H2,x_O2,x_Ar,delay_us,pressure_rise_per_ms\n1300,2e5,0.02,0.01,0.97,200,0.02\n")
    assert read_ignition_table(path) == [IgnitionExperiment(1300, 2e5, MIXTURE, 2e-4, 20)]
    path.write_text("T_K,P_Pa,x_H2,x_O2,delay_us\n1300,2e5,0.02,0.01,200\n")
    with pytest.raises(ValueError, match="line 2: the fractions must sum to 1"):
        read_ignition_table(path)


def test_a_multiplier_of_zero_turns_a_reaction_off():
    experiment = IgnitionExperiment(1300, 2e5, {"H2": 2, "O2": 1, "Ar": 97}, delay=2e-4)
    model = IgnitionCalibration("h2o2.yaml", {"H + O2 + AR <=> HO2 + AR": 2}, experiment)
    assert model.delays([0]) == pytest.approx(model.delays([1e-12]), rel=1e-4)
    assert model.delays([0]) < model.delays([1])
