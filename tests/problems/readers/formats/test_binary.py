"""HDF5, NetCDF, MATLAB and NumPy files."""

import pickle
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from problems import read_dataset
from problems.readers import import_files

T, X, Y = np.array([0, 0.1, 0.3, 0.7]), np.linspace(0, 1, 5), np.linspace(-1, 1, 6)
U = np.random.default_rng(0).normal(size=(4, 5))
PLANE = np.random.default_rng(1).normal(size=(4, 5, 6))


def save_hdf5(path, arrays, **attributes):
    with h5py.File(path, "w") as file:
        file.update(arrays)
        file.attrs.update(attributes)


def save_mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            values = np.ascontiguousarray(np.atleast_2d(values).T)
            is_complex = values.dtype.kind == "c"
            file[name] = values.view([("real", float), ("imag", float)]) if is_complex else values
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with Path(path).open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def save_each_as_npy(path, arrays):
    for name, values in arrays.items():
        np.save(Path(path).parent / name, values)


SAVERS = {
    "a.h5": save_hdf5,
    "a.mat": scipy.io.savemat,
    "v73.mat": save_mat73,
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "small.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "npy": save_each_as_npy,
}


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    name=st.sampled_from(sorted(SAVERS)),
    sizes=st.lists(st.integers(2, 7), min_size=4, max_size=4, unique=True),
    single=st.sets(st.sampled_from([0, 1, 3])),
    order=st.permutations(range(4)),
    dtype=st.sampled_from(["<f4", ">f4", "<f8", ">f8"]),
    memory_order=st.sampled_from("CF"),
)
def test_any_order_of_axes_and_entries_round_trips(name, sizes, single, order, dtype, memory_order):
    rng = np.random.default_rng(0)
    sizes = [1 if axis in single else size for axis, size in enumerate(sizes)]
    lines = [np.cumsum(rng.uniform(0.5, 1, size)) for size in sizes]
    values = rng.normal(size=sizes).astype(dtype)
    shuffles = [rng.permutation(size) for size in sizes]
    arrays = {
        key: line[shuffle]
        for key, line, shuffle in zip(("mu", "t", "x", "y"), lines, shuffles, strict=True)
    }
    arrays["solution"] = np.array(values[np.ix_(*shuffles)].transpose(order), order=memory_order)
    with tempfile.TemporaryDirectory() as folder:
        SAVERS[name](Path(folder, name), arrays)
        import_files(folder, Path(folder, "out.nc"))
        data = read_dataset(Path(folder, "out.nc")).data
    assert_array_equal(data.values.reshape(sizes), values)
    assert data.values.itemsize == values.itemsize
    assert_array_equal(data.parameters[:, 0], lines[0])
    assert_array_equal(data.times, [0] if data.steady else lines[1])
    assert data.steady == (sizes[1] == 1)
    assert_array_equal(data.domain.coordinates[0], lines[2])


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_labels_settle_equal_lengths_and_packing_is_undone(load, engine):
    values = np.arange(128.0).reshape(2, 4, 4, 4) / 2
    dims = ("amplitude", "x", "time", "y")
    dataset = xarray.Dataset(
        {"h": (dims, values), "g": (dims, -values)},
        {"amplitude": [2.0, 1], "time": T, "x": T, "y": T},
    )
    packing = {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -9}
    dataset.to_netcdf("a.nc", engine=engine, encoding={"h": packing})
    data = load(fields="h,g")
    assert data.parameter_names == ("amplitude",)
    assert_array_equal(data.values[..., 0], values[::-1].transpose(0, 2, 1, 3).reshape(2, 4, 16))
    assert sorted(load().field_names) == ["g", "h"]


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_fill_values_are_missing_values(refusal, engine):
    with_gap = np.where(U[2, 2] == U, np.nan, U)
    dataset = xarray.Dataset({"u": (("time", "x"), with_gap)}, {"time": T, "x": X})
    dataset.to_netcdf("a.nc", engine=engine, encoding={"u": {"_FillValue": -999.0}})
    assert "a.nc: u holds NaN, infinite or missing values at time 0.3" in refusal()


def test_netcdf_with_its_own_names_for_nodes_and_runs(load):
    values = np.stack([U, 2 * U])
    variables = {
        "T": (("k", "nt", "n"), values),
        "load": ("k", [1.0, 2]),
        "x": ("n", X),
        "y": ("n", X**2),
        "t": ("nt", T),
    }
    xarray.Dataset(variables).to_netcdf("a.nc", engine="h5netcdf")
    data = load()
    assert (data.parameter_names, data.field_names, data.domain.shape) == (("load",), ("T",), None)
    assert_array_equal(data.values[..., 0], values)


def test_a_dataset_imports_as_itself(load, tmp_path):
    for mu in (1, 2):
        np.savez(f"{mu}.npz", u=mu * PLANE, v=-PLANE, t=T, x=X, y=Y, mu=mu)
    assert load(periodic="x").digest == load(tmp_path / "0.nc").digest


