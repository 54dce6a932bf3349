"""Numbers in the names of files, folders and groups: run_mu0p1/frame_003.csv."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from problems.errors import InputError
from problems.readers import names
from problems.readers.source import Source

NUMBER = re.compile(r"(-?\d+(?:[.p]\d+)?(?:[eE][-+]?\d+)?)")
_COUNTERS = ("", "output", "out", "result", "results", "data", "file", "job", "copy")


def varying_numbers(sources: Sequence[Source]) -> list[tuple[str, list[float]]]:
    """Each number that differs between the names: the word before it, and its value for each source."""
    paths = [source.path.absolute().with_suffix("") for source in sources]
    root = Path(os.path.commonpath([path.parent for path in paths]))
    parts = [
        NUMBER.split(f"{path.relative_to(root).as_posix()}/{source.group}")
        for path, source in zip(paths, sources, strict=True)
    ]
    if len({len(part) for part in parts}) > 1:
        return []
    numbers = []
    for index in range(1, len(parts[0]), 2):
        before, texts = parts[0][index - 1], [part[index] for part in parts]
        if before[-1:].isalnum() or (index > 1 and not before):  # a dash that every name has is no minus sign
            texts = [text[1:] for text in texts] if all(text[0] == "-" for text in texts) else texts
        if len(set(values := [_value(text) for text in texts])) > 1:
            word = re.search(r"([^\W\d_]*)[-_=. ]*$", before)
            numbers.append((word[1] if word else "", values))
    return numbers


def is_counter(word: str, values: list[float]) -> bool:
    """Whether numbers look like a count of files, which says nothing about the physics."""
    if names.is_parameter(word) or not all(value.is_integer() for value in values):
        return False
    consecutive = max(values) - min(values) == len(set(values)) - 1
    return consecutive or word.lower() in _COUNTERS or names.is_bookkeeping(word)


def match_pattern(pattern: str, source: Source) -> dict[str, float]:
    """Read a name by a pattern such as `Re{Re}/*_{time}.csv`, which must match the end of the path."""
    pieces = re.split(r"\{([^{}]*)\}", pattern)
    wanted = pieces[1::2]
    if not wanted or not all(wanted) or len(set(wanted)) < len(wanted):
        raise InputError(f"--pattern {pattern} must name each of its numbers once, as in 'run_{{mu}}_{{time}}.csv'")
    expression = NUMBER.pattern.join(re.escape(text).replace(r"\*", "[^/]*?") for text in pieces[::2])
    path = source.path.absolute()
    for text in (path.as_posix(), path.with_suffix("").as_posix(), f"{path.as_posix()}/{source.group}"):
        if match := re.search(rf"(?:^|/){expression}$", text, re.IGNORECASE):
            return dict(zip(wanted, map(_value, match.groups()), strict=True))
    raise InputError(f"{source}: the name does not match --pattern {pattern}; write * for the parts that do not matter")


def _value(text: str) -> float:
    return float(text.replace("p", "."))
