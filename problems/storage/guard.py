"""The rules for writing users' files: never over an input, and over another file only if forced.

A command names its outputs with `guarding` or `writes`, before its work. `atomic_write` then puts
each of them in place through `put_in_place`, which checks again. A command need not list its
inputs: whatever it opens is one.
"""

import functools
import inspect
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import ParamSpec, TypeVar

from problems.errors import InputError
from problems.storage import account
from problems.storage.watching import Use, state_of, unwatched, watching

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

NETCDF = (".nc", ".nc4", ".netcdf", ".cdf", ".h5", ".hdf5")

_TABLE = rb"(?:[^#|\n].*\.\n\n)?\| .*\n\|:?-[-:|]*\n(?:\|.*\n)*+(?:\n(?:- .*\n)++)?\n?"
# What rombench's products look like, for those that another account or release has written.
_SIGNATURES = {
    ".md": rb"\A(?:%b)++(?:Verdict for .*\n\n?)*\Z" % _TABLE,
    ".json": rb'\A\{"format": \d+\}\n\Z',
    ".html": rb"<title>rombench: ",
    ".htm": rb"<title>rombench: ",
    ".png": rb"tEXtSource\0[0-9a-f]{16}",
    ".pdf": rb"/Creator \(Matplotlib [^)]*\)\s*/Producer \(Matplotlib [^)]*\)\s*>>",
}


@dataclass
class Guard:
    """What one command has read, and what it is to write."""

    force: bool
    renews: bool  # whether it replaces unasked what rombench wrote earlier
    # Each output file with whether it was there at the start; or None, where runs share it.
    _outputs: dict[Path, bool | None] = field(default_factory=dict)
    # By device and inode, each input and what it is to the command.
    _inputs: dict[tuple[int, int], tuple[Path, str]] = field(default_factory=dict)

    def reads(self, value: object, role: str = "file") -> None:
        """Take for inputs the files that a value names, also as `file.py:Name` or in a list."""
        if isinstance(value, list | tuple):
            for each in value:
                self.reads(each, role)
        elif isinstance(value, str | Path):
            with suppress(OSError, ValueError, RuntimeError):
                path = Path(re.sub(r"\.py:.*", ".py", str(value))).expanduser().absolute()
                self._inputs[_identity(path)] = path, role

    def claim(self, path: Path | str, suffixes: Collection[str] = (), advice: str = "") -> None:
        """Take a file for this command's output, with one of the `suffixes` if any are given."""
        path = Path(path)
        if path.is_dir():
            raise InputError(f"{path} is a folder; name the file to write")
        self._spare_input(path)
        if suffixes and path.suffix.lower() not in suffixes:
            known = " or ".join(suffixes)
            raise InputError(f"{path}: the output's name must end in {known}{advice}")
        self._outputs.setdefault(_place(path), os.path.lexists(path))
        self.check(path)

    def share(self, *paths: Path) -> None:
        """Take files, or folders of files, that other runs of rombench may write meanwhile."""
        for path in paths:
            self._outputs[_place(path)] = None
            if not path.is_dir():
                self.check(path)

    def covers(self, path: Path) -> bool:
        return _place(path) in self._outputs or _place(path.parent) in self._outputs

    def check(self, path: Path, parts: Sequence[Path] = ()) -> None:
        """Refuse to replace a file, or these `parts` of a folder, unless the rules allow it."""
        for each in parts or [path]:
            self._spare_input(each)
        if self.force or not os.path.lexists(path):
            return
        if self._outputs.get(_place(path)) is False:
            raise InputError(f"{path} has appeared meanwhile; pass --force to replace it")
        if not self.renews:
            raise InputError(f"{path} exists; pass --force to replace it")
        if not _is_own(path, parts):
            raise InputError(
                f"{path} exists, and is not as rombench wrote it; write elsewhere, "
                "or replace it with --force (in Python, force=True)"
            )

    def _spare_input(self, path: Path) -> None:
        with suppress(OSError, KeyError):
            read, role = self._inputs[_identity(path)]
            if read.samefile(path):
                raise InputError(
                    f"{path} is the {role} that this command reads; "
                    "give the output a file of its own"
                )

    def _watch(self, path: Path, use: Use) -> None:
        if use == "read" and _CURRENT.get() is self:
            self.reads(path)


_CURRENT = ContextVar[Guard | None]("guard", default=None)


@contextmanager
def guarding(
    force: bool = False, inputs: Mapping[str, object] | None = None, renews: bool = True
) -> Iterator[Guard]:
    """The guard of the command in hand. Within another, that one's `force` and `renews` hold.

    Args:
        force: Whether to replace any file that is not an input.
        inputs: Arguments that may name files, so that a clash is found before they are opened.
        renews: Whether to replace, without `force`, what rombench wrote earlier.
    """
    with ExitStack() as stack:
        if (guard := _CURRENT.get()) is None:
            guard = Guard(force, renews)
            stack.callback(_CURRENT.reset, _CURRENT.set(guard))
            stack.enter_context(watching(guard._watch))
        for role, value in (inputs or {}).items():
            guard.reads(value, role)
        yield guard


def writes(
    suffixes: Collection[str], renews: bool = True, advice: str = ""
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Guard a function with the arguments `output` and `force`. Its others are its inputs."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.wraps(function)
        def guarded(*positional: Arguments.args, **named: Arguments.kwargs) -> Result:
            given = inspect.signature(function).bind(*positional, **named).arguments
            output = given.pop("output")
            with guarding(given.get("force", False), given, renews) as guard:
                guard.claim(output, suffixes, advice)
                return function(*positional, **named)

        return guarded

    return decorate


def put_in_place(draft: Path, path: Path) -> None:
    """Give a finished file its name; by the rules, if it is an output of the command in hand."""
    guard = _CURRENT.get()
    if guard is None or not guard.covers(path):
        draft.replace(path)
        return
    is_taken = os.path.lexists(path)
    guard.check(path)
    note_written(path, [draft])
    if not is_taken:
        with suppress(OSError):  # the name is taken by now, or the file system has no links
            os.link(draft, path)  # which, unlike a check and a rename, is one step
            return
        guard.check(path)
    draft.replace(path)


def note_written(path: Path, parts: Sequence[Path]) -> None:
    """Remember what rombench puts in a place, so that it knows the same again."""
    account.remember("written", str(_place(path)), _state(parts))


def has_signature(path: Path) -> bool:
    """Tell whether a file looks like a table, a report or a figure of rombench's."""
    signature = _SIGNATURES.get(suffix := path.suffix.lower())
    if not (signature and path.is_file()):
        return False
    if suffix == ".md" and not path.with_name("records").is_dir():
        return False
    with unwatched():
        content = path.read_bytes().replace(b"\r\n", b"\n")
    return bool(re.search(signature, content))


def _is_own(path: Path, parts: Sequence[Path]) -> bool:
    """Tell whether a file is as rombench wrote it. One that was edited is the user's."""
    if path.is_file() and not path.stat().st_size:  # a name that was reserved, as by mkstemp
        return True
    if account.knows("written", place := str(_place(path))):
        return account.knows("written", place, _state(parts or [path]))
    return has_signature(path)


def _state(parts: Sequence[Path]) -> str:
    return " ".join(map(state_of, sorted(parts)))


def _place(path: Path) -> Path:
    """Resolve a path's folder. A link in the file's own place is replaced, and not followed."""
    return Path(os.path.realpath(path.parent), path.name)


def _identity(path: Path) -> tuple[int, int]:
    found = path.stat()
    return found.st_dev, found.st_ino
