import os
import subprocess
import sys

import pytest

import bench
from problems import InputError
from problems.device import select_device

HAS_GPU = select_device("auto").kind == "gpu"
ON_THE_SECOND_DEVICE = """
import jax, numpy, bench
from bench.execution.worker import Worker
from methods.colora.data_driven import ColoraD
from problems.device import select_device

placed, asarray = set(), numpy.asarray

def spy(value, *arguments, **options):
    if isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer):
        placed.update(device.id for device in value.devices())
    return asarray(value, *arguments, **options)

numpy.asarray, bench.measuring.timing.PASS_SECONDS = spy, 0
table = bench.run("advection", ColoraD(steps=2, layers=2, width=2), isolate=False)
in_a_worker = Worker(select_device()).call(lambda _: jax.numpy.ones(1).device.id, print)
print(*table.status, *table.device, *placed, in_a_worker)
"""


def test_solvers_and_models_compute_on_the_chosen_device():
    settings = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "ROMBENCH_DEVICE": "cpu:1"}
    command = [sys.executable, "-c", ON_THE_SECOND_DEVICE]
    result = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert result.stdout.split() == ["ok", "cpu:1", "1", "1"], result.stderr


def test_the_option_beats_the_environment(monkeypatch):
    monkeypatch.setenv("ROMBENCH_DEVICE", "cpu:7")
    assert str(select_device("cpu")) == "cpu"
    with pytest.raises(InputError, match="only cpu:0"):
        select_device()


@pytest.mark.skipif(HAS_GPU, reason="there is a GPU")
def test_asking_for_a_gpu_without_one_is_bad_input(rombench):
    status, _, errors = rombench("run", "--device", "gpu")
    assert status == 2 and "install the `gpu` extra" in errors


@pytest.mark.skipif(not HAS_GPU, reason="needs a GPU")
def test_a_gpu_gives_the_errors_of_a_cpu():
    methods = ["colora-d:steps=2000", "colora-eq:steps=2000", "ffno:steps=500", "pod-galerkin"]
    cpu, gpu = (bench.run("advection", methods, device=device) for device in ("cpu", "gpu"))
    assert set(gpu.status) == {"ok"} and set(gpu.device) == {"gpu"} and " on " in gpu.machine[0]
    assert (gpu.rel_error < 3 * cpu.rel_error + 1e-5).all()


@pytest.mark.skipif(not HAS_GPU, reason="needs a GPU")
def test_products_on_a_gpu_are_full_float32_in_both_libraries():
    import jax.numpy as jnp
    import torch

    from problems.device import use_device

    device, value = select_device("gpu"), 1 + 2**-13  # which TF32 rounds to 1
    with use_device(device):
        assert (jnp.full((256, 256), value) @ jnp.eye(256)).min() == value
        assert (
            torch.full((256, 256), value).to(device.for_torch())
            @ torch.eye(256).to(device.for_torch())
        ).min() == value
