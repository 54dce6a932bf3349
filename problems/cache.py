"""The cache folder, its keys, and writing files so that a reader never sees half of one."""

import ast
import hashlib
import importlib.util
import json
import os
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

import platformdirs

from problems.aliases import current

PROJECT = Path(__file__).parent.parent  # the folder that holds the three packages

# Tables of names compute nothing, and a new line in one must not refit every model.
_TABLES = {"problems.aliases", "problems.registry", "methods.registry"}
_UNSAVED: dict[Callable, str] = {}
_PARSING = threading.Lock()  # in Python 3.11, `ast.parse` fails in two threads at once


def cache_root() -> Path:
    return (
        Path(os.environ.get("ROMBENCH_CACHE") or platformdirs.user_cache_dir("rombench"))
        .expanduser()
        .absolute()
    )


def make_key(*parts: object) -> str:
    """A short hash of JSON values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:16]


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path, and rename it to `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        temporary.replace(path)
    except OSError as error:
        if error.errno and str(error.filename or temporary) == str(temporary):
            raise OSError(
                error.errno, os.strerror(error.errno), str(path)
            ) from error  # under the name that users know
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def source_digest(cls: Callable) -> str:
    """A hash of the module that defines a class or function, and of all it imports from this project or its own."""
    module = sys.modules[cls.__module__]
    if not getattr(
        module, "__file__", None
    ):  # typed at a prompt: valid for as long as the class lives
        return _UNSAVED.setdefault(cls, uuid.uuid4().hex[:16])
    return getattr(module, "__digest__", None) or digest(
        read_sources(Path(str(module.__file__)), module.__package__)
    )


def read_sources(path: Path, package: str | None = None) -> dict[Path, bytes]:
    """A file, and all that it imports from this project or its own."""
    sources: dict[Path, bytes] = {}
    pending = [(path, package or "")]
    while pending:
        path, package = pending.pop()
        if path not in sources:
            sources[path] = path.read_bytes()
            with suppress(SyntaxError, ImportError):  # running the file reports these better
                pending.extend(_imported_files(sources[path], path, package))
    return sources


def digest(sources: dict[Path, bytes]) -> str:
    return hashlib.sha256(b"\0".join(sorted(sources.values()))).hexdigest()[:16]


@lru_cache(maxsize=256)
def _imports(source: bytes) -> list[ast.Import | ast.ImportFrom]:
    with _PARSING:
        return [
            node
            for node in ast.walk(ast.parse(source))
            if isinstance(node, ast.Import | ast.ImportFrom)
        ]


def _imported_files(source: bytes, path: Path, package: str) -> Iterator[tuple[Path, str]]:
    for node in _imports(source):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = [base]
            for alias in node.names:  # each is a module, or a name that may have left `base`
                names += [f"{base}.{alias.name}", current(f"{base}:{alias.name}").partition(":")[0]]
        for name in set(map(current, names)) - _TABLES:
            parts = name.split(".")
            if parts[0] in ("problems", "methods"):
                root = PROJECT
            elif (
                not package or parts[0] == package.split(".")[0]
            ):  # a file's neighbours, or a package's own modules
                root = path.parents[len(package.split(".")) if package else 0]
            else:
                continue
            stem = root.joinpath(*parts)
            for file, parent in (
                (stem.with_suffix(".py"), ".".join(parts[:-1])),
                (stem / "__init__.py", name),
            ):
                if file.is_file():
                    yield file, parent
