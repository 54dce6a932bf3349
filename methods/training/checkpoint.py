"""The file from which an interrupted fit resumes."""

import logging
import time
from typing import Any

from methods import archive
from methods.contract import Context

CHECKPOINT_SECONDS = 30  # between saves

log = logging.getLogger("rombench")


class Checkpoint:
    """Keeps a training loop's state, as arrays and plain values, if the context has a folder."""

    def __init__(self, context: Context) -> None:
        self._file = context.checkpoints and context.checkpoints / "training.npz"
        self._saved = time.monotonic()

    def load(self) -> Any:
        """Return the state that was saved last, or None if it is missing or damaged."""
        if self._file is None or not self._file.exists():
            return None
        try:
            return archive.load(self._file)
        except Exception as error:  # what zipfile raises depends on which byte is wrong
            log.warning("training again, since a checkpoint cannot be read: %s", error)
            return None

    def is_due(self) -> bool:
        """Whether it is time to save again."""
        return bool(self._file) and time.monotonic() - self._saved > CHECKPOINT_SECONDS

    def save(self, state: object) -> None:
        """Replace the saved state, in one step that an interruption cannot split."""
        if self._file:
            archive.save(state, self._file)
        self._saved = time.monotonic()
