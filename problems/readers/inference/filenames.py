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
_LAST_WORD = re.compile(r"([^\W\d_]*)[-_=. ]*$")
_COUNTERS = ("", "output", "out", "result", "results", "data", "file", "job", "copy")


@dataclass(frozen=True)
class Number:
    """A number in a name, with its value for each source."""

    word: str  # what precedes it
    values: tuple[float, ...]
    is_parameter: bool  # by that word, or by an equals sign

    @property
    def may_count(self) -> bool:
        return not self.is_parameter and all(value.is_integer() for value in self.values)

    @property
    def is_counter(self) -> bool:
        """Whether it looks like a count of files, which says nothing about the physics."""
        if not self.may_count:
            return False
        consecutive = max(self.values) - min(self.values) == len(set(self.values)) - 1
        return consecutive or self.word.lower() in _COUNTERS or names.is_bookkeeping(self.word)


def varying_numbers(sources: Sequence[Source]) -> list[Number]:
    """The numbers that differ between the sources' names."""
    paths = [source.path.absolute().with_suffix("") for source in sources]
    root = Path(os.path.commonpath([path.parent for path in paths]))
    # Each name becomes text, number, text, ..., text.
    parts = [
        NUMBER.split(f"{path.relative_to(root).as_posix()}/{source.group}")
        for path, source in zip(paths, sources, strict=True)
    ]
    if len({len(part) for part in parts}) > 1:
        return []
    numbers = [
        _number(parts[0][index - 1], [part[index] for part in parts], is_first=index == 1)
        for index in range(1, len(parts[0]), 2)
    ]
    return [number for number in numbers if len(set(number.values)) > 1]


def match_pattern(pattern: str, source: Source) -> dict[str, float]:
    """Read a name by a pattern such as `Re{Re}/*_{time}.csv`, which must match the path's end."""
    pieces = re.split(r"\{([^{}]*)\}", pattern)
    texts, wanted = pieces[::2], pieces[1::2]
    if not wanted or not all(wanted) or len(set(wanted)) < len(wanted):
        raise InputError(
            f"--pattern {pattern} must name each of its numbers once, "
            "as in 'run_{mu}_{time}.csv'"
        )
    expression = NUMBER.pattern.join(re.escape(text).replace(r"\*", "[^/]*?") for text in texts)
    path = source.path.absolute()
    whole, without_suffix = path.as_posix(), path.with_suffix("").as_posix()
    for name in (whole, without_suffix, f"{whole}/{source.group}"):
        if match := re.search(rf"(?:^|/){expression}$", name, re.IGNORECASE):
            return dict(zip(wanted, map(_value, match.groups()), strict=True))
    raise InputError(
        f"{source}: the name does not match --pattern {pattern}; "
        "write * for the parts that do not matter"
    )


def _number(before: str, texts: list[str], is_first: bool) -> Number:
    """The number that follows `before`, from its text in each name."""
    follows_word_or_number = before[-1].isalnum() if before else not is_first
    if follows_word_or_number and all(text.startswith("-") for text in texts):
        texts = [text[1:] for text in texts]  # a dash that every name has is no minus sign
    word = _LAST_WORD.findall(before)[0]
    is_assigned = before.endswith("=") and not names.is_bookkeeping(word)
    return Number(word, tuple(map(_value, texts)), names.is_parameter(word) or is_assigned)


def _value(text: str) -> float:
    return float(text.replace("p", "."))
