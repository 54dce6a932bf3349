import numpy as np
import pytest

from methods import Context, PredictionError, Query
from methods.linear.parametric_dmd import ParametricDMD
from problems import Domain, Trajectories

TIMES, LATER = np.linspace(1, 3, 21), np.array([3.05, 4, 5.5])
LINE, RUNS = Domain.box({"x": (0, 2 * np.pi)}, 16), np.array([[1.0], [1.5], [2.0], [2.5]])


def error(method, solution, mu, times=LATER):
    def run(mu, times):
        return solution(times[:, None], LINE.points[:, 0], mu)[..., None]

    values = np.array([run(each, TIMES) for each in RUNS[:, 0]])
    model = method.fit(Trajectories(RUNS, TIMES, values, LINE, ("a",), ("u",)), None, Context())
    found = model.predict(Query(np.array([mu]), 1.0, values[0, 0], times, LINE))
    return np.linalg.norm(found - run(mu, times)) / np.linalg.norm(run(mu, times))


@pytest.mark.parametrize("stacked", [False, True, None])
def test_it_forecasts_damped_travelling_waves_to_rounding(stacked):
    def waves(t, x, a):
        return a * np.exp(-0.2 * t) * np.sin(x - 2 * t) + np.exp(-0.5 * t) * np.cos(3 * x + 5 * t)

    assert error(ParametricDMD(rank=4, stacked=stacked), waves, 1.8) < 1e-8


def test_each_run_has_its_own_frequency_and_a_standing_wave_needs_delays():
    def standing(t, x, a):
        return np.cos(3 * a * t) * np.sin(x)

    assert error(ParametricDMD(), standing, 1.5) < 1e-8
    assert error(ParametricDMD(delays=1, stacked=False), standing, 1.5) > 0.1


def test_a_forecast_that_grows_without_bound_fails():
    with pytest.raises(PredictionError, match="diverged before t = 900"):
        error(ParametricDMD(), lambda t, x, a: a * np.exp(t) * np.sin(x), 2, np.array([900.0]))
