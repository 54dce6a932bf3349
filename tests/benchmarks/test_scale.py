"""Large requests: many records, many snapshots; and the commands that must answer at once."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bench import Plan, execute
from problems import Dataset, Domain, Trajectories

RECORDS = Path(__file__).parents[2] / "results" / "data-efficiency" / "records"


def command(*arguments):
    subprocess.run(
        [sys.executable, "-c", "from bench.cli import main; main()", *arguments],
        check=True,
        stdout=subprocess.DEVNULL,
    )


@pytest.mark.parametrize("word", ["--help", "list"])
def test_an_answer_at_once(benchmark, report, yardstick, word):
    """Target: two yardsticks."""
    benchmark.pedantic(command, [word], rounds=5, warmup_rounds=1)
    report(seconds=benchmark.stats["median"], yardsticks=benchmark.stats["median"] / yardstick)
    assert benchmark.stats["median"] < 2 * yardstick


def test_a_table_of_ten_thousand_records(benchmark, report, tmp_path):
    real = [json.loads(path.read_text()) for path in RECORDS.iterdir()]
    (tmp_path / "records").mkdir()
    for number in range(10_000):
        record = real[number % len(real)]
        row = record["row"] | {"options": {"variant": number // 3}}
        content = record | {"row": row, "label": f"{record['label']} {number // len(real)}"}
        (tmp_path / "records" / f"{number}.json").write_text(json.dumps(content))
    benchmark.pedantic(command, ["table", str(tmp_path)], rounds=3)
    report(seconds=benchmark.stats["median"], target_seconds=2)


@pytest.mark.long
@pytest.mark.parametrize(
    "method", ["interp", "pod", "pod-rbf", "colora-d:steps=2000", "ffno:steps=100"]
)
def test_ten_times_the_snapshots(benchmark, report, method, tmp_path, monkeypatch):
    """From the 500 snapshots of 128^2 points that burgers has. Each method must read them all."""
    monkeypatch.setenv("ROMBENCH_CACHE", str(tmp_path))

    def row(runs):
        domain = Domain.box({"x": (0, 1), "y": (0, 1)}, 128)
        speeds, times = np.linspace(1, 2, runs), np.linspace(0, 1, 50)
        phases = (
            2 * np.pi * (domain.points.sum(axis=1) - speed * times[:, None]) for speed in speeds
        )
        values = np.stack(
            [np.exp(4 * np.cos(phase)).astype(np.float32)[..., None] for phase in phases]
        )
        data = Trajectories(speeds[:, None], times, values, domain, ("speed",), ("u",))
        plan = Plan([Dataset("pulse", data)], [method], test=[speeds[1]], timed=False)
        (record,) = execute(plan).records
        return record.row, record.details["method_memory"], values.nbytes

    usual, memory, size = row(10)
    large, more_memory, larger = benchmark.pedantic(row, [100], rounds=1)
    copies = (more_memory - memory) / (larger - size)
    report(usual_s=usual.fit_s, large_s=large.fit_s, copies_of_the_data=copies)
    assert large.fit_s < 15 * usual.fit_s + 1 and copies < 5
