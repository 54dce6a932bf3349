"""The file from which an interrupted fit resumes."""

import time
from typing import Any

from methods import archive
from methods.contract import Context

CHECKPOINT_SECONDS = 30  # between saves


class Checkpoint:
    """Keeps a training loop's state, as arrays and plain values, if the context has a folder."""

    def __init__(self, context: Context) -> None:
        self._file = context.checkpoints and context.checkpoints / "training.npz"
        self._saved = time.monotonic()

    def load(self) -> Any:
        """The state that was saved last, or None."""
        return archive.load(self._file) if self._file and self._file.exists() else None

    def is_due(self) -> bool:
        """Whether it is time to save again."""
        return bool(self._file) and time.monotonic() - self._saved > CHECKPOINT_SECONDS

    def save(self, state: object) -> None:
        """Replace the saved state, in one step that an interruption cannot split."""
        if self._file:
            archive.save(state, self._file)
        self._saved = time.monotonic()
