"""A run's settings in a small file beside its results: JSON, or lines such as `speed = 2`."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from problems.readers.formats.lines import COMMENT, read_lines, read_text
from problems.readers.options import ImportOptions
from problems.readers.source import Array, Source

JSON_NAME = re.compile(r"(?i)(param(eter)?s?|inputs?|config|settings)\.json")
_LINE = re.compile(r"\s*([^\W\d]\w*)\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*")
_MAX_BYTES = 2**12


def is_list(path: Path) -> bool:
    """Whether a text file holds nothing but lines such as `speed = 2`."""
    found = _matches(path) if path.stat().st_size < _MAX_BYTES else []
    return bool(found) and all(found)


def read_list(path: Path, options: ImportOptions) -> list[Source]:
    return [Source(path, {own[1]: Array.of(float(own[2])) for own in _matches(path) if own})]


def read_json(path: Path, options: ImportOptions) -> list[Source]:
    """Read the single numbers and texts. Those of `{"inlet": {"speed": 2}}` are `inlet_speed`."""
    entries = dict(_entries(json.loads(read_text(path)), ""))
    numbers = {name: Array.of(own) for name, own in entries.items() if type(own) in (int, float)}
    words = {name: str(own) for name, own in entries.items() if name not in numbers}
    return [Source(path, numbers, words=words)]


def _matches(path: Path) -> list[re.Match[str] | None]:
    return [_LINE.fullmatch(text) for _, text in read_lines(path) if not COMMENT.match(text)]


def _entries(item: Any, name: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(item, Mapping | list):
        yield name, item
        return
    for key, own in item.items() if isinstance(item, Mapping) else enumerate(item):
        yield from _entries(own, f"{name}_{key}" if name else str(key))
