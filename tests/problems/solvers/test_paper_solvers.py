from dataclasses import replace

import numpy as np
import pytest

from problems import get_problem
from problems.solvers.explicit import ExplicitSolver
from tests.problems.solving import SMOOTH, distance, order, solve


@pytest.mark.parametrize(
    ("name", "tolerance"), [("vlasov", 1e-4), ("burgers", 2e-3), ("rde", 2e-3)]
)
@pytest.mark.slow
def test_the_papers_solvers_agree_with_the_efficient_ones(name, tolerance):
    problem, (mu, end, n) = get_problem(name), SMOOTH[name]
    paper = problem.paper_solver(n)
    efficient = ExplicitSolver(problem, n, paper.accuracy, step_factor=0.3)
    assert distance(solve(paper, mu, end), solve(efficient, mu, end)) < tolerance
    assert distance(solve(efficient, mu, 0.0), solve(efficient, mu, end)) > 10 * tolerance


@pytest.mark.slow
def test_the_implicit_solver_is_first_order_in_time():
    paper = get_problem("rde").paper_solver(64)
    runs = [
        solve(replace(paper, dtype="float64", step=step), 2.5, 0.4) for step in (0.02, 0.01, 0.005)
    ]
    assert order(*runs) == pytest.approx(1, abs=0.15)
    assert paper.count_steps(np.array([2.5]), 0.1) in (100, 101)
