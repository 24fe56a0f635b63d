"""Ignition and batch reactors: against closed forms, plain Cantera scripts and central differences."""

import attrs
import numpy as np
import pytest

from asktell._kinetics.data.conditions import BatchReactor, TimeShift
from asktell._kinetics.simulation import batch, ignition
from asktell.problems import IgnitionCalibration, IgnitionExperiment

ct = pytest.importorskip("cantera")

DILUTE = {"H2": 0.02, "O2": 0.01, "AR": 0.97}
STRONG = {"H2": 0.2, "O2": 0.1, "AR": 0.7}
STROKE = [(t, 1 + 5 * np.sin(np.pi * t / 0.02) ** 2) for t in np.linspace(-0.01, 0, 11)] + [(0.01, 1.05), (0.1, 1.3)]
LEADING = ["H + O2 <=> O + OH", "H + O2 + AR <=> HO2 + AR", "H2 + O <=> H + OH", "2 OH (+M) <=> H2O2 (+M)"]
RATE = 50.0  # of A => B, in 1/s
TINY = """
phases:
- {name: gas, thermo: ideal-gas, elements: [Ar], species: [A, B], kinetics: gas}
species:
- {name: A, composition: {Ar: 1}, thermo: {model: constant-cp, cp0: 3.0e+4, h0: %g}}
- {name: B, composition: {Ar: 1}, thermo: {model: constant-cp, cp0: 3.0e+4}}
reactions:
- {equation: A => B, %s}
"""


@pytest.fixture
def gas():
    return ct.Solution("h2o2.yaml")


def tiny(heat=0.0, rate=f"rate-constant: {{A: {RATE}, b: 0, Ea: 0}}"):
    return ct.Solution(yaml=TINY % (heat, rate))


def run(gas, conditions, with_sensitivity=False):
    module = batch if isinstance(conditions, BatchReactor) else ignition
    return module.simulate(gas, module.resolve(gas, conditions), with_sensitivity)


def differences(gas, conditions, reactions, step=0.02):
    columns = []
    for index in reactions:
        ends = []
        for change in (step, -step):
            gas.set_multiplier(np.exp(change), index)
            ends.append(run(gas, conditions).values)
        gas.set_multiplier(1.0)
        columns.append((ends[0] - ends[1]) / (2 * step))
    return np.transpose(columns)


def assert_matches_differences(gas, conditions, tolerance=0.02):
    reactions = [gas.reaction_equations().index(each) for each in LEADING] if gas.n_reactions > 1 else [0]
    found = run(gas, conditions, True).sensitivity.weights(gas, reactions).sum(axis=1)
    expected = differences(gas, conditions, reactions)
    assert np.linalg.norm(found - expected) < tolerance * np.linalg.norm(expected)


def tube(target, criterion, amount=None, rise=0.0):
    return IgnitionExperiment(1200, 2e5, DILUTE, 3e-4, rise, target=target, criterion=criterion, amount=amount)


def machine(target, criterion, amount=None):
    return IgnitionExperiment(
        370, 1e5, STRONG, 5e-3, target=target, criterion=criterion, amount=amount, volume_history=STROKE
    )


def plain_history(gas, times, kind=ct.IdealGasReactor, energy="on"):
    network = ct.ReactorNet([kind(gas, clone=False, energy=energy)])
    states = ct.SolutionArray(gas)
    for time in times:
        network.advance(time)
        states.append(gas.state)
    return states


def test_delays_agree_with_a_plain_script(gas):
    times = np.linspace(1e-6, 2e-3, 4000)
    gas.TPX = 1200, 2e5, DILUTE
    states = plain_history(gas, times)
    h, o, oh, h2 = states("H", "O", "OH", "H2").concentrations.T
    for conditions, expected in [
        (tube("pressure", "d/dt max"), np.gradient(states.P).argmax()),
        (tube("OH*", "max"), (h * o).argmax()),
        (tube("h;oh", "d/dt max"), np.gradient(h * oh).argmax()),
        (tube(None, "max"), oh.argmax()),
        (tube("OH", "relative concentration", 1), oh.argmax()),
        (tube("OH", "relative concentration", 0.1), (oh > 0.1 * oh.max()).argmax()),
        (tube("OH", "concentration", 1e-6), (oh > 1e-6).argmax()),
        (tube("H2", "concentration", 2e-4), (h2 < 2e-4).argmax()),
    ]:
        assert np.exp(run(gas, conditions).values) == pytest.approx([times[expected]], rel=5e-3), conditions


