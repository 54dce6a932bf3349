"""A time limit on importing a plug-in, which would otherwise hang the command that names it."""

import math
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from problems.errors import InputError

IMPORT_SECONDS = 60.0
LEAST_TIMEOUT = 10.0  # seconds; a sound plug-in may need as many to import its libraries

_timeout = ContextVar("timeout", default=math.inf)


class ImportTimeout(BaseException):
    """Interrupts an import. A plug-in's `except Exception` does not catch it."""


def seconds_from(variable: str, default: float) -> float:
    """Read a positive number of seconds, or `inf`, from an environment variable."""
    text = os.environ.get(variable) or default
    with suppress(ValueError):
        if (seconds := float(text)) > 0:
            return seconds
    raise InputError(f"{variable} must be a positive number or inf; got {text!r}")


@contextmanager
def imports_within(timeout: float | None) -> Iterator[None]:
    """Let a command's `--timeout` shorten the default limit."""
    token = _timeout.set(max(timeout or math.inf, LEAST_TIMEOUT))
    try:
        yield
    finally:
        _timeout.reset(token)


@contextmanager
def time_limit(name: str) -> Iterator[None]:
    """Raise an InputError if the block, which imports `name`, takes too long.

    That takes the alarm signal. So there is no limit on Windows, outside the main thread, or where
    the caller has a use of its own for that signal.
    """
    seconds = seconds_from("ROMBENCH_IMPORT_SECONDS", min(IMPORT_SECONDS, _timeout.get()))
    is_main = threading.current_thread() is threading.main_thread()
    is_free = hasattr(signal, "SIGALRM") and signal.getsignal(signal.SIGALRM) == signal.SIG_DFL
    if seconds > 1e8 or not (is_main and is_free):
        yield
        return

    def interrupt(number: int, frame: object) -> None:
        raise ImportTimeout

    signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, seconds, 1.0)
    try:
        yield
    except ImportTimeout as hang:
        raise InputError(
            f"{name} was still being imported after {seconds:g} s; move slow work into its "
            "methods, or allow more seconds with ROMBENCH_IMPORT_SECONDS"
        ) from hang
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        if signal.getsignal(signal.SIGALRM) is interrupt:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
