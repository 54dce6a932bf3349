"""A stored model of every method answers as it did in the release that wrote it."""

import json

import numpy as np
import pytest

from methods.registry import METHODS
from methods.surrogate import load_model
from tests.release.models import answers
from tests.release.values import DATA

FOLDERS = [DATA / "models-v2-all", *sorted(DATA.glob("models-v[3-9]*"))]
STORED = [path for folder in FOLDERS for path in sorted(folder.glob("*.npz"))]


def recorded(folder):
    return json.loads((folder / "answers.json").read_text())


def test_every_method_has_a_stored_model():
    assert {path.stem for path in STORED} >= set(METHODS.built_in)
    for folder in FOLDERS:
        assert set(recorded(folder)) == {path.stem for path in folder.glob("*.npz")}


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_it_answers_as_it_did_after_it_is_saved_again(path, tmp_path):
    if path.stem in ("ffno", "fno", "unet"):
        pytest.importorskip("neuralop")
    load_model(path).save(tmp_path / "again.npz")
    old, new = recorded(path.parent)[path.stem], answers(tmp_path / "again.npz")
    assert (new.keys(), new["quantities"]) == (old.keys(), old["quantities"])
    # A kriging variance is a small difference of large numbers, so processors differ by 1e-3 in it.
    tolerance = 1e-2 if "errors" in old else 1e-6
    for key in ("estimated_error", "errors"):
        np.testing.assert_allclose(new.get(key, []), old.get(key, []), tolerance)
    variation = np.ptp(old["fields"], axis=0)  # so that an offset hides nothing
    for key in old.keys() & {"fields", "from_a_state"}:
        assert (np.abs(np.subtract(new[key], old[key])) <= 1e-3 * variation).all(), key