def test_the_calibration_of_delays_takes_levels_and_products(gas):
    experiments = [tube("OH", "concentration", 1e-6), tube("h;o", "relative concentration", 0.5)]
    delays = IgnitionCalibration("h2o2.yaml", {0: 2}, experiments).delays([1])
    assert np.log(delays) == pytest.approx([run(gas, each).values[0] for each in experiments])


def test_emission_in_a_hydrocarbon_follows_its_formation():
    gas = ct.Solution("gri30.yaml", transport_model=None)

    def value(target, mixture):
        return run(gas, IgnitionExperiment(1800, 2e5, mixture, 2e-4, target=target, criterion="max")).values

    methane = {"CH4": 0.01, "O2": 0.02, "AR": 0.97}
    assert value("OH*", methane) == pytest.approx(value("CH;O2", methane), abs=1e-4)
    low, high = sorted([value("C2H;O", methane), value("C2H;O2", methane)])
    assert low < value("CH*", methane) < high
    syngas = DILUTE | {"CO": 0.01}
    assert value("OH*", syngas) == pytest.approx(value("H;O", syngas), abs=1e-3)
    assert value("OH*", DILUTE | {"CH4": 1e-9}) == pytest.approx(value("OH*", DILUTE), abs=1e-4)


def test_resolving_spells_species_and_names_a_missing_one(gas):
    resolved = ignition.resolve(gas, IgnitionExperiment(1200, 2e5, {"h2": 1, "o2": 1, "He": 0}, 1e-4, target="h2o*"))
    assert (resolved.mixture, resolved.target) == ({"H2": 1, "O2": 1}, "H2O")
    assert ignition.resolve(gas, resolved) == resolved
    for conditions in (tube("CO;O", "max"), BatchReactor(900, 1e5, DILUTE, ((1.0, "CO"),), True)):
        with pytest.raises(ValueError, match="the mechanism lacks the species CO"):
            run(gas, conditions)
    with pytest.raises(ValueError, match="needs a target in the initial mixture"):
        run(gas, tube("OH", "min"))


@pytest.mark.parametrize(
    ("conditions", "remark", "ratio"),
    [
        (IgnitionExperiment(700, 2e5, DILUTE, 1e-4), "no ignition", 20),
        (tube("OH", "concentration", 1.0), "no ignition", 20),
        (attrs.evolve(machine("pressure", "d/dt max"), temperature=600), "ignition during compression", 1e-3),
    ],
)
def test_a_delay_at_a_limit_has_a_remark_and_no_sensitivity(gas, conditions, remark, ratio):
    found = run(gas, conditions, True)
    assert (found.remark, found.sensitivity) == (remark, None)
    assert found.values == pytest.approx([np.log(ratio * conditions.delay)])


def test_a_late_ignition_keeps_its_sensitivity(gas):
    conditions = IgnitionExperiment(1000, 2e5, STRONG, 1.0, target="pressure", criterion="d/dt max")
    late = attrs.evolve(conditions, delay=np.exp(run(gas, conditions).values[0]) / 19)
    # Multiplying all rates by one factor divides the delay by it.
    assert run(gas, late, True).sensitivity.weights(gas).sum() == pytest.approx(-1, abs=0.01)


@pytest.mark.parametrize(
    "conditions",
    [
        tube("OH", "d/dt max extrapolated"),
        tube("OH*", "max"),
        tube("temperature", "d/dt max"),
        tube("H2", "d/dt min extrapolated"),
        tube("H2O", "1/2 max"),
        tube("H;O", "relative concentration", 0.05),
        tube("OH", "concentration", 1e-6, rise=200),
        tube("pressure", "d/dt max extrapolated", rise=200),
        tube("pressure", "1/2 max", rise=200),
        machine("pressure", "d/dt max"),
        machine("pressure", "max"),
        machine("OH", "max"),
        machine("pressure", "relative concentration", 0.05),
        machine("H;O2", "1/2 max"),
    ],
    ids=lambda each: f"{each.target} {each.criterion}",
)
def test_the_sensitivity_of_a_delay_matches_differences(gas, conditions):
    assert_matches_differences(gas, conditions)


def test_a_level_of_a_signal_that_still_rises_at_the_horizon_is_smooth(gas):
    conditions = IgnitionExperiment(1500, 1e5, DILUTE, 5e-5, target="pressure", criterion="1/2 max")
    assert_matches_differences(gas, conditions, tolerance=0.05)


