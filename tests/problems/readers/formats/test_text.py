"""Tables as people save them."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from problems import read_dataset
from problems.readers import import_files

T, X = [0.0, 0.25], [0.0, 0.5, 1.5]
U = np.array([[1.5, 2.5, -3.0], [4.0, 5.0, 6.25]])
LONG = "t,x,u\n0,0,1.5\n0,0.5,2.5\n0,1.5,-3\n0.25,0,4\n0.25,0.5,5\n0.25,1.5,6.25\n"
COMSOL = """% Model:   a.mph
% Nodes:   3
% Description:  因变量 u
% X            u (m/s) @ t=0     u (m/s) @ t=0.25
0              1.5               4
0.5            2.5               5
1.5            -3                6.25
"""


def write(text, name="a.csv"):
    Path(name).write_text(text, encoding="utf-8")


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    values=st.lists(st.floats(-1e30, 1e30), min_size=6, max_size=6),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\n\n"]),
    title=st.sampled_from(["", "Résultats, run 3 of 12", "# a b c"]),
    case=st.sampled_from([str.lower, str.upper]),
    rows=st.permutations(range(6)),
    columns=st.permutations(range(3)),
)
def test_any_dialect_round_trips(values, marks, encoding, newline, title, case, rows, columns):
    cells = [
        [repr(number).replace(".", marks[1]) for number in (T[i // 3], X[i % 3], values[i])]
        for i in rows
    ]
    lines = [
        marks[0].join(row[column] for column in columns) for row in [list(case("txu")), *cells]
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.csv").write_bytes(newline.join([title, *lines]).encode(encoding))
        import_files(folder, Path(folder, "out.nc"))
        data = read_dataset(Path(folder, "out.nc")).data
    assert data.times.tolist() == T
    assert data.domain.points.ravel().tolist() == X
    assert data.domain.axes == ("x",)
    assert data.values.ravel().tolist() == values


@pytest.mark.parametrize(
    "text",
    [
        COMSOL,
        COMSOL.replace("t=0     u", "t=0, nu=2 u").replace("t=0.25", "t=0.25, nu=2"),
        "% x,u (1) @ t=0,u (1) @ t=0.25\n0,1.5,4\n0.5,2.5,5\n1.5,-3,6.25\n",
        "x,0,0.25\n0,1.5,4\n0.5,2.5,5\n1.5,-3,6.25\n",
        "x,t=0,t=0.25\n0,1.5,4\n0.5,2.5,5\n1.5,-3,6.25\n",
        "time,0,0.5,1.5\n0,1.5,2.5,-3\n0.25,4,5,6.25\n",
        LONG.replace("t,x,u", "Time [s],X (m),u (m/s)"),
        LONG.replace("t,x,u", "t,x,u\ns,m,K"),
        LONG.replace("\n", ",\n").replace("0.25,0,", ",,,\n0.25,0,"),
        LONG.replace("\n", ",\n").replace("u,", "u,remark"),
        LONG.replace("6.25", "0.625D+01") + "0,0,1.5\nEnd of data\n",
        "".join(
            f"{index - 1 if index else ''},{line}\n" for index, line in enumerate(LONG.splitlines())
        ),
    ],
)
def test_layouts(load, text):
    write(text)
    data = load()
    assert data.times.tolist() == T
    assert data.domain.points.ravel().tolist() == X
    assert data.field_names == ("u",)
    assert_array_equal(data.values[0, ..., 0], U)


def test_the_units_in_comsols_header(load):
    write(COMSOL.replace("% X", "% Length unit:   µm\n% X"))
    assert load().units == {"x": "µm", "u": "m/s"}


def test_without_a_header(load, refusal):
    write(LONG.partition("\n")[2])
    assert "--columns" in refusal()
    assert_array_equal(load(columns="t,x,u").values[0, ..., 0], U)
    for name, values in {"u.txt": U.T, "x.txt": X, "t.txt": T}.items():
        np.savetxt(name, values)
    assert_array_equal(load("u.txt", "x.txt", "t.txt").values[0, ..., 0], U)


def test_parameters_in_a_column(load):
    rows = [
        f"{load},{t},{x},{load * U[i, j]}"
        for load in (2, 1)
        for i, t in enumerate(T)
        for j, x in enumerate(X)
    ]
    write("\n".join(["load,t,x,u", *rows]))
    data = load()
    assert data.parameter_names == ("load",)
    assert_array_equal(data.values[..., 0], [U, 2 * U])


def test_paraview_series_with_a_temperature_and_rows_in_any_order(load):
    header = '"T","U:0","Points:0","Points:1","Points:2"'
    rows = ["{0},7,0,0,0", "1{0},7,1,0,0", "2{0},7,0,1,0"]
    for time, order in (("0.20", rows), ("0.21", rows[::-1])):
        write("\n".join([header, *order]).format(time), f"flow{time}.csv")
    data = load()
    assert data.times.tolist() == [0.2, 0.21]
    assert data.field_names == ("T", "U_0")
    assert data.domain.axes == ("x", "y")
    assert_array_equal(data.values[0, ..., 0], [[0.2, 10.2, 20.2], [0.21, 10.21, 20.21]])


def test_a_comma_that_may_group_thousands_needs_decimal(load, refusal, readings):
    write("t;x;u\n0;0;1,234\n0;1;2\n")
    assert "line 2 holds 1,234" in refusal()
    assert [load(decimal=mark).values[0, 0, 0, 0] for mark in ",."] == [1.234, 1234]
    assert list(readings()) == ["--decimal ,", "--decimal ."]
    write("t;x;u\n0;0;1.234,5\n0;1;2 000,5\n")
    assert load().values.ravel().tolist() == [1234.5, 2000.5]


def test_a_depth_beside_an_x_is_a_field(load):
    write(LONG.replace("t,x,u", "t,x,depth"))
    assert load().field_names == ("depth",)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LONG[:-6], "line 7 has 2 values"),
        (LONG.rpartition("0.25,1.5")[0], "different grid"),
        (LONG.replace("2.5", "nan"), "line 3, column 3"),
        (LONG.replace("0,0,1.5", "0,0,n/a"), "line 2, column 3"),
        (LONG.replace("0,0,1.5", "0,0,"), "line 2 has 2 values"),
        (LONG.replace("0,0,1.5", "?,?,1.5"), "line 2"),
        (LONG.replace("0,0,1.5", "#DIV/0!,0,1.5"), "line 2, column 1"),
        (LONG.replace("0,0,1.5", "n/a,n/a,n/a"), "line 2, column 1"),
        (LONG + "NA,NA,NA\n", "line 8, column 1"),
        ("x,,0.25\n0,1.5,4\n0.5,2.5,5\n", "column 2 has no title"),
        (LONG + "0,0,9\n", "different values"),
        (LONG.replace("t,x,u", "t,where,u"), "--coordinates"),
        (COMSOL.rpartition("1.5  ")[0], "truncated"),
        ("t,x,u\n", "no rows"),
        ("", "empty"),
    ],
)
def test_faults_are_named(refusal, text, cause):
    write(text)
    message = refusal()
    assert message.startswith("a.csv")
    assert cause in message


def test_a_last_row_that_happens_to_sum_the_others_stays(load):
    write("x,u\n0,0\n0.1,1\n0.2,2\n0.3,3\n0.4,4\n1,10\n")
    assert load(steady=True).values.ravel().tolist() == [0, 1, 2, 3, 4, 10]


@pytest.mark.parametrize("header", ["# 1:t 2:x 3:u", "# [1]=t   [2]=x   [3]=u"])
def test_titles_with_the_numbers_of_their_columns(load, header):
    write(LONG.replace("t,x,u", header).replace(",", " "))
    data = load()
    assert data.field_names == ("u",)
    assert_array_equal(data.values[0, ..., 0], U)
