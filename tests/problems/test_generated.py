import threading
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import pytest

from problems import Domain, Solver, generated, get_problem
from problems.solvers.staged import StagedSolver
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
class Constant(StagedSolver):
    """u = mu + bias. Preparing takes 22 s, and a run 1 s."""

    bias: float
    stagings: list = field(compare=False)
    label = "constant"

    def stage(self, times, where):
        CLOCK.now += 22
        self.stagings.append(self.bias)

        def answer(parameters):
            CLOCK.now += 1
            return np.full((1, len(times), where.size, 1), parameters[0, 0] + self.bias)

        return answer


def generate(solvers):
    class Flat(generated.GeneratedProblem):
        times = np.arange(2.0)
        parameter_ranges: ClassVar = {"mu": (1.0, 2.0)}
        domain = Domain.grid({"x": [0, 1]})

        def reference_solvers(self, mu):
            return solvers()

    return Flat()._generate()


def test_a_dataset_prepares_each_solver_once_and_shares_that_cost_among_its_runs(monkeypatch):
    monkeypatch.setattr(generated, "time", SimpleNamespace(perf_counter=lambda: CLOCK.now))
    stagings = []
    data, seconds = generate(lambda: (Constant(0, stagings), Constant(0.01, stagings)))
    assert sorted(stagings) == [0, 0.01]
    assert seconds == 1 + 22 / 11
    assert data.reference_error == pytest.approx(0.01)
    np.testing.assert_allclose(data.values[:, 0, 0], data.parameters)


def test_a_solver_that_may_not_be_threadsafe_stays_in_the_callers_thread():
    threads = []

    class Plain(Solver):
        label = "plain"

        def solve(self, parameters, times, where):
            threads.append(threading.current_thread())
            return np.ones((1, len(times), where.size, 1))

    generate(lambda: (Plain(),) * 2)
    assert threads == [threading.current_thread()] * 11
