"""Ending on a signal as on Ctrl-C: by an exception, so that every clean-up runs."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from problems.storage.cache import remove_drafts

ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def ending_cleanly() -> Iterator[None]:
    """After SIGTERM or SIGHUP, leave no child and no draft, and then die of that signal."""
    received: list[int] = []
    children: set[psutil.Process] = set()

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        children.update(psutil.Process().children(recursive=True))
        if not isinstance(sys.exception(), KeyboardInterrupt):  # or it is cleaning up already
            raise KeyboardInterrupt

    def interrupt_again(unraisable: Any) -> None:
        """Python drops an interrupt that arrives in a finaliser, or in JAX's collector hook."""
        if unraisable.exc_type is KeyboardInterrupt:
            number = received[0] if received else signal.SIGINT
            threading.Timer(0.05, os.kill, (os.getpid(), number)).start()
        else:
            sys.__unraisablehook__(unraisable)

    sys.unraisablehook = interrupt_again
    handled = [each for each in ENDINGS if signal.getsignal(each) == signal.SIG_DFL]  # see nohup
    for each in handled:
        signal.signal(each, interrupt)
    try:
        yield
    finally:
        if received:
            for each in handled:
                signal.signal(each, signal.SIG_IGN)
            _end(children | set(psutil.Process().children(recursive=True)))
        for each in handled:
            signal.signal(each, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
            sys.exit(128 + received[0])  # a container's first process does not die of it


def _end(processes: set[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(processes, timeout=1)
    remove_drafts(process.pid for process in processes)
