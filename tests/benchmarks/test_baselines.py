"""What the classical methods' queries cost, each against a target."""

from dataclasses import replace
from functools import cache
from time import perf_counter

import numpy as np
import pytest

from bench import make_method
from methods.linear.pod_galerkin import PodGalerkin
from problems.domain import Domain
from problems.registry import get_equation
from tests.methods.baseline_data import error, fit, query, sample

METHODS = [
    "interp",
    "interp-auto",
    "pod-rbf:rank=30",
    "quadratic-manifold:rank=6",
    "opinf:rank=30",
    "pod-galerkin:rank=30",
]
FINE = Domain.box({"x": (0, 2 * np.pi)}, 2**13)
TIMES = np.linspace(0, 20, 41)


def pulse(x, t, speed):
    return np.exp(2 * np.cos(x - speed * t))


def narrow(x, t, speed):
    """In float32, its tails pass through all the subnormal numbers."""
    return np.exp(60 * (np.cos(x - speed * t) - 1))


def raised(x, t, speed):
    return narrow(x, t, speed) + 1e-3


@cache
def fitted(spec, solution):
    """A model in float32, and a query to it."""
    times = np.linspace(0, 1, 41)
    data = sample(solution, np.linspace(0.5, 1.5, 7), times, FINE)
    data = replace(data, values=data.values.astype(np.float32))
    asked = replace(query(solution, 1.0, times, domain=FINE), initial=data.values[0, 0])
    return fit(make_method(spec), data, get_equation("advection")), asked


def varied(asked):
    """Gives the query with a parameter value near its own, and never the same one twice."""
    generator = np.random.default_rng(0)
    return lambda: replace(asked, parameters=generator.uniform(1.01, 1.1, 1))


def time_ratio(first, second, pairs=40):
    """The median time of one call over that of another, taken turn about after a warm-up."""

    def seconds(call):
        start = perf_counter()
        call()
        return perf_counter() - start

    return np.median([seconds(first) / seconds(second) for _ in range(1 + pairs)][1:])


@pytest.mark.benchmark(group="classical field time")
@pytest.mark.parametrize("spec", METHODS)
def test_subnormal_numbers_in_the_data_cost_no_time(benchmark, report, spec):
    (model, asked), (plain, plain_asked) = fitted(spec, narrow), fitted(spec, raised)
    new, plain_new = varied(asked), varied(plain_asked)
    ratio = time_ratio(lambda: model.predict(new()), lambda: plain.predict(plain_new()))
    benchmark(lambda: model.predict(new()))
    report(time_over_that_without_them=ratio)
    assert ratio < 1.5


@pytest.mark.benchmark(group="classical probe time")
@pytest.mark.parametrize("spec", METHODS)
def test_new_parameters_cost_no_more_and_a_batch_costs_less(benchmark, report, spec):
    model, asked = fitted(spec, narrow)
    new = varied(replace(asked, where=FINE.at(np.linspace(0, 6, 16))))
    same, batch = new(), [new() for _ in range(16)]
    novelty = time_ratio(lambda: model.predict(new()), lambda: model.predict(replace(same)))
    gain = time_ratio(lambda: list(map(model.predict, batch)), lambda: model.predict_batch(batch))
    benchmark(lambda: model.predict(new()))
    report(new_over_repeated=novelty, batch_gain=gain)
    assert novelty < 1.5
    assert gain > 1.5


@pytest.mark.benchmark(group="pod-galerkin latent time")
@pytest.mark.parametrize("part", ["integration", "with the initial projection"])
@pytest.mark.parametrize("points", [2**8, 2**12, 2**16])
def test_galerkin_latent_time(benchmark, points, part):
    domain = Domain.box({"x": (0, 2 * np.pi)}, points)
    model = fit(
        PodGalerkin(rank=15), sample(pulse, [0.5, 1.5], TIMES, domain), get_equation("advection")
    )
    model = replace(model, basis=replace(model.basis, start=None))  # as if the start varied
    asked = query(pulse, 1.0, TIMES[1:], domain=domain)
    benchmark.extra_info["rel_error"] = found = error(
        model, pulse, 1.0, times=asked.times, domain=domain
    )
    assert found < 1e-3
    if part == "integration":
        known = replace(model, basis=replace(model.basis, start=asked.initial))  # projected once
        benchmark(known.latent, asked)
    else:
        benchmark(model.latent, asked)
