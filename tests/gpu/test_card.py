"""Tests that need a GPU. `make gpu-check` runs them."""

from functools import cache

import pytest

import bench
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


def test_products_in_jax_are_full_float32():
    import jax.numpy as jnp

    with use_device(select_device("gpu")):
        assert (jnp.full((256, 256), NOT_IN_TF32) @ jnp.eye(256)).min() == NOT_IN_TF32


def test_products_in_torch_are_full_float32():
    torch = pytest.importorskip("torch")
    card = select_device("gpu").for_torch()
    product = torch.full((256, 256), NOT_IN_TF32, device=card) @ torch.eye(256, device=card)
    assert product.min() == NOT_IN_TF32
