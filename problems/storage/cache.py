"""The cache folder, its keys, and writing files so that a reader never sees half of one."""

import ast
import errno
import hashlib
import importlib.util
import json
import os
import sys
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

import platformdirs

from problems.errors import InputError
from problems.storage.guard import put_in_place

PROJECT = Path(__file__).parents[2]  # the folder that holds the three packages
PACKAGES = ("problems", "methods", "bench")
STORAGE_ERRORS = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is used up",
    errno.EFBIG: "the file is larger than this system allows",
    errno.EROFS: "the folder is read-only",
}

# Registries compute nothing, and a new line in one must not refit every model.
_REGISTRIES = {"problems.registry", "methods.registry"}
_UNSAVED: dict[Callable, str] = {}
_PARSING = threading.Lock()  # in Python 3.11, `ast.parse` fails in two threads at once


def cache_root() -> Path:
    return (
        Path(os.environ.get("ROMBENCH_CACHE") or platformdirs.user_cache_dir("rombench"))
        .expanduser()
        .absolute()
    )


def project_files() -> list[Path]:
    """Return the source files of the three packages."""
    return [file for package in PACKAGES for file in (PROJECT / package).rglob("*.py")]


def make_key(*parts: object) -> str:
    """Return a short hash of JSON values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:16]


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path, and rename it to `path` if the block succeeds.

    A command's output is written by the rules of `problems.storage.guard`.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{os.getpid():08x}{uuid.uuid4().hex[:24]}.partial")
    try:
        yield temporary
        put_in_place(temporary, path)
    except OSError as error:
        if error.errno and str(error.filename or temporary) == str(temporary):
            # Report it under the name that users know.
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_file(path: Path, content: str | bytes) -> None:
    """Write bytes, or text as UTF-8, through `atomic_write`."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    with atomic_write(path) as temporary:
        temporary.write_bytes(data)


def check_writable(folder: Path) -> None:
    """Make a folder, and find out before any work whether it takes files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"test")
    except OSError as error:
        cause = STORAGE_ERRORS.get(error.errno or 0, error.strerror)
        raise InputError(f"cannot write to {folder}: {cause}") from error


def remove_drafts(processes: Iterable[int]) -> None:
    """Delete from the cache what these processes were writing when they were killed."""
    starts = tuple(f".{each:08x}" for each in processes)
    for folder in ("datasets", "models") if starts else ():
        for draft in (cache_root() / folder).rglob(f".{'[0-9a-f]' * 32}.partial"):
            if draft.name.startswith(starts):
                draft.unlink(missing_ok=True)


def source_digest(cls: Callable) -> str:
    """Hash the module that defines a class or function, with what `read_sources` adds."""
    module = sys.modules[cls.__module__]
    file = getattr(module, "__file__", None)
    if not file:  # typed at a prompt: valid for as long as the class lives
        return _UNSAVED.setdefault(cls, uuid.uuid4().hex[:16])
    if as_loaded := getattr(module, "__digest__", None):
        return as_loaded
    return digest(read_sources(Path(file), module.__package__))


def read_sources(path: Path, package: str | None = None) -> dict[Path, bytes]:
    """Read a file, and all that it imports from this project or its own."""
    sources: dict[Path, bytes] = {}
    pending = [(path, package or "")]
    while pending:
        path, package = pending.pop()
        if path not in sources:
            sources[path] = path.read_bytes()
            is_own = package.partition(".")[0] in PACKAGES  # a user's file may gain neighbours
            find = _imported_files if is_own else _imported_files.__wrapped__
            with suppress(SyntaxError, ImportError):  # running the file reports these better
                pending += find(sources[path], path, package)
    return sources


def digest(sources: dict[Path, bytes]) -> str:
    return hashlib.sha256(b"\0".join(sorted(sources.values()))).hexdigest()[:16]


def file_digest(path: Path) -> str | None:
    """Return a short hash of a file, or None if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return None


def texts_in(source: bytes) -> set[str]:
    """Return the string literals of a source file."""
    with _PARSING:
        nodes = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Constant)]
    return {node.value for node in nodes if isinstance(node.value, str)}


@lru_cache(maxsize=512)
def _imports(source: bytes) -> list[ast.Import | ast.ImportFrom]:
    """Return a file's import statements, at any depth."""
    with _PARSING:
        nodes: list[ast.AST] = [ast.parse(source)]
    for node in nodes:  # which grows. Expressions hold no statements, and take most of the time.
        nodes += (each for each in ast.iter_child_nodes(node) if not isinstance(each, ast.expr))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def _imported_modules(source: bytes, package: str) -> set[str]:
    """Return the names that a file imports and that may be modules, but for the registries."""
    names = []
    for node in _imports(source):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
            continue
        base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return set(names) - _REGISTRIES


@lru_cache(maxsize=512)
def _imported_files(source: bytes, path: Path, package: str) -> list[tuple[Path, str]]:
    """Return each file of this project or of its own that a file imports, with its package."""
    own, found = package.split(".") if package else [], []
    for name in _imported_modules(source, package):
        parts = name.split(".")
        if parts[0] in ("problems", "methods"):
            stem = PROJECT.joinpath(*parts)
        elif not own or parts[0] == own[0]:  # a file's neighbours, or a package's own modules
            stem = path.parents[len(own)].joinpath(*parts)
        else:
            continue
        if stem.with_suffix(".py").is_file():
            found.append((stem.with_suffix(".py"), name.rpartition(".")[0]))
        if (stem / "__init__.py").is_file():
            found.append((stem / "__init__.py", name))
    return found
