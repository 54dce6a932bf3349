from dataclasses import replace

import numpy as np
import pytest

from methods.contract import PredictionError
from methods.linear import operator_inference
from methods.linear.operator_inference import OperatorInference
from tests.methods.baseline_data import TIMES, error, fit, query, sample, wave


@pytest.fixture
def method():
    return OperatorInference()


def test_the_operators_are_those_of_the_opinf_package():
    opinf = pytest.importorskip("opinf")
    data, penalty = sample(lambda x, t: np.exp(np.sin(x - t)), [[]]), 1e-3
    regression = operator_inference._Regression(data, 4, logarithmic=False)
    found = regression.model(operator_inference.ModelTerms(4, 0, 1.0), penalty)
    solver = opinf.lstsq.L2Solver(penalty * np.sqrt(len(TIMES) - 1))
    theirs = opinf.models.DiscreteModel("cAH", solver=solver)
    theirs.fit(regression.before[0].T, regression.change[0].T)
    ours = np.vstack([found.affine[0], found.quadratic])
    np.testing.assert_allclose(ours.T, theirs.operator_matrix, atol=1e-10)


def test_forecasts_a_linear_system_almost_exactly_from_a_run_with_gaps(method):
    model = fit(method, sample(wave, [[]], np.delete(5 * TIMES, [4, 9, 14])))
    assert error(model, wave, [], start=5.0, times=[5.25, 6.0, 9.0]) < 1e-8
    assert error(model, wave, [], start=0.1, times=[0.1, 0.2, 3.33]) < 1e-3


def test_logarithms_suit_a_decay_that_is_linear_in_them(method):
    def decay(x, t, a):
        return np.cos(x) * (0.8 + 0.05 * np.log(a)) ** (t / TIMES[1])

    data = sample(decay, np.geomspace(0.1, 10, 7))
    plain, logarithmic = (
        error(fit(replace(method, logarithmic=choice), data), decay, [0.3])
        for choice in (False, True)
    )
    assert logarithmic < 1e-6 < 1e-3 < plain


def test_frames_with_no_common_step(method):
    model = fit(method, sample(wave, [[]], 5 * np.linspace(0, 1, 60) ** 1.5))
    assert error(model, wave, [], times=5 * TIMES) < 1e-5


def test_a_parameter_in_the_operator(method):
    def decay(x, t, a):
        return a ** (20 * t) * np.sin(x) + (a * a) ** (20 * t) * np.cos(x)

    assert error(fit(method, sample(decay, np.linspace(0.8, 0.95, 6))), decay, 0.87) < 1e-7


def test_a_quadratic_map_and_its_divergence(method):
    def logistic(x, t, a):
        """Two coupled logistic maps, one step a frame, from a start that depends on `a`."""
        states = [np.array([a, 0.3 * np.sin(9 * a) + 0.4])]
        for _ in range(round(20 * t.max())):
            u, v = states[-1]
            states.append(np.array([u + 0.3 * u * (1 - u) - 0.1 * u * v, v + 0.2 * v * (u - v)]))
        frames = np.rint(20 * t[:, 0]).astype(int)
        return np.array(states)[frames] @ np.array([np.sin(x), np.cos(x)])

    model = fit(method, sample(logistic, np.linspace(0.1, 0.9, 7)))
    assert error(model, logistic, 0.42) < 1e-6
    with pytest.raises(PredictionError, match="diverged"):
        model.predict(query(logistic, -5.0))


def test_a_form_that_errs_far_more_on_its_own_runs_is_passed_over(method, monkeypatch):
    def solution(x, t):
        return np.sin(x - t)

    poor, good = ((operator_inference.ModelTerms(2, 0, 0.0), each) for each in (0.1, 1e-6))
    monkeypatch.setattr(OperatorInference, "_ranked_forms", lambda *_: {poor: 1e-9, good: 2e-9})
    assert error(fit(method, sample(solution, [[]])), solution, []) < 1e-3
