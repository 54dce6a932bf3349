"""Input signals: where they stand, which run each belongs to, and what they leave open."""

import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from problems import InputError, read_dataset
from problems.readers import ImportOptions, import_files, inspect_files

T, X = np.arange(6.0), np.linspace(0, 1, 4)
POWERS = np.array([[0, 0, 0, 5, 5, 5], [5, 5, 5, 0, 0, 0], [2, 7, 1, 8, 2, 8]], float)
HEAT = np.cumsum(POWERS, axis=1) - POWERS
U = 300 + HEAT[..., None] * (1 + X)
OWN = np.array([0, 0.5, 2, 2.5, 4, 7])  # times that are not the frames'
STEP = {"inputs": "power", "hold": "step"}


def write_csv(path, **columns):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_csv(path, index=False)


def write_text(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def write_run(path, values, times=T, **more):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, t=times, x=X, u=values, **more)


def long_columns(run):
    return {
        "t": T.repeat(4),
        "x": np.tile(X, 6),
        "u": U[run].ravel(),
        "power": POWERS[run].repeat(4),
    }


def write_sweep(place):
    """Write the three runs, and return the times of their signals."""
    for run, (power, values) in enumerate(zip(POWERS, U, strict=True)):
        name = f"run{run + 1}"
        if place in ("folder", "subfolder"):
            write_run(f"{name}/out.npz", values)
            write_csv(f"{name}/{'in/' * (place != 'folder')}load.csv", Time=OWN, POWER=power)
        elif place in ("beside", "apart", "one table"):
            for time, frame in zip(T, values, strict=True):
                write_run(f"{'out/' * (place == 'apart')}{name}_{time:03.0f}.npz", frame, time)
            if place != "one table":
                write_csv(f"{'in/' * (place == 'apart')}load_{run + 1}.csv", t=OWN, power=power)
        elif place == "array":
            write_run(name, values, power=power)
        elif place == "own times":
            write_run(name, values, power=np.r_[power, 1], t_power=np.r_[OWN, 9])
        elif place == "column":
            write_csv(f"{name}.csv", **long_columns(run))
        elif place == "frames":
            for step, time in enumerate(T):
                write_run(f"{name}/f{step}.npz", values[step], time, power=power[step])
    if place == "one table":
        write_csv("loads.csv", run=np.repeat([1, 2, 3], 6), t=np.tile(OWN, 3), power=POWERS.ravel())
    elif place == "netcdf":
        arrays = {"u": (("run", "t", "x"), U), "power": (("t", "run"), POWERS.T)}
        xarray.Dataset(arrays, {"t": T, "x": X}).to_netcdf("all.nc", engine="h5netcdf")
    return T if place in ("array", "column", "frames", "netcdf") else OWN


def assert_is_sweep(data, times):
    assert (data.parameter_names, data.field_names, data.free_starts) == ((), ("u",), False)
    assert [name.lower() for name in data.input_names] == ["power"]
    assert_allclose(data.values[..., 0], U)
    assert_array_equal([signal.at(times)[:, 0] for signal in data.inputs], POWERS)


PLACES = ["folder", "beside", "one table", "array", "own times", "column", "frames", "netcdf"]


@pytest.mark.parametrize("place", [*PLACES, "subfolder", "apart"])
def test_each_run_gets_its_signal(load, place):
    times = write_sweep(place)
    assert_is_sweep(load(**STEP), times)
    assert "from 0 to 8, with the hold step" in load.summary


@pytest.mark.parametrize("place", PLACES)
def test_a_signal_that_differs_stops_the_import(place):
    write_sweep(place)
    found = inspect_files(".")
    assert "differ in the signal power" in found.obstacle.lower()
    commands = [own.command.lower() for own in found.readings]
    for hold in ("step", "linear"):
        assert f"rombench import . --inputs power --hold {hold} -o dataset.nc" in commands


@pytest.mark.parametrize(
    ("place", "result", "without"),
    [
        ("table", "--parameters h --series power", "--parameters h --inputs none"),
        ("column", "--parameters h --series power", "--fields u --parameters h --inputs none"),
    ],
)
def test_it_may_be_a_result_or_be_left_out(readings, place, result, without):
    for run in range(2):
        columns = long_columns(run)
        if place == "table":
            write_csv(f"h={run}/pump.csv", time=T, power=columns.pop("power")[::4])
        write_csv(f"h={run}/line.csv", **columns)
    found = readings(parameters="h")
    assert len(found) == 4
    column = found[result].field_names.index("power")
    assert_array_equal(found[result].values[:, :, 0, column], POWERS[:2])
    assert (found[without].field_names, found[without].inputs) == (("u",), ())


def test_a_signal_that_all_runs_share_is_left_out_with_a_note(load):
    for run in range(2):
        write_run(f"h={run}/out.npz", U[run])
        write_csv(f"h={run}/pump.csv", time=T, power=POWERS[2])
    assert not load().inputs
    assert "left out power in pump.csv" in load.summary


