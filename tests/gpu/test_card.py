"""Tests that need a GPU. `make gpu-check` runs them."""

from functools import cache

import numpy as np
import pytest

import bench
from problems import get_problem
from problems.device import cores, select_device, use_device

pytestmark = pytest.mark.skipif(select_device("auto").kind != "gpu", reason="needs a GPU")

METHODS = ["colora-d:steps=2000", "colora-eq:steps=2000", "ffno:steps=500", "pod-galerkin"]
NOT_IN_TF32 = 1 + 2**-13  # which TF32 rounds to 1


@cache
def rows_on(device):
    jobs = min(cores(), len(METHODS))
    table = bench.run("advection", METHODS, device=device, timed=False, jobs=jobs)
    return table.set_index("method")


@pytest.mark.parametrize("method", [spec.partition(":")[0] for spec in METHODS])
def test_a_gpu_gives_the_errors_of_a_cpu(method):
    cpu, gpu = rows_on("cpu").loc[method], rows_on("gpu").loc[method]
    if cpu.status == "skipped":
        pytest.skip(cpu.reason)
    assert gpu.status == "ok", gpu.reason
    assert gpu.device == "gpu" and " on " in gpu.machine
    assert gpu.rel_error < 3 * cpu.rel_error + 1e-5


@pytest.mark.parametrize(("name", "resolution"), [("burgers", 32), ("shallow-water", 32)])
def test_a_gpu_solves_a_batch_as_a_cpu_does(name, resolution):
    problem, answers = get_problem(name), []
    query = np.array(problem.test_values)[:, None], problem.times[:3], problem.domain
    for device in ("gpu", "cpu"):
        with use_device(select_device(device)):
            answers.append(problem.solver(resolution).solve(*query))
    np.testing.assert_allclose(*answers, atol=1e-4)


def test_products_in_jax_are_full_float32():
    import jax.numpy as jnp

    with use_device(select_device("gpu")):
        assert (jnp.full((256, 256), NOT_IN_TF32) @ jnp.eye(256)).min() == NOT_IN_TF32


def test_products_in_torch_are_full_float32():
    torch = pytest.importorskip("torch")
    card = select_device("gpu").for_torch()
    product = torch.full((256, 256), NOT_IN_TF32, device=card) @ torch.eye(256, device=card)
    assert product.min() == NOT_IN_TF32
