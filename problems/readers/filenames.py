"""Numbers in the names of files, folders and groups: run_mu0p1/frame_003.csv."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from problems.errors import InputError
from problems.readers import names
from problems.readers.source import Source

NUMBER = re.compile(r"(-?\d+(?:[.p]\d+)?(?:[eE][-+]?\d+)?)")
_COUNTERS = ("", "output", "out", "result", "results", "data", "file", "job", "copy")


@dataclass(frozen=True)
class Number:
    """A number in a name, with its value for each source."""

    word: str  # what precedes it
    values: list[float]
    is_parameter: bool  # by that word, or by an equals sign

    @property
    def is_counter(self) -> bool:
        """Whether it looks like a count of files, which says nothing about the physics."""
        if self.is_parameter or not all(value.is_integer() for value in self.values):
            return False
        consecutive = max(self.values) - min(self.values) == len(set(self.values)) - 1
        return consecutive or self.word.lower() in _COUNTERS or names.is_bookkeeping(self.word)


def varying_numbers(sources: Sequence[Source]) -> list[Number]:
    """The numbers that differ between the sources' names."""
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
        if before[-1:].isalnum() or (
            index > 1 and not before
        ):  # a dash that every name has is no minus sign
            texts = [text[1:] for text in texts] if all(text[0] == "-" for text in texts) else texts
        if len(set(values := [_value(text) for text in texts])) > 1:
            word = re.findall(r"([^\W\d_]*)[-_=. ]*$", before)[0]
            is_parameter = names.is_parameter(word) or (
                before.endswith("=") and not names.is_bookkeeping(word)
            )
            numbers.append(Number(word, values, is_parameter))
    return numbers


def match_pattern(pattern: str, source: Source) -> dict[str, float]:
    """Read a name by a pattern such as `Re{Re}/*_{time}.csv`, which must match the end of the path."""
    pieces = re.split(r"\{([^{}]*)\}", pattern)
    wanted = pieces[1::2]
    if not wanted or not all(wanted) or len(set(wanted)) < len(wanted):
        raise InputError(
            f"--pattern {pattern} must name each of its numbers once, as in 'run_{{mu}}_{{time}}.csv'"
        )
    expression = NUMBER.pattern.join(
        re.escape(text).replace(r"\*", "[^/]*?") for text in pieces[::2]
    )
    path = source.path.absolute()
    for text in (
        path.as_posix(),
        path.with_suffix("").as_posix(),
        f"{path.as_posix()}/{source.group}",
    ):
        if match := re.search(rf"(?:^|/){expression}$", text, re.IGNORECASE):
            return dict(zip(wanted, map(_value, match.groups()), strict=True))
    raise InputError(
        f"{source}: the name does not match --pattern {pattern}; write * for the parts that do not matter"
    )


def _value(text: str) -> float:
    return float(text.replace("p", "."))
