import numpy as np
import pytest

from asktell.problems import read_chemked

pytest.importorskip("cantera")
POINT = """\
- temperature: 300 K
  pressure: 1 bar
  ignition-delay: 5 ms
  composition: [{species-name: NO, mole-fraction: 1}]
  ignition-type: {target: pressure, type: d/dt max}
"""
TIME = "time: {units: ms, column: 0}"
ROWS = "values: [[0, 9], [30, 1], [30, 1], [90, 2]]"
VOLUME = f"{{type: volume, {TIME}, quantity: {{units: cm3, column: 1}}, {ROWS}}}"
OLD_VOLUME = f"{{{TIME}, volume: {{units: cm3, column: 1}}, {ROWS}}}"
HISTORY = np.array([[-0.03, 9], [0, 1], [0.06, 2]])


@pytest.fixture
def read(tmp_path):
    def read(*lines, top=""):
        (tmp_path / "file.yaml").write_text(f"{top}\ndatapoints:\n{POINT}" + "".join(f"  {line}\n" for line in lines))
        return read_chemked(tmp_path / "file.yaml")[0]

    return read


@pytest.mark.parametrize(
    "line",
    [
        f"time-histories: [{VOLUME}]",
        f"time-histories: [{VOLUME.replace('volume', 'pressure')}, {VOLUME}]",
        f"time-history: {VOLUME}",
        f"time-history: {{quantity: {OLD_VOLUME}}}",
        f"volume-history: {OLD_VOLUME}",
        f"rcm-data: {{compression-time: 30 ms, Volume_History: {OLD_VOLUME}}}",
    ],
)
def test_every_form_of_a_history_is_read(read, line):
    assert np.array(read(line).volume_history) == pytest.approx(HISTORY)


def test_where_the_delay_is_counted_from(read):
    history, compressed = f"time-history: {VOLUME}", ["compressed-temperature: 900 K", "compressed-pressure: 9 bar"]
    assert read(history, "compression-time: 30.5 ms").volume_history[0][0] == pytest.approx(-0.0305)
    with pytest.warns(UserWarning, match="compression-time is 38 ms, but the volume is smallest at 30 ms"):
        assert read(history, "compression-time: 38 ms").volume_history[0][0] == pytest.approx(-0.03)
    assert read(history, top="apparatus: {kind: shock tube}").volume_history[0][0] == 0
    late = read(history.replace("[0, 9], ", ""), *compressed)
    assert (late.temperature, late.volume_history[0][0]) == (900, 0)
    assert (read(*compressed).temperature, read(history, *compressed).temperature) == (900, 300)


def test_noise_after_the_stroke_does_not_move_its_end(read):
    times = np.arange(0, 100, 0.25)
    volumes = np.interp(times, [0, 30], [9, 1]) * np.random.default_rng(0).normal(1, 2e-3, len(times))
    line = VOLUME.replace(ROWS, f"values: {np.column_stack([times, volumes]).tolist()}")
    assert read(f"time-history: {line}").volume_history[0][0] == pytest.approx(-0.03, abs=6e-4)


@pytest.mark.parametrize(
    ("line", "top", "message"),
    [
        (f"time-history: {VOLUME.replace('volume', 'pressure')}", "", "a history of pressure cannot be simulated"),
        (f"time-history: {VOLUME.replace('volume', 'volme')}", "", "did you mean 'volume'"),
        (f"time-history: {VOLUME.replace('column: 1', 'column: 0')}", "", "both in column 0"),
        (f"time-history: {VOLUME.replace(ROWS, 'values: {filename: v.csv}')}", "", "in the file itself"),
        (f"time-history: {VOLUME.replace(ROWS, 'values: [[0,0, 9,5], [1,5, 1,0]]')}", "", "decimal commas"),
        (f"time-histories: [{VOLUME}, {VOLUME.replace('90', '80')}]", "", "2 volume histories that differ"),
        ("compressed-pressure: 9 bar", "", "'compressed-temperature' is missing"),
        ("exchange-area: 1 m2", "", "adiabatic"),
        ("", "pressure-rise: 0.02 1/ms", "belongs in a datapoint"),
        ("", "apparatus: {kind: rapid compression machine}", "300 K is the state before compression"),
        ("pressure: 2 bar", "", "line 8: the key 'pressure' appears twice"),
        ("", "a: &a [*a]", "no complete anchor"),
        ("", "a: 1\n---", "2 YAML documents"),
        ("", "a: " + "[" * 60 + "]" * 60, "limit of 50 levels"),
    ],
)
def test_what_cannot_be_simulated_is_refused(read, line, top, message):
    with pytest.raises(ValueError, match=message):
        read(line, top=top)


def test_an_unknown_key_is_warned_of(read):
    with pytest.warns(UserWarning, match="'presure-rise' .did you mean 'pressure-rise'"):
        read(top="common-properties: {presure-rise: 0.02 1/ms}")
    assert read("pressure-rise: *r", top="common-properties: {any-name: &r [0.02 1/ms]}").pressure_rise == 20


@pytest.mark.parametrize(
    ("common", "rise"),
    [
        ("\n  pressure-rise: &r\n    - 0.02 1/ms", 0),
        ("\n\n# remark\n  pressure-rise:\n    - &r 0.02 1/ms", 0),
        (" {pressure: &p [2 bar], Pressure_Rise: &r [0.02 1/ms]}", 0),
        (" &all\n  pressure-rise: [0.02 1/ms]", 0),
        ("\n  pressure: &p [2 bar]\n  pressure-rise: [0.02 1/ms]  # pressure-rise: &r", 20),
    ],
)
def test_a_common_property_with_an_anchor_holds_only_where_it_is_referred_to(read, common, rise):
    assert read(top=f"common-properties:{common}").pressure_rise == rise


def test_merge_keys_are_read(read):
    top = "a: &a {pressure-rise: 1 1/s, pressure: 5 bar}\nb: &b {pressure-rise: 2 1/s}"
    experiment = read("<<: [*a, *b]", top=top)
    assert (experiment.pressure_rise, experiment.pressure, experiment.mixture) == (1, 1e5, {"NO": 1})


@pytest.mark.parametrize("form", ["{{<<: [{}]}}", "[{}]"])
def test_nested_aliases_are_refused(read, form):
    levels = [f"m{i}: &m{i} " + form.format(", ".join([f"*m{i - 1}"] * 9)) for i in range(1, 12)]
    with pytest.raises(ValueError, match="limit of 5,000,000 values"):
        read(top="\n".join(["m0: &m0 {k: 1}", *levels]))


def test_a_long_history_is_read(read):
    rows = [f"  - [{i}, {1 + i}.0E-1]" + " # a comment" * (i == 7) for i in range(100_000)]
    experiment = read("volume-history:", f"  {TIME}", "  volume: {column: 1}", "  values:", *rows)
    assert np.allclose(experiment.volume_history, [(i / 1000, (1 + i) / 10) for i in range(100_000)])


def test_a_real_pressure_rise_is_read(data):
    assert {each.pressure_rise for each in read_chemked(data("chemked/Pang_2009_ST_mix1.yaml"))} == {20}
