import numpy as np
import pytest

from problems import Domain, get_problem
from problems.pdes import vlasov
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


@pytest.fixture
def tracings(monkeypatch):
    calls, trace = [], vlasov._trace
    monkeypatch.setattr(vlasov, "_trace", lambda *args: calls.append(args) or trace(*args))
    return calls


def test_prepared_characteristics_are_traced_once_for_all_parameters(tracings):
    problem = get_problem("vlasov")
    times, where = problem.times[:5], Domain.box(problem.bounds, 16)
    prepared = Characteristics(problem, 0.08).prepare(times, where)
    slow, fast = (prepared.solve(np.array([[mu]]), times, where) for mu in (0.21, 0.39))
    batch = prepared.solve(np.array([[0.21], [0.39]]), times, where)
    assert len(tracings) == 1
    assert distance(slow, fast) > 0.1
    np.testing.assert_allclose(batch, np.concatenate([slow, fast]), atol=1e-6)
    assert not ((batch > 0) & (batch < np.finfo(np.float32).tiny)).any()
