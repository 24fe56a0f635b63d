"""Rows of measurements are compared with the rows of the output that are about the same thing."""

import datetime
import itertools

import numpy as np
import pytest

import asktell


@pytest.fixture
def predicted(tmp_path):
    def find(measured, output, **keywords):
        """Return the prediction for each of the `measured` rows, which are separated by semicolons."""
        header, *rows = measured.split(";")
        (tmp_path / "o.csv").write_text("\n".join([f"{header},value", *(f"{row},0" for row in rows)]))
        return asktell.Observations(tmp_path / "o.csv", **keywords).residuals(output).tolist()

    return find


def grid(function, **levels):
    rows = list(itertools.product(*levels.values()))
    return dict(zip(levels, zip(*rows, strict=True), strict=True)) | {"value": [function(*row) for row in rows]}


WELLS = grid(lambda well, depth: depth + 100 * "AB".index(well), well="AB", depth=[0.1 + 0.2, 2, 5])
SWEEP = grid(lambda gate, drain: 10 * gate + drain, Vg=[1, 2, 3], Vd=[0, 1, 2])


@pytest.mark.parametrize(
    ("measured", "output", "keywords", "expected"),
    [
        ("well;b;A;b", {"Well": ["A", "C", "B"], "value": [1, 2, 3]}, {}, [3, 1, 3]),
        ("name;CO;Co", {"name": ["Co", "CO"], "value": [1, 2]}, {}, [2, 1]),
        ("n,well;1,102;2,101", {"n": [1, 2], "well": [101, 102], "value": [1, 2]}, {"match": "well"}, [2, 1]),
        ("time,well;5,102;5,101", {"time": [5, 5], "well": [101, 102], "value": [1, 2]}, {}, [2, 1]),
        ("plot;7;3", {"plot": [3, 5, 7], "value": [1, 2, 3]}, {}, [3, 1]),
        ("well;007;x", {"site": ["x", "7"], "value": [1, 2]}, {"match": {"well": "site"}}, [2, 1]),
        ("well,depth;B,5;A,0.3", WELLS, {}, [105, 0.3]),
        ("well,depth;B,5;A,0.3", WELLS, {"match": ["well", "depth"]}, [105, 0.3]),
        ("well,depth;B,4;A,1", WELLS, {"along": "depth"}, [104, 1]),
        ("well,depth;B,4;A,1", WELLS, {"along": "depth", "match": ["well", "depth"]}, [104, 1]),
        ("Vg,Vd;3,0;1,2", SWEEP, {}, [30, 12]),
        ("Vg,Vd;3,0.5;1,1.5", SWEEP, {"along": "Vd"}, [30.5, 11.5]),
        ("Vg,Vd;2.5,0;1.5,2", SWEEP, {"along": "Vg"}, [25, 17]),
        ("t,r;2,7;3,7", {"t": range(6), "r": [5, 7] * 3, "value": [0, 11, 2, 13, 4, 15]}, {"along": "t"}, [12, 13]),
        ("Vg,Vd,P;3,0.5,7", SWEEP | {"P": np.arange(9.0)}, {"along": "Vd"}, [30.5]),
        (
            "t,phase;1,gas;1,liquid",
            grid(lambda t, p: t * len(p), t=[0, 2], phase=["liquid", "gas"]),
            {"along": "t"},
            [3, 6],
        ),
    ],
)
def test_rows_are_matched_by_their_keys(predicted, measured, output, keywords, expected):
    assert predicted(measured, output, **keywords) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("measured", "output", "keywords"),
    [
        ("time,T;0,301;1,300", {"time": [0, 1], "T": [300, 301]}, {}),
        ("time,valve;0,1;1,0", {"time": [0, 1], "valve": [0, 1]}, {"along": "time"}),
        ("time,phase;0,lag;1,lag", {"time": [0, 1], "phase": ["lag", "growth"]}, {"along": "time"}),
        ("time,origin,notes;0,lab,a;1,lab,b", {"time": [0, 1], "origin": ["model"] * 2, "notes": ["b", "a"]}, {}),
        ("time;10:00;11:00", {"time": [0, 3600]}, {}),
        ("well;A;A", {"well": ["A", "A"]}, {}),
        ("well;B;A", {"well": ["A", "B"]}, {"match": False}),
        ("well;B;A", {"well": ["A", "B"]}, {"along": False}),
    ],
)
def test_columns_that_identify_nothing_leave_the_order_alone(predicted, measured, output, keywords):
    assert predicted(measured, output | {"value": [1, 2]}, **keywords) == [1, 2]


