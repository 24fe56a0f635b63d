import math

import pytest

from asktell._kinetics.data import xml_file
from asktell._kinetics.data.conditions import Flame, RateCoefficient, StirredReactor
from asktell._kinetics.data.sources import read_sources

R = 8314.46261815324
SD = "evaluated standard deviation"


def prop(name, units, value=None, species=None, **attributes):
    more = "".join(f' {key}="{text}"' for key, text in attributes.items())
    inner = f'<speciesLink preferredKey="{species}"/>' if species else ""
    inner += "" if value is None else f"<value>{value}</value>"
    return f'<property name="{name}" units="{units}"{more}>{inner}</property>'


def mixture(units="mole fraction", **amounts):
    part = '<component><speciesLink preferredKey="{}"/><amount units="{}">{}</amount></component>'
    parts = "".join(part.format(name, units, x) for name, x in amounts.items())
    return f'<property name="initial composition">{parts}</property>'


def group(columns, rows, link=None):
    head = "".join(column.replace("<property", f'<property id="x{i}"') for i, column in enumerate(columns))
    cells = ("".join(f"<x{i}>{cell}</x{i}>" for i, cell in enumerate(row)) for row in rows)
    body = "".join(f"<dataPoint>{row}</dataPoint>\n" for row in cells)
    return ("<dataGroup>" if link is None else f'<dataGroup dataPointLink="{link}">') + f"{head}{body}</dataGroup>"


def document(kind, common, *rest, apparatus=""):
    return (
        f"<experiment><experimentType>{kind} measurement</experimentType>\n"
        f"<apparatus><kind>{apparatus}</kind></apparatus>\n"
        f"<commonProperties>{''.join(common)}</commonProperties>\n{''.join(rest)}</experiment>"
    )


def species(name, units="mole fraction"):
    return prop("composition", units, species=name)


AIR = mixture(H2=0.3, O2=0.15, N2=0.55)
BAR, HOT = prop("pressure", "bar", 1), prop("temperature", "K", 1000)
T, DELAY, TIME = prop("temperature", "K"), prop("ignition delay", "ms"), prop("time", "ms")
SPEED = prop("laminar burning velocity", "cm/s")


def tube(common=(AIR, BAR), columns=(T, DELAY), rows=((1000, 2),), ignition='target="p" type="max"', more="", **kind):
    parts = group(columns, rows), more, f"<ignitionType {ignition}/>"
    return document("ignition delay", common, *parts, **{"apparatus": "shock tube"} | kind)


def flame(common=(AIR, BAR, HOT), columns=(SPEED,), rows=((200,),)):
    return document("laminar burning velocity", common, group(columns, rows))


def profile(shift="", columns=None, apparatus="flow reactor (quartz)"):
    rows = [(30, 0.1, 0.2), (10, 0.3, ""), (20, 0.2, 0.04), (40, "-99999E+99", 0.2)]
    data = group(columns or [TIME, species("H2"), species("H2O")], rows)
    return document("concentration time profile", [AIR, BAR, HOT], data, shift, apparatus=apparatus)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "a.xml").write_text(text, encoding=encoding)
        return read_sources([tmp_path / "a.xml"])[0][0]

    return read


@pytest.fixture
def first(read):
    return lambda text: read(text).measurements[0]


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ('target="P" type="d/dt max"', ("pressure", "d/dt max", None)),
        ('target="T;" type="max"', ("temperature", "max", None)),
        ('target="OHEX;" type="baseline min intercept from d/dt"', ("OH*", "d/dt max extrapolated", None)),
        ('target="H2" type="baseline max intercept from d/dt"', ("H2", "d/dt max extrapolated", None)),
        ('target="CO;O;" type="max"', ("CO;O", "max", None)),
        ('target="CHEX" type="relative concentration" amount="5E-2"', ("CH*", "relative concentration", 0.05)),
        ('target="H2" type="relative concentration" amount="0.9"', ("H2", "relative concentration", 0.1)),
        ('target="OH" type="concentration" amount="2e-9" units="mol/cm3"', ("OH", "concentration", 2e-6)),
        ('target="OH" type="concentration" amount="10" units="ppm"', ("OH", "concentration", 1e-3 / R)),
    ],
)
def test_the_definition_of_ignition(first, attributes, expected):
    found = first(tube(ignition=attributes)).conditions
    assert (found.target, found.criterion, found.amount) == pytest.approx(expected)


