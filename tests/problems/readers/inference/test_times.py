"""What is a time and what is not; steady runs; and runs with times of their own."""

from itertools import product
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

T, X = np.array([0, 0.5, 1, 1.5]), np.linspace(0, 1, 5)


def wave(speed, times=T):
    return 2 + np.sin(3 * X - speed * np.asarray(times)[:, None])


def write_csv(path, **columns):
    Path(path).parent.mkdir(exist_ok=True)
    pd.DataFrame(columns).to_csv(path, index=False)


def long_columns(speed, times=T):
    return {"t": np.repeat(times, 5), "x": np.tile(X, len(times)), "u": wave(speed, times).ravel()}


@pytest.mark.parametrize("name", ["Ts", "T", "ts", "T_wall", "dT", "n_fins"])
@pytest.mark.parametrize("in_one_file", [False, True])
def test_a_column_of_a_doubtful_name_may_be_a_parameter(load, readings, name, in_one_file):
    walls = np.array([290.0, 330, 350])
    if in_one_file:
        write_csv("a.csv", x=np.tile(X, 3), **{name: walls.repeat(5)}, q=np.outer(walls, X).ravel())
    else:
        for number, wall in enumerate(walls):
            write_csv(f"case_{number}.csv", x=X, **{name: wall}, q=wall * X)
    if name in ("Ts", "T", "ts"):
        found = readings()
        assert_array_equal(found[f"--time {name}"].times, walls)
    data = load(steady=name in ("Ts", "T", "ts"))
    assert (data.steady, data.parameter_names, data.field_names) == (True, (name,), ("q",))
    assert_allclose(data.values[:, 0, :, 0], np.outer(data.parameters, X))


@pytest.mark.parametrize("name", ["Ts", "T", "ts"])
def test_an_array_of_a_doubtful_name_needs_a_decision(load, refusal, readings, name):
    np.savez("a.npz", x=X, u=wave(1), **{name: T})
    assert_array_equal((load() if name == "ts" else readings()[f"--time {name}"]).times, T)
    np.savez("a.npz", x=X, u=wave(1), **{name: 300 + T})
    assert f"cannot tell whether {name}" in refusal()
    assert_array_equal(load(time=name).times, 300 + T)
    assert_array_equal(load(steady=True).parameters[:, 0], 300 + T)


def test_a_row_of_times_for_each_run(load):
    times = np.linspace(0, 1, 12) ** np.array([[1], [1.2]])
    np.savez("a.npz", t=times, x=X, mu=[1, 2], u=[wave(1, times[0]), wave(2, times[1])])
    data = load()
    assert_allclose(data.values[..., 0], [wave(1, data.times), wave(2, data.times)], atol=1e-4)


def test_a_table_in_capitals_with_a_file_per_time(readings):
    for index, (time, frame) in enumerate(zip(T, wave(1), strict=True)):
        write_csv(f"f_{index}.csv", T=time, X=X, U=frame)
    assert_array_equal(readings()["--time T"].times, T)


@pytest.mark.parametrize("save", [np.savez, write_csv])
def test_a_rising_temperature_is_no_time(load, save):
    for gain in (1, 2):
        save(f"./gain={gain}" + (".csv" if save is write_csv else ".npz"), x=X, T=gain * X)
    data = load()
    assert (data.steady, data.field_names) == (True, ("T",))


def test_a_dimension_of_steady_runs(load, refusal):
    dataset = xarray.Dataset({"u": (("Ts", "x"), wave(1))}, {"Ts": 300 + T, "x": X})
    dataset.to_netcdf("a.nc", engine="h5netcdf")
    assert "--steady" in refusal()
    data = load(steady=True)
    assert data.parameter_names == ("Ts",)
    assert_array_equal(data.values[:, 0, :, 0], wave(1))


