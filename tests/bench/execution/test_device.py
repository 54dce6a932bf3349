import os
import subprocess
import sys
from importlib.util import find_spec

import pytest

from problems import InputError
from problems.device import select_device
from problems.storage.cache import PROJECT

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
# A stand-in for the CUDA plug-in. Its card is a second CPU backend, and it notes who opens it.
PLUG_IN = """
import os, jax.extend
from jax._src.xla_bridge import make_cpu_client

def open_card():
    with open({openers!r}, "a") as file:
        print(os.getpid(), file=file)
    if {broken}:
        raise RuntimeError("the driver is too old")
    return make_cpu_client()

def initialize():
    jax.extend.backend.register_backend_factory("rocm", open_card, priority=200, fail_quietly=False)
"""


def python(code, **settings):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)


@pytest.fixture
def with_a_card(tmp_path):
    """Runs code beside a JAX plug-in. Gives the result, and the processes that opened the card."""

    def run(code, broken=False):
        openers = tmp_path / "openers"
        openers.touch()
        (tmp_path / "jax_plugins").mkdir()
        source = PLUG_IN.format(openers=str(openers), broken=broken)
        (tmp_path / "jax_plugins" / "card.py").write_text(source)
        path = os.pathsep.join([str(tmp_path), str(PROJECT)])
        return python(code, PYTHONPATH=path, JAX_PLATFORMS=""), openers.read_text().split()

    return run


@pytest.mark.slow
def test_solvers_and_models_compute_on_the_chosen_device():
    settings = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "ROMBENCH_DEVICE": "cpu:1"}
    result = python(ON_THE_SECOND_DEVICE, **settings)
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


@pytest.mark.skipif(bool(find_spec("jax_plugins")), reason="JAX has a plug-in")
def test_without_a_plug_in_choosing_a_device_does_not_import_jax():
    code = """
import sys
from problems.device import select_device
print(select_device("auto"), select_device("cpu"), "jax" in sys.modules)
"""
    assert python(code).stdout.split() == ["cpu", "cpu", "False"]


@pytest.mark.slow
def test_a_broken_plug_in_is_not_touched_on_the_cpu(with_a_card):
    code = """
import bench
print(*bench.run("advection", "interp", device="cpu", timed=False).status)
"""
    result, openers = with_a_card(code, broken=True)
    assert (result.stdout.split(), openers) == (["ok"], []), result.stderr


def test_a_broken_plug_in_is_named_by_auto_and_by_gpu(with_a_card):
    code = """
from problems.device import select_device
print(select_device("auto"))
select_device("gpu")
"""
    result, openers = with_a_card(code, broken=True)
    warning, *_, error = result.stderr.splitlines()
    assert result.stdout.split() == ["cpu"] and len(openers) == 1
    assert "computing on the CPU" in warning and "the driver is too old" in warning
    assert "InputError" in error and "the driver is too old" in error


@pytest.mark.slow
def test_the_parent_of_a_gpu_run_opens_the_card_only_if_it_computes_there(with_a_card):
    code = """
import os, bench, jax.extend
from problems.device import select_device, use_device

table = bench.run("advection", "interp", device="gpu", timed=False)
with use_device(select_device("cpu")):
    print(*table.status, " on " in table.machine[0], *jax.extend.backend.backends())
with use_device(select_device("gpu")):
    print(jax.numpy.ones(1).device in jax.devices("gpu"), os.getpid())
"""
    result, openers = with_a_card(code)
    assert result.stdout.split()[:-1] == ["ok", "True", "cpu", "True"], result.stderr
    assert openers.index(result.stdout.split()[-1]) == len(openers) - 1 > 0
