"""Which of several like tables belongs to each source, by their folders and their names."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import combinations
from pathlib import Path

from problems import names
from problems.readers.inference.pieces import grouped
from problems.readers.source import Source, without_suffix

_WORD = re.compile(r"[^\W\d_]+|\d+(?:\.\d+)?|-(?=\d)")

Words = tuple[str | float, ...]
Pairs = dict[Source, list[Source]]


def pair_tables(tables: list[Source], sources: list[Source], titles: Collection[str]) -> Pairs:
    """Give each source the table that lies nearest to it and is named like it, if there is one.

    If no source has one, each gets them all. The titles of columns do not count in a table's name.
    """
    below, inside = _by_folder(tables), _by_folder(sources)
    pairs: Pairs = {}
    for folder in sorted(below.keys() & inside.keys(), key=lambda own: -len(own.parts)):
        if len(pairs) < len(sources):
            found = _by_names(below[folder], inside[folder], folder, titles)
            pairs |= {source: own for source, own in found.items() if source not in pairs}
    return pairs if any(pairs.values()) else dict.fromkeys(sources, tables)


def _by_folder(sources: Sequence[Source]) -> dict[Path, list[Source]]:
    found: dict[Path, list[Source]] = {}
    for source in sources:
        for folder in source.path.absolute().parents:
            found.setdefault(folder, []).append(source)
    return found


def _by_names(
    tables: Sequence[Source], sources: Sequence[Source], folder: Path, titles: Collection[str]
) -> Pairs:
    """Pair by the words that tell tables or sources apart, and the numbers that both have."""
    own = [_words(table, folder, titles) for table in tables]
    named = {source: _words(source, folder, ()) for source in sources}
    numbers = {word for words in named.values() for word in words if isinstance(word, float)}
    for shared in (_differing(named.values()) | numbers, set()):  # v2/load_1.csv may mean run 1
        telling = _differing(own) | shared
        pairs = _by_marks(tables, [tuple(w for w in words if w in telling) for words in own], named)
        if any(pairs.values()) or len(tables) == 1:
            break
    return pairs


def _by_marks(tables: Sequence[Source], marks: list[Words], named: dict[Source, Words]) -> Pairs:
    """Look for each table's marks in the sources' names, always at the same places.

    So the 2 of load_2.csv finds run2_001.vtu, and not the frame run1_002.vtu.
    """
    by_marks = dict(zip(dict.fromkeys(marks), grouped(tables, marks), strict=True))
    used = set[str | float]().union(*marks)

    pairs: Pairs = {source: [] for source in named}
    for length in sorted(set(map(len, marks))):  # so that the longest name counts
        for alike in grouped(named, map(len, named.values())):
            fits = Counter(
                places
                for words in map(named.__getitem__, alike)
                for places in combinations([i for i, w in enumerate(words) if w in used], length)
                if tuple(words[at] for at in places) in by_marks
            )
            for places in sorted(fits, key=lambda places: (-fits[places], places))[:1]:
                for source in alike:
                    key = tuple(named[source][at] for at in places)
                    pairs[source] = by_marks.get(key, pairs[source])
    return pairs


def _differing(each: Collection[Words]) -> set[str | float]:
    sets = list(map(set, each))
    return set.union(*sets) - set.intersection(*sets)


def _words(source: Source, folder: Path, without: Collection[str]) -> Words:
    """The words and numbers that name a source below a folder, and its run within its file."""
    text = f"{without_suffix(source.path.absolute()).relative_to(folder)} {source.group}".lower()
    for title in without:
        text = re.sub(rf"(?<![^\W_]){re.escape(title.lower())}(?![^\W_])", "", text)
    keys = [key for key in source.scalars if key in source.parameters or key in names.RUN_WORDS]
    found = [float(word) if word[0].isdecimal() else word for word in _WORD.findall(text)]
    return (*found, *(source.scalars[key] for key in keys))