@pytest.mark.parametrize(
    ("pattern", "values", "outcome"),
    [
        ("load_{}", (0, 10, 20), "steady"),
        ("heater_{}W", (10, 20, 30), "steady"),
        ("plate_t{}mm", (2, 3, 4), "steady"),
        ("step_{}mm", (2, 4, 6), "steady"),
        ("t{}C", (20, 40, 60), "steady"),
        ("T_{}ms", (10, 20, 50), "times"),
        ("flow-t-{}", (10, 20, 30), "times"),
        ("T={}", (300, 320, 340), "steady"),
        ("cavity_{}ms", (10, 20, 50), "times"),
        ("snap_{}", (0.1, 0.2, 0.5), "times"),
        ("frame_{:02}", (5, 50, 100), "times"),
        ("flow_t{}", (10, 20, 30), "times"),
        ("T{}", (300, 320, 340), "both"),
        ("case_{}", (1, 2, 3), "both"),
        ("nozzle_{}", (0.13, 0.31, 0.7), "both"),
        ("cavity_{:04}", (10, 20, 40), "both"),
        ("u_{}", (10, 20, 30), "both"),
        ("{}", (10, 20, 50), "both"),
    ],
)
def test_a_number_in_the_names_of_single_frames(load, readings, pattern, values, outcome):
    for value in values:
        write_csv(f"{pattern.format(value)}.csv", x=X, u=X + value)
    found = list(readings().values()) if outcome == "both" else [load()]
    kinds = {"steady": [True], "times": [False], "both": [False, True]}
    assert [data.steady for data in found] == kinds[outcome]
    for data in found:
        assert_array_equal(data.parameters[:, 0] if data.steady else data.times, values)
        assert_allclose(data.values[..., 0, 0].ravel(), values)


@pytest.mark.parametrize(
    ("pattern", "options"),
    [("Re{}/snap_{:04}", {}), ("Re{}_q{}", {"dt": 1.0}), ("Re{}/flux_{}", {"time": "flux"})],
)
def test_a_number_that_returns_for_each_parameter(load, pattern, options):
    for reynolds, step in product((100, 200), (5, 10, 15)):
        write_csv(f"{pattern.format(reynolds, step)}.csv", x=X, u=reynolds * X + step)
    data = load(**options)
    assert (data.parameters.tolist(), data.times.tolist()) == ([[100], [200]], [5, 10, 15])


def test_times_with_an_underscore_for_their_point(readings):
    for time in T:
        write_csv(f"t{time}".replace(".", "_") + ".csv", x=X, u=X + time)
    assert_array_equal(readings()["--pattern t{t}"].times, T)


def test_a_padded_count_in_each_folder_may_number_designs(readings):
    for reynolds, count in product((100, 200), (1, 2, 3)):
        write_csv(f"Re{reynolds}/wing_{count:03}.csv", x=X, u=reynolds * X + count)
    assert list(readings()) == ["--time wing", "--steady"]


def test_a_column_t_beside_x_may_be_a_field(readings):
    for nu in (0.1, 0.2):
        write_csv(f"nu{nu}.csv", x=X, t=300 + nu * X, u=nu * X)
    data = readings()["--fields t,u"]
    assert (data.steady, data.parameters.tolist()) == (True, [[0.1], [0.2]])
    assert_allclose(data.values[:, 0, :, 0], [300 + nu * X for nu in (0.1, 0.2)])


@pytest.mark.parametrize("option", [None, "Physical Time: Physical Time (s)"])
def test_a_monitor_of_star_ccm(load, option):
    write_csv("a.csv", **{"Physical Time: Physical Time (s)": T, "Drag: Force (N)": T**2})
    data = load(time=option)
    assert (data.times.tolist(), data.units) == (T.tolist(), {"time": "s", "Drag_Force": "N"})


def test_a_report_of_fluent(load):
    head = '"report"\n"Time Step" "drag etc.."\n("Time Step" "drag" "flow-time")\n'
    Path("report.out").write_text(head + "".join(f"{i} {t * t} {t}\n" for i, t in enumerate(T)))
    data = load()
    assert (data.times.tolist(), data.field_names) == (T.tolist(), ("drag",))
    assert_array_equal(data.values.ravel(), T**2)


def test_datasets_named_by_their_times(readings):
    times = [0, 0.5, 2, 10]
    with h5py.File("a.h5", "w") as file:
        file.update({"x": X, **{f"T/{time}": wave(1, [time])[0] for time in times}})
    data = readings()["--axes time,x --time key_of_T"]
    assert data.times.tolist() == times
    assert_array_equal(data.values[0, ..., 0], wave(1, times))


