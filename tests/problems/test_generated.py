import logging
import threading
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import pytest

from problems import Domain, Solver, generated, get_problem
from problems.solvers.batch import BatchSolver, as_solver
from problems.storage.cache import cache_root
from tests.problems.solving import distance


def test_the_dataset_is_as_accurate_as_it_says():
    data = get_problem("advection").trajectories()
    exact = np.exp(
        2 * (np.cos(data.domain.points - 2 - (data.parameters * data.times)[..., None, None]) - 1)
    )
    assert distance(data.values, exact) < 2 * data.reference_error < 1e-6


class Clock(threading.local):
    """Each thread's own time, which only the solvers below advance."""

    now = 0.0


CLOCK = Clock()


@dataclass(frozen=True)
class Constant(BatchSolver):
    """u = mu + bias. Preparing takes 22 s, and a run 1 s."""

    bias: float
    stagings: list = field(compare=False)
    label = "constant"

    @as_solver
    def prepare(self, times, where):
        CLOCK.now += 22
        self.stagings.append(self.bias)

        def answer(parameters):
            CLOCK.now += 1
            return np.full((1, len(times), where.size, 1), parameters[0, 0] + self.bias)

        return answer


@pytest.fixture
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("ROMBENCH_CACHE", str(tmp_path))


def flat(solvers):
    class Flat(generated.GeneratedProblem):
        times = np.arange(2.0)
        parameter_ranges: ClassVar = {"mu": (1.0, 2.0)}
        domain = Domain.grid({"x": [0, 1]})

        def reference_solvers(self, mu):
            return solvers()

    return Flat()


def test_a_dataset_prepares_each_solver_once_and_shares_that_cost_among_its_runs(
    monkeypatch, empty_cache
):
    monkeypatch.setattr(generated, "time", SimpleNamespace(perf_counter=lambda: CLOCK.now))
    stagings = []
    problem = flat(lambda: (Constant(0, stagings), Constant(0.01, stagings)))
    data, seconds = problem.trajectories(), problem.generation_seconds()
    assert sorted(stagings) == [0, 0.01]
    assert seconds == 1 + 22 / 11
    assert data.reference_error == pytest.approx(0.01)
    np.testing.assert_allclose(data.values[:, 0, 0], data.parameters)


def test_a_solver_that_may_not_be_threadsafe_stays_in_the_callers_thread(empty_cache):
    threads = []

    class Plain(Solver):
        label = "plain"

        def solve(self, parameters, times, where):
            threads.append(threading.current_thread())
            return np.ones((1, len(times), where.size, 1))

    flat(lambda: (Plain(),) * 2).trajectories()
    assert threads == [threading.current_thread()] * 11


def test_an_interrupted_dataset_solves_only_the_runs_that_it_lacks(empty_cache, caplog):
    solved = []

    class Interrupted(Solver):
        label = "interrupted"

        def solve(self, parameters, times, where):
            solved.append(round(parameters[0, 0], 1))
            if len(solved) == 4:
                raise KeyboardInterrupt
            return np.full((1, len(times), where.size, 1), parameters[0, 0])

    pair = (Interrupted(),) * 2
    with pytest.raises(KeyboardInterrupt):
        flat(lambda: pair).trajectories()
    (damaged,) = cache_root().glob("datasets/*.runs/1.npz")
    damaged.write_bytes(damaged.read_bytes()[:99])

    with caplog.at_level(logging.INFO, "rombench"):
        data = flat(lambda: pair).trajectories()
    assert solved[4:] == [1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 2.0, 1.1]
    assert "3 are in the cache" in caplog.text and "damaged" in caplog.text
    np.testing.assert_allclose(data.values[:, 0, 0], data.parameters)
    assert not damaged.parent.exists()
