"""Design tables: their keys, and what becomes of every column and row."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from problems import read_dataset
from problems.readers import ImportOptions, import_files

T, X = np.array([0, 0.5]), np.array([0, 0.25, 0.5, 1])
U = 1 + X + T[:, None]
SPEEDS = {1: 7.5, 2: 2.5, 10: 4.5}  # by the run's number


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def write_run(path, speed, titles=("t", "x", "u"), order=(0, 1, 2)):
    rows = [titles, *((t, x, speed * (1 + x + t)) for t in T for x in X)]
    write(path, "\n".join(",".join(str(row[column]) for column in order) for row in rows))


def write_runs(pattern="job_{}.csv"):
    for number, speed in SPEEDS.items():
        write_run("runs/" + pattern.format(number), speed)


def assert_each_run_has_its_speed(data):
    speeds = data.parameters[:, data.parameter_names.index("speed")]
    assert sorted(speeds) == sorted(SPEEDS.values())
    assert_array_equal(data.values[..., 0], [speed * U for speed in speeds])


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    files=st.permutations(list(SPEEDS)),
    rows=st.permutations(list(SPEEDS)),
    design_columns=st.permutations(range(4)),
    run_columns=st.lists(st.permutations(range(3)), min_size=3, max_size=3),
    key=st.sampled_from([("run", "{}"), ("file", "job_{}.csv"), ("Design Point", "DP {}")]),
    field=st.sampled_from(["u", "T", "Ts", "ts", "depth", "alpha", "step", "cycle", "dx", "n_e"]),
)
def test_orders_and_a_fields_name_change_nothing_else(
    files, rows, design_columns, run_columns, key, field
):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"job_{number}.csv") for number in files]
        for path, number, order in zip(paths, files, run_columns, strict=True):
            write_run(path, SPEEDS[number], ("t", "x", field), order)
        lines = [(key[0], "speed", "dT", "n_fins")]
        lines += [
            (key[1].format(number), SPEEDS[number], 3 * number, number + 4) for number in rows
        ]
        text = "\n".join(",".join(str(line[column]) for column in design_columns) for line in lines)
        write(table := Path(folder, "design.csv"), text)
        import_files(paths, Path(folder, "out.nc"), ImportOptions(table=table))
        data = read_dataset(Path(folder, "out.nc")).data
    found = [dict(zip(data.parameter_names, row, strict=True)) for row in data.parameters]
    assert sorted(found, key=lambda row: row["dT"]) == [
        {"speed": speed, "dT": 3 * number, "n_fins": number + 4} for number, speed in SPEEDS.items()
    ]
    assert (data.field_names, data.times.tolist()) == ((field,), T.tolist())
    assert_each_run_has_its_speed(data)


@pytest.mark.parametrize(
    ("pattern", "title", "cell"),
    [
        ("job_{:03}.csv", "case_id", "{}"),
        ("job_{}/out/line.csv", "folder", "job_{}"),
        ("job_{}/line.csv", "Name", "JOB_{}"),
        ("job_{}.csv", "input_file", "C:\\sweep\\job_{}.inp"),
        ("v2_job_{}.csv", "run", "{}"),
        ("job_{}.csv", "deck", "/home/me/job_{}.inp"),
        ("job_{}.csv", "label", "Job {}"),
        ("test{}.csv", "Test", "{}"),
    ],
)
def test_keys(load, pattern, title, cell):
    write_runs(pattern)
    rows = [f"{cell.format(number)},{SPEEDS.get(number, 1)}" for number in (10, 4, 1, 2)]
    write("design.csv", "\n".join([f"{title},speed", *rows]))
    data = load("runs", table="design.csv")
    assert data.parameter_names == ("speed",)
    assert_each_run_has_its_speed(data)
    assert "left out line 3 of design.csv: no run has that key" in load.summary


@pytest.mark.parametrize(("pattern", "title"), [("Re{}.csv", "Re"), ("job_{}.csv", "Essai")])
def test_a_column_that_the_names_repeat_is_a_key(load, pattern, title):
    write_runs(pattern)
    write("design.csv", f"speed,{title}\n4.5,10\n7.5,1\n2.5,2\n")
    assert_each_run_has_its_speed(load("runs", table="design.csv"))


def test_a_column_may_hold_the_runs_numbers_by_chance(readings):
    for number, speed in enumerate(SPEEDS.values(), 1):
        write_run(f"sim{number}.csv", speed)
    write("doe.csv", "a,speed\n3,7.5\n1,2.5\n2,4.5\n")
    found = readings()
    assert_each_run_has_its_speed(found["--parameters a,speed --table doe.csv"])
    by_key = found["--parameters speed --table doe.csv"]
    assert_array_equal(by_key.values[..., 0], [speed * U for speed in (7.5, 2.5, 4.5)])


@pytest.mark.parametrize(
    ("header", "row", "units"),
    [
        ("%eval_id interface speed peak", "{} NO_ID {} {}", {}),
        ("#,P1 - speed [m s^-1],P2 - peak [K]\nName,P1,P2", "DP {},{},{}", {"speed": "m s^-1"}),
    ],
)
def test_dakota_and_workbench_list_results_beside_inputs(readings, header, row, units):
    write_runs()
    rows = [row.format(number, speed, number**2) for number, speed in SPEEDS.items()]
    write("design.csv", "\n".join([header, *rows]))
    found = readings()
    assert list(found) == ["--parameters speed,peak", "--parameters speed"]
    assert_each_run_has_its_speed(found["--parameters speed"])
    assert found["--parameters speed"].units == units


def test_values_in_the_names_are_a_key_under_another_title(load):
    for speed in SPEEDS.values():
        write_run(f"runs/v{speed}.csv", speed)
    write("design.csv", "speed,gain\n4.5,1\n7.5,2\n2.5,4\n")
    assert_each_run_has_its_speed(load("runs", table="design.csv"))


def test_ratios_and_a_thickness_are_parameters_of_steady_runs(load):
    for number in (1, 2):
        write(f"runs/wing{number}.csv", f"x,u\n0,{number}\n1,7\n")
    write("design.csv", "file,t,L/D,H/D\nwing2,0.1,4,6\nwing1,0.2,3,5\n")
    data = load("runs", table="design.csv")
    assert (data.steady, data.parameter_names) == (True, ("t", "L_D", "H_D"))
    assert data.parameters.tolist() == [[0.1, 4, 6], [0.2, 3, 5]]
    assert data.values[:, 0, 0, 0].tolist() == [2, 1]


def test_a_table_that_overrules_the_files_is_reported(load):
    for number, speed in SPEEDS.items():
        np.savez(f"job_{number}.npz", u=speed * U, t=T, x=X, speed=number)
    write("design.csv", "run,speed\n10,4.5\n1,7.5\n2,2.5\n")
    assert_each_run_has_its_speed(load())
    assert "left out the files' own speed" in load.summary


def test_a_lone_column_of_parameters_beside_the_runs(load):
    write_runs()
    write("runs/values.csv", "nu\n7.5\n2.5\n4.5\n")
    assert_array_equal(load().values[..., 0], [speed * U for speed in (2.5, 4.5, 7.5)])


def test_a_bad_cell_in_the_first_row_is_named(refusal):
    write_runs()
    write("design.csv", "file,speed\njob_1,tbd\njob_2,2.5\njob_10,4.5\n")
    assert "line 2, column 2 holds 'tbd'" in refusal("runs", table="design.csv")


def test_a_word_in_the_names_is_a_key_and_a_row_of_units_is_no_header(load):
    for letter, speed in zip("ABC", SPEEDS.values(), strict=True):
        write_run(f"runs/case_{letter}.csv", speed)
    write("design.csv", "design,speed\n-,m/s\nC,4.5\nA,7.5\nB,2.5\n")
    assert_each_run_has_its_speed(load("runs", table="design.csv"))


def test_a_key_orders_the_runs_of_one_file(load):
    np.savez("a.npz", u=[speed * U for speed in (7.5, 2.5, 4.5)], t=T, x=X)
    write("design.csv", "run,speed\n3,4.5\n1,7.5\n2,2.5\n")
    assert_each_run_has_its_speed(load("a.npz", table="design.csv"))


def test_a_key_finds_the_runs_of_one_table(load):
    rows = [f"{n},{t},{x},{s * (1 + x + t)}" for n, s in SPEEDS.items() for t in T for x in X]
    write("all.csv", "\n".join(["run,t,x,u", *rows]))
    write("design.csv", "run,speed\n10,4.5\n1,7.5\n2,2.5\n")
    assert_each_run_has_its_speed(load())


def test_rows_go_by_position_only_to_numbered_runs(load, refusal):
    write_runs()
    write("design.csv", "speed\n7.5\n2.5\n4.5\n")
    assert_each_run_has_its_speed(load("runs", table="design.csv"))
    assert "row by row" in load.summary
    write("design.csv", "run,speed\n0,7.5\n1,2.5\n2,4.5\n")
    assert "do not name or number all the runs" in refusal("runs", table="design.csv")
    write("design.csv", "run,speed\n1,7.5\n2,2.5\n10,4.5\n2,9\n")
    assert "several rows are for runs/job_2.csv" in refusal("runs", table="design.csv")


def test_nothing_ties_rows_to_runs_that_have_only_names(refusal):
    for name, speed in zip(("low", "medium", "high"), (1, 2, 3), strict=True):
        write_run(f"runs/{name}.csv", speed)
    write("design.csv", "speed\n1\n2\n3\n")
    assert "no key that ties its 3 rows" in refusal("runs", table="design.csv")


def test_a_column_of_words_that_differ_needs_a_decision(readings):
    write_runs()
    write("design.csv", "run,speed,metal\n1,7.5,tin\n2,2.5,iron\n10,4.5,tin\n")
    data = readings("runs", table="design.csv")["--parameters speed,metal --table design.csv"]
    assert data.parameters.tolist() == [[2.5, 0], [4.5, 1], [7.5, 1]]


@pytest.mark.parametrize("title", ["unit", "speed_unit"])
def test_a_column_of_units_is_applied(load, refusal, title):
    write_runs()
    write("design.csv", f"run,speed,{title}\n1,7.5,mm/s\n2,0.25,cm/s\n10,0.0045,m/s\n")
    data = load("runs", table="design.csv")
    assert data.units == {"speed": "mm/s"}
    assert_each_run_has_its_speed(data)
    write("design.csv", f"run,speed,{title}\n1,7.5,K\n2,2.5,degC\n10,4.5,K\n")
    assert "speed comes in the units K, degC" in refusal("runs", table="design.csv")


def test_a_table_among_the_runs(load, refusal):
    write_runs()
    write("runs/doe.csv", "run;speed;depth\n10;4,5;1\n1;7,5;2\n2;2,5;3\n")
    write("runs/mesh.png", "a picture")
    assert_each_run_has_its_speed(load())
    assert "joined runs/doe.csv" in load.summary
    assert "left out runs/mesh.png" in load.summary
    write("runs/doe.csv", "speed,gain\n7.5,1\n2.5,2\n4.5,3\n")
    assert "--table" in refusal()


def test_a_file_of_parameters_beside_each_run(load):
    write_runs("job_{}/line.csv")
    for number, speed in SPEEDS.items():
        write(f"runs/job_{number}/inputs.csv", f"speed,gain\n{speed},1\n")
    assert_each_run_has_its_speed(load())


def test_every_column_is_a_parameter_or_is_listed(load):
    write_runs()
    rows = [f"{n},{s},{s},{s},{s},{s},{n},steel,," for n, s in SPEEDS.items()]
    titles = "run,speed,t,Ts,flow_index,path_length,version,material,gain,"
    write("design.csv", "\n".join([titles, *rows, "Total,1,1,1,1,1,1,,,"][:4]))
    data = load("runs", table="design.csv")
    assert data.parameter_names == ("speed", "t", "Ts", "flow_index", "path_length")
    for note in ("version: no parameter", "material: 'steel' is not a number", "gain: it is empty"):
        assert note in load.summary


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["(1.5)", "(2)", "3"], "line 2 holds '(1.5)' in the column gap"),
        (["1", "2-", "3-"], "line 3 holds '2-' in the column gap"),
        (["5%", "6%", "7%"], "'5%' in the column gap"),
        (["1 mm", "2 mm", "3 mm"], "'1 mm' in the column gap"),
        (["1", "", ""], "line 3 holds '' in the column gap"),
        (["1", "tbd", "3"], "line 3, column 2 holds 'tbd'"),
        (["1", "nan", "3"], "line 3, column 2 holds NaN"),
    ],
)
def test_a_cell_that_is_no_number_is_named(refusal, cells, cause):
    write_runs()
    rows = [f"job_{n}.csv,{cell},{SPEEDS[n]}" for n, cell in zip(SPEEDS, cells, strict=True)]
    write("design.csv", "\n".join(["file,gap,speed", *rows]))
    assert cause in refusal("runs", table="design.csv")


def test_columns_of_one_name_are_refused(refusal):
    write_runs()
    write("design.csv", "run,T (K),T (C)\n1,1,2\n2,3,4\n10,5,6\n")
    assert "several columns are called T" in refusal("runs", table="design.csv")
