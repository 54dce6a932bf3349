"""Sweeps over initial states, and sweeps that only look like one."""

from pathlib import Path

import h5py
import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose

from problems import InputError
from problems.readers import ImportOptions, inspect_files

T, X = np.arange(5) / 10, np.arange(12) / 12


def run(number, speed=1.0, times=T):
    weights = np.random.default_rng(number).normal(size=3)
    return np.sin(2 * np.pi * np.multiply.outer(X - speed * times[:, None], [1, 2, 3])) @ weights


RUNS = np.array([run(number) for number in range(11)])


def save(path, u, t=T, **others):
    Path(path).parent.mkdir(exist_ok=True, parents=True)
    np.savez(path, u=u, t=t, x=X, **others)


def long_table():
    index = pandas.MultiIndex.from_product([range(len(RUNS)), T, X], names=["run", "t", "x"])
    table = pandas.DataFrame({"u": RUNS.ravel()}, index)
    table.sample(frac=1, random_state=0).to_csv("all.csv")


def groups():
    with h5py.File("all.h5", "w") as file:
        for number, u in enumerate(RUNS):
            for name, values in (("u", u), ("t", T), ("x", X)):
                file[f"{number:04}/{name}"] = values


def each_run(write):
    return lambda: [write(number, u) for number, u in enumerate(RUNS)]


def each_frame(name):
    return each_run(lambda n, u: [save(name.format(n, k), u[k], t) for k, t in enumerate(T)])


LAYOUTS = {
    "one array": lambda: save("all.npz", RUNS),
    "one array with seeds": lambda: save("all.npz", RUNS, seed=np.arange(11) * 7),
    "groups": groups,
    "a long table": long_table,
    "numbered files": each_run(lambda n, u: save(f"run{n}.npz", u)),
    "named files": each_run(lambda n, u: save(f"{'abcdefghijk'[n]}.npz", u)),
    "seeds in the names": each_run(lambda n, u: save(f"seed_{n * n}.npz", u, nu=0.1)),
    "folders of frames": each_frame("{0}/frame_{1}.npz"),
    "frames in one folder": each_frame("run{0}_step{1}.npz"),
    "restarts": each_run(
        lambda n, u: [save(f"run{n}_a.npz", u[:3], T[:3]), save(f"run{n}_b.npz", u[2:], T[2:])]
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_sweep_over_initial_states_needs_seeds_or_the_option(layout, load, readings):
    LAYOUTS[layout]()
    data = load(initial_states=True)
    assert data.free_starts and set(data.parameter_names) <= {"nu"}
    assert_allclose(data.values[..., 0], RUNS, atol=1e-12)
    found = [load()] if "seeds" in layout else readings().values()
    assert data.digest in [own.digest for own in found]


def test_runs_that_start_alike_have_lost_a_parameter(readings):
    for speed in (1, 2, 3):
        save(f"run{speed}.npz", run(0, speed))
    assert list(readings()) == ["--parameters run"]
    assert "--parameters, --pattern or --table" in readings.cause


def test_a_seed_beside_a_parameter_needs_a_decision(readings):
    for number, speed in enumerate((1, 3, 2)):
        save(f"speed{speed}.npz", run(number, speed), seed=number)
    found = readings()
    assert found["--parameters speed --initial-states"].free_starts
    assert not found["--parameters speed"].free_starts


def test_the_option_settles_a_doubt_but_admits_no_copy(load, refusal):
    for height in (1, 2, 5):
        save(f"ic_{height}.npz", height * run(0), T + 5)
    data = load(initial_states=True)
    assert data.free_starts and data.parameters.shape == (3, 0)
    assert "--initial-states" in inspect_files(".", ImportOptions(initial_states=True)).command
    save("ic_9.npz", run(0), T + 5)
    assert "ic_9.npz: starts from the same state as ic_1.npz" in refusal(initial_states=True)
    assert "several runs" in refusal("ic_1.npz", initial_states=True)
    with pytest.raises(InputError, match="steady runs have no initial states"):
        ImportOptions(steady=True, initial_states=True)


def test_parameters_and_initial_states_together_need_the_option(load, refusal):
    for speed in (2, 1):
        save(f"speed{speed}.npz", [run(number, speed) for number in range(3)])
    assert "--axes sample,time,x --initial-states" in refusal()
    assert "--axes field,time,x" in refusal()
    data = load(initial_states=True)
    assert data.free_starts and data.parameters[:, 0].tolist() == [1, 1, 1, 2, 2, 2]
    assert_allclose(data.values[4, ..., 0], run(1, 2))


def test_copies_of_one_run_stay_one_run(load):
    for name in "abc":
        save(f"{name}.npz", RUNS[0])
    data = load()
    assert len(data.values) == 1 and not data.free_starts
