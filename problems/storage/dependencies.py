"""The files that a plug-in reads. What was computed with it is stale once one of them changes.

A cache key cannot hold them, since they are known only afterwards. So each cache entry and each
record keeps their states, and is checked against them before it is used again.
"""

import json
import sys
import sysconfig
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any, TypeVar

from problems.storage.cache import PACKAGES, PROJECT, cache_root, read_sources, texts_in
from problems.storage.cache_entries import has_entry_name
from problems.storage.watching import MISSING, Use, state_of, unwatched, watching

Result = TypeVar("Result")
Reads = dict[str, str]  # the state of each file, by its path

# Libraries may open these in C, unseen. So one counts as read if the plug-in spells out its name.
READ_IN_C = (
    *(".nc", ".nc4", ".cdf", ".h5", ".hdf5", ".grib", ".parquet", ".feather", ".arrow"),
    *(".vtk", ".vtu", ".vtp", ".vti", ".vtr", ".vts", ".e", ".exo", ".cgns", ".msh", ".stl"),
    *(".xdmf", ".onnx", ".pt", ".safetensors", ".bin", ".dat", ".mtx"),
)

_READS: dict[str, Reads] = {}  # by plug-in. It may keep what it has read for the process's life.
_FOLLOWED: set[str] = set()
_FOR_EVER = ExitStack()


def plugins_of(*owners: object) -> list[str]:
    """Return the top-level modules, but for rombench's, that define these objects."""
    names = {getattr(each, "__module__", None) for each in owners}
    return sorted({name.partition(".")[0] for name in names if name} - {*PACKAGES})


def reads_of(plugins: Iterable[str]) -> Reads:
    """Return the files that these plug-ins have read in this process."""
    return {path: state for name in plugins for path, state in dict(_READS.get(name, {})).items()}


def have_changed(reads: Reads) -> bool:
    return any(state_of(Path(path)) != state for path, state in reads.items())


def follow(plugin: str, afresh: bool = False) -> None:
    """From now on, note each file that is read while this plug-in's code is on the stack."""
    if not _FOLLOWED:
        _FOR_EVER.enter_context(watching(_note_for_callers))
    _FOLLOWED.add(plugin)
    if afresh:
        _READS.pop(plugin, None)


@contextmanager
def noting_reads(plugins: list[str], words: Iterable[object] = ()) -> Iterator[Callable[[], Reads]]:
    """Charge the plug-ins with all that any thread reads. Yield a function that gives it so far.

    A file that the work itself writes, or a program that it starts, is a product and is left out.

    Args:
        plugins: From `plugins_of`. Without any, nothing is watched.
        words: The values of options, which may name files.
    """
    start, uses, found = time.time(), dict[Path, Use](), Reads()

    def is_product(path: Path) -> bool:
        with suppress(OSError):
            return uses[path] == "written" or start <= path.stat().st_mtime <= time.time()
        return False

    def note(path: Path, use: Use) -> None:
        if not (source := _users_file(path, plugins)) or uses.get(source) == "written":
            return
        if use != "named" or source not in uses:
            uses[source] = use
        is_new = found.get(str(source), MISSING) == MISSING  # or the user has edited it meanwhile
        if use != "listed" and is_new and is_product(source):
            uses[source] = "written"
        elif use != "named" and str(source) not in found:
            found[str(source)] = state_of(source)

    def so_far() -> Reads:
        for path in [path for path, use in list(uses.items()) if use == "named"]:
            if is_product(path):
                uses[path] = "written"
            elif str(path) not in found and path.is_file():
                found[str(path)] = state_of(path)
        products = {str(path) for path, use in list(uses.items()) if use == "written"}
        for name in plugins:
            known = reads_of([name]) | found
            _READS[name] = {path: known[path] for path in known.keys() - products}
        return reads_of(plugins)

    if not plugins:
        yield dict
        return
    for path in _spelled_out(plugins, words):
        note(path, "named")
    with watching(note):
        yield so_far


def with_reads(
    plugins: list[str], work: Callable[..., Result], *arguments: Any
) -> tuple[Result, Reads]:
    """Return `work(*arguments)`, and the files that the plug-ins have read by its end."""
    with noting_reads(plugins) as reads:
        return work(*arguments), reads()


@dataclass(frozen=True)
class Origin:
    """What a cache entry was made from, in a file beside it that any process may add to."""

    entry: Path
    refit: str | None = None  # names a command that takes only entries of its own making

    def reads(self) -> Reads | None:
        """Return the files that were read for the entry, or None if it must be made again."""
        try:
            lines = self._file.read_bytes().splitlines() if self._file.exists() else []
            notes = [(refit, dict(reads)) for refit, reads in map(json.loads, set(lines))]
        except (ValueError, TypeError):
            return None
        if self.refit and self.refit not in [refit for refit, _ in notes]:
            return None
        items = {item for _, reads in notes for item in reads.items()}
        return None if len(dict(items)) < len(items) or have_changed(dict(items)) else dict(items)

    def add(self, reads: Reads) -> None:
        if reads or self.refit:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            with self._file.open("a") as file:
                file.write(json.dumps([self.refit, reads], sort_keys=True) + "\n")

    def clear(self) -> None:
        self._file.unlink(missing_ok=True)

    @property
    def _file(self) -> Path:
        return self.entry.with_suffix(".reads")


def _note_for_callers(path: Path, use: Use) -> None:
    callers, frame = set(), sys._getframe()
    while frame.f_back:
        frame = frame.f_back
        callers.add(str(frame.f_globals.get("__name__")).partition(".")[0])
    for name in callers & _FOLLOWED:
        if source := _users_file(path, [name]):
            if use == "written":
                _READS.get(name, {}).pop(str(source), None)
            elif use != "named" and str(source) not in _READS.setdefault(name, {}):
                _READS[name][str(source)] = state_of(source)


def _users_file(path: Path, plugins: list[str]) -> Path | None:
    """Return a path, or a compiled module's source; None for Python's, the system's and ours."""
    with suppress(ValueError):
        path = Path(source_from_cache(path)) if path.suffix == ".pyc" else path
    if "__pycache__" in path.parts:
        return None
    if {"site-packages", "dist-packages"} & {*path.parts}:
        return path if {*plugins} & {*path.parts} else None
    if path.is_relative_to(root := cache_root()):
        match path.relative_to(root).parts:
            case (folder, name, *_) if has_entry_name(folder, name):
                return None
    return None if any(map(path.is_relative_to, _foreign_folders())) else path


@cache
def _foreign_folders() -> list[Path]:
    system = map(Path, ("/proc", "/sys", "/dev", sysconfig.get_path("stdlib")))
    return [*system, *(PROJECT / package for package in PACKAGES)]


def _spelled_out(plugins: list[str], words: Iterable[object]) -> Iterator[Path]:
    """Yield the files that options name, and those of `READ_IN_C` that plug-ins' sources do."""
    names, folders = {word for word in words if isinstance(word, str)}, {Path.cwd()}
    for module in (sys.modules[name] for name in plugins if name in sys.modules):
        with unwatched(), suppress(OSError, SyntaxError):  # one typed at a prompt has no file
            own = Path(getattr(module, "__file__", None) or "")
            for file, source in read_sources(own, module.__package__).items():
                if _users_file(file, plugins):
                    folders.add(file.parent)
                    names |= {text for text in texts_in(source) if text.endswith(READ_IN_C)}
    for path in (folder / name for folder in folders for name in names):
        with suppress(OSError):
            if path.is_file():
                yield path
