"""pod-galerkin's latent time against the grid, at a fixed rank."""

import numpy as np
import pytest

from methods.linear.pod_galerkin import PodGalerkin
from problems.domain import Domain
from problems.registry import get_equation
from tests.methods.baseline_data import error, fit, query, sample

TIMES = np.linspace(0, 20, 41)


def pulse(x, t, speed):
    return np.exp(2 * np.cos(x - speed * t))


@pytest.mark.benchmark(group="pod-galerkin latent time")
@pytest.mark.parametrize("part", ["integration", "with the initial projection"])
@pytest.mark.parametrize("points", [2**8, 2**12, 2**16])
def test_galerkin_latent_time(benchmark, points, part):
    domain = Domain.box({"x": (0, 2 * np.pi)}, points)
    model = fit(
        PodGalerkin(rank=15), sample(pulse, [0.5, 1.5], TIMES, domain), get_equation("advection")
    )
    asked = query(pulse, 1.0, TIMES[1:], domain=domain)
    benchmark.extra_info["rel_error"] = found = error(
        model, pulse, 1.0, times=asked.times, domain=domain
    )
    assert found < 1e-3
    if part == "integration":
        benchmark(model.integrate, asked.parameters, model.basis.encode(asked.initial), asked.times)
    else:
        benchmark(model.latent, asked)
