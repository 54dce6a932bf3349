"""`predict --input`, and the estimate under a signal."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bench
from problems import Dataset, InputError, Signal, read_dataset
from tests.methods.linear.driven_data import NAMES, exactly, rod, runs, steps

ROD = rod(points=6)
LOAD = Signal(NAMES, np.array([0, 30, 300]), np.array([[0.2, 0.5], [0.8, 0.5], [0.8, 0.5]]), "step")


@pytest.fixture(scope="module")
def model():
    data = runs([ROD] * 4, [*map(steps, range(4))])
    data = replace(data, values=data.values.astype(np.float32))
    return bench.fit(Dataset("rod", data), "dmdc", isolate=False)


@pytest.fixture
def predict(rombench, model):
    def predict(table, *words):
        model.save("model.npz")
        Path("load.csv").write_text(table)
        return rombench("predict", "model.npz", "--input", "load.csv", "-o", "p.nc", *words)

    return predict


@pytest.mark.parametrize(
    "table",
    [
        "time,power,air\n0,0.2,0.5\n30,0.8,0.5\n300,0.8,0.5\n",
        "Load case 7\n\nAir;Time;Power\n0,5;0;0,2\n0,5;30;0,8\n\n0,5;300;0,8\n",
    ],
)
def test_it_answers_until_the_signal_ends(predict, table):
    assert predict(table)[0] == 0
    found = read_dataset("p.nc").data
    assert found.times.tolist() == list(range(301))
    assert_allclose(found.values[0, ..., 0], exactly(ROD, LOAD, found.times), atol=1e-3)


@pytest.mark.parametrize(
    ("table", "words", "cause"),
    [
        ("time,power\n0,1\n60,1\n", [], "air"),
        ("time,power,air\n0,1,1\n40,1,1\n20,1,1\n", [], "increase"),
        ("time,power,air\n0,1,1\n40,1,1\n", ["--times", "50"], "ends"),
        ("time,power,air\n10,1,1\n40,1,1\n", [], "starts"),
    ],
)
def test_a_faulty_table_is_refused(predict, table, words, cause):
    status, _, messages = predict(table, *words)
    assert status == 2 and cause in messages and not Path("p.nc").exists()


def test_a_signal_is_needed(model):
    with pytest.raises(InputError, match="power"):
        model.predict()


def test_the_estimate_covers_a_like_signal_without_a_warning(model):
    with warnings.catch_warnings(action="error"):
        run = model.predict(inputs=(signal := replace(steps(9), values=steps(9).values / 2 + 0.25)))
    truth = exactly(ROD, signal, run.times)
    error = np.linalg.norm(run.values[0, ..., 0] - truth) / np.linalg.norm(truth)
    assert error < run.estimated_error[0] < 1e-3


def test_the_estimate_grows_with_the_signal_until_it_is_unknown(model):
    def estimate(factor):
        return model.predict(inputs=replace(steps(0), values=factor * steps(0).values))

    with pytest.warns(UserWarning):
        usual, strong, far = (estimate(each).estimated_error[0] for each in (1, 2, 20))
    assert strong > 2 * usual and np.isnan(far)


def test_runs_that_lack_their_first_frame_get_an_estimate():
    data = runs([ROD] * 4, [*map(steps, range(4))]).select(frames=range(1, 41))
    model = bench.fit(Dataset("rod", data), "dmdc", isolate=False)
    assert 0 < model.predict(times=data.times, inputs=steps(0)).estimated_error[0] < 1e-2
