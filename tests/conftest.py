import os
from pathlib import Path

import jax  # noqa: F401 (so that `computing_on` keeps its compiled code)
import pytest
from hypothesis import settings

from bench.execution.worker import computing_on
from problems.device import select_device

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

BENCHMARKS = Path(__file__).with_name("benchmarks")


def pytest_ignore_collect(collection_path, config):
    """With --benchmark-only, do not even import the other tests."""
    is_other = collection_path.is_file() and BENCHMARKS not in collection_path.parents
    return True if is_other and config.getoption("benchmark_only") else None


@pytest.fixture(scope="session", autouse=True)
def private_cache(request, tmp_path_factory):
    """Tests run on the CPU with a cache of their own. Benchmarks keep the user's settings."""
    if not request.config.getoption("benchmark_only"):
        os.environ.update(
            ROMBENCH_CACHE=str(tmp_path_factory.mktemp("cache")),
            XDG_STATE_HOME=str(tmp_path_factory.mktemp("state")),
            ROMBENCH_DEVICE="cpu",
        )
    with computing_on(select_device()):  # which also spares compiling the same code twice
        yield


@pytest.fixture
def short_of_memory(monkeypatch):
    """Values stay in their files, and even tiny ones are worked on in many uneven blocks."""
    monkeypatch.setattr("problems.dataset.READ_AT_ONCE", 0)
    monkeypatch.setattr("problems.memory.SMALL", 0)
    monkeypatch.setattr("problems.memory.spare_memory", lambda: 0)
    monkeypatch.setattr("problems.storage.lazy.BLOCK_VALUES", 500)
    monkeypatch.setattr("problems.storage.lazy.READ_VALUES", 200)
    monkeypatch.setattr("methods.linear.svd.BLOCK_ENTRIES", 500)
    monkeypatch.setattr("methods.linear.interp.FILE_BLOCK", 300)
