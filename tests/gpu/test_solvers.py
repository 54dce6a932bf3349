"""Solvers on the stand-in card."""

from dataclasses import dataclass

import numpy as np
import pytest

from problems import get_problem
from problems.device import use_device
from problems.pdes.shallow_water import Spectral
from problems.pdes.wave import ClosedForm
from problems.solvers import explicit
from problems.solvers.blocks import march_in_blocks
from problems.solvers.explicit import ExplicitSolver


@dataclass(frozen=True)
class Clock:
    """Its state is the time, and the number of steps that took any."""

    def take_step(self, state, mu, size):
        return state + np.array([1, 0]) * mu * size + np.array([0, 1]) * (size > 0)


@pytest.mark.parametrize("counts", [[0, 0, 3, 0, 70, 1], [5, 0, 0, 0, 0, 0], [0] * 6])
def test_blocks_take_each_spans_own_steps(counts):
    counts = np.array(counts)
    spans, speeds = np.sqrt(counts).astype("f4"), np.array([[1], [2]], "f4")
    last, frames = march_in_blocks(Clock(), speeds, np.ones((2, 2), "f4"), spans, counts)
    np.testing.assert_allclose(frames[..., 0], 1 + speeds * spans.cumsum(), rtol=1e-5)
    np.testing.assert_array_equal(frames[..., 1], [1 + counts.cumsum()] * 2)
    np.testing.assert_array_equal(last, frames[:, -1])


def test_a_solve_has_no_open_loop_compiles_for_no_new_value_and_is_fetched_once(card, traffic):
    problem, thin, thick = get_problem("burgers"), np.array([[0.001]]), np.array([[0.5]])
    solver = ExplicitSolver(problem, 14).prepare(problem.times, problem.domain)
    on_the_cpu = solver(thick)
    assert traffic.open_loops > 0
    with use_device(card):
        traffic.reset()
        solver(thin)
        first = traffic.programs
        traffic.reset()
        on_the_card = solver(thick)
    assert set(traffic.programs) == set(first) and len(traffic.programs) > 2 * len(first)
    assert (traffic.open_loops, traffic.fetches) == (0, 1)
    np.testing.assert_allclose(on_the_card, on_the_cpu, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rde", "shallow-water"])
def test_a_batch_takes_no_more_calls_than_a_run(name, card, traffic, monkeypatch):
    monkeypatch.setattr(explicit, "SMALL_STATE", 0)
    problem = get_problem(name)
    solver = ExplicitSolver(problem, 24, 4, "float64") if name == "rde" else Spectral(16)
    solver = solver.prepare(np.array([0.0, 2.0, 3.0]), problem.domain)
    batch, calls = np.array(problem.train_values[:3])[:, None], []
    on_the_cpu = solver(batch)
    for runs in (batch[:1], batch):
        with use_device(card):
            traffic.reset()
            on_the_card = solver(runs)
        calls.append(len(traffic.programs))
    assert calls[0] == calls[1] > 0 and (traffic.open_loops, traffic.fetches) == (0, 1)
    np.testing.assert_allclose(on_the_card, on_the_cpu, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "solver"), [("wave", None), ("wave", ClosedForm), ("inviscid-burgers", None)]
)
def test_euler_steps_have_no_open_loop_and_take_a_batch_together(name, solver, card, traffic):
    problem, calls = get_problem(name), []
    solver, where = solver(problem) if solver else problem.solver(), problem.domain
    batch, times = np.reshape(problem.train_values[:2], (2, -1)), np.array([0, 0.07, 0.2])
    on_the_cpu = solver.solve(batch, times, where)
    with use_device(card):
        prepared = solver.prepare(times, where)
        for runs in (batch[:1], batch):
            traffic.reset()
            on_the_card = prepared(runs)
            calls.append(len(traffic.programs))
        assert calls[0] == calls[1] > 0 and (traffic.open_loops, traffic.fetches) == (0, 1)
        resumed = solver.prepare_from(where, times[1], times[2:], where)(batch, on_the_cpu[:, 1])
    np.testing.assert_allclose(on_the_card, on_the_cpu, atol=1e-5)
    np.testing.assert_allclose(resumed, on_the_cpu[:, 2:], atol=1e-5)


@pytest.mark.slow
def test_a_solve_from_a_state_goes_on_where_its_frames_do_not_fit_at_once(card, monkeypatch):
    problem = get_problem("rde")
    answer = ExplicitSolver(problem, 24).prepare_from(
        problem.domain, 1.0, 1 + problem.times[:4], problem.domain
    )
    batch = np.array([[2.1], [2.9]]), np.stack([1 + np.cos(problem.domain.points * [1, 2]) / 9] * 2)
    whole = answer(*batch)
    monkeypatch.setattr(explicit, "MAX_KEPT", 200)
    with use_device(card):
        np.testing.assert_allclose(answer(*batch), whole, atol=1e-5)
