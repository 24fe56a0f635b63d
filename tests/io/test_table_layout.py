"""Tables with more in them than a header and numbers."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asktell._io.table import parse_table
from asktell._outside import readers
from asktell._outside.numbers import OutputError

ROWS = "0,1.5\n1,2.25\n2,4\n"
VALUES = [1.5, 2.25, 4]


def read(text, *required):
    return parse_table(text, "file", required or ["A"])


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "  ", " | "])
@pytest.mark.parametrize(
    ("head", "unit"),
    [
        ("time,A\ns,mol/L\n", "mol/L"),
        ("time,A\n[s],[widgets]\n", "widgets"),
        ("time,A\n(s),-\n", "-"),
        ("time (s),A [mol m-3]\n", "mol m-3"),
        ("time(s),A(mM)\n", "mM"),
        ("Decay of A with time\n\ntime,A\n-----,-----\n", ""),
        ("A,as measured\ntime,A\n", ""),
        ("% time,A\n", ""),
    ],
)
def test_titles_units_and_rules(head, unit, delimiter):
    table = read((head + ROWS).replace(",", delimiter))
    assert (list(table.numbers("time")), list(table.numbers("A"))) == ([0, 1, 2], VALUES)
    assert (table.unit("A"), table.notes) == (unit, [])


def test_brackets_that_belong_to_a_name():
    table = read("t (s),T (K),CH2(S),y[1]\n1,2,3,4\n", "t")
    assert [table.numbers(name)[0] for name in ("t", "T", "T (K)", "CH2(S)")] == [1, 2, 2, 3]
    assert not table.has("CH2") and not table.has("y")
    with pytest.raises(ValueError, match=r"as 'A \(mM\)' and 'A \(sd\)'"):
        read("A (mM),A (sd)\n1,2\n").numbers("A")


def test_a_column_of_deviations_with_a_unit():
    assert read("A,sigma (MPa)\n1,2\n").has("sigma")
    assert not read("A,sigma (MPa)\n1,2\n", "sigma (MPa)").has("sigma")
    assert read("A,sigma\nmM,%\n1,2\n").unit("sigma") == "%"


@pytest.mark.parametrize("required", [["A"], ["time", "A"]])
@pytest.mark.parametrize(
    "below",
    [
        *(f"{label},99\n" for label in ("Total", "TOTAL:", "Mean", "Average (n=3)", "Sum", "Summe", "Total mass")),
        "\nMax,4\nSD,1.28\n",
        ",7.75\n",
        "Yhteensä,7.75\n",
        "Measured on Monday, by hand, twice\n",
        "\nTemperature,25\n",
        "Operator:,AB\n",
        "* the lamp was replaced,\n",
    ],
)
def test_totals_and_notes_are_left_out_and_listed(below, required):
    table = read("time,A\n" + ROWS + below, *required)
    assert list(table.numbers("A")) == VALUES
    assert len(table.notes) == len(below.strip().split("\n"))
    assert all(note.startswith("file, line ") and "left out" in note for note in table.notes)


@pytest.mark.parametrize(
    "text",
    [
        "sample,A\na,1.5\nb,2.25\nc,4\nTotal,99\n",
        "name,A\na,1.5\nb,2.25\nc,4\nTotal,7.75\n",
        ",time,A\n,0,1.5\n,1,2.25\n,2,4\nTotal,3,7.75\n",
        "time,A,remark\n0,1.5,\n1,2.25,\n2,4,\n3,7.75,total\n",
        "sample,A\na,1.5\nb,2.25\nSubtotal,3.75\nc,4\nMean,2.6\n",
        "time,A\nTotal,7.75\n" + ROWS,
        "time B A\n0 1 1.5\n1 1 2.25\n2 1 4\nTotal 7.75\n",
        "A\n1.5\n2.25\n4\nTotal\n",
    ],
)
def test_a_summary_is_found_wherever_its_label_stands(text):
    table = read(text)
    assert list(table.numbers("A")) == VALUES
    assert table.notes


@pytest.mark.parametrize(
    ("text", "required"),
    [
        ("name,A\ninflow,1.5\noutflow,2.25\ntotal,4\n", ["A"]),
        ("what,A\nnitrate,1.5\nnitrite,2.25\nTotal nitrogen,4\n", ["A"]),
        ("kind,A\ntotal,1.5\ndissolved,2.25\ntotal,4\n", ["A"]),
        ("time,A,remark\n0,1.5,\n1,2.25,\n2,4,mean of two readings\n", ["A"]),
        ("pooling,A\nnone,1.5\nmax,2.25\nmean,4\n", ["pooling", "A"]),
        ("name,A\ns,1.5\nm,2.25\nh,4\n", ["A"]),
        ("#,A\n1,1.5\n2,2.25\n3,4\n", ["A"]),
    ],
)
def test_data_that_resemble_a_summary_are_kept(text, required):
    assert list(read(text, *required).numbers("A")) == VALUES


@pytest.mark.parametrize("remark", ["max", "average", "Total", "min:", "SD"])
@pytest.mark.parametrize(
    "text",
    [
        "time,A,remark\n0,2,\n1,4,\n2,3,\n3,{},{}\n",
        "well,A,quality\na,2,good\nb,4,good\nc,3,poor\nd,{},{}\n",
        "date,A,remark\n2024-01-01,2,\n2024-01-02,4,\n2024-01-03,3,\n2024-01-04,{},{}\n",
        "notes,time,A\nfirst,0,2\n,1,4\n,2,3\n{1},4,{0}\n",
        "seen,time,A\n,0,2\n,1,4\n,2,3\n{1},4,{0}\n",
    ],
)
def test_a_remark_drops_no_row_that_has_a_key(text, remark):
    value = {"max": 4, "average": 3, "Total": 8, "min:": 2, "SD": 1}[remark]
    assert list(read(text.format(value, remark)).numbers("A")) == [2, 4, 3, value]


@pytest.mark.parametrize(
    "text",
    [
        "well,A\na,1.5\nb,2.25\nc,4\nTotal,7.75\n",
        "well,A\n2024-01-01,1.5\n2024-01-02,2.25\n2024-01-03,4\nMax,4\n",
        "well,A,remark\na,1.5,\nb,2.25,\nc,4,\n,4,max\n",
        ",well,A\n,1,1.5\n,2,2.25\n,3,4\nMax,3,4\n",
        "well,sample,A\na,p,1.5\na,q,2.25\na,Mean,1.875\nb,p,4\n",
    ],
)
def test_a_summary_without_a_key_of_its_own_is_left_out(text):
    table = read(text, "well", "A")
    assert (list(table.numbers("A")), len(table.notes)) == (VALUES, 1)


def test_a_doubtful_row_is_pointed_out():
    assert "line 4: 'total, 4' is read as data" in read("name,A\na,1\nb,2\ntotal,4\n").notes[0]


@pytest.mark.parametrize("row", ["c,", "c,n/a", "slow stirring,"])
@pytest.mark.parametrize("required", [["A"], ["name"]])
def test_a_gap_stays_a_row(row, required):
    assert len(read(f"name,A\n{row}\nb,2\n{row}\n", *required).rows) == 3


def test_a_row_without_a_result_is_not_taken_for_units_or_a_note():
    table = read("mode,value\nslow,failed\nfast,2\n\nvery slow stirring indeed,\n", "mode")
    assert table.texts("value") == ["failed", "2", ""]
    assert math.isnan(read("time,A\n0,\n1,2\n").numbers("A", blank=math.nan)[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,A\nn/a,n/a\n" + ROWS, "line 2.*'n/a'"),
        ("time,A\n" + ROWS + "3,4.O\n", "line 5.*'4.O'"),
        ("A\n1\nnot measured\n", "line 3"),
        ("time,A\n" + ROWS + "\nstandard,signal\n1,0.1\n", "line 6.*second table"),
        ("time,A\n" + ROWS + "A,time\n5,3\n", "line 5.*second table"),
        ('time,A,note\n0,1,"big\n1,2,\n2,3,\n', "line 2: a quotation mark is not closed"),
        ("time,A\n0,10:30\n", "a date or a time"),
    ],
)
def test_what_cannot_be_told_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read(text).numbers("A")


BANNER = "*" * 40 + "\n* Solver for A *\n" + "*" * 40 + "\n2024-05-01 run started\n3 species\nA = 0.3\n\n"
HEADER = "    time         A\n"
PRINTED = [f"{time:8.3f}{value:10.3f}\n" for time, value in enumerate(VALUES)]
TABLE = HEADER + "".join(PRINTED)


@pytest.mark.parametrize("column", ["A", 2])
@pytest.mark.parametrize(
    "text",
    [
        BANNER + TABLE + "*" * 40 + "\nNormal termination after 200 steps\n",
        "Reading the input\n" * 500 + TABLE,
        "#" + TABLE + "\n200 steps taken\n0 errors\n",
        TABLE + "Elapsed 3.2\nfailed steps: 0\nError estimate 1e-6\n*** END ***\n",
        TABLE + "=" * 18 + "\nTotal 7.75\n",
        HEADER + "  ------   -------\n" + "".join(PRINTED[:2]) + "\n\fPage 2\n" + HEADER + PRINTED[2],
        HEADER + PRINTED[0] + "Warning: the step failed and was halved\n" + "".join(PRINTED[1:]),
        "+---+---+\n| time | A |\n|---|---|\n| 0 | 1.5 |\n| 1 | 2.25 |\n| 2 | 4 |\n+---+---+\nDone\n",
        "time,A\n" + ROWS + "Finished in 2 s, no errors\n",
        "time\tA\n0\t1,5\n1\t2,25\n2\t4\n",
    ],
)
def test_text_around_an_output_table(text, column):
    assert readers.by_column(text, column) == VALUES


@pytest.mark.parametrize("column", ["A", 2])
@pytest.mark.parametrize("footer", ["", "Normal termination\n"])
@pytest.mark.parametrize(
    "row",
    [
        *("3.0 NaN", "NaN NaN", "3.0 *****", "***** *****", "*" * 18, "3.0", "3.0 1.5E+", "3.0 -nan(ind)", "3.0 oops"),
        *("ERROR: step size too small", "The solver diverged at t = 3", "Segmentation fault"),
    ],
)
def test_a_damaged_output_is_never_a_shorter_table(row, footer, column):
    with pytest.raises(OutputError):
        readers.by_column(f"{BANNER}{TABLE}{row}\n{footer}", column)


@pytest.mark.parametrize("column", ["A", 2])
@pytest.mark.parametrize("text", [TABLE + "   3.000     5.1", "time,A,B\n0,1,2\n1,2,3\n2,3"])
def test_an_output_that_breaks_off(text, column):
    with pytest.raises(OutputError):
        readers.by_column(text, column)


def test_other_layouts_of_an_output():
    assert readers.by_column("t A\n 1.0E+00-2.5E+00\n", "A") == [-2.5]
    assert readers.by_column("Time step   Mole fraction   A\n1 0.5 2\n", "Mole fraction") == [0.5]
    assert readers.by_column("well A\nw1 1\ntotal 2\n\nRun took 3 s\n", "A") == [1, 2]
    assert readers.by_column(TABLE + "\nsteps calls rejected\n20 50 1\n21 52 0\n", "A") == VALUES
    with pytest.raises(OutputError, match="line 3"):
        readers.by_column("well A\nw1 1\nw2\n", "A")


def test_json_numbers_may_be_text_and_deeply_nested():
    assert readers.by_keys('{"a": ["1.5", " 2e3 ", 4], "b": "1D-2"}', ["a", "b"]) == [1.5, 2000, 4, 0.01]
    assert readers.by_keys('{"f":' + "[" * 700 + "1" + "]" * 700 + "}", ["f"]) == [1]
    for value in ('"NaN"', '""', '"1,5"', "true", "null", '{"b": 1}'):
        with pytest.raises(OutputError):
            readers.by_keys(f'{{"a": {value}}}', ["a"])


WORDS = ["1", "2.5", "", "A", "t", "Total", "max", "(s)", "***", "---", "#", "NaN", "a b c", '"', "1e999", "*" * 12]


@given(st.lists(st.lists(st.sampled_from(WORDS), max_size=4), max_size=8), st.sampled_from(",; \t|"), st.booleans())
def test_any_rows_give_a_table_or_a_clear_error(rows, delimiter, is_output):
    text = "\n".join(delimiter.join(row) for row in [["t", "A"], *rows])
    try:
        table = parse_table(text, "file", ["A"], is_output=is_output)
        assert {len(row) for row in table.rows} == {len(table.header)}
        assert len(table.numbers("A")) == len(table.lines)
    except ValueError as error:
        assert str(error).startswith("file")
