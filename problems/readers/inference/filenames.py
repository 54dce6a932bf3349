"""Numbers in the names of files, folders and groups: run_mu0p1/frame_003.csv."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from problems.errors import InputError
from problems.readers import names
from problems.readers.source import Source, without_suffix

NUMBER = re.compile(r"(-?\d+(?:[.p]\d+)?(?:[eE][-+]?\d+)?)")
_LAST_WORD = re.compile(r"([^\W\d_]*)[-_=. ]*$")
_UNIT = re.compile(r"_?([kmM]?(W|V|Pa|N|Hz)|K|C|[mc]?m|bar|deg|rpm|mps|kg)(?![^\W\d_])")
_COUNTERS = ("", "output", "out", "result", "results", "data", "file", "job", "copy")


@dataclass(frozen=True)
class Number:
    """A number in a name, with its value for each source."""

    word: str  # what precedes it
    values: tuple[float, ...]
    is_parameter: bool  # by that word, by an equals sign, or by a unit after it
    is_padded: bool = False  # with zeros, as the frames of a series are
    is_marked: bool = False  # by an equals sign or a unit

    @property
    def may_count(self) -> bool:
        return not self.is_parameter and all(value.is_integer() for value in self.values)

    def is_counter(self, is_strict: bool = False) -> bool:
        """Whether it looks like a count of files. Strictly, both its word and its values must."""
        word = self.word.lower()
        by_word = word in _COUNTERS or names.is_bookkeeping(word)
        by_values = max(self.values) - min(self.values) == len(set(self.values)) - 1
        if is_strict and word not in (*names.RUN_WORDS, *names.STEP):
            return self.may_count and by_word and by_values
        return self.may_count and (by_word or by_values)


def varying_numbers(sources: Sequence[Source]) -> list[Number]:
    """The numbers that differ between the sources' names."""
    paths = [without_suffix(source.path.absolute()) for source in sources]
    root = Path(os.path.commonpath([path.parent for path in paths]))
    # Each name becomes text, number, text, ..., text.
    parts = [
        NUMBER.split(f"{path.relative_to(root).as_posix()}/{source.group}")
        for path, source in zip(paths, sources, strict=True)
    ]
    if len({len(part) for part in parts}) > 1:
        return []
    first = parts[0]
    numbers = [
        _number([part[index] for part in parts], first[index - 1], first[index + 1], index == 1)
        for index in range(1, len(first), 2)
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
    whole, stem = path.as_posix(), without_suffix(path).as_posix()
    for name in (whole, stem, f"{whole}/{source.group}"):
        if match := re.search(rf"(?:^|/){expression}$", name, re.IGNORECASE):
            return dict(zip(wanted, map(_value, match.groups()), strict=True))
    raise InputError(
        f"{source}: the name does not match --pattern {pattern}; "
        "write * for the parts that do not matter"
    )


def _number(texts: list[str], before: str, after: str, is_first: bool) -> Number:
    """The number between `before` and `after`, from its text in each name."""
    follows_word_or_number = before[-1].isalnum() if before else not is_first
    if follows_word_or_number and all(text.startswith("-") for text in texts):
        texts = [text[1:] for text in texts]  # a dash that every name has is no minus sign
    word = _LAST_WORD.findall(before)[0]
    is_assigned = before.endswith("=") and not names.is_bookkeeping(word)
    is_padded = any(re.fullmatch(r"0\d{3,}", text) for text in texts)
    values = tuple(map(_value, texts))
    if re.match(r"([mun]?s|sec|min|h)(?![^\W\d_])", after) and not names.is_quantity(word):
        return Number(word if is_assigned else "time", values, is_assigned)
    is_count = is_padded or set(values) == set(range(len(set(values))))
    is_time = names.may_be_time(word) and names.starts_like_time(word, values)
    is_quantity = (names.is_quantity(word) or _UNIT.match(after)) and not (is_count or is_time)
    is_parameter = bool(names.is_parameter(word) or is_assigned or is_quantity)
    return Number(word, values, is_parameter, is_padded, is_assigned or bool(_UNIT.match(after)))


def _value(text: str) -> float:
    return float(text.replace("p", "."))
