import pytest

from problems import get_problem
from problems.pdes.vlasov import Characteristics
from problems.solvers.explicit import ExplicitSolver
from tests.problems.solving import distance, order, solve


def test_characteristics_are_fourth_order_and_agree_with_differences():
    problem = get_problem("vlasov")
    runs = [
        solve(Characteristics(problem, step, "float64"), 0.35, 0.8) for step in (0.08, 0.04, 0.02)
    ]
    assert order(*runs) == pytest.approx(4, abs=0.3)
    assert distance(solve(ExplicitSolver(problem, 192, 8), 0.35, 0.8), runs[-1]) < 1e-4
