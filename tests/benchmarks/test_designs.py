"""10,000 designs at 16 probes, as a whole command: from the start of Python to the closed file."""

import numpy as np
import pandas as pd
import pytest

import bench
from problems import Dataset, Domain, Trajectories, read_dataset
from tests.benchmarks.test_scale import command

DESIGNS, PROBES, TARGET_SECONDS = 10_000, 16, 10
NAMES, LOW, HIGH = ("nu", "speed", "height"), [0.01, 0.1, 1], [0.05, 0.4, 2]
TIMES = np.linspace(0, 1, 51)


def plume(mu, points):
    (nu, speed, height), (x, y), t = mu, points.T, TIMES[:, None]
    width = 0.05 + 4 * nu * t
    return (height * 0.05 / width * np.exp(-((x - 0.3 - speed * t) ** 2 + y**2) / width))[..., None]


@pytest.fixture(
    scope="module", params=["pod-rbf", pytest.param("colora-d:steps=300", marks=pytest.mark.long)]
)
def model(request, tmp_path_factory):
    """Of 30 runs, with its estimate. A network's training does not change what a query costs."""
    plate = Domain.grid({"x": np.linspace(0, 1, 48), "y": np.linspace(0, 1, 48)})
    designs = np.random.default_rng(0).uniform(LOW, HIGH, (30, 3))
    values = np.array([plume(mu, plate.points) for mu in designs], np.float32)
    data = Trajectories(designs, TIMES, values, plate, NAMES, ("u",))
    path = tmp_path_factory.mktemp("designs") / "model.npz"
    bench.fit(Dataset("plume", data), request.param).save(path)
    return path


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_ten_thousand_designs(benchmark, report, model, suffix, tmp_path):
    """The CSV table has the last time, and the NetCDF file all 51."""
    random = np.random.default_rng(1)
    designs, probes, output = tmp_path / "d.csv", tmp_path / "p.csv", tmp_path / f"out{suffix}"
    pd.DataFrame(random.uniform(LOW, HIGH, (DESIGNS, 3)), columns=NAMES).to_csv(designs)
    pd.DataFrame(random.random((PROBES, 2)), columns=["x", "y"]).to_csv(probes, index=False)
    arguments = ["predict", model, "--designs", designs, "--points", probes, "-o", output]
    benchmark.pedantic(command, [*arguments, "--force"], rounds=3)
    report(seconds=benchmark.stats["median"], target_seconds=TARGET_SECONDS)
    if suffix == ".csv":
        assert pd.read_csv(output).filter(like="u@").shape == (DESIGNS, PROBES)
    else:
        assert read_dataset(output, lazy=True).data.values.shape == (DESIGNS, 51, PROBES, 1)
