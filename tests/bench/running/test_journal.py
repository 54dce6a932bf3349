"""A damaged checkpoint is made again, wherever it lies and whoever wrote it."""

import numpy as np
import pytest

from bench.running.journal import Journal

WRITERS = {
    "from-0/training.npz": lambda file: np.savez(file, np.arange(99.0)),
    "a/b/weights.pt": lambda file: np.savez(file, np.arange(99.0)),  # a zip archive, as torch's is
    "weights.npy": lambda file: np.save(file, np.arange(99.0)),
    "a/step.json": lambda file: file.write(b'{"step": 7}'),
}
DAMAGE = {
    "cut": lambda whole: whole[: len(whole) // 2],
    "empty": lambda whole: b"",
    "garbage": lambda whole: np.random.default_rng(0).bytes(len(whole)),
}


@pytest.fixture
def stopped(tmp_path):
    """The folder of a fit that was stopped after one step."""
    journal = Journal(folder := tmp_path / "fit.checkpoints")
    journal.note_loss(1, 0.5)
    journal.write()
    for name, write in WRITERS.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with (folder / name).open("wb") as file:
            write(file)
    return folder


def test_whole_checkpoints_stay_and_drafts_go(stopped):
    (draft := stopped / "from-0" / ".1.partial").touch()
    assert Journal(stopped).curve() == [[1, 0.5]]
    assert all((stopped / name).exists() for name in WRITERS) and not draft.exists()


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", WRITERS)
def test_after_damage_the_fit_and_its_journal_start_afresh(stopped, name, damage, caplog):
    file = stopped / name
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert Journal(stopped).curve() == [] and not list(stopped.iterdir())
    assert f"{file} is damaged" in caplog.text
