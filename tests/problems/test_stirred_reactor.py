"""Stirred reactors, against closed forms, a plain reactor network and finite differences."""

import attrs
import numpy as np
import pytest

from asktell._kinetics.data.conditions import StirredReactor
from asktell._kinetics.data.sources import read_sources
from asktell._kinetics.simulation import stirred
from asktell._kinetics.simulation.prediction import SimulationError

ct = pytest.importorskip("cantera")

HYDROGEN = StirredReactor(950.0, 1e5, {"H2": 0.01, "O2": 0.01, "N2": 0.98}, 0.12, ("H2", "O2", "H2O", "HO2", "AR"))
ISOMERS = StirredReactor(500.0, 1e5, {"A": 0.9, "B": 0.1}, 1.0, ("A", "B"))


def autocatalysis(growth, decay):
    """Gray and Scott's scheme, with rate constants per second in mole fractions."""
    concentration = ISOMERS.pressure / ct.gas_constant / ISOMERS.temperature
    species = [{"name": name, "composition": {"Ar": 1}, "thermo": {"model": "constant-cp"}} for name in "ABC"]
    reactions = [
        {"equation": "A + 2 B => 3 B", "rate-constant": [growth / concentration**2, 0, 0]},
        {"equation": "B => C", "rate-constant": [decay, 0, 0]},
    ]
    phases = "[{name: gas, thermo: ideal-gas, kinetics: gas}]"
    return ct.Solution(yaml=f"phases: {phases}\nspecies: {species}\nreactions: {reactions}")


def plain_network(mechanism, conditions):
    """A vessel of constant volume with a pressure controller, as in Cantera's examples."""
    gas = ct.Solution(mechanism, transport_model=None)
    gas.TPX = conditions.temperature, conditions.pressure, dict(conditions.mixture)
    inlet, outlet = ct.Reservoir(gas, clone=True), ct.Reservoir(gas, clone=True)
    reactor = ct.IdealGasReactor(gas, energy="off", volume=1e-4, clone=True)
    feed = ct.MassFlowController(inlet, reactor, mdot=lambda _: reactor.mass / conditions.residence_time)
    ct.PressureController(reactor, outlet, primary=feed, K=1e-4)
    ct.ReactorNet([reactor]).advance(2000 * conditions.residence_time)
    return reactor.phase[conditions.species].X


def differences(gas, conditions, index, step=1e-3):
    values = []
    for factor in np.exp([step, -step]):
        gas.set_multiplier(factor, index)
        values.append(stirred.simulate(gas, conditions, False).values)
    gas.set_multiplier(1.0)
    return (values[0] - values[1]) / (2 * step)


def test_a_first_order_decay_and_its_sensitivity_have_their_closed_forms():
    gas = autocatalysis(0, 3)
    prediction = stirred.simulate(gas, ISOMERS, True)
    assert prediction.values == pytest.approx([0.9, 0.1 / 4], rel=1e-8)
    assert prediction.sensitivity.weights(gas)[:, 0, 1] == pytest.approx([0, -0.1 * 3 / 16], abs=1e-9)


def test_of_two_stable_states_it_is_the_one_reached_from_the_inlet():
    conditions = attrs.evolve(ISOMERS, mixture={"A": 0.99, "B": 0.01})
    lowest, _, _ = np.sort(np.roots([-20, 20, -1, 0.01]))  # 0.01 - b + 20 (1 - b) b^2 = 0
    assert stirred.simulate(autocatalysis(20, 0), conditions, False).values[1] == pytest.approx(lowest, rel=1e-6)


def test_an_oscillation_is_averaged_and_remarked_on():
    prediction = stirred.simulate(autocatalysis(150, 5), ISOMERS, True)
    assert "averaged" in prediction.remark and prediction.sensitivity is None
    assert prediction.values @ [1, 1 + 5] == pytest.approx(1, abs=1e-3)  # what enters leaves as A, B or C


def test_the_work_is_bounded(monkeypatch):
    monkeypatch.setattr(stirred, "_MAX_STEPS", 500)
    with pytest.raises(SimulationError, match="not settled"):
        stirred.simulate(autocatalysis(150, 5), ISOMERS, False)


def test_hydrogen_agrees_with_a_plain_network_and_with_differences():
    gas = ct.Solution("h2o2.yaml")
    prediction = stirred.simulate(gas, HYDROGEN, True)
    assert prediction.values == pytest.approx(plain_network("h2o2.yaml", HYDROGEN), rel=1e-4, abs=1e-15)
    expected = np.transpose([differences(gas, HYDROGEN, index) for index in range(gas.n_reactions)])
    errors = np.abs(prediction.sensitivity.weights(gas)[:, 0] - expected).max(axis=1)
    assert (errors <= 1e-3 * np.abs(expected).max(axis=1)).all()


def test_a_build_up_of_radicals_over_a_hundred_residence_times_is_followed_to_its_end():
    conditions = StirredReactor(925.0, 101325.0, {"H2": 0.0093, "O2": 0.011, "H2O": 0.1, "N2": 0.8797}, 0.12, ("H2",))
    prediction = stirred.simulate(ct.Solution("h2o2.yaml"), conditions, False)
    assert not prediction.remark
    assert prediction.values == pytest.approx(plain_network("h2o2.yaml", conditions), rel=1e-6)


def test_species_get_the_spelling_of_the_mechanism():
    gas = ct.Solution("h2o2.yaml")
    resolved = stirred.resolve(gas, attrs.evolve(HYDROGEN, mixture={"h2": 0.1, "Ar": 0.9, "He": 0}, species=("h2o",)))
    assert (resolved.mixture, resolved.species) == ({"H2": 0.1, "AR": 0.9}, ("H2O",))
    with pytest.raises(ValueError, match="the mechanism lacks the species CO"):
        stirred.resolve(gas, attrs.evolve(HYDROGEN, species=("CO",)))


def test_real_conditions_agree_with_a_plain_network(data):
    gas = ct.Solution("h2o2.yaml")
    data_sets, _ = read_sources([data("respecth/hydrogen/jsr")])
    assert data_sets
    for data_set in data_sets:
        conditions = stirred.resolve(gas, data_set.measurements[-1].conditions)
        expected = plain_network("h2o2.yaml", conditions)
        assert stirred.simulate(gas, conditions, False).values == pytest.approx(expected, rel=1e-3)
