"""One file of OpenFOAM: dictionaries and lists, as text or binary, compressed or collated."""

import gzip
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from problems.errors import InputError
from problems.memory import check_memory
from problems.readers.source import as_text

Entries = dict[str, Any]  # by keyword, other entries or a list of values
LISTS = "lists"  # the keyword for what a file of a mesh holds without one
BACKUP = re.compile(r"~$|\.(orig|org|old|bak|template|m4)$")  # the end of a name

_GAP = rb"(?:\s+|//[^\n]*|/\*.*?\*/)*+"
_TOKEN = re.compile(
    _GAP + rb'("(?:[^"\\]|\\.)*"|#\{.*?#\}|\$\{\{.*?\}\}|\$\{.*?\}|\[[^\]]*\]|[(){};]'
    rb'|(?:[^\s(){};"\[/]|/(?![/*]))+|.|\Z)',
    re.DOTALL,
)
_COUNT = re.compile(_GAP + rb"(\d+)\s*([({])", re.DOTALL)
_END = re.compile(rb"\)")
_NESTED_END = re.compile(rb"\)\s*\)")
_MACRO = re.compile(r"\$\{?([\w.:/!]+)\}?")
_COMPONENTS = {
    "label": 1,
    "scalar": 1,
    "sphericalTensor": 1,
    "vector": 3,
    "symmTensor": 6,
    "tensor": 9,
}
_ENTRY_OF_LIST = {"vectorField": "vector", "labelList": "label", "faceCompactList": "label"}
_NAMED_LISTS = ("polyBoundaryMesh", "regIOobject", "cellZoneList")  # of patches and of zones
_INCLUDES = ("#include", "#sinclude", "#includeIfPresent")
_HARMLESS = ("#includeEtc", "#includeFunc", "#inputMode")


class NeedsOpenFoamError(InputError):
    """A file holds code or conditions, or takes its values from OpenFOAM's own files."""


def find(path: Path) -> Path | None:
    """The file, or its compressed form."""
    return next(filter(Path.is_file, (path, path.with_name(f"{path.name}.gz"))), None)


def class_of(path: Path) -> str:
    """What a file's header says that it holds; nothing if it has no header."""
    kinds = re.findall(rb"(?s)FoamFile\s*{[^}]*?\bclass\s+([^\s;]+)", _bytes(path, 2**13))
    return next((as_text(kind) for kind in kinds if kind != b"decomposedBlockData"), "")


def read(path: Path, case: Path) -> list[Entries]:
    """A file's entries, with macros and includes resolved: for each process, if it is collated."""
    parser = _Parser(_bytes(path), path, case)
    if parser.header.get("class") != ["decomposedBlockData"]:
        return [parser.body()]
    first, *others = (_Parser(block, path, case) for block in parser.blocks())
    for other in others:
        other.header = other.header or first.header
    return [own.body() for own in (first, *others)]


def _bytes(path: Path, limit: int = -1) -> bytes:
    check_memory(4 * path.stat().st_size if limit < 0 else limit, "parsing this file")
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as stream:
        return stream.read(limit)


