"""Comparisons on runs with input signals."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from bench import Plan, execute
from bench.measuring.evaluation import Evaluation
from bench.measuring.timed_model import TimedModel
from bench.measuring.timed_solver import TimedSolver
from bench.measuring.timing import no_progress
from bench.planning.fresh import FreshSplit
from methods import Method, Model
from methods.registry import WITH_INPUTS
from problems import Dataset, read_dataset
from problems.pdes.heat_sink import HeatSink
from problems.solvers.sink import Krylov
from problems.storage.cache import PROJECT

GALERKIN = "pod-galerkin:rank=16"


class Small(HeatSink):
    spacing, times, test_horizon = 50, np.arange(31.0), 2

    def reference_solvers(self, mu):
        return 2 * (Krylov(self.mesh(), 10),)

    def ladders(self):
        return [[Krylov(self.mesh(), shifts) for shifts in (2, 10)]]


def evaluation_of(problem):
    data = problem.trajectories()
    return Evaluation.of(data, problem.default_split(data), None)


@dataclass(frozen=True)
class Air(Model):
    """Everything is as warm as the air; or, if it is deaf, as the air is on average."""

    deaf: bool
    parameter_count = 0

    def predict(self, query):
        air = np.full(len(query.times), 5.0) if self.deaf else query.inputs.at(query.times)[:, 2]
        return np.tile(air[:, None, None], (1, query.where.size, 1))


@dataclass(frozen=True)
class Careless(Method):
    deaf: bool = True
    takes = frozenset({"inputs"})

    def fit(self, data, equation, context):
        return Air(self.deaf)


def test_a_model_that_ignores_its_inputs_is_never_scored():
    methods = ["interp", Careless(), Careless(deaf=False)]
    results = execute(Plan([Small()], methods, timed=False, isolate=False))
    declined, deaf, listening = (each.row for each in results.records)
    assert (declined.status, deaf.status, listening.status) == ("skipped", "failed", "ok")
    assert "same answer under other input signals" in deaf.reason and deaf.rel_error is None


def test_the_default_methods_are_those_that_take_inputs():
    for problem in Small(), Dataset("mine", Small().trajectories()):
        methods = dict(Plan().labelled_methods(problem))
        assert tuple(methods) == WITH_INPUTS
        assert all("inputs" in each.takes for each in methods.values())


def test_no_timed_call_of_either_side_gets_a_signal_twice(monkeypatch):
    evaluation, asked = evaluation_of(Small()), []

    class Spy(Air):
        def predict(self, query):
            asked.append(query.inputs)
            return super().predict(query)

    monkeypatch.setattr("bench.measuring.timed_model.take_model", lambda path: Spy(False))
    model = TimedModel(evaluation, Path())
    model.warm_up(no_progress)
    model.turn(["field", "probes", "batch"], no_progress)
    for_model, asked[:], pieces = asked.copy(), [], type(asked[0]).pieces
    spied = lambda signal, times: asked.append(signal) or pieces(signal, times)  # noqa: E731
    monkeypatch.setattr("problems.signals.Signal.pieces", spied)
    TimedSolver(evaluation, Small()).ladder(1e-3, no_progress)
    for_solver = [each for each in asked if each not in evaluation.truth.inputs]
    for signals in for_model, for_solver:
        assert len({each.values.tobytes() for each in signals}) == len(signals) > 10
        jumps = [
            np.diff(each.values, axis=0) != 0 for each in (signals[-1], evaluation.query().inputs)
        ]
        np.testing.assert_array_equal(*jumps)


def test_the_error_up_to_the_last_training_time_is_told_apart():
    evaluation = evaluation_of(Small())
    truth = evaluation.truth
    factors = np.where(truth.times <= 30, 1.01, 2)[:, None, None]
    score = evaluation.score(lambda run: factors * truth.values[run])
    assert score.rel_error_in == pytest.approx(0.01) and score.rel_error > 0.5
    same_span = replace(evaluation, early_frames=0)
    assert same_span.score(lambda run: factors * truth.values[run]).rel_error_in is None


@pytest.mark.parametrize(
    "split",
    [
        "forecast",
        *(pytest.param(each, marks=pytest.mark.slow) for each in ("default", "windows:10")),
    ],
)
def test_each_split_is_scored_and_matched_by_the_solver(split):
    plan = Plan([Small()], [GALERKIN], split=split, isolate=False)
    results = execute(replace(plan, cross_validate=split == "default"))
    [record], [ladder] = results.records, [each.ladder for each in results.ladders]
    row = record.row
    assert row.rel_error < 1e-2 and ladder.default.rel_error < 2e-3 and row.speedup_matched > 0
    assert set(row.output_errors) == {"chip_1", "chip_2"}
    assert (row.rel_error_in is not None) == (row.cv_error is not None) == (split == "default")


def test_fresh_runs_have_signals_of_their_own():
    problem = Small()
    data = problem.trajectories()
    tested = FreshSplit.of(problem).testing(data)
    assert len({each.values.tobytes() for each in tested.inputs}) == 16
    assert not {each.values.tobytes() for each in data.inputs} & {
        each.values.tobytes() for each in tested.inputs
    }
    assert tested.times[-1] == problem.default_split(data).testing(data).times[-1] == 60
    solved = problem.solve(tested.parameters[5], problem.solver(), tested.inputs[5])
    np.testing.assert_allclose(tested.values[5], solved.values[0], atol=0.05)


@pytest.mark.slow
def test_the_example_of_a_problem_with_inputs_runs():
    example = f"{PROJECT}/examples/my_inputs.py:HeatedRod"
    row = execute(Plan([example], ["dmdc:rank=6"], isolate=False)).records[0].row
    assert row.rel_error < 1e-2 and row.rel_error_in and row.speedup_matched > 0


def test_solve_follows_a_table_of_inputs(rombench):
    Path("load.csv").write_text("time,air,power_1,power_2\n0,0,1,0\n2000,0,1,0\n")
    solve = ("solve", "heat-sink-2mm", "--mu", 50, "-o", "run.nc", "--input", "load.csv")
    assert rombench(*solve)[0] == 0
    run = read_dataset("run.nc").data
    assert run.times[-1] == 2000 and run.inputs[0].values.tolist() == 2 * [[1, 0, 0]]
    chip = run.domain.regions["chip_1"].points
    assert run.values[0, -1, chip].mean() == pytest.approx(7.16, abs=0.05)
    status, _, message = rombench("solve", "advection", "--mu", 1, *solve[-4:], "--force")
    assert status == 2 and "has no inputs" in message
