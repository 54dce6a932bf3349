"""Arrays that parallel runs spread over a file for each process."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

T, X = np.array([0, 0.1, 0.3]), np.linspace(0, 1, 8)
B = np.random.default_rng(0).uniform(1, 2, size=(3, 8))


@pytest.fixture
def dedalus():
    """A set whose task is virtual, beside the folder of its two processes."""
    Path("snap_s1").mkdir()
    joint = h5py.VirtualLayout(B.shape, float)
    for rank in range(2):
        name, slab = f"snap_s1/snap_s1_p{rank}.h5", np.s_[:, 4 * rank : 4 * rank + 4]
        with h5py.File(name, "w") as part:
            part["tasks/b"] = B[slab]
            part["tasks/b"].attrs["global_shape"] = [8]
        joint[slab] = h5py.VirtualSource(name, "tasks/b", (3, 4))
    with h5py.File("snap_s1.h5", "w") as file:
        file.create_virtual_dataset("tasks/b", joint)
        file.update({"scales/sim_time": T, "scales/x": X})


def test_dedalus_is_read_through_its_joint_file(load, dedalus):
    assert_array_equal(load().values[0, ..., 0], B)
    assert "_p0" not in load.summary


def test_a_lost_part_is_not_read_as_zeros(refusal, dedalus):
    Path("snap_s1/snap_s1_p1.h5").unlink()
    assert "snap_s1_p1.h5, which is lost" in refusal("snap_s1.h5")


@pytest.mark.parametrize("end", [3, h5py.h5s.UNLIMITED])
def test_a_part_that_ends_early_is_not_read_as_zeros(load, refusal, end):
    joint = h5py.VirtualLayout(B.shape, float, maxshape=(None, 8))
    for rank in range(2):
        with h5py.File(f"part{rank}.h5", "w") as part:
            own = part.create_dataset("b", data=B[:, 4 * rank : 4 * rank + 4], maxshape=(None, 4))
            joint[:end, 4 * rank : 4 * rank + 4] = h5py.VirtualSource(own)[:end]
    with h5py.File("joint.h5", "w") as file:
        file.create_virtual_dataset("b", joint)
        file.update(t=T, x=X)
    assert_array_equal(load("joint.h5").values[0, ..., 0], B)
    with h5py.File("part1.h5", "r+") as part:
        part["b"].resize(2, axis=0)
    assert "parts of /b are missing" in refusal("joint.h5")


def test_dedalus_without_a_joint_file(refusal, dedalus):
    Path("snap_s1.h5").unlink()
    assert "one process of a Dedalus run" in refusal()


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_bout_is_read_only_once_it_is_joined(load, refusal, engine):
    def save(width):
        sizes = {"NXPE": 2, "NYPE": 1, "MXG": 1, "MYG": 0, "MXSUB": 3, "MYSUB": 2}
        n = ("t", "x", "y"), np.stack([B, -B], axis=-1)[:, :width]
        xarray.Dataset({"n": n, "t_array": ("t", T), **sizes}).to_netcdf("BOUT.nc", engine=engine)

    save(5)
    assert "one of the 2 processes of a BOUT++ run" in refusal()
    save(8)
    assert load().domain.shape == (8, 2)
