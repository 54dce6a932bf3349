"""Which arrays are the solution, and what their axes mean."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal

T, X, Y = np.array([0, 0.1, 0.3, 0.7]), np.linspace(0, 1, 5), np.linspace(-1, 1, 6)
PLANE = np.random.default_rng(1).normal(size=(4, 5, 6))
U = np.random.default_rng(0).normal(size=(4, 5))


def test_as_many_times_as_points_have_two_readings(readings):
    np.savez("a.npz", u=U[:, :4], t=T, x=X[:4])
    found = readings()
    assert list(found) == ["--axes time,x", "--axes x,time"]
    assert_array_equal(found["--axes x,time"].values[0, ..., 0], U[:, :4].T)


def test_a_square_grid_has_two_readings_unless_they_give_the_same_data(load, readings):
    square = PLANE[..., :5]
    np.savez("a.npz", u=square, v=np.stack([square, -square], axis=-1), t=T, x=X, y=X)
    found = readings()
    assert list(found) == ["--axes time,x,y,field", "--axes time,y,x,field"]
    for data, wanted in zip(found.values(), (square, square.mT), strict=True):
        assert_array_equal(data.values[0].reshape(4, 5, 5, 3), wanted[..., None] * [1, 1, -1])
    np.savez("a.npz", u=square + square.mT, t=T, x=X, y=X)
    assert_array_equal(load().values.ravel(), (square + square.mT).ravel())


def test_an_axis_that_only_an_unknown_vector_describes(readings):
    np.savez("a.npz", u=U, t=T, xi=X)
    found = readings()
    assert_array_equal(found["--axes time,xi"].domain.coordinates[0], X)
    assert_array_equal(found["--axes time,sample"].parameters[:, 0], X)


def test_a_small_array_does_not_stand_in_for_the_solution(readings):
    np.savez("a.npz", u=U, t=T, centre=U[:, :2], energy=T)
    assert_array_equal(readings()["--fields u --axes time,x"].values[0, ..., 0], U)


def test_fields_takes_the_names_of_components(load):
    np.savez("a.npz", U=np.stack([U, 2 * U, 3 * U], axis=-1), p=-U, t=T, x=X)
    data = load(fields="U_2,p,U_0")
    assert data.field_names == ("U_2", "p", "U_0")
    assert_array_equal(data.values[0], U[..., None] * [3, -1, 1])


@pytest.mark.parametrize("titles", [["u"], ["y"], ["x", "v"], ["drag", "lift"]])
@pytest.mark.parametrize("place", ["csv", "npz", "one table"])
def test_a_plain_series_of_numbers(load, titles, place):
    runs = {nu: {own: nu * U[:, at] for at, own in enumerate(titles)} for nu in (0.5, 1.5)}
    tables = {nu: pd.DataFrame({"t": T, **own}) for nu, own in runs.items()}
    for nu, table in tables.items():
        if place == "csv":
            table.to_csv(f"nu={nu}.csv", index=False)
        elif place == "npz":
            np.savez(f"nu={nu}.npz", t=T, **runs[nu])
    if place == "one table":
        pd.concat(own.assign(nu=nu) for nu, own in tables.items()).to_csv("a.csv", index=False)
    data = load()
    assert (data.field_names, data.parameters.tolist()) == (tuple(titles), [[0.5], [1.5]])
    assert_array_equal(data.values[:, :, 0], [nu * U[:, : len(titles)] for nu in runs])


def test_the_states_of_an_ode_solver(readings):
    np.savez("a.npz", t=T, y=U.T[:2])
    assert_array_equal(readings()["--axes field,time"].values[0, :, 0], U[:, :2])


def test_a_ratio_keeps_both_its_names(load):
    pd.DataFrame({"x": X, "u/U0 (1) @ t=0": U[0], "u/U0 (1) @ t=1": U[1]}).to_csv(
        "a.csv", index=False
    )
    assert load().field_names == load(fields="u/U0").field_names == ("u_U0",)


def test_steady_runs_that_differ_by_an_input_field_are_refused_as_such(refusal):
    np.savez("a.npz", tensor=PLANE[:, None], nu=2 * PLANE, x=X, y=Y)
    assert "differ in the input field nu" in refusal(steady=True)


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
