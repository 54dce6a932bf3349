"""Models that cannot be saved. Each stays in the process that fitted it, until it is used."""

import uuid
from pathlib import Path

from methods.contract import Fitted
from methods.surrogate import load_model

_HELD: dict[Path, Fitted] = {}


def hold(model: Fitted) -> Path:
    """The path that `take_model` knows it by. No file has it."""
    _HELD[path := Path(f"unsaved-{uuid.uuid4().hex}.npz")] = model
    return path


def take_model(path: Path) -> Fitted:
    """That of a file; or one that is held, which is given out only once."""
    return _HELD.pop(path) if path in _HELD else load_model(path).model
