from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from bench import make_method
from methods.linear.interp import Interpolation
from methods.registry import DEFAULT_METHODS
from problems.domain import Domain
from tests.methods.baseline_data import LINE, TIMES, error, fit, query, sample

ORDERS = ["linear", "cubic", "polynomial", "auto"]
VALUES = [3.0, 1.0, 1.4, 2.5, 2.0, 3.6]


def power(degree):
    return lambda x, t, a: (1 + t) * np.sin(x) + (a - 0.3) ** degree * np.cos(2 * x)


@pytest.mark.parametrize(
    ("order", "degree"), [("linear", 1), ("cubic", 3), ("polynomial", 5), ("auto", 4)]
)
@pytest.mark.parametrize("value", [1.7, 4.0], ids=["inside", "outside"])
def test_each_order_is_exact_on_its_polynomials(order, degree, value):
    model = fit(Interpolation(order), sample(power(degree), VALUES))
    assert error(model, power(degree), value) < 1e-12


def test_linear_uses_the_two_neighbours():
    data = sample(power(2), VALUES)
    values = fit(Interpolation(), data).predict(query(power(2), 2.6))
    np.testing.assert_allclose(
        values, 0.8 * data.values[3, 1:] + 0.2 * data.values[0, 1:], atol=1e-12
    )


def test_the_default_methods_interpolate_both_linearly_and_at_the_best_order():
    assert {"interp", "interp-auto"} <= set(DEFAULT_METHODS)
    data = sample(power(4), VALUES)
    assert error(fit(make_method("interp"), data), power(4), 1.7) > 1e-2
    assert error(fit(make_method("interp-auto"), data), power(4), 1.7) < 1e-12


def test_auto_takes_a_kernel_along_one_parameter_where_that_beats_every_order():
    def solution(x, t, a):
        return np.exp(4 * np.cos(x - t - a))

    def worst(order):
        model = fit(Interpolation(order), sample(solution, np.linspace(0, 1.5, 8)))
        return max(error(model, solution, value) for value in np.linspace(0.1, 1.4, 7))

    assert worst("auto") < min(map(worst, ORDERS[:3])) / 3


def test_auto_finds_a_logarithmic_axis_and_still_answers_at_zero():
    def solution(x, t, a):
        return np.sin(x + t) + np.log(a) * np.cos(x)

    model = fit(Interpolation("auto"), sample(solution, np.logspace(-4, 0, 5)))
    assert error(model, solution, 0.03) < 1e-12
    assert np.isfinite(model.predict(replace(query(solution, 1.0), parameters=np.zeros(1)))).all()


@pytest.mark.parametrize(
    ("order", "tolerance"), [("linear", 0.1), ("cubic", 2e-3), ("polynomial", 1e-12)]
)
@pytest.mark.parametrize("count", [9, 10])
def test_a_periodic_parameter_wraps_around(order, tolerance, count):
    def solution(x, t, a):
        return np.sin(x - t - np.pi * a)

    model = fit(
        Interpolation(order), sample(solution, np.linspace(0, 2, count), periods={"a": 2.0})
    )
    assert max(error(model, solution, value) for value in (1.9, -0.1, 4.3)) < tolerance


@pytest.mark.parametrize("order", ORDERS)
def test_several_parameters_one_constant(order):
    def solution(x, t, a, b, c):
        return a * np.sin(x - t) + 1e-3 * b * np.cos(x) + c

    model = fit(
        Interpolation(order), sample(solution, list(product([1, 2, 3], [0, 500, 1000], [4])))
    )
    assert error(model, solution, [3.5, 200, 4]) < 1e-6


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("runs", [[(1, 2), (2, 4)], [(1, 2), (2, 4), (3, 6), (3, 6), (5, 10)]])
def test_runs_along_a_line_and_repeated_runs(order, runs):
    def solution(x, t, a, b):
        return a * np.sin(x - t) + b

    assert error(fit(Interpolation(order), sample(solution, runs)), solution, [1.5, 3]) < 1e-6


def test_a_periodic_parameter_among_others():
    def solution(x, t, a, b):
        return np.sin(x - t - b) + a

    runs = list(product([0, 1], np.arange(5) * 2 * np.pi / 5))
    model = fit(Interpolation("polynomial"), sample(solution, runs, periods={"b": 2 * np.pi}))
    assert error(model, solution, [0.3, 6.0]) < 1e-10


@pytest.mark.parametrize(
    "where", [LINE.at([0.1, 5.0]), Domain.box({"x": (0, 2 * np.pi)}, 50)], ids=["few", "many"]
)
def test_other_points_and_times(where):
    model = fit(Interpolation(), sample(power(1), VALUES))
    assert error(model, power(1), 1.7, times=[0.0, 0.123, 0.5, 0.99], where=where) < 1e-12


def test_the_last_frame_stands_for_later_times_in_the_precision_of_the_data():
    data = sample(power(1), [1.0])
    data = replace(data, values=data.values.astype(np.float32))
    values = fit(Interpolation(), data).predict(
        query(power(1), 1.0, TIMES[-1] + np.array([0.1, 0.2]))
    )
    assert values.dtype == np.float32
    np.testing.assert_array_equal(values, data.values[0, [-1, -1]])
