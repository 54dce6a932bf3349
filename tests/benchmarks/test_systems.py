"""Balanced truncation against its bound, and hyper-reduction against the size of the mesh."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from bench.measuring.timing import time_call
from methods import Context, Query
from methods.linear.pod_galerkin import PodGalerkin
from methods.systems.method import BalancedTruncation
from problems import get_problem
from tests.problems.system_files import (
    chain,
    hankel_values,
    oracle,
    peak_error,
    plate,
    reduced,
    saved,
)


def test_truncation_to_twenty_states_keeps_its_bound(tmp_path, benchmark, report):
    """Target: the Hankel singular values of dense Lyapunov solves, and an error within the bound.

    The system is a chain of 60 masses, or the small one in the file that ROMBENCH_SYSTEM names.
    """
    pytest.importorskip("pymor")
    problem = get_problem(
        Path(os.getenv("ROMBENCH_SYSTEM") or saved(tmp_path / "a.mat", chain(60)))
    )
    system = oracle(vars(problem.matrices))
    model, form = benchmark.pedantic(reduced, (BalancedTruncation(rank=20), problem))
    poles, values = system.poles(), hankel_values(form)
    frequencies = np.r_[
        0, poles.imag, np.geomspace(abs(poles).min() / 10, abs(poles).max(), 10_000)
    ]
    error = peak_error(system, form, frequencies)
    firsts = {f"hankel_{number}": value for number, value in enumerate(values[:6], 1)}
    report(**firsts, error=error, bound=model.error_bound)
    np.testing.assert_allclose(values[:6], hankel_values(system)[:6], 1e-7)
    assert error <= model.error_bound


def test_a_large_sparse_system_keeps_its_bound(tmp_path, benchmark, report):
    """Target: within the bound at 10,000 states, where the Gramians are of low rank."""
    pytest.importorskip("pymor")
    given = plate(100)
    problem = get_problem(saved(tmp_path / "a.mat", given))
    model, form = benchmark.pedantic(reduced, (BalancedTruncation(rank=10), problem))

    def error(s):
        whole = given["C"] @ spsolve(s * given["E"] - given["A"], given["B"])
        return np.linalg.norm(
            whole - form.C @ np.linalg.solve(s * np.eye(10) - form.A, form.B[:, 0])
        )

    worst = max(map(error, 1j * np.r_[0, np.geomspace(1, 1e6, 30)]))
    report(error=worst, bound=model.error_bound)
    assert model.error_bound / 100 < worst <= model.error_bound


@pytest.mark.long
def test_a_nonlinear_query_costs_the_same_on_a_finer_mesh(benchmark, report):
    """Target: six times the nodes of heat-sink-passive cost its states under 1.3 times as much."""
    calls = {}
    for name in ("heat-sink-passive-2mm", "heat-sink-passive"):
        problem = get_problem(name)
        data = problem.trajectories()
        data = problem.default_split(data).training(data)
        model = PodGalerkin(rank=10).fit(data, problem.system, Context())
        query = Query(
            np.zeros(0), 0, data.values[0, 0], data.times, data.domain, False, data.signal(0)
        )
        calls[name] = lambda model=model, query=query: model.latent(query)
    timings = benchmark.pedantic(lambda: [time_call(each).seconds for each in calls.values()])
    report(coarse_ms=1e3 * timings[0], fine_ms=1e3 * timings[1])
    assert timings[1] < 1.3 * timings[0]
