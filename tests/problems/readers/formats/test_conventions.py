"""NetCDF's conventions, HDF5's dimension scales, and The Well's axes."""

import h5py
import numpy as np
import pytest
import scipy.io
import xarray
from numpy.testing import assert_allclose, assert_array_equal

from problems.readers import ImportOptions
from problems.readers.files import list_files, read_sources

T, X, Y = np.array([0, 0.1, 0.3]), np.linspace(0, 1, 5), np.linspace(-1, 1, 4)
PLANE = np.random.default_rng(1).uniform(1, 2, size=(3, 5, 4))
U = PLANE[..., 0]


def save(values, engine, path="a.nc", **attributes):
    dataset = xarray.Dataset({"u": (("time", "x"), values)}, {"time": T, "x": X})
    dataset["u"].attrs.update(attributes)
    dataset.to_netcdf(path, engine=engine, encoding={"u": {"_FillValue": None}})


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_unsigned_packing_with_a_range(load, engine):
    stored = np.round(30000 * U).astype("u2")
    limits = np.array([0, 65000], "u2").view("i2")
    packing = {"scale_factor": 0.5, "add_offset": 1.0, "valid_range": limits}
    save(stored.view("i2"), engine, _Unsigned="true", **packing)
    assert_array_equal(load().values[0, ..., 0], stored / 2 + 1)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize(
    ("mark", "attributes"),
    [
        (-5, {"valid_min": 0.0}),
        (50, {"valid_max": 9.0}),
        (50, {"valid_range": [0.0, 9.0]}),
        (-99.9, {"missing_value": np.float64(-99.9)}),
        (9.969209968386869e36, {}),
    ],
)
def test_marks_of_missing_values(load, refusal, engine, mark, attributes):
    values = U.astype("f4")
    save(values, engine, **attributes)
    assert_array_equal(load().values[0, ..., 0], values)
    values[1, 2] = mark
    save(values, engine, **attributes)
    assert "u holds NaN, infinite or missing values at time 0.1" in refusal()


def test_a_variables_statistics_are_no_parameters(load):
    for mu in (1, 2):
        save(mu * U, "h5netcdf", f"mu{mu}.nc", actual_range=[mu, 2 * mu], max=2 * mu)
    assert load().parameter_names == ("mu",)


def test_a_time_that_only_its_units_declare(load):
    time = ("record", T, {"units": "days since 2001-01-01"})
    dataset = xarray.Dataset({"u": (("record", "x"), U), "when": time}, {"x": X})
    dataset.to_netcdf("a.nc", engine="scipy")
    assert_array_equal(load().times, T)


@pytest.mark.parametrize("path", ["scales/{}/1.0", "scales/{}_hash_3f9a", "axes/line{}"])
@pytest.mark.parametrize("has_labels", [False, True])
def test_dimension_scales_in_sets_of_writes(load, path, has_labels):
    for number, frames in enumerate(([0, 1], [2]), 1):
        with h5py.File(f"snapshots_s{number}.h5", "w") as file:
            file.attrs.update(set_number=number, writes=len(frames))
            file["tasks/buoyancy"] = PLANE[frames]
            file["tasks/flow"] = np.stack([PLANE, -PLANE], axis=1)[frames]
            scales = [("iteration", frames), ("sim_time", T[frames]), ("x", X), ("z", Y)]
            for name, values in scales:
                place = path.format(name) if name in "xz" else f"scales/{name}"
                file.create_dataset(place, data=values).make_scale(name)
                for task in file["tasks"].values():
                    dim = task.dims[{"x": task.ndim - 2, "z": task.ndim - 1}.get(name, 0)]
                    dim.attach_scale(file[place])
                    if has_labels:
                        dim.label = name if name in "xz" else "t"
    for data in (load(), load(time="sim_time", coordinates=[path.format(axis) for axis in "xz"])):
        assert (data.times.tolist(), data.parameter_names) == (T.tolist(), ())
        assert (data.domain.axes, data.field_names) == (
            ("x", "z"),
            ("buoyancy", "flow_0", "flow_1"),
        )
        assert_allclose(data.domain.coordinates[1], Y)
        assert_array_equal(data.values[0, ..., 2].ravel(), -PLANE.ravel())


@pytest.mark.parametrize("tensor", [(4,), (2, 2)])
@pytest.mark.parametrize("keeps_axis", [False, True])
def test_the_wells_constant_axes_and_tensors(load, tensor, keeps_axis):
    with h5py.File("a.hdf5", "w") as file:
        file.update({"dimensions/time": T, "dimensions/x": X, "dimensions/y": Y})
        file["dimensions"].attrs["spatial_dims"] = ["x", "y"]
        profile = PLANE[None, :, :1] if keeps_axis else PLANE[None, :, 0]
        file["t2_fields/strain"] = np.multiply.outer(profile, np.arange(4).reshape(tensor))
        file["t2_fields/strain"].attrs["dim_varying"] = [False, True]
        file["t0_fields/u"] = PLANE[None]
    values = load().values[0].reshape(3, 5, 4, 5)
    assert_array_equal(values[..., 0], PLANE)
    assert_array_equal(values[:, 3, :, 1:], np.multiply.outer(PLANE[:, 0], np.arange(4)))


def test_a_scalar_of_the_well_that_changes_in_time_may_be_an_input(readings):
    forcing = np.outer([1, 2], T)
    with h5py.File("a.hdf5", "w") as file:
        file.update({"dimensions/time": T, "dimensions/x": X, "dimensions/y": Y})
        file["dimensions"].attrs["spatial_dims"] = ["x", "y"]
        file.update({"t0_fields/u": [PLANE, 2 * PLANE], "scalars/forcing": forcing})
    data = readings()["--inputs scalars/forcing --hold linear"]
    assert_array_equal([signal.values[:, 0] for signal in data.inputs], forcing)
    assert (data.input_names, data.free_starts) == (("forcing",), True)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_the_default_fill_of_a_packed_short_is_missing(load, refusal, engine):
    stored = np.round(100 * U).astype("i2")
    stored[2] = -32767
    save(stored, engine, scale_factor=0.01, add_offset=300.0)
    assert "missing values at time 0.3" in refusal()


def test_the_largest_integer_is_a_value_outside_netcdf(load):
    with h5py.File("a.h5", "w") as file:
        file.update(t=T, x=X, u=np.where(U > 1.5, 65535, 7).astype("u2"))
    assert load().values.max() == 65535


@pytest.mark.parametrize("chunks", [None, (1, 5), (2, 2)])
def test_what_hdf5_never_stored_is_missing(refusal, chunks):
    with h5py.File("a.h5", "w") as file:
        file.update(t=T, x=X)
        dataset = file.create_dataset("u", U.shape, float, chunks=chunks)
        if chunks:
            dataset[:2] = U[:2]
    assert f"missing values at time {0.3 if chunks else 0}" in refusal()


def test_texts_are_handed_over():
    np.savez("a.npz", u=U, tag="hump")
    scipy.io.savemat("a.mat", {"u": U, "tag": "hump"})
    xarray.Dataset({"u": (("t", "x"), U)}, attrs={"tag": "hump"}).to_netcdf("a.nc", engine="scipy")
    with h5py.File("a.h5", "w") as file:
        file.update(u=U, tag="hump")
    sources = read_sources(list_files("."), ImportOptions())
    assert [source.words for source in sources] == 4 * [{"tag": "hump"}]
    assert not any(source.notes for source in sources)
