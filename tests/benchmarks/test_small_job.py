"""A small cross-validated comparison, as the command runs it from an empty cache.

Such a job is mostly start-up, so its yardstick is a new interpreter that imports JAX and SciPy.
"""

import os
import subprocess
import sys
import time

import numpy as np

from problems import Domain, Trajectories, write_dataset

MOST_STARTS = 6
METHODS = ("interp", "pod-rbf", "opinf")


def cooling_rods():
    """12 runs of 1.5 MiB in all."""
    rod, times = Domain.box({"x": (0, 1)}, 256), np.linspace(0, 1, 64)
    rates, modes = np.linspace(0.5, 2, 12)[:, None], np.arange(1, 9)
    amplitudes = np.exp(-0.3 * (rates * times)[..., None] * modes**2) / modes
    values = amplitudes @ np.sin(np.pi * modes[:, None] * rod.points.T)
    return Trajectories(rates, times, values[..., None], rod, ("rate",), ("u",))


def seconds_of(code, *arguments, **variables):
    start, command = time.perf_counter(), [sys.executable, "-c", code, *map(str, arguments)]
    subprocess.run(command, env=os.environ | variables, check=True, capture_output=True)
    return time.perf_counter() - start


def test_three_linear_methods_are_cross_validated(benchmark, report, tmp_path):
    """Target: under six such starts, about a third of what 0.1.0 takes."""
    write_dataset(tmp_path / "rods.nc", cooling_rods())
    options = [*(f"--method={name}" for name in METHODS), "--cross-validate"]
    command = "import bench.cli; bench.cli.main()", "run", tmp_path / "rods.nc", *options
    arguments, cache = (*command, "--out", tmp_path / "out"), str(tmp_path / "cache")
    seconds = benchmark.pedantic(seconds_of, arguments, {"ROMBENCH_CACHE": cache})
    start = np.median([seconds_of("import jax, scipy.interpolate") for _ in range(3)])
    report(seconds=seconds, start_seconds=start, starts=seconds / start, target=MOST_STARTS)
    assert seconds < MOST_STARTS * start
