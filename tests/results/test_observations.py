import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import asktell
from asktell._measurements.interpolation import Interpolation


@pytest.fixture
def observe(tmp_path):
    def make(text, *arguments, **keywords):
        (tmp_path / "o.csv").write_text(text)
        return asktell.Observations(tmp_path / "o.csv", *arguments, **keywords)

    return make


def interpolated(axis, values, positions):
    between = Interpolation.between(np.array(axis, dtype=float), np.array(positions, dtype=float), "t")
    return between(np.array(values, dtype=float)[:, None], np.zeros(len(positions), dtype=int)).tolist()


@given(st.sets(st.integers(-1000, 1000), min_size=2), st.lists(st.floats(0, 1), min_size=1), st.sampled_from([1, -1]))
def test_a_line_is_interpolated_exactly_in_either_direction(axis, shares, direction):
    axis = np.array(sorted(axis)) / 7
    positions = axis[0] + np.array(shares) * np.ptp(axis)
    found = interpolated(axis[::direction], 3 - 2 * axis[::direction], positions)
    assert found == pytest.approx(3 - 2 * positions, abs=1e-7)


@pytest.mark.parametrize("curve", [np.sin, np.cos, lambda t: np.exp(-t), lambda t: (t - 4.1) ** 2 / 9])
def test_the_error_on_smooth_curves_falls_with_the_fourth_power_of_the_step(curve):
    positions = np.linspace(0, 10, 777)
    for step in (0.25, 0.05):
        axis = np.arange(0, 10.01, step)
        assert interpolated(axis, curve(axis), positions) == pytest.approx(curve(positions), abs=0.1 * step**4)


@pytest.mark.parametrize("start", [0.5, 1.7, 4, 4.3, 8.6, 9.5])
@pytest.mark.parametrize("width", [1e-9, 0.8, 2.9])
def test_jumps_and_kinks_give_no_overshoot(start, width):
    axis, positions = np.arange(11.0), np.linspace(0, 10, 501)
    found = np.array(interpolated(axis, np.clip((axis - start) / width, 0, 1), positions))
    is_apart = (positions <= np.floor(start)) | (positions >= np.ceil(start + width))
    assert -1e-4 < found.min() <= found.max() < 1 + 1e-4
    assert found[is_apart] == pytest.approx(1.0 * (positions[is_apart] > start), abs=1e-4)


def test_a_short_pulse_gives_no_overshoot():
    assert interpolated(range(8), [0, 0, 0, 1, 1, 0, 0, 0], [1.5, 3.5, 5.5]) == pytest.approx([0, 1, 0], abs=1e-9)


def test_logarithms_are_interpolated_where_they_are_compared_and_exist(observe):
    observations = observe(f"t,value\n0.5,0.5\n1.5,{np.exp(2.5)}\n3.25,{np.exp(11.25)}\n", along="t", log=True)
    residuals = observations.residuals({"t": range(5), "value": [0, 1, *np.exp([5, 10, 15])]})
    assert residuals[1:] == pytest.approx([0, 0], abs=1e-9)
    assert np.isfinite(residuals[0])