class _Parser:
    """Values are numbers, words, lists, arrays and entries. What needs OpenFOAM stays a word."""

    def __init__(self, raw: bytes, path: Path, case: Path) -> None:
        self.raw, self.at, self.path, self.case = raw.removeprefix(b"\xef\xbb\xbf"), 0, path, case
        self.header: Entries = {}
        if self.peek() == "FoamFile":
            self.take(), self.take()
            self.header = self.entries([{}], "}")

    def body(self) -> Entries:
        kind = self.header.get("class", [""])[0]
        if kind == "faceList":
            return {LISTS: self.faces()}
        if kind in _NAMED_LISTS:
            return {LISTS: self.values([{}], "")}
        if kind not in _ENTRY_OF_LIST:
            return self.entries([{}], "")
        return {LISTS: [self.array(_ENTRY_OF_LIST[kind]) for _ in range(1 + ("Compact" in kind))]}

    def blocks(self) -> Iterator[bytes]:
        while match := _COUNT.match(self.raw, self.at):
            self.at = match.end()
            yield self.span(int(match[1]))

    def peek(self) -> str:
        return as_text(self.match(_TOKEN)[1])

    def take(self) -> str:
        self.at = (match := self.match(_TOKEN)).end()
        return as_text(match[1])

    def match(self, pattern: re.Pattern[bytes]) -> re.Match[bytes]:
        if not (match := pattern.match(self.raw, self.at)):
            raise ValueError(f"{self.path} has no list where one is due")
        return match

    def span(self, count: int) -> bytes:
        """So many bytes, and the parenthesis that closes them."""
        start, self.at = self.at, self.at + count + 1
        if self.raw[self.at - 1 : self.at] != b")":
            raise ValueError(f"{self.path} has a list that is shorter than it says")
        return self.raw[start : self.at - 1]

    def entries(self, scopes: list[Entries], end: str) -> Entries:
        """Fill the innermost of some nested dictionaries, up to its closing token."""
        own = scopes[-1]
        while (key := self.take()) != end:
            if not key:
                raise ValueError(f"{self.path} ends within a dictionary")
            if key.startswith("#"):
                self.directive(key, scopes)
            elif self.peek() == "{":
                self.take()
                earlier = own.get(key := key.strip('"'))
                own[key] = self.entries(
                    [*scopes, dict(earlier) if isinstance(earlier, dict) else {}], "}"
                )
            elif key.startswith("$") and isinstance(found := _look_up(key, scopes), dict):
                own |= found
            elif key != ";":
                own[key.strip('"')] = self.values(scopes, ";")
        return own

    def directive(self, name: str, scopes: list[Entries]) -> None:
        if name not in _INCLUDES + _HARMLESS:
            raise NeedsOpenFoamError(f"only OpenFOAM can work out {name} in {self.path.name}")
        if name in _HARMLESS:
            self.at = self.match(re.compile(rb"[^\n}]*")).end()
            return
        given = re.sub(r"\$\{?FOAM_CASE\}?|<case>", "<.>", self.take().strip('"'))
        below = re.fullmatch(r"<(.*?)>/(.*)", given)
        if file := find(self.case / below[1] / below[2] if below else self.path.parent / given):
            _Parser(_bytes(file), file, self.case).entries(scopes, "")

    def values(self, scopes: list[Entries], end: str) -> list[Any]:
        values: list[Any] = []
        while (token := self.take()) != end:
            if not token:
                raise ValueError(f"{self.path} ends within an entry")
            if token == "(":
                values.append(self.values(scopes, ")"))
            elif token == "{":
                is_formula = isinstance(last := values[-1:] and values[-1], str) and last == "#eval"
                values.append(
                    self.values(scopes, "}") if is_formula else self.entries([*scopes, {}], "}")
                )
            elif token.startswith("List<") and token[5:-1] in _COMPONENTS:
                values.append(self.array(token[5:-1]))
            elif token.startswith("$") and isinstance(found := _look_up(token, scopes), list):
                values += found
            else:
                values.append(_atom(token, scopes))
        return values

    def array(self, kind: str) -> np.ndarray:
        """A list of numbers or of tensors, as (entries, components)."""
        width, is_label = _COMPONENTS[kind], kind == "label"
        dtype = int if is_label else float
        if self.peek() == "0" and not _COUNT.match(self.raw, self.at):  # binary, and empty
            self.take()
            return np.zeros((0, width), dtype)
        if self.peek() == "(":  # as people write it, without a count
            self.take()
            return np.array(self.values([], ")"), float).reshape(-1, width)
        self.at = (match := self.match(_COUNT)).end()
        count = int(match[1])
        check_memory(8 * count * width, "a list in this file")
        if match[2] == b"{":  # all the same
            return np.tile(np.array(self.values([], "}"), dtype).ravel(), (count, 1))
        if self.header.get("format") == ["binary"]:
            arch = self.header.get("arch", [""])[0]
            bits = re.search(rf"{'label' if is_label else 'scalar'}=(\d+)", arch)
            size = int(bits[1]) // 8 if bits else 4 if is_label else 8
            stored = np.dtype(f"{'>' if 'MSB' in arch else '<'}{'i' if is_label else 'f'}{size}")
            values = np.frombuffer(self.span(count * width * size), stored).astype(stored.str[1:])
        else:
            values = _numbers(self.text(count > 0 and kind not in ("label", "scalar")), dtype)
        return values.reshape(count, width)

    def text(self, is_nested: bool) -> bytes:
        """What stands in a list of numbers, which has been opened."""
        end = (_NESTED_END if is_nested else _END).search(self.raw, self.at)
        if not end:
            raise ValueError(f"{self.path} ends within a list")
        return self.span(end.end() - 1 - self.at)

    def faces(self) -> list[np.ndarray]:
        """A list such as `2(3(0 1 2) 4(0 1 3 4))`, as the offsets and nodes of a compact one."""
        self.at = (start := self.match(_COUNT)).end()
        if self.header.get("format") == ["binary"]:  # as old versions write it
            faces = [self.array("label").ravel() for _ in range(int(start[1]))]
            return [np.cumsum([0, *map(len, faces)]), np.concatenate(faces)]
        stream = _numbers(self.text(int(start[1]) > 0).replace(b"(", b" -1 "), int)
        marks = np.flatnonzero(stream < 0)
        return [np.r_[0, np.cumsum(stream[marks - 1])], np.delete(stream, np.r_[marks - 1, marks])]


def _numbers(text: bytes, dtype: type) -> np.ndarray:
    bare = text.translate(bytes.maketrans(b"()", b"  ")).strip()
    return np.fromstring(bare, dtype, sep=" ") if bare else np.zeros(0, dtype)


def _atom(token: str, scopes: list[Entries]) -> float | str:
    """A number; or a word, which shows the values of its macros so that it changes with them."""
    with suppress(ValueError):
        return float(token)
    return _MACRO.sub(lambda macro: str(_look_up(macro[0], scopes) or macro[0]), token.strip('"'))


def _look_up(macro: str, scopes: list[Entries]) -> Any:
    """The entry that `$name` or `$outer.name` stands for in the nearest dictionary with one."""
    for found in reversed(scopes):
        for key in re.findall(r"[^${}.:/!]+", macro):
            found = found.get(key) if isinstance(found, dict) else None  # type: ignore[assignment]
        if found is not None:
            return found
    return None
