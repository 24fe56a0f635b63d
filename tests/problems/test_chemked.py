import math

import attrs
import numpy as np
import pytest

from asktell._kinetics.criteria import read_signal
from asktell.problems import IgnitionCalibration, IgnitionExperiment, read_chemked, read_ignition_table

ct = pytest.importorskip("cantera")
MIXTURE = {"H2": 0.04, "O2": 0.02, "Ar": 0.94}


@pytest.fixture
def sample(root):
    return root / "tests/samples/chemked.yaml"


def delays(*experiments):
    return IgnitionCalibration("h2o2.yaml", {10: 2}, experiments).delays([1])


def test_a_file_is_read_in_si_units(sample):
    first, second = read_chemked(sample, {"hydrogen": "H2"})
    assert first == IgnitionExperiment(1300.5, 202650, {"H2": 2, "O2": 1, "Ar": 97}, 200 * 1e-6, 20, target="OH*")
    assert (second.pressure, second.delay, second.pressure_rise) == pytest.approx((1.5e6, 3e-4, 0))
    assert (second.by_mass, second.target, second.criterion) == (True, "pressure", "d/dt max")
    assert np.isfinite(delays(first, second)).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 atm", "2 furlongs", "datapoint 1: unknown unit of pressure 'furlongs'"),
        ("1.5 MPa", "1.5 mPa", "datapoint 2: unknown unit of pressure"),
        ("1150 K", "1150", "temperature must be a number with a unit"),
        ("1150 K", "1,150 K", "temperature must be a number with a unit"),
        ("    pressure: 1.5 MPa\n", "", "datapoint 2: 'pressure' is missing"),
        ("[97.0]", "[9.7]", "must sum to 1"),
        ("type: d/dt max}", "type: min}", "unknown criterion"),
        ("type: ignition delay", "type: flame speed", "not ignition delays"),
        ("datapoints:", "points:", "not a ChemKED file"),
        ("[200 us]", "[200 us", "not valid YAML"),
        ("[200 us]", "!!python/name:os.getcwd", "not valid YAML"),
    ],
)
def test_mistakes_are_named(sample, tmp_path, old, new, message):
    (tmp_path / "bad.yaml").write_text(sample.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        read_chemked(tmp_path / "bad.yaml")


def test_measurements_give_the_same_error_as_chemked_and_as_a_table(data, tmp_path):
    points = [
        f"- {{temperature: {e.temperature} K, pressure: {e.pressure} Pa, ignition-delay: {e.delay} s, composition: ["
        + ", ".join(f"{{species-name: {name}, mole-fraction: {x}}}" for name, x in e.mixture.items())
        + "], ignition-type: {target: OH*, type: d/dt max extrapolated}}"
        for e in read_ignition_table(data("ignition/h2_ignition_delays.csv"))
    ]
    (tmp_path / "all.yaml").write_text("\n".join(["datapoints:", *points]))
    assert IgnitionCalibration("h2o2.yaml", {10: 2}, tmp_path / "all.yaml").error([1]) == pytest.approx(
        0.9317, abs=2e-4
    )


@pytest.mark.parametrize(
    ("criterion", "expected"),
    [("max", 5), ("d/dt max", 4), ("d/dt max extrapolated", 3), ("1/2 max", 5 - math.sqrt(2 * math.log(2)))],
)
def test_each_criterion_on_a_gaussian_pulse(criterion, expected):
    times = np.sort(np.random.default_rng(0).uniform(0, 8, 600))
    assert read_signal(times, np.exp(-((times - 5) ** 2) / 2), criterion).time == pytest.approx(expected, abs=2e-3)


def test_every_target_sees_the_same_sharp_ignition_or_none():
    hot = IgnitionExperiment(1100, 20e5, {"H2": 2, "O2": 1, "Ar": 7}, 1e-3, criterion="d/dt max")
    found = delays(*(attrs.evolve(hot, target=target) for target in ("pressure", "temperature", "OH", "H2O")))
    assert found == pytest.approx([found[0]] * 4, rel=0.01)
    assert list(delays(*(attrs.evolve(hot, temperature=500, target=t) for t in ("pressure", "OH")))) == [np.inf] * 2


def test_mass_fractions():
    gas = ct.Solution("h2o2.yaml")
    gas.X = "H2:0.04, O2:0.02, AR:0.94"
    by_mass = IgnitionExperiment(1300, 2e5, gas.mass_fraction_dict(), 1e-4, by_mass=True)
    assert delays(by_mass) == pytest.approx(delays(IgnitionExperiment(1300, 2e5, MIXTURE, 1e-4)), rel=1e-4)


def test_a_fast_compression_is_like_starting_compressed(tmp_path):
    gas = ct.Solution("h2o2.yaml")
    gas.TPX = 350, 1e5, "H2:0.04, O2:0.02, AR:0.94"
    gas.SV = gas.s, gas.v / 5.5
    stroke = [[float(t), float(1 + 4.5 * (1 + math.cos(math.pi * min(t, 1))) / 2)] for t in np.linspace(0, 1.2, 241)]
    (tmp_path / "rcm.yml").write_text(f"""datapoints:
- temperature: 76.85 degC
  pressure: 1 bar
  ignition-delay: 20 ms
  composition: {{kind: mole fraction, species: {[{"species-name": n, "amount": [x]} for n, x in MIXTURE.items()]}}}
  ignition-type: {{target: pressure, type: d/dt max}}
  rcm-data: {{compression-time: [1 ms]}}
  time-histories:
  - {{type: volume, time: {{units: ms, column: 0}}, quantity: {{units: cm3, column: 1}}, values: {stroke}}}
""")
    compressed = IgnitionExperiment(gas.T, gas.P, MIXTURE, 0.02, target="pressure", criterion="d/dt max")
    with pytest.warns(UserWarning, match="experiment 1 ends at 0.2 ms, before the measured ignition"):
        machine, still = delays(tmp_path / "rcm.yml", compressed)
    assert machine == pytest.approx(still, rel=0.02)
    assert still < 0.4