def test_a_pressure_rise_is_per_second(first):
    assert first(tube([AIR, BAR, prop("pressure rise", "ms-1", 0.02)])).conditions.pressure_rise == pytest.approx(20)


def test_each_point_gets_its_own_history_and_counts_from_the_end_of_compression(read):
    columns = TIME, prop("volume", "cm3")
    more = group(columns, [(0, 9), (30, 1), (90, 2)], "1;3;") + group(columns, [(0, 8), (20, 1), (90, 2)], "2")
    found = read(tube(rows=[(300, 5)] * 4, more=more, apparatus="rapid compression machine"))
    starts = [each.conditions.volume_history[0] for each in found.measurements]
    assert (found.kind, starts) == ("compression machine", [(-0.03, 9), (-0.02, 8), (-0.03, 9)])
    assert found.notes == (
        "Left out data point 4: 300 K is the state before compression, judging by how cold it is; "
        "a volume history is needed.",
    )


@pytest.mark.parametrize(
    ("unit", "text", "pascals"),
    [("mPa", "2", 2e6), ("KPa", "2", 2e3), ("torr", "760", 101325), ("bar", "4,00", 4e5), ("bar", "0,125", 12500)],
)
def test_slips_are_corrected_with_a_note(read, unit, text, pascals):
    found = read(tube([AIR, prop("pressure", unit, text)]))
    assert found.measurements[0].conditions.pressure == pytest.approx(pascals)
    assert len(found.notes) == 1


@pytest.mark.parametrize(
    "common",
    [
        [BAR, mixture("mole faction", H2=0.25, N2=0.75)],
        [BAR, mixture("percent", H2=25, N2=75)],
        [BAR, mixture("ppm", H2=25e4), mixture(N2=0.75, Ar="")],
        [BAR, mixture(H2=0.25, N2=0.5), mixture(N2=0.25)],
        [BAR, mixture("mol/cm3", H2=0.025 / R), mixture(N2=0.75)],
        [mixture("mol/cm3", H2=0.025 / R, N2=0.075 / R)],
    ],
)
def test_compositions(first, common):
    found = first(flame([HOT, *common])).conditions
    assert (found.pressure, found.mixture) == (pytest.approx(1e5), pytest.approx({"H2": 0.25, "N2": 0.75}))


def test_a_column_of_equivalence_ratios_scales_the_fuel(read):
    found = read(flame(columns=[SPEED, prop("equivalence ratio", "unitless")], rows=[(200, 1), (250, 2)]))
    assert found.measurements[0].conditions == Flame(1000, 1e5, {"H2": 0.3, "O2": 0.15, "N2": 0.55})
    assert found.measurements[1].conditions.mixture == pytest.approx({"H2": 6 / 13, "O2": 1.5 / 13, "N2": 5.5 / 13})


def test_the_order_of_preference_among_deviations(read):
    about = {"reference": "laminar burning velocity", "kind": "absolute"}
    columns = [
        SPEED,
        prop(SD, "mm/s", **about),
        *(prop("uncertainty", "cm/s", bound=b, **about) for b in ("plus", "minus")),
    ]
    common = [AIR, BAR, HOT, prop("uncertainty", "percent", 10, reference="x0", kind="relative")]
    found = read(flame(common, columns, [(200, 10, 2, 4), (200, 0, 2, -4), (200, -1, "", "")]))
    assert [each.deviations[0] for each in found.measurements] == pytest.approx([0.01, 0.03, 0.2])


@pytest.mark.parametrize(
    ("units", "kind", "value", "expected"),
    [
        ("unitless", "relative", 0.2, 0.2),
        ("us", "absolute", 500, 0.25),
        ("K", "absolute", 5, math.nan),
        ("unitless", "relative", 15, math.nan),
    ],
)
def test_the_deviation_of_a_delay_is_that_of_its_logarithm(read, units, kind, value, expected):
    found = read(tube([AIR, BAR, prop(SD, units, value, reference="ignition delay", kind=kind)]))
    assert found.measurements[0].deviations == pytest.approx((expected,), nan_ok=True)
    assert bool(found.notes) == math.isnan(expected)


