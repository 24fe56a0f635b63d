import attrs
import numpy as np
import pytest

from asktell._kinetics import mechanism
from asktell._kinetics.data.conditions import Flame
from asktell._kinetics.simulation import flame, flame_transient
from asktell._kinetics.simulation.flame_newton import BlockTridiagonal
from asktell._kinetics.simulation.prediction import SimulationError

ct = pytest.importorskip("cantera")

STOICHIOMETRIC = Flame(298, 101325, {"H2": 0.296, "O2": 0.148, "N2": 0.556})
LEAN = Flame(298, 101325, {"H2": 0.14, "O2": 0.18, "N2": 0.68})
RICH = Flame(298, 35000, {"H2": 0.65, "O2": 0.07, "N2": 0.28})
COMPRESSED = Flame(295, 2.5e6, {"H2": 0.32, "O2": 0.065, "AR": 0.615})
BRANCHING, RECOMBINATION = 10, 6  # H + O2 <=> O + OH, and H + O2 + O2 <=> HO2 + O2


@pytest.fixture
def gas():
    return ct.Solution("h2o2.yaml")


@pytest.fixture(scope="module")
def solved():
    gas = ct.Solution("h2o2.yaml")
    return flame.simulate(gas, STOICHIOMETRIC, True)


def test_speed_and_sensitivities_are_those_of_cantera_on_an_infinitely_fine_grid(gas, solved):
    gas.TPX = STOICHIOMETRIC.temperature, STOICHIOMETRIC.pressure, STOICHIOMETRIC.mixture
    plain = ct.FreeFlame(gas, width=0.03)
    plain.set_refine_criteria(ratio=3, slope=0.06, curve=0.12)
    plain.solve(loglevel=0, auto=True)
    plain.transport_model, plain.soret_enabled = "multicomponent", True
    plain.solve(loglevel=0)
    coarse, count = plain.velocity[0], len(plain.grid)
    plain.set_refine_criteria(ratio=2, slope=0.025, curve=0.05)
    plain.solve(loglevel=0)
    limit = plain.velocity[0] + (plain.velocity[0] - coarse) * count / (len(plain.grid) - count)  # of first order
    assert solved.values == pytest.approx([limit], rel=0.005)

    expected = plain.get_flame_speed_reaction_sensitivities()
    found = solved.sensitivity.weights(gas)[0].sum(axis=0) / solved.values[0]
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)


def global_methane(factor, energy, fuel_order, oxygen_order):
    species = "[gri30.yaml/species: [CH4, O2, CO2, H2O, N2]]"
    return ct.Solution(
        yaml=f"""units: {{length: cm, quantity: mol, activation-energy: cal/mol}}
phases: [{{name: gas, thermo: ideal-gas, kinetics: gas, transport: multicomponent, species: {species}}}]
reactions:
- {{equation: CH4 + 2 O2 => CO2 + 2 H2O, rate-constant: [{factor}, 0, {energy}], negative-orders: true,
   orders: {{CH4: {fuel_order}, O2: {oxygen_order}}}}}"""
    )


@pytest.mark.parametrize(
    ("rate", "methane"),
    [((6.7e12, 48400, 0.2, 1.3), 0.8), ((8.3e5, 30000, -0.3, 1.3), 0.7), ((1e10, 2e4, 1, 0.5), 1.5)],
)
def test_the_speed_of_a_global_flame_goes_as_the_root_of_its_rate(rate, methane):
    gas, conditions = global_methane(*rate), Flame(300, 101325, {"CH4": methane, "O2": 2, "N2": 7.52})
    assert type(flame.resolve(gas, conditions)) is not Flame  # which changes the key of a stored simulation
    slow = flame.simulate(gas, conditions, True)
    assert slow.sensitivity.weights(gas).sum() == pytest.approx(slow.values[0] / 2, rel=0.02)
    gas.set_multiplier(1.21)
    assert flame.simulate(gas, conditions, False, slow.restart).values == pytest.approx(1.1 * slow.values, rel=0.005)


def test_a_global_flame_has_the_speed_that_cantera_gives():
    gas, mixture = global_methane(1.1e10, 20000, 1, 0.5), {"CH4": 1.2, "O2": 2, "N2": 7.52}
    gas.TPX = 300, 101325, mixture
    plain = ct.FreeFlame(gas, width=0.02)
    plain.set_refine_criteria(ratio=3, slope=0.04, curve=0.08)
    plain.soret_enabled = True
    plain.solve(loglevel=0, auto=True)
    assert flame.simulate(gas, Flame(300, 101325, mixture), False).values == pytest.approx(plain.velocity[:1], rel=0.02)


@pytest.mark.parametrize("conditions", [LEAN, COMPRESSED])
def test_a_finer_grid_hardly_changes_the_speed(gas, conditions, monkeypatch):
    usual = flame.simulate(gas, conditions, False)
    monkeypatch.setattr(flame, "_POINTS", 240)
    fine = flame.simulate(gas, conditions, False, usual.restart, refine=True)
    assert len(fine.restart) > 3 * len(usual.restart)
    assert usual.values == pytest.approx(fine.values, rel=0.005)
    assert usual.sensitivity is None


@pytest.mark.parametrize("conditions", [LEAN, RICH, COMPRESSED])
def test_sensitivity_matches_differences_for_constant_and_temperature_dependent_changes(gas, conditions):
    base = flame.simulate(gas, conditions, True)
    temperatures = base.sensitivity.temperatures
    for index in BRANCHING, RECOMBINATION:
        weights = base.sensitivity.weights(gas, [index])[0, :, 0]
        for a, n, e in [0.02, 0, 0], [0, 0.003, -20]:
            speeds = []
            for sign in 1, -1:
                change = mechanism.RateChange((sign * a, sign * n, sign * e))
                changed = mechanism.Mechanism.load("h2o2.yaml").changed({index: change}).solution(with_transport=True)
                speeds.append(flame.simulate(changed, conditions, False, base.restart).values[0])
            expected = weights @ (a + n * np.log(temperatures) - e / temperatures)
            assert (speeds[0] - speeds[1]) / 2 == pytest.approx(expected, rel=0.02)


