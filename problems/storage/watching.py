"""Which files this process opens, as Python's audit events tell, and whether one has changed."""

import functools
import os
import stat
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from problems.storage.account import content_digest

# A folder is "listed". A file is "named" to code that may read or write it unseen.
Use = Literal["read", "written", "listed", "named"]
Watcher = Callable[[Path, Use], None]

MISSING = "missing"
LARGE = 2**26  # bytes; a larger file is known by its size and time, and not by its content

_WATCHERS: list[Watcher] = []
_THREAD = threading.local()


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Call `watcher` before any thread opens a file, even one that turns out to be missing."""
    _listen()
    _WATCHERS.append(watcher)
    try:
        yield
    finally:
        _WATCHERS.remove(watcher)


@contextmanager
def unwatched() -> Iterator[None]:
    """Hide what this thread opens from the watchers."""
    before, _THREAD.hidden = getattr(_THREAD, "hidden", False), True
    try:
        yield
    finally:
        _THREAD.hidden = before


def state_of(path: Path) -> str:
    """Return a text that changes with a file's content, or with the names in a folder."""
    with unwatched(), suppress(OSError):
        found = path.stat()
        if stat.S_ISDIR(found.st_mode):
            return "/".join(
                sorted(each.name for each in path.iterdir() if each.name[0] not in "._")
            )
        if stat.S_ISREG(found.st_mode) and found.st_size <= LARGE:
            return content_digest(path)
        return f"{found.st_size} bytes at {found.st_mtime_ns}"
    return MISSING


@functools.cache
def _listen() -> None:
    """Hook into the audit events, and add one for HDF5, which opens its files in C."""
    import h5py

    open_in_c = h5py.File.__init__

    @functools.wraps(open_in_c)
    def open_audited(file: Any, name: Any, mode: str = "r", *more: Any, **options: Any) -> None:
        _report(name, "read" if mode in ("r", "r+", "a") else "written")
        open_in_c(file, name, mode, *more, **options)

    h5py.File.__init__ = open_audited
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if not _WATCHERS:
        return
    if event == "open":
        writes = arguments[2] & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL)
        _report(arguments[0], "written" if writes else "read")
    elif event in ("os.listdir", "os.scandir"):
        if "importlib" not in sys._getframe(1).f_globals.get("__name__", ""):
            _report(arguments[0] or ".", "listed")
    elif event in ("sqlite3.connect", "ctypes.dlopen"):
        _report(arguments[0], "named")
    elif event == "subprocess.Popen" and isinstance(arguments[1], list | tuple):
        for word in arguments[1]:
            _report(Path(os.fsdecode(arguments[2] or ""), os.fsdecode(word)), "named")


def _report(name: object, use: Use) -> None:
    if isinstance(name, str | bytes | os.PathLike) and not getattr(_THREAD, "hidden", False):
        with unwatched(), suppress(OSError, ValueError):  # a bad name is its opener's to refuse
            for watcher in list(_WATCHERS):
                watcher(Path(os.fsdecode(name)).absolute(), use)
