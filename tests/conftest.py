import os

import pytest
from hypothesis import settings

from bench.execution.worker import computing_on
from problems.device import select_device

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(request, tmp_path_factory):
    """Tests run on the CPU with a cache of their own. Benchmarks keep the user's settings."""
    if not request.config.getoption("benchmark_only"):
        os.environ.update(
            ROMBENCH_CACHE=str(tmp_path_factory.mktemp("cache")), ROMBENCH_DEVICE="cpu"
        )
    with computing_on(select_device()):  # which also spares compiling the same code twice
        yield
