from dataclasses import replace

import numpy as np
import pytest

from methods import Context, Query
from methods.linear.shifted_pod import ShiftedPOD
from problems import Domain, Trajectories

TIMES = np.linspace(0, 1, 11)
LINE = Domain.box({"x": (0, 2 * np.pi)}, 48)
PLANE = Domain.box({"x": (0, 2 * np.pi), "y": (0, np.pi)}, 32)


def pulse(x):
    return np.exp(2 * np.cos(x))


def error(solution, domain, runs, mu, rank=1, times=TIMES, path=None, **kind):
    """Of a model of `solution(t, *x, *mu)` at a new parameter value."""

    def run(mu, times):
        return solution(times[:, None], *domain.points.T, *mu)[..., None]

    runs = np.reshape(runs, (len(runs), -1))
    values, names = np.array([run(each, TIMES) for each in runs]), tuple("ab"[: runs.shape[1]])
    data = Trajectories(runs, TIMES, values, domain, names, ("u",), **kind)
    model, truth = ShiftedPOD(rank, path).fit(data, None, Context()), run(mu, times)
    found = model.predict(Query(np.array(mu), 0.0, truth[0], times, domain))
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def test_a_translating_profile_has_rank_one_over_several_laps_and_after_the_last_time():
    def solution(t, x, speed):
        return pulse(x - speed * t - speed / 2)

    times = np.array([0.13, 0.5, 1.7])
    assert error(solution, LINE, np.linspace(4, 20, 7), [13.1], times=times) < 1e-8


def test_it_moves_along_both_axes_of_a_plane():
    def solution(t, x, y, speed):
        return pulse(x - speed * t) * pulse(2 * y + 3 * t) * (1 + t)

    assert error(solution, PLANE, [1, 2, 3], [1.7]) < 1e-6


def test_a_periodic_parameter_may_be_the_position():
    def solution(t, x, degrees, height):
        return height * pulse(x - t + np.radians(degrees))

    runs = np.random.default_rng(0).uniform([0, 1], [360, 2], (8, 2))
    assert error(solution, LINE, runs, [359, 1.5], parameter_periods={"a": 360}) < 1e-8


def test_a_path_that_cannot_be_interpolated_gives_way_to_a_shared_one():
    """The taller of two pulses is tracked, and which that is changes with the parameter."""

    def solution(t, x, a):
        return a * pulse(x - 9 * t) ** 2 + (3 - a) * pulse(x + 9 * t) ** 2

    runs = np.linspace(1, 2, 6)
    assert error(solution, LINE, runs, [1.45], rank=48, path="tracked") > 1e-2
    assert error(solution, LINE, runs, [1.45], rank=48) < 1e-4


def test_a_pattern_that_repeats_or_starts_flat_keeps_a_smooth_path():
    assert error(lambda t, x, a: np.sin(4 * (x - a * t)), LINE, [1, 2, 3], [2.4]) < 1e-8
    assert error(lambda t, x, a: 5 + a * t * pulse(x), LINE, [1, 2, 3], [2.4], rank=2) < 1e-8


@pytest.mark.parametrize("domain", [replace(LINE, periods=(None,)), replace(LINE, shape=None)])
def test_it_needs_a_periodic_axis_of_a_grid(domain):
    data = Trajectories(np.ones((1, 1)), TIMES, np.ones((1, 11, 48, 1)), domain, ("a",), ("u",))
    assert "periodic axis" in ShiftedPOD().decline(data, None)


def test_steady_runs_are_moved_onto_each_other():
    places = np.linspace(0, 4, 5)[:, None]
    values = pulse(LINE.points - places[:, None, None])
    data = Trajectories(places, np.zeros(1), values, LINE, ("a",), ("u",), steady=True)
    query = Query(np.array([2.5]), 0.0, 0 * values[0, 0], data.times, LINE)
    found = ShiftedPOD().fit(data, None, Context()).predict(query)
    assert found[0] == pytest.approx(pulse(LINE.points - 2.5))
