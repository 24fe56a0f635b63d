import pytest

from asktell._kinetics.data.sources import read_sources
from asktell._kinetics.data.tables import read_table_sets

openpyxl = pytest.importorskip("openpyxl")


def test_a_folder_is_searched_for_workbooks(tmp_path):
    for name, unit in (("good", "µs"), ("wrong", "ms")):
        book = openpyxl.Workbook()
        header = ["T_K", "P_Pa (Pa)", "delay_us", "x_H2 (-)", "x_O2"]
        rows = [[1300, 2e5, 250, 0.6, 0.4], [1200, 2e5, 450, 0.6, 0.4], ["Mean", 2e5, 350, 0.6, 0.4]]
        for row in [["Shock tube"], header, ["K", None, unit], *rows]:
            book.active.append(row)
        book.save(tmp_path / f"{name}.xlsx")
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0")
    (found,), (old, wrong) = read_sources([tmp_path])
    assert [each.conditions.delay for each in found.measurements] == pytest.approx([250e-6, 450e-6])
    assert found.measurements[0].conditions.mixture == {"H2": 0.6, "O2": 0.4}
    assert any(note.startswith("Line 6: 'Mean") for note in found.notes)
    assert "save it as .xlsx" in old.reason
    assert "delay_us has the unit 'ms'" in wrong.reason


def test_percentages_in_a_table(tmp_path):
    (tmp_path / "a.csv").write_text("T_K,P_Pa,x_H2,x_O2,x_N2,speed_cm_s,sigma_cm_s\n300,1e5,30%,15%,55%,200,5%\n")
    ((measurement,),) = (each.measurements for each in read_table_sets(tmp_path / "a.csv", "a"))
    assert (*measurement.values, *measurement.deviations) == pytest.approx((2, 0.1))