def test_the_weights_give_the_effect_of_an_activation_energy(gas):
    """This change is zero at 1000 K and has either sign around it, so the weights must be right at each state."""
    conditions, index = machine("pressure", "d/dt max"), gas.reaction_equations().index(LEADING[0])
    found, reaction, ends = run(gas, conditions, True).sensitivity, gas.reaction(index), []
    a, b, energy = (
        reaction.rate.pre_exponential_factor,
        reaction.rate.temperature_exponent,
        reaction.rate.activation_energy,
    )
    for e in (200, -200):
        rate = ct.ArrheniusRate(a * np.exp(e / 1000), b, energy + e * ct.gas_constant)
        gas.modify_reaction(index, ct.Reaction(reaction.reactants, reaction.products, rate))
        ends.append(run(gas, conditions).values[0])
    slope = found.weights(gas, [index])[0, :, 0] @ (1 / 1000 - 1 / found.temperatures)
    assert slope == pytest.approx((ends[0] - ends[1]) / 400, rel=0.03)


def test_derivatives_that_are_not_finite_give_no_sensitivity():
    class Broken(ct.Solution):
        net_production_rates_ddT = np.full(10, np.nan)

    found = run(Broken("h2o2.yaml"), tube("OH", "max"), True)
    assert found.sensitivity is None
    assert np.isfinite(found.values).all()


def test_first_order_decay_has_its_closed_form():
    gas, times = tiny(), np.array([0, 0.003, 0.02, 0.1])
    found = run(gas, BatchReactor(500, 1e5, {"a": 1}, tuple((t, "a") for t in times), True), True)
    assert found.values == pytest.approx(np.exp(-RATE * times), rel=1e-4)
    assert found.sensitivity.weights(gas).sum(axis=(1, 2)) == pytest.approx(-RATE * times * found.values, abs=1e-4)


def test_a_time_shift_has_its_closed_form():
    gas, times = tiny(), np.array([0.01, 0.045, 0.05, 0.09])  # the first is before the reaction starts
    conditions = BatchReactor(500, 1e5, {"A": 1}, tuple((t, "A") for t in times), True)
    found = run(gas, attrs.evolve(conditions, time_shift=TimeShift("a", 0.5, 0.05)), True)
    expected = np.minimum(1, np.exp(-RATE * (times - 0.05)) / 2)
    assert found.values == pytest.approx(expected, rel=1e-4)
    slopes = -RATE * (times - 0.05) * expected * (expected < 1)
    assert found.sensitivity.weights(gas).sum(axis=(1, 2)) == pytest.approx(slopes, abs=1e-3)

    unshifted = run(gas, attrs.evolve(conditions, time_shift=TimeShift("B", 1.5, 0.05)), True)
    assert unshifted.remark == "no time shift, since B never passes 1.5"
    assert unshifted.values == pytest.approx(np.exp(-RATE * times), rel=1e-4)
    assert unshifted.sensitivity is not None


@pytest.mark.parametrize(("is_isothermal", "has_constant_volume"), [(True, False), (False, False), (False, True)])
@pytest.mark.parametrize("by_concentration", [False, True])
def test_profiles_agree_with_a_plain_script_and_differences(gas, is_isothermal, has_constant_volume, by_concentration):
    times, mixture = [1e-4, 2e-4, 1e-3], {"H2": 0.06, "O2": 0.03, "AR": 0.91}
    samples = tuple((time, name) for time in times for name in ("H2", "H2O"))
    conditions = BatchReactor(1150, 2e5, mixture, samples, is_isothermal, has_constant_volume, by_concentration)
    gas.TPX = 1150, 2e5, mixture
    kind = ct.IdealGasReactor if has_constant_volume else ct.IdealGasConstPressureReactor
    states = plain_history(gas, times, kind, "off" if is_isothermal else "on")("H2", "H2O")
    expected = (states.concentrations if by_concentration else states.X).ravel()
    assert run(gas, conditions).values == pytest.approx(expected, rel=1e-3)
    assert_matches_differences(gas, conditions)
    assert_matches_differences(gas, attrs.evolve(conditions, time_shift=TimeShift("H2", expected[0] / 2, 1.5e-4)))


def test_a_rate_that_depends_on_pressure_is_differentiated():
    rates = "[{P: 1.0e+4, A: 1, b: 0, Ea: 0}, {P: 1.0e+7, A: 1.0e+4, b: 0, Ea: 0}]"
    gas = tiny(1e7, f"type: pressure-dependent-Arrhenius, rate-constants: {rates}")
    assert_matches_differences(gas, BatchReactor(500, 1e5, {"A": 1}, ((0.03, "A"),), False, True), tolerance=2e-3)