@pytest.mark.parametrize(
    ("measured", "output", "keywords", "message"),
    [
        ("well,depth;C,2", WELLS, {}, "no row with well = C"),
        ("well,depth;A,3", WELLS, {}, 'no row with well = A and depth = 3.*along = "depth"'),
        ("well,depth;A,9", WELLS, {"along": "depth"}, "for well = A, the output covers depth from 0.3 to 5"),
        ("well;B", WELLS, {}, "3 different rows with well = B"),
        ("well;1001", {"well": [1000, 2000], "value": [1, 2]}, {}, "no row with well = 1001"),
        ("Vg,Vd;2,1;2.5,1.5", SWEEP, {"along": "Vd"}, "no row with Vg = 2.5"),
        ("Vg;1.5", SWEEP, {"along": "Vg"}, "several different rows for each Vg"),
        ("well,time;A,1", {"well": ["A"], "time": [2], "value": [1]}, {}, "was measured at time = 1"),
        ("lot;A", WELLS, {"match": "lot"}, "unknown column 'lot'"),
    ],
)
def test_a_missing_or_ambiguous_key_is_named(predicted, measured, output, keywords, message):
    with pytest.raises(ValueError, match=message):
        predicted(measured, output, **keywords)


def days(count, spelling="%Y-%m-%d"):
    dates = (datetime.date(2024, 1, 1) + datetime.timedelta(day) for day in range(count))
    return {"date": [date.strftime(spelling) for date in dates], "value": np.arange(count)}


@pytest.mark.parametrize("along", [None, "date"])
@pytest.mark.parametrize(
    "date",
    [
        *("2024-02-13", "2024/2/13", "13.02.2024", "13/02/2024", "2/13/24", "13 Feb 2024", "13-FEB-24", "20240213"),
        *('"February 13th, 2024"', "2024-02-13T00:00:00", "2/13/2024 12:00 AM", "2024-02-12 24:00"),
    ],
)
def test_spellings_of_a_date(predicted, date, along):
    assert predicted(f"date;{date}", days(50), along=along) == [43]


@pytest.mark.parametrize("along", [None, "date"])
def test_the_tables_settle_the_order_of_day_and_month_or_else_it_is_refused(predicted, along):
    assert predicted("date;01/02/2024;13/02/2024", days(50), along=along) == [31, 43]
    assert predicted("date;01/02/2024", days(20), along=along) == [1]
    assert predicted("date;01/02/2024", days(50, "%d/%m/%Y"), along=along) == [31]
    assert predicted("date;01/02/2024", days(5, "%m/%d/%Y"), along=along) == [1]
    with pytest.raises(ValueError, match="'01/02/2024' may mean 2024-02-01 or 2024-01-02"):
        predicted("date;01/02/2024", days(50), along=along)


def test_clock_times_and_time_zones(predicted):
    assert predicted("time;1:30 pm", {"time": ["12:00:00", "14:00:00"], "value": [0, 4]}, along="time") == [3]
    zoned = {"t": ["2024-01-01T00:00Z", "2024-01-01T04:00Z"], "value": [0, 4]}
    assert predicted("t;2024-01-01 03:00+02:00", zoned, along="t") == [1]
    with pytest.raises(ValueError, match="holds dates with a time zone, but the measured t holds dates"):
        predicted("t;2024-01-01 03:00", zoned, along="t")
    with pytest.raises(ValueError, match=r"to 2024-01-05, but there is a measurement at 2024-01-05 00:01:00"):
        predicted("date;2024-01-05 00:01", days(5), along="date")


def test_date_cells_against_the_index_of_a_data_frame(tmp_path):
    openpyxl, pandas = pytest.importorskip("openpyxl"), pytest.importorskip("pandas")
    book = openpyxl.Workbook()
    for row in (["date", "value"], [datetime.datetime(2024, 1, 2, 6), 0], [datetime.date(2024, 1, 1), 0]):
        book.active.append(row)
    book.save(tmp_path / "o.xlsx")
    output = pandas.DataFrame({"value": range(5)}, pandas.date_range("2024-01-01", periods=5, name="date"))
    assert asktell.Observations(tmp_path / "o.xlsx", along="date").residuals(output) == pytest.approx([1.25, 0])


def test_a_row_without_a_measurement_needs_no_row_in_the_output(tmp_path):
    (tmp_path / "o.csv").write_text("well,value\ndry,\nB,1\n")
    assert asktell.Observations(tmp_path / "o.csv").residuals({"well": ["A", "B"], "value": [5, 7]}).tolist() == [6]
