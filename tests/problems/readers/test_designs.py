"""The table behind `rombench predict --designs`."""

import csv
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from problems import InputError
from problems.readers.queries import read_designs

NAMES = ("power", "width")
DESIGNS = [[1250.5, 0.25], [30, -1.5]]


def read(text, names=NAMES, encoding="utf-8"):
    Path("d.csv").write_bytes(text.encode(encoding))
    values, labels = read_designs(Path("d.csv"), names)
    return values.tolist(), labels


@pytest.mark.filterwarnings("ignore:.*text around the table")
@pytest.mark.parametrize(
    "text",
    [
        "power,width\n1250.5,0.25\n30,-1.5",
        "Sweep of May;\r\n\r\nWidth [m];POWER (W)\r\n0,25;1.250,5\r\n;\r\n-1,5;30\r\n",
        "width\tpower\nm\tW\n0.25\t1250.5\n-1.5\t30\n",
        "# width power\n0.25 1250.5\n-1.5 30\n",
        "power,width\n1250.5,0.25\n30,-1.5\n,\nFrom the lab,\n",
        "# my designs\n1250.5 0.25\n30 -1.5\n",
        '"power","width",\n"1,250.5","0.25",\n30,-1.5,\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_people_save_them(text, encoding):
    assert read(text, encoding=encoding) == (DESIGNS, {})


@pytest.mark.filterwarnings("ignore:.*text around the table")
@pytest.mark.parametrize("text", ["nu\n0,25\n1,5", "Runs, new\nNu\n0,25\n1,5", "0.25\n1.5"])
def test_a_single_column(text):
    assert read(text, ("nu",)) == ([[0.25], [1.5]], {})


def test_columns_that_name_the_rows_are_kept_and_others_are_warned_of():
    text = ",run,power,note,width,Re\n0,7,1250.5,,0.25,1\n1,8,30,thin,-1.5,1\n"
    with pytest.warns(UserWarning, match="the column Re: the model has no such parameter"):
        values, labels = read(text)
    assert values == DESIGNS
    assert labels == {"column1": ["0", "1"], "run": ["7", "8"], "note": ["", "thin"]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("power,height\n1,2\n", "has the columns power, height; expected .* power, width"),
        ("power\n1,5\n2,5\n", "expected a column for each"),
        ("power,width,gap\n1,2\n3,4\n", "expected a column for each"),
        ("power,width,width\n1,2,3\n", "expected a column for each"),
        ("power,1,2\nwidth,3,4\n", "expected a column for each"),
        ("power,width\n1,2\n3,\n5,6\n", "line 3"),
        ("power,width\n1,2\n3,n/a\n5,6\n", "line 3"),
        ("power,width\n1,2 mm\n3,4 mm\n", "line 2.*'2 mm'"),
        ("power,width\n", "no rows"),
        ("case,power,width\na,1,2\nb,3,4\nc,,\n", "line 4"),
        ('case,power,width\na,1,2\nb,3,4\n"c,5,6\n', "line 4"),
        ("0,1\n5,6\n", "line 1 may be a design or a header"),
        ("# height,gap\n1,2\n", "has the columns height, gap"),
        ("# load [kN] gap\n1 2\n", "has the columns"),
        ("power,width,Re\n1,2,100\n3,4,200\n", "the column Re varies"),
        ("power,width,Re\n1,2,100\n3,4,n/a\n", "the column Re varies"),
        ("power,width,width2\n1,2,3\n", "width2 beside width"),
        ("power,width,time\n1,2,0.5\n", "--times"),
        ("power,unit,width\n1,kW,2\n", "holds the unit kW"),
        ("case,power,width\na,1,2\nb,3,4\nc,TBD,TBD\n", "line 4"),
        ("case,power,width\nfirst,TBD,TBD\nb,1,2\nc,3,4\n", "line 2"),
        ("case,power,width\na,1,2\nb,3,4\n#c,5,n/a\n", "line 4"),
        ("case,power,width\na,1,2\nb,3,4\nc,5 W,6 m\n", "line 4"),
        ('case,power,width\n"a\nb",1,2\nc,3,4\nd,5,?\n', "line 5"),
        ("power,width,note\n1,2,a\n3,4,b\n5,6,7,c\n", "line 4 has 4 cells"),
        ("power [W],width\nkW,m\n1,2\n", "line 2 gives power"),
    ],
)
def test_a_doubtful_table_is_refused(text, cause):
    with pytest.raises(InputError, match=f"^d.csv.*{cause}"):
        read(text)


@given(
    st.lists(st.tuples(*2 * [st.floats(-1e9, 1e9)]), min_size=1, max_size=4),
    st.sampled_from(",;\t |"),
)
def test_any_numbers_come_back(tmp_path_factory, rows, delimiter):
    path = tmp_path_factory.getbasetemp() / "designs.txt"
    path.write_text("\n".join(delimiter.join(map(str, row)) for row in [NAMES[::-1], *rows]))
    assert read_designs(path, NAMES)[0].tolist() == [[b, a] for a, b in rows]


def test_names_that_differ_in_case_alone_each_need_a_column():
    assert read("Power,D,d\n1,2,3\n", ("d", "D", "power")) == ([[3, 2, 1]], {})
    with pytest.raises(InputError, match="a column for each of d, D"):
        read("d,L\n1,2\n3,4\n", ("d", "D"))


LABELS = st.one_of(
    st.sampled_from(["", "total", "max", "x", "t", "power", "007", "1.10", "1,5", "nan", "W", "-"]),
    st.text("#%!/\"',;|\t\n 12.ab", max_size=8).map(str.strip),
)


@given(st.lists(LABELS, min_size=1, max_size=5), st.sampled_from(",;\t"), st.integers(0, 2))
@example(["base", "#2 hot", "%3 cold"], ",", 0)
@example(["#1", "#2"], ",", 0)
@example(["1", "#2", "3", "total"], ";", 0)
@example(["two\nlines", "other"], ",", 0)
def test_every_row_comes_back_whatever_its_label(tmp_path_factory, labels, delimiter, place):
    designs = [[row + 0.5, row / 4] for row in range(len(labels))]
    rows = zip(["case", *labels], [NAMES, *designs], strict=True)
    path = tmp_path_factory.getbasetemp() / "labelled.csv"
    with path.open("w", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerows([*row[:place], label, *row[place:]] for label, row in rows)
    values, found = read_designs(path, NAMES)
    assert values.tolist() == designs
    assert found == ({"case": labels} if any(labels) else {})


def test_labels_without_a_header_or_between_spaces():
    assert read("#1 hot,1250.5,0.25\nbase,30,-1.5\n")[0] == DESIGNS
    text = 'case power width\n"#1 hot" 1250.5 0.25\n!2 30 -1.5\n'
    assert read(text) == (DESIGNS, {"case": ["#1 hot", "!2"]})


def test_comments_stay_comments_and_a_row_that_is_commented_out_is_named():
    assert read("case,power,width\n# hot, then cold\na,1250.5,0.25\nb,30,-1.5\n")[0] == DESIGNS
    with pytest.warns(UserWarning, match="left out line 3"):
        assert read("power,width\n1250.5,0.25\n#7,8\n30,-1.5\n")[0] == DESIGNS


def test_a_label_tells_nothing_of_the_decimal_mark():
    assert read("case;power;width\n1.5;1.250,5;0,25\nb;30;-1,5\n")[0] == DESIGNS


def test_the_last_design_is_never_taken_for_a_summary():
    assert read("name,power,width\nmin,1,2\nusual,3,4\nmax,5,6\n")[0][-1] == [5, 6]
    assert read("power,width\n0,0\n1,0\n0,1\n1,1\n2,2\n")[0][-1] == [2, 2]
