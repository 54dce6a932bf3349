"""Which arrays are the solution, and what their axes mean."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

T, X, Y = np.array([0, 0.1, 0.3, 0.7]), np.linspace(0, 1, 5), np.linspace(-1, 1, 6)
PLANE = np.random.default_rng(1).normal(size=(4, 5, 6))
U = np.random.default_rng(0).normal(size=(4, 5))


def test_as_many_times_as_points_needs_axes(load, refusal):
    np.savez("a.npz", u=U[:, :4], t=T, x=X[:4])
    assert "--axes time,x or --axes x,time" in refusal()
    assert_array_equal(load(axes="x,time").values[0, ..., 0], U[:, :4].T)


def test_a_square_grid_needs_axes_only_if_its_lines_differ(load, refusal):
    np.savez("same.npz", u=PLANE[..., :5], t=T, x=X, y=X)
    np.savez("other.npz", u=PLANE[..., :5], t=T, x=X, y=2 * X)
    assert_array_equal(load("same.npz").values.ravel(), PLANE[..., :5].ravel())
    assert "--axes time,y,x" in refusal("other.npz")
    assert_array_equal(load("other.npz", axes="t,y,x").values.ravel(), PLANE[..., :5].mT.ravel())


def test_several_candidates_need_fields_but_other_matrices_do_not(load, refusal):
    with h5py.File("a.h5", "w") as file:
        file.update(snapshots=U.T, train=U.T[:, :2], basis=np.eye(5), space=X, time=T)
    assert load("a.h5").field_names == ("snapshots",)
    with h5py.File("b.h5", "w") as file:
        file.update(exact=U, noisy=U + 1, x=X, t=T)
    assert "--fields exact,noisy" in refusal("b.h5")
    assert "choose from: exact, noisy" in refusal("b.h5", fields="exakt")
    assert_array_equal(load("b.h5", fields="noisy").values[0, ..., 0], U + 1)


@pytest.mark.parametrize(("axes", "stack"), [("field:x,time", 0), ("x:field,time", 1)])
def test_fields_stacked_in_one_vector(load, refusal, axes, stack):
    np.savez("a.npz", Q=np.stack([U.T, -U.T], axis=stack).reshape(10, 4), t=T, x=X)
    assert f"--axes {axes}" in refusal()
    data = load(axes=axes, field_names="h,hu")
    assert data.field_names == ("h", "hu")
    assert_array_equal(data.values[0], np.stack([U, -U], axis=-1))


def test_runs_side_by_side_on_a_flattened_grid(load):
    matrix = np.concatenate([PLANE, 2 * PLANE]).transpose(2, 1, 0).reshape(30, 8)
    np.savez("a.npz", S=matrix, t=T, x=X, y=Y, mu=[1, 2])
    assert_array_equal(load(axes="y:x,sample:time").values.ravel(), np.ravel([PLANE, 2 * PLANE]))


def test_meshgrids(load):
    x, y = np.meshgrid(X, Y)
    scipy.io.savemat("plane.mat", {"result": {"X": x, "Y": y, "t": T, "U": PLANE.T}})
    assert load("plane.mat").domain.shape == (5, 6)
    assert_array_equal(load("plane.mat").values.ravel(), PLANE.ravel())
    x, t = np.meshgrid(X, T)
    np.savez("line.npz", X=x, T=t, U=U)
    assert_array_equal(load("line.npz").times, T)


def test_a_matrix_called_x_or_t_is_no_coordinate(load):
    np.savez("a.npz", X=U.T, x=X, t=T)
    np.savez("b.npz", T=U.T, x=X, t=T)
    for name in ("a.npz", "b.npz"):
        assert_array_equal(load(name).values[0, ..., 0], U)


def test_a_bare_matrix_needs_axes(load, refusal):
    np.save("snapshots.npy", U.T)
    assert "--axes" in refusal()
    data = load(axes="x,time", dt=0.5)
    assert_array_equal(data.times, [0, 0.5, 1, 1.5])
    assert_array_equal(data.values[0, ..., 0], U)
