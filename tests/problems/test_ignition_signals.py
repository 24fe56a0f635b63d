import numpy as np
import pytest

from asktell._kinetics.criteria import read_signal
from asktell.problems import IgnitionCalibration, IgnitionExperiment

ct = pytest.importorskip("cantera")
HYDROGEN = 1100, 2e5, {"H2": 0.02, "O2": 0.01, "AR": 0.97}
DODECANE = 750, 15e5, {"c12h26": 1, "o2": 18.5, "n2": 300}


def plain_trace(mechanism, state, end):
    gas = ct.Solution(mechanism)
    gas.TPX = state
    network, states = ct.ReactorNet([ct.IdealGasReactor(gas, clone=False)]), ct.SolutionArray(gas, extra=["t"])
    while network.time < end:
        time = network.step()
        states.append(gas.state, t=time)
    return states


def test_a_target_that_falls_is_timed_by_its_fall():
    states = plain_trace("h2o2.yaml", HYDROGEN, 0.02)
    fall = states("H2").Y[0, 0] - states("H2").Y[:, 0]
    slopes = np.gradient(fall, states.t)
    top = slopes.argmax()
    tangent = states.t[top] - fall[top] / slopes[top]
    expected = {
        "d/dt max": states.t[top],
        "min": states.t[top],
        "d/dt max extrapolated": tangent,
        "d/dt min extrapolated": tangent,
        "1/2 max": np.interp(fall.max() / 2, fall, states.t),
    }
    experiments = [IgnitionExperiment(*HYDROGEN, 1e-3, target="H2", criterion=each) for each in expected]
    model = IgnitionCalibration("h2o2.yaml", {10: 2}, experiments)
    assert model.delays([1]) == pytest.approx(list(expected.values()), rel=3e-3)
    residuals = [model.residuals([multiplier]) for multiplier in np.linspace(1, 1.01, 6)]
    assert abs(np.diff(residuals, 2, axis=0)).max() < 2e-4


def test_a_target_that_cannot_fall_or_change_gives_no_delay():
    with pytest.raises(ValueError, match="'min' needs a target in the initial mixture"):
        IgnitionCalibration("h2o2.yaml", {10: 2}, IgnitionExperiment(*HYDROGEN, 1e-3, target="OH", criterion="min"))
    inert = IgnitionExperiment(*HYDROGEN, 1e-3, target="AR")
    assert IgnitionCalibration("h2o2.yaml", {10: 2}, inert).delays([1]) == [np.inf]


@pytest.mark.parametrize("target", ["OH", "H2", "H2O", "pressure"])
@pytest.mark.parametrize("criterion", ["max", "1/2 max"])
def test_a_pressure_rise_long_after_ignition_does_not_change_the_delay(target, criterion):
    state = 1000, 3e5, {"H2": 0.1, "O2": 0.05, "AR": 0.85}
    experiments = [IgnitionExperiment(*state, delay, 20, target=target, criterion=criterion) for delay in (1e-3, 0.02)]
    short, long = IgnitionCalibration("h2o2.yaml", {10: 2}, experiments).delays([1])
    assert short == pytest.approx(long, rel=1e-3)


def test_a_cool_flame_is_not_taken_for_the_main_ignition(tmp_path):
    path = str(tmp_path / "dodecane.yaml")
    ct.Solution("nDodecane_Reitz.yaml", "nDodecane_IG").write_yaml(path)
    states = plain_trace(path, DODECANE, 0.05)
    signals = states.P, states("oh").Y[:, 0], -states("c12h26").Y[:, 0]
    main, radical, cool = (states.t[np.gradient(each, states.t).argmax()] for each in signals)
    assert min(main, radical) > 10 * cool
    cases = [("pressure", 0.03, main), ("oh", 0.03, radical), ("oh", 1e-3, np.inf), ("c12h26", 1e-3, cool)]
    experiments = [IgnitionExperiment(*DODECANE, delay, target=name, criterion="d/dt max") for name, delay, _ in cases]
    found = IgnitionCalibration(path, {0: 2}, experiments).delays([1])
    assert found == pytest.approx([expected for *_, expected in cases], rel=0.01)


@pytest.mark.parametrize("criterion", ["max", "1/2 max", "d/dt max", "d/dt max extrapolated"])
def test_the_time_does_not_jump_when_one_peak_overtakes_another(criterion):
    times = np.linspace(0, 20, 1000)
    first, second = (np.exp(-((times - centre) ** 2) / 2) for centre in (5, 15))
    found = [read_signal(times, first + height * second, criterion).time for height in np.linspace(0.98, 1.02, 201)]
    assert (found[0], found[-1]) == pytest.approx(
        [read_signal(times, each, criterion).time for each in (first, second)]
    )
    assert abs(np.diff(found)).max() < 0.2


def test_the_delay_is_continuous_where_oh_has_two_equally_steep_rises():
    mixture = {"H2": 0.0075, "O2": 0.0125, "AR": 0.98}
    experiments = [IgnitionExperiment(t, 32e5, mixture, 1.5e-3) for t in np.linspace(1140, 1160, 41)]
    residuals = IgnitionCalibration("h2o2.yaml", {10: 2}, experiments).residuals([1])
    assert abs(np.diff(residuals, 2)).max() < 0.005  # the two tangents give delays that are 7% apart
