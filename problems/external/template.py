"""A solver's input files, with placeholders such as `{{ power }}`.

Filling one in only replaces text. Every other byte stays as it is.
"""

import codecs
import os
import re
import shutil
import stat
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Self

from problems.errors import InputError
from problems.storage.cache import file_digest, make_key

LITTER = (".git", "__pycache__", ".DS_Store", "Thumbs.db", ".*.sw?", "*~")  # neither run nor keyed

_BRACES = re.compile(r"\{\{[ \t]*+([^{}\r\n]{1,200}?)[ \t]*+\}\}")
_NAME = re.compile(r"[^\W\d][\w.-]*")
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


@dataclass(frozen=True)
class Template:
    """The files in a folder.

    Attributes:
        folder: Where they lie.
        entries: By its relative path, each file's hash and whether it is executable; None for a
            folder.
        used: By a file's relative path, the names of its placeholders.
    """

    folder: Path
    entries: Mapping[str, tuple[str, bool] | None]
    used: Mapping[str, frozenset[str]]

    @classmethod
    def read(cls, folder: Path, names: Collection[str], verbatim: Collection[str] = ()) -> Self:
        """Check the placeholders against the known names, except in files that match `verbatim`."""
        entries: dict[str, tuple[str, bool] | None] = {}
        used = {}
        for path in _below(folder):
            entries[name := path.relative_to(folder).as_posix()] = _state(path)
            if entries[name] and not any(fnmatchcase(name, each) for each in verbatim):
                used[name] = placeholders(_text(path)[0], names, str(path))
        return cls(folder, entries, {name: own for name, own in used.items() if own})

    @property
    def key(self) -> str:
        return make_key(self.entries, sorted(self.used))

    def copy(self, target: Path) -> None:
        """Copy the files as they were read, with links followed."""
        self.fill(target, None)
        if any(_state(target / name) != state for name, state in self.entries.items()):
            raise InputError(f"{self.folder} changed as it was being read; start again")

    def fill(self, target: Path, values: Mapping[str, str] | None) -> None:
        """Write a copy in which these values, if any, stand for the placeholders."""
        target.mkdir(parents=True)
        for name, state in self.entries.items():
            source, copy = self.folder / name, target / name
            if state is None:
                copy.mkdir()
                continue
            if values and name in self.used:
                text, encoding = _text(source)
                copy.write_bytes(filled(text, values).encode(encoding, "surrogateescape"))
            else:
                shutil.copyfile(source, copy)
            copy.chmod(stat.S_IMODE(source.stat().st_mode) | stat.S_IWUSR)


def placeholders(text: str, names: Collection[str], where: str) -> frozenset[str]:
    """The names that a text asks for. Other double braces are a solver's own, as `{{1, 2}}`."""
    found = set()
    for match in _BRACES.finditer(text):
        if match[1] in names:
            found.add(match[1])
            continue
        if _NAME.fullmatch(match[1]):
            fault = f"is no parameter or setting; those are {', '.join(names)}"
        elif any(word in names for word in re.findall(r"(?<![\w$])\w+", match[1])):
            fault = "holds more than a name, and nothing in a template is computed"
        else:
            continue
        line = text.count("\n", 0, match.start()) + 1
        raise InputError(
            f"{where}, line {line}: {match[0]} {fault}. "
            "If the braces are the file's own, list it under `verbatim`"
        )
    return frozenset(found)


def filled(text: str, values: Mapping[str, str]) -> str:
    return _BRACES.sub(lambda match: values.get(match[1], match[0]), text)


def _text(path: Path) -> tuple[str, str]:
    """A file's text, and the encoding that gives its bytes back. A binary file has no text."""
    with path.open("rb") as file:
        start = file.read(2**16)
        encoding = _MARKS.get(start[:2], "utf-8")
        if encoding == "utf-8" and b"\0" in start:
            return "", encoding
        try:
            return (start + file.read()).decode(encoding, "surrogateescape"), encoding
        except UnicodeDecodeError:  # it only begins like UTF-16
            return "", encoding


def _below(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """The files and folders, each folder before its contents."""
    if (real := folder.resolve()) in above:
        raise InputError(f"{folder} is a link to a folder that holds it")
    for path in sorted(folder.iterdir()):
        if not any(fnmatchcase(path.name, each) for each in LITTER):
            yield path
            yield from _below(path, (*above, real)) if path.is_dir() else ()


def _state(path: Path) -> tuple[str, bool] | None:
    if path.is_dir():
        return None
    if not (digest := path.is_file() and file_digest(path)):
        raise InputError(f"{path} cannot be read, or is a link to nothing")
    return digest, os.name == "posix" and bool(path.stat().st_mode & stat.S_IXUSR)