def test_a_row_of_a_stirred_reactor(first):
    common = [AIR, BAR, HOT, prop("residence time", "ms", 120)]
    common += [prop(SD, "ppm", 50, "H2", reference="composition", kind="absolute")]
    common += [prop(SD, "unitless", 0.1, reference="composition", kind="relative")]
    columns = [species("H2"), species("O2"), species("H2O", "ppm"), species("CO+N2")]
    columns += [prop("initial composition", "percent", species=name) for name in ("H2", "N2")]
    found = first(document("jet stirred reactor", common, group(columns, [(0.1, "", 300, 0.5, 25, 60)])))
    assert found.conditions == StirredReactor(1000, 1e5, {"H2": 0.25, "O2": 0.15, "N2": 0.6}, 0.12, ("H2", "H2O"))
    assert (*found.values, *found.deviations) == pytest.approx((0.1, 3e-4, 5e-5, 3e-5))


def test_an_outlet_with_a_flow_rate(read):
    common = [AIR, BAR, HOT, prop("volume", "cm3", 80), prop("volumetric flow rate in reference state", "cm3 s-1", 5)]
    common += [prop("temperature in reference state", "K", 250), prop("pressure in reference state", "bar", 2)]
    found = read(document("outlet concentration", common, group([species("H2", "mol/cm3")], [(0.01 / R,)])))
    (only,) = found.measurements
    assert (found.kind, only.conditions.is_isothermal) == ("flow reactor", True)
    assert (*only.conditions.samples[0], *only.values) == pytest.approx((2, "H2", 0.1))


def test_a_profile_is_one_measurement_in_the_order_of_time(read):
    (only,) = read(profile()).measurements
    assert only.conditions.samples[:3] == ((0.01, "H2"), (0.02, "H2"), (0.02, "H2O"))
    assert only.values == (0.3, 0.2, 0.04, 0.1, 0.2, 0.2)
    assert (only.conditions.is_isothermal, only.conditions.has_constant_volume) == (False, False)


def test_a_profile_of_concentrations_behind_a_shock(read):
    text = profile(columns=[TIME, species("H2"), species("H2O", "mol/cm3")], apparatus="shock tube")
    fractions, concentrations = read(text).measurements
    assert (fractions.values, concentrations.values) == ((0.3, 0.2, 0.1), pytest.approx((40, 200, 200)))
    assert concentrations.conditions.by_concentration
    assert concentrations.conditions.has_constant_volume


@pytest.mark.parametrize(
    ("attributes", "level", "time"),
    [
        ('target="H2" type="half decrease"', 0.15, 0.025),
        ('target="H2;" type="relative decrease" amount="0.8"', 0.24, 0.016),
        ('target="H2O" type="half increase"', 0.1, 0.02375),
        ('target="H2" type="relative decrease" amount="0.1"', 0.1, 0.03),
    ],
)
def test_time_shifts(first, attributes, level, time):
    shift = first(profile(f"<timeshift {attributes}/>")).conditions.time_shift
    assert (shift.level, shift.time) == pytest.approx((level, time))


def rate(units, order):
    reaction = f'<reaction preferredKey="A+B=C" order="{order}" bulkgas="Ar"/>'
    return f"<kdetermination>{reaction}{group([T, prop('rate constant', units)], [(900, 2)])}</kdetermination>"


@pytest.mark.parametrize(
    ("units", "order", "size"),
    [
        ("s-1", 1, 1),
        ("mol-1 cm3 s-1", 2, 1e-3),
        ("cm6_mol-2_s-1", 3, 1e-6),
        ("L/(mol s)", 2, 1),
        ("cm3 molecule-1 s-1", 2, 6.02214076e20),
    ],
)
def test_rate_coefficients(first, units, order, size):
    found = first(rate(units, order))
    assert found.conditions == RateCoefficient(900, None, {"Ar": 1}, "A+B=C", order)
    assert found.values == pytest.approx((2 * size,))


def test_a_bad_row_is_left_out(read):
    found = read(tube(rows=[(1000, 2), (1100, ""), ("hot", 1), (1200, -1), (1300, "")]))
    assert [each.values for each in found.measurements] == [(0.002,)]
    assert found.notes[0] == "Left out data point 2 and 1 more: the ignition delay is missing."
    assert len(found.notes) == 3


def test_a_constant_may_be_repeated_with_the_same_value(read):
    rises = [prop("pressure rise", "ms-1", "0.040", kind="relative"), prop("pressure rise", "s-1", 40)]
    assert read(tube([AIR, BAR, *rises])).measurements[0].conditions.pressure_rise == pytest.approx(40)