@pytest.mark.parametrize("is_log", [False, True])
def test_the_derivatives_are_those_of_the_interpolated_values(is_log):
    axis, columns = np.linspace(0, 3, 9) ** 2, np.zeros(40, dtype=int)
    between = Interpolation.between(axis, np.linspace(0, 9, 40), "t")

    def table(k):
        return (2 + np.sin(k * axis) + np.tanh(5 * (axis - 4 * k)))[:, None] + 0.5

    jacobian = (table(1 + 1e-6) - table(1 - 1e-6))[:, :, None] / 2e-6
    expected = (between(table(1 + 1e-6), columns, is_log) - between(table(1 - 1e-6), columns, is_log)) / 2e-6
    assert between.derivatives(table(1), jacobian, columns, is_log)[:, 0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("curve", [np.sin, np.sqrt, lambda t: 1.0 * (t > 4.3), lambda t: np.abs(t - 4.3)])
def test_the_estimated_error_has_the_size_of_the_true_one(curve):
    axis, positions, columns = np.linspace(0, 10, 41), np.linspace(0, 10, 333), np.zeros(333, dtype=int)
    between, table = Interpolation.between(axis, positions, "t"), curve(axis)[:, None]
    assert 0.3 < between.error(table, columns).max() / np.abs(between(table, columns) - curve(positions)).max() < 5


def test_each_side_of_a_jump_has_its_own_value():
    assert interpolated([0, 1, 1, 2], [0, 2, 10, 12], [0.5, 1, 1.5]) == [1, 10, 11]
    assert interpolated([2, 1, 1, 0], [0, 2, 10, 12], [1.5, 1, 0.5]) == [1, 10, 11]


def test_an_end_may_be_missed_by_rounding_only():
    assert interpolated([1e-17, 0.333333], [1, 2], [0, 1 / 3]) == [1, 2]
    for axis, position in (([0, 9.99], 10), ([1e-6, 10], 0), ([1e9, 1e9 + 100], 1e9 + 105), ([5], 6)):
        with pytest.raises(ValueError, match="nothing is extrapolated"):
            interpolated(axis, axis, [position])


def test_an_axis_that_turns_back_serves_only_where_it_matches_exactly():
    assert interpolated([3, 1, 2], [30, 10, 20], [1, 3, 3]) == [10, 30, 30]
    for position in (0.5, 1):
        with pytest.raises(ValueError, match="turns back from 2 to 1 after its row 3"):
            interpolated([0, 1, 2, 1, 0], range(5), [position])


def test_columns_with_gaps_and_their_own_sigmas(observe):
    text = "time,A,B,sA\n3,1,n/a,0.5\n1,,4,\n1,2,0,0.25\n99,,,\n"
    observations = observe(
        text, {"A": "a", "B": "b"}, along={"time": "t"}, sigma=["sA", "10%"], min_sigma={"B": 0.1}, constants={"c": 1}
    )
    residuals = observations.residuals({"t": [0, 4], "a": [0, 4], "b": [0, 8]})
    assert residuals == pytest.approx([(3 - 1) / 0.5, (2 - 4) / 0.4, (1 - 2) / 0.25, 2 / 0.1])
    assert observations.constants == {"c": 1}


def test_one_column_in_logarithms_and_one_with_a_relative_sigma_column(observe):
    observations = observe("A,B,s\n1,-2,0.5\n", ["A", "B"], log={"A": True}, sigma="s", relative=True)
    assert observations.residuals([[np.e, 1]]) == pytest.approx([2, 3])


def test_a_column_called_sigma_can_be_data(observe):
    assert observe("strain,Sigma (MPa)\n1,200\n", "sigma").residuals([250]).tolist() == [50]


@pytest.mark.parametrize("name", ["time", "Time (s)", "t"])
def test_rows_at_other_times_are_not_paired(observe, name):
    text = "T,time,value\n300,2,1\n300,4,1\n"
    assert observe(text).residuals({name: [2.0001, 4], "value": [1, 2], "T": [310, 320]}).tolist() == [0, 1]
    with pytest.raises(ValueError, match="was measured at time = 2"):
        observe(text).residuals({name: [1, 2], "value": [1, 2]})
    assert observe(text, along=False).residuals({name: [1, 2], "value": [1, 2]}).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"column": "A", "sigma": "a"}, "cannot be two of"),
        ({"column": "A", "detection_limit": -1}, "detection_limit"),
        ({"column": ["A", "B"], "sigma": [1]}, "one for each of the columns"),
        ({"column": ["A", "B"], "log": {"C": True}}, "unknown measured column 'C'"),
        ({"column": "B", "sigma": "5%"}, "line 2: .* give min_sigma"),
        ({"column": "A", "along": "time"}, "line 3: a measurement has no position"),
        ({"column": "A", "sigma": "time"}, "line 3: sigma must be positive, and given"),
        ({"column": "A", "relative": True}, "need a sigma"),
        ({"column": "A", "constants": {"c": [1]}}, "finite number or text"),
    ],
)
def test_mistakes_are_named(observe, keywords, message):
    with pytest.raises(ValueError, match=message):
        observe("time,A,B\n1,1,0\n,2,3\n4,5,6\n", **keywords)


@pytest.mark.parametrize(("header", "expected"), [("A,sigma (%)", [5, 2.5]), ("A (%),sigma (%)", [0.2, 0.2])])
def test_a_sigma_in_percent_is_relative_unless_the_values_are_in_percent(observe, header, expected):
    observations = observe(f"{header}\n4,5\n8,5\n", "A", sigma="sigma")
    assert observations.residuals([5, 9]) == pytest.approx(expected)
