"""Follows docs/your-data.md as a reader would, with each prediction in a new process."""

import os
import re
import shlex
import shutil
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pytest

from problems import read_dataset

PAGE = Path(__file__).parents[3] / "docs" / "your-data.md"
NU = 0.055


def errors(run):
    """Each field's relative error against the exact solution."""
    k, t, x = np.pi * np.array([1, 3]), run.times[:, None, None], run.domain.points
    decay = np.exp(-NU * k**2 * t)
    exact = np.stack([decay * np.sin(k * x), -NU * k * decay * np.cos(k * x)], axis=-1).sum(axis=2)
    return np.linalg.norm(run.values[0] - exact, axis=(0, 1)) / np.linalg.norm(exact, axis=(0, 1))


@pytest.mark.skipif(not shutil.which("sh"), reason="the page's commands need a POSIX shell")
def test_the_page_leads_from_files_to_an_accurate_prediction(rombench, tmp_path, monkeypatch):
    monkeypatch.setenv("ROMBENCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    output, variables = "", {}
    blocks = re.findall(r"^```(\w+)\n(.*?)^```$", PAGE.read_text(encoding="utf-8"), re.M | re.S)
    for language, code in blocks:
        if language == "python":
            exec(code, variables)
        elif language == "sh" and "rombench predict" not in code:
            output = ""
            for program, *arguments in map(shlex.split, code.splitlines()):
                status, printed, messages = rombench(*arguments)
                output += printed + messages
                assert (program, status or 0) == ("rombench", 0), output
        elif language == "sh":
            for folder in ("simulations", "cache"):  # a model needs none of the training data
                shutil.rmtree(folder, ignore_errors=True)
            Path("heat.nc").unlink(missing_ok=True)
            done = subprocess.run(["sh", "-ec", code], capture_output=True, text=True, timeout=300)
            output = done.stdout + done.stderr
            assert done.returncode == 0, output
            assert ("warning" in output) == ("outside.nc" in code), output
        else:
            assert code.strip() in output

    on_grid, between = read_dataset("prediction.nc").data, variables["run"]
    assert (on_grid.field_names, on_grid.values.shape) == (("u", "flux"), (1, 21, 65, 2))
    assert between.values.shape == (1, 2, 3, 2)
    assert errors(on_grid).max() < 1e-3  # the page's tolerance
    interpolation = (3 * np.pi / 64) ** 2 / 8  # the error of linear interpolation in x
    assert errors(between).max() < 1e-3 + interpolation