def test_a_restart_keeps_its_grid_unless_it_is_to_be_refined(gas, solved):
    gas.set_multiplier(1.3, BRANCHING)
    cold = flame.simulate(gas, STOICHIOMETRIC, False)
    kept = flame.simulate(gas, STOICHIOMETRIC, False, solved.restart)
    refined = flame.simulate(gas, STOICHIOMETRIC, False, solved.restart, refine=True)
    assert cold.values > 1.02 * solved.values
    assert [*kept.values, *refined.values] == pytest.approx(2 * [*cold.values], rel=0.002)
    assert np.array_equal(kept.restart[:, 2], solved.restart[:, 2])
    assert not np.array_equal(refined.restart[:, 2], solved.restart[:, 2])


@pytest.mark.parametrize("factor", [0.01, 100])
def test_a_restart_follows_a_large_change_of_the_rates(gas, solved, factor):
    gas.set_multiplier(factor)  # the speed goes as the square root of all rates together
    found = flame.simulate(gas, STOICHIOMETRIC, False, solved.restart)
    assert found.values == pytest.approx(factor**0.5 * solved.values, rel=0.002)


@pytest.mark.parametrize("conditions", [LEAN, RICH])
def test_a_neighbour_leads_to_the_cold_result(gas, solved, conditions, monkeypatch):
    cold = flame.simulate(gas, conditions, False)
    monkeypatch.delattr(flame, "first_guess")
    assert flame.simulate(gas, conditions, False, neighbour=solved.restart).values == pytest.approx(cold.values, 0.002)


def test_unusable_starts_are_ignored_and_none_is_changed(gas, solved):
    for start in solved.restart[:, :-1], solved.restart * np.nan:
        assert flame.simulate(gas, STOICHIOMETRIC, False, start, start).values == pytest.approx(solved.values)
    start = solved.restart.copy()
    start.flags.writeable = False
    assert flame.simulate(gas, STOICHIOMETRIC, False, start).values == pytest.approx(solved.values, rel=1e-5)


@pytest.mark.parametrize("mixture", [{"N2": 1}, {"H2": 0.5, "N2": 0.5}, {"H2": 0.02, "O2": 0.2, "N2": 0.78}])
def test_a_mixture_that_cannot_burn_fails(gas, solved, mixture):
    with pytest.raises(SimulationError, match=r"(cannot|does not) burn"):
        flame.simulate(gas, Flame(298, 101325, mixture), True, neighbour=solved.restart)


@pytest.mark.parametrize(
    ("conditions", "low", "high"),
    [
        (Flame(298, 1e5, {"H2": 0.667, "O2": 0.333}), 8, 11),
        (Flame(296, 101325, {"H2": 0.1, "O2": 0.189, "N2": 0.711}), 1e-3, 5e-3),
    ],
)
def test_very_fast_and_very_slow_flames_are_found_from_cold(gas, conditions, low, high):
    assert low < flame.simulate(gas, conditions, False).values[0] < high


def test_the_steps_in_time_are_limited(gas, monkeypatch):
    monkeypatch.setattr(flame_transient, "_MAX_STEPS", 3)
    with pytest.raises(SimulationError, match="not become steady in 3 steps"):
        flame.simulate(gas, LEAN, False)


def test_a_gas_that_was_loaded_without_transport_is_given_it(solved):
    gas = mechanism.Mechanism.load("h2o2.yaml").solution()
    conditions = flame.resolve(gas, STOICHIOMETRIC)
    assert flame.simulate(gas, conditions, False, solved.restart).values == pytest.approx(solved.values, rel=1e-5)


def test_resolve_spells_species_as_the_mechanism_does_and_drops_absent_ones(gas):
    conditions = attrs.evolve(LEAN, mixture={"h2": 0.2, "O2": 0.1, "Ar": 0.7, "HE": 0})
    assert flame.resolve(gas, conditions).mixture == {"H2": 0.2, "O2": 0.1, "AR": 0.7}
    with pytest.raises(ValueError, match="the mechanism lacks the species He"):
        flame.resolve(gas, attrs.evolve(LEAN, mixture={"H2": 0.2, "O2": 0.1, "He": 0.7}))


def test_resolve_refuses_a_mechanism_without_transport_data(gas):
    entries = [{key: value for key, value in s.input_data.items() if key != "transport"} for s in gas.species()]
    bare = ct.Solution(thermo="ideal-gas", species=[ct.Species.from_dict(entry) for entry in entries])
    with pytest.raises(ValueError, match="no transport data"):
        flame.resolve(bare, LEAN)


def test_block_factors_solve_the_system_and_its_transpose():
    rng = np.random.default_rng(0)
    blocks, right_side = rng.normal(size=(3, 5, 4, 4)), rng.normal(size=(5, 4))
    dense = np.block(
        [[blocks[j - i + 1, i] if abs(j - i) < 2 else np.zeros((4, 4)) for j in range(5)] for i in range(5)]
    )
    factors = BlockTridiagonal(blocks)
    assert dense @ factors.solve(right_side).ravel() == pytest.approx(right_side.ravel())
    assert dense.T @ factors.solve_transposed(right_side).ravel() == pytest.approx(right_side.ravel())
