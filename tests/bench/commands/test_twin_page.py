"""Follows docs/twin.md as a reader would, and asks CalculiX what the answer is."""

import runpy
import shutil

import numpy as np
import pandas as pd
import pytest

from problems import read_dataset
from tests.bench.commands.pages import DOCS, follow


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ccx"), reason="needs ccx: apt-get install calculix-ccx")
def test_the_page_leads_from_calculix_to_an_fmu(rombench):
    for name in ("fmpy", "ziglang", "control"):
        pytest.importorskip(name)
    found = follow(DOCS / "twin.md", rombench)

    load = found["load"]
    solve = runpy.run_path("examples/calculix_plate.py")["solve"]
    solve("new", load["time"], load["POWER"], load["AIR"])
    assert not rombench("import", "new", "--inputs", "POWER,AIR", "-o", "new.nc")[0]
    solved = read_dataset("new.nc").data
    field, weights = solved.values[0, ..., 0], solved.domain.weights
    predicted, result = pd.read_csv("peak.csv"), found["result"]
    stepped = np.interp(solved.times, result["time"], result["peak"])
    misses = abs(predicted.peak - field.max(axis=1))
    assert misses.max() < 1e-3 and (misses < predicted.peak_error)[:120].all()
    assert abs(stepped - field.max(axis=1)).max() < 0.15  # since FMPy holds the inputs over a step
    assert abs(found["average"] - field @ weights / weights.sum()).max() < 1e-3
