"""A user's own metric, and a user's model that cannot be saved."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest

import bench
from problems import Dataset, InputError, write_dataset
from tests.bench.sweeps import travelling_wave

WAVES = Dataset("waves", travelling_wave())
QUICK = {"isolate": False, "timed": False}
METRICS = """
import numpy as np

def relative(truth, prediction, weights):
    return np.sqrt((weights @ (truth - prediction) ** 2).sum() / (weights @ truth**2).sum())

def mse(truth, prediction): return 0
def lonely(truth): return 0
def many(truth, prediction): return truth[0, :, 0]
def broken(truth, prediction): return truth[99]
"""
LOCKED = """
import threading
from dataclasses import dataclass
from methods import Model
from methods.linear.interp import Interpolation

class Locked(Model):
    parameter_count = 1

    def __init__(self, inner):
        self.inner, self.lock = inner, threading.Lock()  # which not even pickle takes

    def predict(self, query):
        return self.inner.predict(query)

@dataclass(frozen=True)
class Unsaved(Interpolation):
    def fit(self, data, equation, context):
        return Locked(super().fit(data, equation, context))

@dataclass(frozen=True)
class After(Interpolation):
    def prerequisite(self):
        return Unsaved()

    def fit(self, data, equation, context):
        return context.prerequisite.inner
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(METRICS)
    Path("locked.py").write_text(LOCKED)
    write_dataset("waves.nc", WAVES.trajectories())


def test_a_metric_is_the_mean_over_the_scored_frames_of_the_test_runs():
    def speed(truth, prediction, parameters, times):
        prediction[:] = truth[:] = 0  # which must harm nothing else
        return parameters[0] + times[0]

    metrics = [speed, "mine.py:relative"]
    [row] = bench.run(WAVES, "interp", test=[1.25, 1.75], metrics=metrics, **QUICK).itertuples()
    assert row.speed == pytest.approx(1.5 + 0.2)
    assert row.relative == pytest.approx(row.rel_error) and row.rel_error > 1e-3


def test_a_metric_shows_in_every_format_and_an_edit_scores_again(rombench):
    command = ["--debug", "run", "waves.nc", "--errors-only", "--method"]
    rombench(*command, "pod")
    rombench(*command, "interp", "--metric", "mine.py:relative")
    Path("mine.py").write_text("def relative(truth, prediction): return 0.125")
    assert "| 1.25e-1 |" in " ".join(
        rombench(*command, "interp", "--metric", "mine.py:relative")[1].split()
    )
    rows = csv.DictReader(io.StringIO(rombench("table", "runs", "--format", "csv")[1]))
    assert [(row["label"], row["relative"]) for row in rows] == [("pod", ""), ("interp", "0.125")]
    assert "1.25e-1" in rombench("table", "runs", "--view", "headline", "--columns", "relative")[1]
    np.testing.assert_array_equal(bench.table("runs").relative, [np.nan, 0.125])


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        ("mine.py", "as FILE.py:FUNCTION"),
        ("gone.py:f", "no such file"),
        ("mine.py:other", "it defines broken, lonely"),
        ("mine.py:mse", "two entries called mse"),
        ("mine.py:lonely", "must take the truth and the prediction"),
        ("mine.py:many", r"one real number, and gave shape \(16,\)"),
        ("mine.py:broken", "metric broken fails on waves: IndexError"),
        (lambda truth, prediction: 0, "takes the name of its function"),
    ],
)
def test_a_bad_metric_is_refused(metric, message):
    with pytest.raises(InputError, match=message):
        bench.run(WAVES, "interp", metrics=metric, **QUICK)


def test_a_metric_without_a_value_for_one_run_has_none_and_the_row_keeps_its_errors():
    def patchy(truth, prediction, parameters):
        return 1 if parameters[0] < 1.5 else np.inf

    [row] = bench.run(WAVES, "interp", test=[1.25, 1.75], metrics=patchy, **QUICK).itertuples()
    assert (row.status, row.metrics) == ("ok", {"patchy": None}) and row.rel_error


def test_a_model_that_cannot_be_saved_is_scored_and_timed_in_workers(rombench):
    options = ["--method", "locked.py:Unsaved", "--metric", "mine.py:relative", "--tolerance", "1"]
    status, output, _ = rombench("run", "waves.nc", *options)
    assert status == 0 and "cannot save a Locked" in output and "rombench fit" not in output
    [row], plain = bench.table("runs").itertuples(), bench.run(WAVES, "interp", **QUICK)
    assert row.rel_error == plain.rel_error[0] == pytest.approx(row.relative)
    assert row.field_s > 0 and row.model is None and list(Path("runs/fields").glob("waves-*"))


def test_it_is_cross_validated_and_built_on_but_not_taken_away(rombench):
    methods = ["interp", "locked.py:Unsaved", "locked.py:After"]
    frame = bench.run(WAVES, methods, cross_validate=True, **QUICK)
    assert frame.cv_error.tolist() == [frame.cv_error[0]] * 3
    fit = ["fit", "waves.nc", "--method", "locked.py:Unsaved", "-o", "model.npz"]
    status, _, messages = rombench("fit", *fit[1:])
    assert status == 1 and "cannot save a Locked" in messages and not Path("model.npz").exists()
