"""A forked worker starts as a new interpreter would."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from bench.execution import processes
from bench.execution.worker import Worker
from problems.device import Device, allowed_cores, cores
from problems.storage.cache import PROJECT

pytestmark = pytest.mark.skipif(not processes.CAN_FORK, reason="workers are not forked here")


def in_a_worker(function, **options):
    return Worker(Device(), **options).call(lambda _: function(), print)


@pytest.mark.parametrize("forks", [True, False])
def test_a_worker_has_todays_folder_and_variables_and_its_share_of_the_cores(
    tmp_path, monkeypatch, forks
):
    in_a_worker(int)  # so that the template is older than all this
    monkeypatch.setattr(processes, "CAN_FORK", forks)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LICENCE", "mine")
    count = len(allowed_cores())
    found = in_a_worker(
        lambda: (Path.cwd(), os.environ["LICENCE"], allowed_cores(), cores()),
        job=count - 1,
        jobs=count,
    )
    assert found == (tmp_path, "mine", allowed_cores()[-1:], 1)


def test_workers_share_neither_state_nor_random_numbers():
    def draw():
        before, np.left_behind = hasattr(np, "left_behind"), True
        return before, np.random.random()

    first, second = in_a_worker(draw), in_a_worker(draw)
    assert not second[0] and first[1] != second[1]


def test_the_template_has_imported_jax_and_has_not_started_it():
    """A fork of a process whose JAX has threads would deadlock."""
    template = in_a_worker(lambda: psutil.Process().parent().ppid())
    assert "jaxlib" in Path(f"/proc/{template}/maps").read_text()
    assert psutil.Process(template).num_threads() == 1


@pytest.mark.slow
def test_a_template_whose_imports_start_jax_forks_nothing(tmp_path, monkeypatch):
    """A fork cannot use a card that its parent has opened."""
    (tmp_path / "eager.py").write_text("import jax; jax.devices('cpu')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(processes, "JAX_LIBRARIES", ("eager",))
    monkeypatch.setattr(processes, "LIBRARIES", ())
    assert in_a_worker(lambda: ("eager" in sys.modules, os.getppid())) == (False, os.getpid())


@pytest.mark.slow
def test_a_worker_has_what_jax_has_set_and_reserves_no_memory_on_a_card(monkeypatch):
    monkeypatch.setattr(processes, "JAX_LIBRARIES", ("jax",))
    monkeypatch.setattr(processes, "LIBRARIES", ())
    names = ("TF_CPP_MIN_LOG_LEVEL", "XLA_PYTHON_CLIENT_PREALLOCATE", "GONE")
    for name in names:
        monkeypatch.delenv(name, raising=False)
    with monkeypatch.context() as patch:
        patch.setenv("GONE", "soon")
        processes._TEMPLATE.close()
        in_a_worker(int)
    assert in_a_worker(lambda: [*map(os.environ.get, names)]) == ["1", "false", None]
    processes._TEMPLATE.close()


@pytest.mark.slow
def test_the_template_is_renewed_after_an_edit_and_after_its_death(tmp_path, monkeypatch):
    def template():
        return in_a_worker(lambda: psutil.Process().parent().ppid())

    (source := tmp_path / "method.py").touch()
    monkeypatch.setattr(processes, "project_files", lambda: [source])
    first = template()
    assert template() == first
    os.utime(source, (0, 0))
    second = template()
    assert second != first
    psutil.Process(second).kill()
    assert in_a_worker(lambda: 1) == 1


def test_cores_are_counted_by_a_containers_quota():
    code = """
import builtins, io, os
exists, plain, quota = os.path.exists, open, "/sys/fs/cgroup/cpu.max"
os.cpu_count, os.sched_getaffinity = lambda: 64, lambda pid: set(range(48))
os.path.exists = lambda path: path == quota or exists(path)
builtins.open = lambda path, *a, **k: io.StringIO("300000 100000") if path == quota else plain(path, *a, **k)
from problems.device import cores
print(cores())
"""  # noqa: E501
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=PROJECT)
    assert done.stdout.split() == ["3"], done.stderr