MONITORS = {
    "drag.out": '"drag-rfile"\n"Time Step" "drag etc.."\n("{}" "drag")\n',
    "Drag Monitor.csv": '"{}","drag (N)"\n',
}


@pytest.mark.parametrize("name", MONITORS)
@pytest.mark.parametrize("clock", ["Iteration", "flow-time"])
def test_a_monitor_beside_the_results(load, readings, name, clock):
    for run in range(2):
        write_run(f"v={run}/out.npz", U[run])
        rows = (
            f"{t}{',' if 'csv' in name else ' '}{y}\n" for t, y in zip(T, HEAT[run], strict=True)
        )
        write_text(f"v={run}/{name}", MONITORS[name].format(clock) + "".join(rows))
    data = load() if clock == "Iteration" else readings()["--inputs none"]
    assert_allclose(data.values[..., 0], U[:2])


def test_two_bare_columns_are_times_and_values(readings):
    for run in range(2):
        write_run(f"h={run}/out.npz", U[run])
        write_text(f"h={run}/power.dat", f"0 0\n2 {run}\n2 0\n6 0\n")
    assert [own.at(1).item() for own in readings()["--inputs power"].inputs] == pytest.approx(
        [0, 0.5]
    )


@settings(max_examples=12, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(
    st.lists(st.integers(0, 12), min_size=3, max_size=3, unique=True),
    st.sampled_from(["case{0}_{1}", "f{1}_case{0}", "case{0:03}/{1}", "out/run_{0}/v2_{1}"]),
    st.sampled_from(["load{}", "in/{:02}", "v2/run-{}_power"]),
)
def test_tables_find_their_runs_by_any_names(numbers, frame, table):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for number, values, power in zip(sorted(numbers), U, POWERS, strict=True):
            write_csv(table.format(number) + ".csv", t=OWN, power=power)
            for step in range(3):
                write_run(frame.format(number, step), values[step], T[step])
        import_files(".", "data.nc", ImportOptions(parameters="none", **STEP))
        data = read_dataset("data.nc").data
    assert_allclose(data.values[..., 0], U[:, :3])
    assert_array_equal([signal.values[:, 0] for signal in data.inputs], POWERS)


def test_tables_are_told_apart_by_the_order_of_their_numbers(load):
    for power, values, name in zip(POWERS, U, ("h1_k1", "h1_k2", "h2_k1"), strict=True):
        write_run(f"{name}.npz", values)
        write_csv(f"{name}_p1.csv", t=T, p1=power, p2=-power)
    data = load(inputs="p2,p1", hold="step")
    assert (data.input_names, data.parameters.tolist()) == (("p2", "p1"), [[1, 1], [1, 2], [2, 1]])
    assert_array_equal([signal.values[:, 1] for signal in data.inputs], POWERS)


def test_units_are_converted_and_a_jump_states_the_hold(load, tmp_path):
    tables = ["t [min];Power [kW]\n0;0\n0,05;0,3\n0,05;0\n0,1;0\n", "t [s],power [W]\n0,0\n5,50\n"]
    for run, table in enumerate(tables):
        columns = {"t [s]": T.repeat(4), "x": np.tile(X, 6), "u": U[run].ravel()}
        write_csv(f"case{run}/out.csv", **columns)
        write_text(f"case{run}/load.csv", table)
        write_csv(f"case{run}/air.csv", t=[0, 9], air=[20, 20])
    data = load(inputs="power,air")
    assert data.units == {"Power": "W", "time": "s"}
    assert_allclose(data.inputs[0].at([1, 2.9, 3, 5]), np.c_[[100, 290, 0, 0], [20] * 4], atol=1e-4)
    assert_allclose(data.inputs[1].at([1, 5])[:, 0], [10, 50])
    assert load(tmp_path / "0.nc").digest == data.digest


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("t,power\n0,1\n4,2\n", "run2/load.csv: the signal of POWER ends at t = 4, but is needed"),
        ("t,power\n0,1\n6,2\n3,1\n6,3\n", "run2/load.csv: .* must increase, but 3 follows 6"),
        ("t,watts\n0,1\n5,2\n", "run2/out.npz: --inputs names power, but .* watts"),
        ("t [ms],power\n0,1\n5000,2\n", "time of power is in ms, but the dataset states no unit"),
        ("t,power [W]\n0,1\n5,2\n", r"units \(none\), W"),
    ],
)
def test_a_faulty_table(load, table, cause):
    write_sweep("folder")
    Path("run2/load.csv").write_text(table)
    with pytest.raises(InputError, match=cause):
        load(**STEP)


def test_a_run_never_gets_the_table_of_another(refusal):
    write_sweep("beside")
    Path("load_2.csv").rename("load_9.csv")
    assert "run2_000.npz: --inputs names power" in refusal(**STEP)


