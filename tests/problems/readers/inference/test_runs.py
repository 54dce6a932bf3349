"""Parameters, times and periods, and the checks between runs."""

import shutil
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from problems import InputError, read_dataset
from problems.readers import ImportOptions, import_files

T, X = np.array([0, 0.1, 0.3]), np.linspace(0, 1, 11)
U = np.sin(2 * np.pi * (X - T[:, None]))


def save(path, **arrays):
    Path(path).parent.mkdir(exist_ok=True)
    arrays = {"u": U, "t": T, "x": X} | arrays
    np.savez(path, **{name: value for name, value in arrays.items() if value is not None})


def test_labelled_hdf5_with_mixed_precision(load):
    for name, mu, dtype in (("a", 0.00793, "f8"), ("b", 0.00397, "f4")):
        with h5py.File(f"{name}.hdf5", "w") as file:
            file.update(u=np.float32([U, mu * U]), q=[0, 1], t=T.astype(dtype), x0=X.astype(dtype))
            file.attrs.update(mu=np.array(mu, dtype), input_dim=1, variant=name)
            for dim, label in zip(file["u"].dims, ("q", "t", "x0"), strict=True):
                dim.label = label
    data = load(periodic="x0")
    assert data.parameters.tolist() == [[0.00397], [0.00793]]
    assert data.times.tolist() == [0, 0.1, 0.3]
    assert data.domain.periodic == {"x0": 1.0}
    assert_array_equal(data.values[0, ..., 1], np.float32(0.00397 * U[:, :-1]))


def test_an_equation_must_fit(refusal):
    save("a.npz", mu=1)
    assert "needs the axes" in refusal(equation="burgers")


def test_equal_ends_are_not_periodic_unless_told(load):
    save("a.npz")
    assert (load().domain.size, load().domain.periodic) == (11, {})


@pytest.mark.parametrize("count", [10, 11])
def test_the_period_is_the_same_with_or_without_the_end_point(load, count):
    save("a.npz", u=U[:, :count], x=X[:count])
    data = load(periodic="x")
    assert data.domain.periodic["x"] == pytest.approx(1)
    assert_allclose(data.domain.weights, [0.1] * 10)
    assert_array_equal(data.values[0, ..., 0], U[:, :10])


def test_cell_centres_that_are_equal_by_symmetry_are_kept(load):
    x = X[:-1] + 0.05
    save("a.npz", x=x, u=np.outer(1 + T, np.cos(2 * np.pi * x)))
    assert load(periodic="x").domain.size == 10


def test_flat_ends_need_the_period(readings, refusal):
    save("a.npz", u=U * (abs(X - 0.5) < 0.3))
    sizes = {option: data.domain.size for option, data in readings(periodic="x").items()}
    assert sizes == {"--periodic x=1": 10, "--periodic x=1.1": 11}
    assert "cannot be 0.5" in refusal(periodic="x=0.5")
    assert "choose from: x" in refusal(periodic="y")


def test_ends_must_repeat_in_every_run(refusal):
    save("a.npz", mu=1)
    save("b.npz", mu=2, u=U + X)
    assert "b.npz: the ends of x differ" in refusal(periodic="x")


def test_parameters_are_the_numbers_that_differ_and_are_not_bookkeeping(load):
    for name, angle in (("a", 90), ("b", 0)):
        save(f"{name}.npz", angle=angle, length=3, version=angle, wall_time=angle / 7, u=U + angle)
    data = load(periodic="angle=360")
    assert (data.parameter_names, data.parameter_periods) == (("angle",), {"angle": 360})
    assert_array_equal(data.values[..., 0], [U, U + 90])
    assert load(parameters="length,angle,g=9.8").parameters.tolist() == [[3, 0, 9.8], [3, 90, 9.8]]


