"""What rombench has done on this account.

It lies in the user's state folder, apart from the cache and from every file that is passed on. So
clearing the cache does not erase it, and no sender of a file can add to it.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import platformdirs


def remember(*words: str) -> None:
    """Note a fact. Without a home to write to, it is simply not known later."""
    with suppress(OSError):
        entry = _entry(words)
        entry.parent.mkdir(parents=True, exist_ok=True)
        entry.touch()


def knows(*words: str) -> bool:
    """Tell whether a fact that begins with these words was noted."""
    with suppress(OSError):
        return _entry(words).exists()
    return False


def vouch_for(file: Path) -> None:
    """Note that a file which names code was made here, whatever it is called later."""
    remember("made", content_digest(file))


def was_made_here(file: Path) -> bool:
    return knows("made", content_digest(file))


def content_digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _entry(words: tuple[str, ...]) -> Path:
    kind, *rest = words
    keys = (hashlib.sha256(os.fsencode(word)).hexdigest()[:32] for word in rest)
    return platformdirs.user_state_path("rombench").joinpath(kind, *keys)
