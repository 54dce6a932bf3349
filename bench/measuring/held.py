"""Models that cannot be saved. Each stays in the process that fitted it, until it is used."""

import uuid
from pathlib import Path

from methods.contract import Fitted
from methods.surrogate import load_model

_HELD: dict[Path, Fitted] = {}


def hold(model: Fitted) -> Path:
    """Keep a model in memory, and return the path that `take_model` knows it by."""
    _HELD[path := Path(f"unsaved-{uuid.uuid4().hex}.npz")] = model
    return path


def take_model(path: Path) -> Fitted:
    """Load the model from disk, or take it from memory, which gives it out only once."""
    return _HELD.pop(path) if path in _HELD else load_model(path).model
