"""Whose fault it is when work goes wrong: the row's, or the disk's."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from problems.memory import out_of_memory
from problems.storage.cache import STORAGE_ERRORS


class Failure(Exception):
    """The work raised, ran out of time or lost its process. The message is the row's reason."""

    status: Literal["failed", "skipped"] = "failed"


class Declined(Failure):
    """The method does not take the data."""

    status = "skipped"


class Hang(Failure):
    """The work's process hung again, after it had been restarted."""


class TimedOut(Failure):
    """The work took longer than it was allowed."""


class OutOfTime(TimedOut):
    """The work met its Worker's deadline."""


class Restart(Exception):
    """The process of the Session of this name hung for the first time. Its task is to run again."""


@contextmanager
def as_failure() -> Iterator[None]:
    """Blame the work for whatever it raises, but not for a full disk: that stops the run."""
    try:
        yield
    except SystemExit as stop:
        raise Failure(f"it called sys.exit({stop.code!r})") from stop
    except MemoryError as error:
        raise Failure(f"it {out_of_memory(error)}") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno in STORAGE_ERRORS:
            raise
        plain = type(error).__name__ in ("PredictionError", "InputError", "Failure")
        raise Failure(str(error) if plain else f"{type(error).__name__}: {error}") from error
