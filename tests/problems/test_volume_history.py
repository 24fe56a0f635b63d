import attrs
import numpy as np
import pytest

from asktell._kinetics.reactor import integrate
from asktell.problems import IgnitionCalibration, IgnitionExperiment, read_chemked

ct = pytest.importorskip("cantera")
MIXTURE = {"H2": 0.125, "O2": 0.0625, "N2": 0.18125, "AR": 0.63125}
CORNERS = [(-0.02, 1), (0, 0.09), (0.1, 0.09)]


def machine(history, **changes):
    experiment = IgnitionExperiment(300, 1e5, MIXTURE, 5e-3, target="pressure", criterion="d/dt max")
    return attrs.evolve(experiment, volume_history=history, **changes)


def delays(*experiments):
    return IgnitionCalibration("h2o2.yaml", {10: 2}, experiments).delays([1])


def sampled(count, noise=0.0):
    rng = np.random.default_rng(0)
    times = np.sort([-0.02, 0, 0.1, *rng.uniform(-0.02, 0.1, count)])
    return np.column_stack([times, np.interp(times, *np.transpose(CORNERS)) * rng.normal(1, noise, len(times))])


def inert_states(experiment, species, end):
    gas, states = ct.Solution("h2o2.yaml"), []
    gas.TPX = experiment.temperature, experiment.pressure, {species: 1}
    for time in integrate(gas, experiment):
        states.append((time, gas.T))
        if time > end:
            return np.transpose(states)


@pytest.mark.parametrize(
    "history",
    [CORNERS, sampled(200, 0.01), [(-9, 1), (0, 1), (1e-6, 0.01), (2e-6, 1), (0.05, 0.5)]],
    ids=["corners", "noisy", "spike"],
)
def test_argon_follows_its_adiabat_also_after_the_last_row(history):
    times, temperatures = inert_states(machine(history), "AR", 10)
    volumes = np.interp(times, *np.transpose(history)) / history[0][1]
    assert temperatures == pytest.approx(300 * volumes ** (-2 / 3), rel=5e-5)


def test_the_delay_is_that_of_plain_cantera_however_the_history_is_sampled():
    gas = ct.Solution("h2o2.yaml")
    gas.TPX = 300, 1e5, MIXTURE
    reactor = ct.IdealGasReactor(gas, clone=False, volume=1)
    ct.Wall(reactor, ct.Reservoir(gas, clone=True), velocity=lambda t: -0.91 / 0.02 if t < 0.02 else 0)
    network = ct.ReactorNet([reactor])
    network.max_time_step = 1e-5
    while gas.T < 1800:
        network.step()
    found = delays(*map(machine, (CORNERS, sampled(20), sampled(5000), np.repeat(CORNERS, 2, axis=0))))
    assert found == pytest.approx([network.time - 0.02] * 4, rel=2e-3)


@pytest.mark.parametrize("criterion", ["d/dt max", "d/dt max extrapolated", "1/2 max", "max"])
def test_neither_the_stroke_nor_noise_is_taken_for_a_weak_ignition(criterion):
    weak = {"mixture": {"H2": 0.004, "O2": 0.002, "AR": 0.994}, "temperature": 215, "criterion": criterion}
    noisy = sampled(300, 1e-3)
    noisy[0, 1] = 1
    criterion = "d/dt max" if criterion == "max" else criterion  # noise moves the top of a level signal anywhere
    bulk, water = delays(machine(CORNERS, **weak), machine(CORNERS, **weak | {"target": "H2O"}))
    assert 1e-3 < bulk == pytest.approx(water, rel=0.02)
    assert delays(machine(noisy, **weak | {"criterion": criterion})) == pytest.approx([water], rel=0.15)


def test_ignition_during_compression_has_a_finite_residual():
    model = IgnitionCalibration("h2o2.yaml", {10: 2}, machine(CORNERS, temperature=450))
    assert -0.02 < model.delays([1])[0] < 0
    assert model.residuals([1]) == pytest.approx([np.log(1e-3)])


def test_a_history_that_ends_before_ignition_is_warned_of():
    short = [*CORNERS[:2], (2e-4, 0.09)]
    with pytest.warns(UserWarning, match="ends at 0.2 ms, before the measured ignition"):
        assert delays(machine(short)) == pytest.approx(delays(machine(CORNERS)), rel=1e-4)
    with pytest.warns(UserWarning, match="before the simulated ignition"):
        delays(machine(short, delay=1.9e-4, temperature=303))


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ([(0, 1), (2, 1), (1, 1)], "row 3 .* goes back in time"),
        ([(0, 1), (1, 1), (1, 0.5)], "row 3 .* repeats a time with another volume"),
        ([(0, 1), (1, 0)], "row 2 .* positive volume"),
        ([(0, 1), (0, 1)], "two times or more"),
        ([(1, 1), (2, 1)], "start at 0 or earlier"),
    ],
)
def test_faults_in_a_history_are_named(history, message):
    with pytest.raises(ValueError, match=message):
        machine(history)


@pytest.mark.parametrize(
    ("name", "stroke"),
    [
        ("Fuller_2021_RCM_500", 0.055476),
        ("Fuller_2021_RCM_667", 0.053328),
        ("Fuller_2021_RCM_1019", 0.053732),
        ("MittalSung_2007_RCM_Tc_1022K", 0.03),
    ],
)
def test_real_machines_compress_nitrogen_isentropically(data, name, stroke):
    (experiment,) = read_chemked(data(f"chemked/{name}.yaml"))
    times, volumes = np.transpose(experiment.volume_history)
    assert (times[0], times[volumes.argmin()]) == pytest.approx((-stroke, 0), abs=1e-6)
    gas = ct.Solution("h2o2.yaml")
    gas.TPX = experiment.temperature, experiment.pressure, "N2:1"
    gas.SV = gas.s, gas.v * volumes.min() / volumes[0]
    hottest = inert_states(experiment, "N2", 1)[1].max()
    assert hottest == pytest.approx(764 if name.endswith("500") else gas.T, abs=0.5)
