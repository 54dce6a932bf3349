"""Follows docs/your-data.md as a reader would."""

import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from problems import read_dataset
from tests.bench.commands.pages import DOCS, ROOT, follow

PAGE = DOCS / "your-data.md"
TOLERANCE = 1e-2  # the page's


@pytest.mark.slow
def test_the_page_leads_from_files_to_a_model_in_use(rombench, tmp_path, monkeypatch):
    pyvista = pytest.importorskip("pyvista")
    pytest.importorskip("onnxruntime")
    monkeypatch.setenv("ROMBENCH_CACHE", str(tmp_path / "cache"))
    for module in ("bench.running.race", "bench.execution.worker"):  # no turn is cut short
        monkeypatch.setattr(f"{module}.time", SimpleNamespace(monotonic=lambda: 0.0))
    variables = follow(PAGE, rombench, warns="doubtful.nc")
    simulate = variables["simulate"]

    found = read_dataset("prediction.nc").data
    exact = simulate(0.055, 30).sort_values(["t", "x", "y"])[list(found.field_names)].to_numpy()
    errors = np.linalg.norm(found.values.reshape(exact.shape) - exact, axis=0)
    assert (errors < TOLERANCE * np.linalg.norm(exact - exact.mean(axis=0), axis=0)).all()
    assert np.linalg.norm(errors) / np.linalg.norm(exact) < found.estimated_error[0] < TOLERANCE
    np.testing.assert_allclose(variables["values"], found.values, atol=0.05)

    before, after = (read_dataset(f"{name}.nc").data for name in ("doubtful", "better"))
    assert after.estimated_error < before.estimated_error / 2

    peaks = pd.read_csv("peaks.csv")
    assert list(peaks) == ["nu", "power", "time", "peak", "peak_error", "estimated_error"]
    wanted = [simulate(row.nu, row.power)["T"].max() for row in peaks.itertuples()]
    assert (abs(peaks.peak - wanted) < peaks.peak_error).all()
    assert (peaks.peak_error < TOLERANCE).all()

    reader = pyvista.get_reader("plate.pvd")
    reader.set_active_time_value(1)
    [frame] = reader.read()
    assert frame["flux"].shape == (17**2, 3) and frame.field_data["estimated_error"] > 0
    np.testing.assert_allclose(frame["T"], found.values[0, -1, :, 0], rtol=TOLERANCE)

    shutil.rmtree("simulations")  # a model needs none of the training data
    shutil.rmtree("cache")
    Path("plate.nc").unlink()
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    script = "import bench; bench.predict('model.npz', 'alone.nc', [(0.055, 30)])"
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
    np.testing.assert_allclose(read_dataset("alone.nc").data.values, found.values, atol=0.05)