def test_labelled_axes_may_be_parameters_in_any_order(readings):
    values = np.multiply.outer(np.multiply.outer([1, 2], wave(1)), [3, 5, 7])
    lines = {"a": [1, 2], "time": T, "x": X, "b": [3, 5, 7]}
    xarray.Dataset({"u": (list(lines), values)}, lines).to_netcdf("a.nc", engine="h5netcdf")
    data = readings()["--parameters a,b"]
    assert_allclose(data.values[..., 0], [a * b * wave(1) for a, b in data.parameters])


def test_paraviews_numbers_of_steps_are_no_fractions(load):
    for step in (1, 2, *range(3, 12)):
        write_csv(f"flow0.{step}.csv", u=step * X, **{"Points:0": X})
    assert_array_equal(load().values[0, :, -1, 0], range(1, 12))


def test_runs_that_all_saved_one_frame_at_one_time_are_steady(load):
    for nu in (0.1, 0.2):
        write_csv(f"nu{nu}.csv", **long_columns(nu, [5]))
    assert load().steady
    assert "left out the time 5" in load.summary


def test_steady_runs_that_end_at_their_own_iteration_are_no_series(readings):
    for power, iteration in ((10, 412), (20, 530), (50, 377)):
        write_csv(f"power_{power}.csv", Time=iteration, x=X, u=power * X)
    assert readings()["--steady --converged"].parameters.tolist() == [[10], [20], [50]]


def test_numbered_cases_with_a_time_each_may_be_steady_runs(readings):
    for number, iteration in enumerate((412, 530, 377), 1):
        write_csv(f"case{number}.csv", Time=iteration, x=X, u=number * X)
    found = readings()
    assert found["--parameters none"].times.tolist() == [377, 412, 530]
    assert_array_equal(
        found["--parameters case --steady --converged"].values[:, 0, -1, 0], [1, 2, 3]
    )


def test_a_vector_that_may_hold_the_times_does_not_count_runs(load, refusal):
    np.savez("a.npz", x=X, u=wave(1), tout=T)
    assert_array_equal(load().times, T)
    for name, values in (("output_times", T), ("T", 20 + T)):
        np.savez("a.npz", x=X, u=wave(1), **{name: values})
        assert "--steady" in refusal()
        assert_array_equal(load(time=name).times, values)


def test_a_steady_run_that_ends_early_has_converged_or_is_left_out(readings):
    for speed, times in ((1, [0, 100, 200]), (2, [0, 50]), (3, [0, 100, 200])):
        write_csv(f"mu{speed}/line.csv", **long_columns(speed, times))
    found = readings(steady=True)
    assert "mu2/line.csv (time=0): this run (mu=2) ends at time 50" in readings.cause
    assert list(found) == ["--steady --converged", "--steady --exclude mu2"]
    converged, finished = (data.values[..., 0] for data in found.values())
    assert_array_equal(converged, [wave(1, [200]), wave(2, [50]), wave(3, [200])])
    assert_array_equal(finished, converged[[0, 2]])


@pytest.mark.parametrize("name", ["t_array", "ocean_time", "XTIME"])
def test_a_time_array_beside_a_dimension_without_coordinates(load, name):
    variables = {name: ("t", T), "wall_time": ("t", 9 * T), "n": (("t", "x"), wave(1))}
    xarray.Dataset(variables | {"dx": ("x", X)}).to_netcdf("a.nc", engine="h5netcdf")
    data = load()
    assert (data.times.tolist(), data.field_names) == (T.tolist(), ("n",))
    assert "left out wall_time, dx" in load.summary


@pytest.mark.parametrize(("name", "option"), [("time", "time"), ("sim_time", None), ("at", "at")])
def test_a_single_time_in_each_file(load, name, option):
    for index, (time, frame) in enumerate(zip(T, wave(1), strict=True)):
        with h5py.File(f"frame_{index}.h5", "w") as file:
            file.update({"grid/x": X, f"state/{name}": time, "state/u": frame})
    data = load(time=option)
    assert (data.times.tolist(), data.parameter_names) == (T.tolist(), ())


def save_netcdf(path, mu, hours, since, unit="hours"):
    units = {"units": f"{unit} since {since}"}
    times = ("time", np.multiply(hours, {"hours": 1, "minutes": 60}[unit]), units)
    dataset = xarray.Dataset({"u": (("time", "x"), wave(mu, hours))}, {"time": times, "x": X})
    dataset.assign_attrs(mu=mu).to_netcdf(path, engine="scipy")


