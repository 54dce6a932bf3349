"""Finding classes by name: built in, from a package's entry points, or from a user's file."""

import hashlib
import importlib
import inspect
import re
import sys
import traceback
import types
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache, partial
from importlib.metadata import entry_points
from pathlib import Path

from problems.errors import InputError
from problems.import_limit import ImportTimeout, time_limit
from problems.storage.account import vouch_for, was_made_here
from problems.storage.cache import PACKAGES, PROJECT, digest, make_key, read_sources
from problems.storage.dependencies import follow, have_changed, reads_of

_FILE_MODULE = "_rombench_file_"
_ADDED_FOLDERS: list[str] = []


@dataclass(frozen=True)
class Entry:
    """Describes a method or a problem, without importing it."""

    target: str  # "module:Class", imported only when used
    summary: str
    title: str = ""  # what a paper calls it
    citations: tuple[str, ...] = ()  # our own work has ROMBENCH first, then what it builds on
    style: tuple[str, str] | None = None  # a method's colour and marker in figures


@dataclass(frozen=True)
class Registry:
    """The known problems or methods. Packages add to it by the entry points `rombench.<kind>s`."""

    kind: str
    built_in: Mapping[str, Entry]

    def entries(self) -> dict[str, Entry]:
        installs = tuple((each, _changed_at(each)) for each in sys.path)
        added = _entry_points(f"rombench.{self.kind}s", installs)
        return {**self.built_in, **{n: e for n, e in added.items() if n not in self.built_in}}

    def find(self, name: str, base: type) -> type:
        """Return the subclass of `base` that `name`, a registered one or `file.py:Class`, means."""
        if ".py:" in name or (":" in name and name.partition(":")[0] in sys.modules):
            target = name
        elif entry := self.built_in.get(name) or self.entries().get(name):
            target = entry.target
            if name not in self.built_in:
                follow(re.split("[.:]", target)[0])
        else:
            known = ", ".join(self.entries())
            raise InputError(
                f"unknown {self.kind} {name!r}; choose from {known}, or give path/to/file.py:Class"
            )
        cls = load_class(target)
        if not issubclass(cls, base):
            raise InputError(f"{name} is not a {self.kind}: derive it from {base.__name__}")
        if inspect.isabstract(cls):
            raise InputError(
                f"{name} does not define {', '.join(sorted(vars(cls)['__abstractmethods__']))}"
            )
        return cls

    def name_of(self, cls: type) -> str:
        """Return the name that `cls` is registered under, or else its own."""
        target = address(cls)
        is_added = not cls.__module__.startswith((_FILE_MODULE, "methods.", "problems."))
        entries = self.entries() if is_added else self.built_in
        return next((name for name in entries if entries[name].target == target), cls.__name__)


@lru_cache(maxsize=8)
def _entry_points(group: str, installs: object) -> dict[str, Entry]:
    """Search every installed package, which is slow, and again only once `installs` changes."""
    return {
        point.name: Entry(point.value, f"from {point.dist.name if point.dist else point.module}")
        for point in entry_points(group=group)
    }


def _changed_at(folder: str) -> int | None:
    """Return when a package was last installed in a folder of `sys.path`, if pip writes there."""
    path = Path(folder)
    return path.stat().st_mtime_ns if path.name.endswith("-packages") and path.is_dir() else None


def address(cls: type) -> str:
    """Return what `load_class` needs to find `cls` in another process."""
    from_file = cls.__module__.startswith(_FILE_MODULE)
    source = sys.modules[cls.__module__].__file__ if from_file else cls.__module__
    return f"{source}:{cls.__qualname__}"


def loaded_files() -> list[str]:
    """List the plug-in files that this process has run, which a worker must load too."""
    return sorted({str(module.__file__) for module in _loaded()})


def _loaded() -> list[types.ModuleType]:
    return [module for name, module in list(sys.modules.items()) if name.startswith(_FILE_MODULE)]


def load_class(target: str) -> type:
    """Import and return the class at `module:Class` or `path/to/file.py:Class`."""
    source, _, name = target.rpartition(":")
    try:
        module = load_file(Path(source)) if source.endswith(".py") else _import(source)
    except ImportError as error:
        raise InputError(f"cannot import {source}: {error}") from error
    cls = getattr(module, name, None)
    if not isinstance(cls, type):
        own = [
            key
            for key, value in vars(module).items()
            if getattr(value, "__module__", None) == module.__name__
        ]
        raise InputError(
            f"{source} has no class {name!r}; it defines {', '.join(own) or 'nothing'}"
        )
    return cls


def _import(module: str) -> types.ModuleType:
    with nullcontext() if module.partition(".")[0] in PACKAGES else time_limit(module):
        return importlib.import_module(module)


def load_file(path: Path) -> types.ModuleType:
    """Run a file, and again once it or a file that it has read is edited.

    Its module gets a name of its own, so the file may be called methods.py.
    """
    if not path.expanduser().is_file():
        raise InputError(f"{path}: no such file")
    path = path.expanduser().resolve()
    return _run(path, _sources(path))


def fingerprint_of(target: str, owner: object = None) -> str | None:
    """Return the hash that a saved model keeps of the file in `file.py:Class`, or else None.

    It covers the code that ran, whatever has been edited since: that of the class `owner` if it
    comes from this file, and else the file as it was run last.
    """
    if ".py:" not in target:
        return None
    path = Path(target.rpartition(":")[0]).expanduser().resolve()
    for name in (getattr(owner, "__module__", ""), *reversed(list(sys.modules))):
        if name.startswith(_FILE_MODULE) and sys.modules[name].__file__ == str(path):
            return sys.modules[name].__fingerprint__
    return load_file(path).__fingerprint__