def test_each_data_group_has_its_own_columns_and_rows(read):
    groups = group([T, species("H2")], [(850, 0.2)]), group([species("H2O"), T], [(0.1, 870), (0.2, "")])
    found = read(document("jet stirred reactor", [AIR, BAR, prop("residence time", "s", 1)], *groups))
    assert [(each.conditions.temperature, *each.conditions.species, *each.values) for each in found.measurements] == [
        (850, "H2", 0.2),
        (870, "H2O", 0.1),
    ]
    assert found.notes == ("Left out data point 2 of data group 2: the temperature is missing.",)
    delays = read(tube(more=group([DELAY, T], [(1, 1100)])))
    assert (delays.kind, [each.values for each in delays.measurements]) == ("shock tube", [(0.002,), (0.001,)])


def test_the_data_groups_of_a_profile_share_its_time_shift(read):
    more = group([TIME, species("O2")], [(15, 0.12)]) + '<timeshift target="H2" type="half decrease"/>'
    (found,) = read(profile(more)).measurements
    assert found.conditions.samples[:2] == ((0.01, "H2"), (0.015, "O2"))
    assert found.conditions.time_shift.time == pytest.approx(0.025)


REFUSALS = {
    "a further dataGroup": profile(group([TIME, T], [(0, 900), (1, 950)])),
    "unsupported kind: burner": document("burner stabilized flame speciation", []),
    "unsupported kind: unknown type of ignition": tube(ignition='target="p" type="d/dt second max"'),
    "may mean 1250 or 1.25": tube(rows=[("1,250", 2)]),
    "mPa is implausible": tube([AIR, prop("pressure", "mPa", 1e5)]),
    "unknown unit of pressure": tube([AIR, prop("pressure", "", 1)]),
    "states the pressure twice": tube([AIR, BAR, prop("pressure", "bar", 2)]),
    "200% per ms": tube([AIR, BAR, prop("pressure rise", "ms-1", 2)]),
    "sum to 1 or to 100": tube([BAR, mixture(H2=0.3, O2=0.15)]),
    "fraction of H2 is empty": tube([BAR, mixture(H2="", Ar=0.99)]),
    "the pressure implies": tube([BAR, mixture("mol/cm3", H2=1e-8)]),
    "needs time and volume": tube(more=group([TIME, prop("pressure", "bar")], [(0, 1), (1, 2)])),
    "heat exchange": flame([AIR, BAR, HOT, prop("global heat exchange coefficient", "W m-2 K-1", 5)]),
    "not among the measured species": profile('<timeshift target="CO" type="half decrease"/>'),
    "does not show": profile('<timeshift target="H2" type="half increase"/>'),
    "has the order 3": rate("cm3 mol-1 s-1", 3),
    "unit of a rate coefficient": rate("cm3 s-1", 2),
    "not a ReSpecTh file": "<ctml/>",
    "malformed XML: line 3": "\n<experiment>\n</x>",
    "deeper than the limit": "<a>" * 100,
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals_name_the_cause(read, cause):
    with pytest.raises(ValueError, match=f"a.xml cannot be used: .*{cause}"):
        read(REFUSALS[cause])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_encoding_is_read_and_none_hides_a_doctype(read, encoding):
    declaration = '<?xml version="1.0" encoding="utf-8"?>\n'
    text = tube(columns=[T, prop("ignition delay", "\N{MICRO SIGN}s")])
    assert read(declaration + text, encoding).measurements[0].values == (2e-6,)
    with pytest.raises(ValueError, match="has a DOCTYPE"):
        read(f'{declaration}<!DOCTYPE experiment [<!ENTITY a "b">]>{text}', encoding)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ELEMENTS"])
def test_limits_of_size(read, monkeypatch, limit):
    monkeypatch.setattr(xml_file, limit, 10)
    with pytest.raises(ValueError, match="limit of"):
        read(tube())


def test_files_from_one_paper_have_the_same_paper(read):
    def paper(link):
        return read(tube(more=link)).paper

    assert paper('<bibliographyLink doi="https://doi.org/10.1000/A%3Cb"/>') == "10.1000/a<b"
    assert paper("<bibliographyLink><referenceDOI> 10.1000/a&lt;B </referenceDOI></bibliographyLink>") == "10.1000/a<b"
    old = paper('<bibliographyLink preferredKey="Flame Notes (12), 1999, Fig. 3, circles"/>')
    assert old == paper("<bibliographyLink><description>Flame notes 12, 1999.</description></bibliographyLink>")
    assert paper("") == "a.xml"
