"""Steady sweeps, from a dataset to tables, the report and a prediction."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import bench
from bench.measuring.evaluation import Evaluation
from methods import Method, Model
from methods.conformance import fit_with_prerequisite
from methods.contract import STEPS_IN_TIME
from methods.surrogate import Surrogate
from problems import Dataset, Domain, InputError, Trajectories, make_split
from problems.store import read_dataset, write_dataset

ROD = Domain.grid({"x": np.linspace(0, 1, 21)})


def sweep(powers=(10, 20, 35, 50, 75, 100)):
    powers, x = np.array(powers, float)[:, None], ROD.points[:, 0]
    values = powers * x * (1 - x) + powers**2 / 1000 * x
    return Trajectories(
        powers, np.zeros(1), values[:, None, :, None], ROD, ("power",), ("u",), steady=True
    )


def relative(values, truth):
    squares = [ROD.weights @ np.ravel(each) ** 2 for each in (values - truth, truth)]
    return np.sqrt(squares[0] / squares[1])


def row_of(method):
    plan = bench.Plan([Dataset("rod", sweep())], [method], test=[35], timed=False, isolate=False)
    return bench.execute(plan).records[0].row


@dataclass(frozen=True)
class Repeat(Method):
    steps: bool = False

    def fit(self, data, equation, context):
        return SteppingRepeater() if self.steps else Repeater()


@dataclass(frozen=True)
class Repeater(Model):
    parameter_count = 0

    def predict(self, query):
        return query.initial[None]


@dataclass(frozen=True)
class SteppingRepeater(Repeater):
    uses_initial = True


def test_the_one_frame_is_scored():
    runs = sweep().values
    assert row_of("interp").rel_error == pytest.approx(relative((runs[1] + runs[3]) / 2, runs[2]))


def test_no_query_holds_the_answer():
    assert row_of(Repeat()).rel_error == 1
    assert not Evaluation.of(sweep(), make_split(sweep()), None).known.values.any()


@pytest.mark.parametrize("name", ["colora-eq", "ffno", "fno", "opinf"])
def test_methods_that_step_in_time_decline(name):
    assert bench.make_method(name).decline(sweep(), None) == STEPS_IN_TIME


def test_a_plug_in_that_steps_in_time_is_not_scored():
    assert STEPS_IN_TIME in row_of(Repeat(steps=True)).reason


@pytest.mark.parametrize("spec", ["pod", "interp-auto", "pod-rbf", "quadratic-manifold"])
def test_the_others_learn_it(spec):
    row = row_of(spec)
    assert row.status == "ok", row.reason
    assert row.rel_error < 0.03


@pytest.mark.slow
def test_a_network_learns_it():
    assert row_of("colora-d:steps=200,optimizer=adam,layers=3").rel_error < 0.1


@pytest.mark.parametrize(("runs", "split"), [([0], "default"), (None, "forecast")])
def test_frames_cannot_be_held_out(runs, split):
    with pytest.raises(InputError, match="steady data has no later frames"):
        make_split(sweep().select(runs), split)


def test_a_saved_model_does_not_hold_the_training_runs(tmp_path):
    data = replace(sweep(), values=np.random.default_rng(0).random(sweep().values.shape))
    model = fit_with_prerequisite(bench.make_method("pod-rbf:rank=1"), data, None)
    Surrogate.of("pod-rbf", model, data).save(tmp_path / "model.npz")
    with np.load(tmp_path / "model.npz") as file:
        sizes = [array.size for name, array in file.items() if name != "description"]
    assert max(sizes) == 2 * ROD.size  # the mode and the mean, of six runs


def test_from_a_dataset_to_a_report_and_a_prediction(rombench):
    write_dataset("rod.nc", sweep())
    options = ("--method", "pod-rbf", "--tolerance", 0.01, "--out", "out")
    status, table, _ = rombench("--debug", "run", "rod.nc", *options)
    assert not status
    assert "use pod-rbf" in table
    assert not rombench("report", "out")[0]
    assert " at t = " not in Path("out/report.html").read_text()

    [model] = Path("out/models").iterdir()
    assert not rombench("predict", model, "--mu", 42, "-o", "new.nc")[0]
    run = read_dataset("new.nc").data
    assert run.steady
    assert relative(run.values, sweep([42]).values) < 1e-3
    status, _, message = rombench("predict", model, "--mu", 42, "--times", 1, "-o", "late.nc")
    assert status == 2
    assert "steady" in message
