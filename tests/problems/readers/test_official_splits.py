"""Folders and files called train, valid and test make a dataset's default split."""

from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

import bench
from bench.planning.splits import split_of
from problems import Dataset, read_dataset
from problems.readers import ImportOptions, import_files

X = np.arange(6) / 6
RATES = {"train": (0.1, 0.3, 0.5, 0.7), "valid": (0.4,), "test": (0.2, 0.6)}


def decay(rate, frames):
    return np.outer(np.exp(-rate * np.arange(frames)), 2 + np.sin(2 * np.pi * X))


def save(name="{part}/nu{nu}", longest=4):
    for part, rates in RATES.items():
        for nu in rates:
            frames, path = longest if part == "test" else 4, Path(name.format(part=part, nu=nu))
            path.parent.mkdir(exist_ok=True)
            np.savez(f"{path}.npz", u=decay(nu, frames), t=np.arange(frames), x=X)
    import_files(".", "../data.nc")
    return Dataset.open("../data.nc")


@pytest.mark.parametrize("name", ["{part}/nu{nu}", "nu{nu}_{part}"])
def test_the_parts_are_the_default_split_and_that_for_tuning(name):
    problem = save(name)
    rates = problem.trajectories().parameters[:, 0]
    for split, held_out in (("default", "test"), ("validation", "valid")):
        found = split_of(problem, split, ())
        assert tuple(rates[list(found.train_runs)]) == RATES["train"]
        assert tuple(rates[list(found.test_runs)]) == RATES[held_out]


@pytest.mark.parametrize("is_lazy", [False, True])
def test_longer_test_runs_are_scored_to_their_end(monkeypatch, is_lazy):
    monkeypatch.setattr("problems.dataset.READ_AT_ONCE", 0 if is_lazy else 2**25)
    problem = save(longest=7)
    assert problem.lazy_trajectories().times.tolist() == [0, 1, 2, 3]
    table = bench.run([problem], ["persistence"], timed=False, isolate=False)
    truths = [decay(nu, 7) for nu in RATES["test"]]
    wanted = np.mean([np.square(truth[1:] - truth[0]) for truth in truths])
    assert table.mse.iloc[0] == pytest.approx(wanted)
    with xarray.open_dataset("../data.nc") as file:
        assert file["u"].notnull().all("x").sum("time").values.tolist() == [4, 7, 4, 4, 4, 7, 4]


def test_bare_arrays_of_runs_as_apebench_saves_them(readings):
    runs = np.random.default_rng(0).normal(size=(5, 7, 1, 12))
    np.save("1d_diff_train.npy", runs[:3, :4])
    np.save("1d_diff_test.npy", runs[3:])
    assert "--axes sample,time,1,x --initial-states" in readings()
    import_files(".", "../data.nc", ImportOptions(axes="sample,time,x", initial_states=True))
    stored = read_dataset("../data.nc")
    assert_array_equal(stored.split.training(stored.data).values[..., 0], runs[:3, :4, 0])
    assert_array_equal(stored.split.testing(stored.data).values[..., 0], runs[3:, :, 0])


def test_a_dataset_keeps_its_split_when_it_is_imported_again():
    split = save().default_split(None)
    import_files("../data.nc", "../again.nc")
    assert read_dataset("../again.nc").split == split


def test_a_test_run_that_is_a_training_run_is_refused(refusal):
    save()
    np.savez("test/nu0.1.npz", u=decay(0.1, 4), t=np.arange(4), x=X)
    assert "repeats the run of" in refusal()