def test_a_column_that_varies_in_space_is_no_input(refusal):
    write_sweep("column")
    assert "u differs from point to point" in refusal(inputs="u", hold="step")


@pytest.mark.parametrize("layout", ["a file a run", "one file", "one run", "two files a run"])
def test_a_plain_series(load, layout):
    count = 1 if layout == "one run" else 3
    if layout == "one file":
        write_csv(
            "all.csv", run=np.repeat([1, 2, 3], 6), t=np.tile(T, 3), u=POWERS.flat, y=HEAT.flat
        )
    for run in range(count * (layout != "one file")):
        if layout == "two files a run":
            write_csv(f"exp{run}/in.csv", t=np.r_[T, 8], u=np.r_[POWERS[run], 0])
            write_csv(f"exp{run}/out.csv", t=T, y=HEAT[run])
        else:
            write_csv(f"load{run}.csv", t=T, u=POWERS[run], y=HEAT[run])
    data = load(inputs="u", hold="step")
    assert (data.field_names, data.parameter_names, data.free_starts) == (("y",), (), False)
    assert_array_equal(data.values[..., 0, 0], HEAT[:count])
    assert_array_equal([signal.at(T)[:, 0] for signal in data.inputs], POWERS[:count])


def test_numbered_series_may_have_inputs(readings):
    for run in range(2):
        write_csv(f"run{run}.csv", t=T, power=POWERS[run], heat=HEAT[run])
    assert readings()["--inputs power --hold step"].field_names == ("heat",)


def test_several_inputs_in_one_array(load, readings):
    np.savez("all.npz", t=T, x=X, u=U, loads=np.stack([POWERS, -POWERS], axis=-1), h=[1, 2, 4])
    data = readings(parameters="h")["--parameters h --inputs loads --hold step"]
    assert data.input_names == ("loads_0", "loads_1")
    assert_array_equal([signal.values[:, 1] for signal in data.inputs], -POWERS)


@pytest.mark.parametrize(
    ("names", "shifts", "first", "is_free"),
    [
        ("h=1_run1 h=1_run2 h=2_run3", [0, 0, 9], 0, False),
        ("h=1_run1 h=1_run2 h=2_run3", [0, 0.1, 0], 0, True),
        ("seed1 seed2 seed3", [0, 0, 0], 0, False),
        ("run1 run2 run3", [0, 0, 0], 1, False),  # the first frame comes after one step
        ("run1 run2 run3", [0, 0, 0], 3, True),
    ],
)
def test_first_frames_that_nothing_explains_are_free_starts(load, names, shifts, first, is_free):
    for name, shift, values, power in zip(names.split(), shifts, U, POWERS, strict=True):
        write_run(f"{name}/out.npz", values[first:] + shift, T[first:])
        write_csv(f"{name}/load.csv", t=T, power=power)
    data = load(**STEP)
    assert (len(data.values), data.free_starts) == (3, is_free)


def test_a_number_may_be_a_parameter_or_only_name_the_signal(readings):
    for number, values, power in zip((3, 17, 40), U, POWERS, strict=True):
        write_run(f"exp{number}", values, power=power)
    assert [data.parameter_names for data in readings(**STEP).values()] == [("exp",), ()]


def test_a_run_that_repeats_another_is_a_copy(readings):
    for number, run in enumerate((0, 1, 0)):
        write_run(f"run{number}", U[run], power=POWERS[run])
    assert len(readings(**STEP)["--inputs power --hold step --exclude run2.npz"].values) == 2


def test_a_restart_continues_its_signal(load):
    for run in range(3):
        for part, frames in enumerate((slice(0, 5), slice(3, 6))):
            write_run(f"run{run}/part{part}", U[run, frames], T[frames], power=POWERS[run, frames])
    assert_is_sweep(load(**STEP), T)


def test_a_parameter_may_be_a_constant_input(load):
    for power in (2, 5):
        write_run(f"power={power}W", 300 + power * T[:, None] * X)
    data = load(inputs="power")
    assert (data.parameter_names, data.units) == ((), {"power": "W"})
    assert [signal.at(2.5).item() for signal in data.inputs] == [2, 5]


def test_options_for_the_results_do_not_apply_to_a_table_of_inputs(load):
    for run in range(3):
        rows = np.c_[T.repeat(4), np.tile(X, 6), U[run].ravel()]
        write_text(f"run{run}/out.txt", "\n".join(" ".join(map(str, row)) for row in rows))
        write_csv(f"run{run}/load.csv", t=OWN, power=POWERS[run])
    options = {"columns": "tau,s,u", "time": "tau", "coordinates": "s", **STEP}
    assert_is_sweep(load(**options), OWN)
    assert "input      power" in inspect_files(".", ImportOptions(**options)).summary
