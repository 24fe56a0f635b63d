import math
from xml.etree import ElementTree

import pytest

from asktell._kinetics.data.conditions import Flame, StirredReactor
from asktell._kinetics.data.data_set import KINDS
from asktell._kinetics.data.sources import read_sources
from asktell.problems import read_chemked, read_ignition_table

SPEEDS = "T_K,P_Pa,x_H2,x_O2,speed_cm_s\n300,1e5,0.5,0.5,{}\n"
CHEMKED = """\
reference: {doi: 10.1000/ABC, journal: Flame Notes, year: 1999}
apparatus: {kind: shock tube}
common-properties:
  pressure: 1 bar
  composition: [{species-name: H2, mole-fraction: 1}]
  ignition-type: {target: OHEX, type: max}
datapoints:
- {temperature: 1000 K, ignition-delay: [2 ms, {uncertainty-type: relative, uncertainty: 0.2}]}
- {temperature: 1000 K, ignition-delay: [2 ms, {uncertainty-type: absolute, uncertainty: 500 us}]}
- temperature: 1000 K
  ignition-delay: [2 ms, {uncertainty-type: absolute, upper-uncertainty: 1 ms, lower-uncertainty: 0.2 ms}]
- {temperature: 1000 K, ignition-delay: [2 ms, {uncertainty-type: absolute, uncertainty: 3}]}
- {temperature: 1000 K, ignition-delay: 2 ms, colour: red}
- {ignition-delay: 2 ms}
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return [folder / name for name in files]


def table(folder, text):
    return read_sources(write(folder, {"t.csv": text}))[0]


def test_a_folder_goes_on_past_files_that_cannot_be_used(tmp_path):
    files = {"b/z.csv": SPEEDS.format(1), "a.csv": SPEEDS.format(2), "c.csv": SPEEDS.format(2), "d.xml": "<a>"}
    files |= {"e.pdf": "", "f.csv": "", "README.txt": "", "LICENSE": "", ".git/x.csv": "", "._a.csv": ""}
    write(tmp_path / "data", files)
    (tmp_path / "data/b/loop").symlink_to(tmp_path / "data")
    (tmp_path / "data/g.xml").symlink_to(tmp_path / "absent")
    found, skipped = read_sources([tmp_path / "data", tmp_path / "data/b", tmp_path / "data/a.csv"])
    assert [each.name for each in found] == ["data/a.csv", "data/b/z.csv"]
    assert {each.name: each.reason for each in skipped} == {
        "data/c.csv": "it is a duplicate of data/a.csv",
        "data/d.xml": "it is malformed XML: line 1: no element found",
        "data/e.pdf": "its name does not end in one of .xml, .yaml, .yml, .csv, .tsv, .txt, .dat, .xlsx",
        "data/f.csv": "it is empty",
        "data/g.xml": "it cannot be read: No such file or directory",
    }


def test_a_path_that_was_named_must_be_usable(tmp_path):
    (path,) = write(tmp_path, {"a.xml": "<a>"})
    with pytest.raises(ValueError, match=r"a\.xml cannot be used: it is malformed"):
        read_sources([tmp_path, path])
    with pytest.raises(ValueError, match="absent does not exist"):
        read_sources([tmp_path / "absent"])


def test_names_are_lengthened_only_where_they_collide(tmp_path, monkeypatch):
    paths = write(tmp_path, {name: SPEEDS.format(i) for i, name in enumerate(["p/x/a.csv", "q/x/a.csv", "q/b.out"], 1)})
    assert [each.name for each in read_sources(paths)[0]] == ["p/x/a.csv", "q/x/a.csv", "b.out"]
    monkeypatch.chdir(tmp_path / "p/x")
    assert [each.name for each in read_sources(["."])[0]] == ["x/a.csv"]


def test_chemked_with_uncertainties(tmp_path):
    pytest.importorskip("yaml")
    write(tmp_path, {"a.yaml": CHEMKED, "mechanism.yaml": "phases: []"})
    (found,), (skipped,) = read_sources([tmp_path])
    assert skipped.reason == "it is not a ChemKED file: it has no list of datapoints"
    assert (found.kind, found.paper, found.citation) == ("shock tube", "10.1000/abc", "Flame Notes, 1999")
    assert found.measurements[0].conditions.target == "OH*"
    deviations = [each.deviations[0] for each in found.measurements]
    assert deviations == pytest.approx([0.2, 0.25, 0.3, math.nan, math.nan], nan_ok=True)
    for note, start in zip(found.notes, ["An uncertainty is not", "Ignored the", "Left out datapoint 6"], strict=True):
        assert note.startswith(start)


def test_each_series_of_a_table_is_a_data_set(tmp_path):
    lean, rich = table(
        tmp_path,
        "series,doi,T_K,P_Pa,x_H2,x_O2,delay_us,sigma_us,sigma_relative\n"
        "lean,10.1000/A,1000,1e5,20,80,200,50,0.1\nLean,10.1000/a,1100,1e5,20,80,100,,0.1\nrich,,900,1e5,80,20,300,,\n",
    )
    assert (lean.name, lean.paper, rich.name, rich.paper) == ("t.csv (lean)", "10.1000/a", "t.csv (rich)", "t.csv")
    assert lean.measurements[0].conditions.mixture == {"H2": 0.2, "O2": 0.8}
    deviations = [each.deviations[0] for each in lean.measurements + rich.measurements]
    assert deviations == pytest.approx([0.25, 0.1, math.nan], nan_ok=True)


def test_a_table_of_flame_speeds_with_bad_rows(tmp_path):
    (found,) = table(
        tmp_path,
        "T_K;P_Pa;x_H2;x_O2;speed_m_s;sigma_cm_s;error\n300;1e5;0,5;0,5;2,5;5\n300;1e5;0,5;0,5;n/a\n300;1e5;;0,99;2\n",
    )
    (only,) = found.measurements
    assert (only.conditions, only.values, only.deviations) == (Flame(300, 1e5, {"H2": 0.5, "O2": 0.5}), (2.5,), (0.05,))
    for note, start in zip(found.notes, ["Left out line 3", "Left out line 4", "The column 'error'"], strict=True):
        assert note.startswith(start)


def test_a_table_of_a_stirred_reactor(tmp_path):
    header = "T_K,P_Pa,x_H2,x_N2,residence_time_ms,out_H2,out_O2,out_H2O,sigma_H2,sigma_relative\n"
    (only,) = table(tmp_path, header + "900,1e5,0.1,0.9,500,0.05,,0.02,0.001,0.1\n")[0].measurements
    assert only.conditions == StirredReactor(900, 1e5, {"H2": 0.1, "N2": 0.9}, 0.5, ("H2", "H2O"))
    assert (*only.values, *only.deviations) == pytest.approx((0.05, 0.02, 0.001, 0.002))


def test_an_empty_fraction_is_zero_only_if_the_others_are_complete(tmp_path):
    text = "T_K,P_Pa,delay_us,x_H2,x_O2,x_Ar\n1000,1e5,50,0.5,0.5,\n"
    good, bad = write(tmp_path, {"good.csv": text, "bad.csv": text + "1000,1e5,50,0.0133,,0.98\n"})
    assert read_ignition_table(good)[0].mixture["Ar"] == 0
    with pytest.raises(ValueError, match="line 3: the fraction of O2 is empty"):
        read_ignition_table(bad)


def test_real_chemked_files_and_tables_agree_with_their_own_readers(data):
    pytest.importorskip("yaml")
    for folder, pattern, reader in (
        ("chemked", "Mittal*.yaml", read_chemked),
        ("ignition", "*.csv", read_ignition_table),
    ):
        path = next(data(folder).glob(pattern))
        assert [each.conditions for found in read_sources([path])[0] for each in found.measurements] == reader(path)


SIZES = {"atm": 101325, "bar": 1e5, "mbar": 100, "torr": 101325 / 760, "kpa": 1e3, "mpa": 1e6, "us": 1e-6, "ms": 1e-3}
SIZES |= {"cm/s": 1e-2, "mm/s": 1e-3, "ppm": 1e-6, "percent": 1e-2, "cm3 mol-1 s-1": 1e-3, "mol-1 cm3 s-1": 1e-3}
MEASURED = ("ignition delay", "laminar burning velocity", "rate constant")


def plain_rows(path):
    """Yield each row with the constants, as a dict from the name and the species to the value in SI units."""
    root = ElementTree.parse(path).getroot()
    group = root.find("dataGroup")
    for point in group.findall("dataPoint"):
        cells = [
            (each.get("name"), each, each.get("units"), point.findtext(each.get("id")))
            for each in group.iter("property")
        ]
        cells += [("initial", each, each[1].get("units"), each[1].text) for each in root.iter("component")]
        for each in root.findall("commonProperties/property[value]"):
            cells.append((each.get("name"), each, each.get("units"), each.findtext("value")))
        yield {
            (name, "+".join(link.get("preferredKey") for link in element.iter("speciesLink"))): value
            for name, element, unit, text in cells
            if (value := float(text.replace(",", ".")) * SIZES.get(unit.lower(), 1)) > -1e9
        }


def test_real_respecth_files_agree_with_a_plain_reading(data):
    folder = data("respecth")
    found, skipped = read_sources([folder])
    assert len(found) + len(skipped) == len(list(folder.rglob("*.xml")))
    assert {each.kind for each in found} == set(KINDS)
    for each in skipped:
        content = (folder.parent / each.name).read_bytes()
        if "malformed" in each.reason:
            with pytest.raises(ElementTree.ParseError):
                ElementTree.fromstring(content)
        elif "duplicate" in each.reason:
            assert content == (folder.parent / each.reason.split()[-1]).read_bytes()
        else:
            assert b"burner stabilized flame" in content
    for each in found:
        rows = list(plain_rows(folder.parent / each.name))
        has_species = each.kind in ("stirred reactor", "flow reactor", "concentration profile")
        is_profile = each.kind == "concentration profile"
        parts = [sorted(rows, key=lambda row: row["time", ""])] if is_profile else [[row] for row in rows]
        for measurement, part in zip(each.measurements, parts, strict=True):
            names = ["composition"] if has_species else MEASURED
            cells = [(row, key) for row in part for key in row if key[0] in names and "+" not in key[1]]
            assert measurement.values == pytest.approx([row[key] for row, key in cells], rel=1e-9, abs=0), each.name
            conditions, first = measurement.conditions, part[0]
            assert conditions.temperature == first["temperature", ""]
            assert conditions.pressure == pytest.approx(first.get(("pressure", "")))
            names = ["initial"] if has_species else ["initial", "composition"]
            if mixture := {key[1]: x for key, x in first.items() if key[0] in names and x}:
                assert conditions.mixture == pytest.approx(mixture), each.name
            for (row, key), deviation in zip(cells, measurement.deviations, strict=True):
                if stated := row.get(("evaluated standard deviation", key[1])):  # it is absolute or relative
                    assert min(abs(deviation / stated - 1), abs(deviation / stated - row[key])) < 1e-9, each.name