@pytest.mark.parametrize(
    ("files", "name", "values"),
    [
        (["run_nu0p1.npz", "run_nu1e-2.npz"], "nu", [0.1, 0.01]),
        (["a=2.5/out.npz", "a=-1/out.npz"], "a", [2.5, -1]),
        (["run1-Re-200.npz", "run2-Re-100.npz"], "Re", [200, 100]),
        (["k=2.npz", "k=1.npz"], "k", [2, 1]),
        (["u_0.2.npz", "u_0.1.npz"], "u_value", [0.2, 0.1]),
        (["cavity_u1.5.npz", "cavity_u0.5.npz"], "cavity_u", [1.5, 0.5]),
        (["T_wall350.npz", "T_wall300.npz"], "T_wall", [350, 300]),
        (["v2_k1=7.npz", "v2_k1=3.npz"], "k1", [7, 3]),
        (["a1_inlet_speed=7.npz", "a1_inlet_speed=3.npz"], "inlet_speed", [7, 3]),
    ],
)
def test_parameters_from_names(load, files, name, values):
    for file, value in zip(files, values, strict=True):
        save(file, u=value * U)
    data = load()
    assert (data.parameter_names, data.parameters[:, 0].tolist()) == ((name,), values[::-1])
    assert_array_equal(data.values[..., 0], [value * U for value in values[::-1]])


def test_a_run_counter_is_no_parameter_but_a_table_helps(load, refusal):
    for index in (1, 2):
        save(f"run{index}.npz", u=index * U)
    assert "--pattern or --table" in refusal()
    assert load(pattern="run{case_no}.npz").parameters.tolist() == [[1], [2]]
    Path("runs.csv").write_text("File;Re;angle\nrun2;10,5;3\nrun1.npz;20;4\n")
    data = load(table="runs.csv")
    assert data.parameter_names == ("Re", "angle")
    assert data.parameters.tolist() == [[10.5, 3], [20, 4]]
    assert_array_equal(data.values[..., 0], [2 * U, U])
    Path("runs.csv").write_text("file,Re\nrun2,10\n")
    assert "no row is for run1.npz" in refusal(table="runs.csv")


def test_a_table_or_a_matrix_for_one_file_of_runs(load):
    save("a.npz", u=[U, 2 * U])
    Path("runs.csv").write_text("a,b\n5,6\n1,2\n")
    save("b.npz", u=[U, 2 * U], params=[[5, 6], [1, 2]])
    for data in (load("a.npz", table="runs.csv"), load("b.npz")):
        assert data.parameters.tolist() == [[1, 2], [5, 6]]
        assert_array_equal(data.values[..., 0], [2 * U, U])


@pytest.mark.parametrize("has_time", [False, True])
def test_a_file_per_time_in_a_folder_per_run(load, refusal, has_time):
    for mu in (1, 2):
        for step, time, frame in zip((0, 2, 10), T, U, strict=True):
            stored_time = time if has_time else None
            save(f"mu{mu}/frame_{step}.npz", u=mu * frame, t=stored_time, wall_time=mu + time)
    data = load()
    assert data.parameter_names == ("mu",)
    assert_array_equal(data.times, T if has_time else [0, 2, 10])
    assert_array_equal(data.values[..., 0], [U, 2 * U])
    Path("mu2/frame_2.npz").unlink()
    assert "same times" in refusal()


def test_npy_files_share_their_coordinates(load):
    arrays = {"x": X, "t": T, "h_mu1": U, "h_mu2": 2 * U, "v_mu1": -U, "v_mu2": -2 * U}
    for name, values in arrays.items():
        np.save(name, values)
    data = load()
    assert data.field_names == ("h", "v")
    assert_array_equal(data.values[1], np.stack([2 * U, -2 * U], axis=-1))


def test_a_list_of_times_or_parameters_for_numbered_files(load):
    frames, runs = {f"u_{5 * i}": U[i] for i in range(3)}, {f"run{i}": i * U for i in (9, 10)}
    for name, values in {"x": X, "t": T, "mu": [0.5, 0.25], **frames, **runs}.items():
        np.save(name, values)
    data = load("x.npy", "t.npy", *(f"{name}.npy" for name in frames))
    assert_array_equal(data.times, T)
    assert_array_equal(data.values[..., 0], [U])
    data = load("x.npy", "t.npy", "mu.npy", "run10.npy", "run9.npy")
    assert data.parameters.tolist() == [[0.25], [0.5]]
    assert_array_equal(data.values[..., 0], [10 * U, 9 * U])


