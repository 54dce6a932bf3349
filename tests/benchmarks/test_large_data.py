"""Data larger than memory: the command runs under a cap, and is watched from outside."""

import os
import shutil
import sys
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import psutil
import pytest

from bench import read_results
from bench.measuring.records import Row
from problems import Domain, Trajectories, write_dataset

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's"),
]

CAP = 3 * 10**9  # on the address space of each process, and on the memory of all together
STREAMING = ("pod", "pod-rbf", "interp", "colora-d:steps=2000")
CAPPED = f"""
import resource
resource.setrlimit(resource.RLIMIT_AS, ({CAP}, {CAP}))
from bench.cli import main
main()
"""


def write_pulses(path, runs, frames, resolution, axes="xy", noise=0.0):
    """A smooth pulse that travels at the run's speed."""
    domain = Domain.box(dict.fromkeys(axes, (0, 1)), resolution)
    times, place = np.linspace(0, 1, frames), domain.points.sum(axis=1, dtype=np.float32)
    generator = np.random.default_rng(0)

    def run(speed):
        phase = 2 * np.pi * (place - (speed * times[:, None]).astype(np.float32))
        values = np.exp(4 * np.cos(phase))[None, ..., None]
        if noise:
            values += noise * generator.standard_normal(values.shape, np.float32)
        return Trajectories(np.array([[speed]]), times, values, domain, ("speed",), ("u",))

    write_dataset(path, map(run, np.linspace(1, 2, runs)))
    return path


@dataclass
class Watched:
    rows: dict[str, Row]
    peak: int  # of the resident bytes of all its processes together
    seconds: list[float]  # of the processor: its own process, then each fit, then each timing


def watch(dataset, *methods):
    out = dataset.with_suffix("")
    arguments = ["run", dataset, "--out", out, *(f"--method={each}" for each in methods)]
    environment = os.environ | {"ROMBENCH_CACHE": str(out / "cache"), "ROMBENCH_DEVICE": "cpu"}
    command = psutil.Popen([sys.executable, "-c", CAPPED, *arguments], env=environment)
    peak, seconds = 0, {}
    while command.poll() is None:
        with suppress(psutil.Error):
            # Until a new process starts its own program, it shares its parent's memory.
            own = [each for each in command.children() if "serve()" in "".join(each.cmdline())]
            peak = max(peak, sum(each.memory_info().rss for each in (command, *own)))
            seconds |= {each.pid: sum(each.cpu_times()[:2]) for each in (command, *own)}
        time.sleep(0.1)
    assert command.returncode == 0
    rows = {record.label: record.row for record in read_results(out).records}
    shutil.rmtree(out)
    return Watched(rows, peak, list(seconds.values()))


def test_six_gigabytes_under_a_cap_of_three(benchmark, report, tmp_path):
    """It takes 20 GB of disk. A coarse grid resolves the pulse, and gives the errors in memory."""
    coarse = watch(write_pulses(tmp_path / "coarse.nc", 60, 100, 32), *STREAMING)
    quarter = watch(write_pulses(tmp_path / "large.nc", 15, 100, 512), *STREAMING)
    dataset = write_pulses(tmp_path / "large.nc", 60, 100, 512)
    whole = benchmark.pedantic(watch, [dataset, *STREAMING, "opinf"], rounds=1)
    dataset.unlink()

    recorded = max(row.peak_memory or 0 for row in whole.rows.values())
    figures = {"peak_gb": whole.peak / 1e9, "recorded_gb": recorded / 1e9}
    figures |= {"quarter_s": sum(quarter.seconds), "whole_s": sum(whole.seconds)}
    for place, label in enumerate(STREAMING, start=1):
        row = whole.rows[label]
        figures[f"{label} error"] = row.rel_error
        figures[f"{label} error in memory"] = coarse.rows[label].rel_error
        figures[f"{label} gb"] = row.peak_memory / 1e9
        figures[f"{label} quarter_s"] = quarter.seconds[place]
        figures[f"{label} whole_s"] = whole.seconds[place]
    report(**figures)

    assert whole.peak < CAP and recorded == pytest.approx(whole.peak, rel=0.2)
    assert sum(whole.seconds) < 4 * sum(quarter.seconds)
    assert "would need about" in whole.rows["opinf"].reason
    for label, share in zip(STREAMING, (0.01, 0.1, 0.01, 0.5), strict=True):
        assert whole.rows[label].rel_error < (1 + share) * coarse.rows[label].rel_error


@pytest.mark.parametrize(
    ("shape", "methods"),
    [((6, 40_000, 64, "x", 1e-3), ["pod-rbf"]), ((50, 100, 128), ["pod", "pod-rbf", "interp"])],
    ids=["a long series of 61 MB", "328 MB"],
)
def test_the_record_tells_the_peak(benchmark, report, tmp_path, shape, methods):
    dataset = write_pulses(tmp_path / "pulses.nc", *shape)
    run = benchmark.pedantic(watch, [dataset, *methods], rounds=1)
    recorded = max(row.peak_memory for row in run.rows.values())
    report(peak_gb=run.peak / 1e9, recorded_gb=recorded / 1e9)
    assert run.peak < 1.2e9 and recorded == pytest.approx(run.peak, rel=0.2)