def test_files_with_their_own_epochs_and_units(load, refusal):
    for mu, month in ((1, "2021-03"), (2, "2021-07")):
        save_netcdf(f"{mu}a.nc", mu, [0, 12], f"{month}-01")
        save_netcdf(f"{mu}b.nc", mu, [0, 6], f"{month}-02 00:00:00", "minutes")
    assert load().times.tolist() == [0, 12, 24, 30]
    save_netcdf("2b.nc", 2, [0, 6], "the start")
    assert "cannot compare the times" in refusal()


def test_an_epoch_in_the_year_one(load):
    save_netcdf("early.nc", 1, 17522904 + np.array([0, 24]), "1-1-1 00:00:0.0")  # 1 January 2000
    save_netcdf("late.nc", 1, [0, 24], "2000-01-03")
    assert np.diff(load().times).tolist() == [24, 24, 24]


@pytest.mark.parametrize("has_front", [False, True])
def test_adaptive_runs_get_common_times_and_an_honest_error(load, has_front):
    def solution(speed, times):
        return np.tanh(40 * (wave(speed, times) - 2)) + 2 if has_front else wave(speed, times)

    rng = np.random.default_rng(0)
    for speed in (2, 3, 4):
        times = np.cumsum([0, *rng.uniform(0.5, 1.5, 15 + speed)])
        times *= 2 / times[-1]
        np.savez(f"{speed}.npz", speed=speed, t=times, x=X, u=solution(speed, times))
    data = load()
    assert_allclose(data.times, np.linspace(0, 2, 19))
    truth = np.array([solution(speed, data.times) for speed in (2, 3, 4)])
    errors = np.linalg.norm(data.values[..., 0] - truth, axis=(1, 2))
    error = max(errors / np.linalg.norm(truth, axis=(1, 2)))
    assert error / 2 < data.reference_error < 10 * error
    assert (
        f"interpolated, with a relative error of about {data.reference_error:.1e}" in load.summary
    )


@pytest.mark.parametrize("layout", ["one table", "a file per run", "a file per frame"])
def test_adaptive_runs_that_share_no_time(load, layout):
    runs = {speed: np.linspace(0.01 * speed, 1 + 0.01 * speed, 10 + speed) for speed in (2, 5)}
    if layout == "one table":
        tables = [pd.DataFrame(long_columns(s, times) | {"k": s}) for s, times in runs.items()]
        tables = [pd.concat([own, pd.DataFrame(long_columns(own.k[0], [0]))]) for own in tables]
        pd.concat([own.ffill() for own in tables]).to_csv("all.csv", index=False)
    for speed, times in runs.items():
        if layout == "a file per run":
            write_csv(f"k{speed}.csv", **long_columns(speed, times))
        for index, time in enumerate(times if layout == "a file per frame" else []):
            write_csv(f"k{speed}/frame_{index}.csv", **long_columns(speed, [time]))
    data = load()
    assert (data.parameter_names, data.times[-1]) == (("k",), 1.02)
    assert_allclose(data.values[..., 0], [wave(2, data.times), wave(5, data.times)], atol=1e-3)


def test_runs_without_parameters_are_not_interleaved(refusal):
    for number in (1, 2):
        times = np.linspace(0.01 * number, 1, 8 + number)[:-1]
        np.savez(f"run{number}.npz", t=times, x=X, u=wave(number, times))
    assert "no parameters to tell them apart" in refusal()


def test_a_finer_run_gives_its_own_frames(load):
    for speed, count in ((1, 3), (2, 9)):
        times = np.linspace(0, 1, count)
        np.savez(f"{speed}.npz", mu=speed, t=times, x=X, u=wave(speed, times))
    data = load()
    assert_array_equal(data.values[..., 0], [wave(speed, [0, 0.5, 1]) for speed in (1, 2)])
    assert not data.reference_error


def test_a_truncated_run_is_cut_only_on_request(load, refusal):
    for speed, times in ((1, np.linspace(0, 2, 21)), (2, np.linspace(0, 1.23, 15))):
        np.savez(f"{speed}.npz", mu=speed, t=times, x=X, u=wave(speed, times))
    assert "--common-times" in refusal()
    assert load(common_times=True).times[-1] == 1.23