def trusted(
    target: str,
    fingerprint: str | None,
    named: Sequence[types.ModuleType],
    is_own: Callable[[], bool],
) -> str:
    """Turn a stored `file.py:Class` into `module:Class`, if the user has chosen that code.

    That is a plug-in which they name, or have run in this process; or else that of a model or a
    dataset which was made on their account. A digest alone proves nothing: a sender chooses it.

    Args:
        target: What the stored file names. One that is in no plug-in file is returned as it is.
        fingerprint: What it noted of the plug-in, if it did.
        named: The plug-ins that the user has named, which stand in for files with the same class.
        is_own: Tells whether the stored file was made on this account.

    Raises:
        InputError: If the plug-in is gone, has changed or was not chosen. It has then not been run.
    """
    if ".py:" not in target:
        return target
    file, _, name = target.rpartition(":")
    path = Path(file).expanduser().resolve()

    def likeness(module: types.ModuleType) -> tuple[bool, bool]:
        return module.__fingerprint__ == fingerprint, Path(str(module.__file__)).name == path.name

    if stand_ins := [module for module in named if hasattr(module, name)]:
        return f"{max(stand_ins, key=likeness).__name__}:{name}"
    remedy = f"name a file that you trust and that defines {name}, with --plugin FILE"
    if not path.is_file():
        raise InputError(f"it needs the plug-in {path}, which is not there; {remedy}")
    sources = _sources(path)
    today = _fingerprint(path, sources)
    has_run = any((each.__file__, each.__fingerprint__) == (str(path), today) for each in _loaded())
    if fingerprint not in (None, today):
        raise InputError(
            f"the plug-in {path}, or a file that it imports, has changed since the model was "
            f"saved, so it was not run; {remedy}"
        )
    if not (has_run or is_own()):
        raise InputError(
            f"it needs the plug-in {path}, and is not known to have been made on this account, "
            f"so that was not run; {remedy}"
        )
    return f"{_run(path, sources).__name__}:{name}"


def trusted_equation(name: str, dataset: Path, plugins: Sequence[Path | str] = ()) -> str:
    """Return the equation that a dataset's file names, if `trusted` allows it."""
    named = [load_file(Path(file)) for file in plugins]
    try:
        return trusted(name, None, named, partial(was_made_here, dataset))
    except InputError as error:
        raise InputError(f"{dataset}: {error}") from error


def vouch_for_equation(name: str | None, dataset: Path) -> None:
    """Note that a dataset which was just written here may run the plug-in of its equation."""
    if name and ".py:" in name:
        vouch_for(dataset)


def _sources(path: Path) -> dict[Path, bytes]:
    """Read a plug-in's sources, and the `__init__.py` of each package that it imports from."""
    sources = read_sources(path)
    for file in [file for file in sources if file.is_relative_to(path.parent) and _is_users(file)]:
        for package in file.relative_to(path.parent).parents[:-1]:
            if (start := path.parent / package / "__init__.py").is_file():
                sources = read_sources(start, ".".join(package.parts)) | sources
    return sources


def _fingerprint(path: Path, sources: Mapping[Path, bytes]) -> str:
    """Hash a file and the neighbours that it imports, but none of rombench's own files."""
    neighbours = sorted(text for file, text in sources.items() if file != path and _is_users(file))
    return hashlib.sha256(b"\0".join([sources[path], *neighbours])).hexdigest()


def _is_users(file: Path) -> bool:
    return not any(file.is_relative_to(PROJECT / package) for package in ("problems", "methods"))


def _run(path: Path, sources: dict[Path, bytes]) -> types.ModuleType:
    name = _FILE_MODULE + make_key(str(path), digest(sources))
    if name not in sys.modules or have_changed(reads_of([name])):
        follow(name, afresh=True)
        _expose_neighbours(path, sources)
        module = sys.modules[name] = types.ModuleType(name)
        vars(module).update(  # of what runs, whatever is edited later
            __file__=str(path),
            __digest__=digest(sources),
            __fingerprint__=_fingerprint(path, sources),
        )
        try:
            with time_limit("it"):
                exec(compile(sources[path], path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise InputError(_describe_fault(path, error)) from error
    return sys.modules[name]


def _describe_fault(path: Path, error: BaseException) -> str:
    """Say what went wrong as a file was run, and at which of its lines."""
    hang = error.__cause__ if isinstance(error.__cause__, ImportTimeout) else None
    frames = traceback.extract_tb((hang or error).__traceback__)
    lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
    kind = "" if hang else f"{type(error).__name__}: "
    return f"{path}{''.join(lines[-1:])}: {kind}{error}"


def _expose_neighbours(path: Path, sources: Iterable[Path]) -> None:
    """Let a file import its neighbours as they are now: after installed modules, before others'."""
    folders = [str(path.parent), *(str(Path(file).parent) for file in loaded_files())]
    for neighbour in sources:
        loaded = getattr(sys.modules.get(neighbour.stem), "__file__", None)
        if loaded and neighbour.parent == path.parent and str(Path(loaded).parent) in folders:
            del sys.modules[neighbour.stem]
    if str(path.parent) in _ADDED_FOLDERS:  # and so are the packages beside it the plug-in's own
        files = {str(each) for each in sources if each.parent != path.parent and _is_users(each)}
        for name, module in list(sys.modules.items()):
            if getattr(module, "__dict__", {}).get("__file__") in files:
                del sys.modules[name]
    sys.path[:] = [entry for entry in sys.path if entry not in _ADDED_FOLDERS]
    _ADDED_FOLDERS[:] = [folder for folder in dict.fromkeys(folders) if folder not in sys.path]
    sys.path += _ADDED_FOLDERS
