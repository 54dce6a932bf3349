"""Models with inputs: what a query costs, and how that grows with the horizon."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from bench import make_method
from bench.measuring.timing import time_call
from methods import Bound, Query
from methods.conformance import fit_with_prerequisite
from methods.conformance.tiny_problems import DrivenRod
from methods.registry import METHODS
from problems import Signal, get_problem

FRAMES, GROWTH = 2000, 10
NONLINEAR = "opinf, nonlinear"


def driven_methods():
    for name in METHODS.built_in:
        method = make_method(name)
        if "inputs" in method.takes and not isinstance(method, Bound):
            yield f"{name}:steps=100" if method.is_costly else name


@pytest.mark.parametrize("spec", [*driven_methods(), NONLINEAR])
def test_time_and_memory_grow_linearly_with_the_horizon(benchmark, report, spec):
    """Target: ten times the frames, and the samples of the signal, cost under 15 times as much."""
    rod, method = DrivenRod(), make_method(spec.removesuffix(", nonlinear"))
    data = rod.trajectories()
    if spec == NONLINEAR:
        data = replace(data, values=data.values + 0.3 * data.values**2)
    model = fit_with_prerequisite(method, data, rod.system if method.uses_system else None)

    def query(frames):
        times, levels = (
            np.arange(frames) * data.times[1],
            np.random.default_rng(0).random((frames, 2)),
        )
        signal = Signal(data.input_names, times, levels, "linear")
        return Query(np.ones(1), 0.0, data.values[0, 0], times, data.domain, inputs=signal)

    def cost(asked):
        seconds = time_call(lambda: model.predict(asked)).seconds
        tracemalloc.start()
        model.predict(asked)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([seconds, peak])

    short, long = query(FRAMES), query(GROWTH * FRAMES)
    assert spec != NONLINEAR or model.state_space(short) is None
    time_growth, memory_growth = cost(long) / cost(short)
    benchmark.pedantic(model.predict, [long], rounds=3)
    report(time_growth=time_growth, memory_growth=memory_growth)
    assert max(time_growth, memory_growth) < 1.5 * GROWTH


def test_a_query_of_dmdc_at_twenty_states(benchmark, report):
    """Target: under a millisecond for two probes over 120 frames, at a new parameter value."""
    problem = get_problem("heat-sink-2mm")
    data = problem.trajectories()
    data = problem.default_split(data).training(data)
    model = fit_with_prerequisite(make_method("dmdc:rank=20,delays=1"), data, None)
    probes = data.domain.at(data.domain.points[:2])
    query = Query(
        np.array([50.0]), 0.0, data.values[0, 0], data.times, probes, False, data.signal(0)
    )
    benchmark(model.predict, query)
    report(microseconds=1e6 * benchmark.stats["median"])
    assert benchmark.stats["median"] < 1e-3