@pytest.mark.parametrize("name", ["a.mat", "v73.mat"])
@pytest.mark.parametrize(("imaginary", "fields"), [(1e-9, ("u",)), (1e-2, ("u_real", "u_imag"))])
def test_complex_values_are_two_fields_unless_by_round_off(load, name, imaginary, fields):
    SAVERS[name](name, {"u": U + 1j * imaginary * U, "x": X, "tt": T})
    data = load()
    assert data.field_names == fields
    assert_allclose(data.values[0], np.stack([U, imaginary * U], axis=-1)[..., : len(fields)])


def test_pdebench_sweep(load, refusal):
    for nu in (0.1, 0.01):
        arrays = {"tensor": nu * np.stack([U, 2 * U]), "x-coordinate": X, "t-coordinate": [*T, 1.0]}
        save_hdf5(f"1D_Burgers_Sols_Nu{nu}.hdf5", arrays, Nu=nu)
    assert load().free_starts
    assert "0 to 1" in refusal(sample=2)
    data = load(sample=1)
    assert data.parameter_names == ("Nu",)
    assert_array_equal(data.times, T)
    assert_array_equal(data.values[..., 0], [0.02 * U, 0.2 * U])


def test_pdebench_groups(load):
    values = np.stack([PLANE, -PLANE], axis=-1)
    with h5py.File("a.h5", "w") as file:
        for index in range(3):
            members = {"grid/t": T, "grid/x": X, "grid/y": Y, "data": index * values}
            file.create_group(f"000{index}").update(members)
    assert load().free_starts
    assert_array_equal(load(sample=2).values.ravel(), 2 * values.ravel())


def test_the_well(load):
    for number in (1.0, 2.0):
        with h5py.File(f"{number}.hdf5", "w") as file:
            file.attrs.update(simulation_parameters=["tcool"], tcool=number, n_trajectories=1)
            file.update({"dimensions/time": T, "dimensions/x": X, "dimensions/y": Y})
            file["dimensions"].attrs["spatial_dims"] = ["x", "y"]
            file["t0_fields/depth"] = PLANE[0]
            file["t0_fields/depth"].attrs.update(sample_varying=False, time_varying=False)
            file["t1_fields/velocity"] = number * np.stack([PLANE, -PLANE], axis=-1)[None]
            conditions = file.create_group("boundary_conditions")
            conditions.create_group("a").attrs.update(bc_type="PERIODIC", associated_dims=["x"])
            conditions.create_group("b").attrs.update(bc_type="wall", associated_dims=["y"])
    data = load()
    assert data.parameter_names == ("tcool",)
    assert data.field_names == ("depth", "velocity_0", "velocity_1")
    assert data.domain.periodic == {"x": 1.25}
    assert_array_equal(data.values[1, 3, :, 0], PLANE[0].ravel())
    assert_array_equal(data.values[1, ..., 2].ravel(), -2 * PLANE.ravel())


@pytest.mark.parametrize(
    "name", ["a.h5", "a.mat", "v73.mat", "a.npz", "small.npz", "u.npy", "a.nc"]
)
def test_truncated_files(refusal, name):
    if name == "a.nc":
        dataset = xarray.Dataset({"u": (("time", "x"), U)}, {"time": T, "x": X})
        dataset.to_netcdf(name, engine="scipy")
    else:
        SAVERS.get(name, SAVERS["npy"])(name, {"t": T, "x": X, "u": U})
    Path(name).write_bytes(Path(name).read_bytes()[:-30])
    assert f"{name}: truncated" in refusal()


class _Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.pkl", "renamed.npy"])
def test_nothing_is_unpickled(refusal, name):
    np.save("a.npy", np.array([_Trap()]))
    np.savez("a.npz", u=U, t=T, x=X, extra=np.array([_Trap()]))
    for other in ("a.pkl", "renamed.npy"):
        Path(other).write_bytes(pickle.dumps(_Trap()))
    assert f"{name}: holds pickled" in refusal(name)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("shape", [(1, 10**6, 10**7), (10**12, 4, 5)])
def test_a_huge_array_is_refused_from_its_header(refusal, shape):
    with h5py.File("a.h5", "w") as file:
        dataset = file.create_dataset("u", shape, "f4", chunks=(1, 1, 5))
        for dim, label in zip(dataset.dims, ("sample", "time", "x"), strict=True):
            dim.label = label
    assert "a.h5: too large" in refusal()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("slab", [8, 100, 400])
def test_npy_files_are_read_in_slabs(load, monkeypatch, order, slab):
    monkeypatch.setattr("problems.readers.formats.npy._SLAB", slab)
    values = np.arange(105.0).reshape(7, 5, 3)
    arrays = {"x": range(7), "t": range(5), "mu": [1, 2, 3], "u": np.asarray(values, order=order)}
    for name, array in arrays.items():
        np.save(name, array)
    assert_array_equal(load().values[..., 0], values.T)
