"""Splits whose queries start from an observed state."""

from dataclasses import dataclass

import numpy as np
import pytest

from bench import Plan, execute, make_method, read_results
from bench.measuring.evaluation import Evaluation
from bench.measuring.timed_solver import solver_can_answer
from bench.measuring.workload import Workload
from methods.contract import NEEDS_INPUTS, NEEDS_PARAMETERS
from methods.linear.interp import Interpolation
from methods.registry import METHODS
from problems import Dataset, Domain, Trajectories, get_problem, make_split, read_dataset
from problems.pdes.advection import Advection
from problems.solvers.explicit import ExplicitSolver
from tests.bench.sweeps import travelling_wave


@pytest.fixture(autouse=True)
def _short_ladder(monkeypatch):
    monkeypatch.setattr(Advection, "ladders", lambda self: [[ExplicitSolver(self, 24)]])


@pytest.mark.parametrize(("split", "observed"), [("default", False), ("forecast", True)])
def test_scored_and_timed_queries_say_whether_their_state_is_observed(split, observed):
    data = travelling_wave()
    evaluation = Evaluation.of(data, make_split(data, split), None)
    timed = next(Workload(evaluation).singles(lambda query: query, evaluation.query()).calls())()
    assert evaluation.query(0).custom_initial == timed.custom_initial == observed
    assert solver_can_answer(get_problem("wave"), evaluation)
    assert solver_can_answer(get_problem("shallow-water"), evaluation) != observed


def test_a_forecast_is_matched_by_a_solver_that_starts_from_the_same_state():
    results = execute(Plan("advection", "persistence", split="forecast", isolate=False))
    [record], [ladder] = results.records, [each.ladder for each in results.ladders]
    restarted, whole = ladder.rungs
    assert whole.setting == restarted.setting + ", from the first time"
    # It has a fifth of the way to go, and its error grows in proportion to the time.
    assert restarted.rel_error < whole.rel_error / 4
    assert ladder.default.rel_error < 1e-4
    assert np.isfinite([record.row.speedup, record.row.speedup_matched]).all()


@dataclass(frozen=True)
class Careless(Interpolation):
    def decline(self, data, equation):
        return None


def ensemble(runs=10, frames=8):
    """Random sums of two waves, which all travel at one speed."""
    line, times = Domain.box({"x": (0, 2 * np.pi)}, 16), np.arange(frames) * 0.3
    weights = np.random.default_rng(0).normal(size=(2, runs, 2)).T @ [1, 1j]
    waves = np.exp(1j * (line.points - times[:, None, None]) * [1, 2])
    values = np.moveaxis((waves @ weights).real, -1, 0)[..., None]
    return Trajectories(np.zeros((runs, 0)), times, values, line, (), ("u",))


def test_methods_that_need_parameters_decline_and_the_others_get_their_chance():
    data = ensemble()
    reasons = {name: make_method(name).decline(data, None) for name in METHODS.built_in}
    lacking = (NEEDS_PARAMETERS, NEEDS_INPUTS)
    able = {name for name, reason in reasons.items() if reason not in lacking}
    networks = {"ffno", "fno", "unet", "dino", "coral", "mp-pde", "crom"}
    assert able == networks | {"opinf", "persistence", "pod", "pod-galerkin"}
    usual, more = (
        dict(Plan().labelled_methods(Dataset("runs", each))) for each in (travelling_wave(), data)
    )
    assert more.keys() - usual.keys() == {"persistence", "opinf"}
    [record] = execute(Plan(Dataset("runs", data), Careless(), isolate=False, timed=False)).records
    assert NEEDS_PARAMETERS in record.row.reason


def test_a_sweep_over_initial_states_goes_from_import_to_a_prediction(rombench):
    data = ensemble()
    np.savez("runs.npz", u=data.values[..., 0], t=data.times, x=data.domain.points[:, 0])
    options = ["--periodic", "x=6.283185307", "--initial-states"]
    assert rombench("import", "runs.npz", *options, "-o", "runs.nc")[0] == 0
    methods = ["--method=persistence", "--method=opinf", "--method=interp"]
    status, table, _ = rombench("--debug", "run", "runs.nc", "--split=windows:4", *methods)
    assert status == 0 and "MSE out" in table and NEEDS_PARAMETERS in table
    rows = {each.row.method: each.row for each in read_results("runs").records}

    windows = data.values[list(make_split(data).test_runs)].reshape(-1, 4, 16)
    squares = np.square(windows - windows[:, :1])
    repeated, learned = rows["persistence"], rows["opinf"]
    wanted = squares[:, :2].mean(), squares[:, 2:].mean()
    assert (repeated.mse_in, repeated.mse_out) == pytest.approx(wanted)
    assert learned.mse_out < 1e-8 and learned.valid_time == pytest.approx(0.9)
    assert repeated.valid_time < 0.6

    status, _, message = rombench("predict", learned.model, "-o", "new.nc")
    assert status == 2 and "--initial" in message
    np.save("state.npy", np.sin(data.domain.points))
    assert rombench("predict", learned.model, "--initial", "state.npy", "-o", "new.nc")[0] == 0
    found = read_dataset("new.nc").data.values[0, 1]
    assert found == pytest.approx(np.sin(data.domain.points - 0.3), abs=1e-3)


def test_in_windows_the_solver_can_only_start_from_the_state():
    plan = Plan("advection", "persistence", split="windows:4", isolate=False)
    [ladder] = [each.ladder for each in execute(plan).ladders]
    assert [rung.setting for rung in ladder.rungs] == ["rk4 24 order 4"]
    assert ladder.default.rel_error < 1e-4


def test_solve_starts_from_a_state_in_a_file(rombench):
    x = get_problem("advection").domain.points[:, 0]
    np.save("state.npy", np.sin(x))
    command = ["solve", "advection", "--mu=1", "--mu=2", "--initial=state.npy", "-o", "runs.nc"]
    assert rombench(*command)[0] == 0
    found = read_dataset("runs.nc").data.values[:, -1, :, 0]
    assert found == pytest.approx(np.sin([x - 1, x - 2]), abs=1e-4)
    np.save("state.npy", x[1:])
    status, _, message = rombench(*command, "--force")
    assert status == 2 and "of shape (64, 1); it has shape (63,)" in message
    status, _, message = rombench("solve", "shallow-water", *command[2:], "--force")
    assert status == 2 and "cannot start from a given state" in message