def test_an_hdf5_dataset_per_time(load):
    with h5py.File("a.h5", "w") as file:
        file.update({"x": X, "t": T, **{f"u/{5 * i}": U[i] for i in range(3)}})
    assert_array_equal(load().values[..., 0], [U])


def test_a_grid_of_parameters(load):
    scale = np.arange(8).reshape(2, 4, 1, 1)
    save("a.npz", u=scale * U, nu=[1, 2], beta=[1, 2, 3, 4])
    data = load()
    assert (data.parameter_names, data.parameters[5].tolist()) == (("nu", "beta"), [2, 2])
    assert_array_equal(data.values[5, ..., 0], 5 * U)


def test_vectors_of_unknown_names_are_not_all_taken_for_space(load, refusal):
    save("a.npz", u=[U, 2 * U, 3 * U, 4 * U], x=None, xi=X, conductivity=[1, 2, 3, 4])
    assert "--axes sample,time,xi" in refusal()
    assert load(coordinates="xi").parameter_names == ("conductivity",)


def test_a_group_per_run(load):
    with h5py.File("a.h5", "w") as file:
        file.update({"x": X, "t": T, "run_0/u": U, "run_1/u": 2 * U})
        file["run_0"].attrs["speed"], file["run_1"].attrs["speed"] = 4, 3
    assert_array_equal(load().values[..., 0], [2 * U, U])


def test_restarts_are_joined_and_copies_kept_once(load):
    save("first.npz", mu=1, t=T[:2], u=U[:2])
    save("second.npz", mu=1, t=T[1:], u=U[1:])
    shutil.copy("first.npz", "copy.npz")
    assert_array_equal(load().values[..., 0], [U])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mu": 1, "u": U + 1}, "same parameters (mu=1)"),
        ({"u": np.where(X > 0.5, np.nan, U)}, "NaN"),
        ({"u": np.where(X > 0.5, np.inf, U)}, "infinite"),
        ({"mu": np.nan}, "NaN"),
        ({"x": X + 1e-3}, "different grid"),
        ({"x": X[:5], "u": U[:, :5]}, "different grid"),
        ({"t": 2 * T}, "same times"),
        ({"t": [0, 0.1, np.nan]}, "NaN"),
        ({"v": U}, "--fields"),
        ({"mu": None}, "no parameter mu"),
    ],
)
def test_a_bad_run_is_named(refusal, change, cause):
    save("a.npz", mu=1)
    save("b.npz", **({"mu": 2} | change))
    message = refusal()
    assert message.startswith("b.npz")
    assert cause in message


def test_an_output_is_replaced_only_on_request_and_on_success():
    save("a.npz")
    save("bad.npz", u=np.nan * U)
    Path("out.nc").write_text("precious")
    for file, output, force in (
        ("a.npz", "out.nc", False),
        ("bad.npz", "out.nc", True),
        ("a.npz", "a.npz", True),
    ):
        with pytest.raises(InputError):
            import_files(file, output, force=force)
    assert Path("out.nc").read_text() == "precious"
    import_files("a.npz", "out.nc", force=True)
    assert_array_equal(read_dataset("out.nc").data.values[0, ..., 0], U)


def test_memory_does_not_grow_with_the_number_of_runs():
    x = np.linspace(0, 1, 2000)
    run = np.sin(2 * np.pi * (x - np.arange(50)[:, None] / 50))
    for mu in range(20):
        save(f"{mu}.npz", mu=mu, u=run, x=x, t=np.arange(50))
    import_files("0.npz", "warm.nc")
    tracemalloc.start()
    import_files([f"{mu}.npz" for mu in range(20)], "out.nc", ImportOptions(periodic="x"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * run.nbytes
