"""Every array, column and row is used, or listed with the reason why not."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

T, X = np.array([0, 0.5, 1]), np.linspace(0, 1, 5)
U = 1 + X * T[:, None]


def test_constant_and_bookkeeping_columns_are_no_fields(load):
    for mu in (1, 2):
        columns = {"t": T.repeat(3 + 2), "x": np.tile(X, 3), "u": mu * U.ravel(), "g": 9.8}
        columns |= {"porosity": np.tile(X**2, 3), "NodeId": np.tile(range(5), 3)}
        columns |= {"wall_time": mu * T.repeat(5)}
        pd.DataFrame(columns).sample(frac=1, random_state=mu).to_csv(f"mu{mu}.csv", index=False)
    data = load()
    assert (data.field_names, data.parameter_names) == (("u",), ("mu",))
    for note in (
        "porosity: the same at",
        "g: the same in",
        "NodeId: it only",
        "wall_time: changes",
    ):
        assert f"left out {note}" in load.summary
    assert load(fields="u,porosity").field_names == ("u", "porosity")


def test_a_column_with_one_value_per_frame_may_be_a_field_if_it_changes_in_time(load):
    for mu in (1, 2):
        columns = {"t": T.repeat(5), "x": np.tile(X, 3), "u": mu * U.ravel(), "wall": 9 * mu}
        pd.DataFrame(columns | {"h": mu * T.repeat(5)}).to_csv(f"run{mu}.csv", index=False)
    data = load(inputs="none")
    assert (data.field_names, data.parameter_names) == (("u", "h"), ("wall",))
    assert_array_equal(data.values[:, :, 0, 1], [T, 2 * T])
    assert "left out" not in load.summary


def test_links_and_files_that_only_share_a_suffix_with_results_are_listed(load):
    with h5py.File("a.h5", "w") as file:
        file.update({"u": U, "t": T, "x": X, "restart": h5py.ExternalLink("b.h5", "u")})
    for name in ("job.e", "figure.plt"):
        Path(name).write_text("plot 1\n")
    assert_array_equal(load().values[0, ..., 0], U)
    assert "left out figure.plt, job.e: not known" in load.summary
    assert "left out restart: a link" in load.summary


def test_what_each_run_leaves_behind_is_listed_once(load):
    for mu in (1, 2, 3):
        Path(f"run{mu}").mkdir()
        np.savez(f"run{mu}/u.npz", mu=mu, t=T, x=X, u=U * mu)
        Path(f"run{mu}/job.sta").write_text("done\n")
    load()
    assert "left out job.sta in 3 folders: not known" in load.summary


def test_a_field_that_changes_in_the_last_frame_only_is_kept(load):
    late = np.where(T[:, None] == 1, U, X)
    for mu in (1, 2):
        np.savez(f"{mu}.npz", mu=mu, t=T, x=X, u=U * mu, v=late if mu == 2 else 0 * U + X)
    assert load().field_names == ("u", "v")


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5"])
def test_unused_arrays_are_listed(load, name):
    arrays = {"u": U, "t": T, "x": X, "energy": T**2, "basis": np.eye(7)}
    arrays["solver"] = np.array([b"rk4", b"bdf"])
    if name == "a.h5":
        with h5py.File(name, "w") as file:
            file.update(arrays)
    else:
        scipy.io.savemat(name, arrays) if name == "a.mat" else np.savez(name, **arrays)
    for options in ({}, {"fields": "u"}):
        load(**options)
        notes = [line for line in load.summary.splitlines() if "left out" in line]
        assert all(word in "".join(notes) for word in ("energy", "basis", "solver"))


def test_a_field_with_a_parameters_name_is_kept(load):
    np.savez("a.npz", t=T, x=X, u=U, alpha=2 * U)
    assert load().field_names == ("u", "alpha")


def test_a_solvers_setting_is_a_parameter_only_on_request(load, readings):
    for mu in (1, 2):
        np.savez(f"run{mu}.npz", t=T, x=X, u=mu * U, dt=0.1 / mu, dT=10 * mu)
    assert load().parameter_names == ("dT",)
    assert "left out dt" in load.summary
    for mu in (1, 2):
        np.savez(f"run{mu}.npz", t=T, x=X, u=mu * U, dt=0.1 / mu)
    assert readings()["--parameters dt"].parameters.tolist() == [[0.05], [0.1]]


def test_a_variable_on_part_of_the_domain(load, refusal):
    columns = {"x": X}
    for time, frame in zip(T, U, strict=True):
        columns |= {
            f"T (K) @ t={time}": frame,
            f"p (Pa) @ t={time}": np.where(X > 0.3, frame, np.nan),
        }
    pd.DataFrame(columns).to_csv("a.csv", index=False, na_rep="NaN")
    assert_array_equal(load().values[0, ..., 0], U)
    assert "left out p (Pa): undefined at 2 of the 5 points" in load.summary
    data = load(fields="p")
    assert_array_equal(data.values[0, ..., 0], U[:, 2:])
    assert_allclose(data.domain.points[:, 0], X[2:])
    columns["p (Pa) @ t=1.0"][-1] = np.nan
    pd.DataFrame(columns).to_csv("a.csv", index=False, na_rep="NaN")
    assert "p (Pa) holds NaN" in refusal()


@pytest.mark.parametrize("labels", [["Total"], ["Mean", "max:"], ["Yhteensä"]])
def test_rows_that_sum_up_are_no_frames(load, labels):
    rows = np.c_[np.arange(5), np.arange(5) + 2, np.arange(5) ** 2]
    lines = [f"row,{t},{a},{b}" for t, a, b in rows] + [f"{label},10,20,30" for label in labels]
    Path("a.csv").write_text("\n".join(["label,time,a,b", *lines]), encoding="utf-8")
    assert load().times.tolist() == [0, 1, 2, 3, 4]
    assert "left out line 7" in load.summary


def test_columns_that_are_not_numbered_in_turn_keep_their_names(load):
    pd.DataFrame({"time": T, "S11": U[:, 1], "S22": U[:, 2], "S12": U[:, 3]}).to_csv("a.csv")
    assert load().field_names == ("S11", "S22", "S12")


def test_probes_are_matched_by_their_titles(load, refusal):
    titles = ["p1", "p2", "p3"]
    for mu, order in ((1, [0, 1, 2]), (2, [2, 0, 1])):
        columns = {titles[index]: mu * U[:, index] for index in order}
        pd.DataFrame({"time": T, **columns}).to_csv(f"mu{mu}.csv", index=False)
    assert_array_equal(load().values[..., 0], [U[:, :3], 2 * U[:, :3]])
    pd.DataFrame({"time": T, **columns}).rename(columns={titles[2]: "p0"}).to_csv("mu3.csv")
    assert "mu3.csv: has the columns" in refusal()
